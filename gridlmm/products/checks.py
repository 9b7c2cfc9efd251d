"""The checks on a trade's terms that need no market, and their standard spelling."""

import datetime
import difflib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

from gridlmm.dates.clock import MAX_YEARS
from gridlmm.dates.conventions import BUSINESS_DAY_RULES, DAY_COUNTS, STUBS, spellings, squash
from gridlmm.dates.tenors import Tenor
from gridlmm.products.indexes import other_payoff, parse_index
from gridlmm.products.registry import Product, find_product, type_spellings
from gridlmm.products.terms import Terms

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
        review.side(product)
        review.unused(product)
        review.index(product)
        review.extras(product)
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
                self.change("notional", -terms.notional)

    def unused(self, product: Product) -> None:
        for name in product.unused:
            value = getattr(self.terms, name)
            if name == "start" and isinstance(value, datetime.date):
                continue  # An issue date: `resolve` checks that it has passed.
            if (value.count if isinstance(value, Tenor) else value) not in (None, 0):
                self.refuse(name, f"the type {product.name} does not use {name}: leave it empty.")
            elif value is not None and name not in ("start", "spread"):
                self.changes[name] = None

    def index(self, product: Product) -> None:
        terms = self.terms
        if "index" in product.unused:
            return
        overnight = product.index == "overnight"
        if terms.index is None:
            self.change("index", "overnight" if overnight else None)
        elif payoff := other_payoff(terms.index):
            self.refuse(
                "index", f"'{terms.index}' is {payoff}, which is not priced. Name the plain index to price that."
            )
        elif (index := parse_index(terms.index)) is None:
            self.refuse(
                "index",
                f"'{terms.index}' should be term, overnight, or a name like EURIBOR 6M, SOFR or Term SOFR.",
            )
        elif product.index != "either" and index.overnight != overnight:
            self.refuse("index", f"the type {product.name} takes only {product.index} rates, not {terms.index}.")
        else:
            overnight = index.overnight
            given = terms.float_frequency or (terms.frequency if product.legs == "floating" else None)
            if index.tenor and isinstance(given, Tenor) and given.days != index.tenor.days:
                self.refuse("index", f"{terms.index} does not match the floating leg's frequency, {given}.")
            elif index.tenor:
                self.change("float_frequency", index.tenor)
        if overnight and terms.fixing_lag:
            self.refuse("fixing_lag", "an overnight rate compounds without a lookback: leave it empty or 0.")
        if product.legs == "floating":
            one, other = terms.frequency, terms.float_frequency
            if isinstance(one, Tenor) and isinstance(other, Tenor) and one.days != other.days:
                self.refuse("float_frequency", f"the type {product.name} has one leg: give only frequency.")
            counts = {_WORDS["day_count"].get(_squash(c)) for c in (terms.day_count, terms.float_day_count) if c}
            if len(counts) > 1:
                self.refuse("float_day_count", f"the type {product.name} has one leg: give only day_count.")

    def extras(self, product: Product) -> None:
        given, extras = self.terms.extras, dict[str, float | str]()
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
            elif isinstance(value, str) or not _is_number(value) or (column.kind == "whole" and value % 1):
                self.refuse(name, f"{value} should be a {'whole' if column.kind == 'whole' else 'finite'} number.")
            elif column.minimum is not None and value < column.minimum:
                self.refuse(name, f"{value:g} should be at least {column.minimum:g}.")
            else:
                extras[name] = int(value) if column.kind == "whole" else value
        if given or extras:
            self.changes["extras"] = extras

    def rate(self, product: Product) -> None:
        terms = self.terms
        if terms.rate is None and product.needs_rate:
            self.refuse("rate", f"the type {product.name} needs a rate, such as 0.025, 2.5% or par.")
        for name, value in (
            ("rate", 0.0 if terms.rate in (None, "par") else terms.rate),
            ("spread", terms.spread),
        ):
            if isinstance(value, str) or value is None or not _is_number(value):
                self.refuse(name, f"{value!r} should be a finite number.")
            elif abs(value) > 1 and not terms.origin:  # A file's reader knows whether there was a % sign.
                self.refuse(
                    name,
                    f"{value:g} would be {value:.0%}. Rates are decimals: {value / 100:g} is {value:g}%.",
                )

    def times(self) -> None:
        start, end = self.terms.start, self.terms.end
        for name, when in (("start", start), ("end", end)):
            if isinstance(when, Tenor) and not abs(when.years) <= MAX_YEARS:
                self.refuse(name, f"{when} is beyond the limit of {MAX_YEARS} years.")
        if isinstance(start, Tenor) and isinstance(end, Tenor):
            if end.years <= start.years:
                self.refuse("end", f"{end} should be after start ({start}). Both count from today.")
        elif isinstance(start, datetime.date) and isinstance(end, datetime.date) and end <= start:
            self.refuse("end", f"{end} should be after start ({start}).")
        for name in ("frequency", "float_frequency"):
            value = self.changes.get(name, getattr(self.terms, name))
            if value is not None and not (isinstance(value, Tenor) and 1 / 252 <= value.years <= MAX_YEARS):
                self.refuse(name, f"{value} should be a tenor from 1D to {MAX_YEARS}Y, such as 3M.")

    def notionals(self) -> None:
        terms = self.terms
        listed, final = terms.notionals or (), terms.final_notional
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
        for name in ("fixing_lag", "payment_lag"):
            if (lag := getattr(self.terms, name)) is not None:
                if lag not in range(MAX_LAG + 1):
                    self.refuse(name, f"{lag} should be a whole number of business days from 0 to {MAX_LAG}.")
                elif not isinstance(lag, int):
                    self.changes[name] = int(lag)
