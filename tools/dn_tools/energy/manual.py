"""Measure all that docs/results/silicon.md shows, and fit the estimate on the way."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from digital_neuron.api.options import hardware_for
from digital_neuron.files.atomic import write_atomically
from digital_neuron.schedule import Mode
from digital_neuron.schedule.energy.process import LOGIC_FILE, event_prices
from dn_tools.checkout import ROOT
from dn_tools.energy import chart, fit, report
from dn_tools.energy.chip import Figures
from dn_tools.energy.multipliers import CODE_BITS
from dn_tools.energy.study import PARAMETERS, SCHEDULE, WEIGHT_BITS, check_outputs, study
from dn_tools.energy.workloads import UNFITTED, WORKLOADS, Workload
from dn_tools.synth.designs import ELEMENTS
from dn_tools.table import markdown, publish

_PAGE = ROOT / "docs/results/silicon.md"
_CHART = ROOT / "docs/diagrams/energy.svg"
_TRIALS: tuple[tuple[str, int, Mode, dict[str, int]], ...] = (
    ("wake_words", 8, "fast", {}),
    ("text", 8, "fast", {}),
    ("mlp", 8, "fast", {}),
    ("mnist", 5, "energy", PARAMETERS),
    ("mnist", 5, "paper", PARAMETERS),
    ("mnist", 8, "energy", {"NTS": 2, "SLOTS": 32, "FMAP_BYTES": 16384}),
)
"""Where the estimate is tried. None of these networks is among those that it is fitted to."""


def publish_all() -> None:
    fitted = (
        _study(),
        _as_shipped(),
        _rotating(),
        _study(("lenet5", "autoencoder"), 8, "fast", {"NTS": 1}),
    )
    prices = fit.fit([network for results in fitted for network in results["networks"].values()])
    write_atomically(LOGIC_FILE, fit.as_toml(prices))
    event_prices.cache_clear()

    ours = _study()
    tables = report.tables(ours) | {
        "eight-bit": report.energy_table(_as_shipped()["networks"]),
        "lanes": markdown(
            ("Lanes", *(each["title"] for each in ours["networks"].values()), "Logic and RAM, mm²"),
            _lanes(ours),
        ),
        "estimate": markdown(
            ("Network", "Weights", "Schedule", "Parameters", "µJ", "Estimate", "Error"), _trials()
        ),
    }
    publish(_PAGE, tables)
    write_atomically(_CHART, chart.draw(ours["networks"], layers=False))


@cache
def _workload(key: str, bits: int) -> Workload:
    return (WORKLOADS | UNFITTED)[key](bits)


def _study(
    keys: Sequence[str] = tuple(WORKLOADS),
    bits: int = WEIGHT_BITS,
    mode: Mode = SCHEDULE,
    parameters: Mapping[str, int] = PARAMETERS,
    multipliers: str | None = None,
) -> Figures:
    workloads = {key: _workload(key, bits) for key in keys}
    results = study(workloads, hardware_for(bits, parameters), mode, multipliers=multipliers)
    check_outputs(results)
    return results


def _as_shipped() -> Figures:
    return _study(bits=8, mode="fast", parameters={})


def _rotating() -> Figures:
    return _study(parameters=PARAMETERS | {"HOLD_WEIGHTS": 0})


def _lanes(ours: Figures) -> Iterator[tuple]:
    """Each other system over ours."""
    others = {ELEMENTS[name].title: _study(multipliers=name) for name in CODE_BITS}
    others["Ours, rotating the weights"] = _rotating()
    others["Ours, with the deep pipeline"] = _study(parameters=PARAMETERS | {"DEEP_PIPELINE": 1})
    for title, other in others.items():
        pairs = zip(other["networks"].values(), ours["networks"].values(), strict=True)
        area = other["chip"]["logic_mm2"] + other["chip"]["macros_mm2"]
        yield title, *(_change(a["microjoules"], b["microjoules"]) for a, b in pairs), f"{area:.1f}"


def _trials() -> Iterator[tuple]:
    for key, bits, mode, parameters in _TRIALS:
        network = _study([key], bits, mode, parameters)["networks"][key]
        measured, estimated = network["microjoules"], network["estimated_microjoules"]
        listed = ", ".join(f"`{name}={value}`" for name, value in parameters.items()) or None
        yield (
            network["title"],
            bits,
            f"`{mode}`",
            listed,
            f"{measured:.2f}",
            f"{estimated:.2f}",
            _change(estimated, measured),
        )


def _change(value: float, base: float) -> str:
    return f"{100 * (value / base - 1):+.1f} %"
