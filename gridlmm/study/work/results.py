"""From a batch's finished tallies to the records that the store takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.risk import margin_tables as at
from gridlmm.risk import peaks, saccr, sums
from gridlmm.risk.capital import cva_capital_per_ead
from gridlmm.risk.counterparties import COUNTERPARTY_MEASURES, CounterpartyEstimates
from gridlmm.risk.estimates import Estimate, ExposureEstimates, Mean, Peak, Usage
from gridlmm.risk.im_back_test import DECILES, EXERCISE_STATES, BackTest
from gridlmm.risk.limits import Limit
from gridlmm.risk.margin_tables import Sums
from gridlmm.risk.margining import every_adjustment
from gridlmm.risk.measures import EXPOSURE_MEASURES, evaluate
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import LANES
from gridlmm.store.layout import Record
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.work.accounts import Batch

_WHOLE_AXES = {
    "batch": np.arange(LANES),
    "decile": np.arange(DECILES),
    "exercise_state": np.arange(len(EXERCISE_STATES)),
}


_Tails = dict[tuple[range, Limit | None], tuple[Estimate, Peak]]  # by the margin sets summed, and any limit


class Known(NamedTuple):
    """What a margin set's results need beside the tally."""

    shares: int  # how many of its trades have one
    value_stderr: Floats  # by reported date
    back_test: BackTest
    martingale: Floats


def results(
    batch: Batch,
    outline: Outline,
    days: Ints,
    known: Sequence[Known],
    tallies: Sequence[Tally],
    *,
    by_counterparty: bool,
) -> list[tuple[Record, ExposureEstimates]]:
    """In a nested study the first tally is followed by each half's. A counterparty's totals go with its first set."""
    tails = [_tails(batch, outline, days, tally) for tally in tallies]
    whole, *halves = (_estimates(batch, outline, days, known, *each) for each in zip(tallies, tails, strict=True))
    records = []
    for margin_set, found, *own_halves in zip(batch.margin_sets, whole, *halves, strict=True):
        if not (finite := np.isfinite(found.epe_by_row)).all():
            raise InputError(
                f"Values in the netting set {outline.netting_sets[margin_set.netting_set]} are not finite from "
                f"{found.times[finite.argmin()]:.4g} years. Check its notionals, and any payoff of your own."
            )
        features = margin_set.features(nested=bool(halves))
        records.append(evaluate(EXPOSURE_MEASURES, features, replace(found, halves=own_halves)) | _WHOLE_AXES)
    for members in batch.members if by_counterparty else ():
        sets, first = whole[members.start : members.stop], batch.margin_sets[members.start]
        total = CounterpartyEstimates(
            sets,
            *tails[0][members, None],
            epe_stderr=_stderr_of_sum([each.epe for each in sets], outline.paths),
            losses_stderr=_stderr_of_sum([each.losses for each in sets], outline.paths),
            usage=_usage(tails[0], members, first.counterparty_limit),
        )
        records[members.start] |= evaluate(COUNTERPARTY_MEASURES, first.features(nested=False), total)
    return list(zip(records, whole, strict=True))


def _usage(tails: _Tails, members: range, limit: Limit | None) -> Usage | None:
    return limit and Usage(limit, tails[members, limit][1])


def _standardised(margin_set: MarginSet, outline: Outline, value: float, profiles: Floats) -> dict[str, Any]:
    """SA-CCR and BA-CVA today, from the value and the first of the `profiles`."""
    agreement, holdings = margin_set.agreement, outline.holdings[margin_set.netting_set]
    theirs, price = agreement.theirs, (outline.spots or {}).get(agreement.terms.currency or "", 1.0)
    (unmargined, per_factor), maturity = holdings.today(margin_set.point.capital.shift)
    if np.isnan(unmargined[0]):
        return {"saccr": saccr.StandardisedExposure(np.nan, np.nan, np.nan), "cva_capital": np.nan}
    balance = profiles[at.HELD] * (1 - theirs.haircut) - profiles[at.POSTED] * (1 + agreement.ours.haircut)
    apart = profiles[at.INITIAL_MARGIN] + (theirs.independent_amount * price if agreement.terms.segregated else 0)
    factor = saccr.margined_factor(agreement, len(holdings.trades))
    found = saccr.exposure_at_default(
        float(value - balance - apart),
        float(unmargined[0]),
        float(factor * per_factor[0]) if factor else None,
        (theirs.threshold + theirs.mta - agreement.netted_amount) * price - float(apart),
    )
    return {
        "saccr": found,
        "cva_capital": float(found.ead * cva_capital_per_ead(margin_set.risk_weights.cva, maturity)),
    }


