"""The adjustments side by side, and their sensitivities."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridlmm.arrays import Ints
from gridlmm.report import tables
from gridlmm.report.changes import RISK_TITLES
from gridlmm.report.charts import canvas
from gridlmm.report.results import Results
from gridlmm.risk.margin_tables import SIGNS
from gridlmm.risk.measures import ADJUSTMENT_NAMES
from gridlmm.store.variables import RISKS

_MOST_BARS = 30


def stacked(results: Results, points: Ints) -> Figure:
    """A bar to each point, with its costs above the line and its benefits below."""
    points = points[canvas.evenly(len(points), _MOST_BARS)]
    figure, (axes,) = canvas.panels(1, results.held_fixed(points))
    signs = {
        name: sign for name, sign in zip(ADJUSTMENT_NAMES, SIGNS, strict=False) if name not in results.idle_adjustments
    }
    series, places = canvas.Series("", [ADJUSTMENT_NAMES[name][1] for name in signs]), np.arange(len(points))
    above, below = np.zeros((2, len(points)))
    for (name, sign), colour in zip(signs.items(), series.colours, strict=True):
        costs = np.nan_to_num(sign * tables.point_measure(results, name)[points])
        axes.bar(places, costs, 0.6, bottom=np.where(costs > 0, above, below), color=colour)
        above, below = above + costs.clip(min=0), below + costs.clip(max=0)
    dot = {"color": "black", "marker": "D", "linestyle": ""}
    axes.plot(places, tables.point_measure(results, "xva")[points], **dot)  # type: ignore[arg-type]
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    by_point = canvas.series_of(results, points)
    axes.set(xlabel=by_point.title.replace("\n", " "), xlim=(-1, len(points)))
    canvas.name_ticks(axes.xaxis, by_point.labels, 90)
    canvas.unit_axis(axes.yaxis, "cost")
    series.explain(figure, Line2D([], [], label="XVA", **dot))  # type: ignore[arg-type]
    return figure


def ladder(results: Results, point: int, place: int, risk: str) -> Figure:
    """One netting set's sensitivities of one kind, over all currencies."""
    (dim,), figures = RISKS[risk][0], ["cva", *["fva"] * bool(results.read(f"fva_{risk}")[point, place].any())]
    figure, panels = canvas.panels(
        len(figures), canvas.set_title(results, np.array([place])), results.describe(point), height=3
    )
    count = (
        np.flatnonzero(sum(results.read(f"{name}_{risk}")[point, place] != 0 for name in figures)).max(initial=0) + 1
    )
    labels = [
        canvas.plain(each) if isinstance(each, str) else f"{each:.3g}" for each in results.read(dim)[:count].tolist()
    ]
    for name, axes in zip(figures, panels, strict=True):
        values, stderrs = (results.read(f"{name}_{risk}{part}")[point, place, :count] for part in ("", "_stderr"))
        axes.bar(np.arange(count), values, yerr=canvas.Z * stderrs, color=canvas.BLUE)
        axes.set_xlabel(canvas.capital(dim.replace("_", " ")) + " (years)" * (dim != "currency"))
        canvas.name_ticks(axes.xaxis, labels, 60)
        canvas.unit_axis(axes.yaxis, f"{name.upper()}, {RISK_TITLES[risk]}")
    return figure
