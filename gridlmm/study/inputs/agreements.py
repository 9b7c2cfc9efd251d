"""Each netting set's collateral terms at one point, from the keys and from files."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gridlmm.errors import InputError, listed
from gridlmm.market import ReadOptions, Record
from gridlmm.readers.record_columns import Schema
from gridlmm.readers.records import Records, is_total, records_in
from gridlmm.risk.agreement import Agreement
from gridlmm.settings import Csa, RecordFile, Settings, validated
from gridlmm.study.inputs.files import InputFiles, column_keys
from gridlmm.study.inputs.ore_netting import read_netting_sets
from gridlmm.tables.table import read_table
from gridlmm.tables.xml_tree import read_xml

log = logging.getLogger(__name__)

_SYNONYMS = {
    "netting_set": ["netting set id", "counterparty", "agreement", "set"],
    "kind": ["type", "csa", "csa type"],
    "mta": ["minimum transfer amount", "minimum transfer"],
    "independent_amount": ["ia"],
    "currency": ["ccy", "csa currency", "base currency"],
    "collateral_currency": ["collateral ccy"],
    "mpor_days": ["mpor", "margin period of risk"],
    "remargin_days": ["remargin", "margin frequency", "call frequency"],
}
_TERMS = [name for name in Csa.model_fields if name not in RecordFile.model_fields]


def _spellings(name: str) -> list[str]:
    """A term that each side has may say whose it is."""
    term = name.removeprefix("own_")
    theirs = ["", "counterparty", "cpty", "their"] if f"own_{name}" in _TERMS else [""]
    sides = theirs if term == name else ["own", "our"]
    return [f"{side} {each}".strip() for side in sides for each in (term, *_SYNONYMS.get(term, []))]


_COLUMNS = {name: _spellings(name) for name in ("netting_set", *_TERMS)}
_IDLE = "lei|rating|sector|country|region|governinglaw|law|(?:agreement|signing|signature)date|contact|desk|book"
_WORDS = ("kind", "flows", "segregated", "initial_margin", "count_calls", "currency", "collateral_currency")
_SPELLINGS = {"two_way": "bilateral", "oneway": "one_way", "unilateral": "one_way", "uncollateralised": "none",
              "uncollateralized": "none"}  # fmt: skip

Rows = dict[str, tuple[int, dict[str, Any]]]


def read_csa(
    path: str,
    *,
    used: Collection[str] | None,
    columns: Mapping[str, str | None],
    defaults: Mapping[str, str | None],
    ignore_columns: Sequence[str],
    options: ReadOptions,
) -> Rows:
    """By netting set, its row's number and its filled cells. Only the `used` sets' rows need be sound."""
    if root := read_xml(path, options):
        if columns or defaults or ignore_columns:
            raise InputError(f"{path} is ORE's XML, which has no columns to map, fill or ignore.")
        rows = read_netting_sets(root, path)
    else:
        schema = Schema(_COLUMNS, ["netting_set"], _IDLE, mapped=columns, defaults=defaults, ignore=ignore_columns)
        rows = _rows_of(records_in(read_table(path, options), schema, options), used)
    terms = list(dict.fromkeys(name for _, cells in rows.values() for name in cells))
    options.show(("netting_set", *terms), ([name, *map(cells.get, terms)] for name, (_, cells) in rows.items()))
    return rows


def _rows_of(records: Records, used: Collection[str] | None) -> Rows:
    rows: Rows = {}
    for record in records:
        name = record.text("netting_set")
        if name and is_total(name) and name not in (used or ()):
            log.info("%s: skipped as a total: row %d", records.name, record.line)
            continue
        if name is None or name in rows:
            record.problem("netting_set", f"{name} already has row {rows[name][0]}." if name else "is empty.")
            continue
        cells = {column: _cell(record, column) for column in records.columns if column != "netting_set"}
        rows[name] = record.line, {column: cell for column, cell in cells.items() if cell is not None}
    records.raise_problems(used)
    return rows


def _cell(record: Record, column: str) -> float | str | None:
    if column not in _WORDS:
        return record.number(column)
    word = record.raw(column).lower().replace("-", "_").replace(" ", "_")
    return _SPELLINGS.get(word, word) or None


def csa_rows(point: Settings, netting_sets: Sequence[str] | None, inputs: InputFiles) -> Rows:
    csa, used = point.csa, netting_sets and frozenset(netting_sets)
    if not csa.file:
        return {}
    return inputs.read(read_csa, csa.file, "csa.file", point.files, csa.sheet, used=used, **column_keys(csa))


def agreements(point: Settings, netting_sets: Sequence[str], inputs: InputFiles) -> list[Agreement]:
    csa = point.csa
    if not csa.file:
        try:
            return [Agreement.from_terms(csa)] * len(netting_sets)
        except InputError as error:
            raise InputError(f"csa: {error}") from None
    rows = csa_rows(point, netting_sets, inputs)
    missing, spare = [name for name in netting_sets if name not in rows], sorted(rows.keys() - {*netting_sets})
    # A spare row beside a set with none may be a misspelling.
    faults = [
        f"{csa.file}, row {rows[name][0]}: no trade is in the netting set {name}. The book has "
        f"{listed(missing, 12)}, with no row. Spell them alike, or give each set a row."
        for name in spare[:12]
        if missing
    ]
    found = []
    for name in netting_sets:
        line, cells = rows.get(name, (None, {}))
        # csa=none is the uncollateralised case of a sweep, whatever the file says.
        forced = {"kind": "none"} if csa.kind == "none" else {}
        try:
            found.append(Agreement.from_terms(validated(Csa, dict(csa) | cells | forced)))
        except InputError as error:
            faults += [
                f"{csa.file}, row {line} ({name}): {fault}" if line else f"csa: {fault}"
                for fault in str(error).splitlines()
            ]
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    if missing or spare:
        message = (
            f"{csa.file} has no row for {listed(missing, 12)}, so the csa keys apply there."
            if missing
            else f"{csa.file}: no trade is in the netting set {listed(spare)}."
        )
        inputs.say_once(log.warning, message)
    return found
