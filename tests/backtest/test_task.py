"""task=backtest on histories from a known model."""

import numpy as np
import pytest
import scipy
import xarray as xr

import gridlmm
from gridlmm import InputError, report
from jobs.validation.histories import MATURITIES, TRUE_MODEL, VOLATILITY, write_history, zero_rates

QUICK = "task=backtest simulation.paths=512"
HEADER = "id,type,notional,start,end,frequency,rate,side,netting_set"


@pytest.fixture
def history(tmp_path):
    return lambda rates, name="history": write_history(tmp_path / f"{name}.csv", rates)


@pytest.fixture
def book(write):
    return lambda *rows: f"portfolio.file={write('book.csv', chr(10).join([HEADER, *rows]))}"


def bond(rates, day, due):
    """From log-linear discount factors, as curves are."""
    return np.exp(-np.interp((due - day) / 252, np.r_[0, MATURITIES], np.r_[0, MATURITIES * rates[day]]))


def swap_value(rates, origin, day):
    """A 2-year half-yearly payer swap on 1e8, struck at par."""
    ends = origin + 126 * np.arange(1, 5)
    strike = (1 - bond(rates, origin, ends[-1])) / (0.5 * bond(rates, origin, ends).sum())
    left = ends[ends > day]
    floating = bond(rates, day, left[0]) / bond(rates, left[0] - 126, left[0]) - bond(rates, day, left[-1])
    return 1e8 * (floating - 0.5 * strike * bond(rates, day, left).sum())


def test_realised_values_and_exposures_are_those_worked_by_hand(study, history, book):
    rates = zero_rates(400, 1) + 0.002 * np.sin(MATURITIES + np.arange(400)[:, None] / 30)
    keys = f"{book('a,swap,1e8,0,2Y,6M,par,payer,A')} backtest.horizons=[10D,130D,7M] backtest.every=100D"
    found = study(f"{QUICK} {history(rates)} {TRUE_MODEL} {keys} csa.threshold=5e4")
    for place, origin in enumerate([0, 100, 200]):
        days = origin + np.array([10, 130, 147])
        values, called = (np.array([swap_value(rates, origin, day - lag) for day in days]) for lag in (0, 10))
        held = np.maximum(called - 5e4, 0) - np.maximum(-called - 5e4, 0)
        assert found.backtest_value[place].values == pytest.approx(values, abs=0.1)
        assert found.backtest_exposure[place].values == pytest.approx(np.maximum(values - held, 0), abs=0.1)
    assert np.isnan(found.backtest_rank[3, 1:]).all()  # the history has ended
    assert found.origin[1] == np.busday_offset("2010-01-04", 100)


def test_a_bond_s_rank_is_that_of_the_motion_behind_it(study, history, book):
    rates = zero_rates(300, 2)
    keys = f"{book('a,zcb,1e8,0,5Y,,,long,A')} backtest.horizons=[1M] simulation.paths=20000"
    found = study(f"task=backtest {history(rates)} {TRUE_MODEL} {keys}")
    moves = np.diff(rates[::21, 0]) / (VOLATILITY * np.sqrt(1 / 12))
    assert found.backtest_rank.values.ravel() == pytest.approx(scipy.stats.norm.cdf(-moves), abs=0.02)


@pytest.mark.slow
def test_the_true_model_passes_and_half_its_volatility_fails(study, history):
    keys = "task=backtest simulation.paths=2000 backtest.every=10D backtest.horizons=[10D,1M] stress.volatility=1,0.5"
    found = study(f"{keys} {history(zero_rates(2520, 0))} {TRUE_MODEL}")
    table = report.summary_table(found).set_index("stress.volatility")
    assert set(table.loc[1.0, "value_verdict"]) == set(table.loc[1.0, "exposure_verdict"]) == {"pass"}
    assert set(table.loc[0.5, "value_verdict"]) == set(table.loc[0.5, "exposure_verdict"]) == {"fail"}
    for scale in (1, 0.5):
        expected = scipy.stats.norm.sf(scale * scipy.stats.norm.ppf(found.level.values))
        shares = found.backtest_exceedance.sel(stress_volatility=scale, horizon="10D").values
        assert (np.abs(shares - expected) < 3 * np.sqrt(expected / 251)).all()
    above = (found.backtest_rank >= found.level).where(found.backtest_rank.notnull()).mean("origin")
    xr.testing.assert_allclose(above.transpose(*found.backtest_exceedance.dims), found.backtest_exceedance)


