"""Every table of a fit, for Excel and R."""

import os
from pathlib import Path

import pandas as pd

from .. import _model
from .._model import Model
from .._objects import Data
from .._outputs.association_tests import AssociationTests
from ._associations import association_tests


def write_results(
    data: Data, path: str | os.PathLike[str], *, overwrite: bool = False, key: str = "pesca"
) -> None:
    """Write the scores, the loadings and every other table, as one workbook or a folder of CSV files.

    The first table, ``contents``, describes the others. The associations are those of the report. In the
    workbook a name is always text, even if it reads like a formula or a date. The CSV files are UTF-8.
    There, text that starts with ``=``, ``+``, ``-``, ``@`` or an apostrophe gets an apostrophe in front, so
    that it is no formula. The object is not changed.

    The tables are those of the following that the fit has:

    - the model: ``scores``, ``loadings``, ``factors``, ``variance_explained``, ``structure``, ``modalities``,
      ``covariate_variance``, ``cohort_variance`` and ``warnings``;
    - its evidence: ``sharing``, ``predictability``, ``samples``, ``stability`` and ``validation``;
    - analyses: ``associations``, ``enrichment``, ``outcomes``, ``markers``, ``predictions``, ``subtypes``,
      ``subtype_groups`` and ``subtype_numbers``;
    - the figures of outcomes: ``roc``, ``confusion``, ``rates``, ``calibration``, ``risk_groups``,
      ``marker_values`` and ``marker_correlations``.

    Parameters
    ----------
    data
        A fitted or projected object.
    path
        A file whose name ends in ``.xlsx``, or else a folder, which is made if need be. Older results there
        are replaced only by complete new ones, and other files in the folder are left alone. Its tables that
        no longer apply are removed. A workbook to which you have added a sheet counts as yours.
    overwrite
        Also replace a file that this function did not write. A saved MuData or AnnData is never replaced.
    key
        The ``key_added`` of the fit.
    """
    from .._outputs import spreadsheets  # here, to keep the package quick to import

    model, target = _model.read(data, key), Path(path).expanduser()
    spreadsheets.check_path(target, overwrite)
    write_tables(data, model, association_tests(data, model), target, overwrite)


def write_tables(data: Data, model: Model, tests: AssociationTests, path: Path, overwrite: bool) -> None:
    from .._outputs import result_tables, spreadsheets

    described = list(result_tables.tables(data, model, tests))
    contents = pd.DataFrame([(name, text) for name, _, text in described], columns=spreadsheets.HEADINGS)
    tables = {spreadsheets.CONTENTS: contents} | {name: table for name, table, _ in described}
    if spreadsheets.is_workbook(path):
        spreadsheets.write_workbook(tables, path)
    else:
        spreadsheets.write_folder(tables, path, overwrite)
