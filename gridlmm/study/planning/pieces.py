"""How many paths a worker holds at once."""

import math

from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM
from gridlmm.study.inputs.simulation import Simulation

PIECE_BYTES = 40_000_000

_LARGEST_PIECE = 16384
_BYTES_TO_AN_EVENT = 64  # the market at one event of a contingent trade, on one path
_BYTES_TO_A_SOBOL_DIMENSION = 32  # the point, its normal, the bridge and the increment


def bytes_to_simulate(simulation: Simulation | None) -> int:
    """For one path, before any value is kept."""
    if simulation is None:
        return 0
    model, events = simulation.evolver.model, max((len(trade.days) for trade in simulation.contingent), default=0)
    dimensions = model.size * model.factors if simulation.outline.sampler == "sobol" else 0
    return _BYTES_TO_AN_EVENT * events + _BYTES_TO_A_SOBOL_DIMENSION * dimensions


def piece_within(*limits: float) -> int:
    """The largest power of two under all these numbers of paths, or else the smallest piece."""
    return 1 << int(math.log2(min(max(min(limits), PATHS_TO_A_PARTIAL_SUM), _LARGEST_PIECE)))
