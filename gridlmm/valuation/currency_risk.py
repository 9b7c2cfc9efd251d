"""Each path's risk in several currencies, from each currency's own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Singles
from gridlmm.model.bumps import BUMP_YEARS, bump_directions
from gridlmm.model.cross_currency import CrossCurrency


class Position(NamedTuple):
    """Something held in one currency, in the reporting one. All have the shape (rows, paths)."""

    currency: int
    value: Floats
    deltas: Sequence[Floats]  # to each factor of its curve
    curvature: Floats


def factor_deltas(changes: Singles) -> list[Singles]:
    """From the changes under `bump_directions`, which are the first axis."""
    weights = (bump_directions(len(changes) - 1) / (len(changes) * BUMP_YEARS)).astype(np.float32)
    return [np.asarray(sum(weight * change for weight, change in zip(own, changes, strict=True))) for own in weights.T]


def variance_rate(model: CrossCurrency, positions: Sequence[Position], sigmas: Floats) -> Floats:
    """Of the positions' sum, a year. `sigmas` (currencies, rows) are the exchange rates' volatilities."""
    shared: list[Floats | float] = [0.0] * len(model.correlation)
    own: dict[tuple[int, int], Floats] = {}
    for each in positions:
        place, fx_place = model.places(model.codes[each.currency])
        shared[place] = shared[place] + each.deltas[0]
        if fx_place:
            shared[fx_place] = shared[fx_place] + each.value * sigmas[each.currency, :, None]
        for factor, delta in enumerate(each.deltas[1:]):
            own[each.currency, factor] = own.get((each.currency, factor), 0.0) + delta
    apart = [
        sum(weight * delta for weight, delta in zip(column, shared, strict=True) if weight) for column in model.root.T
    ]
    return np.asarray(sum(np.square(delta, dtype=np.float64) for delta in (*apart, *own.values())))


def curvature(positions: Sequence[Position], sigmas: Floats) -> Floats:
    """The curves' own, and that of lognormal exchange rates. What is mixed between the two is left out."""
    return np.asarray(sum(each.curvature + each.value * sigmas[each.currency, :, None] ** 2 / 2 for each in positions))
