"""task=calibrate: fit each distinct model, and store it."""

from distributed import Client

from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.currency_models import build_models
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_model_keys import warn_of_idle_model_keys
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.inputs.today import load_today
from gridlmm.study.planning.plan import Study
from gridlmm.study.sweep import POINT_GROUPS, Result, Sweep
from gridlmm.tasks.keys import check_keys
from gridlmm.tasks.running import run_study


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, unused=[*POINT_GROUPS, "stress", "simulation", "valuation"])
    warn_of_idle_model_keys(sweep)
    return run_study(Calibrations(), sweep, client)


class Calibrations(Study):
    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        models: dict[SavedModel, int] = {}
        indexes = [
            models.setdefault(build_models(point, load_today(point, inputs), inputs, alone=True), len(models))
            for point in sweep.points
        ]
        return Prepared(sweep, inputs.hashes, list(models), indexes, [])
