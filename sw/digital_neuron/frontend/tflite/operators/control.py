"""Resource variables, and the operators that run other subgraphs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from digital_neuron.frontend.tflite.call import Call, Converter
from digital_neuron.frontend.tflite.writer import Value, constant
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal


def resource_name(options: Mapping[str, Any]) -> str:
    """That of the variable to which a VAR_HANDLE with these options refers."""
    parts = (options.get(key) for key in ("container", "sharedName"))
    return "/".join(part.decode(errors="replace") for part in parts if part)


def _resource(call: Call) -> str:
    return str(call.constant(0, "variable"))


def _call_once(call: Call) -> list[Value]:
    call.variables.is_initialising = True
    call.run(call.option("initSubgraphIndex"), [])
    call.variables.is_initialising = False
    return []


def _read_variable(call: Call) -> Value:
    """A variable holds stored numbers, and whoever reads them says what they mean."""
    name, tensor = _resource(call), call.result
    limits.check_elements(tensor.shape)
    stored = call.variables.stored.get(name, np.zeros(tensor.shape, tensor.dtype))
    return call.variables.read(name, f"{name}/state", tensor.real(stored))


def _assign_variable(call: Call) -> list[Value]:
    if call.variables.is_initialising:
        stored, value = call.tensor(1).data, call.constant(1, "first value")
        call.variables.stored[_resource(call)] = value if stored is None else stored
    else:
        call.variables.write(_resource(call), call.value(1))
    return []


def _holds(condition: Value) -> bool:
    if condition.data is None:
        raise Refusal("its condition must be constant")
    return bool(condition.data.item())


def _counted_on(before: Sequence[Value], after: Sequence[Value]) -> list[Value]:
    """A loop's values after the most steps, if its counters go on as they began."""
    found = []
    for old, new in zip(before, after, strict=True):
        if old.data is not None and new.data is not None and old.dtype.kind == "i" and not old.ndim:
            new = constant(old.data + (new.data - old.data) * limits.MAX_STEPS)
        found.append(new)
    return found


def _while(call: Call) -> list[Value]:
    def goes_on(values: Sequence[Value]) -> bool:
        return _holds(*call.run(call.option("condSubgraphIndex"), values))

    values, steps = call.values, 0
    while goes_on(values):
        before, values = values, call.run(call.option("bodySubgraphIndex"), values)
        steps += 1
        is_endless = steps == 1 and goes_on(_counted_on(before, values))
        limits.check_steps(steps + limits.MAX_STEPS * is_endless)
    return values


def _if(call: Call) -> list[Value]:
    branch = "then" if _holds(call.x) else "else"
    return call.run(call.option(f"{branch}SubgraphIndex"), call.values[1:])


CONVERTERS: dict[str, Converter] = {
    "VAR_HANDLE": lambda call: constant(resource_name(call.operator.options)),
    "CALL_ONCE": _call_once,
    "READ_VARIABLE": _read_variable,
    "ASSIGN_VARIABLE": _assign_variable,
    "WHILE": _while,
    "IF": _if,
}
