"""Trades that pay, period by period, a function of the fixing and of a state that each path carries."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.errors import InputError
from gridlmm.products.cashflows import DISCOUNTED, LINEAR, Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.contingent import ByEvent, Contingent
from gridlmm.products.legs import floating_leg, previous_period
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade, Vanilla

State = tuple[Floats, ...]


class Period(NamedTuple):
    number: int  # 0 for the trade's first period, and -1 for the one before it
    accrual: float


class Payoff(ABC):
    """What a trade pays on each fixing. Arrays hold one number to a path, and are never changed in place."""

    never_negative = False  # True lets valuation keep its estimates at or above zero
    looks_back = False  # True first calls `pay` for the period before the start, and ignores what it pays

    def start(self) -> tuple[float, ...]:
        """The state before the first fixing. It must be finite."""
        return ()

    @abstractmethod
    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        """The rate paid at the period's end on its notional and accrual, and the state afterwards."""

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[Floats | float]:
        """Rates near which the payoff bends, `ahead` periods after `period`, the likeliest first.

        This is optional. Options at these strikes become regressors and control variates.
        """
        return ()

    def caplets_left(self, state: State) -> Floats | None:
        """For a payoff with a limited number of payments, how many remain. This too guides regression."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class PathDependent(Contingent):
    """One event to each period that has yet to fix; `floating` has one coupon to each.

    Attributes:
        state: the payoff's state today.
        first_number: the period number of the first event.
        accruals: by the trade's day count.
        basis: each event's index over the model's rate, which is 0 unless the index has a curve of its own.
        fixed_today: the first event's fixing, if it is published already.
    """

    payoff: Payoff
    state: tuple[float, ...]
    first_number: int
    accruals: Floats
    basis: Floats
    fixed_today: float | None = None

    @property
    def never_negative(self) -> bool:
        return self.payoff.never_negative or self.rights is not None

    def period(self, event: int) -> Period:
        return Period(self.first_number + event, float(self.accruals[event]))

    def rate(self, event: int, fixing: Floats, state: State) -> tuple[Floats, State]:
        """The rate that the holder receives on the event's annuity, and the next state."""
        period, fixing = self.period(event), fixing + self.basis[event]
        if event == 0 and self.fixed_today is not None:
            fixing = np.full_like(fixing, self.fixed_today)
        rate, state = self.payoff.pay(period, fixing, state)
        paid = _per_path(rate if period.number >= 0 else 0.0, fixing)
        return paid, tuple(_per_path(part, fixing) for part in state)


def _per_path(values: Floats | float, like: Floats) -> Floats:
    return values if isinstance(values, np.ndarray) and values.shape == like.shape else like * 0.0 + values


def payoff_trade(terms: Terms, context: Context, payoff: Payoff, *, rights: int | None = None) -> Trade:
    """Put `payoff` on the trade's floating schedule, and run it through the fixings that are past.

    With `rights`, the holder takes at most that many of the payments still to fix, each at its fixing.
    """
    legs = [floating_leg(terms, context, all_fixings=bool(payoff.start()))]
    if payoff.looks_back:
        legs.insert(0, previous_period(terms, context))
    if legs[-1].overnight:
        raise InputError("pays a function of each term fixing, and cannot be on an overnight rate.")
    columns = ("fixing", "start", "end", "pay", "accrual", "index_accrual", "notional", "known", "slope", "offset")
    fixing, start, end, pay, accrual, index_accrual, notional, known, slope, offset = (
        np.concatenate([getattr(leg, column) for leg in legs]) for column in columns
    )
    numbers = np.arange(len(pay)) - int(payoff.looks_back)
    # A fixing of today that is published still leaves the holder today's choice.
    past = int(np.count_nonzero((fixing < 0) | (np.isfinite(known) & (rights is None))))
    state: State = tuple(np.full(1, float(part)) for part in payoff.start())
    amounts = np.zeros(past)
    for row in np.flatnonzero(np.isfinite(known[:past])):
        rate, state = _checked_pay(payoff, Period(int(numbers[row]), accrual[row]), known[row : row + 1], state)
        amounts[row] = rate[0] * notional[row] * accrual[row] * (numbers[row] >= 0 and rights is None)
    owed = pay[:past] > 0
    settled = Cashflows(Payments(pay[:past][owed], amounts[owed]))
    if past == len(pay) or not notional[past:].any():
        return Vanilla(terms.id, terms.netting_set, settled)
    _checked_pay(payoff, Period(int(numbers[past]), accrual[past]), np.full(1, 0.03), state)

    if not notional[past:].all():
        raise InputError("needs a notional other than zero in every period that has yet to fix.")
    live, count = slice(past, None), len(pay) - past
    events, sizes = np.arange(count), np.abs(notional[live]) * accrual[live]
    kinds = np.zeros(count, bool), np.full(count, LINEAR)
    days = fixing[live], start[live], end[live], pay[live]
    return PathDependent(
        terms.id,
        terms.netting_set,
        days=fixing[live],
        position=-1.0 if notional.sum() < 0 else 1.0,
        rights=None if rights is None else min(rights, count),
        known=settled,
        floating=ByEvent(Coupons(*days, *kinds, sizes / index_accrual[live] * slope[live], np.zeros(count)), events),
        fixed=ByEvent(Payments(), events[:0]),
        annuity=ByEvent(Payments(pay[live], sizes), events),
        payoff=payoff,
        state=tuple(float(part[0]) for part in state),
        first_number=int(numbers[past]),
        accruals=accrual[live],
        basis=(offset / index_accrual)[live],
        fixed_today=float(known[past]) if np.isfinite(known[past]) else None,
    )


