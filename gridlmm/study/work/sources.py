"""Where a piece of values comes from: the kernels, or a finished store."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gridlmm.arrays import Ints, Singles
from gridlmm.model.kernel import EXPLODED
from gridlmm.products import Cashflows, Trade, Vanilla
from gridlmm.risk import sums
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import padded
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.simulation import Simulation, StoredSimulation
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.pass_kernel import Cubes
from gridlmm.valuation.portfolio import Undecided, in_spans
from gridlmm.valuation.sensitivities import NO_RISK


def stray_paths(cubes: Cubes) -> np.ndarray:
    """Those that have exploded, and those on which a forward has been absorbed."""
    return np.array([cubes.peak > EXPLODED, cubes.lowest <= 0])


def count_strays(tally: Tally, cubes: Cubes, count: int) -> None:
    tally.add("strays", sums.total(stray_paths(cubes).astype(np.float64), count))


class Source(ABC):
    """Some columns of values on `days`. One that is `whole` fills all its rows at once, and so needs no ring."""

    whole = False
    has_risk = False  # whether it fills `Cubes.risk`

    def __init__(self, outline: Outline, days: Ints) -> None:
        self._outline, self._days, self._live_days = outline, days, days[days <= outline.last_day]
        self.currencies = len(outline.currencies)

    @abstractmethod
    def _later_prices(self, first: int, count: int, last: Singles) -> Singles:
        """Of each currency after the last payment, shape (currencies, days, whole blocks), from the `last` ones."""

    @abstractmethod
    def _live_windows(self, first: int, count: int, cubes: Cubes, length: int, undecided: Undecided) -> Iterator[range]:
        """As `windows`, up to the last payment."""

    def windows(
        self, first: int, count: int, cubes: Cubes, length: int, undecided: Undecided = None
    ) -> Iterator[range]:
        """Give each `length` rows of these paths, once `cubes` has them. `undecided` has nested values by trade."""
        yield from self._live_windows(first, count, cubes, length, undecided)
        # After the last payment nothing is left but the passing of time.
        outline, live, ring = self._outline, len(self._live_days), len(cubes.discount)
        last = cubes.discount[(live - 1) % ring].copy()
        if self.currencies and live < len(self._days):
            prices = self._later_prices(first, count, cubes.fx[:, (live - 1) % ring])
        for start in range(live, len(self._days), length):
            rows = np.arange(start, min(start + length, len(self._days)))
            years = outline.clock.times(self._days[rows]) - outline.clock.times(np.array(outline.last_day))
            cubes.discount[rows % ring] = last * np.exp(-outline.run_off_rate * years)[:, None]
            cubes.value[:, rows % ring] = cubes.cashflow[:, rows % ring] = 0
            if self.currencies:
                cubes.fx[:, rows % ring] = prices[:, rows - live]
            for part in cubes.risk if self.has_risk else ():
                part[..., rows % ring, :] = 0
            yield range(start, start + len(rows))


class SimulatedValues(Source):
    def __init__(
        self,
        simulation: Simulation,
        columns: Sequence[Sequence[Trade]],
        fits: Mapping[str, Fitted],
        days: Ints,
        *,
        with_risk: bool = False,
    ) -> None:
        super().__init__(simulation.outline, days)
        self.has_risk, self.whole = with_risk, with_risk and simulation.nested
        # Inner paths give no sensitivities, so those come first, from the regressions.
        self._estimates = simulation.portfolio(columns, fits, self._live_days) if self.whole else None
        self._portfolio = simulation.portfolio(columns, fits, self._live_days, nested=simulation.nested)
        self._currencies = simulation.currencies

    def _live_windows(self, first: int, count: int, cubes: Cubes, length: int, undecided: Undecided) -> Iterator[range]:
        if self._estimates:
            for _ in self._estimates.windows(first, cubes, length):
                pass
            cubes = cubes._replace(risk=NO_RISK)
        return self._portfolio.windows(first, cubes, length, undecided)

    def _later_prices(self, first: int, count: int, last: Singles) -> Singles:
        model, later = self._currencies, self._days[len(self._live_days) :]
        assert model is not None
        prices = np.repeat(last[:, None], len(later), axis=1)
        for own, code in zip(prices[1:], model.codes[1:], strict=True):
            own *= model.run_off(code, int(self._live_days[-1]), later, first, count)
        return prices


class StoredValues(Source):
    """A column to each of these `places` on the store's axis of netting sets, and one of zeros to None."""

    whole = True

    def __init__(self, stored: StoredSimulation, places: Sequence[int | None], days: Ints) -> None:
        super().__init__(stored.outline, days)
        self._stored, self._sets = stored, places

    def _live_windows(self, first: int, count: int, cubes: Cubes, length: int, undecided: Undecided) -> Iterator[range]:
        stored, live = self._stored, len(self._live_days)
        rows, paths = np.searchsorted(stored.days, self._live_days), slice(first, first + count)

        def read(name: str, place: Sequence[int], dates: Ints, out: np.ndarray | None = None) -> np.ndarray:
            return stored.reader.read_paths(stored.prefix + name, (stored.index, *place), paths, dates, out)

        cubes.value[..., count:] = cubes.cashflow[..., count:] = cubes.discount[..., count:] = 0
        read("discount", [], stored.places[rows], cubes.discount[:live, :count])
        for column, place in enumerate(self._sets):
            values, flows = cubes.value[column, :live, :count], cubes.cashflow[column : column + 1, :live, :count]
            if place is None:
                values[:] = flows[:] = 0
                continue
            read("value", [place], stored.places[rows], values)
            if len(flows) and rows[-1] == live - 1:
                read("cashflow", [place], stored.places[rows], flows[0])
            elif len(flows):
                flows[0] = gather_flows(read("cashflow", [place], stored.places), rows)
        if self.currencies:
            cubes.fx.fill(1)
            cubes.fx[1:, :live, :count] = self._prices(paths, stored.places[rows])
        return iter(in_spans(live, length))

    def _prices(self, paths: slice, places: Ints) -> list[np.ndarray]:
        stored, codes = self._stored, self._stored.reader.read("currency").tolist()
        own = [(stored.index, codes.index(code)) for code in self._outline.currencies[1:]]
        return [stored.reader.read_paths(f"{stored.prefix}fx", place, paths, places) for place in own]

    def _later_prices(self, first: int, count: int, last: Singles) -> Singles:
        """NaN where the source has none, which no agreement then needs."""
        stored, later = self._stored, self._days[len(self._live_days) :]
        prices, known = np.ones((len(last), len(later), last.shape[1]), np.float32), np.isin(later, stored.later_days)
        places = np.searchsorted(stored.reader.read(f"{stored.prefix}time"), self._outline.clock.times(later[known]))
        prices[1:, ~known] = np.nan
        prices[1:, known, :count] = self._prices(slice(first, first + count), places)
        return prices