@pytest.mark.parametrize("more", ["", "market.history_start=7M model.measure=real_world model.drift=history"])
def test_what_follows_an_origin_changes_nothing_in_its_forecast(study, history, more):
    rates = zero_rates(260, 3) + 3e-4 * np.random.default_rng(0).standard_normal((260, len(MATURITIES)))
    other = np.r_[rates[:190], 3 * rates[190:240]]
    keys = f"{QUICK} volatility=historical model.factors=2 model.shift=0.02 backtest.horizons=[10D] {more}"
    first, second = (study(f"{keys} {history(each)}").sel(origin=slice("2010-09-24")) for each in (rates, other))
    assert first.origin[-1] == np.busday_offset("2010-01-04", 189)
    for name in ("backtest_band", "backtest_exposure_band"):
        xr.testing.assert_equal(first[name], second[name])
    assert first.backtest_value[-1] != second.backtest_value[-1]


def test_a_window_forgets_what_came_before_it(study, history):
    rates = zero_rates(300, 4)
    wild = np.r_[3 * rates[:100], rates[100:]]
    keys = (
        f"{QUICK} volatility=historical model.alpha=0 model.factors=1 market.history_start=6M backtest.start=2010-12-01"
    )
    first, second = (study(f"{keys} {history(each)}") for each in (rates, wild))
    xr.testing.assert_equal(first.backtest_band, second.backtest_band)


def test_other_netting_sets_horizons_and_terms_do_not_matter_and_sides_mirror(study, history, book):
    keys = f"{QUICK} {history(zero_rates(130, 5))} model.shift=0.02 model.measure=real_world"
    payer = "a,swap,1e8,0,2Y,6M,par,payer,A"
    alone = study(f"{keys} {book(payer)} backtest.horizons=[1M] csa.mta=1e5")
    others = book(payer, "b,swap,1e8,0,2Y,6M,par,receiver,B", "c,cap,1e8,0,7Y,3M,3%,long,C")
    among = study(f"{keys} {others} backtest.horizons=[1M,10D,4M] csa.mta=1e5,0").sel(csa_mta=1e5, horizon=["1M"])
    among = among.sel(origin=alone.origin.values)
    for name in ("rank", "exposure_rank", "uniformity", "exposure_exceedance"):
        assert among[f"backtest_{name}"].sel(netting_set="A").values == pytest.approx(alone[f"backtest_{name}"].values)
    assert among.backtest_rank.sel(netting_set=["A", "B"]).sum("netting_set").values == pytest.approx(1)


@pytest.mark.parametrize("calendar", ["none", "TARGET"])
def test_without_volatility_every_kind_of_trade_comes_out_as_forecast(study, history, write, calendar):
    trades = """
        id,type,notional,start,end,frequency,rate,side,netting_set,index,settlement,break_date
        a,swap,1e8,1M,2Y,3M,2%,payer,a,overnight,,
        b,fra,1e8,2M,5M,,2%,payer,b,,,
        c,cap,1e8,1M,2Y,3M,2%,long,c,,,
        d,swaption,1e8,2M,26M,6M,2%,payer,d,,physical,
        e,swaption,1e8,2M,26M,6M,4%,receiver,e,,cash,
        f,swaption,1e8,2M,26M,6M,4%,payer,f,,physical,
        g,swap,1e8,1M,2Y,3M,4%,payer,g,,,2M
        h,bond,1e6,0,2Y,3M,4%,long,h,,,
        """
    keys = f"portfolio.file={write('all.csv', trades)} market.calendar={calendar} csa.flows=none_pay volatility.level=0"
    found = study(
        f"{QUICK} {history(np.full((130, 8), 0.03))} {keys} backtest.horizons=[10D,45D,88D] backtest.every=1Y"
    )
    for outcome, band in (("value", "band"), ("exposure", "exposure_band")):
        forecast = found[f"backtest_{band}"].sel(band=0.5).values
        assert found[f"backtest_{outcome}"].values == pytest.approx(forecast, rel=2e-6, abs=0.5)
    assert (np.abs(found.backtest_value.sel(horizon="10D")) > 1e4).sum() == 7


def test_options_rank_as_the_rates_that_they_are_on(study, history, book, caplog):
    trades = book(
        "a,swap,1e8,1Y,3Y,6M,3%,payer,A", "b,swaption,1e8,1Y,3Y,6M,3%,payer,B", "c,floor,1e8,1Y,3Y,3M,3%,short,C"
    )
    found = study(f"task=backtest simulation.paths=4000 {history(zero_rates(200, 6))} {TRUE_MODEL} {trades}")
    ranks = found.backtest_rank.fillna(0).values
    assert np.abs(ranks[1:] - ranks[0]).max() < 0.01
    assert "says nothing of what moves in implied volatility" in caplog.text


