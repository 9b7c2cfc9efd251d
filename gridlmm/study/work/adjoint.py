"""Rate deltas and vegas of netting sets in closed form, by the adjoint.

A netting set is the sum of parts, each in one currency and with one break. A part in the currency c counts times
that currency's price, which is a martingale that no curve moves, times D_c / D. So its seeds are the netting set's
times the price, and its converted amounts are seeds of the two log discount factors.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.draws import Paths
from gridlmm.model.evolver import Evolver
from gridlmm.products import Cashflows, Trade, Vanilla
from gridlmm.products.converted import Converted, Resets, all_flows
from gridlmm.risk.margining import Margining
from gridlmm.risk.seeds import find_seeds
from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import LANES, padded
from gridlmm.store.layout import Record
from gridlmm.store.seals import Seals
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.sensitivities import Factor
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.inputs.stress import Move
from gridlmm.study.work.accounts import Columns, accounts_of
from gridlmm.study.work.job import PathJob
from gridlmm.study.work.sensitivities import terms_record
from gridlmm.study.work.sources import SimulatedValues
from gridlmm.study.work.weights import Weights
from gridlmm.valuation.adjoint.sweep import CurveMoves, Sweep
from gridlmm.valuation.adjoint.tables import DISCOUNT, FLOW, VALUE
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.pass_kernel import Cubes
from gridlmm.valuation.portfolio import closed_form_part, empty_cubes

_CUBE_BYTES = 32_000_000
_TIE = 1e-12  # of a netting set's gross amounts: what rounding leaves of a par trade's value

_planning = threading.Lock()


class Part(NamedTuple):
    """`trades` give its converted values, and `flows` are in its own currency. The reporting one is empty."""

    currency: str
    break_day: int | None
    trades: list[Trade]
    flows: Cashflows
    resets: Resets | None = None


def parts_of(trades: Sequence[Trade], reporting: str | None) -> list[Part]:
    """The first is in the reporting currency and has no break, even if that leaves it empty."""
    plain: dict[tuple[str, int], list[tuple[Trade, Trade]]] = {("", 0): []}
    parts = []
    for trade in trades:
        if not isinstance(trade, Converted):
            plain.setdefault(("", trade.break_day or 0), []).append((trade, trade))
            continue
        for code, own in trade.parts.items():
            alone = replace(trade, parts={code: own}, resets=())
            plain.setdefault(("" if code == reporting else code, trade.break_day or 0), []).append((alone, own))
        for strand in trade.resets:
            code = "" if strand.currency == reporting else strand.currency
            parts.append(
                Part(code, trade.break_day, [replace(trade, parts={}, resets=(strand,))], strand.flows, strand)
            )
    return [
        Part(
            code,
            day or None,
            [each for each, _ in own] or [Vanilla("", "", Cashflows())],
            closed_form_part([each for _, each in own]),
        )
        for (code, day), own in sorted(plain.items())
    ] + parts


class _Curve(NamedTuple):
    """One currency. `own_days` has its latest day on each of the reporting currency's, and `places` its factors."""

    number: int
    evolver: Evolver
    own_days: Ints
    moves: CurveMoves
    places: tuple[list[int], list[int]]


