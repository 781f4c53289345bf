"""The command's flags, and the arguments that they stand for."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from .._assays import ASSAYS
from .._core.likelihoods import LIKELIHOODS
from .._messages import unknown


def _number_or_text(text: str) -> float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _size_factors(text: str) -> bool | str:
    return {"totals": True, "yes": True, "none": False, "no": False}.get(text, text)


def _column_or_none(text: str) -> str | None:
    return None if text == "none" else text


def _limit(text: str) -> float | str | None:
    return None if text == "none" else _number_or_text(text)


def _yes_or_no(text: str) -> bool | str:
    return {"yes": True, "true": True, "no": False, "false": False}.get(text.lower(), text)


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


#: The arguments that take a value for all modalities or for one, with their reader, placeholder and help.
_Flags = dict[str, tuple[Callable[[str], Any], str, str]]
OF_FIT: _Flags = {
    "assay": (
        _column_or_none,
        "KIND",
        f"what the raw values are: {', '.join(ASSAYS)}, auto (the default) or none",
    ),
    "likelihoods": (str, "FAMILY", f"{', '.join(LIKELIHOODS)} (default: guessed)"),
    "layer": (str, "LAYER", "read this layer in place of X"),
    "mask_var": (
        _column_or_none,
        "COLUMN",
        "the features to use, or none for all (default: highly_variable)",
    ),
    "detection_limit": (_limit, "LIMIT", "missing means too low: a number, a column, estimate or none"),
    "size_factors": (_size_factors, "COLUMN", "the depth of counts: a column, totals or none"),
    "n_trials": (_number_or_text, "N", "the binomial's trials: a number or a layer"),
    "loading_prior": (str, "PRIOR", "sparse (the default) or normal"),
}
OF_PROJECT: _Flags = {"size_factors": OF_FIT["size_factors"]}
OF_TABLES: _Flags = {
    "samples_in": (str, "WAY", "rows or columns"),
    "names": (str, "COLUMN", "the column that names the rows"),
    "annotations": (str, "COLUMN", "a column of numbers that is no measurement; repeat it for more"),
    "missing": (str, "TEXT", "another mark of a missing value; repeat it for more"),
    "quantity": (str, "QUANTITY", "which of an export's quantities to read, such as iBAQ"),
    "keep_decoys": (_yes_or_no, "yes", "keep an export's decoys, contaminants and control wells"),
    "sheet": (str, "SHEET", "the sheet of a workbook"),
    "skip_rows": (_number_or_text, "N", "how many rows lie above the header"),
    "separator": (_separator, "CHARACTER", "between the cells; tab for a tab"),
    "decimal": (str, "MARK", "a point or a comma"),
    "encoding": (str, "ENCODING", "such as utf-8 or cp1252"),
}
_LISTS = ("annotations", "missing")
#: The arguments of ``tl.fit`` that are passed on as they are.
PLAIN = (
    "modalities",
    "covariates",
    "batches",
    "subjects",
    "cohorts",
    "smooth",
    "scale",
    "n_factors",
    "max_iter",
)
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def flag(argument: str) -> str:
    return f"--{argument.replace('_', '-')}"


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="pesca", description="Find the global, local and distinct factors of multi-omics data."
    )
    top.add_argument("--version", action="version", version=f"muon-pesca {__version__}")
    commands = top.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)

    demo = commands.add_parser("demo", help="fit the CLL study, or a simulation where it can't be had")
    demo.add_argument("-o", "--output", type=_path, default="pesca_demo.h5mu", help="default: %(default)s")
    demo.add_argument("--figure", type=_path, default="pesca_demo.png", help="default: %(default)s")

    fit = commands.add_parser(
        "fit",
        help="fit tables or a file of your own",
        usage="%(prog)s INPUT [INPUT ...] -o OUTPUT [options]",
        epilog="example: pesca fit rna.csv prot.xlsx --metadata patients.csv -o fit.h5mu --report fit.html",
    )
    project = commands.add_parser(
        "project",
        help="place new samples in a saved fit, and check its findings in them",
        usage="%(prog)s INPUT [INPUT ...] --reference FIT [options]",
        epilog="example: pesca project new/rna.csv new/prot.xlsx --reference fit.h5mu --report new.html",
    )
    fit.add_argument(
        "-o", "--output", type=_path, required=True, help="the data with the fit; may be the input"
    )
    project.add_argument("--reference", type=_path, required=True, metavar="FIT", help="what pesca fit wrote")
    project.add_argument("-o", "--output", type=_path, help="the new samples with their scores")
    for command in (fit, project):
        command.add_argument(
            "input",
            nargs="+",
            help="a table per modality (PATH or NAME=PATH), or one .h5mu, .h5ad or zarr store",
        )
        command.add_argument("--figure", type=_path, help="also draw a summary, as .png, .pdf, .svg, ...")
        command.add_argument("--backed", action="store_true", help="leave the matrices on disk")
        command.add_argument(
            "--scheduler", metavar="ADDRESS", help="compute on this Dask cluster; implies --backed"
        )
    for command in (demo, fit, project):
        command.add_argument("--report", type=_path, help="also write a report, as one .html file")
        command.add_argument(
            "--results", type=_path, help="also write every table, as one .xlsx or a folder of CSV files"
        )
        command.add_argument(
            "--overwrite", action="store_true", help="also replace files that pesca did not write"
        )
    for command in (demo, fit):
        # What a warning tells the user to raise.
        command.add_argument("--n-factors", type=int, default=50, metavar="N", help="at most (default: 50)")
        command.add_argument("--max-iter", type=int, metavar="N", help="the most passes over the data")

    _add_findings(fit)
    _add_model(fit)
    _add_flags(project, OF_PROJECT)
    for command in (fit, project):
        tables = command.add_argument_group(
            "tables",
            "Their layout is found from their content. NAME=VALUE holds for one table, or for metadata.",
        )
        tables.add_argument(
            "--metadata", type=_path, metavar="TABLE", help="a table that describes the samples"
        )
        _add_flags(tables, OF_TABLES)
    return top


def _add_findings(fit: argparse.ArgumentParser) -> None:
    group = fit.add_argument_group("findings")
    group.add_argument(
        "--outcome", **_SEVERAL, metavar="COLUMN", help="predict these classes or numbers, and find markers"
    )
    group.add_argument(
        "--survival",
        nargs="+",
        action="append",
        metavar=("[NAME=]TIME", "EVENT"),
        help="the same for a time to an event, given as two columns; repeat it for another",
    )
    group.add_argument(
        "--adjust", **_SEVERAL, metavar="COLUMN", help="allow for these in the outcomes and the associations"
    )
    group.add_argument("--folds", metavar="COLUMN", help="score outcomes by leaving out each level in turn")
    group.add_argument(
        "--subtypes",
        nargs="?",
        type=int,
        const=None,
        default=False,
        metavar="N",
        help="look for subtypes, or cut the samples into N",
    )


def _add_model(fit: argparse.ArgumentParser) -> None:
    model = fit.add_argument_group(
        "the model", "NAME=VALUE holds for one modality. Repeat a flag for others."
    )
    model.add_argument("--modalities", **_SEVERAL, metavar="NAME", help="fit only these")
    model.add_argument(
        "--scale",
        action=argparse.BooleanOptionalAction,
        help="give each Gaussian feature unit variance (default)",
    )
    model.add_argument(
        "--covariates", **_SEVERAL, metavar="[NAME=]COLUMN", help="fit these beside the factors"
    )
    model.add_argument(
        "--batches",
        **_SEVERAL,
        metavar="[NAME=]COLUMN",
        help="remove their technical effect, not their composition",
    )
    model.add_argument(
        "--subjects", metavar="COLUMN", help="who each sample is from; auto (the default) or none"
    )
    model.add_argument("--cohorts", metavar="COLUMN", help="groups with their own offsets and variances")
    model.add_argument("--smooth", metavar="COLUMN", help="a time, or an obsm key of coordinates")
    _add_flags(model, OF_FIT)


def _add_flags(group: argparse._ActionsContainer, flags: _Flags) -> None:
    for argument, (_, placeholder, text) in flags.items():
        group.add_argument(flag(argument), action="append", metavar=f"[NAME=]{placeholder}", help=text)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def plain(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Return those of ``PLAIN`` that were given. ``names`` are the modalities."""
    options = {name: value for name in PLAIN if (value := getattr(arguments, name)) is not None}
    if "subjects" in options:
        options["subjects"] = _column_or_none(options["subjects"])
    for argument in options.keys() & {"covariates", "batches"}:
        # A column's own name may hold an equals sign.
        pairs = [
            text.split("=", 1) if text.partition("=")[0] in names and "=" in text else (None, text)
            for text in options[argument]
        ]
        if any(name for name, _ in pairs):
            options[argument] = {
                name: [key for whose, key in pairs if whose in (None, name)] for name in names
            }
    return options


def chosen(arguments: argparse.Namespace, flags: _Flags, names: Sequence[str]) -> dict[str, Any]:
    """Return the flags that were given as keyword arguments: one value, or a mapping from name to value."""
    options: dict[str, Any] = {}
    for argument, (read, *_) in flags.items():
        values: dict[str | None, Any] = {}
        for text in getattr(arguments, argument) or ():
            name, equals, value = text.partition("=")
            if equals and name not in names:
                raise KeyError(unknown("name", name, names, where=flag(argument)))
            target, value = (name, value) if equals else (None, text)
            if argument in _LISTS:
                values.setdefault(target, []).extend([value] if value else [])
            elif values.setdefault(target, read(value)) != read(value):
                raise ValueError(
                    f"{flag(argument)} has two values. Give each as NAME=VALUE, once for a name."
                )
        if list(values) == [None]:
            options[argument] = values[None]
        elif None in values:
            default = values.pop(None)
            # The value for all is about the measurements.
            options[argument] = {name: default for name in names if name != "metadata"} | values
        elif values:
            options[argument] = values
    return options
