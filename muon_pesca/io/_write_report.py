"""A report for a collaborator who runs no Python."""

import os
from collections.abc import Sequence
from pathlib import Path

from .. import _model
from .._files import check_holds_no_data, check_ours, replacing
from .._messages import Message
from .._model import Model
from .._objects import Data
from .._outputs.association_tests import AssociationTests
from ._associations import association_tests


def write_report(
    data: Data,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    labels: str | None = None,
    overwrite: bool = False,
    key: str = "pesca",
) -> None:
    """Write the fit as one HTML file, which needs no network and explains its own terms.

    It opens with the findings in plain sentences. Then come a map of the samples, every significant
    association, the outcomes with their markers, the subtypes, the pathways, what is shared, the factors, the
    data and the methods. What was not run is left out. The associations are those that ``tl.associate``
    stored; without them, the columns of ``obs`` are tested for the report, except times to an event. Each
    outcome of ``tl.outcome`` is tested in any case. Columns that identify a person are neither tested nor
    shown. The object is not changed.

    The report's own tests take up to 100 columns, of numbers or up to 40 categories, and 10,000 samples. It
    lists up to 20 samples with three times the usual noise, and 20 whose values are at least 100 times
    likelier for a swapped sample. For a projected cohort of up to 200 samples, it lists every sample's
    prediction.

    Parameters
    ----------
    data
        A fitted or projected object. After ``tl.validate``, the report says what replicated.
    path
        The file to write, by custom ending in ``.html``. An old one is replaced only by a complete new one.
    title
        The heading of the page.
    labels
        A column of ``var`` with names to show for the features, in the modalities that have it. By default,
        one called ``symbol``, ``gene_symbol``, ``gene_name`` or ``name``.
    overwrite
        Also replace a file that this function did not write. A saved MuData or AnnData is never replaced.
    key
        The ``key_added`` of the fit.
    """
    model = _model.read(data, key)
    check_report_path(path, overwrite)
    write_page(data, model, association_tests(data, model), path, title=title, labels=labels)


def check_report_path(path: str | os.PathLike[str], overwrite: bool) -> None:
    check_holds_no_data(path)
    if not overwrite:
        check_ours(path, _is_report, "a report")


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1000, 0))
        return b"This report was written with muon-pesca" in file.read()


def write_page(
    data: Data,
    model: Model,
    tests: AssociationTests,
    path: str | os.PathLike[str],
    *,
    warnings: Sequence[Message] = (),
    decisions: Sequence[Message] = (),
    title: str | None = None,
    labels: str | None = None,
) -> None:
    """Write the report with ``warnings`` and ``decisions`` that the object lacks, as of reading tables."""
    from .._outputs.report.page import render  # here, to keep the package quick to import

    page = render(data, model, tests, warnings, decisions, title=title, labels=labels)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
