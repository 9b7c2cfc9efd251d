"""Short timings of real work on this machine, which put the rough costs right for the forecast.

A pace is the seconds that a sample took over the seconds that `gridlmm.study.planning.costs` gave it.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.products import Trade, Vanilla
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.products.converted import Converted
from gridlmm.simd.lanes import LANES, padded
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.planning import costs
from gridlmm.valuation.contingent import Fitted

_TOKEN_TRAINING_PATHS, _MOST_TRAINING_PATHS = 256, 4096
_MOST_INNER_PATHS, _NESTED_TRADES, _NESTED_DAYS = 4096, 3, 3

Item = TypeVar("Item")


def seconds_of(call: Callable[[], object], threads: int) -> float:
    """With so many at once, as workers share caches, memory and often a physical core. Its kernels must be loaded."""
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: call(), range(threads)))
    return time.perf_counter() - began


def seconds_per_path(run: Callable[[int], object], paths: int, piece: int, threads: int) -> float:
    """In a whole `piece`, from a run of fewer `paths`. A piece also has a cost of its own, which one block shows."""
    run(LANES)
    one_block, sample = (seconds_of(partial(run, count), threads) for count in (LANES, paths))
    each_further = max(sample - one_block, sample / 4) / max(paths - LANES, 1)
    return (sample + each_further * (piece - paths)) / piece


def thinned(items: Sequence[Item], share: float) -> list[Item]:
    """About that share of them, evenly spaced, and at least one."""
    count = min(max(round(share * len(items)), 1), len(items))
    return [items[(2 * number + 1) * len(items) // (2 * count)] for number in range(count)]


def _kind(trade: Trade) -> str:
    if isinstance(trade, Converted):
        return " ".join(["converted", *map(_kind, trade.parts.values()), *["option"] * bool(trade.option)])
    if isinstance(trade, Vanilla):
        return "caplets" if trade.cashflows.coupons.is_option.any() else "linear"
    return "payoff" if not isinstance(trade, SwapOption) else "european" if len(trade.days) == 1 else "bermudan"


def thinned_book(trades: Sequence[Trade], share: float) -> list[Trade]:
    """That share of each kind of trade, shortest first, so that the sample takes the same kernels as the book."""
    kinds: dict[str, list[Trade]] = {}
    for trade in sorted(trades, key=lambda trade: trade.last_day):
        kinds.setdefault(_kind(trade), []).append(trade)
    return sorted((trade for own in kinds.values() for trade in thinned(own, share)), key=lambda trade: trade.last_day)


def _trained_on(simulation: Simulation, paths: int) -> Simulation:
    return replace(simulation, valuation=simulation.valuation.model_copy(update={"training_paths": paths}))


def token_fits(simulation: Simulation, trades: Sequence[Contingent]) -> dict[str, Fitted]:
    """Fits that cost next to nothing to make, and as much as real ones to apply."""
    quick = replace(_trained_on(simulation, _TOKEN_TRAINING_PATHS), regress=False)
    return {each.trade.id: each for each in quick.fit(trades)}


def fitting_pace(simulation: Simulation, budget: float) -> float:
    """On one thread: on so few paths, several would mostly time their waits for the interpreter."""
    trades = sorted(simulation.contingent, key=lambda trade: costs.fitting(simulation, trade))
    simulation = _trained_on(simulation, min(simulation.valuation.training_paths, _MOST_TRAINING_PATHS))
    sample = thinned(trades, budget / sum(costs.fitting(simulation, trade) for trade in trades))
    _trained_on(simulation, _TOKEN_TRAINING_PATHS).fit(sample)
    seconds = seconds_of(lambda: simulation.fit(sample), 1)
    return seconds / (
        sum(costs.fitting(simulation, trade) for trade in sample) + costs.fitting_paths(simulation, sample)
    )


def inner_pace(simulation: Simulation, budget: float, threads: int) -> float:
    """Of inner paths, on a few trades and days."""
    trades = [trade for trade in simulation.contingent if trade.days[-1] > 0]
    fits = token_fits(simulation, thinned(trades, _NESTED_TRADES / len(trades))).values() if trades else ()
    inner_paths = min(simulation.valuation.inner_paths, _MOST_INNER_PATHS)

    def days(fit: Fitted) -> Ints:
        return np.unique(fit.trade.days[-1] * np.arange(1, 2 * _NESTED_DAYS, 2) // (2 * _NESTED_DAYS))

    def revalue(paths: int, inner: int) -> None:
        for fit in fits:
            fit.nested(simulation.economy_of(fit.trade).evolver, days(fit), 0, paths, inner)

    if not (each_path := sum(costs.revaluing(simulation, fit.trade, days(fit), inner_paths).sum() for fit in fits)):
        return 1.0
    paths = padded(min(max(int(budget / each_path), LANES), simulation.outline.paths))
    revalue(LANES, 4)
    return float(seconds_of(lambda: revalue(paths, inner_paths), threads) / (each_path * paths))
