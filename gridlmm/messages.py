"""What one thread logs, silenced or labelled for a while. A launch in another thread is not affected."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from gridlmm.process_wide import shared_by_threads

_OF_A_FIT = ("gridlmm.calibration", "gridlmm.curves")
_is_trial, _prefix = ContextVar("is_trial", default=False), ContextVar("prefix", default="")

Value = TypeVar("Value")


def _is_wanted(record: logging.LogRecord) -> bool:
    if prefix := _prefix.get():
        record.msg, record.args = prefix + record.getMessage(), ()
    return record.levelno >= logging.ERROR or not (_is_trial.get() and record.name.startswith(_OF_A_FIT))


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
