"""Options on real dates and with odd notionals, against their own swaps."""

import datetime
import random

import numpy as np
import pytest
import QuantLib as ql

from gridlmm.curves.fixings import Fixings
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, Tenor
from gridlmm.products import Context, present_value
from gridlmm.valuation.formula_prices import value_today
from jobs.desk import Desk
from tests.products.dated_book import DAY_COUNTS, MARKETS, RULES, draw_dates, quantlib_schedule

TODAY = datetime.date(2025, 1, 15)
FLAT = Curve.from_rates([1], [0.04])


def random_option(generator, calendar):
    """The dated book's random dates and rules, on a swap that starts in the future."""
    now = ql.Date.from_date(TODAY)
    while (row := draw_dates(generator, now, 6))["start"] < now + 30:
        pass
    terms = {name: value.to_date() if isinstance(value, ql.Date) else value for name, value in row.items()}
    terms |= {"notional": 1e4, "rate": 0.04, "frequency": generator.choice(["6M", "1Y"])}
    terms |= {"float_frequency": generator.choice(["3M", "6M", terms["frequency"]])}
    if generator.random() < 0.5:
        terms |= {"fixing_lag": generator.choice([0, 2])}
    else:
        terms |= {"index": "overnight", "lookback": generator.choice([0, 0, 5]), "lockout": generator.choice([0, 0, 2])}
    months = 6 if terms["frequency"] == "6M" else 12
    rules = RULES[row.get("business_day", "modified_following")], row.get("stub", "short_front")
    dates = [
        set(
            quantlib_schedule(
                MARKETS[calendar][0], row["start"], row["end"], period, *rules, "end_of_month" in row, "roll" in row
            )
        )
        for period in (ql.Period(months, ql.Months), ql.Period(terms["float_frequency"]))
    ]
    notice = {"notice_days": generator.choice([0, 5, 10])} if generator.random() < 0.5 else {}
    return terms, notice, sorted(dates[0] & dates[1])[:-1]


@pytest.mark.parametrize("calendar", ["UK", "TARGET", "US"])
def test_options_on_random_dates_and_rules(calendar):
    """No exercise date is lost, payer less receiver is the swap, and a Bermudan is worth each of its Europeans."""
    desk = Desk(
        8, curve=FLAT, clock=Clock(calendar, TODAY), discount_curve=Curve.from_rates([1], [0.037]), step_days=63
    )
    generator, holidays = random.Random(calendar), MARKETS[calendar][0]
    for number in range(20):
        terms, notice, starts = random_option(generator, calendar)
        bermudan = desk.trade("bermudan", side="payer", **terms, **notice)
        assert len(bermudan.days) == len(starts), terms
        if notice:
            expected = [holidays.advance(start, -notice["notice_days"], ql.Days).ISO() for start in starts]
            assert desk.context.clock.dates(bermudan.days).astype(str).tolist() == expected
        payer, receiver, swap = (
            value_today(desk.trade(kind, side=side, **terms, **notice if kind == "swaption" else {}), desk.evolver)
            for kind, side in (("swaption", "payer"), ("swaption", "receiver"), ("swap", "payer"))
        )
        assert payer - receiver == pytest.approx(swap, abs=1e-8), terms
        if number < 6:
            europeans = [
                desk.trade(
                    "swaption",
                    side="payer",
                    id=f"from {start}",
                    exercise_dates=[start.to_date()],
                    notice_days=max(notice.get("notice_days", 2), 2),
                    **terms,
                )
                for start in starts
            ]
            prices, errors = desk.prices([bermudan, *europeans], 4096, training_paths=4096)
            assert (prices[0] >= prices[1:] - errors[1:]).all(), terms


def test_exercise_dates_are_as_given():
    desk = Desk(6, curve=FLAT, clock=Clock("USD", TODAY))
    terms = {"start": "2025-05-31", "end": "2030-05-31", "rate": 0.04, "side": "payer", "index": "SOFR"}

    def exercised(kind="bermudan", **more):
        trade = desk.trade(kind, **terms | more)
        firsts = trade.floating.flows.start[np.searchsorted(trade.floating.event, np.arange(len(trade.days)))]
        return [desk.context.clock.dates(days).astype(str).tolist() for days in (trade.days, firsts)]

    assert exercised("swaption") == [["2025-05-28"], ["2025-05-30"]]  # the spot lag before a Saturday's Friday
    assert exercised("swaption", exercise_dates=["2025-03-03"]) == [["2025-03-03"], ["2025-05-30"]]
    given = ["2024-05-31", "2026-05-31", "2028-05-01"]
    assert exercised(exercise_dates=given) == [["2026-05-29", "2028-05-01"], ["2026-05-29", "2028-05-31"]]
    assert exercised(exercise_dates=given, notice_days=3)[0] == ["2026-05-26", "2028-04-26"]
    for more, message in [
        ({"exercise_dates": ["2029-08-01"]}, "no period that starts"),
        ({"exercise_dates": ["2025-08-29"], "float_frequency": "3M"}, "start on different days"),
        ({"exercise_dates": given[:1]}, "no exercise date left"),
        ({"kind": "swaption", "exercise_dates": given}, "Book it as a bermudan"),
        ({"settlement": "par_yield"}, "needs one exercise date"),
    ]:
        with pytest.raises(InputError, match=message):
            exercised(**more)


