"""An exposure study's job: a piece of paths goes through time once, for all netting sets and agreements of a group."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.risk import martingale, sums
from gridlmm.risk.estimates import ExposureEstimates
from gridlmm.risk.im_back_test import BackTest
from gridlmm.risk.im_kernel import FIT_SIZE
from gridlmm.risk.initial_margin import TRAINING_PATHS
from gridlmm.risk.margining import Account, Margining
from gridlmm.risk.tails import CAUTION, BracketMissed
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import padded
from gridlmm.simd.room import Room
from gridlmm.store import checkpoints
from gridlmm.store.layout import Record
from gridlmm.store.seals import Seals
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.simulation import Fits, StoredSimulation
from gridlmm.study.work.accounts import Batch, BatchPlan, BatchRun, Columns, accounts_of
from gridlmm.study.work.cubes import CubeWriter
from gridlmm.study.work.job import PartialEpe, PathJob
from gridlmm.study.work.losses import LossRun
from gridlmm.study.work.margin_training import MarginTraining
from gridlmm.study.work.nested import NestedValues
from gridlmm.study.work.results import Known, results
from gridlmm.study.work.sources import SimulatedValues, Source, StoredValues, count_strays
from gridlmm.study.work.weights import Weights
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.pass_kernel import Cubes
from gridlmm.valuation.portfolio import empty_cubes

WINDOW_VALUES = 2**20  # exposures of one batch in one window, which should stay in the cache
_RING_VALUES = 2**22  # of all columns in one window
_FEWEST_ROWS, _MOST_ROWS = 8, 128  # to a window
_LIVE_SETS, _LIVE_DATES = 8, 200  # on the dashboard

_planning = threading.Lock()

AccountsFor = Callable[[Sequence[MarginSet]], list[Account]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Group:
    """The margin sets that are tallied at once, on these netting `sets`.

    Attributes:
        written: those of the sets whose values this group stores, where several groups have them.
        trained_together: the netting sets of each unit of work that fits dynamic initial margin.
    """

    sets: Sequence[int]
    batches: Sequence[Batch]
    written: Sequence[int]
    trained_together: Sequence[Sequence[int]] = ()

    @cached_property
    def margin_sets(self) -> list[MarginSet]:
        return [each for batch in self.batches for each in batch.margin_sets]


@dataclass(frozen=True, eq=False)
class _PassPlan:
    """What all chunks of a group share."""

    source: Source
    netting_sets: int  # the first of its columns
    columns: int
    batches: Sequence[BatchPlan]
    losses: Sequence[Margining]  # of accounts whose adjustments alone are wanted


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureJob(PathJob):
    """Values are needed on `days`, which include all that are `reported`."""

    days: Ints
    reported: Ints
    groups: Sequence[Group]
    stored: StoredSimulation | None = None
    nested: NestedValues | None = None
    _plans: dict[int, _PassPlan] = field(default_factory=dict, init=False)

    @property
    def parameters(self) -> list[list[int]]:
        return [[each.parameter for each in group.margin_sets] for group in self.groups]

    @property
    def variants(self) -> int:
        """A nested study is also margined on each half of its inner paths, to see their bias."""
        return 3 if self.nested else 1

    def tallies(self, group: int, caution: float) -> list[Tally]:
        batches = self.tallied_batches(self.groups[group])
        return [
            *(batch.empty_tally(self.outline, caution) for batch in batches for _ in range(self.variants)),
            Tally([]),
        ]

    def accumulate(
        self, group: int, paths: range, fits: Mapping[str, Fitted], tallies: list[Tally], *, write: bool
    ) -> Seals:
        with _planning:  # it holds the GIL, so a second thread had better wait for the first one's plan
            if group not in self._plans:
                # A worker takes a group's units one after another, so only the latest is worth its memory.
                self._plans.clear()
                self._plans[group] = self._plan_pass(self.groups[group], fits, self._trained(group, "fits"))
            plan = self._plans[group]
        own = self.groups[group]
        columns = {index: own.sets.index(index) for index in own.written}
        writer = CubeWriter(self, self.days, self.reported, columns, first_group=group == 0) if write else None
        self._run_pass(plan, paths, tallies, writer)
        return writer.written if writer else {}

    def rehearsal(self, fits: Mapping[str, Fitted]) -> Callable[[int], None]:
        """A function that takes so many paths through the first group, for timing. It touches no checkpoint or cube."""
        no_margin, group = np.zeros((len(self.days), 2, FIT_SIZE), np.float32), self.groups[0]
        plan = self._plan_pass(
            group, fits, {each: no_margin for each in group.margin_sets if each.agreement.dynamic_margin}
        )
        return lambda paths: self._run_pass(plan, range(min(paths, self.outline.paths)), self.tallies(0, CAUTION), None)

    def _source(
        self, sets: Sequence[int], fits: Mapping[str, Fitted], apart: Sequence[int] = (), *, with_risk: bool
    ) -> Source:
        """A column to each of `sets`, and then one to each trade of the sets `apart`."""
        if self.stored:
            return StoredValues(self.stored, self.stored.set_places[list(sets)].tolist(), self.days)
        assert self.simulation is not None
        members = self.simulation.members
        columns = [members[index] for index in sets] + [[trade] for index in apart for trade in members[index]]
        return SimulatedValues(self.simulation, columns, fits, self.days, with_risk=with_risk)

    def tallied_batches(self, group: Group) -> Sequence[Batch]:
        return group.batches

    def loss_accounts(self, batch: Batch, accounts_for: AccountsFor) -> list[Account]:
        """Beside the batch's own. Their CVA and FVA go to the last tally, as `LossRun` names them."""
        return []

    def _plan_pass(
        self, group: Group, fits: Mapping[str, Fitted], margin_fits: Mapping[MarginSet, Singles]
    ) -> _PassPlan:
        trades, width = dict[int, dict[str, int]](), len(group.sets)
        for each in group.margin_sets:
            if each.values_trades and each.netting_set not in trades:
                assert self.simulation is not None
                members = self.simulation.members[each.netting_set]
                trades[each.netting_set] = {trade.id: column for column, trade in enumerate(members, width)}
                width += len(members)
        columns = Columns({index: column for column, index in enumerate(group.sets)}, trades)
        outline, days, times = self.outline, self.days, self.outline.clock.times(self.days)
        accounts_for = partial(
            accounts_of,
            outline=outline,
            days=days,
            columns=columns,
            margin_fits=margin_fits,
            weights=Weights(outline, days),
        )
        batches = [BatchPlan(each, accounts_for(each.margin_sets), days, times) for each in self.tallied_batches(group)]
        others = (self.loss_accounts(batch, accounts_for) for batch in group.batches)
        losses = [Margining(accounts, days, times, self.reported) for accounts in others if accounts]
        with_risk = any(each.agreement.dynamic_margin for each in group.margin_sets)
        source = self._source(group.sets, fits, list(trades), with_risk=with_risk)
        return _PassPlan(source, len(group.sets), width, batches, losses)

    def _shares(self, margin_set: MarginSet) -> int:
        wanted = self.simulation and margin_set.point.risk.by_trade
        return len(self.simulation.members[margin_set.netting_set]) if self.simulation and wanted else 0

    def _run_pass(self, plan: _PassPlan, paths: range, tallies: list[Tally], writer: CubeWriter | None) -> None:
        keeps_values = writer is not None and writer.writes_values
        keeps_exposure = writer is not None and "exposure" in self.layout.variables
        runs = [
            [
                BatchRun(batch, tally, keeps_exposure=keeps_exposure and variant == 0)
                for batch, tally in zip(plan.batches, tallies[variant : -1 : self.variants], strict=True)
            ]
            for variant in range(self.variants)
        ]
        losses = [LossRun(margining, tallies[-1], number) for number, margining in enumerate(plan.losses)]
        rooms, cubes = (Room(), Room()), None
        for first, count in self.pieces(paths):
            length = _window_length(plan, count)
            if cubes is None or len(cubes.peak) != padded(count):
                cubes = self._cubes(plan, count, length, whole=keeps_values)
            for variant, undecided in enumerate(self.nested.read(first, count) if self.nested else [None]):
                current: list[BatchRun | LossRun] = [*runs[variant], *(() if variant else losses)]
                if not current:
                    continue
                for run in current:
                    run.begin(count)
                for rows in plan.source.windows(first, count, cubes, length, undecided):
                    if rows.start == 0:
                        today = cubes.value[: plan.netting_sets, 0].copy()
                    for run in current:
                        run.margin(cubes, rows, rooms)
                for run in current:
                    run.end()
                if variant == 0:
                    count_strays(tallies[-1], cubes, count)
                    if self.simulation:
                        martingale.add_paths(tallies[-1], cubes.gains[: plan.netting_sets], today, count)
                    if writer:
                        writer.write_values(cubes, first, count)
            for batch, run in zip(plan.batches, runs[0] if keeps_exposure else (), strict=False):
                assert writer is not None
                writer.write_exposures(batch.batch.margin_sets, run.exposure, first)
        for batch_run in (each for variant_runs in runs for each in variant_runs):
            batch_run.close()

    def _cubes(self, plan: _PassPlan, paths: int, length: int, *, whole: bool) -> Cubes:
        """Unless they are to be stored, a ring of a window and the days that margining looks back to."""
        marginings = [*(batch.margining for batch in plan.batches), *plan.losses]
        rows = len(self.days) if whole or plan.source.whole else length + max(each.look_back for each in marginings)
        with_flows = whole or any(each.needs_flows for each in marginings)
        return empty_cubes(
            plan.columns,
            min(rows, len(self.days)),
            paths,
            with_flows=with_flows,
            with_risk=plan.source.has_risk,
            currencies=plan.source.currencies,
        )

    def training_name(self, group: int, part: int) -> str:
        return f"train-{self.index}-{group}-{part}"

    def _training(self, group: int, part: int) -> MarginTraining:
        own = self.groups[group]
        margin_sets = [
            each
            for each in own.margin_sets
            if each.agreement.dynamic_margin and each.netting_set in own.trained_together[part]
        ]
        return MarginTraining(margin_sets, self.outline, self.days)

    def train(self, group: int, part: int, *fits: Fits) -> None:
        training, paths = self._training(group, part), min(self.outline.paths, TRAINING_PATHS)
        undecided = self.nested.read(0, paths)[0] if self.nested else None
        found = training.fit(self._source(training.sets, self.fitted(fits), with_risk=True), paths, undecided)
        checkpoints.save(self.layout.folder, self.training_name(group, part), found)

    def _trained(self, group: int, name: str) -> dict[MarginSet, np.ndarray]:
        found: dict[MarginSet, np.ndarray] = {}
        for part in range(len(self.groups[group].trained_together)):
            records = checkpoints.load(self.layout.folder, self.training_name(group, part))
            found |= self._training(group, part).by_margin_set([record[name] for record in records])
        return found

    def revalue(self, first: int, run: int, *fits: Fits) -> None:
        assert self.nested is not None
        assert self.simulation is not None
        self.nested.compute(self.simulation, self.fitted(fits), first, run)

    def records(self, group: int, tallies: list[Tally], fits: Mapping[str, Fitted]) -> list[Record]:
        records, stderrs, tests = [], self._value_stderrs(fits), self._trained(group, "back_test")
        martingales = self._martingales(self.groups[group].sets, tallies[-1], fits)
        to_results = partial(results, by_counterparty="counterparty" in self.axes.labels)
        for number, batch in enumerate(self.groups[group].batches):
            own = tallies[number * self.variants : (number + 1) * self.variants]
            known = [
                Known(
                    self._shares(each),
                    np.interp(batch.reported, self.outline.steps, stderrs[each.netting_set]),
                    BackTest(tests[each]) if each in tests else BackTest.empty(),
                    martingales[each.netting_set],
                )
                for each in batch.margin_sets
            ]
            try:
                found = to_results(batch, self.outline, self.days, known, own)
            except BracketMissed:
                found = to_results(batch, self.outline, self.days, known, self._whole_tails(group, batch, fits))
            records += [self.record(each, *own, fits) for each, own in zip(batch.margin_sets, found, strict=True)]
        return records

    def record(
        self, margin_set: MarginSet, measures: Record, found: ExposureEstimates, fits: Mapping[str, Fitted]
    ) -> Record:
        return measures | self._places(margin_set)

    def _martingales(self, sets: Sequence[int], tally: Tally, fits: Mapping[str, Fitted]) -> Mapping[int, Floats]:
        if self.outline.is_real_world:
            return {index: np.full(2, np.nan) for index in sets}
        if self.stored and not self.simulation:
            return dict(enumerate(self.stored.martingales))
        outline, value_stderrs = self.outline, self._fitted_stderrs(fits)[:, 0]
        test = martingale.martingale_test(
            tally, outline.paths, value_stderrs[list(sets)], independent=outline.independent
        )
        return dict(zip(sets, np.transpose(test), strict=True))

    def _fitted_stderrs(self, fits: Mapping[str, Fitted]) -> Floats:
        """What the regressions leave in the mean values: by netting set, on the outline's steps."""
        steps, simulation = self.outline.steps, self.simulation
        if not simulation or not simulation.regressed:
            return np.zeros((len(self.outline.netting_sets), len(steps)))
        return np.array(
            [simulation.value_stderr([fits[t.id] for t in own if t.id in fits], steps) for own in simulation.members]
        )

    def _value_stderrs(self, fits: Mapping[str, Fitted]) -> Floats:
        stored = self.stored.value_stderr if self.stored else None
        return self._fitted_stderrs(fits) if stored is None else stored

    def own_record(self, tally: Tally, fits: Mapping[str, Fitted]) -> Record:
        record = super().own_record(tally, fits)
        if self.stored:
            record["exploded_paths"], record["absorbed_paths"] = self.stored.strays
        if "value_stderr" in self.layout.variables:
            record |= {
                "value_stderr": np.array(
                    [np.interp(self.reported, self.outline.steps, own) for own in self._value_stderrs(fits)]
                ),
                "netting_set": np.array(self.set_places),
                "time": self.axes.places("time", self.outline.clock.times(self.reported)),
            }
        return record

    def _whole_tails(self, group: int, batch: Batch, fits: Mapping[str, Fitted]) -> list[Tally]:
        """One batch over again, keeping every value that could matter."""
        alone = replace(
            self.groups[group], sets=sorted({each.netting_set for each in batch.margin_sets}), batches=[batch]
        )
        tallies = [*(batch.empty_tally(self.outline, np.inf) for _ in range(self.variants)), Tally([])]
        plan = self._plan_pass(alone, fits, self._trained(group, "fits"))
        self._run_pass(plan, range(self.outline.paths), tallies, None)
        return tallies[:-1]

    def _places(self, margin_set: MarginSet) -> Record:
        axes, index = self.axes, margin_set.netting_set
        places = {
            "parameter": np.array(margin_set.parameter),
            "netting_set": np.array(self.set_places[index]),
            "time": axes.places("time", self.outline.clock.times(margin_set.reported)),
            "level": axes.places("level", margin_set.point.risk.levels),
        }
        if "counterparty" in axes.labels:
            places["counterparty"] = axes.places("counterparty", [self.outline.counterparty(index)])
        if self.simulation and self._shares(margin_set):
            places["trade"] = axes.places("trade", [trade.id for trade in self.simulation.members[index]])
        return places

    def partial_epes(self, group: int, tallies: list[Tally], paths: int) -> list[PartialEpe]:
        found: list[PartialEpe] = []
        shown = self.groups[group].batches[:_LIVE_SETS] if self.index < self.layout.sizes["simulation"] else ()
        for batch, tally in zip(shown, tallies[:: self.variants], strict=False):
            days = batch.reported[:: len(batch.reported) // _LIVE_DATES + 1]
            totals = sums.rounded(tally.sums["exposure"][..., np.searchsorted(self.days, days)])
            for each, total in zip(batch.margin_sets, totals, strict=True):
                name = self.outline.netting_sets[each.netting_set]
                found.append(PartialEpe(each.parameter, name, paths, self.outline.clock.times(days), total))
        return found[:_LIVE_SETS]


def _window_length(plan: _PassPlan, paths: int) -> int:
    counts = [len(batch.margining.accounts) + len(batch.batch.combined) for batch in plan.batches]
    accounts = max(counts + [len(each.accounts) for each in plan.losses])
    return min(max(min(WINDOW_VALUES // accounts, _RING_VALUES // plan.columns) // paths, _FEWEST_ROWS), _MOST_ROWS)
