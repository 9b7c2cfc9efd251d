"""Trial calibrations, whose messages are not about the model that the user gets."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gridlmm.process_wide import shared_by_threads

_PACKAGES = ("gridlmm.calibration", "gridlmm.curves")
_is_trial = ContextVar("is_trial", default=False)  # a run in another thread must still be heard


def _is_wanted(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR or not _is_trial.get()


@shared_by_threads
def _filtering() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith(_PACKAGES)]
    for logger in loggers:
        logger.addFilter(_is_wanted)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(_is_wanted)


@contextmanager
def quietly() -> Iterator[None]:
    before = _is_trial.set(True)
    try:
        with _filtering():
            yield
    finally:
        _is_trial.reset(before)
