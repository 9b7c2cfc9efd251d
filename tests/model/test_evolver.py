import itertools
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from gridlmm import InputError
from gridlmm.formulas import black, cev
from gridlmm.model import Model, simulate_forwards
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from jobs.desk import Desk
from tests.model import plain

# Draws and increments are single precision, and the plain version's are double.
SINGLE = 1e-6


def uneven_model(alpha=1.0, factors=6, shift=0.01):
    random = np.random.default_rng(5)
    loadings = random.normal(0.1, 0.1, (5, 5, factors)) * 0.05 ** (1 - alpha)
    return Model([0, 0.05, 0.15, 0.2, 0.45, 0.5], [0.03, 0.04, 0.02, 0.05, 0.06], loadings, shift, alpha)


@pytest.mark.parametrize(
    ("measure", "scheme", "alpha"),
    list(itertools.product(["spot", "terminal"], ["log_euler", "predictor_corrector", "euler"], [1, 0.5, 1.5, 0])),
)
def test_kernel_agrees_with_plain_numpy_on_the_same_draws(measure, scheme, alpha):
    model = uneven_model(alpha)
    evolver = Evolver(model, Timeline.from_model(model), measure, scheme, seed=0)
    days = np.arange(evolver.timeline.last_day + 1)
    found, expected = evolver.shifted_forwards(days, evolver.paths(0, 64)), plain.shifted_forwards(evolver, 64)
    np.testing.assert_allclose(found[found != 0], expected[found != 0], rtol=SINGLE, atol=SINGLE * 0.01 * (not alpha))
    assert found[:, -1].all()


@pytest.mark.parametrize("factors", [1, 2, 3, 4, 5, 9])
def test_every_number_of_factors_agrees_with_plain_numpy(factors):
    model = uneven_model(factors=factors)
    evolver = Evolver(model, Timeline.from_model(model))
    found = evolver.shifted_forwards(np.array([100]), evolver.paths(0, 32))
    np.testing.assert_allclose(found[0, 3:], plain.shifted_forwards(evolver, 32)[100, 3:], rtol=SINGLE)


@pytest.mark.parametrize(
    "options", [{}, {"measure": "terminal", "scheme": "predictor_corrector"}, {"sampler": "sobol"}]
)
def test_a_day_does_not_depend_on_the_other_days_or_paths(options):
    evolver = Desk(2, step_days=21, **options).evolver
    days = np.array([5, 21, 62, 63, 64, 200, 503])
    every = evolver.shifted_forwards(np.arange(505), evolver.paths(0, 128))
    np.testing.assert_array_equal(every[days, :, 64:96], evolver.shifted_forwards(days, evolver.paths(64, 32)))


def test_long_steps_follow_the_same_brownian_path_as_daily_ones():
    daily = Desk(3).evolver
    one, other = (e.shifted_forwards(np.array([650]), e.paths(0, 64)) for e in (daily, replace(daily, step_days=63)))
    np.testing.assert_allclose(one, other, rtol=2e-3)


def test_the_long_step_has_the_integrated_covariance():
    evolver = Desk(3, factors=2).evolver
    long = evolver.with_long_step(2 * 252 + 5)
    assert long.timeline.tenor_days.tolist() == [0, 504, 567, 630, 693, 756]
    np.testing.assert_allclose(long.model.covariance(2.5)[1:, 1:], evolver.model.covariance(2.5)[8:, 8:], atol=1e-12)
    np.testing.assert_allclose(long.model.bonds[1:], evolver.model.bonds[8:])


def test_zero_absorbs_under_cev_and_the_forward_stays_a_martingale():
    model = Model([0, 5, 5.25], [0.01, 0.01], np.full((2, 2, 1), 0.08), alpha=0.5)
    fixings = simulate_forwards(model, 20_000, measure="terminal")[:, 1, 1]
    # A square-root diffusion is absorbed by T with probability exp(-2 x / (sigma^2 T)).
    assert (fixings == 0).mean() == pytest.approx(np.exp(-2 * 0.01 / (0.08**2 * 5)), abs=4 * 0.5 / 20_000**0.5)
    assert fixings.mean() == pytest.approx(0.01, abs=4 * fixings.std() / 20_000**0.5)


@pytest.mark.parametrize("scheme", ["log_euler", "euler"])
@pytest.mark.parametrize("alpha", [0.05, 0.3, 0.5, 0.8])
def test_long_steps_near_zero_keep_a_cev_forwards_mean_and_its_caplet(alpha, scheme):
    sigma, paths = 0.7 * 0.01 ** (1 - alpha), 200_000
    model = Model([0, 5, 5.25], [0.01, 0.01], np.full((2, 2, 1), sigma), alpha=alpha)
    fixings = simulate_forwards(model, paths, measure="terminal", scheme=scheme, step_days=63)[:, 1, 1]
    assert fixings.mean() == pytest.approx(0.01, abs=4 * fixings.std() / paths**0.5)
    if scheme == "log_euler":  # plain Euler keeps only the mean on steps of 35%
        assert np.maximum(fixings - 0.01, 0).mean() == pytest.approx(cev(0.01, 0.01, sigma * 5**0.5, alpha), rel=0.02)


