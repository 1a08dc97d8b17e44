"""State, inputs, products, slices and 16 bits in the integer model, against plain integers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dn_models import inference, validate
from dn_models.network import (
    Add,
    Concat,
    Conv,
    Input,
    MaxPool,
    Network,
    Product,
    Requant,
    Slice,
    State,
)
from dn_models.window import Window
from dn_tb.random_networks import Builder, random_input

ONE = np.array([1])
BYTES, WORDS = Requant(4 * ONE, 2 * ONE), Requant(4 * ONE, 2 * ONE, bits=16)
SHAPE = (3, 4, 5)
BITS = list(product((8, 16), repeat=2))


def sum_by_definition(layer, inputs, bits, y, x, c):
    values = [int(tensor[y, x, c]) for tensor in inputs]
    if isinstance(layer, Conv):
        total = int(layer.residual_gain[c]) * values[1]
        for (i, j, k), weight in np.ndenumerate(layer.weights[c]):
            inside = 0 <= y + i - 1 < SHAPE[0] and 0 <= x + j - 1 < SHAPE[1]
            value = inputs[0][y + i - 1, x + j - 1, k] if inside else layer.pad_value
            total += int(weight) * int(value)
        return total
    total = sum(int(gains[c]) * value for gains, value in zip(layer.gains, values, strict=True))
    if isinstance(layer, Add):
        return total
    if bits != (16, 16):
        return total + values[0] * values[1]
    (a_high, a_low), (b_high, b_low) = (divmod(value, 256) for value in values)
    return total + 256 * a_high * b_high + a_high * b_low + a_low * b_high


def result_by_definition(total, requant, c):
    if requant is None:
        return total
    code = total * int(requant.mantissa[c]) >> int(requant.shift[c])
    if requant.table is None and requant.bits == 16:
        return min(max(code, 0), 65535)
    code = min(max(code, requant.low), requant.high)
    if requant.table is None:
        return code
    return (requant.table if requant.table_of is None else requant.table[requant.table_of[c]])[code]


@pytest.mark.parametrize("result", ["sums", "bytes", "16 bits", "a table", "tables"])
@pytest.mark.parametrize("bits", BITS, ids=str)
@pytest.mark.parametrize("kind", [Conv, Add, Product])
def test_a_layer_on_any_bits_keeps_to_its_definition_and_its_bounds(kind, bits, result):
    rng = np.random.default_rng([*bits, len(result)])
    net = Builder(rng, 8, SHAPE, input_bits=bits[0])
    other, wide = net.input(SHAPE, bits[1]), result == "sums"
    if kind is Conv:
        net.conv(0, SHAPE[2], Window((3, 3), pads=(1, 1, 1, 1)), residual=other, wide=wide)
    else:
        net.add((0, other), wide) if kind is Add else net.product(0, other, wide)
    if result not in ("sums", "bytes"):
        net.with_tables({"a table": 1, "tables": 3}.get(result, 0))
        net.with_sixteen_bits()
    layer, inputs = net.layers[-1], [random_input(rng, SHAPE, 1, each) for each in bits]
    low, high = validate.accumulator_bounds(layer, bits)
    found = inference.run_layer(layer, inputs)[0]
    assert found.itemsize == {"sums": 4, "bytes": 1}.get(result, 2) and len(np.unique(found)) > 9
    for (y, x, c), value in np.ndenumerate(found):
        total = sum_by_definition(layer, [it[0] for it in inputs], bits, y, x, c) + int(
            layer.bias[c]
        )
        assert low <= total <= high
        assert value == result_by_definition(total, layer.requant, c)


@pytest.mark.parametrize("axis", range(3))
def test_slices_join_up_again_along_any_axis(axis):
    net = Builder(np.random.default_rng(axis), 8, SHAPE)
    head, rest = net.slice(0, axis, 0, 1), net.slice(0, axis, 1, SHAPE[axis] - 1)
    net.concat((rest, head), axis)
    x = random_input(net.rng, SHAPE, 2)
    validate.check(net.network())
    np.testing.assert_array_equal(inference.run(net.network(), x), np.roll(x, -1, 1 + axis))


def state(value, following, bits=8):
    return State("s", (), np.full((1, 1, 1), value), following, bits)


def total(*inputs, requant=None):
    return Add("sum", inputs, np.ones((len(inputs), 1), int), 0 * ONE, requant)


def steps(*values):
    return np.array(values, np.uint8).reshape(-1, 1, 1, 1)


def test_state_is_carried_from_call_to_call_until_it_is_reset():
    layers = (state(1000, 2, 16), total(0, 1, requant=WORDS), total(2))
    stream = inference.Stream(Network(8, (1, 1, 1), layers))
    validate.check(stream.network)
    assert stream.run(steps(1, 200))[0].ravel().tolist() == [1001, 1201]
    assert stream.run(steps(5))[0].item() == 1206
    stream.reset()
    assert stream.run(steps(5))[0].item() == 1005


@pytest.mark.parametrize(
    ("followings", "due"), [((0, 1), [20, 10, 1, 2]), ((2, 1), [20, 10, 20, 10])], ids=str
)
def test_all_states_change_at_once_as_a_delay_line_or_a_swap_needs(followings, due):
    network = Network(8, (1, 1, 1), (state(10, followings[0]), state(20, followings[1]), total(2)))
    assert inference.run(network, steps(1, 2, 3, 4)).ravel().tolist() == due


def test_a_stream_keeps_no_hold_on_the_callers_array():
    stream, x = inference.Stream(Network(8, (1, 1, 1), (state(0, 0), total(1)))), steps(7)
    stream.run(x)
    x[:] = 9
    assert stream.run(x)[0].item() == 7


def test_every_input_is_needed_in_its_own_type():
    network = Network(8, (1, 1, 1), (Input("i", (), (1, 1, 1), 16), total(0, 1)))
    assert inference.run(network, steps(3), steps(4).astype(np.uint16) * 256).item() == 1027
    for inputs in ((steps(3),), (steps(3), steps(4)), (steps(3, 3), steps(4).astype(np.uint16))):
        with pytest.raises(ValueError, match="the network takes"):
            inference.run(network, *inputs)


@pytest.mark.parametrize("bits", BITS, ids=str)
def test_a_product_is_refused_as_soon_as_it_can_overflow(bits):
    tops = [np.full((1, 1, 1, 1), 2**each - 1, f"u{each // 8}") for each in bits]
    layer = Product("p", (0, 1), np.array([[3], [5]]), 0 * ONE, None)
    most = inference.run_layer(layer, tops).item()

    def biased(bias):
        layers = (Input("i", (), (1, 1, 1), bits[1]), replace(layer, bias=bias * ONE))
        return Network(8, (1, 1, 1), layers, input_bits=bits[0])

    # The bound does not count on the low bytes' product being left out.
    validate.check(biased(2**31 - 1 - most - 254 * (bits == (16, 16))))
    with pytest.raises(ValueError, match="overflow"):
        validate.check(biased(2**31 - most))


WORD = Input("i", (), (1, 1, 1), 16)


@pytest.mark.parametrize(
    ("layers", "cause"),
    [
        ((total(0, requant=BYTES), state(0, 1), total(2)), "come before"),
        ((state(256, 0), total(1)), r"initial value must lie in 0\.\.255"),
        ((state(0, 0, 16), total(1)), "not followed by a tensor like itself"),
        ((state(0, 3), total(1)), "not followed by a tensor like itself"),
        ((state(0, 2), total(1)), "only an unread output"),
        ((state(0, 0),), "cannot be an output"),
        ((total(0, requant=WORDS),), "cannot be an output"),
        ((replace(WORD, bits=12), total(1)), "8 or 16 bits"),
        ((WORD, MaxPool("m", (1,), Window())), "bytes alone"),
        ((WORD, Concat("c", (0, 1))), "differ in bits"),
        ((Concat("c", (0, 0), 3),), "axis"),
        ((Concat("c", (0, 0), 0), Concat("c", (0, 1), 1)), "differ in size"),
        ((Slice("s", (0,), (0, 0, 1), (1, 1, 1)),), "leaves its input"),
        ((Slice("s", (0,), (0, 0, 0), (1, 0, 1)),), "has the shape"),
        ((Product("p", (0,), ONE[None], ONE, None),), "it has 1 inputs"),
        ((total(0, requant=replace(WORDS, high=9)), total(1)), "no bounds but their own"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_illegal_network_is_refused(layers, cause):
    with pytest.raises(ValueError, match=cause):
        validate.check(Network(8, (1, 1, 1), layers))
