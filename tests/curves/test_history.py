import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import History, forward_changes

TIMES = np.array([0.25, 0.5, 1, 2, 3, 5, 10])


def simulated(days=400, shift=0.0, level=0.03, times=TIMES):
    """A history whose shifted forwards take known log steps, and those steps."""
    steps = np.random.default_rng(1).normal(0, 0.01, (days - 1, len(times)))
    forwards = (level + shift) * np.exp(np.cumsum(np.vstack([np.zeros(len(times)), steps]), axis=0)) - shift
    factors = np.cumprod(1 / (1 + forwards * np.diff(times, prepend=0)), axis=1)
    return History(np.busday_offset("2020-01-01", np.arange(days)), times, factors), steps


def test_changes_are_the_log_steps_of_shifted_forwards(caplog):
    history, steps = simulated(shift=0.02, level=-0.005)
    moves = forward_changes(history, shift=0.02, horizon=10)
    assert (moves.starts.tolist(), moves.ends.tolist()) == ([0, *TIMES[:-1]], TIMES.tolist())
    assert_allclose(moves.changes, steps, atol=1e-12)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(("horizon", "last"), [(0.5, 3), (3.01, 3), (4, 5), (50, 10)])
def test_maturities_cover_the_horizon(horizon, last):
    assert forward_changes(simulated()[0], shift=0, horizon=horizon).ends[-1] == last


def test_close_maturities_are_thinned():
    history, _ = simulated(times=np.arange(1, 37) / 12)
    assert_allclose(forward_changes(history, shift=0, horizon=3).ends, np.arange(1, 13) / 4)


def test_the_suggested_shift_and_start_both_work():
    history, _ = simulated()
    history.discount_factors[50:53, 0] = 1.004
    with pytest.raises(InputError, match="on 3 days") as error:
        forward_changes(history, shift=0.01, horizon=3)
    shift, start = re.search(r"model.shift=([\d.]+) .*history_start=([\d-]+)", str(error.value)).groups()
    assert len(forward_changes(history, shift=float(shift), horizon=3).changes) == 399
    assert np.datetime64(start) == history.dates[53]


def test_no_change_spans_a_gap(caplog):
    history, steps = simulated()
    history.discount_factors[100:130] = np.nan
    history.discount_factors[200, 2] = np.nan
    changes = forward_changes(history, shift=0, horizon=10).changes
    assert_allclose(changes, np.delete(steps, [*range(99, 130), 199, 200], axis=0), atol=1e-12)
    assert f"{history.dates[99]} to {history.dates[130]}" in caplog.text


def test_a_late_maturity_is_used_only_where_it_is_needed():
    history, _ = simulated()
    history.discount_factors[:250, [1, 6]] = np.nan
    short, long = (forward_changes(history, shift=0, horizon=horizon) for horizon in (5, 10))
    assert (short.ends.tolist(), len(short.changes)) == ([0.25, 1, 2, 3, 5], 399)
    assert (long.ends.tolist(), len(long.changes)) == ([0.25, 1, 2, 3, 5, 10], 149)


def test_filled_weekends_do_not_lower_the_volatility():
    history, steps = simulated()
    days = np.arange(history.dates[0], history.dates[-1] + np.timedelta64(1, "D"))
    filled = History(days, TIMES, history.discount_factors[np.searchsorted(history.dates, days, "right") - 1])
    assert_allclose(forward_changes(filled, shift=0, horizon=10).changes, steps, atol=1e-12)


def test_an_outlier_is_named(caplog):
    history, _ = simulated()
    history.discount_factors[77, -1] *= 0.8
    forward_changes(history, shift=0, horizon=10)
    assert re.search(f"Outliers .* 5Y to 10Y: .*{history.dates[77]}", caplog.text)


@pytest.mark.parametrize(
    ("rows", "message"),
    [(slice(None, None, 5), "every 5 weekdays"), (slice(5), "4 daily"), (slice(1), "0 daily")],
)
def test_too_thin_a_history_is_refused(rows, message):
    history, _ = simulated()
    with pytest.raises(InputError, match=message):
        forward_changes(History(history.dates[rows], TIMES, history.discount_factors[rows]), shift=0, horizon=3)


def test_a_history_that_ends_short_of_the_horizon_is_warned_of(caplog):
    dates = np.busday_offset("2024-01-01", np.arange(200))
    times = np.array([1.0, 2.0, 5.0])
    rates = 0.03 + 1e-4 * np.random.default_rng(1).normal(size=(200, 3))
    history = History(dates, times, np.exp(-rates * times))
    forward_changes(history, shift=0.01)
    assert not caplog.text
    forward_changes(history, shift=0.01, horizon=10)
    assert "end at 5 years, short of the study's 10" in caplog.text
