"""task=exposure: simulate a book, and margin it under each point's terms."""

from distributed import Client

from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.building import exposure_simulation
from gridlmm.study.inputs.currency_models import build_models
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_model_keys import warn_of_idle_model_keys
from gridlmm.study.inputs.idle_terms import warn_of_idle_terms
from gridlmm.study.inputs.prepare import Prepared, add_margin_sets, prepare_simulations
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.inputs.today import load_today
from gridlmm.study.planning.exposure import ExposureStudy
from gridlmm.study.sweep import Result, Sweep
from gridlmm.tasks.keys import check_keys
from gridlmm.tasks.running import run_study


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, stores_rates=True, unused=["valuation.upper_bound"])
    warn_of_idle_model_keys(sweep)
    return run_study(SimulatedExposure(), sweep, client)


class SimulatedExposure(ExposureStudy):
    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        prepared = prepare_simulations(sweep, inputs, build_for_exposure)
        add_margin_sets(prepared, inputs)
        warn_of_idle_terms(prepared, inputs)
        return prepared


def build_for_exposure(point: Settings, inputs: InputFiles) -> tuple[SavedModel, Simulation]:
    today = load_today(point, inputs)
    saved = build_models(point, today, inputs, netted=True)
    return saved, exposure_simulation(point, today, saved, inputs)
