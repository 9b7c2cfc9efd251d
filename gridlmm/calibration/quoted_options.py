"""Quoted caplets, caps and swaptions as sums of options on underlying rates.

All prices here are time values. Market and model share the intrinsic value, so it plays no part in a fit.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.calibration.underlyings import Underlyings
from gridlmm.errors import InputError
from gridlmm.formulas.implied import Diffusion, invert


@dataclass(frozen=True, eq=False)
class QuotedOptions:
    """m quotes. `members` (m, n) says which of the n `rates` each holds an option on.

    Attributes:
        shift: the model's.
        quoted_shifts: each quote's own, if they are shifted Black volatilities.
        relative: whether the file gave the strikes as distances from the money.
        smiles: the quotes at all strikes, where these were picked from them.
    """

    rates: Underlyings
    members: Bools
    strikes: Floats
    volatilities: Floats
    labels: tuple[str, ...]
    quote: str
    shift: float
    quoted_shifts: Floats
    caps: bool = False
    relative: bool = False
    smiles: "QuotedOptions | None" = None

    def take(self, rows: Ints) -> Self:
        return replace(
            self,
            members=self.members[rows],
            strikes=self.strikes[rows],
            volatilities=self.volatilities[rows],
            quoted_shifts=self.quoted_shifts[rows],
            labels=tuple(self.labels[row] for row in rows),
        )

    @property
    def last(self) -> Ints:
        """Each quote's latest underlying."""
        return np.asarray(np.argmax(np.where(self.members, self.rates.end, -1), axis=1))

    @property
    def at_the_money(self) -> Floats:
        annuities = self.members * self.rates.annuity
        return np.asarray(annuities @ self.rates.rate / annuities.sum(axis=1))

    @property
    def market(self) -> "Pricer":
        """The formula that the quotes are stated in."""
        diffusion = Diffusion(0.0 if self.quote == "normal" else 1.0)
        return Pricer(self, diffusion, quoted=True)

    def model(self, alpha: float) -> "Pricer":
        return Pricer(self, Diffusion(alpha, self.shift), quoted=False)

    def prices(self, alpha: float) -> Floats:
        """The market's prices. Refuses a quote that its own formula or the model cannot price."""
        market = self.market
        lowest = np.minimum(np.where(self.members, self.rates.rate, np.inf).min(axis=1), self.strikes)
        row = int(np.argmin(lowest + self.quoted_shifts * market.shifted))
        if market.shifted and lowest[row] <= -self.quoted_shifts[row]:
            raise InputError(
                f"The quote {self.labels[row]} has a rate or strike of {lowest[row]:.3%}, which its shift of "
                f"{self.quoted_shifts[row]:g} does not cover. Set volatility.shift to the one that it is quoted for."
            )
        if self.quote == "black" and lowest[row] <= 0:
            raise InputError(
                f"The quote {self.labels[row]} has a rate or strike of {lowest[row]:.3%}, where a Black "
                "volatility has no meaning. Set volatility.quote=shifted_black or normal, as the file has it."
            )
        prices, ceilings = market.flat_prices(self.volatilities), self.model(alpha).ceilings()
        row = int(np.argmax(prices - ceilings))
        if prices[row] >= ceilings[row] and (prices[row] > 0 or ceilings[row] == 0):
            raise InputError(
                f"No volatility reaches the quote {self.labels[row]} ({self.volatilities[row]:.4g}, "
                f"{self.quote}) while rates stay above -model.shift ({self.shift:g}). Raise model.shift, set "
                "model.alpha=0, or check volatility.quote and volatility.unit."
            )
        if not prices.any():
            raise InputError("The quotes have no time value. Check their strikes and volatility.unit.")
        return prices


class Pricer:
    """Prices of `options` under one `diffusion`, which acts on each rate as it is `quoted`, or else as it is modelled.

    As quoted, a rate may have a shift of its own. As modelled, it is without its basis and over its scale.
    """

    def __init__(self, options: QuotedOptions, diffusion: Diffusion, *, quoted: bool):
        self.diffusion, self.quoted, self.count = diffusion, quoted, len(options.labels)
        self.shifted = quoted and options.quote == "shifted_black"
        # One entry to each option in each quote.
        self.owner, self.leg = np.nonzero(options.members)
        rates = options.rates
        self.roots = np.sqrt(rates.quoted_time if quoted else rates.model_time)  # by rate
        scale = 1.0 if quoted else rates.scale[self.leg]
        shifts = options.quoted_shifts[self.owner] * self.shifted if quoted else -rates.basis[self.leg] / scale
        self.forward, self.strike = rates.rate[self.leg] / scale + shifts, options.strikes[self.owner] / scale + shifts
        self.annuity, self.root = rates.annuity[self.leg] * scale, self.roots[self.leg]

    def on(self, options: QuotedOptions) -> "Pricer":
        """The same formula for other options on the same rates."""
        return Pricer(options, self.diffusion, quoted=self.quoted)

    def _sum(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.owner, self.annuity * values, self.count), dtype=np.float64)

    def prices(self, stdevs: Floats) -> Floats:
        """From one stdev to each underlying."""
        return self._sum(self.diffusion.time_value(self.forward, self.strike, stdevs[self.leg]))

    def vegas(self, stdevs: Floats) -> Floats:
        """The derivatives of `prices`, shape (m, n)."""
        vegas = np.zeros((self.count, len(stdevs)))
        vega = self.diffusion.vega(self.forward, self.strike, stdevs[self.leg])
        vegas[self.owner, self.leg] = self.annuity * vega
        return vegas

    def ceilings(self) -> Floats:
        return self._sum(self.diffusion.ceiling(self.forward, self.strike))

    def flat_prices(self, volatilities: Floats) -> Floats:
        """From one volatility to each quote."""
        stdevs = volatilities[self.owner] * self.root
        return self._sum(self.diffusion.time_value(self.forward, self.strike, stdevs))

    def flat_vegas(self, volatilities: Floats) -> Floats:
        stdevs = volatilities[self.owner] * self.root
        return self._sum(self.root * self.diffusion.vega(self.forward, self.strike, stdevs))

    def flat_volatilities(self, prices: Floats) -> Floats:
        """The inverse of `flat_prices`. A price that no volatility reaches gets a very large one."""
        prices = np.minimum(prices, self.ceilings() * (1 - 1e-12))
        annuities = self._sum(np.ones_like(self.root))
        guesses = self.diffusion.guess((prices / annuities)[self.owner], self.forward, self.strike) / self.root
        return invert(lambda x: (self.flat_prices(x), self.flat_vegas(x)), prices, self._sum(guesses) / annuities)
