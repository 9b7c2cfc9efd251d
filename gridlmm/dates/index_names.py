"""Reading an index's name word by word, and finding one in a file's labels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from gridlmm.dates.indexes import FAMILIES, OVERNIGHT, Index, Observation
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.errors import InputError

_CURRENCIES = {family.currency.lower() for family in FAMILIES.values() if family.currency} | {"hkd", "huf", "inr"}
_SPELLINGS = {
    spelling.replace(" ", ""): name
    for name, family in FAMILIES.items()
    for spelling in (name.lower(), *family.spellings)
}
_PHRASES = re.compile(
    "|".join(rf"{s}\b" for family in FAMILIES.values() for s in sorted(family.spellings, reverse=True) if " " in s)
)
_TICKERS = {"us": "usd libor", "bp": "gbp libor", "eur": "euribor", "sf": "chf libor", "jy": "jpy libor"}
_TICKER = re.compile(rf"\b({'|'.join(_TICKERS)})0+(\d\d?[mw])\b")  # as in US0003M
_OVERNIGHT_WORDS = {"overnight", "on", "ois", "rfr", "compound", "compounded", "compounding"}
# They name a publisher or say nothing.
_IDLE_WORDS = {
    "rate", "rates", "index", "indexed", "the", "in", "with", "and", "of", "a", "daily", "flat", "effective", "fixing",
    "float", "floating", "us", "euro", "sterling", "bba", "ice", "cme", "reuters", "telerate", "bloomberg", "emmi",
    "wmba", "nibr", "side", "sior", "dkna", "ba", "bbr", "safex", "jba", "fra", "period", "swap",
}  # fmt: skip
_GLUED = re.compile(
    "|".join(
        sorted([*_SPELLINGS, *_CURRENCIES, "term", "ois", "compounded", "compound", "index"], key=len, reverse=True)
    )
)
_TENOR = re.compile(r"\b(\d+) (months?|mths?|mos?|weeks?|wks?|years?|yrs?|[mwy])\b")
_DAYS = r"(?: (?:business days?|days?|bd|d))?"
_OFFSET = r"(?P<lookback>look ?back)|(?P<lockout>lock ?out|cut ?off)|(?P<shift>(?:obs\w* )?(?:period )?shift)"
_OFFSETS = re.compile(rf"\b(?:(?P<before>\d+){_DAYS} )?(?:{_OFFSET})(?(before)|(?: (?:of )?(?P<after>\d+){_DAYS})?)\b")
_SIMPLE = re.compile(
    r"\b(?:(?:arithmetic|simple|weighted)(?: (?:average|averaged|averaging|avg|mean))?|averaged|averaging)\b"
)
_NOT_PRICED = {
    "a swap rate": r"swap rate|\bcms\b|isda ?fix|ice swap|constant maturity",
    "capped, floored or geared": r"\b(?:cap|capped|floor|floored|collar|gear|geared|gearing|inverse|quanto)\b",
    "an average that may be a published one, and not the period's arithmetic average": r"\b(?:average|avg)\b",
}


@dataclass(frozen=True)
class IndexName:
    """All that a trade's `index` says. `unknown` are the words that were not understood."""

    index: Index
    frequency: Tenor | None  # a term rate's tenor, or how often a compounded one is paid
    observation: Observation
    unknown: tuple[str, ...]


def _spaced(text: str) -> str:
    """Lower-case words and numbers, with USDLIBOR3M as usd libor 3 m, and each family as one word."""
    text = re.sub(r"\bo[/.]n\b", "on", text.casefold().replace("€", "e"))
    text = _TICKER.sub(lambda found: f"{_TICKERS[found[1]]} {found[2]}", text)
    text = _PHRASES.sub(lambda phrase: f" {phrase[0].replace(' ', '')} ", " ".join(re.findall(r"[^\W\d_]+|\d+", text)))
    return " ".join(
        " ".join(parts) if "".join(parts := _GLUED.findall(word)) == word else word for word in text.split()
    )


def _families(words: Iterable[str]) -> set[str]:
    """Any word like HIBOR is a term rate, whose conventions are its market's."""
    return {_SPELLINGS.get(word, word.upper()) for word in words if word in _SPELLINGS or re.fullmatch(r".+ibor", word)}


def _index(family: str, *, term: bool, tenor: Tenor | None, currencies: set[str]) -> Index:
    known = FAMILIES.get(family)
    currency = (known and known.currency) or (min(currencies).upper() if len(currencies) == 1 else None)
    if known and known.overnight:
        return Index(False, f"Term {family}", tenor, currency) if term else Index(True, family, None, currency)
    return Index(False, family, tenor, currency)


