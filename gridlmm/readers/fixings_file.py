"""Files of past fixings: which column is which index, and which are only statistics."""

import datetime
import logging
import os

import numpy as np

from gridlmm.curves.fixings import OVERNIGHT, Fixings
from gridlmm.curves.messages import listed
from gridlmm.curves.pillars import Pillar
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.labels import names_a_rate
from gridlmm.readers.series import RateSeries, decimal_values, merge
from gridlmm.readers.wide_or_long import find_series
from gridlmm.tables.cells import words
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, input_files, read_table

logger = logging.getLogger(__name__)

_OVERNIGHT_NAMES = {
    "overnight", "ois", "rfr", "sofr", "estr", "ester", "str", "eonia", "nowa", "sonia", "iudsoia", "tona",
    "tonar", "saron", "effr", "dff", "fedfunds", "corra", "aonia", "swestr", "destr",
}  # fmt: skip
_STATISTICS = {
    "percentile",
    "volume",
    "transactions",
    "banks",
    "target",
    "compounded",
    "high",
    "low",
    "deviation",
}


def read_fixings(path: FilePath, *, unit: str = "auto", options: ReadOptions = DEFAULT_OPTIONS) -> Fixings:
    """Read dates with a column to each index (3M, SOFR), or the long form, or one column for every index."""
    found = []
    for file in input_files(path, key=options.key):
        table = read_table(file, options)
        own = find_series(table, options, dated=True)[0]
        if not own:
            raise InputError(f"{options.key}: {table.name} needs a date column and a column of rates.")
        found += own
    name = found[0].table.name if found[0].table is found[-1].table else os.fspath(path)
    rates = [series for series in found if not _is_statistic(series)]
    chosen = [series for series in rates if _index(series)] or rates
    if named := [s for s in chosen if any(map(names_a_rate, s.headers))]:
        taken = {(s.tags, _index(s)) for s in named}
        chosen = [s for s in chosen if s in named or (s.tags, _index(s)) not in taken]
    labels = list(dict.fromkeys(series.label for series in chosen or found))
    if not chosen or (len(labels) > 1 and not _index(chosen[0])):
        raise InputError(
            f"{options.key}: {name} does not say which index each of {listed(labels)} is. "
            "Name each with its tenor (3M, EURIBOR 6M) or as an overnight rate (SOFR, ON)."
        )
    if left := list(dict.fromkeys(series.label for series in found if series not in chosen)):
        logger.info("%s: left out, as no index's fixings: %s", name, listed(left))

    problems = Problems(name)
    values, unit_found = decimal_values(chosen, unit, problems)
    indexes = [Pillar(index) if (index := _index(series)) else None for series in chosen]
    pillars, dates, block = merge(chosen, values, indexes, problems)
    assert dates is not None
    result: dict[Tenor | None, dict[datetime.date, float]] = {}
    for pillar, column in zip(pillars, block.T, strict=True):
        known = np.isfinite(column)
        index = pillar.end if pillar and isinstance(pillar.end, Tenor) else None
        result[index] = dict(zip(dates[known].tolist(), column[known].tolist(), strict=True))
    served = ["every index" if key is None else "overnight" if key == OVERNIGHT else key for key in result]
    logger.info("Fixings %s: %s to %s, for %s, unit %s", name, dates[0], dates[-1], listed(served), unit_found)
    return Fixings(result)


def _words(series: RateSeries) -> set[str]:
    return {word for text in series.texts for word in words(text)}


def _is_statistic(series: RateSeries) -> bool:
    """Publishers put volumes, percentiles, averages over past days and an index beside the overnight rate."""
    found = _words(series)
    own = set(words(series.headers[-1])) if series.headers else set()
    average = "average" in found and series.pillar is not None and _index(series) != OVERNIGHT
    return bool(found & _STATISTICS or average or ("index" in own and len(own) == 2 and own & _OVERNIGHT_NAMES))


def _index(series: RateSeries) -> Tenor | None:
    if series.pillar and isinstance(series.pillar.end, Tenor):
        return OVERNIGHT if series.pillar.start or not series.pillar.end.count else series.pillar.end
    return OVERNIGHT if _words(series) & _OVERNIGHT_NAMES else None
