"""What the element bench is built from: our neural element, or another design with its ports."""

from dataclasses import dataclass
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from dn_tb.element import tests
from dn_tb.run import summary
from dn_tb.run.bench import Bench, sources_of
from dn_tb.run.job import Setup
from dn_tb.run.launch import launch

_TOP = "dn_element_bench"


@dataclass(frozen=True)
class ElementDesign:
    """A module with ports `x_i`, `code_i` and `sum_o`, such as a baseline or a netlist.

    `decoder` turns each weight into a code; with None, a code is the weight's low bits. `weights`
    is a key of `env.MODELS`. A netlist is not `parameterised` by WEIGHT_BITS.
    """

    module: str
    decoder: str | None
    code_bits: int
    sum_bits: int
    sources: tuple[Path, ...]
    weights: str = "psi"
    parameterised: bool = True


def element_bench(weight_bits: int) -> Bench:
    sources = sources_of("dn_element", "dn_weight_decoder")
    return Bench(_TOP, sources, {"WEIGHT_BITS": weight_bits}, options={"weights": "psi"})


def check_element(
    design: ElementDesign, weight_bits: int, folder: Path, simulator: str = "verilator"
) -> None:
    """Run the element's tests on `design`, with logs in `folder`. Raise CheckError if one fails."""
    defines = {
        "DN_DUT": design.module,
        "DN_DUT_CODE_BITS": str(design.code_bits),
        "DN_DUT_SUM_BITS": str(design.sum_bits),
        **({"DN_DUT_DECODER": design.decoder} if design.decoder else {}),
        **({} if design.parameterised else {"DN_DUT_FIXED": "1"}),
    }
    parameters, options = {"WEIGHT_BITS": weight_bits}, {"weights": design.weights}
    bench = Bench(_TOP, design.sources, parameters, defines, options)
    # A few thousand clocks take less time than an optimising compiler would.
    setup = Setup(weight_bits, simulator, optimisation="-O0", stop_at_failure=True)
    cases = (tests.ElementRandom, tests.ElementCorners, tests.MbsExhaustive)
    last = launch(bench, [(test, 1) for test in cases], setup, folder)[-1]
    if not last.passed:
        raise CheckError("\n".join([f"{design.module}:", *summary.describe(last)[:2]]))
