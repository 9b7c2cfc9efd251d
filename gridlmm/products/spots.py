"""A spot against the amounts that the book exchanges."""

import logging
from collections.abc import Sequence

import numpy as np

from gridlmm.errors import InputError
from gridlmm.products.context import Context
from gridlmm.products.cross_currency_swaps import is_cross_currency
from gridlmm.products.terms import Terms

log = logging.getLogger(__name__)

_DOUBTFUL, _ABSURD = 0.1, np.log(3)  # by which the log of the trades' own rate may miss the spot's


def check_spots(book: Sequence[Terms], context: Context) -> None:
    """A spot is upside down if its inverse fits the trades far better than it does itself."""
    dealt: dict[str, list[tuple[float, str]]] = {}
    for terms in filter(is_cross_currency, book):
        legs = {str(leg.currency or terms.currency): leg.notional for leg in (terms.pay, terms.receive) if leg}
        for code, other in (tuple(legs), tuple(legs)[::-1]):
            if code in context.foreign and (own := legs[code]) and (against := legs[other]):
                price = against * context.market_of(other).spot / own
                dealt.setdefault(code, []).append((price, terms.id))
    for code, prices in dealt.items():
        (price, name), spot = sorted(prices)[len(prices) // 2], context.foreign[code].spot
        miss = abs(np.log(price / spot))
        if miss > _DOUBTFUL and abs(np.log(price * spot)) < miss / 3:
            message = (
                f"currencies.{code}.fx.spot={spot:.6g} looks upside down: trade {name} exchanges one {code} for "
                f"{price:.6g} {context.currency}. The spot is what one {code} costs in {context.currency}, "
                f"so {1 / spot:.6g} may be meant."
            )
            if miss > _ABSURD:
                raise InputError(message)
            log.warning("%s", message)
