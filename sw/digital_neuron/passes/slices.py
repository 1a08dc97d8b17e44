"""Rewrites of Slices, which are part of the pass `fold`.

A model computes all the gates of a cell in one layer, and splits the result. Each gate has its own
activation, which can be fused only if the gate has its own layer too.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from math import prod

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Activation, MapOperation
from digital_neuron.ir.tensor import Reals, Tensor
from dn_models.window import Window

Box = tuple[range, ...]
"""Rows, columns and channels."""


def _whole(tensor: Tensor) -> Box:
    return tuple(map(range, tensor.shape))


def _box_of(part: ops.Slice) -> Box:
    return tuple(range(side.start, side.stop) for side in part.box)


def _moved(box: Box, by: Sequence[int]) -> Box:
    return tuple(range(side.start + n, side.stop + n) for side, n in zip(box, by, strict=True))


def _slice(name: str, tensor: Tensor, box: Box) -> ops.Slice:
    y, x, c = box
    return ops.Slice(name, (tensor,), (y.start, x.start, c.start), (len(y), len(x), len(c)))


def _sameness(operation: MapOperation) -> Hashable | None:
    """What it has in common with any other that does the same to each pixel alone."""
    if isinstance(operation, ops.Conv) and operation.window == Window():
        return id(operation.weights), operation.bias.tobytes()
    if ops.is_rescaling(operation):
        return operation.gains.tobytes(), operation.bias.tobytes()
    return operation.clips_to if isinstance(operation, ops.Clip) else None


def gather_steps(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """Do once to a whole sequence what an unrolled cell does to each of its steps in turn."""
    # A family is a sequence, followed by what has been done to a step of it.
    places: dict[Tensor, tuple[tuple[Hashable, ...], Box]] = {}
    steps: dict[tuple[Hashable, ...], set[Box]] = defaultdict(set)
    for tensor, maker in graph.makers.items():
        source = maker.inputs[0]
        if isinstance(maker, ops.Slice) and tensor.channels == source.channels:
            places[tensor] = (source,), _box_of(maker)[:2]
        elif source in places and (deed := _sameness(maker)):
            family, pixels = places[source]
            places[tensor] = (*family, deed), pixels
            steps[*family, deed].add(pixels)
    covered = {key: sum(prod(map(len, box)) for box in boxes) for key, boxes in steps.items()}
    wholes: dict[tuple[Hashable, ...], Tensor] = {}
    makers: dict[Tensor, MapOperation] = {}
    for tensor, maker in graph.makers.items():
        family, pixels = places.get(tensor, ((), ()))
        if len(family) == 1:
            wholes[family] = maker.inputs[0]
        before = wholes.get(family[:-1])
        if before and len(steps[family]) > 1 and 2 * covered[family] > before.pixels:
            if family not in wholes:
                once = replace(maker, inputs=(before,), outputs=())
                wholes[family], makers[once.output] = once.output, once
            maker = _slice(maker.name, wholes[family], (*pixels, range(tensor.channels)))
        makers[tensor] = maker
    return graph.rebuilt(makers)


class _Splitter:
    """Finds which boxes of each tensor are read, and makes each in the most direct way."""

    def __init__(self, graph: Graph[MapOperation]) -> None:
        self.graph = graph
        self.splittable: set[Tensor] = set()
        """What a convolution gives, perhaps by way of activations and additions."""
        self.joins: dict[Tensor, ops.Concat] = {}
        """The Concat of which a tensor is a function, element by element."""
        self.starts: dict[ops.Concat, list[int]] = {}
        self.shares: dict[Tensor, dict[Box, Box]] = defaultdict(dict)
        self.made: dict[tuple[Tensor, Box], Tensor] = {(t, _whole(t)): t for t in graph.inputs}
        self.makers: dict[Tensor, MapOperation] = {}
        self.filters: dict[tuple[int, range], Reals] = {}
        for tensor, maker in graph.makers.items():
            self._classify(tensor, maker)

    def _classify(self, tensor: Tensor, maker: MapOperation) -> None:
        if isinstance(maker, ops.Conv) and maker.groups == 1:
            self.splittable.add(tensor)
        elif isinstance(maker, ops.Concat):
            self.joins[tensor] = maker
            self.starts[maker] = [0, *accumulate(t.shape[maker.axis] for t in maker.inputs)]
        elif isinstance(maker, Activation | ops.Add | ops.Slice):
            if not self.splittable.isdisjoint(maker.inputs):
                self.splittable.add(tensor)
            is_unary = isinstance(maker, Activation) or ops.is_rescaling(maker)
            if is_unary and (join := self.joins.get(maker.inputs[0])):
                self.joins[tensor] = join

    def _within_part(self, join: ops.Concat, box: Box) -> tuple[Tensor, Box] | None:
        starts, side = self.starts[join], box[join.axis]
        number = bisect_right(starts, side.start) - 1
        if side.stop > starts[number + 1]:
            return None
        back = [-starts[number] * (axis == join.axis) for axis in range(3)]
        return join.inputs[number], _moved(box, back)

    def _found_elsewhere(self, maker: MapOperation | None, box: Box) -> tuple[Tensor, Box] | None:
        """The tensor and the box that hold the same values, if the operation only moves them."""
        if isinstance(maker, ops.Slice):
            return maker.inputs[0], _moved(box, maker.start)
        return self._within_part(maker, box) if isinstance(maker, ops.Concat) else None

    def _shares(self, tensor: Tensor, boxes: Collection[Box]) -> dict[Box, Box]:
        """For each box that is read, the one that is to be computed for it."""
        whole, join = _whole(tensor), self.joins.get(tensor)
        if join and all(self._within_part(join, box) for box in boxes):
            return {box: box for box in boxes}
        channels = sorted({box[2] for box in boxes}, key=lambda side: side.start)
        if tensor in self.splittable and all(a.stop <= b.start for a, b in pairwise(channels)):
            return {box: (*whole[:2], box[2]) for box in boxes}
        return dict.fromkeys(boxes, whole)

    def _reads(self, maker: MapOperation, share: Box) -> list[tuple[Tensor, Box]]:
        is_elementwise = isinstance(maker, Activation | ops.Add)
        return [(each, share if is_elementwise else _whole(each)) for each in maker.inputs]

    def _part_of(self, maker: MapOperation, share: Box) -> MapOperation:
        """The operation for some of its channels. Steps that share weights go on doing so."""
        if len(side := share[2]) == maker.output.channels:
            return maker
        part = slice(side.start, side.stop)
        if isinstance(maker, ops.Conv):
            weights = self.filters.setdefault((id(maker.weights), side), maker.weights[part])
            return replace(maker, weights=weights, bias=maker.bias[part])
        if isinstance(maker, ops.Add):
            return replace(maker, gains=maker.gains[:, part], bias=maker.bias[part])
        return maker

    def _add(self, tensor: Tensor, box: Box, operation: MapOperation) -> None:
        self.made[tensor, box] = result = tensor if box == _whole(tensor) else operation.output
        self.makers[result] = operation

    def _fetch(self, tensor: Tensor, box: Box) -> Tensor:
        """A Slice is made just before its first reader."""
        while found := self._found_elsewhere(self.graph.makers.get(tensor), box):
            tensor, box = found
        if (tensor, box) not in self.made:
            share = self.shares[tensor].get(box, _whole(tensor))
            within = _moved(box, [-side.start for side in share])
            self._add(
                tensor, box, _slice(f"{tensor.name} (part)", self.made[tensor, share], within)
            )
        return self.made[tensor, box]

    def split(self) -> Graph[MapOperation]:
        graph, wanted = self.graph, defaultdict[Tensor, dict[Box, None]](dict)
        for tensor in graph.outputs:
            wanted[tensor][_whole(tensor)] = None
        for tensor, maker in reversed(list(graph.makers.items())):
            elsewhere = {box: self._found_elsewhere(maker, box) for box in wanted[tensor]}
            shares = self._shares(tensor, [box for box, at in elsewhere.items() if not at])
            reads = (read for share in shares.values() for read in self._reads(maker, share))
            for source, box in (*filter(None, elsewhere.values()), *reads):
                wanted[source][box] = None
            self.shares[tensor] = shares
        for tensor, maker in graph.makers.items():
            for share in dict.fromkeys(self.shares[tensor].values()):
                inputs = tuple(self._fetch(*read) for read in self._reads(maker, share))
                part = replace(self._part_of(maker, share), inputs=inputs, outputs=())
                self._add(tensor, share, part)
        return graph.rebuilt(self.makers, self._outputs())

    def _outputs(self) -> list[Tensor]:
        """Each head stays its own operation's, which may take a copy."""
        ends = [self._fetch(tensor, _whole(tensor)) for tensor in self.graph.outputs]
        for number, head in enumerate(self.graph.heads):
            if ends[number] in (*self.graph.inputs, *ends[:number]):
                copy = ops.copy_of(head.name, ends[number])
                ends[number], self.makers[copy.output] = copy.output, copy
        return ends


def split_layers(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """Slice the weights of a layer that is read only in parts, and see through a Concat."""
    return _Splitter(graph).split()
