"""A counterparty's totals. Its netting sets do not net, so on each path its exposure is the sum of theirs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk import regression_errors
from gridlmm.risk.estimates import Estimate, ExposureEstimates, Peak, Usage
from gridlmm.risk.measures import Measure, adjustments, eepe, limit_usage


@dataclass(frozen=True, eq=False)
class CounterpartyEstimates:
    """One counterparty at one point. `tails` and `peak_pfe` are those of the summed exposure."""

    netting_sets: Sequence[ExposureEstimates]
    tails: Estimate
    peak_pfe: Peak
    epe_stderr: Floats  # from the outer paths alone
    losses_stderr: Floats
    usage: Usage | None

    def total(self, part: Callable[[ExposureEstimates], Floats | float]) -> Floats:
        return np.asarray(sum(part(each) for each in self.netting_sets))

    @cached_property
    def epe(self) -> Floats:
        return self.total(lambda found: found.epe.value)

    @cached_property
    def epe_error(self) -> Floats:
        """From regression."""
        return self.total(regression_errors.of_epe)

    @property
    def levels(self) -> Floats:
        return np.array(self.netting_sets[0].point.risk.levels)


def _peak_epe(found: CounterpartyEstimates) -> float:
    rows = np.concatenate([own.own_rows for own in found.netting_sets])
    return float(found.total(lambda own: own.epe_by_row)[rows].max())


def _pfe_stderr(found: CounterpartyEstimates) -> Floats:
    error = regression_errors.of_tail(found.epe_error, found.epe, found.tails.quantile, found.levels)
    return np.asarray(np.hypot(found.tails.quantile_stderr, error))


def _peak_stderr(found: CounterpartyEstimates) -> Floats:
    reported = found.netting_sets[0].reported
    error = regression_errors.of_peak(found.epe_error, found.epe, found.peak_pfe, reported, found.levels)
    return np.asarray(np.hypot(found.peak_pfe.stderr, error))


@lru_cache(maxsize=1)
def _loss_stderr(found: CounterpartyEstimates) -> Floats:
    return np.asarray(np.hypot(found.losses_stderr, found.total(regression_errors.of_losses)))


_TOTAL = ("parameter", "counterparty")
_PROFILE, _BY_LEVEL, _PROFILE_BY_LEVEL = (*_TOTAL, "time"), (*_TOTAL, "level"), (*_TOTAL, "level", "time")

_MEASURES: dict[str, Measure[CounterpartyEstimates]] = {
    "epe": Measure(_PROFILE, "expected positive exposure", lambda found: found.epe),
    "epe_stderr": Measure(
        _PROFILE,
        "standard error of EPE",
        lambda found: np.hypot(found.epe_stderr, found.epe_error),
    ),
    "ene": Measure(
        _PROFILE, "expected negative exposure", lambda found: found.total(lambda own: own.profiles[at.NEGATIVE])
    ),
    "pfe": Measure(_PROFILE_BY_LEVEL, "potential future exposure", lambda found: found.tails.quantile),
    "pfe_stderr": Measure(_PROFILE_BY_LEVEL, "standard error of PFE", _pfe_stderr),
    "es": Measure(_PROFILE_BY_LEVEL, "expected shortfall of exposure", lambda found: found.tails.shortfall),
    "peak_epe": Measure(
        _TOTAL,
        "peak expected positive exposure",
        _peak_epe,
        title="peak EPE",
    ),
    "eepe": Measure(_TOTAL, "sum of the netting sets' EEPE", lambda found: found.total(eepe), title="effective EPE"),
    "peak_pfe": Measure(
        _BY_LEVEL, "peak potential future exposure", lambda found: found.peak_pfe.value, title="peak PFE"
    ),
    "peak_pfe_stderr": Measure(_BY_LEVEL, "standard error of peak PFE", _peak_stderr),
    "peak_pfe_time": Measure(
        _BY_LEVEL, "time of peak PFE", lambda found: found.netting_sets[0].times[found.peak_pfe.row], units="year"
    ),
    "ead": Measure(
        _TOTAL,
        "exposure at default",
        lambda found: found.total(lambda own: own.point.risk.alpha * eepe(own)),
        title="EAD",
    ),
    "saccr_ead": Measure(
        _TOTAL,
        "exposure at default by SA-CCR",
        lambda found: found.total(lambda own: own.saccr.ead),
        title="SA-CCR EAD",
    ),
    **adjustments(_TOTAL, lambda found: found.total(lambda own: own.losses.value), _loss_stderr),
    **limit_usage(_BY_LEVEL, lambda found: (found.usage, found.epe_error, found.epe, found.netting_sets[0])),
}
COUNTERPARTY_MEASURES = {f"counterparty_{name}": measure for name, measure in _MEASURES.items()}
