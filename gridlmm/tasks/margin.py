"""task=margin: new terms on the values of a stored study."""

import numpy as np
from distributed import Client

from gridlmm.errors import InputError
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.prepare import Prepared, add_margin_sets
from gridlmm.study.inputs.stored import prepare_stored
from gridlmm.study.planning.exposure import ExposureStudy
from gridlmm.study.sweep import Result, Sweep
from gridlmm.tasks.keys import check_keys
from gridlmm.tasks.running import run_study


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, reads_source=True)
    return run_study(StoredExposure(), sweep, client)


class StoredExposure(ExposureStudy):
    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        prepared = prepare_stored(sweep, inputs)
        add_margin_sets(prepared, inputs)
        for shared in prepared.simulations:
            assert shared.margined is not None
            assert shared.stored is not None
            days, outline = shared.margined.days, shared.outline
            if len(missing := np.setdiff1d(days[days <= outline.last_day], shared.stored.days)):
                raise InputError(
                    f"The source has no values on day {missing[0]}, which these terms need: its dates "
                    f"(simulation.step_days={outline.step_days}) cannot represent their margin period or margin "
                    "history. Run the study again with these terms, or with simulation.step_days=1."
                )
        return prepared
