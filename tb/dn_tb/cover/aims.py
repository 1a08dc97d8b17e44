"""For a bin that is made of items' fields, a command whose stimulus aims at it."""

import shlex
from collections.abc import Callable, Mapping
from typing import NamedTuple

from dn_models import psi
from dn_models.isa import Job, Transfer, bit_fields
from dn_tb.base.corners import weight_range
from dn_tb.element.env import negative_terms
from dn_tb.programs.fields import LOOP_STEPS
from dn_tb.programs.jobs import JobItem
from dn_tb.programs.transfers import TransferItem

_IN_USE = {
    **{step: f"job.{loop}=2..40" for loop, steps in LOOP_STEPS.items() for step in steps},
    **dict.fromkeys(("low", "high"), "job.wide=0"),
    "table": "job.use_table=1",
    "offsets": "job.feed=RUN",
    "shift": "job.reduce=EACH",
    "hold": "job.depths=2 job.feed=RUN",
    "w_row": "job.feed=RUN",
    "stride": "transfer.rows=2",
}
"""What a field needs if it is to mean anything."""
_FORMS = {
    "bytes": "job.wide=0 job.parts=1",
    "planes": "job.wide=0 job.parts=2",
    "sums": "job.wide=1",
}
_PRODUCT = "job.feed=PRODUCT job.reduce=EACH job.finish=1"
_ROWS = {"one row": "transfer.rows=1", "several": "transfer.rows=2..8"}
_BURSTS = {"1": "1", "2-15": "2..15", "16-255": "32..200", "256": "512"}
_STOPS = {"1": "1", "2-15": "4..8", "16+": "20"}
_LAYERS = {
    "Conv": "CONV",
    "Add": "ADD,RESCALE",
    "AveragePool": "MEAN",
    "MaxPool": "MAX",
    "Concat": "CONCAT",
    "Resample": "RESIZE,TAPS",
    "DepthToSpace": "SHUFFLE",
    "Gate": "GATE",
    "Product": "PRODUCT",
    "Slice": "SLICE",
    "MatMul": "MATMUL",
    "Constant": "MATMUL",
    "ChannelMax": "LARGEST",
    "Gather": "GATHER",
    "Transpose": "TRANSPOSE",
    "Input": "JOIN",
    "State": "STREAM,CELL,DELAY",
}
_CONVOLUTIONS = {
    "dense": "layer.kind=DENSE",
    "pointwise": "layer.kind=CONV layer.kernel=1",
    "11 x 11": "layer.kind=CONV layer.kernel=11",
    "strided": "layer.kind=CONV layer.stride=2..4",
    "dilated": "layer.kind=CONV layer.kernel=2..3 layer.dilation=2..3",
    "grouped": "layer.kind=GROUPED layer.channels=8 layer.groups=2",
    "depthwise": "layer.kind=DEPTHWISE layer.channels=8 layer.filters=8",
    "channel multiplier": "layer.kind=DEPTHWISE layer.channels=8 layer.filters=16",
    "residual": "layer.kind=RESIDUAL",
}
_AVERAGES = {
    "global": "layer.kind=GLOBAL_MEAN",
    "padded": "layer.kind=MEAN layer.pads=1",
    "inner": "layer.kind=MEAN layer.height=4..8 layer.kernel=2 layer.pads=0",
}


class Aim(NamedTuple):
    test: str
    constraints: str

    def command(self, weight_bits: int | None) -> str:
        weights = f" WEIGHTS={weight_bits}" if weight_bits else ""
        return f"make sim TEST={self.test}{weights} CONSTRAIN={shlex.quote(self.constraints)}"


def _lanes(item: str, x: object, weights: object) -> str:
    return f"{item}.x={x} {item}.weights={weights}"


def _extreme(bits: int, which: str) -> int:
    return int(weight_range(bits)[-1 if which == "largest" else 0])


def _element_corner(bits: int, _: str, *words: str) -> str:
    every = weight_range(bits)
    x, weight = {
        "negative term": (0, every[negative_terms(bits)[every] > 0][0]),
        "most negative weight": (255, every[0]),
        "largest weight": (255, every[-1]),
        "weight 0": (255, 0),
        "weight not representable": ("1..255", every[psi.nearest(every, bits) != every][0]),
    }[words[-1]]
    return _lanes("dot_product", x, weight)


def _element_sum(bits: int, which: str) -> str:
    signs = {"negative": "-8..-1", "0": 0, "positive": "1..8"}
    return _lanes("dot_product", 255, signs.get(which, _extreme(bits, which)))


def _acc_sel(source: str) -> str:
    return f"step.acc_sel={int(source == 'ACC_SEL')}"


