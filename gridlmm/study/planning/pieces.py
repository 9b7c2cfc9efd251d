"""How many paths a worker holds at once."""

import math

import numpy as np

from gridlmm.products.contingent import SwapOption
from gridlmm.products.converted import Converted
from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM
from gridlmm.study.inputs.simulation import Simulation

PIECE_BYTES = 40_000_000

_LARGEST_PIECE = 16384
_BYTES_TO_A_DAY_OF_A_PERIOD = 4  # and factor: the Brownian bridge
_BYTES_TO_A_NUMBER = 8  # a forward, a fixing, or an option's state
_BYTES_TO_A_DAY_OF_FX, _BYTES_TO_FIND_FX = 8, 24  # kept for each currency; and needed for one at a time
_BYTES_TO_A_COLUMN = 512  # of the currencies' own books, over a window
_MOST_FIXINGS = 1024  # that wait for payment at once
_BYTES_TO_A_PAYOFF = 512  # its state, and its observations on a few days
_BYTES_TO_A_SOBOL_DIMENSION = 32  # the point, its normal, the bridge and the increment


def bytes_to_simulate(simulation: Simulation | None, days: int | None = None) -> int:
    """For one path that is valued on so many days, by default on all, before any value is kept."""
    if simulation is None:
        return 0
    model, payoffs = simulation.evolver.model, sum(not isinstance(trade, SwapOption) for trade in simulation.contingent)
    numbers = model.size + min(2 * len(simulation.trades), _MOST_FIXINGS) + len(simulation.contingent)
    bridge = _BYTES_TO_A_DAY_OF_A_PERIOD * int(np.diff(simulation.evolver.timeline.tenor_days).max()) * model.factors
    dimensions = model.size * model.factors if simulation.outline.sampler == "sobol" else 0
    if simulation.currencies:
        days, others = days or simulation.outline.last_day, len(simulation.currencies.codes) - 1
        columns = len(simulation.outline.netting_sets) + 2 * sum(
            isinstance(trade, Converted) and bool(trade.option or trade.resets) for trade in simulation.trades
        )
        bridge += (
            others * bridge + days * (_BYTES_TO_A_DAY_OF_FX * others + _BYTES_TO_FIND_FX) + _BYTES_TO_A_COLUMN * columns
        )
    return (
        _BYTES_TO_A_NUMBER * numbers + bridge + _BYTES_TO_A_PAYOFF * payoffs + _BYTES_TO_A_SOBOL_DIMENSION * dimensions
    )


def piece_within(*limits: float) -> int:
    """The largest power of two under all these numbers of paths, or else the smallest piece."""
    return 1 << int(math.log2(min(max(min(limits), PATHS_TO_A_PARTIAL_SUM), _LARGEST_PIECE)))
