"""A stored study's settings and simulations, made again from what it names, for what its cubes do not hold."""

import json
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import yaml

from gridlmm.errors import InputError
from gridlmm.settings import Settings, validated
from gridlmm.store.models import SavedModel
from gridlmm.store.reading import Reader
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.inputs.simulation import Simulation, StoredSimulation
from gridlmm.study.sweep import COMMAND_KEYS, GROUP_KEYS, POINT_GROUPS, TASK_GROUPS, flattened, within

_LISTS = (".dates", ".ignore_columns", ".modules", ".only", ".ignore", ".value", "risk.levels", "output.rates")


def stored_config(reader: Reader) -> dict[str, Any]:
    config: dict[str, Any] = yaml.safe_load(reader.attributes["config"])
    if "quote" not in config["credit"] and config["csa"]["opening_balance"] == 0:
        config["csa"]["opening_balance"] = None  # release 1's default
    return config


def stored_keys(reader: Reader) -> list[dict[str, Any]]:
    """Of each of its points. A store without `point_settings` has only the labels of its swept keys."""
    config = flattened(stored_config(reader))
    config = {key: value for key, value in config.items() if not within(key, (*COMMAND_KEYS, *TASK_GROUPS))}
    points = [dict(config) for _ in range(reader.shape("calibration_index")[0])]
    if "point_settings" in reader:
        differences = map(json.loads, reader.read("point_settings").tolist())
        return [
            keys | {key: value for key, value in own.items() if key in config} | {"valuation.audit": 0}
            for keys, own in zip(points, differences, strict=True)
        ]
    for name, swept in reader.attributes["sweep"].items():
        key = GROUP_KEYS.get(swept, swept)
        for keys, label in zip(points, reader.read(name).tolist(), strict=True) if key in config else ():
            keys[key] = yaml.safe_load(label) if key.endswith(_LISTS) or label == "null" else label
    return [keys | {"valuation.audit": 0} for keys in points]


def origin_of(reader: Reader) -> dict[str, Any]:
    """What a study on this one must know of the files behind its values: their hashes, and how they were read."""
    earlier = reader.attributes.get("origin", {})
    files = flattened({"files": stored_config(reader).get("files", {})})
    return {"inputs": earlier.get("inputs", {}) | reader.attributes["inputs"], "files": earlier.get("files", files)}


def as_first_read(keys: Mapping[str, Any], reader: Reader) -> dict[str, Any]:
    """The `files` keys of a study on a source may be those of its terms alone."""
    if "origin" not in reader.attributes:
        return dict(keys)
    return {**{key: value for key, value in keys.items() if not within(key, ["files"])}, **origin_of(reader)["files"]}


def as_settings(keys: Mapping[str, Any]) -> Settings:
    if varied := [key for key, value in keys.items() if isinstance(value, list) and not key.endswith(_LISTS)]:
        raise InputError(f"its points differ in {varied[0]}, which is not one of its swept keys")
    config: dict[str, Any] = {}
    for key, value in keys.items():
        *groups, name = key.split(".")
        reduce(lambda section, group: section.setdefault(group, {}), groups, config)[name] = value
    return validated(Settings, config)


def require_given_again(stored: Settings, command: Settings, *, with_book: bool) -> None:
    """A store may come from anyone, so it runs no code and reaches no host on its own word."""
    if with_book and not set(stored.portfolio.modules) <= set(command.portfolio.modules):
        raise InputError(f"its portfolio.modules={list(stored.portfolio.modules)} must be given again")
    given = flattened(command.model_dump())
    for key, value in flattened(stored.model_dump()).items():
        if key.endswith("volatility.file") and "://" in str(value) and value != given.get(key):
            raise InputError(f"its {key}={value} must be given again")


def stored_settings(stored: StoredSimulation, command: Settings, inputs: InputFiles) -> Settings:
    """Those that decide its values."""
    if stored.outline.is_extended:
        raise InputError("it has trades that task=incremental added, so no one file holds its book")
    keys = inputs.once(stored.reader, lambda: stored_keys(stored.reader))[stored.parameter]
    keys = as_first_read(keys, stored.reader)
    point = as_settings({key: value for key, value in keys.items() if not within(key, POINT_GROUPS)})
    require_given_again(point, command, with_book=True)
    output = point.output.model_copy(update={"storage_options": command.output.storage_options})
    return point.model_copy(update={"output": output})


def require_same_files(stored: StoredSimulation, inputs: InputFiles) -> None:
    hashes = origin_of(stored.reader)["inputs"]
    for name, digest in inputs.hashes.items():
        if hashes.get(name) != digest:
            fault = "is not as the source read it" if name in hashes else "is not among the files that the source lists"
            raise InputError(f"{name} {fault}")


def rebuilt(
    prepared: Prepared,
    shared: SharedSimulation,
    inputs: InputFiles,
    build: Callable[[Settings, InputFiles], tuple[SavedModel, Simulation]],
) -> Simulation:
    """It raises `InputError` unless that is the very simulation which was stored."""
    assert shared.stored is not None
    saved, simulation = build(stored_settings(shared.stored, prepared.sweep.launch, inputs), inputs)
    require_same_files(shared.stored, inputs)
    now, then = (each.calibration.model.loadings for each in (saved, prepared.models[shared.model]))
    if now.shape != then.shape or not np.allclose(now, then) or simulation.outline.pay_days != shared.outline.pay_days:
        raise InputError("its model or its trades now come out differently")
    return simulation
