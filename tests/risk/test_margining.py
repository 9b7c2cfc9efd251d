from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gridlmm
from gridlmm.risk import margin_tables, sums
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.margining import Account, Margining, no_weights
from gridlmm.settings import Csa
from gridlmm.study.work.sources import gather_flows
from tests.risk import plain

HERE = Path(__file__).parent
EPE = -1  # among the means
DAYS = np.arange(50)
quick = settings(max_examples=100, deadline=None, derandomize=True)


def walk(paths=32, days=50, seed=0):
    """Values and flows, (days, paths)."""
    random = np.random.default_rng(seed)
    flows = random.normal(0, 20, (days, paths)) * (np.arange(days) % 7 == 3)[:, None]
    return 10 + np.cumsum(random.normal(0, 10, (days, paths)) - flows, axis=0), flows


def margin(terms, value, flows, days=DAYS, reported=DAYS):
    """Exposure on each path, and the means of all that the kernel sums."""
    found, means = margin_together([terms], value, flows, days, reported)
    return found[0], means[0]


def margin_together(agreements, value, flows, days=DAYS, reported=DAYS, window=7):
    """Through a ring of values that is just long enough."""
    weights, paths = no_weights(len(days)), value.shape[1]
    accounts = [Account(agreement=Agreement.from_terms(terms), weights=weights) for terms in agreements]
    margining = Margining(accounts, days, days / 252, reported)
    totals, state, found = margining.empty_sums(), margining.begin(paths, np.float64), []
    rings = np.full((3, 1, window + margining.look_back, paths), np.nan)
    for start in range(0, len(days), window):
        rows = range(start, min(start + window, len(days)))
        for ring, cube in zip(rings, (value, flows, np.ones_like(value)), strict=True):
            ring[0, np.array(rows) % ring.shape[1]] = cube[rows]
        found.append(np.zeros((len(accounts), len(rows), paths)))
        margining(rings[0], rings[1], rings[2, 0], rows, state, totals, found[-1])
    means = sums.rounded(totals.profiles).swapaxes(1, 2) / paths
    epe = sums.rounded(totals.exposure)[:, None, margining.reported_rows] / paths
    return np.concatenate(found, axis=1)[:, margining.reported_rows], np.concatenate([means, epe], axis=1)


@st.composite
def agreements(draw):
    amounts = st.sampled_from([0.0, 7.3, 25.1])
    terms = {name: draw(st.sampled_from([0.0, 15.0, np.inf])) for name in ("threshold", "own_threshold")}
    terms |= {name: draw(amounts) for name in ("mta", "own_mta", "independent_amount", "own_independent_amount")}
    terms |= {"mpor_days": draw(st.integers(0, 12)), "own_mpor_days": draw(st.integers(0, 12))}
    terms |= {"remargin_days": draw(st.integers(1, 6)), "segregated": draw(st.booleans())}
    terms |= {
        "rounding": draw(st.sampled_from([0.0, 4.0, 25.0])),
        "opening_balance": draw(st.sampled_from([None, 0.0, 30.0, -12.0])),
    }
    terms |= {name: draw(st.sampled_from([0.0, 0.1])) for name in ("interest", "haircut", "own_haircut")}
    terms["flows"] = draw(st.sampled_from(["both_pay", "none_pay", "we_pay", "they_pay"]))
    if terms["flows"] == "both_pay":
        terms |= {name: draw(st.integers(0, terms["mpor_days"])) for name in ("flow_days", "own_flow_days")}
    return Csa(**terms)


@quick
@given(agreements())
def test_the_kernel_follows_the_definitions(terms):
    value, flows = walk()
    exposure, means = margin(terms, value, flows)
    positive, negative, transfers = zip(
        *(plain.exposures(*path, terms) for path in zip(value.T, flows.T, strict=True)), strict=True
    )
    np.testing.assert_allclose(exposure.T, positive, atol=1e-9)
    np.testing.assert_allclose(means[margin_tables.NEGATIVE], np.mean(negative, axis=0), atol=1e-9)
    assert means[margin_tables.CALLS].sum() == pytest.approx(np.mean(transfers))


@quick
@given(agreements())
def test_seen_from_the_other_side_epe_and_ene_change_places(terms):
    other = dict(terms)
    for name in ("threshold", "mta", "independent_amount", "mpor_days", "flow_days", "haircut"):
        other[name], other[f"own_{name}"] = other[f"own_{name}"], other[name]
    other["flows"] = {"we_pay": "they_pay", "they_pay": "we_pay"}.get(terms.flows, terms.flows)
    other["opening_balance"] = other["opening_balance"] and -other["opening_balance"]
    value, flows = walk()
    ours, theirs = margin(terms, value, flows)[1], margin(Csa(**other), -value, -flows)[1]
    kinds = [EPE, margin_tables.NEGATIVE, margin_tables.HELD, margin_tables.POSTED]
    np.testing.assert_allclose(ours[kinds], theirs[np.array(kinds)[[1, 0, 3, 2]]], atol=1e-9)


@quick
@given(agreements(), st.integers(2, 25))
def test_coarse_dates_with_their_look_back_days_give_the_daily_exposure(terms, step):
    value, flows = walk()
    reported = np.unique(np.r_[DAYS[::step], 49])
    days = Agreement.from_terms(terms).days_needed(reported, DAYS[3::7])
    gathered = flows if len(days) == 50 else gather_flows(flows, days).astype(float)
    coarse = margin(terms, value[days], gathered, days, reported)[0]
    np.testing.assert_allclose(coarse, margin(terms, value, flows)[0][reported], atol=1e-4)


