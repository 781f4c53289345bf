"""Reading what a command is given: tables or a saved object, a reference, and a cluster."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path

import h5py
from anndata import AnnData
from mudata import MuData

from .. import _model, io
from .._compat import quiet_mudata
from .._objects import Data
from .._tables.sources import name_of
from . import saved_objects
from .options import OF_TABLES, chosen, flag

_CONNECT_SECONDS = 10


def read_input(arguments: Namespace) -> tuple[Data, Path | None]:
    """Return the data in the container that the output needs, and their file if the matrices stay there."""
    on_cluster = arguments.scheduler is not None
    backed = arguments.backed or on_cluster
    if on_cluster and find_spec("distributed") is None:
        raise ImportError("--scheduler needs Dask. Install muon-pesca with its extra, [dask].")
    saved = _saved_object(arguments)
    data = (
        _read_tables(arguments)
        if saved is None
        else saved_objects.read(saved, backed=backed, lazy=on_cluster)
    )
    suffix = arguments.output and arguments.output.suffix
    if isinstance(data, MuData) and suffix == ".h5ad":
        raise ValueError(f"Cannot write '{arguments.output}': a MuData needs .h5mu or .zarr.")
    if isinstance(data, AnnData) and suffix == ".h5mu":
        if arguments.command == "project":
            raise ValueError(f"Cannot write '{arguments.output}': a projected AnnData needs .h5ad or .zarr.")
        with quiet_mudata():
            data = MuData({"X": data})
    return data, saved if backed else None


def read_reference(path: Path) -> Data:
    """Read a saved fit. It may be an atlas, so a MuData's matrices stay on disk."""
    try:
        reference = saved_objects.read(path, backed=True)
    except ValueError:
        reference = saved_objects.read(path)
    if not _model.is_fit(reference.uns.get("pesca")):
        raise ValueError(f"'{path}' holds no fit. Give --reference the file that pesca fit wrote with -o.")
    return reference


def cluster(address: str | None) -> AbstractContextManager[object]:
    if address is None:
        return nullcontext()
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from error


def named_table(text: str) -> tuple[str, Path]:
    """Read ``PATH`` or ``NAME=PATH``."""
    name, equals, rest = text.partition("=")
    if not equals or Path(text).expanduser().exists():
        name, rest = name_of(text), text
    return name, Path(rest).expanduser()


def _saved_object(arguments: Namespace) -> Path | None:
    """Return the input if it is a MuData or an AnnData, and None if it is tables."""
    paths = [Path(text).expanduser() for text in arguments.input]
    saved = [p for p in paths if p.suffix in saved_objects.SUFFIXES or p.is_dir() or h5py.is_hdf5(p)]
    if not saved:
        if arguments.backed or arguments.scheduler is not None:
            raise ValueError("Tables are read into memory. Leave out --backed and --scheduler.")
        return None
    if len(paths) > 1:
        raise ValueError(f"'{saved[0]}' is no table, so it must be the only input.")
    for argument in ("metadata", *OF_TABLES):
        if getattr(arguments, argument) is not None:
            raise ValueError(f"{flag(argument)} goes with tables, and '{saved[0]}' is none. Leave it out.")
    return saved[0]


def _read_tables(arguments: Namespace) -> MuData:
    tables: dict[str, Path] = {}
    for name, path in map(named_table, arguments.input):
        if name in tables:
            raise ValueError(f"Two tables would both be the modality {name!r}. Name one, as in other={path}.")
        tables[name] = path
    names = list(tables) if arguments.metadata is None else [*tables, "metadata"]
    return io.read_tables(tables, arguments.metadata, **chosen(arguments, OF_TABLES, names))
