"""Read a part of a tensor as a Slice, which moves no data."""

import math
from dataclasses import replace

import numpy as np

from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.view import PADDING, View


def narrowed(draft: Draft, view: View, always: bool = False) -> View:
    """The same values, from a Slice that holds little else.

    A crop or a choice of channels of a picture is left alone unless `always`, since the layer that
    reads it can often do so in place.
    """
    size = draft.arrangements[view.tensor].size
    real = view.index != PADDING if view.is_padded else ...
    if (count := view.index[real].size) >= size:
        return view
    whole, places = draft.shape(view.tensor), draft.coordinates(view)
    y, x, c = (int(place[real].min()) for place in places)
    height, width, channels = (int(np.ptp(place[real])) + 1 for place in places)
    shape = height, width, channels
    is_tight = math.prod(shape) <= max(count, size // 2)
    is_band = channels == whole[2] and (height == whole[0] or width == whole[1])
    if not (is_tight and (always or is_band or min(height, width) == 1)):
        return view
    index = ((places[0] - y) * width + places[1] - x) * channels + places[2] - c
    index = np.where(view.index == PADDING, PADDING, index).astype(np.int32)
    return replace(view, tensor=draft.slice(view.tensor, (y, x, c), shape), index=index)
