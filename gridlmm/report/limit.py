"""Which points keep PFE under its limits, and which of those needs the least collateral or costs the least."""

import logging
from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.report.results import Results
from gridlmm.report.text import amount, counted, one_line, value_text
from gridlmm.study.sweep import POINT_GROUPS, within

log = logging.getLogger(__name__)

_TIE = 1e-9  # relative
_SENTENCES = 10


@dataclass(frozen=True, eq=False)
class Verdict:
    """Each array is by point. `peak` is the worst counterparty's or netting set's, and `cost` their sum.

    Where the limits are `by_file`, `limit` is 1 and `peak` is the highest ratio of PFE to its limit.
    """

    limit: Floats  # NaN where a point has none
    peak: Floats
    under: np.ndarray
    least: np.ndarray  # of the `objective`, which is its `cost`
    withheld: np.ndarray  # its peak is known only on coarse dates, and may be far too low
    by_file: np.ndarray
    objective: str
    cost: Floats

    @property
    def words(self) -> np.ndarray:
        cases = [self.withheld, self.least, self.under, np.isfinite(self.limit)]
        return np.select(cases, ["no verdict", f"under, least {self.objective}", "under", "over"], "")

    @property
    def amount(self) -> Floats:
        """The limit where it is one amount, and else NaN."""
        return np.where(self.by_file, np.nan, self.limit)

    @property
    def common_limit(self) -> float | None:
        return float(self.limit[0]) if (self.limit == self.limit[0]).all() and not self.by_file.any() else None


def judge(results: Results, limit: float | None = None, objective: str | None = None) -> Verdict | None:
    """Against `limit`, or else the study's own limits. Points compete only with those of the same limits."""
    if "peak_pfe" not in results:
        return None
    limits = _own_limits(results) if limit is None else np.full(len(results.points), float(limit))
    peak, usage = np.fmax.reduce(results.at_level(results.limited), axis=1), np.fmax.reduce(_usages(results), axis=1)
    by_file = np.isfinite(usage) & (limit is None)
    rivalries = [
        own if from_file else (None, own[1])
        for own, from_file in zip(_limit_keys(results, limits), by_file, strict=True)
    ]
    limits[by_file], peak[by_file] = 1.0, usage[by_file]
    if np.isnan(limits).all():
        return None
    cost = np.nansum(results.read("mean_collateral"), axis=1)
    if by_xva := (objective or results.config.get("risk.objective")) == "xva":
        results.require("xva", "to be run again, or through task=margin")
        cost = np.where(results.filled, results.read("xva"), 0).sum(axis=1)
    withheld = (results.totals == "coarse") & np.isfinite(limits)
    under, least = (peak <= limits) & ~withheld, np.zeros(len(peak), bool)
    for each in {rivalries[point] for point in np.flatnonzero(under)}:
        rivals = under & [own == each for own in rivalries]
        least |= rivals & np.isclose(cost, cost[rivals].min(), rtol=_TIE, atol=0)
    return Verdict(limits, peak, under, least, withheld, by_file, "XVA" if by_xva else "collateral", cost)


def _limit_keys(results: Results, limits: Floats) -> list[tuple[str | None, str]]:
    files = results.swept.get("risk.limit_file") or [""] * len(limits)
    return list(zip(files, map(repr, limits.tolist()), strict=True))


def _usages(results: Results, part: str = "") -> Floats:
    """By point: of each netting set's limit, and then of each counterparty's."""
    names = [f"{prefix}limit_usage{part}" for prefix in ("", "counterparty_")]
    return np.hstack(
        [*(results.at_level(name) for name in names if name in results), np.full((len(results.points), 1), np.nan)]
    )


def _own_limits(results: Results) -> Floats:
    if "risk.limit" in results.swept:
        return np.array([np.nan if limit == "null" else limit for limit in results.swept["risk.limit"]], float)
    limit = results.config.get("risk.limit")
    if isinstance(limit, list):
        log.warning("The points differ in risk.limit, which is not a swept key. Give one risk.limit to judge them.")
    return np.full(len(results.points), limit if isinstance(limit, int | float) else np.nan, float)


