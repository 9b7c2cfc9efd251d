"""A stored study's simulations, crossed with new terms."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError, listed
from gridlmm.model.cross_currency import RUN_OFF_DAYS
from gridlmm.settings import Settings
from gridlmm.store.folder import Folder
from gridlmm.store.models import model_count, read_row
from gridlmm.store.reading import Reader
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.holdings import Holdings, from_json
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.inputs.rebuilding import origin_of, stored_config, stored_keys
from gridlmm.study.inputs.simulation import StoredSimulation
from gridlmm.study.sweep import COMMAND_KEYS, GROUP_KEYS, POINT_GROUPS, TASK_GROUPS, Sweep, flattened, within

log = logging.getLogger(__name__)

_OWN_KEYS = (*POINT_GROUPS, *COMMAND_KEYS, "files", "experiment")


def open_source(sweep: Sweep, inputs: InputFiles, may_change: Sequence[str] = ()) -> Reader:
    """The command may give new terms, and the keys that `may_change`."""
    launch = sweep.launch
    reader = Reader(Folder.at(str(launch.source), launch.output.storage_options), "source")
    if "value" not in reader:
        raise InputError(
            f"source={launch.source} holds no values. It must be an exposure study with output.cubes=all or value."
        )
    _refuse_changes(sweep, flattened(stored_config(reader)), may_change)
    inputs.hashes[str(launch.source)] = hashlib.sha256(
        json.dumps(reader.attributes, sort_keys=True).encode()
    ).hexdigest()
    return reader


def prepare_stored(sweep: Sweep, inputs: InputFiles) -> Prepared:
    """Every new point applies to every stored simulation. Terms come from the command, not from the source."""
    reader = open_source(sweep, inputs)
    if any(point.risk.by_trade for point in sweep.points):
        raise InputError("risk.by_trade needs each trade's values, which no store holds. Use task=exposure.")
    config = stored_config(reader)
    _warn_of_dropped_terms(sweep, flattened(config), flattened(sweep.config()))
    stored = read_simulations(reader)
    users = np.array([each.parameter for each in stored])
    models = reader.read("calibration_index")[users]
    count = len(sweep.points)
    simulations = [
        SharedSimulation(
            each.outline, int(model), stored=each, parameters=list(range(index * count, (index + 1) * count))
        )
        for index, (each, model) in enumerate(zip(stored, models, strict=True))
    ]
    swept: dict[str, list[Any]] = {}
    for name, key in reader.attributes["sweep"].items():
        if not within(key, POINT_GROUPS) and len(set(values := reader.read(name)[users].tolist())) > 1:
            swept[key] = [value for value in values for _ in range(count)]
    swept |= {key: list(values) * len(stored) for key, values in sweep.swept.items()}
    inherited = {name: part for name, part in config.items() if not within(name, (*_OWN_KEYS, "output", *TASK_GROUPS))}
    inherited.get("stress", {}).pop("credit", None)
    crossed = replace(
        sweep,
        points=list(sweep.points) * len(stored),
        swept=swept,
        inherited=inherited,
        inherited_differences=[own for own in _differences(reader, users, list(inherited)) for _ in range(count)],
    )
    saved = [read_row(reader, index) for index in range(model_count(reader))]
    return Prepared(
        crossed, inputs.hashes, saved, np.repeat(models, count).tolist(), simulations, origin=origin_of(reader)
    )


def _differences(reader: Reader, parameters: Ints, groups: Sequence[str]) -> list[dict[str, Any]]:
    """For those of its points, the keys of those groups in which any of its points differ."""
    points = stored_keys(reader)
    keys = [
        key
        for key, value in points[0].items()
        if within(key, groups) and not within(key, POINT_GROUPS) and any(own[key] != value for own in points)
    ]
    return [{key: points[parameter][key] for key in keys} for parameter in parameters]


def _warn_of_dropped_terms(sweep: Sweep, old: dict[str, Any], new: dict[str, Any]) -> None:
    asked = [*sweep.given, *sweep.swept]
    for key, value in new.items():
        if within(key, POINT_GROUPS) and not within(key, asked) and old.get(key, value) != value:
            log.warning("The source had %s=%s, and this run has %s: terms are not inherited.", key, old[key], value)


def _refuse_changes(sweep: Sweep, old: dict[str, Any], may_change: Sequence[str]) -> None:
    old, new = flattened(Settings().model_dump(mode="json")) | old, flattened(sweep.config())
    for key in sorted(sweep.given | sweep.varied):
        name = GROUP_KEYS.get(key, key)
        if not within(key, (*_OWN_KEYS, *may_change)) and (key in sweep.varied or old.get(name) != new.get(name)):
            raise InputError(
                f"task={sweep.launch.task} cannot change {key}, which the stored values depend on (the source has "
                f"{old.get(name)}). It takes new keys of {listed([*POINT_GROUPS, *may_change])}. For others, run "
                "task=exposure."
            )


def _require_cubes(reader: Reader, prefix: str, outlines: list[Outline], set_places: list[Ints]) -> None:
    """A missing file is refused now, and not hours into the run."""
    reader.require_pieces(f"{prefix}discount", {(index,): each.paths for index, each in enumerate(outlines)})
    paths = {(index, int(place)): each.paths for index, each in enumerate(outlines) for place in set_places[index]}
    if f"{prefix}fx" in reader:
        codes = reader.read("currency").tolist()
        prices = {
            (index, codes.index(code)): each.paths
            for index, each in enumerate(outlines)
            for code in each.currencies[1:]
        }
        reader.require_pieces(f"{prefix}fx", prices)
    for cube in ("value", "cashflow"):
        reader.require_pieces(prefix + cube, paths)


def _read_outlines(reader: Reader) -> list[Outline]:
    outlines = [Outline.from_json(text) for text in reader.read("simulation_outline").tolist()]
    texts = reader.read("simulation_holdings").tolist() if "simulation_holdings" in reader else [""] * len(outlines)
    for index, (outline, text) in enumerate(zip(outlines, texts, strict=True)):
        if text.isdigit():
            outlines[index] = outlines[int(text)]
        else:
            ends = zip(outline.maturities or outline.last_days, outline.last_days, strict=True)
            holdings = from_json(text) if text else [Holdings.unknown(*each) for each in ends]
            outlines[index] = replace(outline, holdings=holdings)
    return outlines


def read_simulations(reader: Reader) -> list[StoredSimulation]:
    users = np.unique(reader.read("simulation_index"), return_index=True)[1]
    prefix = "valuation_" if "valuation_value" in reader else ""
    axis, names = reader.read(f"{prefix}time"), reader.read("netting_set").tolist()

    def beside(like: str, *wanted: str) -> Floats:
        return np.stack(
            [reader.read(name) if name in reader else np.full(reader.shape(like), np.nan) for name in wanted], -1
        )

    strays = beside("exploded_paths", "exploded_paths", "absorbed_paths")
    martingales = beside("eepe", "martingale_error", "martingale_z")[users]
    outlines = _read_outlines(reader)
    set_places = [np.array([names.index(name) for name in outline.netting_sets]) for outline in outlines]
    _require_cubes(reader, prefix, outlines, set_places)
    simulations = []
    for index, (outline, sets) in enumerate(zip(outlines, set_places, strict=True)):
        # The axis is the union over simulations, and the days that this one lacks are NaN.
        valued = axis[np.isfinite(reader.read(f"{prefix}discount", index, 0))]
        days = np.flatnonzero(np.isin(outline.clock.times(np.arange(outline.last_day + 1)), valued))
        places = np.searchsorted(axis, outline.clock.times(days))
        after = np.arange(outline.last_day + 1, outline.last_day + 1 + RUN_OFF_DAYS * bool(outline.spots))
        later = after[np.isin(outline.clock.times(after), valued)]
        stderr = None
        if "value_stderr" in reader:
            steps = np.searchsorted(reader.read("time"), outline.clock.times(outline.steps))
            stderr = reader.read("value_stderr", index)[np.ix_(sets, steps)]
        simulations.append(
            StoredSimulation(
                outline=outline,
                reader=reader,
                index=index,
                parameter=int(users[index]),
                set_places=sets,
                days=days,
                places=places,
                prefix=prefix,
                strays=strays[index],
                martingales=martingales[index, sets],
                value_stderr=stderr,
                later_days=later,
            )
        )
    return simulations
