"""Ratios between the measured designs, and the paper's claims beside them."""

from dataclasses import asdict, dataclass

from digital_neuron.schedule import predict, schedule
from dn_models.geometry import Hardware
from dn_tools.bench.workloads import alexnet_conv2
from dn_tools.synth.designs import EXACT
from dn_tools.synth.measure import Figures, as_built

PAPER_MHZ = 200

_RATIOS = {"area_ratio": "area", "power_ratio": "energy", "delay_ratio": "delay"}
_TABLE_III = {
    ("booth_tree", 5): {"delay": 57, "gates": 15688, "energy": 4.940},
    ("one_bit", 5): {"delay": 40, "gates": 4715, "energy": 1.452},
    ("psi", 5): {"delay": 41, "gates": 8201, "energy": 2.576},
    ("psi", 8): {"delay": 46, "gates": 12502, "energy": 3.953},
}
_WORDS = {"gates": "gates", "delay": "path", "energy": "power", "area": "area"}
_TOLERANCE = 1.05


@dataclass(frozen=True)
class Claim:
    """A ratio in which less is better. `paper` is None for a saving claimed without a figure."""

    subject: str
    paper: float | None
    ours: float

    @property
    def verdict(self) -> str:
        saves = self.ours * _TOLERANCE < 1
        if saves if self.paper is None else self.ours <= self.paper * _TOLERANCE:
            return "holds"
        return "a smaller saving" if saves else "does not hold"


def ratios(elements: dict[str, Figures]) -> Figures:
    """Ours over each exact baseline, and over the strongest: least area x delay x energy.

    At one clock rate, power is in proportion to the energy of a clock.
    """
    ours = as_built(elements["psi"])
    over = {
        name: {ratio: ours[key] / as_built(elements[name])[key] for ratio, key in _RATIOS.items()}
        for name in EXACT
    }

    def strength(name: str) -> float:
        return over[name]["area_ratio"] * over[name]["power_ratio"] * over[name]["delay_ratio"]

    strongest = max(over, key=strength)
    return {**over[strongest], "baseline": strongest, "over": over}


def alexnet(bits: int) -> Figures:
    """AlexNet's second convolution, by the scheduler's exact count."""
    network = alexnet_conv2(bits)
    return {"clocks": predict(schedule(network)).clocks, "macs": network.macs}


def with_buses(figures: Figures, way: str) -> float:
    return sum(figures[way][part] for part in ("element", "x_bus", "w_bus"))


def claims(results: dict[str, Figures]) -> list[Figures]:
    """`results` has all the figures of each weight format."""
    found = [*_table_iii(results), *_adders(results), *_system(results["5"])]
    return [asdict(claim) | {"verdict": claim.verdict} for claim in found]


def _table_iii(results: dict[str, Figures]) -> list[Claim]:
    """The paper sets its 8-bit element beside a 5-bit Booth, so we do too."""

    def measured(name: str, bits: int) -> Figures:
        return as_built(results[str(bits)]["elements"][name])

    pairs = {
        "5-bit PSI over 5-bit Booth with a binary tree": (("psi", 5), ("booth_tree", 5)),
        "8-bit PSI over 5-bit Booth with a binary tree": (("psi", 8), ("booth_tree", 5)),
        "5-bit PSI over 1-bit weights": (("psi", 5), ("one_bit", 5)),
    }
    return [
        Claim(
            f"Table III: {subject}, {_WORDS[key]}",
            _TABLE_III[ours][key] / _TABLE_III[other][key],
            measured(*ours)[key] / measured(*other)[key],
        )
        for subject, (ours, other) in pairs.items()
        for key in ("gates", "delay", "energy")
    ]


def _adders(results: dict[str, Figures]) -> list[Claim]:
    """The paper's 75 inputs are the 8-bit format's, and its 18-bit extension the 5-bit one's."""

    def claim(subject: str, bits: int, ours: str, other: str, key: str, paper: float) -> Claim:
        adders = results[str(bits)]["adders"]
        return Claim(f"{subject}, {_WORDS[key]}", paper, adders[ours][key] / adders[other][key])

    shortcut = "NUM_P over sign extension"
    return [
        *(
            claim(f"{whose} MOA over a binary tree of 75 inputs", 8, moa, "binary", key, 1 - saving)
            for whose, moa in (("The paper's", "paper"), ("Our", "moa"))
            for key, saving in (("delay", 0.42), ("gates", 0.36))
        ),
        claim(f"{shortcut} as drawn", 5, "moa_as_drawn", "extended_as_drawn", "area", 1 / 1.21),
        claim(f"{shortcut} as synthesised", 5, "moa", "extended", "area", 1 / 1.21),
    ]


def _system(figures: Figures) -> list[Claim]:
    ours, load = figures["elements"]["psi"], figures["alexnet_conv2"]
    column = "One X-bus column over all five"
    return [
        Claim(f"{column}, X-bus power", None, ours["rotate"]["x_bus"] / ours["hold"]["x_bus"]),
        Claim(
            f"{column}, power with the w-bus and the element",
            None,
            with_buses(ours, "rotate") / with_buses(ours, "hold"),
        ),
        Claim(
            f"Table IV: 160 GMACS over what AlexNet conv2 sustains at {PAPER_MHZ} MHz",
            1.0,
            Hardware().lanes * load["clocks"] / load["macs"],
        ),
    ]
