"""Totals are those of daily dates, whatever is reported."""

import numpy as np
import pytest
import xarray as xr

import gridlmm
from gridlmm.report import plot_profiles, summary_table

# Not DVA: here it rests on so few paths that one shows, where the scheme's error tips it over an exercise boundary.
TOTALS = ("cva", "eepe", "ead", "peak_pfe", "peak_epe", "mean_collateral")
AS_RELEASE_1 = "correlation.reduction=each_period"
DATED = "market.calendar=TARGET market.date=2024-06-28 volatility.level=0.2 model.shift=0.01"
COLUMNS = "id,type,notional,start,end,rate,side,final_notional,spread,netting_set"
TERMS = {
    "none": "csa=none",
    "csa": "csa.threshold=0",
    "mta": "csa.mta=5e4 csa.threshold=2e4 csa.remargin_days=3 csa.flows=we_pay",
    "initial margin": "csa.initial_margin=dynamic csa.im_level=0.9",
}


def cva_of(discounted_epe):
    return 0.6 * np.trapezoid(discounted_epe.values, 1 - np.exp(-0.01 * discounted_epe.time.values))


def random_book(seed):
    """A netting set each that is dated, amortising, in the money, optional and path-dependent, and one of them all."""
    random = np.random.default_rng(seed)

    def dates(first_month, last_month, years):
        start = np.datetime64("2024-07") + np.timedelta64(random.integers(first_month, last_month), "M")
        day = random.integers(1, 29)
        return f"{start}-{day:02},{start + np.timedelta64(12 * years, 'M')}-{day:02}"

    def side():
        return random.choice(["payer", "receiver"])

    trades = {
        "dated": f"{random.choice(['swap', 'ois'])},1e8,{dates(1, 4, 3)},{random.uniform(0.005, 0.012):.4f},{side()},,",
        "amortising": f"swap,1e8,{dates(1, 4, 3)},par,{side()},1e7,",
        "in the money": f"swap,1e8,{dates(1, 4, 2)},{random.uniform(0.03, 0.05):.4f},receiver,,",
        "european": f"swaption,{random.choice([-1e8, 1e8])},{dates(4, 12, 2)},par,{side()},,",
        "bermudan": f"bermudan,1e8,{dates(3, 8, 3)},par,{side()},,",
        "sticky": f"sticky_cap,1e8,{dates(1, 4, 2)},0.008,,,0.0005",
    }
    rows = [f"{name},{row},{name}" for name, row in trades.items()] + [
        f"{name} too,{row},all" for name, row in trades.items()
    ]
    return "\n".join([COLUMNS, *rows])


@pytest.mark.parametrize(("seed", "terms"), list(enumerate(TERMS.values())), ids=TERMS)
@pytest.mark.slow
def test_totals_at_any_step_are_within_two_percent_of_the_daily_runs(study, write, seed, terms):
    found = study(
        f"portfolio.file={write('book.csv', random_book(seed))} {DATED} {terms} seed={seed} output.cubes=none "
        "simulation.step_days=1,5,21,63 simulation.paths=2048 valuation.training_paths=1024"
    ).load()
    assert not found.totals.any()
    assert found.epe.count("time").values[:, 0].tolist() == sorted(found.epe.count("time").values[:, 0], reverse=True)
    for name in TOTALS:
        daily, *coarse = found[name]
        for other in coarse:
            np.testing.assert_allclose(other, daily, rtol=0.02, atol=1e-6 * daily.max(), err_msg=name)


