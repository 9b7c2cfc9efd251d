"""Every stored measure, declared once. The store, the workers and the report all read this table."""

from collections.abc import Callable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import im_back_test, regression_errors
from gridlmm.risk import margin_tables as at
from gridlmm.risk.credit import effective_epe
from gridlmm.risk.estimates import ExposureEstimates, PriceEstimates, Usage

Estimates = TypeVar("Estimates")
Feature = Literal["initial_margin", "dynamic_margin", "capital", "limits", "nested", "by_trade", "upper_bound"]


@dataclass(frozen=True)
class Measure(Generic[Estimates]):
    """A variable of the store.

    Attributes:
        reduce: its values for one point and netting set, or for one point and some trades.
        title: its heading in tables and charts. Without one, reports do not list it.
        needs: what a point must ask for to have it.
    """

    dims: tuple[str, ...]
    long_name: str
    reduce: Callable[[Estimates], Floats | float]
    _: KW_ONLY
    title: str = ""
    units: str = "currency"
    dtype: str = "float64"
    needs: Feature | None = None


def offered(measures: Mapping[str, Measure[Any]], features: Set[Feature]) -> list[str]:
    return [name for name, measure in measures.items() if measure.needs is None or measure.needs in features]


def evaluate(
    measures: Mapping[str, Measure[Estimates]], features: Set[Feature], estimates: Estimates
) -> dict[str, np.ndarray]:
    return {name: np.asarray(measures[name].reduce(estimates)) for name in offered(measures, features)}


def eepe(found: ExposureEstimates) -> float:
    return effective_epe(found.epe_by_row[found.life], found.times[found.life])


def _tail_stderr(found: ExposureEstimates, tail: Floats, sampling: Floats) -> Floats:
    levels = np.array(found.point.risk.levels)
    return np.asarray(
        np.hypot(sampling, regression_errors.of_tail(regression_errors.of_epe(found), found.epe.value, tail, levels))
    )


def _peak_stderr(found: ExposureEstimates) -> Floats:
    levels = np.array(found.point.risk.levels)
    error = regression_errors.of_peak(
        regression_errors.of_epe(found), found.epe.value, found.peak_pfe, found.reported, levels
    )
    return np.asarray(np.hypot(found.peak_pfe.stderr, error))


@lru_cache(maxsize=1)  # each adjustment asks in turn
def _loss_stderr(found: ExposureEstimates) -> Floats:
    return np.asarray(np.hypot(found.losses.stderr, regression_errors.of_losses(found)))


def _epe_high(found: ExposureEstimates) -> Floats:
    return np.maximum.reduceat(found.epe_by_row, np.r_[0, found.reported[:-1] + 1])


def _epe_high_time(found: ExposureEstimates) -> Floats:
    since = np.searchsorted(found.reported, np.arange(len(found.times)))
    times = np.where(found.epe_by_row == _epe_high(found)[since], found.times, np.inf)
    return np.minimum.reduceat(times, np.r_[0, found.reported[:-1] + 1])


def _mean_collateral(found: ExposureEstimates) -> float:
    agreement = found.agreement
    return found.collateral + (agreement.theirs.independent_amount if agreement.terms.segregated else 0)


def _margin_calls(found: ExposureEstimates) -> Floats:
    return np.cumsum(found.profiles[at.CALLS]) if found.sees_every_call else np.full(len(found.reported), np.nan)


def _inner_bias(measure: Callable[[ExposureEstimates], Floats]) -> Callable[[ExposureEstimates], Floats]:
    """Half as many inner paths have about twice the bias."""
    return lambda found: (measure(found.halves[0]) + measure(found.halves[1])) / 2 - measure(found)


TOTAL = ("parameter", "netting_set")
PROFILE, PROFILE_BY_LEVEL = (*TOTAL, "time"), (*TOTAL, "level", "time")
TOTAL_BY_LEVEL = (*TOTAL, "level")
TRADE = ("parameter", "trade")


