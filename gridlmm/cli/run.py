"""The one route from overrides to a result, for the command and for Python alike."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from gridlmm.cli.compose import Composer
from gridlmm.cli.log import logging_to_file
from gridlmm.cli.resuming import Command
from gridlmm.credentials import secrets_in_lines, secrets_in_options, without
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

if TYPE_CHECKING:
    from gridlmm.study.sweep import Result

_validation = on_first_use("gridlmm.cli.validate")  # --help does not wait for pydantic

log = logging.getLogger(__name__)


def execute(
    composer: Composer,
    texts: Sequence[str],
    *,
    client: object = None,
    multirun: bool | None = None,
    command: Command | None = None,
) -> "Result":
    """`client` is a Dask client for the task to use.

    A `command` learns what it needs to advise on resuming. Like any Hydra application it keeps its config and log,
    which a call from Python does only in a folder that it names.
    """
    with logging_to_file() as log_file:
        composed = composer.compose(texts, multirun=multirun)
        sweep, folder = _validation.validate(composed), composed.folder
        path = sweep.launch.output.path
        if path and folder.lies_in(path):
            raise InputError(f"{folder.key} lies in output.path={path}, which a run replaces. Put the store inside it.")
        slurm = sweep.launch.cluster.slurm
        secrets = secrets_in_options(sweep.launch.output.storage_options)
        secrets += secrets_in_lines([*slurm.directives, *slurm.prologue])
        if command:
            command.folder = folder

        @cache
        def keep_records() -> None:
            try:
                if command or folder.holds_results:
                    folder.save_config(sweep.config())
                    if folder.log_file:
                        log_file.open(folder.log_file)
            except OSError as error:
                log.warning("The config and log cannot be kept in %s: %s.", folder.location, error.strerror)

        # Only now do the numerics load, so that --help and a mistake in a key are answered at once.
        task = import_module(f"gridlmm.tasks.{sweep.launch.task}")
        outputs = folder.location if folder.holds_results else sweep.outputs
        with folder.entered():
            try:
                result: Result = task.run(replace(sweep, outputs=outputs, on_start=keep_records), client)
            except BaseException as error:
                log_file.note(logging.ERROR, without(f"{type(error).__name__}: {error}", secrets))
                raise
            if result.location:
                keep_records()
                log_file.note(logging.INFO, f"Finished.\n{result.text}")
    return result
