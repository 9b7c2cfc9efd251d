import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import Curve


def test_interpolation():
    curve = pickle.loads(pickle.dumps(Curve([1, 3], np.exp([-0.01, -0.07]))))
    assert_allclose(np.log(curve.discount([0, 0.5, 2, 5])), [0, -0.005, -0.04, -0.13], atol=1e-16)
    assert_allclose(curve.forwards([0, 1, 3]), [np.expm1(0.01), np.expm1(0.06) / 2])


@pytest.mark.parametrize(("times", "factors"), [([], []), ([2, 1], [1, 1]), ([1], [0]), ([1], [np.nan]), ([1], [1, 1])])
def test_a_bad_curve_is_refused(times, factors):
    with pytest.raises(InputError):
        Curve(times, factors)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.dictionaries(st.integers(1, 480), st.floats(-0.02, 0.12), min_size=1, max_size=8),
    st.sampled_from([1, 2, 4]),
)
def test_par_rates_give_back_their_curve(forwards, frequency):
    months = np.array(sorted(forwards))
    times = months / 12
    curve = Curve(times, np.exp(-np.cumsum(np.diff(times, prepend=0) * [forwards[m] for m in months])))
    par = []
    for month in months:
        pay = np.arange(month, 0, -12 // frequency)[::-1] / 12
        par.append((1 - curve.discount(month / 12)) / (np.diff(pay, prepend=0) @ curve.discount(pay)))
    built = Curve.from_rates(times, par, "par", par_frequency=frequency)
    assert_allclose(built.discount_factors, curve.discount_factors, rtol=1e-10)