def test_a_gap_or_a_missing_maturity_passes_for_no_move(study, history, caplog):
    rates = np.tile(0.02 + 0.003 * np.sqrt(MATURITIES), (120, 1))
    holed = rates.copy()
    holed[5, 4] = holed[30, 4] = holed[45:60] = np.nan
    keys = f"{QUICK} backtest.horizons=[10D] backtest.every=20D"
    whole, found = (study(f"{keys} {history(each)}").backtest_value.values.ravel() for each in (rates, holed))
    assert found == pytest.approx(np.where([0, 1, 1, 0, 0], np.nan, whole[0]), nan_ok=True)
    assert "At 2 origin(s), the first on 2010-02-01: The history lacks a curve" in caplog.text


def test_a_maturity_that_only_another_netting_set_needs_does_not_matter(study, history, book):
    rates = zero_rates(60, 9)
    rates[np.arange(60) % 5 > 0, -1] = np.nan
    keys, short = (
        f"{QUICK} {history(rates)} {TRUE_MODEL} backtest.horizons=[2D] backtest.every=5D",
        "a,swap,1e8,0,2Y,6M,par,payer,A",
    )
    alone, both = study(f"{keys} {book(short)}"), study(f"{keys} {book(short, 'b,swap,1e8,0,9Y,6M,par,payer,B')}")
    assert both.backtest_value.sel(netting_set="A").values == pytest.approx(alone.backtest_value.values)
    assert both.backtest_rank.sel(netting_set="B").isnull().all()


def test_a_par_rate_that_appears_later_passes_for_no_move(study, history, book):
    rates = np.tile([0.02, 0.02, 0.02, 0.025, 0.03, 0.035, 0.06, 0.04], (30, 1))
    never, later = rates.copy(), rates.copy()
    never[:, 6] = later[:5, 6] = np.nan
    keys = f"{QUICK} {TRUE_MODEL} {book('a,swap,1e8,0,10Y,6M,par,payer,A')} backtest.horizons=[10D]"
    first, second = (study(f"{keys} {history(each).replace('continuous', 'par')}") for each in (never, later))
    assert second.backtest_value.values == pytest.approx(first.backtest_value.values, abs=0.01)


def test_a_weekly_stretch_is_refused_or_counted_by_a_calendar(launch, study, history):
    rates = zero_rates(200, 10)
    thin = np.where(((np.arange(200) % 5 > 0) & (np.arange(200) < 60))[:, None], np.nan, rates)
    keys = f"{QUICK} {TRUE_MODEL} backtest.horizons=[10D]"
    with pytest.raises(InputError, match="lacks a date on many weekdays"):
        launch(f"{keys} {history(thin)}")
    whole, found = (study(f"{keys} {history(each)} market.calendar=TARGET") for each in (rates, thin))
    assert found.backtest_value[0].values == pytest.approx(whole.backtest_value[0].values)


def test_exposures_overlap_for_the_whole_horizon_beside_a_payment_or_an_option(study, history, book):
    trades = book("a,swap,1e8,0,2Y,3M,par,payer,A", "b,cap,1e8,0,2Y,1Y,3%,long,B")
    keys = f"{QUICK} {history(zero_rates(200, 11))} {TRUE_MODEL} {trades} backtest.horizons=[3M,100D,6M]"
    found = study(keys)
    whole = (found.backtest_exposure_independent == found.backtest_independent).values.tolist()
    assert whole == [[False, False, True], [True, True, True]]  # the first coupon is known at the origin


def test_an_exposure_is_tested_just_where_it_is_uncertain(study, history, book):
    trades = book("a,swap,1e9,0,2M,1M,par,payer,ends", "b,cap,1e8,0,2Y,3M,3%,short,sold")
    keys = f"{QUICK} {history(zero_rates(130, 12))} {TRUE_MODEL} {trades} backtest.horizons=[45D] csa=none,bilateral"
    table = report.summary_table(study(keys)).set_index(["csa", "netting_set"])
    assert table.value_verdict["bilateral", "ends"] == "-" != table.exposure_verdict["bilateral", "ends"]
    assert table.exposure_verdict["none", "sold"] == "-" != table.value_verdict["none", "sold"]
    assert ("none", "ends") not in table.index


