"""task=incremental: what new trades add to a stored study."""

from typing import Any

from distributed import Client

from gridlmm.store.variables import INCREMENTS
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_terms import warn_of_idle_terms
from gridlmm.study.inputs.incremental import prepare_incremental
from gridlmm.study.inputs.new_trades import WithNewTrades
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.planning.exposure import ExposurePlan, ExposureStudy
from gridlmm.study.sweep import Result, Sweep
from gridlmm.study.work.increments import AfterJob, BeforeJob, with_increments
from gridlmm.tasks.keys import check_keys
from gridlmm.tasks.running import run_study


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, reads_source=True)
    return run_study(IncrementalExposure(), sweep, client)


class IncrementalExposure(ExposureStudy):
    combiners = (with_increments, *ExposureStudy.combiners)

    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        prepared = prepare_incremental(sweep, inputs)
        warn_of_idle_terms(prepared, inputs)
        return prepared

    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        return (*super().variables(prepared), *INCREMENTS)

    def job_plan(self, shared: SharedSimulation, parts: dict[str, Any]) -> ExposurePlan:
        if isinstance(shared, WithNewTrades):
            return ExposurePlan(AfterJob(**parts, annuities=shared.annuities, new_ids=shared.new_ids))
        return ExposurePlan(BeforeJob(**parts))
