"""The names in a file of terms, against those of the book."""

import logging
import re
from collections.abc import Iterable
from difflib import get_close_matches

from gridlmm.errors import InputError, listed
from gridlmm.study.inputs.outline import Outline

log = logging.getLogger(__name__)

_LEGAL_FORMS = {"ab", "ag", "as", "asa", "bv", "co", "gmbh", "inc", "limited", "llc", "ltd", "nv", "plc", "sa", "spa"}
_ALIKE = 0.8  # of difflib's ratio


def book_names(outline: Outline) -> list[tuple[str, str]]:
    """Each netting set's own, and its counterparty's."""
    return [(name, outline.counterparty(index)) for index, name in enumerate(outline.netting_sets)]


def check_names(where: str, given: Iterable[str | None], outline: Outline) -> None:
    """A name that the book lacks is warned of, and refused if it looks like one that has no row."""
    names, known = set(filter(None, given)), {name for own in book_names(outline) for name in own}
    for name in (spare := sorted(names - known)):
        if meant := near_miss(name, sorted(known - names)):
            raise InputError(f"{where} has {spelt_apart(name, meant)}")
    if spare:
        log.warning("%s: the book has no %s.", where, listed(spare))


def spelt_apart(name: str, meant: str) -> str:
    return (
        f"{name}, and the book has {meant}. If they are one, spell them alike. "
        f"If not, remove those rows, or give {meant} rows of its own."
    )


def _words(name: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", name.casefold().replace(".", ""))


def near_miss(name: str, known: list[str]) -> str | None:
    """Bank A and Bank B are two names, as are CP12 and CP13. Bnak A, BANK-A and Bank A plc are near misses."""

    def parts(text: str) -> tuple[str, list[str]]:
        words = [word.lstrip("0") if word.isdigit() else word for word in _words(text) if word not in _LEGAL_FORMS]
        return "".join(words), [word for word in words if len(word) == 1 or word.isdigit()]

    letters, marks = parts(name)
    rivals = {own: each for each in known for own, own_marks in [parts(each)] if own_marks == marks or own == letters}
    return next((rivals[close] for close in get_close_matches(letters, rivals, 1, _ALIKE)), None)
