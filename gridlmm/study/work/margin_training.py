"""Dynamic initial margin, fitted once on a simulation's first paths for all the chunks that apply it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.risk.initial_margin import MarginFit
from gridlmm.store.layout import Record
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.work.sources import Source
from gridlmm.valuation.portfolio import Undecided, empty_cubes

WINDOW = 16  # rows


class _Periods(NamedTuple):
    """The changes in one netting set's value that some margin sets need a quantile of."""

    netting_set: int
    confidence: float
    starts: bytes
    ends: bytes


def _rows(packed: bytes) -> Ints:
    return np.frombuffer(packed, np.int64).copy()


def _periods(margin_set: MarginSet, outline: Outline, days: Ints) -> _Periods:
    agreement, last = margin_set.agreement, int(margin_set.reported[-1])
    close_outs = np.union1d(days[days <= min(margin_set.daily_until(outline), last)], margin_set.reported)
    starts, ends = np.unique(agreement.margin_periods(close_outs, last), axis=1)
    live = starts < outline.last_days[margin_set.netting_set]
    rows = (np.searchsorted(days, part[live]).tobytes() for part in (starts, ends))
    return _Periods(margin_set.netting_set, agreement.terms.im_level, *rows)


class MarginTraining:
    """The distinct fits of these margin sets, which all have dynamic initial margin."""

    def __init__(self, margin_sets: Sequence[MarginSet], outline: Outline, days: Ints) -> None:
        self._periods = {each: _periods(each, outline, days) for each in margin_sets}
        self._distinct, self._times = list(dict.fromkeys(self._periods.values())), outline.clock.times(days)
        self.sets = sorted({each.netting_set for each in margin_sets})

    def fit(self, source: Source, paths: int, undecided: Undecided) -> list[Record]:
        """`source` has a column to each of `sets`."""
        fits = [
            MarginFit(
                self.sets.index(each.netting_set), each.confidence, _rows(each.starts), _rows(each.ends), self._times
            )
            for each in self._distinct
        ]
        rows = len(self._times)
        ring = rows if source.whole else min(WINDOW + max(fit.look_back for fit in fits), rows)
        cubes = empty_cubes(len(self.sets), ring, paths, with_risk=source.has_risk, currencies=source.currencies)
        for window in source.windows(0, paths, cubes, WINDOW, undecided):
            for fit in fits:
                fit.take(cubes, window, paths)
        return [{"fits": fit.fits, "back_test": fit.back_test.counts} for fit in fits]

    def by_margin_set(self, parts: Sequence[np.ndarray]) -> dict[MarginSet, np.ndarray]:
        found = dict(zip(self._distinct, parts, strict=True))
        return {each: found[periods] for each, periods in self._periods.items()}
