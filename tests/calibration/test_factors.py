import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.calibration import Setup, calibrate, constant_model, historical_model, loadings_model
from gridlmm.calibration.covariance import sample
from gridlmm.calibration.factors import principal_components
from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import History
from gridlmm.settings import Correlation, Volatility
from tests.calibration.cases import RISING, norms, setup


def exponential(times, beta):
    return np.exp(-beta * np.abs(np.subtract.outer(times, times)))


def reduced(matrix, count):
    left, values, _ = np.linalg.svd(matrix)
    kept = left[:, :count] * values[:count] @ left[:, :count].T
    return kept / np.sqrt(np.outer(np.diag(kept), np.diag(kept)))


def products(model, period):
    live = model.loadings[period, period + 1 :]
    return live @ live.T


@pytest.mark.parametrize("reduction", ["each_period", "once"])
def test_reductions_keep_the_top_eigenvectors(reduction):
    result = constant_model(setup(5, correlation=Correlation(reduction=reduction)), 0.3)
    full = exponential(np.arange(1, 10) / 2, 0.2)
    for p in range(9):
        expected = reduced(full, 4)[p:, p:] if reduction == "once" else reduced(full[p:, p:], 4)
        assert products(result.model, p) == pytest.approx(0.09 * expected)
    assert result.explained == pytest.approx(np.cumsum(np.linalg.eigvalsh(full)[::-1])[:4] / 9)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(1, 300), min_size=2, max_size=12), st.integers(1, 14), st.sampled_from([0, 0.2, 1e4]))
def test_every_forward_keeps_its_volatility_on_any_dates(gaps, factors, beta):
    inputs = Setup(RISING, Clock(), np.cumsum([0, *gaps]), factors, correlation=Correlation(beta=beta))
    model = constant_model(inputs, 0.25).model
    assert model.factors == factors
    assert norms(model) == pytest.approx(np.triu(np.full((len(gaps),) * 2, 0.25), 1))


def test_signs_agree_across_periods_and_factor_counts():
    few, many = (constant_model(setup(factors=count), 0.3).model.loadings for count in (2, 5))
    assert (few * many[:, :, :2] >= 0).all()
    assert all((many[p, p + 1] > 0).all() for p in range(15))


def test_tied_eigenvalues_do_not_leave_the_factors_to_rounding():
    matrix = np.full((8, 8), 0.6) + 0.4 * np.eye(8)
    noise = np.random.default_rng(1).normal(size=(8, 8)) * 1e-15
    assert principal_components(matrix + noise + noise.T, 3)[0] == pytest.approx(principal_components(matrix, 3)[0])


def test_a_forward_that_the_factors_miss_keeps_its_volatility(caplog):
    matrix = np.array([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1.0]])
    inputs = setup(2, factors=1, correlation_matrix=(None, matrix), correlation=Correlation(reduction="each_period"))
    model = constant_model(inputs, 0.2).model
    assert norms(model)[0, 1:] == pytest.approx(0.2)
    assert "model.factors" in caplog.text


@pytest.mark.parametrize("labelled", [False, True])
def test_a_correlation_file_applies_by_time_to_reset(labelled):
    matrix = exponential(np.sqrt(np.arange(5)), 0.5)
    times = np.arange(1, 6) / 2 if labelled else None
    model = constant_model(setup(3, factors=5, correlation_matrix=(times, matrix)), 1.0).model
    assert products(model, 0) == pytest.approx(matrix)
    assert products(model, 2) == pytest.approx(matrix[:3, :3])


def test_a_matrix_that_is_not_positive_semi_definite_is_repaired(caplog):
    matrix = np.array([[1, 0.9, 0.7], [0.9, 1, 0.3], [0.7, 0.3, 1]])
    repaired = products(constant_model(setup(2, correlation_matrix=(None, matrix)), 1.0).model, 0)
    assert np.diag(repaired) == pytest.approx(1)
    assert 0 < np.abs(repaired - matrix).max() < 0.01
    assert f"up to {np.abs(repaired - matrix).max():.3g}" in caplog.text


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.5, 1]], "3 live forwards"),
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[1, 50], [50, 1]], "between -1 and 1"),
        ([[1, 0.5], [0.5, 0.8]], "row 2, column 2"),
    ],
)
def test_bad_correlation_matrices_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        constant_model(setup(2, correlation_matrix=(None, np.array(matrix, dtype=float))), 0.2)


TABLE = np.array([[14.10, -6.45], [19.52, -6.70], [16.78, -3.84]]) / 100


def test_loadings_apply_by_period_and_extend_onward():
    model = calibrate(setup(6, 12), Volatility(method="loadings"), TABLE).model
    assert model.loadings[0, 1:] == pytest.approx(TABLE[[0, 1, 2, 2, 2]])
    assert model.loadings[3, 4:] == pytest.approx(TABLE[:2])


