"""Tenors, calendars, curves and quotes, and the readers of users' files."""

from gridlmm.market.changes import ForwardChanges, forward_changes
from gridlmm.market.clock import Clock
from gridlmm.market.credit import read_credit_spreads
from gridlmm.market.curve import Curve, default_curve
from gridlmm.market.curve_file import read_curve
from gridlmm.market.fixings import Fixings, read_fixings
from gridlmm.market.history import History, read_history
from gridlmm.market.matrices import read_correlation, read_loadings
from gridlmm.market.options import ReadOptions
from gridlmm.market.quotes import VolatilityQuotes
from gridlmm.market.records import Record, Records, read_records
from gridlmm.market.surfaces import read_caplets, read_caps, read_swaptions
from gridlmm.market.table import input_files
from gridlmm.market.tenors import Tenor, parse_tenor

__all__ = [
    "Clock",
    "Curve",
    "Fixings",
    "ForwardChanges",
    "History",
    "ReadOptions",
    "Record",
    "Records",
    "Tenor",
    "VolatilityQuotes",
    "default_curve",
    "forward_changes",
    "input_files",
    "parse_tenor",
    "read_caplets",
    "read_caps",
    "read_correlation",
    "read_credit_spreads",
    "read_curve",
    "read_fixings",
    "read_history",
    "read_loadings",
    "read_records",
    "read_swaptions",
]
