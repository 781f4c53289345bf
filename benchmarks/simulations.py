"""Small studies with a known truth, for noise, designs and sparse loadings. The tests use them too."""

from collections import Counter

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

import muon_pesca as pesca
from muon_pesca._compat import quiet_mudata

#: The patterns of `two_modalities`.
TRUE_PATTERNS = {"A, B": 1, "A": 1, "B": 1}


def annotated(table):
    """Return an AnnData whose values can be changed. pandas 3 lends its own read-only."""
    adata = AnnData(table)
    adata.X = np.require(adata.X, requirements="W")
    return adata


def study(obs=None, **matrices):
    with quiet_mudata():
        data = MuData(
            {
                name: annotated(pd.DataFrame(x).rename(index="s{}".format, columns=(name + "{}").format))
                for name, x in matrices.items()
            }
        )
    for name, values in (obs or {}).items():
        data.obs[name] = values
    return data


def patterns(data):
    return dict(Counter(pesca.get.factors(data)["modalities"]))


def two_modalities(rng, scores, noise=None, widths=(300, 100)):
    """The first factor is in both, the second in A and the third in B. `noise` draws a matrix of a width."""
    noise = noise or (lambda width: rng.normal(size=(len(scores), width)))
    return {
        name: scores[:, own] @ rng.normal(0, 0.6, (2, width)) + noise(width)
        for name, own, width in zip("AB", ([0, 1], [0, 2]), widths, strict=True)
    }


def uneven_noise(rng, deviations):
    """Each modality draws its samples' noise levels by calling `deviations`."""
    n = len(deviations())
    return study(
        **two_modalities(
            rng, rng.normal(size=(n, 3)), lambda j: deviations()[:, None] * rng.normal(size=(n, j))
        )
    )


def levels(rng, n_samples=120):
    """As `two_modalities`, but A is calls from -2 to 2. Return each feature's uneven cutpoints too."""
    matrices = two_modalities(rng, rng.normal(size=(n_samples, 3)), lambda _: 0, widths=(100, 60))
    cutpoints = np.cumsum(rng.gamma(4, [0.5, 0.3, 0.9, 0.3], (100, 4)), axis=1) - 5
    latent = 3 * matrices["A"] + rng.logistic(size=(n_samples, 100))
    calls = np.sum(latent[..., None] > cutpoints, axis=2) - 2.0
    return study(A=calls, B=matrices["B"] + rng.normal(size=(n_samples, 60))), cutpoints


def visits(rng, sizes, correlation):
    """Subjects with these numbers of samples. The first factor is a trait of the subject."""
    subjects = np.repeat(np.arange(len(sizes)), sizes)

    def draw(width, share=correlation):
        between, within = (
            rng.normal(size=(len(sizes), width))[subjects],
            rng.normal(size=(len(subjects), width)),
        )
        return np.sqrt(share) * between + np.sqrt(1 - share) * within

    return study(
        {"subject": subjects}, **two_modalities(rng, draw(3, np.array([1, correlation, correlation])), draw)
    )


#: Six factors of both modalities x three cohorts.
IN_COHORT = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]], dtype=bool)


def cohorts(rng, size=80):
    codes = np.repeat(np.arange(3), size)
    scores = rng.normal(size=(len(codes), 6)) * IN_COHORT.T[codes]
    matrices = {
        name: scores @ rng.normal(0, 0.5, (6, j))
        + rng.normal(size=(3, j))[codes]
        + rng.normal(size=(len(codes), j))
        for name, j in (("A", 300), ("B", 150))
    }
    return study({"cohort": np.array(["c0", "c1", "c2"])[codes]}, **matrices), scores


def smooth(rng, n_samples=200, n_coordinates=1, width=150):
    """Two smooth factors and two rough ones, of equal strength, in both modalities."""
    positions = rng.random((n_samples, n_coordinates))
    curves = np.column_stack([np.sin(7 * positions[:, 0]), np.cos(13 * positions[:, -1])])
    scores = np.column_stack(
        [(curves - curves.mean(axis=0)) / curves.std(axis=0), rng.normal(size=(n_samples, 2))]
    )
    data = study(
        **{n: scores @ rng.normal(0, 0.5, (4, width)) + rng.normal(size=(n_samples, width)) for n in "AB"}
    )
    data.obsm["position"] = positions
    return data, scores


def sparse_loadings(rng, share, n_samples=100, widths=(1500, 600)):
    """Two factors in both modalities and two in each. Return the data, the scores and the loadings."""
    scores, loadings = rng.normal(size=(n_samples, 6)), {}
    for name, width, active in zip("AB", widths, ([1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 1]), strict=True):
        loadings[name] = rng.normal(size=(width, 6)) * (rng.random((width, 6)) < share) * active
    matrices = {
        name: scores @ own.T + rng.normal(size=(n_samples, len(own))) for name, own in loadings.items()
    }
    return study(**matrices), scores, loadings


def matched(truth, found):
    """Return, for each true column, the position of the nearest found one and their absolute correlation."""
    r = np.abs(np.corrcoef(np.asarray(truth).T, np.asarray(found).T)[: truth.shape[1], truth.shape[1] :])
    return r.argmax(axis=1), r.max(axis=1)


def partly_shared(rng, having, lacking, correlation, n_samples, *, density=0.2, mixed=False, missing=0.0):
    """Each modality has five factors.

    In the first `having`, one is a version of the truth, which comes too.
    """
    truth, tables = rng.normal(size=n_samples), {}
    for number in range(having + lacking):
        scores, width = rng.normal(size=(n_samples, 5)), (400, 250, 150)[number % 3]
        if number < having:
            scores[:, 0] = correlation**0.5 * truth + (1 - correlation) ** 0.5 * scores[:, 0]
        theta = scores @ (rng.normal(0, 0.36 / density**0.5, (5, width)) * (rng.random((5, width)) < density))
        if mixed and number == 0:
            values = rng.poisson(np.exp(1.5 + 0.5 * theta))
        elif mixed and number == 1:
            values = rng.random(theta.shape) < 1 / (1 + np.exp(-2 * theta))
        else:
            values = theta + rng.normal(size=theta.shape)
        tables["ABCDEF"[number]] = np.where(rng.random((n_samples, 1)) < missing, np.nan, values)
    return study(**tables), truth
