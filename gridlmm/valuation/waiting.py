"""The fitted advantage of waiting, for arrays and for lanes alike, and a swap option's inner paths under it.

The regressors are bounded, so the few paths with very high rates cannot bend the fit near the boundary.
"""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import Block, Dynamics, advance, deflate, restart
from gridlmm.model.lmm import Model
from gridlmm.model.probes import Probes, portfolio_value
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, any_lane, full, magnitude, store, where
from gridlmm.valuation.par_yield import compiled_par_yield_ratio

TERMS = 9


def slope_shift(model: Model) -> float:
    """What keeps the level in `curve_slope` above zero. Normal rates cross any small shift."""
    return float(model.shift) if model.alpha else 0.25


def curve_slope(first: Any, rest: Any, shift: float) -> Any:
    """The next rate against the swap rate, between about -1 and 1."""
    level = first + rest + 2.0 * shift
    return (first - rest) * level / (level * level + 1e-8)


def advantage_of_waiting(c: Floats, m: Any, q: Any) -> Any:
    """A polynomial with coefficients `c`, in the moneyness `m` and the curve's slope `q`."""
    return c[0] + m * (c[1] + m * (c[2] + m * c[3])) + q * (c[4] + m * (c[5] + m * c[6]) + q * (c[7] + m * c[8]))


def waiting_terms(m: Floats, q: Floats) -> list[Floats]:
    """What multiplies each of those coefficients."""
    mm, qq = m * m, q * q
    return [np.ones(len(m)), m, mm, mm * m, q, q * m, q * mm, qq, qq * m]


compiled_slope, compiled_advantage = inline(curve_slope), inline(advantage_of_waiting)


@kernel
def run_swap_option(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    block: Block,
    probes: Probes,
    rule: Any,
    sign: float,
    par_yield: Floats,
    swaps: Floats,
    widths: Floats,
    out: Floats,
) -> None:
    """Follow each path until it exercises. `probes` has the fields of `Resets` in turn, each by event.

    `out` (3, paths) gets two controls and the gain. The controls are the gains on the swap until exercise, held
    outright and in proportion to a rough delta. `swaps` (origins,) is its value at each origin, and `widths`
    (events, origins) the range of values over which that delta turns.
    """
    events = len(widths)
    first = len(rule.sizes) - events
    for number in range(out.shape[1] // LANES):
        origin, row = number // paths.blocks, 0
        restart(dynamics, route, paths, number, block)
        held, before, linear, bent, gain = full(1.0), full(swaps[origin]), full(0.0), full(0.0), full(0.0)
        for index in range(len(route.steps)):
            advance(dynamics, route, index, paths, number, block)
            if probes.until[index] == row * (len(probes.order) // events):
                continue
            deflate(dynamics, route.steps[index], block)
            annuity, swap = (
                portfolio_value(probes, 3 * events + row, block),
                sign * portfolio_value(probes, 5 * events + row, block),
            )
            move = held * (swap - before)
            linear += move
            bent += move * before / (magnitude(before) + widths[row, origin])

            event, reward = first + row, max(swap, 0.0)
            rate = portfolio_value(probes, row, block) / portfolio_value(probes, events + row, block)
            slope = compiled_slope(rate, portfolio_value(probes, 2 * events + row, block) / annuity, rule.shift)
            waiting = compiled_advantage(
                rule.coefficients[event, 1], reward / (reward + rule.sizes[event] * annuity), slope
            )
            above = swap > rule.barriers[event, 1] * portfolio_value(probes, 6 * events + row, block)
            taken = where(above & (waiting <= 0.0), held, 0.0)
            paid = swap
            if len(par_yield):
                paid = swap * compiled_par_yield_ratio(
                    par_yield, sign * swap, annuity, portfolio_value(probes, 7, block)
                )
            gain, held = gain + taken * paid, held - taken
            if not any_lane(held > 0.0):
                break
            before, row = swap - sign * portfolio_value(probes, 4 * events + row, block), row + 1
        store(out, (0, number * LANES), linear)
        store(out, (1, number * LANES), bent)
        store(out, (2, number * LANES), gain)
