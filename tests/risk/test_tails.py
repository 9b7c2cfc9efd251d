import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.risk import sums, tails
from gridlmm.risk.tails import BracketMissed, Quantile
from gridlmm.risk.tally import Tally


def tally_of(values, levels, chunk, *, independent=True, **options):
    """Each chunk is tallied apart, and merged as a worker would."""
    quantiles = [Quantile(level, values.shape[1], independent, **options) for level in levels]
    total = Tally(quantiles)
    for first in range(0, values.shape[1], chunk):
        part, piece = Tally(quantiles), values[:, first : first + chunk].copy()
        part.add_mean("x", piece, piece.shape[1])
        part.add_values(piece)
        total.merge(part.arrays())
    return total


def awkward_rows(paths, seed):
    normal = np.random.default_rng(seed).normal(size=paths)
    rows = [normal, np.exp(9 * normal), np.maximum(normal - 2, 0), normal.round(), 0 * normal + 3.3, 0 * abs(normal)]
    return np.array(rows, np.float32)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(1, 6000),
    st.integers(1, 40),
    st.lists(st.sampled_from([0.001, 0.3, 0.5, 0.9, 0.95, 0.975, 0.99, 0.9999]), min_size=1, max_size=3, unique=True),
    st.booleans(),
)
def test_quantiles_are_exact_and_nothing_depends_on_the_chunks(paths, blocks, levels, independent):
    values = awkward_rows(paths, paths)
    cut, whole = (tally_of(values, levels, chunk, independent=independent) for chunk in (32 * blocks, 6016))
    found, ordered = cut.estimates(), np.sort(values).astype(float)
    for row, level in enumerate(levels):
        quantile = ordered[:, math.ceil(Fraction(str(level)) * paths) - 1]
        np.testing.assert_array_equal(found.quantile[row], quantile)
        shortfall = quantile + np.maximum(ordered - quantile[:, None], 0).mean(axis=1) / (1 - level)
        np.testing.assert_allclose(found.shortfall[row], shortfall, rtol=1e-12, atol=1e-12)
    np.testing.assert_array_equal(found, whole.estimates())
    means = [tally.mean_and_stderr("x", paths, independent=independent) for tally in (cut, whole)]
    np.testing.assert_array_equal(*means)
    np.testing.assert_array_equal(means[0][0], [math.fsum(row) / paths for row in ordered])


@pytest.mark.parametrize("drift", [0.0, 0.5, -0.5])
def test_guessing_a_floor_from_earlier_chunks_changes_nothing(drift):
    """Also where later chunks are higher or lower than the first, so that the guess is poor."""
    chunks = [awkward_rows(2048, seed) + np.float32(drift * seed) for seed in range(3)]
    quantiles = [Quantile(level, 10**5, True) for level in (0.95, 0.99)]
    wanted = tails.wanted_of(2048, quantiles)
    floors = tails.largest(chunks[0], wanted, None, labelled=False)[1]
    for values in chunks[1:]:
        guessed = tails.largest(values.copy(), wanted, floors, labelled=False)[0]
        np.testing.assert_array_equal(guessed, np.sort(values)[:, -wanted:])


def test_a_bracket_that_misses_is_refused_and_an_open_one_cannot_miss():
    in_order = np.sort(awkward_rows(20_000, 1))
    with pytest.raises(BracketMissed):
        tally_of(in_order, [0.95], 1024).estimates()
    found = tally_of(in_order, [0.95], 1024, caution=np.inf).estimates()
    np.testing.assert_array_equal(found.quantile[0], in_order[:, 18_999])


def test_what_is_kept_grows_as_the_root_of_the_paths():
    def widest(paths):
        return max(np.diff(Quantile(0.95, paths, True).bracket(seen)).item() for seen in (paths // 2, paths))

    assert widest(10**8) < 11 * widest(10**6) < 33_000


def test_standard_errors_match_their_asymptotic_values_for_a_normal():
    values = np.random.default_rng(2).normal(size=(200, 20_000)).astype(np.float32)
    for independent in (True, False):
        found = tally_of(values, [0.95], 4096, independent=independent).estimates()
        assert found.quantile_stderr.mean() == pytest.approx(np.sqrt(0.95 * 0.05 / 20_000) / 0.103136, rel=0.04)
        assert found.shortfall_stderr.mean() == pytest.approx(found.shortfall.std(), rel=4 / np.sqrt(400))


def test_sums_lose_nothing_to_cancellation():
    terms = np.tile([1e20, 1.0, -1e20], 100)[None]
    assert sums.rounded(sums.total(terms)).item() == 100
