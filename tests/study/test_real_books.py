import numpy as np
import pytest

from tests.products.dated_book import write_dated_book


@pytest.mark.parametrize("discounted", [False, True], ids=["one curve", "two curves"])
def test_two_hundred_dated_swaps_match_quantlib_and_are_martingales(study, tmp_path, discounted):
    book = write_dated_book(tmp_path, years=8, netting_sets=2, discount_curve=discounted)
    common = (
        f"market.curve={book.curve} market.date={book.today} market.calendar={book.calendar} model.shift=0.01 "
        f"market.fixings={book.fixings} portfolio.file={book.trades} "
        f"market.discount_curve={book.discount_curve or 'null'}"
    )
    priced = study(f"task=price {common} simulation.paths=32 simulation.step_days=63").load()
    for name, value in book.values.items():
        assert priced.price_analytic.sel(trade=name) == pytest.approx(value, abs=1e-6 * abs(book.notionals[name]))

    found = study(f"{common} simulation.paths=2000 output.cubes=value csa=none").isel(simulation=0).load()
    today = [sum(v for name, v in book.values.items() if book.netting_sets[name] == each) for each in found.netting_set]
    discount = found.discount.values.astype(float)
    gains = found.value.values * discount + np.cumsum(found.cashflow.values * discount, axis=2)
    errors = abs(gains.mean(axis=1) - np.array(today)[:, None])
    assert (errors <= 4 * gains.std(axis=1) / 2000**0.5 + 1e-6 * abs(gains).max()).all()
    np.testing.assert_allclose((found.date - found.date[0]).dt.days / 365, found.time)
    assert (found.date.dt.dayofweek < 5).all()


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("norgesbank_govt_zerocoupon.csv", "market.quote=continuous market.calendar=Norway"),
        ("ust_par_2023.csv", "market.calendar=US"),
        ("ust_par_2024_2025_excel_resaved.csv", ""),
        ("fed_h15_treasury_cmt.csv", "market.date=2016-10-27"),
        ("ecb_sdw_aaa_spot_wide.csv", "market.date=2019-08-15 market.calendar=TARGET"),
        ("mof_jgbcme_all.csv", "market.calendar=Japan"),
    ],
)
def test_each_publishers_history_drives_a_study(study, market_folder, name, extra):
    found = study(
        f"market.curve={market_folder / name} volatility=historical "
        f"model.shift=0.02 simulation.paths=500 csa=none {extra}"
    ).load()
    assert abs(found.value.isel(time=0)).max() < 1e-3
    # Between 10 and 250 basis points of volatility, on about two years of a swap on 100 million
    assert 2e5 < found.value.sel(time=1, method="nearest").std() < 5e6


def test_a_short_rate_that_is_much_livelier_than_its_history_is_warned_of(study, market_folder, caplog):
    study(f"task=calibrate market.curve={market_folder}/ust_par_2024_2025_excel_resaved.csv volatility=historical")
    assert "1-year rate is 25% more volatile" in caplog.text
