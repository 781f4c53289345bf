"""Make format_5.h5mu, a small fit that uses the slots that format 5 adds.

The file stands for those that users have saved, so it must not be made again: a later format gets a new one.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

import muon_pesca as pesca

rng = np.random.default_rng(0)
n_samples, n_features = 80, 40
programme = rng.normal(size=n_samples)
obs = pd.DataFrame(
    {"ill": programme > 0, "plex": np.tile(["a", "b"], 40)}, [f"s{i}" for i in range(n_samples)]
)


def modality(name, draw):
    """Each has its own version of the programme."""
    version = programme + 0.7 * rng.normal(size=n_samples)
    values = draw(
        np.outer(version, rng.normal(size=n_features)) + rng.normal(0, 0.5, (n_samples, n_features))
    )
    return AnnData(
        values.astype(np.float32), obs[[]], pd.DataFrame(index=[f"{name}{j}" for j in range(n_features)])
    )


data = MuData(
    {
        "rna": modality("rna", lambda logs: logs),
        "protein": modality("protein", lambda logs: 2 ** (18 + logs + rng.normal(0, 3, n_features)))[
            4:
        ].copy(),
    }
)
data.obs = obs.loc[data.obs_names]
pesca.tl.fit(data, batches={"protein": "plex"}, n_factors=6)
pesca.tl.outcome(data, "ill", n_markers=4)
data.write(Path(__file__).with_name("format_5.h5mu"))