def test_a_last_origin_without_a_model_does_not_stop_a_sweep(study, history):
    rates = np.full((100, 8), 0.01) - 0.015 * (np.arange(100) > 50)[:, None]
    found = study(f"{QUICK} {history(rates)} backtest.horizons=[10D] model.shift=0,0.02")
    assert found.backtest_unfitted.values.tolist() == [2, 0]


def test_a_start_that_must_wait_for_the_fit_is_warned_of(study, history, caplog):
    keys = "volatility=historical model.alpha=0 model.factors=1 backtest.start=2010-02-01 backtest.horizons=[10D]"
    study(f"{QUICK} {history(zero_rates(170, 13))} {keys}")
    assert "The first origin that the history allows is 2010-07-27" in caplog.text


def test_the_last_origin_s_warnings_are_kept_for_the_page(study, history, book):
    found = study(
        f"{QUICK} {history(zero_rates(30, 13))} {book('a,swap,1e8,0,12Y,6M,par,payer,A')} backtest.horizons=[10D]"
    )
    assert any(text.startswith("At the origin 2010-01-04: market.curve ends") for text in found.attrs["warnings"])


def test_an_origin_without_a_model_fails_the_point(study, history, caplog):
    rates = np.full((100, 8), 0.01) - 0.015 * (np.arange(100) < 30)[:, None]
    found = study(f"{QUICK} {history(rates)} backtest.horizons=[10D] model.shift=0,0.02")
    assert found.backtest_unfitted.values.tolist() == [2, 0]
    assert report.summary_table(found).value_verdict[0] == "fail"
    assert "At 2 origin(s), the first on 2010-01-04: No model could be fitted" in caplog.text


def test_a_saved_model_serves_with_a_warning(launch, study, history, caplog):
    keys = f"{history(zero_rates(60, 7))}"
    saved = launch(f"task=calibrate {keys} {TRUE_MODEL} model.horizon=4Y")
    fresh, found = (
        study(f"{QUICK} {keys} {model}") for model in (TRUE_MODEL, f"volatility=saved volatility.file={saved}")
    )
    xr.testing.assert_allclose(found.backtest_rank, fresh.backtest_rank)
    assert "serves every origin" in caplog.text


def test_dated_quotes_serve_their_own_origins(study, history, write, caplog):
    quotes = write("caps.csv", "date,expiry,normal vol (bp)\n2010-01-04,1Y,50\n2010-02-02,1Y,100")
    keys = f"{QUICK} {history(np.full((40, 8), 0.03))} model.alpha=0 volatility=caplets volatility.file={quotes}"
    bands = study(
        f"{keys} backtest.horizons=[10D] simulation.paths=20000".replace(" simulation.paths=512", "")
    ).backtest_band
    widths = (bands.sel(band=0.95) - bands.sel(band=0.05)).values.ravel()
    assert widths[1] / widths[0] == pytest.approx(2, rel=0.04)
    assert "serves every origin" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("backtest.every=21", "with its unit"),
        ("backtest.horizons=[21D,1M]", "one length twice"),
        ("backtest.horizons=[1Y]", "has no origin"),
        ("volatility=historical", "126 days before it"),
        ("csa.initial_margin=dynamic", "csa.initial_margin=none"),
        ("stress.rates=0.01", "stress.volatility"),
        ("market.fixings=x.csv", "Leave out market.fixings"),
        ("a,swap,1e8,0,2012-01-04,6M,par,payer,A", "have dates"),
        ("a,bermudan,1e8,1Y,3Y,6M,par,payer,A", "does not say what trade"),
    ],
)
def test_what_cannot_be_tested_is_refused(launch, history, book, keys, message):
    with pytest.raises(InputError, match=message):
        launch(f"{QUICK} {history(zero_rates(60, 0))} {keys if '=' in keys else book(keys)}")


@pytest.mark.slow
def test_a_stopped_back_test_resumes_on_worker_processes(history, tmp_path, study, monkeypatch):
    keys, path = f"{QUICK} {history(zero_rates(100, 8))} {TRUE_MODEL}", tmp_path / "stopped.zarr"
    command = [*keys.split(), f"output.path={path}", "cluster.dashboard=null"]
    with monkeypatch.context() as patch:
        patch.setattr("gridlmm.risk.backtest.zones", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            gridlmm.run(command)
    resumed = gridlmm.open_study(gridlmm.run([*command, "resume=true", "cluster.processes=true"]))
    xr.testing.assert_equal(resumed, study(keys))
