import pytest
import QuantLib as ql

from gridlmm.dates.clock import Clock
from gridlmm.dates.index_names import index_in, read_index_name
from gridlmm.dates.indexes import FAMILIES, Observation
from gridlmm.errors import InputError
from tests.dates.test_schedule import TODAY


@pytest.mark.parametrize(
    ("index", "names"),
    [
        ("overnight", "overnight|O/N|ON|OIS|compounded"),
        ("term", "term|Term rate"),
        ("6M", "6M|EUR6M|6 months"),
        ("SOFR", "sofr|USD-SOFR-OIS Compound|SOFR compounded in arrears|Secured Overnight Financing Rate|USDSOFR"),
        ("Term SOFR 3M", "3M Term SOFR|CME Term SOFR 3M|TermSOFR3M"),
        ("FEDFUNDS", "Fed Funds|USD-FED-FUND|EFFR|USD-Federal Funds-H.15-OIS-COMPOUND"),
        ("ESTR", "€STR|ESTER|EUR-EuroSTR-COMPOUND|Euro short-term rate"),
        ("EONIA", "EUR-EONIA|Euro OverNight Index Average"),
        ("SONIA", "Sterling Overnight Index Average"),
        ("SWESTR", "SEK-SWESTR"),
        ("USD LIBOR 3M", "USDLIBOR3M|USD-LIBOR-BBA 3M|US0003M Index"),
        ("EURIBOR 6M", "EUR-EURIBOR-6M|6-month Euribor|EURIBOR6M"),
        ("HIBOR 3M", "3M Hibor"),
    ],
)
def test_names(index, names):
    for name in names.split("|"):
        assert (str(read_index_name(name).index), read_index_name(name).unknown) == (index, ()), name


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_conventions_and_survives_a_store(family):
    index = read_index_name(f"USD {family} 3M" if family == "LIBOR" else family).index
    assert (index.family, read_index_name(str(index)).index) == (family, index)
    assert Clock("WeekendsOnly", TODAY).conventions_of(index).day_count in ("ACT/360", "ACT/365F")


def test_an_index_keeps_its_own_conventions_under_any_calendar():
    clock = Clock("UK", TODAY)
    wibor, fed_funds = (clock.conventions_of(read_index_name(name).index) for name in ("WIBOR 3M", "Fed Funds"))
    assert (wibor.day_count, wibor.fixing_lag) == ("ACT/365F", 2)
    assert (fed_funds.day_count, fed_funds.payment_lag) == ("ACT/360", 2)
    assert ql.Date(29, 3, 2024).serialNumber() in fed_funds.fixing_days.serials  # Good Friday


@pytest.mark.parametrize(
    ("name", "observation"),
    [
        ("SOFR arithmetic average", Observation(averaging="simple")),
        ("Daily Simple SOFR", Observation(averaging="simple")),
        ("SOFR 5 day lookback", Observation(5)),
        ("SOFR lookback 5 days lockout 2 days", Observation(5, 2)),
        ("SOFR 5d lookback, 2d lockout", Observation(5, 2)),
        ("SONIA 5 day lookback with observation shift", Observation(5, shifted=True)),
        ("SOFR 5 day lookback without observation shift", Observation(5)),
        ("SOFR obs shift 2", Observation(2, shifted=True)),
    ],
)
def test_words_that_change_the_payoff_are_read(name, observation):
    assert (read_index_name(name).observation, read_index_name(name).unknown) == (observation, ())


@pytest.mark.parametrize(
    "name",
    [
        *("USD-SOFR ICE Swap Rate", "CMS 10Y", "CPI", "Illinois", "SOFR 3M", "30-day average SOFR", "SOFR lookback"),
        *("EURIBOR 6M in arrears", "SOFR compounded in advance", "SOFR + 50bp", "SOFR floored", "GBP SOFR"),
        *("SOFR vs Fed Funds", "EURIBOR 3M 2 day lookback", "SOFR 5d lookback 2d shift"),
        *("EUR 10Y swap", "EURIBOR 10Y", "USD ICE 1Y swap"),
    ],
)
def test_names_that_are_refused(name):
    with pytest.raises(InputError, match="'"):
        read_index_name(name)


@pytest.mark.parametrize(
    ("label", "index"),
    [
        ("SOFR OIS (%)", "SOFR"),
        ("Swaps against 6M Euribor, ESTR discounting", "EURIBOR 6M"),
        ("Par swaps, discounted on SONIA", "None"),
        ("LIBOR and SOFR", "None"),
        ("usd_2024-03-19_sofr_quotes", "SOFR"),
        ("SOFR term structure", "SOFR"),
    ],
)
def test_an_index_among_a_labels_words(label, index):
    assert str(index_in([label])) == index
