"""Count what a program makes the hardware do. Only what costs energy is counted."""

from collections import Counter
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from digital_neuron.schedule.energy.counts import job_counts
from dn_models import psi
from dn_models.geometry import (
    BEAT,
    ELEMENT_LANES,
    NT_ELEMENTS,
    NT_LANES,
    SLOT_BITS,
    TABLE_ENTRIES,
    TABLES,
    WORD,
    Hardware,
    round_up,
)
from dn_models.isa import Feed, Instruction, Job, Load, Store, Target

_BEAT_BITS = 8 * BEAT
_SUM_BITS, _SCALE_BITS, _TABLE_WORD_BITS = 32, 7, 32
_RING = 5
_MACRO_BYTES = 4
"""A write wakes each macro that holds one of its bytes."""


class Ram(StrEnum):
    FEATURE_MAP = auto()
    OUTBOUND = auto()
    PROGRAM = auto()
    SLOTS = auto()
    WEIGHTS = auto()
    BIASES = auto()
    SCALES = auto()
    TABLES = auto()

    def words(self, hardware: Hardware) -> int:
        """The depth of one bank, on which the cost of an access depends."""
        return {
            Ram.FEATURE_MAP: hardware.fmap_bytes // (8 * hardware.line),
            Ram.OUTBOUND: hardware.out_bytes // (2 * hardware.line),
            Ram.PROGRAM: hardware.program_beats,
            Ram.SLOTS: hardware.slots,
            Ram.WEIGHTS: hardware.w_rows,
            Ram.BIASES: hardware.param_rows,
            Ram.SCALES: hardware.param_rows,
            Ram.TABLES: TABLES * TABLE_ENTRIES * 8 // _TABLE_WORD_BITS,
        }[self]


class Way(Enum):
    READ = auto()
    WRITE = auto()


class Access(NamedTuple):
    """Counted in bits."""

    way: Way
    ram: Ram


class Event(StrEnum):
    """Each is counted in a unit that makes one price serve every size of the hardware."""

    CLOCK = auto()
    NT_CLOCK = auto()
    """A clock, for each NT."""
    STEP = auto()
    """A window is cut from the run, for each NT."""
    RUN_WORD = auto()
    """A word of the run is put in order and padded."""
    X_BYTE = auto()
    """A register of the X-bus takes a byte."""
    ROW = auto()
    """A row of weights is put on the w-bus, for each term that it has room for."""
    ROTATION = auto()
    """The w-bus rotates, likewise."""
    TERM = auto()
    """A term of a weight meets a new byte."""
    BUSY_TERM = auto()
    """The same, if the term is not 0."""
    NEW_TERM = auto()
    """Such a term arrives in a lane."""
    SUM = auto()
    """An accumulator adds."""
    RESULT = auto()
    """A sum is scaled, clipped and pooled."""
    BEAT = auto()
    """A beat crosses the bus."""
    WEIGHT_BEAT = auto()
    """A beat of weights is decoded and offered to the w bank, for each term of a row."""


Activity = Counter[Access | Event]


def clock_activity(clocks: int, hardware: Hardware) -> Activity:
    """What goes on whether or not there is work."""
    return Counter({Event.CLOCK: clocks, Event.NT_CLOCK: clocks * hardware.nts})


