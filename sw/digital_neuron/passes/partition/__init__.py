"""Pass: part a translated model between the accelerator and the host."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from digital_neuron.frontend import ports, vetting
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON
from digital_neuron.frontend.signature import Signature
from digital_neuron.frontend.translation import Translation
from digital_neuron.frontend.view import Grid, View
from digital_neuron.ir.host import Host
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.passes.partition.split import Splitter
from digital_neuron.passes.partition.tail_building import with_tail


@dataclass
class Refused(Exception):
    """Each obstacle, and what can be compiled in spite of them."""

    reasons: Sequence[str]
    advice: str | None = None


def partition(translation: Translation) -> tuple[PartitionedGraph[MapOperation], Signature]:
    """The model's graph, and how to compare it with the model. Raises Refused."""
    splitter, outputs = Splitter(translation), translation.outputs
    if (obstacles := splitter.obstacles()) or translation.bad_inputs:
        reasons = [f"{vetting.label_of(visit.node)}: {visit.refusal}" for visit in obstacles]
        raise Refused([*translation.bad_inputs, *reasons], splitter.advice(obstacles))
    if splitter.stays_whole():
        with suppress(Refused):
            return _up_to(translation, outputs), _signature(translation, outputs, {})
    split = splitter.split()
    if not split.heads or (not split.host and len(split.heads) == len(outputs)):
        return _up_to(translation, outputs), _signature(translation, outputs, {})
    graph, heads = _up_to(translation, split.heads), _views(translation, split.heads)
    try:
        host, grids = with_tail(graph.host, translation, heads, split.host)
    except Refusal as refusal:
        reason = f"what follows the last layer cannot run on the host: {refusal}"
        raise Refused([reason], splitter.advice(split.host)) from None
    return replace(graph, host=host), _signature(translation, split.heads, grids)


def _views(translation: Translation, names: Sequence[str]) -> dict[str, View]:
    return {name: v for name in names if isinstance(v := translation.values.get(name), View)}


def _up_to(translation: Translation, names: Sequence[str]) -> PartitionedGraph[MapOperation]:
    """The graph whose heads are these values."""
    draft, heads, reasons = translation.draft, {}, []
    for name in names:
        try:
            if not isinstance(view := translation.values.get(name), View):
                raise Refusal("it does not depend on the input")
            draft.name = vetting.text(name)
            heads[draft.name] = ports.output_port(draft, translation.batch, view)
        except Refusal as refusal:
            reasons.append(f"output {name!r}: {refusal}")
    if reasons:
        raise Refused(reasons)
    try:
        accelerator = draft.graph([head.tensor for head in heads.values()])
    except Refusal as refusal:
        raise Refused([f"output {names[0]!r}: {refusal}"]) from refusal
    return PartitionedGraph(Host.between([ports.input_port(draft)], [*heads.values()]), accelerator)


def _signature(translation: Translation, heads: Sequence[str], grids: dict[str, Grid]) -> Signature:
    """`grids` are those of the tail's outputs."""
    views = {vetting.text(name): view for name, view in _views(translation, heads).items()}
    source = translation.inputs[0]
    return Signature(
        source,
        translation.shape(source),
        translation.dtype(source),
        translation.batch.size,
        grids | {name: view.grid for name, view in views.items() if view.grid},
        {name: v.softmax.grid for name, v in views.items() if v.softmax and v.softmax.grid},
        max(FLOAT_EPSILON.get(name, 0.0) for name in translation.dtypes),
        16 if translation.dtypes & {"int16", "uint16"} else 8,
        frozenset(translation.draft.rounded),
    )
