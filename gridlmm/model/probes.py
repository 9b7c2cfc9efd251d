"""Simulated bond portfolios and forwards as plain arrays, for payoffs written in NumPy."""

from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import PEAK, Block, Dynamics, advance, deflate, restart
from gridlmm.model.route import Route
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, full, load, store


class Probes(NamedTuple):
    """Portfolios of tenor bonds, each valued on one day and divided by the numeraire."""

    order: Ints  # the portfolios by day
    until: Ints  # for each step, how many of `order` are done after it
    first: Ints  # a portfolio's weights are zero outside [first, stop)
    stop: Ints
    weights: Floats  # (portfolios, N + 1)


def support(weights: Floats) -> tuple[Ints, Ints]:
    """For each row, the range of columns outside which it is zero."""
    used = weights != 0
    stop = np.where(used.any(axis=-1), weights.shape[-1] - used[..., ::-1].argmax(axis=-1), 0)
    return used.argmax(axis=-1), stop


@kernel
def run_probes(
    dynamics: Dynamics, route: Route, paths: Paths, block: Block, probes: Probes, out: Floats, peak: Floats
) -> None:
    """Fill `out`, of shape (portfolios, paths), and each path's highest shifted forward."""
    for number in range(len(peak) // LANES):
        restart(dynamics, route, paths, number, block)
        done = 0
        for index in range(len(route.steps)):
            advance(dynamics, route, index, paths, number, block)
            if probes.until[index] > done:
                deflate(dynamics, route.steps[index], block)
            for probe in probes.order[done : probes.until[index]]:
                total = full(0.0)
                for i in range(probes.first[probe], probes.stop[probe]):
                    total += probes.weights[probe, i] * load(block.bonds, i)
                store(out, (probe, number * LANES), total)
            done = probes.until[index]
        store(peak, number * LANES, load(block.scalars, PEAK))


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
