"""A prepared sweep, sized for memory and for a number of workers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk.sums import GRAIN
from gridlmm.simd.lanes import LANES, padded
from gridlmm.store.folder import Folder
from gridlmm.store.layout import Layout
from gridlmm.study.inputs.prepare import Prepared, Shared
from gridlmm.study.planning import costs
from gridlmm.study.planning.contents import axes_of, variables_of
from gridlmm.study.planning.cutting import Task, cut, task_seconds
from gridlmm.study.work.exposure import ExposureJob, Group
from gridlmm.study.work.job import Axes, Job
from gridlmm.study.work.nested import Tiles, cut_days
from gridlmm.study.work.pricing import TRADES_TO_A_GROUP, PricingJob

_PIECE_BYTES = 40_000_000  # the cubes of one piece of paths
_GROUP_BYTES = 256_000_000  # the tallies of one group of lines
_LARGEST_PIECE = 16384
_MANY_LINES = 16  # on one netting set
_LONGEST_TILE = 20.0  # seconds


@dataclass(frozen=True, eq=False)
class Plan:
    """`cuts` has all that decided how the work is cut, so that a resumed run can cut it alike."""

    layout: Layout
    axes: dict[str, np.ndarray]
    jobs: Sequence[Job]
    tasks: Sequence[Task]
    cuts: dict[str, Any]

    @property
    def store_bytes(self) -> int:
        """The cash flows are mostly zeros, and shrink to little."""
        return sum(self.layout.bytes(name) // (10 if "cashflow" in name else 1) for name in self.layout.variables)


def cuts_for(prepared: Prepared, workers: int) -> dict[str, Any]:
    chunks = [prepared.sweep.points[each.parameters[0]].simulation.chunk for each in prepared.simulations]
    return {"workers": workers, "chunks": [None if chunk == "auto" else chunk for chunk in chunks]}


def make_plan(prepared: Prepared, folder: Folder, cuts: dict[str, Any]) -> Plan:
    variables, shared, workers = variables_of(prepared), prepared.simulations, cuts["workers"]
    axes = axes_of(prepared, variables)
    sizes = {dim: len(labels) for dim, labels in axes.items()}
    if not shared:
        return Plan(Layout(folder, sizes, variables, LANES), axes, [], [], cuts)
    pricing = prepared.sweep.launch.task == "price"
    nested = [np.zeros(0) if pricing else _nested_seconds(each) for each in shared]
    fair_share = sum(each.outline.paths * max(len(each.lines) // (2 * _MANY_LINES), 1) for each in shared) / (
        4 * workers
    )
    piece = min(_piece(each, seconds, fair_share, pricing) for each, seconds in zip(shared, nested, strict=True))
    piece = min(
        piece,
        padded(max(each.outline.paths for each in shared)),
        *(chunk + -chunk % GRAIN for chunk in cuts["chunks"] if chunk),
    )
    layout = Layout(folder, sizes, variables, piece)
    # A job travels to the workers, and needs no label that is just a count.
    labels = Axes({dim: axis for dim, axis in axes.items() if dim not in ("scenario", "parameter", "simulation")})
    length = task_seconds(
        sum(seconds.sum() * each.outline.paths for each, seconds in zip(shared, nested, strict=True)), workers
    )

    jobs: list[Job] = []
    for index, (each, seconds) in enumerate(zip(shared, nested, strict=True)):
        common: dict[str, Any] = {
            "index": index,
            "outline": each.outline,
            "simulation": each.simulation,
            "layout": layout,
            "axes": labels,
        }
        if pricing:
            jobs.append(PricingJob(**common, levels={p: prepared.sweep.points[p].risk.levels for p in each.parameters}))
            continue
        tiles = None
        if len(seconds):
            edges = cut_days(seconds, math.ceil(seconds.sum() * min(piece, each.outline.paths) / length))
            tiles = Tiles(folder, index, piece, each.days[: len(seconds)], seconds, edges)
        jobs.append(
            ExposureJob(
                **common,
                days=each.days,
                reported=each.reported,
                groups=_groups(each),
                stored=each.stored,
                tiles=tiles,
            )
        )
    return Plan(layout, axes, jobs, cut(jobs, layout, cuts["chunks"], workers), cuts)


def _nested_seconds(shared: Shared) -> Floats:
    """The cost of one outer path's inner paths on each day up to the last payment; empty if there are none."""
    simulation = shared.simulation
    if not simulation or not simulation.nested:
        return np.zeros(0)
    days, inner_paths = shared.days[shared.days <= shared.outline.last_day], simulation.valuation.inner_paths
    seconds = sum(costs.revaluing(simulation, trade, days, inner_paths) for trade in simulation.contingent)
    return np.asarray(seconds + 1e-12)


def _sets_to_a_group(shared: Shared) -> int:
    """As many as fit beside each other in a piece of 1,024 paths: they share the evolution of the forwards."""
    return min(max(_PIECE_BYTES // (8 * 1024 * len(shared.days)) * 2, 1), len(shared.outline.netting_sets))


def _piece(shared: Shared, nested_seconds: Floats, fair_share: float, pricing: bool) -> int:
    """The most paths, as a power of two, that fit in memory and leave work for every worker."""
    assert shared.simulation is not None or not pricing
    trades = shared.simulation.trades if shared.simulation else ()
    contingent = shared.simulation.contingent if shared.simulation else []
    each_path = 64 * max((len(trade.days) for trade in contingent), default=0)
    if pricing:
        each_path += 32 * min(len(trades), TRADES_TO_A_GROUP)
    else:
        each_path += len(shared.days) * (8 * _sets_to_a_group(shared) + 12 + 24 * bool(contingent))
    if any(line.risk.by_trade for line in shared.lines):
        each_path += len(shared.days) * 3 * min(len(trades), 32) + 64 * len(shared.reported)
    if shared.outline.sampler == "sobol" and shared.simulation:
        each_path += 32 * shared.simulation.evolver.model.size * shared.simulation.evolver.model.factors
    # Each line pays for every piece, by going through its tallies, so many lines are worth larger pieces.
    budget = _PIECE_BYTES * (4 if len(shared.lines) >= _MANY_LINES * len(shared.outline.netting_sets) else 1)
    most = min(max(min(budget / each_path, fair_share), GRAIN), _LARGEST_PIECE)
    if len(nested_seconds):
        in_memory = _PIECE_BYTES / (32 * len(nested_seconds) * len(contingent))
        most = max(min(most, _LONGEST_TILE / nested_seconds.max(), in_memory), GRAIN)
    return 1 << int(math.log2(most))


def _groups(shared: Shared) -> list[Group]:
    outline, count = shared.outline, _sets_to_a_group(shared)
    levels = max(len(line.risk.levels) for line in shared.lines)
    each_line = len(shared.reported) * (
        4096 + levels * (1500 + 8 * math.sqrt(outline.paths)) * (1 if outline.independent else 3)
    )
    nested = shared.simulation is not None and shared.simulation.nested
    most = max(int(_GROUP_BYTES / each_line / (3 if nested else 1)), 1)
    groups = []
    for first in range(0, len(outline.netting_sets), count):
        sets = range(first, min(first + count, len(outline.netting_sets)))
        lines = [line for line in shared.lines if line.netting_set in sets]
        size = math.ceil(len(lines) / math.ceil(len(lines) / most))
        groups += [Group(sets, lines[start : start + size], start == 0) for start in range(0, len(lines), size)]
    return groups
