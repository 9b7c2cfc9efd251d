"""Shifts, smiles, joint fits, and the swaption formula's correction."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from gridlmm.calibration import calibrate, constant_model, exponential_model, fit_swaptions, loadings_model, read_data
from gridlmm.formulas import cev, forward_swap, implied_bachelier, swaption_volatility
from gridlmm.market import Curve, ReadOptions
from gridlmm.settings import Correlation, Volatility
from tests.calibration.cases import caplet_prices, normal_swaptions, norms, quotes, setup

PAIRS = [(expiry, tenor) for expiry in (1, 2, 3, 5) for tenor in (1, 2, 3, 5)]
OFFSETS = (-0.015, -0.005, np.nan, 0.005, 0.02)


def cube(model):
    rows = []
    for expiry, tenor in PAIRS:
        arrays, fixed = (model.tenor_times, model.forwards), expiry + np.arange(tenor + 1.0)
        rate = forward_swap(*arrays, fixed).rate
        sigma = swaption_volatility(*arrays, model.covariance(expiry), fixed, shift=model.shift, alpha=model.alpha)
        for offset in OFFSETS:
            strike = rate + np.nan_to_num(offset)
            price = cev(rate, strike, sigma * expiry**0.5, model.alpha, shift=model.shift)
            rows.append((expiry, tenor, offset, implied_bachelier(price, rate, strike, expiry)))
    expiries, tenors, offsets, volatilities = zip(*rows, strict=True)
    found = quotes(expiries, volatilities, tenors=tenors, strikes=offsets, quote="normal")
    return replace(found, relative=True, labels=tuple(f"{a} {b}" for a, b in zip(found.labels, offsets, strict=True)))


def caps(model, maturities, strikes):
    """Flat normal volatilities, by QuantLib's formula."""
    rows = []
    for maturity in maturities:
        live = np.arange(1, 2 * maturity)
        annuities = 0.5 * model.bonds[live + 1]
        for strike in strikes:
            target = caplet_prices(model, strike)[live - 1].sum()

            def miss(volatility, live=live, annuities=annuities, strike=strike, target=target):
                stdevs = volatility * np.sqrt(live / 2)
                terms = zip(model.forwards[live], stdevs, strict=True)
                return annuities @ [ql.bachelierBlackFormula(ql.Option.Call, strike, *each) for each in terms] - target

            rows.append((maturity, strike, ql.Brent().solve(lambda x: float(miss(x)), 1e-14, 0.01, 1e-5, 0.1)))
    maturities, strikes, volatilities = zip(*rows, strict=True)
    found = quotes(maturities, volatilities, strikes=strikes, quote="normal")
    return replace(found, labels=tuple(f"{a} at {b}" for a, b in zip(found.labels, strikes, strict=True)))


@pytest.mark.parametrize(
    ("shift", "alpha", "keys"),
    [
        (0.03, 1, {"fit_shift": True}),
        (0, 0.6, {"fit_alpha": True}),
        (0.02, 0.7, {"fit_shift": True, "fit_alpha": True}),
    ],
)
def test_a_cubes_shift_and_alpha_are_recovered(shift, alpha, keys):
    market = cube(constant_model(setup(shift=shift, alpha=alpha), 0.007, quote="normal").model)
    result = calibrate(setup(), Volatility(method="swaptions", **keys), market)
    assert len(result.fit.labels) == 16
    assert len(result.smile.labels) == 64
    # The quotes are the formula's, which is good to about 0.5%, and the model's smile is simulated.
    smile, near = result.smile, np.abs(result.smile.strike - result.smile.forward) < 0.01
    assert (np.abs(smile.model - smile.market) < 0.005 * smile.market + 4 * smile.simulated_stderr)[near].all()
    if len(keys) == 1:  # together they do much the same
        assert (result.model.shift, result.model.alpha) == pytest.approx((shift, alpha), abs=1e-3)


