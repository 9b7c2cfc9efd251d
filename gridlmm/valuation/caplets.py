"""A book's caplets and floorlets as tables for the kernel."""

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import Coupons
from gridlmm.simd.lanes import scratch
from gridlmm.simd.narrow_black import WIDEST_STDEV
from gridlmm.valuation.caplet_kernel import CAPLET, OPTION_RATE, ROOM_ROWS, CapletRoom, CapletTables
from gridlmm.valuation.time_values import NO_TABLE, TINY, CevTable, tabulate_cev
from gridlmm.valuation.variance import coupon_shift, coupon_variance

_LEAST_FORWARD = 1e-4  # as the unit of a shifted rate
_LEAST_STDEV = 1e-20  # its inverse must fit single precision


def plan_caplets(evolver: Evolver, rates: Coupons, holdings: NDArray[np.void], owner: Ints, days: Ints) -> CapletTables:
    """`holdings` are the options, and `owner` has the number of each one's rate among the book's `rates`."""
    timeline, (numbers, places) = evolver.timeline, np.unique(owner, return_inverse=True)
    own = rates[numbers]
    table = _describe_rates(evolver, own)
    terms = [_terms(evolver, rate) for rate in table]
    table["rate"], table["last_term"] = numbers, np.cumsum([len(each) for each in terms])
    table["first_term"][1:] = table["last_term"][:-1]
    # For as long as each rate diffuses
    counts = np.searchsorted(days, np.where(own.overnight, own.end, own.fixing))
    each_rate = zip(own.fixing, own.start, own.end, own.overnight, counts, strict=True)
    stdevs = [np.sqrt(np.maximum(coupon_variance(evolver, *rate[:4], days[: rate[4]]), 0)) for rate in each_rate]
    table["first_stdev"], every_stdev = np.cumsum(counts) - counts, np.concatenate(stdevs)

    caplets, rate, pay = np.zeros(len(holdings), CAPLET), table[places], own.pay[places]
    caplets["option"], caplets["first_stdev"] = places, rate["first_stdev"]
    caplets["column"], caplets["kind"] = holdings["column"], holdings["kind"]
    strikes = caplets["exact_strike"] = holdings["strike"] / rate["years"] + rate["shift"]
    caplets["strike"], caplets["log_strike"] = (
        strikes / rate["forward"],
        np.log(np.maximum(strikes, TINY) / rate["forward"]),
    )
    to_pay_day = timeline.spreads[pay] * timeline.bonds[pay] / timeline.bonds[rate["end_day"]]
    caplets["weight"] = holdings["weight"] * to_pay_day * rate["years"] * rate["forward"]
    too_wide = np.array([np.count_nonzero(each > WIDEST_STDEV) for each in stdevs])
    caplets["first_quick_row"] = np.where((strikes > 0) & (evolver.model.alpha == 1), too_wide[places], len(days))
    running_until = np.maximum.accumulate(np.where(rate["overnight"], rate["end_day"], rate["fixing_day"]))
    return CapletTables(
        rates=table,
        caplets=caplets,
        terms=np.concatenate(terms).astype(np.float32),
        stdevs=every_stdev,
        narrow_stdevs=np.clip(every_stdev, _LEAST_STDEV, WIDEST_STDEV).astype(np.float32),
        first_running=np.searchsorted(running_until, days, side="right"),
        first_unfixed=np.searchsorted(rate["fixing_day"], days, side="right"),
        top=int(table["end"]["period"].max()) + 1,
        cev=_cev_table(strikes, every_stdev, evolver.model.alpha),
    )


def caplet_room(evolver: Evolver) -> CapletRoom:
    interest, bonds, rows = (
        scratch(count, dtype=np.float32) for count in (evolver.model.size, evolver.model.size + 1, ROOM_ROWS)
    )
    return CapletRoom(interest, bonds, rows, scratch(2))


def _describe_rates(evolver: Evolver, rates: Coupons) -> NDArray[np.void]:
    timeline, table = evolver.timeline, np.zeros(len(rates), OPTION_RATE)
    table["fixing_day"], table["end_day"], table["overnight"] = rates.fixing, rates.end, rates.overnight
    for name in ("start", "end"):
        bond = table[name]
        bond["period"], bond["near"], bond["far"] = timeline.bond_weights(getattr(rates, name))
    table["near"], table["far"] = table["end"]["near"], table["end"]["far"]
    table["years"], table["shift"] = (
        timeline.times[rates.end] - timeline.times[rates.start],
        coupon_shift(evolver, rates.start, rates.end),
    )
    interest = timeline.bonds[rates.start] / timeline.bonds[rates.end] - 1
    table["forward"] = np.maximum(interest / table["years"] + table["shift"], _LEAST_FORWARD)
    return table


def _terms(evolver: Evolver, rate: np.void) -> Floats:
    """P(start) - (1 - shift years) P(end), over years and today's forward, as weights on the periods' shifted interest.

    That interest is P(T_i) - (1 - shift accrual) P(T_i+1) at the model's shift. No bond is left over, as the
    rate's own shift is the one at which both are zero together.
    """
    (first, start_near, start_far), (last, end_near, end_far) = rate["start"].item(), rate["end"].item()
    bonds, lowest = np.zeros(last - first + 2), 1 - rate["shift"] * rate["years"]
    bonds[:2] = start_near, start_far
    bonds[-2:] -= lowest * end_near, lowest * end_far
    for n, accrual in enumerate(np.diff(evolver.model.tenor_times[first : last + 2])):
        bonds[n + 1] += bonds[n] * (1 - evolver.model.shift * accrual)
    return np.asarray(bonds[:-1] / (rate["years"] * rate["forward"]))


def _cev_table(strikes: Floats, stdevs: Floats, alpha: float) -> CevTable:
    if alpha == 1 or not (strikes > 0).any() or not stdevs.any():
        return NO_TABLE
    scales = strikes[strikes > 0] ** (alpha - 1)
    return tabulate_cev(np.array([stdevs[stdevs > 0].min() * scales.min(), stdevs.max() * scales.max()]), alpha)