@pytest.mark.parametrize("sampler", ["pseudo", "antithetic"])
def test_they_are_exactly_those_of_the_daily_values_in_the_store(study, write, sampler):
    terms = {"threshold": 2e4, "mta": 1e4, "flows": "they_pay", "mpor_days": 7}
    found = study(
        f"portfolio.file={write('book.csv', random_book(7))} {DATED} simulation.step_days=63 simulation.paths=700 "
        f"valuation.training_paths=512 simulation.sampler={sampler} simulation.chunk=256 credit.hazard=0.05 "
        + " ".join(f"csa.{name}={value}" for name, value in terms.items())
    )
    found = found.isel(simulation=0).sel(netting_set="all").load()
    value, cashflow, discount = (
        found[f"valuation_{name}"].rename(valuation_time="time") for name in ("value", "cashflow", "discount")
    )
    exposure = gridlmm.exposure(value, cashflow=cashflow, **terms)
    daily, times = gridlmm.profiles(exposure), value.time.values
    np.testing.assert_array_equal(found.peak_pfe, daily.pfe.max("time"))
    np.testing.assert_array_equal(found.peak_pfe_time, daily.pfe.idxmax("time"))
    np.testing.assert_allclose([found.peak_epe, found.peak_epe_time], [daily.epe.max(), daily.epe.idxmax()], rtol=1e-12)
    assert float(found.peak_epe_time) not in found.time.values
    highs = daily.epe.groupby_bins("time", np.r_[-1, found.time]).max()
    np.testing.assert_allclose(found.epe_high, highs, rtol=1e-12)
    np.testing.assert_allclose(daily.epe.sel(time=found.epe_high_time.values), highs, rtol=1e-12)
    effective = np.maximum.accumulate(daily.epe.values)
    np.testing.assert_allclose(found.effective_ee, effective[np.isin(times, found.time)], rtol=1e-12)
    assert found.eepe == pytest.approx(effective[1:] @ np.diff(np.minimum(times, 1)), rel=1e-12)
    ours = gridlmm.exposure(-value, cashflow=-cashflow, **terms | {"flows": "we_pay"})
    for name, owed, hazard in (("cva", exposure, 0.05), ("dva", ours, 0.01)):
        losses = 0.6 * np.trapezoid(owed.values.astype(float) * discount.values, 1 - np.exp(-hazard * times))
        np.testing.assert_allclose(found[name], losses.mean(), rtol=1e-9)


def test_spikes_between_the_dates_decide_the_verdict_and_are_drawn(study, write, caplog):
    common = f"portfolio.file={write('swap.csv', 'type,notional,end,rate,side' + chr(10) + 'swap,1e8,3Y,4%,payer')}"
    found = study(f"{common} simulation.paths=1000 simulation.step_days=40 risk.limit=8e5 risk.totals=exact,reported")
    assert "With risk.totals=reported" in caplog.text
    table = summary_table(found)
    assert table.totals.tolist() == ["daily", "reported dates only"]
    exact = found.sel(risk_totals="exact")
    assert exact.peak_pfe[1] > exact.pfe[1].max()
    marked = [line for axes in plot_profiles(exact).axes for line in axes.lines if line.get_marker() == "^"]
    assert [line.get_xydata().tolist() for line in marked][-1] == [[exact.peak_pfe_time[1], exact.peak_pfe[1]]]


def test_reported_totals_are_the_profiles_and_a_daily_run_has_no_others(study):
    found = study(f"simulation.step_days=1,63 risk.totals=exact,reported output.cubes=none {AS_RELEASE_1}").load()
    assert found.totals.values.tolist() == [[0, 0], [0, 1]]
    np.testing.assert_allclose(found.cva.values.ravel()[:3], found.cva[0, 0], rtol=1e-3)
    coarse = found.discounted_epe[1, 1].dropna("time")
    assert found.cva[1, 1] == pytest.approx(cva_of(coarse), rel=1e-9)
    assert cva_of(coarse.sel(time=slice(3))) == pytest.approx(808, abs=2)  # release 1's
    np.testing.assert_array_equal(found.peak_pfe[1, 1], found.pfe[1, 1].max("time"))


