"""The standardised approach to counterparty credit risk, as in the Basel Framework's chapter CRE52."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats
from gridlmm.libraries import on_first_use
from gridlmm.products.positions import BASIS, CROSS_CURRENCY, FX, NO_RISK, NO_RULE, RATES
from gridlmm.risk.agreement import Agreement

special = on_first_use("scipy.special")

Positions = NDArray[np.void]  # of one netting set, as `gridlmm.products.positions.POSITION`

ALPHA, MULTIPLIER_FLOOR = 1.4, 0.05
LEAP_DAYS = 0.006  # by which five calendar years exceed five of 365 days
_DURATION_RATE, _YEAR, _LEAST_DAYS = 0.05, 250, 10
_LARGE_SET, _LEAST_DAYS_IF_LARGE = 5000, 20
_FACTORS = {RATES: 0.005, BASIS: 0.0025, FX: 0.04, CROSS_CURRENCY: 0.04}
_RATE_VOLATILITY, _FX_VOLATILITY, _LEAST_SHIFTED_RATE = 0.5, 0.15, 0.001
_BUCKET_CORRELATIONS = np.array([[1, 0.7, 0.3], [0.7, 1, 0.7], [0.3, 0.7, 1]])
_MOVES = 16  # equally likely, of an option's forward
_TINY = 1e-12


class AddOn(NamedTuple):
    """The second has a maturity factor of 1, which `margined_factor` replaces."""

    unmargined: Floats
    per_margined_factor: Floats


class StandardisedExposure(NamedTuple):
    """The first two are the margined ones, even where the unmargined EAD is lower and so applies."""

    replacement_cost: float
    add_on: float
    ead: float


def supervisory_duration(start: Floats | float, end: Floats | float) -> Floats:
    return np.asarray((np.exp(-_DURATION_RATE * start) - np.exp(-_DURATION_RATE * end)) / _DURATION_RATE)


def add_ons(positions: Positions, times: Floats, shift: float = 0.0) -> AddOn:
    """The expected add-on at each of these times, as the trades age. It is NaN where one of them has no rule.

    An option's forward moves by its `deviation`, up to its expiry, and all of a hedging set's move together.
    """
    if (positions["kind"] == NO_RULE).any():
        return AddOn(*np.full((2, len(times)), np.nan))
    positions, found = positions[positions["kind"] != NO_RISK], np.zeros((2, len(times)))
    for name in sorted(set(positions["hedging_set"])):
        own = positions[positions["hedging_set"] == name]
        columns = {field: np.ascontiguousarray(own[field]) for field in own.dtype.names or ()}
        for number, time in enumerate(times[times < own["maturity"].max()].tolist()):
            live = columns["maturity"] > time + _TINY
            found[:, number] += _hedging_set({field: each[live] for field, each in columns.items()}, time, shift)
    return AddOn(*found)


def _hedging_set(own: dict[str, np.ndarray], time: float, shift: float) -> Floats:
    if not len(own["kind"]):
        return np.zeros(2)
    kind, start, end = int(own["kind"][0]), np.maximum(own["start"], time), np.maximum(own["end"], time)
    # An amortising notional counts at its mean over the time that is left.
    left = np.maximum(own["until"] - start, 0) / np.maximum(end - start, _TINY)
    share = np.where(own["until"] == own["end"], 1, left)
    sizes, buckets = own["notional"] * share * own["spot"] * np.exp(own["carry"] * time), np.ones(len(start), int)
    if kind in (RATES, BASIS):
        sizes = sizes * np.maximum(supervisory_duration(start - time, end - time), _LEAST_DAYS / _YEAR)
        buckets = (end - time >= 1 - 1e-9).astype(int) + (end - time > 5 + LEAP_DAYS)
    factors = np.array([np.sqrt(np.clip(own["maturity"] - time, _LEAST_DAYS / _YEAR, 1)), np.ones(len(sizes))])
    weights, options = (sizes * factors)[:, None] * (buckets == np.arange(3)[:, None]), own["option"] != 0
    effective = weights[..., ~options].sum(axis=2, keepdims=True)
    if options.any():
        terms = (own[field][options, None] for field in ("option", "expiry", "forward", "strike", "deviation"))
        effective = effective + np.einsum("mbp,pz->mbz", weights[..., options], _deltas(kind, time, shift, *terms))
    squares = np.einsum("maz,ab,mbz->mz", effective, _BUCKET_CORRELATIONS, effective)
    return np.asarray(_FACTORS[kind] * np.sqrt(np.maximum(squares, 0)).mean(axis=1))


def _deltas(
    kind: int, time: float, shift: float, option: Floats, expiry: Floats, forward: Floats, strike: Floats, stdev: Floats
) -> Floats:
    """Shape (options, moves). A rate is shifted until it and its strike are 0.1% or more, as in the EU."""
    moves = special.ndtri((np.arange(_MOVES) + 0.5) / _MOVES) if time else np.zeros(1)
    stdev = stdev * np.sqrt(np.minimum(time, expiry))
    if kind == RATES:
        forward = forward + moves * stdev
        shifts = np.maximum(_LEAST_SHIFTED_RATE - np.minimum(forward, strike), shift)
        moneyness, volatility = np.log((forward + shifts) / (strike + shifts)), _RATE_VOLATILITY
    else:
        moneyness, volatility = np.log(forward / strike) + moves * stdev / forward, _FX_VOLATILITY
    width = volatility * np.sqrt(np.maximum(expiry - time, _TINY**2))
    return np.asarray(option * special.ndtr(option * (moneyness / width + width / 2)))


def margined_factor(agreement: Agreement, trades: int) -> float:
    """The maturity factor, which is 0 where the counterparty posts no variation margin."""
    if agreement.theirs.threshold == math.inf:
        return 0.0
    least = _LEAST_DAYS_IF_LARGE if trades > _LARGE_SET else _LEAST_DAYS
    return 1.5 * math.sqrt((max(least, agreement.theirs.margin_lag) + agreement.terms.remargin_days - 1) / _YEAR)


def exposure_at_default(
    uncovered: float, unmargined_add_on: float, margined_add_on: float | None = None, uncalled: float = 0.0
) -> StandardisedExposure:
    """`uncovered` is V - C, and `uncalled` is TH + MTA - NICA: the most that can be owed without a margin call."""

    def with_add_on(cost: float, add_on: float) -> StandardisedExposure:
        slope = min(uncovered, 0) / (2 * (1 - MULTIPLIER_FLOOR) * max(add_on, _TINY))
        multiplier = MULTIPLIER_FLOOR + (1 - MULTIPLIER_FLOOR) * math.exp(slope)
        return StandardisedExposure(cost, add_on, ALPHA * (cost + multiplier * add_on))

    unmargined = with_add_on(max(uncovered, 0.0), unmargined_add_on)
    if margined_add_on is None:
        return unmargined
    margined = with_add_on(max(uncovered, uncalled, 0.0), margined_add_on)
    return margined._replace(ead=min(margined.ead, unmargined.ead))


def final_times(positions: Positions) -> Floats:
    """When each position is over: at its maturity, or when its part of the notional is repaid."""
    until, maturity = positions["until"], positions["maturity"]
    return np.where(until == positions["end"], maturity, np.minimum(until, maturity))
