"""Each block goes forward once, and then back a period at a time, each of which is first run again onto a tape.

It serves the log-Euler step of lognormal or normal forwards, under the spot measure. With h_i the `heights`, a step is

    y_i' = y_i + l_i . (dW + dt sum_{j <= i} h_j l_j) - alpha |l_i|^2 dt / 2,

for y = log(L + shift) or y = L, and loadings l. As dh_j / dy_j = h_j (alpha - h_j), its transpose adds
dt h_j (alpha - h_j) l_j . sum_{i >= j} a_i l_i to the adjoint a_j.
"""

from typing import Any

from gridlmm.arrays import Singles
from gridlmm.model import kernel as model
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import GROUP, Block, Dynamics, advance, deflate, growth, overnight_account, restart
from gridlmm.model.pausing import pause, resume
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    full,
    load,
    load_narrow,
    load_narrow_strip,
    narrow,
    number_at,
    rows_of,
    store,
    widen,
)
from gridlmm.simd.special import log
from gridlmm.simd.totals import add
from gridlmm.valuation.adjoint import tables as at
from gridlmm.valuation.adjoint.coupon_kernel import add_coupons
from gridlmm.valuation.adjoint.tables import AdjointBook, Adjoints, Tape
from gridlmm.valuation.book_kernel import bond_value

_LEAST_BOND = 1e-12  # so that no product of a few is lost in single precision


@routine
def _advance(dynamics: Dynamics, route: Route, day: int, paths: Paths, number: int, block: Block) -> None:
    advance(dynamics, route, day, paths, number, block)