@pytest.mark.parametrize(
    ("trade", "keys", "cva"),
    [
        ("0,2Y,-1%,3M", "simulation.step_days=63", 160),
        ("0,3Y,par,3M", "simulation.step_days=63", 546),
        ("0,3Y,par,3M", "simulation.step_days=63 csa.initial_margin=dynamic", None),
        (
            "2024-07-02,2027-07-02,4.5%,",
            "market.curve={flat} market.calendar=TARGET market.date=2024-06-28 volatility.level=0.2 "
            "simulation.step_days=21",
            2215,
        ),
    ],
    ids=[
        "no exposure on any reported date",
        "a spike on every reported date",
        "nothing but spikes",
        "spikes between the dates",
    ],
)
def test_coarse_dates_give_the_daily_runs_cva(study, write, trade, keys, cva):
    book = write("swap.csv", f"type,notional,side,start,end,rate,frequency\nswap,1e8,payer,{trade}")
    keys = keys.format(flat=write("flat.csv", "maturity,continuous\n1Y,3%\n40Y,3%"))
    coarse, daily = (
        study(f"portfolio.file={book} {keys} {more} output.cubes=none {AS_RELEASE_1}")
        for more in ("", "simulation.step_days=1")
    )
    assert float(coarse.cva) == pytest.approx(float(daily.cva), rel=0.02)
    # Release 1's daily run, which cut off the last margin period. Its initial margin was another.
    assert cva is None or cva_of(daily.discounted_epe[:-10]) == pytest.approx(cva, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ("simulation.step_days=63", False),
        ("simulation.step_days=63 volatility.level=1.2", True),
        ("simulation.step_days=21 model.alpha=0.2 volatility.level=0.025", True),
        ("simulation.step_days=5 model.alpha=0.2 volatility.level=0.025", False),
    ],
)
def test_a_step_too_long_for_the_scheme_is_warned_of(caplog, keys, warned):
    gridlmm.run([*keys.split(), "dry_run=true"])
    assert ("too long a step" in caplog.text) == warned


def test_nested_values_on_coarse_dates_give_no_verdict(launch, write, caplog, tmp_path):
    trades = write("t.csv", "type,notional,start,end,rate,side\nswaption,1e6,3M,6M,par,payer")
    path = launch(
        f"portfolio.file={trades} valuation.method=nested valuation.inner_paths=8 simulation.paths=32 "
        "simulation.step_days=1,21 risk.limit=1e9"
    )
    assert "As nested valuation has no daily values" in caplog.text
    table = summary_table(gridlmm.open_study(path))
    assert table[["totals", "limit"]].values.tolist() == [
        ["daily", "under, least collateral"],
        ["reported dates only", "no verdict"],
    ]
    assert "No verdict on the limit at 1 point" in gridlmm.run(["task=report", f"source={path}"]).read_text()


def test_a_source_without_daily_values_gives_no_verdict_unless_it_has_them_anyway(launch, study, caplog):
    common = "simulation.paths=64 simulation.step_days=21"
    sparse, full = (launch(f"{common} risk.totals=reported {terms}") for terms in ("", "csa.mta=1"))
    assert summary_table(study(f"task=margin source={sparse} risk.limit=1e9")).limit.tolist() == ["no verdict"]
    assert "As the source has no daily values" in caplog.text
    xr.testing.assert_equal(study(f"task=margin source={full}").load(), study(common).load())
    again = study(f"task=margin source={sparse} risk.totals=reported").load()
    xr.testing.assert_equal(again, gridlmm.open_study(sparse).load())


@pytest.mark.slow
def test_no_bit_depends_on_chunks_windows_groups_or_a_missed_bracket(study, write, monkeypatch):
    common = (
        f"portfolio.file={write('book.csv', random_book(3))} {DATED} simulation.step_days=21 simulation.paths=1100 "
        "valuation.training_paths=512 csa.mta=0,2e4 csa.initial_margin=dynamic csa.im_level=0.8 "
        "csa.flows=we_pay risk.by_trade=true"
    )
    whole = study(common).load()
    xr.testing.assert_equal(study(f"{common} simulation.chunk=256 cluster.workers=3").load(), whole)
    for name, value in {
        "work.exposure._MOST_ROWS": 11,
        "planning.groups._MOST_GROUP_BYTES": 10**7,
        "planning.cutting._FITTED_PATH_EVENTS": 1,
        "work.stages.CAUTION": 1e-6,
    }.items():
        monkeypatch.setattr(f"gridlmm.study.{name}", value)
    monkeypatch.setattr("gridlmm.valuation.training._OBSERVED_BYTES", 200_000)
    cut = study(f"{common} output.cubes=none simulation.chunk=512").load()
    xr.testing.assert_equal(cut, whole[list(cut)])
