"""Where a piece of values comes from: the kernels, or a finished store."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.kernel import EXPLODED
from gridlmm.products import Trade
from gridlmm.simd.lanes import padded
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.simulation import Simulation, StoredSimulation
from gridlmm.valuation.book import Cubes
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.portfolio import Portfolio

Undecided = Mapping[str, Floats] | None


class Source(Protocol):
    def __call__(self, first: int, count: int, undecided: Undecided = None) -> Cubes:
        """Some netting sets on the valuation days. `undecided` has nested values by trade."""


def exploded(peak: Floats, count: int) -> Floats:
    return (peak[:count] > EXPLODED).astype(np.float64)


def _run_off(cubes: Cubes, outline: Outline, days: Ints) -> Cubes:
    """Go on after the last payment, where nothing is left but the passing of time."""
    later = days[days > outline.last_day]
    if not len(later):
        return cubes
    years = outline.clock.times(later) - outline.clock.times(np.array(outline.last_day))
    discount = (cubes.discount[-1] * np.exp(-outline.run_off_rate * years)[:, None]).astype(np.float32)
    value, cashflow = (np.pad(cube, [(0, 0), (0, len(later)), (0, 0)]) for cube in (cubes.value, cubes.cashflow))
    return Cubes(value, cashflow, np.concatenate([cubes.discount, discount]), cubes.peak)


class SimulatedValues:
    def __init__(
        self,
        simulation: Simulation,
        columns: Sequence[Sequence[Trade]],
        fits: Mapping[str, Fitted],
        days: Ints,
    ) -> None:
        self._outline, self._days = simulation.outline, days
        live = days[days <= simulation.outline.last_day]
        self._portfolio = Portfolio(simulation.evolver, columns, fits, live, nested=simulation.nested)

    def __call__(self, first: int, count: int, undecided: Undecided = None) -> Cubes:
        return _run_off(self._portfolio.values(first, count, undecided), self._outline, self._days)


class StoredValues:
    def __init__(self, stored: StoredSimulation, sets: Sequence[int], days: Ints) -> None:
        self._stored, self._sets, self._days = stored, stored.set_places[list(sets)].tolist(), days

    def __call__(self, first: int, count: int, undecided: Undecided = None) -> Cubes:
        stored, days = self._stored, self._days[self._days <= self._stored.outline.last_day]
        paths, prefix = slice(first, first + count), stored.prefix
        value, cashflow = np.zeros((2, len(self._sets), len(days), padded(count)), np.float32)
        rows = np.searchsorted(stored.days, days)
        for column, place in enumerate(self._sets):
            value[column, :, :count] = stored.reader.read(f"{prefix}value", stored.index, place, paths).T[
                stored.places[rows]
            ]
            flows = stored.reader.read(f"{prefix}cashflow", stored.index, place, paths).T[stored.places]
            cashflow[column, :, :count] = gather_flows(flows, rows)
        discount = np.zeros(value.shape[1:], np.float32)
        discount[:, :count] = stored.reader.read(f"{prefix}discount", stored.index, paths).T[stored.places[rows]]
        return _run_off(Cubes(value, cashflow, discount, np.zeros(padded(count))), stored.outline, self._days)


def gather_flows(cashflow: np.ndarray, rows: Ints) -> np.ndarray:
    """Flows since the previous row, for fewer rows. The first of them is row 0."""
    if len(rows) == len(cashflow):
        return cashflow
    summed = np.add.reduceat(cashflow[: rows[-1] + 1], np.r_[0, rows[:-1] + 1], axis=0, dtype=np.float64)
    return np.asarray(summed, np.float32)


class Rates:
    """Simple zero rates of the projection curve, shape (rates, days, whole blocks)."""

    def __init__(self, simulation: Simulation, days: Ints) -> None:
        self._evolver, timeline = simulation.evolver, simulation.evolver.timeline
        ends = days + np.array([0, *simulation.rate_days])[:, None]
        weights = timeline.spread_over_tenors(np.arange(ends.size), ends.ravel(), np.ones(ends.size), ends.size)
        self._observer = self._evolver.observer(np.tile(days, len(ends)), weights)
        self._years = (timeline.times[ends[1:]] - timeline.times[days])[..., None]

    def __call__(self, first: int, count: int) -> np.ndarray:
        bonds = self._observer(self._evolver.paths(first, count)).reshape(len(self._years) + 1, -1, padded(count))
        return np.asarray((bonds[0] / bonds[1:] - 1) / self._years, np.float32)
