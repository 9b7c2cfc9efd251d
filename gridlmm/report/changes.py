"""Tables of what moves the adjustments: today's market, and new trades."""

from collections.abc import Iterator

import numpy as np

from gridlmm.report.results import Results
from gridlmm.report.tables import ReportColumn, ReportTable, key_columns, name_column, without_empty_columns
from gridlmm.risk.measures import ADJUSTMENT_NAMES, EXPOSURE_MEASURES
from gridlmm.store.variables import COMPARED, RISKS

RISK_TITLES = {
    "parallel_delta": "all rates +1 bp",
    "delta": "rate +1 bp",
    "vega": "volatility +1%",
    "credit_delta": "spread +1 bp",
    "fx_delta": "FX spot +1%",
    "fx_vega": "FX volatility +1%",
}


def changes(results: Results, most: int | None = None) -> ReportTable | None:
    """Of a store of task=sensitivities or task=incremental."""
    if "by_bumps" in results:
        table = _sensitivities(results)
        risks = next(column.values for column in table.columns if column.name == "risk")
        # Where rows must go, every netting set keeps its parallel delta.
        return table.rows(np.sort(np.argsort(risks != RISK_TITLES["parallel_delta"], kind="stable")[:most]))
    return _increments(results).rows(slice(most)) if "incremental_xva" in results else None


def risks_held(results: Results) -> Iterator[tuple[str, str]]:
    """Each kind, and its finest variable without the figure's name."""
    for risk in RISK_TITLES:
        if f"cva_{risk}" in results:
            yield risk, f"currency_{risk}" if f"cva_currency_{risk}" in results else risk


def _sensitivities(results: Results) -> ReportTable:
    """A row to each point, netting set and risk factor that moves anything."""
    parts: dict[str, list[np.ndarray]] = {}
    for risk, name in risks_held(results):
        figures = {
            f"{each}{part}": results.read(f"{each}_{name}{part}") for each in ("cva", "fva") for part in ("", "_stderr")
        }
        moved = (figures["cva"] != 0) | (figures["fva"] != 0) | (risk == "parallel_delta")
        places = np.nonzero(moved & np.isfinite(figures["cva"]))
        labels = {dim: results.read(dim)[own] for dim, own in zip(RISKS[name][0], places[2:], strict=True)}
        count, by_bumps = len(places[0]), (results.read("by_bumps")[places[:2]] > 0) | risk.startswith("fx")
        own = {
            "point": places[0],
            "netting_set": places[1],
            "risk": np.full(count, RISK_TITLES[risk], object),
            "currency": next((each for dim, each in labels.items() if "currency" in dim), np.full(count, "")).astype(
                object
            ),
            "years": next((each for dim, each in labels.items() if "currency" not in dim), np.full(count, np.nan)),
            "method": np.where(risk == "credit_delta", "exact", np.where(by_bumps, "bumps", "adjoint")).astype(object),
        }
        for column, values in (own | {each: values[places] for each, values in figures.items()}).items():
            parts.setdefault(column, []).append(values)
    cells = {column: np.concatenate(own) for column, own in parts.items()}
    order = np.lexsort([cells["netting_set"], cells["point"]])
    cells = {column: values[order] for column, values in cells.items()}
    columns = [*key_columns(results, cells["point"]), name_column(results, cells["netting_set"])]
    columns += [ReportColumn(name, name, cells[name]) for name in ("risk", "currency") if any(cells[name])]
    columns.append(ReportColumn("years", "years", cells["years"], 4))
    for name in ("cva", "fva") if cells["fva"].any() else ("cva",):
        columns.append(ReportColumn(name, f"{name.upper()} change", cells[name], 4))
        columns.append(ReportColumn(f"{name}_stderr", "s.e.", cells[f"{name}_stderr"], 3))
    return without_empty_columns([*columns, ReportColumn("method", "method", cells["method"])], len(order))


def _increments(results: Results) -> ReportTable:
    """A row to each point and netting set that has changed."""
    names = [name for name in ADJUSTMENT_NAMES if name == "xva" or name not in results.idle_adjustments]
    changed = (results.read(f"incremental_{name}") != 0 for name in ("cva", "dva", "ead"))
    rows = np.nonzero(
        results.filled & (np.logical_or.reduce(list(changed)) | np.isfinite(results.read("incremental_spread")))
    )
    columns = [*key_columns(results, rows[0]), name_column(results, rows[1])]
    scales = {name: (f"{ADJUSTMENT_NAMES[name][1]} change", 1.0) for name in names} | {
        "spread": ("running spread (bp)", 1e4)
    }
    for name, (heading, scale) in scales.items():
        for part, title in (("", heading), ("_stderr", "s.e.")):
            values, unit = results.read(f"incremental_{name}{part}")[rows], "_bp" * (scale > 1)
            columns.append(ReportColumn(f"incremental_{name}{unit}{part}", title, scale * values, 3))
    for name in COMPARED:
        by_level, variable = name == "peak_pfe", f"incremental_{name}"
        heading = f"{EXPOSURE_MEASURES[name].title}{f' {results.level_text}' * by_level} change"
        columns.append(
            ReportColumn(variable, heading, (results.at_level if by_level else results.read)(variable)[rows], 3)
        )
    return without_empty_columns(columns, len(rows[0]))
