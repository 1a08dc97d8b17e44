"""Pass: pack the constant part of a program, which is its weights, parameters and tables."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from digital_neuron.schedule.codegen.rows import (
    param_rows,
    rows_key,
    table_rows,
    used_span,
    weight_rows,
)
from digital_neuron.schedule.mapping import Block, Mapping, Term
from dn_models.geometry import BEAT, Hardware
from dn_models.packing import SIX_BIT_WEIGHTS, pack_six_bits, pack_weights

_Owner = TypeVar("_Owner", Block, Term)


@dataclass(eq=False)
class Section(Generic[_Owner]):
    """Rows of one kind. Whatever two jobs have alike is stored once."""

    row_beats: int
    """Of a row that is not of 6-bit weights."""
    offset: int = 0
    """Of row 0, in beats from the start of the program's data."""
    data: bytearray = field(default_factory=bytearray)
    starts: list[int] = field(default_factory=lambda: [0])
    """Of each row in beats from row 0's, and then the end."""
    rows_of: dict[_Owner, range] = field(default_factory=dict)
    distinct: dict[tuple[bytes, int], range] = field(default_factory=dict)
    computed: bool = False
    """Whether the run makes further rows."""

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    def beats(self, row: int) -> int:
        return self.starts[row + 1] - self.starts[row]

    def add(self, owner: _Owner, packed: bytes, row_beats: int = 0) -> None:
        if (packed, row_beats) not in self.distinct:
            self.distinct[packed, row_beats] = self.append(packed, row_beats)
        self.rows_of[owner] = self.distinct[packed, row_beats]

    def append(self, packed: bytes, row_beats: int = 0) -> range:
        first, step = self.rows, row_beats or self.row_beats
        self.data += packed
        self.starts += range(self.starts[-1] + step, len(self.data) // BEAT + 1, step)
        return range(first, self.rows)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """What follows a program's instructions: any constant tensors, and three sections."""

    constants: bytes
    weights: Section[Term]
    params: Section[Block]
    tables: Section[Block]
    spans: dict[Term, int]
    """The bytes of a run that a term's weights meet, where that is known from its own rows."""

    @property
    def data(self) -> bytes:
        return b"".join((self.constants, self.weights.data, self.params.data, self.tables.data))

    @property
    def beats(self) -> int:
        return self.tables.offset + len(self.tables.data) // BEAT

    def __str__(self) -> str:
        return "\n".join(
            f"{name}: {section.rows:,} rows, {len(section.data):,} bytes"
            for name, section in vars(self).items()
            if isinstance(section, Section)
        )


def pack_coefficients(
    mappings: Sequence[Mapping], hardware: Hardware, constants: bytes = b""
) -> Coefficients:
    """Rows are in the order of their first use, but those that several operations share come last.

    The last are the ones to stay on chip, if not all can. Before those come the slowest to load.
    """
    weights, params = Section[Term](hardware.weight_beats), Section[Block](hardware.param_beats)
    tables = Section[Block](hardware.table_beats)
    spans: dict[Term, int] = {}
    known: dict[Hashable, Term] = {}
    uses = Counter(mapping.operation.kernels for mapping in mappings)

    def is_shared(mapping: Mapping) -> bool:
        """A copy's or a gate's are much the same everywhere, and too few to matter."""
        operands = (term.operand for block in mapping.blocks for term in block.terms)
        few = all(it.uniform or it.view or it.weights_from for it in operands)
        return uses[mapping.operation.kernels] > 1 and not few

    def waits_longest(mapping: Mapping) -> bool:
        """Whether it has wide weights, and too few pixels to hide their load."""
        weights = (it.weights for part in mapping.operation.parts for it in part.operands)
        height, width, _ = mapping.operation.shape
        return height * width <= hardware.weight_beats and not all(map(_fit_six_bits, weights))

    for mapping in sorted(mappings, key=lambda it: (is_shared(it), waits_longest(it))):
        unrolling, overlapping = mapping.unrolling, []
        for block in mapping.blocks:
            params.add(block, param_rows(block, unrolling, hardware))
            params.computed |= block.part.bias_from is not None
            if block.tables:
                halves = (table_rows(block, unrolling, half) for half in range(block.part.halves))
                tables.add(block, b"".join(halves))
            for term in (term for term in block.terms if not term.times):
                if term.operand.weights_from is not None:
                    weights.computed = True
                elif term.nest.length:
                    overlapping.append((term, weight_rows(block, term, unrolling)))
                elif (twin := known.setdefault(rows_key(block, term, unrolling), term)) is term:
                    rows = weight_rows(block, term, unrolling)
                    weights.add(term, *_packed(rows, hardware))
                    spans[term] = used_span(term, unrolling, rows)
                else:
                    weights.rows_of[term], spans[term] = weights.rows_of[twin], spans[twin]
        if overlapping:
            _add_overlapping(weights, overlapping, hardware)
    weights.offset = len(constants) // BEAT
    params.offset = weights.offset + len(weights.data) // BEAT
    tables.offset = params.offset + len(params.data) // BEAT
    return Coefficients(constants, weights, params, tables, spans)


def _add_overlapping(
    weights: Section[Term], terms: list[tuple[Term, np.ndarray]], hardware: Hardware
) -> None:
    """A term with a lead has its first weights in the last row of the term before."""
    merged: list[np.ndarray] = []
    for term, rows in terms:
        if term.nest.lead:
            rows[0] += merged.pop()
        first = weights.rows + len(merged)
        weights.rows_of[term] = range(first, first + len(rows))
        merged += list(rows)
    weights.append(*_packed(np.array(merged), hardware))


def _fit_six_bits(weights: np.ndarray) -> bool:
    return int(weights.min()) in SIX_BIT_WEIGHTS and int(weights.max()) in SIX_BIT_WEIGHTS


def _packed(rows: np.ndarray, hardware: Hardware) -> tuple[bytes, int]:
    """In six bits each if they fit, and the beats of a row."""
    six_bits = hardware.weight_bits == 8 and _fit_six_bits(rows)
    pack = pack_six_bits if six_bits else pack_weights
    return pack(rows, hardware), hardware.row_beats(six_bits)
