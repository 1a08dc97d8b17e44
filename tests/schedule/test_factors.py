import numpy as np
import pytest

from digital_neuron.schedule.factors import split_factors
from dn_models import psi
from dn_models.network import MAX_FACTOR


@pytest.mark.parametrize("bits", [8, 5])
def test_every_factor_is_a_sum_of_shifted_psi_values(bits):
    factors = np.arange(-MAX_FACTOR, MAX_FACTOR + 1)
    passes = split_factors(factors, bits)
    assert np.array_equal(sum(digits.astype(int) * 16**shift for shift, digits in passes), factors)
    assert all(np.isin(digits, psi.values(bits)).all() for _, digits in passes)


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize("shift", [0, 1, 2])
def test_psi_values_at_one_shift_take_one_pass(bits, shift):
    factors = psi.values(bits).astype(int) * 16**shift
    assert [found for found, _ in split_factors(factors[factors > -MAX_FACTOR], bits)] == [shift]