def sentences(results: Results, verdict: Verdict) -> list[str]:
    limits = np.unique(verdict.limit[np.isfinite(verdict.limit) & ~verdict.withheld & ~verdict.by_file])
    lines = [line for limit in limits[:_SENTENCES].tolist() for line in _answer(results, verdict, limit)]
    if (rivals := verdict.by_file & ~verdict.withheld).any():
        lines += _answer_by_file(results, verdict, rivals)
    if count := int(verdict.withheld.sum()):
        where = "" if verdict.withheld.all() else f" at {counted(count, 'point')}"
        lines.append(
            f"No verdict on the limit{where}: peak PFE is known only on the reported dates, "
            "and may be far higher between them."
        )
    if (np.isfinite(verdict.limit) & (results.totals == "reported")).any():
        lines.append("With risk.totals=reported, that is a verdict on the reported dates alone.")
    if np.isnan(verdict.cost[verdict.under]).any():
        lines.append("The total XVA is NaN at some points, so none is picked.")
    terms = [*(group for group in POINT_GROUPS if group != "stress.credit"), "experiment"]
    others = [key for key in results.varying(results.points) if not within(key, terms)]
    if others and verdict.under.sum() > 1 and len(others) < len(results.varying(results.points)):
        lines.append(f"The points differ in {', '.join(others)} too. Check the terms at each value before choosing.")
    elif others and verdict.under.sum() > 1:
        lines.append(f"The points differ in {', '.join(others)}, and not in their terms.")
    return lines


def _answer(results: Results, verdict: Verdict, limit: float) -> list[str]:
    rivals = (verdict.limit == limit) & ~verdict.withheld & ~verdict.by_file
    count, passed, point = int(rivals.sum()), int((rivals & verdict.under).sum()), _best(verdict, rivals)
    measure, peak, bound = f"peak PFE {results.level_text}", amount(verdict.peak[point]), value_text(limit)
    several, where = len(results.names) > 1, results.describe(point)
    party = "counterparty" if results.has_counterparties else "netting set"
    if count == 1:
        subject = f"{f'At {where}, the' if where else 'The'} {f'worst {party} has a ' * several}{measure}"
        lines = [f"{subject} {'of' if several else 'is'} {peak}, {'under' if passed else 'over'} the limit of {bound}."]
    else:
        lines = [
            f"Under the limit of {bound} on {measure}{f' in every {party}' * several}: "
            f"{passed:,} of {counted(count, 'point')}."
        ]
        lines += _pick(results, verdict, rivals, f"a peak of {peak}")
    if abs(verdict.peak[point] - limit) < 2 * (stderr := _peak_stderr(results, point)):
        lines.append(f"That peak is within two standard errors ({amount(stderr)} each) of the limit: use more paths.")
    return lines


def _best(verdict: Verdict, rivals: np.ndarray) -> int:
    candidates = np.flatnonzero(rivals & verdict.least if (rivals & verdict.least).any() else rivals)
    return int(candidates[verdict.peak[candidates].argmin()])


def _pick(results: Results, verdict: Verdict, rivals: np.ndarray, peak: str) -> list[str]:
    point, ties = _best(verdict, rivals), int((rivals & verdict.least).sum())
    where, cost = results.describe(point), amount(verdict.cost[point])
    if not ties:
        return [f"Nearest: {where}, with {peak}."] * (not verdict.under[point])
    tie = f" Of {ties:,} points that tie, it has the lowest peak." * (ties > 1)
    if verdict.objective == "collateral":
        return [f"Least collateral: {where}, with {cost} held on average and {peak}.{tie}"]
    return [f"Least XVA: {where}, with {cost} in all and {peak}.{tie}"]


def _answer_by_file(results: Results, verdict: Verdict, rivals: np.ndarray) -> list[str]:
    point, names = _best(verdict, rivals), list(results.names)
    names += results.read("counterparty").tolist() if "counterparty_limit_usage" in results else []
    place = int(np.nanargmax(_usages(results)[point]))
    usage, stderr, time = (_usages(results, part)[point, place] for part in ("", "_stderr", "_time"))
    peak = f"{usage:,.0%} of the limit of {one_line(names[place])} used after {time:.3g} years"
    lines = [
        f"Under every limit of risk.limit_file on PFE {results.level_text}: "
        f"{int((rivals & verdict.under).sum()):,} of {counted(int(rivals.sum()), 'point')}."
    ]
    lines += _pick(results, verdict, rivals, peak) if rivals.sum() > 1 else [f"At most, {peak}."]
    if abs(usage - 1) < 2 * stderr:
        lines.append(f"That is within two standard errors ({stderr:.1%} each) of the limit: use more paths.")
    return lines


def _peak_stderr(results: Results, point: int) -> float:
    place = point, int(np.nanargmax(results.at_level(results.limited)[point])), int(results.level_places[point])
    if "peak_pfe_stderr" in results:
        return float(results.read(f"{results.limited}_stderr", *place))
    return float(results.read("pfe_stderr", *place)[np.nan_to_num(results.read("pfe", *place), nan=-1).argmax()])
