import numpy as np


def martingale_errors(cubes, today, model_error=0.0):
    """Discounted value plus discounted past flows, less today's value, in standard errors (columns, days).

    `model_error` is the standard error of an approximate valuation, as a share of today's value.
    """
    discount = cubes.discount.astype(float)
    gains = cubes.value * discount + np.cumsum(cubes.cashflow * discount, axis=1)
    rounding = 1e-6 * abs(gains).max(axis=(1, 2))[:, None] + model_error * np.abs(today)[:, None]
    return (gains.mean(axis=2) - np.asarray(today)[:, None]) / (gains.std(axis=2) / gains.shape[2] ** 0.5 + rounding)
