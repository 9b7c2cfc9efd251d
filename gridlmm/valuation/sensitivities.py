"""Each path's own risk: how its columns' values answer to the factors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Singles
from gridlmm.model.bumps import BUMP_YEARS, bump_directions
from gridlmm.model.kernel import BUMPED
from gridlmm.model.route import Route
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, aligned, full, load, scratch, sqrt, store


class PathRisk(NamedTuple):
    """Rings, like those of the values. They have no rows where nothing asks for them.

    Over t years a value changes by about  value rate t + deviation sqrt(t) Z + curvature t (Z^2 - 1),  for a normal Z.
    """

    deviation: Singles  # (columns, rows, paths)
    curvature: Singles
    exercised: Singles  # how many of the column's options have been
    rate: Singles  # (rows, paths): the forward of the current period


def empty_risk(columns: int, rows: int, paths: int) -> PathRisk:
    deviation, curvature, exercised = (aligned((columns, rows, paths), np.float32) for _ in range(3))
    return PathRisk(deviation, curvature, exercised, aligned((rows, paths), np.float32))


NO_RISK = empty_risk(0, 0, 0)


class Bumps(NamedTuple):
    directions: Floats  # none where no risk is wanted
    steps: NDArray[np.void]  # the route's, on the bumped side
    base: Floats  # (columns,): room for a block's values before the bumps
    changes: Singles  # (directions, columns, a window's rows, paths)


def plan_bumps(route: Route, factors: int, risk: PathRisk, window_rows: int) -> Bumps:
    columns, rows, paths = risk.deviation.shape
    directions, steps = bump_directions(factors)[: None if rows else 0], route.steps[: None if rows else 0].copy()
    steps["side"] = BUMPED
    changes = aligned((len(directions), columns, window_rows, paths), np.float32)
    return Bumps(directions, steps, scratch(columns), changes)


@kernel
def measure_risk(changes: Singles, first_row: int, last_row: int, risk: PathRisk) -> None:
    for column in range(changes.shape[1]):
        for row in range(first_row, last_row):
            for first in range(0, changes.shape[3], LANES):
                total = squares = full(0.0)
                for direction in range(len(changes)):
                    change = load(changes, (direction, column, row - first_row, first))
                    total, squares = total + change, squares + change * change
                mean, place = total / len(changes), (column, row % len(risk.rate), first)
                store(risk.deviation, place, sqrt(max(0.0, squares / len(changes) - mean * mean) / BUMP_YEARS))
                store(risk.curvature, place, mean / BUMP_YEARS)
