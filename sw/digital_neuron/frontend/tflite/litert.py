"""Run a TFLite file on LiteRT, Google's interpreter.

LiteRT trusts its file, and a damaged one can crash it. So it runs in a process of its own, which
is this module run as a script. That is why the module imports nothing of ours.
"""

import os
import pickle
import re
import struct
import subprocess
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Tensors = Mapping[int, NDArray[Any]]
"""By number, as the file stores them."""
Results = list[list[NDArray[Any]]]
"""For each batch, the tensors that were asked for."""

_SECONDS_TO_START, _SECONDS_A_BATCH, _MOST_SECONDS = 120, 30, 86_400
_OUTPUTS_FIELD, _OPERATORS_FIELD = 8, 10
"""Places in the vtable of a SubGraph."""
_ALLOWS_HALVES = b"reduced_precision_support"
"""With this in a file's metadata, LiteRT computes in float16 on processors that can."""


class Refused(Exception):
    """Why LiteRT does not run the file."""


def _ending_at(content: bytes, wanted: Sequence[int], effects: Collection[int]) -> bytes:
    """The file with these outputs, and only what they and the operators `effects` need.

    Only an output is sure to outlive the operators that read it. A flatbuffer points forwards, so
    the new list of outputs goes at the end, and the list of operators closes up where it is.
    """
    from ai_edge_litert import schema_py_generated as schema

    graph = schema.Model.GetRootAs(content).Subgraphs(0)
    needed, kept = set(wanted), list[int]()
    for number in reversed(range(graph.OperatorsLength())):
        operator = graph.Operators(number)
        outputs = map(operator.Outputs, range(operator.OutputsLength()))
        if number in effects or needed.intersection(outputs):
            needed.update(map(operator.Inputs, range(operator.InputsLength())))
            kept.append(operator._tab.Pos)
    table, changed = graph._tab, bytearray(content) + bytes(-len(content) % 4)
    start = table.Vector(table.Offset(_OPERATORS_FIELD))
    offsets = [place - start - 4 * number for number, place in enumerate(reversed(kept))]
    struct.pack_into(f"<{len(kept) + 1}I", changed, start - 4, len(kept), *offsets)
    field = table.Pos + table.Offset(_OUTPUTS_FIELD)
    struct.pack_into("<I", changed, field, len(changed) - field)
    return bytes(changed + struct.pack(f"<{len(wanted) + 1}i", len(wanted), *wanted))


def _started(content: bytes, kernels: Any, inputs: Tensors) -> Any:
    from ai_edge_litert.interpreter import Interpreter

    interpreter = Interpreter(
        model_content=content, num_threads=1, experimental_op_resolver_type=kernels
    )
    for source in interpreter.get_input_details():
        if (x := inputs.get(source["index"])) is not None and tuple(source["shape"]) != x.shape:
            interpreter.resize_tensor_input(source["index"], x.shape)
    interpreter.allocate_tensors()
    return interpreter


def _fed_back(y: NDArray[Any], gain: float, initial: NDArray[Any], zero: float) -> NDArray[Any]:
    """An output whose zero point is `zero`, on the levels of an input that starts at its own."""
    x = (y.reshape(initial.shape).astype(np.float64) - zero) * gain + initial
    if initial.dtype.kind in "iu":
        x = np.rint(x).clip(np.iinfo(initial.dtype).min, np.iinfo(initial.dtype).max)
    return np.asarray(x, initial.dtype)


def run_here(
    content: bytes,
    batches: Sequence[Tensors],
    wanted: Sequence[int],
    starts: Collection[int],
    effects: Collection[int],
    fed_back: Mapping[int, tuple[int, float, NDArray[Any], float]],
    is_recurrent: bool,
) -> Results:
    """With LiteRT's usual kernels, or with its plain ones if those fail or the model is recurrent.

    It begins anew at each of `starts`. `fed_back` has an input's output, and how to convert that.
    """
    from ai_edge_litert.interpreter import OpResolverType

    outputs = list(dict.fromkeys([*wanted, *(output for output, *_ in fed_back.values())]))
    content = _ending_at(content, outputs, effects).replace(_ALLOWS_HALVES, _ALLOWS_HALVES.upper())
    choices = OpResolverType.AUTO, OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    for kernels in choices[:: -1 if is_recurrent else 1]:
        try:
            results: Results = []
            for batch in batches:
                if not results or len(results) in starts:
                    state = {number: initial for number, (_, _, initial, _) in fed_back.items()}
                    interpreter = _started(content, kernels, {**batch, **state})
                for number, x in {**batch, **state}.items():
                    interpreter.set_tensor(number, x)
                interpreter.invoke()
                results.append([interpreter.get_tensor(number) for number in wanted])
                for number, (output, gain, initial, zero) in fed_back.items():
                    state[number] = _fed_back(interpreter.get_tensor(output), gain, initial, zero)
            return results
        except (ValueError, RuntimeError) as error:
            # It runs its complaints together, and the first is the cause.
            reason = re.split(r"\n|(?<=\.)(?=[A-Z])", str(error).strip())[0]
    raise Refused(reason)


def run(
    content: bytes, batches: Sequence[Tensors], wanted: Sequence[int], **stream: Any
) -> Results:
    """The tensors with the numbers `wanted`, as the file stores them. See `run_here`."""
    try:
        process = subprocess.run(
            [sys.executable, "-P", __file__],
            input=pickle.dumps((content, list(batches), list(wanted), stream)),
            capture_output=True,
            timeout=min(_SECONDS_TO_START + _SECONDS_A_BATCH * len(batches), _MOST_SECONDS),
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        raise Refused(f"it had not finished after {error.timeout:,.0f} seconds") from error
    if process.returncode:
        last_words = process.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise Refused(": ".join([f"it ended with status {process.returncode}", *last_words]))
    answer: Results | str = pickle.loads(process.stdout)
    if isinstance(answer, str):
        raise Refused(answer)
    return answer


def _serve() -> None:
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # Whatever LiteRT prints stays out of the answer.
        try:
            *arguments, stream = pickle.load(sys.stdin.buffer)
            pickle.dump(run_here(*arguments, **stream), answer)
        except Refused as refusal:
            pickle.dump(str(refusal), answer)


if __name__ == "__main__":
    _serve()
