"""The results as Markdown tables."""

from collections.abc import Iterator

from dn_tools.synth.claims import PAPER_MHZ, with_buses
from dn_tools.synth.designs import ADDERS, ELEMENTS, EXACT, FORMATS
from dn_tools.synth.measure import Figures, as_built
from dn_tools.table import markdown

_SIZE = ("Gates", "Depth", "Area (µm²)", "Delay (ns)")


def render(results: Figures) -> str:
    formats = {bits: results[str(bits)] for bits in FORMATS}
    sections = {
        "Elements": markdown(("Bits", "Design", *_SIZE, "pJ a clock"), _elements(formats)),
        "Our element over each exact baseline": markdown(
            ("Bits", "Baseline", "Area", "Power", "Delay", "Power, weights held"), _ratios(formats)
        ),
        "Adders alone": markdown(("Inputs", "Design", *_SIZE), _adders(formats)),
        "Rotating or holding the weights, in pJ a clock": markdown(
            ("Bits", "Weights", "Element", "X-bus", "w-bus", "Sum"), _ways(formats)
        ),
        "AlexNet's second convolution: our array over one of multipliers": markdown(
            ("Bits", "Multipliers", "Sustained GMACS", "Energy per MAC"), _alexnet(formats)
        )
        + f"\n\n{_sustained(formats[5]['alexnet_conv2'])}",
        "The paper's claims": markdown(
            ("Ratio (less is better)", "Paper", "Measured", "Verdict"), _claims(results["claims"])
        ),
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items()) + "\n"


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


def _alexnet(formats: dict[int, Figures]) -> Iterator[tuple]:
    for bits, figures in formats.items():
        arrays = figures["alexnet_conv2"]["arrays"]
        for name in EXACT:
            ratios = (arrays["psi"][key] / arrays[name][key] for key in ("gmacs", "energy_per_mac"))
            yield bits, ELEMENTS[name].title, *(f"{ratio:.2f}" for ratio in ratios)


def _sustained(load: Figures) -> str:
    gmacs = load["macs"] / load["clocks"] * PAPER_MHZ / 1000
    clocks = f"With 5-bit weights it takes {load['clocks']:,} clocks"
    return f"{clocks}, which is {gmacs:.1f} GMACS at {PAPER_MHZ} MHz."


def _claims(claims: list[Figures]) -> Iterator[tuple]:
    for claim in claims:
        paper = "below 1" if claim["paper"] is None else f"{claim['paper']:.2f}"
        yield claim["subject"], paper, f"{claim['ours']:.2f}", claim["verdict"]
