"""Columns of ``obs`` that say in which batch a sample was measured, though nobody declared them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.arrays import Index, Mask
from .columns import ID, TECHNICAL, all_columns, heading
from .covariates import as_labels
from .study import Study

# "plate_id" is a batch, and "plate_count" none.
_BATCHES = re.compile(rf"batch|\b({TECHNICAL})(id| date)?{ID}( \d+)?$")
# A site or a centre with one of these words is a place in the body.
_ANATOMY = re.compile(
    r"body|anatom|tumou?r|biops|primary|metasta|disease|lesion|infect|injur|organ|skin|germinal|relapse"
    r"|recurr|resect|cancer site|tissue site|sampl(e|ing) site"
)


def batch_columns(study: Study) -> dict[str, pd.Series]:
    """Return, by name, the columns that are called and shaped like batches, and that the fit was not given.

    Each is categorical over ``data.obs_names``, with NaN where it has no value or the sample has no data.
    Of columns that divide the samples alike, only the first is returned.
    """
    declared = {*study.coding["covariate"], study.designs.subjects, study.designs.smooth}
    columns: dict[str, pd.Series] = {}
    divisions: list[Index] = []
    for name, column in all_columns(study.data).items():
        if not (isinstance(name, str) and named_as_batch(name, study.modalities)):
            continue
        column = column.where(study.observed)
        if declared & {name, name.rpartition(":")[2]} or not _shaped_as_batch(column, study.observed):
            continue
        labels = as_labels(column).astype("category").cat.remove_unused_categories()
        division = pd.factorize(labels)[0]
        if not any(np.array_equal(division, other) for other in divisions):
            columns[name] = labels
            divisions.append(division)
    return columns


def named_as_batch(name: str, modalities: Iterable[str] = ()) -> bool:
    others = {modality.casefold() for modality in modalities}
    text = " ".join(word for word in heading(name).split() if word not in others)
    return bool(_BATCHES.search(text)) and ("batch" in text or not _ANATOMY.search(text))


def _shaped_as_batch(column: pd.Series, observed: Mask) -> bool:
    """It has several levels, most samples share theirs, and its numbers are whole."""
    if column.dtype.kind == "f" and (column.dropna() % 1 != 0).any():
        return False
    sizes = column[observed].astype(str)[column[observed].notna()].value_counts()
    return 2 <= len(sizes) <= sizes.sum() / 2