def test_above_alpha_one_a_forward_under_its_own_measure_is_a_strict_local_martingale():
    model = Model([0, 10, 10.25], [0.04, 0.04], np.full((2, 2, 1), 1.5), alpha=1.5)
    fixings = simulate_forwards(model, 50_000, measure="terminal", step_days=5)[:, 1, 1]
    expected = 0.04 * -np.expm1(-2 / (1.5**2 * 10 * 0.04))
    assert fixings.mean() == pytest.approx(expected, abs=4 * fixings.std() / 50_000**0.5)


def test_simulated_fixings_reprice_caplets():
    model = Desk(2).model
    fixings = np.diagonal(simulate_forwards(model, 20_000, step_days=21)[:, -1:].repeat(8, 1), axis1=1, axis2=2)
    payoffs = np.maximum(fixings - 0.024, 0) / np.cumprod(1 + 0.25 * fixings, axis=1)
    expected = model.bonds[1:] * black(model.forwards, 0.024, 0.25 * np.sqrt(model.tenor_times[:-1]))
    assert (abs(payoffs.mean(axis=0) - expected) <= 4 * payoffs.std(axis=0) / 20_000**0.5 + 1e-15).all()


def test_agrees_in_distribution_with_quantlibs_predictor_corrector():
    times, paths, factors = [0.5 * k for k in range(1, 12)], 8000, 3
    forwards, displacement = np.linspace(0.03, 0.06, 10), 0.01
    evolution = ql.EvolutionDescription(times)
    correlation = ql.ExponentialForwardCorrelation(times, 0.3, 0.2)
    volatility = (0.05, 0.2, 0.8, 0.2, [1.0] * 10)
    theirs = ql.AbcdVol(*volatility, correlation, evolution, factors, forwards.tolist(), [displacement] * 10)
    evolver = ql.LogNormalFwdRateIpc(theirs, ql.MTBrownianGeneratorFactory(1), ql.terminalMeasure(evolution))
    expected = np.empty((paths, 10))
    for path in range(paths):
        evolver.startNewPath()
        for _ in range(10):
            evolver.advanceStep()
        expected[path] = evolver.currentState().forwardRates()

    loadings = np.zeros((11, 11, factors))
    for step in range(10):
        root = theirs.pseudoRoot(step)
        loadings[step, 1:] = np.array([[root[i][f] for f in range(factors)] for i in range(10)]) / np.sqrt(0.5)
    model = Model([0, *times], [0.03, *forwards], loadings, displacement)
    found = simulate_forwards(model, 10 * paths, measure="terminal", scheme="predictor_corrector", step_days=126)
    ours, theirs = np.log(found[:, -1, 1:] + displacement), np.log(expected + displacement)

    def products(logs):
        centred = logs - ours.mean(axis=0)
        return np.c_[centred, (centred[:, :, None] * centred[:, None, :]).reshape(len(logs), -1)]

    one, other = products(ours), products(theirs)
    stderr = np.sqrt(one.var(axis=0) / len(one) + other.var(axis=0) / len(other))
    assert abs((one.mean(axis=0) - other.mean(axis=0)) / stderr).max() < 4


def test_a_misspelt_option_is_refused():
    with pytest.raises(InputError, match="spot, terminal"):
        simulate_forwards(uneven_model(), 10, measure="forward")


@pytest.mark.parametrize("options", [{}, {"scheme": "predictor_corrector"}, {"measure": "terminal"}])
@pytest.mark.parametrize("years", [1.75, 2])
def test_a_bond_does_not_depend_on_how_many_later_forwards_are_evolved(options, years):
    evolver = Desk(years, step_days=21, **options).evolver
    size, paths = evolver.model.size, evolver.paths(0, 64)
    for day in (40, 63, 100):
        forwards = evolver.shifted_forwards(np.array([day]), paths)[0, 2:]
        bonds = np.eye(size + 1)[2:]
        together = evolver.observer(np.full(len(bonds), day), bonds)(paths)
        np.testing.assert_allclose(together[:-1] / together[1:], 1 + forwards / 4, rtol=1e-15)
        alone = [evolver.observer(np.array([day]), bond[None])(paths)[0] for bond in bonds]
        np.testing.assert_array_equal(alone, together)


@pytest.mark.parametrize("level", [0.22, 0.6])
def test_large_changes_are_exact_and_leave_the_other_forwards_alone(level):
    # The lower level has its few large changes found afterwards, and the higher one expects them.
    evolver = Desk(2, level=level, step_days=63).evolver
    model, day, paths = evolver.model, np.array([63]), evolver.paths(0, 4096)
    loadings, start = model.loadings[0, 1:], model.forwards[1:]
    covariance = loadings @ loadings.T / 4
    drift = np.tril(covariance) @ (start / (4 + start)) - np.diag(covariance) / 2
    exponents = drift[:, None] + loadings @ plain.brownian_motion(evolver, 4096)[63]
    found = evolver.shifted_forwards(day, paths)[0, 1:]
    assert abs(exponents).max() > 0.36
    np.testing.assert_allclose(found, start[:, None] * np.exp(exponents), rtol=SINGLE)
    bonds = np.eye(model.size + 1)
    together = evolver.observer(day.repeat(2), bonds[[2, -1]])(paths)
    np.testing.assert_array_equal(evolver.observer(day, bonds[[2]])(paths)[0], together[0])
