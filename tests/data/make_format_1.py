"""Make format_1.h5mu, a small fit that uses every slot of format 1.

The file stands for those that users have saved, so it must not be made again: a later format gets a new one.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy.special import expit

import muon_pesca as pesca

rng = np.random.default_rng(0)
n_samples, n_features = 40, 16
samples = pd.Index([f"s{i}" for i in range(n_samples)])
scores, batch = rng.normal(size=(n_samples, 2)), np.arange(n_samples) % 2


def signal(*strengths):
    return np.c_[scores, batch] @ (rng.choice([-1, 1], (3, n_features)) * np.c_[list(strengths)])


def modality(name, values, **layers):
    var = pd.DataFrame(index=[f"{name}{j}" for j in range(n_features)])
    return AnnData(values.astype(np.float32), obs=pd.DataFrame(index=samples), var=var, layers=layers)


counts = rng.poisson(np.exp(2 + signal(0.6, 0, 0.3) + rng.normal(0, 0.5, (n_samples, 1))))
reads = rng.poisson(20, (n_samples, n_features)).astype(np.int16)
data = MuData(
    {
        "rna": modality("rna", counts),
        "cpg": modality("cpg", rng.binomial(reads, expit(signal(0.6, 1, 0.3))), reads=reads)[4:].copy(),
    }
)
data.obs["batch"] = pd.Categorical.from_codes(batch, ["a", "b"])
data.obs["age"] = np.round(50 + 10 * scores[:, 0])
pesca.tl.fit(
    data,
    likelihoods={"cpg": "binomial"},
    n_trials={"cpg": "reads"},
    mask_var={"rna": np.arange(n_features) > 0},
    covariates="batch",
    n_factors=2,
)
pesca.tl.associate(data, "age")
pesca.tl.stability(data, n_refits=4)
data.write(Path(__file__).with_name("format_1.h5mu"))
