from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridlmm
from gridlmm.risk.credit import Credit, funding_weights

HERE = Path(__file__).parent
SPREADS = "funding.borrow_spread=0.01 funding.lend_spread=0.004 funding.collateral_spread=0.001"
KEYS = f"simulation.paths=200 credit.hazard=0.03 {SPREADS}"
COSTS = ["fca", "fba", "mva", "colva", "kva", "xva"]


@pytest.mark.parametrize("case", list(pd.read_csv(HERE / "ore_results.csv").itertuples()), ids=lambda case: case.case)
def test_ores_figures_follow_from_its_profiles(case):
    """From the Open Source Risk Engine, which holds each quarter at its last exposure and its first survival."""
    profiles = pd.read_csv(HERE / "ore_profiles.csv").query("case == @case.case")
    times, credits, safe = (
        profiles.time.values,
        (Credit.flat(0.02, 0.4), Credit.flat(0.01, 0.3)),
        (Credit.flat(0, 0),) * 2,
    )
    quarters = [np.linspace(start, end, 64) for start, end in pairwise(times)]

    def funded(column, rate, credits, hazard):
        # What a continuous spread must be, to cost what ORE's does over a quarter
        spread = (np.exp(rate / 4) - np.exp(0.02 / 4)) * 4 * (hazard / 4 / -np.expm1(-hazard / 4) if hazard else 1)
        return spread * np.array([funding_weights(days, credits).sum() for days in quarters]) @ profiles[column][1:]

    def lost(column, credit):
        return np.array([credit.loss_weights(days).sum() for days in quarters]) @ profiles[column][1:]

    found = {
        "CVA": lost("epe", credits[0]),
        "DVA": lost("ene", credits[1]),
        "FCA": funded("epe", 0.03, credits, 0.03),
        "FBA": funded("ene", 0.024, credits, 0.03),
        "MVA": funded("im", 0.03, credits, 0.03),
        "FCAexAllSP": funded("epe", 0.03, safe, 0),
        "FBAexAllSP": funded("ene", 0.024, safe, 0),
    }
    assert found == pytest.approx({name: getattr(case, name) for name in found}, abs=0.02)


def test_each_is_its_integral_over_the_stored_paths(study):
    found = study(f"{KEYS} csa.threshold=2e5").isel(simulation=0)
    value, discount, times = found.value.values.astype(float), found.discount.values, found.time.values
    collateral = (value - value.clip(-2e5, 2e5))[:, np.maximum(np.arange(len(times)) - 10, 0)]
    gap, survival = value - collateral, np.exp(-0.04 * times)
    paths = {
        "fca": 0.01 * survival * np.maximum(gap, 0),
        "fba": 0.004 * survival * np.maximum(-gap, 0),
        "colva": -0.001 * collateral,
        "cva": 0.6 * 0.03 * np.exp(-0.03 * times) * np.maximum(gap, 0),
        "dva": 0.6 * 0.01 * np.exp(-0.01 * times) * np.maximum(-gap, 0),
    }
    paths["xva"] = paths["cva"] - paths["dva"] + paths["fca"] - paths["fba"] - paths["colva"]
    for name, flows in paths.items():
        each = np.trapezoid(flows * discount, times)
        expected = each.mean(), each.std(ddof=1) / 200**0.5
        assert (found[name], found[f"{name}_stderr"]) == pytest.approx(expected, rel=1e-5), name
    assert found.fca == pytest.approx(0.01 * np.trapezoid(survival * found.discounted_epe, times))


