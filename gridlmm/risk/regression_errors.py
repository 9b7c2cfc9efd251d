"""What the standard error of a netting set's mean value, which regression leaves, does to its measures.

No number of outer paths reduces it. These are first-order estimates. For a lone option without collateral they are
exact in EPE.
"""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk.credit import funding_weights
from gridlmm.risk.estimates import ExposureEstimates, Peak, Usage
from gridlmm.risk.saccr import ALPHA

# The error in a fitted value's change over ten days, as a share of the value's own. These are from the spread over
# seeds of hedged and unhedged options. A fit's first quarter is worse, as its paths start from one point.
_DRIFT, _FIRST_DRIFT, _FIRST_YEARS = 0.2, 0.4, 0.25


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _profiles(found: ExposureEstimates) -> Floats:
    return np.array([found.epe.value, found.profiles[at.NEGATIVE]])


def _of_level(found: ExposureEstimates) -> Floats:
    """In EPE and in ENE, shape (2, reported).

    An error passes into exposure on the paths that have some, whose share is about sqrt(EPE / (EPE + ENE)) or less.
    Collateral follows the value, and so takes its part of the error away.
    """
    profiles = _profiles(found)
    both = profiles.sum(axis=0)
    uncovered = _ratio(both, both + found.profiles[at.HELD] + found.profiles[at.POSTED])
    return np.asarray(found.value_stderr * uncovered * np.sqrt(_ratio(profiles, both)))


def of_epe(found: ExposureEstimates) -> Floats:
    """Collateral takes the error's level away, but not its drift over the margin period."""
    agreement, epe = found.agreement, found.epe.value
    lag = max(agreement.theirs.margin_lag, agreement.ours.margin_lag) + (agreement.terms.remargin_days - 1) / 2
    collateral = found.profiles[at.HELD] + found.profiles[at.POSTED]
    covered = _ratio(collateral, collateral + _profiles(found).sum(axis=0))
    share = np.where(found.times[found.reported] <= _FIRST_YEARS, _FIRST_DRIFT, _DRIFT) * np.sqrt(lag / 10)
    drift = np.minimum(np.minimum(share, 1) * found.value_stderr * np.sqrt(covered), epe)
    return np.asarray(np.hypot(_of_level(found)[0], drift))


def of_tail(epe_error: Floats, epe: Floats, tail: Floats, levels: Floats) -> Floats:
    """In PFE or ES (levels, dates): the same share of it as of EPE, up to what Markov's inequality allows an option."""
    return np.asarray(epe_error * np.minimum(_ratio(tail, epe), 1 / (1 - levels[:, None])))


def of_peak(epe_error: Floats, epe: Floats, peak: Peak, reported: np.ndarray, levels: Floats) -> Floats:
    before = np.searchsorted(reported, peak.row[:, None], side="right") - 1
    return of_tail(epe_error[before], epe[before], peak.value[:, None], levels)[:, 0]


def of_usage(epe_error: Floats, epe: Floats, usage: Usage, found: ExposureEstimates) -> Floats:
    limits, levels = usage.limit.at(found.times[usage.peak.row]), np.array(found.point.risk.levels)
    peak = usage.peak._replace(value=usage.peak.value * limits)
    return of_peak(epe_error, epe, peak, found.reported, levels) / limits


def of_losses(found: ExposureEstimates) -> Floats:
    """In each adjustment. The same training paths serve every date, so the dates' errors add. Drifts cancel."""
    errors = np.zeros(len(at.ADJUSTMENTS))
    if not found.value_stderr.any():
        return errors
    times, sizes, level = found.times[found.reported], np.abs(found.losses.value), _of_level(found)
    funding = funding_weights(times, found.credits)
    for kinds, weights in (
        ([at.CVA, at.DVA], np.array([credit.loss_weights(times) for credit in found.credits])),
        ([at.FCA, at.FBA], funding),
    ):
        errors[kinds] = sizes[kinds] * _ratio(*((weights * each).sum(axis=1) for each in (level, _profiles(found))))
    collateral = found.profiles[at.HELD] + found.profiles[at.POSTED]
    covered = found.value_stderr * _ratio(collateral, collateral + _profiles(found).sum(axis=0))
    errors[at.COLVA] = abs(found.point.funding.collateral_spread) * funding @ covered
    errors[at.KVA] = sizes[at.KVA] * _ratio(ALPHA * funding @ level[0], funding @ found.profiles[at.PROJECTED_EAD])
    # A higher value raises every cost and lowers every benefit.
    errors[at.XVA] = errors.sum()
    return errors
