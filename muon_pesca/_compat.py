"""What differs between the versions of mudata, anndata and pandas that we support."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import anndata


@contextmanager
def quiet_mudata() -> Iterator[None]:
    """Build, read, copy or write a MuData without the notices of deprecation that mudata gives every time.

    The option `pull_on_update=False` would also silence mudata 0.3, which then fails on ordinary files.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"From 0\.4 \.update\(\) will not pull", FutureWarning)
        warnings.filterwarnings("ignore", "The inplace keyword", DeprecationWarning)
        yield


@contextmanager
def quiet_copies() -> Iterator[None]:
    """Also hold back the warnings about repeated feature names, which the user had with the original."""
    with quiet_mudata():
        warnings.filterwarnings("ignore", ".*(names are not unique|Cannot join columns|Duplicated)")
        yield


def any_strings() -> AbstractContextManager[object]:
    """Let anndata save the strings of a file written under pandas 3, which under pandas 2 it only reads."""
    return anndata.settings.override(allow_write_nullable_strings=True)
