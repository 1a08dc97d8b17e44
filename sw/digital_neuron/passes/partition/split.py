"""Decide which nodes the accelerator runs and which are left to the host.

Whatever a learned layer or the next state depends on runs on the accelerator, and so does whatever
enlarges or gates an image. Of what follows those, it keeps the nodes that cost no precision, and
the host gets the rest. The values that cross over are the heads.
"""

import shlex
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from digital_neuron.frontend import placement, vetting
from digital_neuron.frontend.translation import Translation, Visit
from digital_neuron.frontend.view import View
from digital_neuron.ir.limits import Fault
from digital_neuron.ir.onnx.session import pads_wrongly
from digital_neuron.ir.onnx.tail_vetting import TAIL_OPERATORS
from digital_neuron.ir.operation import Layer

_ENLARGING = ("ConvTranspose", "Resize", "Upsample", "DepthToSpace")
_BETTER_ON_HOST = {
    *("Sigmoid", "Tanh", "Exp", "Log", "Pow", "Sqrt", "Reciprocal", "Softplus", "Sin", "Cos"),
    *("Atan", "Floor", "Ceil", "Round", "Sign", "Greater", "GreaterOrEqual", "Less"),
    *("LessOrEqual", "Equal", "Concat"),
}
"""A byte is too coarse for what these take or give, and a Concat joins values of different
meaning. Before them a last layer can give 32-bit sums."""
_MOST_CUTS, _MOST_STEPS_BACK, _LONGEST_LINE = 8, 500, 120


@dataclass(frozen=True)
class Split:
    heads: list[str]
    host: list[Visit]
    """In an order in which they can run."""


def _closure(start: Iterable[Visit], neighbours: Callable[[Visit], Iterable[Visit]]) -> set[Visit]:
    found = set(start)
    pending = list(found)
    while pending:
        fresh = set(neighbours(pending.pop())) - found
        found |= fresh
        pending += fresh
    return found


def _layers(visit: Visit) -> list[Layer]:
    return [each for each in visit.emitted if isinstance(each, Layer) and not each.may_be_free]


def _host_can_run(visit: Visit) -> bool:
    if isinstance(visit.refusal, Fault) or not visit.sources:
        return False
    return visit.node.op_type in TAIL_OPERATORS


