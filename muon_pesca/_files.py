"""Writing a file so that a crash never leaves half of one under its name."""

import errno
import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# Bytes. A larger write holds the values of a matrix.
_LARGEST_RECORD = 2**18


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
    scratch = Path(tempfile.mkdtemp(prefix=f".{target.name[:40]}.", suffix=".partial", dir=target.parent))
    try:
        temporary = scratch / Path(path).name
        yield temporary
        _move(temporary, target, scratch / f"{temporary.name[:40]}.old")
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(f"Cannot write {os.fspath(path)!r}: {os.strerror(error.errno)}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


class PatientFile(io.FileIO):
    """A file for h5py that keeps the failure of a write to itself, and raises it when its block ends.

    HDF5 cannot close a file after a write has failed, as on a full disk, and crashes the process.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self._failure: OSError | None = None
        # HDF5 reads its own records back, and also crashes if they are not what it wrote.
        self._unwritten: list[tuple[int, bytes]] = []

    def __fspath__(self) -> str:
        return os.fspath(self.name)

    def write(self, data: Any, /) -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        rest = whole
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = OSError(*error.args)
        if rest and len(whole) <= _LARGEST_RECORD:
            self._unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            low, high = max(offset, start), min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or OSError(*error.args)
            return size or 0

    def __exit__(self, *_: object) -> None:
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


def _is_replaceable(directory: Path) -> bool:
    names = {entry.name for entry in directory.iterdir()}
    return not names or bool(names & {"zarr.json", ".zgroup"})


def _move(source: Path, target: Path, aside: Path) -> None:
    if source.is_file():
        with source.open("r+b") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, source)
    if not (target.is_dir() or (source.is_dir() and target.exists())):
        source.replace(target)
        return
    # No system call replaces a directory that has content, so the old one steps aside first.
    try:
        target.replace(aside)
        source.replace(target)
    except BaseException:
        if not target.exists():
            aside.replace(target)
        raise
