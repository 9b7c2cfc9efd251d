"""Files of factor loadings and of correlations."""

import logging
import re

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.data_area import is_summary, turn
from gridlmm.readers.labelled_table import LabelledTable, find_labelled_table
from gridlmm.readers.labels import label_pillars, maturity_unit
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.tables.cells import is_missing, parse_rate, words
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, Table, read_table

logger = logging.getLogger(__name__)

_PERIOD = {"period", "periods", "j", "lag"}
_FACTOR = re.compile(r"(?:factor|loading|lambda|pc|f|vol|volatility|sigma)s?[ _]?(\d*)(?![a-z])", re.IGNORECASE)


def read_loadings(path: FilePath, *, unit: str = "auto", options: ReadOptions = DEFAULT_OPTIONS) -> Floats:
    """Read `period,factor1,factor2,...` as decimal loadings (periods from 0, factors)."""
    if unit not in ("auto", *SCALES):
        raise InputError(f"volatility.unit={unit} is unknown. Use auto, decimal, percent or bp.")
    unit = options.layout.unit or unit
    labelled = _loadings_grid(read_table(path, options))
    name, problems = labelled.table.name, Problems(labelled.table.name)
    columns = [column for column in range(len(labelled.header)) if column != labelled.key]
    columns = [column for column in columns if "total" not in words(labelled.header[column])]
    numbers = {column: match[1] for column in columns if (match := _FACTOR.match(labelled.header[column]))}
    for column in columns:
        if (
            labelled.is_numeric(column)
            and column not in numbers
            and (numbers or (any(labelled.header) and not labelled.header[column]))
        ):
            problems.add(
                f"column {labelled.header[column] or labelled.table.columns[column]}",
                "is no factor. Name it factor1, factor2, ..., or remove it.",
            )
    columns = sorted(numbers, key=lambda c: int(numbers[c] or 0)) or [c for c in columns if labelled.is_numeric(c)]

    by_period: dict[int, int] = {}
    for row in labelled.rows:
        cell = labelled.table.rows[row][labelled.key]
        period = _period(cell)
        if period is None or by_period.setdefault(period, row) != row:
            problems.add(
                labelled.place(row, labelled.key), f"{cell[:40]!r} should be a whole number from 0, and appear once."
            )
    rows = [by_period[period] for period in sorted(by_period)]
    values, scales = _numbers(labelled.table, rows, columns, labelled.header, problems)
    for row, column in np.argwhere(np.isnan(values)):
        if is_missing(labelled.table.rows[rows[row]][columns[column]]):
            problems.add(labelled.place(rows[row], columns[column]), "the loading is missing. Write 0 for none.")
    problems.raise_any()
    for absent in sorted(set(range(len(rows))) - set(by_period))[:1]:
        raise InputError(f"{name} has no row for period {absent}. Periods count 0, 1, 2, ... without a gap.")

    texts = [*(f"{labelled.header[c]} {labelled.units[c]}" for c in columns), *labelled.titles]
    stated = unit if unit != "auto" else unit_in(" ; ".join(texts))
    largest = np.abs(values[np.isnan(scales)]).max(initial=0)
    if not stated and largest and (2 < largest < 5 or np.isfinite(scales).any()):
        raise InputError(f"{name}: a loading of {largest:g} could be decimal or percent. Set volatility.unit.")
    used = stated or ("percent" if largest >= 5 or np.isfinite(scales).any() else "decimal")
    loadings: Floats = values / np.where(np.isnan(scales), SCALES[used], scales)
    if np.abs(loadings).max() > 5:
        raise InputError(f"{name} has a loading of {np.abs(loadings).max():.0%}. Correct it, or set volatility.unit.")
    logger.info(
        "Loadings %s: %d periods, %d factors, unit %s, %d rows skipped",
        name,
        *loadings.shape,
        used,
        labelled.skipped,
    )
    options.show(
        ("period", *(f"factor {number + 1} (%)" for number in range(loadings.shape[1]))),
        ([period, *row] for period, row in enumerate((100 * loadings).tolist())),
    )
    return loadings


def _period(cell: str) -> int | None:
    number = parse_rate(cell)
    return int(number.value) if number and number.value >= 0 and number.value.is_integer() else None


def _loadings_grid(table: Table) -> LabelledTable:
    def counts(cells: list[str]) -> bool:
        periods = [_period(cell) for cell in cells]
        return len(cells) > 1 and periods == list(range(len(cells)))

    # Books print periods across and factors down.
    across = any(counts(row[1:]) and not parse_rate(row[0]) for row in table.rows[:20])
    turned, titles = turn(table) if across else (table, ())
    labelled = find_labelled_table(
        turned, [_PERIOD], lambda cell: _period(cell) is not None, lambda cell: False, titles
    )
    if labelled is None or _FACTOR.match(labelled.header[labelled.key] if not across else ""):
        raise InputError(f"{table.name} has no loadings. It needs the columns period,factor1,factor2,...")
    return labelled


def _numbers(
    table: Table, rows: list[int], columns: list[int], header: list[str], problems: Problems
) -> tuple[Floats, Floats]:
    """The cells as written, NaN where missing, and the scale of each one's % or bp sign, else NaN."""
    values, scales = np.full((2, len(rows), len(columns)), np.nan)
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            cell = table.rows[row][column]
            if number := parse_rate(cell):
                values[i, j], scales[i, j] = number.value, SCALES[number.unit] if number.unit else np.nan
            elif not is_missing(cell):
                problems.add(table.place(row, column, header[column]), f"{cell[:40]!r} is not a number.")
    return values, scales


