"""What coupons add, over one period, to the value's gradient and to the adjoints of their own terms."""

from typing import Any

import numpy as np

from gridlmm.arrays import Singles
from gridlmm.products.cashflows import DISCOUNTED, LINEAR
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import LANES, Lanes, Narrow, full, load, load_narrow, narrow, rows_of, store, where, widen
from gridlmm.simd.narrow import log
from gridlmm.simd.narrow_black import normal_odds
from gridlmm.simd.totals import add
from gridlmm.valuation.adjoint.tables import ACCOUNT, BY_ACCOUNT, FLOW, AdjointBook, Adjoints, Tape

_TINY = 1e-18


@inline
def _add_to_gradient(gradient: Singles, bond: Any, row: int, slope: Narrow) -> None:
    period = bond.period
    store(gradient, (period, row), load_narrow(gradient, (period, row)) + slope * bond.near)
    store(gradient, (period + 1, row), load_narrow(gradient, (period + 1, row)) + slope * bond.far)


@inline
def _seeded(tape: Tape, output: int, partial: int, first: int, last: int) -> Lanes:
    """One of the partials, summed over these rows with the value's seeds."""
    seeds, partials, total = (
        rows_of(tape.seeds[output], LANES),
        rows_of(tape.partials[partial], LANES),
        narrow(full(0.0)),
    )
    for row in range(first, last):
        total += load_narrow(seeds, row) * load_narrow(partials, row)
    return widen(total)


@inline
def _payoff(coupon: Any, interest: Lanes) -> tuple[Lanes, Lanes]:
    """And its derivative."""
    if coupon.kind == LINEAR:
        return interest, full(1.0)
    if coupon.kind == DISCOUNTED:
        return interest / (1.0 + interest), 1.0 / ((1.0 + interest) * (1.0 + interest))
    gain = (interest - coupon.strike) * coupon.kind
    return max(gain, 0.0), where(gain > 1e-12, 1.0, where(gain < -1e-12, 0.0, 0.5)) * coupon.kind


@routine
def _add_known(coupon: Any, number: int, first: int, last: int, tape: Tape, found: Adjoints) -> None:
    payoff, slope = _payoff(coupon, load(tape.fixings, (number, 1)))
    amount, pay, bonds = narrow(payoff * coupon.at_pay), coupon.pay, rows_of(tape.bonds, LANES)
    for row in range(first, last):
        _add_to_gradient(rows_of(tape.gradient, LANES), pay, row, amount)
        store(tape.partials, (0, row), load_narrow(bonds, (pay.period, row)))
        store(tape.partials, (1, row), load_narrow(bonds, (pay.period + 1, row)))
    for output in range(len(tape.seeds)):
        earlier, later = _seeded(tape, output, 0, first, last), _seeded(tape, output, 1, first, last)
        add(found.fixings, (output, number, 1), slope * coupon.at_pay * (pay.near * earlier + pay.far * later))
        add(found.fars, (output, pay.day), payoff * coupon.at_pay * later)


@routine
def _add_compounding(coupon: Any, number: int, first: int, last: int, tape: Tape, found: Adjoints) -> None:
    amount = load(tape.fixings, (number, 0)) * coupon.at_end
    for row in range(first, last):
        worth = amount * load(tape.overnight, (ACCOUNT, row))
        add(tape.overnight, (BY_ACCOUNT, row), worth)
        store(tape.partials, (0, row), worth)
    for output in range(len(tape.seeds)):
        total = _seeded(tape, output, 0, first, last)
        add(found.fixings, (output, number, 0), total)
        add(found.logs, (output, coupon.pay.day), total)
        add(found.logs, (output, coupon.end.day), 0.0 - total)


@inline
def _option_slopes(
    coupon: Any, is_normal: bool, rate: Narrow, strike: Narrow, bond: Narrow, stdev: float
) -> tuple[Narrow, Narrow, Narrow]:
    """By the values of its shifted rate and strike, and by the log of its deviation."""
    put = 1.0 if coupon.kind < 0 else 0.0
    if is_normal:
        width = max(bond * (stdev * coupon.years), _TINY)
        odds, density = normal_odds((rate - strike) / width)
        return odds - put, put - odds, width * density
    upper = log(max(rate, _TINY) / max(strike, _TINY)) * (1.0 / stdev) + 0.5 * stdev
    upper = upper if coupon.strike + coupon.shift * coupon.years > 0.0 else upper * 0.0 + 99.0
    odds, density = normal_odds(upper)
    return odds - put, put - normal_odds(upper - stdev)[0], rate * density * stdev


