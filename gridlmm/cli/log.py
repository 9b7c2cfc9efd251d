"""gridlmm's log on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from gridlmm.errors import printable


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())


class _Handler(logging.Handler):
    """Says each thing once, however many of a sweep's models it is true of."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if (line := self.format(record)) not in self._said:
                self._said.add(line)
                # A progress bar swaps sys.stderr, to keep lines above itself.
                print(line, file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show gridlmm's log, unless the program has set up logging itself."""
    logger, handler = logging.getLogger("gridlmm"), _Handler()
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
