"""The cross-currency model against closed forms and identities."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

STRONG = (
    "+currencies.USD.fx.domestic_correlation=0.4 +currencies.USD.fx.foreign_correlation=-0.6 "
    "+currencies.USD.fx.rates_correlation=0.3"
)
STILL = "volatility.level=1e-7 +currencies.USD.volatility.level=1e-7"
DATED = "market.calendar=TARGET market.date=2024-03-19"


def black(forward, strike, stdev):
    upper = np.log(forward / strike) / stdev + stdev / 2
    return forward * norm.cdf(upper) - strike * norm.cdf(upper - stdev)


def test_five_trades_have_blacks_profiles_where_rates_stand_still(study, market, five_trades):
    settings = (
        "csa=none simulation.paths=65536 simulation.step_days=63 risk.totals=reported simulation.sampler=antithetic"
    )
    found = study(f"{market} {STILL} portfolio.file={five_trades} {settings} output.cubes=value")
    discounted = (found.value * found.discount).squeeze("simulation").load()
    for name, right in pd.read_csv(Path(__file__).with_name("black_profiles.csv")).groupby("trade"):
        own = discounted.sel(netting_set=name, time=right.time.values)
        for side, sign in (("epe", 1), ("ene", -1)):
            part = np.maximum(sign * own, 0).astype(float)
            error = part.mean("scenario") - right[side].values
            assert (abs(error) < 4 * part.std("scenario") / 256 + 1).all(), (name, side)
    assert found.cva.units == found.value.units == "EUR"


@pytest.mark.parametrize(
    "dynamics",
    [
        "",
        f"{DATED} model.alpha=0 +currencies.USD.model.tenor=6M +currencies.USD.model.shift=0.01 "
        "simulation.sampler=sobol",
    ],
    ids=["lognormal", "own calendars and dynamics"],
)
def test_foreign_bonds_caplets_and_forwards_are_martingales(study, market, write, dynamics):
    book = write(
        "book.csv",
        """
        id,type,currency,notional,start,end,rate,side,pay_currency,pay_notional,receive_currency,receive_notional
        bond,zero_bond,USD,1e6,,10Y,,,,,,
        cap,cap,USD,1e8,9Y,10Y,3.5%,,,,,
        swap,swap,USD,1e8,5Y,10Y,3.5%,payer,,,,
        forward,fx_forward,,,,10Y,,,EUR,7e5,USD,1e6
        """,
    )
    found = study(
        f"task=price {market} {STRONG} {dynamics} portfolio.file={book} simulation.paths=65536 simulation.step_days=21"
    )
    assert (abs(found.price - found.price_analytic) < 3.5 * found.price_stderr).all()
    assert (found.price_stderr.sel(trade="bond") < 0.004 * found.price.sel(trade="bond")).all()
    assert found.price_analytic.sel(trade="bond") == pytest.approx(0.8e6 * np.exp(-0.35), rel=1e-3)


@pytest.mark.slow
def test_fx_options_reprice_their_quotes_to_twenty_years(study, market, write):
    quotes = {1: 0.10, 2: 0.105, 5: 0.12, 10: 0.15, 20: 0.21}
    file = write("fx.csv", "expiry,atm vol\n" + "\n".join(f"{years}Y,{100 * vol:g}" for years, vol in quotes.items()))
    rows = [f"{years},fx_option,{years}Y,EUR,{0.8 * np.exp(-0.015 * years)},USD,1" for years in quotes]
    book = write(
        "book.csv", "\n".join(["id,type,end,pay_currency,pay_notional,receive_currency,receive_notional", *rows])
    )
    market = market.replace("fx.volatility=0.12", f"fx.file={file}")
    settings = "task=price simulation.paths=524288 simulation.step_days=63 simulation.sampler=antithetic"
    found = study(f"{settings} {market} {STRONG} portfolio.file={book}")
    for years, quote in quotes.items():
        own, forward = found.sel(trade=str(years)), 0.8 * np.exp(-0.035 * years)
        right = black(forward, forward, quote * years**0.5)
        implied = brentq(lambda vol: black(forward, forward, vol * years**0.5) - own.price_analytic, 0.01, 1)  # noqa: B023
        assert implied == pytest.approx(quote, abs=3e-4)
        assert abs(own.price - right) < 3.5 * own.price_stderr


@pytest.mark.parametrize(
    "csa", ["csa=none", "csa.threshold=2e5 csa.mta=1e5 csa.currency=USD csa.collateral_currency=EUR"]
)
@pytest.mark.slow
def test_cva_is_the_same_whichever_currency_reports(study, flat, five_trades, csa):
    def cva(home, other, rates, levels, spot, with_home, with_other):
        keys = {
            "market.curve": flat(rates[1]),
            "volatility.level": levels[1],
            "fx.spot": spot,
            "fx.volatility": 0.12,
            "fx.domestic_correlation": with_home,
            "fx.foreign_correlation": with_other,
            "fx.rates_correlation": 0.3,
        }
        foreign = " ".join(f"+currencies.{other}.{key}={value}" for key, value in keys.items())
        own = f"market.currency={home} market.curve={flat(rates[0])} volatility.level={levels[0]}"
        settings = "simulation.paths=16384 simulation.step_days=63 output.cubes=none"
        return study(f"{own} {foreign} {csa} portfolio.file={five_trades} {settings}")

    euros = cva("EUR", "USD", (2, 3.5), (0.4, 0.3), 0.8, 0.4, -0.6)
    dollars = cva("USD", "EUR", (3.5, 2), (0.3, 0.4), 1.25, 0.6, -0.4)
    for name in ("cva", "dva"):
        noise = np.hypot(euros[f"{name}_stderr"], 0.8 * dollars[f"{name}_stderr"])
        assert (abs(euros[name] - 0.8 * dollars[name]) <= 3.5 * noise).all()
    assert abs(euros.martingale_z).max() < 3.5
    assert abs(dollars.martingale_z).max() < 3.5