class _NettingSet:
    """Its margin sets at some points. Its parts are the columns from `first_column` on."""

    def __init__(
        self, job: "AdjointJob", margin_sets: Sequence[MarginSet], curves: Mapping[str, _Curve], first_column: int
    ) -> None:
        outline, index, days = job.outline, margin_sets[0].netting_set, job.days
        trades, self._curves, self._factors = job.simulation.members[index], curves, len(job.moves)
        self.parts, self._last, self._reporting = (
            parts_of(trades, outline.currency),
            outline.last_days[index],
            outline.currency,
        )
        self._columns, self._times = range(first_column, first_column + len(self.parts)), outline.clock.times(days)
        accounts = accounts_of(margin_sets, outline, days, Columns({index: 0}, {}), {}, Weights(outline, days))
        self._margining = Margining(accounts, days, self._times, margin_sets[0].reported)
        self._sweeps = [
            Sweep(curve.evolver, part.flows, int(curve.own_days[self._last]), curve.moves)
            for part in self.parts
            for curve in [curves[part.currency]]
        ]
        flows = Cashflows.join([all_flows(trade) for trade in trades])
        self._tie = _TIE * float(np.abs(flows.payments.amount).sum() + np.abs(flows.coupons.weight).sum())
        span = outline.clock.times(self._last + np.array([0, 10]))
        self._run_off_slopes = np.array(
            [
                float(np.diff(move.rates.at(span))[0] / np.diff(span)[0]) if move.rates and not factor.currency else 0.0
                for factor, move in job.moves.items()
            ]
        )

    def derivatives(self, cubes: Cubes, paths: Mapping[str, Paths], count: int) -> Floats:
        """Shape (margin sets, factors, 2, 32)."""
        own = slice(self._columns.start, self._columns.stop)
        value, cashflow = (
            each[own][0] if len(self.parts) == 1 else each[own].sum(axis=0) for each in (cubes.value, cubes.cashflow)
        )
        accounts = range(len(self._margining.accounts))
        each = [find_seeds(self._margining, n, value, cashflow, cubes.discount, count, self._tie) for n in accounts]
        seeds, live = np.concatenate(each) if len(each) > 1 else each[0], self._last + 1
        # After the last payment, discounting goes on from that day's factor at today's rate.
        later = seeds[:, DISCOUNT, live:].astype(np.float64)
        seeds[:, DISCOUNT, self._last] += later.sum(axis=1)
        by_rate = ((self._times[live:] - self._times[self._last]) @ later).reshape(len(seeds), -1, LANES).sum(axis=1)
        found = self._run_off_slopes[:, None] * by_rate[:, None]

        by_discount = self._discount_seeds(seeds[:, :, :live], cubes)
        for part, sweep in zip(self.parts, self._sweeps, strict=True):
            curve = self._curves[part.currency]
            whole = len(self.parts) == 1 and sweep.days <= seeds.shape[2]
            own_seeds = (
                seeds
                if whole
                else self._own_seeds(part, seeds[:, :, :live], by_discount.pop(part.currency, None), cubes, sweep.days)
            )
            for places, terms in zip(curve.places, sweep(paths[part.currency], own_seeds), strict=True):
                found[:, places] += terms
        totals = np.zeros((len(each), self._factors, 2, LANES))
        for total, terms in zip(totals, np.split(found, np.cumsum([len(one) for one in each])), strict=False):
            total[:, : len(terms)] = terms.swapaxes(0, 1)
        return totals

    def _set_on(self, part: Part, rows: int) -> Ints:
        """For a part that resets, the row whose rate of exchange it has on each."""
        assert part.resets is not None
        days = np.r_[0, part.resets.days]
        return np.asarray(days[np.searchsorted(days, np.arange(rows), side="right") - 1])

    def _other(self, part: Part) -> str:
        assert part.resets is not None
        return "" if part.resets.other == self._reporting else part.resets.other

    def _discount_seeds(self, seeds: Singles, cubes: Cubes) -> dict[str, Singles]:
        """By currency, on the reporting one's days."""
        live, found = seeds.shape[2], {part.currency: np.zeros_like(seeds[:, DISCOUNT]) for part in self.parts[1:]}
        found[""] = seeds[:, DISCOUNT].copy() if found else seeds[:, DISCOUNT]
        for part, column in zip(self.parts, self._columns, strict=True):
            if part.currency or part.resets:
                worth = seeds[:, VALUE] * cubes.value[column, :live] + seeds[:, FLOW] * cubes.cashflow[column, :live]
                found[part.currency] += worth
                found[""] -= worth
            if part.resets:
                rows, firsts = np.unique(self._set_on(part, live), return_index=True)
                since = np.add.reduceat(worth, firsts, axis=1)
                found[self._other(part)][:, rows] += since
                found[part.currency][:, rows] -= since
        return found

    def _own_seeds(self, part: Part, seeds: Singles, by_discount: Singles | None, cubes: Cubes, days: int) -> Singles:
        """On the days of the part's own currency."""
        curve, live = self._curves[part.currency], seeds.shape[2]
        own, own_days = seeds.copy(), curve.own_days[:live]
        own[:, DISCOUNT] = 0 if by_discount is None else by_discount
        if part.currency:
            own[:, :DISCOUNT] *= cubes.fx[curve.number, :live]
        if part.resets:
            rates = cubes.fx[self._curves[self._other(part)].number, :live] / cubes.fx[curve.number, :live]
            own[:, :DISCOUNT] *= rates[self._set_on(part, live)]
        if part.break_day:
            own[:, VALUE, part.break_day] = own[:, FLOW, part.break_day]
            own[:, :DISCOUNT, part.break_day + 1 :] = 0
        out = np.zeros((len(seeds), 3, max(days, own_days[-1] + 1), seeds.shape[3]), np.float32)
        distinct, firsts = np.unique(own_days, return_index=True)
        out[:, :, distinct] = np.add.reduceat(own, firsts, axis=2) if len(distinct) < live else own
        # A flow is converted on the first of our days that comes after it.
        out[:, FLOW, : own_days[-1] + 1] = own[:, FLOW, np.searchsorted(own_days, np.arange(own_days[-1] + 1))]
        return out


