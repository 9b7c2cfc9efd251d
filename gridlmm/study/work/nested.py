"""Nested values, cut by piece of outer paths and by dates, and kept in the work folder until they are margined."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.simd.lanes import padded
from gridlmm.store import checkpoints
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.valuation.contingent import Fitted


@dataclass(frozen=True, eq=False)
class NestedValues:
    """`edges` cuts `days` into runs of about equal cost, and `seconds` is each day's cost for one outer path."""

    folder: Folder
    index: int
    piece: int
    days: Ints
    seconds: Floats
    edges: Ints

    def name(self, first: int, run: int) -> str:
        return f"revalue-{self.index}-{first}-{run}"

    def covering(self, paths: range) -> list[tuple[int, int]]:
        """The first path and the run of days of each part that these paths need."""
        return [
            (first, run) for first in range(paths.start, paths.stop, self.piece) for run in range(len(self.edges) - 1)
        ]

    def compute(self, simulation: Simulation, fits: Mapping[str, Fitted], first: int, run: int) -> None:
        days, count = (
            self.days[self.edges[run] : self.edges[run + 1]],
            min(self.piece, simulation.outline.paths - first),
        )
        arguments = days, first, count, simulation.valuation.inner_paths
        halves = {
            name: simulation.nested_values(fitted, *arguments).astype(np.float32) for name, fitted in fits.items()
        }
        checkpoints.save(self.folder, self.name(first, run), [dict(halves)])

    def read(self, first: int, count: int) -> list[Mapping[str, Floats]]:
        """By trade, the values (days, whole blocks) from all inner paths, and from each half of them."""
        runs = len(self.edges) - 1
        parts = [
            next(checkpoints.load(self.folder, self.name(*part))) for part in self.covering(range(first, first + count))
        ]
        pieces = [parts[start:stop] for start, stop in pairwise(range(0, len(parts) + 1, runs))]
        halves = {
            name: np.concatenate([np.concatenate([part[name] for part in piece], axis=1) for piece in pieces], axis=2)[
                ..., : padded(count)
            ]
            for name in parts[0]
        }
        whole = {name: both.mean(axis=0, dtype=np.float64) for name, both in halves.items()}
        return [whole, *({name: both[half] for name, both in halves.items()} for half in (0, 1))]
