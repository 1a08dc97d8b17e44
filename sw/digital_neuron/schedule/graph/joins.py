"""Have the layers before a Concat write straight into its tensor, so that nothing is copied."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from digital_neuron.schedule.operations import Operation, Part
from dn_models.geometry import NT_ELEMENTS, Hardware

_MOST_PLANES = 3
"""Of 8 or 16 channels, in one tensor."""


def make_in_place(
    made: dict[int, Operation], tensor: int, private: Collection[int], hardware: Hardware
) -> None:
    """`made[tensor]` copies some tensors together. Nothing else reads the `private` ones.

    Their operations become parts of it, unless that would split a group of filters.
    """
    join = made[tensor]
    sizes = {len(part.bias) for part in join.parts}
    are_planes = sizes in ({NT_ELEMENTS}, {2 * NT_ELEMENTS}) and len(join.parts) <= _MOST_PLANES

    def parts(copy: Part) -> Iterator[Part]:
        source = copy.operands[0].source
        maker = made.get(source) if source in private else None
        is_aligned = are_planes or copy.first_channel % hardware.line == 0
        if not (maker and is_aligned and _is_ordinary(maker)):
            yield copy
            return
        del made[source]
        for part in maker.parts:
            first = copy.first_channel + part.first_channel
            yield replace(part, first_channel=first, layer=maker.layer_of(part))

    made[tensor] = replace(join, parts=tuple(it for copy in join.parts for it in parts(copy)))


def _is_ordinary(operation: Operation) -> bool:
    """Whether it asks nothing of the unrolling and the tiles that it would have to share."""
    has_view = any(factor.view for part in operation.parts for factor in part.factors)
    is_special = operation.paper or operation.coefficient_sources or operation.multiplied
    return not (is_special or has_view)
