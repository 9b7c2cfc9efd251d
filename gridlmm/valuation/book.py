"""Trades with a closed form, collapsed into weights on bonds and fixings, so that cost follows dates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Ints
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from gridlmm.products.cashflows import LINEAR, Cashflows, Coupons, Payments
from gridlmm.valuation import book_kernel as compiled
from gridlmm.valuation.bond_weights import bond_weights
from gridlmm.valuation.caplets import plan_caplets


class Book:
    """The cash flows of each of `columns`, and with `revalue` their values, on `days`, which start at 0 and increase.

    Attributes:
        event_days, event_reach: the days on which a rate fixes, ends or is paid, and the forwards that each needs.
        overnight_until: the last day on which an overnight rate compounds.
    """

    def __init__(self, evolver: Evolver, columns: Sequence[Cashflows], days: Ints, *, revalue: bool) -> None:
        timeline, self._days = evolver.timeline, days
        distinct, holdings, owner = merge_coupons(columns)
        rates = _describe_rates(distinct, timeline)
        rates["first_holding"] = np.searchsorted(owner, np.arange(len(rates)))
        rates["last_holding"] = np.searchsorted(owner, np.arange(len(rates)), side="right")
        options = (np.abs(holdings["kind"]) == 1) & revalue
        self.caplets = (
            plan_caplets(evolver, distinct, holdings[options], owner[options], days) if options.any() else None
        )
        self._fixed, self._compounding = _list_begun(distinct[owner], holdings, owner, timeline)

        self.event_days, events, self.event_reach = _list_events(distinct, timeline, until=int(days[-1]))
        self.overnight_until = min(int(distinct.end[distinct.overnight].max(initial=0)), int(days[-1]))
        weights, self._change_days = bond_weights(columns if revalue else [Cashflows()], timeline)
        tops = timeline.period(np.array([flows.last_day for flows in columns])) + 2
        self._payment_rows, payments = _list_payments(columns, days, timeline)
        self.tables = compiled.BookTables(
            events, rates, holdings, self._fixed, self._compounding, weights, tops, payments
        )
        self._fixing_days, self._paid_by = distinct.fixing, np.maximum.accumulate(distinct.pay)

    def stops(self, visited: Ints) -> NDArray[np.void]:
        """What to do on each day of a route."""
        stops, rows = np.zeros(len(visited), compiled.STOP), np.searchsorted(visited, self._days)
        stops["row"] = -1
        stops["row"][rows] = np.arange(len(rows))
        stops["first_event"] = np.searchsorted(self.event_days, visited)
        stops["last_event"] = np.searchsorted(self.event_days, visited, side="right")
        stops["changes"] = np.searchsorted(self._change_days, visited, side="right")
        stops["first_payment"] = np.searchsorted(self._payment_rows, stops["row"])
        stops["last_payment"] = np.searchsorted(self._payment_rows, stops["row"], side="right")
        for name, table in (("fixed", self._fixed), ("compounding", self._compounding)):
            stops[f"first_{name}"] = np.searchsorted(np.maximum.accumulate(table["last_day"]), visited, side="right")
            stops[f"last_{name}"] = np.searchsorted(table["first_day"], visited, side="right")
        return stops

    @property
    def fixings_at_once(self) -> int:
        """A power of two that holds all the rates between the first unpaid and the last fixed, on any day."""
        days = self._fixing_days
        between = np.searchsorted(days, days, side="right") - np.searchsorted(self._paid_by, days)
        return 1 << int(between.max(initial=0)).bit_length()


def _list_begun(
    rates: Coupons, holdings: NDArray[np.void], owner: Ints, timeline: Timeline
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """`BookTables.fixed` and `compounding`, from each holding's rate and the number of that."""
    fixed = np.zeros(len(holdings), compiled.FIXED)
    fixed["first_day"], fixed["last_day"], fixed["rate"] = (
        np.where(rates.overnight, rates.end, rates.fixing),
        rates.pay,
        owner,
    )
    for name in ("column", "kind", "strike"):
        fixed[name] = holdings[name]
    weights = holdings["weight"] * timeline.spreads[rates.pay]
    fixed["period"], near, far = timeline.bond_weights(rates.pay)
    fixed["near"], fixed["far"] = weights * near, weights * far
    compounding = fixed.copy()
    compounding["first_day"], compounding["last_day"] = rates.fixing, rates.end
    compounding["near"] = weights * (timeline.bonds[rates.pay] / timeline.bonds[rates.end])
    return fixed[np.argsort(fixed["first_day"], kind="stable")], compounding[
        rates.overnight & (holdings["kind"] == LINEAR)
    ]


