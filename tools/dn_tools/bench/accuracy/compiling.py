"""Compile a case once, and keep the result for every benchmark that wants it."""

import json
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron import examples
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.files.atomic import write_atomically
from digital_neuron.pipeline import quantise, read_model
from digital_neuron.sim.cache import digest
from dn_models import network
from dn_tools.bench.accuracy import cases
from dn_tools.bench.accuracy.cases import Case

_BATCH = 50


def network_and_sample(
    name: str, weight_bits: int = 8
) -> tuple[network.Network, NDArray[np.uint8]]:
    """A case's integer network and a batch of one real input. Only LeNet-5 needs no data."""
    case = cases.lenet(*examples.digits()) if name == cases.LENET else cases.load(name)
    compiled, _ = compile_case(case, weight_bits)
    return compiled.network, input_bytes(compiled, case.x[:1])


def compile_case(case: Case, weight_bits: int) -> tuple[CompiledNetwork, float]:
    """The compiled network, and the CPU seconds that importing, checking and quantising took.

    It is kept as NAME-BITS.dnn until anything that made it changes.
    """
    path = cases.FOLDER / f"{case.name}-{weight_bits}.dnn"
    stamp = path.with_suffix(".json")
    key = digest(
        case.model.read_bytes(), case.calibration.tobytes(), repr(case.preprocessing), *_compiler()
    )
    made = json.loads(stamp.read_text()) if path.exists() and stamp.exists() else {}
    if made.get("key") != key:
        start = time.process_time()
        model = read_model(case.model)
        x = case.preprocessing.apply(case.calibration.reshape(-1, *model.graph.input.shape))
        model.check(x)
        stamp.unlink(missing_ok=True)
        compiled = quantise(
            model.graph, x, weight_bits, case.preprocessing, None, model.as_reference
        )
        dnn_file.save(compiled, path)
        made = {"key": key, "seconds": round(time.process_time() - start, 2)}
        write_atomically(stamp, json.dumps(made))
    return dnn_file.load(path), made["seconds"]


def input_bytes(compiled: CompiledNetwork, x: NDArray) -> NDArray[np.uint8]:
    """Stored samples as the integer network's input."""
    x = x.reshape(len(x), *compiled.input.shape)
    batches = (x[start : start + _BATCH] for start in range(0, len(x), _BATCH))
    return np.concatenate(
        [compiled.quantise_input(compiled.preprocessing.apply(batch)) for batch in batches]
    )


def _compiler() -> list[bytes]:
    """All the source that might decide what a model compiles to."""
    package, models = Path(dnn_file.__file__).parents[1], Path(network.__file__).parent
    files = [*package.rglob("*.py"), *models.glob("*.py")]
    return [file.read_bytes() for file in sorted(files)]
