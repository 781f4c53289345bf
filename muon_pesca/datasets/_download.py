"""The files of a public study: from the user's folder, or downloaded once."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from .._messages import Message, warn

GITHUB = "https://raw.githubusercontent.com"
_VARIABLE = "PESCA_DATA_DIR"


class File(NamedTuple):
    url: str
    sha256: str


def in_folder(folder: str, source: str, checksums: Mapping[str, str]) -> dict[str, File]:
    """Describe files that lie side by side under ``source`` on GitHub, and in ``folder`` here."""
    return {f"{folder}/{name}": File(f"{GITHUB}/{source}/{name}", sha) for name, sha in checksums.items()}


def fetch(files: Mapping[str, File], study: str, *, annotation: Collection[str] = ()) -> dict[str, Path]:
    """Return the checked files by their relative paths. The user's folder may lack the ``annotation``."""
    if folder := os.environ.get(_VARIABLE):
        return _look_in(Path(folder).expanduser(), files, study, annotation)
    return {name: _download(files, name) for name in files}


def r_reader(study: str) -> ModuleType:
    """Return the package rdata, which is optional."""
    try:
        import rdata
    except ImportError:
        raise ImportError(f"To read {study}, in R's format: pip install rdata") from None
    return rdata


def _look_in(
    folder: Path, files: Mapping[str, File], study: str, annotation: Collection[str]
) -> dict[str, Path]:
    import pooch

    def complaint(problem: str, names: list[str]) -> Message:
        way_out = f"Unset it to download the files, or save there {_sources(files, names)}."
        return Message(f"{_VARIABLE} names {folder}, which {problem}.", way_out)

    paths = {name: folder / name for name in files if (folder / name).is_file()}
    absent = [name for name in files if name not in paths]
    if set(absent) - set(annotation):
        raise FileNotFoundError(complaint(f"lacks {study}", absent))
    if damaged := [name for name, path in paths.items() if pooch.file_hash(str(path)) != files[name].sha256]:
        raise OSError(complaint("has a file with the wrong checksum", damaged))
    if absent:
        message = complaint("lacks annotation, so ids stand in for names", absent)
        warn(message.problem, message.way_out)
    return paths


def _download(files: Mapping[str, File], name: str) -> Path:
    import pooch

    (url, sha256), target = files[name], Path(pooch.os_cache("muon-pesca"), name)
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=target.name, path=target.parent))
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong checksum
        reason = type(error).__name__ if isinstance(error, OSError) else "wrong checksum"
        raise OSError(
            f"Could not download {name} ({reason}). "
            f"Set {_VARIABLE} to a folder in which you have saved {_sources(files, files)}."
        ) from error


def _sources(files: Mapping[str, File], names: Iterable[str]) -> str:
    return " and ".join(f"{name} (from {files[name].url})" for name in names)