class AddedValues(SimulatedValues):
    """Stored daily values, and those of the new trades that are all that `simulation` has.

    The stored trades count as if they passed the martingale test exactly.
    """

    def __init__(
        self,
        stored: StoredSimulation,
        simulation: Simulation,
        sets: Sequence[int],
        fits: Mapping[str, Fitted],
        days: Ints,
    ) -> None:
        outline, members = simulation.outline, simulation.members
        self._added = [column for column, index in enumerate(sets) if members[index]]
        columns = [members[sets[column]] for column in self._added] or [[Vanilla("", "", Cashflows())]]
        new_days = days[days <= max(trade.last_day for trade in simulation.trades)]
        super().__init__(simulation, columns, fits, new_days)
        Source.__init__(self, outline, days)
        places = dict(zip(stored.outline.netting_sets, stored.set_places.tolist(), strict=True))
        self._stored = StoredValues(stored, [places.get(outline.netting_sets[index]) for index in sets], days)
        self.whole, self._stored_rows = True, np.count_nonzero(days <= stored.outline.last_day)

    def _live_windows(self, first: int, count: int, cubes: Cubes, length: int, undecided: Undecided) -> Iterator[range]:
        self._stored._live_windows(first, count, cubes, length, None)
        new, old_rows = self._portfolio.values(first, count), self._stored_rows
        rows = len(new.discount)
        cubes.value[:, old_rows:] = cubes.cashflow[:, old_rows:] = 0
        cubes.gains[:], cubes.peak[:], cubes.lowest[:] = cubes.value[:, 0], new.peak, new.lowest
        if rows > old_rows:
            cubes.discount[:rows], cubes.fx[:, :rows] = new.discount, new.fx
        for own, column in enumerate(self._added):
            cubes.value[column, :rows] += new.value[own]
            cubes.gains[column] += new.gains[own]
            if len(cubes.cashflow):
                cubes.cashflow[column, :rows] += new.cashflow[own]
        return iter(in_spans(len(self._live_days), length))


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
