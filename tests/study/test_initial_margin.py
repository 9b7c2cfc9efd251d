"""Dynamic initial margin follows each path's own risk."""

import numpy as np
import pytest
import xarray as xr

from gridlmm.model.bumps import BUMP_YEARS, bump_directions
from gridlmm.risk.im_back_test import BackTest

DYNAMIC = "csa.initial_margin=dynamic csa.flows=none_pay"
COLUMNS = "netting_set,type,notional,start,end,frequency,rate,side"
BOOKS = f"""{COLUMNS}
swap,swap,1e8,0,5Y,1Y,par,payer
curve,swap,1e8,0,5Y,1Y,par,payer
curve,swap,2.4e8,0,2Y,1Y,par,receiver
straddle,swaption,1e8,2Y,5Y,1Y,3%,payer
straddle,swaption,1e8,2Y,5Y,1Y,3%,receiver
sold straddle,swaption,-1e8,2Y,5Y,1Y,3%,payer
sold straddle,swaption,-1e8,2Y,5Y,1Y,3%,receiver
cancellable,bermudan,1e8,1Y,5Y,1Y,3.5%,receiver
cancellable,swap,1e8,0,5Y,1Y,3.5%,payer
alone,swaption,1e8,1Y,5Y,1Y,4%,payer
beside a bond,swaption,1e8,1Y,5Y,1Y,4%,payer
beside a bond,zero_bond,1000,,5Y,,,"""


@pytest.fixture
def flat(write):
    return f"market.curve={write('flat.csv', 'maturity,continuous' + chr(10) + '1Y,3%' + chr(10) + '30Y,3%')}"


@pytest.mark.slow
def test_it_is_exceeded_once_in_a_hundred_on_every_kind_of_path(study, write, flat, caplog):
    found = study(
        f"portfolio.file={write('books.csv', BOOKS)} {flat} volatility.level=0.2 {DYNAMIC} simulation.step_days=21 "
        "output.cubes=none"
    ).load()
    for name in ("margin", "rate", "exercise"):
        shares = found[f"im_exceedance_by_{name}"]
        assert 0.005 < shares.min() < shares.max() < 0.02, name
    assert found.im_exceedance_by_exercise.sel(netting_set="beside a bond").notnull().all()
    assert found.im_failure.isnull().all()
    assert "back-test" not in caplog.text
    assert found.cva.sel(netting_set="beside a bond") == pytest.approx(
        found.cva.sel(netting_set="alone").item(), rel=0.1
    )


def test_the_stored_exposures_say_the_same_of_paths_that_were_not_trained_on(study, write, flat):
    rows = [row for row in BOOKS.splitlines() if row.startswith(("curve", "beside"))]
    found = study(
        f"portfolio.file={write('books.csv', chr(10).join([COLUMNS, *rows]))} {flat} volatility.level=0.2 {DYNAMIC} "
        "simulation.step_days=21 risk.totals=reported simulation.paths=28192 output.rates=[3M]"
    ).isel(simulation=0, rate_tenor=0, scenario=slice(8192, None))
    # By the rate before the margin period, as the one after it would select on the outcome.
    deciles, found = found.rate.values[:, 12:47].argsort(axis=0).argsort(axis=0) // 2000, found.isel(time=slice(13, 48))
    exceeded = found.exposure.load() > 0
    for decile in range(10):
        assert 0.005 < exceeded.sel(netting_set="curve").values[deciles == decile].mean() < 0.02
    exercised = abs(found.value.sel(netting_set="beside a bond").values - 900) > 200
    assert exceeded.sel(netting_set="beside a bond").values[exercised].mean() == pytest.approx(0.01, abs=0.003)


