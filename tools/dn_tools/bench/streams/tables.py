"""The stream benchmark's rows as tables."""

from collections.abc import Callable

from dn_tools.bench.reporting import Columns, Row, percent, table

_TERMS = {"error": "error", "decisions": "of decisions", "top1": "of top-1", "tilt": "of tilt"}


def _scored(row: Row, value: float | None) -> str | None:
    if value is None:
        return None
    return f"{value:.2f}°" if row["measure"] == "tilt" else percent(value)


def _pair(key: str) -> Callable[[Row], str]:
    return lambda row: " and ".join(f"{value:.1f}" for value in row[key])


_MODELS: Columns = {
    "Model": "title",
    "Differs by": lambda row: _scored(row, row.get("score")),
    "Measure": lambda row: _TERMS[row["measure"]],
    "At -20 dB": lambda row: _scored(row, row.get("quiet")),
    "Clocks": "clocks",
    "µJ, estimated": lambda row: f"{row['microjoules']:.2f}" if "microjoules" in row else None,
    "Image, KiB": lambda row: round(row["image_bytes"] / 1024) if "image_bytes" in row else None,
    "Mismatches": "mismatches",
}
_OTHERS: Columns = {
    "Model": "title",
    "Clocks with one NT": lambda row: row["others"]["one_nt_clocks"],
    "Clocks with 5-bit weights": lambda row: row["others"]["five_bit_clocks"],
    "It then differs by": lambda row: _scored(row, row["others"]["five_bit_score"]),
}
_SCALING: Columns = {
    "Model": "title",
    "Steps": lambda row: " and ".join(f"{steps:,}" for steps in row["steps"]),
    "Processor seconds": _pair("seconds"),
    "Peak MB": _pair("megabytes"),
    "MB of arrays": _pair("arrays_megabytes"),
}


def render(rows: list[Row], scalings: list[Row]) -> dict[str, str]:
    return {
        "models": table(_MODELS, (row for row in rows if row.keys() & {"score", "clocks"})),
        "others": table(_OTHERS, (row for row in rows if "others" in row)),
        "scaling": table(_SCALING, scalings),
    }


def shortfalls(row: Row) -> list[str]:
    """What is beyond the model's limits."""
    found = ["the RTL differs from the integer model"] * bool(row.get("mismatches"))
    if not row.get("score", 0) <= row["limit"]:
        found.append(f"{_scored(row, row['score'])} is over {_scored(row, row['limit'])}")
    if row.get("clocks", 0) > row["most_clocks"]:
        found.append(f"{row['clocks']:,} clocks are over {row['most_clocks']:,}")
    return found
