"""Credit spreads by maturity, for all, by netting set or by counterparty."""

import logging
import math
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.readers.records import Record, Records, read_records
from gridlmm.readers.units import SCALES
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath

logger = logging.getLogger(__name__)

_COLUMNS = {
    "maturity": ["tenor", "term", "years", "time"],
    "spread": ["spreads", "cds", "cds spread", "credit spread", "par spread"],
    "netting_set": ["netting set id", "netting"],
    "counterparty": ["cpty", "name"],
    "recovery": ["recovery rate", "rr"],
}
_REMARKS = ["comment", "comments", "note", "notes", "remark", "remarks", "source"]


class CreditCurve(NamedTuple):
    years: Floats  # rising
    spreads: Floats  # decimals
    recovery: float | None


def read_credit_spreads(
    path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS
) -> dict[str | None, tuple[Floats, Floats]]:
    """Return rising years and decimal spreads by name, and under None for rows that name none."""
    return {name: (curve.years, curve.spreads) for name, curve in read_credit_curves(path, options=options).items()}


def _name(record: Record) -> str | None:
    return record.text("netting_set") or record.text("counterparty")


def _recoveries(records: Records) -> dict[str | None, float]:
    """One row of a name is enough to give it."""
    found: dict[str | None, float] = {}
    for record in records:
        if (recovery := record.number("recovery")) is None:
            continue
        cell = record.text("recovery") or ""
        if not 0 <= recovery < 1:
            record.problem(
                "recovery",
                f"{cell} should be from 0 to under 100%. Write 0.4 or 40%, or head the column 'recovery (%)'.",
            )
        elif (first := found.setdefault(_name(record), recovery)) != recovery:
            record.problem("recovery", f"{cell} differs from the {first:g} above. A name has one recovery.")
    return found


def read_credit_curves(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str | None, CreditCurve]:
    """By netting set or counterparty, and under None for rows that name neither."""
    records = read_records(path, _COLUMNS, required=["maturity", "spread"], ignore=_REMARKS, options=options)
    recoveries = _recoveries(records)
    rows = []
    spellings: dict[str, str] = {}
    for record in records:
        name = _name(record) or ""
        if (first := spellings.setdefault(name.casefold(), name)) != name:
            record.problem(
                "netting_set" if record.text("netting_set") else "counterparty",
                f"{name!r} is {first!r} above. Spell it one way.",
            )
        for column in ("maturity", "spread"):
            if record.text(column) is None:
                record.problem(column, "is empty. Fill it in, or remove the row.")
        tenor, spread = record.tenor("maturity"), record.number("spread")
        if tenor and tenor.years <= 0:
            record.problem("maturity", f"{tenor} should be above 0.")
        if tenor and spread is not None:
            signed = (record.text("spread") or "").lower().endswith(("%", "bp", "bps"))
            rows.append((record, tenor, spread, signed or records.states_unit("spread")))
    records.raise_problems()

    bare = [spread for _, _, spread, stated in rows if not stated and spread]
    largest = max(filter(math.isfinite, bare), default=0)
    if 5 < largest < 25 or (bare and any(stated for *_, stated in rows)):
        raise InputError(
            f"{records.name}: the unit of a spread such as {largest:g} is not clear. "
            "Give each spread a sign (80bp, 0.8%), or name the column spread_bp or spread (%)."
        )
    unit = "decimal" if largest <= 0.25 else "percent" if largest <= 5 else "bp"
    curves: dict[str | None, dict[float, float]] = {}
    for record, tenor, spread, stated in rows:
        value = spread if stated else spread / SCALES[unit]
        if not 0 <= value <= 1:
            record.problem("spread", f"{record.text('spread')} should lie between 0 and 100%.")
        elif curves.setdefault(_name(record), {}).setdefault(tenor.years, value) != value:
            record.problem("maturity", f"{tenor} already has another spread. Keep one.")
    records.raise_problems()
    how = f"{unit} by size" if bare else "as stated"
    logger.info("Credit spreads %s: %d spreads in %d curves, unit %s", records.name, len(rows), len(curves), how)
    return {
        name: CreditCurve(
            np.array(sorted(curve)), np.array([curve[years] for years in sorted(curve)]), recoveries.get(name)
        )
        for name, curve in curves.items()
    }
