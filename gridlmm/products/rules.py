"""Each leg's conventions: the trade's own where it states them, else its index's."""

from functools import lru_cache

from gridlmm.dates.calendars import calendar_currency
from gridlmm.dates.day_counts import BASIS
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.indexes import OVERNIGHT, TERM, Index, Observation
from gridlmm.dates.schedule import Rules
from gridlmm.dates.tenors import Tenor
from gridlmm.products.context import Context
from gridlmm.products.registry import Legs, find_product
from gridlmm.products.terms import Terms


def is_overnight(terms: Terms) -> bool:
    """Whether the trade pays an overnight rate, by its `index` or else by its type."""
    if terms.index is not None:
        return read_index_name(terms.index).index.overnight
    product = find_product(terms.type)
    return product is not None and product.index == "overnight"


def legs_of(terms: Terms) -> Legs:
    product = find_product(terms.type)
    legs = product.legs if product else "both"
    return legs if legs != "one" else "floating" if terms.index else "fixed"


def observation_of(terms: Terms) -> Observation:
    """What the columns say, and what the index's name does where they are empty."""
    named = read_index_name(terms.index).observation if terms.index else Observation()
    shift = terms.observation_shift
    lookback = terms.lookback or (0 if isinstance(shift, bool) else shift) or named.lookback
    return Observation(
        lookback, terms.lockout or named.lockout, bool(shift) or named.shifted, terms.averaging or named.averaging
    )


def leg_rules(terms: Terms, context: Context, *, floating: bool, overnight: bool) -> Rules:
    index = read_index_name(terms.index).index if terms.index else None
    if index is None or index.overnight != overnight:
        index = OVERNIGHT if overnight else TERM
    usual, one_leg = context.clock.conventions_of(index), legs_of(terms) == "floating"
    as_floating = floating or one_leg
    frequency = usual.float_frequency if as_floating else usual.fixed_frequency
    day_count = usual.day_count if as_floating else usual.fixed_day_count
    if not context.clock.has_calendar:
        frequency = context.tenor

    frequency = (terms.float_frequency if as_floating else None) or terms.frequency or frequency
    own_day_count = terms.float_day_count if as_floating else terms.day_count
    if one_leg:
        own_day_count = own_day_count or terms.day_count
    rules = Rules(
        frequency,
        own_day_count or day_count,
        overnight=overnight,
        business_day=terms.business_day or usual.business_day,
        payment_lag=usual.payment_lag if terms.payment_lag is None else terms.payment_lag,
        stub=terms.stub or "short_front",
        end_of_month=bool(terms.end_of_month),
        imm=terms.roll == "imm",
    )
    if not floating:
        return rules
    # Where neither market nor index is known, the trade is the best evidence of how its index is quoted.
    unknown = usual.currency is None and index.currency is None
    return rules._replace(
        index_day_count=own_day_count if unknown and own_day_count in BASIS else day_count,
        fixing_lag=0 if overnight else usual.fixing_lag if terms.fixing_lag is None else terms.fixing_lag,
        rate_index=_completed(index, frequency, context.clock.calendar),
        fixing_days=usual.fixing_days,
        observation=observation_of(terms) if overnight else rules.observation,
    )


@lru_cache(maxsize=1024)
def _completed(index: Index, frequency: Tenor, calendar: str) -> Index:
    tenor = None if index.overnight else frequency
    return Index(index.overnight, index.family, tenor, index.currency or calendar_currency(calendar))
