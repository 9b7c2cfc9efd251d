"""Today's value of a trade by formula, in double precision."""

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.formulas.implied import Diffusion
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import Cashflows, Coupons
from gridlmm.products.contingent import SwapOption
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.valuation.bond_weights import bond_equivalent
from gridlmm.valuation.par_yield import par_yield_ratio
from gridlmm.valuation.underlying import Underlying
from gridlmm.valuation.variance import coupon_shift, coupon_variance, swap_rate_variance

_TODAY = np.zeros(1, np.int64)


def is_european(trade: Trade) -> bool:
    return isinstance(trade, SwapOption) and len(trade.days) == 1


def value_today(trade: Trade, evolver: Evolver) -> float:
    """NaN where there is no formula."""
    if isinstance(trade, Vanilla):
        return _cashflows_today(trade.cashflows, evolver)
    return option_value(trade, evolver) + (
        _cashflows_today(trade.known, evolver) if isinstance(trade, SwapOption) else 0
    )


def option_value(trade: Trade, evolver: Evolver) -> float:
    """Of a European option's right alone, at Hull and White's approximate volatility. NaN for other trades."""
    if not isinstance(trade, SwapOption) or not is_european(trade):
        return float("nan")
    model, underlying = evolver.model, Underlying(trade, evolver)
    legs = np.array([underlying.floating[0], underlying.annuity[0], underlying.fixed[0]])
    floating, annuity, fixed = legs @ model.bonds
    value = european_values(underlying, _TODAY, (legs @ model.bonds)[:, None])[0]
    if trade.par_yield:
        value *= par_yield_ratio(
            underlying.par_yield_terms, floating - fixed, annuity, underlying.settlement @ model.bonds
        )
    return float(value)


def european_values(underlying: Underlying, days: Ints, worth: Floats) -> Floats:
    """The same on days before its expiry, from what its floating leg, annuity and fixed leg are `worth` on each."""
    trade, evolver, (floating, annuity, fixed) = underlying.trade, underlying.evolver, worth
    assert isinstance(trade, SwapOption)
    legs, diffusion = (
        np.array([underlying.floating[0], underlying.annuity[0], underlying.fixed[0]]),
        evolver.model.diffusion,
    )
    stdev = np.sqrt(swap_rate_variance(evolver, legs, trade.days[0], days))
    # A bond option's strike moves against the swap rate, which makes it that many swaptions nearer the money.
    plain = np.sqrt(swap_rate_variance(evolver, legs * [[1], [1], [0]], trade.days[0], days))
    gearing = np.divide(stdev, plain, out=np.ones(len(days)), where=stdev * plain > 0)
    rate = np.maximum(floating / annuity, diffusion.floor)
    price = diffusion.price(rate, rate - (floating - fixed) / annuity / gearing, stdev / gearing, trade.sign > 0)
    return np.asarray(trade.position * annuity * gearing * price)


def _cashflows_today(flows: Cashflows, evolver: Evolver) -> float:
    _, maturity, amount = bond_equivalent(flows, evolver.timeline)
    options = flows.coupons[flows.coupons.is_option]
    return float(
        amount @ evolver.timeline.bonds[maturity] + (caplet_values(options, evolver).sum() if len(options) else 0)
    )


def caplet_values(options: Coupons, evolver: Evolver) -> Floats:
    """Of each caplet or floorlet today."""
    model, timeline = evolver.model, evolver.timeline
    terms = zip(options.fixing, options.start, options.end, options.overnight, strict=True)
    stdevs = np.sqrt([coupon_variance(evolver, *rate, _TODAY)[0] for rate in terms])
    years = timeline.times[options.end] - timeline.times[options.start]
    shifts = coupon_shift(evolver, options.start, options.end)
    forwards = (timeline.bonds[options.start] / timeline.bonds[options.end] - 1) / years + shifts
    prices = Diffusion(model.alpha).price(forwards, options.strike / years + shifts, stdevs, options.kind > 0)
    return np.asarray(options.weight * years * prices * (timeline.bonds * timeline.spreads)[options.pay])
