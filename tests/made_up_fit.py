"""A MuData with every likelihood, and a made-up model of it whose every number the tests know."""

import warnings
from dataclasses import dataclass

import mudata
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.special import expit

from muon_pesca import _model
from muon_pesca._compat import quiet_mudata
from muon_pesca._core.data.design import Covariate, Design
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.priors.score_model import ScoreModel
from muon_pesca._core.problem import Modality, Problem
from muon_pesca._core.result import ModalityResult, Parameters, PathStep, Result
from muon_pesca._model import Layout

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
# Feature 0 is masked and feature 1 is constant.
FITTED = np.array([7, 2, 5, 3, 6, 4])


@dataclass
class MadeUp:
    data: mudata.MuData
    problem: Problem
    layouts: list
    coding: pd.DataFrame
    obs_names: pd.Index
    result: Result
    #: Per modality, labelled samples x modelled features.
    theta: dict
    mean: dict

    def write(self, data=None, key="pesca", **params):
        data = self.data if data is None else data
        design = {"obs_names": self.obs_names, "coding": self.coding, "cohorts": [], "warnings": []}
        model = _model.model_of_fit(self.problem, self.result, self.layouts, key=key, params=params, **design)
        _model.store(data, model)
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
    adatas, parts, theta, mean = {}, {}, {}, {}
    for m, (kind, likelihood) in enumerate(LIKELIHOOD.items()):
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
            expected, values = link, link + 0.1 * rng.normal(size=link.shape)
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
        model = LIKELIHOODS[likelihood]
        noise = model.restored_noise({"dispersion": np.full(N_FEATURES, m + 1.0)})
        parameters = Parameters(
            model, noise, offsets, scale, loadings, 0.01 * loadings**2, effects, 0 * offsets
        )
        layout = Layout(
            name=name,
            var_names=features,
            fitted=FITTED,
            selected=np.arange(N_FEATURES) > 0,
            fixed_offsets=np.where(np.arange(N_FEATURES) == 1, offsets, np.nan),
            layer="counts" if kind == "rna" else None,
            n_trials="reads" if kind == "cpg" else None,
            mean_trials=mean_trials if kind == "cpg" else None,
            size_source="" if log_size is None else "totals",
            size_reference=0.0 if log_size is None else 2.0,
        )
        modality = Modality(
            name, offsets, offsets, scale, present.astype(float), log_size=log_size, likelihood=model
        )
        parts[name] = (m, layout, modality, parameters.take("feature", FITTED))

    with quiet_mudata():
        data = mudata.MuData(adatas)
    rows = samples.get_indexer(data.obs_names)
    columns, layouts, modalities, parameters = map(list, zip(*(parts[n] for n in sorted(parts)), strict=True))
    modalities = [modality.take("sample", rows) for modality in modalities]
    coding = pd.DataFrame(
        {
            "covariate": ["CD4/CD8", "sex"],
            "level": ["", "m"],
            "baseline": ["", "f"],
            "center": 0.0,
            "scale": 1.0,
        }
    )
    coded = [Covariate(column[rows, None], np.zeros(1), np.ones(1)) for column in covariates.T]
    problem = Problem(
        None, modalities, np.arange(N_SAMPLES), Design.of(np.ones((N_SAMPLES, len(parts)), bool), coded)
    )
    structure = STRUCTURE[:n_factors, columns]
    number = np.array(columns) + 1.0
    result = Result(
        scores=scores[rows],
        modalities=[
            ModalityResult(
                own,
                modality.log_size,
                active * n / 100,
                np.full(2 * extras, n / 1000),
                n / 10,
                active,
                10 * n,
            )
            for own, modality, active, n in zip(parameters, modalities, structure.T, number, strict=True)
        ],
        score_model=ScoreModel(np.eye(n_factors)),
        structure=structure,
        path=[PathStep(0, "all", i, 1.0, number[i], 2, 3, True) for i in range(len(parts)) if n_factors],
        objective=np.array([3.0, 2.0]),
        converged=True,
        saturated=False,
    )
    layouts = [layout for _, layout, *_ in parts.values()]
    return MadeUp(data, problem, layouts, coding.iloc[: 2 * extras], data.obs_names, result, theta, mean)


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
