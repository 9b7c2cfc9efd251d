"""Dynamic initial margin on each path, from its own risk and from one day's fit. See `gridlmm.risk.initial_margin`."""

from typing import Any, NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Singles
from gridlmm.risk import margin_tables as at
from gridlmm.risk.margin_tables import MarginState
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import LANES, Lanes, count, full, load, magnitude, scratch, sqrt, store, where
from gridlmm.valuation.sensitivities import PathRisk

# One day's fit on one half of the paths: the margin period's length; the normal's one- and two-sided quantiles; the
# sizes of risk up to which a path has none, a slight one and a small one; the cuts between the other paths' classes;
# and each class's multipliers, up and down.
SMALL_CLASS, SLIGHT_CLASS, RISKLESS_CLASS, CLASSES = 7, 8, 9, 10
YEARS, ONE_SIDED, TWO_SIDED, RISKLESS, SLIGHT, SMALL, CUTS = range(7)
UP = CUTS + SMALL_CLASS - 1
DOWN = UP + CLASSES
FIT_SIZE = DOWN + CLASSES

# What a fit is made from, for each path: the number that gives its class, the size of its risk, and its change less
# its carry, as it is and over the expected quantiles
KEY, SIZE, SURPRISE, RISE, FALL = range(5)
FEATURES = 5
_TINY = 1e-30


class MarginRoom(NamedTuple):
    """The parts of a `MarginState` that a back-test needs, for all its paths at once."""

    room: Singles
    fit_by_lane: Floats


@inline
def _quantile(deviation: Lanes, curvature: Lanes, one_sided: float, two_sided: float) -> Lanes:
    """Of deviation Z + curvature (Z^2 - 1), within a few percent. A negative curvature puts a ceiling on it."""
    far, bend = deviation * one_sided + curvature * (one_sided**2 - 1), magnitude(curvature) + _TINY
    ceiling = deviation * deviation / (4.0 * bend) + bend
    convex = max(far, bend * (two_sided**2 - 1))
    return where(curvature >= 0.0, convex, where(deviation < 2 * one_sided * bend, ceiling, far))


