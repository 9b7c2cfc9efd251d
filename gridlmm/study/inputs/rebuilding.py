"""A stored study's simulations, built again from the inputs that it names, for what its cubes do not hold."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import yaml

from gridlmm.errors import InputError
from gridlmm.settings import Settings, validated
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.sweep import flattened

_LISTS = (".dates", ".ignore_columns", ".modules", ".only", ".ignore", ".value")


def _settings(prepared: Prepared, parameter: int, stored_config: str) -> Settings:
    sweep = prepared.sweep
    point, keys = (
        sweep.points[parameter],
        flattened({**sweep.inherited, "files": yaml.safe_load(stored_config)["files"]}),
    )
    for key in keys.keys() & sweep.swept.keys():
        label = sweep.swept[key][parameter]
        keys[key] = yaml.safe_load(label) if key.endswith(_LISTS) or label == "null" else label
    if varied := [key for key, value in keys.items() if isinstance(value, list) and not key.endswith(_LISTS)]:
        raise InputError(f"its simulations differ in {varied[0]}, which is not one of its swept keys")
    # A store may come from anyone, so it runs no code and reaches no host on its own word.
    if tuple(keys["portfolio.modules"]) != point.portfolio.modules:
        raise InputError(f"its portfolio.modules={keys['portfolio.modules']} must be given again")
    given = flattened(point.model_dump())
    for key in (key for key in keys if key.endswith("volatility.file")):
        if "://" in str(keys[key]) and keys[key] != given.get(key):
            raise InputError(f"its {key}={keys[key]} must be given again")
    config: dict[str, Any] = {}
    for key, value in (keys | {"valuation.audit": 0}).items():
        *groups, name = key.split(".")
        reduce(lambda section, group: section.setdefault(group, {}), groups, config)[name] = value
    return validated(Settings, config)


def rebuilt(
    prepared: Prepared,
    shared: SharedSimulation,
    inputs: InputFiles,
    build: Callable[[Settings, InputFiles], tuple[SavedModel, Simulation]],
) -> Simulation:
    """It raises `InputError` unless that is the very simulation which was stored."""
    assert shared.stored is not None
    saved, simulation = build(
        _settings(prepared, shared.parameters[0], shared.stored.reader.attributes["config"]), inputs
    )
    hashes = shared.stored.reader.attributes["inputs"]
    if changed := [name for name, digest in inputs.hashes.items() if hashes.get(name) != digest]:
        raise InputError(f"{changed[0]} is not as the source read it")
    now, then = (each.calibration.model.loadings for each in (saved, prepared.models[shared.model]))
    if now.shape != then.shape or not np.allclose(now, then) or simulation.outline.pay_days != shared.outline.pay_days:
        raise InputError("its model or its trades now come out differently")
    return simulation
