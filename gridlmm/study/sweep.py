"""The points of one launch, and how the store labels and records them."""

from collections.abc import Mapping, Sequence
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
# Points that differ only in these share a simulation.
POINT_GROUPS = ("csa", "credit", "risk")


@dataclass(frozen=True, eq=False)
class Sweep:
    """`swept` has each swept key's value at every point. `given` are the keys that the user set.

    `inherited` has the config of a source's simulations, which stands in place of the points' own.
    """

    points: Sequence[Settings]
    swept: Mapping[str, Sequence[Any]]
    given: frozenset[str] = frozenset()
    inherited: Mapping[str, Any] = field(default_factory=dict)

    @property
    def launch(self) -> Settings:
        """For the keys that all points share, such as the task, the cluster and the output."""
        return self.points[0]

    def config(self) -> dict[str, Any]:
        """The resolved config, with a list of values where the points differ. Credentials are left out."""
        config: dict[str, Any] = {}
        for name in Settings.model_fields:
            distinct = {id(part): part for part in (getattr(point, name) for point in self.points)}.values()
            config[name] = _merged([_plain(part) for part in distinct])
        return config | dict(self.inherited)


class Result(NamedTuple):
    """What a task gives back."""

    location: str | None
    text: str  # for standard output


def coordinate_name(key: str) -> str:
    return key.replace(".", "_").replace("/", "_")


def within(key: str, groups: Sequence[str]) -> bool:
    return any(key == group or key.startswith(f"{group}.") for group in groups)


def flattened(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in config.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def _plain(part: Any) -> Any:
    return part.model_dump(exclude={"storage_options"}) if hasattr(part, "model_dump") else part


def _merged(values: list[Any]) -> Any:
    if isinstance(values[0], dict):
        names = dict.fromkeys(name for value in values for name in value)
        return {name: _merged([value.get(name) for value in values]) for name in names}
    distinct = [list(value) if isinstance(value, tuple) else value for value in dict.fromkeys(values)]
    return distinct[0] if len(distinct) == 1 else distinct
