"""What headers and row labels say: a maturity, a kind of rate, an instrument."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from gridlmm.curves.pillars import Pillar
from gridlmm.dates.tenors import UNITS, Tenor, Unit, in_digits, parse_tenor
from gridlmm.readers.publishers import series_code
from gridlmm.tables.cells import CURRENCIES, parse_rate, words

MAX_YEARS = 150  # the longest maturity that a file may name


def _either(spellings: Iterable[str]) -> str:
    return "|".join(sorted(spellings, key=len, reverse=True))


_IN_TEXT = re.compile(
    rf"(?<!\d)(?<!\d[.,/])(\d+(?:[.,]\d+)?[ _-]?(?:{_either(UNITS.keys() - {'a', 'an'})})"
    rf"(?:[ _]?\d\d?[ _-]?(?:{_either(w for w in UNITS if UNITS[w] == 'M')}))?)(?![^\W\d_])"
    r"|(?<![^\W_])(overnight|o/n)(?![^\W_])"
)
_UNIT_FIRST = re.compile(r"(y|yr|year|m|month)[ _]?(\d+(?:\.\d+)?)")
_FRA = re.compile(r"(?<![\d.])(\d\d?) ?m? ?[x*\u00d7] ?(\d\d?)(?![\dy])")
_NEXT_DAYS = {"on": 0, "o/n": 0, "tn": 1, "t/n": 1, "tom/next": 1, "sn": 2, "s/n": 2, "spot/next": 2}
_MATURITY_WORDS = {
    "maturity", "maturities", "mat", "tenor", "tenors", "term", "pillar", "expiry", "ttm", "horizon", "years",
    "yrs", "months", "weeks", "days", "laufzeit", "restlaufzeit", "løpetid", "löptid", "maturité", "échéance",
    "mths", "mos", "wks",
}  # fmt: skip
_LOOSE_WORDS = {"t", "time", "year", "month", "period", "end", "yearfrac", "fraction"}
_FILLERS = {"in", "to", "of", "residual", "remaining", "date", "y", "m", "d", "index"}
_RATE_WORDS = {
    "rate",
    "rates",
    "yield",
    "yields",
    "value",
    "quote",
    "fixing",
    "zero",
    "spot",
    "coupon",
    "mid",
}
_NEUTRAL = _RATE_WORDS | {
    "curve",
    "percent",
    "pct",
    "bp",
    "bps",
    "decimal",
    "in",
    "p",
    "a",
    "factor",
    "factors",
}
_SAYS_NOTHING = _NEUTRAL | _MATURITY_WORDS | {
    "close", "last", "price", "px", "level", "obs", "observation", "fixings", "reset", "index", "interest", "daily",
    "business", "per", "cent", "annum", "on", "overnight", "ois", "rfr", "bid", "ask", "floating", "float", "reference",
}  # fmt: skip
_STATISTICS = {
    "percentile", "volume", "volumes", "transactions", "banks", "submitters", "target", "high", "low", "open", "change",
    "chg", "deviation", "trim", "count", "dv", "pv", "duration", "convexity", "weight",
}  # fmt: skip
_PHRASES = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        ("other", r"\binstantaneous\b"),
        ("discount", r"\bdiscount factors?\b"),
        ("par", r"\bpar\b(?! (?:an|année))"),
        ("forwards", r"\b(?:forwards?|fwds?)\b"),
        ("continuous", r"\bcontinuous(?:ly)?\b|\bcont comp"),
        ("annual", r"(?<!semi )\bannual(?:ly)? compound|\bcompound(?:ed|ing) annual|\beffective annual"),
        ("simple", r"\bsimpl[ey]\b"),
        ("zero", r"\b(?:zero|spot|zc)\b"),
        ("par", r"\bswap rates?\b"),
    )
]
_SINGLE_WORDS = {
    "annual": "annual", "annually": "annual", "forward": "forward", "forwards": "forward", "fwd": "forward",
    "discount": "discount", "discounts": "discount", "df": "discount", "discountfactor": "discount",
    "swap": "par", "swaps": "par", "irs": "par", "parrate": "par", "swaprate": "par", "cc": "continuous",
    "cont": "continuous",
}  # fmt: skip
_INSTRUMENTS = {
    "future": {"future", "futures", "fut"},
    "ois": {"ois"},
    "swap": {"swap", "swaps", "irs"},
    "deposit": {"deposit", "deposits", "depo", "dep", "cash", "mm"},
}


@lru_cache(maxsize=4096)
def pillars_in(text: str) -> tuple[Pillar, ...]:
    """The maturities that a label spells out with a unit or a publisher's code. Bare numbers are not."""
    lower = in_digits(text.lower()[:1000])
    if lower in _NEXT_DAYS:
        return (Pillar(Tenor(_NEXT_DAYS[lower] + 1, "D"), Tenor(_NEXT_DAYS[lower], "D")),)
    if parse_rate(text):
        return ()
    if code := series_code(text):
        return (Pillar(code[1]),) if code[1] else ()
    if fra := _FRA.search(lower):
        return (Pillar(Tenor(int(fra[2]), "M"), Tenor(int(fra[1]), "M"), "fra"),)
    turned = _UNIT_FIRST.fullmatch(lower)
    if tenor := parse_tenor(turned[2] + turned[1] if turned else lower):
        return (Pillar(tenor),)
    tenors = [parse_tenor(match[0]) for match in _IN_TEXT.finditer(lower)]
    return tuple(Pillar(tenor) for tenor in tenors if tenor)


