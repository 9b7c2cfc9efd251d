"""Ranks, the traffic light and the test of uniformity, on outcomes whose law is known."""

import numpy as np
import pytest
import scipy

from gridlmm.risk import backtest


def overlapping_ranks(origins, span, histories, scale=1.0):
    walks = np.cumsum(np.random.default_rng(3).standard_normal((histories, origins[-1] + span + 1)), axis=1)
    return scipy.stats.norm.cdf(scale * (walks[:, origins + span] - walks[:, origins]) / np.sqrt(span))


def test_the_traffic_light_is_basel_s_for_250_days():
    zones = [backtest.zones(np.array([count]), (0.99,), np.arange(250), 1)[0] for count in range(12)]
    assert zones == [0] * 5 + [1] * 5 + [2] * 2


@pytest.mark.parametrize(("origins", "count", "zone"), [(1, 0, 0), (2, 1, 1), (4, 0, 0), (4, 4, 2)])
def test_a_handful_of_origins_is_not_red_by_chance(origins, count, zone):
    assert backtest.zones(np.array([count]), (0.99,), np.arange(origins), 1)[0] == zone


@pytest.mark.parametrize(("statistic", "p_value"), [(1.933, 0.1), (2.492, 0.05), (3.857, 0.01)])
def test_without_overlap_the_p_values_are_anderson_and_darling_s(statistic, p_value):
    even = (np.arange(200) + 0.5) / 200

    def plain(power):
        ranks = even**power
        return -200 - np.mean((2 * np.arange(200) + 1) * np.log(ranks * (1 - ranks[::-1])))

    ranks = even ** scipy.optimize.brentq(lambda power: plain(power) - statistic, 1, 2)
    stderr = np.sqrt(p_value / 1e4)
    assert backtest.uniformity(ranks, 5 * np.arange(200), 5, 10**9) == pytest.approx(p_value, abs=3 * stderr)


@pytest.mark.parametrize("span", [5, 21, 63])
def test_a_true_model_fails_one_time_in_twenty_whatever_the_overlap(span):
    origins = np.delete(5 * np.arange(130), np.s_[40:50])
    ranks = overlapping_ranks(origins, span, 2000)
    fails = np.mean([backtest.uniformity(each, origins, span, 10**4) < 0.05 for each in ranks])
    assert fails == pytest.approx(0.05, abs=3 * np.sqrt(0.05 / 2000))
    counts = (ranks[:300] > 0.95).sum(axis=1)
    assert sum(backtest.zones(np.array([count]), (0.95,), origins, span)[0] == 2 for count in counts) <= 1


def test_a_test_that_ignored_the_overlap_would_fail_a_true_model():
    origins = 5 * np.arange(120)
    assert (
        np.mean([backtest.uniformity(each, origins, 5, 10**4) < 0.05 for each in overlapping_ranks(origins, 63, 200)])
        > 0.5
    )


def test_an_outcome_among_its_equals_is_placed_by_the_toss():
    found = backtest.ranked(np.array([[0.0, 0, 0, 5], [7, 7, 7, 7]]), np.array([0.0, 7]), [2, 1], 0.4)
    assert found.rank == pytest.approx([0.3, 0.4])
    assert found.is_certain.tolist() == [False, True]
    assert found.bands.tolist() == [[0, 5], [7, 7]]


def test_overlapping_forecasts_count_what_they_share_once():
    assert backtest.independent_forecasts(np.array([0, 5, 10, 100]), 10) == 3