def job_activity(job: Job, hardware: Hardware, terms: int) -> Activity:
    """`terms` is how many are not 0 in one of its rows of weights, on average."""
    counts, room = job_counts(job, hardware), _row_terms(hardware)
    rows, accumulators = counts.weight_rows, hardware.accumulators
    planes, product = 1 + job.planes, job.feed == Feed.PRODUCT
    if product:  # Each bit of a byte is a term, and half of them are taken to be set.
        terms = accumulators * 4 // hardware.product_passes
    sums, results = (
        NT_ELEMENTS * counts.summing_nts,
        NT_ELEMENTS * counts.result_nts * counts.results * planes,
    )
    slot_bits = sums * SLOT_BITS[job.narrow]
    written_bytes = round_up(job.mask.bit_count() * (4 if job.wide else 1), _MACRO_BYTES)
    destination = Ram.OUTBOUND if job.outbound else Ram.FEATURE_MAP
    passes, sweeps = job.groups * job.passes, job.feed not in (Feed.RUN, Feed.PRODUCT)
    rotations = (job.steps - passes) * sweeps * (not hardware.hold_weights)
    if not hardware.hold_weights:
        moving, x_bytes = job.steps, job.steps * (NT_LANES // _RING if sweeps else NT_LANES)
    elif job.feed <= Feed.CHANNEL:  # One register serves all the elements of an NT.
        moving, x_bytes = counts.computing, (counts.computing + sweeps * job.steps) * ELEMENT_LANES
    else:
        moving, x_bytes = job.steps, job.steps * NT_LANES
    return Counter(
        {
            Access(Way.READ, Ram.FEATURE_MAP): counts.read_words * WORD * 8,
            Access(Way.READ, Ram.WEIGHTS): rows * 4 * room,
            Access(Way.READ, Ram.BIASES): counts.bias_rows * accumulators * _SUM_BITS,
            Access(Way.READ, Ram.SLOTS): counts.slot_reads * slot_bits,
            Access(Way.WRITE, Ram.SLOTS): counts.slot_writes * slot_bits,
            Access(Way.READ, Ram.SCALES): counts.scale_rows * accumulators * _SCALE_BITS,
            Access(Way.READ, Ram.TABLES): job.use_table * results * _TABLE_WORD_BITS,
            Access(Way.WRITE, destination): counts.writes * planes * written_bytes * 8,
            Event.STEP: job.steps * hardware.nts,
            Event.RUN_WORD: counts.used_words,
            Event.X_BYTE: x_bytes * hardware.nts,
            Event.ROW: rows * room,
            Event.ROTATION: rotations * room,
            Event.TERM: moving * room,
            Event.BUSY_TERM: moving * terms,
            Event.NEW_TERM: (rows + rotations + product * counts.computing) * terms,
            Event.SUM: counts.computing * sums,
            Event.RESULT: results,
        }
    )


def transfer_activity(transfer: Load | Store, hardware: Hardware) -> Activity:
    """All but the writes of tables, since the data says which accumulators take those."""
    beats = transfer.rows * transfer.beats
    activity: Activity = Counter({Event.BEAT: beats})
    if isinstance(transfer, Store):
        activity[Access(Way.READ, Ram.OUTBOUND)] = beats * _BEAT_BITS
    elif transfer.target == Target.FEATURES:
        activity[Access(Way.WRITE, Ram.FEATURE_MAP)] = beats * _BEAT_BITS
    elif transfer.target == Target.WEIGHTS:
        room, row_beats = _row_terms(hardware), hardware.row_beats(transfer.six_bits)
        activity[Access(Way.WRITE, Ram.WEIGHTS)] = beats * 4 * room // row_beats
        activity[Event.WEIGHT_BEAT] = beats * room * hardware.weight_beats // row_beats
    elif transfer.target == Target.PARAMS:
        sums = beats * hardware.accumulators // hardware.param_beats
        activity[Access(Way.WRITE, Ram.BIASES)] = sums * _SUM_BITS
        activity[Access(Way.WRITE, Ram.SCALES)] = sums * _SCALE_BITS
    return activity


def instruction_activity(instruction: Instruction, fetched: bool) -> Activity:
    """Of reading it from the program RAM, and with `fetched` of putting it there."""
    bits = instruction.BEATS * _BEAT_BITS
    return Counter(
        {
            Access(Way.READ, Ram.PROGRAM): bits,
            Access(Way.WRITE, Ram.PROGRAM): fetched * bits,
            Event.BEAT: fetched * instruction.BEATS,
        }
    )


def _row_terms(hardware: Hardware) -> int:
    return hardware.lanes * psi.term_count(hardware.weight_bits)
