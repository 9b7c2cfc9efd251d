"""Read and check everything that a sweep needs, before any cluster starts or anything is written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
    """A simulation, to be run or already `stored`, and the points that share it. With both, their values add up."""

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
    def needs_trades(self) -> bool:
        """Whether any margin set needs each trade's own value."""
        return bool(self.margined and any(each.values_trades for each in self.margined.margin_sets))

    @property
    def lacks_positions(self) -> bool:
        """Whether KVA is wanted of a store that is too old to say what its trades are."""
        margin_sets = self.margined.margin_sets if self.margined else ()
        return any(
            each.point.capital.cost and not self.outline.holdings[each.netting_set].is_known for each in margin_sets
        )

    @property
    def lacks_exchange_rates(self) -> bool:
        """Whether collateral in another currency is still out after the source's last exchange rate."""
        if not self.stored or not self.margined or self.simulation:
            return False
        outline, days = self.outline, self.margined.days
        lacking = np.setdiff1d(days[days > outline.last_day], self.stored.later_days)
        converted = any(
            set(each.agreement.currencies) & set(outline.currencies[1:]) for each in self.margined.margin_sets
        )
        return converted and len(lacking) > 0

    @property
    def has_regression_errors(self) -> bool:
        stored = self.stored and self.stored.value_stderr is not None
        return bool(stored or (self.simulation and self.simulation.regressed))


@dataclass(frozen=True, eq=False)
class Prepared:
    """`companions` serve only to be compared with the `simulations`, and `axes` are those of the task's own results.

    A study on a source has an `origin`: the hashes of the files behind its values, and the keys that read them.
    The `warnings` that its inputs drew are kept for the report.
    """

    sweep: Sweep
    hashes: dict[str, str]
    models: Sequence[SavedModel]
    model_indexes: Sequence[int]  # by parameter
    simulations: Sequence[SharedSimulation]
    companions: Sequence[SharedSimulation] = ()
    axes: Mapping[str, np.ndarray] = field(default_factory=dict)
    origin: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    @property
    def everything(self) -> list[SharedSimulation]:
        """One to each job."""
        return [*self.simulations, *self.companions]


def simulation_key(point: Settings) -> tuple[object, ...]:
    """All that decides its values, but for the seed."""
    parts = (value for name, value in point if name not in (*POINT_GROUPS, "stress", "seed", "cluster", "output"))
    return (*parts, *(value for name, value in point.stress if name != "credit"))


def prepare_simulations(
    sweep: Sweep, inputs: InputFiles, build: Callable[[Settings, InputFiles], tuple[SavedModel, Simulation]]
) -> Prepared:
    """Points that differ only in their terms share a simulation, and `build` is called once for all seeds."""
    models: dict[SavedModel, int] = {}
    simulations: dict[tuple[object, ...], SharedSimulation] = {}
    unseeded: dict[tuple[object, ...], tuple[SavedModel, Simulation]] = {}
    indexes = []
    for parameter, point in enumerate(sweep.points):
        key = simulation_key(point)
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
        lay_terms(shared, prepared.sweep.points, prepared.models[shared.model], inputs)


def lay_terms(shared: SharedSimulation, points: Sequence[Settings], saved: SavedModel, inputs: InputFiles) -> None:
    """Credit curves are bootstrapped on the curve before any stress, as the model is fitted."""
    own, nested = (
        {number: points[number] for number in shared.parameters},
        bool(shared.simulation and shared.simulation.nested),
    )
    stored = shared.stored.days if shared.stored and not shared.simulation else None
    shared.margined = margin_sets_of(
        shared.outline, saved.discount_curve or saved.curve, own, inputs, stored=stored, nested=nested
    )
    if shared.simulation and nested and shared.needs_risk:
        shared.simulation = replace(shared.simulation, regress=True)
