"""The tables that the terminal, the page and the spreadsheet share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.report import self_checks
from gridlmm.report.limit import Verdict
from gridlmm.report.results import Results
from gridlmm.report.text import amounts, percent, value_text
from gridlmm.risk.counterparties import COUNTERPARTY_MEASURES
from gridlmm.risk.measures import EXPOSURE_MEASURES, PRICE_MEASURES

# By netting set. A point's figure is the worst netting set's for a peak, and otherwise the sum.
# Its peak PFE is the worst counterparty's where the book names them.
MEASURES = {
    **{name: each.title for name, each in EXPOSURE_MEASURES.items() if each.title and "time" not in each.dims},
    "margin_calls": "margin calls",
}
PROFILES = {name: each.title for name, each in EXPOSURE_MEASURES.items() if each.title and "time" in each.dims}
PROFILE_UNITS = {"margin_calls": (1, "count"), "im_exceedance": (100, "% of paths")}  # each with its scale
_QUOTES = {
    "quote_expiry": "expiry (years)",
    "quote_tenor": "length (years)",
    "quote_strike": "strike (decimal)",
    "market_volatility": "market (decimal)",
    "model_volatility": "model (decimal)",
    "simulated_volatility": "simulated (decimal)",
    "quote_price_error": "price error (share)",
}
_ERRORS = ("_stderr", "duality_gap")  # three digits say enough of these


@dataclass(frozen=True, eq=False)
class ReportColumn:
    """`name` is for files and `heading` for people. A column without `digits` holds labels."""

    name: str
    heading: str
    values: np.ndarray
    digits: int | None = None

    @property
    def texts(self) -> list[str]:
        return amounts(self.values, self.digits) if self.digits else [value_text(x) for x in self.values.tolist()]


@dataclass(frozen=True, eq=False)
class ReportTable:
    """`total` counts the rows that were left out too."""

    columns: list[ReportColumn]
    total: int

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def rows(self, rows: Ints | slice) -> Self:
        return replace(self, columns=[replace(column, values=column.values[rows]) for column in self.columns])

    def without(self, *names: str) -> Self:
        return replace(self, columns=[column for column in self.columns if column.name not in names])


def without_empty_columns(columns: list[ReportColumn], total: int) -> ReportTable:
    return ReportTable([column for column in columns if not column.digits or not np.isnan(column.values).all()], total)


def key_columns(results: Results, points: Ints) -> list[ReportColumn]:
    return [ReportColumn(key, key, np.array(values, object)[points]) for key, values in results.swept.items()]


def _varying_keys(results: Results, points: Ints, among: Ints) -> list[ReportColumn]:
    varying = results.varying(among)
    return [column for column in key_columns(results, points) if column.name in varying]


def name_column(results: Results, places: Ints) -> ReportColumn:
    name = "trade" if results.has_prices else "netting_set"
    return ReportColumn(name, name.replace("_", " "), np.array(results.names, object)[places])


def _totals(results: Results, points: Ints) -> list[ReportColumn]:
    """Beside the figures, where any are not those of daily dates."""
    exact = results.totals == "exact"
    words = np.where(exact, "daily", "reported dates only").astype(object)
    return [] if exact.all() else [ReportColumn("totals", "totals", words[points])]


def _by_level(
    results: Results, name: str, heading: str, rows: tuple[Ints, Ints], digits: int
) -> Iterator[ReportColumn]:
    for level, values in zip(results.read("level").tolist(), results.read(name)[rows].T, strict=True):
        yield ReportColumn(f"{name}_{level:.12g}", f"{heading} {percent(level)}", values, digits)


def _usage(results: Results, name: str, rows: tuple[Ints, Ints]) -> list[ReportColumn]:
    return (
        [ReportColumn(f"{name}_percent", "limit used (%)", 100 * results.at_level(name)[rows], 3)]
        if name in results
        else []
    )


def _has_levels(name: str) -> bool:
    return name in EXPOSURE_MEASURES and "level" in EXPOSURE_MEASURES[name].dims


def offered(results: Results) -> dict[str, str]:
    """Those of `MEASURES` that this store can give: an older one lacks the newer."""
    held = (name for name in MEASURES if name in results or name == "peak_epe")
    return {name: MEASURES[name] for name in held if name not in results.idle_adjustments}


def measure(results: Results, name: str, points: int | None = None) -> Floats:
    """One of `MEASURES` by point and netting set, for at least the first `points`."""
    if name == "margin_calls" or name not in results:  # release 1 stored no peak EPE
        return results.over_time(name.removeprefix("peak_"), points=points)
    return results.at_level(name) if _has_levels(name) else results.read(name)


def measure_title(results: Results, name: str) -> str:
    return f"{MEASURES[name]} {results.level_text}" if _has_levels(name) else MEASURES[name]


def point_measure(results: Results, name: str) -> Floats:
    values = measure(results, name)
    if name == "peak_pfe":
        return np.asarray(np.fmax.reduce(results.at_level(results.limited), axis=1))
    if name.startswith("peak"):
        own = results.read(f"counterparty_{name}") if f"counterparty_{name}" in results else values
        return np.asarray(np.fmax.reduce(own, axis=1))
    if name == "ba_cva_capital":
        return results.read("book_ba_cva_capital")
    return np.asarray(np.where(results.filled, values, 0).sum(axis=1))


def summary(results: Results, verdict: Verdict | None = None, most: int | None = None) -> ReportTable:
    """A row to each point and netting set, trade or quote. Of at `most` so many, the largest netting sets go first."""
    if results.has_only_models:
        return quotes(results, results.points) if "quote_kind" in results else models(results)
    points, places = (
        np.nonzero(results.filled) if results.has_prices or not most else by_size(results.at_level("peak_pfe"))
    )
    return summary_of(results, verdict, points[:most], places[:most])


def by_size(peaks: Floats, each_point: int | None = None) -> tuple[Ints, Ints]:
    """The point and the place of each point's largest `peaks`, in one order for all points: by their highest."""
    order = np.argsort(-peaks, axis=1, kind="stable")[:, :each_point]
    standing = np.argsort(np.argsort(-np.fmax.reduce(peaks), kind="stable"))
    order = np.take_along_axis(order, np.argsort(standing[order], axis=1), axis=1)
    points, ranks = np.nonzero(np.isfinite(np.take_along_axis(peaks, order, axis=1)))
    return points, order[points, ranks]