@lru_cache(maxsize=1024)
def read_index_name(name: str) -> IndexName:
    """Read `term`, `overnight`, `EUR-EURIBOR-6M`, `3M Term SOFR`, `SOFR 5 day lookback` and the like."""
    text, observation = _take_observation(
        name, re.sub(r"(overnight|index) average|h 15(?=.* compound)", r"\1", _spaced(name))
    )
    for what, pattern in _NOT_PRICED.items():
        if re.search(pattern, text):
            raise InputError(f"'{name}' is {what}: it is not priced.")
    tenors = [parse_tenor(" ".join(found)) for found in _TENOR.findall(text)]
    words = _TENOR.sub(" ", text).split()
    families, currencies, term = _families(words), _CURRENCIES.intersection(words), "term" in words or "ibor" in words
    tenor, says_overnight = tenors[0] if tenors else None, bool(_OVERNIGHT_WORDS.intersection(words))
    rest = [word for word in words if word not in {*_IDLE_WORDS, *_OVERNIGHT_WORDS, *currencies, "term", "ibor"}]
    rest = [word for word in rest if not _families([word])]
    if len(families) > 1 or len(tenors) > 1 or len(currencies) > 1 or (tenor and not tenor.count):
        raise InputError(f"'{name}' names more than one rate. Give a basis swap as pay_index and receive_index.")
    if tenor and (tenor.years > 1 or "swap" in words) and not (says_overnight or observation.averaging):
        raise InputError(f"'{name}' is a swap rate: it is not priced.")
    if families:
        index = _index(families.pop(), term=term, tenor=tenor, currencies=currencies)
    elif term or says_overnight or (tenor and not rest):
        overnight = says_overnight and not term
        index = Index(overnight, None, None if overnight else tenor, min(currencies).upper() if currencies else None)
    else:
        raise InputError(f"'{name}' should be term, overnight, or a name like EURIBOR 6M, SOFR or Term SOFR.")
    _check_name(name, index, text, observation, tenor, currencies)
    rest = [word for word in rest if word not in ("arrears", "arrear", "advance")]
    if any(word.isdigit() for word in rest) and not re.search(r"\b(?:h 15|dkna 13)\b", text):
        raise InputError(f"'{name}' holds a number that is not understood. If it is a spread, use the column spread.")
    return IndexName(index, tenor, observation, tuple(rest))


def _take_observation(name: str, text: str) -> tuple[str, Observation]:
    """The name without its lookback, lockout, shift and averaging, and what those say."""
    days: dict[str, int | None] = {}
    text = re.sub(rf"\b(?:without|no) (?:an? )?(?:{_OFFSET})\b", " ", text)
    for found in _OFFSETS.finditer(text):
        number = found["before"] or found["after"]
        days[next(key for key in ("lookback", "lockout", "shift") if found[key])] = int(number) if number else None
    text = _OFFSETS.sub(" ", text)
    if "shift" in days:
        if len(both := {days["shift"], days.get("lookback")} - {None}) > 1:
            raise InputError(f"'{name}' has a lookback and a shift of different lengths. They are one number.")
        days["lookback"] = both.pop() if both else None
    for key in ("lookback", "lockout"):
        if days.get(key, 0) is None:
            raise InputError(f"'{name}' does not say by how many days. Write it as in SOFR 2 day {key}.")
    text, simple = _SIMPLE.subn(" ", text)
    averaging = "simple" if simple else "compound" if "compound" in text else None
    if simple and "compound" in text:
        raise InputError(f"'{name}' says both to compound and to average.")
    return text, Observation(days.get("lookback") or 0, days.get("lockout") or 0, "shift" in days, averaging)


def _check_name(
    name: str, index: Index, text: str, observation: Observation, tenor: Tenor | None, currencies: set[str]
) -> None:
    if currencies and index.currency != min(currencies).upper():
        raise InputError(f"'{name}' contradicts itself: {index.family} is a rate in {index.currency}.")
    if timing := re.search("advance" if index.overnight else "arrear", text):
        raise InputError(
            f"'{name}' is a rate set in {'advance' if timing[0] == 'advance' else 'arrears'}: it is not priced."
        )
    if index.overnight and tenor and not observation.averaging:
        raise InputError(
            f"'{name}' could be the term rate or the compounded one. Write Term {index} {tenor} or {index}."
        )
    if not index.overnight and (any(observation) or re.search(r"\b(?:on|overnight)\b", text)):
        raise InputError(f"'{name}' is a term rate with the words of an overnight one: it is not priced.")


def currency_in(labels: Iterable[str]) -> str | None:
    found = _CURRENCIES.intersection(word for label in labels for word in _spaced(label[:500]).split())
    return found.pop().upper() if len(found) == 1 else None


def plain_index(name: str, key: str) -> Index:
    """The index that the config `key` names, with nothing else in its name."""
    try:
        found = read_index_name(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if found.unknown or not found.observation.is_plain:
        raise InputError(f"{key}: '{name}' should be an index's name alone, such as SOFR or EURIBOR6M.")
    return found.index


def index_in(labels: Iterable[str], *, with_tenor: bool = True) -> Index | None:
    """The one index that a file's labels name among other words, or None. One that only discounts does not count."""
    text = " ; ".join(_spaced(label[:500]) for label in labels)
    text = re.sub(
        r"\w+ (?:ois )?discount(?:ed|ing)\b(?! (?:on|at|with|by))|discount(?:ed|ing) (?:on|at|with|by) (?:\w{3} )?\w+",
        " ",
        text,
    )
    words = text.split()
    if len(families := _families(words)) != 1:
        return OVERNIGHT if "ois" in words and not families else None
    word = f"(?:{'|'.join(word for word in words if _families([word]))})"
    beside = re.search(rf"(\d+ \w+) (?:\w{{3}} |term )?{word}\b", text), re.search(rf"\b{word} (\d+ \w+)", text)
    tenors = [parse_tenor(found[1]) for found in beside if with_tenor and found and _TENOR.fullmatch(found[1])]
    tenor = next((each for each in reversed(tenors) if each and 0 < each.years <= 1), None)
    term = bool(re.search(rf"\bterm {word}\b|\b{word} term\b(?! structure)", text))
    return _index(families.pop(), term=term, tenor=tenor, currencies=_CURRENCIES.intersection(words))
