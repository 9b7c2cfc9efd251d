"""What a launch's store will hold: its axes, variables, labels and provenance."""

import hashlib
import json
import platform
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import yaml

from gridlmm import __version__
from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.checks import PAIRS, RATE_YEARS
from gridlmm.risk.im_back_test import DECILES, EXERCISE_STATES
from gridlmm.simd.lanes import LANES
from gridlmm.store.models import model_variables
from gridlmm.store.template import Contents
from gridlmm.store.variables import GIVEN, TOTALS, VARIABLES, coordinate_name
from gridlmm.study.inputs.holdings import as_json
from gridlmm.study.inputs.margin_sets import Margined
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.sweep import label_text

_PACKAGES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core", "QuantLib")


def axes_of(prepared: Prepared, variables: Sequence[str]) -> dict[str, np.ndarray]:
    """The labels along each dimension of `variables`: the union over the points."""
    points, shared = prepared.sweep.points, prepared.simulations

    def union(days: Callable[[Margined], Ints]) -> Floats:
        return np.unique(
            np.concatenate([each.outline.clock.times(days(each.margined)) for each in shared if each.margined])
        )

    builders = {
        "parameter": lambda: np.arange(len(points)),
        "simulation": lambda: np.arange(len(shared)),
        "scenario": lambda: np.arange(max(each.outline.paths for each in shared)),
        "netting_set": lambda: np.array(
            sorted({name for each in shared for name in each.outline.netting_sets}), object
        ),
        "counterparty": lambda: np.array(sorted(set().union(*_counterparties_by_set(prepared).values())), object),
        "time": lambda: union(lambda margined: margined.reported),
        "valuation_time": lambda: union(lambda margined: margined.days),
        "level": lambda: np.unique([level for point in points for level in point.risk.levels]),
        "trade": lambda: np.array(list(_netting_sets_by_trade(prepared)), object),
        "currency": lambda: np.array(sorted({code for each in shared for code in each.outline.currencies[1:]}), object),
        "batch": lambda: np.arange(LANES),
        "decile": lambda: np.arange(1, DECILES + 1),
        "exercise_state": lambda: np.array(EXERCISE_STATES, object),
        "rate_tenor": lambda: np.array(points[0].output.rates, object),
        "audit_node": lambda: np.arange(max(point.valuation.audit for point in points)),
    }
    dims = {"parameter"}.union(*(VARIABLES[name].dims for name in variables))
    axes = {dim: build() for dim, build in builders.items() if dim in dims}  # type: ignore[no-untyped-call]
    return axes | {dim: labels for dim, labels in prepared.axes.items() if dim in dims}


def _counterparties_by_set(prepared: Prepared) -> dict[str, set[str]]:
    """Swept portfolios may give one netting set different ones."""
    names: dict[str, set[str]] = {}
    for outline in {id(each.outline): each.outline for each in prepared.simulations}.values():
        for index, name in enumerate(outline.netting_sets):
            names.setdefault(name, set()).add(outline.counterparty(index))
    return dict(sorted(names.items()))


def _netting_sets_by_trade(prepared: Prepared) -> dict[str, str]:
    books = {id(each.simulation.trades): each.simulation.trades for each in prepared.simulations if each.simulation}
    names: dict[str, dict[str, None]] = {}
    for trade in (trade for trades in books.values() for trade in trades):
        names.setdefault(trade.id, {})[trade.netting_set] = None
    # Swept portfolios may put one id in different netting sets.
    return {name: " | ".join(netting_sets) for name, netting_sets in names.items()}


def _for_later_studies(prepared: Prepared) -> dict[str, np.ndarray]:
    """What task=margin and task=incremental need beside the cubes."""
    firsts: dict[int, int] = {}
    texts = [
        as_json(each.outline.holdings) if (first := firsts.setdefault(id(each.outline), index)) == index else str(first)
        for index, each in enumerate(prepared.simulations)
    ]
    given = {"simulation_holdings": np.array(texts, object)}
    if prepared.sweep.swept:
        given["point_settings"] = np.array(
            [json.dumps(each, default=str) for each in prepared.sweep.differences()], object
        )
    return given


