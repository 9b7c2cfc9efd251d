"""Models and quotes that the calibration tests share."""

import numpy as np

from gridlmm.calibration import Setup
from gridlmm.dates.clock import Clock
from gridlmm.formulas import bachelier, black, cev, forward_swap, implied_bachelier, swaption_volatility
from gridlmm.market import Curve, VolatilityQuotes, parse_tenor

RISING = Curve.from_rates([0.25, 2, 5, 10, 30], [0.02, 0.024, 0.029, 0.033, 0.035])


def setup(years=10, months=6, curve=RISING, **options):
    return Setup(curve, Clock(), np.arange(0, 252 * years + 1, 21 * months), **options)


def quotes(expiries, volatilities, *, tenors=None, strikes=np.nan, quote="black"):
    expiries = tuple(parse_tenor(str(expiry)) for expiry in expiries)
    labels = [str(expiry) for expiry in expiries]
    if tenors is not None:
        tenors = tuple(parse_tenor(str(tenor)) for tenor in tenors)
        labels = [f"{label}x{tenor}" for label, tenor in zip(labels, tenors, strict=True)]
    strikes, volatilities = (np.full(len(labels), values, dtype=float) for values in (strikes, volatilities))
    return VolatilityQuotes(expiries, tenors, strikes, volatilities, quote, tuple(labels))


def norms(model):
    return np.linalg.norm(model.loadings, axis=2)


def caplet_prices(model, strike):
    """Today's price of the caplet on each live forward."""
    stdevs = np.sqrt(np.diag(model.covariance(model.tenor_times[-1])))
    prices = cev(model.forwards, strike, stdevs, model.alpha, shift=model.shift)
    return (prices * model.accruals * model.bonds[1:])[1:]


def flat_prices(model, strike, volatility, quote="black"):
    """The same caplets at quoted volatilities."""
    stdevs = volatility * np.sqrt(model.tenor_times[:-1])
    if quote == "normal":
        prices = bachelier(model.forwards, strike, stdevs)
    else:
        prices = black(model.forwards, strike, stdevs, shift=model.shift * (quote == "shifted_black"))
    return (prices * model.accruals * model.bonds[1:])[1:]


def normal_swaptions(model, pairs):
    """The model's at-the-money normal volatilities for (expiry, tenor) in years, with an annual fixed leg."""
    volatilities = []
    for expiry, tenor in pairs:
        fixed = expiry + np.arange(tenor + 1.0)
        arrays = model.tenor_times, model.forwards
        rate = forward_swap(*arrays, fixed).rate
        sigma = swaption_volatility(*arrays, model.covariance(expiry), fixed, shift=model.shift, alpha=model.alpha)
        price = cev(rate, rate, sigma * np.sqrt(expiry), model.alpha, shift=model.shift)
        volatilities.append(implied_bachelier(price, rate, rate, expiry))
    expiries, tenors = zip(*pairs, strict=True)
    return quotes(expiries, volatilities, tenors=tenors, quote="normal")
