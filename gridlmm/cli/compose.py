"""Hydra's overrides to the plain config of every point.

Hydra's own sweeper composes each point anew, which takes a minute for a thousand. Here a sweep that only replaces
values is composed once, and they are then put in place. Groups and dicts are composed for each of their values.
"""

import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import yaml
from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra._internal.config_repository import IConfigRepository
from hydra._internal.hydra import Hydra
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException

from gridlmm.cli.hydra_keys import LOG_FILE, refusal, require_honoured
from gridlmm.cli.interpolation import (
    Config,
    Resolver,
    feeding_secrets,
    helper_keys,
    overlap,
    references,
    unresolved,
    without,
)
from gridlmm.cli.loader import Loader, plain
from gridlmm.cli.overrides import MAX_POINTS, holds_secret, parse, require_few, shown, swept_values, with_value
from gridlmm.cli.run_folder import RunFolder, folder_key
from gridlmm.credentials import is_confidential, leaves
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

_settings = on_first_use("gridlmm.settings")  # --help does not wait for pydantic

_SET_BY_HYDRA = ("hydra.runtime", "hydra.overrides", "hydra.job.num", "hydra.job.id", "hydra.job.override_dirname")
_FAULTS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError)
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0", "none"), False)


class Point(NamedTuple):
    config: Config
    swept: dict[str, Any]


class Composed(NamedTuple):
    """`given` are the keys of gridlmm's that the overrides set, and `helpers` those that are the user's own."""

    points: list[Point]
    given: list[str]
    helpers: set[str]
    folder: RunFolder


class _Unresolved(NamedTuple):
    config: Config
    swept: dict[str, Any]
    hydra: Config
    helpers: list[str]
    hidden: set[str]
    overrides: list[str]


class Composer:
    def __init__(
        self, config_dir: str | None = None, config_path: str | None = None, config_name: str | None = None
    ) -> None:
        self.loader, self.name = Loader(config_dir, config_path), config_name or "config"

    def compose(self, texts: Sequence[str], *, multirun: bool | None = None) -> Composed:
        """In Hydra's order: the first swept key varies slowest. `multirun` is the flag -m, or None to need none."""
        overrides = parse(texts)
        sweeps = [override for override in overrides if override.is_sweep_override()]
        if own := next((each for each in overrides if each.key_or_group.startswith(_SET_BY_HYDRA)), None):
            raise refusal(own.key_or_group)
        for override in sweeps:
            if [_swept_key(each) for each in overrides].count(_swept_key(override)) > 1:
                raise InputError(f"{override.key_or_group} is given twice. Give a swept key once.")
        try:
            repository = self.loader.groups(self.name, [str(each.input_line) for each in overrides])
        except _FAULTS as error:
            raise _brief(error) from None
        expansion = self._expand(overrides, {}, repository)
        first = next(expansion)
        if first.hydra["mode"] == RunMode.MULTIRUN:
            multirun = True
        if first.hydra["mode"] == RunMode.RUN and first.swept and not multirun:
            raise InputError(f"hydra.mode=RUN asks for one point, and {next(iter(first.swept))} is swept.")
        if sweeps and multirun is False:
            raise InputError(f"{shown(sweeps[0])} is a sweep: add -m. For a value with a comma in it, use quotes.")
        found = _in_order([first, *itertools.islice(expansion, MAX_POINTS)], list(map(_swept_key, sweeps)))

        resolver = Resolver()
        folder = _run_folder(first, overrides, resolver, multirun=bool(multirun or first.swept))
        points = [_resolved(each, number, folder, resolver) for number, each in enumerate(found)]
        helpers = {key for each in found for key in each.helpers}
        return Composed(points, _given(overrides, helpers), helpers, folder)

    def show(self, texts: Sequence[str], part: str, package: str | None, *, resolve: bool) -> None:
        """Print the config, as Hydra's --cfg does."""
        overrides = parse(texts)
        try:
            Hydra("gridlmm", self.loader).show_cfg(self.name, list(texts), part, package, resolve)
        except _FAULTS as error:
            raise _explained(error, overrides, self.loader.repository) from None

    def _expand(
        self, overrides: list[Override], chosen: dict[str, Any], repository: IConfigRepository
    ) -> Iterator[_Unresolved]:
        sweeps = {
            place: swept_values(override, repository.get_group_options(override.key_or_group))
            for place, override in enumerate(overrides)
            if override.is_sweep_override()
        }
        require_few(math.prod(map(len, sweeps.values())))

        def one_by_one(place: int) -> Iterator[_Unresolved]:
            override = overrides[place]
            for value in sweeps[place]:
                fixed = [*overrides[:place], *parse([with_value(override, value)]), *overrides[place + 1 :]]
                yield from self._expand(fixed, chosen | {_swept_key(override): _unquoted(override, value)}, repository)

        groups = [place for place in sweeps if repository.group_exists(overrides[place].key_or_group)]
        if apart := groups or [place for place in sweeps if not _only_replaces(overrides, place, sweeps[place])]:
            yield from one_by_one(apart[-1])
            return
        config, hydra = self._compose(overrides, repository)
        if apart := [place for place in sweeps if not _lies_in_dicts(config, overrides[place].key_or_group)]:
            yield from one_by_one(apart[-1])
            return
        taken = {*map(_swept_key, overrides), *_given(overrides, set())}
        from_files = parse([f"{key}={value}" for key, value in (hydra["sweeper"].get("params") or {}).items()])
        if more := [override for override in from_files if _swept_key(override) not in taken]:
            yield from self._expand(more + overrides, chosen, repository)
            return
        columns = {
            overrides[place].key_or_group: [_unquoted(overrides[place], value) for value in values]
            for place, values in sweeps.items()
        }
        lines, helpers = [str(override.input_line) for override in overrides], None
        for places in itertools.product(*(range(len(values)) for values in sweeps.values())):
            swept, point = {key: values[at] for (key, values), at in zip(columns.items(), places, strict=True)}, config
            for key, value in swept.items():
                point = _with(point, key.split("."), value)
            for (place, values), at in zip(sweeps.items(), places, strict=True):
                lines[place] = with_value(overrides[place], values[at])
            if helpers is None:
                links = [*references(config | {"hydra": hydra})]
                links += [link for key, values in columns.items() for each in values for link in references(each, key)]
                helpers = helper_keys(point, links, taken)
                hidden = feeding_secrets(links, helpers)
            yield _Unresolved(point, chosen | swept, hydra, helpers, hidden, list(lines))

    def _compose(self, overrides: Sequence[Override], repository: IConfigRepository) -> tuple[Config, Config]:
        """The config without its swept values, and its `hydra` node."""
        fixed = [str(override.input_line) for override in overrides if not override.is_sweep_override()]
        try:
            config = plain(self.loader.load_configuration(self.name, fixed, RunMode.RUN, from_shell=False))
        except _FAULTS as error:
            raise _explained(error, overrides, repository) from None
        hydra = config.pop("hydra")
        require_honoured(hydra, repository)
        return config, hydra


