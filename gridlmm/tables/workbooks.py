"""An xlsx workbook to rows of cells, from the one sheet that is meant."""

import io
import logging
from collections.abc import Iterator
from typing import Any

from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use
from gridlmm.process_wide import passing_over
from gridlmm.tables.cells import parse_rate
from gridlmm.tables.read_options import MAX_CELLS, ReadOptions
from gridlmm.tables.typed_values import Rows, cell_text

openpyxl = on_first_use("openpyxl")
logger = logging.getLogger(__name__)

_MOST_ROWS = 2**20


def read_workbook(data: bytes, name: str, options: ReadOptions) -> tuple[Rows, str]:
    """Return the rows of the one sheet that is meant, their numbers, and the sheet's name."""
    load = openpyxl.load_workbook  # outside the try: a broken installation is not a damaged file
    try:
        with passing_over(module="openpyxl"):  # about styles and extensions, which hold no data
            values, formulas = (load(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False))
            title = _choose_sheet(values, name, options)
            return _sheet_rows(values[title], formulas[title], name), title
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{name} is not a readable workbook ({error}). Save it again as xlsx.") from None


def _choose_sheet(book: Any, name: str, options: ReadOptions) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        for title in titles:
            if title.strip().casefold() == wanted:
                return title
        if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        # One key serves all the market's files, and may be meant for another of them.
        if len(titles) > 1 or options.group != "market" or options.layout.sheet:
            raise InputError(
                f"{name} has no sheet {options.sheet!r}. Set {options.sheet_key} to one of {_listed(titles)}."
            )
        logger.warning("%s has no sheet %r. Its only sheet, %r, is read.", name, options.sheet, titles[0])
    if len(titles) == 1:
        return titles[0]
    tables = [sheet.title for sheet in book.worksheets if _holds_table(sheet)]
    if len(tables) != 1:
        raise InputError(
            f"{name} has several sheets: {_listed(titles)}.\nSet {options.sheet_key} to a name or a number."
        )
    return str(tables[0])


def _listed(titles: list[str]) -> str:
    return ", ".join(f"{title!r} ({number})" for number, title in enumerate(titles, 1))


def _holds_table(sheet: Any) -> bool:
    """Whether the sheet is more than a cover page or notes."""
    sheet.reset_dimensions()
    wide = 0
    numeric = False
    for row in sheet.iter_rows(max_row=1000, values_only=True):
        cells = [cell_text(value) for value in row if value is not None]
        wide += len(cells) > 1
        numeric |= len(cells) > 2 or (len(cells) > 1 and any(parse_rate(cell) for cell in cells))
        if wide > 1 and numeric:
            return True
    return False


def _sheet_rows(sheet: Any, formulas: Any, name: str) -> Rows:
    sheet.reset_dimensions()  # some writers state too small a range, which would cut rows off
    rows: dict[int, list[str]] = {}
    blanks: dict[int, list[int]] = {}
    size = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        # A file may number a row as it likes, and openpyxl gives all the empty ones before it.
        if line > _MOST_ROWS:
            raise InputError(f"{name} has a row beyond row {_MOST_ROWS:,}, where a sheet ends. Save it again as xlsx.")
        if not cells:
            continue
        size += len(cells)
        if size > MAX_CELLS:
            raise InputError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit.")
        rows[line] = [cell_text(cell.value, cell.number_format or "") for cell in cells]
        for column, cell in enumerate(cells):
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row"):
                blanks.setdefault(line, []).append(column)
    for line, column in _formula_cells(formulas, blanks):
        raise InputError(
            f"{name}, row {line}, column {column + 1}: a formula has no saved value. "
            "Open the workbook in a spreadsheet and save it again."
        )
    lines = [line for line, row in rows.items() if any(row)]
    return [rows[line] for line in lines], lines


def _formula_cells(sheet: Any, blanks: dict[int, list[int]]) -> Iterator[tuple[int, int]]:
    if blanks:
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(max_row=max(blanks), values_only=True), 1):
            yield from ((line, column) for column in blanks.get(line, ()) if row[column] is not None)
