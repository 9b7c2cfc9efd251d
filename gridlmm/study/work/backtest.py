"""A back-test's job: forecasts from some origins at a time, and then the verdicts on them all."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.messages import gathered_in
from gridlmm.products.converted import all_flows
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.risk import backtest
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.margining import Account, Margining, no_weights
from gridlmm.risk.tails import rank_from_top
from gridlmm.simd.lanes import LANES, padded
from gridlmm.store import checkpoints
from gridlmm.store.layout import Layout, Record
from gridlmm.store.variables import BACKTESTED, backtest_names
from gridlmm.study.inputs.replay import Replay
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.work.job import Job
from gridlmm.study.work.sources import SimulatedValues, stray_paths
from gridlmm.valuation.portfolio import empty_cubes
from gridlmm.valuation.realised import RealisedCurves, realised_values

log = logging.getLogger(__name__)

_POINTS_TO_A_GROUP = 16
_KEPT_VALUES, _PIECE_VALUES = 2**25, 2**22  # of the forecasts, and of the cubes, in memory at once
_IS_CERTAIN = "exposure_is_certain"  # of a record, until it is judged
_DATES_MOVE = 5  # business days, by which a calendar moves a payment from one origin to another
_TOPIC = 60  # characters, which tell one warning from another


class Tested(NamedTuple):
    """One point's terms by netting set, and its levels."""

    agreements: Sequence[Agreement]
    levels: tuple[float, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestJob(Job):
    """`points` are by parameter. `simulation` is a late origin's, and shows what the book is like at any."""

    replay: Replay
    seed: int
    points: Mapping[int, Tested]

    @cached_property
    def parameters(self) -> list[list[int]]:
        every = list(self.points)
        return [every[first : first + _POINTS_TO_A_GROUP] for first in range(0, len(every), _POINTS_TO_A_GROUP)]

    def forecast(self, name: str, origins: Sequence[int]) -> None:
        checkpoints.save(self.layout.folder, name, self.forecasts_from(origins))

    def forecasts_from(self, origins: Sequence[int]) -> list[Record]:
        """A record to each point, then one of the paths that strayed, and then the warnings."""
        shape = len(self.points), len(self.outline.netting_sets), len(origins), len(self.replay.horizons)
        found = {key: np.full(shape, np.nan) for what in BACKTESTED for key in backtest_names(what)[:2]}
        found |= {
            backtest_names(what)[2]: np.full((*shape, len(self.axes.labels["band"])), np.nan) for what in BACKTESTED
        }
        found[_IS_CERTAIN] = np.zeros(shape)
        strays, notes = np.full((len(origins), 2), np.nan), []
        for place, origin in enumerate(origins):
            with gathered_in(warnings := list[str]()):
                try:
                    simulation = self.replay.study_at(origin, self.seed)[1]
                except InputError as error:
                    warnings.append(f"No model could be fitted: {error}")
                else:
                    strays[place] = self._rank(
                        origin, simulation, {key: own[:, :, place] for key, own in found.items()}
                    )
            notes += [(str(self.replay.date(origin)), text) for text in warnings]
        records = [{key: own[number] for key, own in found.items()} for number in range(len(self.points))]
        return [*records, {"strays": strays}, {"notes": np.frombuffer(json.dumps(notes).encode(), np.uint8)}]

    def _rank(self, origin: int, simulation: Simulation, found: Mapping[str, Floats]) -> Floats:
        """Fill arrays by point, netting set and horizon. It gives the paths that exploded, and that were absorbed."""
        outline = simulation.outline
        curves = self.replay.curves_after(origin, outline.clock, outline.last_days)
        horizons = np.array(list(self.replay.horizons.values()))
        strays, toss = np.zeros(2), np.random.default_rng(simulation.evolver.seed).random()
        from_top = [rank_from_top(level, outline.paths) for level in self.axes.labels["band"]]
        step = max(_KEPT_VALUES // (len(self.points) * len(self.replay.horizons) * outline.paths), 1)
        for first in range(0, len(outline.netting_sets), step):
            sets = range(len(outline.netting_sets))[first : first + step]
            trial = _Trial(simulation, sets, [each.agreements for each in self.points.values()], horizons)
            (*forecasts, strays), outcomes = trial.forecasts(), trial.outcomes([curves[index] for index in sets])
            ranks = [backtest.ranked(*pair, from_top, toss) for pair in zip(forecasts, outcomes, strict=True)]
            for what, outcome, own in zip(BACKTESTED, outcomes, ranks, strict=True):
                figures = outcome, np.where(ranks[0].is_certain & own.is_certain, np.nan, own.rank), own.bands
                for key, figure in zip(backtest_names(what), figures, strict=True):
                    found[key][:, sets.start : sets.stop] = figure
            found[_IS_CERTAIN][:, sets.start : sets.stop] = ranks[1].is_certain
        ends = self.replay.history.dates[-1] - self.replay.history.dates[origin] < 2 * horizons + _DATES_MOVE
        if np.isnan(found["backtest_exposure"][..., ~ends]).any():
            log.warning("The history lacks a curve or a maturity on a day that an outcome needs, which is left out.")
        return strays

    def judge(self, name: str, group: int, parts: Sequence[str]) -> None:
        """It saves a record to each of the group's points, and then the simulation's own."""
        folder, numbers = self.layout.folder, {parameter: number for number, parameter in enumerate(self.points)}
        strays = np.concatenate([next(checkpoints.load(folder, part, [len(numbers)]))["strays"] for part in parts])
        records = []
        for parameter in self.parameters[group]:
            own = [next(checkpoints.load(folder, part, [numbers[parameter]])) for part in parts]
            record = {key: np.concatenate([each[key] for each in own], axis=1) for key in own[0]}
            # An exposure that is certain at every origin, as a sold option's, would be ranked by the toss alone.
            ranks, is_certain = record["backtest_exposure_rank"], record.pop(_IS_CERTAIN) > 0
            is_untested = (is_certain | np.isnan(ranks)).all(axis=1, keepdims=True)
            record["backtest_exposure_rank"] = np.where(is_untested, np.nan, ranks)
            for what in BACKTESTED:
                record |= self._verdicts(what, record, self.points[parameter])
            records.append(record | self._places(parameter) | {"backtest_unfitted": np.isnan(strays[:, 0]).sum()})
        exploded, absorbed = np.fmax.reduce(strays)
        own_record = {"simulation": np.array(self.index), "exploded_paths": exploded, "absorbed_paths": absorbed}
        checkpoints.save(folder, name, [*records, own_record])

    def _verdicts(self, what: str, record: Record, point: Tested) -> Record:
        outcomes, ranks, bands = (record[key] for key in backtest_names(what))
        exceeded = backtest.exceeds(outcomes[..., None], bands[..., self.axes.places("band", point.levels)])
        shares, zones = np.full((2, len(ranks), len(point.levels), ranks.shape[-1]), np.nan)
        uniformity, independent = np.full((2, len(ranks), ranks.shape[-1]), np.nan)
        for column, horizon in enumerate(self.replay.horizons.values()):
            for row, agreement in enumerate(point.agreements):
                if not (known := np.isfinite(ranks[row, :, column])).any():
                    continue
                origins, counts = self.replay.origins[known], exceeded[row, known, column].sum(axis=0)
                span = _days_at_risk(agreement, self._trades[row], horizon) if what == "exposure" else horizon
                shares[row, :, column] = counts / len(origins)
                zones[row, :, column] = backtest.zones(counts, point.levels, origins, span)
                uniformity[row, column] = backtest.uniformity(
                    ranks[row, known, column], origins, span, self.outline.paths
                )
                independent[row, column] = backtest.independent_forecasts(origins, span)
        figures = {"exceedance": shares, "zone": zones, "uniformity": uniformity, "independent": independent}
        return {BACKTESTED[what] + key: figure for key, figure in figures.items()}

    @cached_property
    def _trades(self) -> Sequence[Sequence[Trade]]:
        assert self.simulation is not None
        return self.simulation.members

    def _places(self, parameter: int) -> Record:
        axes, replay = self.axes, self.replay
        return {
            "parameter": np.array(parameter),
            "netting_set": np.array(self.set_places),
            "origin": axes.places("origin", replay.history.dates[replay.origins]),
            "horizon": axes.places("horizon", list(replay.horizons)),
            "level": axes.places("level", self.points[parameter].levels),
            "band": np.arange(len(axes.labels["band"])),
        }


def _days_at_risk(agreement: Agreement, trades: Sequence[Trade], horizon: int) -> int:
    """The most days whose moves make an exposure: the margin period, unless the level that rates reached counts too.

    That counts where collateral does not follow the whole value, in an option's delta, and in what is paid meanwhile.
    """
    sides, period = (agreement.theirs, agreement.ours), max(agreement.settles_within - 1, 1)
    partly = agreement.has_memory or agreement.terms.opening_balance is not None
    if partly or any(side.threshold or side.haircut for side in sides):
        return horizon
    for trade in trades:
        coupons = all_flows(trade).coupons
        paid = np.r_[coupons.pay[(coupons.fixing > 0) | coupons.overnight], trade.break_day or []]
        is_late = (paid > horizon - period - _DATES_MOVE) & (paid <= horizon + _DATES_MOVE)
        if not isinstance(trade, Vanilla) or coupons.is_option.any() or is_late.any():
            return horizon
    return min(period, horizon)


class _Trial:
    """Some netting sets under each point's terms, margined alike on the model's paths and on history's one."""

    def __init__(
        self, simulation: Simulation, sets: range, terms: Sequence[Sequence[Agreement]], horizons: Ints
    ) -> None:
        outline, self._simulation = simulation.outline, simulation
        self._columns, self._shape = [simulation.members[index] for index in sets], (len(sets), len(terms))
        pay_days, kinds = np.array(outline.pay_days), {own[index] for own in terms for index in sets}
        needed = [[0], outline.always_valued, *(each.days_needed(horizons, pay_days) for each in kinds)]
        days = np.unique(np.concatenate([*needed, [outline.last_day]]))
        self._days = days[days <= horizons[-1]]
        weights, self._rows = no_weights(len(self._days)), np.searchsorted(self._days, horizons)
        accounts = [
            Account(agreement=own[index], column=column, weights=weights, last_payment=outline.maturity(index))
            for column, index in enumerate(sets)
            for own in terms
        ]
        self._margining = Margining(accounts, self._days, outline.clock.times(self._days), horizons)

    def forecasts(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        """Values (1, sets, horizons, paths), exposures (points, sets, horizons, paths), and the paths that strayed."""
        simulation, rows, paths = self._simulation, len(self._days), self._simulation.outline.paths
        held = {trade.id for column in self._columns for trade in column}
        fits = simulation.fit([trade for trade in simulation.contingent if trade.id in held])
        source = SimulatedValues(simulation, self._columns, {each.trade.id: each for each in fits}, self._days)
        piece, parts = padded(max(_PIECE_VALUES // (rows * len(self._margining.accounts)), 1)), []
        for first in range(0, paths, piece):
            cubes = empty_cubes(len(self._columns), rows, count := min(piece, paths - first))
            for _ in source.windows(first, count, cubes, rows):
                pass
            strays = stray_paths(cubes)[:, :count]
            parts.append((*self._at_horizons(cubes.value, cubes.cashflow, count), strays))
        values, exposures, strayed = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        return values, exposures, strayed.sum(axis=1)

    def outcomes(self, curves: Sequence[RealisedCurves]) -> tuple[Floats, Floats]:
        """From each netting set's curves. They are NaN where the horizon, or its last margin call, was not seen."""
        pairs, horizons = zip(self._columns, curves, strict=True), self._days[self._rows]
        found = [realised_values(trades, self._simulation.inner, own, self._days) for trades, own in pairs]
        value, cashflow = np.repeat(np.swapaxes(found, 0, 1)[..., None], LANES, axis=-1)
        values, exposures = self._at_horizons(value, cashflow, 1)
        seen = np.array([own.is_seen[horizons] for own in curves])
        called = [
            curves[each.column].is_seen[np.array(each.agreement.last_calls(horizons))].all(axis=0)
            | (not each.agreement.has_margin)
            for each in self._margining.accounts
        ]
        exposure_seen = seen & np.reshape(called, (*self._shape, -1)).swapaxes(0, 1)
        return np.where(seen, values[..., 0], np.nan), np.where(exposure_seen, exposures[..., 0], np.nan)

    def _at_horizons(self, value: np.ndarray, cashflow: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        margining = self._margining
        out, state = (
            np.zeros((len(margining.accounts), *value.shape[1:]), value.dtype),
            margining.begin(count, value.dtype),
        )
        margining(value, cashflow, np.ones_like(value[0]), range(margining.rows), state, margining.empty_sums(), out)
        exposures = out[:, self._rows, :count].reshape(*self._shape, len(self._rows), count).swapaxes(0, 1)
        return value[None, :, self._rows, :count], exposures


def warn(layout: Layout, name: str, sources: Mapping[str, int]) -> None:
    """Each kind of warning once, from that record of each of these units."""
    kinds: dict[str, dict[str, str]] = {}
    for unit, number in sources.items():
        for date, text in json.loads(next(checkpoints.load(layout.folder, unit, [number]))["notes"].tobytes()):
            kinds.setdefault(re.sub(r"[\d.,+-]+[YM]?", "", text)[:_TOPIC], {}).setdefault(date, text)
    for texts in kinds.values():
        log.warning("At %d origin(s), the first on %s: %s", len(texts), min(texts), texts[min(texts)])
    checkpoints.save(layout.folder, name, [])