@routine
def _add_option(
    coupon: Any,
    number: int,
    stdevs: Singles,
    is_normal: bool,
    origin: int,
    first: int,
    last: int,
    tape: Tape,
    found: Adjoints,
) -> None:
    """Black's or Bachelier's formula, as in `caplet_kernel`. Row 0 is the day `origin`."""
    bonds, gradient, partials = rows_of(tape.bonds, LANES), rows_of(tape.gradient, LANES), rows_of(tape.partials, LANES)
    start, end, weight, years = coupon.start, coupon.end, coupon.at_end, coupon.years
    lowest, shifted_strike = 1.0 - coupon.shift * years, coupon.strike + coupon.shift * years
    begun = max(coupon.fixing - origin, first) if coupon.overnight else last
    for row in range(first, last):
        after_end = load_narrow(bonds, (end.period + 1, row))
        at_end, after_start = end.near * load_narrow(bonds, (end.period, row)) + end.far * after_end, after_end * 0.0
        if row < begun:
            after_start = load_narrow(bonds, (start.period + 1, row))
            at_start = start.near * load_narrow(bonds, (start.period, row)) + start.far * after_start
        else:
            at_start = narrow(load(tape.fixings, (number, 0)) * load(tape.overnight, (ACCOUNT, row)))
        rate, strike = at_start - lowest * at_end, shifted_strike * at_end
        stdev = np.float64(stdevs[coupon.first_stdev + origin + row])
        by_rate, by_strike, by_stdev = _option_slopes(coupon, is_normal, rate, strike, at_end, stdev)
        by_start, by_end = by_rate * weight, (by_strike * shifted_strike - by_rate * lowest) * weight
        if is_normal:
            by_end += by_stdev * weight / at_end
        by_shift = (by_rate + by_strike) * at_end * (weight * years)
        _add_to_gradient(gradient, end, row, by_end)
        if row < begun:
            _add_to_gradient(gradient, start, row, by_start)
        else:
            add(tape.overnight, (BY_ACCOUNT, row), widen(by_start * at_start))
            store(partials, (4, row), by_start * at_start)
        store(partials, (0, row), by_start * after_start + by_shift * coupon.shift_by_far[0])
        store(partials, (1, row), by_end * after_end + by_shift * coupon.shift_by_far[1])
        store(partials, (2, row), by_stdev * weight)
        store(partials, (3, row), by_start * at_start + by_end * at_end)
    for output in range(len(tape.seeds)):
        add(found.fars, (output, start.day), _seeded(tape, output, 0, first, last))
        add(found.fars, (output, end.day), _seeded(tape, output, 1, first, last))
        add(found.stdevs, (output, coupon.rate), _seeded(tape, output, 2, first, last))
        if coupon.pay.day != end.day:
            worth = _seeded(tape, output, 3, first, last)
            add(found.logs, (output, coupon.pay.day), worth)
            add(found.logs, (output, end.day), 0.0 - worth)
        if begun < last:
            add(found.fixings, (output, number, 0), _seeded(tape, output, 4, begun, last))


@routine
def add_coupons(
    book: AdjointBook, is_normal: bool, period: int, seeds: Singles, path: int, tape: Tape, found: Adjoints
) -> None:
    """`seeds` (outputs, 3, days, paths) are read from the number `path` on."""
    origin = book.period_starts[period]
    first, last = 1 if period else 0, book.period_starts[period + 1] - origin + 1
    for number, coupon in enumerate(book.coupons):
        fixing, known, pay = coupon.fixing - origin, coupon.known - origin, coupon.pay.day - origin
        if pay < first:
            continue
        if pay < last:
            slope = _payoff(coupon, load(tape.fixings, (number, 1)))[1] * coupon.weight
            for output in range(len(seeds)):
                add(found.fixings, (output, number, 1), slope * load(seeds, (output, FLOW, coupon.pay.day, path)))
        if max(known, first) < min(pay, last):
            _add_known(coupon, number, max(known, first), min(pay, last), tape, found)
        if abs(coupon.kind) == 1:
            if first < known:
                _add_option(coupon, number, book.stdevs, is_normal, origin, first, min(known, last), tape, found)
        elif max(fixing, first) < min(known, last):
            _add_compounding(coupon, number, max(fixing, first), min(known, last), tape, found)