def _back_test(dim: str, by: str, cells: slice) -> Measure[ExposureEstimates]:
    long_name = f"share of changes that exceeded the initial margin, by {by}"
    return Measure(
        (*TOTAL, dim), long_name, lambda found: found.back_test.shares[cells], units="1", needs="dynamic_margin"
    )


# Each one's long name and title, in the order of `gridlmm.risk.margin_tables.ADJUSTMENTS`
ADJUSTMENT_NAMES = {
    "cva": ("credit valuation adjustment", "CVA"),
    "dva": ("debit valuation adjustment", "DVA"),
    "fca": ("funding cost adjustment", "FCA"),
    "fba": ("funding benefit adjustment", "FBA"),
    "mva": ("margin valuation adjustment", "MVA"),
    "colva": ("collateral valuation adjustment, positive for a gain", "ColVA"),
    "kva": ("capital valuation adjustment", "KVA"),
    "xva": ("total of the adjustments, costs less benefits", "XVA"),
}


def adjustments(
    dims: tuple[str, ...], values: Callable[[Estimates], Floats], stderrs: Callable[[Estimates], Floats]
) -> dict[str, Measure[Estimates]]:
    """Each with its standard error, from two functions that give them all."""

    def one_of(every: Callable[[Estimates], Floats], place: int) -> Callable[[Estimates], float]:
        return lambda found: every(found)[place]

    measures: dict[str, Measure[Estimates]] = {}
    for place, (name, (long_name, title)) in enumerate(ADJUSTMENT_NAMES.items()):
        measures[name] = Measure(dims, long_name, one_of(values, place), title=title)
        measures[f"{name}_stderr"] = Measure(dims, f"standard error of {title}", one_of(stderrs, place))
    return measures


def limit_usage(
    dims: tuple[str, ...], parts: Callable[[Estimates], tuple[Usage | None, Floats, Floats, ExposureEstimates]]
) -> dict[str, Measure[Estimates]]:
    """`parts` gives the usage, the regression's error in EPE, EPE, and any of its netting sets."""

    def figure(place: int) -> Callable[[Estimates], Floats]:
        def reduce(found: Estimates) -> Floats:
            usage, epe_error, epe, own = parts(found)
            if usage is None:
                return np.full(len(own.point.risk.levels), np.nan)
            stderr = np.hypot(usage.peak.stderr, regression_errors.of_usage(epe_error, epe, usage, own))
            return np.asarray((usage.peak.value, stderr, own.times[usage.peak.row])[place])

        return reduce

    return {
        "limit_usage": Measure(dims, "highest ratio of PFE to its limit", figure(0), units="1", needs="limits"),
        "limit_usage_stderr": Measure(dims, "standard error of that ratio", figure(1), units="1", needs="limits"),
        "limit_usage_time": Measure(dims, "time of that ratio", figure(2), units="year", needs="limits"),
    }


