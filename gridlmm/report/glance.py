"""What a risk manager asks first: where the exposure is, and which limits it breaks."""

import numpy as np

from gridlmm.report import tables
from gridlmm.report.limit import Verdict
from gridlmm.report.results import Results
from gridlmm.report.tables import ReportColumn, ReportTable, key_columns

_LARGEST, _MOST_BROKEN = 10, 200


def largest(results: Results, point: int) -> ReportTable:
    """Counterparties, or netting sets where the book names none."""
    prefix, peaks = results.limited.removesuffix("peak_pfe"), results.at_level(results.limited)[point]
    places, dim = tables.by_size(peaks[None], _LARGEST)[1], prefix.rstrip("_") or "netting_set"
    columns = [
        ReportColumn(dim, dim.replace("_", " "), results.read(dim).astype(object)[places]),
        ReportColumn("peak_pfe", tables.measure_title(results, "peak_pfe"), peaks[places], 3),
    ]
    if f"{results.limited}_time" in results:
        years = results.at_level(f"{results.limited}_time")[point, places]
        columns.append(ReportColumn("when", "reached", results.when(np.full(len(places), point), years)))
    for name, title in tables.offered(results).items():
        if name in ("peak_epe", "ead", "cva", "xva") and prefix + name in results:
            columns.append(ReportColumn(name, title, results.read(prefix + name, point)[places], 3))
    return tables.without_empty_columns(columns, len(places))


def broken_limits(results: Results, verdict: Verdict) -> ReportTable:
    """A row to each point and name whose PFE passes its limit, the worst first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = results.at_level(results.limited) / verdict.amount[:, None]
    usages = {results.limited: plain} | {
        name: np.where(verdict.by_file[:, None], results.at_level(name), np.nan)
        for name in ("limit_usage", "counterparty_limit_usage")
        if name in results
    }
    parts = []
    for name, usage in usages.items():
        rows, dim = np.nonzero(usage > 1), "counterparty" if name.startswith("counterparty") else "netting_set"
        years = results.at_level(f"{name}_time")[rows] if f"{name}_time" in results else np.full(len(rows[0]), np.nan)
        kinds = np.full(len(years), dim.replace("_", " "), object)
        parts.append((rows[0], kinds, results.read(dim).astype(object)[rows[1]], usage[rows], years))
    cells = [np.concatenate(each) for each in zip(*parts, strict=True)]
    points, kinds, names, used, years = (each[np.argsort(-cells[3], kind="stable")[:_MOST_BROKEN]] for each in cells)
    columns = [
        *key_columns(results, points),
        ReportColumn("name", "name", names),
        ReportColumn("of", "limit of", kinds),
    ]
    columns.append(ReportColumn("used", "limit used (%)", 100 * used, 3))
    columns += [ReportColumn("when", "reached", results.when(points, years))] if np.isfinite(years).all() else []
    return ReportTable(columns, len(cells[0]))
