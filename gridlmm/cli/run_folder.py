"""A launch's folder as Hydra names it, with its config. A mistake or a dry run leaves none."""

import contextlib
import os
import threading
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from gridlmm.errors import InputError

_DEFAULTS = {"run": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}", "sweep": "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}"}

_launches: list["RunFolder"] = []
_counting = threading.Lock()


def folder_key(hydra: dict[str, Any], given: Collection[str], *, multirun: bool) -> tuple[str, bool]:
    """Which key names the folder, and whether the user set it. One on the command line is never passed over."""
    own, other = ("sweep", "run") if multirun else ("run", "sweep")
    if hydra[own]["dir"] != _DEFAULTS[own]:
        return f"hydra.{own}.dir", True
    return (f"hydra.{other}.dir", True) if f"hydra.{other}.dir" in given else (f"hydra.{own}.dir", False)


@dataclass(frozen=True, eq=False, kw_only=True)
class RunFolder:
    """`hydra` is that node of the config, and `key` the one that names this folder.

    `hidden` are the keys of the user's own that hold secrets, and so are in no file here.
    """

    hydra: dict[str, Any]
    key: str
    hidden: set[str]
    is_chosen: bool
    chdir: bool
    subfolder: str | None
    log_file: str | None

    @property
    def location(self) -> str:
        return str(self.hydra["runtime"]["output_dir"])

    @property
    def holds_results(self) -> bool:
        """Whether a result without an `output.path` goes here, and not under outputs/."""
        return self.is_chosen or self.chdir

    def lies_in(self, path: str) -> bool:
        outer = Path(self.location if self.chdir else ".", os.path.expanduser(path))
        return self.holds_results and Path(self.location).resolve().is_relative_to(outer.resolve())

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        with _counting:
            if any(self.chdir or other.chdir for other in _launches):
                raise InputError("hydra.job.chdir moves the whole process, so no other launch can run in it meanwhile.")
            _launches.append(self)
        with contextlib.ExitStack() as stack:
            stack.callback(_launches.remove, self)
            if self.holds_results:
                self._make(stack)
            if self.chdir:
                stack.enter_context(contextlib.chdir(self.location))
            yield

    def _make(self, stack: contextlib.ExitStack) -> None:
        """To be sure that it can be made. It goes again if nothing is put in it."""
        for path in reversed([Path(self.location), *Path(self.location).parents]):
            try:
                if not path.is_dir():
                    path.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, path)
            except OSError as error:
                raise InputError(f"{self.key}: the folder {path} cannot be made: {error.strerror}.") from None

    def save_config(self, config: dict[str, Any]) -> None:
        """`config` is resolved, as the store has it."""
        hydra = self.hydra
        files: dict[str, Any] = {}
        if self.subfolder is not None:
            own = {"config": config, "hydra": {"hydra": hydra}, "overrides": hydra["overrides"]["task"]}
            files = {f"{self.subfolder}/{name}.yaml": contents for name, contents in own.items()}
        if hydra["mode"] == "MULTIRUN":
            files["multirun.yaml"] = {"hydra": hydra} | config
        for name, contents in files.items():
            (path := Path(self.location, name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(yaml.safe_dump(contents, sort_keys=False, allow_unicode=True), "utf-8")


def _remove_if_empty(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.rmdir()