def _swept_key(override: Override) -> str:
    return override.get_key_element().lstrip("+~")


def _unquoted(override: Override, value: Any) -> Any:
    return _settings.as_declared(override.key_or_group, Override._convert_value(value))


def _only_replaces(overrides: Sequence[Override], place: int, values: Sequence[Any]) -> bool:
    """A dict is merged into what is there, and a later override of the same branch may undo a value."""
    # Text for a whole branch chooses a group's option, which comes before all values.
    later = [each.key_or_group for each in overrides[place + 1 :] if not isinstance(each._value, str)]
    overlaps = any(overlap(overrides[place].key_or_group, other) for other in later)
    return not overlaps and not overrides[place].package and not any(isinstance(value, dict) for value in values)


def _lies_in_dicts(config: Any, key: str) -> bool:
    """Rather than in a list, or behind an interpolation."""
    name, dot, rest = key.partition(".")
    return isinstance(config, dict) and (not dot or _lies_in_dicts(config.get(name, {}), rest))


def _with(config: Config, path: list[str], value: Any) -> Config:
    """A copy that shares all but the one branch."""
    return config | {path[0]: _with(config.get(path[0], {}), path[1:], value) if path[1:] else value}


def _in_order(points: list[_Unresolved], keys: list[str]) -> list[_Unresolved]:
    """By the command's swept keys, and then by those that its files sweep."""
    require_few(len(points))
    ranks: dict[str, dict[str, int]] = {key: {} for key in [*keys, *(key for point in points for key in point.swept)]}
    for point, (key, rank) in itertools.product(points, ranks.items()):
        rank.setdefault(repr(point.swept.get(key)), len(rank))
    points.sort(key=lambda point: [rank[repr(point.swept.get(key))] for key, rank in ranks.items()])
    return [point._replace(swept={key: point.swept[key] for key in ranks if key in point.swept}) for point in points]


