"""task=backtest: forecasts from past dates, against what then happened."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from distributed import Client

from gridlmm.errors import InputError
from gridlmm.messages import gathered_in
from gridlmm.products.converted import all_flows
from gridlmm.settings import Settings
from gridlmm.store.layout import Layout
from gridlmm.store.models import SavedModel
from gridlmm.store.variables import BACKTEST
from gridlmm.study.inputs.agreements import agreements
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_model_keys import warn_of_idle_model_keys
from gridlmm.study.inputs.margin_sets import require_markets
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.prepare import Prepared, prepare_simulations, simulation_key
from gridlmm.study.inputs.replay import Replay, replay_of
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.planning import costs
from gridlmm.study.planning.cutting import JobPlan, Publishing
from gridlmm.study.planning.plan import Study
from gridlmm.study.planning.units import WorkUnit, unit_seconds
from gridlmm.study.sweep import Result, Sweep
from gridlmm.study.work.backtest import BacktestJob, Tested, warn
from gridlmm.study.work.job import Axes
from gridlmm.tasks.keys import check_keys
from gridlmm.tasks.running import run_study
from gridlmm.valuation.least_squares import one_blas_thread

log = logging.getLogger(__name__)

_UNUSED = (
    *("credit", "funding", "capital", "stress.credit", "stress.fx", "valuation", "simulation.chunk"),
    *("risk.alpha", "risk.totals", "risk.by_trade", "risk.limit", "risk.limit_file", "risk.objective"),
)
_OPTIONS = (
    "Options' realised values take the volatility of their origin's model, so the back-test says nothing of what "
    "moves in implied volatility would have cost."
)
_BANDS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_FEWEST_PATHS_BEYOND = 5  # the highest level
_TRIED_ORIGINS = 20
_FIT_SECONDS, _TRADE_SECONDS, _VERDICT_SECONDS = 0.02, 0.001, 0.5


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, unused=_UNUSED)
    warn_of_idle_model_keys(sweep)
    return run_study(Backtest(), sweep, client)


class Backtest(Study):
    """The store's models are those of the last origin, or of an earlier one if that has none."""

    def __init__(self) -> None:
        self._replays: dict[tuple[object, ...], Replay] = {}
        self._tested: dict[int, Tested] = {}
        self._warnings: list[str] = []

    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        prepared = prepare_simulations(sweep, inputs, self._latest_study)
        for shared in prepared.simulations:
            self._tested |= {each: _tested(sweep.points[each], shared.outline, inputs) for each in shared.parameters}
        replays = self._replays.values()
        horizons = {name: days for each in replays for name, days in each.horizons.items()}
        axes = {
            "origin": np.unique(np.concatenate([each.history.dates[each.origins] for each in replays])),
            "horizon": np.array(sorted(horizons, key=horizons.__getitem__), object),
            "band": np.unique([*_BANDS, *(level for point in sweep.points for level in point.risk.levels)]),
        }
        return replace(prepared, axes=axes, warnings=self._warnings)

    def _latest_study(self, point: Settings, inputs: InputFiles) -> tuple[SavedModel, Simulation]:
        replay = self._replays[simulation_key(point)] = replay_of(point, inputs)
        saved, simulation = self._first_that_fits(replay, point.seed)
        if simulation.contingent or any(all_flows(trade).coupons.is_option.any() for trade in simulation.trades):
            inputs.say_once(log.warning, _OPTIONS)
        return saved, simulation

    def _first_that_fits(self, replay: Replay, seed: int) -> tuple[SavedModel, Simulation]:
        """Of some origins, from the last one back. Its warnings are logged with those of the other origins."""
        faults, step = list[str](), max(len(replay.origins) // _TRIED_ORIGINS, 1)
        for origin in dict.fromkeys([*replay.origins[::-step].tolist(), int(replay.origins[0])]):
            with gathered_in(warnings := list[str]()), one_blas_thread():
                try:
                    found = replay.study_at(origin, seed)
                except InputError as error:
                    faults.append(f"At the origin {replay.date(origin)}: {error}")
                    continue
            self._warnings += [*faults[:1], *(f"At the origin {replay.date(origin)}: {text}" for text in warnings)]
            return found
        raise InputError(faults[0])

    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        return (*BACKTEST, "exploded_paths", "absorbed_paths")

    def jobs(self, prepared: Prepared, layout: Layout, axes: Axes, workers: int) -> Sequence["BacktestPlan"]:
        plans = []
        for index, each in enumerate(prepared.simulations):
            point = prepared.sweep.points[each.parameters[0]]
            job = BacktestJob(
                index=index,
                outline=each.outline,
                simulation=each.simulation,
                layout=layout,
                axes=axes,
                replay=self._replays[simulation_key(point)],
                seed=point.seed,
                points={parameter: self._tested[parameter] for parameter in each.parameters},
            )
            plans.append(BacktestPlan(job))
        return plans

    def units(self, jobs: Sequence["BacktestPlan"], layout: Layout, cuts: Mapping[str, Any]) -> list[WorkUnit]:
        length = unit_seconds(sum(each.seconds * len(each.job.replay.origins) for each in jobs), cuts["workers"])
        units, publishing, notes = list[WorkUnit](), Publishing(layout), dict[str, int]()
        for plan in jobs:
            job, origins = plan.job, plan.job.replay.origins
            unit = partial(WorkUnit, job=job.index, parameters=plan.points)
            count = min(math.ceil(len(origins) * plan.seconds / length), len(origins))
            parts = {f"forecast-{job.index}-{own[0]}": own.tolist() for own in np.array_split(origins, count)}
            units += [
                unit(name=name, action=BacktestJob.forecast, arguments=(name, own), seconds=len(own) * plan.seconds)
                for name, own in parts.items()
            ]
            notes |= dict.fromkeys(parts, len(job.points) + 1)
            for group in range(len(job.parameters)):
                name, after = f"judge-{job.index}-{group}", tuple(parts)
                arguments = name, group, after
                units.append(
                    unit(
                        name=name, action=BacktestJob.judge, arguments=arguments, seconds=_VERDICT_SECONDS, after=after
                    )
                )
                publishing.add_results(job, group, name)
        warning = WorkUnit(
            name="warn-0",
            job=None,
            action=warn,
            arguments=("warn-0", notes),
            seconds=costs.PUBLISHING,
            after=tuple(notes),
            writes_store=True,
        )
        return [*units, warning, *publishing.units()]


class BacktestPlan(JobPlan[BacktestJob]):
    @cached_property
    def seconds(self) -> float:
        """Roughly, of one origin."""
        job, simulation = self.job, self.job.simulation
        assert simulation is not None
        days = np.arange(min(max(job.replay.horizons.values()), job.outline.last_day) + 1)
        paths = job.outline.paths * costs.valuing(simulation, simulation.members, days)
        return _FIT_SECONDS + _TRADE_SECONDS * (len(simulation.trades) + len(job.points)) + paths

    def pace(self, budget: float, threads: int) -> float:
        if self.seconds > budget:
            return 1.0
        job, origin, times = self.job, int(self.job.replay.origins[0]), []
        for _ in range(2):  # the first loads the kernels
            began = time.perf_counter()
            job.forecasts_from([origin])
            times.append(time.perf_counter() - began)
        return min(times) / self.seconds


def _tested(point: Settings, outline: Outline, inputs: InputFiles) -> Tested:
    names, levels = outline.netting_sets, point.risk.levels
    terms = inputs.once((point.csa, point.files, *names), partial(agreements, point, names, inputs))
    require_markets(terms, outline)
    if any(each.has_initial_margin for each in terms):
        raise InputError("task=backtest tests exposure after variation margin. Set csa.initial_margin=none.")
    if outline.paths < (needed := round(_FEWEST_PATHS_BEYOND / (1 - max(levels)))):
        message = (
            f"simulation.paths={outline.paths} is too few to place the level {max(levels):g}, so even a true model "
            f"exceeds it too often. Use {needed} or more."
        )
        inputs.say_once(log.warning, message)
    return Tested(terms, levels)
