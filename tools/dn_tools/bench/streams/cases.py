"""The stream models in the data folder, and what each file's own interpreter makes of a stream."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from numpy.typing import NDArray

from digital_neuron import compile_network
from digital_neuron.artifact.compiled import CompiledNetwork
from dn_tools.bench.reporting import ModelCase
from dn_tools.data import data_path
from dn_tools.fetch.sources import read_manifest

Named = Mapping[str, NDArray]
_ONNX_TYPES = {"tensor(float)": "float32", "tensor(double)": "float64"}


@dataclass(frozen=True)
class Case(ModelCase):
    """An entry of models.json. Its `measure` may be at most `limit`."""

    measure: str
    limit: float
    most_clocks: int
    state: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, int] = field(default_factory=dict)
    input_shapes: Mapping[str, list[int]] = field(default_factory=dict)
    each_sample_starts_afresh: bool = False

    def samples(self, part: str) -> Path:
        """Those of the "calibration" or the "test". Raises MissingData."""
        return data_path(f"streams/{self.name}.{part}.npz")

    def compiled(self, output: Path | None = None, **options: Any) -> CompiledNetwork:
        return compile_network(
            *(data_path(f"streams/{self.model.name}"), self.samples("calibration"), output),
            state=self.state,
            constant=self.constants,
            input_shape=self.input_shapes,
            **options,
        )

    def reference(self, x: Named) -> dict[str, NDArray]:
        """The real values of each output that is not state. It shares no code with the compiler."""
        steps = [dict(zip(x, step, strict=True)) for step in zip(*x.values(), strict=True)]
        results = list((_litert if self.model.suffix == ".tflite" else _onnxruntime)(self, steps))
        names = (name for name in results[0] if name not in self.state)
        return {name: np.array([result[name] for result in results]) for name in names}


def all_cases() -> list[Case]:
    listing, keys = data_path("streams/models.json"), {each.name for each in fields(Case)}
    others = {source.path for source in read_manifest() if not source.listing}
    return [
        Case(listing.parent / entry["file"], **{key: entry[key] for key in keys & entry.keys()})
        for entry in json.loads(listing.read_text())
        if f"streams/{entry['file']}" not in others
    ]


def _onnxruntime(case: Case, steps: list[dict[str, NDArray]]) -> Iterator[Named]:
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(case.model, options)
    fed = {}
    for each in session.get_inputs():
        dtype = _ONNX_TYPES.get(each.type, each.type[len("tensor(") : -1])
        if each.name in case.constants:
            fed[each.name] = np.array(case.constants[each.name], dtype)
        elif each.name in case.state.values():
            fed[each.name] = np.zeros(case.input_shapes.get(each.name, each.shape), dtype)
    names = [each.name for each in session.get_outputs()]
    for step in steps:
        results = dict(zip(names, session.run(names, fed | step), strict=True))
        fed |= {following: results[output] for output, following in case.state.items()}
        yield results


def _litert(case: Case, steps: list[dict[str, NDArray]]) -> Iterator[Named]:
    kernels = OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = Interpreter(str(case.model), experimental_op_resolver_type=kernels)
    interpreter.allocate_tensors()
    inputs = {each["name"]: each for each in interpreter.get_input_details()}
    outputs = interpreter.get_output_details()
    fed = {
        name: np.full(inputs[name]["shape"], inputs[name]["quantization"][1], inputs[name]["dtype"])
        for name in case.state.values()
    }
    for step in steps:
        if case.each_sample_starts_afresh:
            interpreter.reset_all_variables()
        for name, values in (fed | step).items():
            interpreter.set_tensor(inputs[name]["index"], values.reshape(inputs[name]["shape"]))
        interpreter.invoke()
        results = {each["name"]: interpreter.get_tensor(each["index"]) for each in outputs}
        fed = {following: results[output] for output, following in case.state.items()}
        for each in outputs:
            scale, zero = each["quantization"]
            results[each["name"]] = (results[each["name"]].astype(np.float64) - zero) * (scale or 1)
        yield results