def summary_of(results: Results, verdict: Verdict | None, points: Ints, places: Ints) -> ReportTable:
    rows, columns = (points, places), [*key_columns(results, points), name_column(results, places)]
    if results.has_prices:
        for name, each in PRICE_MEASURES.items():
            if "level" in each.dims:
                columns += _by_level(results, name, each.title, rows, 6)
            elif name in results:
                columns.append(
                    ReportColumn(name, each.title, results.read(name)[rows], 3 if name.endswith(_ERRORS) else 6)
                )
        return without_empty_columns(columns, int(results.filled.sum()))
    columns += _totals(results, points)
    if verdict:
        columns.append(
            ReportColumn("limit", "limit (all sets)" if len(results.names) > 1 else "limit", verdict.words[points])
        )
    columns += _usage(results, "limit_usage", rows)
    for name, heading in offered(results).items():
        if _has_levels(name):
            columns += _by_level(results, name, heading, rows, 3)
            continue
        columns.append(ReportColumn(name, heading, measure(results, name, int(points.max(initial=0)) + 1)[rows], 3))
        if f"{name}_stderr" in results:
            columns.append(ReportColumn(f"{name}_stderr", f"{heading} s.e.", results.read(f"{name}_stderr")[rows], 3))
    return without_empty_columns(columns, int(results.filled.sum()))


def with_totals(table: ReportTable, results: Results, points: Ints) -> ReportTable:
    """A row over all netting sets after each point's rows, which are those of `points`. Peaks do not add up."""
    ends = np.flatnonzero(np.diff(points, append=-1)) + 1

    def totals(column: ReportColumn) -> np.ndarray | float | str:
        if not column.digits:
            return "total" if column.name == "netting_set" else column.values[ends - 1]
        adds_up = column.name in MEASURES and not column.name.startswith("peak")
        return point_measure(results, column.name)[points[ends - 1]] if adds_up else np.nan

    columns = [replace(each, values=np.insert(each.values, ends, totals(each))) for each in table.columns]
    return ReportTable(columns, table.total + len(ends))


def counterparties(results: Results, most: int, each_point: int | None = None) -> ReportTable:
    """A row to each point and counterparty, the largest first, as far as the first `most`."""
    filled = np.isfinite(results.read("counterparty_eepe"))
    points, places = by_size(results.at_level("counterparty_peak_pfe"), each_point)
    rows = points, places = points[:most], places[:most]
    names = ReportColumn("counterparty", "counterparty", results.read("counterparty").astype(object)[places])
    columns = [*key_columns(results, points), names, *_totals(results, points)]
    columns += _usage(results, "counterparty_limit_usage", rows)
    for name, each in COUNTERPARTY_MEASURES.items():
        if name not in results or name.removeprefix("counterparty_") in results.idle_adjustments:
            continue
        if each.title and "level" in each.dims:
            columns += _by_level(results, name, each.title, rows, 3)
        elif each.title:
            columns.append(ReportColumn(name, each.title, results.read(name)[rows], 3))
            if f"{name}_stderr" in results:
                columns.append(
                    ReportColumn(f"{name}_stderr", f"{each.title} s.e.", results.read(f"{name}_stderr")[rows], 3)
                )
    return without_empty_columns(columns, int(filled.sum()))


