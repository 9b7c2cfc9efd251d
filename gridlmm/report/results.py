"""A study as a flat list of points, whether it comes from a store or from xarray. It needs only NumPy."""

import datetime
import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import yaml

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.report.text import percent, value_text
from gridlmm.risk.measures import ADJUSTMENT_NAMES
from gridlmm.store.variables import CUBES, TOTALS, coordinate_name
from gridlmm.study.sweep import flattened

_KEPT = 4_000_000  # numbers: a smaller variable is read once, and a larger one in parts


class Source(Protocol):
    """Arrays with the dimensions of `gridlmm.store.variables`."""

    attributes: dict[str, Any]

    def __contains__(self, name: str) -> bool: ...

    def shape(self, name: str) -> tuple[int, ...]: ...

    def read(self, name: str, *index: int | slice) -> np.ndarray: ...


class Dating(NamedTuple):
    today: datetime.date
    days_a_year: float

    def dates(self, years: Floats) -> np.ndarray:
        return np.asarray(np.datetime64(self.today) + np.rint(years * self.days_a_year).astype("timedelta64[D]"))


class Results:
    """Points, netting sets and trades go by their places on the source's axes.

    `level` is that of PFE. By default it is the highest that all points have, or else each point's own highest.
    """

    def __init__(self, source: Source, level: float | None = None) -> None:
        self._source, self._level, self._kept = source, level, dict[str, np.ndarray]()
        self.attributes = source.attributes
        self.task: str = source.attributes["task"]
        # What a store holds decides how it is shown, whichever task wrote it.
        self.has_prices = "price" in source
        self.has_backtest, self.has_exposures = "backtest_rank" in source, "epe" in source
        self.has_only_models = not (self.has_prices or self.has_backtest or self.has_exposures)
        self.has_counterparties = "counterparty_peak_pfe" in source
        self.limited = "counterparty_peak_pfe" if self.has_counterparties else "peak_pfe"  # what a limit is on
        self.points: Ints = np.arange(source.shape("calibration_index")[0])
        self.swept: dict[str, list[Any]] = {
            key: self.read(name).tolist() for name, key in source.attributes["sweep"].items() if name in source
        }

    def __contains__(self, name: str) -> bool:
        return name in self._source

    def shape(self, name: str) -> tuple[int, ...]:
        return self._source.shape(name)

    def read(self, name: str, *index: int | slice) -> np.ndarray:
        if name not in self._kept:
            if name in CUBES or math.prod(self.shape(name)) > _KEPT:
                return self._source.read(name, *index)
            self._kept[name] = self._source.read(name)
        return np.asarray(self._kept[name][index or ...])

    def dates(self, name: str) -> np.ndarray:
        """A store has them as days since 1970."""
        values = self.read(name)
        return (values if values.dtype.kind == "M" else values.astype(np.int64)).astype("datetime64[D]")

    def require(self, name: str, remedy: str) -> None:
        if name not in self:
            raise InputError(f"The study has no {name}. It needs {remedy}.")

    @cached_property
    def config(self) -> dict[str, Any]:
        """By dotted key, with a list where the points differ."""
        return flattened(yaml.safe_load(self.attributes["config"]))

    @cached_property
    def names(self) -> list[str]:
        """Of the trades in a pricing study, and otherwise of the netting sets."""
        return [str(name) for name in self.read("trade" if self.has_prices else "netting_set").tolist()]

    @cached_property
    def filled(self) -> np.ndarray:
        """Which point has which of `names`."""
        if self.has_backtest:
            return np.asarray(np.isfinite(self.over_time("backtest_value")).any(axis=-1))
        return np.asarray(np.isfinite(self.read("price" if self.has_prices else "eepe")))

    @cached_property
    def is_real_world(self) -> np.ndarray:
        """By point. Those have no XVA."""
        return np.asarray((self.filled & np.isnan(self.read("cva"))).any(axis=1))

    @cached_property
    def idle_adjustments(self) -> set[str]:
        """Those that nothing asked for, and their total where it is CVA less DVA."""
        costs = {"fca", "fba", "mva", "colva", "kva"}
        if self.is_real_world.all():
            return set(ADJUSTMENT_NAMES)
        priced = self.filled & ~self.is_real_world[:, None]
        idle = {name for name in costs if name not in self or not self.read(name)[priced].any()}
        return idle | {"xva"} if idle == costs and self.config.get("risk.objective") != "xva" else idle

    @cached_property
    def level_places(self) -> Ints:
        """Each point's place on the `level` axis."""
        levels = self.read("level")
        held = np.isfinite(self.read("value_at_risk" if self.has_prices else "peak_pfe")).any(axis=1)
        common = held.all(axis=0)
        if self._level is None:
            return np.asarray(np.where(held & (common | ~common.any()), levels, 0).argmax(axis=1))
        if not (wanted := common & np.isclose(levels, self._level, rtol=0, atol=1e-12)).any():
            choices = ", ".join(f"{level:g}" for level in levels[common]) or "none"
            raise InputError(f"The study lacks the level {self._level:g}. The levels of all its points are: {choices}.")
        return np.full(len(self.points), wanted.argmax())

    @property
    def level_text(self) -> str:
        levels = self.read("level")[np.unique(self.level_places)]
        return percent(levels[0]) if len(levels) == 1 else "at each point's top level"

    @cached_property
    def totals(self) -> np.ndarray:
        """By point: `exact`, or over the reported dates alone, as was asked (`reported`) or of need (`coarse`)."""
        if "totals" in self:
            return np.array([TOTALS[int(number)] for number in self.read("totals")], object)
        # Release 1 took every total over the reported dates.
        steps = [json.loads(text)["step_days"] for text in self.read("simulation_outline").tolist()]
        daily = [steps[self.index("simulation", point)] == 1 for point in self.points.tolist()]
        return np.where(daily, "exact", "coarse").astype(object)

    def at_level(self, name: str) -> Floats:
        """A variable by point, name and level, at each point's level."""
        return np.asarray(self.read(name)[self.points, :, self.level_places])

    def over_time(self, name: str, reduce: Callable[..., Any] = np.fmax.reduce, points: int | None = None) -> Floats:
        """The peak, or another reduction, of the profiles of the first `points`."""
        count, step = points or len(self.points), max(_KEPT // math.prod(self.shape(name)[1:]), 1)
        blocks = (self.read(name, slice(first, min(first + step, count))) for first in range(0, count, step))
        return np.concatenate([reduce(block, axis=-1) for block in blocks])

    def largest(self, points: Ints, count: int | None = None) -> Ints:
        """The netting sets that these points have, by falling peak PFE."""
        peaks = np.fmax.reduce(self.at_level("peak_pfe")[points])
        return np.argsort(-peaks, kind="stable")[: np.isfinite(peaks).sum()][:count]

    def key(self, name: str) -> str:
        """A swept key, from itself or from its coordinate's name."""
        for key in self.swept:
            if name in (key, coordinate_name(key)):
                return key
        raise InputError(f"{name} is not swept in this study. Its swept keys are: {', '.join(self.swept) or 'none'}.")

    def values(self, key: str, points: Ints) -> list[Any]:
        """A key's distinct values: numbers in rising order, and others as they were swept."""
        values = list(dict.fromkeys(self.swept[key][point] for point in points))
        return values if isinstance(values[0], str) else sorted(values)

    def varying(self, points: Ints) -> list[str]:
        return [key for key in self.swept if len(self.values(key, points)) > 1]

    def describe(self, point: int, keys: Iterable[str] | None = None) -> str:
        return ", ".join(
            f"{key}={value_text(self.swept[key][point])}" for key in (self.swept if keys is None else keys)
        )

    def at(self, point: int) -> str:
        """The point, to follow a name in a sentence. It is empty without a sweep."""
        return f" at {where}" if (where := self.describe(point)) else ""

    def held_fixed(self, points: Ints) -> str:
        varying = self.varying(points)
        return self.describe(points[0], [key for key in self.swept if key not in varying])

    def groups(self, keys: Sequence[str]) -> list[Ints]:
        """The points that differ in nothing but `keys`."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        others = [values for key, values in self.swept.items() if key not in keys]
        for point in self.points.tolist():
            groups.setdefault(tuple(values[point] for values in others), []).append(point)
        return [np.array(group) for group in groups.values()]

    def across(self, *keys: str) -> Ints:
        """The first of the largest such groups, in the order of `values`. In a grid, other keys are at their first."""
        ranks = [(self.swept[key], {x: rank for rank, x in enumerate(self.values(key, self.points))}) for key in keys]
        group = max(self.groups(keys), key=len).tolist()
        return np.array(sorted(group, key=lambda point: [rank[values[point]] for values, rank in ranks]))

    def index(self, dim: str, point: int) -> int:
        """The place of a point's `simulation` or `calibration`."""
        places = np.flatnonzero(self.read(dim) == self.read(f"{dim}_index")[point])
        if not len(places):
            raise InputError(f"The selection has lost its point's {dim}. Select by swept keys, without drop=True.")
        return int(places[0])

    def first_users(self, dim: str) -> Ints:
        """The first point that uses each `simulation` or `calibration`, in the points' order."""
        return np.sort(np.unique(self.read(f"{dim}_index"), return_index=True)[1])

    def outline(self, model: int) -> dict[str, Any]:
        return dict(json.loads(self.read("calibration_outline")[model]))

    def dating(self, points: Ints) -> Dating | None:
        """If these points share a valuation date. Without a calendar, the default curve's own date dates nothing."""
        models = np.isin(self.read("calibration"), self.read("calibration_index")[points])
        is_stated = self.config["market.curve"] or self.config["market.date"]
        found = {
            (each["date"], each["calendar"] != "none") for each in map(self.outline, np.flatnonzero(models).tolist())
        }
        date, has_calendar = found.pop() if len(found) == 1 else (None, False)
        if not date or not (has_calendar or is_stated):
            return None
        return Dating(datetime.date.fromisoformat(date), 365 if has_calendar else 365.25)

    def when(self, points: Ints, years: Floats) -> np.ndarray:
        """Each point's time as text: a date, if it has dates."""
        datings = {point: self.dating(np.array([point])) for point in set(points.tolist())}
        pairs = zip(map(datings.__getitem__, points.tolist()), years, strict=True)
        return np.array([str(own.dates(time)) if own else f"{time:.3g} years" for own, time in pairs], object)
