"""The points of one launch, and how the store labels and records them."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridlmm.settings import Settings

# They decide where and how a launch runs, and no result depends on them.
LAUNCH_KEYS = (
    "resume",
    "dry_run",
    "cluster",
    "output.path",
    "output.overwrite",
    "output.storage_options",
    "output.report",
)
# A study that is made from a stored one takes these from its own command.
COMMAND_KEYS = (*LAUNCH_KEYS, "task", "source", "output.cubes", "simulation.chunk")
# The key that says which config a group has
GROUP_KEYS = {"csa": "csa.kind", "volatility": "volatility.method"}
# Points that differ only in these share a simulation.
POINT_GROUPS = ("csa", "credit", "funding", "capital", "risk", "stress.credit")
# Each serves the task of its name alone.
TASK_GROUPS = ("sensitivities", "backtest")


@dataclass(frozen=True, eq=False)
class Sweep:
    """A launch's points.

    Attributes:
        swept: each swept key's value at every point.
        given: the keys that the user set.
        inherited: the config of a source's simulations, which stands in place of the points' own.
        inherited_differences: for each point, the keys in which those simulations differ.
        helpers: those of the swept keys that are the user's own, each with the keys that follow it.
        outputs: the folder for a result without an `output.path`.
        on_start: to be called once the launch is known to be no mistake.
    """

    points: Sequence[Settings]
    swept: Mapping[str, Sequence[Any]]
    given: frozenset[str] = frozenset()
    inherited: Mapping[str, Any] = field(default_factory=dict)
    inherited_differences: Sequence[Mapping[str, Any]] = ()
    helpers: Mapping[str, set[str]] = field(default_factory=dict)
    outputs: str = "outputs"
    on_start: Callable[[], None] = lambda: None

    @property
    def launch(self) -> Settings:
        """For the keys that all points share, such as the task, the cluster and the output."""
        return self.points[0]

    @property
    def varied(self) -> set[str]:
        """The keys of gridlmm's that are swept, directly or not."""
        return (self.swept.keys() - self.helpers.keys()).union(*self.helpers.values())

    def config(self) -> dict[str, Any]:
        """The resolved config, with a list of values where the points differ. Credentials are left out."""
        config: dict[str, Any] = {}
        for name in Settings.model_fields:
            distinct = {id(part): part for part in (getattr(point, name) for point in self.points)}.values()
            config[name] = _merged([_plain(part) for part in distinct])
        inherited = self.inherited.items()
        return config | {name: config[name] | part if isinstance(part, dict) else part for name, part in inherited}

    def differences(self) -> list[dict[str, Any]]:
        """For each point, its values of the keys in which the points differ."""
        found: list[dict[str, Any]] = [dict(own) for own in self.inherited_differences or [{}] * len(self.points)]
        for name in Settings.model_fields:
            parts = {id(part): part for part in (getattr(point, name) for point in self.points)}
            flat = {key: flattened({name: _plain(part)}) for key, part in parts.items()}
            every = dict.fromkeys(key for own in flat.values() for key in own)
            keys = [key for key in every if len({repr(own.get(key)) for own in flat.values()}) > 1]
            for own, point in zip(found, self.points, strict=True) if keys else ():
                own |= {key: flat[id(getattr(point, name))].get(key) for key in keys}
        return found


class Result(NamedTuple):
    """What a task gives back."""

    location: str | None
    text: str  # for standard output


def label_text(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(label_text, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{label_text(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def within(key: str, groups: Sequence[str]) -> bool:
    return any(key == group or key.startswith(f"{group}.") for group in groups)


def flattened(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in config.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def _plain(part: Any) -> Any:
    if isinstance(part, dict):
        return {name: _plain(inner) for name, inner in part.items()}
    return part.model_dump(exclude={"storage_options"}) if hasattr(part, "model_dump") else part


def _merged(values: list[Any]) -> Any:
    if sections := [value for value in values if isinstance(value, dict)]:
        names = dict.fromkeys(name for value in sections for name in value)
        return {name: _merged([value.get(name) for value in sections]) for name in names}
    distinct = [list(value) if isinstance(value, tuple) else value for value in dict.fromkeys(values)]
    return distinct[0] if len(distinct) == 1 else distinct
