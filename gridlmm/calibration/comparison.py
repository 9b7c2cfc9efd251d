"""A model beside its quotes: those that it was fitted to, and those at the other strikes."""

import logging
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.factors import Factors
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Calibration, Fit, Setup
from gridlmm.calibration.simulated import SimulatedSwaps
from gridlmm.calibration.underlyings import Variance

log = logging.getLogger(__name__)

_SIMULATED_WITHIN = 2.5  # standard deviations of the money. Too few paths go further, so the formula serves there
_LARGE_SMILE_ERROR = 0.05  # of the at-the-money price, as a root mean square
_LARGE_SIMULATED_ERROR = 0.02


class Solution(NamedTuple):
    volatilities: Floats  # (N, N)
    factors: Factors
    parameters: dict[str, float]


class Compared(NamedTuple):
    """Some fitted quotes. `corrections` are their rates' true variances over the formula's."""

    options: QuotedOptions
    corrections: Floats | float = 1.0
    simulation: SimulatedSwaps | None = None


def compare(setup: Setup, solution: Solution, parts: Sequence[Compared]) -> Calibration:
    """All volatilities are stated in the kind of the first part's."""
    fits, smiles, misses, kind = [], [], [], parts[0].options

    def priced(options: QuotedOptions, part: Compared) -> tuple[Floats, Floats, Floats, Floats]:
        """The model's prices by formula and by simulation, the latter's errors, and the former at the money."""
        variances = Variance(setup, options.rates, solution.factors.directions)(solution.volatilities)
        stdevs, centred = np.sqrt(variances * part.corrections), replace(options, strikes=options.at_the_money)
        prices, at_the_money = (each.model(setup.alpha).prices(stdevs) for each in (options, centred))
        simulated, stderr = part.simulation.prices(options) if part.simulation else np.full((2, len(prices)), np.nan)
        deviations = np.sqrt(2 * np.pi) * at_the_money / (options.members @ options.rates.annuity)
        far = np.abs(options.strikes - centred.strikes) > _SIMULATED_WITHIN * deviations
        return prices, np.where(far, np.nan, simulated), stderr, at_the_money

    for part in parts:
        options = part.options
        prices, simulated, stderr, _ = priced(options, part)
        fits.append(_fit(options, kind, prices, simulated, stderr))
        _warn_of_simulation(options, prices, simulated, stderr)
        if options.smiles and len(rows := np.flatnonzero(~np.isin(options.smiles.labels, options.labels))):
            others = options.smiles.take(rows)
            prices, simulated, stderr, at_the_money = priced(others, part)
            prices = np.where(np.isnan(simulated), prices, simulated)
            smiles.append(_fit(others, kind, prices, simulated, stderr))
            misses.append((prices - others.market.flat_prices(others.volatilities)) / np.maximum(at_the_money, 1e-300))
    fit, smile = _joined(fits), _joined(smiles)
    assert fit is not None
    _warn_of_misses(fit)
    if misses and (miss := np.sqrt(np.mean(np.concatenate(misses) ** 2))) > _LARGE_SMILE_ERROR:
        log.warning(
            "At the file's other strikes the model's prices are off by %.0f%% of the at-the-money price on average, "
            "so options away from the fitted strike are mispriced. volatility.fit_shift=true%s fits the smile's "
            "slope, but nothing in the model fits its curvature.",
            *(100 * miss, "" if setup.alpha else " with model.alpha=1"),
        )
    return solution.factors.calibration(setup, solution.volatilities, solution.parameters, fit, smile)


def _fit(options: QuotedOptions, kind: QuotedOptions, prices: Floats, simulated: Floats, stderr: Floats) -> Fit:
    """Without the quotes that have no time value, or none that their `kind` can state."""
    quoted, market, restated = options.market.flat_prices(options.volatilities), options.volatilities, options.market
    if options.quote != kind.quote:
        shifts = np.full(len(market), kind.quoted_shifts[0])
        restated = replace(options, quote=kind.quote, quoted_shifts=shifts).market
        market = restated.flat_volatilities(quoted)
    known, kept = np.isfinite(simulated), (quoted > 0) & (market > 0)
    best = np.where(known, simulated, prices)
    by_simulation = np.where(known, restated.flat_volatilities(best), np.nan)
    errors = stderr / np.maximum(restated.flat_vegas(np.nan_to_num(by_simulation)), 1e-300)
    expiry, length = options.rates.expiry[options.last], options.rates.length[options.last]
    suffix = " cap" * (options.caps and not kind.caps)
    return Fit(
        labels=tuple(label + suffix for label, wanted in zip(options.labels, kept, strict=True) if wanted),
        expiry=(expiry + length * options.caps)[kept],
        tenor=length[kept],
        strike=options.strikes[kept],
        market=market[kept],
        model=restated.flat_volatilities(prices)[kept],
        quote=kind.quote,
        forward=options.at_the_money[kept],
        price_error=best[kept] / np.maximum(quoted[kept], 1e-100) - 1,
        simulated=by_simulation[kept],
        simulated_stderr=np.where(known, errors, np.nan)[kept],
    )


def _joined(fits: Sequence[Fit]) -> Fit | None:
    if not (labels := tuple(label for fit in fits for label in fit.labels)):
        return None
    names = [each.name for each in fields(Fit) if each.name not in ("labels", "quote")]
    arrays = {name: np.concatenate([getattr(fit, name) for fit in fits]) for name in names}
    return Fit(labels=labels, quote=fits[0].quote, **arrays)


def _warn_of_misses(fit: Fit) -> None:
    if fit.rms > 0.1 * np.sqrt(np.mean(fit.market**2)):
        worst = int(np.argmax(np.abs(fit.model - fit.market)))
        log.warning(
            "The model misses the quotes by over a tenth on average; most at %s, with %.4g against %.4g.",
            *(fit.labels[worst], fit.model[worst], fit.market[worst]),
        )


def _warn_of_simulation(options: QuotedOptions, prices: Floats, simulated: Floats, stderr: Floats) -> None:
    excess = np.nan_to_num(np.abs(simulated - prices) - 4 * stderr - _LARGE_SIMULATED_ERROR * prices)
    if (excess > 0).any():
        worst = int(np.argmax(excess / np.maximum(prices, 1e-300)))
        log.warning(
            "The swaption %s simulates %+.1f%% from the price that was fitted. Use volatility.correction=simulation, "
            "and model.alpha=0 or a larger model.shift.",
            *(options.labels[worst], 100 * (simulated[worst] / prices[worst] - 1)),
        )
