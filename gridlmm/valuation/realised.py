"""What trades came to be worth, on the curves that a history went on to have.

Flows are discounted and fixed on those curves alone. Only an option's time value takes anything from the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.formulas.implied import Diffusion
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import DISCOUNTED, Cashflows, Coupons
from gridlmm.products.contingent import SwapOption
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.valuation.formula_prices import european_values, is_european
from gridlmm.valuation.portfolio import until_break
from gridlmm.valuation.underlying import Underlying
from gridlmm.valuation.variance import coupon_shift, coupon_variance


@dataclass(frozen=True, eq=False)
class RealisedCurves:
    """`logs` (days, m) has log P at the `maturities` on each business day from today. `times` are years by day.

    A day that `is_seen` has a curve of its own, and any other has that of the day before.
    """

    maturities: Floats
    logs: Floats
    times: Floats
    is_seen: Bools

    @property
    def last_day(self) -> int:
        return len(self.logs) - 1

    def bonds(self, days: Ints, due: Ints) -> Floats:
        """P(day, due), interpolated as a `Curve` does, and 1 once it is due."""
        knots, logs = np.r_[0, self.maturities], np.c_[np.zeros(len(self.logs)), self.logs]
        left = np.maximum(self.times[due] - self.times[days], 0)
        place = np.clip(np.searchsorted(knots, left) - 1, 0, len(knots) - 2)
        share = (left - knots[place]) / np.diff(knots)[place]
        return np.asarray(np.exp((1 - share) * logs[days, place] + share * logs[days, place + 1]))

    @cached_property
    def _account(self) -> Floats:
        days = np.arange(self.last_day)
        return np.append(1.0, np.cumprod(1 / self.bonds(days, days + 1)))

    def growth(self, coupons: Coupons, days: Ints) -> Floats:
        """Each coupon's Y, shape (days, coupons): forward, or as far as it has fixed."""
        seen = np.minimum(days[:, None], np.where(coupons.overnight, coupons.end, coupons.fixing))
        so_far = self._account[seen] / self._account[np.minimum(seen, coupons.start)]
        return np.asarray(so_far * self.bonds(seen, coupons.start) / self.bonds(seen, coupons.end) - 1)


def has_realised_values(trade: Trade) -> bool:
    """Any other trade's value is the model's throughout, and so no check on it."""
    return isinstance(trade, Vanilla) or (isinstance(trade, SwapOption) and is_european(trade) and not trade.par_yield)


def realised_values(trades: Sequence[Trade], evolver: Evolver, curves: RealisedCurves, days: Ints) -> Floats:
    """Their value on `days`, and what they paid since the one before, shape (2, days). `days` hold any breaks."""
    whole = [trade.cashflows for trade in trades if isinstance(trade, Vanilla) and not trade.break_day]
    total = _of_flows(Cashflows.join(whole), evolver, curves, days)
    for trade in trades:
        if isinstance(trade, SwapOption):
            own = _of_flows(trade.known, evolver, curves, days) + _of_option(trade, evolver, curves, days)
        elif isinstance(trade, Vanilla) and trade.break_day:
            own = _of_flows(trade.cashflows, evolver, curves, days)
        else:
            continue
        value, paid = until_break(own[:1, :, None], own[1, :, None], days, trade)
        total += value[0, :, 0], np.ravel(paid)
    return total


def _of_flows(flows: Cashflows, evolver: Evolver, curves: RealisedCurves, days: Ints) -> Floats:
    payments, coupons = flows.payments, flows.coupons
    growth = curves.growth(coupons, days)
    growth = np.where(coupons.kind == DISCOUNTED, growth / (1 + growth), growth)
    if (options := coupons.is_option).any():
        growth[:, options] = _expected_payoffs(coupons[options], growth[:, options], evolver, days)
    amounts = np.c_[np.tile(payments.amount, (len(days), 1)), coupons.weight * growth]
    pay, day = np.r_[payments.pay, coupons.pay], days[:, None]
    value = (amounts * curves.bonds(day, pay) * (pay > day)).sum(axis=1)
    return np.array([value, np.diff((amounts * (pay <= day)).sum(axis=1), prepend=0)])


def _expected_payoffs(options: Coupons, growth: Floats, evolver: Evolver, days: Ints) -> Floats:
    """History's rates may fall through the model's floor, where only the time value is lost."""
    terms = zip(options.fixing, options.start, options.end, options.overnight, strict=True)
    stdevs = np.sqrt(np.maximum([coupon_variance(evolver, *rate, days) for rate in terms], 0)).T
    years = evolver.timeline.times[options.end] - evolver.timeline.times[options.start]
    shifts, diffusion = coupon_shift(evolver, options.start, options.end), Diffusion(evolver.model.alpha)
    forwards, strikes = np.broadcast_arrays(
        np.maximum(growth / years + shifts, diffusion.floor), options.strike / years + shifts
    )
    intrinsic = np.maximum(options.kind * (growth - options.strike), 0)
    return np.asarray(intrinsic + years * diffusion.time_value(forwards, strikes, stdevs))


def _of_option(trade: SwapOption, evolver: Evolver, curves: RealisedCurves, days: Ints) -> Floats:
    expiry, found = int(trade.days[0]), np.zeros((2, len(days)))
    legs = Cashflows(coupons=trade.floating.flows), Cashflows(trade.annuity.flows), Cashflows(trade.fixed.flows)

    def swap(on: Ints) -> Floats:
        return trade.sign * (_of_flows(legs[0], evolver, curves, on) - _of_flows(legs[2], evolver, curves, on))

    if len(before := days[days < expiry]):
        worth = np.array([_of_flows(leg, evolver, curves, before)[0] for leg in legs])
        found[0, : len(before)] = european_values(Underlying(trade, evolver), before, worth)
    if expiry <= days[-1] and (gain := swap(np.array([expiry])).sum()) > 0:
        if trade.physical:
            found[:, len(before) :] = trade.position * swap(days[len(before) :])
        else:
            found[1, len(before)] = trade.position * gain
    return found
