"""Monte Carlo prices against formulas, and the risk of each trade's payoff."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridlmm.arrays import Floats, Ints
from gridlmm.report.charts import canvas
from gridlmm.report.charts.canvas import BLUE, GREY, IN_A_LEGEND, ORANGE, Z, plain
from gridlmm.report.results import Results

_MOST_ACROSS = 30
SAMPLING_KEYS = ("seed", "simulation.paths", "simulation.sampler")
_FORMULA: dict[str, Any] = {"marker": "_", "markersize": 13, "linestyle": "", "color": "k", "zorder": 1.5}
_UPPER: dict[str, Any] = {"marker": "v", "markersize": 7, "linestyle": "", "fillstyle": "none"}


def _largest(results: Results, points: Ints, most: int) -> tuple[Ints, str]:
    """The trades with the largest prices, in the file's order, and words for that if some are left out."""
    sizes = np.fmax.reduce(np.abs(results.read("price")[points]))
    count = int(np.isfinite(sizes).sum())
    trades = np.sort(np.argsort(-sizes, kind="stable")[: min(count, most)])
    return trades, f"the {most} largest of {count:,} trades" * (count > most)


def prices(results: Results, points: Ints, *, by_point: bool = False) -> Figure:
    """Trades across and a colour to each point, or the reverse if `by_point`."""
    shown = points[canvas.evenly(len(points), _MOST_ACROSS if by_point else IN_A_LEGEND)]
    trades, fewer = _largest(results, shown, IN_A_LEGEND if by_point else _MOST_ACROSS)
    price, stderr, formula, upper = (
        results.read(name)[np.ix_(shown, trades)] if name in results else np.full((len(shown), len(trades)), np.nan)
        for name in ("price", "price_stderr", "price_analytic", "price_upper")
    )
    nothing = np.full_like(price, np.nan)
    views = {("price", "currency"): (price, stderr, formula, upper)}
    if np.isfinite(formula).any():
        views["price less formula", "currency"] = (price - formula, stderr, nothing, nothing)
    # A ratio to a price that is lost in its own noise says nothing.
    first, keys = int(shown.argmin()), results.varying(shown)
    base = np.where(np.isfinite(formula[first]), formula[first], price[first])
    size = np.where(np.abs(base) > 5 * stderr[first], np.abs(base), np.nan) / 100
    if not by_point and set(keys) - set(SAMPLING_KEYS) and np.isfinite(size).any():
        views[f"change from {plain(results.describe(shown[first], keys), 24)}", "%"] = (
            (price - base) / size,
            stderr / size,
            (formula - base) / size,
            nothing,
        )
    thinned = f"{len(shown)} of {len(points):,} points" * (len(shown) < len(points))
    figure, panels = canvas.panels(len(views), results.held_fixed(shown), fewer, thinned, height=4)
    of_points = canvas.series_of(results, shown)
    of_trades = canvas.Series("trade", [plain(results.names[trade], 22) for trade in trades])
    across, series = (of_points, of_trades) if by_point else (of_trades, of_points)
    for (name, unit), axes in zip(views, panels, strict=True):
        _dots(axes, series.colours, *(part.T if by_point else part for part in views[name, unit]))
        if name != "price":
            axes.axhline(0, color=GREY, linewidth=0.8)
        canvas.name_ticks(axes.xaxis, across.labels, 96 // len(views))
        axes.set_xlabel(across.title)
        canvas.unit_axis(axes.yaxis, name, unit)
    more: list[Artist] = [Line2D([], [], marker="o", markersize=4, color=GREY, label="simulated, 95%")]
    more += [Line2D([], [], label="formula", **_FORMULA)] * bool(np.isfinite(formula).any())
    more += [Line2D([], [], label="upper bound", color=GREY, **_UPPER)] * bool(np.isfinite(upper).any())
    series.explain(figure, *more)
    return figure


def _dots(axes: Axes, colours: list[Any], price: Floats, stderr: Floats, formula: Floats, upper: Floats) -> None:
    """Each array is (series, places across)."""
    count, places = price.shape
    for row, colour in enumerate(colours):
        x = np.arange(places) + 0.6 * (row - (count - 1) / 2) / count
        axes.errorbar(x, price[row], Z * stderr[row], fmt="o", markersize=3.5, color=colour, elinewidth=1.1)
        axes.plot(x, formula[row], **_FORMULA)
        axes.plot(x, upper[row], color=colour, **_UPPER)
    axes.set_xlim(-0.6, places - 0.4)


def payoff_risk(results: Results, point: int) -> Figure:
    trades, fewer = _largest(results, np.array([point]), _MOST_ACROSS)
    figure, (axes,) = canvas.panels(1, results.describe(point), fewer)
    bars = [
        axes.bar(np.arange(len(trades)) + shift, results.at_level(name)[point, trades], 0.36, color=colour, label=label)
        for name, label, colour, shift in (
            ("value_at_risk", f"VaR {results.level_text}", BLUE, -0.18),
            ("expected_shortfall", f"ES {results.level_text}", ORANGE, 0.18),
        )
    ]
    canvas.name_ticks(axes.xaxis, [plain(results.names[trade], 22) for trade in trades], 96)
    axes.set(xlabel="trade", xlim=(-0.8, len(trades) - 0.2))
    canvas.unit_axis(axes.yaxis, "loss")
    canvas.legend(figure, bars)  # type: ignore[arg-type]
    return figure