def is_code(text: str) -> bool:
    """Whether its maturity is only read out of a code, such as ZDF1000D, which text that spells one out overrules."""
    lower = in_digits(text.lower()[:1000])
    return (
        not series_code(text)
        and not any(not lower[: found.start()][-1:].isalpha() for found in _IN_TEXT.finditer(lower))
        and bool(_IN_TEXT.search(lower))
    )


def label_pillars(labels: Sequence[str], bare: Unit | None = None) -> list[Pillar | None]:
    """One maturity to each label, or None. Bare numbers count, in the unit `bare`, only if that is given."""
    found = [list(pillars_in(label)) for label in labels]
    named = [pillars for pillars in found if pillars]
    if len(named) > 1 and all(len(pillars) > 1 for pillars in named):
        for shared in set(named[0]).intersection(*named):  # the 6M of "5Y against 6M"
            for pillars in named:
                pillars.remove(shared)
    result = [pillars[0] if len(pillars) == 1 else None for pillars in found]
    for position, label in enumerate(labels):
        number = parse_rate(label.removeprefix("X")) if bare else None  # R puts an X before a number
        if bare and number and not number.unit:
            result[position] = Pillar(Tenor(number.value, bare))
    return result


def maturity_unit(headers: Iterable[str], *, loose: bool = True) -> Unit | None:
    """The unit of bare numbers under these headers, if they name a maturity; else None."""
    known = _MATURITY_WORDS | _LOOSE_WORDS if loose else _MATURITY_WORDS
    names = [set(words(header)) for header in headers if not any(map(str.isdigit, header))]
    if not any(name & known and name <= _MATURITY_WORDS | _LOOSE_WORDS | _FILLERS for name in names):
        return None
    return next((UNITS[word] for name in names for word in sorted(name) if word in UNITS), "Y")


@lru_cache(maxsize=4096)
def kind_in(text: str) -> str | None:
    """The quote that a label states; `zero` or `forwards`, which leave it open; or `other`, of no use."""
    found = words(_IN_TEXT.sub(" ", text))
    rest = [word for word in found if word not in _NEUTRAL and not re.fullmatch(CURRENCIES, word)]
    if rest in (["simple", "forward"], ["forward", "simple"]):
        return "forward"
    if len(rest) == 1 and rest[0] in _SINGLE_WORDS:
        kind = _SINGLE_WORDS[rest[0]]
        # A "discount rate" is no factor, and "swap zero rates" are not at par.
        if not (kind == "discount" and "rate" in found) and not (kind == "par" and {"zero", "curve"} & {*found}):
            return kind
    return next((kind for kind, phrase in _PHRASES if phrase.search(" ".join(found))), None)


def kind_of(texts: Iterable[str]) -> str | None:
    """The kind that several labels of one series state together."""
    kinds = {kind_in(text) for text in texts}
    if "forwards" in kinds or ("forward" in kinds and kinds & {"continuous", "annual"}):
        return "other" if "other" in kinds else "forwards"
    order = ("other", "discount", "forward", "continuous", "par", "annual", "simple", "zero")
    if {"par", "zero"} <= kinds and not kinds & {"other", "discount", "forward"}:
        kinds.remove("par")
    return next((kind for kind in order if kind in kinds), None)


def names_a_rate(text: str) -> bool:
    return bool(kind_in(text) or _RATE_WORDS.intersection(words(text)))


def instrument_in(texts: Iterable[str]) -> str | None:
    """The instrument that a series' short labels name, or that a long one spells out."""
    texts = ["swap" if "interest rate swap" in text.lower() and "OIS" not in text else text for text in texts]
    found = {word for text in texts if len(parts := words(text)) <= 4 for word in parts}
    return next((instrument for instrument, names in _INSTRUMENTS.items() if found & names), None)


def is_no_rate(texts: Iterable[str]) -> bool:
    """Whether the labels plainly name something else, which publishers put beside their rates."""
    found = {word for text in texts for word in words(text)}
    return bool((found - {"volume"} if "weighted" in found else found) & _STATISTICS)


def unknown_words(texts: Iterable[str]) -> list[str]:
    """Those that name something, where a label of a plain rate would say nothing."""
    found = [word for text in texts for word in words(_IN_TEXT.sub(" ", text.lower()))]
    return [
        word for word in found if len(word) > 1 and word not in _SAYS_NOTHING and not re.fullmatch(CURRENCIES, word)
    ]
