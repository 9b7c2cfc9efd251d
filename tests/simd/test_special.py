import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from gridlmm.simd import special
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, bits_of, load, narrow, store, widen
from gridlmm.simd.narrow import expm1_wide, quantile_at, tail_depth


@kernel
def evaluate(x, words, stdev, out):
    for first in range(0, len(x), LANES):
        lanes = load(x, first)
        store(out, (0, first), special.exp(lanes))
        store(out, (1, first), special.log(lanes))
        word = bits_of(load(words, first))
        store(out, (2, first), widen(quantile_at(word, tail_depth(word))))
        store(out, (4, first), widen(expm1_wide(narrow(lanes))))
        store(out, (3, first), special.black_time_value(lanes, 1.0, special.log(lanes), stdev))


def results(x=None, words=None, stdev=1.0):
    size = len(words if x is None else x)
    out = np.empty((5, size))
    words = np.zeros(size) if words is None else words.astype(np.uint64).view(np.float64)
    evaluate(np.ones(size) if x is None else x, words, stdev, out)
    return out


def test_exp():
    x = np.concatenate([np.linspace(-690, 690, 3200), np.linspace(-1, 1, 3200)])
    assert (abs(results(x)[0] / np.exp(x) - 1) < 1e-15 * (1 + abs(x))).all()


def test_log():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 3200), np.linspace(0.5, 2, 3200)])
    np.testing.assert_allclose(results(x)[1], np.log(x), rtol=1e-15)


def test_normal_quantile_out_to_the_last_word():
    lower = np.concatenate([np.arange(64), np.geomspace(64, 2**31 - 1, 6400).astype(int)])
    words = np.concatenate([lower, 2**32 - 1 - lower])
    quantiles = results(words=words)[2]
    np.testing.assert_allclose(quantiles, ndtri((words + 0.5) / 2**32), rtol=1e-6)


def test_expm1_in_single_precision():
    x = np.concatenate([np.linspace(-0.3, 0.3, 3200), np.linspace(-20, 20, 3200)]).astype(np.float32).astype(float)
    np.testing.assert_allclose(results(x)[4], np.expm1(x), rtol=5e-7)
    # The same numbers beside a large one, which sends their block down the other branch
    mixed = np.where(np.arange(3200) % LANES, x[:3200], 5.0)
    np.testing.assert_array_equal(results(mixed)[4][mixed < 1], results(x)[4][:3200][mixed < 1])


@pytest.mark.parametrize("stdev", [1e-3, 0.1, 1.0, 6.0])
def test_black_time_value(stdev):
    forward = np.exp(stdev * np.linspace(-14, 14, 640))
    d = -abs(np.log(forward)) / stdev
    expected = np.minimum(forward, 1) * ndtr(d + stdev / 2) - np.maximum(forward, 1) * ndtr(d - stdev / 2)
    np.testing.assert_allclose(results(forward, stdev=stdev)[3], expected, rtol=1e-9, atol=1e-14)
