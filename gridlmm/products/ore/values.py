"""The texts of ORE's elements as numbers, dates and choices."""

import datetime
import math
from collections.abc import Mapping
from typing import TypeVar

from gridlmm.dates.conventions import squash
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.errors import InputError
from gridlmm.tables.xml_tree import Element

Choice = TypeVar("Choice")

_TRUTH = dict.fromkeys(("true", "y", "yes", "1"), True) | dict.fromkeys(("false", "n", "no", "0"), False)


def as_number(text: str, name: str) -> float:
    try:
        if math.isfinite(found := float(text)):
            return found
    except ValueError:
        pass
    raise InputError(f"has {name} {text!r}, which should be a number.")


def number(element: Element, path: str, default: str | None = None) -> float:
    return as_number(element.get(path, default), path)


def as_date(text: str) -> datetime.date:
    try:
        if 1902 <= (found := datetime.date.fromisoformat(text)).year <= 2190:
            return found
    except ValueError:
        pass
    raise InputError(f"has the date {text!r}, which should be as 2024-06-28 or 20240628.")


def tenor(element: Element, path: str) -> Tenor:
    text = element.get(path)
    if not text[-1].isalpha() or (found := parse_tenor(text)) is None or found.count < 0 or found.count % 1:
        raise InputError(f"has {path} {text!r}, which should be a tenor such as 6M.")
    return found


def choice(element: Element, path: str, known: Mapping[str, Choice], default: str | None = None) -> Choice:
    """`known` is by squashed spelling."""
    if squash(text := element.get(path, default)) not in known:
        raise InputError(f"has {path} {text}, which is not supported.")
    return known[squash(text)]


def flag(element: Element, path: str, default: str | None = "false") -> bool:
    return choice(element, path, _TRUTH, default)


def require_all_read(element: Element) -> None:
    if unread := next(element.unread(), None):
        raise InputError(f"has {unread.tag} in line {unread.line}, which may change its value and is not supported.")
