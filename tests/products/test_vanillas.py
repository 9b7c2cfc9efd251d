import datetime
import logging
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import Curve, Tenor, default_curve
from gridlmm.products import (
    Context,
    Terms,
    fixed_leg,
    floating_leg,
    par_rate,
    present_value,
    previous_period,
    read_trades,
    resolve,
)
from gridlmm.products.cashflows import CAPLET, LINEAR

TODAY = datetime.date(2024, 6, 28)
CURVE = Curve.from_rates([1, 5, 30], [0.035, 0.03, 0.032])


class Published:
    """One rate for every index and every date up to `last`, but for `gaps`."""

    def __init__(self, level=0.04, last=datetime.date(2024, 6, 27), gaps=()):
        self.level, self.last, self.gaps, self.asked = level, last, gaps, []

    def rate(self, date, index):
        self.asked.append((date.isoformat(), index))
        return self.level if date <= self.last and date.isoformat() not in self.gaps else None


def exact(**options):
    return Context(Clock(today=TODAY), CURVE, **options)


def euro(**options):
    return Context(Clock("TARGET", TODAY), CURVE, **options)


def terms(type="swap", **given):
    defaults = {"notional": 100.0, "end": "2Y", "rate": 0.03} | ({"side": "payer"} if type in ("swap", "ois") else {})
    return Terms(type=type, **defaults | given)


def flows(context, type="swap", **given):
    return resolve([terms(type, **given)], context)[0].cashflows


def intrinsic(cashflows, context):
    """The value if every rate turns out at its forward."""
    payments, coupons = cashflows.payments, cashflows.coupons
    growth = context.growth(coupons.start, coupons.end)
    payoff = np.where(coupons.kind == LINEAR, growth, np.maximum(coupons.kind * (growth - coupons.strike), 0))
    return payments.amount @ context.discount(payments.pay) + coupons.weight * payoff @ context.discount(coupons.pay)


def test_the_default_swap():
    context, book = Context(Clock(), default_curve()), read_trades(None)
    assert par_rate(book[0], context) == pytest.approx(0.00849574, abs=5e-9)
    (swap,) = resolve(book, context)
    assert swap.last_day == 756
    assert swap.cashflows.coupons.fixing.tolist() == list(range(0, 756, 63))
    assert swap.cashflows.coupons.weight.tolist() == [1e8] * 12
    assert present_value(swap.cashflows, context) == pytest.approx(0, abs=1e-6)


def test_a_swap_is_a_difference_of_bonds():
    cashflows = flows(exact(), start="1Y", end="3Y", frequency="1Y", float_frequency="3M", spread=0.002)
    bonds, quarters = CURVE.discount([1, 2, 3]), CURVE.discount(1 + np.arange(1, 9) / 4)
    expected = 100 * (bonds[0] - bonds[2] + 0.002 * quarters.sum() / 4 - 0.03 * bonds[1:].sum())
    assert present_value(cashflows, exact()) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("context", "given", "counts"),
    [
        (exact(), {}, (8, 8)),
        (exact(tenor=Tenor(6, "M")), {"type": "ois"}, (4, 4)),
        (euro(), {}, (2, 4)),
        (euro(), {"frequency": "3M"}, (8, 8)),
        (euro(), {"float_frequency": "3M"}, (2, 8)),
        (euro(), {"type": "ois"}, (2, 2)),
        (euro(), {"type": "cap"}, (4, 4)),
    ],
)
def test_default_frequencies(context, given, counts):
    assert (len(fixed_leg(terms(**given), context)), len(floating_leg(terms(**given), context))) == counts


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    start=st.integers(-500, 300),
    strike=st.floats(-0.01, 0.08) | st.just("par"),
    index=st.sampled_from(["term", "ESTR"]),
    day_count=st.sampled_from(["ACT/360", "30/360"]),
    last=st.sampled_from([TODAY, TODAY - datetime.timedelta(1)]),
    lag=st.integers(0, 5),
)
def test_cap_less_floor_is_the_swap(start, strike, index, day_count, last, lag):
    context = euro(fixings=Published(last=last), discount_curve=Curve.from_rates([1], [0.02]))
    shared = {"start": TODAY + datetime.timedelta(start), "end": datetime.date(2026, 6, 26), "rate": strike}
    shared |= {
        "frequency": "3M",
        "index": index,
        "day_count": day_count,
        "payment_lag": lag,
        "final_notional": 20,
    }
    cap, floor = (intrinsic(flows(context, kind, **shared), context) for kind in ("cap", "floor"))
    swap = present_value(flows(context, float_day_count=day_count, **shared), context)
    assert min(cap, floor) >= 0
    assert cap - floor == pytest.approx(swap, abs=1e-11)
    assert strike != "par" or abs(swap) < 1e-11


