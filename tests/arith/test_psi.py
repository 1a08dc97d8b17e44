from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest

from dn_models import psi

FORMATS = pytest.mark.parametrize("bits", [8, 5])


def every_weight(bits):
    return np.arange(-(1 << bits - 1), 1 << bits - 1)


def missing(bits):
    return np.setdiff1d(every_weight(bits), psi.values(bits))


def test_three_terms_give_208_values_and_43_is_the_first_missing():
    assert len(psi.values(8)) == 208
    assert np.abs(missing(8)).min() == 43


def test_two_terms_give_all_but_11_and_13():
    assert len(psi.values(5)) == 28
    assert missing(5).tolist() == [-13, -11, 11, 13]


@pytest.mark.parametrize(("bits", "absolute", "percent"), [(8, 2, 2.33), (5, 1, 9.09)])
def test_worst_rounding_error(bits, absolute, percent):
    error = np.abs(psi.nearest(missing(bits), bits) - missing(bits))
    assert error.max() == absolute
    assert round(100 * (error / np.abs(missing(bits))).max(), 2) == percent


@FORMATS
def test_nearest_is_closest_and_a_tie_goes_to_more_trailing_zeros(bits):
    table = psi.values(bits).tolist()
    weights = np.arange(-140, 140, 0.25)
    expected = [min(table, key=lambda v: (abs(v - w), -((v & -v) or 256))) for w in weights]
    assert psi.nearest(weights, bits).tolist() == expected


def test_nearest_takes_narrow_integers():
    assert psi.nearest(np.array([-128, 43, 86, 127], np.int8), 8).tolist() == [-128, 44, 88, 127]


def test_shift_ranges():
    assert psi.shift_ranges(8) == (range(4), range(2, 6), range(4, 8))
    assert psi.shift_ranges(5) == (range(3), range(2, 5))


@FORMATS
def test_terms_sum_to_the_value_and_keep_to_their_ranges(bits):
    terms = psi.decompose(every_weight(bits), bits)
    assert (terms.sum(axis=-1) == psi.nearest(every_weight(bits), bits)).all()
    for column, shifts in zip(terms.T, psi.shift_ranges(bits), strict=True):
        assert set(np.abs(column)) == {0} | {1 << shift for shift in shifts}


@FORMATS
def test_only_the_top_term_is_negative_at_its_longest_shift(bits):
    lowest = psi.decompose(every_weight(bits), bits).min(axis=0)
    longest = np.array([1 << shifts[-1] for shifts in psi.shift_ranges(bits)])
    assert (lowest == -longest).tolist() == [False] * (len(longest) - 1) + [True]


def test_positive_terms_are_preferred():
    assert psi.decompose([6, 43, 88, -104], 8).tolist() == [
        [2, 4, 0],
        [4, 8, 32],
        [8, 16, 64],
        [8, 16, -128],
    ]


@FORMATS
def test_every_weight_uses_the_fewest_terms(bits):
    powers = {sign << shift for shift in range(bits) for sign in (1, -1)}
    fewest = {0: 0}
    for count in range(1, psi.term_count(bits) + 1):
        fewest = {value + power: count for value in fewest for power in powers} | fewest
    used = np.count_nonzero(psi.decompose(psi.values(bits), bits), axis=-1)
    assert used.tolist() == [fewest[value] for value in psi.values(bits)]


@FORMATS
def test_no_other_choice_of_shifts_is_as_cheap(bits):
    """None has fewer shifter inputs, and any other with as few needs more adder columns."""
    zero = 1 << bits + 1
    wanted = sum(1 << zero + int(value) for value in psi.values(bits))

    def covers(choice):
        reached = 1 << zero
        for shifts in choice:
            before = reached
            for shift in shifts:
                reached |= before << (1 << shift) | before >> (1 << shift)
        return reached & wanted == wanted

    def cost(choice):
        return sum(map(len, choice)), sum(shifts[-1] - shifts[0] for shifts in choice)

    ours = tuple(tuple(shifts) for shifts in psi.shift_ranges(bits))
    inputs, columns = cost(ours)
    sets = [s for size in range(1, bits + 1) for s in combinations(range(bits), size)]
    rivals = [
        (*smaller, largest)
        for smaller in combinations_with_replacement(sets, len(ours) - 1)
        if (room := inputs - sum(map(len, smaller))) >= len(smaller[-1])
        and covers((*smaller, range(bits)))
        for largest in sets[sets.index(smaller[-1]) :]
        if len(largest) <= room and covers((*smaller, largest))
    ]
    assert min(cost(choice)[0] for choice in rivals) == inputs
    assert [choice for choice in rivals if cost(choice)[1] <= columns] == [ours]


def test_other_widths_are_refused():
    with pytest.raises(ValueError, match="8 or 5 bits, not 6"):
        psi.values(6)
