"""The checks on a trade's terms that need no market, and their standard spelling."""

import datetime
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

from gridlmm.dates.clock import MAX_YEARS
from gridlmm.dates.conventions import BUSINESS_DAY_RULES, DAY_COUNTS, STUBS, spellings, squash
from gridlmm.dates.index_names import IndexName, read_index_name
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.products.leg_by_leg import as_ordinary_swaps
from gridlmm.products.registry import OVERNIGHT_COLUMNS, Column, Product, find_product, type_spellings
from gridlmm.products.terms import LegTerms, Terms, as_when

MAX_NOTIONAL = 1e18
MAX_LAG = 30

_POSITIONS = spellings(
    {"long": ["buy", "bought", "buyer", "b", "l", "bot"], "short": ["sell", "sold", "seller", "s", "written"]}
)
_WORDS = {
    "day_count": spellings(DAY_COUNTS),
    "float_day_count": spellings(DAY_COUNTS),
    "business_day": spellings(BUSINESS_DAY_RULES),
    "stub": spellings(STUBS),
    "roll": spellings({"imm": ["third Wednesday", "IMM dates"]}),
    "averaging": spellings(
        {
            "compound": ["compounded", "compounding"],
            "simple": ["arithmetic", "average", "averaged", "arithmetic average"],
        }
    ),
}
_squash = lru_cache(maxsize=1024)(squash)

Problems = list[tuple[str, str]]


def checked(terms: Terms) -> tuple[Terms, Problems]:
    """The terms in standard spelling, and what is wrong with them as (column, message)."""
    if terms._checked:
        return terms, []
    review = _Review(terms)
    product = find_product(terms.type)
    if product is None:
        review.word("type", terms.type, type_spellings())
    else:
        review.change("type", product.name)
        review.unused(product)
        review.extras(product)
        if product.legs == "none" and "pay" not in product.unused:
            review.amounts()
            review.side(product)
        elif (terms.pay or terms.receive) and "pay" not in product.unused:
            review.legs()
        else:
            review.side(product)
            review.index(product)
            review.rate(product)
    review.times()
    review.notionals()
    review.conventions()
    terms = replace(terms, **review.changes) if review.changes else terms
    # A file's trades are checked as they are read, and need not be again when they are resolved.
    object.__setattr__(terms, "_checked", bool(terms.origin) and not review.problems)
    return terms, review.problems


def _is_number(value: object) -> bool:
    return (type(value) is float or isinstance(value, Real)) and math.isfinite(value)


