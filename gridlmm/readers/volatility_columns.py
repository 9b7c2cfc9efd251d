"""The columns of a volatility table, and the quotes in them as they are written."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.dates.tenors import UNITS, Tenor, Unit, parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.labelled_table import LabelledTable
from gridlmm.readers.labels import MAX_YEARS
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.readers.volatility_quote import quote_in
from gridlmm.readers.volatility_shift import as_shift, require_usual, shift_in
from gridlmm.tables.cells import WrittenNumber, is_missing, parse_rate, words
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import Problems

logger = logging.getLogger(__name__)

EXPIRY = {"expiry", "expiries", "expiration", "exp", "option", "opt", "exercise", "reset", "fixing", "start"}
TENOR = {"tenor", "tenors", "swap", "underlying", "length", "term", "tail"}
MATURITY = {"maturity", "maturities", "time", "t", "years", "months"}
_FROM_THE_MONEY = re.compile(r"^atmf?\s*(?=[+-])", re.IGNORECASE)
_OFFSET = {"spread", "spreads", "offset", "offsets", "relative"}
_STRIKE = {"strike", "strikes", "stk", "k"}
VOLATILITY = {"vol", "vols", "volatility", "volatilities", "sigma", "iv", "nvol", "bpvol", "atm"}
_CAPLETS_OWN = {"forward", "fwd", "caplet", "optionlet", "spot", "stripped"}
PAIR = re.compile(r"([\d.]+ ?[dwmy])\s*(?:x|/|-|into)?\s*([\d.]+ ?[my])|([\d.]+)\s*x\s*([\d.]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    expiry: Tenor
    tenor: Tenor | None
    strike: WrittenNumber | None
    value: WrittenNumber
    place: str
    row: int


def spelt(cell: str) -> Tenor | None:
    return None if parse_rate(cell) else parse_tenor(cell)


class VolatilityColumns:
    """The roles of a table's columns, and the quotes in them."""

    def __init__(self, labelled: LabelledTable, product: str, quote: str, options: ReadOptions) -> None:
        self.labelled, self.product, self.options = labelled, product, options
        self.problems = Problems(labelled.table.name)
        others = [column for column in range(len(labelled.header)) if column != labelled.key]
        self._names = {column: set(words(labelled.header[column])) for column in others}
        swaption = product == "swaption"
        if not swaption and any(spelt(labelled.header[column]) for column in others):
            raise InputError(
                f"{labelled.table.name} has tenors across and down, like swaptions. Set volatility=swaptions."
            )
        # Swaptions' tenors run across, unless they have a column of their own.
        self._tenor = self._named(TENOR | MATURITY) if swaption else None
        paired = swaption and all(map(PAIR.fullmatch, labelled.cells(labelled.key)))
        self._by_strike = not swaption or self._tenor is not None or paired
        read = _strike if self._by_strike else parse_tenor
        self._matrix = [column for column in others if read(labelled.header[column])]
        self._strike = self._named(_STRIKE) or self._named({"offset", "moneyness"})
        if self._matrix:
            self._values = self._matrix + (self._at_the_money(others) if self._by_strike else [])
            self._strike = None
        else:
            self._values = self._volatility_column([c for c in others if c not in (self._tenor, self._strike)], quote)
        left = [c for c in others if c not in (*self._values, self._tenor, self._strike)]
        for column in left:
            if (
                labelled.is_numeric(column)
                and (not labelled.header[column] or self._matrix)
                and not self._is_forward(column)
            ):
                wanted = "a strike like 2.5%, or ATM" if self._by_strike else "a swap tenor like 5Y"
                self.problems.add(
                    f"column {labelled.header[column] or labelled.table.columns[column]}",
                    f"its header should be {wanted}. To leave it out, add "
                    f"{options.advice('ignore', labelled.header[column])}"
                    if labelled.header[column]
                    else f"its header should be {wanted}.",
                )
        if left:
            logger.info("%s: columns left out: %s", labelled.table.name, listed([labelled.header[c] for c in left]))
        used = [labelled.key, self._tenor, self._strike, *self._values]
        options.note(
            columns_used=listed([labelled.header[c] for c in used if c is not None and labelled.header[c]], 20),
            left_out=listed([labelled.header[column] for column in left]),
        )
        tags = [cell for column in left if not labelled.is_numeric(column) for cell in set(labelled.cells(column))]
        heads = [c for c in (*self._values, *[labelled.key] * bool(self._matrix)) if not _strike(labelled.header[c])]
        self.texts = [*(labelled.header[c] for c in heads), *(labelled.units[c] for c in self._values), *tags]
        self.shift = self._named({"shift", "displacement"})
        if self.shift not in left:
            self.shift = None

    def _named(self, names: set[str]) -> int | None:
        found = (c for c, own in self._names.items() if own & names and not own & (VOLATILITY - {"atm"}))
        return next(found, None)

    def _is_forward(self, column: int) -> bool:
        return bool(self._names[column] & (_STRIKE | {"forward", "fwd", "rate", "shift", "start"}))

    def _at_the_money(self, columns: list[int]) -> list[int]:
        found = [c for c in columns if "atm" in self._names[c] and not self._is_forward(c) and c not in self._matrix]
        for column in found:
            if re.search(r"\d", self.labelled.header[column]):
                raise InputError(
                    f"{self.labelled.table.name}: {self.labelled.header[column]} is unclear. Write ATM+50bp or ATM."
                )
            if not 0.25 < self.labelled.size([column]) / self.labelled.size(self._matrix) < 4:
                raise InputError(
                    f"{self.labelled.table.name}: {self.labelled.header[column]} is unlike the volatilities "
                    "beside it. If it holds strikes, name it atm_strike."
                )
        return found

    def _volatility_column(self, columns: list[int], quote: str) -> list[int]:
        labelled = self.labelled
        columns = [column for column in columns if labelled.is_numeric(column)]
        named = [c for c in columns if self._names[c] & VOLATILITY or quote_in([labelled.header[c]])]
        if not self.options.layout.value and self.product != "swaption":
            own, other = ({"flat", "par"}, _CAPLETS_OWN) if self.product == "cap" else (_CAPLETS_OWN, {"flat", "par"})
            if named and all(self._names[column] & other for column in named):
                raise InputError(
                    f"{labelled.table.name}: {labelled.header[named[0]]!r} does not sound like "
                    f"{self.product}s' own volatilities. "
                    f"Set volatility={'caplets' if self.product == 'cap' else 'caps'}, or if they are, add "
                    f"{self.options.advice('value', labelled.header[named[0]])}"
                )
            named = [c for c in named if self._names[c] & own] or [c for c in named if not self._names[c] & other]
        columns = [column for column in named if not self._is_forward(column)] or named or columns
        columns = [column for column in columns if quote_in([labelled.header[column]]) == quote] or columns
        if len(columns) != 1:
            raise InputError(
                f"{labelled.table.name} needs one column of volatilities, and has "
                f"{listed([labelled.header[c] or 'one without a name' for c in columns]) or 'none'}. "
                f"Set volatility.quote to choose between quotes, or name the column: "
                f"{self.options.advice('value', 'NAME')}"
            )
        return columns

    def entries(self) -> list[Entry]:
        labelled, entries = self.labelled, []
        for row in labelled.rows:
            cells = labelled.table.rows[row]
            pair = PAIR.fullmatch(cells[labelled.key]) if self.product == "swaption" and self._by_strike else None
            texts = [part for part in pair.groups() if part] if pair else [cells[labelled.key]]
            expiry = self._read_tenor(texts[0], row, labelled.key)
            for column in self._values:
                tenor = strike = None
                if self._matrix and not self._by_strike:
                    tenor = self._read_tenor(labelled.header[column], row, column)
                elif self._tenor is not None:
                    tenor = self._read_tenor(cells[self._tenor], row, self._tenor)
                elif pair:
                    tenor = self._read_tenor(texts[1], row, labelled.key)
                elif self.product == "swaption":
                    advice = self.options.advice("tenor", "NAME")
                    raise InputError(f"{labelled.table.name} has no swap tenors. Name their column: {advice}")
                if self._by_strike:
                    strike = _strike(labelled.header[column])
                if self._strike is not None and cells[self._strike].lower() not in ("", "atm", "atmf"):
                    strike = _strike(cells[self._strike])
                    if strike is None:
                        self.problems.add(
                            labelled.place(row, self._strike), f"{cells[self._strike]!r} is not a rate or ATM."
                        )
                value = parse_rate(cells[column])
                if value and value.value > 0 and expiry:
                    entries.append(Entry(expiry, tenor, strike, value, labelled.place(row, column), row))
                elif expiry and not is_missing(cells[column]):
                    self.problems.add(
                        labelled.place(row, column), f"{cells[column][:40]!r} is not a volatility above 0."
                    )
        self.problems.raise_any()
        if not entries:
            raise InputError(f"{labelled.table.name} has no volatilities.")
        if empty := len(labelled.rows) * len(self._values) - len(entries):
            logger.warning("%s: %d quotes are missing, and are left out.", labelled.table.name, empty)
        return entries

    def _read_tenor(self, text: str, row: int, column: int) -> Tenor | None:
        tenor = parse_tenor(text)
        if tenor is None or not 0 < tenor.years <= 12 * MAX_YEARS:
            self.problems.add(self.labelled.place(row, column), f"{text[:40]!r} is not a tenor above 0, like 6M or 5Y.")
            return None
        heading = words(f"{self.labelled.header[column]} {self.labelled.units[column]}")
        unit: Unit = next((UNITS[word] for word in heading if word in UNITS and len(word) > 2), "Y")
        unit = UNITS.get(self.options.layout.maturity_unit or "", unit)
        return tenor if spelt(text) else Tenor(tenor.count, unit)

    def strikes(self, entries: Sequence[Entry]) -> tuple[Floats, bool]:
        """As decimals, and whether they are distances from the money.

        Their unit is their sign's, else their header's, else percent if any is above 0.2, or for distances bp above 10.
        """
        labelled, name = self.labelled, self.labelled.table.name
        heading = "" if self._strike is None else f"{labelled.header[self._strike]} {labelled.units[self._strike]}"
        written = [labelled.header[c] for c in self._matrix] if self._strike is None else labelled.cells(self._strike)
        marks = {bool(_FROM_THE_MONEY.match(cell)) for cell in written if self._by_strike and _strike(cell)}
        if len(marks) > 1:
            raise InputError(f"{name} mixes strikes like ATM+50bp with plain ones. Write them all in one way.")
        said = " ".join([heading, *(labelled.titles if self._by_strike and self._strike is None else ())])
        numbers, stated = [entry.strike for entry in entries if entry.strike], self.options.layout.strikes
        largest = max((abs(number.value) for number in numbers if not number.unit), default=0)
        in_bp = unit_in(heading) == "bp" or any(number.unit == "bp" for number in numbers)
        # No rate is -25, and no broker lists negative strikes in basis points.
        wide = any(number.value <= -10 for number in numbers if not number.unit) or (
            in_bp and any(number.value < 0 for number in numbers)
        )
        named = _OFFSET.intersection(words(heading)) | ({"offset", "offsets", "relative"} & set(words(said)))
        relative = stated == "offset" if stated else True in marks or wide or bool(marks and named)
        unit = unit_in(heading) or (
            "bp"
            if largest > (10 if relative else 50) and (relative or stated)
            else "percent"
            if largest > 0.2
            else "decimal"
        )
        strikes = np.array([e.strike.value / SCALES[e.strike.unit or unit] if e.strike else np.nan for e in entries])
        self.options.note(strikes=numbers and ("distances from the money" if relative else "rates"))
        if relative and not (np.abs(strikes) >= 0.2).any():
            return np.where(strikes == 0, np.nan, strikes), True
        given = np.unique(strikes[np.isfinite(strikes)])
        bare = self._strike is None and not any(cell.lower().startswith(("k", "strike")) for cell in written)
        doubtful = (
            "moneyness" in words(heading)
            or (bare and len(given) > 1 and np.allclose(given, -given[::-1]))
            or (in_bp and (strikes == 0).any())
        )
        if relative or (np.abs(strikes) >= 0.5).any() or (doubtful and not stated):
            raise InputError(
                f"{name}: its strikes look like distances from the money, but it does not say so. If they are, add "
                f"{self.options.advice('strikes', 'offset')}; if they are rates, make that absolute."
                if not relative and not stated
                else f"{name}: its strikes reach {np.nanmax(np.abs(strikes)):.0%}. Give each its unit, "
                "as in 2.5% or ATM+50bp."
            )
        return strikes, False

    def shifts(self, entries: Sequence[Entry]) -> Floats | None:
        """Each quote's, from a column or else from a title, header or footer, if the file states any."""
        labelled, name = self.labelled, self.labelled.table.name
        if self.shift is None:
            notes = [" ".join(row) for row in labelled.table.rows[labelled.rows[-1] + 1 :]]
            stated = shift_in([*labelled.titles, *self.texts, *notes], name)
            return None if stated is None else np.full(len(entries), stated)
        heading, shifts = f"{labelled.header[self.shift]} {labelled.units[self.shift]}", {}
        for row in dict.fromkeys(entry.row for entry in entries):
            if number := parse_rate(cell := labelled.table.rows[row][self.shift]):
                shifts[row] = require_usual(as_shift(number, heading), name)
            elif any(labelled.cells(self.shift)):
                self.problems.add(labelled.place(row, self.shift), f"{cell[:40]!r} is not a shift, like 3%.")
        self.problems.raise_any()
        return np.array([shifts[entry.row] for entry in entries]) if shifts else None


def _strike(cell: str) -> WrittenNumber | None:
    bare = _FROM_THE_MONEY.sub("", re.sub(r"^(?:k|strike|x)[ _=]*", "", cell, flags=re.IGNORECASE))
    return parse_rate(re.sub(r"^([+-])\s+", r"\1", bare))
