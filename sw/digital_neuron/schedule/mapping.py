"""Choose how a stage lies on the lanes, given the layouts of its tensors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from digital_neuron.schedule.hardware import WEIGHT_BEATS, Hardware, ceil_div
from digital_neuron.schedule.isa import Feed, Pairs
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operands import Operand, Part, Stage
from digital_neuron.schedule.walks import FAST, PAPER, Place, Route, Sharing, Walk, routes
from dn_models.window import Window


@dataclass(frozen=True)
class Goal:
    """What a mapping is chosen for."""

    hardware: Hardware
    paper: frozenset[int]
    """The layers that must use the paper's cases."""
    streaming: bool
    """Whether weights cross the bus in every inference, so that rows cost clocks too."""

    def cost(self, steps: int, rows: int) -> float:
        """Clocks, roughly. Of two mappings as fast, the one with fewer rows costs less."""
        beats = rows * WEIGHT_BEATS
        return max(steps, beats) + beats / 8 if self.streaming else steps + beats / 1024


@dataclass(frozen=True, eq=False)
class Term:
    """An operand's walk, for every group of a block. Group g starts at `start + g * step`."""

    operand: Operand
    layout: Layout
    walk: Walk
    start: Place
    step: Place

    @property
    def window_step(self) -> int:
        """Bytes between neighbouring windows."""
        return self.operand.window.stride[1] * self.layout.pixel_pitch

    @property
    def holds(self) -> bool:
        """Whether one row of weights serves every pass of every group."""
        return _holds(self.operand, self.walk)


@dataclass(frozen=True, eq=False)
class Block:
    """Groups of filters so alike that one job can loop over them."""

    part: Part
    filters: range
    """Those of the first group. The other groups follow on."""
    groups: int
    terms: tuple[Term, ...]

    def channel(self, group: int) -> int:
        """The first output channel of a group."""
        return self.part.first_channel + self.filters.start + group * len(self.filters)

    def rows(self, term: Term) -> int:
        """Rows of weights that one of its terms takes."""
        return 1 if term.holds else self.groups * term.walk.passes


@dataclass(frozen=True, eq=False)
class Mapped:
    """A stage, and how it lies on the lanes."""

    stage: Stage
    sharing: Sharing
    blocks: tuple[Block, ...]

    @property
    def pixels(self) -> int:
        """Output pixels that a step makes, after any pooling."""
        return self.sharing.windows // self.stage.pool[1]

    @property
    def pairs(self) -> Pairs:
        if self.stage.pool[1] == 1:
            return Pairs.NONE
        return Pairs.OF8 if self.sharing.spacing == 8 else Pairs.OF16

    @property
    def weight_rows(self) -> int:
        return sum(block.rows(term) for block in self.blocks for term in block.terms)

    @property
    def param_rows(self) -> int:
        return sum(block.groups for block in self.blocks)

    def __str__(self) -> str:
        sharing = self.sharing
        feed = Feed(self.blocks[0].terms[0].walk.feed).name.lower()
        return f"{sharing.windows}x{sharing.filters} {feed}" + " + pool" * (
            self.stage.pool != (1, 1)
        )


def estimate(stage: Stage, layouts: Mapping[int, Layout], goal: Goal) -> tuple[float, Sharing]:
    """The best sharing and its cost, judged by the first group of each part.

    The cost is infinite if no sharing can write this stage's layout.
    """
    best = (float("inf"), FAST[0])
    for sharing in _sharings(stage, layouts, goal):
        total = 0.0
        for part in stage.parts:
            groups = list(_groups(part, sharing, layouts[stage.output]))
            for operand in part.operands:
                seen = _as_seen(operand, layouts[operand.source])
                total += len(groups) * _best_route(stage, part, *seen, sharing, groups[0], goal)[0]
        if total < best[0]:
            best = (total, sharing)
    return best


def map_stage(stage: Stage, layouts: Mapping[int, Layout], goal: Goal) -> Mapped:
    """The best mapping for these layouts, which `estimate` has found possible."""
    _, sharing = estimate(stage, layouts, goal)
    blocks = (
        block for part in stage.parts for block in _blocks(stage, part, sharing, layouts, goal)
    )
    return Mapped(stage, sharing, tuple(blocks))


