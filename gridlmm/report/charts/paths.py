"""Distributions over paths. A cube is read a few dates at a time, and only as far as its first paths."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.report.charts import canvas
from gridlmm.report.charts.canvas import BLUE, GREY, Series, plain
from gridlmm.report.results import Results
from gridlmm.report.text import percent

FAN_PATHS, HISTOGRAM_PATHS = 4096, 32768
_DATES_AT_ONCE = 128
_BANDS = ((0.01, 0.99), (0.05, 0.95), (0.25, 0.75))
_SAMPLE_PATHS = 3
_MOST_PANELS = 6
_NEEDS = {"value": "output.cubes=all or value", "exposure": "output.cubes=all", "rate": "output.rates=[1Y,5Y]"}


def _sample(results: Results, point: int, most: int) -> tuple[slice, str]:
    """The paths to read, and words for them."""
    paths = min(int(results.read("paths", point)), results.shape("scenario")[0])
    return slice(0, min(paths, most)), f"the first {most:,} of {paths:,} paths" if paths > most else f"{paths:,} paths"


def fan(results: Results, point: int, sets: Ints, variable: str = "value") -> Figure:
    """A panel to each netting set, or to each tenor for `rate`."""
    if variable not in _NEEDS:
        raise InputError(f"{variable} has no fan chart. Choose from {', '.join(_NEEDS)}.")
    results.require(variable, _NEEDS[variable])
    if variable == "rate":
        places = {place: f"{tenor} rate" for place, tenor in enumerate(results.read("rate_tenor")[:_MOST_PANELS])}
    else:
        places = {place: results.names[place] * (len(results.names) > 1) for place in sets[:_MOST_PANELS].tolist()}
    first = point if variable == "exposure" else results.index("simulation", point)
    (paths, words), times = _sample(results, point, FAN_PATHS), results.read("time")
    figure, panels = canvas.panels(len(places), results.describe(point), words, height=3.7 if len(places) < 4 else 2.9)
    scale, levels = 100 if variable == "rate" else 1, [*np.ravel(_BANDS), 0.5]
    for (place, name), axes in zip(places.items(), panels, strict=True):
        parts = []
        for start in range(0, len(times), _DATES_AT_ONCE):
            block = scale * results.read(variable, first, place, paths, slice(start, start + _DATES_AT_ONCE))
            parts.append(np.vstack([np.quantile(block, levels, axis=0), block[:_SAMPLE_PATHS]]))
        own = np.isfinite((rows := np.hstack(parts))[0])
        x, rows = canvas.time_axis(axes, times, results.dating(np.array([point])))[own], rows[:, own]
        handles: list[Artist] = []
        for number, (band, shade) in enumerate(zip(_BANDS, ("#dbe7f4", "#b0cae6", "#7ba7d4"), strict=True)):
            label = " to ".join(map(percent, band))
            handles.append(axes.fill_between(x, rows[2 * number], rows[2 * number + 1], color=shade, label=label))
        samples = axes.plot(x, rows[len(levels) :].T, color=GREY, linewidth=0.5, label="single paths")
        handles += [*axes.plot(x, rows[len(levels) - 1], color=BLUE, label="median"), samples[0]]
        axes.set_title(plain(name), fontsize=10)
        canvas.unit_axis(axes.yaxis, *(("simple zero rate", "%") if variable == "rate" else (variable,)))
    canvas.legend(figure, handles)
    return figure


def rate_histograms(results: Results, point: int) -> Figure:
    """Each rate's density at a third, two thirds and the whole of the study's horizon."""
    tenors, simulation = results.read("rate_tenor")[:_MOST_PANELS], results.index("simulation", point)
    times, (paths, words) = results.read("time"), _sample(results, point, HISTOGRAM_PATHS)
    own = np.flatnonzero(np.isfinite(results.read("rate", simulation, 0, 0)))
    dates = np.unique(own[np.abs(times[own] - times[own[-1]] * np.arange(1, 4)[:, None] / 3).argmin(axis=1)])
    figure, panels = canvas.panels(len(tenors), results.describe(point), words)
    series = Series("Time (years)", [f"{time:.3g}" for time in times[dates]], ordered=True)
    for place, (tenor, axes) in enumerate(zip(tenors, panels, strict=True)):
        rates = 100 * np.array([results.read("rate", simulation, place, paths, date) for date in dates.tolist()], float)
        low, high = np.quantile(rates, [0.0005, 0.998])
        edges = np.linspace(low - 1e-3, high + 1e-3, 61)
        for row, colour in zip(rates, series.colours, strict=True):
            density = np.histogram(row, edges)[0] / len(row) / np.diff(edges)
            axes.stairs(density, edges, color=colour, fill=True, alpha=0.15)
            axes.stairs(density, edges, color=colour, linewidth=1.3)
        canvas.unit_axis(axes.xaxis, f"{plain(tenor)} simple zero rate", "%")
        canvas.unit_axis(axes.yaxis, "density", "per percentage point")
    series.explain(figure)
    return figure
