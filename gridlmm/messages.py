"""What one thread logs, silenced, labelled or gathered for a while. A launch in another thread is not affected."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from gridlmm.process_wide import shared_by_threads

_OF_A_FIT = ("gridlmm.calibration", "gridlmm.curves")
_is_trial, _prefix = ContextVar("is_trial", default=False), ContextVar("prefix", default="")

_gathering: ContextVar[tuple[list[str], bool] | None] = ContextVar("gathering", default=None)

Value = TypeVar("Value")


def _is_wanted(record: logging.LogRecord) -> bool:
    if prefix := _prefix.get():
        record.msg, record.args = prefix + record.getMessage(), ()
    if record.levelno >= logging.ERROR:
        return True
    if _is_trial.get() and record.name.startswith(_OF_A_FIT):
        return False
    warnings, is_logged = _gathering.get() or ([], True)
    if record.levelno == logging.WARNING:
        warnings.append(record.getMessage())
    return is_logged


@shared_by_threads
def _filtering() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith("gridlmm.")]
    for logger in loggers:
        logger.addFilter(_is_wanted)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(_is_wanted)


@contextmanager
def _setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    before = variable.set(value)
    try:
        with _filtering():
            yield
    finally:
        variable.reset(before)


def quietly() -> AbstractContextManager[None]:
    """For a trial calibration, whose messages are not about the model that the user gets."""
    return _setting(_is_trial, True)


def prefixed(text: str) -> AbstractContextManager[None]:
    """For the work on one currency, whose messages name keys that every currency has."""
    return _setting(_prefix, text)


def gathered_in(warnings: list[str], *, logged: bool = False) -> AbstractContextManager[None]:
    """Warnings go to the list. Unless messages are `logged` too, it suits work that is done many times over."""
    return _setting(_gathering, (warnings, logged))
