"""Rough seconds on one core of a current server. They balance the units and forecast time, and change no result."""

from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.evolver import Evolver
from gridlmm.products import Trade, Vanilla
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.study.inputs.simulation import Simulation

_NANOSECOND = 1e-9
_FITTING = 2e-6  # one training path through one event
_RULE_ALONE = 0.05  # of that, without a regression
_PLANNING_A_NODE = 0.01  # one trade's inner paths from one day
MERGING = 0.002  # one tally of one checkpoint
PUBLISHING = 0.01  # one file of results


def _forward_step(evolver: Evolver) -> float:
    tuned = evolver.scheme == "log_euler" and evolver.measure == "spot"
    passes = 2 if evolver.scheme == "predictor_corrector" else 1
    return (0.4 + 0.03 * evolver.model.factors) * passes * (6 if evolver.model.alpha != 1 else 1 if tuned else 2.5)


def evolving(evolver: Evolver, days: int) -> float:
    """One path from today to the end, with `days` days to look at."""
    steps = max(evolver.timeline.last_day // evolver.step_days, evolver.model.size, days)
    return steps * (1.5 * evolver.model.factors + _forward_step(evolver) * evolver.model.size / 2) * _NANOSECOND


def valuing(simulation: Simulation, trades: Sequence[Trade], days: Ints) -> float:
    coupons = [trade.cashflows.coupons for trade in trades if isinstance(trade, Vanilla)]
    options = sum(int(np.count_nonzero(each.kind)) for each in coupons)
    fixings = min(sum(map(len, coupons)), int(days[-1]))
    contingent, evolver = len(trades) - len(coupons), simulation.evolver
    each_day = 4 + 1.1 * options + 0.3 * evolver.model.size + (60 if simulation.nested else 200) * contingent
    return evolving(evolver, max(len(days), fixings // 4)) * (1 + 3 * contingent) + len(days) * each_day * _NANOSECOND


def fitting(simulation: Simulation, trades: Sequence[Contingent]) -> float:
    events, share = sum(len(trade.days) for trade in trades), 1 if simulation.regress else _RULE_ALONE
    return events * simulation.valuation.training_paths * _FITTING * share


def margining(days: int, reported: int) -> float:
    return (1 * days + 4.5 * reported) * _NANOSECOND


def auditing(simulation: Simulation) -> float:
    """One node."""
    each_trade = _PLANNING_A_NODE + evolving(simulation.inner, 0) * simulation.valuation.audit_paths
    return each_trade * len(simulation.trades)


def allocating(trades: int, days: int) -> float:
    return 40 * trades * days * _NANOSECOND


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
