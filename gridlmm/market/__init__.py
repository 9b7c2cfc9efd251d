"""Tenors, calendars, curves and quotes, and the readers of users' files."""

from gridlmm.market.curve import Curve, default_curve
from gridlmm.market.history import ForwardChanges, History
from gridlmm.market.options import ReadOptions
from gridlmm.market.quotes import VolatilityQuotes
from gridlmm.market.records import Record, Records, read_records
from gridlmm.market.table import input_files
from gridlmm.market.tenors import Tenor, parse_tenor

__all__ = [
    "Curve",
    "ForwardChanges",
    "History",
    "ReadOptions",
    "Record",
    "Records",
    "Tenor",
    "VolatilityQuotes",
    "default_curve",
    "input_files",
    "parse_tenor",
    "read_records",
]
