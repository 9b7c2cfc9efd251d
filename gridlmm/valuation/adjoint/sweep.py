"""One column of closed-form flows, from its seeds to its deltas and vegas."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles, starts_of
from gridlmm.model.draws import Paths
from gridlmm.model.evolver import Evolver
from gridlmm.model.pausing import room_to_pause
from gridlmm.model.timeline import Timeline
from gridlmm.products.cashflows import Cashflows, Coupons
from gridlmm.simd.lanes import LANES, scratch
from gridlmm.simd.narrow_black import LEAST_STDEV
from gridlmm.valuation.adjoint import tables as at
from gridlmm.valuation.adjoint.sweep_kernel import run_sweep
from gridlmm.valuation.adjoint.tables import AdjointBook, Adjoints, Tape
from gridlmm.valuation.bond_weights import bond_equivalent
from gridlmm.valuation.book import merge_coupons
from gridlmm.valuation.variance import coupon_exposures, coupon_shift, coupon_variance

_SMALL = 1e-4  # of a move of the curve, for the derivative of a rate's exposures


def has_adjoint(evolver: Evolver) -> bool:
    return evolver.model.alpha in (0, 1) and (evolver.scheme, evolver.measure) == ("log_euler", "spot")


class CurveMoves:
    """What some moves of today's curve do to the model, from their `logs` (moves, days) of P(0, day).

    `buckets` (moves, N) has the change in the log of each forward's loadings, for some moves of the volatility.
    """

    def __init__(self, evolver: Evolver, logs: Floats, buckets: Floats) -> None:
        model, timeline = evolver.model, evolver.timeline
        self.logs, self.buckets, tenor_days, bonds = logs, buckets, timeline.tenor_days, timeline.bonds
        period, near, far = timeline.bond_weights(np.arange(timeline.last_day + 1))
        start, end = tenor_days[period], tenor_days[period + 1]
        self.fars = (bonds * logs - near * bonds[start] * logs[:, start]) / bonds[end] - far * logs[:, end]
        growths, local = -np.diff(logs[:, tenor_days]), (model.forwards + model.shift) ** model.alpha
        changes = growths * (1 + model.accruals * model.forwards) / model.accruals
        self.forwards = changes / local
        self.nudged = [
            replace(
                evolver,
                model=replace(model, forwards=model.forwards + _SMALL * change),
                timeline=replace(timeline, bonds=bonds * np.exp(_SMALL * own)),
            )
            for change, own in zip(changes, logs, strict=True)
        ]


class Derivatives(NamedTuple):
    """Shape (outputs, moves, 32), summed over each lane's paths."""

    deltas: Floats
    vegas: Floats


class Sweep:
    """For seeds on the days up to `last_day`."""

    def __init__(self, evolver: Evolver, flows: Cashflows, last_day: int, moves: CurveMoves) -> None:
        timeline, self._evolver, self._moves = evolver.timeline, evolver, moves
        self.days = max(last_day, flows.last_payment, 1) + 1
        top = int(timeline.period(np.array(max(flows.last_day, self.days - 1)))) + 1
        distinct, holdings, owner = merge_coupons([flows])
        own = replace(distinct[owner], kind=holdings["kind"], weight=holdings["weight"], strike=holdings["strike"])
        coupons = _describe(own, evolver)
        numbers, coupons["rate"][own.is_option] = np.unique(owner[own.is_option], return_inverse=True)
        rates, known = distinct[numbers], np.where(distinct.overnight, distinct.end, distinct.fixing)[numbers]
        coupons["first_stdev"][own.is_option] = starts_of(known)[coupons["rate"][own.is_option]]
        each_rate = zip(rates.fixing, rates.start, rates.end, rates.overnight, map(np.arange, known), strict=True)
        variances = np.concatenate([np.zeros(0), *(coupon_variance(evolver, *rate) for rate in each_rate)])
        self._book = AdjointBook(
            flows=_linear_flows(flows, timeline),
            coupons=coupons,
            events=_events(own),
            stdevs=np.sqrt(np.maximum(variances, LEAST_STDEV**2)).astype(np.float32),
            period_starts=np.append(timeline.tenor_days[timeline.tenor_days < self.days - 1], self.days - 1),
            top=top,
        )
        overnight = int(own.end[own.overnight].max(initial=0))
        self._route = evolver.route(np.arange(self.days), np.full(self.days, top), overnight_until=overnight)
        self._stdev_slopes = _stdev_slopes(evolver, rates, moves)

    def __call__(self, paths: Paths, seeds: Singles) -> Derivatives:
        """`seeds` has shape (outputs, 3, at least `days`, paths)."""
        evolver, book, moves, outputs = self._evolver, self._book, self._moves, len(seeds)
        size, block, coupons = evolver.model.size, evolver.block(self._route), len(book.coupons)
        rows = int(np.diff(book.period_starts).max()) + 1 | 1  # an odd stride spreads over the cache

        def narrow(*shape: int) -> Singles:
            return scratch(*shape, dtype=np.float32)

        tape = Tape(
            pauses=room_to_pause(block, LANES * len(book.period_starts), on_tenor_date=True),
            bonds=narrow(book.top + 1, rows),
            gradient=narrow(book.top + 1, rows),
            heights=narrow(rows, size),
            shocks=narrow(rows, size),
            overnight=scratch(4, rows),
            seeds=narrow(outputs, rows),
            partials=narrow(5, rows),
            fixings=scratch(coupons, 2),
            slopes=scratch(size),
            current=scratch(size),
            coupling=narrow(2, size),
        )
        days, rates = evolver.timeline.tenor_days[book.top] + 1, self._stdev_slopes[0].shape[1]
        shapes = ((size,), (size + 1,), (coupons, 2), (3,), (size,), (size,), (days,), (days,), (rates,))
        found = Adjoints(*(scratch(outputs, *shape) for shape in shapes))
        led = evolver.led(paths, self._route)
        run_sweep(evolver.dynamics, self._route, led, block, book, seeds, np.zeros(size + 1), tape, found)
        deltas = moves.forwards @ found.forwards + moves.fars[:, :days] @ found.fars + moves.logs[:, :days] @ found.logs
        vegas = moves.buckets @ found.volatilities
        return Derivatives(deltas + self._stdev_slopes[0] @ found.stdevs, vegas + self._stdev_slopes[1] @ found.stdevs)


