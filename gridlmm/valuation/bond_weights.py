"""Known payments and coupons that have yet to fix, as weights on the tenor bonds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.timeline import Timeline
from gridlmm.products.cashflows import Cashflows


class BondWeights(NamedTuple):
    today: Floats  # (columns, N + 1)
    columns: Ints  # of each later change, by day
    bonds: Ints
    before: Floats
    after: Floats


class Portfolios(NamedTuple):
    """Fixed portfolios of tenor bonds, without their zeros."""

    starts: Ints  # where each portfolio's terms begin, and where the last one's end
    bonds: Ints
    weights: Floats


def bond_equivalent(flows: Cashflows, timeline: Timeline) -> tuple[Ints, Ints, Floats]:
    """Known payments and linear coupons as zero bonds: (day it stops being one, maturity, amount).

    Amounts include the discount curve's spread. Until its fixing, a coupon is P(start) - P(end), whether it
    is paid at its end or discounted to its start. An overnight coupon's P(start) then becomes the overnight account,
    and its P(end) stays.
    """
    payments, coupons = flows.payments, flows.coupons[~flows.coupons.is_option]
    lag = timeline.bonds[np.maximum(coupons.pay, coupons.end)] / timeline.bonds[coupons.end]
    weight = coupons.weight * timeline.spreads[coupons.pay] * lag
    return (
        np.concatenate([payments.pay, coupons.fixing, np.where(coupons.overnight, coupons.end, coupons.fixing)]),
        np.concatenate([payments.pay, coupons.start, coupons.end]),
        np.concatenate([payments.amount * timeline.spreads[payments.pay], weight, -weight]),
    )


def bond_weights(columns: Sequence[Cashflows], timeline: Timeline) -> tuple[BondWeights, Ints]:
    """The weights today and their changes, and the day of each change.

    Flow k is an amount a_k of the bond that matures on m_k, for as long as t < u_k. That bond is
    near_k P(t, T_p) + far_k P(t, T_p+1) in its period p, so a column is worth sum_i w_i(t) P(t, T_i), with

        w_i(t) = sum over the k with u_k > t of a_k (near_k [p_k = i] + far_k [p_k + 1 = i]).

    So a few weights change on each day u_k, and none on the others.
    """
    today, changes = np.zeros((len(columns), len(timeline.tenor_days))), []
    for column, flows in enumerate(columns):
        until, maturity, amount = bond_equivalent(flows, timeline)
        ends, rows = np.unique(until, return_inverse=True)
        # Summed from the last flow back, so that a column that has run off is exactly zero.
        left = np.cumsum(timeline.spread_over_tenors(rows, maturity, amount, len(ends) + 1)[::-1], axis=0)[::-1]
        end, bond = np.nonzero(left[1:] != left[:-1])
        today[column] = left[0]
        changes.append((ends[end], np.full(len(bond), column), bond, left[end, bond], left[end + 1, bond]))
    days, *parts = (np.concatenate(part) for part in zip(*changes, strict=True))
    order = np.argsort(days, kind="stable")
    return BondWeights(today, *(part[order] for part in parts)), days[order]


def without_zeros(parts: Sequence[Floats]) -> Portfolios:
    """From arrays of weights (portfolios, N + 1), in turn."""
    found = [np.nonzero(weights) for weights in parts]
    counts = [np.bincount(rows, minlength=len(weights)) for (rows, _), weights in zip(found, parts, strict=True)]
    return Portfolios(
        np.cumsum(np.concatenate([[0], *counts])),
        np.concatenate([bonds for _, bonds in found]),
        np.concatenate([weights[places] for places, weights in zip(found, parts, strict=True)]),
    )
