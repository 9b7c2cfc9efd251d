import numpy as np
import pytest
import QuantLib as ql

from gridlmm import InputError
from gridlmm.risk.credit import Credit

YEARS = (1, 3, 5, 7, 10)
CURVES = {"steep": (100, 250, 400, 470, 520), "inverted": (1500, 1100, 900, 800, 730), "flat": (60,) * 5}


def discount(times):
    return np.exp(-0.04 * times)


@pytest.mark.parametrize("recovery", [0.25, 0.4])
@pytest.mark.parametrize(("day_count", "basis"), [(ql.Actual360(), 365 / 360), (ql.Actual365Fixed(), 1)])
@pytest.mark.parametrize("spreads", CURVES.values(), ids=CURVES)
def test_survival_is_quantlibs(spreads, day_count, basis, recovery):
    today, spreads = ql.Date(20, 3, 2024), np.array(spreads) / 1e4
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
        terms = 0, ql.NullCalendar(), ql.Quarterly, ql.Unadjusted, ql.DateGeneration.Forward, day_count, recovery, curve
        helpers = [ql.SpreadCdsHelper(s, ql.Period(n, ql.Years), *terms) for s, n in zip(spreads, YEARS, strict=True)]
        hazards, times = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed()), np.arange(1, 25) / 2
        expected = [hazards.survivalProbability(time, True) for time in times]
    found = Credit.from_cds(np.array(YEARS, float), spreads, recovery, discount=discount, basis=basis)
    np.testing.assert_allclose(found.survival(times), expected, rtol=0.002)


@pytest.mark.parametrize(("second", "message"), [(0.01, "a negative probability"), (0.9, "more than certain default")])
def test_spreads_that_no_hazard_rate_explains_are_refused(second, message):
    with pytest.raises(InputError, match=f"at 5 years implies {message}"):
        Credit.from_cds(np.array([4.0, 5.0]), np.array([0.05, second]), 0.4, discount=discount, basis=1)
