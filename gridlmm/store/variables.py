"""Every variable and coordinate that a store can hold. The measures come from `gridlmm.risk.measures`."""

import re
from typing import Literal, NamedTuple, get_args

from gridlmm.risk.counterparties import COUNTERPARTY_MEASURES
from gridlmm.risk.measures import ADJUSTMENT_NAMES, EXPOSURE_MEASURES, PRICE_MEASURES, TOTAL


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str = "currency"
    dtype: str = "float64"


_CUBE = ("simulation", "netting_set", "scenario", "time")
_FINE_CUBE = (*_CUBE[:3], "valuation_time")
_NODE = ("simulation", "audit_node")
_AUDIT = ("simulation", "netting_set", "audit_node")
_QUOTE, _SMILE = ("calibration", "quote"), ("calibration", "smile_quote")
_PAIR = ("calibration", "forward_pair")

CUBES = {
    "value": Variable(_CUBE, "value after the day's payments, not discounted", dtype="float32"),
    "cashflow": Variable(_CUBE, "net amount received since the previous date", dtype="float32"),
    "discount": Variable(("simulation", "scenario", "time"), "numeraire today over numeraire", "1", "float32"),
    "exposure": Variable((*TOTAL, "scenario", "time"), "exposure after collateral", dtype="float32"),
    "valuation_value": Variable(_FINE_CUBE, "value on every date that margining reads", dtype="float32"),
    "valuation_cashflow": Variable(_FINE_CUBE, "net amount received since the previous such date", dtype="float32"),
    "valuation_discount": Variable(
        ("simulation", "scenario", "valuation_time"), "numeraire today over numeraire, on those dates", "1", "float32"
    ),
    "fx": Variable(("simulation", "currency", "scenario", "time"), "price of one unit", dtype="float32"),
    "valuation_fx": Variable(
        ("simulation", "currency", "scenario", "valuation_time"), "price of one unit, on those dates", dtype="float32"
    ),
    "rate": Variable(("simulation", "rate_tenor", "scenario", "time"), "simple zero rate", "1/year", "float32"),
}

# How far a simulation can be trusted
CHECKS = {
    "exploded_paths": Variable(("simulation",), "paths on which a forward rose above 1,000%", "1"),
    "absorbed_paths": Variable(("simulation",), "paths on which a forward was absorbed at minus the shift", "1"),
    "value_stderr": Variable(
        ("simulation", "netting_set", "time"), "standard error of the mean value, from regression"
    ),
    "audit_scenario": Variable(_NODE, "path of the audited node", "1"),
    "audit_time": Variable(_NODE, "time of the audited node", "year"),
    "audit_value": Variable(_AUDIT, "value by the study's method"),
    "audit_nested": Variable(_AUDIT, "value by nested simulation"),
    "audit_stderr": Variable(_AUDIT, "half the difference between the halves of the nested sample"),
}


def _with_stderrs(variables: dict[str, Variable]) -> dict[str, Variable]:
    errors = {
        f"{name}_stderr": each._replace(long_name=f"standard error of {name}") for name, each in variables.items()
    }
    return variables | errors


def _change_in(name: str) -> Variable:
    return Variable(EXPOSURE_MEASURES[name].dims, f"change in {EXPOSURE_MEASURES[name].title} from the new trades")


COMPARED = ("peak_pfe", "ead", "saccr_ead", "ba_cva_capital")  # their changes have no standard error
INCREMENTS = _with_stderrs(
    {f"incremental_{name}": _change_in(name) for name in (*ADJUSTMENT_NAMES, "epe")}
    | {"incremental_spread": Variable(TOTAL, "running spread on the new trades that pays for their XVA", "1/year")}
) | {f"incremental_{name}": _change_in(name) for name in COMPARED}

