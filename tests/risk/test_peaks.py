import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.risk import peaks
from gridlmm.risk.tails import BracketMissed, Quantile
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import padded
from gridlmm.simd.room import Room

DAYS = 60


def exposures(paths, seed=0):
    """(accounts, days, paths): a hump, spikes, a flat top, rare exposure, ties, a sure amount, and nothing."""
    random, days = np.random.default_rng(seed), np.arange(DAYS)[:, None]
    walk, noise = random.normal(size=(DAYS, paths)).cumsum(axis=0), random.normal(size=(DAYS, paths))
    sure = 0 * noise + 3.3 * (days // 10 == 2)
    shapes = [
        walk * (DAYS - days),
        noise * (1 + 4 * (days % 17 == 5)),
        noise,
        noise - 2.2,
        noise.round(),
        sure,
        0 * sure,
    ]
    return np.maximum(shapes, 0).astype(np.float32)


def search(values, quantiles, piece, pieces_to_a_chunk=2, window=16):
    """As workers do it: each piece starts from its chunk's floors, and the chunks are merged from their checkpoints."""
    total, paths = Tally(quantiles), values.shape[2]
    for chunk in range(0, paths, piece * pieces_to_a_chunk):
        tally = Tally(quantiles)
        for first in range(chunk, min(chunk + piece * pieces_to_a_chunk, paths), piece):
            own = values[..., first : first + piece]
            found = peaks.PeakSearch(
                quantiles, len(values), DAYS, own.shape[2], tally.peak_tail and tally.peak_tail.floors
            )
            tally.add_values(own.reshape(-1, own.shape[2]).copy())
            own = np.pad(own, [(0, 0), (0, 0), (0, padded(own.shape[2]) - own.shape[2])])
            for start in range(0, DAYS, window):
                part = np.ascontiguousarray(own[:, start : start + window])
                found.take(part, start, np.ones(part.shape[:2], bool), Room())
            tally.add_peak_tail(found.finish())
        total.merge(tally.arrays())
    return total


def plain_profile(values, level):
    return np.sort(values)[..., math.ceil(Fraction(str(level)) * values.shape[2]) - 1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(1, 5000),
    st.integers(4, 40),
    st.lists(st.sampled_from([0.01, 0.5, 0.95, 0.99, 0.9999]), min_size=1, max_size=3, unique=True),
    st.booleans(),
)
def test_the_peak_and_its_day_are_those_of_every_days_quantile(paths, blocks, levels, independent):
    values, quantiles = exposures(paths, paths), [Quantile(level, paths, independent) for level in levels]
    tally = search(values, quantiles, 32 * blocks)
    found = peaks.finalize(tally.peak_tail, quantiles)
    profiles = np.stack([plain_profile(values, level) for level in levels], axis=1)
    np.testing.assert_array_equal(found.value, profiles.max(axis=2))
    np.testing.assert_array_equal(found.row, profiles.argmax(axis=2))
    tails = type(every := tally.estimates())(*(part.reshape(len(levels), -1, DAYS).swapaxes(0, 1) for part in every))
    np.testing.assert_equal(
        found, peaks.of_profiles(tails, np.arange(DAYS), np.ones((len(values), DAYS), bool), quantiles)
    )


def test_nothing_is_kept_of_the_days_far_below_the_peak():
    quantiles = [Quantile(0.95, 20_000, True)]
    kept = search(exposures(20_000)[1:2], quantiles, 2048).peak_tail.kept[0, 0]
    assert np.flatnonzero(kept).tolist() == [5, 22, 39, 56]
    assert kept.max() < 200


@pytest.mark.parametrize("order", [1, -1])
def test_paths_in_no_random_order_are_refused_and_an_open_bracket_cannot_miss(order):
    values, quantile = np.sort(exposures(8000)[:1])[..., ::order], Quantile(0.95, 8000, True)
    with pytest.raises(BracketMissed):
        peaks.finalize(search(values, [quantile], 256).peak_tail, [quantile])
    careful = [quantile._replace(caution=np.inf)]
    assert peaks.finalize(search(values, careful, 256).peak_tail, careful).value == plain_profile(values, 0.95).max()
