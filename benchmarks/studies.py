"""The data that the benchmarks fit, and the entries hidden from them."""

import numpy as np
import pandas as pd

from muon_pesca import datasets


def scaled_cll():
    """Return the CLL study with each Gaussian feature z-scored over all its observed entries."""
    data = datasets.cll()
    for name in ("Drugs", "Methylation", "mRNA"):
        values = data.mod[name].X
        data.mod[name].X = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)
    return data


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