def test_segregated_collateral_funds_nothing_and_costs_what_we_post(study):
    found = study(f"{KEYS} csa.independent_amount=0,1e5 csa.initial_margin=none,schedule").isel(simulation=0)
    assert np.ptp(found.fca.values) == np.ptp(found.fba.values) == 0 == found.mva[0, 0]
    assert found.cva[1, 0] < found.cva[0, 0] / 2
    weights = 0.01 * np.exp(-0.04 * found.time.values) * found.discount.mean("scenario").values
    assert found.mva[1, 0] == pytest.approx(1e5 * np.trapezoid(weights, found.time), rel=1e-6)
    assert found.mva[0, 1] == pytest.approx(np.trapezoid(weights * found.initial_margin[0, 1], found.time), rel=1e-6)
    one_way = study(f"{KEYS} csa=one_way csa.independent_amount=1e5 csa.initial_margin=schedule")
    assert one_way.mva == 0


def test_first_to_default_weighs_by_the_others_survival(study):
    found = study(f"{KEYS} credit.own_hazard=0.2 credit.first_to_default=false,true csa=none")
    weights = 0.6 * 0.03 * np.exp(-0.23 * found.time.values)
    assert found.cva[1] == pytest.approx(np.trapezoid(weights * found.discounted_epe[1], found.time), rel=1e-5)
    assert found.dva[1] < found.dva[0]


def test_our_cost_is_the_other_sides_benefit(study, write):
    book = write(
        "book.csv", "type,notional,end,rate,side,netting_set\nswap,1e8,2Y,1%,payer,a\nswap,1e8,2Y,1%,receiver,b"
    )
    spreads = SPREADS.replace("0.004", "0.01")
    found = study(f"simulation.paths=100 {spreads} portfolio.file={book} csa.threshold=1e5 csa.mta=2e4")
    np.testing.assert_allclose(found.fca, found.fba[::-1], rtol=1e-6)
    np.testing.assert_allclose(found[["colva", "xva"]].to_array().sum("netting_set"), 0, atol=1e-6)


def test_other_dates_netting_sets_and_negligible_trades_change_nothing(study, write):
    rows = "type,notional,end,rate,side,netting_set\nswap,1e8,2Y,par,payer,a\ncap,5e7,1Y,1%,,a"
    more = write("more.csv", f"{rows}\nswap,1,4Y,par,payer,a\nswap,1e8,6Y,par,payer,b")
    keys = f"{KEYS} capital.cost=0.1 csa.threshold=1e5 csa.independent_amount=1e4 model.alpha=0 output.cubes=none"
    alone, beside = (
        study(f"{keys} portfolio.file={write('a.csv', rows)}"),
        study(f"{keys} portfolio.file={more} simulation.step_days=21"),
    )
    for name in (*COSTS, "saccr_ead", "ba_cva_capital"):
        assert beside[name][0] == pytest.approx(float(alone[name]), rel=1e-3), name


def test_a_store_gives_the_same_without_its_book(launch, study, write):
    book, terms = (
        write("book.csv", "type,notional,end,rate\ncap,1e8,2Y,1%"),
        f"{SPREADS} capital.cost=0,0.1 stress.credit=2",
    )
    keys = f"portfolio.file={book} simulation.paths=100 seed=1,2 stress.rates=0.001"
    fresh, source = study(f"{keys} {terms}").load(), launch(keys)
    book.unlink()
    again = study(f"task=margin source={source} {terms}")
    for name in (*COSTS, "cva", "saccr_ead", "book_ba_cva_capital"):
        np.testing.assert_array_equal(again[name], fresh[name])


def test_a_counterpartys_figures_are_its_sets_sums(study, write):
    book = write(
        "book.csv",
        "type,notional,end,rate,side,netting_set,counterparty\nswap,1e8,2Y,1%,payer,a,X\nswap,1e8,1Y,1%,receiver,b,X",
    )
    found = study(f"{KEYS} capital.cost=0.1 portfolio.file={book} csa.threshold=1e5")
    for name in (*COSTS, "saccr_ead"):
        assert found[f"counterparty_{name}"] == pytest.approx(float(found[name].sum()))


def test_a_spread_in_percent_is_refused(launch):
    with pytest.raises(gridlmm.InputError, match=r"funding\.borrow_spread=1"):
        launch("funding.borrow_spread=1")
