import numpy as np
import pytest
from scipy.special import ndtr

from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, full, load_narrow, narrow, store
from gridlmm.simd.narrow_black import WIDEST_STDEV, density, precise_difference, precise_terms, relative_time_value


@kernel
def both_ways(distances, stdev, out):
    for first in range(0, len(distances), LANES):
        distance = load_narrow(distances, first)
        store(out, (0, first), relative_time_value(distance, narrow(full(stdev))))
        near, inverse = precise_terms(distance, stdev)
        store(out, (1, first), density(near) * precise_difference(near, inverse, stdev))


@pytest.mark.parametrize("stdev", [1e-6, 1e-3, 0.05, 0.3, 1.0, WIDEST_STDEV, 5.0])
def test_time_values_are_blacks(stdev):
    distances, found = (np.linspace(0, 20, 3200) * stdev).astype(np.float32), np.empty((2, 3200), np.float32)
    both_ways(distances, stdev, found)
    near = distances.astype(float) / stdev - stdev / 2
    expected = ndtr(-near) - np.exp(distances.astype(float)) * ndtr(-near - stdev)
    np.testing.assert_allclose(found[0], expected, rtol=0, atol=1e-6)
    if stdev <= WIDEST_STDEV:
        np.testing.assert_allclose(found[1], expected, rtol=1e-6, atol=1e-7 * expected[0])
