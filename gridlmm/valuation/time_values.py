"""Option values on lanes: Black's formula, and the CEV formula from a table."""

import math
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.formulas import cev
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import LANES, Lanes, full, load, store
from gridlmm.simd.special import black_time_value, exp, log, normal_time_value

TINY = 1e-100  # stands for a forward of zero under a logarithm

_NODES = 64
_ROW_SPACING = 0.02


class CevTable(NamedTuple):
    """A CEV option's time value over min(forward, strike), which the chi-square formula gives too slowly.

    Rows are even in the logarithm of the relative deviation, stdev strike^(alpha - 1). Along a row the nodes
    are even in y = (forward / strike)^(1 - alpha), on each side of the strike.
    """

    lowest: float  # the first row's log deviation
    values: Floats  # (rows, 2 sides, nodes)


NO_TABLE = CevTable(0.0, np.zeros((0, 2, _NODES + 1)))


def _widths(deviation: float, alpha: float) -> tuple[float, float]:
    """How far the table reaches below and above y = 1. Below, it ends smoothly at y = 0."""
    width = abs(1.0 - alpha) * deviation * (8.0 + deviation)
    return math.tanh(width), width


_compiled_widths = inline(_widths)


def tabulate_cev(deviations: Floats, alpha: float) -> CevTable:
    """A table that covers these relative deviations."""
    lowest = math.floor(math.log(deviations.min()) / _ROW_SPACING) * _ROW_SPACING  # the same rows for any book
    rows = np.exp(lowest + _ROW_SPACING * np.arange((math.log(deviations.max()) - lowest) // _ROW_SPACING + 3))
    reach = np.array([_widths(row, alpha) for row in rows]) * [-1, 1]
    y = np.maximum(1 + reach[:, :, None] * np.linspace(0, 1, _NODES + 1), 1e-8)
    forward = np.exp(np.clip(np.log(y) / (1 - alpha), -200, 200))
    stdev = rows[:, None, None]
    call, put = (cev(forward, 1.0, stdev, alpha, call=call) for call in (True, False))
    return CevTable(lowest, np.where(forward < 1, call / forward, put) * (1 + 1 / stdev))


@routine
def cev_time_value(
    table: CevTable, alpha: float, forward: Lanes, strike: float, log_ratio: Lanes, stdev: float, lane: Floats
) -> Lanes:
    """Linear between rows and cubic between nodes. `lane` is room for 32 numbers."""
    deviation = stdev * strike ** (alpha - 1.0)
    position = max(math.log(deviation) - table.lowest, 0.0) / _ROW_SPACING
    row = min(int(position), len(table.values) - 2)
    upper = position - row
    below, above = _compiled_widths(deviation, alpha)
    store(lane, 0, exp(log_ratio * (1.0 - alpha)) - 1.0)
    for n in range(LANES):
        side = int(lane[n] > 0.0)
        x = min(lane[n] / above if side else -lane[n] / below, 1.0) * _NODES
        node = min(max(int(x) - 1, 0), _NODES - 3)
        t = x - node
        weights = (
            (1 - t) * (t - 2) * (t - 3) / 6,
            t * (t - 2) * (t - 3) / 2,
            t * (1 - t) * (t - 3) / 2,
            t * (t - 1) * (t - 2) / 6,
        )
        total = 0.0
        for k in range(4):
            low, high = table.values[row, side, node + k], table.values[row + 1, side, node + k]
            total += weights[k] * (low + upper * (high - low))
        lane[n] = max(total, 0.0)
    return load(lane, 0) * min(forward, strike) * (deviation / (1.0 + deviation))


@kernel
def _black_time_values(
    forward: Floats, strike: Floats, stdevs: Floats, shift: float, alpha: float, out: Floats
) -> None:
    for row in range(len(out)):
        for first in range(0, out.shape[1], LANES):
            x, k = load(forward, (row, first)), load(strike, (row % len(strike), first % strike.shape[1]))
            stdev = full(stdevs[row])
            if alpha == 0.0:
                store(out, (row, first), normal_time_value(x - k, max(stdev, TINY)))
                continue
            x, k = max(x + shift, TINY), max(k + shift, TINY)
            if alpha != 1.0:
                stdev = min(stdev * exp((alpha - 1.0) * log(0.5 * (x + k))), 10.0)
            store(out, (row, first), black_time_value(x, k, log(x / k), max(stdev, TINY)))


def time_values(forward: Floats, strike: Floats | float, stdevs: Floats, shift: float, alpha: float) -> Floats:
    """The time value for `forward` (rows, whole blocks of paths), with one deviation to a row.

    Under CEV it is an approximation, with the local volatility midway between forward and strike.
    """
    strikes = np.full((1, LANES), strike) if np.ndim(strike) == 0 else np.broadcast_to(strike, forward.shape)
    strikes = np.array(strikes, np.float64, order="C")
    out = np.empty(forward.shape)
    contiguous = np.ascontiguousarray
    _black_time_values(contiguous(forward), strikes, contiguous(stdevs), float(shift), float(alpha), out)
    return out
