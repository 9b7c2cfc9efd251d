"""Each netting set's collateral terms at one point, from the keys and from files."""

import logging
from collections.abc import Sequence
from typing import Any

from gridlmm.errors import InputError
from gridlmm.market import ReadOptions, Record, read_records
from gridlmm.risk.agreement import Agreement
from gridlmm.settings import Csa, Settings, validated
from gridlmm.study.inputs.files import InputFiles

log = logging.getLogger(__name__)

_SYNONYMS = {
    "netting_set": ["netting set id", "counterparty", "agreement", "set"],
    "kind": ["type", "csa", "csa type"],
    "mta": ["minimum transfer amount", "minimum transfer"],
    "own_mta": ["own minimum transfer amount"],
    "independent_amount": ["ia"],
    "own_independent_amount": ["own ia"],
    "mpor_days": ["mpor", "margin period of risk"],
    "remargin_days": ["remargin", "margin frequency"],
}
_COLUMNS = {
    name: _SYNONYMS.get(name, []) for name in ("netting_set", *Csa.model_fields) if name not in ("file", "sheet")
}
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_WORDS = ("kind", "flows", "segregated", "initial_margin", "count_calls")
_SPELLINGS = {"two_way": "bilateral", "oneway": "one_way", "unilateral": "one_way", "uncollateralised": "none",
              "uncollateralized": "none"}  # fmt: skip

Rows = dict[str, tuple[int, dict[str, Any]]]


def read_csa(path: str, *, options: ReadOptions) -> Rows:
    """By netting set, its row's number and its filled cells."""
    records = read_records(path, _COLUMNS, required=["netting_set"], ignore=_REMARKS, options=options)
    rows: Rows = {}
    for record in records:
        name = record.text("netting_set")
        if name is None or name in rows:
            record.problem("netting_set", f"{name} already has row {rows[name][0]}." if name else "is empty.")
            continue
        cells = {column: _cell(record, column) for column in records.columns if column != "netting_set"}
        rows[name] = record.line, {column: cell for column, cell in cells.items() if cell is not None}
    records.raise_problems()
    return rows


def _cell(record: Record, column: str) -> float | str | None:
    if column not in _WORDS:
        return record.number(column)
    word = record.raw(column).lower().replace("-", "_").replace(" ", "_")
    return _SPELLINGS.get(word, word) or None


def csa_rows(point: Settings, inputs: InputFiles) -> Rows:
    return inputs.read(read_csa, point.csa.file, "csa.file", point.files, point.csa.sheet) if point.csa.file else {}


def agreements(point: Settings, netting_sets: Sequence[str], inputs: InputFiles) -> list[Agreement]:
    csa = point.csa
    if not csa.file:
        try:
            return [Agreement.from_terms(csa)] * len(netting_sets)
        except InputError as error:
            raise InputError(f"csa: {error}") from None
    rows = csa_rows(point, inputs)
    known = ", ".join(netting_sets[:12]) + (", ..." if len(netting_sets) > 12 else "")
    faults = [
        f"{csa.file}, row {line}: no trade is in the netting set {name}. The book has {known}."
        for name, (line, _) in rows.items()
        if name not in netting_sets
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
    if missing := [name for name in netting_sets if name not in rows]:
        message = f"{csa.file} has no row for {', '.join(missing[:12])}, so the csa keys apply there."
        inputs.once(message, lambda: log.warning("%s", message))
    return found
