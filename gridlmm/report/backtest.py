"""A back-test's verdicts, as a table and in words."""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.report.results import Results
from gridlmm.report.tables import ReportColumn, ReportTable, key_columns, name_column, without_empty_columns
from gridlmm.report.text import counted, percent
from gridlmm.risk.backtest import SIGNIFICANCE, ZONES
from gridlmm.store.variables import BACKTESTED

_FEW_FORECASTS = 20  # independent ones, with which half the volatility can still pass
_NAMED_POINTS = 5


def _worst_zones(results: Results, what: str) -> Floats:
    return np.asarray(np.fmax.reduce(results.read(f"{BACKTESTED[what]}zone"), axis=2))


def _passes(results: Results, what: str) -> np.ndarray:
    """By point, netting set and horizon. A model that could not be fitted at some origin was no use there."""
    uniform = results.read(f"{BACKTESTED[what]}uniformity") >= SIGNIFICANCE
    fitted = results.read("backtest_unfitted")[:, None, None] == 0
    return np.asarray(uniform & (_worst_zones(results, what) < ZONES.index("red")) & fitted)


def _is_tested(results: Results) -> np.ndarray:
    """By what is tested, point, netting set and horizon."""
    return np.isfinite([results.read(f"{prefix}uniformity") for prefix in BACKTESTED.values()])


def _origins(results: Results) -> np.ndarray:
    """How many have a rank, by point, netting set and horizon."""

    def ranked(point: int) -> np.ndarray:
        return np.isfinite([results.read(f"{prefix}rank", point) for prefix in BACKTESTED.values()])

    return np.array([ranked(point).any(axis=0).sum(axis=1) for point in results.points.tolist()])


def table(results: Results) -> ReportTable:
    """A row to each point, netting set and horizon."""
    rows = points, places, horizons = np.nonzero(_is_tested(results).any(axis=0))
    columns = [*key_columns(results, points), name_column(results, places)]
    columns.append(ReportColumn("horizon", "horizon", results.read("horizon").astype(object)[horizons]))
    columns.append(ReportColumn("origins", "origins", _origins(results)[rows]))
    for (what, prefix), is_tested in zip(BACKTESTED.items(), _is_tested(results), strict=True):
        verdicts = np.select([_passes(results, what)[rows], is_tested[rows]], ["pass", "fail"], "-").astype(object)
        columns.append(ReportColumn(f"{what}_verdict", what, verdicts))
        shares = results.read(f"{prefix}exceedance")[points, places, :, horizons]
        for level, own in zip(results.read("level").tolist(), shares.T, strict=True):
            columns.append(
                ReportColumn(f"{what}_exceedance_{level:.12g}_percent", f"% over {percent(level)}", 100 * own, 3)
            )
        lights = np.array([*ZONES, "-"], object)[
            np.nan_to_num(_worst_zones(results, what)[rows], nan=-1).astype(np.int64)
        ]
        columns.append(ReportColumn(f"{what}_zone", "light", lights))
        columns.append(ReportColumn(f"{what}_uniformity", "p-value", results.read(f"{prefix}uniformity")[rows], 3))
    return without_empty_columns(columns, len(points))


def sentences(results: Results) -> list[str]:
    tests = _is_tested(results).sum(axis=(0, 2, 3))
    if not tests.any():
        return ["Nothing was tested: by every horizon the trades have matured, or the history has ended."]
    passed = sum(_passes(results, what).sum(axis=(1, 2)) for what in BACKTESTED)
    shares, dates = passed / np.maximum(tests, 1), results.dates("origin")
    best = np.flatnonzero(shares == shares.max())
    score = f"{np.ravel(passed)[best[0]]} of {counted(tests[best[0]], 'test')}"
    if len(results.points) == 1:
        answer = f"The model passes {score}."
    elif not shares.any():
        answer = "No point passes any test."
    else:
        named = "; ".join(results.describe(point) for point in best[:_NAMED_POINTS].tolist())
        more = f"; and {len(best) - _NAMED_POINTS:,} more" * (len(best) > _NAMED_POINTS)
        opening = (
            "Every test is passed"
            if shares.max() == 1
            else f"No point passes every test. The most, {score}, are passed"
        )
        answer = f"{opening} at {named}{more}."
    return [
        answer,
        f"Origins run from {dates[0]} to {dates[-1]}. A test fails on a red light, or where the ranks' uniformity has "
        f"a p-value under {SIGNIFICANCE:g}, as a true model's has one time in {1 / SIGNIFICANCE:.0f}."
        + " It also fails where some origin had no model."
        * bool(results.read("backtest_unfitted").any()),
    ]


def cautions(results: Results) -> list[str]:
    found, independent, horizons = [], results.read("backtest_independent"), results.read("horizon")
    if (unfitted := results.read("backtest_unfitted")).any():
        point, others = int(unfitted.argmax()), np.count_nonzero(unfitted) - 1
        more = f", nor at some origins of {counted(int(others), 'other point')}" * bool(others)
        found.append(
            f"No model could be fitted at {counted(int(unfitted[point]), 'origin')}{results.at(point)}{more}. A point "
            "with any such origin fails, as its figures leave out what may be the hardest days."
        )
    if (few := (independent < _FEW_FORECASTS).any(axis=(0, 1))).any():
        found.append(
            f"At the horizon(s) {', '.join(horizons[few])}, the history holds as few as {np.nanmin(independent):.0f} "
            "independent forecasts, so a pass there says little."
        )
    if (untested := ~_is_tested(results).any(axis=(0, 1, 2))).any():
        found.append(
            f"The horizon(s) {', '.join(horizons[untested])} outlast the trades or the history, and are not tested."
        )
    used = (np.isfinite(results.read("backtest_value", point)).any(axis=(0, 2)) for point in results.points.tolist())
    firsts = [int(each.argmax()) for each in used]
    if len(set(firsts)) > 1 and not unfitted.any():
        found.append(
            "The points start at different origins, and so are not judged on the same history. For that, set "
            f"backtest.start={results.dates('origin')[max(firsts)]}."
        )
    return found
