"""`gridlmm.run`: the command, from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridlmm.cli.compose import Composer
from gridlmm.cli.log import logging_to_stderr
from gridlmm.cli.run import execute
from gridlmm.errors import InputError


def run(overrides: Sequence[str] = (), *, client: Any = None) -> Path | str | None:
    """Run what the command would with these overrides. A sweep needs no `-m`.

    It gives the path of the store or report: a `Path`, or text for a URL. A dry run prints its forecast and
    gives None. `client` is a Dask client to use in place of the `cluster` keys, and is left open.
    """
    if isinstance(overrides, str):
        raise InputError('gridlmm.run takes a list of overrides, as in ["csa.threshold=0,5e5", "seed=1"].')
    with logging_to_stderr():
        texts = [text for text in overrides if text not in ("-m", "--multirun")]
        result = execute(Composer(), texts, client=client, multirun=len(texts) < len(overrides) or None)
    if result.location is None:
        print(result.text)
        return None
    return result.location if "://" in result.location else Path(result.location)
