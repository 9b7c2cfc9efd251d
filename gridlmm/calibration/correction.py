"""Fit swaptions by formula, and correct the formula by simulation.

Hull and White's formula freezes today's curve, which costs several percent of a long swaption's price. Its relative
error hardly depends on the volatilities, so a few rounds of measuring it and fitting again take it out.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.comparison import Compared, Solution, compare
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Calibration
from gridlmm.calibration.simulated import SwapSimulator
from gridlmm.calibration.targets import Targets
from gridlmm.calibration.underlyings import Variance

log = logging.getLogger(__name__)

_FITTING_SEED, _CHECKING_SEED = 2**63, 2**63 + 1  # above any study's
_ROUNDS = 4
_FORMULA_HOLDS = 0.006  # an error in price that needs no correction
_SETTLED = 0.01  # a change in a corrected volatility that will hardly move the formula's error again


def fit_corrected(
    goal: Targets, solve: Callable[[Targets], Solution], *, correct: bool, caps: Sequence[QuotedOptions] = ()
) -> Calibration:
    """`solve` fits the formula to some targets. `caps` are the other quotes that it fits."""
    setup, options = goal.setup, goal.options
    solution, corrections = _corrected(goal, solve) if correct else (solve(goal), np.ones(len(goal.variances)))
    if (corrections != 1).any():
        log.info(
            "Simulation corrected the swaption formula's volatilities by up to %.1f%%",
            100 * np.abs(corrections**0.5 - 1).max(),
        )
    highest = (
        (np.triu(solution.volatilities, 1) * (setup.forwards + setup.shift) ** (setup.alpha - 1)).max()
        if setup.alpha
        else 0
    )
    if highest > 1:
        log.warning(
            "A forward's volatility reaches %.0f%%, at which the swaption formula is poor and rates can explode. "
            "Use model.alpha=0 or a larger model.shift.",
            100 * highest,
        )
    check = SwapSimulator(setup, options.rates, _CHECKING_SEED)(
        setup.model(solution.volatilities, solution.factors.directions)
    )
    return compare(setup, solution, [Compared(options, corrections, check), *map(Compared, caps)])


def _corrected(goal: Targets, solve: Callable[[Targets], Solution]) -> tuple[Solution, Floats]:
    """With each rate's simulated variance over the formula's."""
    setup, options = goal.setup, goal.options
    pricer, simulate = options.model(setup.alpha), SwapSimulator(setup, options.rates, _FITTING_SEED)
    solution, corrections = solve(goal), np.ones(len(goal.variances))
    for turn in range(_ROUNDS):
        volatilities, directions = solution.volatilities, solution.factors.directions
        variances = Variance(setup, options.rates, directions)(volatilities)
        simulated, stderr = simulate(setup.model(volatilities, directions)).prices(options)
        formula = pricer.prices(np.sqrt(variances))
        if not turn and (np.abs(simulated - formula) <= _FORMULA_HOLDS * formula + stderr).all():
            break
        ratios = pricer.flat_volatilities(simulated) ** 2 * options.rates.expiry / variances
        # Far from the money, too few paths pay.
        before, corrections = corrections, np.where(stderr < 0.03 * simulated, np.clip(ratios, 0.25, 4), 1.0)
        solution = solve(replace(goal, variances=goal.variances / corrections))
        if np.abs(np.sqrt(corrections / before) - 1).max() < _SETTLED:
            break
    return solution, corrections
