"""A stored fit with given scores, for tests of what is done with them."""

import numpy as np
import pandas as pd
from anndata import AnnData
from made_up_fit import made_up


def with_scores(scores, **obs):
    """An AnnData whose stored fit has these scores, all with evidence."""
    scores = np.asarray(scores, dtype=float).reshape(len(scores), -1)
    n_samples, n_factors = scores.shape
    uns = made_up(n_factors=1, extras=False, use=["adt"], rename={"adt": "X"}).write().uns["pesca"]
    uns["structure"] = pd.DataFrame({"X": True}, index=[f"Factor{i + 1}" for i in range(n_factors)])
    return AnnData(
        np.zeros((n_samples, 1)),
        obs=pd.DataFrame(obs, index=[f"s{i}" for i in range(n_samples)]),
        obsm={"X_pesca": scores, "pesca_coverage": np.ones((n_samples, 1))},
        uns={"pesca": uns},
    )
