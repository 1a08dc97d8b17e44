"""Write a piece as a JOB, once its data has places on chip."""

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.loop_nests import Offset
from digital_neuron.schedule.pieces import Piece
from digital_neuron.schedule.tiles import Destination, Source
from dn_models.geometry import SLOT_BITS, Hardware, ceil_div
from dn_models.isa import COORDINATE_LIMIT, Reduce

Fields = dict[str, int]
_OFFSET_BITS = 7


def looping(piece: Piece) -> Fields:
    """The loop counts, and how the lanes are fed and summed."""
    unrolling, term, nest = piece.mapping.unrolling, piece.term, piece.term.nest
    offsets = nest.offsets(unrolling, term.window_step)[1:]
    return {
        "feed": nest.feed,
        "reduce": Reduce.MAX if piece.block.part.takes_max else unrolling.reduce,
        "narrow": sum(piece.block.part.sum_bits <= bits for bits in SLOT_BITS[1:]),
        "offsets": sum(offset << _OFFSET_BITS * n for n, offset in enumerate(offsets)),
        "hold": term.holds,
        "fill": nest.rows - 1,
        "skip": term.operand.window.stride[0] - 1 if nest.sweeps else 0,
        "groups": len(piece.groups),
        "lines": len(piece.lines),
        "taps": len(piece.taps),
        "depths": len(piece.depths),
        "xs": piece.strips,
        "ys": piece.strip_steps,
    }


def reading(piece: Piece, source: Source) -> Fields:
    """Where each step reads, and what is padding."""
    term, tile = piece.term, source.tile
    if not tile.size:  # all padding, which is what limits of zero give
        return {}
    row_pitch, row_limit = len(tile.columns), len(tile.rows) * len(tile.columns)
    # Columns count from the job's first byte, so that they stay small in a very long row.
    origin = max(piece.columns.start, piece.image_columns.start)
    top, bottom = ((row - tile.rows.start) * row_pitch for row in (piece.rows[0], piece.rows[-1]))
    # A row wraps at twice the limit, and one in the padding must not come round into the image.
    if top < row_limit - 2 * COORDINATE_LIMIT or bottom >= 2 * COORDINATE_LIMIT:
        raise UserError("its window reaches too far into the padding for the hardware to count")
    first = Offset(tile.planes.start, tile.columns.start)
    return {
        "base": source.address + source.bytes(piece.start.plus(first, -1)) + origin,
        "group_step": source.bytes(term.step),
        "depth_step": source.bytes(term.nest.depth_step),
        "row": top,
        "column": piece.columns.start - origin,
        "row_limit": row_limit,
        "column_limit": min(max(piece.image_columns.stop - origin, 0), COORDINATE_LIMIT),
        "line_step": term.nest.line_step * row_pitch,
        "tap_step": term.nest.tap_step,
        "x_step": piece.strip_step,
        "y_step": piece.row_step * row_pitch,
    }


def multiplying(first: Fields, second: Fields, hardware: Hardware) -> Fields:
    """From how each factor of one row would be read alone: a step for each, at every position."""
    a, b = (fields["base"] + fields["row"] + fields["column"] for fields in (first, second))
    return {
        "base": b,
        "y_step": (a - b) % hardware.fmap_bytes,
        "ys": 2,
        "fill": 1,
        "depths": hardware.product_passes,
        "group_step": first["group_step"],
        "x_step": first["x_step"],
        "row_limit": COORDINATE_LIMIT,
        "column_limit": COORDINATE_LIMIT,
    }


def writing(piece: Piece, destination: Destination, line: int) -> Fields:
    """How sums become results, and where those go."""
    mapping, block, area = piece.mapping, piece.block, piece.block.part.area
    pixels = min(mapping.pixels, len(piece.windows.columns))
    mask = sum(2 ** len(block.filters) - 1 << mapping.unrolling.spacing * n for n in range(pixels))
    y, x = area.rows[piece.windows.rows.start], area.columns[piece.windows.columns.start]
    first, second = (destination.of(y, x, block.channel(piece.groups.start + n)) for n in (0, 1))
    fields = {
        "finish": 1,
        "outbound": destination.outbound,
        "mask": mask,
        "pairs": mapping.pairs,
        "pool_rows": mapping.operation.pool[0],
        "out_base": first,
        "out_group_step": second - first,
        "out_x_step": mapping.pixels * area.columns.step * destination.layout.pixel_pitch,
        "out_y_step": area.rows.step * destination.layout.row_pitch,
    }
    if requant := block.part.requant:
        return fields | {"low": requant.low, "high": requant.high, "use_table": bool(block.tables)}
    word = destination.layout.element_bytes
    return fields | {"wide": 1, "parts": ceil_div(mask.bit_length() * word, line)}
