"""Keep apart the pieces of a state that a model stacks in one input, such as an LSTM's h and c.

Each has a range of its own, and may need more bits than the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.boxes import narrowed
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.view import View
from digital_neuron.ir import ops
from digital_neuron.ir.graph import needed_for
from digital_neuron.ir.tensor import Tensor


def state_behind(draft: Draft, tensor: Tensor) -> Tensor | None:
    """The state of which the tensor is a function, element by element, if no layer has read it."""
    if draft.arrangements[tensor].shape:
        return None
    while tensor in draft.makers:
        tensor = draft.makers[tensor].inputs[0]
    return tensor if tensor in draft.state else None


def taken_apart(draft: Draft, view: View) -> View:
    """The view on a tensor of its own, if it shows a part of some state."""
    source = state_behind(draft, view.tensor)
    if source is None or view.is_padded:
        return view
    piece, chosen = draft.state[source], np.unique(view.index)
    is_part = view.index.size == len(chosen) < len(piece.elements)
    if not is_part or piece.whole.input in draft.choices.whole_state:
        return view
    piece = replace(piece, elements=piece.elements[chosen])
    for tensor, other in draft.state.items():
        if other.whole is piece.whole and np.array_equal(other.elements, piece.elements):
            part = tensor
            break
    else:
        name = f"{piece.whole.input} from {piece.elements[0]}"
        part = draft.recall(name, view.shape, piece).tensor
    index = np.searchsorted(chosen, view.index).astype(np.int32)
    return replace(view, tensor=_as_computed(draft, view.tensor, part), index=index)


def _as_computed(draft: Draft, like: Tensor, part: Tensor) -> Tensor:
    """The function of `part` that `like` is of the whole state, as in a quantised file."""
    chain = []
    while maker := draft.makers.get(like):
        chain.append(maker)
        like = maker.inputs[0]
    for maker in reversed(chain):
        if isinstance(maker, ops.Add):
            part = draft.rescale(part, maker.gains[0], maker.bias, maker.name)
        elif isinstance(maker, ops.Clip):
            part = draft.clip(part, *maker.clips_to)
        else:
            assert isinstance(maker, ops.Pointwise)
            part = draft.pointwise(maker.function, [part])
    return part


def next_values(
    draft: Draft, heads: Sequence[Tensor], views: Mapping[str, View]
) -> dict[Tensor, Tensor]:
    """The tensor that follows each piece of state that the heads will come to need.

    `views` has the real values that follow each whole state, by the name of its input.
    """
    found: dict[Tensor, Tensor] = {}
    while True:
        needed = needed_for([*heads, *found.values()], draft.makers)
        if not (fresh := [t for t in draft.state if t in needed and t not in found]):
            break
        for tensor in fresh:
            piece = draft.piece(tensor)
            draft.name = f"{tensor.name} next"
            image = placement.in_order(views[piece.whole.input], piece.elements)
            found[tensor] = placement.place(draft, narrowed(draft, image, always=True))
    for name in views:
        held = [draft.state[t].elements for t in found if draft.state[t].whole.input == name]
        if held and np.bincount(np.concatenate(held)).max() > 1:
            draft.wiser = replace(draft.wiser, whole_state=draft.wiser.whole_state | {name})
    return {tensor: found[tensor] for tensor in draft.state if tensor in found}