@inline
def _outlook(
    fit: Singles, column: int, slot: int, first: int, value: np.ndarray, risk: PathRisk
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The key, the size, the carry, and the expected quantiles up and down. Without `risk`, the value stands in."""
    worth, years = load(value, (column, slot, first)), np.float64(fit[YEARS])
    if len(risk.rate) == 0:
        return worth, magnitude(worth), full(0.0), full(1.0), full(1.0)
    deviation = load(risk.deviation, (column, slot, first)) * np.sqrt(years)
    curvature = load(risk.curvature, (column, slot, first)) * years
    size, one_sided, two_sided = (
        sqrt(deviation * deviation + 2.0 * curvature * curvature),
        fit[ONE_SIDED],
        fit[TWO_SIDED],
    )
    return (
        curvature / (size + _TINY),
        size,
        worth * load(risk.rate, (slot, first)) * years,
        _quantile(deviation, curvature, one_sided, two_sided),
        _quantile(deviation, 0.0 - curvature, one_sided, two_sided),
    )


@inline
def _change(column: int, start: int, end: int, first: int, value: np.ndarray, cashflow: np.ndarray) -> Lanes:
    """From one row to a later one, with the flows between."""
    ring = value.shape[1]
    change = load(value, (column, end % ring, first)) - load(value, (column, start % ring, first))
    for row in range(start + 1, end + 1):
        change += load(cashflow, (column, row % ring, first))
    return change


@kernel
def fill_features(
    fit: Singles,
    column: int,
    start: int,
    end: int,
    value: np.ndarray,
    cashflow: np.ndarray,
    risk: PathRisk,
    out: Singles,
) -> None:
    """`out` (FEATURES, paths), for the change from the row `start` to `end`. `fit` needs only its first three terms."""
    for first in range(0, out.shape[1], LANES):
        key, size, carry, up, down = _outlook(fit, column, start % value.shape[1], first, value, risk)
        surprise = _change(column, start, end, first, value, cashflow) - carry
        store(out, (KEY, first), key)
        store(out, (SIZE, first), size)
        store(out, (SURPRISE, first), surprise)
        store(out, (RISE, first), surprise / up)
        store(out, (FALL, first), (0.0 - surprise) / down)


def lane_room() -> Floats:
    """For `MarginState.fit_by_lane`: a fit by lane, and then each lane's parity."""
    room = scratch(FIT_SIZE + 1)
    room[FIT_SIZE] = np.arange(LANES) % 2
    return room


@routine
def _margins(
    fits: Singles,
    column: int,
    row: int,
    start: int,
    stop: int,
    value: np.ndarray,
    risk: PathRisk,
    state: MarginState | MarginRoom,
) -> None:
    """Put the margins held and posted on a tile of paths in the room, before any threshold."""
    lanes = state.fit_by_lane
    even = load(lanes, FIT_SIZE) == 0.0
    for n in range(RISKLESS, FIT_SIZE):
        store(lanes, n, where(even, fits[0, n], fits[1, n]))
    for first in range(start, stop, LANES):
        key, size, carry, up, down = _outlook(fits[0], column, row % value.shape[1], first, value, risk)
        rise, fall = load(lanes, UP), load(lanes, DOWN)
        for n in range(1, RISKLESS_CLASS):
            limit = SLIGHT if n == SLIGHT_CLASS else SMALL
            within = size <= load(lanes, limit) if n >= SMALL_CLASS else key > load(lanes, CUTS + n - 1)
            rise, fall = where(within, load(lanes, UP + n), rise), where(within, load(lanes, DOWN + n), fall)
        risky = size > load(lanes, RISKLESS)
        rise = where(risky, rise * up, load(lanes, UP + RISKLESS_CLASS))
        fall = where(risky, fall * down, load(lanes, DOWN + RISKLESS_CLASS))
        store(state.room, (at.MARGIN_HELD, first - start), max(rise + carry, 0.0))
        store(state.room, (at.MARGIN_POSTED, first - start), max(fall - carry, 0.0))


@routine
def conditional_margins(
    fits: Singles,
    account: Any,
    called: int,
    start: int,
    stop: int,
    value: np.ndarray,
    risk: PathRisk,
    state: MarginState,
) -> None:
    """Put the margins held and posted in the room, for a tile of paths as they were on the row `called`."""
    _margins(fits, account.column, called, start, stop, value, risk, state)
    for first in range(0, stop - start, LANES):
        for row in (at.MARGIN_HELD, at.MARGIN_POSTED):
            posts = 1.0 if row == at.MARGIN_HELD or account.we_post_margin else 0.0
            store(state.room, (row, first), posts * max(load(state.room, (row, first)) - account.margin_threshold, 0.0))


@routine
def count_exceeded(
    fits: Singles,
    column: int,
    called: int,
    row: int,
    start: int,
    stop: int,
    ragged: bool,
    value: np.ndarray,
    cashflow: np.ndarray,
    risk: PathRisk,
    state: MarginState,
) -> int:
    """The paths of a tile whose change from the row `called` to `row` was above the margin before its threshold."""
    _margins(fits, column, called, start, stop, value, risk, state)
    exceeded = 0
    for first in range(start, stop, LANES):
        above = _change(column, called, row, first, value, cashflow) > load(state.room, (at.MARGIN_HELD, first - start))
        exceeded += count(above & (load(state.live, 0) > 0.0) if ragged and first + LANES == stop else above)
    return exceeded


@kernel
def fill_back_test(
    fits: Singles,
    column: int,
    start: int,
    end: int,
    value: np.ndarray,
    cashflow: np.ndarray,
    risk: PathRisk,
    state: MarginRoom,
) -> None:
    """Put every path's margins in the room, and its change in the row OWING."""
    _margins(fits, column, start, 0, value.shape[2], value, risk, state)
    for first in range(0, value.shape[2], LANES):
        store(state.room, (at.OWING, first), _change(column, start, end, first, value, cashflow))
