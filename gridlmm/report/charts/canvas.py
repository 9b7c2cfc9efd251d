"""What all charts share: panels, colours, legends, units, and users' text kept as text."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridlmm.arrays import Floats, Ints
from gridlmm.report.results import Dating, Results
from gridlmm.report.text import one_line, value_text

Z = 1.96  # bands and bars are 95% intervals
IN_A_LEGEND = 10
BLUE, ORANGE, RED, GREY = "#1f5fa8", "#d97a00", "#c0262d", "#555555"


def plain(text: object, width: int = 30) -> str:
    """One line that matplotlib will not take for mathematics, cut in the middle to `width`."""
    line = one_line(text)
    if len(line) > width:
        line = f"{line[: width // 3]}…{line[len(line) - (width - width // 3 - 1) :]}"
    return line.replace("$", r"\$")


def short(value: float, digits: int = 6) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if size <= abs(float(f"{value:.{digits}g}")) < np.inf:
            return f"{value / size:.{digits}g}{suffix}"
    return f"{round(value, 12) + 0.0:.{digits}g}"


def tick_text(value: object) -> str:
    return short(value) if isinstance(value, float) else plain(value_text(value), 22)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def panels(count: int, *titles: str, height: float = 3.7) -> tuple[Figure, list[Axes]]:
    """Side by side, or in rows of two if there are more than three. The titles may hold users' text."""
    columns = count if count <= 3 else 2
    rows = -(-count // columns)
    figure = Figure(figsize=(11, height * rows), layout=ConstrainedLayoutEngine(w_pad=0.1))
    every = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e6e6", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    if title := "; ".join(one_line(title) for title in titles if title):
        lines = textwrap.wrap(title, 110, max_lines=3, placeholder=" …")
        figure.suptitle("\n".join(lines).replace("$", r"\$"), fontsize=10, color=GREY)
    return figure, every


def unit_axis(axis: Axis, name: str, unit: str = "currency") -> None:
    axis.set_label_text(f"{capital(name)} ({unit})")
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))


def from_zero(axes: Axes) -> None:
    low, high = axes.dataLim.intervaly
    if low >= 0:
        axes.set_ylim(0, 1.05 * high if 0 < high < np.inf else 1)


def span_at_least(axes: Axes, span: float) -> None:
    """Rounding errors in a flat line would otherwise fill the panel, and look like a pattern."""
    low, high = axes.dataLim.intervaly
    if high - low < span:
        axes.set_ylim((low + high - 1.1 * span) / 2, (low + high + 1.1 * span) / 2)


def time_axis(axes: Axes, times: Floats, dating: Dating | None) -> np.ndarray:
    """Label the axis, and give the places on it: dates if there is a valuation date, and else years."""
    axes.margins(x=0.01)
    if dating is None:
        axes.set_xlabel("Time (years)")
        return times
    axes.set_xlabel("Date")
    locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    return dating.dates(times)


def key_label(key: str) -> str:
    name = key.rpartition(".")[2]
    if name.endswith(("threshold", "mta", "amount", "rounding", "balance", "limit")):
        return f"{key} (currency)"
    return f"{key} (business days)" if name.endswith("days") else key


def evenly(count: int, most: int) -> Ints:
    """At most `most` places out of `count`, with the first and the last."""
    return np.unique(np.rint(np.linspace(0, count - 1, min(count, most))).astype(np.int64))


def name_ticks(axis: Axis, labels: Sequence[str], room: int = 45) -> None:
    """Names at 0, 1, ... On a level axis, they slant if they exceed `room` characters in all."""
    level = axis.axis_name == "x"  # type: ignore[attr-defined]
    places = np.arange(0, len(labels), -(-len(labels) // (room // 3 if level else 20)))
    shown = [labels[place] for place in places.tolist()]
    crowded = level and len(shown) * (max(map(len, shown)) + 1) > room
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(places, shown, **slant)


class Series(NamedTuple):
    """How to tell some curves apart. `ordered` ones follow a number."""

    title: str
    labels: list[str]
    ordered: bool = False

    @property
    def colours(self) -> list[Any]:
        count = len(self.labels)
        if count == 1:
            return [BLUE]
        if self.ordered or count > IN_A_LEGEND:
            return list(colormaps["viridis"](np.linspace(0, 0.85, count)))
        return list(colormaps["tab10"](np.arange(count)))

    def explain(self, figure: Figure, *more: Artist) -> None:
        """A legend, or a colour bar for more curves than a legend can hold."""
        count = len(self.labels)
        if count <= IN_A_LEGEND:
            # Matplotlib takes a leading underscore to mean "leave me out".
            own = [
                Line2D([], [], color=colour, linewidth=2.5, label=" " * label.startswith("_") + label)
                for colour, label in zip(self.colours, self.labels, strict=True)
            ]
            legend(figure, [*own * (count > 1), *more], self.title if count > 1 else None)
            return
        scale = ScalarMappable(Normalize(-0.5, count - 0.5), ListedColormap(self.colours))
        bar = figure.colorbar(scale, ax=figure.axes, label=self.title.replace("\n", " "), pad=0.02)
        places = evenly(count, 9)
        bar.set_ticks(places.tolist(), labels=[self.labels[place] for place in places], fontsize=9)
        if more:
            figure.legend(handles=more, loc="outside lower center", ncols=len(more), frameon=False, fontsize=9)


def legend(figure: Figure, handles: Sequence[Artist], title: str | None = None) -> None:
    if handles:
        options: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9, "alignment": "left"}
        figure.legend(handles=handles, title=title, loc="outside right center", **options)


def series_of(results: Results, points: Ints, places: Ints | None = None) -> Series:
    """Label curves by what differs between their points, and between their netting sets or trades."""
    keys = results.varying(points)
    columns = {key_label(key): [tick_text(results.swept[key][point]) for point in points] for key in keys}
    if places is not None and len(set(places.tolist())) > 1:
        columns["trade" if results.has_prices else "netting set"] = [plain(results.names[p], 24) for p in places]
    labels = [", ".join(column[row] for column in columns.values()) for row in range(len(points))]
    ordered = len(columns) == len(keys) == 1 and keys != ["seed"] and not isinstance(results.swept[keys[0]][0], str)
    return Series(",\n".join(columns), labels, ordered)


def set_title(results: Results, sets: Ints) -> str:
    """The netting set, if there is just one."""
    return (
        f"netting set {results.names[sets[0]][:60]}" if len(set(sets.tolist())) == 1 and results.names[sets[0]] else ""
    )


def limit_line(axes: Axes, limit: float | None) -> list[Artist]:
    if limit is None:
        return []
    # A limit far above the figures would flatten them.
    if limit > 4 * axes.dataLim.ymax:
        return [Line2D([], [], linestyle="", label=f"limit {short(limit)}, off the scale")]
    axes.update_datalim([(axes.dataLim.xmin, limit)])
    return [axes.axhline(limit, color=RED, linestyle="--", linewidth=1.2, label=f"limit {short(limit)}")]
