"""Making containers from the user's own, without repeating what they said about it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._compat import quiet_mudata


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the warnings about repeated feature names, which the user had when making the original."""
    with quiet_mudata(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(names are not unique|Cannot join columns|Duplicated)")
        yield
