"""The results as Markdown tables."""

from collections.abc import Iterator

from dn_tools.synth.claims import with_buses
from dn_tools.synth.designs import ADDERS, ELEMENTS, FORMATS
from dn_tools.synth.measure import Figures, as_built
from dn_tools.table import markdown

_SIZE = ("Gates", "Depth", "Area (µm²)", "Delay (ns)")


def tables(results: Figures) -> dict[str, tuple[str, str]]:
    """Each with its title, by the name of its place in the manual."""
    formats = {bits: results[str(bits)] for bits in FORMATS}
    ratios = ("Bits", "Baseline", "Area", "Power", "Delay", "Power, weights held")
    ways = ("Bits", "Weights", "Element", "X-bus", "w-bus", "Sum")
    claims = ("Ratio (less is better)", "Paper", "Measured", "Verdict")
    return {
        "elements": (
            "Elements",
            markdown(("Bits", "Design", *_SIZE, "pJ a clock"), _elements(formats)),
        ),
        "ratios": ("Our element over each exact baseline", markdown(ratios, _ratios(formats))),
        "adders": ("Adders alone", markdown(("Inputs", "Design", *_SIZE), _adders(formats))),
        "ways": ("Rotating or holding the weights, in pJ a clock", markdown(ways, _ways(formats))),
        "claims": ("The paper's claims", markdown(claims, _claims(results["claims"]))),
    }


def _size(figures: Figures) -> tuple[object, ...]:
    delay = f"{figures['delay']:.2f}"
    return round(figures["gates"]), figures["depth"], round(figures["area"]), delay


def _elements(formats: dict[int, Figures]) -> Iterator[tuple]:
    for bits, figures in formats.items():
        for name, element in figures["elements"].items():
            design = ELEMENTS[name]
            rows = {design.title: as_built(element)}
            if name == "psi":
                rows[f"{design.title}, no decoder"] = element
            if name in figures["decoding"]:
                rows[f"{design.title}, 25 decoders"] = figures["decoding"][name]
            width = 1 if design.weights == "binary" else bits
            for title, row in rows.items():
                yield width, title, *_size(row), f"{row['energy']:.0f}"


def _ratios(formats: dict[int, Figures]) -> Iterator[tuple]:
    for bits, figures in formats.items():
        held = {name: each["hold"]["element"] for name, each in figures["elements"].items()}
        for name, over in figures["over"].items():
            title = ELEMENTS[name].title + " (strongest)" * (name == figures["baseline"])
            yield bits, title, *(f"{r:.2f}" for r in (*over.values(), held["psi"] / held[name]))


def _adders(formats: dict[int, Figures]) -> Iterator[tuple]:
    for bits, figures in formats.items():
        for name, adder in figures["adders"].items():
            yield ADDERS[name].inputs(bits), ADDERS[name].title, *_size(adder)


def _ways(formats: dict[int, Figures]) -> Iterator[tuple]:
    for bits, figures in formats.items():
        ours = figures["elements"]["psi"]
        for way in ("rotate", "hold"):
            parts = (ours[way][part] for part in ("element", "x_bus", "w_bus"))
            yield bits, way, *(f"{energy:.0f}" for energy in (*parts, with_buses(ours, way)))


def _claims(claims: list[Figures]) -> Iterator[tuple]:
    for claim in claims:
        paper = "below 1" if claim["paper"] is None else f"{claim['paper']:.2f}"
        yield claim["subject"], paper, f"{claim['ours']:.2f}", claim["verdict"]
