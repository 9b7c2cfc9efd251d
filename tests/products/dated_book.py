"""A seeded book of varied, dated linear trades as users' files, with each one's value by QuantLib."""

import csv
import datetime
import math
import random
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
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
# By calendar: QuantLib's own term index, and its overnight ones by name.
NAMED = {
    "TARGET": ("EURIBOR", ql.Euribor, {"ESTR": ql.Estr, "EONIA": ql.Eonia}),
    "US": ("USD LIBOR", ql.USDLibor, {"SOFR": ql.Sofr, "Fed Funds": ql.FedFunds}),
    "UK": ("GBP LIBOR", ql.GBPLibor, {"SONIA": ql.Sonia}),
}
MONTHS = (1, 3, 6, 12)
PILLARS = (1, 3, 6, 12, 24, 36, 60, 84, 120, 180, 240, 360, 480)
LEG_COLUMNS = ("notional", "rate", "index", "spread", "frequency", "day_count")
HEADER = (
    "id", "type", "notional", "start", "end", "frequency", "rate", "side", "netting_set", "spread",
    "float_frequency", "index", "day_count", "float_day_count", "business_day", "fixing_lag", "payment_lag",
    "stub", "end_of_month", "final_notional", "notionals", "rates", "spreads", "roll", "lookback", "lockout",
    "observation_shift", "averaging", "exchange",
    *(f"{leg}_{name}" for leg in ("pay", "receive") for name in LEG_COLUMNS),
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
    index_curves: dict[str, Path]
    rows: list[dict]


def quantlib_schedule(calendar, start, end, period, rule, stub="short_front", end_of_month=False, imm=False):
    """QuantLib has no long stubs of its own, so the short one's inner date is removed."""
    if imm:
        return ql.Schedule(start, end, period, calendar, rule, rule, ql.DateGeneration.ThirdWednesday, False)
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
    named=False,
):
    """Write trades.csv, fixings.csv, curve.csv and perhaps discount.csv. No trade has matured.

    The curves hold discount factors. With `fixed_today`, today's fixings are already published. With `named`,
    trades name their indexes, and each of those has a curve of its own.
    """
    folder, generator, now = Path(folder), random.Random(seed), ql.Date.from_date(today)
    holidays = MARKETS[calendar][0]
    previous, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, now
    try:
        curve = _curve(folder / "curve.csv", holidays, now, 0.0)
        discount = _curve(folder / "discount.csv", holidays, now, -0.004) if discount_curve else curve
        market = _Market(folder, calendar, now, curve, discount, generator, named)
        market.publish(fixed_today)
        rows, values = [], {}
        for number in range(count):
            row = {"id": f"S{number + 1:03}", "netting_set": f"set{number % netting_sets + 1}"}
            row |= draw_dates(generator, now, years)
            make = generator.choice([_swap, _swap, _swap, _swap, _basis_swap, _bond, _fra, _fee])
            values[row["id"]] = make(row, market)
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
        {row["id"]: row.get("notional") or row["pay_notional"] for row in rows},
        {row["id"]: row["netting_set"] for row in rows},
        market.index_curves,
        rows,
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


