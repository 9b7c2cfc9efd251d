import numpy as np
import pytest
from scipy.special import ndtr

from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, full, load_narrow, narrow, store
from gridlmm.simd.narrow_black import (
    WIDEST_STDEV,
    black_table,
    choose_stdev,
    gap_between,
    relative_time_value,
    tabled_time_value,
)


@kernel
def by_formula(distances, stdev, out):
    for first in range(0, len(distances), LANES):
        store(out, first, relative_time_value(load_narrow(distances, first), narrow(full(stdev))))


@kernel
def by_table(table, forwards, stdev, out):
    choose_stdev(table, 0, stdev)
    for first in range(0, len(forwards), LANES):
        gap = gap_between(load_narrow(forwards, first), narrow(full(1.0)))
        store(out, first, stdev * tabled_time_value(table, 0, stdev, gap))


def black(distances, stdev):
    near = distances / stdev - stdev / 2
    return ndtr(-near) - np.exp(distances) * ndtr(-near - stdev)


@pytest.mark.parametrize("stdev", [1e-6, 1e-3, 0.05, 0.3, 1.0, WIDEST_STDEV, 5.0])
def test_time_values_are_blacks(stdev):
    distances, found = (np.linspace(0, 20, 3200) * stdev).astype(np.float32), np.empty(3200, np.float32)
    by_formula(distances, stdev, found)
    np.testing.assert_allclose(found, black(distances.astype(float), stdev), rtol=0, atol=1e-6)


@pytest.mark.parametrize("stdev", [1e-6, 1e-3, 0.05, 0.3, 0.777, 1.0, 1.3, WIDEST_STDEV])
def test_the_table_is_within_its_stated_error(stdev):
    forwards, found = np.exp(np.linspace(-20, 20, 3200) * stdev).astype(np.float32), np.empty(3200, np.float32)
    by_table(black_table(1), forwards, stdev, found)
    distances = abs(np.log(forwards.astype(float)))
    errors = (found - black(distances, stdev)) * np.exp(-distances / 2)
    assert abs(errors).max() < 3e-6 * black(0, stdev)
