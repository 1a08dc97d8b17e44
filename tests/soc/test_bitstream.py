"""What `make bitstream` makes of its tools' reports."""

from pathlib import Path

from dn_tools.bitstream import artix7, ecp5
from dn_tools.bitstream.gateware import Gateware

GATEWARE = Gateware(Path("gateware"), "arty", [], 60.7)


def report(accelerator=62.0, crossing=8.0):
    rates = {"accelerator": (accelerator, 63.7), "sys": (50, 45), "sdrio": (95, 90)}
    ends = ["posedge $glbnet$sys_clk", "posedge $glbnet$sdrio_clk"]
    return {
        "fmax": {
            f"$glbnet${name}_clk": {"achieved": achieved, "constraint": given}
            for name, (achieved, given) in rates.items()
        },
        "critical_paths": [
            {"from": ends[0], "to": ends[0], "path": [{"delay": 20.0}]},
            {"from": ends[0], "to": ends[1], "path": [{"delay": 1.0}, {"delay": crossing - 1}]},
        ],
    }


def test_each_clock_is_held_to_what_its_pll_gives():
    assert list(ecp5.missed_clocks(report(), GATEWARE)) == []
    missed = list(ecp5.missed_clocks(report(accelerator=60.5), GATEWARE))
    assert missed == ["the accelerator clock reaches 60.50 MHz, not 60.70"]


def test_a_path_to_the_sdrams_clock_has_only_its_period():
    (missed,) = ecp5.missed_clocks(report(crossing=11.5), GATEWARE)
    assert missed == "a path from the sys clock to the sdrio clock takes 11.5 ns, not 11.1"


def test_a_design_fits_the_arty_until_any_resource_runs_out():
    cells = {"LUT6": 63_000, "RAM32M": 100, "RAMB36E1": 134, "RAMB18E1": 2, "CARRY4": 9}
    outcome = artix7.fit(cells, GATEWARE)
    assert (outcome.figures["luts"], outcome.figures["block_rams"]) == (63_400, 135)
    assert not outcome.fault
    assert "63,401 of 63,400 luts" in artix7.fit(cells | {"INV": 1}, GATEWARE).fault
    assert "135.5 of 135 block rams" in artix7.fit(cells | {"RAMB18E1": 3}, GATEWARE).fault
