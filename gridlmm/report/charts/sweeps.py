"""One figure to a point, against the swept keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.report import tables
from gridlmm.report.charts import canvas
from gridlmm.report.charts.canvas import BLUE, GREY, ORANGE, RED, Z
from gridlmm.report.limit import Verdict
from gridlmm.report.results import Results

_MOST_GROUPS = 12
_STAR: dict[str, Any] = {"marker": "*", "markersize": 14, "color": ORANGE, "markeredgecolor": "k", "linestyle": ""}


def _measure(results: Results, name: str) -> tuple[Floats, str, str]:
    """Values by point, their title and their unit."""
    if name not in tables.MEASURES:
        raise InputError(f"{name} is not a measure. Choose from {', '.join(tables.MEASURES)}.")
    over = ("worst " if name.startswith("peak") else "total ") * (len(results.names) > 1)
    unit = "count" if name == "margin_calls" else "currency"
    return tables.point_measure(results, name), over + tables.measure_title(results, name), unit


def along_key(results: Results, points: Ints, key: str, measures: Sequence[str], verdict: Verdict | None) -> Figure:
    figure, panels = canvas.panels(len(measures), results.held_fixed(points), height=3.3)
    values, more = [results.swept[key][point] for point in points], list[Artist]()
    numbers = not isinstance(values[0], str | bool) and key != "seed"
    to_scale = numbers and np.isfinite(values).all()
    x = np.array(values) if to_scale else np.arange(len(values))
    for name, axes in zip(measures, panels, strict=True):
        y, title, unit = _measure(results, name)
        axes.plot(x, y[points], color=BLUE, marker="o" * (len(x) <= 50 or not numbers), linestyle="-" * numbers)
        if to_scale:
            canvas.unit_axis(axes.xaxis, key)
            axes.locator_params(axis="x", nbins=4, integer=isinstance(values[0], int))
        else:
            canvas.name_ticks(axes.xaxis, [canvas.tick_text(value) for value in values], 100 // len(measures))
        axes.set_xlabel(canvas.key_label(key))
        canvas.unit_axis(axes.yaxis, title, unit)
        if verdict and name == "peak_pfe":
            more += canvas.limit_line(axes, verdict.common_limit)
        canvas.from_zero(axes)
    canvas.legend(figure, more)
    return figure


def heat_map(
    results: Results, points: Ints, keys: Sequence[str], measures: Sequence[str], verdict: Verdict | None
) -> Figure:
    """The first key runs across. A combination that was not run is blank."""
    figure, panels = canvas.panels(len(measures), results.held_fixed(points), height=4.2)
    across, up = (results.values(key, points) for key in keys)
    columns, rows = (
        np.array([places[results.swept[key][point]] for point in points])
        for key, places in zip(keys, ({x: i for i, x in enumerate(axis)} for axis in (across, up)), strict=True)
    )
    few, more = len(across) * len(measures) <= 16 and len(up) <= 12, list[Artist]()
    for name, axes in zip(measures, panels, strict=True):
        values, title, unit = _measure(results, name)
        cells = np.full((len(up), len(across)), np.nan)
        cells[rows, columns] = values[points]
        image = axes.imshow(cells, cmap="Blues", origin="lower", aspect="auto", interpolation="none")
        low, high = image.get_clim()
        canvas.unit_axis(figure.colorbar(image, ax=axes).ax.yaxis, title, unit)
        axes.grid(visible=False)
        for axis, key, labels in zip((axes.xaxis, axes.yaxis), keys, (across, up), strict=True):
            canvas.name_ticks(axis, [canvas.tick_text(label) for label in labels], 90 // len(measures))
            axis.set_label_text(canvas.key_label(key))
        for column, row, value in zip(columns, rows, values[points], strict=True) if few else ():
            colour = "white" if value - low > 0.6 * (high - low) else "black"
            text = "-" if np.isnan(value) else canvas.short(value, 3)
            axes.text(column, row, text, color=colour, ha="center", va="center", fontsize=8)
        if verdict:
            more = _mark_verdict(axes, columns, rows, verdict, points)
    if more:
        figure.legend(handles=more, loc="outside lower center", ncols=len(more), frameon=False, fontsize=9)
    return figure


def _mark_verdict(axes: Axes, columns: Ints, rows: Ints, verdict: Verdict, points: Ints) -> list[Artist]:
    over, least = verdict.words[points] == "over", verdict.least[points]
    size, aside = (8, 0.3) if len(points) <= 200 else (4, 0)
    style: dict[str, Any] = {"color": RED, "marker": "X", "markersize": size, "mec": "w", "mew": 0.6, "linestyle": ""}
    axes.plot(columns[over] + aside, rows[over] + aside, scalex=False, scaley=False, **style)
    frame: dict[str, Any] = {"fill": False, "edgecolor": ORANGE, "linewidth": 2.5}
    for column, row in zip(columns[least], rows[least], strict=True):
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, clip_on=False, **frame))
    handles: list[Artist] = [Line2D([], [], label="over the limit", **style)] * bool(over.any())
    return handles + [Patch(label=f"least {verdict.objective} under the limit", **frame)] * bool(least.any())


def trade_off(results: Results, verdict: Verdict | None) -> Figure:
    """Every point's peak PFE, and its margin calls if they were counted, against the collateral that it holds."""
    collateral, title, _ = _measure(results, "mean_collateral")
    measures = [_measure(results, name) for name in ("peak_pfe", "margin_calls")]
    measures = [each for each in measures if np.isfinite(each[0]).any()]
    figure, panels = canvas.panels(len(measures))
    dots: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 6 if len(collateral) <= 100 else 2.5}
    kinds: list[tuple[str, np.ndarray, dict[str, Any]]] = [("", np.ones(len(collateral), bool), dots | {"color": BLUE})]
    if verdict:
        kinds = [
            (
                "not shown to be under the limit" if verdict.withheld.any() else "not under the limit",
                ~verdict.under,
                dots | {"color": "#aaaaaa"},
            ),
            ("under the limit", verdict.under, dots | {"color": BLUE}),
            (f"least {verdict.objective}", verdict.least, _STAR),
        ]
    for (values, name, unit), axes in zip(measures, panels, strict=True):
        for label, chosen, style in kinds:
            if chosen.any():
                axes.plot(collateral[chosen], values[chosen], label=label, **style)
        canvas.unit_axis(axes.xaxis, title)
        canvas.unit_axis(axes.yaxis, name, unit)
    if verdict:
        canvas.legend(figure, [*panels[0].lines, *canvas.limit_line(panels[0], verdict.common_limit)])
    for axes in panels:
        canvas.from_zero(axes)
    return figure


