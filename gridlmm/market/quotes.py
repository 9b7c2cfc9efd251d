"""Quoted option volatilities."""

from dataclasses import dataclass
from typing import Literal

from gridlmm.arrays import Floats
from gridlmm.market.tenors import Tenor


@dataclass(frozen=True, eq=False)
class VolatilityQuotes:
    """Decimal volatilities in long form, one entry to a quote.

    For caps `expiries` holds the cap's maturity. Only swaptions have `tenors`. A NaN strike is at the money.
    """

    expiries: tuple[Tenor, ...]
    tenors: tuple[Tenor, ...] | None
    strikes: Floats
    volatilities: Floats
    quote: Literal["black", "shifted_black", "normal"]
    labels: tuple[str, ...]
