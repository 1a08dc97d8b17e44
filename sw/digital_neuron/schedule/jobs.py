"""Write a piece as a JOB, once its data has places on chip."""

from dataclasses import dataclass

from digital_neuron.errors import UserError
from digital_neuron.schedule.isa import COORDINATE_LIMIT, Job, Reduce
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.pieces import Box, Piece
from digital_neuron.schedule.tiling import Tile
from digital_neuron.schedule.walks import Place


@dataclass(frozen=True)
class Source:
    """A box of an input, lying at `address` in the feature map."""

    address: int
    box: Box

    def bytes(self, move: Place) -> int:
        return move.planes * self.box.plane_bytes + move.bytes


@dataclass(frozen=True)
class Destination:
    """A tile of an output, lying at `address` in the feature map or the outbound buffer."""

    address: int
    tile: Tile
    layout: Layout
    outbound: bool

    def of(self, y: int, x: int, channel: int) -> int:
        """The address of one element."""
        layout, area = self.layout, self.tile.area
        plane, within = divmod(channel - self.tile.channels.start, layout.plane_channels)
        return (
            self.address
            + plane * layout.plane_pitch
            + (y - area.rows.start) * layout.row_pitch
            + (x - area.columns.start) * layout.pixel_pitch
            + within * layout.element_bytes
        )


def job_for(
    piece: Piece,
    source: Source,
    destination: Destination,
    w_row: int,
    param_row: int,
    resume: bool,
    finish: bool,
) -> Job:
    """The job that does `piece`. Its waits and its gap are still to be set."""
    mapped, term, walk = piece.mapped, piece.term, piece.term.walk
    offsets = walk.offsets(mapped.sharing, term.window_step)
    return Job(
        feed=walk.feed,
        reduce=Reduce.MAX if piece.block.part.takes_max else mapped.sharing.reduce,
        shift=term.operand.shift,
        pad=term.operand.pad,
        offsets=offsets[1] | offsets[2] << 7 | offsets[3] << 14,
        resume=resume,
        hold=term.holds,
        fill=walk.rows - 1,
        skip=term.operand.window.stride[0] - 1 if walk.sweeps else 0,
        w_row=w_row,
        param_row=param_row,
        groups=len(piece.groups),
        lines=len(piece.lines),
        taps=len(piece.taps),
        depths=len(piece.depths),
        xs=piece.strips,
        ys=piece.strip_steps,
        **_reading(piece, source),
        **(_writing(piece, destination) if finish else {}),
    )


def _reading(piece: Piece, source: Source) -> dict[str, int]:
    term, box = piece.term, source.box
    if not box.size:  # all padding, which is what limits of zero give
        return {}
    row_pitch, pixel_pitch = len(box.columns), term.layout.pixel_pitch
    # Columns count from the job's first pixel, so that they stay small in a very long row.
    origin = max(piece.columns.start, 0) // pixel_pitch * pixel_pitch
    rows = [(row - box.rows.start) * row_pitch for row in (piece.rows[0], piece.rows[-1])]
    columns = [column - origin for column in (piece.columns[0], piece.columns[-1])]
    if max(map(abs, rows + columns)) >= COORDINATE_LIMIT:
        raise UserError("its window reaches too far into the padding for the hardware to count")
    first = Place(box.planes.start, box.columns.start)
    return {
        "base": source.address + source.bytes(piece.start.plus(first, -1)) + origin,
        "group_step": source.bytes(term.step),
        "depth_step": source.bytes(term.walk.depth_step),
        "row": rows[0],
        "column": columns[0],
        "row_limit": len(box.rows) * row_pitch,
        "column_limit": min(max(term.layout.row_bytes - origin, 0), COORDINATE_LIMIT),
        "line_step": term.walk.line_step * row_pitch,
        "tap_step": term.walk.tap_step,
        "x_step": piece.strip_step,
        "y_step": piece.row_step * row_pitch,
    }


def _writing(piece: Piece, destination: Destination) -> dict[str, int]:
    mapped, block, area = piece.mapped, piece.block, piece.area
    pixels = min(mapped.pixels, len(area.columns))
    mask = sum(2 ** len(block.filters) - 1 << mapped.sharing.spacing * n for n in range(pixels))
    first, second = (
        destination.of(area.rows.start, area.columns.start, block.channel(piece.groups.start + n))
        for n in (0, 1)
    )
    fields = {
        "finish": 1,
        "outbound": destination.outbound,
        "mask": mask,
        "pairs": mapped.pairs,
        "pool_rows": mapped.stage.pool[0],
        "out_base": first,
        "out_group_step": second - first,
        "out_x_step": mapped.pixels * destination.layout.pixel_pitch,
        "out_y_step": destination.layout.row_pitch,
    }
    if requant := block.part.requant:
        use_table = requant.table is not None
        return fields | {"low": requant.low, "high": requant.high, "use_table": use_table}
    return fields | {"wide": 1, "parts": (mask.bit_length() + 7) // 8}
