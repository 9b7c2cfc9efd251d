"""Which column of a file of records is which, and what to advise where that is not known."""

import difflib
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridlmm.dates.tenors import UNITS
from gridlmm.errors import InputError, listed, override
from gridlmm.readers.units import unit_in
from gridlmm.tables.cells import CURRENCIES, parse_number, plain, words
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import Problems, Table

logger = logging.getLogger(__name__)

AMOUNT = re.compile("notional|threshold|mta|amount")
_PERIODS = "years|months|weeks|days"
UNIT = rf"(?:in )?(?:%(?: p\.?a\.?)?|percent|pct|bps?|decimal|{_PERIODS}|date|[dmy/.-]{{8,10}}|{CURRENCIES})"
MULTIPLES = {
    **dict.fromkeys(("k", "000", "000s", "thousand", "thousands", "tsd"), 10**3),
    **dict.fromkeys(("m", "mm", "mn", "mln", "mil", "mio", "million", "millions"), 10**6),
    "lakh": 10**5,
    "lakhs": 10**5,
    "crore": 10**7,
    "crores": 10**7,
    **dict.fromkeys(("bn", "bln", "billion", "billions"), 10**9),
}
_IN_CURRENCY = re.compile(rf"([tkm]?)({CURRENCIES})({'|'.join(MULTIPLES)}|)")  # TEUR, kUSD, USDmm
_UNIT_SUFFIX = re.compile(rf"(.+?)(?:[\s_,]*[(\[]({UNIT})[)\]]|[\s_,]+({UNIT})|(%))")
_REMARKS = r"comments?|description|notes?|remarks?|source"
# Any other word beside a column's name may change its meaning, as in Original Notional or Pay/Rec Float.
_NEUTRAL = {
    "id", "no", "name", "code", "dt", "date", "flag", "kind", "amount", "amt", "level", "value", "swap", "deal",
    "trade", "in", "pct", "percent", "bp", "bps", *UNITS, *MULTIPLES,
}  # fmt: skip
_MAPPED, _OWN_NAME, _SYNONYM = range(3)


@dataclass(frozen=True)
class Schema:
    """The columns that a kind of file may have, each with its synonyms, and what the user says of this file's.

    `idle` matches, in plain letters, the headers of columns that cannot change a result. `usual` has the likely
    value of a required column, to advise where it is missing.
    """

    columns: Mapping[str, Sequence[str]]
    required: Sequence[str]
    idle: str = ""
    usual: Mapping[str, str] = field(default_factory=dict)
    mapped: Mapping[str, str | None] = field(default_factory=dict)
    defaults: Mapping[str, str | None] = field(default_factory=dict)
    ignore: Sequence[str] = ()


@dataclass
class Columns:
    """By column, its place in the header, its text there and its unit. `left_out` are the other headers."""

    places: dict[str, int] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    unnamed: list[int] = field(default_factory=list)

    @property
    def currencies(self) -> list[str]:
        """Those that the headers of amounts name."""
        texts = (f"{text} {self.units[name]}" for name, text in self.headers.items() if AMOUNT.search(name))
        found = (match[2].upper() for text in texts for word in words(text) if (match := _IN_CURRENCY.fullmatch(word)))
        return sorted({code for code in found if len(code) == 3} - {"CCY"})