@dataclass
class _Market:
    folder: Path
    calendar: str
    now: ql.Date
    curve: ql.YieldTermStructureHandle
    discount: ql.YieldTermStructureHandle
    generator: random.Random
    named: bool
    index_curves: dict = field(default_factory=dict)

    def __post_init__(self):
        self.holidays, _, _, _, day_count, _, overnight_day_count, _ = MARKETS[self.calendar]
        periods = {months: ql.Period(months, ql.Months) for months in MONTHS}
        if self.named:
            family, kind, overnight = NAMED[self.calendar]
            self.term = {f"{family} {m}M": kind(p, self._own(f"{family} {m}M", m / 4000)) for m, p in periods.items()}
            self.overnight = {name: kind(self._own(name, -n / 999)) for n, (name, kind) in enumerate(overnight.items())}
            return
        currency, month_ends = ql.EURCurrency(), self.calendar in ("TARGET", "US", "UK")  # Only a label.
        rules = currency, self.holidays, ql.ModifiedFollowing, month_ends, DAY_COUNTS[day_count], self.curve
        self.term = {
            f"{months}M": ql.IborIndex("term", period, MARKETS[self.calendar][5], *rules)
            for months, period in periods.items()
        }
        self.overnight = {"ON": ql.OvernightIndex("on", 0, *rules[:2], DAY_COUNTS[overnight_day_count], self.curve)}

    def _own(self, name, spread):
        path = self.index_curves[name.replace(" ", "")] = self.folder / f"{name.replace(' ', '')}.csv"
        return _curve(path, self.holidays, self.now, spread)

    def publish(self, today):
        days, columns = [self.now - n for n in range(1200, -1 if today else 0, -1)], {}
        for name, index in (self.overnight | self.term).items():
            dates = [day for day in days if index.isValidFixingDate(day)]
            columns[name] = {date: round(self.generator.uniform(0.02, 0.045), 5) for date in dates}
            index.addFixings(dates, list(columns[name].values()), True)
        rows = ([day.ISO(), *(rates.get(day, "") for rates in columns.values())] for day in days)
        _write(self.folder / "fixings.csv", [("date", *columns), *rows])

    def sometimes(self, share):
        return self.generator.random() < share

    def term_index(self, months):
        return next((name, index) for name, index in self.term.items() if index.tenor() == ql.Period(months, ql.Months))

    def with_lag(self, index, lag):
        """It has the same name, and so the same fixings."""
        if lag == index.fixingDays():
            return index
        rules = index.currency(), self.holidays, ql.ModifiedFollowing, False, index.dayCounter(), self.curve
        return ql.IborIndex("term", index.tenor(), lag, *rules)

    def schedule(self, row, months, stub=None):
        rule, period = RULES[row.get("business_day", "modified_following")], ql.Period(months, ql.Months)
        stub = stub or row.get("stub", "short_front")
        return quantlib_schedule(
            self.holidays, row["start"], row["end"], period, rule, stub, "end_of_month" in row, "roll" in row
        )

    def value(self, flows):
        return ql.CashFlows.npv(list(flows), self.discount, False, self.now, self.now)

    def fixed_leg(self, dates, day_count, notionals, rates, lag):
        return ql.FixedRateLeg(
            dates, day_count, notionals, rates, ql.Following, paymentCalendar=self.holidays, paymentLag=lag
        )

    def floating_leg(self, row, index, dates, day_count, notionals, spreads, lag):
        pay = {"paymentCalendar": self.holidays, "paymentLag": lag, "spreads": spreads}
        if isinstance(index, ql.OvernightIndex):
            observed = {"lockoutDays": row.get("lockout", 0), "applyObservationShift": "observation_shift" in row}
            observed |= {"lookbackDays": row["lookback"]} if "lookback" in row else {}
            averaging = ql.RateAveraging.Simple if "averaging" in row else ql.RateAveraging.Compound
            return ql.OvernightLeg(
                notionals, dates, index, day_count, ql.Following, averagingMethod=averaging, **pay, **observed
            )
        index = self.with_lag(index, fixing_lag := row.get("fixing_lag", index.fixingDays()))
        leg = list(ql.IborLeg(notionals, dates, index, day_count, ql.Following, [fixing_lag], **pay))
        if "stub" in row:
            end = 0 if row["stub"].endswith("front") else -1
            leg[end] = self._stub(ql.as_floating_rate_coupon(leg[end]), index, row)
        return leg

    def _stub(self, coupon, index, row):
        """At its own interpolated rate, once that has fixed."""
        start, end, date = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.fixingDate()
        seed = row["end"] if row["stub"].endswith("front") else row["start"]
        rule = RULES[row.get("business_day", "modified_following")]
        months = next(each for each in MONTHS if index.tenor() == ql.Period(each, ql.Months))
        rolls = {self.holidays.adjust(seed + ql.Period(n, ql.Months), rule) for n in range(-480, 480, months)}
        regular = start in rolls and end in rolls and not any(start < roll < end for roll in rolls)
        if regular or not index.hasHistoricalFixing(date):
            return coupon
        ends = [
            self.holidays.advance(start, each.tenor(), ql.ModifiedFollowing, each.endOfMonth())
            for each in self.term.values()
        ]
        rate = np.interp(
            end - start, [each - start for each in ends], [each.fixing(date) for each in self.term.values()]
        )
        if date == self.now and not ends[0] - 7 <= end <= ends[-1] + 7:
            rate = self.curve.forwardRate(
                *map(self.holidays.adjust, (start, end)), index.dayCounter(), ql.Simple
            ).rate()
        return ql.SimpleCashFlow(coupon.nominal() * coupon.accrualPeriod() * (rate + coupon.spread()), coupon.date())


