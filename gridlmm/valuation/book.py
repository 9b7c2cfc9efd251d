"""Trades with a closed form, collapsed into weights on bonds and fixings, so that cost follows dates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.draws import Paths
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from gridlmm.products.cashflows import LINEAR, Cashflows, Coupons
from gridlmm.simd.lanes import aligned, scratch
from gridlmm.valuation import book_kernel as compiled
from gridlmm.valuation.time_values import NO_TABLE, tabulate_cev
from gridlmm.valuation.variance import coupon_shift, coupon_variance


@dataclass(frozen=True, eq=False)
class Cubes:
    """A piece of a simulation, with paths as the last axis, in whole blocks."""

    value: Singles  # (columns, days, paths)
    cashflow: Singles  # (columns, days, paths), received since the previous day of the list
    discount: Singles  # (days, paths)
    peak: Floats  # (paths,): the highest shifted forward on any tenor date


def bond_equivalent(flows: Cashflows, timeline: Timeline) -> tuple[Ints, Ints, Floats]:
    """Known payments and linear coupons as zero bonds: (day it stops being one, maturity, amount).

    Amounts include the discount curve's spread. Until its fixing, a coupon is P(start) - P(end).
    """
    payments, coupons = flows.payments, flows.coupons[flows.coupons.kind == LINEAR]
    lag = timeline.bonds[coupons.pay] / timeline.bonds[coupons.end]
    weight = coupons.weight * timeline.spreads[coupons.pay] * lag
    return (
        np.concatenate([payments.pay, coupons.fixing, coupons.fixing]),
        np.concatenate([payments.pay, coupons.start, coupons.end]),
        np.concatenate([payments.amount * timeline.spreads[payments.pay], weight, -weight]),
    )


class Book:
    """Values each of `columns`, such as netting sets, on `days`, which start at 0 and increase.

    Without `revalue`, it is prepared for `payoffs` alone.
    """

    def __init__(self, evolver: Evolver, columns: Sequence[Cashflows], days: Ints, *, revalue: bool = True) -> None:
        self._evolver, self._shape = evolver, (len(columns), len(days))
        timeline = evolver.timeline
        distinct, holdings, owner = _merge_coupons(columns)
        rates = _describe_rates(distinct, timeline)
        rates["shift"] = coupon_shift(evolver, distinct.start, distinct.end)
        rates["first_holding"] = np.searchsorted(owner, np.arange(len(rates)))
        rates["last_holding"] = np.searchsorted(owner, np.arange(len(rates)), side="right")
        options = np.unique(owner[(holdings["kind"] != LINEAR) & revalue])
        rates["option"] = -1
        rates["option"][options] = np.arange(len(options))

        event_days, events, event_reach = _list_events(distinct, timeline, until=int(days[-1]))
        reach = evolver.model.size if revalue else 1
        self._route = evolver.route(
            np.concatenate([days, event_days]),
            np.concatenate([np.full(len(days), reach), event_reach]),
            overnight_until=min(int(distinct.end[distinct.overnight].max(initial=0)), int(days[-1])),
        )
        visited = self._route.steps["day"]
        stops = np.zeros(len(visited), compiled.STOP)
        stops["row"] = -1
        rows = self._route.index(days)
        stops["row"][rows] = np.arange(len(days))
        stops["first_event"] = np.searchsorted(event_days, visited)
        stops["last_event"] = np.searchsorted(event_days, visited, side="right")
        paid_by = np.maximum.accumulate(distinct.pay)
        stops["first_unpaid"] = np.searchsorted(paid_by, visited, side="right")
        stops["first_unfixed"] = np.searchsorted(distinct.fixing, visited, side="right")
        stops["first_option"] = np.searchsorted(options, stops["first_unfixed"])
        stops["version"][rows], weights = _bond_weights(columns, timeline, days if revalue else days[:1])
        self._ring = int((stops["first_unfixed"] - np.searchsorted(paid_by, visited)).max()) + 1

        stdevs = np.zeros((len(days), len(options)))
        for option, rate in enumerate(options):
            terms = distinct.fixing[rate], distinct.start[rate], distinct.end[rate], distinct.overnight[rate]
            stdevs[:, option] = np.sqrt(np.maximum(coupon_variance(evolver, *terms, days), 0))
        cev, model = NO_TABLE, evolver.model
        strikes = (holdings["strike"] / rates["years"][owner] + rates["shift"][owner])[holdings["kind"] != LINEAR]
        if model.alpha != 1 and (strikes > 0).any() and stdevs.any():
            scales = strikes[strikes > 0] ** (model.alpha - 1)
            extremes = [stdevs[stdevs > 0].min() * scales.min(), stdevs.max() * scales.max()]
            cev = tabulate_cev(np.array(extremes), model.alpha)

        payments = np.zeros((len(days) + 1, len(columns)))
        for column, flows in enumerate(columns):
            np.add.at(payments[:, column], np.searchsorted(days, flows.payments.pay), flows.payments.amount)
        ranges = _support(weights)
        self._tables = compiled.BookTables(
            stops, events, rates, holdings, options, stdevs, weights, ranges, payments, cev
        )

    def values(self, paths: Paths) -> Cubes:
        shape = (*self._shape, paths.width)
        value, cashflow = aligned(shape, np.float32), aligned(shape, np.float32)
        cubes = Cubes(value, cashflow, aligned(shape[1:], np.float32), np.empty(paths.width))
        compiled.run_values(*self._arguments(paths), value, cashflow, cubes.discount, cubes.peak)
        return cubes

    def payoffs(self, paths: Paths) -> tuple[Floats, Floats]:
        """Discounted flows summed (columns, paths), and each path's peak. `days` must hold every pay day."""
        out, peak = np.empty((self._shape[0], paths.width)), np.empty(paths.width)
        compiled.run_payoffs(*self._arguments(paths), out, peak)
        return out, peak

    def _arguments(self, paths: Paths) -> "compiled.Arguments":
        columns = self._shape[0]
        state = compiled.BookState(scratch(self._ring), scratch(columns), scratch(columns), scratch())
        return (
            self._evolver.dynamics,
            self._route,
            paths,
            self._evolver.block(self._route),
            self._tables,
            state,
        )


