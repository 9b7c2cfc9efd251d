"""task=margin: new terms on the values of a stored study."""

import logging

import numpy as np
from distributed import Client

from gridlmm.errors import InputError
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.idle_terms import warn_of_idle_terms
from gridlmm.study.inputs.prepare import Prepared, add_margin_sets
from gridlmm.study.inputs.rebuilding import rebuilt
from gridlmm.study.inputs.stored import prepare_stored
from gridlmm.study.planning.exposure import ExposureStudy
from gridlmm.study.sweep import Result, Sweep
from gridlmm.tasks.exposure import build_for_exposure
from gridlmm.tasks.keys import check_keys
from gridlmm.tasks.running import run_study

log = logging.getLogger(__name__)


def run(sweep: Sweep, client: Client | None) -> Result:
    check_keys(sweep, reads_source=True)
    return run_study(StoredExposure(), sweep, client)


class StoredExposure(ExposureStudy):
    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        prepared = prepare_stored(sweep, inputs)
        add_margin_sets(prepared, inputs)
        if _simulate_again(prepared):
            add_margin_sets(prepared, inputs)
        if any(shared.lacks_exchange_rates for shared in prepared.simulations):
            raise InputError(
                "These terms leave collateral in another currency out for longer than the source has exchange rates. "
                "Run the study again with a margin period as long as this one's."
            )
        warn_of_idle_terms(prepared, inputs)
        for shared in prepared.simulations:
            assert shared.margined is not None
            days, outline = shared.margined.days, shared.outline
            if shared.stored and len(missing := np.setdiff1d(days[days <= outline.last_day], shared.stored.days)):
                raise InputError(
                    f"The source has no values on day {missing[0]}, which these terms need: its dates "
                    f"(simulation.step_days={outline.step_days}) cannot represent their margin period or margin "
                    "history. Run the study again with these terms, or with simulation.step_days=1."
                )
        return prepared


def _simulate_again(prepared: Prepared) -> bool:
    """Where the terms need more than a store holds, and the book can be had. It says whether it did."""
    if any(shared.needs_trades for shared in prepared.simulations):
        reason, otherwise = "Initial margin by the schedule needs each trade's value, which no store holds", None
    elif any(shared.needs_risk for shared in prepared.simulations):
        reason = "Dynamic initial margin needs each path's sensitivities, which no store holds"
        otherwise = "So the margin rests on each path's value alone, which can be far off for options and hedged books"
    elif any(shared.lacks_positions for shared in prepared.simulations):
        reason, otherwise = "KVA needs the trades' notionals, which the source does not hold", None
    else:
        return False
    inputs = InputFiles(set())
    try:
        simulations = [rebuilt(prepared, shared, inputs, build_for_exposure) for shared in prepared.simulations]
    except InputError as error:
        fault = f"{reason}, and the source's book cannot be valued again: {str(error).rstrip('.')}."
        if not otherwise:
            raise InputError(f"{fault} Mend that, or run task=exposure.") from None
        log.warning("%s %s. Mend that, or run task=exposure.", fault, otherwise)
        return False
    log.info("%s. The source's book is valued again, on the same paths.", reason)
    for shared, simulation in zip(prepared.simulations, simulations, strict=True):
        shared.outline, shared.simulation, shared.stored = simulation.outline, simulation, None
    return True
