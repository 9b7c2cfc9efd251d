"""A table as a CSV file or a workbook, in which no text can run as a formula."""

import csv
import io
import math
from collections.abc import Iterator

from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use
from gridlmm.report.tables import ReportTable
from gridlmm.report.text import one_line

openpyxl = on_first_use("openpyxl")

_SHEET_ROWS = 1_048_575
_FORMULA_SIGNS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # and their full-width forms


def _rows(table: ReportTable) -> Iterator[list[object]]:
    """With control characters spelt out, and None for a missing number."""
    yield [column.name for column in table.columns]
    for row in zip(*(column.values.tolist() for column in table.columns), strict=True):
        yield [
            one_line(x) if isinstance(x, str) else None if isinstance(x, float) and math.isnan(x) else x for x in row
        ]


def as_csv(table: ReportTable) -> bytes:
    """A spreadsheet runs even a quoted cell that starts like a formula, so such text gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [f"'{x}" if isinstance(x, str) and x.lstrip().startswith(_FORMULA_SIGNS) else x for x in row]
        for row in _rows(table)
    )
    # Without a byte-order mark, Excel garbles accents.
    return text.getvalue().encode("utf-8-sig")


def as_xlsx(table: ReportTable, title: str = "summary") -> bytes:
    if len(table) > _SHEET_ROWS:
        raise InputError(f"output.path: the table's {len(table):,} rows do not fit on a sheet. Export to .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for number, column in enumerate(table.columns, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(number)].width = max(len(column.name) + 2, 14)

    def cell(value: object) -> object:
        # A workbook has no infinity.
        if not isinstance(value, str) and value not in (math.inf, -math.inf):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, str(value))
        text.data_type, text.quotePrefix = "s", str(value).startswith(_FORMULA_SIGNS)
        return text

    for row in _rows(table):
        sheet.append([cell(value) for value in row])
    book.save(file := io.BytesIO())
    return file.getvalue()
