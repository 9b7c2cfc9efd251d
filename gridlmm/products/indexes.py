"""What the name of a rate index says: term or overnight, and perhaps its tenor and currency."""

import re
from functools import lru_cache
from typing import NamedTuple

from gridlmm.dates.conventions import squash
from gridlmm.dates.tenors import Tenor, parse_tenor

_OVERNIGHT = {
    "sofr": "USD", "fedfund": "USD", "effr": "USD", "estr": "EUR", "ester": "EUR", "eurostr": "EUR",
    "eonia": "EUR", "sonia": "GBP", "nowa": "NOK", "tona": "JPY", "saron": "CHF", "swestr": "SEK",
    "destr": "DKK", "corra": "CAD", "aonia": "AUD", "nzionia": "NZD", "sora": "SGD", "zaronia": "ZAR",
    "overnight": None, "compound": None, "ois": None, "rfr": None,
}  # fmt: skip
_TERM = {
    "euribor": "EUR", "nibor": "NOK", "stibor": "SEK", "cibor": "DKK", "tibor": "JPY", "wibor": "PLN",
    "pribor": "CZK", "cdor": "CAD", "bbsw": "AUD", "bkbm": "NZD", "jibar": "ZAR", "ibor": None, "term": None,
}  # fmt: skip
# Words of a name that change what it pays
_OTHER_PAYOFFS = {
    "an average": "average|averaging|avg|arithmetic",
    "a lookback": "lookback",
    "a lockout": "lockout|cutoff",
    "an observation shift": "shift",
    "a swap rate": "swaprate|cms|isdafix|iceswap|constantmaturity",
}


class Index(NamedTuple):
    overnight: bool
    tenor: Tenor | None
    currency: str | None


@lru_cache(maxsize=256)
def other_payoff(name: str) -> str | None:
    """What makes this name something else than its plain index, if anything does."""
    # SONIA, EONIA and TONA, spelt out, are "overnight index average" and the like.
    key, index = re.sub("(?:overnight|index)average", "", squash(name)), parse_index(name)
    overnight = bool(index and index.overnight)
    timing = {"a rate set in advance": "advance"} if overnight else {"a rate set in arrears": "arrear"}
    return next((what for what, words in (_OTHER_PAYOFFS | timing).items() if re.search(words, key)), None)


@lru_cache(maxsize=256)
def parse_index(name: str) -> Index | None:
    """Read `term`, `overnight`, `SOFR`, `EUR-EURIBOR-6M`, `3M Term SOFR` and the like; else None."""
    key = squash(name)
    term = max((word for word in _TERM if word in key), key=len, default=None)
    overnight = max(
        (word for word in _OVERNIGHT if word in key),
        key=lambda w: (_OVERNIGHT[w] is not None, len(w)),
        default=None,
    )
    found = re.search(r"\d+\s*(?:months?|weeks?|years?|[mwy])", name.lower())
    tenor = parse_tenor(found[0]) if found else None
    if term or (tenor and not overnight and squash(found[0] if found else "") == key):
        return Index(False, tenor, _TERM.get(term or "") or _OVERNIGHT.get(overnight or ""))
    if key == "on":
        return Index(True, None, None)
    # "SOFR 3M" could be the term rate or the compounded one.
    if overnight and (tenor is None or "compound" in key):
        return Index(True, tenor, _OVERNIGHT[overnight])
    return None
