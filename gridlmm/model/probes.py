"""Simulated bond portfolios and forwards as plain arrays, for payoffs written in NumPy."""

from typing import Any, NamedTuple

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import Block, Dynamics, advance, deflate, restart
from gridlmm.model.pausing import Paused, pause, resume
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, Lanes, full, load, number_at, rows_of, store


class Probes(NamedTuple):
    """Portfolios of tenor bonds, each valued on one day and divided by the numeraire."""

    order: Ints  # the portfolios by day
    until: Ints  # for each step, how many of `order` are done after it
    starts: Ints  # where each portfolio's terms begin, and where the last one's end
    bonds: Ints  # (terms,)
    weights: Floats  # (terms,)


@inline
def portfolio_value(probes: Any, number: int, block: Block) -> Lanes:
    """Over the numeraire. `probes` is anything with their `starts`, `bonds` and `weights`."""
    total, bonds = full(0.0), rows_of(block.bonds, LANES)
    for term in range(number_at(probes.starts, number), number_at(probes.starts, number + 1)):
        total += number_at(probes.weights, term) * load(bonds, number_at(probes.bonds, term))
    return total


@kernel
def run_probes(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    block: Block,
    probes: Probes,
    start: Paused,
    end: Paused,
    out: Floats,
) -> None:
    """Fill `out`, of shape (portfolios, paths). The paths go on from any `start`, and are left in any `end`."""
    for number in range(out.shape[1] // LANES):
        if len(start.forwards):
            resume(start, number, route.steps[0].period, block)
        else:
            restart(dynamics, route, paths, number, block)
        done = 0
        for index in range(len(route.steps)):
            advance(dynamics, route, index, paths, number, block)
            if probes.until[index] > done:
                deflate(dynamics, route.steps[index], block)
            for each in probes.order[done : probes.until[index]]:
                store(out, (each, number * LANES), portfolio_value(probes, each, block))
            done = probes.until[index]
        if len(end.forwards):
            pause(block, route.steps[-1].period, end, number)


@kernel
def run_forwards(dynamics: Dynamics, route: Route, paths: Paths, block: Block, rows: Ints, out: Floats) -> None:
    """Fill `out[rows[step]]`, of shape (N, paths), with shifted forwards, from the accruing one on."""
    for number in range(out.shape[2] // LANES):
        restart(dynamics, route, paths, number, block)
        for index in range(len(route.steps)):
            advance(dynamics, route, index, paths, number, block)
            step = route.steps[index]
            if rows[index] >= 0:
                for i in range(step.period, step.reach):
                    store(out, (rows[index], i, number * LANES), load(block.forwards, (step.side, i)))
