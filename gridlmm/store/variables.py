"""Every variable and coordinate that a store can hold."""

from typing import NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str = "currency"
    dtype: str = "float64"


_CUBE = ("simulation", "netting_set", "scenario", "time")
_FINE_CUBE = (*_CUBE[:3], "valuation_time")
_SET = ("parameter", "netting_set")
_PROFILE, _BY_LEVEL = (*_SET, "time"), (*_SET, "level", "time")
_TRADE = ("parameter", "trade")
_NODE = ("simulation", "audit_node")
_AUDIT = ("simulation", "netting_set", "audit_node")
_QUOTE = ("calibration", "quote")

CUBES = {
    "value": Variable(_CUBE, "value after the day's payments, not discounted", dtype="float32"),
    "cashflow": Variable(_CUBE, "net amount received since the previous date", dtype="float32"),
    "discount": Variable(("simulation", "scenario", "time"), "numeraire today over numeraire", "1", "float32"),
    "exposure": Variable((*_SET, "scenario", "time"), "exposure after collateral", dtype="float32"),
    "valuation_value": Variable(_FINE_CUBE, "value on every date that margining reads", dtype="float32"),
    "valuation_cashflow": Variable(_FINE_CUBE, "net amount received since the previous such date", dtype="float32"),
    "valuation_discount": Variable(
        ("simulation", "scenario", "valuation_time"), "numeraire today over numeraire, on those dates", "1", "float32"
    ),
    "rate": Variable(("simulation", "rate_tenor", "scenario", "time"), "simple zero rate", "1/year", "float32"),
}

RESULTS = {
    "epe": Variable(_PROFILE, "expected positive exposure"),
    "ene": Variable(_PROFILE, "expected negative exposure"),
    "epe_stderr": Variable(_PROFILE, "standard error of EPE"),
    "discounted_epe": Variable(_PROFILE, "discounted expected positive exposure"),
    "effective_ee": Variable(_PROFILE, "effective expected exposure"),
    "collateral_held": Variable(_PROFILE, "expected variation margin held"),
    "collateral_posted": Variable(_PROFILE, "expected variation margin posted"),
    "margin_calls": Variable(_PROFILE, "expected number of margin transfers so far", "1"),
    "pfe": Variable(_BY_LEVEL, "potential future exposure"),
    "es": Variable(_BY_LEVEL, "expected shortfall of exposure"),
    "pfe_stderr": Variable(_BY_LEVEL, "standard error of PFE"),
    "es_stderr": Variable(_BY_LEVEL, "standard error of ES"),
    "peak_pfe": Variable((*_SET, "level"), "peak potential future exposure"),
    "eepe": Variable(_SET, "effective expected positive exposure"),
    "ead": Variable(_SET, "exposure at default"),
    "cva": Variable(_SET, "credit valuation adjustment"),
    "dva": Variable(_SET, "debit valuation adjustment"),
    "cva_stderr": Variable(_SET, "standard error of CVA"),
    "dva_stderr": Variable(_SET, "standard error of DVA"),
    "mean_collateral": Variable(_SET, "time-averaged collateral held, initial margin included"),
    "epe_batch": Variable((*_SET, "batch", "time"), "EPE over one of 32 independent batches", dtype="float32"),
    "cva_batch": Variable((*_SET, "batch"), "CVA over one of 32 independent batches"),
    "initial_margin": Variable(_PROFILE, "expected dynamic initial margin held"),
    "im_exceedance": Variable(_PROFILE, "share of paths whose change in value exceeded the initial margin", "1"),
    "epe_inner_bias": Variable(_PROFILE, "estimated bias of EPE from inner noise"),
    "pfe_inner_bias": Variable(_BY_LEVEL, "estimated bias of PFE from inner noise"),
    "gross_epe": Variable(_PROFILE, "EPE with neither netting nor collateral"),
    "netting_benefit": Variable(_PROFILE, "gross EPE less the netted EPE without collateral"),
    "trade_epe": Variable((*_TRADE, "time"), "the trade's additive share of EPE"),
    "trade_cva": Variable(_TRADE, "the trade's additive share of CVA"),
    "price": Variable(_TRADE, "Monte Carlo price"),
    "price_stderr": Variable(_TRADE, "standard error of the price"),
    "price_analytic": Variable(_TRADE, "price by formula"),
    "price_upper": Variable(_TRADE, "upper bound on the holder's price, with the position's sign"),
    "duality_gap": Variable(_TRADE, "upper bound less the exercise rule's value, to the holder"),
    "duality_gap_stderr": Variable(_TRADE, "standard error of the duality gap"),
    "value_at_risk": Variable((*_TRADE, "level"), "value at risk of the discounted payoff net of its price"),
    "expected_shortfall": Variable((*_TRADE, "level"), "expected shortfall of the same"),
    "exploded_paths": Variable(("simulation",), "paths on which a forward rose above 1,000%", "1"),
    "audit_scenario": Variable(_NODE, "path of the audited node", "1"),
    "audit_time": Variable(_NODE, "time of the audited node", "year"),
    "audit_value": Variable(_AUDIT, "value by the study's method"),
    "audit_nested": Variable(_AUDIT, "value by nested simulation"),
    "audit_stderr": Variable(_AUDIT, "half the difference between the halves of the nested sample"),
}

# What is known before any path is drawn
GIVEN = {
    "paths": Variable(("parameter",), "number of outer paths", "1", "int64"),
    "simulation_outline": Variable(("simulation",), "days, paths and netting sets, as JSON", "1", "str"),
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
    "fit_rms": Variable(("calibration",), "root mean square of model less market", "1/sqrt(year)"),
}

COORDINATES = {
    "time": ("time from today", "year"),
    "valuation_time": ("time from today", "year"),
    "level": ("confidence level", "1"),
    "simulation_index": ("the simulation that the point uses", "1"),
    "calibration_index": ("the model that the point uses", "1"),
    "trade_netting_set": ("the trade's netting set", "1"),
}

VARIABLES = CUBES | RESULTS | GIVEN
