"""Files of past fixings: which column is which index, and which are only statistics."""

import logging
import os
from dataclasses import replace

import numpy as np

from gridlmm.curves.fixings import ONE_DAY, ByDate, Fixings
from gridlmm.curves.messages import listed
from gridlmm.curves.pillars import Pillar
from gridlmm.dates.index_names import currency_in, index_in
from gridlmm.dates.indexes import OVERNIGHT, TERM, Index
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.labels import names_a_rate
from gridlmm.readers.series import RateSeries, decimal_values, merge
from gridlmm.readers.wide_or_long import find_series
from gridlmm.tables.cells import words
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, input_files, read_table

logger = logging.getLogger(__name__)

_OVERNIGHT_WORDS = {"overnight", "ois", "rfr", "str"}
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
    chosen = [series for series in rates if _own_tenor(series) or index_in(series.texts)] or rates
    if named := [s for s in chosen if any(map(names_a_rate, s.headers))]:
        taken = {(s.tags, _index(s)) for s in named}
        chosen = [s for s in chosen if s in named or (s.tags, _index(s)) not in taken]
    labels = list(dict.fromkeys(series.label for series in chosen or found))
    if not chosen or (len(labels) > 1 and not (_own_tenor(chosen[0]) or index_in(chosen[0].texts))):
        raise InputError(
            f"{options.key}: {name} does not say which index each of {listed(labels)} is. "
            "Name each with its tenor (3M, EURIBOR 6M) or as an overnight rate (SOFR, ON)."
        )
    if left := list(dict.fromkeys(series.label for series in found if series not in chosen)):
        logger.info("%s: left out, as no index's fixings: %s", name, listed(left))

    problems = Problems(name)
    values, unit_found = decimal_values(chosen, unit, problems)
    by_index: dict[Index | None, ByDate] = {}
    for index in dict.fromkeys(indexes := [_index(series) for series in chosen]):
        places = [place for place, each in enumerate(indexes) if each == index]
        pillar = Pillar(tenor) if (tenor := _tenor(index)) else None
        _, dates, block = merge(
            [chosen[n] for n in places], [values[n] for n in places], [pillar] * len(places), problems
        )
        assert dates is not None
        known = np.isfinite(block[:, 0])
        by_index[index] = dict(zip(dates[known].tolist(), block[known, 0].tolist(), strict=True))
    days = np.concatenate([series.dates for series in chosen if series.dates is not None])
    served = listed([str(index or "every index") for index in by_index])
    logger.info("Fixings %s: %s to %s, for %s, unit %s", name, days.min(), days.max(), served, unit_found)
    tenors = [_tenor(index) for index in by_index]
    by_tenor = {
        tenor: rates for tenor, rates in zip(tenors, by_index.values(), strict=True) if tenors.count(tenor) == 1
    }
    return Fixings(by_tenor, {index: rates for index, rates in by_index.items() if index})


def _words(series: RateSeries) -> set[str]:
    return {word for text in series.texts for word in words(text)}


def _is_statistic(series: RateSeries) -> bool:
    """Publishers put volumes, percentiles, averages over past days and an index beside the overnight rate."""
    found = _words(series) - ({"volume"} if "weighted" in _words(series) else set())
    own = set(words(series.headers[-1])) if series.headers else set()
    average = "average" in found and series.pillar is not None and _own_tenor(series) != ONE_DAY
    is_level = "index" in own and len(own) == 2 and (named := index_in(series.headers[-1:])) and named.overnight
    return bool(found & _STATISTICS or average or is_level)


def _own_tenor(series: RateSeries) -> Tenor | None:
    if series.pillar and isinstance(end := series.pillar.end, Tenor):
        return ONE_DAY if series.pillar.start or not end.count else end
    return ONE_DAY if _words(series) & _OVERNIGHT_WORDS else None


def _tenor(index: Index | None) -> Tenor | None:
    return None if index is None else ONE_DAY if index.overnight else index.tenor


def _index(series: RateSeries) -> Index | None:
    """By the series' own labels. The file's titles, or else its name, may add what those leave open."""
    tenor = _own_tenor(series)
    unnamed = None if tenor is None else OVERNIGHT if tenor == ONE_DAY else replace(TERM, tenor=tenor)
    unnamed = unnamed and replace(unnamed, currency=currency_in(series.texts))
    if (named := index_in(series.texts)) and named.family:
        if named.overnight and tenor not in (None, ONE_DAY):
            return replace(named, overnight=False, family=f"Term {named.family}", tenor=tenor)
        return replace(named, tenor=tenor) if tenor and not named.overnight else named
    general = index_in(series.titles) or index_in([series.table.stem])
    if general and unnamed:
        return replace(general, tenor=unnamed.tenor) if replace(general, tenor=None).could_be(unnamed) else unnamed
    return general or unnamed
