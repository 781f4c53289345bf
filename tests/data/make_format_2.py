"""Make format_2.h5mu, a small fit that uses every slot of format 2.

The file stands for those that users have saved, so it must not be made again: a later format gets a new one.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

import muon_pesca as pesca

rng = np.random.default_rng(0)
n_samples, n_features = 72, 16
samples, numbers = pd.Index([f"s{i}" for i in range(n_samples)]), np.arange(n_samples)
day, sex = rng.uniform(0, 6, n_samples), rng.integers(2, size=n_samples)
scores = np.c_[1.4 * np.sin(day), rng.normal(size=n_samples)]


def signal(*strengths):
    return np.c_[scores, sex] @ (rng.choice([-1, 1], (3, n_features)) * np.c_[list(strengths)])


def modality(name, values):
    var = pd.DataFrame(index=[f"{name}{j}" for j in range(values.shape[1])])
    return AnnData(values.astype(np.float32), obs=pd.DataFrame(index=samples), var=var)


counts = 2 * rng.poisson(np.exp(2 + signal(0.6, 0, 0.3) + rng.normal(0, 0.5, (n_samples, 1))))
levels = signal(1, 1, 0.3) + rng.normal(0, 0.4, (n_samples, n_features))
drugs = signal(1, 0, 0.3) + rng.normal(0, 0.4, (n_samples, n_features))
data = MuData(
    {
        "rna": modality("rna", counts),
        "lipid": modality("lipid", np.where(levels < -1.5, np.nan, levels))[4:].copy(),
        "drug": modality("drug", np.c_[drugs, drugs[:, 0]]),
    }
)
data.obs = data.obs.assign(
    sex=pd.Categorical.from_codes(sex, ["f", "m"]),
    site=pd.Categorical.from_codes(numbers // 2 % 2, ["north", "south"]),
    patient=numbers // 2,
    day=day,
)
pesca.tl.fit(
    data,
    likelihoods={"rna": "poisson"},
    detection_limit={"lipid": -1.5},
    loading_prior={"drug": "sparse"},
    covariates="sex",
    subjects="patient",
    cohorts="site",
    smooth="day",
    n_factors=3,
)
pesca.tl.associate(data, "day")
pesca.tl.enrich(data, "drug", {"first": [f"drug{j}" for j in range(6)]})
data.write(Path(__file__).with_name("format_2.h5mu"))
