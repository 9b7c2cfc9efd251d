"""The data that each method needs, and how far it reaches."""

import logging
import re
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.coterminal import fullest_end
from gridlmm.calibration.instruments import CapQuotes, as_caps, end_days, later
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.errors import InputError
from gridlmm.readers.matrix_file import read_loadings
from gridlmm.readers.volatility_file import read_caplets, read_caps, read_swaptions
from gridlmm.settings import Correlation, Volatility
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import read_table

log = logging.getLogger(__name__)

ON_CAPLETS = ("caplets", "caps", "abcd", "exponential")

_FILES = {
    "loadings": "loadings by period",
    "caplets": "caplet volatilities",
    "caps": "cap volatilities",
    "abcd": "caplet or cap volatilities",
    "swaptions": "swaption volatilities",
    "coterminal": "swaption volatilities",
    "saved": "the store of an earlier calibration",
}


def read_data(volatility: Volatility, options: ReadOptions) -> VolatilityQuotes | Floats | None:
    """Read `volatility.file` as the method needs it. A saved model gives None: the store reads it."""
    method, path = volatility.method, volatility.file
    require_data(volatility, path is not None)
    if path is None or method == "saved":
        return None
    if method == "loadings":
        return read_loadings(path, unit=volatility.unit, options=options)
    either = method in ("abcd", "exponential") and volatility.instrument == "auto"
    if method not in ON_CAPLETS:
        quotes = read_swaptions(path, quote=volatility.quote, unit=volatility.unit, options=options)
    elif holds_caps(volatility) or (either and _headed_as_caps(path, options)):
        quotes = as_caps(read_caps(path, quote=volatility.quote, unit=volatility.unit, options=options))
    else:
        quotes = read_caplets(path, quote=volatility.quote, unit=volatility.unit, options=options)
    return _own_shift(quotes, volatility)


def read_extra_caps(volatility: Volatility, options: ReadOptions) -> VolatilityQuotes | None:
    """Read `volatility.caps_file`. Its own shift comes before `volatility.shift`, which is first the other file's."""
    if volatility.caps_file is None:
        return None
    if volatility.method != "swaptions":
        raise InputError(f"volatility.caps_file needs volatility=swaptions, not volatility={volatility.method}.")
    try:
        caps = read_caps(volatility.caps_file, quote=volatility.caps_quote, unit=volatility.caps_unit, options=options)
    except InputError as error:
        raise InputError(re.sub(r"volatility\.(quote|unit|sheet)", r"volatility.caps_\1", str(error))) from None
    return as_caps(caps if volatility.shift is None else with_shifts(caps, volatility.shift, "volatility.shift"))


def _own_shift(quotes: VolatilityQuotes, volatility: Volatility) -> VolatilityQuotes:
    """`volatility.shift` makes Black quotes shifted ones."""
    if (shift := volatility.shift) is None:
        return quotes
    if quotes.quote == "normal":
        if not volatility.caps_file:
            log.warning("volatility.shift has no effect on normal quotes.")
        return quotes
    if shift >= 0.5:
        raise InputError(f"volatility.shift={shift:g} is a decimal: 3% is 0.03.")
    if quotes.shifts is not None and not np.allclose(quotes.shifts, shift):
        log.warning("volatility.shift=%g overrides the file's own shift of %g.", shift, quotes.shifts.max())
    return replace(quotes, quote="shifted_black", shifts=np.full(len(quotes.labels), shift))


def with_shifts(quotes: VolatilityQuotes, shift: float, key: str = "model.shift") -> VolatilityQuotes:
    """Shifted Black quotes that state no shift take this one."""
    if quotes.quote != "shifted_black" or quotes.shifts is not None:
        return quotes
    log.log(
        logging.INFO if shift else logging.WARNING,
        "The shifted Black quotes state no shift, and take %s=%g. volatility.shift gives them their own.",
        *(key, shift),
    )
    return replace(quotes, shifts=np.full(len(quotes.labels), shift))


def needs_history(volatility: Volatility, correlation: Correlation) -> bool:
    if volatility.method == "saved":
        return False
    return volatility.method == "historical" or correlation.source in ("history", "fitted_beta", "factors")


def reach(volatility: Volatility, data: VolatilityQuotes | Floats | None, clock: Clock, tenor: Tenor) -> int:
    """The last business day that the quotes need, or 0. `tenor` is the model's.

    For `coterminal` it is the day on which most quotes end.
    """
    if not isinstance(data, VolatilityQuotes):
        return 0
    if volatility.method == "coterminal":
        return fullest_end(clock, data)
    if volatility.method == "swaptions":
        return max(end_days(clock, data))
    if holds_caps(volatility, data):
        return max(clock.day(maturity) for maturity in data.expiries)
    tenor = tenor_key("caplet_tenor", volatility.caplet_tenor) or tenor
    return max(clock.day(later(expiry, tenor)) for expiry in data.expiries)


def require_data(volatility: Volatility, given: bool) -> None:
    method = volatility.method
    if method in _FILES and not given:
        raise InputError(f"volatility={method} needs {_FILES[method]}: set volatility.file.")
    if method in ("constant", "historical") and given:
        raise InputError(
            f"volatility={method} does not use volatility.file. Remove it, or choose a method that reads it: "
            f"{', '.join(_FILES)} or exponential."
        )


def holds_caps(volatility: Volatility, quotes: VolatilityQuotes | None = None) -> bool:
    if volatility.method == "caps" and volatility.instrument == "caplets":
        raise InputError("volatility=caps takes caps. For caplets, use volatility=caplets or volatility=abcd.")
    return volatility.method == "caps" or volatility.instrument == "caps" or isinstance(quotes, CapQuotes)


def tenor_key(name: str, text: str) -> Tenor | None:
    """The tenor in the key `volatility.<name>`, or None for `auto`."""
    if text == "auto":
        return None
    tenor = parse_tenor(text)
    if tenor is None or not 1 / 52 <= tenor.years <= 1:
        raise InputError(f"volatility.{name}={text} should be auto, or a tenor up to a year such as 6M.")
    return tenor


def _headed_as_caps(path: str, options: ReadOptions) -> bool:
    """Caplets have an expiry, and caps a maturity."""
    words = " ".join(" ".join(row) for row in read_table(path, options).rows[:20]).lower()
    caplets = re.search(r"expir|reset|fixing|caplet|optionlet", words)
    caps = re.search(r"maturit|\bcaps?\b", words)
    if bool(caps) == bool(caplets):
        raise InputError(
            f"The header of {path} does not show whether it holds caplets (by expiry) or caps (by maturity). "
            "Set volatility.instrument=caplets or volatility.instrument=caps."
        )
    log.info("Reading %s as %s (volatility.instrument)", path, "caps" if caps else "caplets")
    return bool(caps)
