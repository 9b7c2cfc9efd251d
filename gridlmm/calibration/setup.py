"""What a calibration starts from, and what it gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.curve import Curve
from gridlmm.curves.history import History
from gridlmm.dates.clock import Clock
from gridlmm.dates.indexes import Index
from gridlmm.errors import InputError
from gridlmm.model.lmm import Model, require_shift
from gridlmm.settings import Correlation

LADDER_YEARS = 30
LADDER = np.arange(4 * LADDER_YEARS) / 4  # years from the next reset to those of the forwards that choose the factors


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything about a model except its volatility.

    Attributes:
        tenor_days: the tenor dates as business days from 0, shape (N + 1,), not necessarily even.
        correlation_matrix: what `read_correlation` gave for `correlation.file`.
        discount_curve: discounts the quoted options, where `curve` only projects rates.
        index_curves: of the indexes that `curve` does not project.
        overnight_variance: how overnight caplets are quoted, as `volatility.overnight_variance` says.
        used_years: how far the study needs the model, if that is not to its end.
    """

    curve: Curve
    clock: Clock
    tenor_days: Ints
    factors: int = 4
    shift: float = 0.0
    alpha: float = 1.0
    correlation: Correlation = field(default_factory=Correlation)
    history: History | None = None
    correlation_matrix: tuple[Floats | None, Floats] | None = None
    discount_curve: Curve | None = None
    index_curves: Mapping[Index, Curve] = field(default_factory=dict)
    overnight_variance: Literal["auto", "end", "decay"] = "auto"
    used_years: float = math.inf

    def __post_init__(self) -> None:
        days = np.array(self.tenor_days, dtype=np.int64)
        if days.ndim != 1 or len(days) < 3 or days[0] != 0 or (np.diff(days) <= 0).any():
            raise InputError("A model's tenor dates must start today, increase, and span at least two periods.")
        if self.factors < 1 or not self.alpha >= 0:
            raise InputError("model.factors must be at least 1, and model.alpha 0 or more.")
        object.__setattr__(self, "tenor_days", days)
        if self.alpha:
            require_shift(self.forwards, self.tenor_times, self.shift)

    @cached_property
    def tenor_times(self) -> Floats:
        return self.clock.times(self.tenor_days)

    @cached_property
    def forwards(self) -> Floats:
        return self.curve.forwards(self.tenor_times)

    @property
    def size(self) -> int:
        """The number of forwards, N."""
        return len(self.tenor_days) - 1

    @property
    def width(self) -> int:
        """The number of factors that the ladder, or else the live forwards, can use."""
        return min(self.factors, len(LADDER) if self.correlation.reduction == "ladder" else self.size - 1)

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """The period and the forward whose volatility applies at [p, i], each of shape (N, N).

        These are p and i while the forward is live. Afterwards it keeps its last volatility, and forward 0
        takes forward 1's, as options that expire between tenor dates need.
        """
        period, forward = np.indices((self.size, self.size))
        forward = np.maximum(forward, 1)
        return np.minimum(period, forward - 1), forward

    @property
    def periods_left(self) -> Ints:
        """The whole periods between the next reset and the forward's own, from 0, shape (N, N)."""
        period, forward = self.cells
        return forward - period - 1

    def model(self, volatilities: Floats, directions: Floats) -> Model:
        """The model with loadings `volatilities` (N, N) x unit `directions` (N, N, factors) while live."""
        loadings = np.triu(volatilities, 1)[:, :, None] * directions
        return Model(self.tenor_times, self.forwards, loadings, self.shift, self.alpha)


@dataclass(frozen=True, eq=False)
class Fit:
    """Market against model, one entry to a quote, as decimal volatilities of the kind `quote`.

    `expiry` and `tenor` are in years. For a cap they are its maturity and the length of one caplet.

    Attributes:
        forward: the at-the-money strike.
        price_error: the model's time value over the market's, less 1. It is by simulation where there is one.
        simulated, simulated_stderr: for swaptions, on paths that the fit has not seen. NaN for other quotes.
    """

    labels: tuple[str, ...]
    expiry: Floats
    tenor: Floats
    strike: Floats
    market: Floats
    model: Floats
    quote: str
    forward: Floats | None = None
    price_error: Floats | None = None
    simulated: Floats | None = None
    simulated_stderr: Floats | None = None

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean((self.model - self.market) ** 2)))


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model, its fit to the quotes if there were any, and the numbers that were fitted.

    `explained` is the cumulative share of variance in the kept factors, before rows are rescaled. `smile` has the
    quotes at the file's other strikes. `correlations` (2, pairs) are those asked for and reached, as in `checks`.
    """

    model: Model
    fit: Fit | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    explained: Floats | None = None
    smile: Fit | None = None
    correlations: Floats | None = None
