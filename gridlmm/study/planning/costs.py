"""Rough seconds on one core of a current server. They balance the units and forecast time, and change no result."""

from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.evolver import Evolver
from gridlmm.products import Trade, Vanilla
from gridlmm.products.cashflows import Coupons
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.products.converted import Converted
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.valuation.regression import segment_count

_NANOSECOND = 1e-9
# Nanoseconds for one path on one day
_DAY, _BOND, _WEIGHT, _COLUMN = 4.0, 0.45, 0.045, 1.2
_FIXED_RATE, _FIXED_COUPON, _OPTION_RATE, _CAPLET = 0.5, 0.12, 2.5, 3.5
_EUROPEAN, _BERMUDAN, _ENTERED, _PAYOFF, _DECIDED_PAYOFF = 7.0, 25.0, 1.5, 200.0, 10.0
_CLOSE_OUT, _REPORT, _INITIAL_MARGIN, _SHARE, _MARGIN_FIT = 2.0, 2.0, 8.0, 1.5, 45.0
_FUNDING, _CAPITAL = 1.0, 2.5
_READING, _WRITING = 12.0, 3.0  # one number of a cube
_TAPED_DAY, _TAPED_FORWARD, _SWEPT_FORWARD = 30.0, 2.5, 1.0
ADJOINT_VALUATIONS = 2.5  # forward, and the coupons backward
_BUMP = 0.9  # of a valuation
_CEV_CAPLET = 5  # times as long
# Nanoseconds for one training path
_RULE_EVENT, _EUROPEAN_DAY, _BERMUDAN_DAY, _PAYOFF_DAY = 200.0, 15.0, 80.0, 400.0
# Seconds
_FITTED_DAY = 1.5e-4  # the solves and the Python of one observed day
_PLANNING_A_NODE = 0.01  # one trade's inner paths from one day
_CHECKPOINT_BYTE = 4e-9  # to save, load and merge
MERGING = 0.002  # one tally of one checkpoint
PUBLISHING = 0.01  # one file of results

_OBSERVED_A_DAY = 3 / 63  # the days that a regression looks at

_EXCHANGE_RATE, _CONVERSION, _FX_TRADE = 25, 2, 12  # on one day: a currency, a column in it, an option or a reset


def _forward_step(evolver: Evolver) -> float:
    tuned = evolver.scheme == "log_euler" and evolver.measure == "spot"
    passes = 2 if evolver.scheme == "predictor_corrector" else 1
    return (
        (0.4 + 0.03 * evolver.model.factors)
        * passes
        * (6 if evolver.model.alpha not in (0, 1) else 1 if tuned else 2.5)
    )


