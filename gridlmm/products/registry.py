"""The types of trade, and the columns that each one takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Literal

from gridlmm.dates.conventions import spellings, squash
from gridlmm.errors import InputError
from gridlmm.products.context import Context
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade

Words = Mapping[str, Sequence[str]]
Legs = Literal["both", "floating", "fixed", "one", "none"]

SWAP_SIDES: Words = {
    "payer": ["pay", "p", "pays", "paying", "pay fixed", "pay fix", "fixed payer", "payer swap", "rec float",
              "receive float", "receive floating"],
    "receiver": ["receive", "r", "rec", "recv", "rcv", "receives", "receiving", "receive fixed", "rec fixed",
                 "rec fix", "fixed receiver", "receiver swap", "pay float", "pay floating"],
}  # fmt: skip

OVERNIGHT_COLUMNS = ("lookback", "lockout", "observation_shift", "averaging")
_SCHEDULE = {"start", "frequency", "day_count", "business_day", "payment_lag", "stub", "end_of_month", "roll"}
_FLOATING = _SCHEDULE | {"float_frequency", "float_day_count", "fixing_lag", "index", *OVERNIGHT_COLUMNS}
_LEG_FIELDS = {
    "both": _FLOATING,
    "floating": _FLOATING,
    "one": _FLOATING,
    "fixed": _SCHEDULE,
    "none": {"business_day", "payment_lag"},
}
# Users may have given these names to types and columns of their own before gridlmm had them. Theirs come first.
_YIELDING_TYPES = {"fra", "bond", "cashflow", "collar", "cancellable_swap", "fx_forward", "fx_option"}
_YIELDING_COLUMNS = {"counterparty", "currency", "roll", "break_date", "pay", "receive", "periods", *OVERNIGHT_COLUMNS}


@dataclass(frozen=True)
class Column:
    """A column of a type's own, which reaches the type in `Terms.extras`.

    Attributes:
        kind: a `number`; a `rate` or `spread`, which are numbers that a file must write with % or bp where
            they are too large to be decimals; a `whole` number; a `word`; or a list of `rates`, `spreads` or `dates`.
        words: for a word, the choices, alone or each with its synonyms.
        default: what an empty cell means. With neither this nor `required` the key is left out.
        synonyms: other headers for the column.
    """

    kind: Literal["number", "rate", "spread", "whole", "word", "rates", "spreads", "dates"] = "number"
    words: Words | Sequence[str] = ()
    required: bool = False
    default: float | str | None = None
    minimum: float | None = None
    synonyms: Sequence[str] = ()

    @cached_property
    def spellings(self) -> dict[str, str]:
        return spellings(self.words if isinstance(self.words, Mapping) else dict.fromkeys(self.words, ()))


STEPPED_RATES = {"rates": Column("rates", synonyms=["rate schedule", "coupon schedule", "step up rates", "strikes"])}
STEPPED_SPREADS = {"spreads": Column("spreads", synonyms=["spread schedule"])}


@dataclass(frozen=True, eq=False)
class Product:
    """A registered type. `unused` names the fields of `Terms` that it has no use for."""

    name: str
    resolve: Callable[[Terms, Context], Trade]
    sides: Mapping[str, str]
    columns: Mapping[str, Column]
    legs: Legs
    index: Literal["term", "overnight", "either"]
    needs_rate: bool
    unused: tuple[str, ...]


_products: dict[str, Product] = {}
_squash = lru_cache(maxsize=256)(squash)


def register(
    name: str,
    resolve: Callable[[Terms, Context], Trade],
    *,
    synonyms: Sequence[str] = (),
    sides: Words | None = None,
    columns: Mapping[str, Column] | None = None,
    legs: Legs = "both",
    index: Literal["term", "overnight", "either"] = "term",
    rate: Literal["required", "optional", "unused"] = "required",
    spread: bool = False,
    amortising: bool = False,
    by_leg: bool = False,
) -> None:
    """Make `name` a type of trade. A trade that fills a cell which its type does not take is refused.

    Args:
        resolve: turns checked terms into a trade, or raises `InputError`. It gets words in their standard
            spelling, and `extras` with defaults filled in.
        sides: the sides, one of which is then required, each with its synonyms. Without them a trade may say
            long or short, and short arrives as a negative notional.
        columns: the type's own columns.
        legs: decides which conventions apply. With `floating` there is one schedule: `frequency` and
            `day_count` describe the floating leg, and `par_rate` is that of a swap on this schedule. `one` is
            that where the trade names an index, and else `fixed`.
        index: the rates that the type can pay.
        rate, spread, amortising: whether it takes `rate`, `spread`, and `final_notional` or `notionals`.
        by_leg: whether it takes `pay` and `receive` in place of a side.
    """
    columns = dict(columns or {})
    if standard := sorted(columns.keys() & {field.name for field in fields(Terms)} - _YIELDING_COLUMNS):
        raise InputError(f"The type {name} cannot redefine the standard column {', '.join(standard)}.")
    keys = [squash(spelling) for spelling in (name, *synonyms)]
    for key in keys:
        # A module that is loaded again, as in a notebook, may replace its own type.
        taken = _products.get(key)
        if taken and taken.name not in _YIELDING_TYPES and (taken.name, _home(taken.resolve)) != (name, _home(resolve)):
            raise InputError(f"The type {name} needs another name: {key} already means {taken.name}.")
    unused = _LEG_FIELDS["both"] - _LEG_FIELDS[legs]
    unused |= {"rate"} if rate == "unused" else set()
    unused |= set() if spread else {"spread"}
    unused |= set() if amortising else {"final_notional", "notionals"}
    unused |= set() if by_leg else {"pay", "receive"}
    for key, taken in list(_products.items()):
        if taken.name == name:
            del _products[key]
    product = Product(
        name, resolve, spellings(sides or {}), columns, legs, index, rate == "required", tuple(sorted(unused))
    )
    _products.update(dict.fromkeys(keys, product))


def _home(function: Callable[..., object]) -> str | None:
    return getattr(function, "__module__", None)


def find_product(name: str) -> Product | None:
    """The type with this name or synonym, in any spelling."""
    return _products.get(_squash(name))


def all_products() -> list[Product]:
    return list({product.name: product for product in _products.values()}.values())


def type_spellings() -> dict[str, str]:
    return {key: product.name for key, product in _products.items()}