@routine
def _deflate(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    return deflate(dynamics, step, block)


@routine
def _go_forward(
    dynamics: Dynamics, route: Route, paths: Paths, number: int, block: Block, book: AdjointBook, tape: Tape
) -> None:
    """It takes the fixings, and keeps each period's start."""
    restart(dynamics, route, paths, number, block)
    event, period = 0, 0
    for day in range(len(route.steps)):
        _advance(dynamics, route, day, paths, number, block)
        step = route.steps[day]
        if period < len(book.period_starts) - 1 and day == book.period_starts[period]:
            pause(block, period, tape.pauses, period)
            period += 1
        if event == len(book.events) or book.events[event, 0] > day:
            continue
        deflator = _deflate(dynamics, step, block)
        account = overnight_account(dynamics, step, block) / deflator
        while event < len(book.events) and book.events[event, 0] == day:
            place = book.events[event, 1]
            coupon = book.coupons[place]
            if not coupon.overnight:
                store(tape.fixings, (place, 1), bond_value(block, coupon.start) / bond_value(block, coupon.end) - 1.0)
            elif book.events[event, 2] == at.FIXES:
                store(tape.fixings, (place, 0), 1.0 / account)
            else:
                store(tape.fixings, (place, 1), load(tape.fixings, (place, 0)) * account - 1.0)
            event += 1


@inline
def _height(dynamics: Dynamics, i: int, shifted: Lanes) -> Lanes:
    accrual = number_at(dynamics.accruals, i)
    local = narrow(shifted * accrual if dynamics.alpha else full(accrual))
    return local / narrow(growth(dynamics, i, shifted))


@routine
def _record(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    number: int,
    block: Block,
    book: AdjointBook,
    period: int,
    tape: Tape,
) -> None:
    origin, lost = book.period_starts[period], 0.0
    resume(tape.pauses, period, period, block)
    first_rate = load(block.forwards, (0, period))
    for row in range(book.period_starts[period + 1] - origin + 1):
        step = route.steps[origin + row]
        if row:
            _advance(dynamics, route, origin + row, paths, number, block)
        for i in range(period, book.top):
            store(tape.heights, (row, i), _height(dynamics, i, load(block.forwards, (step.side, i))))
            variance = 2.0 * dynamics.alpha * step.span * dynamics.half_variances[period, i]
            store(tape.shocks, (row, i), load_narrow(block.increments, (1, i)) - variance)
        if period and not row:
            continue
        numeraire = 1.0 / _deflate(dynamics, step, block)
        for i in range(period, book.top + 1):
            store(tape.bonds, (i, row), max(load(block.bonds, i) * numeraire, _LEAST_BOND))
            store(tape.gradient, (i, row), 0.0)
        rate = load(block.scalars, model.OVERNIGHT)
        lost += dynamics.half_variances[period, period] * step.night * step.decay**2
        store(tape.overnight, (at.ACCOUNT, row), overnight_account(dynamics, step, block) * numeraire)
        store(tape.overnight, (at.HEIGHT, row), widen(_height(dynamics, period, rate)))
        store(tape.overnight, (at.BY_ACCOUNT, row), 0.0)
        moved = log(max(rate, 1e-300) / max(first_rate, 1e-300)) - lost if dynamics.alpha else rate - first_rate
        store(tape.overnight, (at.SHOCK, row), moved)


@inline
def _add_flow(flow: Any, sign: float, found: Adjoints) -> None:
    """The days before its `until` are all the days, less those that are done when the sweep gets there."""
    bond, amount = flow.bond, sign * flow.amount
    for output in range(len(found.later)):
        later = load(found.later, (output, bond.period + 1))
        add(found.fars, (output, bond.day), amount * later)
        if flow.lag_to != flow.lag_from:
            worth = amount * (bond.near * load(found.later, (output, bond.period)) + bond.far * later)
            add(found.logs, (output, flow.lag_to), worth)
            add(found.logs, (output, flow.lag_from), 0.0 - worth)


@inline
def _find_slopes(period: int, top: int, row: int, weights: Any, tape: Tape) -> tuple[Lanes, Lanes]:
    """It gives the value's derivatives by the log of the period's first bond, and by the log of all bonds together."""
    beyond = full(0.0)
    for i in range(top, period, -1):
        beyond += (load(tape.gradient, (i, row)) + weights[i]) * load(tape.bonds, (i, row))
        store(tape.slopes, i - 1, 0.0 - beyond * load(tape.heights, (row, i - 1)))
    first = (load(tape.gradient, (period, row)) + weights[period]) * load(tape.bonds, (period, row))
    return first, first + beyond


@routine
def _add_fixings(book: AdjointBook, first: int, last: int, row: int, output: int, tape: Tape, found: Adjoints) -> Lanes:
    """Of a day's events. It gives their adjoint by the log of the overnight account."""
    by_account = full(0.0)
    for event in range(last - 1, first - 1, -1):
        place = book.events[event, 1]
        coupon, adjoint = book.coupons[place], load(found.fixings, (output, place, 1))
        by_log = adjoint * (1.0 + load(tape.fixings, (place, 1)))
        if not coupon.overnight:
            start, end = coupon.start, coupon.end
            starts = load(tape.bonds, (start.period, row)), load(tape.bonds, (start.period + 1, row))
            ends = load(tape.bonds, (end.period, row)), load(tape.bonds, (end.period + 1, row))
            by_start = by_log / (start.near * starts[0] + start.far * starts[1])
            by_end = (0.0 - by_log) / (end.near * ends[0] + end.far * ends[1])
            add(found.fars, (output, start.day), by_start * starts[1])
            add(found.fars, (output, end.day), by_end * ends[1])
            for i in range(start.period, end.period + 1):
                so_far = by_log if i > start.period else by_start * start.near * starts[0]
                if i == end.period:
                    so_far += by_end * end.near * ends[0]
                add(tape.current, i, so_far * load(tape.heights, (row, i)))
        elif book.events[event, 2] == at.ENDS:
            by_account += by_log
            add(found.fixings, (output, place, 0), by_log)
        else:
            by_account -= load(found.fixings, (output, place, 0))
    return by_account


@inline
def _add_overnight(adjoint: Lanes, period: int, row: int, output: int, tape: Tape, found: Adjoints) -> None:
    """`adjoint` is by the log of what the overnight rate has grown by in this period."""
    by_rate = adjoint * load(tape.overnight, (at.HEIGHT, row))
    add(found.scalars, (output, at.OVERNIGHT), by_rate)
    add(found.volatilities, (output, period), by_rate * load(tape.overnight, (at.SHOCK, row)))


@routine
def _step_back(
    dynamics: Dynamics, step: Any, top: int, row: int, base_row: int, output: int, tape: Tape, found: Adjoints
) -> None:
    """Carry the day's adjoints to the regular step that it was reached from."""
    period, current, carried = step.period, rows_of(tape.current, LANES), rows_of(found.carried[output], LANES)
    adjoints, coupling = rows_of(tape.coupling[0], LANES), rows_of(tape.coupling[1], LANES)
    for i in range(period, top):
        if not step.side:
            add(current, i, load(carried, i))
            store(carried, i, 0.0)
        store(adjoints, i, load(current, i))
        store(coupling, i, 0.0)
    for group in range(dynamics.grouped_loadings.shape[1]):
        loadings = rows_of(dynamics.grouped_loadings[period, group], GROUP)
        for lane in range(0, LANES, STRIP):
            a = b = c = d = load_narrow_strip(coupling, (period, lane))
            for i in range(top - 1, period, -1):
                p, q = number_at(loadings, (i, 0)), number_at(loadings, (i, 1))
                r, s = number_at(loadings, (i, 2)), number_at(loadings, (i, 3))
                own = load_narrow_strip(adjoints, (i, lane))
                a, b, c, d = a + own * p, b + own * q, c + own * r, d + own * s
                store(coupling, (i, lane), load_narrow_strip(coupling, (i, lane)) + a * p + b * q + c * r + d * s)
    for i in range(period, top):
        height = load_narrow(tape.heights, (base_row, i))
        through_drift = load_narrow(coupling, i) * height * step.span
        add(carried, i, load(current, i) + widen(through_drift * (dynamics.alpha - height)))
        by_own = load_narrow(adjoints, i) * load_narrow(tape.shocks, (row, i))
        add(found.volatilities, (output, i), widen(by_own + through_drift))


@routine
def _day_back(
    step: Any,
    row: int,
    top: int,
    parts: tuple[Lanes, Lanes],
    by_discount: Lanes,
    by_account: Lanes,
    output: int,
    tape: Tape,
    found: Adjoints,
) -> None:
    """What the day's value and discount factor add, beside the `slopes`.

    Bonds and the account are over near P_p + far P_p+1 = 1, so that sum has the adjoint of all their logs, reversed.
    """
    period, seed = step.period, load(tape.seeds, (output, row))
    by_account += seed * load(tape.overnight, (at.BY_ACCOUNT, row))
    by_sum = by_discount - seed * parts[1] - by_account
    by_first = seed * parts[0] + by_sum * step.near * load(tape.bonds, (period, row))
    add(tape.current, period, by_first * load(tape.heights, (row, period)))
    add(found.fars, (output, step.day), by_sum * load(tape.bonds, (period + 1, row)))
    add(found.scalars, (output, at.ROLLED), by_discount)
    add(found.scalars, (output, at.COMPOUNDED), by_account)
    _add_overnight(by_account, period, row, output, tape, found)
    for i in range(period, top + 1):
        add(found.later, (output, i), seed * load(tape.bonds, (i, row)))


@kernel
def run_sweep(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    block: Block,
    book: AdjointBook,
    seeds: Singles,
    weights: Any,
    tape: Tape,
    found: Adjoints,
) -> None:
    """`route` visits every day. `seeds` is (outputs, 3, days, paths), and `weights` is room for N + 1 numbers."""
    outputs, top = len(seeds), book.top
    for number in range(paths.blocks):
        path, flow, last_event = number * LANES, 0, len(book.events)
        _go_forward(dynamics, route, paths, number, block, book, tape)
        weights[:] = 0.0
        found.carried[:] = 0.0
        found.later[:] = 0.0
        found.fixings[:] = 0.0
        found.scalars[:] = 0.0
        for period in range(len(book.period_starts) - 2, -1, -1):
            origin, first_row = book.period_starts[period], 1 if period else 0
            last_row = book.period_starts[period + 1] - origin
            _record(dynamics, route, paths, number, block, book, period, tape)
            for output in range(outputs):
                for row in range(first_row, last_row + 1):
                    seed = load(seeds, (output, at.VALUE, origin + row, path))
                    store(tape.seeds, (output, row), seed * (1.0 / route.steps[origin + row].spread))
                _add_overnight(load(found.scalars, (output, at.COMPOUNDED)), period, last_row, output, tape, found)
            add_coupons(book, dynamics.alpha == 0.0, period, seeds, path, tape, found)

            for row in range(last_row, first_row - 1, -1):
                step, first_event, base_row = route.steps[origin + row], last_event, max(row - 1, 0)
                while flow < len(book.flows) and book.flows[flow].until > step.day:
                    own = book.flows[flow]
                    weights[own.bond.period] += own.amount * own.bond.near
                    weights[own.bond.period + 1] += own.amount * own.bond.far
                    _add_flow(own, -1.0, found)
                    flow += 1
                while first_event and book.events[first_event - 1, 0] == step.day:
                    first_event -= 1
                while base_row and route.steps[origin + base_row].side:
                    base_row -= 1
                parts = _find_slopes(period, top, row, weights, tape)
                for output in range(outputs):
                    seed = load(tape.seeds, (output, row))
                    store(tape.current, period, 0.0)
                    for i in range(period + 1, top):
                        store(tape.current, i, seed * load(tape.slopes, i))
                    by_account = _add_fixings(book, first_event, last_event, row, output, tape, found)
                    by_discount = load(seeds, (output, at.DISCOUNT, step.day, path))
                    _day_back(step, row, top, parts, by_discount, by_account, output, tape, found)
                    if row:
                        _step_back(dynamics, step, top, row, base_row, output, tape, found)
                    else:
                        for i in range(top):
                            add(found.carried, (output, i), load(tape.current, i))
                last_event = first_event

            for output in range(outputs):
                rolled = load(found.scalars, (output, at.ROLLED)) * load(tape.heights, (0, period))
                add(found.carried, (output, period), load(found.scalars, (output, at.OVERNIGHT)) - rolled)
                store(found.scalars, (output, at.OVERNIGHT), 0.0)
        for own in book.flows:
            _add_flow(own, 1.0, found)
        for output in range(outputs):
            for i in range(top):
                add(found.forwards, (output, i), load(found.carried, (output, i)))
