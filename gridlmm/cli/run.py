"""The one route from overrides to a result, for the command and for Python alike."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gridlmm.cli.compose import Composer
from gridlmm.errors import InputError, printable

if TYPE_CHECKING:
    from distributed import Client


class Result(NamedTuple):
    location: str | None
    text: str  # for standard output


def run(overrides: Sequence[str] = (), *, client: "Client | None" = None) -> Path | str | None:
    """Run what the command would with these overrides. A sweep needs no `-m`.

    It gives the path of the store or report: a `Path`, or text for a URL. A dry run prints its forecast and
    gives None. `client` is a Dask client to use in place of the `cluster` keys, and is left open.
    """
    if isinstance(overrides, str):
        raise InputError('gridlmm.run takes a list of overrides, as in ["csa.threshold=0,5e5", "seed=1"].')
    with logging_to_stderr():
        result = execute(Composer(), [text for text in overrides if text not in ("-m", "--multirun")], client=client)
    if result.location is None:
        print(result.text)
        return None
    return result.location if "://" in result.location else Path(result.location)


def execute(
    composer: Composer, texts: Sequence[str], *, client: "Client | None" = None, multirun: bool = True
) -> Result:
    from gridlmm.cli.validate import validate

    overrides = composer.parse(texts)
    for override in overrides:
        if override.is_sweep_override() and not multirun:
            raise InputError(f"{override.input_line} is a sweep: add -m. For a value with a comma in it, use quotes.")
    keys = [override.key_or_group for override in overrides]
    for number, override in enumerate(overrides):
        if override.is_sweep_override() and keys.count(keys[number]) > 1:
            raise InputError(f"{keys[number]} is given twice. Give a swept key once.")
    sweep = validate(composer.points(overrides), keys)

    from gridlmm.grid.launch import launch

    folder, forecast = launch(sweep, client)
    if folder is None:
        return Result(None, "\n".join(f"{name:<15} {figure}" for name, figure in forecast.items()))
    from gridlmm.report.summary import summarise
    from gridlmm.store.reading import Reader

    return Result(folder.location, f"{summarise(Reader(folder))}\n{folder.location}")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show gridlmm's log, unless the program has set up logging itself."""
    logger, handler = logging.getLogger("gridlmm"), logging.StreamHandler(sys.stderr)
    if logger.hasHandlers():
        yield
        return
    handler.setFormatter(_Formatter())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
