"""What publishers leave unsaid in their files: the meaning of series codes, and their usual conventions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gridlmm.dates.tenors import Tenor


@dataclass(frozen=True)
class Publisher:
    """A publisher's kind of rate (a quote, `zero` or `other`), its unit, and a bond's coupons in a year."""

    name: str
    kind: str | None = None
    unit: str | None = "percent"
    coupons: int | None = None


_TREASURY = Publisher("US Treasury", "par", coupons=2)
_H15 = Publisher("Federal Reserve H.15", "par", coupons=2)
_FED, _ECB, _BUNDESBANK = "Federal Reserve", "ECB", "Bundesbank"
_ECB_TENOR = r"(?=\d+[YM])(?:(?P<y>\d+)Y)?(?:(?P<m>\d+)M)?(?![A-Z\d])"
_BUNDESBANK_TENOR = r"\..*\.R(?P<y>\d\d)(?:X|(?P<half>5))X\."

# Groups: y is years, m is months, h is hundredths of a year, and half adds half a year.
_CODES = [
    (re.compile(pattern, re.IGNORECASE), source)
    for pattern, source in (
        (r"\bRIFLGFC(?:M(?P<m>\d\d)|Y(?P<y>\d\d))_N", _H15),
        (r"\bRIFLGFCY(?P<y>\d\d)_XII", Publisher(_H15.name, "other")),  # real yields
        (r"^D?GS(?:(?P<m>\d+)MO?|(?P<y>\d+))$", _H15),
        (r"^BC_(?:(?P<m>\d+)MONTH|(?P<y>\d+)YEAR)$", _TREASURY),
        (r"^DSWP(?P<y>\d+)$", Publisher(_H15.name, "par", coupons=2)),
        (r"^THREEFY(?P<y>\d+)$", Publisher(_FED, "zero")),
        (r"^SVENY(?P<y>\d\d)$", Publisher(_FED, "continuous")),
        (r"^SVENPY(?P<y>\d\d)$", Publisher(_FED, "par", coupons=2)),
        (r"^SVEN1?F(?P<y>\d\d)$", Publisher(_FED, "other")),
        (rf"(?<![A-Z])SR_{_ECB_TENOR}", Publisher(_ECB, "continuous")),
        (rf"(?<![A-Z])PY_{_ECB_TENOR}", Publisher(_ECB, "par")),
        (rf"(?<![A-Z])IF_{_ECB_TENOR}", Publisher(_ECB, "other")),
        (r"(?:^|\.)(?:BETA|TAU)\d\)?$", Publisher("a fitted curve", "other")),
        (rf"\.ZST{_BUNDESBANK_TENOR}", Publisher(_BUNDESBANK, "annual")),
        (rf"\.ZAR{_BUNDESBANK_TENOR}", Publisher(_BUNDESBANK, "par", coupons=1)),
        (r"^ZC(?P<h>\d{3,4})YR$", Publisher("Bank of Canada", "continuous", "decimal")),
        (r"\bIUD[A-Z]{4}$", Publisher("Bank of England")),
        (r"^FZCY(?P<h>\d+)D$", Publisher("Reserve Bank of Australia", "zero")),
    )
]
_TITLES = [
    (re.compile(pattern, re.IGNORECASE), source)
    for pattern, source in (
        (
            r"\bUK (?:nominal|OIS|commercial bank liability) spot curve",
            Publisher("Bank of England", "continuous"),
        ),
        (
            r"^Interest Rate\b.*\(Unit ?: ?%\)|国債金利情報",
            Publisher("Japan's Ministry of Finance", "par", coupons=2),
        ),
    )
]


def series_code(text: str) -> tuple[Publisher, Tenor | None] | None:
    """The source and maturity of a publisher's series code, such as DGS10 or ZC025YR."""
    for pattern, source in _CODES:
        if match := pattern.search(text):
            parts = {name: int(digits) for name, digits in match.groupdict().items() if digits}
            if "h" in parts:
                return source, Tenor(parts["h"] / 100, "Y")
            if "half" in parts:
                parts["m"] = 6
            if "m" in parts:
                return source, Tenor(12 * parts.get("y", 0) + parts["m"], "M")
            return source, Tenor(parts["y"], "Y") if parts else None
    return None


def file_source(titles: Sequence[str], headers: Sequence[str]) -> Publisher | None:
    """The publisher that a history's title rows or its way of naming columns give away."""
    for pattern, source in _TITLES:
        if any(pattern.search(title) for title in titles):
            return source
    units = [match[1].lower() for text in headers if (match := re.fullmatch(r"[\d.,]+ (mo|yr)", text, re.I))]
    return _TREASURY if {"mo", "yr"} <= set(units) else None
