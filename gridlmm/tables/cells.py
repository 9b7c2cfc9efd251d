"""What one cell's text means: a number, a mark for no value, a remark, or words."""

import math
import re
from typing import NamedTuple

MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        ".",
        "..",
        "...",
        ":",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "nat",
        "<na>",
        "nd",
        "n.d.",
    }
    | {"null", "missing"}
)
_NO_RATE = MISSING | {"none", "nc", "#n/a", "#n/a n/a", "#na", "#nv", "#i/t", "bank holiday", "holiday"}

CURRENCIES = "usd|eur|gbp|jpy|chf|nok|sek|dkk|cad|aud|nzd|cny|hkd|sgd|pln|czk|huf|zar|kr|ccy|[$€£¥]"
_FORM = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{CURRENCIES})? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' \u2019_]*[\d.,])?)(?P<exponent>e[-+]?\d{1,3})?(?P<minus>-?) ?"
    rf"(?P<unit>%|bps?|k|mm?|mn|mio|bn)? ?(?P<after>{CURRENCIES})?"
)
_GROUPED = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' \u2019_]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' \u2019_]\d{3})+)(?:,\d+)?"),
}
_POWERS = {"k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "bn": 9}
_INFINITE = re.compile(r"([-+]?)(?:\.?inf|infinity|infinite|unlimited|∞)")
_REMARK = re.compile(r"(?:#|//|\*+) |©|(?:sources?|notes?|end of|generated|exported|last update|as of)\b")


class TypedNumber(str):
    """A number that a workbook or Parquet file held as a number, so that its point is a decimal point."""

    __slots__ = ()


class WrittenNumber(NamedTuple):
    """A value as written, and the unit (`percent`, `bp`) or currency written with it."""

    value: float
    unit: str | None = None
    currency: str | None = None
    abbreviated: bool = False


def parse_number(cell: str, mark: str) -> WrittenNumber | None:
    """Read a number whose decimal `mark` is a point or a comma; None if it is not one."""
    text = cell.lower()
    if isinstance(cell, TypedNumber):
        mark = "."
    if infinite := _INFINITE.fullmatch(text):
        return WrittenNumber(-math.inf if infinite[1] == "-" else math.inf)
    bracketed = text.startswith("(") and text.rstrip("% ").endswith(")")
    form = _FORM.fullmatch(re.sub(r"[()]", "", text).strip() if bracketed else text) if len(text) < 80 else None
    if not form or not _GROUPED[mark].fullmatch(form["digits"]):
        return None
    signs = form["sign"] + form["late_sign"] + form["minus"] + "-" * bracketed
    if len(signs) > 1:
        return None
    digits = re.sub(rf"[^\d{mark}]", "", form["digits"]).replace(",", ".")
    unit = form["unit"]
    power = int((form["exponent"] or "e0")[1:]) + _POWERS.get(unit, 0)
    value = float(f"{signs}{digits}e{power}")
    if not math.isfinite(value):
        return None
    stated = "percent" if unit == "%" else "bp" if unit in ("bp", "bps") else None
    return WrittenNumber(value, stated, form["before"] or form["after"], unit in _POWERS)


def parse_rate(cell: str) -> WrittenNumber | None:
    """Read a finite rate or volatility. These never reach thousands, so a lone comma is a decimal mark."""
    number = parse_number(cell, ".") if "," not in cell else parse_number(cell, ",")
    if number and math.isfinite(number.value) and not number.currency and not number.abbreviated:
        return number
    return None


def is_missing(cell: str) -> bool:
    """Whether a market file's cell is one of the marks for no value."""
    return cell.lower() in _NO_RATE


def is_remark(cell: str) -> bool:
    """Whether the cell begins as a comment or a footnote does."""
    return bool(_REMARK.match(cell.lower()))


def plain(text: str) -> str:
    """A name without case, spaces or punctuation, for comparing headers and keywords."""
    return re.sub(r"[\W_]+", "", text.casefold())


def words(text: str) -> list[str]:
    """The lower-case words of a header, split at punctuation and at capitals within a word."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower())
