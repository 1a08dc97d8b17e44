"""The benchmark's parts and their targets."""

from collections.abc import Sequence

from dn_tools.bench.accuracy import cases, spreads, weight_formats
from dn_tools.bench.accuracy.scoring import score
from dn_tools.bench.reporting import Report, Row

PARTS = ("formats", cases.LENET, "public", *cases.IMAGENET, "spreads")

_LENET_TOP1 = 99.10
_LARGE_SET = 10_000
_LARGE_SET_LOSS = {8: 0.2, 5: 0.5}
_SMALL_SET_LOSS = {8: 1.0, 5: 2.0}
_IMAGENET_LOSS = {
    cases.RESNET: {8: 1.0, 5: 3.9},
    cases.MOBILENET_V2: {8: 1.0, 5: 2.5},
    cases.MOBILENET_V3: {8: 2.0},
}
_COMPILE_SECONDS = 60
_PUBLIC_RTL_SAMPLES = 100
_SPREAD_SEEDS = range(10_000, 10_300)
"""Apart from those that the constants were chosen on."""


def measure(report: Report, parts: Sequence[str], rtl: bool) -> Row:
    """Rows under "formats", "networks" and "spreads"."""
    results: Row = {"formats": [], "networks": [], "spreads": []}

    def add(name: str, rtl_samples: int) -> None:
        with report.part(name):
            rows = score(cases.load(name), rtl_samples if rtl else 0)
            results["networks"] += [row | {"target": target(row)} for row in rows]

    if "formats" in parts:
        with report.part("formats"):
            results["formats"] = weight_formats.measure(cases.load(cases.LENET))
    if cases.LENET in parts:
        add(cases.LENET, _LARGE_SET)
    if "public" in parts:
        with report.part("public"):
            for name in cases.public_names():
                add(name, _PUBLIC_RTL_SAMPLES)
    for name in cases.IMAGENET:
        if name in parts:
            add(name, 1)
    if "spreads" in parts:
        with report.part("spreads"):
            results["spreads"] = spreads.measure(_SPREAD_SEEDS)
    return results


def failures(results: Row) -> list[str]:
    """A line for each missed target and each difference between the RTL and the model."""
    lines = []
    for row in results["networks"]:
        what = f"{row['network']} with {row['weight_bits']}-bit weights"
        if row["mismatches"]:
            lines.append(f"{what}: the RTL differs on {row['mismatches']} samples")
        if row["target"] is not None and row["top1"] < row["target"]:
            lines.append(f"{what}: top-1 is {row['top1']}, below {row['target']}")
        if row["network"] not in cases.IMAGENET and row["compile_seconds"] > _COMPILE_SECONDS:
            lines.append(f"{what}: compiling takes over {_COMPILE_SECONDS} seconds")
    return lines


def target(row: Row) -> float | None:
    """The least top-1 that will do."""
    if row["float"] is None:
        return None
    if row["network"] == cases.LENET:
        return _LENET_TOP1
    losses = _LARGE_SET_LOSS if row["samples"] >= _LARGE_SET else _SMALL_SET_LOSS
    loss = _IMAGENET_LOSS.get(row["network"], losses).get(row["weight_bits"])
    return None if loss is None else round(row["float"] - loss, 2)
