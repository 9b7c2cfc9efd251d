"""The quoted swaptions' prices by simulation, on paths that no study uses."""

from dataclasses import dataclass

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Setup
from gridlmm.calibration.underlyings import Underlyings
from gridlmm.model.draws import Stream, bridged
from gridlmm.model.evolver import Evolver, Sampler
from gridlmm.model.lmm import Model
from gridlmm.model.timeline import Timeline

_PATHS, _CEV_PATHS, _BATCHES = 32768, 16384, 16  # a CEV step takes several times as long
_STEP_DAYS = 63
_MOST_SOBOL_DIMENSIONS = 1000  # beyond which they take too much memory, and the paths are antithetic


@dataclass(frozen=True, eq=False)
class SimulatedSwaps:
    """Each swap's two legs at its start, over the numeraire, shape (swaps, paths)."""

    floating: Floats
    annuity: Floats

    def prices(self, options: QuotedOptions) -> Floats:
        """Time values and their standard errors, shape (2, quotes). The swap's legs are the control variates.

        The errors are from batches of one Sobol sequence, and so are on the high side.
        """
        rates, found = options.rates, np.empty((2, len(options.labels)))
        for swap in np.unique(options.last):
            legs, annuity = np.array([self.floating[swap], self.annuity[swap]]), rates.annuity[swap]
            rows, controls = np.flatnonzero(options.last == swap), legs - [[rates.rate[swap] * annuity], [annuity]]
            strikes, centred = options.strikes[rows, None], controls - controls.mean(axis=1, keepdims=True)
            payoffs = np.maximum(np.where(strikes >= rates.rate[swap], 1, -1) * (legs[0] - strikes * legs[1]), 0)
            hedged = payoffs - np.linalg.lstsq(centred @ centred.T, centred @ payoffs.T)[0].T @ controls
            batches = hedged.reshape(len(rows), _BATCHES, -1).mean(axis=2)
            found[:, rows] = np.maximum(batches.mean(axis=1), 0), batches.std(axis=1, ddof=1) / np.sqrt(_BATCHES)
        return found


class SwapSimulator:
    """The same draws for every model, on no more of its forwards than the `rates` need."""

    def __init__(self, setup: Setup, rates: Underlyings, seed: int) -> None:
        self._size, self._seed = max(int(np.searchsorted(setup.tenor_days, rates.end.max())), 2), seed
        tenor_days, self._paths = setup.tenor_days[: self._size + 1], _PATHS if setup.alpha in (0, 1) else _CEV_PATHS
        self._timeline = Timeline.from_market(setup.clock, setup.curve, tenor_days, discount_curve=setup.discount_curve)
        self._days, self._legs = np.tile(rates.start, 2), _legs(self._timeline, rates)
        periods, self._normals = int(np.searchsorted(tenor_days, rates.start.max())), None
        if periods * setup.width <= _MOST_SOBOL_DIMENSIONS:
            points = scipy.stats.qmc.Sobol(periods * setup.width, rng=np.random.default_rng(seed)).random(self._paths)
            self._normals = bridged(points.T.reshape(periods, setup.width, -1), setup.tenor_times[: periods + 1])

    def __call__(self, model: Model) -> SimulatedSwaps:
        sampler: Sampler = "antithetic" if self._normals is None else "pseudo"
        evolver = Evolver(
            model.truncated(self._size), self._timeline, sampler=sampler, seed=self._seed, step_days=_STEP_DAYS
        )
        paths = evolver.paths(0, self._paths, Stream.SMILE)
        legs = evolver.observer(self._days, self._legs)(
            paths if self._normals is None else paths._replace(sobol=self._normals)
        )
        return SimulatedSwaps(*np.split(legs, 2))


def _legs(timeline: Timeline, rates: Underlyings) -> Floats:
    """The floating legs and then the annuities, as weights on the tenor bonds. The rates reset on the tenor dates."""
    count, tenor_days, spreads = len(rates.start), timeline.tenor_days, timeline.spreads
    rows, days, amounts = [], [], []
    for swap, (dates, accruals) in enumerate(rates.schedules):
        resets = np.r_[dates[0], tenor_days[(tenor_days > dates[0]) & (tenor_days < dates[-1])], dates[-1]]
        paid = rates.gearing[swap] * spreads[resets[1:]]
        annuity = accruals * spreads[dates[1:]]
        rows += [np.full(2 * len(paid) + len(annuity), swap), np.full(len(annuity), count + swap)]
        days += [resets[:-1], resets[1:], dates[1:], dates[1:]]
        amounts += [paid, -paid, rates.basis[swap] * annuity, annuity]
    return timeline.spread_over_tenors(np.concatenate(rows), np.concatenate(days), np.concatenate(amounts), 2 * count)