def test_caps_give_their_shift_and_the_other_strikes_are_reported_without_it(caplog):
    truth = exponential_model(setup(shift=0.02), 0.2, 0.1).model
    market = caps(truth, (2, 3, 5, 7, 10), (0.015, 0.025, 0.03, 0.05))
    fitted = calibrate(setup(), Volatility(method="caps", fit_shift=True), market)
    assert fitted.parameters["shift"] == fitted.model.shift == pytest.approx(0.02, abs=0.001)
    assert "other strikes" not in caplog.text
    plain = calibrate(setup(), Volatility(method="caps"), market)
    row = plain.smile.labels.index("10Y at 0.05")
    expected = caplet_prices(plain.model, 0.05).sum() / caplet_prices(truth, 0.05).sum() - 1
    assert plain.smile.price_error[row] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Shifted Black volatilities; shift 3%|maturity,volatility (%)|1Y,15|3Y,15", {}),
        ("maturity,volatility (%),shift (%)|1Y,15,3|3Y,15,3", {}),
        ("maturity,black_vol|1Y,0.15|3Y,0.15", {"shift": 0.03}),
    ],
)
@pytest.mark.parametrize("model", [{}, {"shift": 0.01}, {"alpha": 0}])
def test_shifted_quotes_keep_their_own_shift(tmp_path, text, keys, model):
    (tmp_path / "caps.csv").write_text(text.replace("|", "\n"))
    volatility = Volatility(method="caps", file=str(tmp_path / "caps.csv"), **keys)
    inputs = setup(3, 3, Curve.from_rates([3], [0.04]), **model)
    found = calibrate(inputs, volatility, read_data(volatility, ReadOptions())).model
    stdevs, forward = np.sqrt(np.diag(found.covariance(3)))[1:], found.forwards[0]
    price = 0.25e8 * found.bonds[2:] @ found.diffusion.price(forward, forward, stdevs)
    assert price == pytest.approx(1_249_086, abs=1)  # by QuantLib


def test_stationary_levels_are_recovered_from_swaptions():
    levels = np.repeat([0.15, 0.2, 0.19, 0.17, 0.16, 0.15, 0.14], [1, 2, 2, 2, 2, 4, 6])
    truth = loadings_model(setup(correlation=Correlation(source="beta")), levels[:, None]).model
    result = fit_swaptions(
        setup(), normal_swaptions(truth, [(0.5, 1), (0.5, 2), *PAIRS]), form="buckets", correct=False
    )
    assert norms(result.model) == pytest.approx(norms(truth), abs=1e-3)
    assert len(result.parameters) == 7


def test_caps_and_swaptions_together_give_the_correlation_and_weights_choose_between_them():
    truth = constant_model(setup(correlation=Correlation(beta=0.5, floor=0.4)), 0.2).model
    swaptions, extra = normal_swaptions(truth, PAIRS), caps(truth, (2, 3, 5, 7, 10), [0.03])
    fitted = fit_swaptions(setup(correlation=Correlation(source="swaptions")), swaptions, caps=extra, correct=False)
    assert (fitted.parameters["beta"], fitted.parameters["floor"]) == pytest.approx((0.5, 0.4), abs=0.1)
    assert fitted.fit.labels[-1].endswith("cap")

    def misses(weight):
        dearer = replace(extra, volatilities=1.2 * extra.volatilities)
        fit = fit_swaptions(setup(), swaptions, caps=dearer, caps_weight=weight, form="buckets", correct=False).fit
        return [np.abs(part).mean() for part in np.split(fit.model - fit.market, [16])]

    (swaptions_light, caps_light), (swaptions_heavy, caps_heavy) = misses(0.01), misses(100)
    assert caps_heavy < caps_light / 3
    assert swaptions_light < swaptions_heavy / 2


@pytest.mark.slow
def test_a_long_swaption_simulates_to_its_quote_only_with_the_correction(study, write, caplog):
    curve = write("curve.csv", "maturity,continuous\n1Y,4%\n40Y,4%")
    quote = write("quote.csv", "expiry,tenor,normal_vol\n20Y,20Y,0.01")
    book = write("book.csv", "type,notional,start,end,frequency,rate,side\nswaption,1,20Y,40Y,1Y,par,payer")
    found = study(
        f"task=price market.curve={curve} portfolio.file={book} volatility=swaptions volatility.file={quote} "
        "volatility.correction=none,simulation simulation.step_days=63 simulation.sampler=sobol "
        "simulation.paths=65536"
    ).load()
    expected = np.exp(-0.04 * np.arange(21, 41)).sum() * 0.01 * (20 / 2 / np.pi) ** 0.5
    errors, stderrs = found.price.values[:, 0] / expected - 1, found.price_stderr.values[:, 0] / expected
    assert abs(errors[1]) < 0.015 < abs(errors[0])
    assert (abs(found.quote_price_error.values[:, 0] - errors) < 4 * stderrs).all()
    assert "20Yx20Y simulates" in caplog.text