class Splitter:
    """The ways to split a model that has been translated."""

    def __init__(self, translation: Translation) -> None:
        self.translation, self.outputs = translation, translation.outputs
        ends = self._makers([*self.outputs, *(each.output for each in translation.state)])
        # A node is dead if all that it gives is multiplied by zero, as in a cell's first step.
        live = _closure(ends + [v for v in translation.visits if v.refusal], self._before)
        self.visits = [visit for visit in translation.visits if visit in live]
        self.readers: dict[str, list[Visit]] = defaultdict(list)
        for visit in self.visits:
            for name in visit.sources:
                self.readers[name].append(visit)
        self._refuse_varying_outputs()
        self.refused = [visit for visit in self.visits if visit.refusal]
        self.unreached = _closure(self.refused, self._after)
        reached = [visit for visit in self.visits if visit not in self.unreached]
        self._image_layers = [
            visit
            for visit in reached
            if visit.node.op_type in _ENLARGING
            or any(layer.has_computed_factors for layer in _layers(visit))
        ]
        learned = [visit for visit in self.visits if visit.is_learned]
        beyond_the_host = [visit for visit in reached if pads_wrongly(visit.node)]
        bound = [visit for visit in self._makers(translation.bound) if visit in live]
        self.required = _closure(
            learned + bound + self._image_layers + beyond_the_host, self._before
        )
        self._has_layer = bool(learned or bound) or any(map(_layers, reached))
        self._optional = [visit for visit in self.visits if visit not in self.required]

    def _refuse_varying_outputs(self) -> None:
        """Refuse a NonMaxSuppression whose length, which varies, reaches an output."""

        def varying(names: Iterable[str]) -> list[Visit]:
            translation = self.translation
            return [
                translation.producer[n]
                for n in names
                if n in translation.producer and not translation.has_shape(n)
            ]

        for visit in _closure(varying(self.outputs), lambda visit: varying(visit.sources)):
            if visit.node.op_type == "NonMaxSuppression":
                visit.refusal = Fault("the shape of its result depends on the data")

    def _makers(self, names: Iterable[str]) -> list[Visit]:
        return list(filter(None, map(self.translation.producer.get, names)))

    def _before(self, visit: Visit) -> list[Visit]:
        return self._makers(visit.sources)

    def _after(self, visit: Visit) -> list[Visit]:
        return [reader for name in visit.node.output for reader in self.readers[name]]

    def obstacles(self) -> list[Visit]:
        """The nodes that neither side can run.

        The host runs only what follows a layer, so a model that has none is the accelerator's.
        """
        return [
            visit
            for visit in self.refused
            if visit in self.required or not (self._has_layer and _host_can_run(visit))
        ]

    def stays_whole(self) -> bool:
        """Whether the accelerator should give the one output itself, whatever that costs.

        Firmware for such a model counts on having no tail. Only one that gates or enlarges, which
        no release has compiled whole, is spared the copies that joining and decoding take.
        """
        if len(self.outputs) > 1 or self.refused:
            return False
        copies = (v.node.op_type == "Concat" or not self._is_plain(v) for v in self._optional)
        return not (self._image_layers and any(copies))

    def _costs_nothing(self, visit: Visit) -> bool:
        """Whether the accelerator gives the node's results without a copy or a loss."""
        node = visit.node
        if node.op_type in _BETTER_ON_HOST:
            # The Sigmoid of x * Sigmoid(x) is part of an ordinary activation.
            swish = {node.input[0], node.output[0]}
            readers = [reader.node for reader in self._after(visit)]
            in_swish = [n.op_type == "Mul" and set(n.input) == swish for n in readers] == [True]
            return node.op_type == "Sigmoid" and in_swish
        return self._is_plain(visit)

    def _is_plain(self, visit: Visit) -> bool:
        views = [self.translation.values.get(name) for name in visit.node.output if name]
        return all(
            (self.translation.batch.size == 1 or view.batch_axis == 0)
            and placement.is_plain(self.translation.draft, view)
            for view in views
            if isinstance(view, View)
        )

    def split(self) -> Split:
        """The most precise split of a model with no obstacles."""
        optional = self._optional if self._has_layer else []
        start = [v for v in optional if v in self.unreached or not self._costs_nothing(v)]
        start += [v for v in optional if not set(self.outputs).isdisjoint(v.sources)]
        if start:
            start += [v for v in optional if v.node.op_type in ("Softmax", "LogSoftmax")]
        # Once the host has a value, it also does whatever else is left to do with it.
        followed: set[str] = set()

        def neighbours(visit: Visit) -> list[Visit]:
            names = {*visit.sources, *visit.node.output} - followed
            followed.update(names)
            return [v for name in names for v in self.readers[name] if v not in self.required]

        host = _closure(start, neighbours)
        ordered = [visit for visit in optional if visit in host]
        return Split(self._crossing(ordered), ordered)

    def _crossing(self, rest: Sequence[Visit]) -> list[str]:
        """The computed values that the outputs or the `rest` need from the other nodes."""
        own = {name for visit in rest for name in visit.node.output}
        wanted = dict.fromkeys([*self.outputs, *(n for visit in rest for n in visit.sources)])
        return [name for name in wanted if name not in own and name in self.translation.types]

    def advice(self, obstacles: Sequence[Visit]) -> str | None:
        """How to compile the largest part that comes before all the obstacles."""
        blocked = _closure(obstacles, self._after)
        names = self._cuts(blocked)
        # Where many values cross, the cut goes back to a narrower place.
        earlier = [visit for visit in self.visits if visit not in blocked]
        for count in range(len(earlier))[:-_MOST_STEPS_BACK:-1]:
            if len(names) > _MOST_CUTS:
                names = self._cuts({*blocked, *earlier[count:]})
        part = _closure((self.translation.producer[name] for name in names), self._before)
        layers = sum(visit.is_learned for visit in part)
        if not layers or self.translation.bad_inputs or len(names) > _MOST_CUTS:
            return None
        flags = [f"--cut-at {shlex.quote(vetting.text(name))}" for name in names]
        total = sum(visit.is_learned for visit in self.visits)
        said = f"{layers} of its {total} convolutions and dense layers can run, with:"
        line = " ".join([said, *flags])
        return line if len(line) <= _LONGEST_LINE else "\n".join([said, " \\\n".join(flags)])

    def _cuts(self, left_out: set[Visit]) -> list[str]:
        rest = [visit for visit in self.visits if visit in left_out]
        return [name for name in self._crossing(rest) if name in self.translation.producer]
