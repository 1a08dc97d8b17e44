"""Fill in the templates of a network's C header."""

import math
import zlib
from dataclasses import dataclass

import jinja2
import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.export.byte_input import byte_input, conversions, int16_lines
from digital_neuron.export.c_text import c_list, c_name, c_rows, c_string
from digital_neuron.export.known_answer import known_answer
from digital_neuron.export.ranking import ranking
from digital_neuron.export.results import results, softmax_places
from digital_neuron.export.tail_listing import list_tail
from digital_neuron.ir.host import Port
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.schedule import Program
from digital_neuron.schedule.layout import Layout


@dataclass(frozen=True)
class Buffered:
    """An input or an output, as it lies in its buffer from the byte `start`."""

    side: str
    port: Port
    layout: Layout
    start: int = 0

    @property
    def encoding(self) -> Encoding:
        return self.port.encoding

    @property
    def strides(self) -> tuple[int, ...] | None:
        """How far the sample's index moves for a step in y, x and channel, if that is constant."""
        shape = self.layout.shape
        order = self.port.order.reshape(shape).astype(np.int64)
        steps = np.eye(3, dtype=int) * (np.array(shape) > 1)
        strides = np.array([order[tuple(step)] for step in steps])
        is_regular = np.array_equal(order, np.tensordot(strides, np.indices(shape), 1))
        return tuple(strides.tolist()) if is_regular else None

    @property
    def channel_offsets(self) -> list[int]:
        """Where each channel of the first pixel lies in the buffer."""
        return list((self.start + self.layout.offsets()[0, 0]).tolist())

    @property
    def scaled_shape(self) -> tuple[int, ...]:
        """The shape of the arrays of scales and offsets: by channel, or else by element."""
        by_element = max(np.ndim(self.encoding.scale), np.ndim(self.encoding.offset)) > 1
        return self.layout.shape if by_element else self.layout.shape[2:]


def _input(
    number: int, port: Port, preprocessing: Preprocessing, layout: Layout, start: int, is_only: bool
) -> dict[str, object]:
    """What input.jinja needs."""
    buffered = Buffered(f"input{number or ''}", port, layout, start)
    mean, std = np.broadcast_arrays(preprocessing.mean, preprocessing.std)
    mean_stride = math.prod(port.shape[preprocessing.axis + 1 :])
    ways = conversions(port, preprocessing, mean_stride)
    from_bytes = byte_input(ways, layout, buffered.strides)
    return {
        "input": buffered,
        "preprocessing": preprocessing,
        "mean": mean,
        "std": std,
        "mean_stride": mean_stride,
        "conversion_of": ways.conversion_of,
        "bytes": from_bytes,
        "lines": int16_lines(ways),
        "in_place": from_bytes.in_place if is_only and from_bytes else (),
    }


def render_header(stem: str, compiled: CompiledNetwork, program: Program, self_test: bool) -> str:
    """The header of the network in the file `stem`.dnn."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("digital_neuron.export", "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "c_list": c_list,
        "c_rows": c_rows,
        "c_string": c_string,
        "broadcast_to": np.broadcast_to,
        "softmax_places": softmax_places,
    }
    name, tail = c_name(stem), compiled.host.tail
    environment.globals |= {"name": name, "NAME": name.upper()}
    ports, starts = compiled.host.inputs, program.input_offsets
    inputs = [
        _input(
            i, ports[i], each.preprocessing, program.input_layouts[i], starts[i], len(ports) == 1
        )
        for i, each in enumerate(compiled.records)
    ]
    places = zip(program.output_layouts, program.output_offsets, strict=True)
    outputs = [
        Buffered(f"output{i or ''}", compiled.heads[i], layout, at)
        for i, (layout, at) in enumerate(places)
    ]
    return environment.get_template("header.h.jinja").render(
        stem=stem,
        compiled=compiled,
        program=program,
        crc=zlib.crc32(program.image),
        inputs=inputs,
        outputs=outputs,
        rankings=[ranking(output.encoding, output.layout) for output in outputs],
        tail=tail and list_tail(tail, name),
        results=results(compiled.host, name),
        known=known_answer(compiled.network, program) if self_test else None,
    )
