"""Coverage of what was computed, from runs whose whole result matched the model.

Jobs and scales are decoded from the bytes that the design read, and results are those that it
wrote. No pin shows a layer's kind or stride, so those come from the network that the jobs serve.
"""

from collections.abc import Iterable, Iterator
from typing import get_args

import numpy as np

from digital_neuron.schedule import Program
from digital_neuron.schedule.loop_nests import unrollings
from digital_neuron.schedule.operations import MAX_POOL_ROWS
from dn_models.execution import Place
from dn_models.geometry import BEAT, MAX_NTS, TABLES
from dn_models.isa import (
    COORDINATE_LIMIT,
    Feed,
    Job,
    Load,
    Pairs,
    Reduce,
    Region,
    Target,
)
from dn_models.network import (
    MANTISSAS,
    MAX_SHIFT,
    Accumulating,
    Add,
    AveragePool,
    Concat,
    Conv,
    Layer,
    MatMul,
    MaxPool,
    Network,
    Product,
    Resample,
    Slice,
    State,
    is_wide,
)
from dn_models.window import Window
from dn_tb.base.components import Coverage
from dn_tb.base.cover import Point, bin_name, bucket, cross
from dn_tb.system.env.decoded_program import DecodedProgram
from dn_tb.system.env.run_scoreboard import CheckedRun, resets_state
from dn_tb.system.env.seq_lib.directed_networks import MODES, STRIDES
from dn_tb.system.env.seq_lib.workloads import Workload

_MODES = tuple(f"{feed.name} {reduce.name}" for feed, reduce in MODES)
_PLACES = ("unpadded", "top", "bottom", "left", "right")
_KINDS = tuple(kind.__name__ for kind in get_args(Layer))
_OUTPUTS = ("one", "several", "bytes and sums together", "read by a later layer")
_CONVOLUTIONS = (
    *("dense", "pointwise", "1-D", "non-square", "11 x 11", "strided", "dilated"),
    *("asymmetric pads", "grouped", "depthwise", "channel multiplier", "residual"),
)
_BITS = (8, 16)
_WEIGHT_FORMS = ("whole", "six bits")
_STATE_PLACES = ("chip", "memory")
_DEPTHS = {"1": 1, "2": 2, "3-15": 15, "16+": 2**36}
_POOL_ROWS = {"1": 1, "2": 2, "more": MAX_POOL_ROWS - 1, "the most": MAX_POOL_ROWS}
_RUN_BYTES = dict(zip(Feed, (25, 5, 40, 40, 28, 22, 160, 8), strict=True))
"""How many bytes each feed takes, from where the last NT's window starts."""

POINTS = (
    Point(
        "layer.mode",
        "Each feed and reduction, by stride, unpadded and reading past each edge",
        cross(_MODES, STRIDES, _PLACES),
    ),
    Point(
        "layer.sharing",
        "Windows x filters that share the four NTs",
        cross(str(each) for paper in (False, True) for each in unrollings(MAX_NTS, paper)),
        each_format=True,
    ),
    Point("layer.kind", "Each kind of layer", _KINDS, each_format=True),
    Point("layer.convolution", "Each kind of convolution", _CONVOLUTIONS, each_format=True),
    Point(
        "layer.resample",
        "Along each axis, by copying and by mixing",
        cross(("rows", "columns"), ("one tap", "several")),
    ),
    Point("layer.outputs", "What a network's outputs are like", _OUTPUTS, each_format=True),
    Point(
        "layer.computed",
        "A gate's results come back from memory as coefficients",
        cross((Target.WEIGHTS.name, Target.PARAMS.name)),
    ),
    Point(
        "layer.matmul",
        "Two computed matrices, by how the second lies and whether the first has a zero point",
        cross(("plain", "transposed"), ("unsigned", "signed")),
        each_format=True,
    ),
    Point("layer.inputs", "What a network's inputs are like", ("one", "several", "16 bits")),
    Point(
        "layer.bits",
        "Each kind that takes 16 bits, by what it reads and what it makes",
        cross(("Conv", "Add", "Product"), _BITS, _BITS),
        each_format=True,
    ),
    Point(
        "layer.product", "The bits of a product's factors", cross(_BITS, _BITS), each_format=True
    ),
    Point(
        "layer.view",
        "A slice or a join along each axis, which takes a job or none",
        cross(("Slice", "Concat"), range(3), ("view", "copied")),
    ),
    Point(
        "layer.state",
        "Where state is kept, and how its next value gets there",
        cross(_STATE_PLACES, ("in place", "copied")),
    ),
    Point(
        "layer.step",
        "A cold or a warm step of a stream, which resets the state or goes on with it",
        tuple(
            it
            for it in cross(_STATE_PLACES, ("cold", "warm"), ("resets", "goes on"))
            if it != bin_name("chip", "cold", "goes on")
        ),
    ),
    Point("layer.weight_form", "How a layer's weights are loaded", _WEIGHT_FORMS),
    Point("layer.tables", "Activation tables in one layer", ("shared", "by channel")),
    Point("layer.table_number", "A job uses each of a lane's tables", cross(range(TABLES))),
    Point("layer.average", "Each kind of average", ("global", "padded", "inner")),
    Point("layer.depth", "Passes accumulated by one job", cross(_DEPTHS), each_format=True),
    Point(
        "layer.resume", "A job starts or resumes sums, and finishes them or not", cross("01", "01")
    ),
    Point("layer.shift", "Each shift of a pass's products", cross(range(6))),
    Point("layer.pool_pairs", "Pooling across, in the output path", cross(Pairs.__members__)),
    Point("layer.pool_rows", "Pooling down, in the output path", cross(_POOL_ROWS)),
    Point("layer.wide", "Parts in which a 32-bit result leaves", cross(range(1, 5))),
    Point("layer.scale", "Each mantissa and shift", cross(MANTISSAS, range(MAX_SHIFT + 1))),
    Point(
        "layer.saturation",
        "A result at each limit, and between them",
        ("0", "255", "low limit", "high limit", "inside"),
    ),
    Point("layer.table", "Each value out of the activation table", cross(range(256))),
    Point(
        "layer.tiling",
        "What a network that is too large needs",
        ("map read from scratch", "weights streamed"),
    ),
)


