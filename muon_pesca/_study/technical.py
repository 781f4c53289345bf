"""Columns of ``obs`` that say in which batch a sample was measured, though nobody declared them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.arrays import Index, Mask
from .._objects import modalities_of
from .containers import obs_column
from .covariates import as_labels
from .study import Study

# A name ends in one of these, unless it has "batch" anywhere: "plate_id" is a batch, and "plate_count" none.
_BATCHES = re.compile(
    r"(plate|(seq|ms)?run|lane|flow ?cell|chip|slide|sentrix|plex|pool|kit|lot|operator|technician|instrument"
    r"|sequencer|scanner|platform|lab|laboratory|hospital|clinic|institution|institute|cent(er|re)|site"
    r"|(extraction|sequencing|seq|processing|prep|acquisition|scan) (date|day|round))"
)
_SUFFIXES = {"id", "no", "nr", "num", "number", "name", "code", "label", "barcode"}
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
    data, modalities = study.data, modalities_of(study.data)
    names = [name for name in data.obs if isinstance(name, str)]
    for modality in sorted(modalities.keys() & study.modalities.keys()):
        if modalities[modality] is not data:
            names += [f"{modality}:{name}" for name in modalities[modality].obs]
    declared = {*study.coding["covariate"], study.designs.subjects, study.designs.smooth}
    columns: dict[str, pd.Series] = {}
    divisions: list[Index] = []
    for name in dict.fromkeys(names):
        bare = name.rpartition(":")[2]
        if declared & {name, bare} or not named_as_batch(bare, modalities):
            continue
        column = obs_column(data, name).where(study.observed)
        if not _shaped_as_batch(column, study.observed):
            continue
        labels = as_labels(column).astype("category").cat.remove_unused_categories()
        division = pd.factorize(labels)[0]
        if not any(np.array_equal(division, other) for other in divisions):
            columns[name] = labels
            divisions.append(division)
    return columns


def named_as_batch(name: str, modalities: Iterable[str] = ()) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if any("batch" in word for word in words):
        return True
    words = [word for word in words if word not in _SUFFIXES | {other.casefold() for other in modalities}]
    text = " ".join(words)
    ends_so = re.search(rf"\b{_BATCHES.pattern}(id| date)?$", text)
    return bool(ends_so) and not _ANATOMY.search(text)


def _shaped_as_batch(column: pd.Series, observed: Mask) -> bool:
    """It has several levels, most samples share theirs, and its numbers are whole."""
    if column.dtype.kind == "f" and (column.dropna() % 1 != 0).any():
        return False
    sizes = column[observed].astype(str)[column[observed].notna()].value_counts()
    return 2 <= len(sizes) <= sizes.sum() / 2
