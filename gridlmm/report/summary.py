"""What the command prints of a finished store. It imports neither xarray nor matplotlib."""

import logging

import numpy as np

from gridlmm.report import backtest, notes, self_checks, tables
from gridlmm.report.changes import changes
from gridlmm.report.limit import judge, sentences
from gridlmm.report.results import Results
from gridlmm.report.tables import ReportColumn, ReportTable
from gridlmm.report.text import aligned, one_line
from gridlmm.store.reading import Reader

log = logging.getLogger(__name__)

_ROWS, _LARGEST = 40, 20
_DETAILS = (
    *("ead", "saccr_ead", "ba_cva_capital", "margin_calls", "duality_gap", "duality_gap_stderr"),
    *(f"{name}_stderr" for name in ("dva", "fca", "fba", "mva", "colva", "kva")),
)


def summarise(reader: Reader) -> str:
    results = Results(reader)
    parts = [] if results.has_backtest else _models(results)
    if "audit_value" in results:
        parts.append(f"{notes.AUDIT}\n{_text(tables.audit(results).rows(slice(_ROWS)))}")
    if results.has_backtest:
        parts += [_text(backtest.table(results).rows(slice(_ROWS))), "\n".join(backtest.sentences(results))]
    elif results.has_prices:
        lower = np.delete(results.read("level"), results.level_places).tolist()
        tails = (f"{name}_{level:.12g}" for name in ("value_at_risk", "expected_shortfall") for level in lower)
        parts.append(_text(tables.summary(results, most=_ROWS).without(*_DETAILS, *tails)))
    elif results.has_exposures:
        parts += _exposures(results)
    if checks := self_checks.line(results):
        log.info("%s", checks)
    for caution in notes.cautions(results):
        log.warning("%s", caution)
    return "\n\n".join(parts) + "\n"


def _exposures(results: Results) -> list[str]:
    """Each point's largest netting sets, and its totals over them all."""
    verdict, several = judge(results), len(results.names) > 1
    hidden = [*_DETAILS, *["dva"] * ("xva" in results.idle_adjustments)]
    each_point = min(max(_ROWS // len(results.points) - several, 1), _LARGEST)
    points, places = tables.by_size(results.at_level("peak_pfe"), each_point)
    shown = points < _ROWS // (each_point + several)
    points, places = points[shown], places[shown]
    table = tables.summary_of(results, verdict, points, places).without(*hidden, *["mean_collateral"] * (not verdict))
    more = _more(results, len(results.names) - each_point, "netting sets", int(points[-1]))
    parts = [_text(tables.with_totals(table, results, points) if several else table, more)]
    if results.has_counterparties:
        table = tables.counterparties(results, _ROWS, each_point).without(*(f"counterparty_{name}" for name in hidden))
        last = tables.by_size(results.at_level("counterparty_peak_pfe"), each_point)[0][len(table) - 1]
        parts.append(
            _text(table, _more(results, results.shape("counterparty")[0] - each_point, "counterparties", last))
        )
    if table_of_changes := changes(results, _ROWS):
        details = (f"incremental_{name}" for name in (*_DETAILS, "cva_stderr") if name != "saccr_ead")
        parts.append(_text(table_of_changes.without(*details)))
    return [*parts, "\n".join(sentences(results, verdict))] if verdict else parts


def _more(results: Results, names: int, noun: str, last_point: int) -> str:
    points = len(results.points) - last_point - 1
    left = [f"{names:,} more {noun} of lower peak PFE"] * (names > 0) + [f"{points:,} more points"] * bool(points)
    return " and ".join(left)


def _text(table: ReportTable, more: str | None = None) -> str:
    """`more` says what is left out, if that is not just rows."""
    cells = [[one_line(column.heading), *column.texts] for column in table.columns]
    lines = aligned(list(zip(*cells, strict=True)))
    if more is None:
        more = f"{table.total - len(table):,} more rows" * (table.total > len(table))
    return "\n".join(lines + [f"... and {more} in the store"] * bool(more))


def _models(results: Results) -> list[str]:
    """Where models are not the subject and a sweep has many, only the quality of each fit is given."""
    (users, keys), parts = notes.model_users(results), []
    in_full = results.has_only_models or len(users) == 1
    for point in users[:_ROWS]:
        model = results.index("calibration", point)
        kind, lines = notes.quote_kind(results, model), notes.model_lines(results, model)
        heading = f"Model {model}, at {results.describe(point, keys)}"
        if not in_full:
            parts += [". ".join([heading, lines[-1], *notes.accuracy_lines(results, model)])] if kind else []
            continue
        if kind:
            lines.insert(-1, _text(_quotes(results, model, kind)))
            lines += notes.accuracy_lines(results, model)
        if lines := lines + notes.currency_lines(results, model):
            parts.append("\n".join([heading] * (len(users) > 1) + lines))
    return parts if in_full or not parts else ["\n".join(parts)]


def _quotes(results: Results, model: int, kind: str) -> ReportTable:
    (scale, unit), labels = notes.quote_unit(kind), results.read("quote_label", model).astype(object)
    labels = labels[labels != ""]
    market, fitted = (scale * results.read(f"{name}_volatility", model)[: len(labels)] for name in ("market", "model"))
    figures = {f"market ({unit})": market, f"model ({unit})": fitted, "error": np.round(fitted - market, 2) + 0.0}
    if (
        "simulated_volatility" in results
        and np.isfinite(simulated := results.read("simulated_volatility", model)).any()
    ):
        figures[f"simulated ({unit})"] = scale * simulated[: len(labels)]
    columns = [
        ReportColumn(name, name, np.array(["-" if np.isnan(x) else f"{x:.2f}" for x in values]))
        for name, values in figures.items()
    ]
    return ReportTable([ReportColumn("quote", "quote", labels), *columns], len(labels))