class _Review:
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.changes: dict[str, Any] = {}
        self.problems: Problems = []

    def current(self, name: str) -> Any:
        return self.changes.get(name, getattr(self.terms, name))

    def change(self, name: str, value: object) -> None:
        if getattr(self.terms, name) != value:
            self.changes[name] = value

    def refuse(self, column: str, message: str) -> None:
        self.problems.append((column, message))

    def word(self, column: str, text: object, known: Mapping[str, str]) -> str | None:
        key = _squash(str(text))
        if key in known:
            return known[key]
        close = difflib.get_close_matches(key, known, 1, 0.75)
        hint = f" Did you mean {known[close[0]]}?" if close else ""
        self.refuse(column, f"'{text}' is not one of {', '.join(dict.fromkeys(known.values()))}.{hint}")
        return None

    def side(self, product: Product) -> None:
        terms = self.terms
        if terms.side is None:
            if product.sides:
                choices = " or ".join(dict.fromkeys(product.sides.values()))
                self.refuse("side", f"the type {product.name} needs a side: {choices}.")
        elif product.sides:
            self.change("side", self.word("side", terms.side, product.sides))
        elif (position := _POSITIONS.get(_squash(terms.side))) is None:
            self.refuse("side", f"the type {product.name} is long or short, not '{terms.side}'.")
        else:
            self.change("side", None)
            if position == "short" and _is_number(terms.notional):
                if terms.notional < 0:
                    self.refuse("side", "a short side and a negative notional both say short: keep one.")
                self.changes["notional"] = -abs(float(terms.notional))  # -0.0 where the notional starts at nothing

    def unused(self, product: Product) -> None:
        for name in product.unused:
            value = getattr(self.terms, name)
            if name == "start" and isinstance(value, datetime.date):
                continue  # An issue date: `resolve` checks that it has passed.
            if (value.count if isinstance(value, Tenor) else value) not in (None, 0):
                name += "_ columns" * isinstance(value, LegTerms)
                self.refuse(name, f"the type {product.name} does not use {name}: leave it empty.")
            elif value is not None and name not in ("start", "spread"):
                self.changes[name] = None

    def amounts(self) -> None:
        """Of an exchange: each side has a currency and a notional, and nothing else."""
        legs: dict[str, Any] = {name: getattr(self.terms, name) or LegTerms() for name in ("pay", "receive")}
        for name, leg in legs.items():
            if not re.fullmatch("[A-Za-z]{3}", leg.currency or ""):
                self.refuse(f"{name}_currency", "should be a code of three letters, such as EUR.")
            elif not _is_number(leg.notional) or not 0 < leg.notional <= MAX_NOTIONAL:
                self.refuse(f"{name}_notional", "should be an amount above 0. The column's name already says who pays.")
            elif leg != LegTerms(currency=leg.currency, notional=leg.notional):
                self.refuse(
                    f"{name}_ columns", f"the type {self.current('type')} takes only a currency and a notional."
                )
            else:
                self.changes[name] = replace(leg, currency=leg.currency.upper())
        if not self.problems and self.changes["pay"].currency == self.changes["receive"].currency:
            self.refuse("receive_currency", "is the same as pay_currency.")
        if not self.problems and abs(self.terms.notional) not in (leg.notional for leg in legs.values()):
            self.refuse("notional", "is neither of the amounts that are exchanged: leave it empty.")

    def _across_currencies(self, legs: Mapping[str, LegTerms]) -> None:
        if self.current("type") not in ("swap", "ois"):
            self.refuse("receive_currency", f"the type {self.current('type')} has one currency.")
        for name, leg in legs.items():
            if leg.rate == "par":
                self.refuse(f"{name}_rate", "cannot be par in a cross-currency swap. Give the rate.")
            if leg.notional is None and self.current("extras").get("reset") != name:
                self.refuse(f"{name}_notional", "is empty. Each currency needs its own, unless its leg resets.")

    def legs(self) -> None:
        """Each leg is checked as the ordinary swap that it is part of."""
        terms, legs = self.terms, {"pay": self.terms.pay or LegTerms(), "receive": self.terms.receive or LegTerms()}
        for name in ("side", "rate", "index", "spread"):
            if getattr(terms, name):
                self.refuse(name, f"a swap that is given leg by leg has no {name} of its own: leave it empty.")
        steps = self.current("extras")
        for name, leg in legs.items():
            for column, level in (("rates", leg.rate), ("spreads", leg.spread)):
                if level and level not in steps.get(column, (level,))[:1]:
                    self.refuse(column, f"starts at another rate than {name}_{column[:-1]}.")
            if (leg.index is None) == (leg.rate is None):
                self.refuse(f"{name}_rate", f"the leg needs either {name}_rate or {name}_index, and not both.")
            elif leg.spread and not leg.index:
                self.refuse(f"{name}_spread", f"a fixed leg has no spread: add it to {name}_rate.")
            if leg.notional is not None and leg.notional < 0:
                self.refuse(f"{name}_notional", "is negative. The leg's name already says who pays.")
        floating = sum(leg.index is not None for leg in legs.values())
        if floating != 1 and (
            {"rates", "spreads"} & set(self.current("extras")) or "par" in (leg.rate for leg in legs.values())
        ):
            self.refuse("type", "rates, spreads and par need one fixed leg and one floating leg.")
        unused = {0: ("float_frequency", "float_day_count"), 2: ("day_count",)}.get(floating, ())
        for column in (column for column in unused if getattr(terms, column)):
            self.refuse(column, f"is for a {'fixed' if floating else 'floating'} leg, and there is none.")
        if len({(leg.currency or terms.currency or "").upper() for leg in legs.values()} - {""}) > 1:
            self._across_currencies(legs)
        elif terms.notionals or terms.final_notional is not None:
            for name in (name for name, leg in legs.items() if leg.notional not in (None, abs(terms.notional))):
                self.refuse(f"{name}_notional", "differs from notional, which is the one that amortises.")
        if self.problems:
            return
        swaps = as_ordinary_swaps(replace(terms, extras={}))
        for (name, leg), swap in zip(legs.items(), swaps, strict=True):
            review, product = _Review(swap), find_product(terms.type)
            assert product is not None
            review.index(product)
            review.rate(product)
            review.times()
            review.conventions()
            own = {"index": "index", "spread": "spread", "float_frequency": "frequency", "float_day_count": "day_count"}
            own = (own if leg.index else {"rate": "rate", "frequency": "frequency", "day_count": "day_count"}) | {
                "currency": "currency"
            }
            given = {column: field for column, field in own.items() if getattr(leg, field) is not None}
            self.problems += [(f"{name}_{given[column]}", text) for column, text in review.problems if column in given]
            self.problems += [each for each in review.problems if each[0] in OVERNIGHT_COLUMNS and leg.index]
            self.changes[name] = replace(leg, **{field: review.current(column) for column, field in given.items()})
        for column in (*OVERNIGHT_COLUMNS, "fixing_lag"):
            if getattr(terms, column) and not any(getattr(swap, column) for swap in swaps if swap.index):
                self.refuse(column, "neither leg's index takes it: leave it empty.")

    def index(self, product: Product) -> None:
        terms = self.terms
        if "index" in product.unused:
            return
        if terms.index is None and product.index == "overnight":
            self.change("index", "overnight")
        try:
            name = read_index_name(self.current("index") or "term")
        except InputError as error:
            self.refuse("index", str(error))
            return
        one_leg = product.legs == "floating" or (product.legs == "one" and bool(terms.index))
        given = terms.float_frequency or (terms.frequency if one_leg else None)
        if product.index != "either" and name.index.overnight != (product.index == "overnight"):
            self.refuse("index", f"the type {product.name} takes only {product.index} rates, not {terms.index}.")
        elif name.frequency and isinstance(given, Tenor) and given.days != name.frequency.days:
            self.refuse("index", f"{terms.index} does not match the floating leg's frequency, {given}.")
        elif name.frequency:
            self.change("float_frequency", name.frequency)
        self.observation(name)
        if one_leg:
            one, other = terms.frequency, terms.float_frequency
            if isinstance(one, Tenor) and isinstance(other, Tenor) and one.days != other.days:
                self.refuse("float_frequency", f"the type {product.name} has one leg: give only frequency.")
            counts = {_WORDS["day_count"].get(_squash(c)) for c in (terms.day_count, terms.float_day_count) if c}
            if len(counts) > 1:
                self.refuse("float_day_count", f"the type {product.name} has one leg: give only day_count.")
        elif product.legs == "one":
            if re.search("float|frn", _squash(terms.type)):
                self.refuse("index", "a floater needs an index. Its margin goes in spread.")
            if "spreads" in self.current("extras"):
                self.refuse("spreads", "is for a floating coupon, and needs an index.")
            for column in ("float_frequency", "float_day_count", "fixing_lag", "spread"):
                if getattr(terms, column):
                    self.refuse(column, "is for a floating coupon, and needs an index.")

    def observation(self, name: IndexName) -> None:
        """The columns on how an overnight rate is observed, against each other and against the index's name."""
        terms, named = self.terms, name.observation
        if not name.index.overnight:
            for column in (column for column in OVERNIGHT_COLUMNS if getattr(terms, column)):
                self.refuse(column, "is for an overnight rate. Name one in index, or leave it empty.")
            return
        if terms.fixing_lag:
            self.refuse("fixing_lag", "is for a term rate. For an overnight one, use the column lookback.")
        shift, averaging = terms.observation_shift, _WORDS["averaging"].get(_squash(terms.averaging or ""))
        lookback = terms.lookback or named.lookback
        for column, own, other in (
            ("lookback", terms.lookback, named.lookback),
            ("lockout", terms.lockout, named.lockout),
            ("averaging", averaging, named.averaging),
            ("observation_shift", None if shift is None else bool(shift), named.shifted),
        ):
            if other and own not in (None, other):
                self.refuse(column, f"contradicts the index, {terms.index}.")
        if shift is True and not lookback:
            self.refuse("observation_shift", "shifts by the days in lookback, which is empty.")
        elif shift and lookback and shift not in (1, lookback):
            self.refuse(
                "observation_shift", f"is {shift:g} days, but the lookback is {lookback:g}. They are one number."
            )
        if max(named.lookback, named.lockout) > MAX_LAG:
            self.refuse("index", f"a lookback or a lockout is at most {MAX_LAG} business days.")

    def extras(self, product: Product) -> None:
        given, extras = self.terms.extras, dict[str, Any]()
        for name, filled in given.items():
            if name not in product.columns and filled != 0:
                self.refuse(name, f"the type {product.name} does not use {name}: leave it empty.")
        for name, column in product.columns.items():
            value = given.get(name, column.default)
            if value is None:
                if column.required:
                    self.refuse(name, f"the type {product.name} needs {name}.")
            elif column.kind == "word":
                extras[name] = self.word(name, value, column.spellings) or ""
            elif column.kind in ("rates", "spreads", "dates"):
                extras[name] = self.listed(name, value, column)
            elif isinstance(value, str) or not _is_number(value) or (column.kind == "whole" and value % 1):
                self.refuse(name, f"{value} should be a {'whole' if column.kind == 'whole' else 'finite'} number.")
            elif column.minimum is not None and value < column.minimum:
                self.refuse(name, f"{value:g} should be at least {column.minimum:g}.")
            else:
                extras[name] = int(value) if column.kind == "whole" else value
        if given or extras:
            self.changes["extras"] = extras

    def listed(self, name: str, value: Any, column: Column) -> tuple[Any, ...]:
        values = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
        if column.kind == "dates":
            return tuple(as_when(name, each) for each in values)
        for each in values:
            self.decimal(name, each)
        single = "rate" if column.kind == "rates" else "spread"
        if getattr(self.terms, single) and getattr(self.terms, single) not in values[:1]:
            self.refuse(name, f"starts at another rate than {single}. Leave {single} empty.")
        return values

    def rate(self, product: Product) -> None:
        terms = self.terms
        stepped = isinstance(self.current("extras").get("rates"), tuple)
        has_rate = terms.rate is not None or stepped
        if not has_rate and product.needs_rate:
            self.refuse("rate", f"the type {product.name} needs a rate, such as 0.025, 2.5% or par.")
        elif product.legs == "one" and bool(terms.index) == (
            stepped or (has_rate and not (terms.index and terms.rate == 0))
        ):
            self.refuse("rate", f"the type {product.name} needs either a rate or an index, and not both.")
        self.decimal("rate", 0.0 if terms.rate in (None, "par") else terms.rate)
        self.decimal("spread", terms.spread)

    def decimal(self, name: str, value: Any) -> None:
        if isinstance(value, str) or value is None or not _is_number(value):
            self.refuse(name, f"{value!r} should be a finite number.")
        elif abs(value) > 1 and not self.terms.origin:  # A file's reader knows whether there was a % sign.
            self.refuse(name, f"{value:g} would be {value:.0%}. Rates are decimals: {value / 100:g} is {value:g}%.")

    def times(self) -> None:
        start, end = self.terms.start, self.terms.end
        for name, when in (("start", start), ("end", end), ("break_date", self.terms.break_date)):
            if isinstance(when, Tenor) and not abs(when.years) <= MAX_YEARS:
                self.refuse(name, f"{when} is beyond the limit of {MAX_YEARS} years.")
        if isinstance(start, Tenor) and isinstance(end, Tenor):
            if end.years <= start.years:
                self.refuse("end", f"{end} should be after start ({start}). Both count from today.")
        elif isinstance(start, datetime.date) and isinstance(end, datetime.date) and end <= start:
            self.refuse("end", f"{end} should be after start ({start}).")
        for name in ("frequency", "float_frequency"):
            value = self.current(name)
            if value is not None and not (isinstance(value, Tenor) and 1 / 252 <= value.years <= MAX_YEARS):
                self.refuse(name, f"{value} should be a tenor from 1D to {MAX_YEARS}Y, such as 3M.")

    def notionals(self) -> None:
        terms = self.terms
        listed, final = terms.notionals or (), terms.final_notional
        later = [*listed, final or 0]
        if terms.notional == 0 and all(map(_is_number, later)) and min(later) < 0 >= max(later):
            if "notional" in self.changes:
                self.refuse("side", "a short side and negative notionals both say short: keep one.")
            self.changes["notional"] = -0.0
            return
        for name, amounts in (
            ("notional", [terms.notional]),
            ("final_notional", [] if final is None else [final]),
            ("notionals", listed),
        ):
            if amounts and not all(_is_number(amount) and abs(amount) <= MAX_NOTIONAL for amount in amounts):
                self.refuse(name, f"should be a number of at most {MAX_NOTIONAL:g} in size.")
                return
            if amounts and terms.notional >= 0 and min(amounts) < 0:
                self.refuse(name, "is negative, though notional is not. A trade is long or short throughout.")
        if listed and final is not None:
            self.refuse("notionals", "give either notionals or final_notional, not both.")
        elif listed and not math.isclose(abs(listed[0]), abs(terms.notional)):
            self.refuse("notionals", f"starts at {listed[0]:,.10g}, but notional is {terms.notional:,.10g}.")

    def conventions(self) -> None:
        for name, known in _WORDS.items():
            if (text := getattr(self.terms, name)) is not None:
                self.change(name, self.word(name, text, known))
        if (currency := self.terms.currency) is not None:
            self.change("currency", currency.upper())
            if not re.fullmatch("[A-Za-z]{3}", currency):
                self.refuse("currency", f"'{currency}' should be a code of three letters, such as EUR.")
        for name in ("fixing_lag", "payment_lag", "lookback", "lockout", "observation_shift"):
            if (lag := getattr(self.terms, name)) is not None:
                if lag not in range(MAX_LAG + 1):
                    self.refuse(name, f"{lag} should be a whole number of business days from 0 to {MAX_LAG}.")
                elif not isinstance(lag, int):
                    self.changes[name] = int(lag)
