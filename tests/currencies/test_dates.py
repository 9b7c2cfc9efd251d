"""The two sides of an exchange move together, whatever the holidays and conventions."""

import numpy as np
import pandas as pd
import pytest

import gridlmm

DATED = "market.calendar=TARGET market.date=2024-06-28"
FEW = "simulation.paths=256"
LEGS = {"type": "swap", "pay_currency": "EUR", "pay_notional": 8e6, "receive_currency": "USD", "receive_notional": 1e7}
FIXED = LEGS | {"pay_rate": "2%", "receive_rate": "3.5%", "start": "2024-07-04", "end": "2025-07-04"}
OVERNIGHT = LEGS | {"pay_index": "ESTR", "receive_index": "SOFR", "start": "2024-07-02", "end": "2025-07-02"}


@pytest.fixture
def book(write):
    return lambda *rows: write("book.csv", pd.DataFrame(rows).to_csv(index=False))


@pytest.fixture
def flows(market, book, tmp_path):
    keys = f"task=cashflows {market} {DATED} output.path={tmp_path}/flows.csv"
    return lambda row, more="": pd.read_csv(gridlmm.run(f"{keys} portfolio.file={book(row)} {more}".split()))


@pytest.mark.parametrize(
    "row",
    [
        FIXED | {"business_day": "unadjusted"},
        FIXED | {"pay_frequency": "6M", "receive_frequency": "3M", "final_notional": 0},
        OVERNIGHT | {"frequency": "3M", "reset": "receive", "payment_lag": 2},
    ],
    ids=["unadjusted on a holiday", "amortising on unlike legs", "resetting with a lag"],
)
def test_notionals_nearly_cancel_on_every_day(flows, row):
    found = flows(row)
    assert found[found.leg.str.endswith("notional")].groupby("payment_date").present_value.sum().abs().max() < 2e5


@pytest.mark.parametrize("row", [LEGS | {"type": "fx_forward", "end": "2025-06-30"}, FIXED])
def test_a_break_on_one_currencys_holiday_is_one_payment(study, market, book, row):
    found = study(f"{market} {DATED} portfolio.file={book(row | {'break_date': '2024-11-28'})} simulation.paths=256")
    cashflow = found.cashflow.squeeze().sel(time=slice(0.3, None))
    assert np.count_nonzero(cashflow.any("scenario")) == 1


def test_a_reset_fixes_on_a_day_when_both_markets_are_open(flows, write):
    row = LEGS | {"pay_rate": "2%", "receive_index": "term", "start": "2024-01-03", "end": "2024-07-03"}
    history, fixings = write("fx.csv", "date,EURUSD\n2024-03-28,1.26"), write("fixings.csv", "date,3M\n2024-04-01,4%")
    keys = f"+currencies.USD.fx.history={history} +currencies.USD.market.fixings={fixings}"
    found = flows(row | {"frequency": "3M", "reset": "receive"}, keys)  # Easter Monday is a holiday in Europe alone
    assert found.query("leg == 'receive floating'").notional.item() == pytest.approx(8e6 * 1.26)


def test_a_short_option_has_its_own_quote_whatever_else_is_in_the_book(study, market, book, write):
    quotes = write("fx.csv", "expiry,vol\n1W,12%\n1M,8%\n2M,7%\n3M,9%\n1Y,9%")
    keys = f"task=price {market.replace('fx.volatility=0.12', f'fx.file={quotes}')} simulation.paths=16384"
    option = LEGS | {"id": "option", "type": "fx_option", "end": "2M", "pay_notional": 8e6 * np.exp(-0.015 / 6)}
    bond = {"id": "bond", "type": "zero_bond", "notional": 1, "end": "1Y"}
    right = 8e6 * np.exp(-0.035 / 6) * 0.07 * np.sqrt(1 / 6 / (2 * np.pi))
    for rows in ([option], [option, bond]):
        found = study(f"{keys} portfolio.file={book(*rows)}").sel(trade="option")
        assert float(found.price_analytic) == pytest.approx(right, rel=1e-4)
        assert abs(found.price - right) < 3.5 * found.price_stderr


def test_one_currencys_holiday_as_today_drops_no_trade(flows):
    found = flows(LEGS | {"type": "fx_forward", "end": "2024-07-04"}, "market.date=2024-07-04")
    assert found.payment_date.tolist() == ["2024-07-05"] * 2


def test_one_currencys_holiday_as_today_moves_no_reset(flows, write):
    row = LEGS | {"pay_rate": "2%", "receive_index": "SOFR", "start": "2024-07-08", "end": "2025-01-08"}
    rows = "2024-07-03,1.26,1.3,0.08\n2024-07-04,1.25,1.3,0.08"
    history = write("fx.csv", f"date,EURUSD,EURUSD 1Y forward,EURUSD vol\n{rows}")
    keys = f"market.date=2024-07-04 +currencies.USD.fx.history={history}"
    found = flows(row | {"receive_notional": None, "frequency": "3M", "reset": "receive"}, keys)
    assert found.query("leg == 'receive floating'").notional.iloc[0] == pytest.approx(8e6 * 1.26)


@pytest.mark.parametrize("expiry", ["2024-07-04", "2024-07-06"])
def test_a_quote_on_a_holiday_prices_its_own_option(study, market, book, write, expiry):
    option = book(LEGS | {"type": "fx_option", "end": expiry})
    prices = []
    for later in ("8%", "14%"):
        quotes = write("fx.csv", f"expiry,vol\n{expiry},8%\n2024-08-06,{later}")
        keys = market.replace("fx.volatility=0.12", f"fx.file={quotes}")
        prices.append(float(study(f"task=price {keys} {DATED} portfolio.file={option} {FEW}").price_analytic.sum()))
    assert prices[0] == pytest.approx(prices[1], rel=1e-6)


def test_a_book_that_outlasts_a_saved_fit_is_warned_of(launch, market, book, write, caplog):
    quotes = write("fx.csv", "expiry,vol\n1M,14%\n6M,9%")
    keys, option = market.replace("fx.volatility=0.12", f"fx.file={quotes}"), LEGS | {"type": "fx_option"}
    saved = launch(f"{keys} {FEW} portfolio.file={book(option | {'end': '1M'})}")
    launch(f"volatility=saved volatility.file={saved} {FEW} portfolio.file={book(option | {'end': '6M'})}")
    assert "fitted to options of up to 0.0833 years" in caplog.text
