"""A book's caplets and floorlets as tables for the kernel."""

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, starts_of
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import Coupons
from gridlmm.simd.lanes import scratch
from gridlmm.simd.narrow_black import LEAST_STDEV, WIDEST_STDEV, black_table
from gridlmm.valuation.book_kernel import bond_records
from gridlmm.valuation.caplet_kernel import (
    AT_ONCE,
    BUNCH,
    CAPLET,
    CLOSED,
    NOT_QUICK,
    OPTION_RATE,
    QUICK_CAPLET,
    ROOM_ROWS,
    CapletRoom,
    CapletTables,
)
from gridlmm.valuation.time_values import NO_TABLE, CevTable, tabulate_cev
from gridlmm.valuation.variance import coupon_shift, coupon_variance


def plan_caplets(evolver: Evolver, rates: Coupons, holdings: NDArray[np.void], owner: Ints, days: Ints) -> CapletTables:
    """`holdings` are the options, and `owner` has the number of each one's rate among the book's `rates`."""
    timeline, (numbers, places) = evolver.timeline, np.unique(owner, return_inverse=True)
    own = rates[numbers]
    table = _describe_rates(evolver, own)
    # For as long as each rate diffuses
    counts = np.searchsorted(days, np.where(own.overnight, own.end, own.fixing))
    each_rate = zip(own.fixing, own.start, own.end, own.overnight, counts, strict=True)
    stdevs = [np.sqrt(np.maximum(coupon_variance(evolver, *rate[:4], days[: rate[4]]), 0)) for rate in each_rate]
    table["rate"], table["first_stdev"], every_stdev = numbers, starts_of(counts), np.concatenate(stdevs)

    # Not by `counts`, so that a column's sum rounds alike whichever days are valued.
    order = np.lexsort((-np.where(own.overnight, own.end, own.fixing)[places], holdings["column"]))
    holdings, places = holdings[order], places[order]
    caplets, rate, pay = np.zeros(len(holdings), CAPLET), table[places], own.pay[places]
    caplets["option"], caplets["kind"] = places, holdings["kind"]
    strikes = caplets["strike"] = holdings["strike"] / rate["years"] + rate["shift"]
    to_pay_day = timeline.spreads[pay] * timeline.bonds[pay] / timeline.bonds[own.end[places]]
    caplets["weight"] = holdings["weight"] * to_pay_day * rate["years"]

    terms = [_terms(evolver, each) for each in table]
    bunches = _bunches(holdings["column"], counts[places])
    row_starts = np.r_[0, np.cumsum(np.searchsorted(-bunches["rows"], -np.arange(len(days))))]
    quick_stdevs = np.full((row_starts[-1], AT_ONCE), CLOSED, np.float32)
    normal = evolver.model.alpha == 0
    quick_rows = np.searchsorted(days, rate["fixing_day"]) * (normal | ((strikes > 0) & (evolver.model.alpha == 1)))
    for place, bunch in enumerate(bunches):
        for slot, number in enumerate(range(bunch["first_caplet"], bunch["last_caplet"])):
            by_row = np.maximum(stdevs[places[number]], LEAST_STDEV)
            by_row[quick_rows[number] :] = by_row[by_row > WIDEST_STDEV] = NOT_QUICK
            quick_stdevs[row_starts[: len(by_row)] + place, slot] = by_row
    return CapletTables(
        rates=table,
        bunches=bunches,
        caplets=caplets,
        quick=_quick_caplets(caplets, rate, np.array([len(each) for each in terms]), 1.0 if normal else strikes),
        terms=np.concatenate(terms).astype(np.float32),
        stdevs=every_stdev,
        quick_stdevs=quick_stdevs,
        row_starts=row_starts,
        top=int(table["end"]["period"].max()) + 1,
        cev=_cev_table(strikes, every_stdev, evolver.model.alpha),
    )


def caplet_room(evolver: Evolver) -> CapletRoom:
    interest, bonds, rows = (
        scratch(count, dtype=np.float32) for count in (evolver.model.size, evolver.model.size + 1, ROOM_ROWS)
    )
    return CapletRoom(interest, bonds, rows, black_table(AT_ONCE), scratch(2))


def _describe_rates(evolver: Evolver, rates: Coupons) -> NDArray[np.void]:
    timeline, table = evolver.timeline, np.zeros(len(rates), OPTION_RATE)
    table["fixing_day"], table["shift"] = rates.fixing, coupon_shift(evolver, rates.start, rates.end)
    table["start"], table["end"] = bond_records(timeline, rates.start), bond_records(timeline, rates.end)
    table["years"] = timeline.times[rates.end] - timeline.times[rates.start]
    return table


def _bunches(columns: Ints, open_rows: Ints) -> NDArray[np.void]:
    """From each caplet's column, in order, and the number of rows on which it is open."""
    firsts = np.flatnonzero((np.arange(len(columns)) - np.searchsorted(columns, columns)) % AT_ONCE == 0)
    bunches = np.zeros(len(firsts), BUNCH)
    bunches["first_caplet"], bunches["last_caplet"] = firsts, np.r_[firsts[1:], len(columns)]
    bunches["column"], bunches["rows"] = columns[firsts], open_rows[firsts]
    return bunches[np.argsort(-bunches["rows"], kind="stable")]


def _quick_caplets(
    caplets: NDArray[np.void], rates: NDArray[np.void], term_counts: Ints, strikes: Floats | float
) -> NDArray[np.void]:
    """`rates` has each caplet's, and `term_counts` is by distinct rate."""
    quick, places = np.zeros(len(caplets), QUICK_CAPLET), caplets["option"]
    quick["period"] = rates["start"]["period"]
    quick["first_term"], quick["last_term"] = starts_of(term_counts)[places], np.cumsum(term_counts)[places]
    quick["near"], quick["far"] = strikes * rates["end"]["near"], strikes * rates["end"]["far"]
    quick["kind"], quick["weight"] = caplets["kind"], caplets["weight"]
    return quick


def _terms(evolver: Evolver, rate: np.void) -> Floats:
    """P(start) - (1 - shift years) P(end), over years, as weights on the periods' shifted interest.

    That interest is P(T_i) - (1 - shift accrual) P(T_i+1) at the model's shift. No bond is left over, as the
    rate's own shift is the one at which both are zero together.
    """
    (first, start_near, start_far), (last, end_near, end_far) = rate["start"].item(), rate["end"].item()
    bonds, lowest = np.zeros(last - first + 2), 1 - rate["shift"] * rate["years"]
    bonds[:2] = start_near, start_far
    bonds[-2:] -= lowest * end_near, lowest * end_far
    for n, accrual in enumerate(np.diff(evolver.model.tenor_times[first : last + 2])):
        bonds[n + 1] += bonds[n] * (1 - evolver.model.shift * accrual)
    return np.asarray(bonds[:-1] / rate["years"])


def _cev_table(strikes: Floats, stdevs: Floats, alpha: float) -> CevTable:
    if alpha in (0, 1) or not (strikes > 0).any() or not stdevs.any():
        return NO_TABLE
    scales = strikes[strikes > 0] ** (alpha - 1)
    return tabulate_cev(np.array([stdevs[stdevs > 0].min() * scales.min(), stdevs.max() * scales.max()]), alpha)
