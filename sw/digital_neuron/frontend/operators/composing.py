"""Translate an operator as several simpler ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from onnx import helper

from digital_neuron.frontend.call import Call, Value
from digital_neuron.frontend.view import View
from digital_neuron.ir.onnx import constants

_OPSET = 21


class Composer:
    """`composer.Relu(x)` translates a node of opset 21. Real constants are taken as float32."""

    def __init__(self, call: Call) -> None:
        self._call, self._name = call, call.draft.name

    def __getattr__(self, kind: str) -> Callable[..., Value]:
        if not kind[0].isupper():
            raise AttributeError(kind)
        return partial(self.one, kind)

    def label(self, role: str) -> None:
        """Name what follows after its part in the whole."""
        self._call.draft.name = f"{self._name}/{role}"

    def one(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        values = [v if isinstance(v, View) else _constant(v) for v in inputs if v is not None]
        fixed = {str(n): value for n, value in enumerate(values) if not isinstance(value, View)}
        if len(fixed) == len(values):
            node = helper.make_node(kind, list(fixed), ["result"], **attributes)
            return constants.fold(node, _OPSET, fixed)[0]
        call = replace(self._call, opset=_OPSET, inputs=values, attributes=attributes)
        result = call.operators[kind].translate(call)
        assert isinstance(result, View | np.ndarray)
        return result


def _constant(value: Any) -> Value:
    array = np.asarray(value)
    return array if array.dtype.kind in "iu" else array.astype(np.float32, copy=False)
