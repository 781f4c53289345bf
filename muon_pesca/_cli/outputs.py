"""Checking a command's outputs before the work, and writing them after it."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .. import _model, pl
from .._files import check_ours, replacing
from .._messages import Message
from .._objects import Data
from .._outputs import spreadsheets
from ..io._associations import association_tests
from ..io._write_report import check_report_path, write_page
from ..io._write_results import write_tables
from . import saved_objects
from .inputs import named_table
from .summary import describe

_MAKER = "muon-pesca"
#: The field of a figure's metadata that names its maker, for the formats that keep it as plain text.
_MAKER_FIELDS = {".png": "Software"} | dict.fromkeys((".pdf", ".svg", ".eps", ".ps"), "Creator")


def check_outputs(arguments: Namespace) -> None:
    """Refuse now what would otherwise fail after a long fit."""
    inputs = [named_table(text)[1] for text in getattr(arguments, "input", ())]
    _check_spares(arguments.output, [getattr(arguments, "reference", None)], "the reference")
    for path in (arguments.report, arguments.figure, arguments.results):
        _check_spares(path, [*inputs, getattr(arguments, "metadata", None)], "an input")
    if arguments.output is not None:
        _check_output(arguments.output, "write", saved_objects.SUFFIXES)
        if not (arguments.overwrite or _is_among(arguments.output, inputs)):
            check_ours(arguments.output, saved_objects.holds_fit, "a fit")
    if arguments.report is not None:
        _check_output(arguments.report, "write", (".html", ".htm"))
        check_report_path(arguments.report, arguments.overwrite)
    if arguments.figure is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        # PGF needs a TeX installation, and would find that out only when it draws.
        suffixes = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes() if name != "pgf"]
        _check_output(arguments.figure, "draw", tuple(suffixes))
        if not arguments.overwrite:
            check_ours(arguments.figure, lambda path: _MAKER.encode() in path.read_bytes(), "a figure")
    if (results := arguments.results) is not None:
        spreadsheets.check_path(results, arguments.overwrite)
        _try_writing(results / f"{spreadsheets.CONTENTS}.csv" if results.is_dir() else results)


def _check_output(path: Path, verb: str, suffixes: tuple[str, ...]) -> None:
    if (path.suffix.lower() if verb == "draw" else path.suffix) not in suffixes:
        raise ValueError(f"Cannot {verb} '{path}': end its name in one of {', '.join(suffixes)}.")
    _try_writing(path)


def _try_writing(path: Path) -> None:
    """The start of a real write meets every obstacle that the whole would, and is then called off."""
    try:
        with suppress(InterruptedError), replacing(path):
            raise InterruptedError
    except OSError as error:
        if error.errno is None:
            raise
        # The system's own message names the temporary folder.
        raise OSError(f"Cannot write '{path}': {error.strerror}.") from error


def _is_among(path: Path, others: Sequence[Path | None]) -> bool:
    return path.exists() and any(other and other.exists() and path.samefile(other) for other in others)


def _check_spares(path: Path | None, needed: Sequence[Path | None], what: str) -> None:
    if path and _is_among(path, needed):
        raise ValueError(f"Cannot write '{path}': it is {what}, which would be lost. Choose another name.")


def deliver(
    data: Data,
    arguments: Namespace,
    messages: list[Message],
    decisions: list[Message],
    matrices_from: Path | None = None,
) -> None:
    """Write and print all that was asked for. The object holds neither ``messages`` nor ``decisions``."""
    # The fit is saved first, so that no failure of printing or drawing can lose it.
    if arguments.output is not None:
        saved_objects.write(data, arguments.output, matrices_from=matrices_from)
    print(f"\n{describe(data)}\n")
    if arguments.output is not None:
        print(f"Wrote {arguments.output}")
    if arguments.figure is not None:
        import matplotlib.pyplot as plt

        figure = pl.summary(data, show=False)
        field = _MAKER_FIELDS.get(arguments.figure.suffix.lower())
        with replacing(arguments.figure) as temporary:
            figure.savefig(
                temporary, dpi=200, bbox_inches="tight", metadata={field: _MAKER} if field else None
            )
        plt.close(figure)
        print(f"Wrote {arguments.figure}")
    if arguments.report is None and arguments.results is None:
        return
    model = _model.read(data)
    tests = association_tests(data, model, getattr(arguments, "adjust", None) or ())
    if arguments.report is not None:
        write_page(data, model, tests, arguments.report, warnings=messages, decisions=decisions)
        print(f"Wrote {arguments.report}")
    if arguments.results is not None:
        write_tables(data, model, tests, arguments.results, arguments.overwrite)
        print(f"Wrote {arguments.results}")
