import doctest
from pathlib import Path

import numpy as np
import pytest

from dn_models import element, mbs, moa, psi

FORMATS = pytest.mark.parametrize("bits", [8, 5])


@FORMATS
def test_mbs_terms_are_the_products_for_every_input_and_weight(bits):
    x, weights = np.arange(256)[:, None], np.arange(-(1 << bits - 1), 1 << bits - 1)
    terms, width = mbs.terms(x, weights, bits), mbs.term_bits(bits)
    signed = np.where(terms >> width - 1, terms - (1 << width) + 1, terms)
    assert (signed << mbs.term_offsets(bits) == x[..., None] * psi.decompose(weights, bits)).all()


@pytest.mark.parametrize(("operands", "depth"), [(75, 10), (50, 9), (3, 1), (2, 0)])
def test_tree_depth_and_every_stage_keeps_the_sum(operands, depth):
    rows = np.random.default_rng(operands).integers(0, 1 << 15, (50, operands))
    stages = list(moa.stages(rows))
    assert len(stages) == depth
    assert all((stage.sum(axis=-1) == rows.sum(axis=-1)).all() for stage in stages)
    assert moa.tree(rows).shape == (50, 2)


@pytest.mark.parametrize("width", [2, 5, 8, 9])
def test_carry_lookahead_adds_every_pair(width):
    a, b = np.arange(1 << width)[:, None], np.arange(1 << width)
    assert (moa.carry_lookahead(a, b, width) == (a + b) % (1 << width)).all()


def test_extension_bits_add_up_to_minus_num_p():
    values = np.random.default_rng(0).integers(-4096, 4096, (200, 50))
    count = moa.num_p(values & 0x1FFF, 13)
    assert (count == (values < 0).sum(axis=-1)).all()
    assert ((values & 0xFFF).sum(axis=-1) + moa.sign_extension(count, 13) == values.sum(-1)).all()


def test_twos_complement_terms_must_be_counted_by_their_sign_bits():
    """0 times a negative term is not negative in two's complement, unlike in ones' complement."""
    x, weights = np.array([0, 9]), np.array([-4, -2])
    operands = x * weights & 0x1FFF
    unsigned = (operands & 0xFFF).sum()
    assert unsigned + moa.sign_extension(moa.num_p(operands, 13), 13) == -18
    assert unsigned + moa.sign_extension((weights < 0).sum(), 13) != -18
    assert element.dot(x, weights, 5) == -18


def test_the_worked_example_of_the_sign_shortcut():
    terms = np.array([[0b00101], [0b11100], [0b11111]])
    assert moa.num_p(terms[:, 0], 5) == 2
    assert moa.add(terms, 5, np.array([0]), 8) == 5 - 3 - 0


@pytest.mark.parametrize(("bits", "term", "total"), [(5, 12, 18), (8, 15, 21)])
def test_widths_are_just_enough(bits, term, total):
    assert mbs.term_bits(bits) - 1 + mbs.term_offsets(bits)[-1] == term
    assert element.sum_bits(bits) == total
    lowest = element.LANES * 255 * psi.values(bits)[0]
    assert -(1 << total - 1) <= lowest < -(1 << total - 2)


@FORMATS
def test_dot_is_integer_arithmetic(bits):
    rng = np.random.default_rng(bits)
    every = np.arange(-(1 << bits - 1), 1 << bits - 1)
    weights = np.vstack([rng.choice(every, (500, 25)), np.repeat(every[:, None], 25, axis=1)])
    for x in (rng.integers(0, 256, weights.shape, np.uint8), 0, 255):
        expected = (psi.nearest(weights, bits) * x).sum(axis=-1)
        assert (element.dot(x, weights, bits) == expected).all()


@pytest.mark.parametrize(("bits", "all_negative"), [(8, -21), (5, -5)])
def test_num_p_counts_sign_bits_whatever_the_input(bits, all_negative):
    weights = np.random.default_rng(1).choice(psi.values(bits), (20, 25))
    weights[0] = all_negative
    terms = mbs.terms(0, weights, bits).swapaxes(-1, -2)
    assert (moa.num_p(terms, mbs.term_bits(bits)) == element.num_p(weights, bits)).all()
    assert (element.num_p(weights[0], bits) == 25).all()


def test_the_example_in_the_manual_runs():
    page = Path(__file__).parents[2] / "docs/design/arithmetic.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed
