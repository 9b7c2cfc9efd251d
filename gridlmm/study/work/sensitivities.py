"""Sensitivities by bumps, and the putting together of all of them.

Each job gives terms: for a risk factor, a part of the change in CVA and in FVA, summed over each batch's paths.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats
from gridlmm.risk import sums
from gridlmm.risk.credit import Credit
from gridlmm.risk.margining import Account
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import LANES
from gridlmm.store.layout import Layout, Record
from gridlmm.store.variables import RISKS
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.sensitivities import CreditBumps, Factor, FactorKind, for_losses
from gridlmm.study.work.accounts import Batch
from gridlmm.study.work.exposure import AccountsFor, ExposureJob, Group
from gridlmm.study.work.job import Job
from gridlmm.study.work.losses import loss_totals
from gridlmm.study.work.weights import Weights
from gridlmm.valuation.contingent import Fitted

_KINDS = get_args(FactorKind)


def terms_record(job: Job, margin_set: MarginSet, factors: Sequence[Factor], totals: Floats) -> Record:
    """`totals` has shape (factors, 2, 32)."""

    def places(factor: Factor) -> tuple[int, int, int]:
        (dim,), labels = RISKS[factor.kind][0], job.axes.labels
        on_a_curve = factor.kind in ("delta", "vega") and "curve_currency" in labels
        curve = (
            job.axes.places("curve_currency", [factor.currency or job.outline.currency or ""])[0] if on_a_curve else 0
        )
        return (
            _KINDS.index(factor.kind),
            curve,
            job.axes.places(dim, [factor.currency if dim == "currency" else factor.years])[0],
        )

    return {
        "parameter": np.array(margin_set.parameter),
        "netting_set": np.array(job.set_places[margin_set.netting_set]),
        "factors": np.array([places(factor) for factor in factors], np.int64).reshape(-1, 3),
        "terms": totals,
        "paths": np.array(job.outline.paths),
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class UnmovedJob(ExposureJob):
    """The study itself. A credit curve changes only the days' weights, so its deltas come from the same pass."""

    credit_bumps: CreditBumps
    by_bumps: frozenset[MarginSet]

    def loss_accounts(self, batch: Batch, accounts_for: AccountsFor) -> list[Account]:
        accounts = []
        for each, own in zip(batch.margin_sets, accounts_for(batch.margin_sets), strict=True):
            for sides in self.credit_bumps.get(each, {}).values():
                up, down = (self._weights_with(each, credit) for credit in sides)
                weights = _half_difference(up[0], down[0], ["default"])
                costs = None if up[1] is None else _half_difference(up[1], down[1], ["borrowing", "lending"])
                accounts.append(replace(own, weights=weights, costs=costs, shares=False, projects_capital=False))
        return accounts

    def _weights_with(self, margin_set: MarginSet, credit: Credit) -> tuple[Any, Any]:
        moved, weights = (
            replace(for_losses(margin_set), credits=(credit, margin_set.credits[1])),
            Weights(self.outline, self.days),
        )
        return weights.of_credit(moved), weights.of_costs(moved)

    def records(self, group: int, tallies: list[Tally], fits: Mapping[str, Fitted]) -> list[Record]:
        records, done = super().records(group, tallies, fits), 0
        totals = loss_totals(tallies[-1]) if self.credit_bumps else np.zeros((0, 2, LANES))
        for record, each in zip(records, self.groups[group].margin_sets, strict=True):
            factors = [Factor("credit_delta", "", years) for years in self.credit_bumps.get(each, ())]
            record |= terms_record(self, each, factors, totals[done : done + len(factors)])
            record["by_bumps"], done = np.array(float(each in self.by_bumps)), done + len(factors)
            record["widening"] = np.array(self._widening(each, fits))
        return records

    def _widening(self, margin_set: MarginSet, fits: Mapping[str, Fitted]) -> float:
        """Batches share their fits, whose error is about that of as many outer paths as they had training paths."""
        assert self.simulation is not None
        is_fitted = any(trade.id in fits for trade in self.simulation.members[margin_set.netting_set])
        return float(np.sqrt(1 + is_fitted * self.outline.paths / self.simulation.valuation.training_paths))


def _half_difference(up: NDArray[np.void], down: NDArray[np.void], names: Sequence[str]) -> NDArray[np.void]:
    for name in names:
        up[name] = (up[name] - down[name]) / 2
    return up


@dataclass(frozen=True, eq=False, kw_only=True)
class BumpJob(ExposureJob):
    factor: Factor
    sign: float

    def tallied_batches(self, group: Group) -> Sequence[Batch]:
        return ()

    def loss_accounts(self, batch: Batch, accounts_for: AccountsFor) -> list[Account]:
        return accounts_for(batch.margin_sets)

    def records(self, group: int, tallies: list[Tally], fits: Mapping[str, Fitted]) -> list[Record]:
        terms = zip(self.groups[group].margin_sets, self.sign / 2 * loss_totals(tallies[-1]), strict=True)
        return [terms_record(self, each, [self.factor], own[None]) for each, own in terms]

    def own_record(self, tally: Tally, fits: Mapping[str, Fitted]) -> Record:
        return {}


def with_sensitivities(records: Iterator[Record], layout: Layout) -> Iterator[Record]:
    """A factor that has no terms, such as a pillar beyond the book's end, changes nothing."""
    curves, found = layout.sizes.get("curve_currency", 1), dict[tuple[int, int, int], dict[str, Floats]]()
    widenings: dict[tuple[int, int, int], Floats] = {}
    kinds = [kind for kind in _KINDS if f"cva_{kind}" in layout.variables]
    for record in records:
        if "terms" in record:
            key = record["parameter"].item(), record["netting_set"].item(), record["paths"].item()
            if "widening" in record:
                widenings[key] = record["widening"]
            if key not in found:
                found[key] = {kind: np.zeros((curves, layout.sizes[RISKS[kind][0][0]], 2, LANES)) for kind in kinds}
            for (kind, curve, place), term in zip(record["factors"], record["terms"], strict=True):
                found[key][_KINDS[kind]][curve, place] += term
        yield record
    for (parameter, netting_set, paths), own in found.items():
        totals = {kind: each.sum(axis=0) for kind, each in own.items()}
        totals |= {f"currency_{kind}": own[kind] for kind in ("delta", "vega") if kind in own}
        totals |= {"parallel_delta": totals["delta"].sum(axis=0)} if "delta" in own else {}
        widening = widenings[parameter, netting_set, paths]
        record = {"parameter": np.array(parameter), "netting_set": np.array(netting_set)}
        for risk, lanes in totals.items():
            record |= {dim: np.arange(layout.sizes.get(dim, 1)) for dim in RISKS[risk][0]}
            for number, figure in enumerate(("cva", "fva")):
                record[f"{figure}_{risk}"] = np.asarray(lanes[..., number, :].sum(axis=-1) / paths)
                record[f"{figure}_{risk}_stderr"] = widening * sums.batch_stderr(lanes[..., number, :], paths)
        yield record
