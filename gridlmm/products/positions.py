"""Trades as the supervisors' formulas see them: notionals, dates and strikes, in a hedging set each.

The rules are those of the Basel Framework's chapter CRE52.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products.cashflows import Cashflows
from gridlmm.products.context import Context
from gridlmm.products.contingent import SwapOption
from gridlmm.products.converted import Converted
from gridlmm.products.cross_currency_swaps import booked_items, is_cross_currency
from gridlmm.products.flows import present_value
from gridlmm.products.fx import exchanged_amounts
from gridlmm.products.items import OPTION_KINDS, Itemised, LegItem
from gridlmm.products.leg import Leg
from gridlmm.products.legs import projected_rates
from gridlmm.products.registry import find_product
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade

# NO_RULE is for what SA-CCR does not cover, such as a bond, and NO_RISK for a swap of two fixed legs.
RATES, BASIS, FX, CROSS_CURRENCY, NO_RISK, NO_RULE = range(6)


class Position(NamedTuple):
    """Times are years from today. An amortising trade has a position for each repayment, which lasts `until` then.

    Attributes:
        notional: in `currency`, which is empty for the reporting one. It is positive for a bought option, for paying
            fixed, and for buying the first currency of the pair.
        start, end, maturity: SA-CCR's S, E and M.
        is_notional: false for a caplet or a right to cancel, whose trade's notional is in another position.
        option: 1 for a call or a payer, -1 for a put or a receiver, and 0 for no option.
        lapses: from this time on, a value of zero means that the trade has ended on that path.
        spot, carry: the forward price of `currency` is spot exp(carry t).
        deviation: of `forward` over a year.
    """

    kind: int
    hedging_set: str
    currency: str
    notional: float
    start: float
    end: float
    until: float
    maturity: float
    is_notional: bool = True
    option: int = 0
    expiry: float = 0.0
    forward: float = 0.0
    strike: float = 0.0
    lapses: float = math.inf
    trade: str = ""
    spot: float = 1.0
    carry: float = 0.0
    deviation: float = 0.0


POSITION = np.dtype([(name, object if kind is str else kind) for name, kind in Position.__annotations__.items()])


def positions_of(terms: Terms, trade: Trade, struck: Context, market: Context) -> list[Position]:
    """The trade was resolved on the market `struck`. Forwards come from `market`, which may be that under a stress."""
    product, code = find_product(terms.type), _only_currency(trade)
    assert product is not None
    if is_cross_currency(terms):
        found = list(_exchanges(terms, trade, struck, market))
    else:
        own = [each.foreign[code].context if code else each for each in (struck, market)]
        part = trade.parts[code] if isinstance(trade, Converted) else trade
        items = product.resolve.items(terms, own[0]) if isinstance(product.resolve, Itemised) else None
        legs, end = [item for item in items or () if isinstance(item, LegItem)], _years(own[1], part.last_day)
        if legs and terms.type == "bond":
            found = _repayments(legs[0].leg, own[1], NO_RULE, code, code)
        elif legs:
            found = list(_on_one_curve(legs, part, code, own[1]))
        elif items is not None and terms.type != "zero_bond":
            found = [Position(NO_RISK, code, code, terms.notional, 0.0, end, end, end, is_notional=False)]
        elif terms.type == "bond_option" and isinstance(part, SwapOption):
            start = _years(own[1], int(part.days[0]))
            found = [_option_on(Position(RATES, code, code, terms.notional, start, end, end, end), part, own[1])]
        else:
            found = [Position(NO_RULE, code, code, terms.notional, 0.0, end, end, end)]
    last = _years(market, trade.last_payment)
    return [each._replace(trade=trade.id, maturity=min(each.maturity, last)) for each in found]


def annuity(terms: Terms, trade: Trade, struck: Context, market: Context) -> float:
    """What a running spread of 1 is worth in the reporting currency, on a fixed leg if it has one; else on any."""
    product, code = find_product(terms.type), _only_currency(trade)
    assert product is not None
    legs = []
    if is_cross_currency(terms) and product.legs != "none":
        legs = [(name, item) for name, item, _ in booked_items(terms, struck) if isinstance(item, LegItem)]
        code = struck.currency if struck.currency in dict(legs) else legs[0][0]
        legs = [each for each in legs if each[0] == code]
    elif isinstance(product.resolve, Itemised):
        items = product.resolve.items(terms, struck.foreign[code].context if code else struck)
        legs = [(code, item) for item in items if isinstance(item, LegItem) and not item.if_exercised]
        legs = sorted(legs, key=lambda each: each[1].kind != "fixed")[:1]
    own = market.foreign.get(code)
    context, spot = (own.context, own.spot) if own else (market, 1.0)
    last = context.clock.latest_days(market.clock, np.array(trade.last_payment))
    unpaid = (item.leg[(item.leg.pay > 0) & (item.leg.pay <= last)] for _, item in legs)
    return spot * float(sum(np.abs(leg.notional * leg.accrual) @ context.discount(leg.pay) for leg in unpaid))


def _only_currency(trade: Trade) -> str:
    return next(iter(trade.parts)) if isinstance(trade, Converted) and len(trade.parts) == 1 else ""


def _years(context: Context, day: int) -> float:
    return float(context.clock.times(np.array(day)))


def _repayments(leg: Leg, context: Context, kind: int, hedging_set: str, code: str) -> list[Position]:
    """A position for each step of the notional that is left."""
    first = min(int(leg.pay.searchsorted(1)), len(leg) - 1)
    notionals, bounds = leg.notional[first:], _accrual_bounds(leg, context)[first:]
    steps = notionals - np.append(notionals[1:], 0)
    start, end, paid = max(bounds[0], 0.0), bounds[-1], _years(context, int(leg.pay[-1]))
    return [
        Position(kind, hedging_set, code, steps[row], start, end, bounds[row + 1], paid)
        for row in np.flatnonzero(steps)
    ]


def _accrual_bounds(leg: Leg, context: Context) -> Floats:
    assert leg.accrual_start is not None and leg.accrual_end is not None  # noqa: PT018
    bounds, clock = np.append(leg.accrual_start, leg.accrual_end[-1]), context.clock
    return clock.times(np.maximum(clock.day_numbers[bounds] if clock.has_calendar else bounds, 0))


def _on_one_curve(legs: Sequence[LegItem], trade: Trade, code: str, context: Context) -> Iterator[Position]:
    floating = [item.leg for item in legs if item.kind in ("floating", "fra")]
    if isinstance(trade, SwapOption):
        yield from _swap_option(legs[0], trade, code, context)
    elif floating:
        yield from _floating_legs(floating, code, context)
    else:
        yield from _repayments(legs[0].leg, context, NO_RISK, code, code)
        for item in legs:
            yield from _caplets(item, code, context) if item.kind in OPTION_KINDS else ()


def _floating_legs(legs: Sequence[Leg], code: str, context: Context) -> Iterator[Position]:
    """Two indexes are a basis position on the notional that they share. What one leg has over is outright."""
    names = [leg.index.name_in_its_market if leg.index else "" for leg in legs]
    outright = [_repayments(leg, context, RATES, code, code) for leg in legs]
    sizes = [abs(sum(each.notional for each in own)) for own in outright]
    is_basis, is_even = len(set(names)) == len(legs) == 2, math.isclose(min(sizes), max(sizes))
    if is_basis:
        first = names.index(min(names))
        share, pair = min(sizes) / (sizes[first] or 1), " ".join([code, *sorted(names)])
        for each in outright[first]:
            yield each._replace(kind=BASIS, hedging_set=pair, notional=share * each.notional, is_notional=is_even)
    for number, own in () if is_basis and is_even else enumerate(outright):
        yield from (each._replace(is_notional=number == sizes.index(max(sizes))) for each in own)


def _caplets(item: LegItem, code: str, context: Context) -> Iterator[Position]:
    leg, times, option = item.leg, context.clock.times, OPTION_KINDS[item.kind]
    bounds, expiries = _accrual_bounds(leg, context), times(np.maximum(leg.end if leg.overnight else leg.fixing, 0))
    columns = (
        *(leg.notional, bounds[:-1], bounds[1:], times(np.maximum(leg.pay, 0)), expiries),
        *(projected_rates(leg, context), np.broadcast_to(item.rate, len(leg))),
    )
    for notional, start, end, paid, *terms in np.transpose(columns)[leg.pay > 0].tolist():
        yield Position(RATES, code, code, notional, start, end, end, paid, False, option, *terms)


def _swap_option(floating: LegItem, trade: SwapOption, code: str, context: Context) -> Iterator[Position]:
    """A cancellable swap is the swap, and an option on the opposite one."""
    leg, first, last = floating.leg, _years(context, int(trade.days[0])), _years(context, int(trade.days[-1]))
    entered = leg[len(leg) - len(trade.floating.flows) :]
    entered = entered.times(math.copysign(1, entered.notional.sum()))
    for each in _repayments(entered, context, RATES, code, code):
        own = each._replace(is_notional=floating.if_exercised, lapses=last)
        yield _option_on(own, trade, context)._replace(notional=trade.position * each.notional)
    for each in () if floating.if_exercised else _repayments(leg, context, RATES, code, code):
        yield each._replace(lapses=first)


def _option_on(underlying: Position, trade: SwapOption, context: Context) -> Position:
    level, fixed, floating = (
        present_value(flows, context)
        for flows in (
            Cashflows(trade.annuity.flows),
            Cashflows(trade.fixed.flows),
            Cashflows(coupons=trade.floating.flows),
        )
    )
    expiry = _years(context, int(trade.days[-1]))
    return underlying._replace(option=int(trade.sign), expiry=expiry, forward=floating / level, strike=fixed / level)


def _exchanges(terms: Terms, trade: Trade, struck: Context, market: Context) -> Iterator[Position]:
    """A pair's first currency is the foreign one. The notional is that one's, or the larger of two foreign ones."""
    end, is_swap = _years(market, trade.last_flow_day), terms.type not in ("fx_forward", "fx_option")
    legs: dict[str, list[Position]] = {}
    if is_swap:
        booked = booked_items(terms, struck)
        if not all(is_known for _, _, is_known in booked):  # a notional that is yet to be reset follows a stress
            booked = [own if own[2] else now for own, now in zip(booked, booked_items(terms, market), strict=True)]
        for code, item, _ in booked:
            if isinstance(item, LegItem) and item.leg.pay[-1] > 0:
                # A leg that resets comes period by period, and the current one's notional serves to the end.
                legs.setdefault(code, _repayments(item.leg, market.market_of(code).context, CROSS_CURRENCY, "", code))
    else:
        amounts = exchanged_amounts(terms, struck)
        for amount, sign in zip(amounts, (terms.notional, -terms.notional), strict=True):
            size = math.copysign(amount.size, sign)
            legs[amount.currency] = [Position(FX, "", amount.currency, size, 0.0, end, end, end)]
    codes = {str(leg.currency or terms.currency) for leg in (terms.pay, terms.receive) if leg}
    pair = sorted(codes, key=lambda code: (code == struck.currency, code))
    sizes = {code: abs(sum(each.notional for each in own)) * market.market_of(code).spot for code, own in legs.items()}
    sizing = max(sizes, key=lambda code: (code != struck.currency, sizes[code]))
    for each in legs[sizing]:
        position = each._replace(
            hedging_set="".join(pair),
            currency="" if sizing == struck.currency else sizing,
            notional=each.notional if sizing == pair[0] else -each.notional,
            end=end,
            until=end if each.until == each.end else each.until,
            maturity=end,
        )
        if isinstance(trade, Converted) and (option := trade.option):
            first, second = sorted((option.received, option.paid), key=lambda amount: pair.index(amount.currency))
            prices = [
                (own := market.market_of(amount.currency)).spot * float(own.context.discount(np.array(amount.day)))
                for amount in (first, second)
            ]
            position = position._replace(
                notional=math.copysign(each.notional, option.position),
                option=1 if first == option.received else -1,
                expiry=end,
                forward=prices[0] / prices[1],
                strike=second.size / first.size,
            )
        yield position
