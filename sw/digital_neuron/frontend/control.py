"""ONNX's If, Loop and Scan, as the plain graphs that they come to."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from digital_neuron.frontend.model_file import graphs_in
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx.constants import stored_tensors
from digital_neuron.ir.onnx.session import attributes_of
from digital_neuron.ir.tensor import Array

LOOPS = ("Loop", "Scan")
_ENDLESS = 2**31 - 1
"""Exporters give at least this trip count to a loop that only its condition ends."""


def names_given(graph: onnx.GraphProto) -> set[str]:
    """The values that the graph and those within it define."""
    names: set[str] = set()
    for each in graphs_in(graph):
        names.update(stored_tensors(each), (value.name for value in each.input))
        names.update(name for node in each.node for name in node.output if name)
    return names


def renamed(graph: onnx.GraphProto, names: Mapping[str, str]) -> onnx.GraphProto:
    """A copy in which some values have other names."""
    copy = onnx.GraphProto()
    copy.CopyFrom(graph)
    for each in graphs_in(copy):
        sparse = (tensor.values for tensor in each.sparse_initializer)
        for value in (*each.input, *each.output, *each.value_info, *each.initializer, *sparse):
            value.name = names.get(value.name, value.name)
        for node in each.node:
            for side in (node.input, node.output):
                side[:] = [names.get(name, name) for name in side]
    return copy


def branch(node: onnx.NodeProto, condition: bool, taken: Sequence[str] = ()) -> onnx.GraphProto:
    """The branch of an If, which gives the node's outputs and has none of the names `taken`."""
    graph = attributes_of(node)["then_branch" if condition else "else_branch"]
    clashes = names_given(graph).intersection(taken)
    graph = renamed(graph, {name: f"{node.output[0]}/{name}" for name in clashes})
    for value, name in zip(graph.output, node.output, strict=True):
        graph.node.append(helper.make_node("Identity", [value.name], [name]))
        value.name = name
    return graph


class Unrolling:
    """The graphs of a Loop or a Scan: one for each step, and one that gives its outputs.

    Each must be translated before the next is asked for, since it may decide whether there is one.
    """

    def __init__(
        self,
        node: onnx.NodeProto,
        opset: int,
        value: Callable[[str], object],
        shape: Callable[[str], tuple[int, ...]],
    ) -> None:
        self._node, self._opset, self._value, self._shape = node, opset, value, shape
        self._settings = attributes_of(node)
        self._body: onnx.GraphProto = self._settings["body"]
        self._extra = onnx.GraphProto()
        self._numbers = count()

    def _add(self, kind: str, *inputs: str | Array, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        self._extra.node.append(helper.make_node(kind, names, [self._fresh()], **attributes))
        return self._extra.node[-1].output[0]

    def _fresh(self) -> str:
        return f"{self._node.output[0]}/{next(self._numbers)}"

    def _constant(self, value: Array) -> str:
        self._extra.initializer.append(numpy_helper.from_array(value, name := self._fresh()))
        return name

    def _flushed(self, graph: onnx.GraphProto) -> onnx.GraphProto:
        graph.MergeFrom(self._extra)
        self._extra.Clear()
        return graph

    def _step(self, inputs: Sequence[str]) -> onnx.GraphProto:
        prefix = self._fresh()
        names = {name: f"{prefix}/{name}" for name in names_given(self._body)}
        names |= dict(zip((value.name for value in self._body.input), inputs, strict=True))
        return self._flushed(renamed(self._body, names))

    def _known(self, name: str, what: str) -> int:
        if not isinstance(value := self._value(name), np.ndarray):
            raise Refusal(f"its {what} must be constant")
        return int(value.item())

    def _setting(self, name: str, number: int) -> int:
        return int(self._settings[name][number]) if name in self._settings else 0

    def _stacked(self, rows: Sequence[str], number: int) -> str:
        axis = self._setting("scan_output_axes", number)
        rows = rows[:: -1 if self._setting("scan_output_directions", number) else 1]
        if self._opset < 13:
            rows = [self._add("Unsqueeze", row, axes=[axis]) for row in rows]
        else:
            rows = [self._add("Unsqueeze", row, np.array([axis], np.int64)) for row in rows]
        return self._add("Concat", *rows, axis=axis)

    def _ending(self, carried: Sequence[str], rows: Sequence[Sequence[str]]) -> onnx.GraphProto:
        stacks = [self._stacked(each, n) for n, each in enumerate(zip(*rows, strict=True))]
        graph = onnx.GraphProto()
        for result, name in zip([*carried, *stacks], self._node.output, strict=True):
            if name:
                graph.node.append(helper.make_node("Identity", [result], [name]))
                graph.output.add(name=name)
        return self._flushed(graph)

    def _loop(self) -> Iterator[onnx.GraphProto]:
        trips, condition, *carried = self._node.input
        most, rows = self._known(trips, "trip count") if trips else _ENDLESS, list[list[str]]()
        limits.check_steps(most if most < _ENDLESS else 0)
        while len(rows) < most and (not condition or self._known(condition, "condition")):
            limits.check_steps(len(rows) + 1)
            heads = map(self._constant, (np.array(len(rows), np.int64), np.array(True)))
            yield (step := self._step([*heads, *carried]))
            goes_on, *results = (value.name for value in step.output)
            condition, carried = condition and goes_on, results[: len(carried)]
            rows.append(results[len(carried) :])
        yield self._ending(carried, rows)

    def _scan(self) -> Iterator[onnx.GraphProto]:
        if self._opset < 9:
            raise Refusal("the Scan of opset 8 is not supported")
        kept = len(self._node.input) - self._settings["num_scan_inputs"]
        carried, scanned, rows = self._node.input[:kept], self._node.input[kept:], []
        limits.check_steps(steps := self._shape(scanned[0])[self._setting("scan_input_axes", 0)])
        for number in range(steps):
            taken = []
            for n, name in enumerate(scanned):
                at = steps - 1 - number if self._setting("scan_input_directions", n) else number
                axis = self._setting("scan_input_axes", n)
                taken.append(self._add("Gather", name, np.array(at, np.int64), axis=axis))
            yield (step := self._step([*carried, *taken]))
            results = [value.name for value in step.output]
            carried = results[:kept]
            rows.append(results[kept:])
        yield self._ending(carried, rows)

    def __iter__(self) -> Iterator[onnx.GraphProto]:
        return self._loop() if self._node.op_type == "Loop" else self._scan()