def read_correlation(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> tuple[Floats | None, Floats]:
    """Read a square or triangular matrix. Return its labels as rising years, if they are tenors, and it."""
    table = read_table(path, options)
    header, labels, heads, columns, matrix = _correlations(table)
    times = _times(labels or heads, header[: columns[0]][:1] if labels else [], table.name)
    across = _times(heads, header[:1], table.name) if labels and any(heads) else None
    if times is not None and across is not None and not np.allclose(np.sort(across), np.sort(times)):
        raise InputError(f"{table.name}: its rows and columns name different tenors. Label them alike.")
    where = "in the order of the model's forwards" if times is None else f"at {times.min():g} to {times.max():g} years"
    logger.info("Correlations %s: %d forwards, %s", table.name, len(matrix), where)
    options.note(forwards=f"{len(matrix)}, {where}")
    options.show(
        ("forward", "with the first", "with the last"),
        zip(range(len(matrix)) if times is None else times, matrix[0], matrix[-1], strict=True),
    )
    if times is None:
        return None, matrix
    order = np.argsort(times)
    return times[order], matrix[np.ix_(order, order)]


def read_labelled_correlation(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> tuple[list[str], Floats]:
    """Read a correlation matrix whose rows or columns have names."""
    table = read_table(path, options)
    _, labels, heads, _, matrix = _correlations(table)
    differ = labels and any(heads) and sorted(map(str.upper, labels)) != sorted(map(str.upper, heads))
    if not all(names := labels or heads) or differ:
        raise InputError(f"{table.name} needs the same names on its rows and its columns.")
    options.show(("", *names), ([name, *row] for name, row in zip(names, matrix.tolist(), strict=True)))
    return names, matrix


def _correlations(table: Table) -> tuple[list[str], list[str], list[str], list[int], Floats]:
    """The header, the rows' labels, the columns' own, where those columns are, and the matrix."""
    header, labels, rows, columns = _square(table)
    problems = Problems(table.name)
    heads = [header[column] for column in columns]
    if any(heads) and labels and sorted(heads) == sorted(labels) and len(set(labels)) == len(labels):
        columns = [header.index(label, columns[0]) for label in labels]
    values, scales = _numbers(table, rows, columns, header, problems)
    problems.raise_any()
    matrix = values / np.where(np.isnan(scales), 100 if (np.diag(values) == 100).any() else 1, scales)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for i, j in np.argwhere(np.tri(len(rows), dtype=bool)):
        place, value = table.place(rows[i], columns[j], header[columns[j]]), matrix[i, j]
        if np.isnan(value):
            problems.add(place, "the correlation is missing.")
        elif (i == j and abs(value - 1) > 1e-6) or abs(value) > 1 + 1e-6:
            problems.add(place, f"{value:g} should be {'1 on the diagonal' if i == j else 'between -1 and 1'}.")
        elif abs(value - matrix[j, i]) > 1e-6:
            problems.add(place, f"{value:g} differs from {matrix[j, i]:g} across the diagonal.")
    problems.raise_any()
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -0.01 * np.sqrt(len(matrix)):  # more than rounding to two places explains
        raise InputError(f"{table.name} is no correlation matrix: it has an eigenvalue of {lowest:.3f}, below 0.")
    return header, labels, heads, columns, matrix


def _square(table: Table) -> tuple[list[str], list[str], list[int], list[int]]:
    """The header, the row labels, and the rows and columns of the matrix itself."""
    width = len(table.rows[0])
    numeric = [i for i, row in enumerate(table.rows) if any(map(parse_rate, row)) and not is_summary(row[0])]
    for label_columns in (0, 1):
        size = width - label_columns
        rows, columns = numeric[-size:], list(range(label_columns, width))
        if len(rows) == size > 1:
            above = table.rows[rows[0] - 1] if rows[0] else []
            diagonal = [parse_rate(table.rows[r][c]) for r, c in zip(rows, columns, strict=True)]
            ones = [number and number.value in (1, 100) for number in diagonal]
            if not label_columns and (diagonal[0] is None or (not ones[0] and all(ones[1:]))):
                continue  # this is the corner between numbered rows and numbered columns
            if sum(sum(map(bool, table.rows[row])) >= size for row in numeric[:-size]) > 1:
                break
            header = above if sum(map(bool, above)) >= size else [""] * width
            header = ["", *header[:-1]] if label_columns and not header[-1] else header
            return header, [table.rows[row][0] for row in rows] if label_columns else [], rows, columns
    raise InputError(
        f"{table.name} is not a square matrix. It needs one row and one column to each forward, with or "
        "without tenors as labels."
    )


def _times(labels: list[str], corner: list[str], name: str) -> Floats | None:
    unit = maturity_unit(corner, loose=False)
    counts = [_period(label) for label in labels]
    if not unit and counts in (list(range(len(labels))), list(range(1, len(labels) + 1))):
        return None  # these number the forwards
    ends = [pillar and (pillar.start or pillar.end) for pillar in label_pillars(labels, unit or "Y")]
    times = np.array([end.years for end in ends if isinstance(end, Tenor)])
    if times.size and len(set(times)) < len(labels):
        raise InputError(f"{name}: each label should be a tenor of its own, like 6M or 5Y.")
    return times if times.size else None
