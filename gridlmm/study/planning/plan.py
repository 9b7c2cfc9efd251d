"""What a task tells the planner, and the plan that comes of it."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM
from gridlmm.simd.lanes import LANES, padded
from gridlmm.store.folder import Folder
from gridlmm.store.layout import Layout
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.planning.contents import axes_of
from gridlmm.study.planning.cutting import JobPlan, cut
from gridlmm.study.planning.units import WorkUnit
from gridlmm.study.sweep import Sweep
from gridlmm.study.work.job import Axes
from gridlmm.study.work.stages import Combiner


class Study(ABC):
    """A task that writes a store. One that simulates nothing needs only `prepare`."""

    combiners: tuple[Combiner, ...] = ()

    @abstractmethod
    def prepare(self, sweep: Sweep, inputs: InputFiles) -> Prepared:
        """Read and check all inputs."""

    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        """The variables that workers write."""
        return ()

    def piece(self, prepared: Prepared, workers: int) -> int:
        """How many paths a worker should hold at once."""
        return LANES

    def jobs(self, prepared: Prepared, layout: Layout, axes: Axes, workers: int) -> Sequence[JobPlan[Any]]:
        """One to each simulation, and then one to each companion."""
        return ()

    def units(self, jobs: Sequence[Any], layout: Layout, cuts: Mapping[str, Any]) -> list[WorkUnit]:
        """Those `jobs`, by default in chunks of paths."""
        return cut(jobs, layout, cuts["chunks"], cuts["workers"], self.combiners)


@dataclass(frozen=True, eq=False)
class Plan:
    """`cuts` has all that decided how the work is cut, so that a resumed run can cut it alike."""

    layout: Layout
    axes: dict[str, np.ndarray]
    jobs: Sequence[JobPlan[Any]]
    units: Sequence[WorkUnit]
    cuts: dict[str, Any]
    loadings: int  # how many numbers the models take


def cuts_for(prepared: Prepared, workers: int) -> dict[str, Any]:
    chunks = [prepared.sweep.points[each.parameters[0]].simulation.chunk for each in prepared.everything]
    return {
        "workers": workers,
        "chunks": [None if chunk == "auto" else chunk for chunk in chunks],
        "run": uuid.uuid4().hex,
    }


def make_plan(study: Study, prepared: Prepared, folder: Folder, cuts: dict[str, Any]) -> Plan:
    variables, workers = study.variables(prepared), cuts["workers"]
    folder = replace(folder, run=cuts["run"])
    axes = axes_of(prepared, variables)
    sizes = {dim: len(labels) for dim, labels in axes.items()}
    models = {*prepared.models, *(each.model for saved in prepared.models for each in saved.foreign.values())}
    loadings = sum(saved.calibration.model.loadings.size for saved in models)
    if not prepared.simulations:
        return Plan(Layout(folder, sizes, variables, LANES), axes, [], [], cuts, loadings)
    piece = min(
        study.piece(prepared, workers),
        padded(max(each.outline.paths for each in prepared.simulations)),
        *(chunk + -chunk % PATHS_TO_A_PARTIAL_SUM for chunk in cuts["chunks"] if chunk),
    )
    layout = Layout(folder, sizes, variables, piece)
    # A job travels to the workers, and needs no label that is just a count.
    labels = Axes({dim: axis for dim, axis in axes.items() if dim not in ("scenario", "parameter", "simulation")})
    jobs = study.jobs(prepared, layout, labels, workers)
    return Plan(layout, axes, jobs, study.units(jobs, layout, cuts), cuts, loadings)
