"""Whether a file's volatilities are Black, shifted or normal, and in which unit."""

import re
from collections.abc import Iterable

from gridlmm.curves.quotes import Quote
from gridlmm.errors import InputError
from gridlmm.tables.cells import words

_PHRASES: dict[Quote, str] = {
    "shifted_black": r"\b(?:shifted|displaced|sln)",
    "normal": r"(?<!log )\b(?:normal(?:vol)?|bachelier|nvol|bpvol)\b",
    "black": r"\b(?:black(?:vol)?|log ?normal)\b",
}
# For each quote and unit, the range of the median value that is taken to mean it.
_SIZES: dict[tuple[Quote, str], tuple[float, float]] = {
    ("normal", "decimal"): (0, 0.03),
    ("black", "decimal"): (0.03, 2.5),
    ("normal", "percent"): (0.03, 2.5),
    ("black", "percent"): (2.5, 500),
    ("normal", "bp"): (5, 1000),
}
# Where both a Black and a normal reading are possible, the Black one is taken only at its usual sizes.
_USUAL_BLACK = {"decimal": 0.8, "percent": 40}


def quote_in(texts: Iterable[str]) -> Quote | None:
    """The quote that headers or titles state, if they state exactly one."""
    phrases = [" ".join(words(text)) for text in texts]
    found = [quote for quote, pattern in _PHRASES.items() if any(re.search(pattern, p) for p in phrases)]
    if "shifted_black" in found and "normal" not in found:
        return "shifted_black"
    return found[0] if len(found) == 1 else None


def settle(size: float, quote: Quote | None, unit: str | None, name: str, stem: str) -> tuple[Quote, str]:
    """Complete the stated `quote` and `unit` from the median `size` as written, then from the file's name."""
    if quote and unit:
        return quote, unit
    family = "black" if quote == "shifted_black" else quote
    fitting = [
        (q, u)
        for (q, u), (low, high) in _SIZES.items()
        if low <= size < high and family in (None, q) and unit in (None, u)
    ]
    named = quote_in([stem])
    if len(fitting) > 1 and named:
        fitting = [(q, u) for q, u in fitting if (q == "normal") == (named == "normal")]
    if len(fitting) > 1 and size < _USUAL_BLACK[fitting[0][1]]:
        fitting = fitting[:1]
    if len(fitting) == 1:
        found, unit = fitting[0]
        return quote or (named if found == "black" and named == "shifted_black" else found), unit
    readings = " or ".join(f"{q} in {u}" for q, u in fitting)
    stated = " in ".join(filter(None, [quote or "volatilities", unit]))
    raise InputError(
        f"{name}: values of about {size:.3g} "
        + (f"could be {readings}." if fitting else f"are of no usual size for {stated}.")
        + "\nSet volatility.quote to black, shifted_black or normal, "
        "and volatility.unit to decimal, percent or bp."
    )