class Matcher:
    """The user's map beats a column's own name, and that beats a synonym."""

    def __init__(self, schema: Schema, options: ReadOptions) -> None:
        self.schema, self.options = schema, options
        self.known = {plain(name): column for column, synonyms in schema.columns.items() for name in synonyms}
        self.known |= {plain(column): column for column in schema.columns}
        self.mapped = self._by_column(schema.mapped, "columns")
        self.defaults = self._by_column(schema.defaults, "defaults")
        self._idle = re.compile(f"{_REMARKS}|{schema.idle or _REMARKS}")

    def _by_column(self, given: Mapping[str, str | None], key: str) -> dict[str, str]:
        for name in given:
            if plain(name) not in self.known:
                raise InputError(f"{self.options.group}.{key}.{name}: there is no such column. {self._hint(name)}")
        return {self.known[plain(name)]: text for name, text in given.items() if text}

    def _hint(self, name: str) -> str:
        close = difflib.get_close_matches(plain(name), self.known, n=1, cutoff=0.75)
        return f"Is it {self.known[close[0]]}?" if close else f"Known: {listed(list(self.schema.columns), 12)}."

    def header_row(self, table: Table) -> int:
        if self.options.layout.header_row:
            return 0
        rows, stated = table.rows[:200], {*map(plain, self.mapped.values())}
        matches = [sum(plain(cell) in stated or self._named(cell)[0] is not None for cell in row) for row in rows]
        texts = [sum(map(bool, row)) * (not any(parse_number(cell, ".") for cell in row)) for row in rows]
        if max(matches) < 2 and max(texts) > max(1, max(sum(map(bool, row)) for row in rows) - 2):
            return texts.index(max(texts))  # in the user's own words throughout
        if not any(matches):
            needed = ", ".join(self.schema.required or self.schema.columns)
            raise InputError(f"{table.name} has no header row. It needs the columns {needed}.")
        return matches.index(max(matches))

    def _named(self, cell: str) -> tuple[str | None, str, int]:
        """The column that a header names, the unit that follows the name, and the rank of its claim."""
        match = _UNIT_SUFFIX.fullmatch(cell.lower()) if len(cell) < 100 else None
        name, unit = plain(cell), (match[2] or match[3] or match[4]) if match else ""
        if name in self.known:
            unit = unit if rate_unit(unit) else ""
        elif self._idle.fullmatch(name) or not match:
            return None, "", _SYNONYM
        else:
            name = plain(match[1])
        column = self.known.get(name)
        return column, unit, _OWN_NAME if column and name == plain(column) else _SYNONYM

    def match(self, table: Table, top: int, unit_row: Sequence[str]) -> Columns:
        header, found, problems = table.rows[top], Columns(), Problems(table.name)
        where, ignored = f"row {table.lines[top]}", {plain(name) for name in self.schema.ignore}
        claims: dict[str, list[tuple[int, int, str]]] = {}
        for column, name in self.mapped.items():
            if (place := table.find_column(header, name)) is not None:
                claims[column] = [(_MAPPED, place, _unit_of_mapped(column, header[place]))]
            elif self.options.group == "credit" and any(self._named(cell)[0] == column for cell in header):
                # One map serves the counterparties' file and ours.
                logger.warning("%s has no column %r, so its own %s is read.", table.name, name, column)
            elif self.options.key != "credit.own_file":
                key = f"{self.options.group}.columns.{column}"
                problems.add(where, f"{key} names {name!r}, and the file has {listed([*filter(None, header)], 20)}.")
        taken, unknown = {own[0][1] for own in claims.values()}, []
        for place, cell in ((place, cell) for place, cell in enumerate(header) if place not in taken):
            named, unit, rank = self._named(cell)
            if cell and plain(cell) in ignored - {"unknown"}:
                found.left_out.append(cell)
            elif not cell or cell.lower().startswith("unnamed: "):
                found.unnamed.append(place)
            elif named:
                claims.setdefault(named, []).append((rank, place, unit))
            elif self._idle.fullmatch(plain(cell)) or not any(table.column(place, top + 1)):
                found.left_out.append(cell)
            else:
                unknown.append(cell)
        for column, rivals in claims.items():
            (rank, place, unit), *others = sorted(rivals)
            found.places[column], found.units[column] = place, unit or unit_row[place]
            found.headers[column] = header[place]
            if rank == _MAPPED and (rest := _unread_unit(column, header[place])):
                logger.warning("%s: %r in %r is not understood, and changes nothing.", table.name, rest, header[place])
            if not unit and not re.fullmatch(rf"-?|[(\[]?{UNIT}[)\]]?", unit_row[place]):
                if not (multiple := _multiple(column, unit_row[place])):
                    problems.add(where, f"the unit {unit_row[place]} of {header[place]!r} is unknown. Write in full.")
                found.units[column] = multiple
            for other_rank, other, _ in others:
                both = f"{header[place]!r} and {header[other]!r} both give {column}"
                differ = table.column(place, top + 1) != table.column(other, top + 1)
                found.left_out.append(header[other])
                if other_rank == rank and (rank == _OWN_NAME or (differ and column != "id")):
                    choice = str(table.columns[place]) if header[place] == header[other] else header[place]
                    advice = f", or choose it, as with {self._map(column, choice)}" if self._can_map else "."
                    problems.add(where, f"{both}. Keep one{advice}")
                elif differ and rank != _MAPPED and column != "id":
                    advice = f" For the other, add {self._map(column, header[other])}" * self._can_map
                    logger.warning("%s: %s, and the first is used.%s", table.name, both, advice)
        found.places = dict(sorted(found.places.items(), key=lambda item: item[1]))
        if unknown and "unknown" in ignored:
            logger.warning("%s: left out as unknown, whatever they say: %s.", table.name, listed(unknown, 40))
            found.left_out, unknown = found.left_out + unknown, []
        full = {cell for place, cell in enumerate(header) if cell in unknown and _is_full(table.column(place, top + 1))}
        self._refuse_gaps(found, unknown, self._likely(unknown, full, found), problems, where)
        return found

    @property
    def _can_map(self) -> bool:
        return self.options.has_column_keys or "." not in self.options.key

    def _map(self, column: str, header: str) -> str:
        return override(f"+{self.options.group}.columns.{column}", header)

    def _refuse_gaps(
        self, found: Columns, unknown: Sequence[str], likely: Mapping[str, str], problems: Problems, where: str
    ) -> None:
        # One of the columns that are left over may be the missing one.
        group, usual = self.options.group, self.schema.usual if len(likely) == len(unknown) else {}
        missing = [name for name in self.schema.required if name not in found.places and name not in self.defaults]
        for column in missing:
            if column in likely or column in usual or not self.options.has_column_keys:
                problems.add(where, f"the column {column} is missing.")
            else:
                ways = f"+{group}.columns.{column}=HEADER, or give every row one with +{group}.defaults.{column}=VALUE"
                problems.add(where, f"the column {column} is missing. Name it with {ways}.")
        guesses = {cell: f"Is it {column}?" for column, cell in likely.items()}
        for cell in unknown:
            problems.add(where, f"the column {cell[:60]!r} is unknown. {guesses.get(cell, '')}".strip())
        advice = [self._map(column, cell) for column, cell in likely.items()]
        advice += [
            override(f"+{group}.defaults.{column}", usual[column])
            for column in missing
            if column not in likely and column in usual
        ]
        # While a required column is not found, it may be any of the rest.
        if rest := [cell for cell in unknown if cell not in guesses and {*missing} <= {*likely, *usual}]:
            advice.append(override(f"{group}.ignore_columns", [*self.schema.ignore, *rest]))
        try:
            problems.raise_any()
        except InputError as error:
            if not advice or not self.options.has_column_keys:
                raise
            check = "If this is right" + ", and no value depends on what it ignores" * bool(rest)
            raise InputError(f"{error}\n{check}, add it to the command:\n  {' '.join(advice)}") from None

    def _likely(self, unknown: Sequence[str], full: set[str], found: Columns) -> dict[str, str]:
        """For columns that are still free, the unknown header that holds one of their names or is spelt like it."""
        scores = []
        for cell in (cell for cell in unknown[:200] if not re.search(r"\d", cell)):  # leg 1 may be either leg
            own, letters = set(words(cell)), plain(cell)[:60]
            for column, synonyms in self.schema.columns.items():
                barred = column in found.places or (column in self.schema.required and cell not in full)
                for name in () if barred else (column, *synonyms):
                    alike = difflib.SequenceMatcher(None, letters, plain(name)).ratio()
                    if (set(words(name)) <= own and all(map(_is_neutral, own - {*words(name)}))) or alike >= 0.88:
                        scores.append((alike + 0.5 * (name == column) + (column in self.schema.required), column, cell))
        likely: dict[str, str] = {}
        for _, column, cell in sorted(scores, key=lambda score: -score[0]):
            if column not in likely and cell not in likely.values():
                likely[column] = cell
        return dict(sorted(likely.items(), key=lambda item: unknown.index(item[1])))