class _Plan(NamedTuple):
    curves: Mapping[str, _Curve]
    netting_sets: Sequence[_NettingSet]
    source: SimulatedValues
    columns: int
    width: int  # paths at once


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjointJob(PathJob):
    """Each group has some netting sets' margin sets, set by set. `days` are all of them."""

    simulation: Simulation
    days: Ints
    groups: Sequence[Sequence[Sequence[MarginSet]]]
    moves: Mapping[Factor, Move]
    _plans: dict[int, _Plan] = field(default_factory=dict, init=False)

    @property
    def parameters(self) -> list[list[int]]:
        return [[each.parameter for own in group for each in own] for group in self.groups]

    def tallies(self, group: int, caution: float) -> list[Tally]:
        return [Tally([])]

    def _curve(self, number: int, code: str) -> _Curve:
        model, name = self.simulation.currencies, code if number else ""
        evolver = model.economies[code].evolver if model else self.simulation.evolver
        moves, size, times = list(self.moves.items()), evolver.model.size, evolver.timeline.times
        deltas, vegas = (
            [n for n, (each, _) in enumerate(moves) if each[:2] == (kind, name)] for kind in ("delta", "vega")
        )
        logs = np.reshape([shift.at(times) for n in deltas if (shift := moves[n][1].rates)], (len(deltas), len(times)))
        buckets = np.reshape([np.asarray(moves[n][1].volatility)[:size] - 1 for n in vegas], (len(vegas), size))
        own_days = model.own_days(code, self.days) if model else self.days
        return _Curve(number, evolver, own_days, CurveMoves(evolver, logs, buckets), (deltas, vegas))

    def _plan(self, group: int) -> _Plan:
        curves = {code if n else "": self._curve(n, code) for n, code in enumerate(self.outline.currencies or [""])}
        netting_sets, columns = [], list[Sequence[Trade]]()
        for margin_sets in self.groups[group]:
            netting_sets.append(_NettingSet(self, margin_sets, curves, len(columns)))
            columns += [part.trades for part in netting_sets[-1].parts]
        each_path = 4 * len(self.days) * (2 * len(columns) + 12 * max(map(len, self.groups[group])))
        width = min(LANES << int(np.log2(max(_CUBE_BYTES / each_path / LANES, 1))), PATHS_TO_A_PARTIAL_SUM)
        return _Plan(
            curves, netting_sets, SimulatedValues(self.simulation, columns, {}, self.days), len(columns), width
        )

    def accumulate(
        self, group: int, paths: range, fits: Mapping[str, Fitted], tallies: list[Tally], *, write: bool
    ) -> Seals:
        with _planning:
            if group not in self._plans:
                self._plans.clear()
                self._plans[group] = self._plan(group)
            plan = self._plans[group]
        cubes = None
        for first in range(paths.start, paths.stop, plan.width):
            count = min(plan.width, paths.stop - first)
            if cubes is None or len(cubes.peak) != padded(count):
                cubes = empty_cubes(plan.columns, len(self.days), count, currencies=plan.source.currencies)
            for _ in plan.source.windows(first, count, cubes, len(self.days)):
                pass
            drawn = {code: curve.evolver.paths(first, count) for code, curve in plan.curves.items()}
            totals = np.concatenate([each.derivatives(cubes, drawn, count) for each in plan.netting_sets])
            tallies[0].add("terms", np.array([totals, np.zeros_like(totals)]))
        return {}

    def records(self, group: int, tallies: list[Tally], fits: Mapping[str, Fitted]) -> list[Record]:
        margin_sets = [each for own in self.groups[group] for each in own]
        terms = zip(margin_sets, tallies[0].total("terms"), strict=True)
        return [terms_record(self, each, list(self.moves), own) for each, own in terms]

    def own_record(self, tally: Tally, fits: Mapping[str, Fitted]) -> Record:
        return {}
