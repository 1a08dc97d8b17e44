"""The figures of a report, gathered from the scheduler and the quantiser."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.report.bottleneck import Change, describe_bottleneck, weight_rows
from digital_neuron.report.host import describe_host, head_shapes, host_operators
from digital_neuron.report.losses import Loss, losses
from digital_neuron.report.table import MOST_ROWS, LayerReport, render_text, shown
from digital_neuron.schedule import Mode, Prediction, Program
from digital_neuron.schedule.energy.activity import Access, Activity
from digital_neuron.schedule.energy.estimate import program_activity
from digital_neuron.schedule.energy.process import Process
from dn_models.geometry import BEAT
from dn_models.network import Conv, Layer
from dn_models.window import Shape

_LOSSES_NAMED = 3
_JSON_KEYS = (
    *("cold_clocks", "clock_mhz", "milliseconds", "cold_milliseconds", "inferences_per_second"),
    *("microjoules", "gmacs_per_watt", "off_chip_microjoules", "process"),
    *("image_bytes", "input_bytes", "output_bytes", "scratch_bytes", "on_chip_bytes"),
    *("weight_rows", "parameters", "outputs", "heads", "tail", "bottleneck", "notes", "listing"),
)


@dataclass(frozen=True)
class Report:
    """Every layer, the whole network as one more row, and what it needs of a system.

    `total.clocks` are those of a warm run. A cold one is the first after the image has changed, and
    also loads the weights that stay on chip. Times are None without `clock_mhz`.
    """

    name: str
    layers: tuple[LayerReport, ...]
    total: LayerReport
    cold_clocks: int
    clock_mhz: float | None
    off_chip_microjoules: float
    process: str
    image_bytes: int
    input_bytes: int
    output_bytes: int
    scratch_bytes: int
    on_chip_bytes: int
    weight_rows: int
    parameters: dict[str, int]
    outputs: dict[str, tuple[int, ...]]
    heads: dict[str, tuple[int, ...]]
    tail: tuple[str, ...]
    bottleneck: str
    changes: tuple[Change, ...]
    notes: tuple[str, ...]
    listing: str | None = None
    losses: tuple[Loss, ...] = ()

    @property
    def rows(self) -> list[LayerReport]:
        """The layers as the text and the page show them."""
        return shown(self.layers)

    @property
    def milliseconds(self) -> float | None:
        """Of a warm run."""
        return self.clock_mhz and self.total.clocks / (1000 * self.clock_mhz)

    @property
    def cold_milliseconds(self) -> float | None:
        """Of a cold run."""
        return self.clock_mhz and self.cold_clocks / (1000 * self.clock_mhz)

    @property
    def inferences_per_second(self) -> float | None:
        """Of warm runs, one straight after another."""
        return self.milliseconds and 1000 / self.milliseconds

    @property
    def microjoules(self) -> float:
        """An estimate of a warm run's energy on the chip."""
        return self.total.microjoules

    @property
    def gmacs_per_watt(self) -> float:
        """By that estimate."""
        return self.total.macs / self.microjoules / 1000

    def as_dict(self) -> dict[str, Any]:
        """What `report --json` prints."""
        return {
            "layers": [layer.as_dict() for layer in self.layers],
            "total": self.total.as_dict(),
            **{key: getattr(self, key) for key in _JSON_KEYS},
            "changes": [asdict(change) for change in self.changes],
            "losses": [asdict(loss) for loss in self.losses],
        }

    def __str__(self) -> str:
        return render_text([*self.rows, self.total], answers(self), self.notes)


def answers(report: Report) -> dict[str, str]:
    """Is it quick enough, does it fit, and what should change?"""

    def time(clocks: int, milliseconds: float | None) -> str:
        if milliseconds is None:
            return f"{clocks:,} clocks"
        return (
            f"{clocks:,} clocks: {_figure(milliseconds)} ms at {report.clock_mhz:g} MHz, or "
            f"{_figure(1000 / milliseconds)} inferences a second"
        )

    buffers = {
        "image": report.image_bytes,
        "input": report.input_bytes,
        "output": report.output_bytes,
        "scratch": report.scratch_bytes,
    }
    parts = ", ".join(f"{name} {size:,}" for name, size in buffers.items())
    slowest = max(report.rows, key=lambda layer: layer.clocks)
    share = slowest.clocks / report.total.clocks
    return {
        "Warm run": time(report.total.clocks, report.milliseconds)
        + " (for times, pass --clock-mhz)" * (report.clock_mhz is None),
        "Cold run": time(report.cold_clocks, report.cold_milliseconds),
        "Energy": f"about {_figure(report.microjoules)} µJ on the chip, or "
        f"{_figure(report.gmacs_per_watt)} GMACS/W, and {_figure(report.off_chip_microjoules)} µJ "
        "in the memory off it",
        "Memory": f"{sum(buffers.values()):,} bytes: {parts}",
        "On chip": f"{report.on_chip_bytes:,} bytes; the weights need {report.weight_rows:,} rows, "
        f"and W_ROWS is {report.parameters['W_ROWS']:,}",
        "Slowest": f"{slowest.cells()[0]}, with {share:.0%} of the clocks",
        "Losses": "; ".join(
            f"{loss.clocks / report.total.clocks:.0%} of the clocks go to {loss.cause}"
            for loss in report.losses[:_LOSSES_NAMED]
        ),
        "Bottleneck": report.bottleneck,
    }


