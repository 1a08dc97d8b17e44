"""What is settled before any weight is rounded: the steps, and what each tensor's bytes mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.artifact.compiled import Encoding
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.evaluate import input_tensor
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals
from digital_neuron.quantise import unseen
from digital_neuron.quantise.calibration import Calibration
from digital_neuron.quantise.exact_input import byte_steps, exact_encoding
from digital_neuron.quantise.fusing import fuse, without
from digital_neuron.quantise.idle_clips import idle_clips
from digital_neuron.quantise.importance import with_importance
from digital_neuron.quantise.input_curve import take_curve
from digital_neuron.quantise.stated_ranges import stated_ranges, with_stated_ranges
from digital_neuron.quantise.statistics import Doubles, Statistics, measure
from digital_neuron.quantise.steps import Plan
from digital_neuron.quantise.targets import (
    RequantTarget,
    choose_targets,
    interleaved,
    zero_point_families,
)

_FEWEST_SHADES = 16
"""Bytes of more values than this are no flags, though some may be constant, as a margin is."""


@dataclass(frozen=True, eq=False)
class Setting:
    """`real` is the plan's tensor 0 for every sample, and `encoding` is that tensor's.

    The input is `bounded` if it is made of bytes, so that no other sample can be larger.
    """

    plan: Plan
    samples: Calibration
    real: Reals
    encoding: Encoding
    curve: Doubles | None
    bounded: bool
    statistics: list[Statistics]
    targets: dict[int, RequantTarget]
    weight_bits: int
    synthetic: bool

    @property
    def input_encoding(self) -> Encoding:
        """The host's whole step, from the file's input to bytes."""
        gain, bias, inner = self.plan.input_gain, self.plan.input_bias, self.encoding
        return Encoding(inner.scale / gain, (inner.offset - bias) / gain, inner.zero, self.curve)


def prepare(
    graph: Graph,
    samples: Calibration,
    weight_bits: int,
    preprocessing: Preprocessing,
    synthetic: bool,
    tick: Callable[[Plan], None],
) -> Setting:
    """Fuse, measure and choose the encodings. `tick` is called for each step that is measured."""
    x, fitted = input_tensor(graph, samples.samples), slice(samples.fitted)
    lean, kept = without(graph, idle_clips(graph, samples.samples[fitted], synthetic))
    curve = None
    if not synthetic:
        lean, curve = take_curve(lean, x[fitted])
    if curve is not None:
        x = np.interp(x, *curve).astype(np.float32)
    plan = fuse(lean)
    real = (x * plan.input_gain + plan.input_bias).astype(np.float32)
    by_channel = plan.input_gain.ndim == 1
    whole_steps = list(byte_steps(graph, plan, preprocessing, real[fitted])) if by_channel else []
    seen = real[fitted]
    is_picture = bool(whole_steps) and len(np.unique(seen[:8])) > _FEWEST_SHADES
    if not is_picture and len(made_up := unseen.woken(plan, seen)):
        seen = np.concatenate([seen, made_up])
    found = [
        replace(each, samples=samples.fitted) for each in measure(plan, seen, lambda: tick(plan))
    ]
    if synthetic:
        ranges = stated_ranges(graph, x)
        found = with_stated_ranges(plan, found, [ranges[tensor] for tensor in kept])
    found = with_importance(plan, found)
    targets = choose_targets(plan, found, weight_bits)
    encoding = targets[0].encoding
    family = next((family for family in zero_point_families(plan) if 0 in family), [])
    if len(family) <= 1 and 0 not in interleaved(plan):
        encoding = exact_encoding(whole_steps, encoding, padded=bool(family))
    bounded = bool(whole_steps) and bool((encoding.scale >= whole_steps[0][1] * 0.999).all())
    return Setting(
        plan, samples, real, encoding, curve, bounded, found, targets, weight_bits, synthetic
    )
