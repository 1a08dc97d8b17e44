"""What a user may change at the two ends of a model: its inputs, its state and where it stops."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper

from digital_neuron.frontend.ordering import live_nodes, names_read
from digital_neuron.frontend.state import Carried
from digital_neuron.ir.limits import MAX_TENSOR_ELEMENTS
from digital_neuron.ir.onnx.constants import stored_tensors
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError

Lengths = Sequence[int | None]
"""A shape whose first axis is the batch. A dynamic axis is None."""

_NEAR_NAMES = 3


@dataclass(frozen=True)
class Ends:
    input_shape: Sequence[int] | Mapping[str, Sequence[int]] | None = None
    """Fixes dynamic axes, in the file's order, with or without the batch. It may go by name."""
    cut_at: Sequence[str] = ()
    """Tensors to take as the outputs, in place of the file's own."""
    state: Mapping[str, str] | Sequence[str] = ()
    """The input to which each of some outputs is fed back, or "OUTPUT=INPUT" for each."""
    constants: Mapping[str, ArrayLike] = field(default_factory=dict)
    """The values at which some inputs are fixed."""
    keep_state: bool = False
    """Whether a fused TFLite cell of several steps goes on from one sample to the next."""

    def by_own_names(
        self,
        path: Path,
        inputs: Mapping[str, Lengths],
        outputs: Mapping[str, Lengths],
        aliases: Sequence[Mapping[str, str]] = ({}, {}),
    ) -> tuple[dict[str, Sequence[int]], dict[str, str], dict[str, ArrayLike]]:
        """The shapes, the state and the constants, by the names of a model with these ends.

        `aliases` has other names for its inputs, and for its outputs.
        """

        def own(name: str, flag: str, is_output: bool = False) -> str:
            known, others = outputs if is_output else inputs, aliases[is_output]
            if (found := name if name in known else others.get(name, name)) in known:
                return found
            side = "output" if is_output else "input"
            listed = ", ".join(f"{each!r} ({_spelt(shape)})" for each, shape in known.items())
            raise UserError(f"{path}: has no {side} {name!r} for {flag}. Its {side}s are {listed}")

        def parted(pair: str) -> tuple[str, str]:
            """A name may itself hold an equals sign."""
            ways = [(pair[:n], pair[n + 1 :]) for n, sign in enumerate(pair) if sign == "="]
            known = [way for way in ways if way[0] in outputs or way[0] in aliases[1]]
            return (known or ways or [(pair, "")])[-1]

        pairs = self.state.items() if isinstance(self.state, Mapping) else map(parted, self.state)
        named = [(own(output, "--state", True), own(name, "--state")) for output, name in pairs]
        if len(state := dict(named)) < len(set(named)):
            raise UserError(f"{path}: --state feeds one output back to two inputs")
        constants = {own(name, "--constant"): value for name, value in self.constants.items()}
        taken = [*state.values(), *constants]
        if twice := [name for name in taken if taken.count(name) > 1]:
            raise UserError(f"{path}: its input {twice[0]!r} is fed twice by --state or --constant")
        if taken and len(taken) == len(inputs):
            raise UserError(f"{path}: --state and --constant leave it no input for the samples")
        if state and len(state) == len(outputs) and not self.cut_at:
            raise UserError(
                f"{path}: --state feeds back every output: name one to be given with --cut-at"
            )
        if isinstance(self.input_shape, Mapping):
            shapes = {own(n, "--input-shape"): shape for n, shape in self.input_shape.items()}
        else:
            free = sorted(inputs, key=lambda name: (name in taken, None not in inputs[name][1:]))
            shapes = {} if self.input_shape is None else dict.fromkeys(free[:1], self.input_shape)
        return shapes, state, constants


def _spelt(shape: Lengths) -> str:
    return ",".join("?" if length is None else str(length) for length in shape) or "scalar"


