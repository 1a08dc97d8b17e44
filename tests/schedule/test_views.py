"""Slices and joins, products, 16 bits and several inputs: right, and at what cost."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.schedule import Hardware, predict
from dn_models.isa import Feed, Job, Load, Target
from dn_models.network import Add
from dn_models.window import Window
from dn_tb.random_networks import random_inputs
from schedule.graphs import POINTWISE, Graph, passes, same, verified

SIZES = [Hardware(), Hardware(5, nts=2), Hardware.small(nts=1)]


def mappings(program, kind):
    return [mapping for name, mapping in program.layers if name.startswith(kind)]


def loaded(program, target):
    loads = (it for it in program.body if isinstance(it, Load) and it.target == target)
    return sum(load.rows * load.beats for load in loads)


@pytest.mark.parametrize("hardware", SIZES, ids=lambda it: str(it.nts))
def test_slices_and_joins_of_vectors_take_no_job_whatever_reads_them(hardware):
    net = Graph.of((1, 1, 150), hardware.weight_bits)
    a, b = net.slice(0, 2, 3, 70), net.slice(net.dense(0, 90), 2, 19, 70)
    joined = net.concat((net.slice(a, 2, 9, 37), net.slice(b, 2, 0, 33)))
    readers = (net.dense(joined, 40), net.product(joined, b), net.add((a, joined)))
    program = verified(net.network(*readers, net.conv(a, 70, POINTWISE, residual=joined)), hardware)
    assert set(mappings(program, ("slice", "concat"))) == {"view"}
    costs = predict(program).layers
    assert not any(it.clocks for it in costs if it.name.startswith(("slice", "concat")))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("window", "is_view"), [(POINTWISE, True), (same(), False)])
def test_a_slice_of_a_map_is_copied_only_if_padding_would_show_its_neighbours(
    axis, window, is_view
):
    net = Graph.of((9, 9, 12))
    net.conv(net.slice(0, axis, 2, 5), 8, window)
    assert (mappings(verified(net.network()), "slice") == ["view"]) == is_view


@pytest.mark.parametrize(("kernel", "is_view"), [(7, True), (3, False)])
def test_joined_rows_are_copied_only_if_a_window_slides_over_the_seam(kernel, is_view):
    net = Graph.of((4, 3, 20))
    net.depthwise(net.concat((0, net.input((3, 3, 20))), axis=0), Window((kernel, 1)))
    assert (mappings(verified(net.network()), "concat") == ["view"]) == is_view


def test_a_vector_of_crumbs_is_gathered_before_a_dense_layer_reads_it():
    net = Graph.of((1, 1, 40))
    net.dense(net.concat(tuple(net.slice(0, 2, at, 1) for at in range(0, 40, 2))), 64)
    assert mappings(verified(net.network()), "concat") != ["view"]


def test_one_layer_on_slices_from_anywhere_has_its_rows_once():
    net = Graph.of((1, 1, 100))
    net.dense(net.slice(0, 2, 0, 10), 32)
    for start in range(10, 100, 10):
        net.dense(net.slice(0, 2, start, 10), 32)
        net.layers[-1].weights[:] = net.layers[1].weights
    assert passes(net.network(*range(2, 21, 2)))["pack"].weights.rows == 1


def test_both_halves_of_16_bits_meet_a_row_of_weights_while_it_is_on_chip():
    beats = []
    for bits in (8, 16):
        net = Graph(np.random.default_rng(0), 8, (1, 1, 800), input_bits=bits)
        net.dense(0, 64)
        net.layers[0].weights[0, 0, 0, 0] = 64  # so that neither fits six bits
        beats.append(loaded(verified(net.network(), Hardware(w_rows=8)), Target.WEIGHTS))
    assert beats[0] == beats[1] > 50 * Hardware().weight_beats


@pytest.mark.parametrize("hardware", [Hardware(5), Hardware.small()], ids=["whole", "tiled"])
def test_maps_of_16_bits_are_convolved_and_multiplied_at_any_size(hardware):
    net = Graph.of((20, 22, 10), hardware.weight_bits)
    net.conv(0, 10, same(), groups=2)
    fine = net.with_sixteen_bits()
    net.product(net.conv(fine, 10, same(), residual=fine), net.input(net.input_shape, 16))
    net.product(net.with_sixteen_bits(), fine)
    program = verified(net.network(), hardware)
    assert bool(program.scratch_bytes) == (hardware.fmap_bytes < 20_000)


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("hardware", SIZES, ids=lambda it: str(it.nts))
@pytest.mark.parametrize(("least", "most"), [(0, 255), (-128, 127), (-256, -1), (-32767, 32767)])
def test_gains_take_no_rows_of_their_own_where_weights_stream(least, most, hardware, rows):
    net = Graph.of((rows, 1, 200), hardware.weight_bits)
    gains = net.rng.integers(least, most + 1, (1, 200))
    net.layers.append(Add("gains", (0,), gains, np.zeros(200, int), None))
    results = passes(net.network(), replace(hardware, w_rows=4))
    assert results["pack"].weights.rows <= 2 * (least < 0)
    assert len(results["pack"].constants) == 224 * (1 + (most > 255))


def test_a_product_of_narrow_pixels_fills_the_lanes():
    net = Graph.of((4, 64, 8))
    net.conv(net.product(0, net.input(net.input_shape)), 8, POINTWISE)
    jobs = [it for it in verified(net.network()).body if isinstance(it, Job)]
    assert sum(job.steps for job in jobs if job.feed == Feed.PRODUCT) == 2 * 4 * 64 * 8 // 32


def test_inputs_lie_apart_with_the_high_bytes_after_the_low_ones():
    net = Graph.of((2, 3, 5))
    net.add((0, net.input(net.input_shape, 16), net.input(net.input_shape)))
    program = verified(net.network())
    inputs = random_inputs(net.rng, program.network)
    (buffer,) = program.pack_input(*inputs).astype(int)
    assert len(buffer) == program.input_bytes
    for (x,), at, layout in zip(inputs, program.input_offsets, program.input_layouts, strict=True):
        halves = [buffer[at + n * layout.half_pitch + layout.offsets()] for n in range(x.itemsize)]
        np.testing.assert_array_equal(sum(half << 8 * n for n, half in enumerate(halves)), x)
