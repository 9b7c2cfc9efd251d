"""Warnings of the terms that change nothing anywhere in a sweep, which would pass for terms that do not matter."""

import logging
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

from gridlmm.errors import listed
from gridlmm.risk.agreement import Agreement
from gridlmm.settings import Csa, Settings, keys_of
from gridlmm.study.inputs.agreements import csa_rows
from gridlmm.study.inputs.credits import quoted_curves
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.prepare import Prepared

log = logging.getLogger(__name__)

_CALL_TERMS = ("mta", "own_mta", "rounding", "interest", "haircut", "own_haircut", "count_calls")
_MARGIN_TERMS = ("im_level", "im_days", "im_threshold")
_OF_XVA = (*(key for key in keys_of(Settings) if key.startswith(("credit.", "funding."))), "stress.credit")


def _idle_in(agreement: Agreement) -> Iterator[tuple[Iterable[str], str]]:
    """Some `csa` keys, and why. Where a key comes twice, the first reason serves."""
    terms, theirs, ours = agreement.terms, agreement.theirs, agreement.ours
    opening = terms.opening_balance or 0
    unmargined = "under csa=none" if terms.kind == "none" else "with infinite thresholds"
    if terms.kind == "none":
        yield ("threshold", "own_threshold", "opening_balance", "initial_margin", *_MARGIN_TERMS), unmargined
    if terms.kind == "one_way":
        yield ("own_threshold", "own_independent_amount", "own_haircut"), "under csa=one_way"
    if not agreement.has_margin:
        yield _CALL_TERMS, unmargined
        if not agreement.has_initial_margin:
            yield ("remargin_days", *("mpor_days", "own_mpor_days") * (terms.flows == "both_pay")), unmargined
    if ours.threshold == math.inf and opening >= 0:
        yield ("own_haircut",), "where we never post"
    if theirs.threshold == math.inf and opening <= 0 and (terms.own_haircut is not None or terms.kind == "one_way"):
        yield ("haircut",), "where they never post"
    if not agreement.dynamic_margin:
        yield _MARGIN_TERMS[: 2 if agreement.scheduled_margin else None], "without csa.initial_margin=dynamic"
    if not theirs.independent_amount and not ours.independent_amount:
        yield ("segregated",), "without an independent amount"
    if not terms.segregated and theirs.independent_amount == ours.independent_amount:
        yield ("independent_amount", "own_independent_amount"), "where ours and theirs are equal and not segregated"
    if not theirs.margin_lag and not ours.margin_lag:
        yield ("flows",), "without a margin period"
        if not agreement.has_memory:
            yield ("opening_balance",), "without a margin period or a minimum transfer"
    if min(theirs.mta, ours.mta) == math.inf and not opening:
        yield ("threshold", "own_threshold", *_CALL_TERMS[2:]), "with infinite minimum transfers"
    if terms.im_threshold == math.inf:
        yield ("im_level", "im_days"), "with an infinite im_threshold"


@lru_cache(1024)
def _idle_terms(agreement: Agreement) -> dict[str, str]:
    return {name: reason for names, reason in reversed(list(_idle_in(agreement))) for name in names}


def _idle_keys(margin_set: MarginSet, outline: Outline, inputs: InputFiles) -> dict[str, str]:
    point, index = margin_set.point, margin_set.netting_set
    _, cells = csa_rows(point, outline.netting_sets, inputs).get(outline.netting_sets[index], (0, {}))
    overridden = {name: "where csa.file gives that term" for name in cells if name != "kind"}
    idle = {f"csa.{name}": reason for name, reason in (overridden | _idle_terms(margin_set.agreement)).items()}
    if margin_set.totals == "exact":
        idle.setdefault("csa.count_calls", "with exact totals, which count the calls anyway")
    if outline.step_days == 1:
        idle["risk.totals"] = "on daily dates"
    if not point.capital.cost:
        idle |= dict.fromkeys(("capital.ratio", "capital.risk_weight"), "without capital.cost")
    if point.risk.limit is None and not point.risk.limit_file:
        idle["risk.objective"] = "without risk.limit or risk.limit_file"
    if not margin_set.agreement.has_margin:
        idle["funding.collateral_spread"] = "without variation margin"
    if not point.csa.file:
        idle["csa.sheet"] = "without csa.file"
    if not point.credit.file and not point.credit.own_file:
        idle |= dict.fromkeys(("credit.quote", "credit.sheet"), "without credit.file or credit.own_file")
    for prefix in ("", "own_"):
        if quoted := quoted_curves(prefix, point, outline, inputs):
            idle[f"credit.{prefix}hazard"] = f"beside credit.{prefix}file"
            if quoted[index][1].recovery is not None:
                idle[f"credit.{prefix}recovery"] = f"where credit.{prefix}file gives the recovery"
        elif not getattr(point.credit, f"{prefix}hazard"):
            idle[f"credit.{prefix}recovery"] = f"where credit.{prefix}hazard is 0"
    if outline.is_real_world:
        idle |= dict.fromkeys(_OF_XVA, "on real-world paths, which have no XVA")
    return idle


def _note_trades_without_rule(prepared: Prepared) -> None:
    books = {id(shared.outline): shared.outline.holdings for shared in prepared.simulations}.values()
    if trades := list(dict.fromkeys(name for book in books for each in book for name in each.without_rule)):
        wanted = any(point.capital.cost for point in prepared.sweep.points)
        log.log(
            logging.WARNING if wanted else logging.INFO,
            "%s, so SA-CCR, BA-CVA%s are NaN there.",
            "The source does not say what trades its netting sets hold"
            if "" in trades
            else f"SA-CCR has no rule for the netting set(s) of trade(s) {listed(trades)}",
            ", KVA and the total XVA" if wanted else " and any KVA",
        )


def warn_of_idle_terms(prepared: Prepared, inputs: InputFiles) -> None:
    """Of the keys that the user gave, and of the cells of `csa.file` that differ from the defaults."""
    _note_trades_without_rule(prepared)
    sweep, defaults = prepared.sweep, Csa()
    keys = dict.fromkeys(sorted({*sweep.given, *sweep.swept}), "")
    cells: dict[tuple[str, int, str], str | None] = {}  # None once it has had an effect
    for shared in prepared.simulations:
        for each in shared.margined.margin_sets if shared.margined else ():
            if keys:
                idle = _idle_keys(each, shared.outline, inputs)
                keys = {key: reason or idle[key] for key, reason in keys.items() if key in idle}
            line, own = csa_rows(each.point, shared.outline.netting_sets, inputs).get(
                shared.outline.netting_sets[each.netting_set], (0, {})
            )
            for name, cell in own.items():
                place = str(each.point.csa.file), line, name
                if cell != getattr(defaults, name) and cell != 0 and cells.get(place, "") is not None:
                    cells[place] = _idle_terms(each.agreement).get(name)
    for key, reason in keys.items():
        log.warning("%s has no effect %s.", key, reason)
    by_reason: dict[tuple[str, str], list[str]] = {}
    for (file, line, name), why in cells.items():
        if why:
            by_reason.setdefault((file, why.replace("csa=", "kind=")), []).append(f"{name} in row {line}")
    for (file, why), places in by_reason.items():
        log.warning("%s: %s: no effect %s.", file, listed(places), why)
