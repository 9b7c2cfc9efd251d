"""The one route from overrides to a result, for the command and for Python alike."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from gridlmm.cli.compose import Composer
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

if TYPE_CHECKING:
    from gridlmm.study.sweep import Result

_validation = on_first_use("gridlmm.cli.validate")  # --help does not wait for pydantic


def execute(composer: Composer, texts: Sequence[str], *, client: object = None, multirun: bool = True) -> "Result":
    """`client` is a Dask client for the task to use."""
    overrides = composer.parse(texts)
    for override in overrides:
        if override.is_sweep_override() and not multirun:
            raise InputError(f"{override.input_line} is a sweep: add -m. For a value with a comma in it, use quotes.")
    keys = [override.key_or_group for override in overrides]
    for number, override in enumerate(overrides):
        if override.is_sweep_override() and keys.count(keys[number]) > 1:
            raise InputError(f"{keys[number]} is given twice. Give a swept key once.")
    sweep = _validation.validate(composer.points(overrides), keys)
    # Only now do the numerics load, so that --help and a mistake in a key are answered at once.
    task = import_module(f"gridlmm.tasks.{sweep.launch.task}")
    result: Result = task.run(sweep, client)
    return result
