import numpy as np
import pytest

import gridlmm

FEW = "simulation.paths=100 output.cubes=none"
BOOK = "type,notional,end,rate,side\nswap,1e8,2Y,2%,payer\ncap,1e8,2Y,2%,"


def test_a_stress_is_the_study_on_the_moved_market(study, write, flat):
    keys = (
        f"{FEW} portfolio.file={write('book.csv', BOOK)} funding.borrow_spread=0.01 capital.cost=0.1 csa.threshold=1e6"
    )
    stressed = study(
        f"{keys} market.curve={flat(2)} market.discount_curve={flat(1.5)} volatility.level=0.2 "
        "stress.rates=0.01 stress.volatility=1.5 stress.credit=2"
    )
    moved = study(
        f"{keys} market.curve={flat(3)} market.discount_curve={flat(2.5)} volatility.level=0.3 "
        "credit.hazard=0.02 credit.own_hazard=0.02"
    )
    for name in ("epe", "cva", "dva", "fca", "kva", "saccr_addon"):
        np.testing.assert_allclose(stressed[name], moved[name], rtol=1e-6)


def test_par_trades_are_struck_before_it(study, flat):
    found = study(f"task=price simulation.paths=32 market.curve={flat(2)} stress.rates=0,0.01")
    bonds = np.exp(-0.03 * np.arange(1, 13) / 4)
    np.testing.assert_allclose(
        found.price_analytic[:, 0], [0, 1e8 * (1 - bonds[-1] - np.expm1(0.005) * bonds.sum())], atol=1e-4
    )
    assert found.sizes["calibration"] == 1


def test_a_file_shifts_zero_rates_by_maturity(study, write):
    curve = write("curve.csv", "maturity,continuous\n1Y,2%\n2Y,2%\n3Y,2%\n10Y,2%")
    book = write(
        "book.csv", "type,notional,end\n" + "\n".join(f"zero_bond,1,{end}" for end in ("6M", "2Y", "5Y", "12Y"))
    )
    shifts = write("shifts.csv", "maturity,shift (bp)\n1Y,-40\n5Y,80")
    found = study(
        f"task=price simulation.paths=32 market.curve={curve} portfolio.file={book} stress.file={shifts} "
        "stress.rates=0.001"
    )
    np.testing.assert_allclose(-np.log(found.price_analytic) / [0.5, 2, 5, 12], [0.017, 0.02, 0.029, 0.029])


def test_each_currency_takes_its_own_rows_and_fx_multiplies(study, write, market):
    book = write("book.csv", "type,notional,end,currency\nzero_bond,1,2Y,EUR\nzero_bond,1,2Y,USD")
    shifts = write("shifts.csv", "currency,maturity,shift\nUSD,1Y,1%\n,1Y,-0.5%")
    found = study(f"task=price simulation.paths=32 {market} portfolio.file={book} stress.file={shifts} stress.fx=1.25")
    np.testing.assert_allclose(found.price_analytic, np.exp([-0.03, -0.09]))


def test_credit_needs_no_new_paths_and_scales_quoted_spreads(study, write):
    spreads = [write(f"{each}.csv", f"maturity,spread\n1Y,{each}bp\n5Y,{2 * each}bp") for each in (50, 150)]
    found = study(f"{FEW} credit.file={spreads[0]} stress.credit=1,3")
    assert found.sizes["simulation"] == 1
    assert found.cva[1] == pytest.approx(float(study(f"{FEW} credit.file={spreads[1]}").cva))


def test_a_fall_below_the_shift_is_refused(launch):
    with pytest.raises(gridlmm.InputError, match=r"With the rates moved.*model.alpha=0"):
        launch("stress.rates=-0.02")


def test_rows_that_reach_no_curve_are_warned_of(launch, write, market, caplog):
    shifts = write("shifts.csv", "currency,maturity,shift\nUDS,1Y,1%\n,1Y,-0.5%")
    launch(f"task=price simulation.paths=32 {market} stress.file={shifts}")
    assert "has shifts for UDS" in caplog.text
