"""The recipes in the docs run as printed, and give the models that they name."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import subspace_angles
from scipy.spatial import KDTree

from muon_pesca import datasets, get
from muon_pesca._compat import quiet_mudata
from muon_pesca._core import fit as core

DOCS = Path(__file__).parents[1] / "docs"
TRUE_RANKS = {"X1, X2, X3": 3, "X1": 3, "X2": 3, "X3": 3}


def run(page, section):
    names = {}
    text = (DOCS / page).read_text(encoding="utf-8").split(f"\n## {section}")[1].split("\n## ")[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with quiet_mudata():
            for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
                exec(block, names)
    return names


@pytest.fixture(scope="module")
def page():
    # Only the models are checked here, and the evidence of their many fits would take as long as they do.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core, "with_evidence", lambda result, *_: result)
        return run("method.md", "Special cases")


def test_harmony_mixes_what_the_covariate_leaves_and_keeps_the_types_apart(monkeypatch):
    simulate = datasets.simulate_cite_seq

    def with_a_weak_stain(*args, **kwargs):
        """In one batch, every other protein loses most of its signal but keeps its background."""
        cells = simulate(*args, **kwargs)
        counts = cells["protein"].to_df().to_numpy()
        background = np.minimum(counts, np.median(counts, axis=0).astype(int))
        weak = np.outer(cells.obs["batch"].cat.codes == 0, np.arange(counts.shape[1]) % 2)
        signal = np.random.default_rng(0).binomial((counts - background).astype(int), np.where(weak, 0.1, 1))
        cells["protein"].X = background + signal
        return cells

    def alike(key, column):
        nearest = KDTree(cells.obsm[key]).query(cells.obsm[key], 16)[1][:, 1:]
        codes = cells.obs[column].cat.codes.to_numpy()
        return (codes[nearest] == codes[:, None]).mean()

    monkeypatch.setattr(datasets, "simulate_cite_seq", with_a_weak_stain)
    cells = run("guide/cells.md", "Batches")["cells"]
    assert alike("X_harmony", "batch") < alike("X_pesca", "batch") - 0.05
    assert alike("X_harmony", "cell_type") > alike("X_pesca", "cell_type") - 0.02


def test_sca_is_the_truncated_svd_of_the_joined_modalities(page):
    data = page["mdata"]
    joined = np.hstack([modality.X for modality in data.mod.values()]).astype(float)
    left, values, right = np.linalg.svd(joined - joined.mean(axis=0), full_matrices=False)
    expected = joined.mean(axis=0) + (left[:, :12] * values[:12]) @ right[:12]
    fitted = np.hstack([get.predict(data, name, key="sca") for name in data.mod])
    np.testing.assert_allclose(fitted, expected, atol=1e-4)


def test_esca_is_a_stationary_point_of_the_bernoulli_likelihood(page):
    data = page["mixed"]
    assert get.structure(data, key="esca").to_numpy().tolist() == [[True] * 3] * 3
    scores, binary = get.scores(data, key="esca").to_numpy(), data["X3"].to_df()
    fitted = get.predict(data, "X3", key="esca")
    gradient = scores.T @ (binary[fitted.columns] - fitted)
    at_start = scores.T @ (binary - binary.mean())
    assert np.linalg.norm(gradient) < 0.1 * np.linalg.norm(at_start)


@pytest.mark.parametrize("key", ["jive", "slide"])
def test_joint_and_individual_subspaces_are_recovered(page, key):
    data = page["mdata"]
    assert get.factors(data, key=key)["modalities"].value_counts().to_dict() == TRUE_RANKS
    found, true = get.structure(data, key=key).to_numpy(), data.uns["true_structure"].to_numpy()
    for pattern in np.unique(true, axis=0):
        angles = subspace_angles(
            data.obsm[f"X_{key}"][:, (found == pattern).all(axis=1)],
            data.obsm["true_scores"][:, (true == pattern).all(axis=1)],
        )
        assert np.cos(angles).min() > 0.9


def test_the_refit_undoes_the_shrinkage_of_the_lasso(page):
    data = page["mdata"]
    assert (
        get.variance_explained(data, total=True, key="slide") > get.variance_explained(data, total=True)
    ).all()
