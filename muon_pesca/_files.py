"""Writing a file so that a crash never leaves half of one under its name."""

import errno
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from ._messages import either

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same name, and move what was written there to ``path``.

    It may be a file or a directory (a zarr store). On an error nothing is moved. A killed process leaves
    a hidden ``.<name>.*.partial`` directory beside the old, whole file.
    """
    # Resolved, so that a symbolic link keeps pointing at the result.
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    if target.is_dir() and not _is_replaceable(target):
        raise IsADirectoryError(f"Cannot write {os.fspath(path)!r}: it is a folder, and not a zarr store.")
    # Beside the target, because a rename is atomic only within one file system.
    try:
        with tempfile.TemporaryDirectory(
            ".partial", f".{target.name[:40]}.", target.parent, ignore_cleanup_errors=True
        ) as scratch:
            temporary = Path(scratch, Path(path).name)
            yield temporary
            _move(temporary, target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(f"Cannot write {os.fspath(path)!r}: {os.strerror(error.errno)}.") from error


class OpenFile(io.FileIO):
    """A file to hand to h5py in place of its path: on a full disk, HDF5's own driver crashes the process."""

    _failure: OSError | None = None

    def __fspath__(self) -> str:
        """mudata opens the file again by its path, to write its header."""
        return os.fspath(self.name)

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = OSError(*error.args)
            raise
        return size

    def __exit__(self, *_: object) -> None:
        """h5py only prints the failure to write a dataset's last chunks, and the file would pass as whole."""
        self.close()
        if self._failure is not None:
            raise self._failure


def check_holds_no_data(path: str | os.PathLike[str]) -> None:
    """Refuse to put an export in place of a saved object, which may be the very one that backs the data."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {os.fspath(path)!r}: it is a folder. Name a file.")
    if target.is_file() and h5py.is_hdf5(target):
        # Through a file object, which needs no lock on a file that is open already.
        with target.open("rb") as file, suppress(OSError), h5py.File(file, "r") as root:
            if "mod" in root or ("obs" in root and "var" in root):
                raise ValueError(
                    f"Cannot write {os.fspath(path)!r}: it holds a MuData or an AnnData, which would be "
                    "lost. Choose another name."
                )


def check_ours(path: str | os.PathLike[str], is_ours: Callable[[Path], bool], what: str) -> None:
    """Refuse to replace anything but an earlier output of ours, which is ``what``."""
    target = Path(path).expanduser()
    if not (any(target.iterdir()) if target.is_dir() else target.exists() and target.stat().st_size):
        return
    # Another program's file can fail anywhere in a reader.
    with suppress(Exception):
        if is_ours(target):
            return
    raise FileExistsError(
        f"Cannot write {os.fspath(path)!r}: it is not {what} that muon-pesca wrote, and would be lost. "
        f"Choose another name, or {either('pass overwrite=True', 'give --overwrite')}."
    )


def _is_replaceable(directory: Path) -> bool:
    names = {entry.name for entry in directory.iterdir()}
    return not names or bool(names & {"zarr.json", ".zgroup"})


def _move(source: Path, target: Path) -> None:
    if source.is_file():
        with source.open("r+b") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, source)
    if not (target.is_dir() or (source.is_dir() and target.exists())):
        source.replace(target)
        return
    # No system call replaces a directory that has content, so the old one steps aside first.
    aside = source.with_name(f"{source.name[:40]}.old")
    try:
        target.replace(aside)
        source.replace(target)
    except BaseException:
        if not target.exists():
            aside.replace(target)
        raise
