"""ORE's netting set definitions as the rows of a CSA file."""

import logging
import math
from typing import Any

from gridlmm.errors import InputError
from gridlmm.products.ore.values import choice, flag, number, require_all_read, tenor
from gridlmm.tables.xml_tree import Element

log = logging.getLogger(__name__)

_KINDS: dict[str, dict[str, Any]] = {
    "bilateral": {"kind": "bilateral"},
    "callonly": {"kind": "one_way"},
    "postonly": {"kind": "bilateral", "threshold": math.inf},
}


def _business_days(details: Element, path: str) -> int:
    """ORE's days are calendar days."""
    period = tenor(details, path)
    return math.ceil(period.count * 5 / 7 - 1e-9) if period.unit == "D" else period.days


def _terms(netting_set: Element, place: str) -> dict[str, Any]:
    if not flag(netting_set, "ActiveCSAFlag"):
        netting_set.pass_over("CSADetails")
        return {"kind": "none", "independent_amount": 0.0, "own_independent_amount": 0.0}
    if (details := netting_set.one("CSADetails")) is None:
        raise InputError("needs CSADetails.")
    calls, posts = (_business_days(details, f"MarginingFrequency/{name}Frequency") for name in ("Call", "Post"))
    if calls != posts:
        raise InputError("calls and posts at different frequencies, which is not supported.")
    choice(details, "IndependentAmount/IndependentAmountType", {"fixed": None}, "FIXED")
    held, currency = number(details, "IndependentAmount/IndependentAmountHeld", "0"), details.get("CSACurrency")
    eligible = [each.text for each in details.all("EligibleCollaterals/Currencies/Currency")]
    if any([number(details, f"CollateralCompoundingSpread{side}", "0") for side in ("Receive", "Pay")]):  # noqa: C419
        log.warning("%s: the file's spreads on collateral are left out. funding.collateral_spread gives one.", place)
    if details.one("CalculateVMAmount") and not flag(details, "CalculateVMAmount"):
        log.warning("%s: CalculateVMAmount is false, but today's balance is what the CSA calls for.", place)
    details.pass_over("Index", "CalculateIMAmount")
    margined = flag(details, "ApplyInitialMargin")
    choice(details, "InitialMarginType", {"bilateral": None}, "Bilateral")
    return {
        "currency": currency,
        "collateral_currency": currency if currency in eligible or not eligible else eligible[0],
        "threshold": number(details, "ThresholdReceive", "0"),
        "own_threshold": number(details, "ThresholdPay", "0"),
        "mta": number(details, "MinimumTransferAmountReceive", "0"),
        "own_mta": number(details, "MinimumTransferAmountPay", "0"),
        # ORE adds it to the value before each call.
        **({"segregated": False} if held else {}),
        "independent_amount": max(held, 0.0),
        "own_independent_amount": max(-held, 0.0),
        "remargin_days": calls,
        "mpor_days": _business_days(details, "MarginPeriodOfRisk"),
        **({"initial_margin": "dynamic"} if margined else {}),
    } | choice(details, "Bilateral", _KINDS, "Bilateral")


def read_netting_sets(root: Element, file: str) -> dict[str, tuple[int, dict[str, Any]]]:
    """By name, its line and its terms."""
    if root.tag != "NettingSetDefinitions":
        raise InputError(f"{file} is XML, but not NettingSetDefinitions as ORE writes them.")
    rows: dict[str, tuple[int, dict[str, Any]]] = {}
    for each in root.children:
        place = f"{file}, line {each.line}"
        try:
            name = each.get("NettingSetId", "") or each.get("NettingSetDetails/NettingSetId")
            place = f"{place}: the netting set {name}"
            if name in rows:
                raise InputError(f"is defined in line {rows[name][0]} too.")
            rows[name] = each.line, _terms(each, place)
            require_all_read(each)
        except InputError as error:
            raise InputError(f"{place} {error}") from None
    return rows
