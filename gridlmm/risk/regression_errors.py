"""What the standard error of a netting set's mean value, which regression leaves, does to its measures.

No number of outer paths reduces it. These are first-order estimates, which err on the high side. For a lone option
without collateral they are exact in EPE.
"""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk.estimates import ExposureEstimates, Peak


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _profiles(found: ExposureEstimates) -> Floats:
    return np.array([found.epe.value, found.profiles[at.NEGATIVE]])


def of_profiles(found: ExposureEstimates) -> Floats:
    """In EPE and in ENE, shape (2, reported).

    An error passes into exposure on the paths that have some, whose share is about sqrt(EPE / (EPE + ENE)) or less.
    Collateral follows the value, and so takes its part of the error away.
    """
    profiles = _profiles(found)
    both = profiles.sum(axis=0)
    uncovered = _ratio(both, both + found.profiles[at.HELD] + found.profiles[at.POSTED])
    return np.asarray(found.value_stderr * uncovered * np.sqrt(_ratio(profiles, both)))


def of_tail(epe_error: Floats, epe: Floats, tail: Floats, levels: Floats) -> Floats:
    """In PFE or ES (levels, dates): the same share of it as of EPE, up to what Markov's inequality allows an option."""
    return np.asarray(epe_error * np.minimum(_ratio(tail, epe), 1 / (1 - levels[:, None])))


def of_peak(epe_error: Floats, epe: Floats, peak: Peak, reported: np.ndarray, levels: Floats) -> Floats:
    before = np.searchsorted(reported, peak.row[:, None], side="right") - 1
    return of_tail(epe_error[before], epe[before], peak.value[:, None], levels)[:, 0]


def of_losses(found: ExposureEstimates) -> Floats:
    """In CVA and in DVA. The same training paths serve every date, so the dates' errors add."""
    if not found.value_stderr.any():
        return np.zeros(2)
    weights = np.array([credit.loss_weights(found.times[found.reported]) for credit in found.credits])
    errors, sizes = ((weights * profiles).sum(axis=1) for profiles in (of_profiles(found), _profiles(found)))
    return np.asarray(found.losses.value * _ratio(errors, sizes))
