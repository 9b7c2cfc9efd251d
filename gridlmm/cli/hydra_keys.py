"""The keys under `hydra` that gridlmm does not honour, and so refuses."""

import re
from dataclasses import fields
from typing import Any

from hydra._internal.config_repository import IConfigRepository
from hydra._internal.core_plugins.basic_sweeper import BasicSweeperConf
from hydra.conf import HydraConf, JobConf, RunDir, SweepDir

from gridlmm.cli.loader import plain
from gridlmm.credentials import leaves
from gridlmm.errors import InputError

LOG_FILE = "hydra.job_logging.handlers.file.filename"

_ONE_GRAPH = "a sweep is one Dask graph and one store"
_ADVICE = {
    "launcher": f"{_ONE_GRAPH}. Choose where it runs with cluster=local, existing or slurm",
    "sweeper": f"{_ONE_GRAPH}. List its values as key=a,b or in hydra.sweeper.params",
    "sweep": f"{_ONE_GRAPH}, so its points have no folders of their own. Set hydra.sweep.dir",
    "callbacks": "no callback is called. Call gridlmm.run from a script of your own",
    "job.env": "set variables in the shell, or in cluster.slurm.prologue for workers",
    "verbose": "set the level of the logger gridlmm in a script that calls gridlmm.run",
    "job_logging": "it takes only the log's file name, and the options stdout, none and disabled for no file",
    "hydra_logging": "Hydra itself logs nothing here",
}
_AS_GIVEN = {
    "launcher._target_": "hydra._internal.core_plugins.basic_launcher.BasicLauncher",
    "sweeper._target_": "hydra._internal.core_plugins.basic_sweeper.BasicSweeper",
    "sweep.subdir": "${hydra.job.num}",
}
_SCHEMAS = {"": HydraConf, "job": JobConf, "run": RunDir, "sweep": SweepDir, "sweeper": BasicSweeperConf}
_UNSET = ("launcher.", "sweeper.max_batch_size", "callbacks.", "env.", "job.env_set.", "job.env_copy", "verbose")
_LOGGING_OPTIONS = {
    "job_logging": ("default", "stdout", "none", "disabled"),
    "hydra_logging": ("default", "none", "disabled"),
}


def refusal(key: str) -> InputError:
    """For a key or a group, as hydra.verbose or hydra/launcher."""
    advice = _ADVICE.get(re.sub(r"^hydra.(job\.env|\w+).*", r"\1", key), "it is no key of Hydra's that a user sets")
    return InputError(f"gridlmm does not honour {key}: {advice}.")


def require_honoured(hydra: dict[str, Any], repository: IConfigRepository) -> None:
    for key, value in leaves(hydra, "hydra"):
        name = key.removeprefix("hydra.")
        if value != _AS_GIVEN[name] if name in _AS_GIVEN else value and name.startswith(_UNSET):
            raise refusal(key.replace(".", "/", 1).removesuffix("._target_") if name.endswith("er._target_") else key)
    for name, schema in _SCHEMAS.items():
        if unknown := (hydra[name] if name else hydra).keys() - {"env", *(field.name for field in fields(schema))}:
            raise refusal(".".join(filter(None, ["hydra", name, min(unknown)])))
    for group, options in _LOGGING_OPTIONS.items():
        choice = hydra["runtime"]["choices"].get(f"hydra/{group}")
        if choice not in options:
            raise refusal(f"hydra/{group}")
        stock: Any = repository.load_config(f"hydra/{group}/{choice}")
        expected = dict(leaves(plain(stock.config), f"hydra.{group}"))
        for key, value in leaves(hydra[group], f"hydra.{group}"):
            if value != expected.get(key) and key != LOG_FILE:
                raise refusal(key)
