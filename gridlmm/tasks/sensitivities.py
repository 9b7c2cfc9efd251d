"""task=sensitivities: an exposure study, and how its CVA and FVA answer to today's market."""

from itertools import groupby
from typing import Any

import numpy as np
from distributed import Client

from gridlmm.simd.lanes import LANES
from gridlmm.store.variables import RISKS
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_model_keys import warn_of_idle_model_keys
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.inputs.sensitivities import Bumped, Unmoved, WithAdjoint, with_companions
from gridlmm.study.planning import costs
from gridlmm.study.planning.cutting import JobPlan, PathPlan
from gridlmm.study.planning.exposure import ExposurePlan
from gridlmm.study.sweep import Result, Sweep
from gridlmm.study.work.adjoint import AdjointJob, parts_of
from gridlmm.study.work.sensitivities import BumpJob, UnmovedJob, with_sensitivities
from gridlmm.tasks.exposure import SimulatedExposure
from gridlmm.tasks.keys import check_keys, require_risk_neutral
from gridlmm.tasks.running import run_study

_POINTS_TO_A_SWEEP, _SETS_TO_A_GROUP = 4, 16
_TERM_BYTES = 2 * 2 * 8 * LANES  # CVA and FVA, as pairs


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, stores_rates=True, unused=["valuation.upper_bound"])
    require_risk_neutral(sweep)
    warn_of_idle_model_keys(sweep)
    return run_study(Sensitivities(), sweep, client)


class Sensitivities(SimulatedExposure):
    combiners = (with_sensitivities, *SimulatedExposure.combiners)

    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        return with_companions(super().prepare(sweep, inputs), inputs)

    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        kinds, axes = prepared.sweep.launch.sensitivities.kinds, prepared.axes
        wanted = {risk: set(dims) <= axes.keys() for risk, (dims, _) in RISKS.items()}
        wanted["parallel_delta"] = wanted["delta"]
        wanted |= {
            risk: "curve_currency" in axes and kind in kinds
            for risk, kind in (("fx_delta", "fx"), ("fx_vega", "volatility"))
        }
        names = (f"{figure}_{risk}" for risk in RISKS if wanted[risk] for figure in ("cva", "fva"))
        return (*super().variables(prepared), "by_bumps", *(name + part for name in names for part in ("", "_stderr")))

    def job_plan(self, shared: SharedSimulation, parts: dict[str, Any]) -> JobPlan[Any]:
        if isinstance(shared, Unmoved):
            return ExposurePlan(UnmovedJob(**parts, credit_bumps=shared.credit_bumps, by_bumps=shared.by_bumps))
        if isinstance(shared, Bumped):
            return BumpPlan(BumpJob(**parts, factor=shared.factor, sign=shared.sign))
        assert isinstance(shared, WithAdjoint) and shared.margined is not None  # noqa: PT018
        ordered = sorted(shared.margined.margin_sets, key=lambda each: each.netting_set)
        by_set = [list(own) for _, own in groupby(ordered, lambda each: each.netting_set)]
        sweeps = [own[n : n + _POINTS_TO_A_SWEEP] for own in by_set for n in range(0, len(own), _POINTS_TO_A_SWEEP)]
        job = AdjointJob(
            **{name: parts[name] for name in ("index", "outline", "simulation", "layout", "axes")},
            days=np.arange(shared.margined.reported[-1] + 1),
            groups=[sweeps[n : n + _SETS_TO_A_GROUP] for n in range(0, len(sweeps), _SETS_TO_A_GROUP)],
            moves=shared.moves,
        )
        return AdjointPlan(job)


class BumpPlan(ExposurePlan):
    stage = "bump"

    def checkpoint_seconds(self, group: int) -> float:
        return costs.checkpoint(self.tally_bytes(group, 0))

    def tally_bytes(self, group: int, paths: int) -> float:
        return _TERM_BYTES * len(self.job.groups[group].margin_sets)


class AdjointPlan(PathPlan[AdjointJob]):
    stage = "adjoint"

    def seconds_per_path(self, group: int) -> float:
        job, seconds, columns = self.job, 0.0, []
        for own in job.groups[group]:
            trades = job.simulation.members[own[0].netting_set]
            outputs, parts = sum(1 + each.has_costs for each in own), len(parts_of(trades, job.outline.currency))
            seconds += parts * costs.sweeping(job.simulation, job.outline.last_days[own[0].netting_set], outputs)
            columns.append(trades)
        return seconds + costs.ADJOINT_VALUATIONS * costs.valuing(job.simulation, columns, job.days)

    def tally_bytes(self, group: int, paths: int) -> float:
        return _TERM_BYTES * len(self.job.moves) * len(self.job.parameters[group])
