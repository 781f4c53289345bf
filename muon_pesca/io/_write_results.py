"""Every table of a fit, for Excel and R."""

import os
from pathlib import Path

import pandas as pd

from .. import _model
from .._objects import Data
from ._associations import association_tests


def write_results(data: Data, path: str | os.PathLike[str], *, key: str = "pesca") -> None:
    """Write the scores, the loadings and every other table, as one workbook or a folder of CSV files.

    The first table, ``contents``, describes the others. The associations are those of the report. In the
    workbook a name is always text, even if it reads like a formula or a date. The CSV files are UTF-8, and
    hold every name as it is. The object is not changed.

    Parameters
    ----------
    data
        A fitted or projected object.
    path
        A file whose name ends in ``.xlsx``, or else a folder, which is made if need be. Older results there
        are replaced only by complete new ones, and other files in the folder are left alone.
    key
        The ``key_added`` of the fit.
    """
    from .._outputs import result_tables, spreadsheets  # here, to keep the package quick to import

    model, target = _model.read(data, key), Path(path).expanduser()
    spreadsheets.check_path(target)
    described = list(result_tables.tables(data, model, association_tests(data, model)))
    contents = pd.DataFrame([(name, text) for name, _, text in described], columns=spreadsheets.HEADINGS)
    tables = {spreadsheets.CONTENTS: contents} | {name: table for name, table, _ in described}
    write = spreadsheets.write_workbook if spreadsheets.is_workbook(target) else spreadsheets.write_folder
    write(tables, target)
