"""A seeded book of varied, dated swaps as users' files, with each swap's value by QuantLib."""

import csv
import datetime
import math
import random
from dataclasses import dataclass
from pathlib import Path

import QuantLib as ql

DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
RULES = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "modified_preceding": ql.ModifiedPreceding,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
# Calendar; fixed months and day count; floating months, day count and lag; overnight day count and pay lag.
MARKETS = {
    "TARGET": (ql.TARGET(), 12, "30/360", 6, "ACT/360", 2, "ACT/360", 1),
    "US": (ql.UnitedStates(ql.UnitedStates.SOFR), 6, "30/360", 3, "ACT/360", 2, "ACT/360", 2),
    "UK": (ql.UnitedKingdom(), 6, "ACT/365F", 6, "ACT/365F", 0, "ACT/365F", 0),
    "Norway": (ql.Norway(), 12, "30/360", 6, "ACT/360", 2, "ACT/365F", 2),
    "Japan": (ql.Japan(), 6, "ACT/365F", 6, "ACT/365F", 2, "ACT/365F", 2),
}
MONTHS = (1, 3, 6, 12)
PILLARS = (1, 3, 6, 12, 24, 36, 60, 84, 120, 180, 240, 360, 480)
HEADER = (
    "id", "type", "notional", "start", "end", "frequency", "rate", "side", "netting_set", "spread",
    "float_frequency", "index", "day_count", "float_day_count", "business_day", "fixing_lag", "payment_lag",
    "stub", "end_of_month", "final_notional", "notionals",
)  # fmt: skip


@dataclass(frozen=True)
class DatedBook:
    """The files, and by trade id QuantLib's value today, the first notional and the netting set."""

    calendar: str
    today: datetime.date
    trades: Path
    fixings: Path
    curve: Path
    discount_curve: Path | None
    values: dict[str, float]
    notionals: dict[str, float]
    netting_sets: dict[str, str]


def quantlib_schedule(calendar, start, end, period, rule, stub="short_front", end_of_month=False):
    """QuantLib has no long stubs of its own, so the short one's inner date is removed."""
    generation = ql.DateGeneration.Backward if stub.endswith("front") else ql.DateGeneration.Forward
    dates = list(ql.Schedule(start, end, period, calendar, rule, rule, generation, end_of_month))
    if stub.startswith("long"):
        rolled = ql.Schedule(start, end, period, calendar, ql.Unadjusted, ql.Unadjusted, generation, end_of_month)
        front = stub == "long_front"
        if len(rolled) > 2 and not rolled.isRegular(1 if front else len(rolled) - 1):
            inner = calendar.adjust(rolled[1 if front else len(rolled) - 2], rule)
            dates = [dates[0], *(date for date in dates[1:-1] if date != inner), dates[-1]]
    return ql.Schedule(sorted(set(dates)), calendar, rule)


def write_dated_book(
    folder,
    *,
    calendar="TARGET",
    today=datetime.date(2024, 6, 28),
    count=200,
    seed=1,
    years=30,
    netting_sets=10,
    discount_curve=False,
    fixed_today=False,
):
    """Write trades.csv, fixings.csv, curve.csv and perhaps discount.csv. No swap has matured.

    The curves hold discount factors. With `fixed_today`, today's fixings are already published.
    """
    folder, generator, now = Path(folder), random.Random(seed), ql.Date.from_date(today)
    holidays = MARKETS[calendar][0]
    previous, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, now
    try:
        curve = _curve(folder / "curve.csv", holidays, now, 0.0)
        discount = _curve(folder / "discount.csv", holidays, now, -0.004) if discount_curve else curve
        indexes = _indexes(folder / "fixings.csv", calendar, now, curve, generator, fixed_today)
        rows, values = [], {}
        for number in range(count):
            row = {"id": f"S{number + 1:03}", "netting_set": f"set{number % netting_sets + 1}"}
            row |= _draw(generator, now, years)
            swap = _swap(row, calendar, indexes, generator)
            swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
            values[row["id"]] = swap.NPV()
            rows.append(row)
    finally:
        ql.IndexManager.instance().clearHistories()
        ql.Settings.instance().evaluationDate = previous
    _write(folder / "trades.csv", [HEADER, *([_cell(row.get(name, "")) for name in HEADER] for row in rows)])
    return DatedBook(
        calendar,
        today,
        folder / "trades.csv",
        folder / "fixings.csv",
        folder / "curve.csv",
        folder / "discount.csv" if discount_curve else None,
        values,
        {row["id"]: row["notional"] for row in rows},
        {row["id"]: row["netting_set"] for row in rows},
    )


