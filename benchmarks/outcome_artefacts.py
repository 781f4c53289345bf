"""Studies whose outcome goes with how the samples were measured, and with nothing else.

An artefact turns `biology`, samples x features on a log scale, and each sample's log depth into a modality
and the arguments that fit it.
"""

from functools import cache

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy.special import expit

import muon_pesca as pesca
from muon_pesca._compat import quiet_mudata

from . import real_studies

_WIDTH = 200


def _counts(rng, biology, depth, mean=2.0):
    return rng.poisson(np.exp(rng.normal(mean, 1.5, _WIDTH) + biology + depth[:, None])).astype(float)


def reads(rng, biology, depth):
    return AnnData(_counts(rng, biology, depth)), {"assay": "counts"}


def cell_numbers(rng, biology, depth):
    """Sums over cells that differ among themselves, so that fewer cells are noisier at any depth."""
    cells = np.ceil(30 * np.exp(depth))[:, None]
    sums = rng.gamma(cells, np.exp(rng.normal(-1.5, 1.5, _WIDTH) + biology))
    return AnnData(rng.poisson(sums).astype(float)), {"assay": "counts"}


def logs_of_normalised_reads(rng, biology, depth):
    counts = _counts(rng, biology, depth, 0)
    return AnnData(np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))), {"assay": None}


def composition(rng, biology, depth):
    counts = _counts(rng, 2 * biology, depth, 0.5)
    totals = counts.sum(axis=1, keepdims=True) if rng.random() < 0.5 else 1
    return AnnData(counts / totals), {"assay": "composition"}


def coverage(rng, biology, depth):
    trials = rng.poisson(rng.choice([4, 20]) * np.exp(depth[:, None] + rng.normal(0, 0.5, _WIDTH)))
    successes = rng.binomial(trials, expit(rng.normal(0, 1.5, _WIDTH) + biology)).astype(float)
    return AnnData(successes, layers={"trials": trials}), {"n_trials": "trials"}


def _log_intensities(rng, biology, depth):
    return rng.normal(20, 2, _WIDTH) + (biology + depth[:, None]) / np.log(2)


def detection_limit(rng, biology, depth):
    """Sharp or gradual, and the same for all features or not."""
    limits = 18.5 + rng.choice([0, 1]) * rng.normal(size=_WIDTH)
    logs = _log_intensities(rng, biology, depth)
    detected = logs > limits + rng.choice([0, 0.3, 0.6]) * rng.normal(size=logs.shape)
    return AnnData(detected * 2**logs), {"assay": "intensity"}


def floor_and_ceiling(rng, biology, depth):
    return AnnData(2 ** _log_intensities(rng, biology, depth).clip(18, 22.5)), {"assay": "intensity"}


def _in_batches(rng, biology, batches):
    offsets = rng.normal(0, 0.5, (batches.max() + 1, _WIDTH))[batches]
    return AnnData(biology + offsets, pd.DataFrame({"plate": batches}, map(str, range(len(batches))))), {}


def batches(rng, biology, depth):
    """Nobody declares them. Their order is that of the depth, which is not used otherwise."""
    return _in_batches(rng, biology, pd.qcut(depth, rng.choice([2, 4, len(depth) // 4]), labels=False))


@cache
def _real_counts(study):
    if study == "cells":
        counts = real_studies.tea_seq()["rna"].to_df()
        return counts[counts.sum().nlargest(2 * _WIDTH).index]
    # One stool of each person.
    return real_studies.load("adenomas", counts=True, scale=False)["genera"].to_df()


def _thinned(rng, counts, depth):
    counts = counts.to_numpy().astype(int)[rng.permutation(len(counts))[: len(depth)]]
    return AnnData(rng.binomial(counts, np.exp(np.minimum(depth - 0.5, 0))[:, None]).astype(float))


def real_cells(rng, biology, depth):
    return _thinned(rng, _real_counts("cells"), depth), {"assay": "counts"}


def real_stools(rng, biology, depth):
    return _thinned(rng, _real_counts("stools"), depth), {"assay": "composition"}


ARTEFACTS = {
    function.__name__.replace("_", " "): function
    for function in (
        reads,
        cell_numbers,
        logs_of_normalised_reads,
        composition,
        coverage,
        detection_limit,
        floor_and_ceiling,
        batches,
        real_cells,
        real_stools,
    )
}


def null_study(name, rng, n, kind, visits=1, lacking=0.0):
    """Return a fitted study with the outcome "y". Modality A has the artefact, and B may lack samples."""
    subjects = np.arange(n) // visits

    def draw(width):
        return (rng.normal(size=(n, width))[subjects] + rng.normal(size=(n, width))) / np.sqrt(2)

    trait, scores = rng.normal(size=n)[subjects], draw(2)
    if kind != "number":
        trait = pd.qcut(trait, 3 if kind == "three classes" else 2, labels=False)
    cause = (trait - trait.mean()) / trait.std()
    depth = rng.choice([0.35, 0.7]) * cause + rng.choice([0.15, 0.4]) * rng.normal(size=n)
    biology = scores @ rng.normal(0, 0.15, (2, _WIDTH)) + 0.3 * draw(_WIDTH)
    first, arguments = ARTEFACTS[name](rng, biology, depth)
    second = AnnData(scores @ rng.normal(0, 0.5, (2, 30)) + draw(30))[rng.random(n) >= lacking].copy()
    second.var_names = "b" + second.var_names
    with quiet_mudata():
        data = MuData({"A": first, "B": second})
    times = np.exp(-cause + 0.3 * rng.normal(size=n)[subjects])
    data.obs = data.obs.assign(
        y=pd.Categorical(trait) if "classes" in kind else trait,
        time=np.minimum(times, 3),
        event=times < 3,
        subject=subjects,
    )
    arguments = {key: {"A": value} for key, value in arguments.items()}
    pesca.tl.fit(data, n_factors=8, subjects="subject" if visits > 1 else None, progress=False, **arguments)
    return data


def artefact(name, seed):
    """Draw a design at random, and return the rows of the outcome's table."""
    rng = np.random.default_rng([seed, *name.encode()])
    design = {
        "n": int(rng.choice([16, 30, 60, 100, 200])),
        "kind": str(rng.choice(["two classes", "two classes", "three classes", "number", "survival"])),
        "lacking": rng.choice([0, 0.25]),
    }
    design["visits"] = int(rng.choice([1, 3])) if design["n"] > 30 else 1
    data = null_study(name, rng, **design)
    table = pesca.tl.outcome(data, "y", survival=("time", "event") if design["kind"] == "survival" else None)
    return table.reset_index(names="row").assign(artefact=name, seed=seed, **design).to_dict("records")


def cell_type_beside_depth(seed, n=400):
    """A common type of TEA-seq against the rest. Nine in ten of its cells keep 40% of their reads."""
    rng, cells = np.random.default_rng(seed), real_studies.tea_seq()
    rows, types = rng.permutation(cells.n_obs)[:n], cells.obs["cell_type"]
    chosen = (types == types.value_counts().index[seed % 3]).to_numpy()[rows]
    shares = np.where(chosen & (rng.random(n) < 0.9), 0.4, 1)[:, None]
    data = AnnData(rng.binomial(cells["rna"].to_df().to_numpy()[rows].astype(int), shares).astype(float))
    data.obs["y"] = chosen
    pesca.tl.fit(data, assay="counts", n_factors=10, progress=False)
    table = pesca.tl.outcome(data, "y").reset_index(names="row")
    return table.assign(artefact="real signal", seed=seed).to_dict("records")
