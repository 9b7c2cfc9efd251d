"""Changes to zero rates by maturity, for all currencies or for each."""

from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.records import read_records
from gridlmm.readers.units import SCALES
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath

_COLUMNS = {
    "maturity": ["tenor", "term", "years", "time", "pillar"],
    "shift": [
        "shock",
        "bump",
        "change",
        "move",
        "stress",
        "rate",
        "rates",
        "zero",
        "zero rate",
        "rate shift",
        "spread",
    ],
    "currency": ["ccy"],
}
_LARGEST_BARE, _LARGEST = 0.1, 0.25


def read_rate_shifts(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str | None, dict[Tenor, float]]:
    """Decimal shifts by currency, and under None those of the rows that name none."""
    records, unit = read_records(path, _COLUMNS, required=["maturity", "shift"], options=options), options.layout.unit
    found: dict[str | None, dict[Tenor, float]] = {}
    bare, any_stated = [0.0], False
    for record in records:
        for column in ("maturity", "shift"):
            if record.text(column) is None:
                record.problem(column, "is empty. Fill it in, or remove the row.")
        tenor, shift, code = record.tenor("maturity"), record.number("shift"), record.text("currency")
        if tenor is None or shift is None:
            continue
        if records.states_unit("shift") or record.raw("shift").lower().endswith(("%", "bp", "bps")):
            any_stated = True
        elif unit:
            shift /= SCALES[unit]
        else:
            bare.append(abs(shift))
        own = found.setdefault(code and code.upper(), {})
        if tenor.years < 0 or any(each.years == tenor.years for each in own):
            record.problem("maturity", f"{tenor} should be 0 or more, and stand once for each currency.")
        elif abs(shift) >= _LARGEST and abs(shift) not in bare:
            record.problem("shift", f"{record.raw('shift')} should be under {_LARGEST:.0%}, up or down.")
        own[tenor] = shift
    records.raise_problems()
    if max(bare) >= _LARGEST_BARE or (max(bare) and any_stated):
        raise InputError(
            f"{records.name}: the unit of a shift such as {max(bare):g} is not clear. "
            f"Give each shift a sign (25bp, 0.25%), or state the unit, as with {options.advice('unit', 'bp')}"
        )
    rows = ([code, str(tenor), 1e4 * shift] for code, own in found.items() for tenor, shift in own.items())
    options.show(("currency", "maturity", "shift (bp)"), rows)
    return found
