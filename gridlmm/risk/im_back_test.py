"""Whether initial margin holds on each kind of path. Over all paths together, too much on some hides too little."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridlmm.arrays import Bools, Floats, Singles

DECILES = 10
EXERCISE_STATES = ("none exercised", "some exercised")
BY_MARGIN, BY_RATE, BY_EXERCISE = slice(0, DECILES), slice(DECILES, 2 * DECILES), slice(2 * DECILES, 2 * DECILES + 2)
TOLERANCE = 2.0  # a cell fails where the margin is exceeded this many times too often, or too seldom
_SIGNIFICANT = 4.0  # binomial standard errors, which overlapping periods make too small


@dataclass(frozen=True, eq=False)
class BackTest:
    """`counts` (2, cells) has the changes that exceeded the margin and those that were tested, over all days."""

    counts: Floats

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros((2, BY_EXERCISE.stop)))

    def add(self, exceeded: Bools, margins: Singles, rates: Singles, exercised: Bools | None) -> None:
        """One day's paths that have risk."""
        deciles = np.arange(len(exceeded)) * DECILES // max(len(exceeded), 1)
        groupings = [
            (BY_MARGIN, deciles, exceeded[np.argsort(margins)]),
            (BY_RATE, deciles, exceeded[np.argsort(rates)]),
        ]
        groupings += [] if exercised is None else [(BY_EXERCISE, exercised.astype(np.int64), exceeded)]
        for cells, groups, own in groupings:
            size = cells.stop - cells.start
            self.counts[:, cells] += np.bincount(groups, own, size), np.bincount(groups, minlength=size)

    @property
    def shares(self) -> Floats:
        return np.asarray(self.counts[0] / np.where(self.counts[1] > 0, self.counts[1], np.nan))

    def worst_failure(self, confidence: float) -> float:
        """The highest share of the cells that have too little margin, else the lowest with too much, else NaN."""
        exceeded, expected = self.counts[0], self.counts[1] * (1 - confidence)
        lowest, highest = expected / TOLERANCE, expected * TOLERANCE
        if (too_little := exceeded > highest + _SIGNIFICANT * np.sqrt(highest) + 1).any():
            return float(self.shares[too_little].max())
        too_much = exceeded < lowest - _SIGNIFICANT * np.sqrt(lowest)
        return float(self.shares[too_much].min()) if too_much.any() else np.nan