# Each kind of sensitivity, with its dimensions after the netting set, and the move that it answers to
RISKS = {
    "delta": (("pillar",), "+1 bp in the zero rate at the pillar"),
    "parallel_delta": ((), "+1 bp in all zero rates"),
    "currency_delta": (("curve_currency", "pillar"), "+1 bp in one currency's zero rate at the pillar"),
    "vega": (("volatility_bucket",), "1% more of the volatility of the forwards that fix in the bucket"),
    "currency_vega": (("curve_currency", "volatility_bucket"), "the same in one currency"),
    "credit_delta": (("credit_pillar",), "+1 bp in the counterparty's spread at the pillar"),
    "fx_delta": (("currency",), "1% more of the currency's price"),
    "fx_vega": (("currency",), "1% more of the volatility of the currency's price"),
}
SENSITIVITIES = _with_stderrs(
    {
        f"{figure}_{risk}": Variable((*TOTAL, *dims), f"change in {figure.upper()} for {move}")
        for risk, (dims, move) in RISKS.items()
        for figure in ("cva", "fva")
    }
)
# What is found from the results of several netting sets or simulations, as they are published
COMBINED = (
    INCREMENTS
    | SENSITIVITIES
    | {
        "book_ba_cva_capital": Variable(("parameter",), "capital by reduced BA-CVA, of the whole book"),
        "by_bumps": Variable(TOTAL, "1 where rate deltas and vegas come from bumps, and 0 from the adjoint", "1"),
    }
)

_FORECAST, _HORIZON = (*TOTAL, "origin", "horizon"), (*TOTAL, "horizon")
BACKTESTED = {"value": "backtest_", "exposure": "backtest_exposure_"}  # each with its variables' prefix
BACKTEST = {
    "backtest_unfitted": Variable(("parameter",), "origins at which no model could be fitted", "1"),
    **{
        name: variable
        for what, prefix in BACKTESTED.items()
        for name, variable in {
            f"backtest_{what}": Variable(_FORECAST, f"realised {what}"),
            f"{prefix}rank": Variable(_FORECAST, f"share of the forecast below the realised {what}", "1"),
            f"{prefix}band": Variable((*_FORECAST, "band"), f"quantile of the forecast {what}"),
            f"{prefix}exceedance": Variable(
                (*TOTAL, "level", "horizon"), f"share of origins whose {what} came out above that quantile", "1"
            ),
            f"{prefix}zone": Variable((*TOTAL, "level", "horizon"), "traffic light: 0 green, 1 yellow, 2 red", "1"),
            f"{prefix}uniformity": Variable(_HORIZON, "p-value of the ranks' uniformity, allowing for overlap", "1"),
            f"{prefix}independent": Variable(_HORIZON, "forecasts, with what they share counted once", "1"),
        }.items()
    },
}

RESULTS = (
    CHECKS
    | BACKTEST
    | COMBINED
    | {
        name: Variable(measure.dims, measure.long_name, measure.units, measure.dtype)
        for measures in (EXPOSURE_MEASURES, COUNTERPARTY_MEASURES, PRICE_MEASURES)
        for name, measure in measures.items()
    }
)

# Totals are those of daily dates; or over the reported dates, as was asked; or so for want of daily values.
Totals = Literal["exact", "reported", "coarse"]
TOTALS = get_args(Totals)  # by their number in `totals`

