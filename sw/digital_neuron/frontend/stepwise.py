"""Run a converted model in steps, each on the original's own values.

Two sound implementations of a quantised network drift apart, since one rounding that falls the
other way changes all that follows. A tolerance at the outputs that allowed for this would pass real
faults. So each converted operator is given the inputs that the file's interpreter had, and must
give that interpreter's result to within its own rounding.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import onnx
from onnx import helper

from digital_neuron.frontend.ends import drop_unread_inputs, ending_at
from digital_neuron.ir.onnx.session import by_name, session, type_of
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import CheckError

FLOAT_TOLERANCE = 1e-4
"""The RMS difference that always passes, as a share of the values' RMS."""
ONE_STEP = 1.001
"""How far two roundings of the same value can be apart, with a little for the floats' own."""


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64)))) if values.size else 0.0


class Steps:
    """Each value that `like` names is an output, and is fed afresh to the nodes that read it."""

    def __init__(
        self,
        path: Path,
        model: onnx.ModelProto,
        like: Mapping[str, Array],
        also: Sequence[str] = (),
    ) -> None:
        self._path, self._names = path, list(like)
        apart = ending_at(model, [*self._names, *also])
        del apart.graph.value_info[:]
        for node in apart.graph.node:
            node.input[:] = [_given(name) if name in like else name for name in node.input]
        for name, values in like.items():
            value_type = type_of(values.dtype, values.shape)
            apart.graph.input.append(helper.make_value_info(_given(name), value_type))
        drop_unread_inputs(apart)
        self._run = by_name(apart, session(apart))

    def check(
        self, feeds: Mapping[str, Array], seen: Mapping[str, Array], allowed: Mapping[str, float]
    ) -> dict[str, Array]:
        """The outputs. Raises CheckError if one is over its `allowed` RMS from `seen`."""
        results = self._run({**feeds, **{_given(name): seen[name] for name in self._names}})
        for name, actual in results.items():
            # NaN and infinity are the user's to mend, and the check of the whole graph says so.
            if name not in allowed or not np.isfinite([allowed[name], rms(seen[name])]).all():
                continue
            if actual.shape != seen[name].shape:
                raise differs(self._path, name, f"is {actual.shape}, not {seen[name].shape}")
            if not (error := rms(actual.astype(np.float64) - seen[name])) <= allowed[name]:
                how = f"is out by {error:.3g} RMS, where rounding explains {allowed[name]:.3g}"
                raise differs(self._path, name, how)
        return results


def differs(path: Path, name: str, how: str) -> CheckError:
    return CheckError(
        f"{path}: the import differs from the file's own interpreter: {name!r} {how}. "
        "Unless the file is damaged, this is a fault in the importer: please report it"
    )


def _given(name: str) -> str:
    return f"{name} as given"
