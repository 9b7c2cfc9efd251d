"""Limits on PFE by name and tenor."""

import datetime
from typing import NamedTuple

from gridlmm.dates.tenors import Tenor
from gridlmm.readers.records import read_records
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath

_COLUMNS = {
    "netting_set": ["netting set id", "set"],
    "counterparty": ["cpty", "name"],
    "tenor": ["maturity", "term", "years", "up to", "until"],
    "limit_amount": ["limit", "pfe limit", "amount"],
    "currency": ["ccy"],
}


class LimitRow(NamedTuple):
    """Without `until`, it holds after the name's other rows."""

    line: int
    until: Tenor | datetime.date | None
    amount: float
    currency: str | None


def read_limits(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str | None, list[LimitRow]]:
    """By netting set or counterparty, and under None for rows that name neither."""
    records = read_records(path, _COLUMNS, required=["limit_amount"], options=options)
    found: dict[str | None, list[LimitRow]] = {}
    for record in records:
        amount, code = record.number("limit_amount"), record.text("currency")
        if record.text("limit_amount") is None or (amount or 0) < 0:
            record.problem("limit_amount", "should be an amount of 0 or more, or inf for no limit.")
        row = LimitRow(record.line, record.when("tenor"), amount or 0.0, code and code.upper())
        found.setdefault(record.text("netting_set") or record.text("counterparty"), []).append(row)
    records.raise_problems()
    options.show(
        ("name", "up to", "limit", "currency"), ([name, *row[1:]] for name, own in found.items() for row in own)
    )
    return found