def contents_of(prepared: Prepared, axes: dict[str, np.ndarray], cuts: dict[str, Any]) -> Contents:
    sweep, shared = prepared.sweep, prepared.simulations
    coordinates: dict[str, tuple[tuple[str, ...], np.ndarray]] = {dim: ((dim,), axis) for dim, axis in axes.items()}
    coordinates |= {coordinate_name(key): (("parameter",), _labels(values)) for key, values in sweep.swept.items()}
    coordinates["calibration_index"] = ("parameter",), np.array(prepared.model_indexes, np.int64)
    coordinates["rate_years"] = ("rate_years",), np.array(RATE_YEARS)
    coordinates["forward_pair"] = ("forward_pair",), np.array(list(PAIRS), object)
    given = model_variables(prepared.models)
    if shared:
        indexes = np.zeros(len(sweep.points), np.int64)
        for index, each in enumerate(shared):
            indexes[each.parameters] = index
        coordinates["simulation_index"] = ("parameter",), indexes
        given["paths"] = np.array([each.outline.paths for each in shared])[indexes]
        given["simulation_outline"] = np.array([each.outline.to_json() for each in shared], object)
    if "time" in axes and sweep.launch.output.cubes != "none":
        given |= _for_later_studies(prepared)
    if totals := {each.parameter: each.totals for own in shared if own.margined for each in own.margined.margin_sets}:
        given["totals"] = np.array([TOTALS.index(totals[parameter]) for parameter in range(len(sweep.points))])
    if "trade" in axes:
        coordinates["trade_netting_set"] = (
            ("trade",),
            np.array(list(_netting_sets_by_trade(prepared).values()), object),
        )
    if "counterparty" in axes:
        labels = [" | ".join(sorted(names)) for names in _counterparties_by_set(prepared).values()]
        coordinates["netting_set_counterparty"] = ("netting_set",), np.array(labels, object)
    if "time" in axes and any(each.outline.clock.has_calendar for each in shared):
        coordinates["date"] = _dates(prepared, axes["time"])
    for name, values in given.items():
        for dim, size in zip(GIVEN[name].dims, values.shape, strict=True):
            coordinates.setdefault(dim, ((dim,), np.arange(size) + (dim == "factor")))
    currency, *others = {saved.currency for saved in prepared.models}
    return Contents(
        coordinates,
        given,
        attributes_of(prepared) | {"cuts": cuts},
        currency if currency and not others else "currency",
    )


def attributes_of(prepared: Prepared) -> dict[str, Any]:
    sweep, optional = prepared.sweep, {"origin": dict(prepared.origin), "warnings": list(prepared.warnings)}
    return {
        "task": sweep.launch.task,
        "config": yaml.safe_dump(sweep.config(), sort_keys=False, allow_unicode=True),
        "sweep": {coordinate_name(key): key for key in sweep.swept},
        "sweep_sha256": hashlib.sha256(json.dumps(dict(sweep.swept), default=str).encode()).hexdigest(),
        "inputs": dict(prepared.hashes),
        "versions": {"gridlmm": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    } | {name: part for name, part in optional.items() if part}


def _labels(values: Sequence[Any]) -> np.ndarray:
    """Numbers or truth values where all are, and otherwise text as it would be typed."""
    kinds = {type(value) for value in values}
    if kinds <= {int, float} or kinds == {bool}:
        return np.array(values)
    return np.array([label_text(value) for value in values], object)


def _dates(prepared: Prepared, times: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """One row of dates, or one to each simulation where their valuation dates or kinds of time differ."""
    dates = np.full((len(prepared.simulations), len(times)), np.datetime64("NaT"), "datetime64[D]")
    clocks = [each.outline.clock for each in prepared.simulations]
    for row, clock in zip(dates, clocks, strict=True):
        if clock.has_calendar:
            row[:] = np.datetime64(clock.today) + np.rint(times * 365).astype("timedelta64[D]")
    alike = len({(clock.has_calendar, clock.today) for clock in clocks}) == 1
    return (("time",), dates[0]) if alike else (("simulation", "time"), dates)
