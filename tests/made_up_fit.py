"""A MuData with every likelihood, and a made-up model of it whose every number the tests know.

The model is written slot by slot as format 4 had it, so nothing here depends on the package's layout.
"""

import warnings
from copy import deepcopy
from dataclasses import dataclass

import mudata
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.special import expit

from muon_pesca._compat import quiet_mudata

# Not in alphabetical order, which is the core's.
LIKELIHOOD = {
    "rna": "negative_binomial",
    "lipids": "gaussian",
    "mutations": "bernoulli",
    "cpg": "binomial",
    "adt": "poisson",
}
STRUCTURE = np.array([[1, 1, 1, 1, 1], [1, 0, 0, 1, 0], [0, 1, 0, 0, 0]], dtype=bool)
N_SAMPLES, N_FEATURES = 30, 8
PARAMS = dict.fromkeys(
    ["structure", "subjects", "cohorts", "smooth", "batches", "dispersion", "loading_prior"]
)


@dataclass
class MadeUp:
    data: mudata.MuData
    #: Per modality, labelled samples x modelled features. Feature 0 is masked, and feature 1 is constant.
    theta: dict
    mean: dict
    obsm: dict
    uns: dict
    per_feature: dict

    def write(self, data=None, key="pesca", **params):
        data = self.data if data is None else data
        for name, values in self.obsm.items():
            data.obsm["X_" + key if name == "scores" else f"{key}_{name}"] = values.copy()
        data.uns[key] = deepcopy(self.uns) | {"params": PARAMS | params}
        for modality, arrays in self.per_feature.items():
            for name, values in arrays.items():
                (data[modality].var if values.ndim == 1 else data[modality].varm)[f"{key}_{name}"] = (
                    values.copy()
                )
        return data


def made_up(*, n_factors=3, extras=True, use=tuple(LIKELIHOOD), keep_others=True, rename=None):
    """Each modality lacks four samples and has its own row order. `extras` are covariates and sizes."""
    rng = np.random.default_rng(0)
    rename = {name: name for name in LIKELIHOOD} | (rename or {})
    samples = pd.Index([f"s{i}" for i in range(N_SAMPLES)])
    absent = {name: samples[4 * m : 4 * m + 4] for m, name in enumerate(LIKELIHOOD)}
    scores = rng.normal(size=(N_SAMPLES, 3))
    scores[samples.isin(absent["lipids"]), 2] = 0
    scores = scores[:, :n_factors]
    covariates = rng.normal(size=(N_SAMPLES, 2))[:, : 2 * extras]
    adatas, parts, per_feature, theta, mean = {}, {}, {}, {}, {}
    for m, kind in enumerate(LIKELIHOOD):
        name = rename[kind]
        loadings = (0.5 * rng.normal(size=(N_FEATURES, 3)) * STRUCTURE[:, m])[:, :n_factors]
        effects = 0.3 * rng.normal(size=(N_FEATURES, 2))[:, : 2 * extras]
        offsets = rng.normal(size=N_FEATURES)
        scale = rng.uniform(1, 5, N_FEATURES) if kind == "lipids" else np.ones(N_FEATURES)
        loadings[:2], effects[:2], scale[:2] = 0, 0, 1
        log_size = 0.5 * rng.normal(size=N_SAMPLES) if extras and kind in ("rna", "adt") else None
        link = offsets + scale * (scores @ loadings.T + covariates @ effects.T)
        link = link if log_size is None else link + log_size[:, None]
        present = ~samples.isin(absent[kind])
        trials = rng.poisson(3, link.shape).astype(float)
        mean_trials = rng.uniform(2, 4, N_FEATURES)
        if kind == "lipids":
            expected, values = link, link + (0.1 if n_factors else scale) * rng.normal(size=link.shape)
        elif kind == "mutations":
            expected, values = expit(link), rng.binomial(1, expit(link)).astype(float)
        elif kind == "cpg":
            expected = expit(link) * np.where((trials > 0) & present[:, None], trials, mean_trials)
            values = rng.binomial(trials.astype(int), expit(link)).astype(float)
        else:
            expected, values = np.exp(link), rng.poisson(np.exp(link)).astype(float)
        if kind != "rna":
            values[rng.random(values.shape) < 0.1] = np.nan
        features = pd.Index([f"{name}{j}" for j in range(N_FEATURES)])
        rows = rng.permutation(np.flatnonzero(present))
        adata = AnnData(values[rows], obs=pd.DataFrame(index=samples[rows]), var=pd.DataFrame(index=features))
        if kind == "rna":
            adata.layers["counts"] = sparse.csr_matrix(adata.X)
            adata.X = np.log1p(adata.X)
        if kind == "cpg":
            adata.layers["reads"] = trials[rows]
        if kind in use or keep_others:
            adatas[name] = adata
        if kind not in use:
            continue
        theta[name] = pd.DataFrame(link, samples, features).iloc[:, 1:]
        mean[name] = pd.DataFrame(expected, samples, features).iloc[:, 1:]
        per_feature[name] = {
            "offset": np.r_[np.nan, offsets[1:]],
            "scale": scale,
            "dispersion": np.r_[np.nan, np.nan, np.full(N_FEATURES - 2, m + 1.0)],
            "loadings": loadings,
            "loading_variances": 0.01 * loadings**2,
        }
        if extras:
            per_feature[name]["covariate_effects"] = effects
        if kind == "cpg":
            per_feature[name]["trials"] = mean_trials
        parts[name] = (m, kind, present, log_size)

    with quiet_mudata():
        data = mudata.MuData(adatas)
    numbers, kinds, coverage, log_sizes = map(list, zip(*parts.values(), strict=True))
    obsm = {"scores": scores, "coverage": np.column_stack(coverage).astype(float)}
    if extras:
        obsm["covariates"] = covariates
        obsm["log_size"] = np.column_stack(
            [np.zeros(N_SAMPLES) if sizes is None else sizes for sizes in log_sizes]
        )
    obsm = {name: values[samples.get_indexer(data.obs_names)] for name, values in obsm.items()}
    sized = np.array([sizes is not None for sizes in log_sizes])
    uns = _summary(
        pd.Index(list(parts), dtype=str), np.array(kinds), np.array(numbers), sized, n_factors, extras
    )
    return MadeUp(data, theta, mean, obsm, uns, per_feature)


