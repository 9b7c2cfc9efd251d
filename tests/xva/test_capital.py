"""SA-CCR, BA-CVA and the schedule.

`basel_1` and the replacement costs are the Basel Committee's examples. The other sets' figures are from Grivas's R
package SACCR and from creditriskengine, and those of BA-CVA and the schedule from the Open Source Risk Engine.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gridlmm
from gridlmm.products.positions import FX, POSITION, RATES, Position
from gridlmm.risk import margin_tables as at
from gridlmm.risk import saccr
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.capital import cva_capital_per_ead, diversified
from gridlmm.risk.margining import Account, Margining, no_weights
from gridlmm.risk.schedule_margin import schedule_table
from gridlmm.settings import Csa

HERE = Path(__file__).parent
TINY = "simulation.paths=32 simulation.step_days=63 valuation.training_paths=256 output.cubes=none"


def positions(name):
    trades = pd.read_csv(HERE / "saccr_trades.csv").query("set == @name").fillna({"option": "", "expiry": 0})
    rows = [
        Position(
            *({"IR": RATES, "FX": FX}[each.asset_class], each.hedging_set, "", each.sign * each.notional),
            *(each.start, each.end, each.end, each.end),
            option={"call": 1, "put": -1, "": 0}[each.option],
            expiry=each.expiry,
            forward=each.underlying,
            strike=each.strike,
        )
        for each in trades.itertuples()
    ]
    return np.array(rows, POSITION), trades.value.sum()


def duration(start, end):
    return (np.exp(-0.05 * start) - np.exp(-0.05 * end)) / 0.05


def delta(forward, strike, expiry, volatility=0.5):
    return norm.cdf(np.log(forward / strike) / (volatility * expiry**0.5) + volatility * expiry**0.5 / 2)


@pytest.mark.parametrize("case", list(pd.read_csv(HERE / "saccr_sets.csv").itertuples()), ids=lambda case: case.set)
def test_the_reference_sets(case):
    own, value = positions(case.set)
    (unmargined,), (per_factor,) = saccr.add_ons(own, np.zeros(1))
    margined = None if np.isnan(case.mpor_days) else per_factor * saccr.margined_factor(Agreement.from_terms(Csa()), 1)
    found = saccr.exposure_at_default(
        value - case.collateral, unmargined, margined, case.threshold + case.mta - case.nica
    )
    assert found == pytest.approx((case.rc, case.addon, case.ead), rel=1e-7)


@pytest.mark.parametrize("case", list(pd.read_csv(HERE / "saccr_rc.csv").itertuples()))
def test_basels_replacement_costs(case):
    found = saccr.exposure_at_default(case.value - case.collateral, 1, 1, case.threshold + case.mta - case.nica)
    assert found.replacement_cost == case.rc


def test_basels_fifth_example_with_weekly_margin():
    factor = saccr.margined_factor(Agreement.from_terms(Csa(remargin_days=5)), 1)
    add_on = factor * saccr.add_ons(positions("basel_1")[0], np.zeros(1)).per_margined_factor[0]
    assert add_on == pytest.approx(123.09, abs=0.005)
    assert saccr.exposure_at_default(80 - 200, 1e6, add_on + 1277.87, 5 - 150).ead == pytest.approx(1879.21, abs=0.02)


def test_basels_first_example_through_real_trades(study, write, flat):
    curve = flat(100 * np.log(1.06))
    keys = f"market.currency=USD market.curve={curve} +currencies.EUR.market.curve={curve} csa=none {TINY}"
    keys += " +currencies.EUR.fx.spot=1 +currencies.EUR.fx.volatility=0.1"
    rows = """id,type,currency,notional,start,end,frequency,rate,side
