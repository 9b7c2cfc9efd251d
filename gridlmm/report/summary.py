"""What the command prints of a finished store. It imports neither xarray nor matplotlib."""

import logging

import numpy as np

from gridlmm.report import notes, self_checks, tables
from gridlmm.report.changes import changes
from gridlmm.report.limit import judge, sentences
from gridlmm.report.results import Results
from gridlmm.report.tables import ReportColumn, ReportTable
from gridlmm.report.text import aligned, one_line
from gridlmm.store.reading import Reader

log = logging.getLogger(__name__)

_ROWS = 40
_DETAILS = (
    *("ead", "saccr_ead", "ba_cva_capital", "margin_calls", "duality_gap", "duality_gap_stderr"),
    *(f"{name}_stderr" for name in ("dva", "fca", "fba", "mva", "colva", "kva")),
)


def summarise(reader: Reader) -> str:
    results = Results(reader)
    parts = _models(results)
    if "audit_value" in results:
        parts.append(f"{notes.AUDIT}\n{_text(tables.audit(results).rows(slice(_ROWS)))}")
    if not results.has_only_models:
        verdict = judge(results)
        hidden = [*_DETAILS, *["dva"] * ("xva" in results.idle_adjustments)]
        table = tables.summary(results, verdict, _ROWS).without(*hidden, *["mean_collateral"] * (not verdict))
        if results.has_prices:
            lower = np.delete(results.read("level"), results.level_places).tolist()
            names = ("value_at_risk", "expected_shortfall")
            table = table.without(*(f"{name}_{level:.12g}" for name in names for level in lower))
        parts.append(_text(table))
        if results.has_counterparties:
            details = (f"counterparty_{name}" for name in hidden)
            parts.append(_text(tables.counterparties(results, _ROWS).without(*details)))
        if table_of_changes := changes(results, _ROWS):
            details = (f"incremental_{name}" for name in (*_DETAILS, "cva_stderr") if name != "saccr_ead")
            parts.append(_text(table_of_changes.without(*details)))
        parts += ["\n".join(sentences(results, verdict))] if verdict else []
    if checks := self_checks.line(results):
        log.info("%s", checks)
    for caution in notes.cautions(results):
        log.warning("%s", caution)
    return "\n\n".join(parts) + "\n"


def _text(table: ReportTable) -> str:
    cells = [[one_line(column.heading), *column.texts] for column in table.columns]
    lines = aligned(list(zip(*cells, strict=True)))
    hidden = table.total - len(table)
    return "\n".join(lines + [f"... and {hidden:,} more rows in the store"] * (hidden > 0))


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