@pytest.mark.parametrize(("side", "cancel_by"), [("payer", "us"), ("payer", "them"), ("receiver", "them")])
@pytest.mark.parametrize("index", ["term", "overnight"])
def test_a_cancellable_swap_is_a_swap_and_a_bermudan_and_leaves_nothing_once_cancelled(side, cancel_by, index):
    desk, terms = Desk(5, curve=FLAT, clock=Clock("TARGET", TODAY)), {"frequency": "1Y", "rate": 0.04, "index": index}
    other = {"payer": "receiver", "receiver": "payer"}[side]
    holder = {"side": other, "notional": 1e4} if cancel_by == "us" else {"side": side, "notional": -1e4}
    trades = [
        desk.trade("cancellable_swap", "4Y", id="whole", side=side, cancel_by=cancel_by, **terms),
        desk.trade("swap", "4Y", id="swap", side=side, **terms),
        desk.trade("bermudan", "4Y", id="option", start="1Y", **holder, **terms),
    ]
    whole, swap, option = desk.values(trades, 256, training_paths=2048).value
    np.testing.assert_allclose(whole, swap + option, atol=1e-3)
    assert 0.2 < (abs(whole[800]) < 1e-6).mean() < 0.9


@pytest.mark.parametrize("side", ["payer", "receiver"])
def test_cash_settlement_by_the_par_yield(side):
    steep, clock = Curve.from_rates([1, 12], [0.01, 0.05]), Clock("TARGET", TODAY)
    desk = Desk(13, curve=steep, clock=clock, level=0.15, discount_curve=Curve.from_rates([1, 12], [0.005, 0.04]))
    terms = {"start": "2027-03-15", "end": "2037-03-15", "rate": 0.055, "side": side, "business_day": "unadjusted"}
    cash, physical = (desk.trade("swaption", id=kind, settlement=kind, **terms) for kind in ("par_yield", "physical"))
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = now = ql.Date.from_date(TODAY)
        projection, discount = (
            ql.YieldTermStructureHandle(
                ql.DiscountCurve(
                    [now, now + 365, now + 4380, now + 7300], curve.discount([0, 1, 12, 20]), ql.Actual365Fixed()
                )
            )
            for curve in (steep, desk.context.discount_curve)
        )
        fixed, floating = (
            quantlib_schedule(ql.TARGET(), ql.Date(15, 3, 2027), ql.Date(15, 3, 2037), ql.Period(tenor), ql.Unadjusted)
            for tenor in ("1Y", "6M")
        )
        index = ql.Euribor6M(projection)
        swap = ql.VanillaSwap(
            1 if side == "payer" else -1,
            1e4,
            fixed,
            0.055,
            DAY_COUNTS["30/360"],
            floating,
            index,
            0,
            index.dayCounter(),
            paymentConvention=ql.Following,
        )
        swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
        cash_annuity = (1 - (1 + swap.fairRate()) ** -10) / swap.fairRate() * discount.discount(fixed[0])
        isda, values = cash_annuity / abs(swap.fixedLegBPS()), []
        for settlement in (
            (ql.Settlement.Cash, ql.Settlement.ParYieldCurve),
            (ql.Settlement.Physical, ql.Settlement.PhysicalOTC),
        ):
            option = ql.Swaption(swap, ql.EuropeanExercise(ql.Date(11, 3, 2027)), *settlement)
            option.setPricingEngine(
                ql.BlackSwaptionEngine(
                    discount, ql.makeQuoteHandle(0.15), ql.Actual365Fixed(), 0.0, ql.BlackSwaptionEngine.DiscountCurve
                )
            )
            values.append(option.NPV())
    ratio = value_today(cash, desk.evolver) / value_today(physical, desk.evolver)
    assert ratio == pytest.approx(isda, rel=1e-9)
    assert ratio == pytest.approx(values[0] / values[1], rel=1e-4)  # QuantLib discounts over payments' weekends too
    assert ratio < 0.96

    # Each path is paid ISDA's amount at its own swap rate, which two swaps' values give.
    day, swaps = (
        int(cash.days[0]),
        [desk.trade("swap", id=str(rate), **terms | {"rate": rate, "side": "payer"}) for rate in (0.0, 0.01)],
    )
    bond = desk.trade("zero_bond", "2027-03-15", id="bond")
    cubes = desk.values([cash, *swaps, bond], 256, np.array([0, day - 1, day]))
    floating, lower, discounted = cubes.value[1:, 2].astype(float)
    rate = 0.01 * floating / (floating - lower)
    amount = np.maximum((rate - 0.055) * cash.sign, 0) * (1 - (1 + rate) ** -10) / rate * discounted
    np.testing.assert_allclose(cubes.cashflow[0, 2], amount, atol=0.01)
    last_move = cubes.value[0, 1] - amount
    assert abs(last_move.mean()) < 4 * last_move.std() / 256**0.5 < 0.03 * amount.mean()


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


def test_at_the_money_is_the_rate_of_the_swap_that_is_entered():
    desk = Desk(5)
    payer, receiver, plain = (
        value_today(desk.trade("swaption", "5Y", rate="par", side=side, **when), desk.evolver)
        for side, when in (
            ("payer", {"exercise_dates": ["2Y"]}),
            ("receiver", {"exercise_dates": ["2Y"]}),
            ("payer", {"start": "2Y"}),
        )
    )
    assert (payer, receiver) == pytest.approx((plain, plain))
