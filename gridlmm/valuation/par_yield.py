"""Cash settlement by the par yield, for arrays and for lanes alike."""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products.contingent import ParYield
from gridlmm.simd.compile import inline


def par_yield_terms(settlement: ParYield | None) -> Floats:
    """The strike and 0, and then each period's accrual and its share of the whole size. Empty for other options."""
    if settlement is None:
        return np.zeros((0, 2))
    periods = np.column_stack([settlement.accruals, settlement.sizes / settlement.sizes.sum()])
    return np.vstack([[settlement.strike, 0.0], periods])


def par_yield_ratio(terms: Floats, payer_swap: Any, annuity: Any, settlement: Any) -> Any:
    """What the option pays over its swap's value: the annuity at the swap's own yield, over the one on the curve.

    `settlement` is the value of the periods' whole size, paid on the settlement day.
    """
    rate, total = terms[0, 0] + payer_swap / annuity, 0.0 * annuity
    for period in range(len(terms) - 1, 0, -1):
        total = (total + terms[period, 1]) / (1.0 + terms[period, 0] * rate)
    return total * settlement / annuity


compiled_par_yield_ratio = inline(par_yield_ratio)