# Reports list them in this order.
EXPOSURE_MEASURES: dict[str, Measure[ExposureEstimates]] = {
    "epe": Measure(PROFILE, "expected positive exposure", lambda found: found.epe.value, title="EPE"),
    "epe_stderr": Measure(
        PROFILE, "standard error of EPE", lambda found: np.hypot(found.epe.stderr, regression_errors.of_epe(found))
    ),
    "epe_high": Measure(PROFILE, "highest EPE since the previous date", _epe_high),
    "epe_high_time": Measure(PROFILE, "time of that highest EPE", _epe_high_time, units="year"),
    "ene": Measure(PROFILE, "expected negative exposure", lambda found: found.profiles[at.NEGATIVE], title="ENE"),
    "pfe": Measure(PROFILE_BY_LEVEL, "potential future exposure", lambda found: found.tails.quantile, title="PFE"),
    "pfe_stderr": Measure(
        PROFILE_BY_LEVEL,
        "standard error of PFE",
        lambda found: _tail_stderr(found, found.tails.quantile, found.tails.quantile_stderr),
    ),
    "es": Measure(PROFILE_BY_LEVEL, "expected shortfall of exposure", lambda found: found.tails.shortfall, title="ES"),
    "es_stderr": Measure(
        PROFILE_BY_LEVEL,
        "standard error of ES",
        lambda found: _tail_stderr(found, found.tails.shortfall, found.tails.shortfall_stderr),
    ),
    "discounted_epe": Measure(
        PROFILE,
        "discounted expected positive exposure",
        lambda found: found.profiles[at.DISCOUNTED],
        title="discounted EPE",
    ),
    "effective_ee": Measure(
        PROFILE,
        "effective expected exposure",
        lambda found: np.maximum.accumulate(found.epe_by_row)[found.reported],
        title="effective EE",
    ),
    "collateral_held": Measure(
        PROFILE, "expected variation margin held", lambda found: found.profiles[at.HELD], title="variation margin held"
    ),
    "collateral_posted": Measure(
        PROFILE,
        "expected variation margin posted",
        lambda found: found.profiles[at.POSTED],
        title="variation margin posted",
    ),
    "margin_calls": Measure(
        PROFILE, "expected number of margin transfers so far", _margin_calls, title="margin calls so far", units="1"
    ),
    "peak_epe": Measure(
        TOTAL, "peak expected positive exposure", lambda found: found.epe_by_row[found.own_rows].max(), title="peak EPE"
    ),
    "peak_epe_time": Measure(
        TOTAL,
        "time of peak EPE",
        lambda found: found.times[found.own_rows[found.epe_by_row[found.own_rows].argmax()]],
        units="year",
    ),
    "eepe": Measure(TOTAL, "effective expected positive exposure", eepe, title="effective EPE"),
    "peak_pfe": Measure(
        TOTAL_BY_LEVEL,
        "peak potential future exposure",
        lambda found: found.peak_pfe.value,
        title="peak PFE",
    ),
    "peak_pfe_stderr": Measure(TOTAL_BY_LEVEL, "standard error of peak PFE", _peak_stderr),
    "peak_pfe_time": Measure(
        TOTAL_BY_LEVEL, "time of peak PFE", lambda found: found.times[found.peak_pfe.row], units="year"
    ),
    "ead": Measure(TOTAL, "exposure at default", lambda found: found.point.risk.alpha * eepe(found), title="EAD"),
    "saccr_ead": Measure(TOTAL, "exposure at default by SA-CCR", lambda found: found.saccr.ead, title="SA-CCR EAD"),
    "saccr_rc": Measure(TOTAL, "SA-CCR's replacement cost", lambda found: found.saccr.replacement_cost),
    "saccr_addon": Measure(TOTAL, "SA-CCR's add-on, before its multiplier", lambda found: found.saccr.add_on),
    "ba_cva_capital": Measure(
        TOTAL, "capital by reduced BA-CVA, standing alone", lambda found: found.cva_capital, title="BA-CVA capital"
    ),
    **adjustments(TOTAL, lambda found: found.losses.value, _loss_stderr),
    "mean_collateral": Measure(
        TOTAL, "time-averaged collateral held, initial margin included", _mean_collateral, title="mean collateral"
    ),
    "martingale_error": Measure(TOTAL, "mean discounted flows less today's value", lambda found: found.martingale[0]),
    "martingale_z": Measure(TOTAL, "the same in standard errors", lambda found: found.martingale[1], units="1"),
    "epe_batch": Measure(
        (*TOTAL, "batch", "time"),
        "EPE over one of 32 independent batches",
        lambda found: found.epe.by_batch.T,
        dtype="float32",
    ),
    "cva_batch": Measure(
        (*TOTAL, "batch"), "CVA over one of 32 independent batches", lambda found: found.losses.by_batch[0]
    ),
    "initial_margin": Measure(
        PROFILE,
        "expected initial margin held",
        lambda found: found.profiles[at.INITIAL_MARGIN],
        title="initial margin held",
        needs="initial_margin",
    ),
    "im_exceedance": Measure(
        PROFILE,
        "share of paths whose change in value exceeded the initial margin",
        lambda found: found.profiles[at.EXCEEDED],
        title="margin exceeded",
        units="1",
        needs="dynamic_margin",
    ),
    "im_exceedance_by_margin": _back_test("decile", "decile of the margin", im_back_test.BY_MARGIN),
    "im_exceedance_by_rate": _back_test("decile", "decile of the short rate", im_back_test.BY_RATE),
    "im_exceedance_by_exercise": _back_test(
        "exercise_state", "whether options are exercised", im_back_test.BY_EXERCISE
    ),
    "im_failure": Measure(
        TOTAL,
        "the worst of those shares where any fails the back-test, and otherwise NaN",
        lambda found: found.back_test.worst_failure(found.agreement.terms.im_level),
        units="1",
        needs="dynamic_margin",
    ),
    "projected_ead": Measure(
        PROFILE,
        "expected exposure at default by SA-CCR",
        lambda found: found.profiles[at.PROJECTED_EAD],
        title="projected SA-CCR EAD",
        needs="capital",
    ),
    **limit_usage(TOTAL_BY_LEVEL, lambda found: (found.usage, regression_errors.of_epe(found), found.epe.value, found)),
    "epe_inner_bias": Measure(
        PROFILE,
        "estimated bias of EPE from inner noise",
        _inner_bias(lambda found: found.epe.value),
        title="inner bias of EPE",
        needs="nested",
    ),
    "pfe_inner_bias": Measure(
        PROFILE_BY_LEVEL,
        "estimated bias of PFE from inner noise",
        _inner_bias(lambda found: found.tails.quantile),
        title="inner bias of PFE",
        needs="nested",
    ),
    "gross_epe": Measure(
        PROFILE,
        "EPE with neither netting nor collateral",
        lambda found: found.profiles[at.GROSS],
        title="gross EPE",
        needs="by_trade",
    ),
    "netting_benefit": Measure(
        PROFILE,
        "gross EPE less the netted EPE without collateral",
        lambda found: found.profiles[at.GROSS] - found.profiles[at.NET],
        title="netting benefit",
        needs="by_trade",
    ),
    "trade_epe": Measure(
        (*TRADE, "time"),
        "the trade's additive share of EPE",
        lambda found: found.trade_epe,
        needs="by_trade",
    ),
    "trade_cva": Measure(TRADE, "the trade's additive share of CVA", lambda found: found.trade_cva, needs="by_trade"),
}

