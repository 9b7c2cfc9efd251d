"""The report's plots and table for a study as `gridlmm.open_study` gives it, or any `.sel` of one.

Each plot is a new matplotlib figure that pyplot does not know of: save it with `savefig`, or show it in a notebook.
`level` is that of PFE, by default the highest. `limit` is by default the study's `risk.limit`.
"""

from collections.abc import Sequence

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from gridlmm.errors import InputError
from gridlmm.report import notes
from gridlmm.report.charts import checks, paths, prices, profiles, sweeps
from gridlmm.report.labelled import Labelled
from gridlmm.report.limit import judge
from gridlmm.report.results import Results
from gridlmm.report.writing import exported


def _exposures(study: xr.Dataset, level: float | None = None) -> Results:
    results = Results(Labelled(study), level)
    results.require("epe", "task=exposure or task=margin")
    return results


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def plot_profiles(
    study: xr.Dataset,
    variables: str | Sequence[str] = ("epe", "pfe"),
    *,
    level: float | None = None,
    limit: float | None = None,
) -> Figure:
    """A panel to each variable over time, with a curve to each point and netting set, and 95% bands up to ten."""
    results = _exposures(study, level)
    verdict, sets = judge(results, limit), results.largest(results.points)
    points = results.across(*results.swept)
    return profiles.profiles(results, points, sets, _listed(variables), verdict.common_limit if verdict else None)


def plot_sweep(
    study: xr.Dataset,
    keys: str | Sequence[str] | None = None,
    measures: str | Sequence[str] = ("peak_pfe", "mean_collateral"),
    *,
    level: float | None = None,
    limit: float | None = None,
) -> Figure:
    """Measures against one swept key, or as heat maps over two. Other keys stay at their first values."""
    results = _exposures(study, level)
    varying = results.varying(results.points)
    chosen = [results.key(key) for key in _listed(keys)] if keys else sorted(varying, key="seed".__eq__)[:2]
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen) or not measures:
        raise InputError(f"plot_sweep takes a measure or more, and one or two of the keys that vary: {varying}.")
    points, verdict = results.across(*chosen), judge(results, limit)
    if len(chosen) == 1:
        return sweeps.along_key(results, points, chosen[0], _listed(measures), verdict)
    return sweeps.heat_map(results, points, chosen, _listed(measures), verdict)


def plot_seeds(study: xr.Dataset, *, level: float | None = None) -> Figure:
    """The spread of peak EPE, peak PFE and CVA across seeds, in the netting set with the highest peak PFE."""
    results = _exposures(study, level)
    return sweeps.seeds(results, int(results.largest(results.points)[0]))


def plot_fan(study: xr.Dataset, variable: str = "value") -> Figure:
    """Quantiles of `value`, `exposure` or `rate` over the first 4,096 paths of the first point."""
    results = _exposures(study)
    return paths.fan(results, 0, results.largest(results.points[:1]), variable)


def plot_prices(study: xr.Dataset, *, by_point: bool = False) -> Figure:
    """Prices with 95% bars against their formulas. Trades run across, or points do if `by_point`."""
    results = Results(Labelled(study))
    results.require("price", "task=price")
    return prices.prices(results, results.across(*results.swept), by_point=by_point)


def plot_fit(study: xr.Dataset) -> Figure:
    """The first point's model volatilities against the quotes that it was fitted to."""
    results = Results(Labelled(study))
    return checks.fit(results, 0, results.describe(0, notes.model_users(results)[1]))


def plot_audit(study: xr.Dataset) -> Figure:
    """The study's values against nested simulation, at the nodes that `valuation.audit` sampled."""
    results = _exposures(study)
    return checks.audit(results, results.points)


def summary_table(study: xr.Dataset, *, level: float | None = None, limit: float | None = None) -> pd.DataFrame:
    """The table that `task=report` exports: a row to each point and netting set, trade or quote."""
    results = Results(Labelled(study), level)
    table = exported(results, judge(results, limit))
    return pd.DataFrame({column.name: column.values.tolist() for column in table.columns})
