"""A report for a collaborator who runs no Python."""

import os

from .._results import Data


def write_report(
    data: Data,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    labels: str | None = None,
    key: str = "pesca",
) -> None:
    """Write the fit as one HTML file, which needs no network and explains its own terms.

    It has the data, the warnings, what is shared with its evidence, the main factors with their top features
    and associations, the suspect samples, and the methods. What the fit lacks is left out. The associations
    are those that ``tl.associate`` stored; without them, the columns of ``obs`` are tested for the report.
    The object is not changed.

    Parameters
    ----------
    data
        A fitted object.
    path
        The file to write, by custom ending in ``.html``. An old one is replaced only by a complete new one.
    title
        The heading of the page.
    labels
        A column of ``var`` with names to show for the features, in the modalities that have it. By default,
        one called ``symbol``, ``gene_symbol``, ``gene_name`` or ``name``.
    key
        The ``key_added`` of the fit.
    """
    from ._report import write  # here, to keep the package quick to import

    write(data, path, title=title, labels=labels, key=key)
