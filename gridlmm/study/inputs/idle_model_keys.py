"""The keys that change nothing in a point's model, which would pass for keys that do not matter."""

import logging

from gridlmm.calibration.data import ON_CAPLETS
from gridlmm.settings import Correlation, Settings, Volatility, keys_of
from gridlmm.study.inputs.histories import uses_history
from gridlmm.study.sweep import Sweep

log = logging.getLogger(__name__)


def warn_of_idle_model_keys(sweep: Sweep) -> None:
    """Of those that the user gave, and that are idle at every point."""
    models = {(each.volatility, each.correlation, each.model): each for each in sweep.points}
    idle = [_idle_keys(point) for point in models.values()]
    for key in dict.fromkeys([*sorted(sweep.given), *sweep.swept]):
        if all(key in each for each in idle):
            log.warning("%s has no effect %s.", key, idle[0][key])


def _idle_keys(point: Settings) -> dict[str, str]:
    """Each with the reason."""
    volatility, correlation, model = point.volatility, point.correlation, point.model
    used, method = _volatility_keys(volatility), volatility.method
    idle = {f"volatility.{name}": "with this volatility" for name in keys_of(Volatility) if name not in used}
    automatic = {"historical": "factors", "loadings": "own"}.get(method, "beta")
    source = "file" if correlation.file else automatic if correlation.source == "auto" else correlation.source
    unused = {"beta": source not in ("beta", "swaptions"), "floor": source not in ("beta", "fitted_beta", "swaptions")}
    unused |= {"sheet": source != "file"}
    reason = "where a loadings file gives the correlation" if source == "own" else f"with correlation.source={source}"
    idle |= {f"correlation.{name}": reason for name, flag in unused.items() if flag}
    if model.factors == 1 and source == "beta":
        idle |= dict.fromkeys(("correlation.beta", "correlation.floor", "correlation.reduction"), "with one factor")
    if method == "saved":
        idle |= {f"correlation.{name}": "with this volatility" for name in keys_of(Correlation)}
    elif not model.alpha and "shift" not in used:
        idle["model.shift"] = "with model.alpha=0"
    if model.measure != "real_world":
        idle["model.drift"] = "without model.measure=real_world"
    if not uses_history(point):
        keys = ["market.history_start", *["market.history"] * (point.task != "backtest")]
        idle |= dict.fromkeys(keys, "without a historical volatility or correlation")
    return idle


def _volatility_keys(volatility: Volatility) -> set[str]:
    method, buckets = volatility.method, volatility.form == "buckets"
    used = {"method", "file", "caps_file", "fit_alpha", "fit_shift"}  # refused where they do not serve
    if method in ("constant", "exponential") and not volatility.file:
        stated = volatility.level is not None and volatility.quote in ("black", "normal")
        if volatility.level is not None and volatility.shift is not None and volatility.quote != "normal":
            used, stated = used | {"shift"}, True
        used |= {"level", *["kappa"] * (method == "exponential"), *["quote", "unit"] * stated}
    elif method in ("saved", "loadings"):
        used |= {"index"} if method == "saved" else {"sheet", "unit"}
    elif method != "historical":
        used |= {"sheet", "quote", "unit", "shift", "strike", "underlying"}
        used |= (
            {"instrument", "caplet_tenor", "overnight_variance"}
            if method in ON_CAPLETS
            else {"fixed_frequency", "weights", "correction"}
        )
    if method in ("caps", "swaptions"):
        used |= {"form", *["decreasing_after"] * buckets, *["smoothing"] * (method == "swaptions" and not buckets)}
    if volatility.caps_file:
        used |= {"caps_sheet", "caps_quote", "caps_unit", "caps_weight", "caplet_tenor", "overnight_variance"}
    return used
