"""From a book's terms to its trades, with every fault reported at once."""

import datetime
import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from gridlmm.dates.clock import DAYS_A_YEAR, MAX_YEARS, Clock
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.schedule import payment_day
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed
from gridlmm.messages import prefixed
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.checks import checked
from gridlmm.products.context import Context
from gridlmm.products.contingent import Contingent
from gridlmm.products.converted import Converted, converted
from gridlmm.products.cross_currency_swaps import cross_currency_swap, is_cross_currency
from gridlmm.products.index_notes import check_currencies, check_legs_indexes, currency_of, note_indexes
from gridlmm.products.leg_by_leg import as_ordinary_swaps
from gridlmm.products.registry import Product, find_product
from gridlmm.products.rules import is_overnight, leg_rules
from gridlmm.products.spots import check_spots
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade, Vanilla

log = logging.getLogger(__name__)

MAX_TRADES = 200_000
MAX_COUPONS = 20_000_000
_SHOWN = 50
_NAMED = 20


def resolve(terms: Sequence[Terms], context: Context) -> list[Trade]:
    """Resolve each trade, in order. Matured trades are logged and left out."""
    if len(terms) > MAX_TRADES:
        raise InputError(f"The book has {len(terms):,} trades; the limit is {MAX_TRADES:,}. Split it by netting set.")
    trades: list[Trade] = []
    matured: list[str] = []
    faults: dict[str, list[Terms]] = {}
    ids: set[str] = set()
    currency = context.clock.conventions.currency
    coupons, books = 0, dict[str, list[Terms]]()
    for given in terms:
        one, problems = checked(given)
        if one.id in ids:
            problems.append(("id", "an earlier trade has the same id."))
        ids.add(one.id)
        for column, message in problems:
            faults.setdefault(f"column {column}: {message}", []).append(one)
        if problems or (product := find_product(one.type)) is None:
            continue
        try:
            if context.currency or is_cross_currency(one):
                trade = _in_its_currencies(one, product, context, books)
            else:
                currency = check_currencies(one, currency)
                trade = _with_break(_resolve(one, product, context), one, context)
        except InputError as error:
            faults.setdefault(str(error), []).append(one)
            continue
        if trade is None:
            matured.append(one.id)
            continue
        trades.append(trade)
        coupons += len(trade.cashflows.coupons) if isinstance(trade, Vanilla) else 0
        if coupons > MAX_COUPONS:
            raise InputError(f"The book has over {MAX_COUPONS:,} coupons, the limit. Split it by netting set.")
    if faults:
        raise InputError(_report(faults))
    if not trades:
        when = f" by {context.clock.today}" if context.clock.today else ""
        raise InputError(
            f"Every trade has matured{when}: {listed(matured, _NAMED)}. Check market.date and portfolio.file."
            if matured
            else "The book has no trades. Check portfolio.file."
        )
    if matured:
        log.warning("Left out %d matured trade(s): %s.", len(matured), listed(matured, _NAMED))
    for code, book in books.items() if context.currency else [("", list(terms))]:
        with prefixed(f"{code}: " * (code in context.foreign)):
            own = context.market_of(code).context if code else context
            note_indexes(book, own)
            _warn_of_high_rates(book, own)
    check_spots([checked(each)[0] for each in terms if each.pay] if context.foreign else [], context)
    return trades


def _in_its_currencies(terms: Terms, product: Product, context: Context, books: dict[str, list[Terms]]) -> Trade | None:
    """`books` gathers the terms, or the legs, of each currency."""
    if is_cross_currency(terms):
        check_legs_indexes(terms)
        legs = {str(leg.currency or terms.currency): leg for leg in (terms.pay, terms.receive) if leg}
        paying = context.joint_clock(legs)
        for code, leg in legs.items():
            books.setdefault(code, []).append(replace(terms, pay=leg, receive=None))
        whole = product if product.legs == "none" else replace(product, resolve=cross_currency_swap)
        return _with_break(_resolve(terms, whole, context, paying), terms, context)
    code = currency_of(terms, str(context.currency))
    if code != context.currency and not terms.currency:
        _refuse_a_leg_without_currency(terms, code)
    with prefixed(f"{code}: ") if code in context.foreign else nullcontext():
        trade = _resolve(terms, product, context.market_of(code).context)
    books.setdefault(code, []).append(terms)
    if trade and code in context.foreign:
        trade = converted(trade.id, trade.netting_set, context, {code: trade})
    return _with_break(trade, terms, context)


def _refuse_a_leg_without_currency(terms: Terms, code: str) -> None:
    """An empty cell elsewhere means the reporting currency, which would make this a cross-currency swap."""
    legs = {name: leg for name, leg in (("pay", terms.pay), ("receive", terms.receive)) if leg}
    for name, leg in legs.items() if any(leg.currency for leg in legs.values()) else ():
        if not leg.currency and read_index_name(leg.index or "term").index.currency != code:
            raise InputError(f"has one leg in {code}, and no {name}_currency. Give each leg its currency.")


