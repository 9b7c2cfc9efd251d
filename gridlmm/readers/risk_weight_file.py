"""Counterparties' risk weights for capital."""

from gridlmm.readers.records import read_records
from gridlmm.settings import HIGHEST_WEIGHTS
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath

_COLUMNS = {
    "counterparty": ["cpty", "name", "netting set"],
    "risk_weight": ["rw", "ccr risk weight", "default risk weight"],
    "cva_risk_weight": ["cva rw", "ba-cva risk weight"],
}


def read_risk_weights(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str, dict[str, float]]:
    """By name, its filled cells as decimals."""
    records = read_records(path, _COLUMNS, required=["counterparty"], options=options)
    found: dict[str, dict[str, float]] = {}
    for record in records:
        if (name := record.text("counterparty")) is None or name in found:
            record.problem("counterparty", f"{name} already has a row." if name else "is empty.")
            continue
        found[name] = {column: weight for column in HIGHEST_WEIGHTS if (weight := record.number(column)) is not None}
        for column, weight in found[name].items():
            if not 0 <= weight <= HIGHEST_WEIGHTS[column]:
                record.problem(column, f"{record.raw(column)} is not a weight. Write 5% or 0.05.")
    records.raise_problems()
    options.show(("name", *HIGHEST_WEIGHTS), ([name, *map(own.get, HIGHEST_WEIGHTS)] for name, own in found.items()))
    return found
