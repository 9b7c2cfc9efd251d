"""What the units of work of one simulation have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk.tally import Tally
from gridlmm.store.layout import Layout, Record
from gridlmm.store.seals import Seals
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.simulation import Fits, Simulation, with_seed
from gridlmm.valuation.contingent import Fitted


class PartialEpe(NamedTuple):
    """One chunk's paths in one margin set's EPE, thinned for a live display."""

    parameter: int
    netting_set: str
    paths: int
    times: Floats
    total: Floats


@dataclass(frozen=True, eq=False)
class Axes:
    """The store's labels along each dimension: the union over the sweep."""

    labels: Mapping[str, np.ndarray]

    def places(self, dim: str, labels: Sequence[object] | np.ndarray) -> Ints:
        axis = self.labels[dim]
        order = np.argsort(axis, kind="stable")
        return np.asarray(order[np.searchsorted(axis, np.asarray(labels, axis.dtype), sorter=order)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(ABC):
    """A simulation's results, cut into groups small enough to be held in memory at once."""

    index: int
    outline: Outline
    simulation: Simulation | None  # None where the values are read from a store
    layout: Layout
    axes: Axes

    @property
    @abstractmethod
    def parameters(self) -> list[list[int]]:
        """For each group, the parameter of each of its records."""

    @cached_property
    def set_places(self) -> list[int]:
        """Of the simulation's netting sets, on the store's axis."""
        return [int(place) for place in self.axes.places("netting_set", self.outline.netting_sets)]

    def fresh(self) -> Self:
        """A copy with empty caches, which go when it does."""
        return replace(self, simulation=self.simulation and with_seed(self.simulation, self.simulation.evolver.seed))


@dataclass(frozen=True, eq=False, kw_only=True)
class PathJob(Job):
    """One whose results are tallied over chunks of paths."""

    @abstractmethod
    def tallies(self, group: int, caution: float) -> list[Tally]:
        """Empty tallies. The last has the sums that belong to the simulation as a whole."""

    @abstractmethod
    def accumulate(
        self, group: int, paths: range, fits: Mapping[str, Fitted], tallies: list[Tally], *, write: bool
    ) -> Seals:
        """Add these paths, which start at a whole piece, to the tallies, and with `write` to the cubes."""

    @abstractmethod
    def records(self, group: int, tallies: list[Tally], fits: Mapping[str, Fitted]) -> list[Record]:
        """The results, once the tallies hold every path. Where a bracket has missed, it goes over the paths again."""

    def fitted(self, fits: Sequence[Fits]) -> Mapping[str, Fitted]:
        merged = {name: fit for part in fits for name, fit in part.items()}
        return self.simulation.fitted(merged) if self.simulation else {}

    def partial_epes(self, group: int, tallies: list[Tally], paths: int) -> list[PartialEpe]:
        return []

    def own_record(self, tally: Tally, fits: Mapping[str, Fitted]) -> Record:
        """The results along `simulation`, from the last of the tallies."""
        exploded, absorbed = tally.total("strays")
        return {"simulation": np.array(self.index), "exploded_paths": exploded, "absorbed_paths": absorbed}

    def pieces(self, paths: range) -> list[tuple[int, int]]:
        """The first path and the number of paths of each piece."""
        piece = self.layout.piece
        return [(first, min(piece, paths.stop - first)) for first in range(paths.start, paths.stop, piece)]