@pytest.mark.parametrize(
    ("trade", "keys"),
    [
        ("cap,1e8,3M,2Y,3M,3%,", "model.alpha=0.5 volatility.level=0.04"),
        ("ois,1e8,0,1Y,1Y,par,payer", "model.measure=terminal model.factors=1"),
        ("sticky_cap,1e8,3M,1Y,3M,3%,", "valuation.training_paths=4096"),
        ("swap,1e8,0,1Y,3M,par,payer", "valuation.method=nested valuation.inner_paths=32 simulation.step_days=21"),
    ],
)
def test_the_sensitivities_give_the_size_of_the_daily_moves(study, write, flat, trade, keys):
    book = write("book.csv", f"{COLUMNS}\nset,{trade}")
    found = study(f"portfolio.file={book} {flat} {keys} {DYNAMIC} simulation.paths=4096 output.cubes=none").load()
    assert 0.004 < found.im_exceedance_by_rate.min() < found.im_exceedance_by_rate.max() < 0.02


def test_the_two_sides_post_alike(study, write):
    book = write("caps.csv", f"{COLUMNS}\nlong,cap,1e8,3M,2Y,3M,1.5%,\nshort,cap,-1e8,3M,2Y,3M,1.5%,")
    found = study(f"portfolio.file={book} csa.initial_margin=dynamic simulation.paths=2000 output.cubes=none").load()
    np.testing.assert_allclose(found.cva, found.dva[::-1], rtol=1e-9)
    assert (found.cva > 0).all()


def test_a_party_without_an_agreement_posts_none(study, write):
    book = write("book.csv", f"{COLUMNS}\nBank A,swap,1e8,0,1Y,3M,3%,receiver\nCorp B,swap,1e8,0,1Y,3M,3%,receiver")
    terms = write("csa.csv", "netting_set,kind\nBank A,bilateral\nCorp B,none")
    common = f"portfolio.file={book} simulation.paths=256 output.cubes=none"
    found = study(f"{common} csa.file={terms} csa.initial_margin=dynamic").sel(netting_set="Corp B").load()
    bare = study(f"{common} csa=none").sel(netting_set="Corp B").load()
    assert (found.cva, found.eepe, found.mean_collateral) == (bare.cva, bare.eepe, 0)
    assert found.initial_margin.isnull().all()


@pytest.mark.slow
def test_new_margin_on_a_stored_study_values_the_book_again_or_warns(launch, study, write, flat, caplog):
    rows = [row for row in BOOKS.splitlines() if row.startswith("curve")]
    book = write("book.csv", "\n".join([COLUMNS, *rows]))
    common = f"portfolio.file={book} {flat} simulation.paths=2048 simulation.step_days=63 seed=1,2"
    source, terms = launch(common), f"{DYNAMIC} output.cubes=none"
    fresh = study(f"{common} {terms}").load()
    xr.testing.assert_equal(study(f"task=margin source={source} {terms}").load(), fresh)
    assert "value alone" not in caplog.text
    book.write_text(book.read_text().replace("2.4e8", "2e8"))
    stale = study(f"task=margin source={source} {terms}").load()
    assert "book.csv is not as the source read it" in caplog.text
    assert stale.im_exceedance.sel(time=slice(0.2, 4.5)).mean() == pytest.approx(0.01, abs=0.003)
    assert "fails its conditional back-test" in caplog.text


@pytest.mark.parametrize("factors", [1, 2, 4, 7])
def test_the_bumps_have_the_factors_covariance(factors):
    directions = bump_directions(factors)
    np.testing.assert_allclose(directions.mean(axis=0), 0, atol=1e-15)
    np.testing.assert_allclose(directions.T @ directions / (factors + 1), BUMP_YEARS * np.eye(factors), atol=1e-15)


@pytest.mark.parametrize(("exceeded", "tested", "failure"), [(300, 1e4, 0.03), (3, 100, None), (10, 1e4, 0.001)])
def test_a_back_test_fails_only_on_evidence(exceeded, tested, failure):
    counts = np.array([[100.0, exceeded], [1e4, tested]])
    np.testing.assert_equal(BackTest(counts).worst_failure(0.99), failure or np.nan)


def test_too_little_margin_is_reported_before_far_too_much():
    assert BackTest(np.array([[0.0, 400], [1e4, 1e4]])).worst_failure(0.99) == 0.04