def test_a_seasoned_overnight_period():
    context, dates = euro(fixings=Published()), {"start": "2024-06-20", "end": "2024-09-20"}
    growth, accrual = (1 + 0.04 / 360) ** 5 * (1 + 0.04 * 3 / 360), 92 / 360
    swap = flows(context, "ois", rate=0.0, **dates)
    assert (swap.coupons.fixing[0], swap.coupons.start[0], swap.coupons.overnight[0]) == (0, 0, True)
    assert swap.coupons.pay[0] == swap.coupons.end[0] + 1
    assert swap.coupons.weight[0] == pytest.approx(100 * growth)
    assert swap.payments.amount.sum() == pytest.approx(100 * (growth - 1))
    cap = flows(context, "ois_cap", **dates)
    assert (cap.coupons.kind[0], len(cap.payments)) == (CAPLET, 0)
    assert cap.coupons.weight[0] == pytest.approx(100 * growth)
    assert cap.coupons.strike[0] == pytest.approx((1 + 0.03 * accrual) / growth - 1)


@pytest.mark.parametrize(("level", "amount"), [(0.04, 100 * 0.01 * 183 / 360), (0.02, 0)])
def test_a_fixed_caplet_is_a_payment(level, amount):
    fixings = Published(level)
    cap = flows(euro(fixings=fixings), "cap", start="2020-10-15", end="2024-10-15")
    assert fixings.asked == [("2024-04-11", Tenor(6, "M"))]
    assert len(cap.coupons) == 0
    assert cap.payments.amount.tolist() == pytest.approx([amount])


def test_a_cap_at_par_has_quantlibs_strike():
    previous, ql.Settings.instance().evaluationDate = (
        ql.Settings.instance().evaluationDate,
        ql.Date(28, 6, 2024),
    )
    try:
        curve = ql.FlatForward(ql.Date(28, 6, 2024), 0.03, ql.Actual365Fixed())
        dates = ql.MakeSchedule(ql.Date(15, 1, 2025), ql.Date(15, 1, 2030), ql.Period("6M"), calendar=ql.TARGET())
        cap = ql.Cap(ql.IborLeg([1], dates, ql.Euribor6M(ql.YieldTermStructureHandle(curve))), [0.03])
        expected = cap.atmRate(curve)
    finally:
        ql.Settings.instance().evaluationDate = previous
    context = replace(euro(), curve=Curve.from_rates([1], [0.03]))
    assert par_rate(terms("cap", start="2025-01-15", end="2030-01-15"), context) == pytest.approx(expected, rel=1e-10)


def test_todays_fixing_comes_from_the_file_if_it_is_there():
    assert flows(euro(fixings=Published())).coupons.fixing[0] == 0
    fixed = flows(euro(fixings=Published(last=TODAY)))
    assert fixed.coupons.fixing[0] > 0
    assert fixed.payments.amount[0] == pytest.approx(100 * 0.04 * 185 / 360)


def test_missing_fixings_are_named_all_at_once():
    book = [
        terms(id="A", start="2020-10-15", end="2030-10-15"),
        terms("ois", id="B", start="2024-06-03", end="2025-06-03"),
    ]
    with pytest.raises(InputError) as error:
        resolve(book, euro(fixings=Published(gaps=["2024-04-11", "2024-06-05", "2024-06-27"])))
    assert str(error.value).splitlines() == [
        "Trade A: needs the 6M fixing of 2024-04-11, which market.fixings lacks.",
        "Trade B: needs the overnight fixings of 2024-06-05, 2024-06-27, which market.fixings lacks.",
    ]


def test_dates_without_a_calendar(caplog):
    fixings, dates = Published(), {"start": "2023-09-15", "end": "2026-09-15"}
    resolve([terms(id="A", **dates), terms(id="B", **dates)], exact(fixings=fixings))
    assert caplog.text.count("market.calendar") == 1
    assert fixings.asked[0] == ("2024-06-17", Tenor(3, "M"))  # The 15th is a Saturday.
    with pytest.raises(InputError, match=r"set market\.calendar"):
        flows(exact(fixings=fixings), "ois", **dates)
    with pytest.raises(InputError, match=r"Set market\.date"):
        flows(Context(Clock(), CURVE), **dates)