def _nt_reuse(_: int, op: str, clocks: str) -> str:
    return f"step.op={op} step.slot=0 step.acc_sel=1 step.gap={int(clocks[0]) - 1}"


def _nt_wrap(_: int, op: str, _element: str, way: str) -> str:
    bias, weights = (2**31 - 1, "1..8") if way == "up" else (-(2**31), "-8..-1")
    return f"step.op={op} step.acc_sel=0 step.bias={bias} step.weights={weights}"


def _nt_extreme(bits: int, op: str, shift: str, which: str) -> str:
    return f"step.op={op} step.shift={shift} {_lanes('step', 255, _extreme(bits, which))}"


def _field(_: int, name: str, bit: str) -> str:
    record, field = name.split(".")
    kind, item = (Job, JobItem) if record == "Job" else (Transfer, TransferItem)
    if field not in item.fields:
        return ""
    stored_less_one = next(each.kind for each in bit_fields(kind) if each.name == field) == "count"
    value = f"{item.label}.{field}={2 ** int(bit) + stored_less_one}"
    seen = "job.finish=1" if kind is Job else f"transfer.opcode={record.upper()}"
    return " ".join(dict.fromkeys(filter(None, (value, _IN_USE.get(field), seen))))


def _mode(_: int, feed: str, reduce: str, form: str) -> str:
    return f"job.feed={feed} job.reduce={reduce} job.finish=1 {_FORMS[form]}"


def _product(_: int, shift: str, source: str) -> str:
    return f"{_PRODUCT} job.shift={shift} job.resume={int(source == 'resume')}"


def _factors(_: int, how: str) -> str:
    return f"{_PRODUCT} job.y_step={64 if how == 'alike' else 67}"


def _planes(_: int, look_up: str, memory: str) -> str:
    table = (
        "job.use_table=0" if look_up == "no table" else f"job.use_table=1 job.table={look_up[-1]}"
    )
    return f"job.finish=1 {_FORMS['planes']} {table} job.outbound={int(memory == 'outbound')}"


def _waits(_: int, channel: str, clocks: str) -> str:
    stutter = f"bus_timing.{channel}=STUTTER bus_timing.stopped={_STOPS.get(clocks)}"
    return stutter if clocks in _STOPS else "bus_timing.calm=1"


def _burst(_: int, direction: str, beats: str) -> str:
    opcode = "LOAD" if direction == "read" else "STORE"
    return f"transfer.opcode={opcode} transfer.rows=1 transfer.beats={_BURSTS[beats]}"


def _among(constraints: Mapping[str, str]) -> Callable[[int, str], str]:
    return lambda _, name: constraints.get(name, "")


AIMS: dict[str, dict[str, Callable[..., str]]] = {
    "element_random": {
        "element.weight": lambda _, lane, weight: f"dot_product.weights={weight}",
        "element.mbs": lambda _, weight: f"dot_product.weights={weight}",
        "element.corner": _element_corner,
        "element.sum": _element_sum,
    },
    "nt_random": {
        "nt.operation": lambda _, op, n, source: f"step.op={op} step.shift={n} {_acc_sel(source)}",
        "nt.slot": lambda _, slot, source: f"step.slot={slot} {_acc_sel(source)}",
        "nt.reuse": _nt_reuse,
        "nt.wrap": _nt_wrap,
        "nt.extreme": _nt_extreme,
    },
    "fast_programs": {
        "program.field": _field,
        "program.mode": _mode,
        "program.product": _product,
        "program.factors": _factors,
        "program.planes": _planes,
    },
    "system_programs": {
        "run.load": lambda _, to, rows: f"transfer.opcode=LOAD transfer.target={to} {_ROWS[rows]}",
        "run.store": lambda _, to, rows: (
            f"transfer.opcode=STORE transfer.region={to} {_ROWS[rows]}"
        ),
        "bus.burst": _burst,
        "bus.stall": _waits,
        "bus.gap": _waits,
    },
    "system_random": {
        "layer.kind": lambda _, kind: f"layer.kind={_LAYERS[kind]}",
        "layer.convolution": _among(_CONVOLUTIONS),
        "layer.average": _among(_AVERAGES),
        "layer.tables": _among({"shared": "layer.tables=1", "by channel": "layer.tables=2..4"}),
    },
}
"""For each test and point, the constraints for a weight format and the parts of a bin's name."""


def aim(point: str, name: str, weight_bits: int | None = None) -> Aim | None:
    """None if no item's fields decide that bin."""
    for test, points in AIMS.items():
        if point in points and (constraints := points[point](weight_bits or 8, *name.split(", "))):
            return Aim(test, constraints)
    return None
