"""Hydra's overrides to the plain config of every point.

Hydra's own sweeper composes each point anew, which takes a minute for a thousand. Here each combination of
groups is composed once, and swept values are then put in place.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, RangeSweep
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

_settings = on_first_use("gridlmm.settings")  # --help does not wait for pydantic

MAX_POINTS = 100_000

_PACKAGE = Path(__file__).resolve().parents[1]
# An editable install has the checkout's folder, and a wheel a copy inside the package.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


class Point(NamedTuple):
    config: dict[str, Any]
    swept: dict[str, Any]


class Composer:
    def __init__(
        self, config_dir: str | None = None, config_path: str | None = None, config_name: str | None = None
    ) -> None:
        search_path = create_config_search_path(str(Path(config_path).resolve() if config_path else CONFIG_FOLDER))
        for flag, folder in (("--config-dir", config_dir), ("--config-path", config_path)):
            if folder and not Path(folder).is_dir():
                raise InputError(f"{flag} {folder} is not a folder.")
        for provider, more in (("command-line", config_dir), ("gridlmm", config_path and CONFIG_FOLDER)):
            if more:
                search_path.prepend(provider, f"file://{Path(more).resolve()}", SearchPathQuery(provider="schema"))
        self._loader, self._name = ConfigLoaderImpl(search_path), config_name or "config"
        self._parser = OverridesParser.create(self._loader)

    def parse(self, texts: Sequence[str]) -> list[Override]:
        overrides = []
        for text in texts:
            try:
                overrides.append(self._parser.parse_override(text))
            except HydraException:
                key, equals, value = text.partition("=")
                # Hydra's grammar wants quotes around a path with brackets or accents, which no user expects.
                if (
                    not equals
                    or re.search(r"['\",]|^\w+\(|^[\[{]", value)
                    or not re.fullmatch(r"[+~]*[\w./@]+", key, re.ASCII)
                ):
                    shown = key if "storage_options" in key else text
                    raise InputError(f"{shown} is not an override. Write key=value, or key=a,b with -m.") from None
                if re.search(r"(?:^|[.+])\d", key):
                    raise InputError(f"{key}: no part of a key can start with a digit. For 6M, write Term6M.") from None
                overrides.append(self._parser.parse_override(f"{key}='{value}'"))
            if overrides[-1].is_sweep_override() and re.search(r"\d,0\d\d(\.\d*)?(,|$)", text):
                raise InputError(f"{text} would be a sweep. Write numbers without commas, as in 500000 or 5e5.")
        return overrides

    def points(self, overrides: Sequence[Override]) -> list[Point]:
        """In Hydra's order: the first swept key varies slowest."""
        points = list(itertools.islice(self._expand(list(overrides), {}), MAX_POINTS + 1))
        _require_few(len(points))
        keys = [override.key_or_group for override in overrides if override.is_sweep_override()]
        keys += [key for point in points for key in point.swept]
        ranks: dict[str, dict[str, int]] = {key: {} for key in keys}
        for point, (key, rank) in itertools.product(points, ranks.items()):
            rank.setdefault(repr(point.swept.get(key)), len(rank))
        points.sort(key=lambda point: [rank[repr(point.swept.get(key))] for key, rank in ranks.items()])
        return [Point(point.config, {key: point.swept[key] for key in ranks if key in point.swept}) for point in points]

    def _expand(self, overrides: list[Override], chosen: dict[str, Any]) -> Iterator[Point]:
        sweeps = {override.key_or_group: _values(override) for override in overrides if override.is_sweep_override()}
        _require_few(math.prod(map(len, sweeps.values())))
        for place, override in enumerate(overrides):
            key = override.key_or_group
            if key in sweeps and self._loader.repository.group_exists(key):
                for option in sweeps[key]:
                    fixed = self.parse([f"{override.get_key_element()}={option}"])
                    yield from self._expand(overrides[:place] + fixed + overrides[place + 1 :], chosen | {key: option})
                return
        config, from_files = self._compose(overrides)
        taken = {override.key_or_group for override in overrides}
        if more := [override for override in from_files if override.key_or_group not in taken]:
            yield from self._expand(overrides + more, chosen)
            return
        interpolates = "${" in repr([config, sweeps])
        for values in itertools.product(*sweeps.values()):
            swept, point = dict(zip(sweeps, values, strict=True)), config
            for key, value in swept.items():
                point = _with(point, key.split("."), value)
            yield Point(_resolved(point) if interpolates else point, chosen | swept)

    def _compose(self, overrides: Sequence[Override]) -> tuple[dict[str, Any], list[Override]]:
        """The config without its swept values, and the sweep that its files ask for."""
        fixed = [str(override.input_line) for override in overrides if not override.is_sweep_override()]
        try:
            composed = self._loader.load_configuration(self._name, fixed, RunMode.RUN, from_shell=False)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
            raise InputError(self._explain(error, overrides)) from None
        params = OmegaConf.to_container(composed.hydra.sweeper).get("params") or {}  # type: ignore[union-attr]
        config = OmegaConf.to_container(
            OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        )
        assert isinstance(config, dict)
        return {str(key): value for key, value in config.items()}, self.parse(
            [f"{key}={value}" for key, value in params.items()]
        )

    def _explain(self, error: Exception, overrides: Sequence[Override]) -> str:
        text = str(error).strip()
        for override in overrides:
            key = override.key_or_group
            options = self._loader.get_group_options(key, ObjectType.CONFIG) if "." not in key else []
            if options and not override.is_sweep_override() and override.value() not in options:
                return f"{key}={override.value()} is not an option. Choose from {', '.join(options)}."
            if f"Could not override '{key}'" in text:
                return f"Write +{override.input_line} to add it." if options else _settings.unknown_key(key)
        return text.splitlines()[0] if isinstance(error, MissingConfigException) else "\n".join(text.splitlines()[:4])


def _require_few(points: float) -> None:
    if points > MAX_POINTS:
        raise InputError(f"The sweep has over {MAX_POINTS:,} points, the limit. Split it into several launches.")


def _values(override: Override) -> list[Any]:
    key, sweep = override.key_or_group, override._value
    if not override.is_discrete_sweep() and not override.is_choice_sweep():
        raise InputError(
            f"{override.input_line} is no list of values. Sweep {key}=a,b or {key}=range(start,stop,step)."
        )
    if isinstance(sweep, RangeSweep):
        if not sweep.step:
            raise InputError(f"{override.input_line} needs a step other than 0.")
        _require_few((sweep.stop - sweep.start) / sweep.step)  # type: ignore[operator]
    values = [Override._convert_value(value) for value in override.sweep_iterator()]
    if isinstance(sweep, RangeSweep):
        # Binary steps give 0.30000000000000004, and may just fall short of the stop.
        values = [float(f"{value:.12g}") if isinstance(value, float) else value for value in values]
        values = [value for value in values if value != sweep.stop]
    if not values:
        raise InputError(f"{override.input_line} has no values.")
    return values


def _with(config: dict[str, Any], path: list[str], value: Any) -> dict[str, Any]:
    """A copy that shares all but the one branch."""
    inner = config.get(path[0])
    return config | {path[0]: _with(inner if isinstance(inner, dict) else {}, path[1:], value) if path[1:] else value}


def _resolved(config: dict[str, Any]) -> dict[str, Any]:
    register_resolvers()
    try:
        return OmegaConf.to_container(OmegaConf.create(config), resolve=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def register_resolvers() -> None:
    """`${examples:name}` is the path of an input file that ships with gridlmm."""
    OmegaConf.register_new_resolver("examples", lambda name: str(CONFIG_FOLDER / "examples" / name), replace=True)
