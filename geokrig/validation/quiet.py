"""Repeating a step without repeating its notes and warnings."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..messages import GeokrigWarning, logger


@contextmanager
def quietly() -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeokrigWarning)
            yield
    finally:
        logger.setLevel(level)
