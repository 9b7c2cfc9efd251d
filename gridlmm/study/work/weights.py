"""Each day's weight in a margin set's totals."""

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints
from gridlmm.risk import margin_tables as at
from gridlmm.risk.capital import cva_capital_per_ead, effective_maturity
from gridlmm.risk.credit import funding_weights, time_weights, trapezoid_weights
from gridlmm.risk.margining import no_weights
from gridlmm.risk.saccr import add_ons, margined_factor
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline

_MONTH, _YEAR, _WEEK = 21, 252, 5


def _life_key(margin_set: MarginSet) -> tuple[object, ...]:
    return margin_set.netting_set, margin_set.agreement.lags, margin_set.totals


class Weights:
    """On rows with these `days`. Margin sets that have the same weights get the same array."""

    def __init__(self, outline: Outline, days: Ints) -> None:
        self._outline, self._days, self._times = outline, days, outline.clock.times(days)
        self._found: dict[object, np.ndarray] = {}

    def _spans(self, margin_set: MarginSet) -> list[Ints]:
        """The rows of its life, and those of any afterlife."""
        parts = margin_set.life(self._outline), margin_set.afterlife(self._outline)
        return [np.searchsorted(self._days, part) for part in parts if len(part)]

    def of_credit(self, margin_set: MarginSet) -> NDArray[np.void]:
        """As `gridlmm.risk.margin_tables.WEIGHTS`."""
        index, credits, first = margin_set.netting_set, margin_set.credits, margin_set.point.credit.first_to_default
        if (key := (credits, first, *_life_key(margin_set))) in self._found:
            return self._found[key]
        outline, days, times, spans = self._outline, self._days, self._times, self._spans(margin_set)
        weights = self._found[key] = no_weights(len(days))
        last_payment = int(np.searchsorted(days, outline.last_days[index]))
        run_off = np.arange(last_payment + 1, spans[-1][-1] + 1)
        weights["run_off_rows"][run_off] = run_off - last_payment
        weights["run_off_discount"][run_off] = outline.run_off_discounts(index, days[run_off])
        for name, credit, other in zip(("default", "own_default"), credits, credits[::-1], strict=True):
            for rows in spans:
                weights[name][rows] += credit.loss_weights(times[rows], other if first else None)
        weights["duration"][spans[0]] = time_weights(times[spans[0]])
        return weights

    def of_costs(self, margin_set: MarginSet) -> NDArray[np.void] | None:
        """As `gridlmm.risk.margin_tables.COSTS`."""
        if not margin_set.has_costs:
            return None
        funding, capital, index = margin_set.point.funding, margin_set.point.capital, margin_set.netting_set
        holdings, spans, times = self._outline.holdings[index], self._spans(margin_set), self._times
        factor = margined_factor(margin_set.agreement, len(holdings.trades))
        key = margin_set.credits, *_life_key(margin_set), funding, capital, margin_set.risk_weights, factor
        if key in self._found:
            return self._found[key]
        costs = self._found[key] = np.zeros(len(times), at.COSTS)
        survivals = np.zeros(len(times))
        for rows in spans:
            survivals[rows] += funding_weights(times[rows], margin_set.credits)
            costs["collateral"][rows] += funding.collateral_spread * trapezoid_weights(np.diff(times[rows]))
        costs["borrowing"], costs["lending"] = funding.borrow_spread * survivals, funding.lend_spread * survivals
        costs["margin"][spans[0]] = funding.borrow_spread * funding_weights(times[spans[0]], margin_set.credits)
        if capital.cost:
            unmargined, per_factor, maturity = self._projected(index, capital.shift)
            per_ead = capital.ratio * margin_set.risk_weights.default + cva_capital_per_ead(
                margin_set.risk_weights.cva, maturity
            )
            costs["capital"] = np.where(np.isnan(unmargined), np.nan, capital.cost * survivals * per_ead)
            costs["add_on"], costs["margined_add_on"] = unmargined, factor * per_factor
        return costs

    def _projected(self, netting_set: int, shift: float) -> Floats:
        """The two add-ons and the effective maturity. Add-ons are found by day, then by week, and then by month."""
        if (key := (netting_set, shift)) not in self._found:
            outline = self._outline
            positions, last = outline.holdings[netting_set].positions, outline.last_days[netting_set]
            ends = np.array([[outline.maturity(netting_set)], [last]]) - [0, 1, 2 * _WEEK]
            days = np.r_[:_MONTH, _MONTH:_YEAR:_WEEK, _YEAR:last:_MONTH, ends.ravel()]
            times = outline.clock.times(np.unique(days.clip(0, last)))
            found = [np.interp(self._times, times, each) for each in add_ons(positions, times, shift)]
            self._found[key] = np.array([*found, effective_maturity(positions, self._times)])
        return self._found[key]