def test_legs_keep_their_past_for_path_dependent_types():
    seasoned, context = terms("cap", start="2023-04-17", end="2025-04-17"), euro(fixings=Published())
    assert np.isfinite(floating_leg(seasoned, context).known).tolist() == [False, False, True, False]
    assert np.isfinite(floating_leg(seasoned, context, all_fixings=True).known).tolist() == [True] * 3 + [False]
    before = previous_period(terms("cap", start="1Y", frequency="1Y"), exact())
    assert (before.fixing.tolist(), before.end.tolist(), before.accrual.tolist()) == ([0], [252], [1.0])
    for market, date in [(exact, "2024-03-28"), (euro, "2024-03-26")]:
        fixings = Published()
        assert previous_period(terms("cap", frequency="3M"), market(fixings=fixings)).known.tolist() == [0.04]
        assert fixings.asked == [(date, Tenor(3, "M"))]


def test_both_legs_amortise_together():
    legs = {"end": "4Y", "frequency": "1Y", "float_frequency": "6M"}
    steps, halves = [100, 75, 50, 25], [100, 100, 75, 75, 50, 50, 25, 25]
    for amortisation in [{"final_notional": 0}, {"notionals": steps}, {"notionals": halves}]:
        short = terms(notional=-100.0, **legs, **amortisation)
        assert (-fixed_leg(short, exact()).notional).tolist() == steps
        assert (-floating_leg(short, exact()).notional).tolist() == halves


def test_zero_bonds():
    payments = flows(exact(), "zero_bond", rate=None, end="5Y", side="short").payments
    assert (payments.pay.tolist(), payments.amount.tolist()) == ([1260], [-100])
    bond = flows(euro(), "ZCB", rate=None, start="2020-01-01", end="2025-05-31")
    assert str(euro().clock.dates(bond.payments.pay)[0]) == "2025-05-30"


def test_matured_trades_are_reported_and_left_out(caplog):
    old = [
        terms(id="long ago", start="2010-01-04", end="2015-01-04", rate="par"),
        terms(id="today", start="2023-06-28", end=TODAY),
        terms("zero_bond", id="bond", rate=None, end="2024-06-01"),
    ]
    unpaid = terms("ois", id="unpaid", start="2024-03-28", end=TODAY)
    (left,) = resolve([*old, unpaid], euro(fixings=Published()))
    assert (left.id, left.last_day, len(left.cashflows.coupons)) == ("unpaid", 1, 0)
    assert "3 matured trade(s): long ago, today, bond" in caplog.text
    with pytest.raises(InputError, match="Every trade has matured by 2024-06-28"):
        resolve(old, euro())


@pytest.mark.parametrize(
    ("context", "given", "message"),
    [
        (exact(), {"end": "1.1"}, "1.1Y is 277.2 business days"),
        (exact(), {"rate": 0.15}, "Is a % sign missing"),
        (euro(), {"start": "2025-03-17", "end": "2030-03-18"}, "stub of only 1 business day"),
        (euro(), {"index": "SOFR"}, "EUR and USD"),
        (euro(), {"start": "2025-03-17"}, "counts from today"),
        (Context(Clock("WeekendsOnly", TODAY), CURVE), {}, "generic defaults: fixed 1Y 30/360"),
    ],
)
def test_what_could_surprise_is_logged(caplog, context, given, message):
    with caplog.at_level(logging.INFO):
        flows(replace(context), **given)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("market", "given", "message"),
    [
        (exact, {"day_count": "ACT/360"}, r"Set market\.calendar"),
        (exact, {"rate": 2.5}, "would be 250%"),
        (exact, {"end": "0.001"}, "at least one business day"),
        (exact, {"notionals": [100, 50]}, "2 amounts, but there are 8 periods"),
        (euro, {"notionals": [100, 90, 80, 70]}, "changes inside a period"),
        (euro, {"end": "2130-01-01"}, "limit of 100 years"),
        (euro, {"start": "1Y", "end": "2024-01-01"}, "should be after start"),
        (euro, {"start": "1800-01-01", "end": "2030-01-01"}, "outside the years"),
        (euro, {"start": "2024-01-05", "end": "2030-01-05"}, r"2024-01-03\. Give .* market\.fixings"),
        (euro, {"frequency": "1.5M"}, "whole days, weeks or months"),
    ],
)
def test_refusals(market, given, message):
    with pytest.raises(InputError, match=f"Trade 1: .*{message}"):
        flows(market(), **given)
