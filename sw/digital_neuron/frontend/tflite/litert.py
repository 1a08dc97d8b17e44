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
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

Results = list[list[NDArray[Any]]]
"""For each batch, the tensors that were asked for."""

_SECONDS_TO_START, _SECONDS_A_BATCH = 120, 30
_OUTPUTS_FIELD, _OPERATORS_FIELD = 8, 10
"""Places in the vtable of a SubGraph."""
_ALLOWS_HALVES = b"reduced_precision_support"
"""With this in a file's metadata, LiteRT computes in float16 on processors that can."""


class Refused(Exception):
    """Why LiteRT does not run the file."""


def _ending_at(content: bytes, wanted: Sequence[int]) -> bytes:
    """The file with these tensors as its outputs, and only the operators that they need.

    Only an output is sure to outlive the operators that read it. A flatbuffer points forwards, so
    the new list of outputs goes at the end, and the list of operators closes up where it is.
    """
    from ai_edge_litert import schema_py_generated as schema

    graph = schema.Model.GetRootAs(content).Subgraphs(0)
    needed, kept = set(wanted), list[int]()
    for operator in map(graph.Operators, reversed(range(graph.OperatorsLength()))):
        if needed.intersection(map(operator.Outputs, range(operator.OutputsLength()))):
            needed.update(map(operator.Inputs, range(operator.InputsLength())))
            kept.append(operator._tab.Pos)
    table, changed = graph._tab, bytearray(content) + bytes(-len(content) % 4)
    start = table.Vector(table.Offset(_OPERATORS_FIELD))
    offsets = [place - start - 4 * number for number, place in enumerate(reversed(kept))]
    struct.pack_into(f"<{len(kept) + 1}I", changed, start - 4, len(kept), *offsets)
    field = table.Pos + table.Offset(_OUTPUTS_FIELD)
    struct.pack_into("<I", changed, field, len(changed) - field)
    return bytes(changed + struct.pack(f"<{len(wanted) + 1}i", len(wanted), *wanted))


def run_here(content: bytes, batches: Sequence[NDArray[Any]], wanted: Sequence[int]) -> Results:
    """With LiteRT's usual kernels, or with its plain ones if those fail."""
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    content = _ending_at(content, wanted).replace(_ALLOWS_HALVES, _ALLOWS_HALVES.upper())
    for kernels in (OpResolverType.AUTO, OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES):
        try:
            interpreter = Interpreter(
                model_content=content, num_threads=1, experimental_op_resolver_type=kernels
            )
            source = interpreter.get_input_details()[0]
            if tuple(source["shape"]) != batches[0].shape:
                interpreter.resize_tensor_input(source["index"], batches[0].shape)
            interpreter.allocate_tensors()
            results = []
            for batch in batches:
                interpreter.set_tensor(source["index"], batch)
                interpreter.invoke()
                results.append([interpreter.get_tensor(number) for number in wanted])
            return results
        except (ValueError, RuntimeError) as error:
            # It runs its complaints together, and the first is the cause.
            reason = re.split(r"\n|(?<=\.)(?=[A-Z])", str(error).strip())[0]
    raise Refused(reason)


def run(content: bytes, batches: Sequence[NDArray[Any]], wanted: Sequence[int]) -> Results:
    """The tensors with the numbers `wanted`, as the file stores them."""
    try:
        process = subprocess.run(
            [sys.executable, "-P", __file__],
            input=pickle.dumps((content, list(batches), list(wanted))),
            capture_output=True,
            timeout=_SECONDS_TO_START + _SECONDS_A_BATCH * len(batches),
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
            pickle.dump(run_here(*pickle.load(sys.stdin.buffer)), answer)
        except Refused as refusal:
            pickle.dump(str(refusal), answer)


if __name__ == "__main__":
    _serve()
