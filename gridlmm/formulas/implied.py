"""Implied volatilities, and the skew that a CEV exponent gives to one at-the-money quote."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.formulas.elasticity import cev_time_value, cev_vega, require_exponent
from gridlmm.formulas.vanilla import ROOT_TWO_PI, bachelier_time_value, bachelier_vega, checked, intrinsic


@dataclass(frozen=True)
class Diffusion:
    """dF = sigma (F + shift)^alpha dW. alpha = 1 is Black's model, and alpha = 0 stands for Bachelier's."""

    alpha: float = 1.0
    shift: float = 0.0

    def time_value(self, forward: Floats, strike: Floats, stdev: Floats) -> Floats:
        if self.alpha == 0:
            return bachelier_time_value(forward, strike, stdev)
        return cev_time_value(forward + self.shift, strike + self.shift, stdev, self.alpha)

    @property
    def floor(self) -> float:
        """The lowest that F can be."""
        return -self.shift if self.alpha else -np.inf

    def price(self, forward: ArrayLike, strike: ArrayLike, stdev: ArrayLike, call: ArrayLike = True) -> Floats:
        """Undiscounted. A forward that rounding has put under the floor is on it."""
        forward, strike, stdev = checked(np.maximum(forward, self.floor), strike, stdev)
        return intrinsic(forward, strike, call) + self.time_value(forward, strike, stdev)

    def vega(self, forward: Floats, strike: Floats, stdev: Floats) -> Floats:
        if self.alpha == 0:
            return bachelier_vega(forward, strike, stdev)
        return cev_vega(forward + self.shift, strike + self.shift, stdev, self.alpha)

    def ceiling(self, forward: Floats, strike: Floats) -> Floats:
        """The time value at infinite volatility."""
        bound = np.maximum(np.minimum(forward, strike) + self.shift, 0.0)
        return np.full_like(bound, np.inf) if self.alpha == 0 else bound

    def guess(self, time_value: Floats, forward: Floats, strike: Floats) -> Floats:
        """A first stdev for `invert`."""
        level = np.maximum((forward + strike) / 2 + self.shift, 1e-12) ** self.alpha
        return np.asarray((ROOT_TWO_PI * time_value + np.abs(forward - strike) / 2) / level)

    def stdev(self, time_value: Floats, forward: Floats, strike: Floats) -> Floats:
        """The inverse of `time_value`, for values below the ceiling."""
        return invert(
            lambda stdev: (self.time_value(forward, strike, stdev), self.vega(forward, strike, stdev)),
            time_value,
            self.guess(time_value, forward, strike),
        )


def invert(function: Callable[[Floats], tuple[Floats, Floats]], target: Floats, guess: Floats) -> Floats:
    """Solve f(x) = target for x >= 0, where `function` gives f and f', and f rises from f(0) = 0.

    Newton's method on ln f against ln x, which suits option prices at any distance from the money. A step
    that leaves the bracket found so far is replaced by bisection.
    """
    done = np.asarray(target <= 0)
    x = np.log(np.where(done, 1.0, guess))
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    for _ in range(200):
        value, slope = function(np.exp(x))
        below = value < target
        low, high = np.where(below, x, low), np.where(below, high, x)
        with np.errstate(all="ignore"):
            step = np.log(target / value) * value / (slope * np.exp(x))
            step = np.clip(np.where(np.isfinite(step), step, np.where(below, 2.0, -2.0)), -2.0, 2.0)
            arrived = np.abs(step) < 1e-11
            inside = arrived | ((x + step > low) & (x + step < high))
            x = np.where(done, x, np.where(inside, x + step, (low + high) / 2))
        done = done | arrived | (high - low < 1e-13)
        if done.all():
            break
    return np.where(target > 0, np.exp(x), 0.0)


def implied_black(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    shift: float = 0.0,
    call: ArrayLike = True,
) -> Floats:
    """The volatility at which `black` gives this undiscounted price; 0 at the intrinsic value."""
    return _implied(Diffusion(1.0, shift), price, forward, strike, expiry, call)


def implied_bachelier(
    price: ArrayLike, forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, *, call: ArrayLike = True
) -> Floats:
    """The normal volatility at which `bachelier` gives this undiscounted price; 0 at the intrinsic value."""
    return _implied(Diffusion(0.0), price, forward, strike, expiry, call)


def implied_cev(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    alpha: float,
    *,
    shift: float = 0.0,
    call: ArrayLike = True,
) -> Floats:
    """The coefficient sigma at which `cev` gives this undiscounted price; 0 at the intrinsic value."""
    return _implied(_elastic(alpha, shift), price, forward, strike, expiry, call)


def skew(
    volatility: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    alpha: float,
    *,
    shift: float = 0.0,
) -> Floats:
    """Black volatilities at `strike`, from the at-the-money Black `volatility` and a CEV exponent.

    Hull and White's four steps: price the quote, imply the CEV coefficient, price the other strikes with
    it, and imply their Black volatilities. `shift` applies to both models.
    """
    lognormal, elastic = Diffusion(1.0, shift), _elastic(alpha, shift)
    forward, strike, expiry = checked(forward, strike, expiry)
    forward, _, volatility = checked(forward, strike, volatility)
    if (expiry == 0).any() or (lognormal.ceiling(forward, strike) == 0).any():
        raise InputError("A skew needs an expiry above 0, and a forward and strikes above -shift.")
    at_the_money = lognormal.time_value(forward, forward, volatility * np.sqrt(expiry))
    value = elastic.time_value(forward, strike, elastic.stdev(at_the_money, forward, forward))
    return np.asarray(lognormal.stdev(value, forward, strike) / np.sqrt(expiry))


def _elastic(alpha: float, shift: float) -> Diffusion:
    require_exponent(alpha)
    return Diffusion(alpha, shift)


def _implied(
    diffusion: Diffusion,
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    call: ArrayLike,
) -> Floats:
    forward, strike, expiry = checked(forward, strike, expiry)
    price, floor, forward, strike, expiry = np.broadcast_arrays(
        np.asarray(price, dtype=np.float64), intrinsic(forward, strike, call), forward, strike, expiry
    )
    # In the money, a time value of the size of rounding says nothing about the volatility.
    rounding = 4 * np.finfo(np.float64).eps * np.where(floor > 0, np.abs(forward) + np.abs(strike), 0.0)
    value = np.where(np.abs(price - floor) <= rounding, 0.0, price - floor)
    ceiling = np.where(expiry > 0, diffusion.ceiling(forward, strike), 0.0)
    wrong = ~((value == 0) | ((value > 0) & (value < ceiling)))
    if wrong.any():
        at = np.unravel_index(np.argmax(wrong), wrong.shape)
        raise InputError(
            f"No volatility gives the price {price[at]:.6g} at forward {forward[at]:.6g} and strike "
            f"{strike[at]:.6g}. An undiscounted price lies between {floor[at]:.6g} and "
            f"{floor[at] + ceiling[at]:.6g}."
        )
    return np.asarray(diffusion.stdev(value, forward, strike) / np.sqrt(np.where(expiry > 0, expiry, 1.0)))
