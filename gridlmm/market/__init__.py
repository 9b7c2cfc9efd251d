"""Tenors, calendars, curves and quotes, and the readers of users' files."""

from gridlmm.market.curve import Curve, default_curve
from gridlmm.market.history import ForwardChanges, History
from gridlmm.market.options import ReadOptions
from gridlmm.market.quotes import VolatilityQuotes
from gridlmm.market.tenors import Tenor, parse_tenor

__all__ = [
    "Curve",
    "ForwardChanges",
    "History",
    "ReadOptions",
    "Tenor",
    "VolatilityQuotes",
    "default_curve",
    "parse_tenor",
]