def rate_unit(text: str) -> str | None:
    return unit_in(f"({text})")


def _is_neutral(word: str) -> bool:
    return word in _NEUTRAL or bool(_IN_CURRENCY.fullmatch(word))


def _unread_unit(column: str, header: str) -> str:
    """Words in brackets after an amount, which could be a multiple that is not known."""
    bracketed = " ".join(re.findall(r"[(\[](.*?)[)\]]", header)) if AMOUNT.search(column) else ""
    return " ".join(word for word in words(bracketed) if not _is_neutral(word))


def _is_full(cells: Sequence[str]) -> bool:
    """Filled in every row, but for a few such as totals."""
    return sum(map(bool, cells)) >= 0.75 * len(cells)


def _multiple(column: str, text: str) -> str:
    parts = [*words(text), *re.findall(r"\b000s?\b", text)]
    parts += [match[1].replace("t", "k") or match[3] for part in parts if (match := _IN_CURRENCY.fullmatch(part))]
    return next((part for part in parts if part in MULTIPLES), "") if AMOUNT.search(column) else ""


def _unit_of_mapped(column: str, header: str) -> str:
    """A header in the user's own words still speaks for its unit."""
    if AMOUNT.search(column):
        return _multiple(column, header)
    parts = words(header)
    rate = "%" if "%" in header else next((part for part in parts if re.fullmatch("percent|pct|bps?", part)), None)
    return rate or unit_in(header) or next((part for part in reversed(parts) if part in UNITS), "")
