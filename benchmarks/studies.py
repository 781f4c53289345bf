"""The data that the benchmarks fit, and the entries hidden from them."""

import numpy as np
import pandas as pd

from muon_pesca import datasets
from muon_pesca.datasets._truth import join_with_truth, modality_with_truth


def scaled_cll():
    """Return the CLL study with each Gaussian feature z-scored over all its observed entries."""
    data = datasets.cll()
    for name in ("Drugs", "Methylation", "mRNA"):
        values = data.mod[name].X
        data.mod[name].X = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)
    return data


def small_study(n_samples, seed):
    """Simulate 500 genes and 20 lipids, with two shared factors, three of genes and three of lipids.

    The lipids are nearly low-rank: the standard deviation of their noise runs from 0.05 to 0.5 of
    their signal's. The genes have as much noise as signal.
    """
    rng = np.random.default_rng(seed)
    samples = pd.Index([f"S{number:02}" for number in range(n_samples)])
    scores = rng.normal(size=(n_samples, 8))
    designs = {
        "genes": ([1, 0.7, 1, 0.7, 0.5, 0, 0, 0], rng.uniform(0.7, 1.3, size=500)),
        "lipids": ([1, 0.7, 0, 0, 0, 1, 0.7, 0.5], rng.permutation(np.geomspace(0.05, 0.5, 20))),
    }
    modalities = {}
    for name, (strengths, noise) in designs.items():
        loadings = rng.normal(size=(len(noise), 8)) * strengths
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        offsets = rng.normal(size=len(noise))
        values = offsets + scores @ loadings.T + noise * rng.normal(size=(n_samples, len(noise)))
        modalities[name] = modality_with_truth(name, values, samples, offsets, loadings)
    return join_with_truth(modalities, pd.DataFrame(index=samples), scores)


def aligned(data, name):
    """Return a modality as a dense DataFrame over all samples, with NaN for those that it lacks."""
    return data.mod[name].to_df().reindex(data.obs_names)


def hide_entries(data, seed):
    """Set a tenth of the entries to NaN, in place, and return them: per modality, NaN but where hidden."""
    rng = np.random.default_rng(seed)
    hidden = {}
    for name, modality in data.mod.items():
        drawn = rng.random((data.n_obs, modality.n_vars)) < 0.1
        mask = pd.DataFrame(drawn, index=sorted(data.obs_names), columns=modality.var_names)
        hidden[name] = aligned(data, name).where(mask.loc[data.obs_names])
        modality.X = np.where(mask.loc[modality.obs_names], np.nan, modality.X)
    return hidden


def hide_samples(data, name, samples):
    """Set whole rows of a modality to NaN, in place, and return them as `hide_entries` does."""
    hidden = aligned(data, name).loc[samples].reindex(data.obs_names)
    modality = data.mod[name]
    modality.X = np.where(modality.obs_names.isin(samples)[:, None], np.nan, modality.X)
    return {name: hidden}


def cll_without_mrna(seed):
    """Return z-scored CLL with the mRNA of a fifth of the patients who have it hidden, and that mRNA."""
    data = scaled_cll()
    patients = sorted(data.mod["mRNA"].obs_names)
    chosen = np.random.default_rng(seed).choice(patients, round(len(patients) / 5), replace=False)
    return data, hide_samples(data, "mRNA", chosen)


def is_binary(values):
    """Say whether all observed values are 0 or 1."""
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def heldout_errors(hidden, model):
    """Score a `metrics.Factors` on hidden entries: log loss for binary data, else mean squared error."""
    errors = {}
    for name, frame in hidden.items():
        values = frame.to_numpy()
        seen = ~np.isnan(values)
        values, theta = values[seen], np.nan_to_num(model.theta(name)[seen])
        losses = np.logaddexp(0, theta) - values * theta if is_binary(values) else (values - theta) ** 2
        errors[name] = float(losses.mean())
    return errors