def _checked_pay(payoff: Payoff, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
    """Try a payoff on one path, so that a fault in a user's own shows before any work starts."""
    name = f"{type(payoff).__name__}.pay"
    try:
        rate, after = payoff.pay(period, fixing, state)
        parts = [_per_path(part, fixing) for part in (rate, *after)]
    except Exception as error:
        raise InputError(f"{name} should return (rate, state), but gave {error!r}.") from error
    if len(after) != len(state) or not np.isfinite(parts).all():
        raise InputError(f"{name} should return a finite rate, and a finite state as long as start()'s.")
    return parts[0], tuple(parts[1:])


@dataclass(frozen=True, eq=False)
class _CouponPayoff(Payoff):
    kinds: Ints
    rates: Floats

    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        kind = self.kinds[period.number]
        return fixing if kind == LINEAR else np.maximum(kind * (fixing - self.rates[period.number]), 0), state

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[float]:
        return () if self.kinds[0] == LINEAR else (self.rates[period.number + int(ahead)],)


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulated(PathDependent):
    """A trade that has a closed form, and is valued without it as a check."""

    @property
    def never_negative(self) -> bool:
        return isinstance(self.payoff, _CouponPayoff) and bool((self.payoff.kinds != LINEAR).all())


def without_closed_form(trade: Trade, times: Floats) -> Trade:
    """Restate a vanilla trade's first leg of term coupons as a payoff. `times` are the years to each day."""
    if not isinstance(trade, Vanilla):
        return trade
    flows = trade.cashflows
    simulated = _first_strip(flows.coupons)
    coupons, events = flows.coupons[simulated], np.arange(np.count_nonzero(simulated))
    if not len(coupons):
        return trade
    years, weights = times[coupons.end] - times[coupons.start], np.abs(coupons.weight)
    days = coupons.fixing, coupons.start, coupons.end, coupons.pay
    linear = Coupons(*days, coupons.overnight, np.full(len(events), LINEAR), weights, np.zeros(len(events)))
    return Simulated(
        trade.id,
        trade.netting_set,
        break_day=trade.break_day,
        days=coupons.fixing,
        position=float(np.sign(coupons.weight[0])),
        rights=None,
        known=Cashflows(flows.payments, flows.coupons[~simulated]),
        floating=ByEvent(linear, events),
        fixed=ByEvent(Payments(), events[:0]),
        annuity=ByEvent(Payments(coupons.pay, weights * years), events),
        payoff=_CouponPayoff(coupons.kind, coupons.strike / years),
        state=(),
        first_number=0,
        accruals=years,
        basis=np.zeros(len(events)),
    )


def _first_strip(coupons: Coupons) -> Bools:
    """The first run of term coupons that are of one kind and sign and fix in turn, such as one leg of a collar."""
    rows = np.flatnonzero(~coupons.overnight & (coupons.weight != 0) & (coupons.kind != DISCOUNTED))
    own = coupons[rows]
    breaks = (np.diff(own.kind) != 0) | (np.diff(np.sign(own.weight)) != 0) | (np.diff(own.fixing) < 0)
    return np.isin(np.arange(len(coupons)), rows[: np.flatnonzero(np.r_[breaks, True])[0] + 1])