PRICE_MEASURES: dict[str, Measure[PriceEstimates]] = {
    "price": Measure(TRADE, "Monte Carlo price", lambda found: found.price, title="price"),
    "price_stderr": Measure(TRADE, "standard error of the price", lambda found: found.stderr, title="s.e."),
    "price_analytic": Measure(TRADE, "price by formula", lambda found: found.formulas, title="formula"),
    "price_upper": Measure(
        TRADE,
        "upper bound on the holder's price, with the position's sign",
        lambda found: found.price + found.positions * found.duality_gap,
        title="upper bound",
        needs="upper_bound",
    ),
    "duality_gap": Measure(
        TRADE,
        "upper bound less the exercise rule's value, to the holder",
        lambda found: found.duality_gap,
        title="duality gap",
        needs="upper_bound",
    ),
    "duality_gap_stderr": Measure(
        TRADE,
        "standard error of the duality gap",
        lambda found: found.duality_gap_stderr,
        title="gap s.e.",
        needs="upper_bound",
    ),
    "value_at_risk": Measure(
        (*TRADE, "level"),
        "value at risk of the discounted payoff net of its price",
        lambda found: (found.loss_tails.quantile + found.gain).T,
        title="VaR",
    ),
    "expected_shortfall": Measure(
        (*TRADE, "level"),
        "expected shortfall of the same",
        lambda found: (found.loss_tails.shortfall + found.gain).T,
        title="ES",
    ),
}
