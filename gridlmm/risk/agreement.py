"""One netting set's collateral terms, and the days on which they need its value."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridlmm.arrays import Bools, Ints
from gridlmm.errors import InputError
from gridlmm.settings import Csa

# Whether the counterparty, and whether we, stop paying trade flows during the margin period of risk
_WITHHOLDS = {
    "both_pay": (False, False),
    "none_pay": (True, True),
    "we_pay": (True, False),
    "they_pay": (False, True),
}
_NO_AGREEMENT = {"opening_balance": None, "initial_margin": "none"}


@dataclass(frozen=True)
class Side:
    """One party's terms. The lags count business days back from the close-out.

    Attributes:
        margin_lag: to the last margin call that this party meets.
        flow_lag: to the last trade payment that it makes.
    """

    threshold: float
    mta: float
    independent_amount: float
    haircut: float
    margin_lag: int
    flow_lag: int


@dataclass(frozen=True)
class Agreement:
    theirs: Side
    ours: Side
    terms: Csa  # for what the two sides share

    @classmethod
    def from_terms(cls, terms: Csa) -> Self:
        """Fill in what is left to default, and refuse terms that contradict each other."""

        def given(value: float | None, default: float) -> float:
            return default if value is None else value

        lags = terms.mpor_days, int(given(terms.own_mpor_days, terms.mpor_days))
        named = (terms.flow_days, terms.own_flow_days)
        if terms.flows != "both_pay" and named != (None, None):
            raise InputError(f"flows={terms.flows} sets the flow lags itself: drop it, or flow_days and own_flow_days.")
        flow_lags = [
            int(given(days, max(lags) * held)) for days, held in zip(named, _WITHHOLDS[terms.flows], strict=True)
        ]
        if max(flow_lags) > max(lags):
            raise InputError(
                f"flow_days and own_flow_days must be at most mpor_days ({max(lags)}): a party that stops paying "
                "is in its margin period of risk."
            )
        one_way, margined = terms.kind == "one_way", terms.kind != "none"
        theirs = Side(
            terms.threshold if margined else math.inf,
            terms.mta,
            terms.independent_amount,
            terms.haircut,
            lags[0],
            flow_lags[0],
        )
        ours = Side(
            given(terms.own_threshold, terms.threshold) if margined and not one_way else math.inf,
            given(terms.own_mta, terms.mta),
            0.0 if one_way else given(terms.own_independent_amount, terms.independent_amount),
            given(terms.own_haircut, terms.haircut),
            lags[1],
            flow_lags[1],
        )
        if not terms.segregated and math.inf in (theirs.independent_amount, ours.independent_amount):
            raise InputError("an infinite independent_amount cannot be netted: set segregated to true.")
        if not terms.segregated and not margined and theirs.independent_amount != ours.independent_amount:
            raise InputError("with csa=none there is no margin call to net independent_amount into.")
        if one_way and (terms.opening_balance or 0) < 0:
            raise InputError("opening_balance is negative, but under a one-way agreement we post nothing.")
        return cls(theirs, ours, terms if margined else terms.model_copy(update=_NO_AGREEMENT))

    @property
    def has_margin(self) -> bool:
        return min(self.theirs.threshold, self.ours.threshold) < math.inf or bool(self.terms.opening_balance)

    @property
    def currencies(self) -> tuple[str | None, str | None]:
        """Of its amounts, and of its collateral. None is the reporting currency."""
        return self.terms.currency, self.terms.collateral_currency or self.terms.currency

    @property
    def has_memory(self) -> bool:
        """Whether a call depends on the calls before it."""
        return self.has_margin and max(self.theirs.mta, self.ours.mta, self.terms.rounding) > 0

    @property
    def dynamic_margin(self) -> bool:
        return self.terms.initial_margin == "dynamic"

    @property
    def scheduled_margin(self) -> bool:
        return self.terms.initial_margin == "schedule"

    @property
    def has_initial_margin(self) -> bool:
        return self.terms.initial_margin != "none"

    @property
    def flow_lag(self) -> int:
        """How long a flow can stay unpaid."""
        return max(self.theirs.flow_lag, self.ours.flow_lag)

    @property
    def netted_amount(self) -> float:
        """What the independent amounts add to the value before each call."""
        return 0.0 if self.terms.segregated else self.theirs.independent_amount - self.ours.independent_amount

    @property
    def margin_horizon(self) -> int:
        """The days over which dynamic initial margin covers the change in value."""
        return self.terms.im_days if self.dynamic_margin else 0

    @property
    def call_terms(self) -> tuple[float | str, ...]:
        """All that decides the balance after each margin day. Agreements that share it differ in lags and offsets."""
        terms, theirs, ours = self.terms, self.theirs, self.ours
        return (
            *(theirs.threshold, ours.threshold, theirs.mta, ours.mta, self.netted_amount),
            *(terms.rounding, terms.opening_balance or 0.0, terms.interest, terms.remargin_days),
            *(code or "" for code in self.currencies),
        )

    @property
    def lags(self) -> tuple[float, ...]:
        """All that decides which earlier days a close-out looks back to, and what cash has earned since."""
        terms, theirs, ours = self.terms, self.theirs, self.ours
        return (
            *(theirs.margin_lag, ours.margin_lag, theirs.flow_lag, ours.flow_lag),
            *(self.margin_horizon, self.has_margin, terms.remargin_days, terms.interest, terms.opening_balance is None),
        )

    @property
    def settles_within(self) -> int:
        """The days after the last payment by which the last margin call and flow are behind every close-out."""
        return max(self.theirs.margin_lag, self.ours.margin_lag) + self.terms.remargin_days

    def next_call(self, day: int) -> int:
        """The first margin day on or after this one."""
        return day + -day % self.terms.remargin_days

    def settled(self, last_payment: int) -> int:
        """The first close-out by which that day's flows have been paid, and the call that follows them has been met."""
        lag = max(self.theirs.margin_lag, self.ours.margin_lag)
        return max(last_payment + self.flow_lag, (self.next_call(last_payment) + lag) * self.has_margin)

    def margin_periods(self, close_outs: Ints, last: int) -> tuple[Ints, Ints]:
        """For each close-out, the first and last day of the change that its initial margin covers."""
        called = self.last_calls(close_outs)[0]
        return called, np.minimum(called + self.margin_horizon, last)

    def on_opening_balance(self, days: Ints) -> tuple[Bools, Bools]:
        """For a close-out on each day, whether today's call is too recent for both parties to meet, and for either."""
        lags, given = (self.theirs.margin_lag, self.ours.margin_lag), self.terms.opening_balance is not None
        return (days < max(lags)) & given, (days < min(lags)) & given

    def last_calls(self, days: Ints) -> tuple[Ints, Ints]:
        """For a close-out on each day, the last margin day that both parties meet, and that either does."""
        every, lags = self.terms.remargin_days, (self.theirs.margin_lag, self.ours.margin_lag)
        both, either = (np.maximum(days - lag, 0) // every * every for lag in (max(lags), min(lags)))
        return both, either

    def days_needed(self, reported: Ints, pay_days: Ints) -> Ints:
        """The days on which to know the value, for exposure on the `reported` ones."""
        last = int(reported[-1])
        wanted = np.zeros(last + 1, bool)
        wanted[reported] = True
        every, (both, either) = self.terms.remargin_days, self.last_calls(reported)
        if self.has_memory or (self.has_margin and self.terms.count_calls):
            wanted[::every] = True
        elif self.has_margin:
            wanted[::every] |= _covered(both, either, last)[::every]
        windows = np.zeros(last + 1, bool)
        if self.flow_lag:
            starts = np.maximum(reported - np.array([[self.theirs.flow_lag], [self.ours.flow_lag]]), 0)
            wanted[starts] = True
            windows |= _covered(starts.min(axis=0), reported, last)
        if self.has_initial_margin:
            ends = self.margin_periods(reported, last)[1]
            wanted[both] = wanted[ends] = True
            windows |= _covered(both, ends, last)
        # Flows in these windows are needed day by day: who is owed them depends on each day's sign.
        pay_days = pay_days[pay_days <= last]
        wanted[pay_days[windows[pay_days]]] = True
        return np.flatnonzero(wanted)


def _covered(firsts: Ints, lasts: Ints, last: int) -> np.ndarray:
    """Whether each day from 0 to `last` lies in one of these closed ranges."""
    changes = np.bincount(firsts, minlength=last + 2) - np.bincount(lasts + 1, minlength=last + 2)
    return np.cumsum(changes)[:-1] > 0
