"""Pass: part a translated model between the accelerator and the host."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from digital_neuron.frontend import pieces, ports, vetting
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON
from digital_neuron.frontend.signature import Fed, Import, Signature
from digital_neuron.frontend.state import Piece
from digital_neuron.frontend.translation import Translation
from digital_neuron.frontend.view import View
from digital_neuron.ir.host import Host
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.passes.partition.refusals import by_cause
from digital_neuron.passes.partition.split import Splitter
from digital_neuron.passes.partition.tail_building import with_tail


@dataclass
class Refused(Exception):
    """Each obstacle, and what can be compiled in spite of them."""

    reasons: Sequence[str]
    advice: str | None = None


def partition(translation: Translation) -> Import:
    """The model's graph, and how to compare it with the model. Raises Refused."""
    splitter, outputs = Splitter(translation), translation.outputs
    if (obstacles := splitter.obstacles()) or translation.bad_inputs:
        reasons = [*translation.bad_inputs, *by_cause(translation, obstacles)]
        raise Refused(reasons, splitter.advice(obstacles))
    if splitter.stays_whole():
        with suppress(Refused):
            return _up_to(translation, outputs)
    split = splitter.split()
    if not split.heads or (not split.host and len(split.heads) == len(outputs)):
        return _up_to(translation, outputs)
    (graph, signature), heads = _up_to(translation, split.heads), _views(translation, split.heads)
    try:
        host, grids = with_tail(graph.host, translation, heads, split.host)
    except Refusal as refusal:
        reason = f"what follows the last layer cannot run on the host: {refusal}"
        raise Refused([reason], splitter.advice(split.host)) from None
    return Import(replace(graph, host=host), replace(signature, grids={**grids, **signature.grids}))


def _views(translation: Translation, names: Sequence[str]) -> dict[str, View]:
    return {name: v for name in names if isinstance(v := translation.values.get(name), View)}


def _up_to(translation: Translation, names: Sequence[str]) -> Import:
    """The graph whose heads are these values."""
    draft, heads, reasons, views = translation.draft, {}, [], {}
    for name in names:
        try:
            if not isinstance(view := translation.values.get(name), View):
                raise Refusal("it does not depend on the input")
            draft.name = vetting.text(name)
            heads[draft.name] = ports.output_port(draft, translation.batch, view)
        except Refusal as refusal:
            reasons.append(f"output {name!r}: {refusal}")
    for state in translation.state:
        try:
            views[state.input] = ports.next_state(state, translation.values.get(state.output))
        except Refusal as refusal:
            reasons.append(f"input {state.input!r}: {refusal}")
    if reasons:
        raise Refused(reasons)
    try:
        tensors = [head.tensor for head in heads.values()]
        accelerator = draft.graph(tensors, pieces.next_values(draft, tensors, views))
    except Refusal as refusal:
        raise Refused([f"output {names[0]!r}: {refusal}"]) from refusal
    host = Host.between([ports.input_port(draft, t) for t in draft.given], [*heads.values()])
    signature = _signature(translation, names, [*map(draft.piece, accelerator.state)])
    return Import(PartitionedGraph(host, accelerator), signature)


def _signature(translation: Translation, heads: Sequence[str], state: Sequence[Piece]) -> Signature:
    views = {vetting.text(name): view for name, view in _views(translation, heads).items()}
    return Signature(
        tuple(Fed(n, translation.shape(n), translation.dtype(n)) for n in translation.inputs),
        tuple(state),
        translation.batch.size,
        {name: view.grid for name, view in views.items() if view.grid},
        {name: v.softmax.grid for name, v in views.items() if v.softmax and v.softmax.grid},
        max(FLOAT_EPSILON.get(name, 0.0) for name in translation.dtypes),
        16 if translation.dtypes & {"int16", "uint16"} else 8,
        frozenset(translation.draft.rounded),
    )
