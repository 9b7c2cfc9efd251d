"""The draws and the evolver in plain NumPy, written from the formulas, to hold the kernels against."""

import numpy as np
from scipy.special import ndtri

from gridlmm.model.draws import Stream, stream_key


def philox(counter, key):
    a, b, c, d = (np.asarray(word, np.uint64) for word in counter)
    low, (first_key, second_key) = np.uint64(0xFFFFFFFF), key
    for _ in range(10):
        first, second = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (second >> 32) ^ b ^ first_key, second & low, (first >> 32) ^ d ^ second_key, first & low
        first_key, second_key = (first_key + 0x9E3779B9) % 2**32, (second_key + 0xBB67AE85) % 2**32
    return a, b, c, d


def brownian_motion(evolver, paths):
    """W on every day, shape (days, factors, paths)."""
    times, factors, key = evolver.timeline.times, evolver.model.factors, stream_key(evolver.seed, Stream.OUTER)
    motion = np.zeros((len(times), factors, paths))

    def normals(day):
        words = [word for group in range(factors) for word in philox((np.arange(paths), day, group, 0), key)]
        return ndtri((np.array(words[:factors]) + 0.5) / 2**32)

    def fill(left, right):
        if right - left > 1:
            middle = (left + right) // 2
            before, after = times[middle] - times[left], times[right] - times[middle]
            mean = (after * motion[left] + before * motion[right]) / (before + after)
            motion[middle] = mean + np.sqrt(before * after / (before + after)) * normals(middle)
            fill(left, middle)
            fill(middle, right)

    for start, end in zip(evolver.timeline.tenor_days[:-1], evolver.timeline.tenor_days[1:], strict=True):
        motion[end] = motion[start] + np.sqrt(times[end] - times[start]) * normals(end)
        fill(start, end)
    return motion


def shifted_forwards(evolver, paths):
    """L + shift on every day, shape (days, N, paths), by daily steps with the drift as a matrix product."""
    model, timeline, alpha = evolver.model, evolver.timeline, evolver.model.alpha
    accruals, motion = model.accruals[:, None], brownian_motion(evolver, paths)
    history = [np.repeat((model.forwards + model.shift)[:, None], paths, axis=1)]
    for day in range(1, timeline.last_day + 1):
        period, span = int(timeline.period(np.array(day))), timeline.times[day] - timeline.times[day - 1]
        loadings, x = model.continued_loadings()[period], history[-1]
        covariance = loadings @ loadings.T
        variance, noise = np.diag(covariance)[:, None] * span, loadings @ (motion[day] - motion[day - 1])
        terms = np.tril(covariance) if evolver.measure == "spot" else -np.triu(covariance, 1)
        terms[:, period] = 0

        def drift(x, terms=terms, span=span):
            return terms @ (accruals * x**alpha / (1 + accruals * (x - model.shift))) * span

        def move(shock, x=x, variance=variance):
            if evolver.scheme == "euler":
                return x + x**alpha * shock
            if alpha == 1:
                return x * np.exp(shock - variance / 2)
            q = x ** (1 - alpha) / (1 - alpha) + shock - alpha * x ** (alpha - 1) * variance / 2
            return (q * (1 - alpha)) ** (1 / (1 - alpha))

        moved = move(drift(x) + noise)
        if evolver.scheme == "predictor_corrector":
            moved = move((drift(x) + drift(moved)) / 2 + noise)
        history.append(moved)
    return np.array(history)