def whole_points(results: Results, verdict: Verdict | None) -> ReportTable:
    """A row to each point, over all its netting sets."""
    worst = np.nan_to_num(results.at_level(results.limited), nan=-1).argmax(axis=1)
    names = replace(name_column(results, worst), heading="worst netting set")
    if results.has_counterparties:
        names = ReportColumn("counterparty", "worst counterparty", results.read("counterparty").astype(object)[worst])
    columns = [*key_columns(results, results.points), names]
    columns += _totals(results, results.points)
    columns += [ReportColumn("limit", "limit", verdict.words)] if verdict else []
    for name in offered(results):
        scope = "worst" if name.startswith("peak") else "diversified" if name == "ba_cva_capital" else "total"
        heading = f"{scope} {measure_title(results, name)}"
        columns.append(ReportColumn(name, heading, point_measure(results, name), 3))
    return without_empty_columns(columns, len(results.points))


def quotes(results: Results, points: Ints) -> ReportTable:
    """Volatilities and strikes are decimals. A point whose model has no quotes has no rows."""
    used = np.array([results.index("calibration", point) for point in points.tolist()])
    labels = results.read("quote_label").astype(object)
    rows, quote = np.nonzero(labels[used] != "")
    places = used[rows], quote
    columns = [*key_columns(results, points[rows]), ReportColumn("quote", "quote", labels[places])]
    columns.append(ReportColumn("quote_kind", "kind", results.read("quote_kind").astype(object)[places[0]]))
    columns += [
        ReportColumn(name, heading, results.read(name)[places], 4)
        for name, heading in _QUOTES.items()
        if name in results
    ]
    return without_empty_columns(columns, len(rows))


def models(results: Results) -> ReportTable:
    used = np.array([results.index("calibration", point) for point in results.points.tolist()])
    factors = np.array([results.outline(model)["factors"] for model in range(results.shape("shift")[0])])
    explained = np.fmax.reduce(results.read("variance_explained"), axis=1)
    columns = [*key_columns(results, results.points), ReportColumn("factors", "factors", factors[used])]
    columns.append(ReportColumn("variance_explained", "share of variance explained", explained[used], 3))
    columns += [ReportColumn(name, name, results.read(name)[used]) for name in ("shift", "alpha")]
    return without_empty_columns(columns, len(used))


def model_checks(results: Results, points: Ints) -> ReportTable:
    """A row to each of these points, with its rates' volatilities, its correlations and its stray paths."""
    used = [results.index("calibration", point) for point in points.tolist()]
    columns = _varying_keys(results, points, points)
    figures = {
        f"{years}Y rate (bp a year)": 1e4 * values
        for years, values in zip(
            results.read("rate_years").tolist(), results.read("rate_volatility")[used].T, strict=True
        )
    }
    for place, pair in enumerate(results.read("forward_pair").tolist()):
        figures |= {
            f"{pair} correlation {name}": results.read(f"correlation_{name}")[used, place]
            for name in ("asked", "reached")
        }
    for name in ("exploded", "absorbed") if "absorbed_paths" in results else ():
        figures[f"paths {name} (%)"] = 100 * self_checks.shares(results, f"{name}_paths")[points]
    return without_empty_columns(
        columns + [ReportColumn(name, name, values, 3) for name, values in figures.items()], len(points)
    )


def martingales(results: Results, points: Ints, most: int) -> ReportTable:
    """A row to each of these points and each netting set, the worst first."""
    scores = results.read("martingale_z")[points]
    rows, places = np.nonzero(np.isfinite(scores))
    order = np.argsort(-np.abs(scores[rows, places]), kind="stable")[:most]
    shown = points[rows[order]], places[order]
    columns = _varying_keys(results, shown[0], points)
    columns.append(name_column(results, shown[1]))
    for name, heading in (("martingale_error", "discounted flows less value"), ("martingale_z", "z-score")):
        columns.append(ReportColumn(name, heading, results.read(name)[shown], 2))
    return ReportTable(columns, len(rows))


def audit(results: Results) -> ReportTable:
    """A row to each simulation and netting set: the study's values less nested simulation."""
    fast, nested, noise = (results.read(f"audit_{name}") for name in ("value", "nested", "stderr"))
    rows = np.nonzero(np.isfinite(fast).any(axis=-1))
    errors = (fast - nested)[rows]

    def rms(values: Floats) -> Floats:
        return np.asarray(np.sqrt(np.nanmean(values**2, axis=1)))

    size, users = rms(nested[rows]), np.unique(results.read("simulation_index"), return_index=True)[1]
    figures = {
        "RMS value": size,
        "mean error": np.nanmean(errors, axis=1),
        "RMS error": rms(errors),
        "worst error": np.nanmax(np.abs(errors), axis=1),
        "nested noise": rms(noise[rows]),
        "RMS error / value (%)": 100 * rms(errors) / np.where(size > 0, size, np.nan),
    }
    columns = _varying_keys(results, users[rows[0]], users)
    columns += [name_column(results, rows[1]), ReportColumn("nodes", "nodes", np.isfinite(errors).sum(axis=1))]
    return ReportTable(columns + [ReportColumn(name, name, values, 3) for name, values in figures.items()], len(errors))
