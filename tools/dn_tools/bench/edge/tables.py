"""The edge benchmark's rows as tables."""

from collections.abc import Callable, Iterable
from statistics import median

from dn_tools.bench.edge import vela
from dn_tools.bench.reporting import Columns, Row, percent, table


def _error(key: str, pick: Callable[[Iterable[float]], float] = median) -> Callable[[Row], object]:
    return lambda row: percent(pick(row[key].values())) if key in row else None


def _estimate(mode: str, key: str) -> Callable[[Row], object]:
    return lambda row: row["vela"][mode][key]


_TABLES: dict[str, Columns] = {
    "errors": {
        "Median output": _error("errors"),
        "Worst output": _error("errors", max),
        "Median, with no calibration": _error("errors_uncalibrated"),
        "LiteRT on a nudged input": _error("errors_of_nudging"),
        "Compile, processor s": "compile_processor_seconds",
    },
    "said": {
        "Error that compile prints": lambda row: percent(row["said"]["error"]),
        "On fresh samples": lambda row: percent(row["said"]["fresh_error"]),
        "Judged by": lambda row: ", ".join(dict.fromkeys(f["terms"] for f in row["said"]["fresh"])),
        "Warnings": lambda row: len(row["said"]["warnings"]),
    },
    "top1": {
        "Top-1: LiteRT": lambda row: percent(row["top1"]["interpreter"]),
        "Calibrated": lambda row: percent(row["top1"]["calibrated"]),
        "With no calibration": lambda row: percent(row["top1"]["uncalibrated"]),
    },
    "clocks": {
        "Clocks": "clocks",
        "Utilisation": lambda row: percent(row["utilisation"]),
        "Bytes read and written": "bytes",
        "On 16-bit SDRAM, estimated": "predicted_clocks_on_sdram",
    },
    "vela": {
        "Our clocks, warm": "clocks",
        "Cold": "cold_clocks",
        "Our bytes, cold": "cold_bytes",
        "Ethos-U85 estimate: clocks, all in SRAM": _estimate(vela.ALL_IN_SRAM, "clocks"),
        "Clocks, with DRAM": _estimate(vela.LIKE_OURS, "clocks"),
        "DRAM bytes": _estimate(vela.LIKE_OURS, "dram_bytes"),
    },
}


def render(rows: list[Row]) -> dict[str, str]:
    """A table has the models whose rows have its name as a key."""
    return {
        name: table({"Model": "title", **columns}, (row for row in rows if name in row))
        for name, columns in _TABLES.items()
    }
