"""Prove an adder tree by algebra, where a SAT solver would have to try every way of carrying.

The harness has an output, `difference`, that should always be 0. Written as a weighted sum of its
bits it is a linear form. Every adder in the netlist is a linear equation between bits: a full
adder says `sum = a + b + c - 2 carry`. Going from the output to the inputs, each equation is used
to replace one bit. If nothing is left, modulo 2^width, `difference` is 0 for every input.

Only true equations are ever substituted, and any other cell's output stays as an unknown. So a
correct circuit of an unforeseen shape may go unproved, but a wrong one cannot be proved.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from graphlib import TopologicalSorter
from typing import Any

from digital_neuron.messages.errors import CheckError

# Yosys numbers the nets, and writes constants as "0", "1" and "x".
Bit = int | str
Form = list[tuple[Bit, int]]
Equation = tuple[Bit, Form]
"""The bit equals the weighted sum."""

ADDERS = ("dn_csa", "dn_cla", "dn_chain_adder")
WIDEST_ADDER = 40
WIDEST_CHAINED = 17
CHAIN_COUNTS = (2, 3)
_SIGNS = {"$add": {"A": 1, "B": 1}, "$sub": {"A": 1, "B": -1}, "$neg": {"A": -1}}


def unproved_bits(module: dict[str, Any]) -> int:
    """How many bits fail to cancel from `difference` in a module of Yosys's JSON. 0 is a proof."""
    difference = module["ports"]["difference"]["bits"]
    modulus = 1 << len(difference)
    forms = dict(each for name, cell in module["cells"].items() for each in _equations(name, cell))
    weights: defaultdict[Bit, int] = defaultdict(int)
    for bit, weight in _word(difference):
        weights[bit] += weight
    needs = {bit: [source for source, _ in form] for bit, form in forms.items()}
    for bit in reversed(list(TopologicalSorter(needs).static_order())):
        if bit in forms:
            scale = weights.pop(bit, 0) % modulus
            for source, weight in forms[bit]:
                weights[source] += scale * weight
    weights.pop("0", None)
    return sum(weight % modulus != 0 for weight in weights.values())


def _equations(name: str, cell: dict[str, Any]) -> Iterator[Equation]:
    # Yosys names a module with parameters $paramod\dn_csa\WIDTH=..., or $paramod$hash\dn_csa.
    parts = cell["type"].split("\\")
    kind = parts[1] if parts[0].startswith("$paramod") else parts[0]
    pins = cell["connections"]
    if any("x" in bits or "z" in bits for bits in pins.values()):
        return
    if kind in ("dn_csa", "dn_cla") and not 2 <= len(pins["sum_o"]) <= WIDEST_ADDER:
        raise CheckError(f"{name}: {kind} is proved only at widths of 2 to {WIDEST_ADDER}")
    if kind == "dn_csa":
        ports = ("a_i", "b_i", "c_i", "sum_o", "carry_o")
        for a, b, c, total, carry in zip(*(pins[port] for port in ports), strict=True):
            yield total, [(a, 1), (b, 1), (c, 1), (carry, -2)]
    elif kind == "dn_cla":
        yield _wrapping(name, pins["sum_o"], _word(pins["a_i"]) + _word(pins["b_i"]))
    elif kind == "dn_chain_adder":
        yield from _chained(name, pins)
    elif kind == "$_NOT_":
        yield pins["Y"][0], [("1", 1), (pins["A"][0], -1)]
    elif kind in _SIGNS:
        value = [
            term
            for port, sign in _SIGNS[kind].items()
            for term in _word(pins[port], sign, bool(int(cell["parameters"][f"{port}_SIGNED"], 2)))
        ]
        yield _wrapping(name, pins["Y"], value)


def _chained(name: str, pins: dict[str, list[Bit]]) -> Iterator[Equation]:
    """One for each of the exact signed additions that share a chain."""
    count = len(pins["carry_i"])
    if count not in CHAIN_COUNTS or len(pins["sum_o"]) > count * WIDEST_CHAINED:
        raise CheckError(f"{name}: dn_chain_adder is not proved at this size")
    for index, carry in enumerate(pins["carry_i"]):
        a, b, result = (
            _word(bits[index * len(bits) // count :][: len(bits) // count], signed=True)
            for bits in (pins["a_i"], pins["b_i"], pins["sum_o"])
        )
        upper = [(bit, -weight) for bit, weight in result[1:]]
        yield result[0][0], [*a, *b, (carry, 1), *upper]


def _wrapping(name: str, result: Sequence[Bit], value: Form) -> Equation:
    """`result` is `value` less an unknown multiple of 2^width. Solved for its lowest bit."""
    overflow = (f"overflow of {name}", -(1 << len(result)))
    return result[0], [*value, *_word(result, -1)[1:], overflow]


def _word(bits: Sequence[Bit], scale: int = 1, signed: bool = False) -> Form:
    top = len(bits) - 1
    return [(bit, (-scale if signed and i == top else scale) << i) for i, bit in enumerate(bits)]
