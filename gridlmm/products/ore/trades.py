"""ORE's trades as terms. Whatever in a trade has not been read when it is done is an error."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gridlmm.errors import InputError, listed
from gridlmm.products.checks import checked
from gridlmm.products.ore.legs import OreLeg, by_period, read_leg
from gridlmm.products.ore.values import as_date, choice, flag, number, require_all_read
from gridlmm.products.terms import LegTerms, Terms
from gridlmm.tables.xml_tree import Element

log = logging.getLogger(__name__)

Fields = dict[str, Any]  # of `Terms`

_SHOWN = 50
_POSITIONS = {"long": 1.0, "l": 1.0, "short": -1.0, "s": -1.0}
_CASH = {"paryieldcurve": "par_yield", "collateralizedcashprice": "cash"}
_PHYSICAL = {"physicalotc": "physical", "physicalcleared": "physical"}


def _two_legs(data: Element) -> tuple[OreLeg, OreLeg, Fields]:
    """The paid and the received."""
    legs = sorted(map(read_leg, data.all("LegData")), key=lambda leg: not leg.is_paid)
    if [leg.is_paid for leg in legs] != [True, False]:
        raise InputError("needs two legs, of which we pay one.")
    paid, received = legs
    dates = [date for leg in legs for date in leg.periods.dates]
    notional = max(size for leg in legs for size in leg.periods.notionals or [0.0])
    return (
        paid,
        received,
        {"notional": notional, "start": min(dates), "end": max(dates), "pay": paid.terms, "receive": received.terms},
    )


def _swap(data: Element) -> Fields:
    paid, received, fields = _two_legs(data)
    choice(data, "Settlement", {"physical": None}, "Physical")
    if paid.exchange != received.exchange:
        raise InputError("exchanges the notional of one leg and not of the other, which is not supported.")
    extras: dict[str, Any] = {"exchange": paid.exchange}
    for name, leg, other in (("pay", paid, received), ("receive", received, paid)):
        if leg.reset:
            if other.reset or leg.reset[:2] != (other.terms.currency, other.terms.notional):
                raise InputError("has an FXReset whose ForeignAmount is not the other leg's notional.")
            extras |= {"reset": name, "fx_fixing_lag": leg.reset.fixing_lag}
    return fields | {"type": "swap", "extras": extras}


def _swaption(data: Element) -> Fields:
    paid, received, fields = _two_legs(data)
    if {paid.exchange, received.exchange} != {"none"} or paid.reset or received.reset:
        raise InputError("gives a swap that exchanges notionals, which is not supported.")
    kind = choice(data, "OptionData/Style", {"european": "swaption", "bermudan": "bermudan"})
    data.pass_over("OptionData/OptionType", "OptionData/PayOffAtExpiry")
    if choice(data, "OptionData/Settlement", {"cash": True, "physical": False}):
        usual = "ParYieldCurve" if kind == "swaption" else "CollateralizedCashPrice"
        settlement = choice(data, "OptionData/SettlementMethod", _CASH, usual)
    else:
        settlement = choice(data, "OptionData/SettlementMethod", _PHYSICAL, "PhysicalOTC")
    if not (dates := tuple(as_date(each.text) for each in data.all("OptionData/ExerciseDates/ExerciseDate"))):
        raise InputError("needs an ExerciseDate.")
    notional = choice(data, "OptionData/LongShort", _POSITIONS) * fields["notional"]
    return fields | {"type": kind, "notional": notional, "extras": {"settlement": settlement, "exercise_dates": dates}}


def _cap_or_floor(data: Element) -> Fields:
    if (
        (given := data.one("LegData")) is None
        or not (leg := read_leg(given)).terms.index
        or leg.exchange != "none"
        or leg.reset
    ):
        raise InputError("needs one floating leg, which exchanges no notional.")
    periods, spreads = leg.periods, leg.periods.rates or ()
    caps, floors = (
        tuple(strike - spread for strike, spread in zip(by_period(data, path, periods.dates), spreads, strict=False))
        for path in ("Caps/Cap", "Floors/Floor")
    )
    if not (strikes := caps or floors) or (caps and len(set(floors)) > 1) or max(map(abs, caps + floors)) >= 1:
        raise InputError("needs a Cap or a Floor as a decimal, and in a collar one Floor throughout.")
    return {
        "type": "collar" if caps and floors else "cap" if caps else "floor",
        "notional": choice(data, "LongShort", _POSITIONS) * max(periods.notionals or [0.0]),
        "start": periods.dates[0],
        "end": periods.dates[-1],
        "rate": strikes[0],
        "periods": replace(periods, rates=strikes),
        "extras": {"floor_rate": floors[0]} if caps and floors else {},
    } | {name: getattr(leg.terms, name) for name in ("currency", "index", "frequency", "day_count", "fixing_lag")}


def _amounts(data: Element) -> tuple[LegTerms, LegTerms]:
    bought, sold = (
        LegTerms(currency=data.get(f"{side}Currency"), notional=number(data, f"{side}Amount"))
        for side in ("Bought", "Sold")
    )
    return bought, sold


def _fx_forward(data: Element) -> Fields:
    bought, sold = _amounts(data)
    choice(data, "Settlement", {"physical": None, "cash": None}, "Physical")
    fields = {"type": "fx_forward", "notional": bought.notional, "end": as_date(data.get("ValueDate"))}
    return fields | {"receive": bought, "pay": sold, "business_day": "following"}


def _fx_option(data: Element) -> Fields:
    bought, sold = _amounts(data)[:: choice(data, "OptionData/OptionType", {"call": 1, "put": -1})]
    choice(data, "OptionData/Style", {"european": None})
    choice(data, "OptionData/Settlement", {"physical": None, "cash": None}, "Cash")
    flag(data, "OptionData/PayOffAtExpiry")
    data.pass_over("FXIndex")
    notional = choice(data, "OptionData/LongShort", _POSITIONS) * (bought.notional or 0)
    fields = {
        "type": "fx_option",
        "notional": notional,
        "end": as_date(data.get("OptionData/ExerciseDates/ExerciseDate")),
    }
    return fields | {"receive": bought, "pay": sold, "business_day": "following"}


_TYPES: dict[str, tuple[Callable[[Element], Fields], tuple[str, ...]]] = {
    "swap": (_swap, ("SwapData",)),
    "crosscurrencyswap": (_swap, ("CrossCurrencySwapData", "SwapData")),
    "swaption": (_swaption, ("SwaptionData",)),
    "capfloor": (_cap_or_floor, ("CapFloorData",)),
    "fxforward": (_fx_forward, ("FxForwardData",)),
    "fxoption": (_fx_option, ("FxOptionData",)),
}


def _premiums(data: Element, position: float) -> list[Fields]:
    """The buyer pays each, as a trade of its own."""
    holder = data.one("OptionData") or data
    found = [(each, "") for each in holder.all("Premiums/Premium")] + [(holder, "Premium")] * bool(
        holder.one("PremiumAmount")
    )
    return [
        {
            "type": "cashflow",
            "notional": (1 if position < 0 else -1) * number(each, f"{prefix}Amount"),
            "currency": each.get(f"{prefix}Currency"),
            "end": as_date(each.get(f"{prefix}PayDate")),
            "business_day": "following",
        }
        for each, prefix in found
    ]


def _trade(trade: Element, name: str, origin: str) -> list[Terms]:
    read, tags = choice(trade, "TradeType", _TYPES)
    if (data := next(filter(None, map(trade.one, tags)), None)) is None:
        raise InputError(f"needs {tags[0]}.")
    counterparty = trade.get("Envelope/CounterParty", "")
    # In ORE, a trade with no netting set is netted with nothing.
    netting_set = trade.get("Envelope/NettingSetId", "") or trade.get("Envelope/NettingSetDetails/NettingSetId", name)
    trade.pass_over("Envelope/AdditionalFields", "Envelope/PortfolioIds", "TradeActions")
    fields = read(data)
    premiums = _premiums(data, fields["notional"]) if read not in (_swap, _fx_forward) else []
    require_all_read(trade)
    names, book = [name, *(f"{name} premium{f' {n + 1}' * (n > 0)}" for n in range(len(premiums)))], []
    for own, each in zip(names, [fields, *premiums], strict=True):
        terms, problems = checked(
            Terms(id=own, netting_set=netting_set, counterparty=counterparty or None, origin=origin, **each)
        )
        if problems:
            raise InputError(f"is not supported as it is: {problems[0][0]}: {problems[0][1]}")
        book.append(terms)
    return book


def read_portfolio(root: Element, file: str) -> list[Terms]:
    if root.tag != "Portfolio" or any(each.tag != "Trade" for each in root.children):
        raise InputError(f"{file} is XML, but not a Portfolio of Trades as ORE writes it.")
    book, faults, with_actions = [], [], []
    for trade in root.children:
        name, origin = trade.attributes.get("id") or f"line {trade.line}", f"{file}, line {trade.line}"
        with_actions += [name] * bool(trade.all("TradeActions"))
        try:
            book += _trade(trade, name, origin)
        except InputError as error:
            faults.append(f"{origin}: trade {name} {error}")
    if faults:
        more = [f"There are {len(faults) - _SHOWN:,} more."] * (len(faults) > _SHOWN)
        raise InputError("\n".join(faults[:_SHOWN] + more))
    if with_actions:
        log.warning(
            "%s: the TradeActions of %s, such as optional breaks, are not exercised.", file, listed(with_actions)
        )
    return book
