"""The package's log, warnings and errors, as lines that name the command's flags."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._messages import in_command
from .options import OF_FIT, OF_TABLES, PLAIN


def say(message: str) -> None:
    print("pesca:", *message.split(), file=sys.stderr)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show the log and the warnings as a line each, without source code."""
    logger = logging.getLogger("muon_pesca")
    handler, level = _Handler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with (
            warnings.catch_warnings(),
            in_command({*OF_FIT, *OF_TABLES, *PLAIN, "metadata", "adjust", "folds"}),
        ):
            warnings.simplefilter("ignore", DeprecationWarning)  # addressed to programmers
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
