"""The model, its fit to the quotes, and the audit of the study's values."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.report import notes
from gridlmm.report.charts import canvas
from gridlmm.report.charts.canvas import BLUE, GREY, IN_A_LEGEND, Series
from gridlmm.report.results import Results

_MOST_NODES = 1000
_EXPIRY_BANDS = (0.95, 4.95, 14.95)


def model(results: Results, points: Ints) -> Figure:
    """Today's forwards, their volatilities and what the factors explain, a curve to each point's model."""
    shown = points[canvas.evenly(len(points), IN_A_LEGEND)]
    models = [results.index("calibration", point) for point in shown.tolist()]
    explained = np.array([results.read("variance_explained", each) for each in models])
    thinned = f"{len(shown)} of {len(points):,} models" * (len(shown) < len(points))
    figure, panels = canvas.panels(2 + bool(np.isfinite(explained).any()), thinned, height=3.3)
    series = canvas.series_of(results, shown)
    for each, shares, colour in zip(models, explained, series.colours, strict=True):
        size = len(results.outline(each)["tenor_days"]) - 1
        times, forwards = results.read("tenor_time", each)[: size + 1], results.read("initial_forward", each)[:size]
        panels[0].stairs(100 * forwards, times, baseline=None, color=colour, linewidth=1.3)
        # Loadings are coefficients, and normal volatilities compare across shifts and alphas.
        local = (forwards + results.read("shift", each)) ** results.read("alpha", each)
        volatilities = np.sqrt(np.nansum(results.read("loadings", each, 0)[:size] ** 2, axis=1)) * local
        panels[1].plot(times[1:-1], 1e4 * volatilities[1:], ".-", color=colour, linewidth=1.1, markersize=3)
        for axes in panels[2:]:
            axes.plot(np.arange(len(shares)) + 1, 100 * shares, ".-", color=colour)
    canvas.unit_axis(panels[0].xaxis, "time", "years")
    canvas.unit_axis(panels[0].yaxis, "forward rate", "%")
    canvas.unit_axis(panels[1].xaxis, "reset", "years")
    canvas.unit_axis(panels[1].yaxis, "normal volatility today", "bp a year")
    canvas.span_at_least(panels[0], 0.1)
    canvas.from_zero(panels[1])
    for axes in panels[2:]:
        canvas.unit_axis(axes.xaxis, "factors", "count")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        canvas.unit_axis(axes.yaxis, "variance explained", "%")
        axes.set_ylim(0, 104)
    series.explain(figure)
    return figure


def fit(results: Results, point: int, title: str = "") -> Figure:
    """Market and model volatilities by expiry: a colour to each swap length, or to each strike of a smile."""
    index = results.index("calibration", point)
    if not (kind := notes.quote_kind(results, index)):
        raise InputError("The model was not fitted to quotes. That takes a volatility.file, as with volatility=caps.")
    (scale, unit), quoted = notes.quote_unit(kind), np.isfinite(results.read("market_volatility", index))
    expiry, tenor, strike, market, fitted = (
        results.read(name, index)[quoted]
        for name in ("quote_expiry", "quote_tenor", "quote_strike", "market_volatility", "model_volatility")
    )
    # Real calendars make equal lengths differ by a few days.
    name, groups = "length (years)", np.round(tenor * 12) / 12
    if len(set(zip(expiry, groups, strict=True))) < len(expiry):
        name, groups = "strike (%)", np.round(100 * strike, 6)
    if len(np.unique(expiry)) == len(expiry):
        groups = np.zeros(len(expiry))
    series = Series(name, [f"{value:.3g}" for value in np.unique(groups)], ordered=True)
    figure, (left, right) = canvas.panels(2, title)
    for value, colour in zip(np.unique(groups), series.colours, strict=True):
        rows = np.flatnonzero(groups == value)
        rows = rows[np.argsort(expiry[rows])]
        left.plot(expiry[rows], scale * market[rows], "o", color=colour, markersize=4.5, fillstyle="none")
        left.plot(expiry[rows], scale * fitted[rows], ".-", color=colour, linewidth=1, markersize=2.5)
        right.plot(expiry[rows], scale * (fitted - market)[rows], ".-", color=colour, linewidth=0.8)
    right.axhline(0, color=GREY, linewidth=0.8)
    for axes in (left, right):
        canvas.span_at_least(axes, 0.1)
        canvas.unit_axis(axes.xaxis, "expiry, or a cap's maturity", "years")
    canvas.unit_axis(left.yaxis, f"{kind.replace('_', ' ').replace('black', 'Black')} volatility", unit)
    canvas.unit_axis(right.yaxis, "model less market", "bp" if unit == "bp" else "percentage points")
    dots = Line2D([], [], marker="o", linestyle="", fillstyle="none", color=GREY, label="market")
    series.explain(figure, dots, Line2D([], [], marker=".", markersize=3, color=GREY, label="model"))
    return figure


def smile(results: Results, point: int, title: str = "") -> Figure:
    index = results.index("calibration", point)
    (scale, unit), names = notes.quote_unit(notes.quote_kind(results, index)), ("expiry", "strike", "forward")
    expiry, strike, forward = (results.read(f"smile_{name}", index) for name in names)
    errors = results.read("smile_model_volatility", index) - results.read("smile_market_volatility", index)
    bands = np.digitize(expiry, _EXPIRY_BANDS)
    shown = np.unique(bands[np.isfinite(expiry)])
    series = Series(
        "expiry (years)", [("under 1", "1 to 5", "5 to 15", "15 or more")[band] for band in shown], ordered=True
    )
    figure, (axes,) = canvas.panels(1, title)
    for band, colour in zip(shown, series.colours, strict=True):
        axes.plot(
            1e4 * (strike - forward)[bands == band], scale * errors[bands == band], ".", color=colour, markersize=3
        )
    axes.axhline(0, color=GREY, linewidth=0.8)
    canvas.unit_axis(axes.xaxis, "strike less forward", "bp")
    canvas.unit_axis(axes.yaxis, "model less market", "bp" if unit == "bp" else "percentage points")
    series.explain(figure)
    return figure


def audit(results: Results, points: Ints) -> Figure:
    """The audited nodes of these points' simulations, in every netting set."""
    results.require("audit_value", "valuation.audit=32 or another number of nodes")
    simulations = sorted({results.index("simulation", point) for point in points.tolist()})
    fast, nested, noise = (results.read(f"audit_{name}")[simulations] for name in ("value", "nested", "stderr"))
    times = np.broadcast_to(results.read("audit_time")[simulations][:, None], fast.shape)
    nodes = np.flatnonzero(np.isfinite(fast))
    shown = nodes[canvas.evenly(len(nodes), _MOST_NODES)]
    fast, nested, noise, times = (part.ravel()[shown] for part in (fast, nested, noise, times))
    figure, (left, right) = canvas.panels(2, f"{len(shown):,} of {len(nodes):,} nodes" * (len(shown) < len(nodes)))
    left.plot(nested, fast, ".", color=BLUE)
    left.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    canvas.unit_axis(left.xaxis, "value by nested simulation")
    canvas.unit_axis(left.yaxis, "the study's value")
    right.errorbar(times, fast - nested, noise, fmt=".", color=BLUE, elinewidth=0.7)
    right.axhline(0, color=GREY, linewidth=0.8)
    canvas.unit_axis(right.xaxis, "time", "years")
    canvas.unit_axis(right.yaxis, "difference, with nested noise")
    return figure