def _list_payments(columns: Sequence[Cashflows], days: Ints, timeline: Timeline) -> tuple[Ints, NDArray[np.void]]:
    """The row of each payment, and each column's known amounts since the previous row."""
    cells = np.concatenate(
        [np.searchsorted(days, flows.payments.pay) * len(columns) + n for n, flows in enumerate(columns)]
    )
    cells, places = np.unique(cells, return_inverse=True)
    payments = np.zeros(len(cells), compiled.PAYMENT)
    rows, payments["column"] = np.divmod(cells, len(columns))
    paid, discounts = Payments.join([flows.payments for flows in columns]), timeline.bonds * timeline.spreads
    growth = discounts[paid.pay] / discounts[days[np.minimum(rows, len(days) - 1)]][places]
    payments["amount"], payments["grown"] = (
        np.bincount(places, each, len(cells)) for each in (paid.amount, paid.amount * growth)
    )
    return rows, payments


def _runs(*keys: NDArray[np.generic]) -> Ints:
    """Where each run of equal rows starts, in sorted columns."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(np.concatenate([np.ones(min(len(keys[0]), 1), bool), changes]))


def merge_coupons(columns: Sequence[Cashflows]) -> tuple[Coupons, NDArray[np.void], Ints]:
    """The distinct rates by fixing day, the summed holdings, and the rate that each holding is on."""
    coupons = Coupons.join([flows.coupons for flows in columns])
    column = np.repeat(np.arange(len(columns)), [len(flows.coupons) for flows in columns])
    # Days are below 2^15, so the four of them make one sortable key.
    rate = (((coupons.fixing << 15 | coupons.start) << 15 | coupons.end) << 15 | coupons.pay) << 1
    rate |= coupons.overnight
    order = np.lexsort((coupons.strike, column * 4 + coupons.kind, rate))
    coupons, column, rate = coupons[order], column[order], rate[order]
    first = _runs(rate, column, coupons.kind, coupons.strike)
    holdings = np.zeros(len(first), compiled.HOLDING)
    holdings["column"], holdings["kind"], holdings["strike"] = (
        column[first],
        coupons.kind[first],
        coupons.strike[first],
    )
    holdings["weight"] = np.add.reduceat(coupons.weight, first)
    distinct = _runs(rate)
    return coupons[distinct], holdings, np.searchsorted(rate[distinct], rate[first])


def _describe_rates(rates: Coupons, timeline: Timeline) -> NDArray[np.void]:
    table = np.zeros(len(rates), compiled.RATE)
    table["overnight"] = rates.overnight
    table["start"], table["end"] = (compiled.bond_records(timeline, days) for days in (rates.start, rates.end))
    return table


def _list_events(rates: Coupons, timeline: Timeline, *, until: int) -> tuple[Ints, Ints, Ints]:
    """Each event's day, its (rate, kind), and the forwards it needs, in order."""
    every, compounded = np.arange(len(rates)), np.flatnonzero(rates.overnight)
    days = np.concatenate([rates.fixing, rates.end[compounded], rates.pay])
    kinds = np.repeat([compiled.FIXES, compiled.ENDS, compiled.PAYS], [len(every), len(compounded), len(every)])
    events = np.stack([np.concatenate([every, compounded, every]), kinds], axis=1)
    reach = np.zeros(len(days), np.int64)
    reach[: len(rates)] = np.where(rates.overnight, 0, timeline.period(rates.end) + 1)
    order = np.argsort(days, kind="stable")
    order = order[days[order] <= until]
    return days[order], events[order], reach[order]
