"""A swap that is given leg by leg, as one ordinary swap to each leg."""

import math
from dataclasses import replace
from typing import Any

from gridlmm.dates.index_names import read_index_name
from gridlmm.errors import InputError
from gridlmm.products.registry import OVERNIGHT_COLUMNS
from gridlmm.products.terms import LegTerms, Terms


def as_ordinary_swaps(terms: Terms) -> list[Terms]:
    """For the paid and then the received leg, a swap of which it is one leg.

    A fixed leg's swap has the other leg as its floating one, whose index gives it its default conventions.
    """
    legs = terms.pay or LegTerms(), terms.receive or LegTerms()
    return [_swap(terms, own, other) for own, other in (legs, legs[::-1])]


def _swap(terms: Terms, own: LegTerms, other: LegTerms) -> Terms:
    floating = own if own.index else other if other.index else LegTerms()
    try:
        name = read_index_name(floating.index or "term")
    except InputError:
        name = read_index_name("term")  # the checks report it
    unused: dict[str, Any] = dict.fromkeys(["fixing_lag"] if name.index.overnight else OVERNIGHT_COLUMNS)
    lag: dict[str, Any] = {} if floating.fixing_lag is None else {"fixing_lag": floating.fixing_lag}
    return replace(
        terms,
        periods=own.periods,
        pay=None,
        receive=None,
        side="payer",
        currency=own.currency or terms.currency,
        notional=terms.notional if own.notional is None else math.copysign(own.notional, terms.notional),
        rate=0.0 if own.index else own.rate,
        frequency=terms.frequency if own.index else own.frequency or terms.frequency,
        day_count=terms.day_count if own.index else own.day_count or terms.day_count,
        index=floating.index,
        spread=floating.spread,
        float_frequency=floating.frequency or terms.float_frequency or name.frequency or terms.frequency,
        float_day_count=floating.day_count or terms.float_day_count,
        **lag | unused,
    )