def _stderr_of_sum(means: Sequence[Mean], paths: int) -> Floats:
    """They share their paths, so it comes from the sum's batches."""
    if len(means) == 1 or np.isnan(means[0].value).all():
        return means[0].stderr
    return sums.batch_stderr(np.nan_to_num(sum(each.by_batch for each in means)) * sums.lane_sizes(paths), paths)


def _tails(batch: Batch, outline: Outline, days: Ints, tally: Tally) -> _Tails:
    kinds = [*((range(place, place + 1), None) for place in range(len(batch.margin_sets))), *batch.combined]
    count = len(kinds)
    found = Estimate(*(part.reshape(len(part), count, -1).swapaxes(0, 1) for part in tally.estimates()))
    if tally.peak_tail:
        peak = peaks.finalize(tally.peak_tail, tally.quantiles)
    else:
        own = np.array([np.isin(batch.reported, each.own_days(outline)) for each in batch.margin_sets])
        counted = np.array([own[members].any(axis=0) for members, _ in kinds])
        peak = peaks.of_profiles(found, np.searchsorted(days, batch.reported), counted, tally.quantiles)
    return {
        kind: (Estimate(*(part[n] for part in found)), Peak(*(part[n] for part in peak)))
        for n, kind in enumerate(kinds)
    }


def _estimates(
    batch: Batch,
    outline: Outline,
    days: Ints,
    known: Sequence[Known],
    tally: Tally,
    tails: _Tails,
) -> list[ExposureEstimates]:
    reported = np.searchsorted(days, batch.reported)
    days, share_ends = days[: reported[-1] + 1], np.cumsum([each.shares for each in known])
    paths, sizes = outline.paths, sums.lane_sizes(outline.paths)
    means = Sums(*(tally.total(name) / paths for name in Sums._fields))

    def mean_of(lanes: Floats, squares: Floats) -> Mean:
        value, stderr = sums.mean_and_stderr(lanes, squares, paths, independent=outline.independent)
        return Mean(value, stderr, sums.rounded(lanes) / np.where(sizes == 0, np.nan, sizes))

    epe = mean_of(tally.sums["by_lane"], tally.sums["profiles"][..., at.SQUARES])._replace(
        value=means.exposure[:, reported]
    )
    losses = Mean(*map(every_adjustment, mean_of(tally.sums["losses"], tally.sums["losses_squares"])))
    if outline.is_real_world:
        losses, means.profiles[..., at.DISCOUNTED] = Mean(*(part * np.nan for part in losses)), np.nan
        means.trade_cva.fill(np.nan)
    values = tally.total("today") / paths
    estimates, times = [], outline.clock.times(days)
    for number, each in enumerate(batch.margin_sets):
        shares = slice(share_ends[number] - known[number].shares, share_ends[number])
        every, alone = each.agreement.terms.remargin_days, range(number, number + 1)
        estimates.append(
            ExposureEstimates(
                point=each.point,
                agreement=each.agreement,
                credits=each.credits,
                times=times,
                reported=reported,
                own_rows=np.searchsorted(days, each.own_days(outline)),
                life=np.searchsorted(days, each.life(outline)),
                sees_every_call=not each.agreement.has_margin
                or np.count_nonzero(days % every == 0) > days[-1] // every,
                epe_by_row=means.exposure[number],
                epe=Mean(*(part[number] for part in epe)),
                profiles=means.profiles[number].T,
                losses=Mean(*(part[number] for part in losses)),
                collateral=float(means.collateral[number]),
                trade_epe=means.shares[shares],
                trade_cva=means.trade_cva[shares],
                tails=tails[alone, None][0],
                peak_pfe=tails[alone, None][1],
                value_stderr=known[number].value_stderr,
                back_test=known[number].back_test,
                martingale=known[number].martingale,
                usage=_usage(tails, alone, each.limit),
                **_standardised(each, outline, values[number], means.profiles[number, 0]),
            )
        )
    return estimates
