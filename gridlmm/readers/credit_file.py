"""Credit spreads by maturity, for all, by netting set or by counterparty."""

import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError, listed
from gridlmm.readers.record_columns import Schema, rate_unit
from gridlmm.readers.records import Record, Records, records_in
from gridlmm.readers.tidy import on_one_date, tidy, with_labels
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.tables.cells import is_missing, parse_rate
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Table, read_table

logger = logging.getLogger(__name__)

_COLUMNS = {
    "maturity": ["tenor", "term", "years", "time"],
    "spread": ["spreads", "cds", "cds spread", "credit spread", "par spread", "mid", "mid spread", "spread mid"],
    "netting_set": ["netting set id", "netting"],
    "counterparty": ["cpty", "name", "ticker", "entity", "reference entity", "issuer", "obligor"],
    "recovery": ["recovery rate", "rr"],
    "tier": ["seniority"],
    "currency": ["ccy"],
    "clause": ["doc clause", "restructuring"],
}
_CONTRACT = ("tier", "currency", "clause")  # a name may be quoted on several
_IDLE = r".*rating.*|composite(?:level|depth).*|shortname|redcode|contributor|sector|region|country|lei|isin"
_NO_SPREADS = re.compile(r"probabilit\w+|\bpds?\b|up-?front|hazard|intensit\w+|survival|default rates?|\bprices?\b")
_SIGNS = {"bp": "bp", "percent": "%"}
_WIDE = re.compile(
    r"(?:(?:par|cds|spread|mid|s)[ _]?)*(\d+(?:\.\d+)? ?(?:m|mo|months?|y|yrs?|years?))(?:[ _]?(?:cds|spread|mid))*"
    r"[ _]?[(\[]?(%|bps?|pct|percent|)[)\]]?"
)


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


def _long(table: Table) -> Table:
    """A table with a column to each maturity, as one with a row to each."""
    for top, header in enumerate(table.rows[:60]):
        wide = {place: match for place, cell in enumerate(header) if (match := _WIDE.fullmatch(cell.lower()))}
        first = [cell.lower() for cell in header]
        if len(wide) < 2 and not (wide and min(wide) and not any(map(parse_rate, header))):
            if {"maturity", *_COLUMNS["maturity"]} & {*first}:
                break
            continue
        others = [place for place in range(len(header)) if place not in wide]
        names = [header[place] or ("name" if place == 0 else "") for place in others]
        rows, lines = [[*names, "maturity", "spread"]], [table.lines[top]]
        # A title speaks for the spreads, as they are the table's only figures without a header of their own.
        title = " ".join(cell for row in table.rows[:top] for cell in row).lower()
        titled = unit_in(title) or ""
        if (other := _NO_SPREADS.search(title)) and "spread" not in f"{title} {first[min(wide)]}":
            raise InputError(f"{table.name} speaks of {other[0]!r} in its title, and par spreads are needed.")
        signs = {place: _SIGNS.get(rate_unit(match[2]) or titled, "") for place, match in wide.items()}
        for row, line in zip(table.rows[top + 1 :], table.lines[top + 1 :], strict=True):
            for place, match in ((place, match) for place, match in wide.items() if not is_missing(row[place])):
                cell = type(row[place])(row[place] + signs[place] * row[place][-1].isdigit())
                rows.append([*(row[other] for other in others), match[1], cell])
                lines.append(line)
        numbers = [*(table.columns[place] for place in others), *[table.columns[min(wide)]] * 2]
        return replace(table, rows=rows, lines=lines, columns=numbers)
    return table


def _check_contracts(records: Records, options: ReadOptions) -> None:
    for column in (column for column in _CONTRACT if column in records.columns):
        first: dict[str | None, str] = {}
        for record in records:
            if (cell := record.raw(column)) != (kept := first.setdefault(_name(record), cell)):
                advice = options.advice("only", [*options.layout.only, kept or cell])
                record.problem(column, f"{_name(record)} is quoted as {kept} and as {cell}. Choose one: {advice}")


def read_credit_curves(
    path: FilePath,
    *,
    used: Collection[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    defaults: Mapping[str, str | None] | None = None,
    ignore_columns: Sequence[str] = (),
    options: ReadOptions = DEFAULT_OPTIONS,
) -> dict[str | None, CreditCurve]:
    """By netting set or counterparty, and under None for rows that name neither. Only `used` names need be sound."""
    whole = with_labels(read_table(path, options), options)
    table = _long(on_one_date(tidy(whole, options), options))
    if used and (stale := ({*used} & {*chain(*whole.rows)}) - {"", *chain(*table.rows)}):
        logger.warning("%s has no spreads for %s on the date that is used.", table.name, listed(sorted(stale)))
    schema = Schema(_COLUMNS, ["maturity", "spread"], _IDLE, {}, columns or {}, defaults or {}, ignore_columns)
    records = records_in(table, schema, replace(options, layout=options.layout.model_copy(update={"only": ()})))
    _check_contracts(records, options)
    records.raise_problems(used)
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
    records.raise_problems(used)

    bare = [spread for _, _, spread, stated in rows if not stated and spread]
    if options.layout.unit and not bare:
        logger.warning("%s states its own unit, so %s has no effect.", records.name, options.layout_key("unit"))
    largest = max(filter(math.isfinite, bare), default=0)
    if not options.layout.unit and (5 < largest < 25 or (bare and any(stated for *_, stated in rows))):
        raise InputError(
            f"{records.name}: the unit of a spread such as {largest:g} is not clear. "
            f"Give each spread a sign (80bp, 0.8%), or state the unit, as with {options.advice('unit', 'bp')}"
        )
    unit = options.layout.unit or ("decimal" if largest <= 0.25 else "percent" if largest <= 5 else "bp")
    curves: dict[str | None, dict[float, float]] = {}
    for record, tenor, spread, stated in rows:
        value = spread if stated else spread / SCALES[unit]
        if not 0 <= value <= 1:
            record.problem("spread", f"{record.text('spread')} should lie between 0 and 100%.")
        elif curves.setdefault(_name(record), {}).setdefault(tenor.years, value) != value:
            record.problem("maturity", f"{tenor} already has another spread. Keep one.")
    records.raise_problems(used)
    how = f"{unit} by size" if bare and not options.layout.unit else "as stated"
    maturities = sorted({years for curve in curves.values() for years in curve})
    options.note(unit=how, names=len(curves))
    options.show(
        ("name", *(f"{years:g}Y (bp)" for years in maturities), "recovery"),
        (
            [name, *(1e4 * curve[years] if years in curve else None for years in maturities), recoveries.get(name)]
            for name, curve in curves.items()
        ),
    )
    logger.info("Credit spreads %s: %d spreads in %d curves, unit %s", records.name, len(rows), len(curves), how)
    return {
        name: CreditCurve(
            np.array(sorted(curve)), np.array([curve[years] for years in sorted(curve)]), recoveries.get(name)
        )
        for name, curve in curves.items()
    }
