"""Make any rearrangement of a tensor's elements by copying runs of channels, and by transposing."""

import numpy as np

from digital_neuron.frontend.draft import Draft
from digital_neuron.ir import limits, ops
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array, Tensor

LONG_RUN = 8
"""A copy moves one run a clock, so a Transpose is quicker than runs that are shorter than this."""


def run_length(places: Array, channels: int) -> int:
    """The longest equal runs of an image's channels that lie together in a tensor.

    `places` says where each element is in the flattened tensor.
    """
    goes_on = (np.diff(places, axis=2) == 1) & (places[..., 1:] % channels > 0)
    breaks = np.flatnonzero(~goes_on.all(axis=(0, 1))) + 1
    return int(np.gcd.reduce([places.shape[2], *breaks]))


def rearranged(draft: Draft, tensor: Tensor, places: Array) -> Tensor:
    """The tensor whose elements are at these places of another, in the fewest runs."""
    height, width, channels = draft.shape(tensor)
    length, pixels = run_length(places, channels), height * width
    if length >= min(LONG_RUN, places.shape[2]) or places.size <= LONG_RUN**2 * length:
        return _gathered(draft, tensor, places)
    if pixels == 1 and (ordered := draft.reordered(tensor, places.ravel())):
        return _gathered(draft, ordered, np.arange(places.size).reshape(places.shape))
    before = places % channels * pixels + places // channels
    after = places.reshape(1, -1, places.shape[2]).swapaxes(1, 2)
    lengths = length, run_length(before, pixels), run_length(after, channels)
    may = True, limits.fits((1, channels, pixels)), limits.fits(after.shape)
    match int(np.argmax(np.multiply(lengths, may))):
        case 1:
            return _gathered(draft, draft.layer(ops.Transpose, [tensor]), before)
        case 2 if limits.fits((1, after.shape[2], after.shape[1])):
            turned = draft.layer(ops.Transpose, [_gathered(draft, tensor, after)])
            return _gathered(draft, turned, np.arange(places.size).reshape(places.shape))
    return _gathered(draft, tensor, places)


def _gathered(draft: Draft, tensor: Tensor, places: Array) -> Tensor:
    shape = draft.shape(tensor)
    if places.shape == shape and np.array_equal(places.ravel(), np.arange(places.size)):
        return tensor
    length = run_length(places, shape[2])
    if places.shape[2] // length > LONG_RUN**2 and places.size // length > limits.MAX_SCATTERED:
        raise Refusal(
            "its input has been shuffled element by element, and is over the limit of "
            f"{limits.MAX_SCATTERED:,} elements for that"
        )
    return draft.layer(ops.Gather, [tensor], places[:, :, ::length].astype(np.int32), length)
