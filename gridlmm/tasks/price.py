"""task=price: each trade's price by simulation, beside its formula."""

from collections.abc import Iterator, Sequence

import numpy as np
from distributed import Client

from gridlmm.products.contingent import Contingent
from gridlmm.risk.measures import PRICE_MEASURES, offered
from gridlmm.risk.tails import CAUTION
from gridlmm.settings import Settings
from gridlmm.simd.lanes import LANES
from gridlmm.store.layout import Layout
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.building import build_simulation
from gridlmm.study.inputs.currency_models import build_models
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_model_keys import warn_of_idle_model_keys
from gridlmm.study.inputs.prepare import Prepared, prepare_simulations
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.inputs.stress import stress_of
from gridlmm.study.inputs.today import load_today
from gridlmm.study.planning import costs, timing
from gridlmm.study.planning.cutting import CHUNKS_TO_A_WORKER, PathPlan
from gridlmm.study.planning.pieces import PIECE_BYTES, bytes_to_simulate, piece_within
from gridlmm.study.planning.plan import Study
from gridlmm.study.planning.units import WorkUnit
from gridlmm.study.sweep import POINT_GROUPS, Result, Sweep
from gridlmm.study.work.job import Axes
from gridlmm.study.work.pricing import DUAL_PATHS, TRADES_TO_A_GROUP, PricingJob
from gridlmm.tasks.keys import check_keys, require_risk_neutral
from gridlmm.tasks.running import run_study

_RISK_KEYS = ("risk.by_trade", "risk.limit_file", "risk.objective")
_TRADE_BYTES = 32  # on one path: the payoff, and the copies that are tallied
_SUMS_BYTES = 48 * LANES  # of one trade, in a checkpoint


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, unused=[*(group for group in POINT_GROUPS if group != "risk"), "valuation.audit", *_RISK_KEYS])
    require_risk_neutral(sweep)
    warn_of_idle_model_keys(sweep)
    return run_study(Prices(), sweep, client)


class Prices(Study):
    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        return prepare_simulations(sweep, inputs, _build)

    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        bounds = any(point.valuation.upper_bound for point in prepared.sweep.points)
        return (*offered(PRICE_MEASURES, {"upper_bound"} if bounds else set()), "exploded_paths", "absorbed_paths")

    def piece(self, prepared: Prepared, workers: int) -> int:
        simulations = [each.simulation for each in prepared.simulations if each.simulation]
        each_path = max(
            bytes_to_simulate(each) + _TRADE_BYTES * min(len(each.trades), TRADES_TO_A_GROUP) for each in simulations
        )
        fair_share = sum(each.outline.paths for each in simulations) / (CHUNKS_TO_A_WORKER * workers)
        return piece_within(PIECE_BYTES / each_path, fair_share)

    def jobs(self, prepared: Prepared, layout: Layout, axes: Axes, workers: int) -> Sequence["PricingPlan"]:
        plans = []
        for index, each in enumerate(prepared.simulations):
            assert each.simulation is not None
            levels = {parameter: prepared.sweep.points[parameter].risk.levels for parameter in each.parameters}
            job = PricingJob(
                index=index, outline=each.outline, simulation=each.simulation, layout=layout, axes=axes, levels=levels
            )
            plans.append(PricingPlan(job))
        return plans


class PricingPlan(PathPlan[PricingJob]):
    def seconds_per_path(self, group: int) -> float:
        simulation = self.job.simulation
        columns = [[simulation.trades[row]] for row in self.job.rows(group)]
        return costs.valuing(simulation, columns, np.array([0, simulation.outline.last_day]))

    def pace(self, budget: float, threads: int) -> float:
        job, trades = (
            self.job,
            [self.job.simulation.unconverted(self.job.simulation.trades[row]) for row in self.job.rows(0)],
        )
        fits = timing.token_fits(job.simulation, [trade for trade in trades if isinstance(trade, Contingent)])
        paths = min(max(int(budget / self.rates[0]), LANES), job.outline.paths)

        def run(paths: int) -> None:
            job.accumulate(0, range(paths), fits, job.tallies(0, CAUTION), write=False)

        run(1)
        return timing.seconds_of(lambda: run(paths), threads) / (paths * self.rates[0])

    def tally_bytes(self, group: int, paths: int) -> float:
        brackets = (each.bracket(paths) for each in self.job.tallies(group, CAUTION)[0].quantiles)
        return len(self.job.rows(group)) * (_SUMS_BYTES + sum(8 * (through - summed) for summed, through in brackets))

    def preliminaries(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        job, simulation = self.job, self.job.simulation
        for row, first in (dual for group in range(len(job.parameters)) for dual in job.duals(group)):
            trade = simulation.unconverted(simulation.trades[row])
            assert isinstance(trade, Contingent)
            # Inner paths start only where the option is in the money, on about half of the paths.
            seconds = (
                costs.revaluing(simulation, trade, trade.days, simulation.valuation.inner_paths).sum() * DUAL_PATHS / 2
            )
            yield WorkUnit(
                name=job.dual_name(row, first),
                job=job.index,
                action=PricingJob.bound,
                arguments=(row, first),
                seconds=seconds,
                fits=fits,
                parameters=self.points,
            )

    def before_results(self, group: int) -> tuple[str, ...]:
        return tuple(self.job.dual_name(*dual) for dual in self.job.duals(group))


def _build(point: Settings, inputs: InputFiles) -> tuple[SavedModel, Simulation]:
    today = load_today(point, inputs)
    saved = build_models(point, today, inputs)
    return saved, build_simulation(point, today, saved, revalues=False, stress=stress_of(point, saved, inputs))
