"""`${...}` in a launch's configs, and the keys of a user's own that serve it."""

import logging
import re
from collections.abc import Collection, Mapping
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridlmm.credentials import is_confidential, leaves
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

_settings = on_first_use("gridlmm.settings")  # --help does not wait for pydantic

log = logging.getLogger(__name__)

Config = dict[str, Any]


class Resolver:
    """One launch's. All its points see the same `${now:...}`, as the jobs of a Hydra multirun do."""

    def __init__(self) -> None:
        self._cache: Any = None

    def resolved(self, config: Config, hydra: Config, wanted: Collection[str]) -> Config:
        """The values at these dotted keys. Hydra's resolver reads a global, which may be the calling program's."""
        own = config | {"hydra": hydra} if "hydra" in repr([config, wanted]) else config
        try:
            tree = OmegaConf.create(_reading_hydra_node(own))
            if self._cache is not None:
                OmegaConf.set_cache(tree, self._cache)
            found = {key: OmegaConf.select(tree, key, throw_on_missing=True) for key in wanted}
            for key, value in found.items():
                if OmegaConf.is_config(value):
                    found[key] = OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            key = str(error.full_key)
            reason = "its ${...} cannot be resolved." if is_confidential(key) else str(error).splitlines()[0]
            raise InputError(f"{key}: {reason}") from None
        self._cache = OmegaConf.get_cache(tree)
        return found


def _reading_hydra_node(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _reading_hydra_node(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_reading_hydra_node(inner) for inner in value]
    return re.sub(r"(?<!\\)\$\{\s*hydra\s*:\s*", "${hydra.", value) if isinstance(value, str) else value


def helper_keys(config: Config, others: Any, given: Collection[str]) -> list[str]:
    """The keys that are not gridlmm's. One that nothing in `config` or `others` refers to may be a mistake."""
    mentioned = set(re.findall(r"[\w-]+", " ".join(re.findall(r"\$\{[^}]*", repr([config, others])))))
    helpers = list(_settings.foreign_keys(config))
    for key, value in helpers:
        if key.rpartition(".")[2] in mentioned:
            continue
        is_typed = any(each == key or each.startswith(f"{key}.") for each in given)
        if "." in key or _settings.likely_keys(key) or (is_typed and isinstance(value, Mapping)):
            raise InputError(_settings.unknown_key(next(leaves(value, key), [key])[0]))
        log.warning("%s is not a key of gridlmm, and no ${%s} refers to it, so it has no effect.", key, key)
    return [key for key, _ in helpers]


def without(config: Config, keys: Collection[str]) -> Config:
    """A copy that shares the branches which lose nothing."""
    if not keys:
        return config
    below = {name: [key.partition(".")[2] for key in keys if key.startswith(f"{name}.")] for name in config}
    return {name: without(value, below[name]) for name, value in config.items() if name not in keys}