def _write(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def _cell(value):
    return value.ISO() if isinstance(value, ql.Date) else value


def _curve(path, holidays, now, spread):
    dates = [holidays.advance(now, months, ql.Months, ql.ModifiedFollowing) for months in PILLARS]
    times = [(date - now) / 365 for date in dates]
    factors = [math.exp(-t * (0.028 + spread + 0.01 * math.exp(-t / 2) + 0.0002 * t)) for t in times]
    _write(path, [("maturity", "discount"), *zip((f"{m}M" for m in PILLARS), factors, strict=True)])
    curve = ql.DiscountCurve([now, *dates], [1.0, *factors], ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def _indexes(path, calendar, now, curve, generator, fixed_today):
    """By (months, fixing lag), and None for the overnight rate."""
    holidays, _, _, _, day_count, _, overnight_day_count, _ = MARKETS[calendar]
    dates = list(holidays.businessDayList(now - 800, now if fixed_today else now - 1))
    rates = {key: [round(generator.uniform(0.02, 0.045), 5) for _ in dates] for key in (None, *MONTHS)}
    header = ("date", "ON", *(f"{months}M" for months in MONTHS))
    _write(path, [header, *zip((date.ISO() for date in dates), *rates.values(), strict=True)])
    currency = ql.EURCurrency()  # Only a label.
    indexes = {None: ql.OvernightIndex("on", 0, currency, holidays, DAY_COUNTS[overnight_day_count], curve)}
    for months in MONTHS:
        for lag in range(3):
            indexes[months, lag] = ql.IborIndex(
                f"lag{lag}", ql.Period(months, ql.Months), lag, currency, holidays, ql.ModifiedFollowing,
                False, DAY_COUNTS[day_count], curve,
            )  # fmt: skip
    for key, index in indexes.items():
        index.addFixings(dates, rates[key and key[0]], True)
    return indexes


def _draw(generator, now, years):
    def sometimes(share):
        return generator.random() < share

    overnight = sometimes(0.35)
    start = now + generator.choice(
        [generator.randint(-2500, -5)] * 3 + [generator.randint(-4, 4), generator.randint(5, 365 * years // 6)]
    )
    month_end = sometimes(0.1)
    start = ql.Date.endOfMonth(start) if month_end else start
    elapsed = (now - start) // 365 + 1
    end = start + ql.Period(max(elapsed, 0) + generator.randint(1, max(years * 5 // 6 - 1, 1)), ql.Years)
    row = {
        "type": "ois" if overnight else "swap",
        "notional": generator.choice([1, 1, 1, -1]) * generator.randint(1, 100) * 1e6,
        "start": start,
        "end": end,
        "rate": round(generator.uniform(0.01, 0.05), 5),
        "side": generator.choice(["payer", "receiver"]),
    }
    if overnight and sometimes(0.3):
        row |= {"type": "swap", "index": "overnight"}
    if month_end:
        row |= {"end": ql.Date.endOfMonth(end), "end_of_month": "yes"}
    elif sometimes(0.35):
        row["end"] = end - generator.randint(10, 200)
        row["stub"] = generator.choice(["short_front", "long_front", "short_back", "long_back"])
    # QuantLib's versions differ on how an overnight coupon treats accrual dates that are holidays.
    rules = [rule for rule in RULES if not (overnight and rule == "unadjusted")]
    choices = {
        "frequency": [f"{months}M" for months in MONTHS[1:]],
        "float_frequency": [f"{months}M" for months in MONTHS],
        "spread": [0.001, -0.0005, 0.0125],
        "day_count": list(DAY_COUNTS),
        "float_day_count": [""] if overnight else list(DAY_COUNTS),
        "business_day": rules,
        "fixing_lag": [0] if overnight else [0, 1, 2],
        "payment_lag": [0, 1, 2, 5],
    }
    row |= {name: generator.choice(values) for name, values in choices.items() if sometimes(0.3)}
    return {name: value for name, value in row.items() if value != ""}


def _swap(row, calendar, indexes, generator):
    """Price the row, to which this may add an amortisation."""
    holidays, fixed_months, fixed_count, float_months, float_count, lag, on_count, on_lag = MARKETS[calendar]
    overnight = row["type"] == "ois" or "index" in row
    if overnight:
        fixed_months, fixed_count, float_months, float_count = 12, on_count, 12, on_count
    fixed_months = int(row.get("frequency", f"{fixed_months}M")[:-1])
    float_months = int(row.get("float_frequency", row.get("frequency", f"{float_months}M"))[:-1])
    rule = RULES[row.get("business_day", "modified_following")]
    fixed, floating = (
        quantlib_schedule(
            holidays, row["start"], row["end"], ql.Period(months, ql.Months), rule,
            row.get("stub", "short_front"), "end_of_month" in row,
        )
        for months in (fixed_months, float_months)
    )  # fmt: skip

    slow = list(min(fixed, floating, key=len))[:-1]
    steps, draw = [row["notional"]] * len(slow), generator.random()
    if draw < 0.15:
        row["final_notional"] = row["notional"] * generator.choice([0, 0.25, 1.5])
        steps = [step + (row["final_notional"] - step) * k / len(slow) for k, step in enumerate(steps)]
    elif draw < 0.3:
        steps = [float(round(step * 0.95**k)) for k, step in enumerate(steps)]
        row["notionals"] = "|".join(f"{step:.0f}" for step in steps)

    def nominals(dates):
        return [steps[sum(step <= date for step in slow) - 1] for date in list(dates)[:-1]]

    pay = {
        "paymentCalendar": holidays,
        "paymentLag": row.get("payment_lag", on_lag if overnight else 0),
    }
    fixed_count = DAY_COUNTS[row.get("day_count", fixed_count)]
    fixed_leg = ql.FixedRateLeg(fixed, fixed_count, nominals(fixed), [row["rate"]], ql.Following, **pay)
    index = indexes[None if overnight else (float_months, row.get("fixing_lag", lag))]
    floating_leg = (ql.OvernightLeg if overnight else ql.IborLeg)(
        nominals(floating),
        floating,
        index,
        DAY_COUNTS[row.get("float_day_count", float_count)],
        ql.Following,
        spreads=[row.get("spread", 0.0)],
        **pay,
    )
    return ql.Swap(fixed_leg, floating_leg) if row["side"] == "payer" else ql.Swap(floating_leg, fixed_leg)
