"""The `pesca` command."""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path

from anndata import AnnData
from mudata import MuData

from . import __version__, _containers, datasets, get, pl, tl
from ._compat import quiet_mudata
from ._files import replacing

_INTERRUPTED = 130
_CONNECT_SECONDS = 10
_KINDS = {"global": "all modalities", "local": "some modalities", "distinct": "one modality"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with _plain_messages():
            _check_outputs(arguments.output, arguments.figure)
            arguments.run(arguments)
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    except (OSError, ValueError, KeyError, TypeError, MemoryError, ImportError) as error:
        # str() would put the message of a KeyError in quotes.
        _say(f"error: {error.args[0] if isinstance(error, KeyError) and error.args else error}")
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pesca", description="Find the global, local and distinct factors of multi-omics data."
    )
    parser.add_argument("--version", action="version", version=f"muon-pesca {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    demo = commands.add_parser("demo", help="fit the CLL study, or a simulation where it can't be had")
    demo.set_defaults(run=_demo)
    demo.add_argument("-o", "--output", type=_path, default="pesca_demo.h5mu", help="default: %(default)s")
    demo.add_argument("--figure", type=_path, default="pesca_demo.png", help="default: %(default)s")

    fit = commands.add_parser("fit", help="fit a file of your own")
    fit.set_defaults(run=_fit)
    fit.add_argument("input", type=_path, help="an .h5mu or .h5ad file, or a zarr store")
    fit.add_argument(
        "-o", "--output", type=_path, required=True, help="the data with the fit; may be the input"
    )
    fit.add_argument("--figure", type=_path, help="also draw a summary, as .png, .pdf, .svg, ...")
    fit.add_argument("--scale", action="store_true", help="give each Gaussian feature unit variance")
    fit.add_argument("--backed", action="store_true", help="leave the matrices on disk")
    fit.add_argument("--scheduler", metavar="ADDRESS", help="compute on this Dask cluster; implies --backed")

    # What a warning tells the user to raise.
    for command in (demo, fit):
        command.add_argument("--n-factors", type=int, default=50, metavar="N", help="at most (default: 50)")
        command.add_argument("--max-iter", type=int, metavar="N", help="the most passes over the data")
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _demo(arguments: argparse.Namespace) -> None:
    if arguments.output.suffix == ".h5ad":
        raise ValueError(f"Cannot write '{arguments.output}': the demo's modalities need .h5mu or .zarr.")
    try:
        data = datasets.cll()
        print("Fitting the CLL study (Dietrich et al. 2018).", flush=True)
    except OSError as error:
        _say(str(error))
        print("The CLL study is not available. Fitting a simulation instead.", flush=True)
        data = datasets.simulate(likelihoods="GGB")
    tl.fit(data, scale=True, n_factors=arguments.n_factors, max_iter=arguments.max_iter)
    _deliver(data, arguments)


def _fit(arguments: argparse.Namespace) -> None:
    on_cluster = arguments.scheduler is not None
    backed = arguments.backed or on_cluster
    if on_cluster and find_spec("distributed") is None:
        raise ImportError("--scheduler needs Dask. Install muon-pesca with its extra, [dask].")
    data = _containers.read(arguments.input, backed=backed, lazy=on_cluster)
    if isinstance(data, MuData) and arguments.output.suffix == ".h5ad":
        raise ValueError(f"Cannot write '{arguments.output}': a MuData needs .h5mu or .zarr.")
    if isinstance(data, AnnData) and arguments.output.suffix == ".h5mu":
        with quiet_mudata():
            data = MuData({"X": data})
    with _client(arguments.scheduler) if on_cluster else nullcontext():
        tl.fit(data, scale=arguments.scale, n_factors=arguments.n_factors, max_iter=arguments.max_iter)
    _deliver(data, arguments, matrices_from=arguments.input if backed else None)


def _client(address: str) -> AbstractContextManager[object]:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from error


def _check_outputs(output: Path, figure: Path | None) -> None:
    """Refuse now what would otherwise fail after a long fit."""
    if output.suffix not in _containers.SUFFIXES:
        raise ValueError(
            f"Cannot write '{output}': end its name in one of {', '.join(_containers.SUFFIXES)}."
        )
    _try_writing(output)
    if figure is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        # PGF needs a TeX installation, and would find that out only when it draws.
        suffixes = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes() if name != "pgf"]
        if figure.suffix.lower() not in suffixes:
            raise ValueError(f"Cannot draw '{figure}': end its name in one of {', '.join(suffixes)}.")
        _try_writing(figure)


def _try_writing(path: Path) -> None:
    """Go through the start of a real write, which meets every obstacle that it would, and call it off."""
    try:
        with suppress(InterruptedError), replacing(path):
            raise InterruptedError
    except OSError as error:
        if error.errno is None:
            raise
        # The system's own message names the temporary folder.
        raise OSError(f"Cannot write '{path}': {error.strerror}.") from error


def _deliver(
    data: MuData | AnnData, arguments: argparse.Namespace, matrices_from: Path | None = None
) -> None:
    # The fit is saved first, so that no failure of printing or drawing can lose it.
    _containers.write(data, arguments.output, matrices_from=matrices_from)
    print(f"\n{_describe(data)}\n\nWrote {arguments.output}")
    if arguments.figure is not None:
        import matplotlib.pyplot as plt

        figure = pl.summary(data, show=False)
        with replacing(arguments.figure) as temporary:
            figure.savefig(temporary, dpi=200, bbox_inches="tight")
        plt.close(figure)
        print(f"Wrote {arguments.figure}")


def _describe(data: MuData | AnnData) -> str:
    """Tabulate the variance that each factor explains in each modality, by kind of factor."""
    kinds = get.factors(data)["kind"]
    if kinds.empty:
        return "No factor was found: nothing in these data stands out from noise."
    shares = get.variance_explained(data).where(get.structure(data))
    shares.loc["all factors"] = get.variance_explained(data, total=True)
    table = (100 * shares).rename_axis(index=None, columns=None)
    header, *rows, total = table.to_string(float_format=_percent, na_rep="-", col_space=7).splitlines()
    lines = ["Variance explained (%); - where a factor is absent", "", f"  {header}"]
    for kind, meaning in _KINDS.items():
        members = [f"  {row}" for row, found in zip(rows, kinds, strict=True) if found == kind]
        lines += [f"{kind} (in {meaning}): {len(members)}", *members]
    return "\n".join([*lines, "", f"  {total}"])


def _percent(value: float) -> str:
    # "0.0" would read as absent.
    return "<0.1" if 0 < value < 0.05 else f"{value:.1f}"


def _say(message: str) -> None:
    print("pesca:", *message.split(), file=sys.stderr)


def _with_options(message: str) -> str:
    """Name the command's option where a warning advises raising an argument of ``tl.fit``."""
    return message.replace("Raise n_factors", "Raise --n-factors").replace(
        "Raise max_iter", "Raise --max-iter"
    )


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show the log and the warnings as a line each, without source code."""
    logger = logging.getLogger("muon_pesca")
    handler, level = logging.StreamHandler(), logger.level
    handler.setFormatter(logging.Formatter("pesca: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # addressed to programmers
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {_with_options(str(message))}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
