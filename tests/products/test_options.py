"""Options on real dates and with odd notionals, against their own swaps."""

import datetime

import numpy as np
import pytest

from gridlmm.curves.fixings import Fixings
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, Tenor
from gridlmm.products import Context, Terms, present_value, resolve
from gridlmm.valuation.formula_prices import value_today
from jobs.desk import Desk

TODAY = datetime.date(2025, 1, 15)
FLAT = Curve.from_rates([1], [0.04])


@pytest.mark.parametrize("calendar", ["GBP", "TARGET", "USD"])
def test_no_exercise_date_is_lost_on_a_holiday_and_payer_less_receiver_is_the_swap(calendar):
    desk, random = Desk(6, curve=FLAT, clock=Clock(calendar, TODAY)), np.random.default_rng(1)
    for _ in range(25):
        start, years = datetime.date(2026, random.integers(1, 13), random.integers(1, 29)), int(random.integers(1, 4))
        terms = {
            "start": start,
            "end": start.replace(year=2026 + years),
            "rate": 0.04,
            "frequency": "1Y",
            "float_frequency": random.choice(["3M", "6M", "1Y"]),
            "fixing_lag": int(random.choice([0, 2])),
            "business_day": random.choice(["unadjusted", "unadjusted", "modified_following", "preceding"]),
        }
        assert len(desk.trade("bermudan", side="payer", **terms).days) == years
        payer, receiver, swap = (
            value_today(desk.trade(kind, side=side, **terms), desk.evolver)
            for kind, side in (("swaption", "payer"), ("swaption", "receiver"), ("swap", "payer"))
        )
        assert payer - receiver == pytest.approx(swap, abs=1e-6)


def test_a_swaption_that_is_exercised_today_takes_todays_fixing():
    desk = Desk(4, curve=FLAT, clock=Clock("TARGET", TODAY))
    desk.context = Context(desk.context.clock, FLAT, fixings=Fixings({Tenor(6, "M"): {TODAY: 0.0425}}))
    terms = {"start": "2025-01-17", "end": "2028-01-17", "notional": 1e8, "rate": 0.03, "side": "payer"}
    assert present_value(desk.trade("swap", **terms).cashflows, desk.context) == pytest.approx(3_125_621, abs=1)
    assert desk.prices([desk.trade("swaption", **terms)], 32)[0] == pytest.approx(3_125_621, abs=1)


@pytest.mark.parametrize("kind", ["bermudan", "swaption"])
def test_periods_without_notional_change_nothing(kind):
    desk, days = Desk(5), np.arange(0, 1261, 21)
    terms = {"start": "1Y", "frequency": "1Y", "rate": 0.03, "side": "payer", "notional": 100}
    padded, plain = (
        desk.values([desk.trade(kind, end, notionals=notionals, **terms)], 64, days, training_paths=1024).value
        for end, notionals in (("5Y", (100, 70, 30, 0)), ("4Y", (100, 70, 30)))
    )
    np.testing.assert_allclose(padded, plain, atol=1e-3)
    gap = desk.trade(kind, "5Y", notionals=(100, 0, 30, 20), **terms)
    assert np.isfinite(desk.values([gap], 64, days, training_paths=1024).value).all()


@pytest.mark.parametrize(
    ("kind", "terms"), [("bermudan", {"side": "payer"}), ("bond_option", {"side": "put", "strike": 1})]
)
def test_an_option_on_no_notional_is_worth_nothing(kind, terms):
    desk = Desk(2)
    assert not desk.values([desk.trade(kind, "2Y", 0, start="1Y", rate=0.03, **terms)], 32).value.any()


def test_a_bonds_strike_per_100_is_refused():
    with pytest.raises(InputError, match=r"102 per 100 is 1\.02"):
        Desk(3).trade("bond_option", "3Y", start="1Y", rate=0.02, side="put", strike=102)


@pytest.mark.parametrize(
    ("index", "refused"),
    [
        ("SOFR arithmetic average", True),
        ("SOFR 5 day lookback", True),
        ("USD-SOFR ICE Swap Rate", True),
        ("EURIBOR 6M in arrears", True),
        ("SOFR compounded in advance", True),
        ("SOFR compounded in arrears", False),
        ("Sterling Overnight Index Average", False),
        ("USD-SOFR-OIS Compound", False),
    ],
)
def test_words_that_change_an_indexs_payoff_are_refused(index, refused):
    book, context = (
        [Terms(type="swap", notional=1, end="2Y", rate=0.04, side="payer", index=index)],
        Context(Clock(), FLAT),
    )
    if refused:
        with pytest.raises(InputError, match="which is not priced"):
            resolve(book, context)
    else:
        assert resolve(book, context)[0].cashflows.coupons.overnight.all()
