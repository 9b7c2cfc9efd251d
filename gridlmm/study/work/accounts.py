"""One netting set at one point of the sweep: from values to tallies, and from tallies to results."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.risk import margin_kernel as kinds
from gridlmm.risk import sums
from gridlmm.risk.estimates import ExposureEstimates
from gridlmm.risk.initial_margin import InitialMargin
from gridlmm.risk.margining import Exposures, Margining
from gridlmm.risk.measures import EXPOSURE_MEASURES, evaluate
from gridlmm.risk.tails import Quantile
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import LANES
from gridlmm.store.layout import Record
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.valuation.book import Cubes


def empty_tally(margin_set: MarginSet, outline: Outline, caution: float) -> Tally:
    return Tally([Quantile(level, outline.paths, outline.independent, caution) for level in margin_set.risk.levels])


def margining_of(margin_set: MarginSet, outline: Outline, days: Ints) -> Margining:
    life, reported = margin_set.life(outline), margin_set.reported
    defaults = np.zeros((2, len(reported)))
    defaults[:, life] = [credit.loss_weights(outline.clock.times(reported[life])) for credit in margin_set.credits]
    return Margining(margin_set.agreement, days, outline.clock.times(days), reported, defaults)


class MarginAccount:
    """Margins one margin set's pieces in turn. `close` hands the sums to the tally."""

    def __init__(self, margining: Margining, tally: Tally, initial_margin: InitialMargin | None) -> None:
        self.margining, self.tally, self._initial_margin = margining, tally, initial_margin
        self._sums = margining.empty_sums()

    def margin(
        self,
        cubes: Cubes,
        column: int,
        count: int,
        *,
        keep_collateral: bool,
        out: np.ndarray,
    ) -> Exposures:
        """Add all but the tails, which reorder the exposures."""
        value, cashflow, amounts = cubes.value[column], cubes.cashflow[column], None
        if self._initial_margin:
            amounts, exceeded = self._initial_margin(value, cashflow)
            self.tally.add("initial_margin", sums.total(amounts[0], count))
            self.tally.add("im_exceedance", sums.total(exceeded, count))
        found = self.margining(
            value,
            cashflow,
            cubes.discount,
            count,
            self._sums,
            margins=amounts,
            keep_collateral=keep_collateral,
            out=out,
        )
        self.tally.add_mean("losses", found.losses, count)
        return found

    def close(self) -> None:
        self.tally.add("epe", self._sums[:, :, kinds.EXPOSURE].copy())
        folded = sums.fold(self._sums)
        self.tally.add("epe_squares", folded[:, :, kinds.SQUARES])
        self.tally.add("profiles", folded)


def results(margin_set: MarginSet, outline: Outline, days: Ints, tallies: Sequence[Tally]) -> Record:
    """`tallies` has the study's own, and in a nested study one for each half of the inner paths."""
    estimate = partial(
        ExposureEstimates,
        margining=margining_of(margin_set, outline, days),
        agreement=margin_set.agreement,
        risk=margin_set.risk,
        paths=outline.paths,
        independent=outline.independent,
        times=outline.clock.times(margin_set.reported),
        life=margin_set.life(outline),
    )
    found = estimate(tally=tallies[0], halves=[estimate(tally=half) for half in tallies[1:]])
    if not (finite := np.isfinite(found.epe[0])).all():
        raise InputError(
            f"Values in the netting set {outline.netting_sets[margin_set.netting_set]} are not finite from "
            f"{found.times[finite.argmin()]:.4g} years. Check its notionals, and any payoff of your own."
        )
    features = margin_set.features(nested=bool(found.halves))
    return evaluate(EXPOSURE_MEASURES, features, found) | {"batch": np.arange(LANES)}