def evolving(evolver: Evolver, days: int) -> float:
    """One path from today to the end, with `days` days to look at."""
    steps = max(evolver.timeline.last_day // evolver.step_days, evolver.model.size, days)
    each_step = 1.5 * evolver.model.factors + _forward_step(evolver) * evolver.model.size / 2
    return (steps * each_step + days * _BOND * evolver.model.size / 2) * _NANOSECOND


def _coupons(simulation: Simulation, trades: Sequence[Trade], days: Ints) -> float:
    """Nanoseconds for the coupons that have fixed, and for caplets. Those on one rate share some of that."""
    coupons = Coupons.join([trade.cashflows.coupons for trade in trades if isinstance(trade, Vanilla)])
    before, until_paid = np.searchsorted(days, coupons.fixing), np.searchsorted(days, coupons.pay)
    rates, options = coupons.fixing << 16 | coupons.end, coupons.is_option
    firsts, first_options = (np.unique(each, return_index=True)[1] for each in (rates, rates[options]))
    caplet = _CAPLET * (1 if simulation.evolver.model.alpha in (0, 1) else _CEV_CAPLET)
    fixed = until_paid - before
    return float(
        _FIXED_RATE * fixed[firsts].sum()
        + _FIXED_COUPON * fixed.sum()
        + _OPTION_RATE * before[options][first_options].sum()
        + caplet * before[options].sum()
    )


def valuing(simulation: Simulation, columns: Sequence[Sequence[Trade]], days: Ints) -> float:
    """One path of these columns on `days`."""
    evolver, trades = simulation.evolver, [trade for column in columns for trade in column]
    ends = np.array([max((trade.last_day for trade in column), default=0) for column in columns])
    nanoseconds, seconds = float(len(days) * (_DAY + _COLUMN * len(columns))), 0.0
    if simulation.currencies:
        abroad = [trade for trade in trades if isinstance(trade, Converted)]
        trades += [part for trade in abroad for part in trade.parts.values()]
        others = list(simulation.currencies.given.values())[1:]
        seconds += sum(evolving(each.evolver, len(days)) for each in others)
        converting = _EXCHANGE_RATE * len(others) + _CONVERSION * len(columns) * (1 + len(others))
        nanoseconds += len(days) * converting + _FX_TRADE * sum(
            int(np.searchsorted(days, trade.last_day)) for trade in abroad if trade.option or trade.resets
        )
    nanoseconds += _coupons(simulation, trades, days)
    nanoseconds += _WEIGHT * float(np.searchsorted(days, ends) @ evolver.timeline.period(ends)) / 2
    for trade in trades:
        if isinstance(trade, Contingent):
            undecided, in_all = np.searchsorted(days, [trade.days[-1], trade.last_day])
            if isinstance(trade, SwapOption):
                each_day = _ENTERED if simulation.nested else _EUROPEAN if len(trade.days) == 1 else _BERMUDAN
                nanoseconds += each_day * undecided + _ENTERED * (in_all - np.searchsorted(days, trade.days[0]))
            else:
                nanoseconds += (_DECIDED_PAYOFF if simulation.nested else _PAYOFF) * undecided
    return (
        seconds
        + evolving(evolver, max(len(days), len(simulation.outline.pay_days) // 4))
        + float(nanoseconds) * _NANOSECOND
    )


def _obtaining(simulation: Simulation | None, sets: Sequence[int], apart: Sequence[int], days: Ints) -> float:
    if simulation is None:
        return _READING * len(days) * (2 * len(sets) + 1) * _NANOSECOND
    members = simulation.members
    columns = [members[index] for index in sets] + [[trade] for index in apart for trade in members[index]]
    return valuing(simulation, columns, days)


def _close_outs(margin_set: MarginSet, outline: Outline) -> int:
    return max(min(margin_set.daily_until(outline), int(margin_set.reported[-1])), len(margin_set.reported))


def margining(simulation: Simulation | None, outline: Outline, margin_sets: Sequence[MarginSet]) -> float:
    """One path through these margin sets and their tallies."""
    nanoseconds = 0.0
    for each in margin_sets:
        shares = len(simulation.members[each.netting_set]) if simulation and each.values_trades else 0
        each_day = _CLOSE_OUT + _INITIAL_MARGIN * each.agreement.dynamic_margin + _SHARE * shares
        each_day += _FUNDING * each.has_costs + _CAPITAL * bool(each.point.capital.cost)
        each_date = _REPORT * (1 if outline.independent else 4) + _INITIAL_MARGIN * each.agreement.dynamic_margin
        nanoseconds += each_day * _close_outs(each, outline) + each_date * len(each.reported)
    return nanoseconds * _NANOSECOND


def values_for(simulation: Simulation | None, margin_sets: Sequence[MarginSet], days: Ints) -> float:
    """One path of the values that these margin sets read."""
    apart = sorted({each.netting_set for each in margin_sets if each.values_trades})
    bumps = (
        simulation.evolver.model.factors + 1
        if simulation and any(each.agreement.dynamic_margin for each in margin_sets)
        else 0
    )
    return (1 + _BUMP * bumps) * _obtaining(simulation, sorted({each.netting_set for each in margin_sets}), apart, days)


def one_pass(simulation: Simulation | None, outline: Outline, margin_sets: Sequence[MarginSet], days: Ints) -> float:
    return values_for(simulation, margin_sets, days) + margining(simulation, outline, margin_sets)


def training(simulation: Simulation | None, outline: Outline, margin_sets: Sequence[MarginSet], days: Ints) -> float:
    """One path's part in fitting dynamic initial margin."""
    fits = {(each.netting_set, each.agreement.lags, each.agreement.terms.im_level): each for each in margin_sets}
    nanoseconds = _MARGIN_FIT * sum(_close_outs(each, outline) for each in fits.values())
    return nanoseconds * _NANOSECOND + values_for(simulation, margin_sets, days)


def sweeping(simulation: Simulation, last_day: int, outputs: int) -> float:
    """One path of one column through the adjoint, beside its coupons."""
    forwards = (int(simulation.evolver.timeline.period(np.array(last_day))) + 1) / 2
    return last_day * (_TAPED_DAY + forwards * (_TAPED_FORWARD + _SWEPT_FORWARD * outputs)) * _NANOSECOND


def writing(numbers: int) -> float:
    return _WRITING * numbers * _NANOSECOND


def checkpoint(size: float) -> float:
    return MERGING + _CHECKPOINT_BYTE * size


def fitting(simulation: Simulation, trade: Contingent) -> float:
    """One trade's own part, beside `fitting_paths`."""
    paths, inner = simulation.valuation.training_paths, simulation.inner
    forwards = (int(inner.timeline.period(np.array(trade.last_day))) + 1) / 2
    # An event, and the days just around it, are this trade's alone.
    own_step = 8 * inner.model.factors + forwards * (_forward_step(inner) + _BOND)
    nanoseconds = len(trade.days) * (_RULE_EVENT * bool(trade.rights) + own_step * (6 if simulation.regress else 1))
    days = 3 * (1 + segment_count(trade.days)) * simulation.regress
    each_day = (
        _PAYOFF_DAY if not isinstance(trade, SwapOption) else _EUROPEAN_DAY if len(trade.days) == 1 else _BERMUDAN_DAY
    )
    return (nanoseconds + days * each_day) * paths * _NANOSECOND + (days + 10 * len(trade.days)) * _FITTED_DAY


def fitting_paths(simulation: Simulation, trades: Sequence[Contingent]) -> float:
    """The evolution that these trades share."""
    inner = simulation.inner
    share = max(trade.last_day for trade in trades) / inner.timeline.last_day
    days = int(_OBSERVED_A_DAY * inner.timeline.last_day) * simulation.regress
    return (3 * evolving(inner, 0) + evolving(inner, days)) * share**2 * simulation.valuation.training_paths


def auditing(simulation: Simulation) -> float:
    """One node."""
    each_trade = _PLANNING_A_NODE + evolving(simulation.inner, 0) * simulation.valuation.audit_paths
    return each_trade * len(simulation.trades)


def inner_steps(simulation: Simulation, trade: Contingent, days: Ints) -> tuple[Ints, Ints]:
    """For one inner path from each day: its steps, and the forwards that they advance in all."""
    inner = simulation.inner
    steps = np.unique(
        np.r_[inner.timeline.tenor_days, np.arange(0, inner.timeline.last_day, inner.step_days), trade.days]
    )
    steps = steps[steps <= trade.days[-1]]
    forwards = inner.timeline.period(np.array(trade.last_day)) - inner.timeline.period(steps)
    first = np.searchsorted(steps, days, side="right")
    return len(steps) - first, np.r_[np.cumsum(forwards[::-1])[::-1], 0][first]


def revaluing(simulation: Simulation, trade: Contingent, days: Ints, inner_paths: int) -> Floats:
    """One outer path's nested value on each day."""
    steps, forwards = inner_steps(simulation, trade, days)
    each_step = 1.5 * simulation.inner.model.factors + (
        10 if trade.rights is None or isinstance(trade, SwapOption) else 40
    )
    each_path = steps * each_step + forwards * _forward_step(simulation.inner)
    return np.asarray(each_path * max(inner_paths, 32) * _NANOSECOND)