def test_fewer_factors_than_the_file_keep_hulls_one_factor_volatilities():
    model = loadings_model(setup(4, 12, factors=1), TABLE).model
    assert model.loadings[0, 1:, 0] == pytest.approx([0.1550, 0.2064, 0.1721], abs=1e-4)


VOLATILITIES = np.linspace(0.1, 0.3, 6)
COVARIANCE = exponential(np.arange(6) / 2, 0.3) * np.outer(VOLATILITIES, VOLATILITIES)


@pytest.fixture(scope="module")
def history():
    """Semi-annual forwards whose sample covariance with a shift of 1% is exactly COVARIANCE."""
    draws = np.random.default_rng(1).normal(size=(300, 6))
    draws -= draws.mean(axis=0)
    draws = draws @ np.linalg.inv(np.linalg.cholesky(np.cov(draws.T))).T
    changes = np.vstack([np.zeros(6), draws @ np.linalg.cholesky(COVARIANCE / 252).T])
    forwards = 0.04 * np.exp(changes.cumsum(axis=0)) - 0.01
    dates = np.busday_offset("2020-01-01", np.arange(301))
    return History(dates, np.arange(1, 7) / 2, np.cumprod(1 / (1 + forwards / 2), axis=1))


def test_the_historical_model_has_the_historical_covariance(history):
    model = historical_model(setup(3, factors=5, shift=0.01, history=history)).model
    assert np.diag(products(model, 2)) == pytest.approx(VOLATILITIES[1:4] ** 2)
    exact = setup(3, factors=5, shift=0.01, history=history, correlation=Correlation(source="history"))
    assert products(historical_model(exact).model, 0) == pytest.approx(COVARIANCE[1:, 1:])


def test_historical_volatility_is_the_local_volatility_under_cev(history):
    model = historical_model(setup(3, factors=1, shift=0.01, alpha=0.5, history=history)).model
    assert norms(model)[0, 1:] * (model.forwards[1:] + 0.01) ** -0.5 == pytest.approx(VOLATILITIES[1:])


def test_beta_is_fitted_to_the_history(history):
    inputs = setup(3, shift=0.01, history=history, correlation=Correlation(source="fitted_beta"))
    assert constant_model(inputs, 0.2).parameters["beta"] == pytest.approx(0.3)


def test_hull_and_white_equation_19(history):
    inputs = setup(3, factors=2, shift=0.01, history=history, correlation=Correlation(source="factors"))
    result = constant_model(inputs, 0.2)
    first = 6 - len(sample(inputs).middles)
    assert products(result.model, 0) == pytest.approx(0.04 * reduced(COVARIANCE[first:, first:], 2)[-5:, -5:])


def test_a_missing_history_is_named():
    with pytest.raises(InputError, match=r"market\.history"):
        historical_model(setup())


def test_the_default_model_loads_no_slow_library():
    code = (
        "import sys, numpy; from gridlmm.calibration import *; from gridlmm.market import default_curve;"
        "from gridlmm.dates.clock import Clock;"
        "constant_model(Setup(default_curve(), Clock(), 63 * numpy.arange(13)), 0.3);"
        "slow = {'scipy.special', 'scipy.optimize', 'scipy.sparse', 'scipy.stats', 'QuantLib', 'pandas'};"
        "sys.exit(bool(slow & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_ladder_keeps_a_short_curve_trades_volatility_in_a_long_model():
    def two_fives(loadings):
        return np.linalg.norm(loadings[0, 8:20].sum(axis=0) - 1.35 * loadings[0, 1:8].sum(axis=0))

    short, long, whole = (
        constant_model(setup(years, 3, factors=n), 1.0).model for years, n in ((5, 4), (40, 4), (5, 120))
    )
    np.testing.assert_allclose(long.loadings[:20, :20], short.loadings, atol=1e-12)
    assert products(whole, 0) == pytest.approx(exponential(np.arange(19) / 4, 0.2))
    assert two_fives(short.loadings) == pytest.approx(two_fives(whole.loadings), rel=0.1)


def test_distant_forwards_keep_the_floors_correlation():
    model = constant_model(setup(30, factors=120, correlation=Correlation(beta=0.5, floor=0.3)), 1.0).model
    assert products(model, 0) == pytest.approx(0.3 + 0.7 * exponential(np.arange(59) / 2, 0.5))


@pytest.mark.parametrize("alpha", [1, 0])
def test_a_flat_history_gives_long_forwards_the_volatility_of_short_ones(alpha):
    rates = 0.05 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.2 / 252**0.5, 300)))
    times = np.array([0.25, 1, 2, 5, 10, 20, 30])
    history = History(np.busday_offset("2020-01-01", np.arange(300)), times, np.exp(-np.outer(rates, times)))
    quarterly = 4 * np.expm1(rates / 4)
    expected = np.diff(np.log(quarterly) if alpha else quarterly).std(ddof=1) * 252**0.5
    assert norms(historical_model(setup(30, 3, alpha=alpha, history=history)).model)[0, 1:] == pytest.approx(expected)
