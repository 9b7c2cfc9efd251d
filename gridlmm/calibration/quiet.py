"""Trial calibrations, whose messages are not about the model that the user gets."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = [logging.getLogger(f"gridlmm.{name}") for name in ("calibration", "curves")]


@contextmanager
def quietly() -> Iterator[None]:
    levels = [logger.level for logger in _LOGGERS]
    for logger in _LOGGERS:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(_LOGGERS, levels, strict=True):
            logger.setLevel(level)
