"""Files of past fixings: which column is which index, and which are only statistics."""

import logging
import os
from dataclasses import replace

import numpy as np

from gridlmm.curves.fixings import ONE_DAY, ByDate, Fixings
from gridlmm.curves.pillars import Pillar
from gridlmm.dates.index_names import currency_in, index_in, plain_index
from gridlmm.dates.indexes import OVERNIGHT, TERM, Index
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.labels import is_no_rate, names_a_rate, unknown_words
from gridlmm.readers.series import RateSeries, columns_of, decimal_values, labels_of, merge
from gridlmm.readers.tidy import tidy
from gridlmm.readers.wide_or_long import find_series
from gridlmm.tables.cells import plain, words
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, input_files, read_table

logger = logging.getLogger(__name__)

_OVERNIGHT_WORDS = {"overnight", "ois", "rfr", "str"}


def read_fixings(path: FilePath, *, unit: str = "auto", options: ReadOptions = DEFAULT_OPTIONS) -> Fixings:
    """Read dates with a column to each index (3M, SOFR), or the long form, or one column for every index.

    A bad cell is a missing fixing, and so stops only a trade that needs it.
    """
    files = input_files(path, key=options.key)
    problems, found = Problems(str(files[0]) if len(files) == 1 else os.fspath(path)), []
    for file in files:
        table = tidy(read_table(file, options), options)
        if not (own := find_series(table, options, problems, dated=True)[0]):
            raise InputError(f"{options.key}: {table.name} needs a date column and a column of rates.")
        found += own
    name, chosen = problems.name, _choose(found, problems.name, options)
    if left := [series for series in found if series not in chosen]:
        logger.info("%s: these series are left out: %s", name, labels_of(left))

    values, unit_found = decimal_values(list(chosen), unit, problems, options)
    by_index: dict[Index | None, ByDate] = {}
    for index in dict.fromkeys(chosen.values()):
        same = [(series, own) for (series, each), own in zip(chosen.items(), values, strict=True) if each == index]
        pillar = Pillar(tenor) if (tenor := _tenor(index)) else None
        _, dates, block = merge(
            [each for each, _ in same], [own for _, own in same], [pillar] * len(same), problems, options
        )
        assert dates is not None
        known = np.isfinite(block[:, 0])
        by_index[index] = dict(zip(dates[known].tolist(), block[known, 0].tolist(), strict=True))
    if not any(by_index.values()):
        problems.raise_any(bool)
        raise InputError(f"{options.key}: {name} holds no rates.")
    if problems.found:
        logger.warning("%s: %d cell(s) are left out, such as %s", name, len(problems.found), next(iter(problems.found)))
    ends = {index or "every index": (min(rates), max(rates), rates) for index, rates in by_index.items() if rates}
    first, last = min(each[0] for each in ends.values()), max(each[1] for each in ends.values())
    logger.info("Fixings %s: %s to %s, for %s, unit %s", name, first, last, listed(list(ends)), unit_found)
    options.note(columns_used=columns_of(list(chosen)), left_out=left and labels_of(left), unit=unit_found)
    options.show(
        ("index", "fixings", "first", "rate (%)", "last", "rate (%)"),
        [
            (str(index or "any"), len(rates), one, 100 * rates[one], other, 100 * rates[other])
            for index, (one, other, rates) in ends.items()
        ],
    )
    tenors = [_tenor(index) for index in by_index]
    return Fixings(
        {tenor: rates for tenor, rates in zip(tenors, by_index.values(), strict=True) if tenors.count(tenor) == 1},
        {index: rates for index, rates in by_index.items() if index},
        faults={f"{name}, {line}": span for line, span in problems.found.items()},
        unit_is_stated="by size" not in unit_found and "market.unit" not in unit_found,
    )


