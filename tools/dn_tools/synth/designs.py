"""The designs that are compared."""

from dataclasses import dataclass

from dn_models import element, mbs, psi
from dn_tb.element.design import ElementDesign
from dn_tb.run.bench import sources_of
from dn_tools.synth.flow import Circuit

FORMATS = (5, 8)


@dataclass(frozen=True)
class Element:
    """A dot product of 25 lanes. `weights` is what it makes of a weight: psi, exact or binary."""

    title: str
    module: str
    decoder: str | None
    weights: str

    def has_format(self, bits: int) -> bool:
        """The 1-bit element has no formats. It is listed once, with the narrower."""
        return self.weights != "binary" or bits == min(FORMATS)

    def code_bits(self, bits: int) -> int:
        if self.decoder is None:
            return 1 if self.weights == "binary" else bits
        return 4 * psi.term_count(bits) if self.weights == "psi" else 3 * ((bits + 1) // 2)

    def circuit(self, bits: int) -> Circuit:
        return Circuit(self.module, {} if self.weights == "binary" else {"WEIGHT_BITS": bits})

    def with_decoders(self, bits: int) -> Circuit:
        """With a decoder in each lane."""
        parameters = {"WEIGHT_BITS": bits, "CODE_BITS": self.code_bits(bits)}
        macros = {"DN_ELEMENT": self.module, "DN_DECODER": str(self.decoder)}
        return Circuit("dn_decoding_element", parameters, macros)

    def on_bench(self, bits: int) -> ElementDesign:
        binary = self.weights == "binary"
        return ElementDesign(
            module=self.module,
            decoder=self.decoder,
            code_bits=self.code_bits(bits),
            sum_bits=element.sum_bits(1 if binary else bits),
            sources=sources_of(*filter(None, (self.module, self.decoder))),
            weights=self.weights,
            parameterised=not binary,
        )


@dataclass(frozen=True)
class Adder:
    """An MOA by itself."""

    title: str
    module: str
    merges: bool = True

    def inputs(self, bits: int) -> int:
        return element.LANES * psi.term_count(bits)

    def circuit(self, bits: int) -> Circuit:
        parameters = {
            "TERMS": psi.term_count(bits),
            "TERM_BITS": mbs.term_bits(bits),
            "SUM_BITS": element.sum_bits(bits),
        }
        return Circuit(self.module, parameters, merges=self.merges)


_BOOTH = "dn_booth_encoder"

ELEMENTS = {
    "psi": Element("PSI (ours)", "dn_element", "dn_weight_decoder", "psi"),
    "booth_tree": Element("Booth, binary tree", "dn_booth_tree_element", _BOOTH, "exact"),
    "multiplier": Element("Plain `*`", "dn_multiplier_element", None, "exact"),
    "booth": Element("Booth, shared tree", "dn_booth_element", _BOOTH, "exact"),
    "trimmed": Element("Trimmed Booth", "dn_trimmed_element", "dn_trimmed_encoder", "exact"),
    "one_bit": Element("1-bit weights", "dn_one_bit_element", None, "binary"),
}
DECODING = ("psi", "booth_tree", "booth")
"""These are also measured with a decoder in each lane."""
EXACT = tuple(name for name, design in ELEMENTS.items() if design.weights == "exact")

ADDERS = {
    "moa": Adder("MOA (ours)", "dn_moa"),
    "paper": Adder("MOA as the paper draws it", "dn_paper_moa"),
    "moa_as_drawn": Adder("MOA (ours), as drawn", "dn_moa", merges=False),
    "extended": Adder("Sign extension", "dn_extended_moa"),
    "extended_as_drawn": Adder("Sign extension, as drawn", "dn_extended_moa", merges=False),
    "binary": Adder("Binary tree", "dn_binary_moa"),
}
