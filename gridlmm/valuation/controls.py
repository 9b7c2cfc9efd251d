"""Inner paths' gains from some nodes of one day, beside control variates whose means are zero."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.draws import Paths
from gridlmm.model.evolver import Evolver
from gridlmm.products.contingent import SwapOption
from gridlmm.products.path_dependent import PathDependent, Simulated
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.underlying import EventObserver, PathState, Underlying, tails
from gridlmm.valuation.variance import swap_rate_variance
from gridlmm.valuation.waiting import run_swap_option
from gridlmm.valuation.walk import walk

CONTROLS = 2

# From the inner paths of a range of the nodes to the controls and the holder's gain, shape (3, paths)
Sampler = Callable[[Paths, slice], Floats]


class Nodes(NamedTuple):
    """The legs of each event that is left, over the numeraire, have shape (events, nodes)."""

    day: int
    position: PathState
    floating: Floats
    annuity: Floats
    fixed: Floats


def plan_sampler(underlying: Underlying, rule: Rule | None, at_events: EventObserver, nodes: Nodes) -> Sampler:
    trade = underlying.trade
    if isinstance(trade, SwapOption):
        return _hedged_with_the_swap(underlying, trade.sign, rule, at_events, nodes)
    assert isinstance(trade, PathDependent)
    return _beside_a_cap(trade, underlying.evolver, rule, at_events, nodes)


def _hedged_with_the_swap(
    underlying: Underlying, sign: float, rule: Rule | None, at_events: EventObserver, nodes: Nodes
) -> Sampler:
    evolver, observer, model = underlying.evolver, at_events.observer, underlying.evolver.model
    legs = np.array(
        [leg[at_events.first :].sum(axis=0) for leg in (underlying.floating, underlying.annuity, underlying.fixed)]
    )
    stdev = swap_rate_variance(evolver, legs, underlying.trade.days[-1], np.array([nodes.day]))[0] ** 0.5
    floating, annuities, fixed = (tails(leg) for leg in (nodes.floating, nodes.annuity, nodes.fixed))
    level = np.maximum(floating[0] / annuities[0] + model.shift, 1e-8)
    swaps, widths = sign * (floating[0] - fixed[0]), annuities * level**model.alpha * (stdev / 2 + 1e-9)
    block = evolver.block(observer.route)

    def sample(paths: Paths, part: slice) -> Floats:
        out, own = np.empty((CONTROLS + 1, paths.width)), (swaps[part], np.ascontiguousarray(widths[:, part]))
        terms = rule, sign, underlying.par_yield_terms
        run_swap_option(evolver.dynamics, observer.route, paths, block, observer.probes, *terms, *own, out)
        return out

    return sample


def _beside_a_cap(
    trade: PathDependent, evolver: Evolver, rule: Rule | None, at_events: EventObserver, nodes: Nodes
) -> Sampler:
    """The controls are the floating leg, and a cap at the strikes that the payoff expects, less their formulas."""
    first, model, timeline = at_events.first, evolver.model, evolver.timeline
    controlled, coupons = not isinstance(trade, Simulated), trade.floating.flows[first:]
    # Only caplets on the model's own forwards: any other formula would bring its error with it.
    index = timeline.period(coupons.end)
    aligned = (timeline.tenor_days[index] == coupons.start) & (timeline.tenor_days[index + 1] == coupons.end)
    rows = np.flatnonzero(aligned & controlled)
    strikes = nodes.floating / nodes.annuity
    for row in rows.tolist():
        if len(guesses := trade.payoff.strikes(trade.period(first), nodes.position.state, row)):
            strikes[row] = sum(guesses) / len(guesses)
    ends = np.clip(model.tenor_times[:, None], timeline.times[nodes.day], timeline.times[coupons.fixing[rows]])
    stdevs = np.sqrt(2 * (np.diff(ends, axis=0) * evolver.dynamics.half_variances[:, index[rows]]).sum(axis=0))
    # The model's rate is the trade's times this.
    basis = (trade.annuity.flows.amount[first:] / coupons.weight / model.accruals[index])[rows, None]
    forwards = (nodes.floating / nodes.annuity)[rows] * basis
    caplets = model.diffusion.price(forwards, strikes[rows] * basis, stdevs[:, None]) / basis
    # Summed by `tails`, whose order of adding is the same for any number of nodes
    leg, cap = (tails(np.r_[parts, 0 * strikes[:1]])[0] for parts in (nodes.floating, caplets * nodes.annuity[rows]))

    def sample(paths: Paths, part: slice) -> Floats:
        resets, count = at_events(paths), len(paths.origins)
        position = nodes.position.take(np.repeat(np.arange(len(leg))[part], paths.width // count))
        out = np.zeros((CONTROLS + 1, count, paths.width // count))
        room = np.empty(out.shape[1:])
        floating, annuity = (cube.reshape(-1, *out.shape[1:]) for cube in (resets.floating, resets.annuity))
        for row, outcome in enumerate(walk(trade, rule, resets, first, position)):
            out[2] += outcome.gain.reshape(out.shape[1:])
            if controlled and aligned[row]:
                np.multiply(annuity[row], strikes[row, part, None], out=room)
                out[1] -= np.minimum(floating[row], room, out=room)
            elif controlled:
                out[1] -= floating[row]
        if controlled:
            # A caplet is the coupon less the lower of the coupon and the strike.
            for coupon in floating:
                out[0] += coupon
            out[1] += out[0]
            out[:2] -= np.array([leg[part], cap[part]])[..., None]
        return out.reshape(len(out), -1)

    return sample
