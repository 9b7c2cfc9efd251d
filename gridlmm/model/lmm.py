"""The LIBOR market model as immutable data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.formulas.implied import Diffusion


@dataclass(frozen=True, eq=False)
class Model:
    """Forwards L_i over [T_i, T_i+1] with dL_i = ... dt + (L_i + shift)^alpha loadings[p, i] . dW.

    With alpha = 0 they are normal, and have no floor.

    Attributes:
        tenor_times: T_0 = 0 < ... < T_N in years, not necessarily even.
        forwards: today's simple forward rates, shape (N,). L_0 has fixed already.
        loadings: shape (N, N, factors), per sqrt(year). `loadings[p, i]` drives forward i during period p,
            which runs from T_p to T_p+1. Only the live forwards, i > p, are read.
    """

    tenor_times: Floats
    forwards: Floats
    loadings: Floats
    shift: float = 0.0
    alpha: float = 1.0

    def __post_init__(self) -> None:
        for name in ("tenor_times", "forwards", "loadings"):
            frozen = np.array(getattr(self, name), dtype=np.float64, order="C")
            if not np.isfinite(frozen).all():
                raise InputError(f"A model's {name} must be finite.")
            frozen.flags.writeable = False
            object.__setattr__(self, name, frozen)
        size = self.size
        if size < 2 or self.tenor_times.shape != (size + 1,):
            raise InputError("A model needs at least two forwards, and one more tenor time than forwards.")
        if self.tenor_times[0] != 0 or (self.accruals <= 0).any():
            raise InputError("A model's tenor times must start at 0 and increase.")
        if self.loadings.ndim != 3 or self.loadings.shape[:2] != (size, size) or self.factors < 1:
            raise InputError(f"Loadings must have shape ({size}, {size}, factors), not {self.loadings.shape}.")
        if not self.alpha >= 0:
            raise InputError(f"model.alpha must be 0 or more, not {self.alpha}.")
        if self.alpha:
            require_shift(self.forwards, self.tenor_times, self.shift)
        if self.shift * self.accruals.max() >= 1:
            raise InputError(f"model.shift={self.shift:g} allows negative bond prices. It is a decimal: 1% is 0.01.")

    @property
    def size(self) -> int:
        """The number of forwards, N."""
        return len(self.forwards)

    @property
    def factors(self) -> int:
        return int(self.loadings.shape[2])

    @property
    def accruals(self) -> Floats:
        return np.diff(self.tenor_times)

    @property
    def diffusion(self) -> Diffusion:
        return Diffusion(self.alpha, self.shift)

    @property
    def bonds(self) -> Floats:
        """P(0, T_i), shape (N + 1,)."""
        return np.concatenate([[1.0], np.cumprod(1 / (1 + self.accruals * self.forwards))])

    def covariance(self, end: float, start: float = 0.0) -> Floats:
        """The integral of loadings_i . loadings_j over [start, end], shape (N, N).

        A forward stops contributing at its reset.
        """
        spans = np.diff(np.clip(self.tenor_times, start, end))
        live = np.triu(np.ones((self.size, self.size)), 1) * np.sqrt(spans)[:, None]
        roots = (self.loadings * live[:, :, None]).transpose(1, 0, 2).reshape(self.size, -1)
        return np.asarray(roots @ roots.T)

    def continued_loadings(self) -> Floats:
        """The loadings with `[p, p]` filled in, and zeros for the forwards whose period has ended.

        A forward goes on diffusing through its own period, at its last volatility and in step with the next
        forward, or the last one as it did before. That drives bonds which mature between tenor dates, and the
        overnight rate.
        """
        loadings = self.loadings * np.triu(np.ones((self.size, self.size)), 1)[:, :, None]
        last = np.linalg.norm(np.diagonal(loadings, 1), axis=0)
        for period, volatility in enumerate([last[0], *last]):
            if period < len(last) and last[period] > 0:
                loadings[period, period] = loadings[period, period + 1] * (volatility / last[period])
            elif period:
                loadings[period, period] = loadings[period - 1, period]
            else:
                loadings[period, period, 0] = volatility
        return loadings

    def truncated(self, size: int) -> Self:
        """The same dynamics for the first `size` forwards."""
        return replace(
            self,
            tenor_times=self.tenor_times[: size + 1],
            forwards=self.forwards[:size],
            loadings=self.loadings[:size, :size],
        )


def require_shift(forwards: Floats, tenor_times: Floats, shift: float) -> None:
    """Refuse a forward at or below -shift, and name a shift that would work."""
    lowest = int(np.argmin(forwards))
    if forwards[lowest] + shift <= 0:
        working = np.ceil((0.005 - forwards[lowest]) * 100) / 100
        raise InputError(
            f"The forward from {tenor_times[lowest]:.4g} to {tenor_times[lowest + 1]:.4g} years is "
            f"{forwards[lowest]:.3%}, at or below -model.shift ({shift:g}). "
            f"Set model.shift={working:g} or model.alpha=0."
        )
