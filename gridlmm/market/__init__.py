"""Tenors, calendars, curves and quotes, and the readers of users' files."""

from gridlmm.curves.changes import ForwardChanges, forward_changes
from gridlmm.curves.curve import Curve, default_curve
from gridlmm.curves.fixings import Fixings
from gridlmm.curves.history import History
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.readers.credit_file import read_credit_spreads
from gridlmm.readers.curve_file import read_curve
from gridlmm.readers.fixings_file import read_fixings
from gridlmm.readers.fx_file import read_fx_history
from gridlmm.readers.history_file import read_history
from gridlmm.readers.matrix_file import read_correlation, read_loadings
from gridlmm.readers.records import Record, Records, read_records
from gridlmm.readers.volatility_file import read_caplets, read_caps, read_swaptions
from gridlmm.settings import Layout
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import input_files

__all__ = [
    "Clock",
    "Curve",
    "Fixings",
    "ForwardChanges",
    "History",
    "Layout",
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
    "read_fx_history",
    "read_history",
    "read_loadings",
    "read_records",
    "read_swaptions",
]
