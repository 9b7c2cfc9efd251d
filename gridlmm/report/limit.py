"""Which points keep peak PFE under a limit, and which of those needs the least collateral."""

import logging
from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.report.results import Results
from gridlmm.report.text import amount, counted, value_text
from gridlmm.study.sweep import POINT_GROUPS, within

log = logging.getLogger(__name__)

_TIE = 1e-9  # relative
_SENTENCES = 10


@dataclass(frozen=True, eq=False)
class Verdict:
    """Each field is by point. `peak` is the worst counterparty's or netting set's, and `collateral` their sum."""

    limit: Floats  # NaN where a point has none
    peak: Floats
    collateral: Floats
    under: np.ndarray
    least: np.ndarray
    withheld: np.ndarray  # its peak is known only on coarse dates, and may be far too low

    @property
    def words(self) -> np.ndarray:
        cases = [self.withheld, self.least, self.under, np.isfinite(self.limit)]
        return np.select(cases, ["no verdict", "under, least collateral", "under", "over"], "")

    @property
    def common_limit(self) -> float | None:
        return float(self.limit[0]) if (self.limit == self.limit[0]).all() else None


def judge(results: Results, limit: float | None = None) -> Verdict | None:
    """Against `limit`, or else the study's own `risk.limit`. Points compete only with those of the same limit."""
    if "peak_pfe" not in results:
        return None
    limits = _own_limits(results) if limit is None else np.full(len(results.points), float(limit))
    if np.isnan(limits).all():
        return None
    peak = np.fmax.reduce(results.at_level(results.limited), axis=1)
    collateral = np.nansum(results.read("mean_collateral"), axis=1)
    withheld = (results.totals == "coarse") & np.isfinite(limits)
    under, least = (peak <= limits) & ~withheld, np.zeros(len(peak), bool)
    for each in np.unique(limits[under]):
        rivals = under & (limits == each)
        least |= rivals & np.isclose(collateral, collateral[rivals].min(), rtol=_TIE, atol=0)
    return Verdict(limits, peak, collateral, under, least, withheld)


def _own_limits(results: Results) -> Floats:
    if "risk.limit" in results.swept:
        return np.array([np.nan if limit == "null" else limit for limit in results.swept["risk.limit"]], float)
    limit = results.config.get("risk.limit")
    if isinstance(limit, list):
        log.warning("The points differ in risk.limit, which is not a swept key. Give one risk.limit to judge them.")
    return np.full(len(results.points), limit if isinstance(limit, int | float) else np.nan, float)


def sentences(results: Results, verdict: Verdict) -> list[str]:
    limits = np.unique(verdict.limit[np.isfinite(verdict.limit) & ~verdict.withheld])
    lines = [line for limit in limits[:_SENTENCES].tolist() for line in _answer(results, verdict, limit)]
    if count := int(verdict.withheld.sum()):
        where = "" if verdict.withheld.all() else f" at {counted(count, 'point')}"
        lines.append(
            f"No verdict on the limit{where}: peak PFE is known only on the reported dates, "
            "and may be far higher between them."
        )
    if (np.isfinite(verdict.limit) & (results.totals == "reported")).any():
        lines.append("With risk.totals=reported, that is a verdict on the reported dates alone.")
    others = [key for key in results.varying(results.points) if not within(key, (*POINT_GROUPS, "experiment"))]
    if others and verdict.under.sum() > 1:
        lines.append(f"The points differ in {', '.join(others)} too. Check the terms at each value before choosing.")
    return lines


def _answer(results: Results, verdict: Verdict, limit: float) -> list[str]:
    rivals = (verdict.limit == limit) & ~verdict.withheld
    count, passed = int(rivals.sum()), int((rivals & verdict.under).sum())
    candidates = np.flatnonzero(rivals & verdict.least if passed else rivals)
    point = int(candidates[verdict.peak[candidates].argmin()])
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
        if passed:
            held = amount(verdict.collateral[point])
            tie = f" Of {len(candidates):,} points that tie, it has the lowest peak." * (len(candidates) > 1)
            lines.append(f"Least collateral: {where}, with {held} held on average and a peak of {peak}.{tie}")
        else:
            lines.append(f"Nearest: {where}, with a peak of {peak}.")
    if abs(verdict.peak[point] - limit) < 2 * (stderr := _peak_stderr(results, point)):
        lines.append(f"That peak is within two standard errors ({amount(stderr)} each) of the limit: use more paths.")
    return lines


def _peak_stderr(results: Results, point: int) -> float:
    place = point, int(np.nanargmax(results.at_level(results.limited)[point])), int(results.level_places[point])
    if "peak_pfe_stderr" in results:
        return float(results.read(f"{results.limited}_stderr", *place))
    return float(results.read("pfe_stderr", *place)[np.nan_to_num(results.read("pfe", *place), nan=-1).argmax()])