class LayerCoverage(Coverage):
    def points(self) -> Iterable[Point]:
        return POINTS

    def write(self, checked: CheckedRun) -> None:
        workload = checked.launch.workload
        if workload is None or checked.outputs is None:
            return
        layers, owners = workload.program.network.layers, workload.program.owners
        body = checked.decoded.instructions[-len(owners) :]
        for instruction, owner in zip(body, owners, strict=True):
            if isinstance(instruction, Job):
                self._job(instruction, layers[owner])
            elif isinstance(instruction, Load) and instruction.region == Region.SCRATCH:
                if instruction.target == Target.FEATURES:
                    self.hit("layer.tiling", "map read from scratch")
                else:
                    self.hit("layer.computed", Target(instruction.target).name)
            elif isinstance(instruction, Load) and instruction.target == Target.WEIGHTS:
                self.hit("layer.tiling", "weights streamed")
        for load in (it for it in checked.decoded.instructions if isinstance(it, Load)):
            if load.target == Target.WEIGHTS:
                self.hit("layer.weight_form", _WEIGHT_FORMS[load.six_bits])
        self._layers(workload)
        self._streams(workload.program, checked.decoded)
        self._scales(checked)
        self._outputs(workload.network)
        for tensor, output in zip(workload.network.outputs, checked.outputs, strict=True):
            self._results(workload.network.layers[tensor - 1], output)

    def _job(self, job: Job, layer: Layer) -> None:
        self.hit("layer.depth", bucket(job.passes, _DEPTHS))
        self.hit("layer.resume", job.resume, job.finish)
        if job.reduce != Reduce.MAX:  # which ignores it, and so may have noise there
            self.hit("layer.shift", job.shift)
        if job.finish and job.use_table:
            self.hit("layer.table_number", job.table)
        if job.finish and job.wide:
            self.hit("layer.wide", job.parts)
        elif job.finish and not job.planes:
            self.hit("layer.pool_pairs", Pairs(job.pairs).name)
            self.hit("layer.pool_rows", bucket(job.pool_rows, _POOL_ROWS))
        if isinstance(layer, Conv | MaxPool | AveragePool):
            mode = f"{Feed(job.feed).name} {Reduce(job.reduce).name}"
            stride = min(*layer.window.stride, max(STRIDES))
            for place in _places(job, layer.window):
                self.hit("layer.mode", mode, stride, place)

    def _layers(self, workload: Workload) -> None:
        network = workload.program.network
        for layer, (_, mapping) in zip(network.layers, workload.program.layers, strict=True):
            self.hit("layer.kind", type(layer).__name__)
            if (sharing := mapping.split()[0]) in self.bins("layer.sharing"):
                self.hit("layer.sharing", sharing)
            if not layer.inputs:
                continue
            size = network.shapes[layer.inputs[0]][:2]
            if isinstance(layer, Conv):
                for kind in _kinds_of(layer, size):
                    self.hit("layer.convolution", kind)
            elif isinstance(layer, AveragePool):
                whole = "global" if layer.window.kernel == size else "inner"
                self.hit("layer.average", "padded" if any(layer.window.pads) else whole)
            elif isinstance(layer, MatMul):
                form = "transposed" if layer.transposed else "plain"
                self.hit("layer.matmul", form, "signed" if layer.zero_point else "unsigned")
            elif isinstance(layer, Resample):
                taps = "one tap" if layer.taps.shape[1] == 1 else "several"
                self.hit("layer.resample", ("rows", "columns")[layer.axis], taps)
            if (
                isinstance(layer, Accumulating)
                and layer.requant
                and layer.requant.table is not None
            ):
                self.hit(
                    "layer.tables", "shared" if layer.requant.table_of is None else "by channel"
                )

    def _streams(self, program: Program, decoded: DecodedProgram) -> None:
        network, place = program.network, _STATE_PLACES[program.header.state_in_memory]
        self.hit("layer.inputs", "several" if len(network.inputs) > 1 else "one")
        if any(network.bits[tensor] == 16 for tensor in network.inputs):
            self.hit("layer.inputs", "16 bits")
        if network.state:
            start = "cold" if decoded.fetched[0].pc == 1 else "warm"
            self.hit(
                "layer.step",
                place,
                start,
                "resets" if resets_state(decoded, program) else "goes on",
            )
        with_jobs = set(program.owners)
        for tensor, layer in enumerate(network.layers, 1):
            kind, is_copied = type(layer).__name__, tensor - 1 in with_jobs
            reads = [network.bits[source] for source in layer.inputs]
            if isinstance(layer, Conv | Add | Product) and not is_wide(layer):
                self.hit("layer.bits", kind, reads[0], network.bits[tensor])
            if isinstance(layer, Product):
                self.hit("layer.product", *reads)
            if isinstance(layer, Slice | Concat):
                changed = np.not_equal(network.shapes[tensor], network.shapes[layer.inputs[0]])
                for axis in np.flatnonzero(changed):
                    self.hit("layer.view", kind, axis, "copied" if is_copied else "view")
            if isinstance(layer, State) and layer.following != tensor:
                self.hit("layer.state", place, "copied" if is_copied else "in place")

    def _outputs(self, network: Network) -> None:
        widths = {is_wide(network.layers[tensor - 1]) for tensor in network.outputs}
        read = {tensor for layer in network.layers for tensor in layer.inputs}
        several = len(network.outputs) > 1
        found = (not several, several, len(widths) > 1, bool(read & set(network.outputs)))
        for kind in (kind for kind, present in zip(_OUTPUTS, found, strict=True) if present):
            self.hit("layer.outputs", kind)

    def _scales(self, checked: CheckedRun) -> None:
        hardware = checked.decoded.hardware
        size, first = hardware.param_beats * BEAT, hardware.bias_beats * BEAT
        for write in (each for each in checked.writes if each.place == Place.PARAMS):
            rows = write.values[: len(write.values) // size * size].reshape(-1, size)
            # Unused lanes hold 0, so that scale counts only in a row that has no others like it.
            for row in rows[:, first : first + hardware.accumulators]:
                for scale in np.unique(row if np.count_nonzero(row) >= 31 else row[row > 0]):
                    self.hit("layer.scale", MANTISSAS[scale // 32], scale % 32)

    def _results(self, layer: Layer, output: np.ndarray) -> None:
        if not isinstance(layer, Accumulating) or not layer.requant:
            return
        requant = layer.requant
        names = {requant.low: "low limit", requant.high: "high limit", 0: "0", 255: "255"}
        for value in np.unique(output).tolist():
            if requant.table is None:
                self.hit("layer.saturation", names.get(value, "inside"))
            else:
                self.hit("layer.table", value)


def _places(job: Job, window: Window) -> Iterator[str]:
    """The edges of the image that a job reads past."""
    if not any(window.pads):
        yield "unpadded"
        return
    row, column = _signed(job.row), _signed(job.column)
    last_row = row + (job.lines - 1) * job.line_step + (job.ys - 1) * job.y_step
    top, left, bottom, right = window.pads
    last_column = column + (job.taps - 1) * job.tap_step + (job.xs - 1) * job.x_step
    seen = (
        top and row < 0,
        bottom and last_row >= job.row_limit,
        left and column < 0,
        right and last_column + (job.offsets >> 14) + _RUN_BYTES[Feed(job.feed)] > job.column_limit,
    )
    yield from (place for place, past in zip(_PLACES[1:], seen, strict=True) if past)


def _signed(coordinate: int) -> int:
    return (coordinate + COORDINATE_LIMIT) % (2 * COORDINATE_LIMIT) - COORDINATE_LIMIT


def _kinds_of(layer: Conv, size: tuple[int, ...]) -> Iterator[str]:
    window, (filters, height, width, depth) = layer.window, layer.weights.shape
    found = (
        window.kernel == size and not any(window.pads),
        window.kernel == (1, 1),
        size[0] == 1 and width > 1,
        height != width,
        window.kernel == (11, 11),
        max(window.stride) > 1,
        max(window.dilation) > 1,
        window.pads[:2] != window.pads[2:],
        layer.groups > 1 and depth > 1,
        layer.groups == filters > 1 and depth == 1,
        filters > layer.groups > 1 and depth == 1,
        layer.residual_gain is not None,
    )
    return (kind for kind, present in zip(_CONVOLUTIONS, found, strict=True) if present)
