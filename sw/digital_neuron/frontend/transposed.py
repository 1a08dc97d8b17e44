"""A transposed convolution as ordinary ones.

With stride s, output s * q + p takes only every s-th tap of the kernel, from the inputs round q.
So each phase p is a convolution of stride one, and a DepthToSpace interleaves the phases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.frontend import placement
from digital_neuron.frontend.draft import Draft
from digital_neuron.ir import limits
from digital_neuron.ir.ops import Concat
from digital_neuron.ir.tensor import Array, Tensor
from dn_models.window import Window

_DENSE_CHANNELS = 32
"""Up to this many input channels, one dense layer is cheaper than a grouped one for each phase."""


@dataclass(frozen=True)
class _Phases:
    """One axis. `taps[p, j]` is the kernel's tap at place j of phase p's window, or -1."""

    taps: Array
    dilation: int
    pads: tuple[int, int]


def _phases(window: Window, axis: int, length: int, start: int, size: int) -> _Phases:
    stride = window.stride[axis]
    # Tap k takes input i to output i * stride + k * dilation - start.
    ahead, phase = np.divmod(np.arange(window.kernel[axis]) * window.dilation[axis] - start, stride)
    outputs = -(-size // stride)
    # A pad cannot be negative, so the window is stretched to where the pad would be zero.
    first, last = min(-int(ahead.max()), 0), max(-int(ahead.min()), length - outputs)
    dilation = math.gcd(last - first, *(-ahead - first).tolist()) or 1
    taps = np.full((stride, (last - first) // dilation + 1), -1)
    taps[phase, (-ahead - first) // dilation] = np.arange(len(phase))
    return _Phases(taps, dilation, (-first, last + outputs - length))


def _by_filter(kernels: Array, groups: int, dense: bool) -> Array:
    """From (channels, y, x, filters / groups) to (filters, y, x, channels that a filter reads)."""
    grouped = kernels.reshape(groups, -1, *kernels.shape[1:]).transpose(0, 4, 2, 3, 1)
    if dense:
        grouped = np.einsum("gfyxc,gh->gfyxhc", grouped, np.eye(groups, dtype=np.float32))
    return grouped.reshape(groups * kernels.shape[3], *kernels.shape[1:3], -1)


def convolve(
    draft: Draft,
    tensor: Tensor,
    kernels: Array,
    bias: Array,
    window: Window,
    groups: int,
    spans: Sequence[tuple[int, int]],
) -> Tensor:
    """`spans` gives the start and size of the part of each axis of the full result that is kept."""
    shape = draft.shape(tensor)
    down, across = (_phases(window, axis, shape[axis], *spans[axis]) for axis in (0, 1))
    limits.check_shape((1, 1, math.prod(window.stride) * len(bias)))
    dense = groups == 1 or (shape[2] <= _DENSE_CHANNELS and window.stride != (1, 1))
    depth = shape[2] if dense else shape[2] // groups
    draft.check_weights(down.taps.size * across.taps.size * len(bias) * depth)
    # Tap -1 reads the zeros that are added here.
    filters = np.pad(_by_filter(kernels, groups, dense), ((0, 0), (0, 1), (0, 1), (0, 0)))
    phases = [filters[:, rows][:, :, columns] for rows in down.taps for columns in across.taps]
    sliding = Window(
        (down.taps.shape[1], across.taps.shape[1]),
        dilation=(down.dilation, across.dilation),
        pads=(down.pads[0], across.pads[0], down.pads[1], across.pads[1]),
    )
    if dense:
        deep = draft.conv(tensor, np.concatenate(phases), np.tile(bias, len(phases)), sliding, 1)
    else:
        parts = [draft.conv(tensor, weights, bias, sliding, groups) for weights in phases]
        deep = draft.layer(Concat, parts) if len(parts) > 1 else parts[0]
    whole = draft.whole(draft.depth_to_space(deep, window.stride))
    return placement.place(draft, whole.moved(lambda array: array[: spans[0][1], : spans[1][1]]))
