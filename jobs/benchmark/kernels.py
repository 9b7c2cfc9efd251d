"""The kernels on one core, beside vectorised NumPy and QuantLib's C++."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from gridlmm.arrays import Floats, Ints
from gridlmm.model import Model
from gridlmm.model.draws import Stream
from gridlmm.model.evolver import Evolver
from gridlmm.valuation.portfolio import Portfolio
from gridlmm.valuation.underlying import event_observer
from jobs.benchmark.measure import Bench, Row, best_of, cores
from jobs.desk import FLAT, Desk

FORWARD_STEPS = 39 * 40 // 2  # one path through all its tenor dates


def ten_years(**options: object) -> Desk:
    return Desk(10, curve=FLAT, level=0.2, **options)


def kernel_rate(evolver: Evolver, paths: int) -> float:
    """Seconds to advance one live forward one step, draws included."""
    model, timeline = evolver.model, evolver.timeline
    observer = evolver.observer(timeline.tenor_days[-2:-1], np.eye(model.size + 1)[-1:])
    steps = int((model.size - 1 - observer.route.steps["period"][1:]).sum())
    return best_of(5, lambda: observer(evolver.paths(0, paths))) / paths / steps


def numpy_evolution(model: Model, paths: int) -> Floats:
    """Log-Euler over the tenor dates, in place, with the drift as a matrix product and the fastest generator."""
    random = np.random.Generator(np.random.SFC64(1))
    forwards = np.repeat(model.forwards[:, None], paths, axis=1)
    for period in range(model.size - 1):
        loadings, live = model.loadings[period, period + 1 :] * 0.5, forwards[period + 1 :]
        covariance = loadings @ loadings.T
        weights = live + 4
        np.divide(live, weights, out=weights)
        exponent = np.tril(covariance) @ weights
        exponent += loadings @ random.standard_normal((model.factors, paths))
        exponent -= np.diag(covariance)[:, None] / 2
        live *= np.exp(exponent, out=exponent)
    return forwards


def quantlib_rate(folder: Path) -> float | None:
    source, program = Path(__file__).with_name("quantlib_euler.cpp"), str(folder / "quantlib_euler")
    try:
        subprocess.run(
            ["g++", "-O3", "-march=native", source, "-o", program, "-lQuantLib"], check=True, capture_output=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    with cores(1):
        return float(subprocess.check_output(program).split()[0]) / FORWARD_STEPS


def evolution(bench: Bench) -> Iterator[Row]:
    desk = ten_years(step_days=63)
    ours, name = kernel_rate(desk.evolver, 32768), "40 forwards, 4 factors, one forward one quarterly step"
    sizes = (512, 2048, 8192)
    plain = min(best_of(5, lambda n=n: numpy_evolution(desk.model, n)) / n for n in sizes) / FORWARD_STEPS
    yield Row(name, f"{ours * 1e9:.2f} ns", f"NumPy {plain * 1e9:.1f} ns", f"{plain / ours:.1f} times", "12")
    if theirs := quantlib_rate(bench.folder):
        yield Row(
            "the same", f"{ours * 1e9:.2f} ns", f"QuantLib {theirs * 1e9:.1f} ns", f"{theirs / ours:.1f} times", "25"
        )
    else:
        yield Row("the same", f"{ours * 1e9:.2f} ns", "QuantLib needs g++ and libquantlib0-dev")
    yield Row("the same, one daily step", f"{kernel_rate(ten_years().evolver, 1024) * 1e9:.2f} ns")


def numpy_caps(evolver: Evolver, days: Ints, forwards: Floats, strikes: Floats, ends: Ints, signs: Floats) -> Floats:
    """The summed value of unit caps and floors, from simulated forwards (days, N, paths)."""
    values = np.zeros((len(days), forwards.shape[2]))
    periods, nears, fars = evolver.timeline.bond_weights(days)
    fixings = forwards[0, 0]
    for row, (day, period) in enumerate(zip(days, periods, strict=True)):
        rates = forwards[row]
        bonds = np.cumprod(
            np.r_[[1 / (fars[row] + nears[row] * (1 + rates[period] / 4))], 1 / (1 + rates[period + 1 :] / 4)], axis=0
        )
        first = day // 63
        fixings = rates[first] if day % 63 == 0 and first < len(rates) else fixings
        logs, stdevs = (
            np.log(rates[first + 1 :]),
            0.2 * np.sqrt(np.arange(first + 1, len(rates)) / 4 - day / 252)[:, None],
        )
        for strike, end, sign in zip(strikes, ends, signs, strict=True):
            if (count := end - first - 1) >= 0:
                d1 = (logs[:count] - np.log(strike)) * (sign / stdevs[:count]) + sign * stdevs[:count] / 2
                caplets = rates[first + 1 : end] * ndtr(d1) - strike * ndtr(d1 - sign * stdevs[:count])
                values[row] += sign / 4 * np.einsum("ip,ip->p", caplets, bonds[first + 1 - period : end - period])
                values[row] += np.maximum(sign * (fixings - strike), 0) / 4 * bonds[first - period]
    return values


def caps(bench: Bench) -> Iterator[Row]:
    desk, paths, numbers = ten_years(step_days=5), 512, np.arange(100)
    strikes, signs, ends = 0.015 + 0.0003 * numbers, (-1.0) ** numbers, np.full(100, 40)
    trades = [
        desk.trade("cap" if sign > 0 else "floor", "10Y", 1.0, rate=k) for k, sign in zip(strikes, signs, strict=True)
    ]
    days, evolver = np.union1d(np.arange(0, 2520, 5), np.arange(0, 2521, 63)), desk.evolver
    book = Portfolio(evolver, [trades], {}, days)
    forwards, expected = evolver.shifted_forwards(days, evolver.paths(0, paths)), []
    plain = best_of(1, lambda: expected.append(numpy_caps(evolver, days, forwards, strikes, ends, signs)))
    np.testing.assert_allclose(book.values(0, paths).value[0], expected[0], rtol=1e-6, atol=1e-9)
    ours = best_of(2, lambda: book.values(0, paths))
    name = f"100 caps and floors, 10 years, weekly, {paths} paths; ours with the evolution"
    yield Row(name, f"{ours:.2f} s", f"NumPy and SciPy {plain:.1f} s", f"{plain / ours:.1f} times", "8")


def inner_paths(bench: Bench) -> Iterator[Row]:
    desk, outer, inner = ten_years(step_days=63), 256, 256
    rate = kernel_rate(desk.evolver, 32768)
    trades = {
        "swap": desk.simulated(desk.trade("swap", "10Y", rate="par", side="payer")),
        "sticky cap": desk.trade("sticky_cap", "10Y", rate=0.03, spread=0.0025),
        "Bermudan": desk.trade("bermudan", "10Y", start="3M", rate="par", side="payer"),
    }
    for name, trade in trades.items():
        fitted = desk.fit(trade, regress=False)
        revaluation, numbers = fitted.revaluation(1), np.arange(outer)
        starts = desk.evolver.shifted_forwards(np.array([1]), desk.evolver.paths(0, outer))[0].T
        node = numbers, starts, fitted.positions(desk.evolver, 0, outer)[int(fitted.trade.days[0] == 0)]
        seconds = best_of(5, lambda r=revaluation, n=node: r(*n, inner, Stream.INNER)) / (outer * inner * FORWARD_STEPS)
        yield Row(
            f"Inner paths of a 10-year {name}, payoff and controls included",
            *(f"{seconds * 1e9:.2f} ns", f"outer kernel {rate * 1e9:.2f} ns", f"{rate / seconds:.0%}"),
        )
    fitted = desk.fit(trades["sticky cap"], regress=False)
    at_events = event_observer(fitted.underlying, fitted.inner, start=1, first=1)
    branches = fitted.inner.branches(numbers[:32], starts[:32], 0, inner, Stream.INNER)
    seconds = best_of(20, lambda: at_events(branches)) / (32 * inner * FORWARD_STEPS)
    name, ours = "Inner paths and their fixings alone", f"{seconds * 1e9:.2f} ns"
    yield Row(name, ours, f"outer kernel {rate * 1e9:.2f} ns", f"{rate / seconds:.0%}", "70%")
