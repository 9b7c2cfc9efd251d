import numpy as np
import pytest
from scipy import stats

from gridlmm.model.draws import philox, sobol_normals
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, STRIP, from_bits, full_words, low_half, store, strip_numbers
from jobs.desk import Desk
from tests.model import plain

# The known-answer vectors of Random123, by Salmon, Moraes, Dror and Shaw
VECTORS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@kernel
def philox_words(counter, key, out):
    words = philox(full_words(counter[0]), counter[1], counter[2], counter[3], key)
    for row in range(4):
        store(out, row, from_bits(words[row]))


@pytest.mark.parametrize(("counter", "key", "expected"), VECTORS)
def test_philox_gives_the_published_vectors(counter, key, expected):
    out = np.empty((4, LANES))
    philox_words(counter, key, out)
    assert (expected == out.view(np.uint64).T).all()
    assert tuple(map(int, plain.philox(counter, key))) == expected


@kernel
def philox_pieces(first, key, out):
    for lane in range(0, LANES, STRIP):
        words = philox(strip_numbers() + (first + lane), 7, 2, 2**32 - 1, key)
        for row in range(4):
            store(out, (row, lane), from_bits(low_half(words[row])))


@pytest.mark.parametrize("first", [0, 2**32 - LANES])
def test_philox_gives_the_same_words_by_pieces(first):
    out, key = np.empty((4, LANES), np.float32), (0xA4093822, 0x299F31D0)
    philox_pieces(first, key, out)
    np.testing.assert_array_equal(out.view(np.uint32), plain.philox((first + np.arange(LANES), 7, 2, 2**32 - 1), key))


def test_bridged_daily_increments_are_independent_standard_normals():
    evolver = Desk(0.5, factors=1).evolver
    log_forward = np.log(evolver.shifted_forwards(np.arange(127), evolver.paths(0, 8192))[:, 1])
    shocks = np.diff(log_forward, axis=0) / (0.25 / np.sqrt(252))
    shocks -= shocks.mean()
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 0.001
    assert abs(np.cov(shocks) - np.eye(126)).max() < 5 * np.sqrt(2 / 8192)


def test_sobol_increments_are_standard_and_do_not_depend_on_the_chunk():
    times = np.array([0, 0.1, 0.5, 0.6, 2.0, 3.0])
    whole = sobol_normals(3, times, 2, 0, 128)
    np.testing.assert_array_equal(whole[:, 320:416], sobol_normals(3, times, 2, 320, 3))
    assert abs(np.cov(whole) - np.eye(10)).max() < 0.03
    assert abs(whole.mean(axis=1)).max() < 0.2 / np.sqrt(4096)


def test_antithetic_paths_mirror_each_other():
    evolver = Desk(0.5, factors=1, sampler="antithetic").evolver
    first_day = np.log(evolver.shifted_forwards(np.array([1]), evolver.paths(0, 128))[0, 1]).reshape(2, 2, LANES)
    assert first_day.std() > 0.01
    assert first_day.sum(axis=1).std() < 1e-8  # single precision on a shock of 0.016