@quick
@given(agreements(), st.lists(agreements(), min_size=1, max_size=3), st.integers(1, 50))
def test_agreements_that_share_their_calls_give_what_each_would_alone(first, others, window):
    lags_and_offsets = ("mpor_days", "own_mpor_days", "flows", "flow_days", "own_flow_days", "haircut", "own_haircut")
    alike = [first.model_copy(update={name: getattr(each, name) for name in lags_and_offsets}) for each in others]
    value, flows = walk(paths=288)
    every = [first, *alike, *others]
    for terms, exposure, means in zip(every, *margin_together(every, value, flows, window=window), strict=True):
        np.testing.assert_equal((exposure, means), margin(terms, value, flows))


@quick
@given(st.integers(0, 1000), st.floats(0, 60))
def test_limiting_agreements(seed, amount):
    value = xr.DataArray(walk(seed=seed)[0], dims=("time", "scenario"))
    assert not gridlmm.exposure(value, mpor_days=0).any()
    np.testing.assert_array_equal(gridlmm.exposure(value, threshold=np.inf), np.maximum(value, 0))
    without, lowered = (gridlmm.profiles(gridlmm.exposure(value, independent_amount=a)).pfe for a in (0, amount))
    np.testing.assert_allclose(lowered, np.maximum(without - amount, 0), atol=1e-12)


@pytest.mark.parametrize("case", list(pd.read_csv(HERE / "ore_terms.csv").itertuples()), ids=lambda case: case.case)
def test_profiles_of_the_open_source_risk_engine(case):
    """The files beside this one hold a cube, and what ORE 1.8.17 makes of it under seven agreements."""
    value = xr.DataArray(pd.read_csv(HERE / "ore_values.csv", index_col="day").to_numpy(), dims=("time", "scenario"))
    expected = pd.read_csv(HERE / "ore_profiles.csv").query("case == @case.case")
    held, posted = max(case.netted_independent_amount, 0), max(-case.netted_independent_amount, 0)
    sides = [(case.threshold, case.mta, held), (case.own_threshold, case.own_mta, posted)]

    def profiles(value, theirs, ours):
        names = ("threshold", "mta", "independent_amount")
        terms = dict(zip(names, theirs, strict=True)) | {f"own_{n}": term for n, term in zip(names, ours, strict=True)}
        exposure = gridlmm.exposure(value, mpor_days=case.mpor_days, segregated=False, **terms)
        return gridlmm.profiles(exposure, [0.95]).isel(time=expected.day.to_numpy())

    np.testing.assert_allclose(profiles(value, *sides).epe, expected.epe, atol=1e-9)
    np.testing.assert_allclose(profiles(value, *sides).pfe[0], expected.pfe_95, atol=1e-9)
    np.testing.assert_allclose(profiles(-value, *sides[::-1]).epe, expected.ene, atol=1e-9)


@pytest.mark.parametrize("mpor_days", [1, 10, 20])
def test_a_brownian_value_has_epe_sigma_root_mpor_over_two_pi(mpor_days):
    steps = np.random.default_rng(1).normal(0, 3 / np.sqrt(252), (40_000, 31))
    value = xr.DataArray(steps.cumsum(axis=1), coords={"time": np.arange(31) / 252}, dims=("scenario", "time"))
    exposure = gridlmm.exposure(value, mpor_days=mpor_days).isel(time=-1)
    assert exposure.mean() == pytest.approx(
        3 * np.sqrt(mpor_days / 252 / (2 * np.pi)), abs=4 * exposure.std().item() / 200
    )


def test_exposure_is_lazy_keeps_its_labels_and_passes_padding_on():
    value = xr.DataArray(walk()[0].astype("float32"), coords={"time": DAYS / 252}, dims=("time", "scenario"))
    value[:, -2:] = value[40:] = np.nan
    lazy = gridlmm.exposure(value.chunk(time=7, scenario=5), mta=5)
    assert (lazy.chunks is not None, lazy.dims, lazy.dtype) == (True, value.dims, np.float32)
    xr.testing.assert_equal(lazy.isnull(), value.isnull().rename("exposure"))
    found = gridlmm.profiles(lazy).isel(time=slice(40))
    xr.testing.assert_equal(found.compute(), gridlmm.profiles(gridlmm.exposure(value[:40, :-2], mta=5)))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"threshold": -1}, "threshold=-1: should be greater"),
        ({"treshold": 1}, "Did you mean threshold"),
        ({"flows": "none_pay"}, "pass cashflow="),
        ({"flow_days": 11}, "at most mpor_days"),
        ({"flows": "we_pay", "flow_days": 3}, "sets the flow lags itself"),
        ({"initial_margin": "dynamic"}, "task=margin"),
    ],
)
def test_impossible_terms_are_refused(terms, message):
    with pytest.raises(gridlmm.InputError, match=message):
        gridlmm.exposure(xr.DataArray(walk()[0], dims=("time", "scenario")), **terms)


@pytest.mark.parametrize(
    "times",
    [
        DAYS / 12,
        DAYS * 2 / 252,
        DAYS * 7 / 365,
        (DAYS * 2 + DAYS * 2 // 5 * 2) / 365,
        np.delete(np.arange(51), 9) / 252,
    ],
)
def test_a_time_axis_that_is_not_daily_is_refused(times):
    with pytest.raises(gridlmm.InputError, match="not daily"):
        gridlmm.exposure(xr.DataArray(walk()[0], coords={"time": times}, dims=("time", "scenario")))
