"""A simulation's margin sets in groups that fit in memory, and those in batches that fit in the cache."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from gridlmm.arrays import starts_of
from gridlmm.risk.im_kernel import FIT_SIZE
from gridlmm.risk.initial_margin import TRAINING_PATHS
from gridlmm.risk.margin_tables import COSTS, PROFILE_SUMS, WEIGHTS
from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM
from gridlmm.risk.tails import Quantile
from gridlmm.simd.lanes import LANES
from gridlmm.study.inputs.margin_sets import MarginSet, by_counterparty
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.prepare import SharedSimulation
from gridlmm.study.inputs.sensitivities import Unmoved
from gridlmm.study.planning import costs
from gridlmm.study.planning.pieces import bytes_to_simulate
from gridlmm.study.work.accounts import Batch
from gridlmm.study.work.exposure import WINDOW_VALUES, Group

# What a group may take. A large book gets more, as each further group would value its shared rates again.
_GROUP_BYTES, _MORE_TO_A_NETTING_SET, _MOST_GROUP_BYTES = 600_000_000, 2_000_000, 1_400_000_000
# Smaller groups save memory and merging, which is worth valuing again for up to this share of the margining.
_LEAN_GROUP_BYTES, _REVALUING_SHARE = 100_000_000, 0.2
_TRAINING_BYTES = 256_000_000  # of values, in one unit that fits initial margin
_LARGEST_BATCH, _TYPICAL_WINDOW = 32, 32

_SINGLE, _DOUBLE, _PAIR = 4, 8, 16
_RINGS, _RISK_RINGS = 2, 3  # to a column: its values and flows, and what initial margin adds
_TAIL_SHARE = 0.08  # of a piece's exposures, that its tails are made from
_TAIL_PARTS = 1.5  # a tail and what waits to be merged into it
_PEAK_BYTES = 40  # to a day and level: the counts, and a few values


def tally_bytes(margin_set: MarginSet, outline: Outline, days: int, *, saved_after: int | None = None) -> float:
    """One margin set's, as saved after so many paths, or else in memory when its tails are widest: after half."""
    seen, parts = (saved_after, 1.0) if saved_after else (-(-outline.paths // 2), _TAIL_PARTS)
    levels, each_date = margin_set.point.risk.levels, (LANES + PROFILE_SUMS) * float(_PAIR)
    for level in levels:
        summed, through = Quantile(level, outline.paths, outline.independent).bracket(seen)
        # Unless paths are independent, each value carries its lane, and the sums above are by lane too.
        value, sums = (_SINGLE, 2) if outline.independent else (_DOUBLE, 2 + 2 * LANES)
        each_date += parts * (value * (through - summed + 2) + _PAIR * sums)
    searches = margin_set.totals == "exact" and len(margin_set.reported) < days
    return len(margin_set.reported) * each_date + days * (_PAIR + _PEAK_BYTES * len(levels) * searches)


class Footprint:
    """The memory that a simulation's margin sets take in a worker. `cubes` is the key `output.cubes`."""

    def __init__(self, shared: SharedSimulation, cubes: str) -> None:
        assert shared.margined is not None
        self.shared, self.margined, self._cubes = shared, shared.margined, cubes
        self._variants = 3 if shared.simulation and shared.simulation.nested else 1

    def _columns(self, margin_sets: Sequence[MarginSet]) -> int:
        simulation = self.shared.simulation
        apart = {each.netting_set for each in margin_sets if each.values_trades}
        trades = sum(len(simulation.members[index]) for index in apart) if simulation else 0
        return len({each.netting_set for each in margin_sets}) + trades

    def _rings(self, margin_sets: Sequence[MarginSet]) -> int:
        return _RINGS + _RISK_RINGS * any(each.agreement.dynamic_margin for each in margin_sets)

    def rows(self, margin_sets: Sequence[MarginSet], *, whole: bool) -> int:
        """Of values in memory at once."""
        days = len(self.margined.days)
        back = max(max(each.agreement.settles_within, each.agreement.margin_horizon) for each in margin_sets)
        nested_risk = self._variants > 1 and self._rings(margin_sets) > _RINGS
        return days if whole or self.shared.stored or nested_risk else min(_TYPICAL_WINDOW + back, days)

    def by_path(self, margin_sets: Sequence[MarginSet]) -> float:
        """For each path of a piece, beside what the simulation itself takes."""
        rows = self.rows(margin_sets, whole=self._cubes != "none")
        balances = sum(_SINGLE * each.agreement.settles_within + 2 * _DOUBLE for each in margin_sets)
        # All of a stored exposure, and otherwise the tail of it
        dates = sum(
            len(each.reported) * (self._cubes == "all") + len(each.reported) * _TAIL_SHARE for each in margin_sets
        )
        return (
            _SINGLE * (rows * self._rings(margin_sets) * self._columns(margin_sets) + dates) + balances * self._variants
        )

    def fixed(self, margin_sets: Sequence[MarginSet]) -> float:
        days, outline = len(self.margined.days), self.shared.outline
        tallies = sum(tally_bytes(each, outline, days) for each in margin_sets) * self._variants
        # Credit deltas have a set of weights to each pillar.
        bumps = self.shared.credit_bumps if isinstance(self.shared, Unmoved) else {}
        tables = (
            len(bumps.get(each, ())) * (WEIGHTS.itemsize + COSTS.itemsize * each.has_costs) for each in margin_sets
        )
        tallies += days * (sum(tables) + COSTS.itemsize * sum(each.has_costs for each in margin_sets))
        return tallies + sum(each.agreement.dynamic_margin for each in margin_sets) * days * 2 * FIT_SIZE * _SINGLE

    def piece_bytes(self, margin_sets: Sequence[MarginSet]) -> float:
        return self.by_path(margin_sets) + bytes_to_simulate(self.shared.simulation, len(self.margined.days))

    def _lean_count(self, size: float, workers: int) -> int:
        if size <= _LEAN_GROUP_BYTES:
            return 1
        simulation, margin_sets = self.shared.simulation, self.margined.margin_sets
        spare = _REVALUING_SHARE * costs.margining(simulation, self.shared.outline, margin_sets)
        affordable = int(spare / costs.values_for(simulation, margin_sets, self.margined.days))
        count = min(math.ceil(size / _LEAN_GROUP_BYTES), 1 + affordable)
        # A group may be a single unit of work, and an odd one out would leave the other workers idle.
        return count - count % workers if count > workers else count

    def cut(self, workers: int) -> list[list[MarginSet]]:
        """Groups of about equal size, with each netting set in few of them."""
        outline = self.shared.outline
        ordered = sorted(self.margined.margin_sets, key=lambda each: (each.netting_set, each.agreement.call_terms))
        # A counterparty's netting sets stay together.
        counterparties, sizes = by_counterparty(ordered, outline), list[float]()
        for _, at_each_point in groupby(counterparties, lambda own: own[0].netting_set):
            points = list(at_each_point)
            own = [each for margin_sets in points for each in margin_sets]
            sizes += [(self.fixed(own) + PATHS_TO_A_PARTIAL_SUM * self.by_path(own)) / len(points)] * len(points)
        budget = min(_GROUP_BYTES + _MORE_TO_A_NETTING_SET * len(self.shared.outline.netting_sets), _MOST_GROUP_BYTES)
        middles, count = np.cumsum(sizes) - np.array(sizes) / 2, math.ceil(sum(sizes) / budget)
        count = max(count, self._lean_count(sum(sizes), workers))
        numbers = (middles * count / sum(sizes)).astype(int).tolist()
        runs = groupby(zip(counterparties, numbers, strict=True), lambda pair: pair[1])
        return [[each for margin_sets, _ in own for each in margin_sets] for _, own in runs]

    def groups(self, piece: int, workers: int) -> list[Group]:
        groups, seen = [], set[int]()
        for margin_sets in self.cut(workers):
            sets = sorted({each.netting_set for each in margin_sets})
            written, trained = (
                [index for index in sets if index not in seen],
                self._trained_together(margin_sets, workers),
            )
            groups.append(
                Group(
                    sets=sets,
                    batches=in_batches(margin_sets, self.shared.outline, piece),
                    written=written,
                    trained_together=trained,
                )
            )
            seen.update(sets)
        return groups

    def _trained_together(self, margin_sets: Sequence[MarginSet], workers: int) -> list[list[int]]:
        """A unit of work for each worker, or more where those would not fit in memory."""
        if not (margined := [each for each in margin_sets if each.agreement.dynamic_margin]):
            return []
        sets = sorted({each.netting_set for each in margined})
        each_set = (
            self._rings(margined)
            * _SINGLE
            * self.rows(margined, whole=False)
            * min(self.shared.outline.paths, TRAINING_PATHS)
        )
        count = min(max(math.ceil(len(sets) * each_set / _TRAINING_BYTES), workers), len(sets))
        return [sets[first::count] for first in range(count)]


def in_batches(margin_sets: Sequence[MarginSet], outline: Outline, piece: int) -> list[Batch]:
    alike: dict[object, list[list[MarginSet]]] = {}
    for own in by_counterparty(margin_sets, outline):
        alike.setdefault((own[0].point.risk.levels, own[0].totals), []).append(own)
    size, batches = min(max(WINDOW_VALUES // (piece * _TYPICAL_WINDOW), 1), _LARGEST_BATCH), []
    for counterparties in alike.values():
        numbers = (starts_of([len(own) for own in counterparties]) // size).tolist()
        runs = groupby(zip(counterparties, numbers, strict=True), lambda pair: pair[1])
        batches += [Batch([own for own, _ in run]) for _, run in runs]
    return batches
