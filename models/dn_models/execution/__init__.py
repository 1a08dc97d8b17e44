"""The instruction model: what a program does to every byte, as docs/design/program.md specifies it.

It knows nothing of networks, and shares only the instruction format and the geometry with the
scheduler. A byte whose value the specification leaves open carries a *doubt* that names the cause,
and passes it on to whatever is computed from it.

    fetch     decode a program, and refuse an illegal one
    order     which instructions may run side by side
    memory    bytes and their doubts
    nest      where and when a job reads and writes
    lanes     products
    results   requantising and pooling
    engine    a whole job
    chip      a whole program
    listing   a program as text
"""

from dn_models.execution.chip import Chip, Outcome, Write
from dn_models.execution.doubt import Place
from dn_models.execution.fetch import ProgramError
from dn_models.execution.listing import listing

__all__ = ["Chip", "Outcome", "Place", "ProgramError", "Write", "listing"]
