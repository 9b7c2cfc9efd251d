"""gridlmm's log, on standard error and in the launch's folder."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from logging.handlers import MemoryHandler
from pathlib import Path

from gridlmm.errors import printable
from gridlmm.process_wide import shared_by_threads

_LOGGER = logging.getLogger("gridlmm")
_AS_HYDRA_LOGS = logging.Formatter("[%(asctime)s][%(name)s][%(levelname)s] - %(message)s")

_this_launch: ContextVar[object] = ContextVar("_this_launch")


class _Terminal(logging.Handler):
    """Says each thing once to a launch, however many of a sweep's models it is true of."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[tuple[object, str]] = set()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = ("Warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())
            if (said := (_this_launch.get(None), line)) not in self._said:
                self._said.add(said)
                # A progress bar swaps sys.stderr, to keep lines above itself.
                print(line, file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


@shared_by_threads
def logging_to_stderr() -> Iterator[None]:
    """Show gridlmm's log, unless the program has set up logging itself."""
    if _LOGGER.hasHandlers():
        yield
        return
    handler, level = _Terminal(), _LOGGER.level
    _LOGGER.addHandler(handler)
    _LOGGER.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        _LOGGER.removeHandler(handler)
        _LOGGER.setLevel(level)


class _File(logging.FileHandler):
    def format(self, record: logging.LogRecord) -> str:
        return printable(_AS_HYDRA_LOGS.format(record))

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is the run's to report, once."""


class LogFile(MemoryHandler):
    """Holds a launch's log back until `open` says that the launch is no mistake."""

    def __init__(self) -> None:
        super().__init__(capacity=1, flushOnClose=False)
        launch = _this_launch.get()
        # Dask's threads belong to no launch, and what they say goes to all.
        self.addFilter(lambda _: _this_launch.get(launch) is launch)

    def open(self, path: str) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        self.setTarget(_File(path, encoding="utf-8"))
        self.flush()

    def note(self, level: int, text: str) -> None:
        """For the file alone: what the command itself prints."""
        self.handle(logging.LogRecord(_LOGGER.name, level, "", 0, text, (), None))


@contextlib.contextmanager
def logging_to_file() -> Iterator[LogFile]:
    """For the launch in this thread."""
    before = _this_launch.set(object())
    handler = LogFile()
    _LOGGER.addHandler(handler)
    try:
        yield handler
    finally:
        _LOGGER.removeHandler(handler)
        _this_launch.reset(before)
        with contextlib.suppress(OSError):
            (handler.target or handler).close()