def seeds(results: Results, place: int) -> Figure:
    """Each seed's figures for one netting set, beside the 95% interval that one run's standard error implies."""
    every = [kept for group in results.groups(["seed"]) if len(kept := group[results.filled[group, place]]) > 1]
    if not every:
        raise InputError("The study has one seed to a point. Sweep it, as with seed=1,2,3.")
    groups = [every[number] for number in canvas.evenly(len(every), _MOST_GROUPS)]
    firsts, thinned = np.array([group[0] for group in groups]), f"{len(groups)} of {len(every):,} points"
    titles = canvas.set_title(results, np.array([place])), results.held_fixed(np.concatenate(groups))
    names = ["epe", "pfe", *["cva"] * (not results.is_real_world.any())]
    figure, panels = canvas.panels(len(names), *titles, thinned * (len(groups) < len(every)))
    series = canvas.series_of(results, firsts)
    for name, axes in zip(names, panels, strict=True):
        for number, group in enumerate(groups):
            values, stderrs = np.array([_estimate(results, name, point, place) for point in group.tolist()]).T
            # Relative, so that points of any size show their spread side by side.
            mean = values.mean() or np.nan
            half = 100 * Z * np.sqrt(np.mean(stderrs**2)) / mean
            axes.bar(number, 2 * half, 0.7, -half, color=BLUE, alpha=0.18)
            axes.plot(number + np.linspace(-0.25, 0.25, len(group)), 100 * (values / mean - 1), ".", color=BLUE)
        axes.use_sticky_edges = False
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_xlim(-0.6, len(groups) - 0.4)
        canvas.name_ticks(axes.xaxis, series.labels, 36)
        axes.set_xlabel(series.title or f"{len(groups[0]):,} seeds")
        axes.set_title(
            canvas.capital(tables.measure_title(results, "cva" if name == "cva" else f"peak_{name}")), size=10
        )
        canvas.unit_axis(axes.yaxis, "from the seeds' mean", "%")
    dot = Line2D([], [], marker=".", linestyle="", color=BLUE, label="one seed")
    canvas.legend(figure, [dot, Patch(color=BLUE, alpha=0.18, label="95% interval\nof one run")])
    return figure


def _estimate(results: Results, name: str, point: int, place: int) -> tuple[float, float]:
    """CVA or a peak, with its own standard error, or else that of the highest reported date."""
    index = (point, place, *[int(results.level_places[point])] * (name == "pfe"))
    values, stderrs = (np.atleast_1d(results.read(each, *index)) for each in (name, f"{name}_stderr"))
    peak = np.nanargmax(values)
    if f"peak_{name}" not in results:
        return values[peak], stderrs[peak]
    own_error = f"peak_{name}_stderr" in results
    return float(results.read(f"peak_{name}", *index)), float(
        results.read(f"peak_{name}_stderr", *index)
    ) if own_error else stderrs[peak]
