"""The largest model that is imported. Each limit is checked before the memory is taken."""

import math
from collections.abc import Sequence

from dn_models import validate
from dn_models.window import Shape

OLDEST_OPSET = 7
MAX_FILE_BYTES = 2**31 - 1
"""A model with its external data. Protocol buffers go no further."""
MAX_NODES = 100_000
MAX_SIDE = 4096
"""Height and width of a tensor, and of a window with its dilation; a stride; a pad."""
MAX_CHANNELS = 65_536
MAX_TENSOR_ELEMENTS = 2**24
"""One sample of one tensor."""
MAX_PADDED_ELEMENTS = validate.MAX_TENSOR_ELEMENTS
"""The same, with the padding that a window adds."""
MAX_WEIGHTS = 2**28
"""All layers together, and any one constant."""
MAX_TAPS = 2**36
"""Multiply-accumulates, and elements read by pools, for one sample."""
MAX_LAYERS = validate.MAX_LAYERS
MAX_STEPS = 1024
"""Of a recurrent layer or a loop, within one sample."""
MAX_TOKENS = MAX_SIDE
"""Rows, columns or terms of a product of two computed matrices."""
MAX_SCATTERED = 4096
"""Elements of a tensor that is copied one by one, in no regular order."""
MAX_BATCH = 4096
"""A fixed batch size."""
MAX_TAIL_NODES = 10_000
MAX_TAIL_ELEMENTS = 2**28
"""All the tensors and constants of a tail together."""
MAX_TAIL_OPERATIONS = 2**32


class Refusal(Exception):
    """Why one node cannot run on the accelerator."""


class Fault(Refusal):
    """Why one node cannot run on the host either."""


class Misfit(Refusal):
    """The shapes or the settings that a node is given contradict each other."""


def check_elements(shape: Sequence[int], limit: int = MAX_TENSOR_ELEMENTS) -> None:
    """Refuse a computed tensor that is empty or too large."""
    if min(shape, default=1) < 1:
        raise Refusal(f"a tensor of shape {list(shape)} is empty")
    if math.prod(shape) > limit:
        raise Refusal(f"a tensor of shape {list(shape)} is over the limit of {limit:,} elements")


def check_steps(count: int) -> None:
    """Refuse a recurrent layer or a loop that is too long to unroll."""
    if count > MAX_STEPS:
        raise Refusal(
            f"it is over the limit of {MAX_STEPS:,} steps for one sample: "
            "give it fewer at a time, and carry its state from sample to sample"
        )


def fits(shape: Sequence[int]) -> bool:
    """Whether a height, width and channel count are each within their limit."""
    return max(shape[:2]) <= MAX_SIDE and shape[2] <= MAX_CHANNELS


def check_shape(shape: Shape) -> None:
    """Refuse a tensor that the accelerator cannot address."""
    check_elements(shape)
    if not fits(shape):
        raise Refusal(
            f"a tensor {shape[0]} high and {shape[1]} wide with {shape[2]} channels is over "
            f"the limit of {MAX_SIDE:,} a side and {MAX_CHANNELS:,} channels"
        )