def fixed_shape(
    path: Path, name: str, declared: Lengths, asked: Sequence[int] | None, is_alone: bool
) -> Lengths:
    """The declared shape with the user's lengths, which may leave out the batch.

    If the input `is_alone`, with no state or recurrence, the batch stays as it is declared.
    """
    about = f"{path}: its input {name!r} has the shape {_spelt(declared)}"
    if asked is None:
        if None in declared[1:]:
            example = _spelt(declared[1:]) if is_alone else f"{name}={_spelt(declared)}"
            raise UserError(f"{about}: give every length with --input-shape {example}")
        return declared
    if not all(1 <= length <= MAX_TENSOR_ELEMENTS for length in asked):
        raise UserError(f"{about}, and --input-shape takes lengths of 1 to {MAX_TENSOR_ELEMENTS:,}")
    lengths = list(asked) if len(asked) == len(declared) else [*declared[:1], *asked]
    if len(lengths) != len(declared) or any(
        own not in (None, given) for own, given in zip(declared, lengths, strict=True)
    ):
        raise UserError(f"{about}, which --input-shape {_spelt(asked)} does not fit")
    return [*declared[:1], *lengths[1:]] if is_alone else lengths


def constant_for(
    path: Path, name: str, value: ArrayLike, shape: Sequence[int], dtype: np.dtype
) -> Array:
    """The user's value for an input: one number for all its elements, or one for each."""
    about = f"{path}: its input {name!r} is {dtype.name} ({_spelt(shape)})"
    try:
        numbers = np.asarray(value, np.float64)
        numbers = np.broadcast_to(numbers.reshape(() if numbers.size == 1 else shape), shape)
    except (ValueError, TypeError) as error:
        raise UserError(f"{about}: --constant needs one number, or one for each element") from error
    with np.errstate(all="ignore"):
        held = numbers.astype(dtype)
    if not (np.isfinite(held).all() if dtype.kind == "f" else np.array_equal(held, numbers)):
        raise UserError(f"{about}, which cannot hold what --constant gives it")
    return held


def fed_inputs(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    """The inputs that are not constants, and that something reads."""
    stored = stored_tensors(model.graph)
    read = {name for node in model.graph.node for name in names_read(node)}
    read.update(value.name for value in model.graph.output)
    return [value for value in model.graph.input if value.name in read and value.name not in stored]


def drop_unread_inputs(model: onnx.ModelProto) -> None:
    """onnxruntime would ask for them. A model that reads none is left to be refused."""
    if kept := {value.name for value in fed_inputs(model)}:
        kept.update(stored_tensors(model.graph))
        inputs = [value for value in model.graph.input if value.name in kept]
        del model.graph.input[:]
        model.graph.input.extend(inputs)


def ending_at(model: onnx.ModelProto, names: Sequence[str]) -> onnx.ModelProto:
    """A copy whose outputs are these values, without the nodes that they do not need."""
    declared = {value.name: value for value in [*model.graph.value_info, *model.graph.output]}
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    del copy.graph.output[:]
    for name in dict.fromkeys(names):
        copy.graph.output.append(declared.get(name) or helper.make_empty_tensor_value_info(name))
    nodes = live_nodes(copy.graph)
    del copy.graph.node[:]
    copy.graph.node.extend(nodes)
    return copy


def with_state(
    model: onnx.ModelProto, names: Sequence[str], state: Collection[Carried]
) -> tuple[onnx.ModelProto, list[Carried]]:
    """The model up to these values and the state that they will come to need, and that state."""
    live: list[Carried] = []
    while True:
        part = ending_at(model, [*names, *(each.output for each in live)])
        read = {value.name for value in fed_inputs(part)}
        if len(needed := [each for each in state if each.input in read]) == len(live):
            drop_unread_inputs(part)
            return part, live
        live = needed


def cut(
    path: Path, model: onnx.ModelProto, names: Sequence[str], state: Sequence[Carried]
) -> tuple[onnx.ModelProto, list[Carried]]:
    """The model up to the tensors that the user named, if any, and the state that it then has."""
    if not (names or state):
        return model, []
    known = {name for node in model.graph.node for name in node.output if isinstance(name, str)}
    # A name may itself hold a comma, as TFLite's sometimes do.
    names = [part for name in names for part in ([name] if name in known else name.split(","))]
    for name in names:
        if not name or name not in known:
            near = difflib.get_close_matches(name, known, _NEAR_NAMES)
            advice = f": did you mean {' or '.join(map(repr, near))}?" if near else ""
            raise UserError(f"{path}: computes no tensor {name!r} to cut at{advice}")
    try:
        return with_state(model, names or given_outputs(model, state), state)
    except ValueError as error:
        raise UserError(f"{path}: is corrupt: {error}") from error


def given_outputs(model: onnx.ModelProto, state: Collection[Carried]) -> list[str]:
    """Those that are not fed back."""
    fed_back = {each.output for each in state}
    return list(dict.fromkeys(v.name for v in model.graph.output if v.name not in fed_back))
