"""The benchmark's results as tables."""

from collections.abc import Callable

from dn_tools.bench.reporting import Columns, Row, table


def _fixed(key: str) -> Callable[[Row], str | None]:
    return lambda row: None if row[key] is None else f"{row[key]:.2f}"


_TABLES: dict[str, Columns] = {
    "formats": {
        "LeNet-5's weights": "format",
        "Paper": _fixed("published"),
        "Its recipe": _fixed("paper_recipe"),
        "Its recipe, with headroom": _fixed("paper_recipe_headroom"),
        "Ours": _fixed("ours"),
    },
    "networks": {
        "Network": "network",
        "Bits": "weight_bits",
        "Samples": "samples",
        "Float": _fixed("float"),
        "Top-1": _fixed("top1"),
        "Agreement": _fixed("agreement"),
        "Worst channel": _fixed("worst_channel"),
        "Two-pass layers": lambda row: len(row["two_pass_layers"]),
        "Compile (CPU s)": _fixed("compile_seconds"),
    },
    "spreads": {
        "Inputs": "source",
        "Networks": "networks",
        "Median error said (%)": _fixed("said"),
        "Median error found (%)": _fixed("found"),
        "Within 15 %": "fine",
        "Of those, warned of": "false_alarms",
        "Over 30 %": "poor",
        "Of those, not warned of": lambda row: len(row["misled"]),
    },
}


def render(results: Row) -> dict[str, str]:
    return {name: table(columns, results[name]) for name, columns in _TABLES.items()}
