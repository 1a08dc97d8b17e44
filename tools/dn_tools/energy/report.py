"""The results as Markdown tables, by the names that docs/results/silicon.md gives their places."""

import re
from collections.abc import Iterator, Mapping

from digital_neuron.messages.printable import printable
from dn_tools.energy.chip import Figures
from dn_tools.table import markdown

_BLOCKS = {
    "lanes": "Lanes",
    "feed": "Feed: run, windows, X-bus and w-bus",
    "accumulators": "Accumulators",
    "results": "Scaling and pooling",
    "memory_ports": "Logic before the RAMs",
    "control": "Control and buses",
    "clock": "Clock",
    "feature_map": "RAM: feature map",
    "slots": "RAM: slots",
    "weights": "RAM: w bank",
    "biases": "RAM: biases",
    "scales": "RAM: scales",
    "tables": "RAM: tables",
    "outbound": "RAM: outbound buffer",
    "program": "RAM: program",
    "ram_pins": "RAM: toggles of the inputs",
}
_PATHS_SHOWN = 6
_NAME_CHARACTERS = 48


def render(results: Figures) -> str:
    """All that `make energy` prints, with the summary last."""
    networks, found = results["networks"], tables(results)
    sections = {
        **{f"{printable(each['title'])}, by layer": _layers(each) for each in networks.values()},
        "RAMs": found["rams"],
        "The slowest paths": found["paths"],
        "The chip": found["chip"],
        "By block, in µJ": found["blocks"],
        f"One inference: {_setting(results)}": found["energy"],
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items()) + "\n"


def tables(results: Figures) -> dict[str, str]:
    networks, chip = results["networks"], results["chip"]
    paths = list(chip["paths"].items())[:_PATHS_SHOWN]
    return {
        "energy": energy_table(networks) + _whole_layer(results),
        "blocks": markdown(
            ("Block", *(printable(each["title"]) for each in networks.values())), _blocks(networks)
        ),
        "chip": markdown(("The whole", "On SG13G2"), _chip(chip)),
        "rams": markdown(
            (
                "Purpose",
                "RAMs",
                "Words",
                "Bits",
                "Write enables",
                "Macros for each",
                "mm²",
                "Access (ns)",
            ),
            map(_ram, chip["rams"]),
        ),
        "paths": markdown(("Ends at", "ns"), ((f"`{end}`", f"{ns:.2f}") for end, ns in paths)),
    }


def energy_table(networks: Mapping[str, Figures]) -> str:
    headings = (
        *("Network", "Clocks", "µJ", "GMACS/W", "GMACS/W, projected to 65 nm"),
        *("`report`'s estimate, µJ", "Memory off the chip, µJ", "Mismatches"),
    )
    rows = (
        (
            *(printable(each["title"]), each["clocks"], _figure(each["microjoules"])),
            *(round(each["gmacs_per_watt"]), round(each["projected_gmacs_per_watt"])),
            *(_figure(each["estimated_microjoules"]), _figure(each["off_chip_microjoules"])),
            each["mismatches"],
        )
        for each in networks.values()
    )
    return markdown(headings, rows)


def _setting(results: Figures) -> str:
    parameters = ", ".join(f"{name}={value}" for name, value in results["parameters"].items())
    remarks = f", {results['multipliers']} lanes" * bool(results["multipliers"])
    remarks += ", no clock gates" * (not results["gated"])
    return f"the {results['schedule']} schedule{remarks}; {parameters}"


def _whole_layer(results: Figures) -> str:
    whole = results["networks"].get("alexnet_conv2", {}).get("whole_layer")
    if whole is None:
        return ""
    return (
        f"\n\nFor the whole of AlexNet's layer, `report` estimates "
        f"{_figure(whole['estimated_microjoules'])} µJ: {whole['gmacs_per_watt']:,.0f} GMACS/W, or "
        f"{whole['projected_gmacs_per_watt']:,.0f} projected to 65 nm."
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def _blocks(networks: Mapping[str, Figures]) -> Iterator[tuple]:
    for block, title in _BLOCKS.items():
        yield title, *(f"{each['blocks'][block]:.2f}" for each in networks.values())


def _layers(network: Figures) -> str:
    rows = (
        (
            *(printable(layer["name"][-_NAME_CHARACTERS:]).replace("|", "\\|"), layer["clocks"]),
            *(f"{layer['microjoules']:.3f}", f"{layer['estimated_microjoules']:.3f}"),
        )
        for layer in network["layers"]
    )
    return markdown(("Layer", "Clocks", "µJ", "`report`'s estimate"), rows)


def _chip(chip: Figures) -> Iterator[tuple]:
    macros = sum(ram["count"] * sum(ram["macros"].values()) for ram in chip["rams"])
    yield "Gates", chip["gates"]
    yield "Flip-flops", chip["flip_flops"]
    yield "Clock gates", f"{chip['clock_gates']:,}, for {chip['gated_flip_flops']:,} flip-flops"
    yield "Logic", f"{chip['logic_mm2']:.1f} mm²"
    yield "RAM", f"{chip['macros_mm2']:.1f} mm² in {macros:,} macros"
    yield "Clock", f"{chip['clock_mhz']:.0f} MHz"


def _ram(ram: Figures) -> tuple:
    shapes = ((count, re.findall(r"\dP_\d+x\d+", name)[0]) for name, count in ram["macros"].items())
    macros = " + ".join(f"{count} × `{shape}`" for count, shape in shapes)  # noqa: RUF001
    sizes = (ram[key] for key in ("count", "words", "bits", "lanes"))
    return ram["role"], *sizes, macros, f"{ram['mm2']:.2f}", f"{ram['access_ns']:.1f}"
