"""Dates in the usual spellings. Whether the day or the month comes first is settled over a whole file."""

import datetime
import re
from collections.abc import Iterable

from gridlmm.errors import InputError

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar januari janv janvier", "feb february februar februari févr février",
            "mar march mär märz mrz mars", "apr april avr avril", "may mai maj", "jun june juni juin",
            "jul july juli juil juillet", "aug august augusti août", "sep sept september septembre",
            "oct october okt oktober octobre", "nov november novembre",
            "dec december des desember dez dezember déc décembre",
        ),
        1,
    )
    for name in names.split()
}  # fmt: skip
_TIME = re.compile(r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d*)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ])(\d\d?)\2(\d\d?)|(\d{4})年(\d\d?)月(\d\d?)日|(\d{4})(\d\d)(\d\d)(?:\.0)?")
_YEAR_LAST = re.compile(r"(\d\d?)(?P<gap>[-/]|\. ?)(\d\d?)(?P=gap)(\d{4}|\d\d)")
_NAMED = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?[-/. ]*([^\W\d_]{3,9})[-/., ]*(\d{1,4})")
_NAME_FIRST = re.compile(r"([^\W\d_]{3,9})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)")
_ERA = re.compile(r"([shr])(\d\d?)\.(\d\d?)\.(\d\d?)")
_ERA_STARTS = {"s": 1925, "h": 1988, "r": 2018}
_SERIAL = re.compile(r"([1-9]\d{4})(?:[.,]\d+)?")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def _bare(text: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", text.strip().lower()))


def parse_date(text: str, order: str = "dmy", *, last_year: int = 2079) -> datetime.date | None:
    """Read a date or an Excel serial; else None. A year of two digits is the latest up to `last_year`."""
    if len(text) == 10 and text[4] == text[7] == "-":
        try:
            return _checked(datetime.date.fromisoformat(text))
        except ValueError:
            return None
    if len(text) > 50:
        return None
    text = _bare(text)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part and part.isdigit())
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.group(1, 3, 4) if order == "dmy" else match.group(3, 1, 4)
    elif (match := _NAMED.fullmatch(text)) and match[2] in _MONTHS:
        day, year = match.group(3, 1) if len(match[1]) == 4 else match.group(1, 3)
        month = str(_MONTHS[match[2]])
    elif (match := _NAME_FIRST.fullmatch(text)) and match[1] in _MONTHS:
        day, month, year = match[2], str(_MONTHS[match[1]]), match[3]
    elif match := _ERA.fullmatch(text):
        year, month, day = str(_ERA_STARTS[match[1]] + int(match[2])), match[3], match[4]
    elif match := _SERIAL.fullmatch(text):
        return _EXCEL_EPOCH + datetime.timedelta(int(match[1]))
    else:
        return None
    full_year = last_year - (last_year - int(year)) % 100 if len(year) == 2 else int(year)
    try:
        return _checked(datetime.date(full_year, int(month), int(day)))
    except ValueError:
        return None


def _checked(date: datetime.date) -> datetime.date | None:
    return date if 1901 <= date.year <= 2199 else None


def is_date(text: str) -> bool:
    """Whether the text is a date with either the day or the month first."""
    return bool(parse_date(text) or parse_date(text, "mdy"))


def settle_order(cells: Iterable[str], stated: str, name: str) -> str:
    """Return `dmy` or `mdy` for a file's date cells: as they prove it, else as `stated`, else by asking."""
    proofs: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        match = None if cell[:4].isdigit() else _YEAR_LAST.fullmatch(_bare(cell))
        if not match:
            continue
        first, second = int(match[1]), int(match[3])
        if min(first, second) <= 12 < max(first, second) <= 31:
            proofs.setdefault("dmy" if first > 12 else "mdy", cell)
        elif first != second and max(first, second) <= 12 and "." not in match["gap"]:
            doubtful = doubtful or cell  # with points, the day comes first wherever they are used
    if len(proofs) == 2:
        raise InputError(
            f"{name} has dates with the day first ({proofs['dmy']}) and with the month first "
            f"({proofs['mdy']}). Write them all one way, best as 2024-01-31."
        )
    if proofs:  # files.date_order serves every file of a run, so it yields to what this one proves
        return next(iter(proofs))
    if stated == "auto" and doubtful:
        raise InputError(
            f"{name}: dates such as {doubtful} could have the day or the month first. "
            "Set files.date_order=dmy or files.date_order=mdy."
        )
    return "dmy" if stated == "auto" else stated


def setting_date(value: str | datetime.date | None, key: str, order: str = "auto") -> datetime.date | None:
    """The date that config `key` holds, or None where it is unset or `latest`."""
    if isinstance(value, datetime.datetime):
        return value.date()
    if value is None or isinstance(value, datetime.date):
        return value
    text = str(value).strip().replace("_", "")
    if text.lower() == "latest":
        return None
    date = parse_date(text, settle_order([text], order, key))
    if date is None:
        raise InputError(f"{key}={text} is not a date. Write it like 2024-01-31.")
    return date
