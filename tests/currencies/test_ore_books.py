"""ORE's example portfolios, unedited, against ORE's own lists of their flows."""

import pandas as pd
import pytest

import gridlmm

TODAY = "2016-02-05"
ROW = ["trade", "currency", "payment_date"]
THEIR_NAMES = {
    "#TradeId": "trade",
    "Currency": "currency",
    "PayDate": "payment_date",
    "fixingDate": "fixing_date",
    "AccrualStartDate": "accrual_start",
    "AccrualEndDate": "accrual_end",
    "Accrual": "accrual",
    "Notional": "notional",
    "Amount": "amount",
}


@pytest.fixture
def books(market_folder):
    return market_folder.parent / "books/ore"


def their_flows(folder):
    return pd.read_csv(folder / "flows.csv").rename(columns=THEIR_NAMES).query("payment_date > @TODAY")


@pytest.fixture
def their_market(books, write):
    """ORE's discount factors, spots and fixings, as its lists give them."""
    flows = pd.concat(their_flows(books / name) for name in ("cross_currency", "three_currencies"))
    keys = [f"market.currency=EUR market.calendar=TARGET market.date={TODAY} model.alpha=0"]
    for code, own in flows.groupby("currency"):
        known = own[own.trade.str.startswith("XCCY")] if code != "GBP" else own
        factors = known.groupby("payment_date").DiscountFactor.first().rename_axis("maturity").rename("discount")
        fixings = own.dropna(subset="fixing_date").query("fixing_date < @TODAY").drop_duplicates("fixing_date")
        rows = [
            f"{row.fixing_date},{round(row.accrual * 12)}M,{100 * row.fixingValue}%" for row in fixings.itertuples()
        ]
        rows += ["2015-12-21,3M,0.5931%"] * (code == "USD")
        prefix = "" if code == "EUR" else f"+currencies.{code}."
        keys += [
            f"{prefix}market.curve={write(f'{code}.csv', factors.to_csv())}",
            f"{prefix}market.fixings={write(f'{code}_fixings.csv', chr(10).join(['date,index,rate', *rows]))}",
        ]
        if prefix:
            keys += [
                f"{prefix}fx.spot={own['FXRate(Local-Base)'].iloc[0]} {prefix}fx.volatility=0.1 {prefix}model.alpha=0"
            ]
    return " ".join(keys)


@pytest.mark.parametrize("name", ["collars", "cross_currency", "fx", "swaptions", "three_currencies"])
def test_dates_accruals_and_notionals_are_ores(books, their_market, tmp_path, write, name):
    theirs, path = their_flows(books / name), tmp_path / "flows.csv"
    history = write("fx.csv", "date,EURUSD\n2016-02-03,1.0933")
    overrides = f"task=cashflows {their_market} portfolio.file={books / name}/portfolio.xml output.path={path}"
    gridlmm.run(f"{overrides} +currencies.USD.fx.history={history}".split())
    ours = pd.read_csv(path)
    ours["trade"] = ours.trade.str.removesuffix(" premium")

    periods = [*ROW, "accrual_start", "accrual_end", "fixing_date"]
    left, right = (
        each.dropna(subset="accrual_end").astype(dict.fromkeys(periods, object)).drop_duplicates(periods)
        for each in (ours, theirs)
    )
    both = left.merge(right, "outer", periods, indicator=True)
    assert both.query("_merge != 'both'")[periods].values.tolist() == []
    assert both.accrual_x.values == pytest.approx(both.accrual_y.values, abs=1e-9)
    # A notional that is yet to reset is a forward rate on its fixing date, where ORE lists no discount factor.
    forecast = both.trade.str.endswith("RESET") & (both.currency == "EUR") & (both.accrual_start > TODAY)
    errors = abs((both.notional_x / both.notional_y).abs() - 1)
    assert (errors[~forecast] < 1e-12).all()
    assert (errors[forecast] < 3e-4).all()

    theirs["payment_date"] = theirs.payment_date.replace("2026-03-01", "2026-03-02")  # a premium on a Sunday
    theirs.loc[theirs.FlowType == "Premium", "amount"] *= -1  # listed as received, though ORE's value has it paid
    paid = theirs[theirs.FlowType.isin(["Notional", "Premium"])].groupby(ROW).amount.sum()
    found = ours[ours.accrual_start.isna() & ours.trade.isin(paid.index.unique("trade"))].groupby(ROW).amount.sum()
    assert found.index.tolist() == paid.index.tolist()
    for (trade, currency, _), own, right in zip(paid.index, found, paid, strict=True):
        assert own == pytest.approx(right, abs=3e4 if trade.endswith("RESET") and currency == "EUR" else 1e-6)
