"""Each trade takes its own index's fixings and curve."""

import datetime
import logging
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from gridlmm.dates.index_names import read_index_name
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, read_fixings
from gridlmm.products import Context, LegTerms, Terms, floating_leg, present_value, resolve
from gridlmm.products.legs import projected_rates
from jobs.desk import Desk

FLAT = Curve.from_rates([1], [0.04])
STUB = {"start": "2022-09-15", "end": "2027-10-15", "rate": 0.03, "index": "EURIBOR 6M"}


def market(calendar, today, fixings=None, **curves):
    index_curves = {read_index_name(name).index: Curve.from_rates([1], [rate]) for name, rate in curves.items()}
    clock = Clock(calendar, datetime.date.fromisoformat(today))
    return Context(clock, FLAT, fixings=fixings and read_fixings(fixings), index_curves=index_curves)


def value(context, type="swap", **terms):
    terms = {"notional": 1e8} | ({} if "pay" in terms else {"side": "payer"}) | terms
    return present_value(resolve([Terms(type=type, **terms)], context)[0].cashflows, context)


def daily(write, name="fixings.csv", **columns):
    days = np.arange("2020-09-01", "2021-06-16", dtype="datetime64[D]")
    return write(
        name, "\n".join([f"date,{','.join(columns)}", *(f"{day},{','.join(columns.values())}" for day in days)])
    )


def test_estr_is_not_eonia(write):
    swap = {"type": "ois", "start": "2020-09-01", "end": "2022-09-01", "rate": 0.0}
    both = market("EUR", "2021-06-15", daily(write, EONIA="-0.475%", ESTR="-0.56%"))
    assert value(both, index="€STR", **swap) == pytest.approx(4_280_450, abs=1)
    assert value(both, index="EONIA", **swap) == pytest.approx(4_348_156, abs=1)
    with pytest.raises(InputError, match=r"has EONIA, ESTR.*column index"):
        value(both, **swap)
    for file in (daily(write, EONIA="-0.475%"), daily(write, "eonia.csv", rate="-0.475%")):
        assert value(market("EUR", "2021-06-15", file), **swap) == pytest.approx(4_348_156, abs=1)
        with pytest.raises(InputError, match=r"needs the ESTR fixings.*only EONIA"):
            value(market("EUR", "2021-06-15", file), index="ESTR", **swap)


@pytest.mark.parametrize("index", ["SOFR", "USD LIBOR 3M", "term"])
def test_fed_funds_serves_no_other_index(write, index):
    context = market("USD", "2021-06-15", daily(write, **{"USD-FED-FUND": "0.1%"}))
    with pytest.raises(InputError, match="only FEDFUNDS"):
        value(context, start="2021-05-03", end="2023-05-03", rate=0.0, index=index)


def test_one_column_for_two_indexes_is_warned_of(write, caplog):
    context = market("USD", "2021-06-15", daily(write, ON="0.1%"))
    for index in ("SOFR", "Fed Funds"):
        assert "serves both" not in caplog.text
        value(context, start="2021-05-03", end="2023-05-03", rate=0.0, index=index)
    assert "serves both SOFR and FEDFUNDS" in caplog.text


def test_a_stub_takes_its_own_interpolated_rate(write, caplog):
    context = market("EUR", "2022-09-20", write("three.csv", "date,1M,3M,6M\n2022-09-13,0.70%,1.00%,1.55%"))
    assert value(context, **STUB) == pytest.approx(4_589_047, abs=1)
    leg = floating_leg(Terms(type="swap", notional=1, **STUB | {"end": "2027-11-15"}), context)
    assert leg.known[0] == pytest.approx(0.007 + 0.003 * (61 - 32) / (91 - 32))
    assert not caplog.text
    value(market("EUR", "2022-09-20", write("one.csv", "date,6M\n2022-09-13,1.55%")), **STUB)
    assert "stub of 32 days, which takes the 6M fixing" in caplog.text


def test_a_future_stub_lies_between_two_tenors_curves():
    context = market("EUR", "2022-09-20", EURIBOR3M=0.042, EURIBOR6M=0.046)
    leg = floating_leg(Terms(type="swap", notional=1, start="2023-01-16", end="2024-05-30", index="EURIBOR6M"), context)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = ql.Date(20, 9, 2022)
        indexes = [
            ql.Euribor(ql.Period(tenor), ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())))
            for tenor, rate in (("3M", 0.042), ("6M", 0.046))
        ]
        start, end = ql.Date(16, 1, 2023), ql.Date(30, 5, 2023)
        stub = ql.StubIborCoupon(
            end, 1, start, end, 2, ql.StubIndexSelection(ql.StubIndexSelection.Interpolated, indexes)
        )
        stub.setPricer(ql.BlackIborCouponPricer())
        assert projected_rates(leg, context)[0] * leg.accrual[0] == pytest.approx(stub.amount(), abs=1e-12)