def _choose(found: list[RateSeries], name: str, options: ReadOptions) -> dict[RateSeries, Index | None]:
    """The series that are fixings, each with its index. A label that is not understood is not the same as none."""
    layout = options.layout
    rates = [s for s in found if all(any(plain(part) in plain(text) for text in s.texts) for part in layout.only)]
    rates = [series for series in rates if layout.value or not _is_statistic(series)]
    chosen = [series for series in rates if _own_tenor(series) or index_in(series.texts)] or rates
    if named := [s for s in chosen if any(map(names_a_rate, s.headers))]:
        taken = {(s.tags, _index(s)) for s in named}
        chosen = [s for s in chosen if s in named or (s.tags, _index(s)) not in taken]
    stated = plain_index(layout.index, options.layout_key("index")) if layout.index else None
    unlabelled = [s for s in chosen if not (_own_tenor(s) or index_in(s.texts))]
    if not chosen or len({series.label for series in unlabelled}) > 1:
        example = (chosen or found)[0]
        pick = options.advice("only", example.tags[0]) if example.tags else options.advice("value", example.label)
        raise InputError(
            f"{options.key}: {name} does not say which index each of {labels_of(chosen or found)} is. Name each with "
            f"its index or its tenor (SOFR, ON, EURIBOR 6M), or pick one: {pick} {options.advice('index', 'NAME')}"
        )
    indexes = {series: _index(series, stated) for series in chosen}
    if stated and not any(index and index.could_be(stated) for index in indexes.values()):
        raise InputError(f"{name} holds {labels_of(chosen)}, and {options.layout_key('index')} says {stated}.")
    for series, index in indexes.items():
        if (
            not (index and index.family)
            and not stated
            and (unknown := unknown_words([*series.tags, *series.headers[-1:]]))
        ):
            text = f"{name}: {' '.join(unknown)!r} in {series.label!r} is no index that is known."
            if index is None:
                raise InputError(
                    f"{options.key}: {text} Say which it is, or term or overnight: {options.advice('index', 'NAME')}"
                )
            logger.warning("%s It serves any %s index. %s says which it is.", text, index, options.layout_key("index"))
    return indexes


def _words(series: RateSeries) -> set[str]:
    return {word for text in series.texts for word in words(text)}


def _is_statistic(series: RateSeries) -> bool:
    """Publishers put volumes, percentiles, averages over past days and an index beside the overnight rate."""
    own = set(words(series.headers[-1])) if series.headers else set()
    over_days = _words(series) & {"average"} and series.pillar and _own_tenor(series) != ONE_DAY
    is_level = "index" in own and len(own) == 2 and (named := index_in(series.headers[-1:])) and named.overnight
    return bool(is_no_rate(series.texts) or "compounded" in _words(series) or over_days or is_level)


def _own_tenor(series: RateSeries) -> Tenor | None:
    if series.pillar and isinstance(end := series.pillar.end, Tenor):
        return ONE_DAY if series.pillar.start or not end.count else end
    return ONE_DAY if _words(series) & _OVERNIGHT_WORDS else None


def _tenor(index: Index | None) -> Tenor | None:
    return None if index is None else ONE_DAY if index.overnight else index.tenor


def _index(series: RateSeries, stated: Index | None = None) -> Index | None:
    """By the series' own labels. What is `stated`, else the file's titles, else its name, adds the rest."""
    tenor = _own_tenor(series)
    if (named := index_in(series.texts)) and named.family:
        if named.overnight and tenor not in (None, ONE_DAY):
            return replace(named, overnight=False, family=f"Term {named.family}", tenor=tenor)
        return replace(named, tenor=tenor) if tenor and not named.overnight else named
    general = stated or index_in(series.titles) or index_in([series.table.stem])
    if tenor is None:
        return general
    unnamed = replace(OVERNIGHT if tenor == ONE_DAY else replace(TERM, tenor=tenor), currency=currency_in(series.texts))
    return (
        replace(general, tenor=unnamed.tenor) if general and replace(general, tenor=None).could_be(unnamed) else unnamed
    )
