"""Histories of curves from Ho and Lee's model, in closed form, and so apart from the engine."""

from pathlib import Path

import numpy as np

MATURITIES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])
VOLATILITY = 0.01
READING = "market.quote=continuous market.unit=percent"
TRUE_MODEL = f"model.alpha=0 model.factors=1 volatility.quote=normal volatility.level={VOLATILITY}"


def zero_rates(days: int, seed: int) -> np.ndarray:
    """Continuous, by day and maturity, from a flat 3%: z(t, m) = z + sigma^2 t (t + m) / 2 + sigma W(t)."""
    times = np.arange(days)[:, None] / 252
    motion = np.cumsum(np.r_[0, np.random.default_rng(seed).standard_normal(days - 1)])[:, None] / np.sqrt(252)
    return np.asarray(0.03 + VOLATILITY**2 * times * (times + MATURITIES) / 2 + VOLATILITY * motion)


def write_history(path: Path, rates: np.ndarray) -> str:
    """On weekdays from 2010-01-04. It gives the keys that read the file."""
    dates = np.busday_offset("2010-01-04", np.arange(len(rates)))
    rows = (
        ",".join([str(date), *("" if np.isnan(rate) else f"{100 * rate:.8f}" for rate in own)])
        for date, own in zip(dates, rates, strict=True)
    )
    path.write_text("\n".join([",".join(["date", *(f"{12 * years:g}M" for years in MATURITIES)]), *rows]) + "\n")
    return f"market.curve={path} {READING}"
