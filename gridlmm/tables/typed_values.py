"""The numbers and dates that a workbook or Parquet file holds, as text cells."""

import datetime
import re
from decimal import Decimal
from typing import Any

from gridlmm.tables.cells import TypedNumber
from gridlmm.tables.text_encoding import tidy

Rows = tuple[list[list[str]], list[int]]


def cell_text(value: Any, number_format: str = "") -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    if "%" in number_format:
        # A quoted or escaped sign is only printed; a bare one also multiplies what is shown by 100.
        scaled = "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)
        if scaled or "_%" not in number_format:
            return TypedNumber(f"{Decimal(str(value)).scaleb(2 * scaled):f}%")
    return TypedNumber(str(value).removesuffix(".0"))
