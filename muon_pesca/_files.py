"""Writing a file so that a crash never leaves half of one under its name."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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