# What is known before any path is drawn
GIVEN = {
    "paths": Variable(("parameter",), "number of outer paths", "1", "int64"),
    "totals": Variable(
        ("parameter",),
        "0: those of daily dates; 1: over the reported dates, as asked; 2: over those, of need",
        "1",
        "int64",
    ),
    "simulation_outline": Variable(("simulation",), "days, paths and netting sets, as JSON", "1", "str"),
    "simulation_holdings": Variable(
        ("simulation",), "the trades as SA-CCR sees them, as JSON; or the simulation that has the same", "1", "str"
    ),
    "point_settings": Variable(("parameter",), "the keys in which the points differ, as JSON", "1", "str"),
    "calibration_outline": Variable(("calibration",), "calendar, curves and fitted parameters, as JSON", "1", "str"),
    "tenor_time": Variable(("calibration", "tenor_date"), "the model's tenor dates", "year"),
    "initial_forward": Variable(("calibration", "forward"), "today's simple forward rate", "1/year"),
    "loadings": Variable(("calibration", "period", "forward", "factor"), "factor loading", "1/sqrt(year)"),
    "shift": Variable(("calibration",), "displacement", "1/year"),
    "alpha": Variable(("calibration",), "CEV exponent", "1"),
    "variance_explained": Variable(("calibration", "factor"), "cumulative share of variance explained", "1"),
    "quote_kind": Variable(("calibration",), "black, shifted_black or normal", "1", "str"),
    "quote_label": Variable(_QUOTE, "the quote's name", "1", "str"),
    "quote_expiry": Variable(_QUOTE, "expiry, or a cap's maturity", "year"),
    "quote_tenor": Variable(_QUOTE, "length of the swap or of one caplet", "year"),
    "quote_strike": Variable(_QUOTE, "strike", "1/year"),
    "market_volatility": Variable(_QUOTE, "quoted volatility", "1/sqrt(year)"),
    "model_volatility": Variable(_QUOTE, "the model's volatility for the quote", "1/sqrt(year)"),
    "quote_forward": Variable(_QUOTE, "at-the-money strike", "1/year"),
    "quote_price_error": Variable(
        _QUOTE, "the model's time value over the market's, less 1; simulated for swaptions", "1"
    ),
    "simulated_volatility": Variable(_QUOTE, "a swaption's volatility by simulation", "1/sqrt(year)"),
    "simulated_volatility_stderr": Variable(_QUOTE, "its standard error", "1/sqrt(year)"),
    "smile_label": Variable(_SMILE, "the name of a quote at another strike than the fitted one", "1", "str"),
    "smile_expiry": Variable(_SMILE, "expiry, or a cap's maturity", "year"),
    "smile_tenor": Variable(_SMILE, "length of the swap or of one caplet", "year"),
    "smile_strike": Variable(_SMILE, "strike", "1/year"),
    "smile_forward": Variable(_SMILE, "at-the-money strike", "1/year"),
    "smile_market_volatility": Variable(_SMILE, "quoted volatility", "1/sqrt(year)"),
    "smile_model_volatility": Variable(_SMILE, "the model's; simulated for swaptions near the money", "1/sqrt(year)"),
    "smile_price_error": Variable(_SMILE, "the model's time value over the market's, less 1", "1"),
    "rate_volatility": Variable(
        ("calibration", "rate_years"), "today's normal volatility of the par rate", "1/year^1.5"
    ),
    "correlation_asked": Variable(_PAIR, "correlation of two forwards, with all factors", "1"),
    "correlation_reached": Variable(_PAIR, "their correlation in the model", "1"),
    "fit_rms": Variable(("calibration",), "root mean square of model less market", "1/sqrt(year)"),
}

COORDINATES: dict[str, tuple[str, str | None]] = {
    "time": ("time from today", "year"),
    "valuation_time": ("time from today", "year"),
    "rate_years": ("maturity of the par rate", "year"),
    "forward_pair": ("two forwards' times to reset", "1"),
    "pillar": ("maturity of the zero rate", "year"),
    "credit_pillar": ("maturity of the spread", "year"),
    "volatility_bucket": ("latest fixing of its forwards; the last takes all later ones", "year"),
    "origin": ("date of the forecast", None),
    "band": ("level of the forecast's quantile", "1"),
    "level": ("confidence level", "1"),
    "simulation_index": ("the simulation that the point uses", "1"),
    "calibration_index": ("the model that the point uses", "1"),
    "netting_set_counterparty": ("the netting set's counterparty", "1"),
    "trade_netting_set": ("the trade's netting set", "1"),
}

VARIABLES = CUBES | RESULTS | GIVEN

NAMES = {"date", *VARIABLES, *COORDINATES, *(dim for variable in VARIABLES.values() for dim in variable.dims)}


def coordinate_name(key: str) -> str:
    """Of a swept key. A user's own may be called `level` or `shift`, as something else in the store is."""
    name = re.sub(r"[./@]", "_", key)
    return f"swept_{name}" if name in NAMES else name


def backtest_names(what: str) -> tuple[str, str, str]:
    """Of its outcomes, ranks and bands."""
    return f"backtest_{what}", f"{BACKTESTED[what]}rank", f"{BACKTESTED[what]}band"
