"""A swap option's underlying to a unit of annuity, so that options which differ in size or strike share their work."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.products.contingent import SwapOption
from gridlmm.valuation.underlying import Underlying, tails
from gridlmm.valuation.variance import swap_rate_variance

MOST_BUCKETS = 4

_QUANTUM = 2.0**-44  # coarse enough to hide the rounding of a notional, and of coupons that cancel


def quantised(values: Floats | float) -> Floats:
    return np.asarray(np.rint(values / np.float64(_QUANTUM)) * _QUANTUM + 0.0)


@dataclass(frozen=True, eq=False)
class UnitSwap(Underlying):
    """The trade's own swap is `size` times this one, whose fixed leg is `strike` annuities and a `rest`."""

    trade: SwapOption

    @cached_property
    def _whole(self) -> Underlying:
        return Underlying(self.trade, self.evolver)

    @cached_property
    def size(self) -> float:
        return float(self._whole.annuity.sum()) or 1.0

    @cached_property
    def floating(self) -> Floats:
        return quantised(self._whole.floating / self.size)

    @cached_property
    def annuity(self) -> Floats:
        return quantised(self._whole.annuity / self.size)

    @cached_property
    def strike(self) -> float:
        return float(quantised(self._whole.fixed.sum() / self.size))

    @cached_property
    def rest(self) -> Floats:
        """Zero for a plain swap. A spread on another schedule, or a bond's redemption, leaves some."""
        rest = self._whole.fixed / self.size - self.strike * self.annuity
        return quantised(rest) if np.abs(rest).max() > 4 * _QUANTUM else np.zeros_like(rest)

    @cached_property
    def fixed(self) -> Floats:
        return self.strike * self.annuity + self.rest

    @cached_property
    def legs_left(self) -> Floats:
        """The floating leg, the annuity and the rest from each event on, shape (events, 3, N + 1)."""
        floating = quantised(tails(self._whole.floating) / self.size)
        return np.stack([floating, tails(self.annuity), tails(self.rest)], axis=1)

    @cached_property
    def settlement(self) -> Floats:
        return quantised(self._whole.settlement / self.size)

    @cached_property
    def legs_key(self) -> bytes:
        """Equal for options on one underlying."""
        parts = self.trade.days, self.floating, self.legs_left, self.par_yield_terms
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    @property
    def key(self) -> tuple[bytes, float, float]:
        """Equal for options that differ only in size and settlement."""
        return self.legs_key, self.strike, self.trade.sign

    def buckets(self, event: int) -> list[int]:
        """The events whose European options guide the value before `event`: the next two, and two further on."""
        left = self.events - event
        return sorted({event + offset for offset in (0, 1, left // 4, left // 2) if offset < left})

    def stdevs(self, days: Ints) -> list[Floats]:
        """By event, its swap rate's deviation from each of the `days` before it, in the model's CEV units."""
        found = []
        for (floating, annuity, rest), expiry in zip(self.legs_left, self.trade.days, strict=True):
            legs = np.array([floating, annuity, self.strike * annuity + rest])
            found.append(np.sqrt(np.maximum(swap_rate_variance(self.evolver, legs, expiry, days[days < expiry]), 0)))
        return found