def _support(weights: Floats) -> Ints:
    """The range along the last axis outside which the weights are zero, as a last axis of two."""
    used = weights != 0
    stop = np.where(used.any(axis=-1), weights.shape[-1] - used[..., ::-1].argmax(axis=-1), 0)
    return np.stack([used.argmax(axis=-1), stop], axis=-1)


def _runs(*keys: NDArray[np.generic]) -> Ints:
    """Where each run of equal rows starts, in sorted columns."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(np.concatenate([np.ones(min(len(keys[0]), 1), bool), changes]))


def _merge_coupons(columns: Sequence[Cashflows]) -> tuple[Coupons, NDArray[np.void], Ints]:
    """The distinct rates by fixing day, the summed holdings, and the rate that each holding is on."""
    coupons = Coupons.join([flows.coupons for flows in columns])
    column = np.repeat(np.arange(len(columns)), [len(flows.coupons) for flows in columns])
    # Days are below 2^15, so the four of them make one sortable key.
    rate = (((coupons.fixing << 15 | coupons.start) << 15 | coupons.end) << 15 | coupons.pay) << 1
    rate |= coupons.overnight
    order = np.lexsort((coupons.strike, column * 3 + coupons.kind, rate))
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
    table["overnight"], table["end_day"], table["pay_day"] = rates.overnight, rates.end, rates.pay
    for name in ("start", "end", "pay"):
        bond = table[name]
        bond["period"], bond["near"], bond["far"] = timeline.bond_weights(getattr(rates, name))
    table["years"] = timeline.times[rates.end] - timeline.times[rates.start]
    table["spread"] = timeline.spreads[rates.pay]
    table["lag"] = timeline.bonds[rates.pay] / timeline.bonds[rates.end]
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


def _bond_weights(columns: Sequence[Cashflows], timeline: Timeline, days: Ints) -> tuple[Ints, Floats]:
    """The version that holds on each day, and the weights on the tenor bonds (versions, columns, N + 1).

    Flow k is an amount a_k of the bond that matures on m_k, for as long as t < u_k. That bond is
    near_k P(t, T_p) + far_k P(t, T_p+1) in its period p, so a column is worth sum_i w_i(t) P(t, T_i), with

        w_i(t) = sum over the k with u_k > t of a_k (near_k [p_k = i] + far_k [p_k + 1 = i]).

    The weights change only on the days u_k, and each such day starts a version.
    """
    bonds = [bond_equivalent(flows, timeline) for flows in columns]
    changes = np.unique(np.concatenate([until for until, _, _ in bonds]))
    _, first, version = np.unique(np.searchsorted(changes, days, side="right"), True, True)
    weights = np.empty((len(first), len(columns), len(timeline.tenor_days)))
    for column, (until, maturity, amount) in enumerate(bonds):
        # Summed from the last flow back, so that a column that has run off is exactly zero.
        ends, rows = np.unique(until, return_inverse=True)
        parts = timeline.spread_over_tenors(rows, maturity, amount, len(ends) + 1)
        weights[:, column] = np.cumsum(parts[::-1], axis=0)[::-1][np.searchsorted(ends, days[first], side="right")]
    return version, weights
