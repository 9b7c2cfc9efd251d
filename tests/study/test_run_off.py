"""A netting set lives until its collateral is back, and starts from the balance that is held today."""

import numpy as np
import pytest

COLUMNS = "type,notional,start,end,frequency,rate,side,settlement"
FEW = "simulation.paths=512 output.cubes=none"


@pytest.fixture
def book(write):
    return lambda *rows: f"portfolio.file={write(f'book{len(rows)}.csv', chr(10).join([COLUMNS, *rows]))}"


def test_our_collateral_is_still_out_after_the_last_payment(study, book, write):
    flat = write("flat.csv", "maturity,continuous\n1Y,4%\n30Y,4%")
    swap = "swap,1e8,0,1Y,1Y,6%,payer,"
    alone, beside = (
        study(f"{book(*rows)} market.curve={flat} {FEW}").load() for rows in ([swap], [swap, "zero_bond,1,,13M,,,,"])
    )
    # We pay the net coupon, and for ten days have posted its value. Before that, exposure is a few days' discounting.
    owed = 1e8 * (0.06 - np.expm1(0.04))
    by_hand = 0.6 * 0.01 * 10 / 252 * owed * np.exp(-0.05 * (1 + 4.5 / 252))
    assert alone.cva == pytest.approx(by_hand, rel=0.005)
    assert beside.cva == pytest.approx(alone.cva.item(), rel=1e-3)
    assert alone.time[-1] == pytest.approx(262 / 252)


@pytest.mark.parametrize("terms", ["", "csa.mta=3e5", "csa.rounding=1e5 csa.remargin_days=5"])
def test_a_tiny_long_bond_leaves_a_short_swaps_ead_and_cva_alone(study, book, terms):
    swap = "ois,1e8,0,6M,6M,3%,payer,"
    alone, beside = (
        study(f"{book(*rows)} model.horizon=5Y {terms} {FEW}").load()
        for rows in ([swap], [swap, "zero_bond,1,,5Y,,,,"])
    )
    for name in ("ead", "cva", "mean_collateral"):
        assert beside[name] == pytest.approx(alone[name].item(), rel=1e-3, abs=1), name
    assert beside.epe.sel(time=slice(0.6, None)).max() < 1


def test_a_small_trade_that_outlives_the_rest_still_has_its_own_cva(study, book, caplog):
    common, bond = f"model.horizon=10Y csa=none simulation.step_days=63 {FEW}", "zero_bond,10,,10Y,,,,"
    both = study(f"{book('zero_bond,-1e8,,1D,,,,', bond)} {common}")
    assert both.cva == pytest.approx(float(study(f"{book(bond)} {common}").cva), rel=1e-3)
    assert "outlive the rest of their netting set" in caplog.text


@pytest.mark.parametrize(
    "large",
    [["zero_bond,-2e9,,1M,,,,"], ["swap,1e12,0,6M,6M,3%,payer,", "swap,1e12,0,6M,6M,3%,receiver,"]],
)
def test_a_large_principal_or_a_closed_position_does_not_make_a_swap_negligible(study, book, caplog, large):
    found = study(f"{book('swap,1e7,0,3Y,1Y,par,payer,', *large)} csa=none {FEW}")
    assert found.eepe == pytest.approx(found.effective_ee[1:253].values.mean(), rel=1e-12)
    assert "outlive" not in caplog.text


def test_a_run_off_has_the_same_deflators_with_cubes_and_without(study, write):
    """Without cubes, only a window of days is kept. These netting sets end on every day of one."""
    rows = [f"set {days},swap,1e8,0,{days}D,{days}D,20%,payer" for days in range(100, 290, 3)]
    book = write("book.csv", "\n".join(["netting_set,type,notional,start,end,frequency,rate,side", *rows]))
    kept, windowed = (
        study(f"portfolio.file={book} simulation.paths=64 output.cubes={cubes}") for cubes in ("value", "none")
    )
    np.testing.assert_array_equal(windowed.cva, kept.cva)


def test_the_opening_balance_is_held_until_the_first_call_is_met(study, book):
    found = study(f"{book('swap,1e8,0,2Y,3M,-1%,payer,')} csa.opening_balance=-2e6,0,9e6,null {FEW}").load()
    np.testing.assert_allclose(found.epe.isel(time=0), [3_537_421 + 2e6, 3_537_421, 0, 0], atol=1)
    np.testing.assert_allclose(found.eepe[:2], found.epe[:2, 0], rtol=0.01)
    assert (found.collateral_held[2, :10] == 9e6).all()
    np.testing.assert_array_equal(found.epe[:3, 10:], found.epe[[3, 3, 3], 10:])


@pytest.mark.parametrize(("csa", "days"), [("none", 21), ("bilateral", 31)])
def test_a_cash_settled_options_eepe_ends_with_it(study, book, csa, days):
    found = study(f"{book('swaption,1e8,1M,61M,1Y,par,receiver,cash')} csa={csa} valuation.training_paths=1024 {FEW}")
    assert found.eepe == pytest.approx(found.effective_ee[1 : days + 1].values.mean(), rel=1e-12)
