"""One netting set at one point of the sweep: from values to tallies, and from tallies to results."""

from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.risk import margin_kernel as kinds
from gridlmm.risk import sums
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.credit import Credit, effective_epe, time_average
from gridlmm.risk.initial_margin import InitialMargin
from gridlmm.risk.margining import Exposures, Margining
from gridlmm.risk.tails import Quantile
from gridlmm.risk.tally import Tally
from gridlmm.settings import Risk
from gridlmm.store.layout import Record
from gridlmm.study.inputs.outline import Outline
from gridlmm.valuation.book import Cubes


@dataclass(frozen=True, eq=False)
class Line:
    """`netting_set` counts within its simulation, and `reported` are the point's days."""

    parameter: int
    netting_set: int
    agreement: Agreement
    credits: tuple[Credit, Credit]
    risk: Risk
    reported: Ints

    def tally(self, outline: Outline, caution: float) -> Tally:
        return Tally([Quantile(level, outline.paths, outline.independent, caution) for level in self.risk.levels])

    def life(self, outline: Outline) -> Ints:
        """The rows that make up the netting set's own life, so that other sets do not change its totals."""
        return np.flatnonzero(np.isin(self.reported, outline.own_days(self.netting_set, self.agreement.run_off)))

    def margining(self, outline: Outline, days: Ints) -> Margining:
        life, defaults = self.life(outline), np.zeros((2, len(self.reported)))
        defaults[:, life] = [credit.loss_weights(outline.clock.times(self.reported[life])) for credit in self.credits]
        return Margining(self.agreement, days, outline.clock.times(days), self.reported, defaults)


class Ledger:
    """Margins one line's pieces in turn. `close` hands the sums to the tally."""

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


def results(line: Line, outline: Outline, margining: Margining, tally: Tally) -> Record:
    paths, times, life = outline.paths, outline.clock.times(line.reported), line.life(outline)
    epe, epe_stderr = tally.mean_and_stderr("epe", paths, independent=outline.independent)
    if not np.isfinite(epe).all():
        raise InputError(
            f"Values in the netting set {outline.netting_sets[line.netting_set]} are not finite from "
            f"{times[np.isfinite(epe).argmin()]:.4g} years. Check its notionals, and any payoff of your own."
        )
    losses, loss_stderrs = tally.mean_and_stderr("losses", paths, independent=outline.independent)
    means, estimates = tally.total("profiles").T / paths, tally.estimates()
    eepe, sizes = effective_epe(epe[life], times[life]), sums.lane_sizes(paths)
    sizes[sizes == 0] = np.nan
    optional: dict[str, Floats] = {
        name: tally.total(name) / paths for name in ("initial_margin", "im_exceedance") if name in tally.sums
    }
    held = means[kinds.HELD] + optional.get("initial_margin", 0)
    held += line.agreement.theirs.independent_amount if line.agreement.terms.segregated else 0
    found: dict[str, Floats | float] = {
        "epe": epe,
        "epe_stderr": epe_stderr,
        "ene": means[kinds.NEGATIVE],
        "discounted_epe": means[kinds.DISCOUNTED],
        "effective_ee": np.maximum.accumulate(epe),
        "collateral_held": means[kinds.HELD],
        "collateral_posted": means[kinds.POSTED],
        "margin_calls": np.cumsum(means[kinds.CALLS]) if margining.sees_every_call else np.full(len(epe), np.nan),
        "pfe": estimates.quantile,
        "es": estimates.shortfall,
        "pfe_stderr": estimates.quantile_stderr,
        "es_stderr": estimates.shortfall_stderr,
        "peak_pfe": estimates.quantile.max(axis=1),
        "eepe": eepe,
        "ead": line.risk.alpha * eepe,
        "cva": losses[0],
        "dva": losses[1],
        "cva_stderr": loss_stderrs[0],
        "dva_stderr": loss_stderrs[1],
        "mean_collateral": time_average(held[life], times[life]),
        "epe_batch": (tally.total("epe") / sizes).T.astype(np.float32),
        "cva_batch": tally.total("losses")[0] / sizes,
        **optional,
    }
    return {name: np.asarray(values) for name, values in found.items()} | {"batch": np.arange(len(sizes))}
