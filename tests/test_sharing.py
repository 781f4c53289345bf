"""Programmes that are shared in part, the one label, and samples that lack a modality."""

import numpy as np
import pytest
from made_up_fit import reloaded
from scipy.spatial import KDTree
from sklearn.linear_model import RidgeCV

from benchmarks.simulations import partly_shared, study
from muon_pesca import datasets, get, tl
from muon_pesca._core.structure.chance import common_axis_pvalue


@pytest.fixture(scope="module")
def halves():
    """Three of four modalities hold versions of a programme, which correlate by 0.5."""
    data, truth = partly_shared(np.random.default_rng(0), 3, 1, 0.5, 400)
    reference, query = data[:150].copy(), data[150:].copy()
    tl.fit(reference)
    return reference, query, truth[150:]


def shared_factor(data):
    (factor,) = get.factors(data).query("kind != 'distinct'").index
    return factor


def test_versions_make_one_shared_factor_and_distinct_remainders(halves):
    reference, query, truth = halves
    factor, scores = shared_factor(reference), get.scores(tl.project(query, reference, copy=True))
    assert get.structure(reference).loc[factor].tolist() == [True, True, True, False]
    assert len(get.factors(reference)) == 4 * 5 + 1
    # The best that three such versions allow is sqrt(3 / 4).
    assert abs(np.corrcoef(scores[factor], truth)[0, 1]) > 0.8


def test_labels_follow_the_verdicts(halves):
    sharing = get.sharing(halves[0])
    assert get.structure(halves[0]).to_numpy().ravel().tolist() == (sharing["verdict"] == "present").tolist()
    assert (sharing.query("verdict == 'present'")["variance_explained"] > 0.001).all()


def test_no_other_modality_predicts_a_remainder(halves):
    reference, query, _ = halves
    scores = get.scores(tl.project(query, reference, copy=True))
    in_a = scores[get.factors(reference).query("modalities == 'A'").index]
    others = np.hstack([query[name].X for name in "BCD"])
    ridge = RidgeCV(np.geomspace(1e2, 1e6, 5)).fit(others[:150], in_a[:150])
    assert ridge.score(others[150:], in_a[150:]) < 0.02


def test_a_saved_fit_projects_its_own_samples_and_keeps_its_formula(halves, tmp_path):
    saved = reloaded(halves[0], tmp_path / "fit.h5mu")
    np.testing.assert_allclose(get.scores(tl.project(saved, saved, copy=True)), get.scores(saved), atol=0.05)
    var, product = saved["A"].var, saved.obsm["X_pesca"] @ saved["A"].varm["pesca_loadings"].T
    theta = var["pesca_offset"].to_numpy() + var["pesca_scale"].to_numpy() * product
    np.testing.assert_allclose(get.predict(saved, "A"), theta, atol=1e-8)


def test_the_bound_counts_shared_factors_and_keeps_them():
    data, truth = partly_shared(np.random.default_rng(1), 4, 0, 0.6, 150)
    tl.fit(data, n_factors=20)
    assert len(get.factors(data)) == 20
    assert abs(np.corrcoef(get.scores(data)[shared_factor(data)], truth)[0, 1]) > 0.85


@pytest.mark.parametrize("ranks", [(1, 1), (5, 5), (4, 4, 4), (8, 3, 5, 2)])
def test_unrelated_spaces_rarely_have_a_common_axis(ranks):
    rng, ranks = np.random.default_rng(0), np.array(ranks)
    bases = [np.linalg.qr(rng.normal(size=(2000, 50, rank)))[0] for rank in ranks]
    largest = np.linalg.svd(np.concatenate(bases, axis=2), compute_uv=False)[:, 0] ** 2
    assert 0.005 < common_axis_pvalue(np.quantile(largest, 0.98), ranks, 50) < 0.08


def test_a_missing_modality_gets_predicted_scores_that_are_never_tested(halves):
    reference, query, _ = halves
    whole = get.scores(tl.project(query, reference, copy=True))
    part = study(**{name: query[name].X for name in "BCD"})
    tl.project(part, reference)
    factor, in_a = shared_factor(reference), get.factors(reference).query("modalities == 'A'").index
    assert np.corrcoef(get.scores(part)[factor], whole[factor])[0, 1] > 0.85
    assert get.scores(part, mask_unmeasured=True)[in_a].isna().all(axis=None)
    part.obs["trait"] = whole[factor].to_numpy()
    tests = tl.associate(part, "trait").set_index("factor")
    assert tests.loc[in_a, "pvalue"].isna().all() and tests.loc[factor, "pvalue"] < 1e-10


def test_cells_of_a_mosaic_mix_with_the_complete_ones_of_their_type():
    cells = datasets.simulate_cite_seq(600, n_genes=500, n_proteins=20, ranks=(3, 5, 1))
    rna = cells["rna"][200:]
    cells.mod["rna"] = rna[:, rna.to_df().std() > 0].copy()
    cells.update()
    tl.fit(cells)
    lacking, types = ~cells.obs_names.isin(rna.obs_names), cells.obs["cell_type"].to_numpy()
    expected, embedded = (
        KDTree(x).query(x, 16)[1][:, 1:] for x in (get.scores(cells), cells.obsm["X_pesca"])
    )
    excess = [lacking[neighbours][lacking].mean() - 1 / 3 for neighbours in (embedded, expected)]
    assert abs(excess[0]) < min(excess[1], 0.1)
    assert np.mean(types[embedded] == types[:, None]) > np.mean(types[expected] == types[:, None]) - 0.05
    np.testing.assert_array_equal(cells.obsm["X_pesca"][~lacking], get.scores(cells)[~lacking])
