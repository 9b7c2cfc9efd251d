"""Read and check everything that a sweep needs, before any cluster starts or anything is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.margin_sets import Margined, margin_sets_of
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.simulation import Simulation, StoredSimulation, with_seed
from gridlmm.study.sweep import POINT_GROUPS, Sweep


@dataclass(eq=False)
class SharedSimulation:
    """A simulation, to be run or already `stored`, and the points that share it."""

    outline: Outline
    model: int
    simulation: Simulation | None = None
    stored: StoredSimulation | None = None
    parameters: list[int] = field(default_factory=list)
    margined: Margined | None = None

    @property
    def needs_risk(self) -> bool:
        """Whether any initial margin rests on each path's sensitivities."""
        return bool(self.margined and any(each.agreement.dynamic_margin for each in self.margined.margin_sets))

    @property
    def lacks_exchange_rates(self) -> bool:
        """Whether collateral in another currency is still out after the source's last exchange rate."""
        if not self.stored or not self.margined:
            return False
        outline, days = self.outline, self.margined.days
        lacking = np.setdiff1d(days[days > outline.last_day], self.stored.later_days)
        converted = any(
            set(each.agreement.currencies) & set(outline.currencies[1:]) for each in self.margined.margin_sets
        )
        return converted and len(lacking) > 0

    @property
    def has_regression_errors(self) -> bool:
        return bool(
            self.simulation.regressed if self.simulation else self.stored and self.stored.value_stderr is not None
        )


@dataclass(frozen=True, eq=False)
class Prepared:
    sweep: Sweep
    hashes: dict[str, str]
    models: Sequence[SavedModel]
    model_indexes: Sequence[int]  # by parameter
    simulations: Sequence[SharedSimulation]


def prepare_simulations(
    sweep: Sweep, inputs: InputFiles, build: Callable[[Settings, InputFiles], tuple[SavedModel, Simulation]]
) -> Prepared:
    """Points that differ only in their terms share a simulation, and `build` is called once for all seeds."""
    models: dict[SavedModel, int] = {}
    simulations: dict[tuple[object, ...], SharedSimulation] = {}
    unseeded: dict[tuple[object, ...], tuple[SavedModel, Simulation]] = {}
    indexes = []
    for parameter, point in enumerate(sweep.points):
        key = tuple(value for name, value in point if name not in (*POINT_GROUPS, "seed", "cluster", "output"))
        shared = simulations.get((*key, point.seed))
        if shared is None:
            if key not in unseeded:
                unseeded[key] = build(point, inputs)
            saved, simulation = unseeded[key]
            shared = simulations[*key, point.seed] = SharedSimulation(
                simulation.outline, models.setdefault(saved, len(models)), with_seed(simulation, point.seed)
            )
        shared.parameters.append(parameter)
        indexes.append(shared.model)
    return Prepared(sweep, inputs.hashes, list(models), indexes, list(simulations.values()))


def add_margin_sets(prepared: Prepared, inputs: InputFiles) -> None:
    for shared in prepared.simulations:
        points = {parameter: prepared.sweep.points[parameter] for parameter in shared.parameters}
        saved, nested = prepared.models[shared.model], bool(shared.simulation and shared.simulation.nested)
        discount, stored = saved.discount_curve or saved.curve, shared.stored.days if shared.stored else None
        shared.margined = margin_sets_of(shared.outline, discount, points, inputs, stored=stored, nested=nested)
        if shared.simulation and nested and shared.needs_risk:
            shared.simulation = replace(shared.simulation, regress=True)