def _summary(names, kinds, numbers, sized, n_factors, extras):
    factors = pd.Index([f"Factor{k + 1}" for k in range(n_factors)], dtype=str)
    structure, number = pd.DataFrame(STRUCTURE[:n_factors, numbers], factors, names), numbers + 1.0
    coding = pd.DataFrame(
        {
            "covariate": ["CD4/CD8", "sex"],
            "level": ["", "m"],
            "baseline": ["", "f"],
            "center": 0.0,
            "scale": 1.0,
        }
    )[: 2 * extras]
    modalities = {
        "likelihood": [LIKELIHOOD[kind] for kind in kinds],
        "dispersion": number,
        "penalty_strength": 10 * number,
        "variance_explained": number / 10,
        "noise_shape": np.inf,
    }
    inputs = {
        "layer": np.where(kinds == "rna", "counts", ""),
        "n_trials": np.nan,
        "trials_layer": np.where(kinds == "cpg", "reads", ""),
        "size_source": np.where(sized, "totals", ""),
        "size_reference": 2.0 * sized,
        "assay": "",
        "levelled": False,
    }
    path = {"step": 0, "stage": "all", "modality": names, "penalty_strength": 1.0, "error": number}
    return {
        "format_version": 4,
        "fit_id": 1,
        "variance_explained": structure * number / 100,
        "structure": structure,
        "modalities": pd.DataFrame(modalities, names),
        "parts": {},
        "inputs": pd.DataFrame(inputs, names),
        "covariate_coding": coding,
        "covariate_variance": pd.DataFrame(
            np.tile(number / 1000, (len(coding), 1)), list(coding["covariate"]), names
        ),
        "score_precision": np.eye(n_factors),
        "selection": pd.DataFrame(path | {"n_groups": 2, "n_factors": 3, "selected": True})[: 5 * n_factors],
        "objective": np.array([3.0, 2.0]),
        "converged": True,
        "saturated": False,
        "warnings": pd.DataFrame({"message": pd.Series([], dtype=str)}),
    }


def reloaded(data, path):
    """Save as .h5mu or .zarr, and read."""
    with quiet_mudata(), warnings.catch_warnings():
        if path.suffix == ".zarr":
            warnings.simplefilter("ignore")  # zarr and anndata announce changes of format.
            data.write_zarr(path)
            return mudata.read_zarr(path)
        data.write(path)
        return mudata.read_h5mu(path)


def slots(data):
    """List the keys of every container in an object."""
    parts = {"": data, **getattr(data, "mod", {})}
    return {
        (name, attribute, key)
        for name, part in parts.items()
        for attribute in ("obs", "var", "obsm", "varm", "uns")
        for key in getattr(part, attribute)
    }
