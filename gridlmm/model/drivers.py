"""The Brownian motions that tie currencies together, on the reporting currency's days."""

import numpy as np

from gridlmm.arrays import Floats, Singles
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import GROUP, Block, draw_motion
from gridlmm.model.route import Route
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, aligned, load_narrow, scratch, store


@kernel
def _run_motion(route: Route, paths: Paths, block: Block, out: Singles) -> None:
    for number in range(paths.blocks):
        for index in range(len(route.steps)):
            step = route.steps[index]
            for draw in range(step.first_draw, step.last_draw):
                draw_motion(route.draws[draw], step.period, paths, number, block)
            for factor in range(len(out)):
                store(out, (factor, index, number * LANES), load_narrow(block.motion, (step.slot, factor)))


def motion_on(route: Route, paths: Paths, factors: int) -> Singles:
    """A model's first so many motions since each period began, shape (factors, steps, paths)."""
    unused, out = scratch(1), aligned((factors, len(route.steps), paths.width), np.float32)
    words, motion = scratch(2, 2 * GROUP, dtype=np.float32), scratch(route.slots, GROUP, dtype=np.float32)
    _run_motion(
        route, paths, Block(scratch(1, 1), unused, unused, words, motion, scratch(factors), unused, unused), out
    )
    return out


def since_today(route: Route, motion: Singles) -> Floats:
    """A motion at each step, from its moves since each period began.

    It is summed period by period, so that its value on a day does not depend on which other days the route visits.
    """
    periods = route.steps["period"]
    out = motion.astype(np.float64)
    ends = np.flatnonzero(np.diff(periods))
    for start, stop, carried in zip(
        ends + 1, [*ends[1:] + 1, len(periods)], np.cumsum(out[ends], axis=0), strict=False
    ):
        out[start:stop] += carried
    return np.asarray(out)


def lower_root(correlation: Floats) -> Floats:
    """Cholesky's, which also serves where one motion is a mix of those before it."""
    root = np.zeros_like(correlation)
    for row in range(len(root)):
        for column in range(row + 1):
            left = correlation[row, column] - root[row, :column] @ root[column, :column]
            if abs(left) > 1e-12:
                pivot = np.sqrt(max(left, 0)) if row == column else root[column, column]
                root[row, column] = pivot if row == column else left / pivot if pivot else 0.0
    return root