1,swap,USD,10000,,10Y,1Y,par,payer
2,swap,USD,10000,,4Y,1Y,par,receiver
3,swaption,EUR,5000,1Y,11Y,1Y,5%,receiver"""
    keys = keys.replace("cubes=none", "cubes=value")
    worth = float(study(f"{keys} portfolio.file={write('a.csv', rows)}").value[0, 0, 0])
    with_fee = f"{rows}\n4,cashflow,USD,{(60 - worth) * 1.06},,1Y,,,"  # which gives the book Basel's value
    found = study(f"{keys} portfolio.file={write('b.csv', with_fee)}")
    assert (found.saccr_rc, found.saccr_addon, found.saccr_ead) == pytest.approx(
        (60, 346.7643864, 569.4701409), rel=1e-6
    )


def test_each_type_of_trade(study, write, flat):
    book = write(
        "book.csv",
        """id,netting_set,type,notional,start,end,frequency,rate,side,settlement,notionals,break_date,cancel_by,exercise_dates
        1,amortising,swap,3e6,,3Y,1Y,par,payer,,3e6|2e6|1e6,,,
        2,bond,bond,1e6,,3Y,1Y,par,,,,,,
        3,broken,swap,1e6,,5Y,1Y,par,payer,,,3M,,
        4,cancellable,cancellable_swap,1e6,,4Y,1Y,6%,payer,,,,us,1Y|2Y
        5,cap,cap,1e6,2Y,4Y,1Y,7%,,,,,,
        6,cash,swaption,-1e6,6M,66M,1Y,7%,payer,cash,,,,
        7,fra,fra,1e6,6M,1Y,,par,payer,,,,,
        8,hedged,swap,1e6,,3Y,1Y,par,payer,,,,,
        9,hedged,swap,1e6,,3Y,1Y,par,receiver,,,,,""",
    )
    found = study(f"{TINY} csa=none market.curve={flat(100 * np.log(1.06))} portfolio.file={book}").saccr_addon / 5000
    expected = {
        "amortising": 2 * duration(0, 3),
        "bond": np.nan,
        "broken": 0.5 * duration(0, 5),
        "cancellable": duration(0, 4) - (1 - delta(6, 6, 2)) * duration(1, 4),
        "cap": delta(6, 7, 2) * duration(2, 3) + delta(6, 7, 3) * duration(3, 4),
        "cash": 0.5**0.5 * delta(6, 7, 0.5) * duration(0.5, 5.5),
        "fra": 0.5**0.5 * duration(0.5, 1),
        "hedged": 0,
    }
    assert found.to_series().to_dict() == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_currency_pairs_and_a_basis_swap(study, write, market):
    book = write(
        "book.csv",
        """netting_set,type,notional,end,pay_currency,pay_notional,pay_index,receive_currency,receive_notional,receive_index,reset
        basis,swap,1e6,2Y,,,3M,,,6M,
        call,fx_option,,2Y,EUR,8e5,,USD,1e6,,
        hedged,fx_forward,,2Y,EUR,8e5,,USD,1e6,,
        hedged,swap,,3Y,USD,1e6,term,EUR,8e5,term,
        put,fx_option,,2Y,USD,1e6,,EUR,8e5,,
        reset,swap,,3Y,EUR,8e5,term,USD,,term,receive
        short,fx_forward,,3M,USD,1e6,,EUR,8e5,,""",
    )
    found, call = study(f"{TINY} csa=none {market} portfolio.file={book}").saccr_addon, delta(np.exp(-0.03), 1, 2, 0.15)
    expected = [2500 * duration(0, 2), *(32_000 * share for share in (call, 0, 1 - call, 1, 0.5))]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_collateral_terms_reach_the_formula(study, write):
    terms = "csa.threshold=3e5 csa.mta=5e4 csa.independent_amount=1e5 csa.opening_balance=2e5 csa.haircut=0.1"
    found, open_add_on = study(f"{TINY} {terms} csa.remargin_days=5"), 5e5 * duration(0, 3)
    add_on = 1.5 * (14 / 250) ** 0.5 * open_add_on
    multiplier = 0.05 + 0.95 * np.exp(-3e5 / (1.9 * add_on))
    assert (found.saccr_rc, found.saccr_addon) == pytest.approx((2.5e5, add_on))
    assert found.saccr_ead == pytest.approx(1.4 * (2.5e5 + multiplier * add_on), rel=1e-6)


def test_ba_cva_against_ore():
    own = [
        ead * cva_capital_per_ead(weight, years)
        for weight, ead, years in ((0.05, 35427.846814, 2.766858), (0.03, 893856.879591, 3.476844))
    ]
    assert np.array(own) / 0.65 == pytest.approx([3269.48, 61128.50], abs=0.02)
    assert diversified(own) == pytest.approx(40317.36, abs=0.02)


def test_a_books_ba_cva_adds_up_within_a_counterparty(study, write):
    book = write(
        "book.csv",
        """type,notional,end,rate,side,netting_set,counterparty
        swap,3e6,2Y,par,payer,a,Alder
        swap,1e6,6Y,par,payer,a,Alder
        swap,1e6,6M,par,payer,b,Alder
        swap,1e6,4Y,par,payer,c,Birch""",
    )
    weights = write("weights.csv", "name,cva_risk_weight\nBirch,7%")
    found = study(f"{TINY} portfolio.file={book} capital.file={weights}")
    alone = 0.65 * np.array([0.05, 0.05, 0.07]) * found.saccr_ead.values * duration(0, np.array([3, 1, 4])) / 1.4
    np.testing.assert_allclose(found.ba_cva_capital, alone)
    parties = np.array([alone[:2].sum(), alone[2]])
    assert found.book_ba_cva_capital == pytest.approx(np.sqrt(0.25 * parties.sum() ** 2 + 0.75 * parties @ parties))


def test_the_schedule_against_ore():
    trades, days = pd.read_csv(HERE / "schedule_im.csv"), np.zeros(1, int)
    rows = [
        Position(RATES, "", "", each.notional, 0, *[each.maturity] * 3, trade=str(each.Index))
        for each in trades.itertuples()
    ]
    table = schedule_table(np.array(rows, POSITION), [each.trade for each in rows], [], np.zeros(1))
    assert table["amount"][table["until_row"] > 0].sum() == pytest.approx(989.66, abs=0.005)
    agreement = Agreement.from_terms(Csa(initial_margin="schedule"))
    margining = Margining(
        [Account(agreement=agreement, weights=no_weights(1), trades=range(1, 10), schedule=table)],
        days,
        days * 1.0,
        days,
    )
    value = np.repeat(np.float32([trades.value.sum(), *trades.value])[:, None, None], 32, axis=2)
    state = margining.begin(32)
    margining(value, value, value[0], range(1), state, margining.empty_sums(), np.zeros_like(value[:1]))
    # The nine values are rounded to cents, as the results are.
    assert state.room[[at.MARGIN_HELD, at.MARGIN_POSTED], 0] == pytest.approx([457.79, 395.86], abs=0.011)


def test_the_schedule_follows_each_path(study, write):
    rows = ["swap,1e8,,3Y,par,payer", "swap,6e7,,1Y,1%,receiver", "swaption,5e7,6M,2Y,par,payer"]
    text = [f"{row},{name}" for number, row in enumerate(rows) for name in ("all", number)]
    book = write("book.csv", "\n".join(["type,notional,start,end,rate,side,netting_set", *text]))
    found = study(
        f"portfolio.file={book} simulation.paths=100 valuation.training_paths=256 "
        "csa.initial_margin=schedule csa.im_threshold=1e5"
    )
    values, days = found.value.values[0, :3].astype(float), np.arange(found.sizes["time"])
    gross = 1e6 * (days < 756) + 1e6 * (days < 251) + 6e5 * (days < 252) + 5e5 * ((days < 126) | (values[2] != 0))
    assets = np.maximum(values, 0).sum(axis=0)
    ratio = np.divide(np.maximum(values.sum(axis=0), 0), assets, out=np.ones_like(assets), where=assets > 1e-4 * gross)
    held = np.maximum(gross * (0.4 + 0.6 * ratio) - 1e5, 0).mean(axis=0)[np.maximum(days - 10, 0)]
    np.testing.assert_allclose(found.initial_margin.sel(netting_set="all"), held, rtol=1e-5)


@pytest.mark.slow
def test_the_schedule_on_a_store_needs_its_book(launch, study, write):
    book = write("book.csv", "type,notional,end,rate,side\nswap,1e8,1Y,par,payer\nswap,5e7,2Y,1%,receiver")
    keys, terms = f"portfolio.file={book} simulation.paths=64", "csa.initial_margin=schedule funding.borrow_spread=0.01"
    source = launch(keys)
    assert study(f"task=margin source={source} {terms}").mva == study(f"{keys} {terms}").mva > 0
    book.unlink()
    with pytest.raises(gridlmm.InputError, match="needs each trade's value"):
        launch(f"task=margin source={source} {terms}")


@pytest.mark.parametrize("terms", ["csa=none", "csa.threshold=1e5 csa.independent_amount=2e4"])
def test_kva_is_the_cost_of_each_paths_capital(study, terms):
    found = study(f"simulation.paths=100 capital.cost=0.1 capital.risk_weight=0.5 {terms}").isel(time=slice(757))
    value, discount, times = found.value.values[0].astype(float), found.discount.values[0], found.time.values
    left = 3 - times
    add_on = 5e5 * np.maximum(duration(0, left), 0.04) * (left > 0) + 1e-9

    def ead(uncovered, add_on, least=0):
        multiplier = 0.05 + 0.95 * np.exp(np.minimum(uncovered, 0) / (1.9 * add_on))
        return 1.4 * (np.maximum(uncovered, least) + multiplier * add_on)

    uncovered = value if terms == "csa=none" else value.clip(-1e5, 1e5) - 2e4
    eads = ead(uncovered, add_on * np.sqrt(left.clip(0.04, 1)))
    eads = eads if terms == "csa=none" else np.minimum(eads, ead(uncovered, 0.3 * add_on, 8e4))
    capital = eads * (0.04 + 0.65 * 0.05 * duration(0, np.maximum(left, 1)) / 1.4)
    assert found.kva == pytest.approx(
        np.trapezoid(0.1 * np.exp(-0.02 * times) * (discount * capital).mean(axis=0), times), rel=5e-4
    )
    assert found.projected_ead[0] == pytest.approx(float(found.saccr_ead), rel=1e-6)


def test_a_swaptions_projected_add_on_is_near_that_of_its_paths(study, write, flat):
    book = write("book.csv", "type,notional,start,end,frequency,rate,side\nswaption,1e6,2Y,3Y,1Y,6.5%,payer")
    keys = (
        f"market.curve={flat(100 * np.log(1.06))} model.alpha=0 volatility.level=0.01 model.tenor=1Y output.rates=[1Y]"
    )
    found = study(
        f"{keys} portfolio.file={book} csa=none capital.cost=0.1 simulation.paths=4096 "
        "simulation.step_days=126 valuation.training_paths=1024"
    )
    exercised = float((found.rate.sel(time=2) > 0.065).mean())
    add_on = float((found.projected_ead / 1.4 - found.epe).sel(time=2))
    assert add_on == pytest.approx(exercised * 5000 * duration(0, 1), rel=0.1)


def test_kva_without_a_rule_is_warned_of(study, write, caplog):
    book = write("book.csv", "id,type,notional,end,rate,netting_set\nnote,bond,1e6,1Y,2%,a\ncap,cap,1e6,1Y,1%,b")
    found = study(f"{TINY} portfolio.file={book} capital.cost=0.1")
    assert found.kva.isnull().values.tolist() == found.xva.isnull().values.tolist() == [True, False]
    assert "no rule for the netting set(s) of trade(s) note" in caplog.text
    assert study(f"{TINY} portfolio.file={book}").xva.notnull().all()


def test_a_haircut_raises_what_we_have_posted(study, write):
    book = write("book.csv", "type,notional,end,rate,side\nswap,1e8,3Y,5%,payer")
    found = study(f"simulation.paths=32 portfolio.file={book} csa.haircut=0.1 capital.cost=0.1")
    assert found.saccr_rc == pytest.approx(-found.value.values[0, 0, 0] * (1.1 / 0.9 - 1), rel=1e-5)
    assert found.projected_ead[0] == pytest.approx(float(found.saccr_ead), rel=1e-5)


def test_rounding_and_negligible_trades_leave_the_schedule_and_the_maturity(study, write):
    book = write(
        "book.csv",
        """netting_set,type,notional,end,rate,side,final_notional
        amortising,bond,1e8,3Y,1%,,0
        flow,cashflow,1e7,5Y,,,
        flow and tiny,cashflow,1e7,5Y,,,
        flow and tiny,swap,1,10Y,par,payer,
        mirror,swap,1e8,3Y,par,receiver,
        mirror,swap,1e8,4Y,par,payer,
        par,swap,1e8,3Y,par,payer,
        par,swap,1e8,4Y,par,receiver,
        tiny,swap,1e8,3Y,1%,payer,
        tiny,swap,1,3Y,1%,receiver,""",
    )
    found = study(f"{TINY} portfolio.file={book} csa.threshold=inf csa.initial_margin=schedule capital.cost=0.1")
    np.testing.assert_allclose(found.initial_margin[3:, 0], [4e6, 4e6, 2e6], rtol=1e-6)
    assert found.initial_margin[0].sel(time=2.9, method="nearest") == pytest.approx(1e6 / 12)
    np.testing.assert_allclose(found.ba_cva_capital[1:3], found.saccr_ead[1] * cva_capital_per_ead(0.05, 5), rtol=1e-5)


def test_basis_swaps_net_under_any_name_and_count_their_larger_leg(study, write):
    book = write(
        "book.csv",
        """netting_set,type,notional,end,frequency,pay_index,pay_notional,receive_index,receive_notional
        a,swap,1e8,3Y,3M,NOWA,,NIBOR3M,
        a,swap,1e8,3Y,3M,term,,NOWA,
        b,swap,,3Y,,NIBOR3M,1e6,NIBOR6M,1e8
        c,swap,,3Y,,NIBOR3M,1e8,NIBOR6M,1e6""",
    )
    found = study(f"{TINY} csa=none market.calendar=Norway portfolio.file={book}").saccr_addon
    np.testing.assert_allclose(found, (5e5 - 2500) * duration(0, 3) * np.array([0, 1, 1]), rtol=0.01, atol=1e-6)


def test_a_notional_that_is_yet_to_be_reset_follows_a_stress(study, write, market):
    header = "type,start,end,pay_currency,pay_notional,pay_index,receive_currency,receive_index,reset"
    book = write("book.csv", f"{header}\nswap,3M,1Y,EUR,8e5,term,USD,term,receive")
    found = study(f"{TINY} csa=none {market} portfolio.file={book} stress.fx=1,1.3").saccr_addon
    assert found[1] == pytest.approx(float(found[0]))


def test_a_leg_without_a_currency_beside_a_foreign_one_is_refused(launch, write, market):
    header = "type,end,pay_notional,pay_rate,receive_currency,receive_notional,receive_rate"
    book = write("book.csv", f"{header}\nswap,2Y,9e6,1%,USD,1e7,2%")
    with pytest.raises(gridlmm.InputError, match="no pay_currency"):
        launch(f"{market} portfolio.file={book}")
