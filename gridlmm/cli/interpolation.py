"""`${...}` in a launch's configs, and the keys of a user's own that serve it."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridlmm.credentials import is_confidential, leaves
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

_settings = on_first_use("gridlmm.settings")  # --help does not wait for pydantic

log = logging.getLogger(__name__)

Config = dict[str, Any]

_REFERENCE = re.compile(r"\$\{\s*(?:oc\.(?:select|deprecated|dict\.\w+):\s*['\"]?)?(\.*)([\w.\[\]-]+)(?![\w.\[\]-]*:)")
_MISSPELT = 0.9  # how like one of gridlmm's keys a user's own may be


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
            raise unresolved(error) from None
        self._cache = OmegaConf.get_cache(tree)
        return found


def unresolved(error: OmegaConfBaseException) -> InputError:
    if is_confidential(key := str(error.full_key)):
        return InputError(f"{key}: its ${{...}} cannot be resolved. Write \\${{ for those two characters themselves.")
    return InputError(f"{key}: {str(error).splitlines()[0]}")


def _reading_hydra_node(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _reading_hydra_node(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_reading_hydra_node(inner) for inner in value]
    return re.sub(r"(?<!\\)\$\{\s*hydra\s*:\s*", "${hydra.", value) if isinstance(value, str) else value


def references(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each key below `key` that interpolates, with the whole key that it refers to."""
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from references(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, str):
        for dots, name in _REFERENCE.findall(value):
            above = key.split(".")[: -len(dots)] if dots else []
            yield key, ".".join([*above, name.replace("[", ".").replace("]", "")])


def overlap(key: str, other: str) -> bool:
    return f"{key}.".startswith(f"{other}.") or f"{other}.".startswith(f"{key}.")


def helper_keys(config: Config, links: Collection[tuple[str, str]], given: Collection[str]) -> list[str]:
    """The keys that are not gridlmm's. One that none of the `links` leads to may well be a mistake."""
    helpers = list(_settings.foreign_keys(config))
    for key, value in helpers:
        if any(f"{target}.".startswith(f"{key}.") for _, target in links):
            if "." in key and get_close_matches(key, _settings.keys_of(_settings.Settings), 1, _MISSPELT):
                raise InputError(_settings.unknown_key(key))
            continue
        is_typed = any(overlap(each, key) for each in given)
        if "." in key or _settings.likely_keys(key) or (is_typed and isinstance(value, Mapping)):
            raise InputError(_settings.unknown_key(next(leaves(value, key), [key])[0]))
        log.warning("%s is not a key of gridlmm, and no ${%s} refers to it, so it has no effect.", key, key)
    return [key for key, _ in helpers]


def feeding_secrets(links: Collection[tuple[str, str]], helpers: Collection[str]) -> set[str]:
    """The helpers that a confidential key reads, directly or through others."""
    found: set[str] = set()
    for _ in helpers:
        read = [target for key, target in links if is_confidential(key) or any(overlap(key, each) for each in found)]
        found = {helper for helper in helpers if any(overlap(helper, target) for target in read)}
    return found


def without(config: Config, keys: Collection[str]) -> Config:
    """A copy that shares the branches which lose nothing."""
    if not keys:
        return config
    below = {name: [key.partition(".")[2] for key in keys if key.startswith(f"{name}.")] for name in config}
    return {name: without(value, below[name]) for name, value in config.items() if name not in keys}
