"""Fill the rows of a dense layer whose weights stream: each term starts where the last one ended.

Two terms then share a row of weights. Each sees the other's lanes as padding, and reads zeros.
"""

from dataclasses import replace

from digital_neuron.schedule.loop_nests import Unrolling
from digital_neuron.schedule.mapping import Block, Term
from dn_models.geometry import ELEMENT_LANES, Hardware, ceil_div
from dn_models.isa import Feed, Job


def packed_rows(
    groups: list[Block], unrolling: Unrolling, hardware: Hardware
) -> list[Block] | None:
    """A part's groups, if the rows that this saves are worth giving each group jobs of its own."""
    first = groups[0]
    if len(first.part.area) > 1 or unrolling.windows > 1 or unrolling.folded:
        return None
    packed, lanes, rows = [], 0, 0
    for group in groups:
        terms = []
        for term in group.terms:
            if length := _window_bytes(term):
                lead, rows, lanes = lanes % ELEMENT_LANES, rows + term.nest.passes, lanes + length
                taps = ceil_div(lead + length, ELEMENT_LANES)
                nest = replace(term.nest, lead=lead, length=length, taps=taps)
                terms.append(replace(term, operand=replace(term.operand, pad=0), nest=nest))
            else:
                terms.append(term)
        packed.append(replace(group, terms=tuple(terms)))
    saved = (rows - ceil_div(lanes, ELEMENT_LANES)) * hardware.weight_beats
    return packed if saved > (len(groups) - 1) * (first.jobs - 1) * Job.BEATS else None


def _window_bytes(term: Term) -> int:
    """From its first weight to its last, if a term is one string of bytes inside its image."""
    operand, nest, layout = term.operand, term.nest, term.layout
    window = operand.window
    top, left = -window.pads[0], -window.pads[1]
    inside = 0 <= top < layout.shape[0] and 0 <= left <= layout.shape[1] - window.extent(1)
    one_string = nest.feed == Feed.RUN and not nest.one_pixel and nest.lines == nest.depths == 1
    if not (inside and one_string and operand.groups == 1) or term.holds or operand.weights_from:
        return 0
    return (window.extent(1) - 1) * layout.pixel_pitch + operand.weights.shape[3]
