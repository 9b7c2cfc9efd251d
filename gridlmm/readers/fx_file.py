"""Histories of exchange rates."""

import numpy as np

from gridlmm.curves.fixings import ByDate
from gridlmm.errors import InputError
from gridlmm.readers.tidy import tidy
from gridlmm.readers.wide_or_long import find_series
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, read_table


def read_fx_history(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str, ByDate]:
    """Read dates with a column to each currency or pair, or the long form. Rates are as written, by label and date."""
    table = tidy(read_table(path, options), options)
    problems, found = Problems(table.name), dict[str, ByDate]()
    for series in find_series(table, options, problems, dated=True)[0]:
        assert series.dates is not None
        rates = series.numbers(problems)[0]
        for position in np.flatnonzero(rates <= 0).tolist():
            series.problem(problems, position, "is no exchange rate: it should be above 0.")
        known = np.flatnonzero(rates > 0)
        found[series.tags[0] if series.tags else series.label] = dict(
            sorted(zip(series.dates[known].tolist(), rates[known].tolist(), strict=True))
        )
    problems.raise_any(bool)
    if not found:
        raise InputError(f"{options.key}: {table.name} needs a date column and a column to each currency.")
    return found
