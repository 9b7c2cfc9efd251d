"""Each input against the others. A file that is sound alone can still be in the wrong unit."""

import numpy as np

from gridlmm.errors import InputError
from gridlmm.market import Curve, Fixings, ReadOptions
from gridlmm.products import Context

_RECENT_DAYS = 14


def _far_apart(one: float, other: float) -> bool:
    """A wrong unit is a factor of 100. Near zero any ratio is common, so the gap must be wide too."""
    low, high = sorted((abs(one), abs(other)))
    return high >= 20 * low and abs(one - other) > 0.01


def _rate(curve: Curve, years: float) -> float:
    return float(curve.forwards(np.array([0, years]))[0])


def check_curves(context: Context) -> None:
    others = {f"The curve of {index}": curve for index, curve in context.index_curves.items()}
    for name, curve in ({"market.discount_curve": context.discount_curve} | others).items():
        years = min(10, context.curve.last_time, curve.last_time) if curve else 0
        if curve and years and _far_apart(own := _rate(curve, years), modelled := _rate(context.curve, years)):
            context.note(
                f"unit of {name}",
                f"{name} gives {own:.3%} for {years:.3g} years, and market.curve {modelled:.3%}. Is one in the wrong "
                "unit? task=inspect shows how each was read, and files.layout gives each its own unit.",
            )


def check_fixings(context: Context, options: ReadOptions) -> None:
    """The latest fixing of each series that a trade uses, against the short end of the curve."""
    fixings, today = context.fixings, context.clock.today
    if not isinstance(fixings, Fixings) or today is None:
        return
    for index in context.published.used:
        rates = fixings.series[index]
        if (date := max((date for date in rates if date <= today), default=None)) is None:
            continue
        own = next((curve for named, curve in context.index_curves.items() if named.could_be(index)), context.curve)
        if not _far_apart(rates[date], short := _rate(own, 0.25)):
            continue
        unit = "percent" if abs(rates[date]) > abs(short) else "decimal"
        message = f"market.fixings gives {rates[date]:.3%} for {date}, and the curve begins at {short:.3%}."
        if fixings.unit_is_stated or (today - date).days > _RECENT_DAYS:
            context.note(f"unit of {index}", f"{message} Is one in the wrong unit?")
        else:
            raise InputError(f"{message} State the fixings' unit, as with {options.advice('unit', unit)}")
