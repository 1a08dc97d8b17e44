"""The benchmark's results as Markdown tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from dn_tools.table import markdown

_FORMATS = {
    "format": "LeNet-5's weights",
    "published": "Paper",
    "paper_recipe": "Its recipe",
    "paper_recipe_headroom": "Its recipe, with headroom",
    "ours": "Ours",
}
_ON_THE_MODEL = {
    "network": "Network",
    "weight_bits": "Bits",
    "samples": "Samples",
    "float": "Float",
    "top1": "Top-1",
    "target": "Target",
    "agreement": "Agreement",
    "worst_channel": "Worst channel",
    "two_pass_layers": "Two-pass layers",
    "compile_seconds": "Compile (CPU s)",
}
_ON_THE_RTL = {
    "network": "Network",
    "weight_bits": "Bits",
    "rtl_samples": "Samples on the RTL",
    "mismatches": "Mismatches",
    "clocks": "Clocks",
}
_SPREADS = {
    "source": "Inputs",
    "networks": "Networks",
    "said": "Median error said (%)",
    "found": "Median error found (%)",
    "warned": "Warned",
    "misled": "Misled",
}


def render(results: Mapping[str, Any]) -> str:
    """A table for each kind of result that there is, then a line for each thing skipped."""
    simulated = [row for row in results["networks"] if row["rtl_samples"]]
    tables = (
        (_FORMATS, results["formats"]),
        (_ON_THE_MODEL, results["networks"]),
        (_ON_THE_RTL, simulated),
        (_SPREADS, results["spreads"]),
    )
    skipped = "\n".join(f"Skipped {name}: {why}" for name, why in results["skipped"].items())
    blocks = [_table(columns, rows) for columns, rows in tables if rows]
    return "\n\n".join(filter(None, [*blocks, skipped]))


def _table(columns: Mapping[str, str], rows: Sequence[Mapping[str, Any]]) -> str:
    return markdown(list(columns.values()), ([_cell(row[key]) for key in columns] for row in rows))


def _cell(value: object) -> object:
    if isinstance(value, list):
        return len(value)
    return f"{value:.2f}" if isinstance(value, float) else value
