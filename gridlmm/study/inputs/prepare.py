"""Read and check everything that a sweep needs, before any cluster starts or anything is written."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gridlmm.errors import InputError
from gridlmm.study.inputs.files import Inputs
from gridlmm.study.inputs.today import load_today
from gridlmm.study.sweep import POINT_GROUPS, Sweep

if TYPE_CHECKING:
    from gridlmm.arrays import Ints
    from gridlmm.settings import Settings
    from gridlmm.store.models import SavedModel
    from gridlmm.study.inputs.outline import Outline
    from gridlmm.study.inputs.simulation import Simulation
    from gridlmm.study.work.accounts import Line
    from gridlmm.study.work.sources import StoredSimulation

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Shared:
    """A simulation and the points that share it. `days` are those on which its lines need values."""

    outline: "Outline"
    model: int
    simulation: "Simulation | None" = None
    stored: "StoredSimulation | None" = None
    parameters: list[int] = field(default_factory=list)
    lines: list["Line"] = field(default_factory=list)
    reported: "Ints" = field(default_factory=lambda: np.zeros(1, np.int64))
    days: "Ints" = field(default_factory=lambda: np.zeros(1, np.int64))


@dataclass(frozen=True, eq=False)
class Prepared:
    sweep: Sweep
    hashes: dict[str, str]
    models: Sequence["SavedModel"]
    model_indexes: Sequence[int]  # by parameter
    simulations: Sequence[Shared]


def prepare(sweep: Sweep) -> Prepared:
    inputs, task = Inputs(sweep.given | sweep.swept.keys()), sweep.launch.task
    if task == "margin":
        from gridlmm.study.inputs.stored import prepare_stored

        prepared = prepare_stored(sweep, inputs)
    else:
        prepared = _prepare_simulations(sweep, inputs)
    if task in ("exposure", "margin"):
        for shared in prepared.simulations:
            _add_lines(shared, prepared.sweep.points, inputs)
    return prepared


def _prepare_simulations(sweep: Sweep, inputs: Inputs) -> Prepared:
    # A mistake in a file is reported before the numerics are loaded.
    load_today(sweep.launch, inputs)
    from gridlmm.study.inputs.models import build_model

    models: dict[SavedModel, int] = {}
    simulations: dict[tuple[object, ...], Shared] = {}
    unseeded: dict[tuple[object, ...], Simulation] = {}
    indexes = []
    for parameter, point in enumerate(sweep.points):
        key = tuple(value for name, value in point if name not in (*POINT_GROUPS, "seed", "cluster", "output"))
        shared = simulations.get((*key, point.seed))
        if shared is None:
            today = load_today(point, inputs)
            saved = build_model(point, today, inputs)
            if point.task == "calibrate":
                indexes.append(models.setdefault(saved, len(models)))
                continue
            from gridlmm.study.inputs.simulation import build_simulation, with_seed

            if key not in unseeded:
                unseeded[key] = build_simulation(point, today, saved)
            simulation = with_seed(unseeded[key], point.seed)
            shared = simulations[*key, point.seed] = Shared(
                simulation.outline, models.setdefault(saved, len(models)), simulation
            )
        shared.parameters.append(parameter)
        indexes.append(shared.model)
    return Prepared(sweep, inputs.hashes, list(models), indexes, list(simulations.values()))


def _add_lines(shared: Shared, points: Sequence["Settings"], inputs: Inputs) -> None:
    from gridlmm.risk.initial_margin import FEWEST_PATHS
    from gridlmm.study.inputs.agreements import agreements, credits
    from gridlmm.study.work.accounts import Line

    def one_copy(days: "Ints") -> "Ints":
        """Simulations with the same days share them, and so send them to the workers once."""
        return inputs.once(("days", days.tobytes()), lambda: days)

    outline, names = shared.outline, shared.outline.netting_sets
    reported: dict[tuple[int, ...], Ints] = {}
    needed = set()
    for parameter in shared.parameters:
        point = points[parameter]
        terms = inputs.once((point.csa, point.files, *names), partial(agreements, point, names, inputs))
        run_off = tuple(agreement.run_off for agreement in terms)
        if run_off not in reported:
            reported[run_off] = one_copy(outline.reported(run_off))
        if outline.paths < FEWEST_PATHS and any(agreement.dynamic_margin for agreement in terms):
            raise InputError(
                f"Dynamic initial margin is fitted on the paths, and needs simulation.paths={FEWEST_PATHS} or more."
            )
        for index, (agreement, credit) in enumerate(zip(terms, credits(point, names, inputs), strict=True)):
            shared.lines.append(Line(parameter, index, agreement, credit, point.risk, reported[run_off]))
        if outline.step_days > 1:
            for agreement in set(terms):
                needed.update(agreement.days_needed(reported[run_off], np.array(outline.pay_days)).tolist())
    shared.reported = one_copy(np.unique(np.concatenate(list(reported.values()))))
    shared.days = one_copy(np.union1d(shared.reported, np.array(list(needed), np.int64)))
    if shared.stored:
        missing = np.setdiff1d(shared.days[shared.days <= outline.last_day], shared.stored.days)
        if len(missing):
            raise InputError(
                f"The source has no values on day {missing[0]}, which these terms need: its dates "
                f"(simulation.step_days={outline.step_days}) cannot represent their margin period or margin history. "
                "Run the study again with these terms, or with simulation.step_days=1."
            )
