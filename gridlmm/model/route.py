"""The steps that take a block of paths to a set of days, planned once for the kernel.

What a path does on a day must not depend on which other days are looked at. So the Brownian motion is drawn
for each whole period and then bridged down a fixed binary tree of days, and a day between the regular steps
is reached by a side step that the path does not build on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Ints
from gridlmm.model.draws import bridge
from gridlmm.model.timeline import Timeline

STEP = np.dtype(
    [
        ("day", np.int64),
        ("period", np.int64),
        ("opens_period", np.int64),
        ("first_draw", np.int64),  # the draws up to `last_draw` are new at this step
        ("last_draw", np.int64),
        ("slot", np.int64),  # where the Brownian motion of this day is kept
        ("base_slot", np.int64),  # and that of the last regular step
        ("side", np.int64),  # 1 for a side step
        ("reach", np.int64),  # forwards below this index are evolved
        ("needs", np.int64),  # and those below this one are looked at on the day
        ("span", np.float64),  # years since the last regular step
        ("near", np.float64),  # this day's own bond weights
        ("far", np.float64),
        ("spread", np.float64),
        ("night", np.float64),  # years since the previous day, or 0 if the overnight rate is not wanted
        ("decay", np.float64),  # the root mean square of its volatility's decay over that night
    ]
)
DRAW = np.dtype(
    [
        ("day", np.int64),
        ("slot", np.int64),
        ("left", np.int64),
        ("right", np.int64),  # 0 for the draw of a whole period
        ("share", np.float64),
        ("stdev", np.float64),
    ]
)


class Route(NamedTuple):
    steps: NDArray[np.void]
    draws: NDArray[np.void]
    slots: int
    reach: int

    def index(self, days: Ints) -> Ints:  # type: ignore[override]
        """The step that lands on each of these days."""
        return np.searchsorted(self.steps["day"], days)


def plan_route(
    timeline: Timeline, days: Ints, reach: Ints, *, start: int, step_days: int, overnight_until: int = 0
) -> Route:
    """Steps from day `start` that visit `days`, with at least the forwards below `reach` up to date on each.

    Regular steps fall on the tenor dates and on multiples of `step_days`. The overnight rate needs every day.
    """
    last = int(days.max(initial=max(start, overnight_until)))
    span = np.arange(start, last + 1)
    regular = (span % step_days == 0) | np.isin(span, timeline.tenor_days)
    regular[0] = True
    needs = np.zeros(len(span), np.int64)
    np.maximum.at(needs, days - start, np.maximum(reach, 1))
    visited = regular | (needs > 0) | (span <= overnight_until)
    stops, regular = span[visited], regular[visited]

    steps = np.zeros(len(stops), STEP)
    steps["day"], steps["side"], steps["spread"] = stops, ~regular, timeline.spreads[stops]
    period, steps["near"], steps["far"] = timeline.bond_weights(stops)
    steps["period"] = period
    steps["opens_period"] = np.diff(period, prepend=period[0])
    needs = steps["needs"] = np.maximum(needs[visited], period + 1)
    steps["reach"] = np.where(regular, np.maximum.accumulate(needs[::-1])[::-1], needs)
    bases = np.concatenate([[start], np.maximum.accumulate(np.where(regular, stops, start))[:-1]])
    steps["span"] = timeline.times[stops] - timeline.times[bases]

    nights = steps[1 : max(overnight_until - start, 0) + 1]
    nights["night"] = np.diff(timeline.times[start : overnight_until + 1])
    evening = nights["near"] + nights["night"] / np.diff(timeline.times[timeline.tenor_days])[nights["period"]]
    nights["decay"] = np.sqrt((evening**2 + evening * nights["near"] + nights["near"] ** 2) / 3)

    draws = _plan_draws(timeline, steps, bases)
    return Route(steps, draws, int(draws["slot"].max(initial=0)) + 1, int(steps["reach"][0]))


def _plan_draws(timeline: Timeline, steps: NDArray[np.void], bases: Ints) -> NDArray[np.void]:
    times, tenor_days = timeline.times, timeline.tenor_days.tolist()
    start = int(bases[0])
    draws: list[tuple[int, int, int, int, float, float]] = []
    slots: dict[int, int] = {}
    columns = [(0, 0, 0)]
    for day, period, base in zip(*(c[1:].tolist() for c in (steps["day"], steps["period"], bases)), strict=True):
        left, right = max(tenor_days[period], start), tenor_days[period + 1]
        if right not in slots:
            slots = {left: 0, right: 1}
            draws.append((right, 1, 0, 0, 0.0, (times[right] - times[left]) ** 0.5))
        while day not in slots:
            middle = (left + right) // 2
            if middle not in slots:
                slots[middle] = len(slots)
                share, stdev = bridge(times[left], times[middle], times[right])
                draws.append((middle, slots[middle], slots[left], slots[right], share, stdev))
            left, right = (left, middle) if day < middle else (middle, right)
        columns.append((len(draws), slots[day], slots[base]))
    steps["last_draw"], steps["slot"], steps["base_slot"] = np.array(columns).T
    steps["first_draw"][1:] = steps["last_draw"][:-1]
    return np.array(draws, DRAW)
