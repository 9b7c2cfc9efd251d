"""Profiles over time, and how they divide among netting sets and trades."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.report import tables
from gridlmm.report.charts import canvas
from gridlmm.report.charts.canvas import IN_A_LEGEND, Series, Z, plain
from gridlmm.report.results import Dating, Results
from gridlmm.report.tables import PROFILE_UNITS, PROFILES
from gridlmm.report.text import percent
from gridlmm.store.variables import RESULTS

MOST_CURVES = 50
_MOST_BARS = 20
_SPIKE = 1.1  # times the line between the reported dates


def profiles(
    results: Results, points: Ints, sets: Ints, variables: Sequence[str] = ("epe", "pfe"), limit: float | None = None
) -> Figure:
    """A panel to each variable, and a curve to each point and netting set."""
    if not variables or not all(name in PROFILES and name in results for name in variables):
        choices = ", ".join(name for name in PROFILES if name in results)
        raise InputError(f"{', '.join(variables)}: this study's profiles are {choices}.")
    rows, columns = np.nonzero(results.filled[np.ix_(points, sets)])
    shown = canvas.evenly(len(rows), MOST_CURVES)
    thinned = f"{len(shown)} of {len(rows):,} curves, evenly spaced" * (len(shown) < len(rows))
    points, sets = points[rows[shown]], sets[columns[shown]]
    figure, panels = canvas.panels(len(variables), canvas.set_title(results, sets), results.held_fixed(points), thinned)
    series, dating, more = canvas.series_of(results, points, sets), results.dating(points), list[Artist]()
    spiked = False
    for name, axes in zip(variables, panels, strict=True):
        x, by_level = canvas.time_axis(axes, results.read("time"), dating), "level" in RESULTS[name].dims
        scale, unit = PROFILE_UNITS.get(name, (1, "currency"))
        curves = []
        for point, place, colour in zip(points.tolist(), sets.tolist(), series.colours, strict=True):
            index = (point, place, *[int(results.level_places[point])] * by_level)
            values = scale * results.read(name, *index)
            own = np.isfinite(values)
            axes.plot(x[own], values[own], color=colour, linewidth=1.3 if len(points) <= IN_A_LEGEND else 0.8)
            if f"{name}_stderr" in results and len(points) <= IN_A_LEGEND:
                y, half = values[own], Z * results.read(f"{name}_stderr", *index)[own]
                axes.fill_between(x[own], np.maximum(y - half, 0), y + half, color=colour, alpha=0.2, linewidth=0)
            curves.append((index, values, colour))
        for curve in curves if len(points) <= IN_A_LEGEND else ():
            spiked |= _draw_spikes(results, axes, name, dating, *curve)
        canvas.unit_axis(axes.yaxis, f"{PROFILES[name]} {results.level_text}" if by_level else PROFILES[name], unit)
        if name == "pfe":
            more += canvas.limit_line(axes, limit)
        if name == "im_exceedance" and isinstance(level := results.config["csa.im_level"], float):
            label = f"target {percent(1 - level)}"
            more.append(axes.axhline(100 * (1 - level), color=canvas.RED, linestyle="--", linewidth=1.2, label=label))
        canvas.from_zero(axes)
    if spiked:
        more.append(Line2D([], [], color="grey", linewidth=0.6, marker="^", markersize=4, label="peaks between dates"))
    series.explain(figure, *more)
    return figure


def _draw_spikes(
    results: Results, axes: Axes, name: str, dating: Dating | None, index: tuple[int, ...], values: Floats, colour: Any
) -> bool:
    """What the reported dates miss: each spike of EPE and the peak, on their own days."""
    own, times, drawn = np.isfinite(values), results.read("time"), False
    if name not in ("epe", "pfe") or f"peak_{name}_time" not in results or not own.any():
        return False

    def on_axis(years: Floats) -> np.ndarray:
        return dating.dates(years) if dating else years

    if name == "epe":
        highs, when = (results.read(each, *index)[own] for each in ("epe_high", "epe_high_time"))
        profile = np.interp(when, times[own], values[own])
        drawn = bool((spikes := (highs > _SPIKE * profile) & (when >= times[0])).any())
        axes.vlines(on_axis(when[spikes]), profile[spikes], highs[spikes], color=colour, linewidth=0.6)
    peak, time = (float(results.read(f"peak_{name}{part}", *index)) for part in ("", "_time"))
    if peak > values[own].max() and times[0] <= time <= times[-1]:  # a selection may leave its day out
        axes.plot(on_axis(np.array([time])), [peak], color=colour, linestyle="none", marker="^", markersize=4)
        return True
    return drawn


def ranking(results: Results, point: int, limit: float | None = None) -> Figure:
    """The netting sets with the highest peak PFE."""
    every = results.largest(np.array([point]))
    sets = every[:_MOST_BARS]
    title = f"the {len(sets)} largest of {len(every):,} netting sets" * (len(sets) < len(every))
    last = "mean_collateral" if results.read("mean_collateral", point)[sets].any() else "peak_epe"
    figure, panels = canvas.panels(3, results.describe(point), title, height=1.4 + 0.22 * len(sets))
    for name, axes in zip(("peak_pfe", "eepe" if results.is_real_world[point] else "cva", last), panels, strict=True):
        errors = Z * results.read("cva_stderr", point)[sets] if name == "cva" else None
        axes.barh(np.arange(len(sets)), tables.measure(results, name)[point, sets], xerr=errors, color=canvas.BLUE)
        canvas.unit_axis(axes.xaxis, tables.measure_title(results, name))
        axes.locator_params(axis="x", nbins=4)
        axes.set(yticks=[], ylim=(len(sets) - 0.5, -0.5), xlim=(0, None if axes.dataLim.xmax > 0 else 1))
    canvas.name_ticks(panels[0].yaxis, [plain(results.names[place]) for place in sets])
    if limit is not None and limit < 4 * panels[0].dataLim.xmax:
        panels[0].set_xlim(0, 1.05 * max(limit, panels[0].dataLim.xmax))
        line = panels[0].axvline(limit, color=canvas.RED, linestyle="--", label=f"limit {canvas.short(limit)}")
        canvas.legend(figure, [line])
    return figure


def shares(results: Results, point: int, place: int) -> Figure:
    """One netting set's EPE and CVA by trade. Beyond the largest few, trades are added up."""
    cva, epe = results.read("trade_cva", point), results.read("trade_epe", point)
    trades = np.flatnonzero((results.read("trade_netting_set") == results.names[place]) & np.isfinite(epe).any(axis=1))
    epe = epe[trades]
    order = np.argsort(-np.nansum(np.abs(epe), axis=1), kind="stable")
    names, epe, cva = [plain(name) for name in results.read("trade")[trades[order]]], epe[order], cva[trades[order]]
    if len(names) > IN_A_LEGEND:
        kept = IN_A_LEGEND - 1
        names = [*names[:kept], f"{len(names) - kept:,} others"]
        epe, cva = (np.concatenate([part[:kept], part[kept:].sum(axis=0, keepdims=True)]) for part in (epe, cva))
    figure, (left, right) = canvas.panels(2, canvas.set_title(results, np.array([place])), results.describe(point))
    colours, total = Series("trade", names).colours, results.read("epe", point, place)
    x, own = canvas.time_axis(left, results.read("time"), results.dating(np.array([point]))), np.isfinite(total)
    for values, colour in zip(epe, colours, strict=True):
        left.plot(x[own], values[own], color=colour, linewidth=1.2)
    canvas.legend(figure, left.plot(x[own], total[own], "k:", linewidth=1.5, label="EPE, their sum"))
    canvas.unit_axis(left.yaxis, "share of EPE")
    is_priced = not results.is_real_world[point]
    right.barh(np.arange(len(names)), cva if is_priced else np.nanmean(epe, axis=1), color=colours)
    right.invert_yaxis()
    canvas.name_ticks(right.yaxis, names)
    canvas.unit_axis(right.xaxis, "share of CVA" if is_priced else "mean share of EPE")
    return figure
