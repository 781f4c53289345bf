from dataclasses import replace

import numpy as np
import pytest

from benchmarks import grid
from benchmarks.metrics import Factors, by_structure, modified_rv, recovery
from muon_pesca import datasets


def test_modified_rv_follows_its_definition():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(15, 4))
    pairs = [(scores[:, :rank], rng.normal(size=(9, rank))) for rank in (2, 4)]
    products = [left @ right.T @ right @ left.T for left, right in pairs]
    one, other = (product[~np.eye(15, dtype=bool)] for product in products)
    assert modified_rv(*pairs) == pytest.approx(one @ other / np.linalg.norm(one) / np.linalg.norm(other))


def test_factors_with_the_wrong_modalities_count_against_both_structures():
    data = datasets.simulate(1, n_features=(30, 20, 10))
    truth = Factors.true(data)
    structure = truth.structure.copy()
    structure.iloc[:3] = True
    fit = replace(truth, structure=structure)
    assert by_structure(truth, fit).loc[["C123", "C12"], "rank"].tolist() == [3, 0]
    found = recovery(truth, fit)
    assert [found["rank_error"], found["rv"], found["rmse"]] == pytest.approx([6 / 7, 2 / 3, 0])


def test_a_sample_without_evidence_counts_only_in_the_rv_of_all_samples():
    data = datasets.simulate(2, n_features=(30, 20, 10), missing=0.2)
    truth = Factors.true(data)
    scores = truth.scores * data.obs_names.isin(data["X1"].obs_names)[:, None]
    table = by_structure(truth, replace(truth, scores=scores))
    assert table.loc["D1", "rv"] == pytest.approx(1)
    assert max(table.loc["D1", "rv_all_samples"], table.loc["C123", "rv"]) < 0.95


def test_the_published_tables_are_summarised_as_our_runs_are():
    row = grid.published().set_index(["types", "case", "method"]).loc["BBB", 1, "P-ESCA (published)"]
    # From Table 3: ranks 0, 2.9, 2.9, 2.5, 0.2, 0.5, 0, where the truth is 0, 3, 3, 3, 0, 0, 0.
    assert row["rank_error"] == pytest.approx(1.4 / 7)
    assert row["rv"] == pytest.approx((0.993 + 0.994 + 0.991) / 3)