def _day_bonds(timeline: Timeline, days: Ints) -> NDArray[np.void]:
    bonds = np.zeros(len(days), at.DAY_BOND)
    bonds["day"], bonds["period"], bonds["near"], bonds["far"] = days, *timeline.bond_weights(days)
    return bonds


def _linear_flows(flows: Cashflows, timeline: Timeline) -> NDArray[np.void]:
    (until, maturity, amount), coupons = bond_equivalent(flows, timeline), flows.coupons[~flows.coupons.is_option]
    table, known = np.zeros(len(until), at.LINEAR_FLOW), len(flows.payments)
    table["until"], table["amount"], table["bond"] = until, amount, _day_bonds(timeline, maturity)
    table["lag_to"][known:], table["lag_from"][known:] = (
        np.tile(np.maximum(coupons.pay, coupons.end), 2),
        np.tile(coupons.end, 2),
    )
    return table[np.argsort(-until, kind="stable")[: np.count_nonzero(until > 0)]]


def _describe(coupons: Coupons, evolver: Evolver) -> NDArray[np.void]:
    model, timeline, table = evolver.model, evolver.timeline, np.zeros(len(coupons), at.COUPON)
    for name in ("fixing", "overnight", "kind", "weight", "strike"):
        table[name] = getattr(coupons, name)
    for name in ("start", "end", "pay"):
        table[name] = _day_bonds(timeline, getattr(coupons, name))
    table["known"] = np.where(coupons.overnight, coupons.end, coupons.fixing)
    table["at_pay"] = coupons.weight * timeline.spreads[coupons.pay]
    table["at_end"] = table["at_pay"] * timeline.bonds[coupons.pay] / timeline.bonds[coupons.end]
    years = table["years"] = timeline.times[coupons.end] - timeline.times[coupons.start]
    table["shift"] = coupon_shift(evolver, coupons.start, coupons.end)
    # The shift is (1 - P(start) / P(end)) / years with every forward at its lowest.
    lowest, (start, end) = (
        np.r_[1.0, np.cumprod(1 / (1 - model.accruals * model.shift))],
        (table["start"], table["end"]),
    )
    at_end = end["near"] * lowest[end["period"]] + end["far"] * lowest[end["period"] + 1]
    by_fars = np.c_[-lowest[start["period"] + 1], (1 - table["shift"] * years) * lowest[end["period"] + 1]]
    table["shift_by_far"] = by_fars / (at_end * years)[:, None]
    return table


def _events(coupons: Coupons) -> Ints:
    every, overnight = np.arange(len(coupons)), np.flatnonzero(coupons.overnight)
    events = np.concatenate(
        [
            np.c_[coupons.fixing, every, np.full(len(every), at.FIXES)],
            np.c_[coupons.end[overnight], overnight, np.full(len(overnight), at.ENDS)],
        ]
    )
    return np.ascontiguousarray(events[np.argsort(events[:, 0], kind="stable")])


def _stdev_slopes(evolver: Evolver, rates: Coupons, moves: CurveMoves) -> tuple[Floats, Floats]:
    """Of the log of each rate's deviation, by each move of the curve and of the volatility: shape (moves, rates).

    They are today's, and stand for every day's. A rate that is one of the model's forwards has them exactly.
    """

    def exposures(own: Evolver) -> Floats:
        return np.asarray(np.multiply(*coupon_exposures(own, rates.start, rates.end)))

    model, times, today = evolver.model, evolver.timeline.times, exposures(evolver)
    # An overnight rate's variance through its own period is that of a third of it.
    until = times[rates.fixing] + rates.overnight * (times[rates.end] - times[rates.start]) / 3
    spans, slopes = np.diff(np.minimum(model.tenor_times, until[:, None])), np.zeros_like(today)
    for row, own in enumerate(today):
        used = np.flatnonzero(own)
        loadings = evolver.dynamics.loadings[:, used]
        covariances = np.einsum("p,pf,pif->i", spans[row], own[used] @ loadings, loadings)
        slopes[row, used] = covariances / (covariances @ own[used] or np.inf)
    by_curve = [(slopes * (exposures(each) - today)).sum(axis=1) / _SMALL for each in moves.nudged]
    return np.reshape(by_curve, (len(moves.nudged), len(rates))), moves.buckets @ (slopes * today).T
