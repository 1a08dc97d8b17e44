"""The edge benchmark's rows as tables. A figure that was not measured is a dash."""

from collections.abc import Callable, Iterable, Iterator
from statistics import median

from dn_tools.bench.edge import vela
from dn_tools.bench.edge.measuring import Row
from dn_tools.table import markdown


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"


def _error(row: Row, key: str, pick: Callable[[Iterable[float]], float]) -> str | None:
    return _percent(pick(row[key].values())) if key in row else None


def _errors(rows: list[Row]) -> str:
    headings = ("Model", "Compile, processor s", "Against", "Median output", "Worst output")
    medians = {
        "errors_uncalibrated": "Median, uncalibrated",
        "errors_of_onnxruntime": "Median, onnxruntime's",
        "errors_of_nudging": "Median, LiteRT's on a nudged input",
    }
    return markdown(
        (*headings, *medians.values()),
        (
            (
                row["model"],
                round(row["compile_processor_seconds"]) if "compile_seconds" in row else None,
                row.get("interpreter"),
                *(_error(row, "errors", pick) for pick in (median, max)),
                *(_error(row, key, median) for key in medians),
            )
            for row in rows
        ),
    )


def _scores(rows: list[Row]) -> str:
    return markdown(
        ("Top-1", "The file's interpreter", "Calibrated", "Uncalibrated"),
        ((row["model"], *map(_percent, row["top1"].values())) for row in rows),
    )


def _clocks(rows: list[Row]) -> str:
    return markdown(
        ("Model", "Mismatches", "Clocks", "Utilisation", "Bytes", "Predicted on 16-bit SDRAM"),
        (
            (
                *(row["model"], row["mismatches"], row["clocks"], _percent(row["utilisation"])),
                *(row["bytes"], row["predicted_clocks_on_sdram"]),
            )
            for row in rows
        ),
    )


def _beside_vela(rows: list[Row]) -> str:
    """Vela reads the weights for every inference, as our cold run does."""
    ours = ("Our clocks, warm", "cold", "Our bytes, warm", "cold")
    estimates = ("Ethos-U85 estimate: clocks in SRAM", "with DRAM", "its DRAM bytes")
    return markdown(
        ("Model", *ours, *estimates),
        (
            (
                row["model"],
                *(row.get(key) for key in ("clocks", "cold_clocks", "bytes", "cold_bytes")),
                *(row["vela"][vela.ALL_IN_SRAM]["clocks"], *row["vela"][vela.LIKE_OURS].values()),
            )
            for row in rows
        ),
    )


def render(rows: list[Row]) -> Iterator[str]:
    """Each table that has a row."""
    tables = {"model": _errors, "top1": _scores, "clocks": _clocks, "vela": _beside_vela}
    for key, table in tables.items():
        if chosen := [row for row in rows if key in row]:
            yield table(chosen)
    if any("vela" in row for row in rows):
        yield f"Ours are measured. The Ethos-U85's are estimates by Vela {vela.version()}."
    if notes := [f"No estimate for {r['model']}: {r['no_vela']}" for r in rows if "no_vela" in r]:
        yield "\n".join(notes)