def _describing(hydra: Config, overrides: Sequence[Override], hidden: set[str]) -> Config:
    """The `hydra` node for these overrides, with no secret in it: it is saved, and a folder may be named after it."""
    task = [each for each in overrides if not each.is_hydra_override()]
    open_ones = [each for each in task if not holds_secret(each, hidden)]
    name = get_overrides_dirname(open_ones, **hydra["job"]["config"]["override_dirname"])
    lines = [str(each.input_line) if each in open_ones else f"{each.get_key_element()}=***" for each in task]
    params = {key: value for key, value in (hydra["sweeper"].get("params") or {}).items() if not is_confidential(key)}
    hydra = _with(_with(hydra, ["job", "override_dirname"], name), ["overrides", "task"], lines)
    return _with(hydra, ["sweeper", "params"], params or None)


def _run_folder(first: _Unresolved, overrides: Sequence[Override], resolver: Resolver, *, multirun: bool) -> RunFolder:
    hydra = _describing(first.hydra, overrides, first.hidden) | {"mode": "MULTIRUN" if multirun else "RUN"}
    key, is_chosen = folder_key(hydra, [each.key_or_group for each in overrides], multirun=multirun)
    location = str(resolver.resolved(first.config, hydra, [key])[key])
    if "://" in location:
        raise InputError(f"{key}={location} should be a folder of this host. A store's URL goes in output.path.")
    hydra = _with(hydra, ["runtime", "output_dir"], os.path.abspath(os.path.expanduser(location)))
    wanted = ["hydra.job.chdir", "hydra.output_subdir", LOG_FILE]
    chdir, subfolder, log_file = resolver.resolved(first.config, hydra, wanted).values()
    if (moves := _TRUTH.get(str(chdir).lower())) is None:
        raise InputError(f"hydra.job.chdir={chdir} should be true or false.")
    return RunFolder(
        hydra=hydra,
        key=key,
        is_chosen=is_chosen,
        hidden=first.hidden,
        chdir=moves,
        subfolder=subfolder,
        log_file=log_file,
    )


def _resolved(point: _Unresolved, number: int, folder: RunFolder, resolver: Resolver) -> Point:
    config, text = point.config, repr(point.config)
    if "${" in text or "'???'" in text:
        hydra = _describing(point.hydra, parse(point.overrides), point.hidden) if "override" in text else point.hydra
        hydra = hydra | {"mode": folder.hydra["mode"], "job": hydra["job"] | {"num": number, "id": str(number)}}
        hydra = _with(hydra, ["runtime", "output_dir"], folder.location)
        config = resolver.resolved(config, hydra, [name for name in config if name not in point.helpers])
    return Point(without(config, point.helpers), point.swept)


def _given(overrides: Sequence[Override], helpers: set[str]) -> list[str]:
    keys = []
    for override in (each for each in overrides if not each.is_hydra_override()):
        values = getattr(override._value, "list", [override._value])
        keys += [key for value in values for key, _ in leaves(value, override.key_or_group)]
    return [key for key in dict.fromkeys(keys) if not any(f"{key}.".startswith(f"{each}.") for each in helpers)]


def _brief(error: Exception) -> InputError:
    cause = error if str(error).strip() else error.__cause__ or error
    if isinstance(cause, OmegaConfBaseException) and cause.full_key:
        return unresolved(cause)
    lines = str(cause).strip().splitlines()[: 1 if isinstance(error, MissingConfigException) else 4]
    # YAML takes a secret that starts with * or ! for an alias or a tag, and repeats it.
    return InputError(re.sub(r"\b(alias|tag|tag handle) '.*'", r"\1: quote a value that starts so", "\n".join(lines)))


def _explained(error: Exception, overrides: Sequence[Override], repository: IConfigRepository) -> InputError:
    text = str(error)
    for override in overrides:
        key, line = override.key_or_group, str(override.input_line)
        if key in ("hydra/launcher", "hydra/sweeper", "hydra/callbacks") and override.value() != "basic":
            return refusal(key)
        options = repository.get_group_options(key) if "." not in key else []
        if options and isinstance(override.value(), str) and override.value() not in options:
            return InputError(
                f"{shown(f'{key}={override.value()}')} is not an option. Choose from {', '.join(options)}."
            )
        if f"Could not override '{key}'" in text and not key.startswith("hydra"):
            if isinstance(override.value(), dict):
                return InputError(f"{key}: {str(error.__cause__).splitlines()[0]}. To add a key, write ++{key}=...")
            return InputError(f"Write +{line} to add it." if options else _settings.unknown_key(key))
        if is_confidential(line) and key in text:
            reason = "has a value already. Give it once, or write ++ for +" if "append" in text else "cannot be set so"
            return InputError(f"{key} {reason}.")
    for group in ("hydra/launcher", "hydra/sweeper"):
        if isinstance(error, MissingConfigException) and f"'{group}/" in text:
            return refusal(group)
    return _brief(error)