def _sharings(stage: Stage, layouts: Mapping[int, Layout], goal: Goal) -> Iterator[Sharing]:
    window_step = max(
        operand.window.stride[1] * layouts[operand.source].pixel_pitch
        for part in stage.parts
        for operand in part.operands
    )
    for sharing in PAPER if stage.layer in goal.paper else FAST:
        pixels = sharing.windows // stage.pool[1]
        # A step writes one unbroken run, so its pixels must lie as far apart as their lanes.
        writable = pixels == 1 or layouts[stage.output].plane_channels == sharing.spacing
        if pixels and writable and sharing.reaches(window_step):
            yield sharing


def _groups(part: Part, sharing: Sharing, output: Layout) -> Iterator[range]:
    """The part's filters, cut so that no group crosses a plane or a multiple of its own size."""
    start, count = 0, len(part.bias)
    while start < count:
        channel = part.first_channel + start
        room = min(size - channel % size for size in (sharing.filters, output.plane_channels))
        yield range(start, min(start + room, count))
        start += room


def _as_seen(operand: Operand, layout: Layout) -> tuple[Operand, Layout]:
    """A window that is the whole image can take it as one long row, and waste no lanes at ends."""
    height, width, _ = layout.shape
    window = operand.window
    whole = window.kernel == (height, width) and not any(window.pads)
    if height == 1 or not whole or layout.row_pitch != layout.row_bytes or operand.groups > 1:
        return operand, layout
    weights = operand.weights.reshape(len(operand.weights), 1, height * width, -1)
    flat = Window(kernel=(1, height * width))
    return replace(operand, weights=weights, window=flat), layout.as_one_row()


def _holds(operand: Operand, walk: Walk) -> bool:
    return operand.uniform and walk.one_pixel and not walk.sweeps and walk.depths == 1


def _best_route(
    stage: Stage,
    part: Part,
    operand: Operand,
    layout: Layout,
    sharing: Sharing,
    filters: range,
    goal: Goal,
) -> tuple[float, Route]:
    strips = ceil_div(len(part.area.columns) * stage.pool[1], sharing.windows)
    results = len(part.area.rows) * stage.pool[0]
    cuts = ceil_div(results, goal.hardware.slots)
    height, stride = ceil_div(results, cuts), operand.window.stride[0]

    def cost(route: Route) -> float:
        # The paper chooses its case by the rate of a sweep under way, whatever it takes to fill.
        steps = sum(
            walk.passes * (height * stride if sharing.summed else walk.steps(height, stride))
            for _, walk in route
        )
        rows = sum(1 if _holds(operand, walk) else walk.passes for _, walk in route)
        return goal.cost(strips * cuts * steps, rows)

    best = min(routes(operand, layout, sharing, filters, part.takes_max), key=cost)
    return cost(best), best


def _blocks(
    stage: Stage, part: Part, sharing: Sharing, layouts: Mapping[int, Layout], goal: Goal
) -> Iterator[Block]:
    output = layouts[stage.output]
    seen = [_as_seen(operand, layouts[operand.source]) for operand in part.operands]
    # Filters that read the same channels take the same route.
    known: dict[tuple[Operand, range | None], Route] = {}
    block = None
    for filters in _groups(part, sharing, output):
        terms: list[Term] = []
        for operand, layout in seen:
            key = (operand, filters if operand.groups > 1 else None)
            if key not in known:
                _, known[key] = _best_route(stage, part, operand, layout, sharing, filters, goal)
            terms += (Term(operand, layout, walk, start, Place()) for start, walk in known[key])
        group = Block(part, filters, 1, tuple(terms))
        longer = block and _extended(block, group, output)
        if block and not longer:
            yield block
        block = longer or group
    assert block
    yield block


def _extended(block: Block, group: Block, output: Layout) -> Block | None:
    """`block` with `group` on its end, if every address still moves in equal steps."""
    size, plane = len(block.filters), output.plane_channels
    same_plane = block.channel(0) // plane == group.channel(0) // plane
    if len(group.filters) != size or len(group.terms) != len(block.terms):
        return None
    if not same_plane and size != plane:
        return None
    terms = []
    for term, next_term in zip(block.terms, group.terms, strict=True):
        step = next_term.start.plus(term.start, -1) if block.groups == 1 else term.step
        alike = term.operand is next_term.operand and term.walk == next_term.walk
        if not alike or min(step) < 0 or term.start.plus(step, block.groups) != next_term.start:
            return None
        terms.append(replace(term, step=step))
    return replace(block, groups=block.groups + 1, terms=tuple(terms))
