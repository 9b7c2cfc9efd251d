"""The notional of each period."""

import math

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.dates.schedule import Rules, Schedule, schedule
from gridlmm.errors import InputError
from gridlmm.products.context import Context
from gridlmm.products.rules import leg_rules, legs_of
from gridlmm.products.terms import Terms


def period_notionals(terms: Terms, context: Context, periods: Schedule, rules: Rules) -> Floats:
    """Notionals with the sign of `terms.notional`.

    They step on the dates of the leg with fewer periods, so that both legs always have the same. Period k of
    its n has N + (final - N) k / n, from k = 0: `final_notional` is what is left at `end`.
    """
    if terms.final_notional is None and not terms.notionals:
        return np.full(len(periods.pay), float(terms.notional))
    slow = fast = periods.bounds
    if legs_of(terms) == "both":
        rules = leg_rules(terms, context, floating=rules.index_day_count is None, overnight=rules.overnight)
        other = schedule(context.clock, terms.start, terms.end, rules).bounds
        slow, fast = sorted((periods.bounds, other), key=lambda bounds: (len(bounds), bounds.tolist()))
    count = len(slow) - 1

    if terms.notionals:
        steps = np.abs(terms.notionals, dtype=np.float64)
        if len(steps) == len(fast) - 1 != count:
            listed, steps = steps, steps[fast[1:-1].searchsorted(slow[:-1], "right")]
            if (steps[slow[1:-1].searchsorted(fast[:-1], "right")] != listed).any():
                raise InputError(f"notionals changes inside a period of the leg that has only {count}.")
        if len(steps) != count:
            raise InputError(
                f"notionals lists {len(steps)} amounts, but there are {count} periods, past ones included."
            )
    else:
        first, final = abs(terms.notional), abs(terms.final_notional or 0.0)
        steps = first + (final - first) / count * np.arange(count)
    return math.copysign(1, terms.notional) * steps[slow[1:-1].searchsorted(periods.bounds[:-1], "right")]