def draw_dates(generator, now, years):
    """Dates and their rules."""
    start = now + generator.choice(
        [generator.randint(-2500, -5)] * 2
        + [generator.randint(-70, 4), generator.randint(-4, 4), generator.randint(5, 365 * years // 6)]
    )
    kind = generator.random()
    if kind < 0.2:
        start = ql.Date.endOfMonth(start) if kind < 0.1 else ql.IMM.nextDate(start)
    elif (start.month(), start.dayOfMonth()) == (2, 29):
        start -= 1  # whole years later it would leave a stub of a day
    elapsed = (now - start) // 365 + 1
    end = start + ql.Period(max(elapsed, 0) + generator.randint(1, max(years * 5 // 6 - 1, 1)), ql.Years)
    row = {"notional": generator.choice([1, 1, 1, -1]) * generator.randint(1, 100) * 1e6, "start": start, "end": end}
    if kind < 0.1:
        row |= {"end": ql.Date.endOfMonth(end), "end_of_month": "yes"}
    elif kind < 0.2:
        row |= {"end": ql.Date.nthWeekday(3, ql.Wednesday, end.month(), end.year()), "roll": "imm"}
    elif kind < 0.5:
        row["end"] = end - generator.randint(10, 200)
        row["stub"] = generator.choice(["short_front", "long_front", "short_back", "long_back"])
    if generator.random() < 0.4:
        row["business_day"] = generator.choice([*RULES, "unadjusted"])
    return row


def _choose(row, market, **choices):
    row |= {name: market.generator.choice(values) for name, values in choices.items() if market.sometimes(0.3)}


def _observation(row, market, day_count):
    """QuantLib averages only plain fixings, and only on the index's own day count."""
    if day_count is None and market.sometimes(0.25):
        row["averaging"] = "simple"
        return
    _choose(row, market, lookback=[1, 2, 5], lockout=[1, 2, 4] * ("stub" not in row) or [0])
    if "lookback" in row and market.sometimes(0.5):
        row["observation_shift"] = "yes"


def _without_stubs_between_curves(row, market):
    """QuantLib projects a stub on its index's curve, and gridlmm between the curves of two tenors."""
    if market.named and row.pop("stub", None):
        row["end"] = row["start"] + ql.Period((row["end"] - row["start"]) // 365 + 1, ql.Years)


def _amortised(row, market, slow):
    """Perhaps give the row an amortisation on the dates `slow`, and say how to find a leg's notionals."""
    slow, generator = list(slow)[:-1], market.generator
    steps, draw = [row["notional"]] * len(slow), generator.random()
    if draw < 0.15:
        row["final_notional"] = row["notional"] * generator.choice([0, 0.25, 1.5])
        steps = [step + (row["final_notional"] - step) * k / len(slow) for k, step in enumerate(steps)]
    elif draw < 0.3:
        steps = [float(round(step * 0.95**k)) for k, step in enumerate(steps)]
        row["notionals"] = "|".join(f"{step:.0f}" for step in steps)
    return lambda dates: [steps[sum(step <= date for step in slow) - 1] for date in list(dates)[:-1]]


def _stepped(row, market, name, dates, level):
    """One rate or spread, or sometimes one to each period."""
    if not market.sometimes(0.2):
        row[name] = level
        return [level]
    steps = [round(level + 0.00005 * k, 6) for k in range(len(dates) - 1)]
    row[f"{name}s"] = "|".join(map(str, steps))
    return steps


def _floating_terms(row, market, overnight):
    """Draw the floating leg's conventions, and give its index, months, day count and payment lag."""
    _, _, _, months, day_count, _, overnight_day_count, overnight_lag = MARKETS[market.calendar]
    _choose(
        row,
        market,
        float_frequency=[f"{m}M" for m in MONTHS],
        float_day_count=list(DAY_COUNTS),
        payment_lag=[0, 1, 2, 5],
    )
    months = int(row.get("float_frequency", row.get("frequency", f"{12 if overnight else months}M"))[:-1])
    if overnight:
        name, index = market.generator.choice(list(market.overnight.items()))
        _observation(row, market, row.get("float_day_count"))
        row["index"], day_count = name, overnight_day_count
    else:
        _without_stubs_between_curves(row, market)
        _choose(row, market, **{} if market.named else {"fixing_lag": [0, 1, 2]})
        name, index = market.term_index(months)
        row |= {"index": name} if market.named or row["type"] == "bond" else {}
    return (
        index,
        months,
        DAY_COUNTS[row.get("float_day_count", day_count)],
        row.get("payment_lag", overnight_lag * overnight),
    )


def _swap(row, market):
    _, fixed_months, fixed_count, *_, overnight_day_count, _ = MARKETS[market.calendar]
    if overnight := market.sometimes(0.45):
        fixed_months, fixed_count = 12, overnight_day_count
    row |= {
        "type": "ois" if overnight and market.sometimes(0.7) else "swap",
        "side": market.generator.choice(["payer", "receiver"]),
    }
    _choose(row, market, frequency=[f"{months}M" for months in MONTHS[1:]], day_count=list(DAY_COUNTS))
    index, months, day_count, lag = _floating_terms(row, market, overnight)
    if row.get("index") == "GBP LIBOR 3M":
        fixed_months = 3
    fixed, floating = (
        market.schedule(row, each) for each in (int(row.get("frequency", f"{fixed_months}M")[:-1]), months)
    )
    notionals = _amortised(row, market, min(fixed, floating, key=len))
    rates = _stepped(row, market, "rate", fixed, round(market.generator.uniform(0.01, 0.05), 5))
    spreads = _stepped(row, market, "spread", floating, market.generator.choice([0.0, 0.0, 0.001, -0.0005, 0.0125]))
    paid = market.fixed_leg(fixed, DAY_COUNTS[row.get("day_count", fixed_count)], notionals(fixed), rates, lag)
    received = market.floating_leg(row, index, floating, day_count, notionals(floating), spreads, lag)
    return (market.value(received) - market.value(paid)) * (1 if row["side"] == "payer" else -1)


def _basis_swap(row, market):
    """Leg by leg: an overnight or a fixed rate against a term rate, on notionals that may differ and be exchanged."""
    _, _, _, _, term_day_count, _, overnight_day_count, overnight_lag = MARKETS[market.calendar]
    generator, size, value = market.generator, abs(row.pop("notional")), 0.0
    row |= {"type": "swap"}
    _without_stubs_between_curves(row, market)
    _choose(row, market, exchange=["both", "final"])
    kinds = generator.sample(["term", generator.choice(["term", "overnight", "overnight", "fixed"])], 2)
    if "overnight" in kinds:
        _observation(row, market, None)
    for leg, sign, kind in zip(("pay", "receive"), (-1, 1), kinds, strict=True):
        months, notional = generator.choice(MONTHS), size * generator.choice([1, 1, 0.9])
        dates, spread = market.schedule(row, months), generator.choice([0.0, 0.0015])
        row |= {f"{leg}_notional": notional, f"{leg}_frequency": f"{months}M"}
        if kind == "fixed":
            row |= {f"{leg}_rate": 0.03, f"{leg}_day_count": "30E/360"}
            flows = market.fixed_leg(dates, DAY_COUNTS["30E/360"], [notional], [0.03], 0)
        else:
            name, index = (
                market.term_index(months) if kind == "term" else generator.choice(list(market.overnight.items()))
            )
            day_count, lag = (term_day_count, 0) if kind == "term" else (overnight_day_count, overnight_lag)
            row |= {f"{leg}_index": name, f"{leg}_spread": spread}
            flows = market.floating_leg(row, index, dates, DAY_COUNTS[day_count], [notional], [spread], lag)
        exchanges = [
            ql.SimpleCashFlow(-notional, market.holidays.adjust(dates[0])),
            ql.SimpleCashFlow(notional, market.holidays.adjust(dates[len(dates) - 1])),
        ]
        value += sign * market.value([*flows, *exchanges[{"both": 0, "final": 1}.get(row.get("exchange"), 2) :]])
    return value


def _bond(row, market):
    _, months, day_count, *_ = MARKETS[market.calendar]
    row["type"] = "bond"
    if market.sometimes(0.5):
        index, months, day_count, lag = _floating_terms(row, market, market.sometimes(0.5))
        dates = market.schedule(row, months)
        notionals = _amortised(row, market, dates)(dates)
        coupons = market.floating_leg(
            row, index, dates, day_count, notionals, _stepped(row, market, "spread", dates, 0.004), lag
        )
    else:
        months = market.generator.choice([months, 3])
        row["frequency"], dates, day_count = f"{months}M", market.schedule(row, months), DAY_COUNTS[day_count]
        if (
            market.sometimes(0.5)
            and row.get("stub", "short").startswith("short")
            and not {"roll", "end_of_month"} & {*row}
            and row["start"].dayOfMonth() < 29 > row["end"].dayOfMonth()
        ):
            row |= {"day_count": "ACT/ACT ICMA", "business_day": "unadjusted"}
            rule = ql.DateGeneration.Forward if row.get("stub") == "short_back" else ql.DateGeneration.Backward
            dates = ql.Schedule(
                row["start"],
                row["end"],
                ql.Period(months, ql.Months),
                ql.NullCalendar(),
                ql.Unadjusted,
                ql.Unadjusted,
                rule,
                False,
            )
            day_count = ql.ActualActual(ql.ActualActual.ISMA, dates)
        notionals = _amortised(row, market, dates)(dates)
        coupons = market.fixed_leg(dates, day_count, notionals, _stepped(row, market, "rate", dates, 0.0325), 0)
    repaid = np.diff([*notionals, 0])
    return market.value(
        [*coupons, *(ql.SimpleCashFlow(-step, flow.date()) for step, flow in zip(repaid, coupons, strict=True))]
    )


def _fra(row, market):
    months = market.generator.choice(MONTHS[:3])
    name, index = market.term_index(months)
    start = market.now + market.generator.choice([1, 2, 3, market.generator.randint(4, 700)])
    while not all(calendar.isBusinessDay(start) for calendar in (market.holidays, index.fixingCalendar())):
        start += 1
    end = market.holidays.advance(start, index.tenor(), ql.ModifiedFollowing, market.named and index.endOfMonth())
    for column in ("stub", "roll", "end_of_month", "business_day"):
        row.pop(column, None)
    row |= {
        "type": "fra",
        "start": start,
        "end": end,
        "rate": 0.02,
        "side": market.generator.choice(["payer", "receiver"]),
    }
    row |= {"index": name} if market.named else {}
    position = ql.Position.Long if (row["side"] == "payer") == (row["notional"] > 0) else ql.Position.Short
    ends = () if index.hasHistoricalFixing(index.fixingDate(start)) else (end,)  # with an end, QuantLib ignores fixings
    return ql.ForwardRateAgreement(index, start, *ends, position, 0.02, abs(row["notional"]), market.discount).NPV()


def _fee(row, market):
    for name in ("start", "stub", "roll", "end_of_month"):
        row.pop(name, None)
    row["type"], rule = "cashflow", RULES[row.get("business_day", "modified_following")]
    return market.value(
        [ql.SimpleCashFlow(row["notional"], market.holidays.adjust(market.holidays.adjust(row["end"], rule)))]
    )
