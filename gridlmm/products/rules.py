"""Each leg's conventions: the trade's own where it states them, else the market's."""

from gridlmm.dates.day_counts import BASIS
from gridlmm.dates.schedule import Rules
from gridlmm.products.context import Context
from gridlmm.products.indexes import parse_index
from gridlmm.products.registry import Legs, find_product
from gridlmm.products.terms import Terms


def is_overnight(terms: Terms) -> bool:
    """Whether the trade pays a compounded overnight rate, by its `index` or else by its type."""
    if terms.index is not None and (index := parse_index(terms.index)):
        return index.overnight
    product = find_product(terms.type)
    return product is not None and product.index == "overnight"


def legs_of(terms: Terms) -> Legs:
    product = find_product(terms.type)
    return product.legs if product else "both"


def leg_rules(terms: Terms, context: Context, *, floating: bool, overnight: bool) -> Rules:
    market, one_leg = context.clock.conventions, legs_of(terms) == "floating"
    as_floating = floating or one_leg
    if overnight:
        frequency, day_count = market.overnight_frequency, market.overnight_day_count
    elif as_floating:
        frequency, day_count = market.float_frequency, market.float_day_count
    else:
        frequency, day_count = market.fixed_frequency, market.fixed_day_count
    if not context.clock.has_calendar:
        frequency = context.tenor

    own_frequency = (terms.float_frequency if as_floating else None) or terms.frequency
    own_day_count = terms.float_day_count if as_floating else terms.day_count
    if one_leg:
        own_day_count = own_day_count or terms.day_count
    # Where the market is unknown, the trade is the best evidence of how its index is quoted.
    index_day_count = own_day_count if market.currency is None and own_day_count in BASIS else day_count
    fixing_lag = market.fixing_lag if terms.fixing_lag is None else terms.fixing_lag
    payment_lag = market.overnight_payment_lag if overnight else 0
    return Rules(
        own_frequency or frequency,
        own_day_count or day_count,
        index_day_count if floating else None,
        overnight,
        terms.business_day or market.business_day,
        fixing_lag if floating and not overnight else 0,
        payment_lag if terms.payment_lag is None else terms.payment_lag,
        terms.stub or "short_front",
        market.end_of_month if terms.end_of_month is None else terms.end_of_month,
    )
