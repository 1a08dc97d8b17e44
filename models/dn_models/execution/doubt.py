"""Why a byte has no defined value. A doubt is one integer, so that arrays can carry it.

0 is no doubt. What is computed from several bytes takes the largest of their doubts.
"""

from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Doubts = NDArray[np.int64]

BLANK = 1
"""A byte that was never written. The instruction that reads it makes it a full doubt."""
PENDING = np.iinfo(np.int64).max
"""A result that the running job reads back, and that the model has not worked out yet."""

_PC, _REASON, _PLACE = 39, 36, 32


class Place(IntEnum):
    """The memories. The first eight are in the order of `isa.Target` and then `isa.Region`."""

    FEATURES = 0
    WEIGHTS = 1
    PARAMS = 2
    TABLES = 3
    IMAGE = 4
    INPUT = 5
    OUTPUT = 6
    SCRATCH = 7
    OUTBOUND = 8
    SLOTS = 9

    def at(self, address: int) -> str:
        return f"{self.name.lower()} {address:#x}"


class Reason(Enum):
    UNWRITTEN = "reads {}, which was never written"
    RACE = "uses {} while another unit may be writing it: a wait is missing"
    TOO_SOON = "reads {} before an earlier result is sure to be there: a gap is missing"
    UNCLEARED = "reads {} while it may still be clearing after reset: wait for a job first"
    UNFILLED = "has a weight for a step from before its pass, at {}: fill is too small"
    RING = "keeps one element's sum in {}, though its rings cross the elements"
    NO_BYTE = "has a weight for a lane that gets no byte of the run at {}"
    UNKEPT = "uses the sum in {}, which was not kept, or was kept in fewer bits"


_REASONS = tuple(Reason)


class Cause(NamedTuple):
    """Where a doubt arose."""

    pc: int
    reason: Reason
    place: Place
    address: int

    def __str__(self) -> str:
        what = self.reason.value.format(self.place.at(self.address))
        return f"the instruction at PC {self.pc} {what}"


def doubt(pc: int, reason: Reason, place: Place, addresses: ArrayLike) -> Doubts:
    head = pc << _PC | _REASONS.index(reason) << _REASON | place << _PLACE
    return head | np.asarray(addresses, np.int64)


def cause_of(code: int) -> Cause:
    head, address = divmod(int(code), 1 << _PLACE)
    head, place = divmod(head, 1 << _REASON - _PLACE)
    pc, reason = divmod(head, 1 << _PC - _REASON)
    return Cause(pc, _REASONS[reason], Place(place), address)
