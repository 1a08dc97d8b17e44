"""The benchmark's parts, their targets and their tables."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dn_tools.bench.accuracy import cases, weight_formats
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.scoring import score

PARTS = ("formats", "lenet", "networks", "resnet18")

_LENET_TOP1 = 99.10
_LARGE_SET = 10_000
_LARGE_SET_LOSS = {"8": 0.2, "5": 0.5}
_SMALL_SET_LOSS = {"8": 1.0, "5": 2.0}
_RESNET_LOSS = {"8": 1.0, "5": 3.9}
_NETWORK_RTL_SAMPLES = 100


def measure(data: Path, parts: Sequence[str] = PARTS, rtl: bool = True) -> dict[str, Any]:
    """JSON data: the rows of Table I under "formats", and scores by name under "networks"."""
    results: dict[str, Any] = {"formats": [], "networks": {}}

    def add(case: Case, rtl_samples: int, losses: dict[str, float] | None) -> None:
        print(f"accuracy: {case.name}", file=sys.stderr, flush=True)
        result = score(case, rtl_samples if rtl else 0)
        for bits in ("8", "5"):
            if losses is None:
                result[bits]["target"] = _LENET_TOP1
            elif result["float"] is not None:
                result[bits]["target"] = round(result["float"] - losses[bits], 2)
        results["networks"][case.name] = result

    if "formats" in parts:
        results["formats"] = weight_formats.measure(cases.lenet(data))
    if "lenet" in parts:
        case = cases.lenet(data)
        add(case, len(case.x), None)
    for name in cases.public_names(data) if "networks" in parts else ():
        case = cases.public(data, name)
        losses = _LARGE_SET_LOSS if len(case.x) >= _LARGE_SET else _SMALL_SET_LOSS
        add(case, _NETWORK_RTL_SAMPLES, losses)
    if "resnet18" in parts:
        add(cases.resnet(data), 1, _RESNET_LOSS)
    return results


def failures(results: dict[str, Any]) -> list[str]:
    """A line for each missed target and each difference between the RTL and the model."""
    lines = []
    for name, result in results["networks"].items():
        for bits in ("8", "5"):
            found, what = result[bits], f"{name} with {bits}-bit weights"
            if found["mismatches"]:
                lines.append(f"{what}: the RTL differs on {found['mismatches']} samples")
            if "target" in found and found["top1"] < found["target"]:
                lines.append(f"{what}: top-1 is {found['top1']}, below {found['target']}")
    return lines


def render(results: dict[str, Any]) -> str:
    """The results as Markdown tables. Figures are per cent."""
    tables = []
    if results["formats"]:
        keys: Sequence[str] = (
            "format",
            "published",
            "paper_recipe",
            "paper_recipe_headroom",
            "ours",
        )
        heads: Sequence[str] = (
            "LeNet-5's weights",
            "Paper",
            "Its recipe",
            "Its recipe, with headroom",
            "Ours",
        )
        tables.append(_table(heads, ([row[key] for key in keys] for row in results["formats"])))
    if results["networks"]:
        keys = ("top1", "target", "agreement", "rtl_samples", "mismatches")
        rows = (
            [name, bits, result["samples"], result["float"]]
            + [result[bits].get(key) for key in keys]
            + [len(result[bits]["two_pass_layers"])]
            for name, result in results["networks"].items()
            for bits in ("8", "5")
        )
        heads = ("Network", "Bits", "Samples", "Float", "Top-1", "Target", "Agreement")
        tables.append(_table((*heads, "On the RTL", "Mismatches", "Two-pass layers"), rows))
    return "\n\n".join(tables)


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)

    lines = [heads, ["---"] * len(heads), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
