"""The shift and alpha that give the quotes' smiles their slope.

Once an instrument is repriced at the money, its price at every other strike depends on those two alone. So they are
fitted first, and any method then fits the volatilities.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Setup
from gridlmm.calibration.smile import at_strike
from gridlmm.calibration.stripping import strip
from gridlmm.errors import InputError
from gridlmm.messages import quietly

log = logging.getLogger(__name__)

ALPHAS = (0.05, 2.0)
_ROOM = 0.002  # above the lowest forward
_LARGEST_SHIFT = 0.25  # at which rates are all but normal
_PULL = 1e-3  # of alpha towards 1, as a shift and an alpha do much the same


def least_shift(forwards: Floats) -> float:
    return float(_ROOM - forwards.min()) if forwards.min() <= 0 else 0.0


def fit_skew(setup: Setup, quotes: Sequence[tuple[QuotedOptions, float]], *, fit_shift: bool, fit_alpha: bool) -> Setup:
    """Least squares in the prices at all strikes, each over its instrument's price at the money, with these weights."""
    key = "volatility.fit_shift" if fit_shift else "volatility.fit_alpha"
    if all(len(np.unique(options.last)) == len(options.labels) for options, _ in quotes):
        raise InputError(f"{key} needs quotes at several strikes for one instrument at least.")
    if not setup.alpha:
        raise InputError(f"{key} does not go with model.alpha=0, under which the smile is flat. Drop one of them.")
    quoted = int(np.searchsorted(setup.tenor_days, max(options.rates.end.max() for options, _ in quotes)))
    with quietly():
        anchored = [(options, at_strike(options, None), weight) for options, weight in quotes]
    least = max(least_shift(setup.forwards[:quoted]), *(_covering(anchors) for _, anchors, _ in anchored))
    largest = min(_LARGEST_SHIFT, 0.5 / np.diff(setup.tenor_times[: quoted + 1]).max())
    parts = [(_smile_errors(options, anchors), weight) for options, anchors, weight in anchored]
    free = np.array([fit_shift, fit_alpha])
    low, high = np.array([[least, ALPHAS[0]], [max(largest, 2 * least), ALPHAS[1]]])[:, free]

    def unpack(x: Floats) -> list[float]:
        both = np.array([setup.shift, setup.alpha])
        both[free] = x
        return list(both.tolist())

    def errors(x: Floats) -> Floats:
        shift, alpha = unpack(x)
        return np.concatenate([*(weight**0.5 * each(shift, alpha) for each, weight in parts), [_PULL * (alpha - 1)]])

    start = np.clip(np.array([least + 0.01, 0.9])[free], low, high)
    found = scipy.optimize.least_squares(
        errors, start, bounds=(low, high), x_scale=np.array([0.01, 0.3])[free], diff_step=1e-5
    )
    shift, alpha = unpack(found.x)
    log.info("The smile is fitted best by model.shift=%.4g and model.alpha=%.4g", shift, alpha)
    if fit_shift and shift > 0.99 * high[0]:
        log.warning(
            "The shift stopped at its bound, %.3g: the smile is flat in normal terms, or falls. Try model.alpha=0.",
            shift,
        )
    if fit_alpha and not fit_shift and not ALPHAS[0] + 1e-3 < alpha < ALPHAS[1] - 1e-3:
        log.warning("alpha stopped at its bound, %.2f. Try volatility.fit_shift=true.", alpha)
    return replace(setup, shift=shift, alpha=alpha)


def _covering(anchors: QuotedOptions) -> float:
    """The least shift under which every at-the-money price is well within the model's reach."""
    prices = anchors.market.flat_prices(anchors.volatilities) / (anchors.members @ anchors.rates.annuity)
    return float((1.05 * prices - np.minimum(anchors.at_the_money, anchors.strikes)).max())


def _smile_errors(options: QuotedOptions, anchors: QuotedOptions) -> Callable[[float, float], Floats]:
    market, anchor_prices = options.market.flat_prices(options.volatilities), anchors.prices(0.0)
    centred = replace(anchors, strikes=anchors.at_the_money).market.flat_prices(anchors.volatilities)
    own = np.searchsorted(anchors.last, options.last)

    def errors(shift: float, alpha: float) -> Floats:
        fitted, pricer = (replace(each, shift=shift).model(alpha) for each in (anchors, options))
        prices = pricer.flat_prices(fitted.flat_volatilities(anchor_prices)[own])
        if options.caps:
            stripped, skipped = strip(anchors, fitted)
            prices = prices if skipped else pricer.prices(stripped * pricer.roots)
        return np.asarray((prices - market) / centred[own])

    return errors
