"""The user's object: a MuData, or an AnnData that stands for one modality."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from numpy.typing import NDArray

Data: TypeAlias = MuData | AnnData


def modalities_of(data: Data) -> dict[str, AnnData]:
    """Return the modalities by name. An AnnData is one modality, named "X"."""
    if isinstance(data, MuData):
        return dict(data.mod)
    if isinstance(data, AnnData):
        return {"X": data}
    raise TypeError(
        f"Expected a MuData or an AnnData, not {type(data).__name__}. "
        "Build one with mudata.MuData({'name': anndata.AnnData(table), ...})."
    )


def shuffled(names: pd.Index) -> NDArray[np.intp]:
    """Order by a hash of the name, which follows neither the order of the rows nor a prefix."""
    return np.argsort(pd.util.hash_array(names.to_numpy(dtype=object), categorize=False), kind="stable")