def _figure(value: float) -> str:
    """At least three digits."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def make_report(
    name: str,
    compiled: CompiledNetwork,
    program: Program,
    prediction: Prediction,
    changes: tuple[Change, ...],
    clock_mhz: float | None,
    mode: Mode,
    process: Process,
) -> Report:
    """`changes` are those to the hardware that would save clocks."""
    *layers, total = _rows(compiled, program, prediction, process)
    records = (each.calibration for each in compiled.records if each.calibration)
    doubts = [doubt for record in records for doubt in record.doubts]
    return Report(
        name=name,
        layers=tuple(layers),
        total=total,
        cold_clocks=prediction.cold_clocks,
        clock_mhz=clock_mhz,
        off_chip_microjoules=(total.read_bytes + total.written_bytes) * process.off_chip / 1e6,
        process=process.title,
        image_bytes=len(program.image),
        input_bytes=program.input_bytes,
        output_bytes=program.output_bytes,
        scratch_bytes=program.scratch_bytes,
        on_chip_bytes=program.hardware.memory_bytes,
        weight_rows=weight_rows(program),
        parameters=program.hardware.parameters,
        outputs=compiled.host.output_shapes,
        heads=head_shapes(compiled),
        tail=host_operators(compiled),
        bottleneck=describe_bottleneck(program, prediction, changes),
        changes=changes,
        losses=losses(program, prediction),
        notes=(
            *(*_setting(program, mode, process, total), *describe_host(compiled)),
            *(*compiled.quality.summary, *doubts, *compiled.quality.warnings),
        ),
    )


def _setting(program: Program, mode: Mode, process: Process, total: LayerReport) -> Iterator[str]:
    memory = program.memory
    yield (
        f"Clocks are {'predicted' if memory.bandwidth == BEAT else 'estimated'} for "
        f"{program.hardware.weight_bits}-bit weights, the {mode} schedule, and a memory that "
        f"answers after {memory.latency} clocks with {memory.bandwidth:.3g} bytes a clock."
    )
    yield f"Energy is an estimate from counts of accesses and busy lanes, for {process.title}."
    network = program.network
    if len(network.layers) > MOST_ROWS:
        yield (
            f"Of its {len(network.layers):,} layers, those of one type, shape and mapping share a "
            "row, under the first one's name. --json lists each."
        )
    if size := sum(it.initial.size * it.bits // 8 for it in network.state.values()):
        place = "in the scratch buffer" if program.state_bytes else "on the chip"
        yield f"A run is one step of a stream. It leaves {size:,} bytes of state {place}."
    if total.removed_macs:
        yield (
            f"{total.removed_macs:,} of the MACs are for channels that are constant or unread. "
            "They are not done, and do not count in the utilisation."
        )


def _rows(
    compiled: CompiledNetwork, program: Program, prediction: Prediction, process: Process
) -> list[LayerReport]:
    """The last is the total, whose error is that of the worst output."""
    network, errors = compiled.network, compiled.quality.layer_errors
    hardware, activities = program.hardware, program_activity(program, prediction)
    lanes = hardware.lanes
    rows = [
        LayerReport(
            name=layer.name,
            kind=_kind(layer, network.shapes),
            shape=network.shapes[index + 1],
            macs=network.layer_macs[index],
            clocks=cost.clocks,
            read_bytes=cost.read_bytes,
            written_bytes=cost.written_bytes,
            microjoules=process.picojoules(activities[index], hardware) / 1e6,
            ram_microjoules=process.picojoules(_accesses(activities[index]), hardware) / 1e6,
            error=errors[index],
            mapping=cost.mapping,
            lanes=lanes,
            removed_macs=network.layer_macs[index] - cost.macs,
        )
        for index, (layer, cost) in enumerate(zip(network.layers, prediction.layers, strict=True))
    ]
    total = LayerReport(
        name="Total",
        kind="",
        shape=network.shapes[network.outputs[0]],
        macs=network.macs,
        clocks=prediction.clocks,
        read_bytes=prediction.read_bytes,
        written_bytes=prediction.written_bytes,
        microjoules=sum(row.microjoules for row in rows),
        ram_microjoules=sum(row.ram_microjoules for row in rows),
        error=compiled.quality.error,
        mapping="",
        lanes=lanes,
        removed_macs=network.macs - prediction.macs,
    )
    return [*rows, total]


def _accesses(activity: Activity) -> Activity:
    return Counter({what: count for what, count in activity.items() if isinstance(what, Access)})


def _kind(layer: Layer, shapes: tuple[Shape, ...]) -> str:
    if not isinstance(layer, Conv):
        return type(layer).__name__
    kernel, input_shape = layer.window.kernel, shapes[layer.inputs[0]]
    residual = "" if layer.residual_gain is None else " + Add"
    if layer.groups == 1 and kernel == input_shape[:2] and not any(layer.window.pads):
        return f"Dense{residual}"
    family = "Depthwise" if layer.groups == input_shape[2] > 1 else "Conv"
    return f"{family} {kernel[0]}x{kernel[1]}{residual}"