def _resolve(terms: Terms, product: Product, context: Context, paying: Clock | None = None) -> Trade | None:
    """The trade, or None if it has matured. `paying` has its business days, if they are not the context's."""
    clock, start, end = context.clock, terms.start, terms.end
    if not clock.has_calendar:
        _check_without_calendar(terms, context)
    if isinstance(end, datetime.date):
        years = (end - (clock.today or end)).days / 365.25
        if years > MAX_YEARS + 0.01:
            raise InputError(f"end ({end}) is beyond the limit of {MAX_YEARS} years from today.")
        if isinstance(start, Tenor) and start.count > 0 and clock.day(end) <= clock.day(start):
            raise InputError(f"end ({end}) should be after start ({start}).")
    else:
        years = end.years
        if isinstance(start, datetime.date):
            if clock.day(end) <= clock.day(start):
                raise InputError(f"end ({end}, counted from today) should be after start ({start}).")
            context.note("mixed", f"{terms.label} starts on a date, but its end, {end}, counts from today.")
        if years > 0 >= clock.day(end):
            raise InputError(f"end ({end}) should be at least one business day from today.")
    if product.legs == "none" and isinstance(start, datetime.date) and clock.day(start) > 0:
        raise InputError(f"the type {product.name} cannot start in the future: leave start empty.")
    # Decided before the type is asked, which might want fixings that no longer matter.
    if years < 0.05:
        swaps = as_ordinary_swaps(terms) if terms.pay and product.legs != "none" else [terms]
        rules = [leg_rules(each, context, floating=False, overnight=is_overnight(each)) for each in swaps]
        given = [clock.day(each.periods.paid_on[-1]) for each in swaps if each.periods]
        if max(given or [payment_day(paying or clock, end, each) for each in rules]) <= 0:
            return None
    trade = product.resolve(terms, context)
    if isinstance(trade, Contingent) and not trade.annuity.flows.amount.any():
        # With no notional left there is nothing to decide, and no rate to decide it by.
        nothing = Cashflows(Payments(np.array([trade.last_day]), np.zeros(1)))
        trade = Vanilla(trade.id, trade.netting_set, Cashflows.join([trade.known, nothing]))
    return trade if trade.last_day > 0 else None


def _with_break(trade: Trade | None, terms: Terms, context: Context) -> Trade | None:
    if trade is None or terms.break_date is None:
        return trade
    clock = context.clock
    if isinstance(trade, Converted):  # all its currencies are settled at once
        codes = {*trade.parts, *(leg.currency for leg in (terms.pay, terms.receive) if leg)}
        clock = context.joint_clock([str(context.currency), *sorted(filter(None, codes))])
    rules = leg_rules(terms, context, floating=False, overnight=False)._replace(payment_lag=0)
    day = int(context.clock.next_days(clock, np.array(payment_day(clock, terms.break_date, rules))))
    if day <= 0:
        raise InputError(f"break_date ({terms.break_date}) is not after today. Give the next one, or leave it empty.")
    return replace(trade, break_day=day) if day < trade.last_flow_day else trade


def _check_without_calendar(terms: Terms, context: Context) -> None:
    stated = [name for name in ("day_count", "float_day_count", "end_of_month", "roll") if getattr(terms, name)]
    stated += [f"{name}_day_count" for name in ("pay", "receive") if (leg := getattr(terms, name)) and leg.day_count]
    stated += ["business_day"] if terms.business_day not in (None, "unadjusted") else []
    if stated:
        raise InputError(
            f"{' and '.join(stated)} can only apply on real dates. Set market.calendar, "
            f"or portfolio.ignore_columns=[{','.join(stated)}] for exact tenors."
        )
    for when in (terms.start, terms.end, terms.frequency, terms.float_frequency, terms.break_date):
        if isinstance(when, datetime.date):
            if context.clock.today is None:
                raise InputError("dates need a valuation date, and the curve has none. Set market.date.")
            context.note(
                "dates",
                f"Dates go to the nearest of {DAYS_A_YEAR} model days a year from {context.clock.today}. "
                "Set market.calendar for real dates, day counts and holidays.",
            )
        elif when is not None and abs(when.years * DAYS_A_YEAR - when.days) > 1e-6:
            context.note(
                "rounding",
                f"{terms.label}: {when} is {when.years * DAYS_A_YEAR:.5g} business days. "
                "Times like it go to the nearest whole day.",
                logging.INFO,
            )


def _warn_of_high_rates(terms: Sequence[Terms], context: Context) -> None:
    """A rate of 0.15 is a valid decimal, but where the curve is at 1% it was probably meant as 0.15%."""
    ceiling = float(context.curve.forwards([0, 1, 5, 10]).max()) + 0.1

    def rates(one: Terms) -> list[object]:
        stepped = one.extras.get("rates")
        return [
            one.rate,
            one.pay and one.pay.rate,
            one.receive and one.receive.rate,
            *(stepped if isinstance(stepped, tuple) else ()),
        ]

    if high := [one.id for one in terms if any(isinstance(rate, float) and abs(rate) > ceiling for rate in rates(one))]:
        log.warning(
            "The rate of trade(s) %s is over 10 points from the curve. Is a %% sign missing?", listed(high, _NAMED)
        )


def _report(faults: dict[str, list[Terms]]) -> str:
    lines = []
    for message, (first, *others) in list(faults.items())[:_SHOWN]:
        also = f" Likewise trade(s) {listed([one.id for one in others], _NAMED)}." if others else ""
        lines.append(f"{first.label}: {message}{also}")
    if len(faults) > _SHOWN:
        lines.append(f"There are {len(faults) - _SHOWN:,} more faults.")
    return "\n".join(lines)
