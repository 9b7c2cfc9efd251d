"""Quoted option volatilities."""

from dataclasses import dataclass
from typing import Literal

from gridlmm.arrays import Floats
from gridlmm.dates.indexes import Index
from gridlmm.dates.tenors import Tenor

Quote = Literal["black", "shifted_black", "normal"]


@dataclass(frozen=True, eq=False)
class VolatilityQuotes:
    """Decimal volatilities in long form, one entry to a quote.

    For caps `expiries` holds the cap's maturity. Only swaptions have `tenors`. A NaN strike is at the money,
    and `relative` strikes are distances from there. Shifted Black quotes without `shifts` take the model's.
    `index` is the one that they are on, if known.
    """

    expiries: tuple[Tenor, ...]
    tenors: tuple[Tenor, ...] | None
    strikes: Floats
    volatilities: Floats
    quote: Quote
    labels: tuple[str, ...]
    shifts: Floats | None = None
    relative: bool = False
    index: Index | None = None
