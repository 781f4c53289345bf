"""The MuData that every simulation returns: the data, with the truth beside them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_mudata
from .._core.arrays import Array


def modality_with_truth(
    name: str, values: Any, samples: pd.Index, offsets: Array, loadings: Array
) -> AnnData:
    """Wrap simulated values, naming the features after their modality."""
    features = [f"{name}_{number}" for number in range(1, len(offsets) + 1)]
    return AnnData(
        values,
        obs=pd.DataFrame(index=samples),
        var=pd.DataFrame({"true_offset": offsets}, index=features),
        varm={"true_loadings": loadings},
    )


def join_with_truth(modalities: Mapping[str, AnnData], obs: pd.DataFrame, scores: Array) -> MuData:
    """Join modalities, given `obs` and the true scores of all samples in one order."""
    with quiet_mudata():
        data = MuData(dict(modalities))
    # MuData lists samples by first appearance, which is another order when the first modality lacks some.
    rows = obs.index.get_indexer(data.obs_names)
    for column in obs:
        data.obs[column] = obs[column].array[rows]
    data.obsm["true_scores"] = scores[rows]
    data.uns["true_structure"] = pd.DataFrame(
        {name: modality.varm["true_loadings"].any(axis=0) for name, modality in modalities.items()},
        index=pd.Index([f"Factor{number}" for number in range(1, scores.shape[1] + 1)], dtype=str),
    )
    return data