def test_an_average_in_an_indexs_name_is_priced_as_in_its_column(caplog):
    context, swap = market("USD", "2024-06-12"), {"start": "2024-06-14", "end": "2029-06-14", "rate": 0.04}
    assert value(context, index="SOFR arithmetic average", **swap) == pytest.approx(-244_802, abs=1)
    assert "convexity is left out" in caplog.text
    assert value(context, index="SOFR", averaging="simple", **swap) == pytest.approx(-244_802, abs=1)
    with pytest.raises(InputError, match="contradicts the index"):
        value(context, index="SOFR 5 day lookback", lookback=2, **swap)


def test_an_unnamed_index_is_its_currencys_usual_one():
    swap = {"start": "2025-06-16", "end": "2030-06-16", "rate": 0.04}
    plain, own = market("EUR", "2024-06-12"), market("EUR", "2024-06-12", EURIBOR6M=0.05, EONIA=0.05)
    assert value(own, **swap) == value(own, index="EURIBOR 6M", **swap) > value(plain, **swap) + 4e6
    for other in ({"type": "ois"}, {"index": "EURIBOR 3M"}):
        assert value(own, **swap | other) == pytest.approx(value(plain, **swap | other))


@pytest.mark.parametrize(
    ("terms", "curve", "message"),
    [
        ({"index": "Fed Funds", "rate": 0.04}, "SOFR", "that of SOFR, projects FEDFUNDS with no basis"),
        ({"rate": 0.04}, "SOFR", "+market.index_curves.USDLIBOR3M=FILE"),
        ({"pay": LegTerms(index="1M"), "receive": LegTerms(index="3M")}, None, "swaps 1M for 3M"),
        ({"index": "SOFR tomorrow", "rate": 0.04}, None, "'tomorrow' is not understood"),
        (
            {"index": "SOFR", "rate": 0.04},
            None,
            "SOFR on the calendar UnitedStates.SOFR; USD defaults: fixed 1Y ACT/360",
        ),
    ],
)
def test_what_the_log_says(caplog, terms, curve, message):
    context = replace(market("USD", "2024-06-12"), curve=replace(FLAT, index=curve and read_index_name(curve).index))
    with caplog.at_level(logging.INFO):
        value(context, end="2Y", **terms)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("kind", "terms"),
    [("cap", {}), ("flexi_cap", {"limit": 99}), ("swaption", {"side": "payer"}), ("bermudan", {"side": "receiver"})],
)
def test_an_option_on_a_spread_curve_is_one_at_a_lower_strike(kind, terms):
    """A quarter's growth on the index is beta (1 + Y), so L - K on it is beta (L - K') on the model's curve."""
    desk, beta = Desk(4, curve=FLAT), np.exp(0.005 / 4)
    plain = desk.trade(kind, "4Y", 1e4 * beta, start="1Y", rate=4 * ((1 + 0.045 / 4) / beta - 1), **terms)
    desk.context = replace(desk.context, index_curves={read_index_name("3M").index: Curve.from_rates([1], [0.045])})
    spread = desk.trade(kind, "4Y", 1e4, start="1Y", rate=0.045, id="spread", **terms)
    prices, _ = desk.prices([plain, spread], 4096, training_paths=4096)
    assert prices[1] == pytest.approx(prices[0], rel=1e-3 if kind == "bermudan" else 1e-9)


@pytest.mark.parametrize("header", ["USD 6M", "US0006M"])
def test_another_currencys_fixing_serves_no_trade(write, header):
    with pytest.raises(InputError, match="only USD"):
        value(
            market("EUR", "2021-06-15", daily(write, **{header: "5%"})), start="2021-05-03", end="2023-05-03", rate=0.0
        )


def test_a_stub_is_interpolated_within_one_family(write, caplog):
    context = market("EUR", "2022-09-20", write("two.csv", "date,Term ESTR 3M,EURIBOR 6M\n2022-09-13,1%,1.55%"))
    assert (
        floating_leg(Terms(type="swap", notional=1, start="2022-09-15", end="2027-01-15"), context).known[0] == 0.0155
    )
    assert "add a shorter tenor" in caplog.text
