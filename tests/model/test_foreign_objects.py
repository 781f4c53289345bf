"""Objects that other tools have written or changed."""

import logging

import mudata
import numpy as np
import pytest
from anndata import AnnData
from studies import fitted, join, modalities, quietly, study

from muon_pesca import get, tl


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, float, "Int64"])
def test_flags_may_be_0_and_1(dtype):
    data = study()
    data["rna"].var["highly_variable"] = np.arange(20) < 15
    data["rna"].var["highly_variable"] = data["rna"].var["highly_variable"].astype(dtype)
    assert list(get.predict(fitted(data), "rna")) == list(data["rna"].var_names[:15])


def test_a_modality_without_features_is_skipped_unless_asked_for(caplog):
    mods = modalities()
    data = join({**mods, "airr": AnnData(obs=mods["rna"].obs.copy())})
    with caplog.at_level(logging.WARNING):
        assert list(get.structure(fitted(data))) == ["rna", "drug"]
    assert "Skipping 'airr'" in caplog.text
    with pytest.raises(ValueError, match="'airr' has no features"):
        tl.fit(data, modalities=["rna", "airr"])


def test_joined_fits_are_refused_but_joined_parts_of_one_fit_are_not():
    whole = study(120)

    def rejoined(prepare):
        halves = [prepare(quietly(whole[rows].copy)) for rows in (slice(60), slice(60, None))]
        return quietly(mudata.concat, halves, merge="first", uns_merge="first")

    with pytest.raises(ValueError, match=r"different fits.*tl\.project"):
        get.scores(rejoined(fitted))
    assert get.scores(fitted(whole)).equals(get.scores(rejoined(lambda half: half)))


def test_dropped_columns_of_the_scores_are_noticed():
    data = fitted(study())
    data.obsm["X_pesca"] = data.obsm["X_pesca"][:, :1]
    with pytest.raises(ValueError, match="has 1 columns, but the fit has 2 factors"):
        get.predict(data, "rna")


def test_another_tools_result_is_not_replaced():
    data = study()
    data.obsm["X_pca"], data.uns["pca"] = np.zeros((50, 2)), {"variance": np.ones(2)}
    with pytest.raises(ValueError, match=r"would replace uns\['pca'\]"):
        fitted(data, key_added="pca")
    del data.uns["pca"]
    with pytest.raises(ValueError, match=r"would replace obsm\['X_pca'\]"):
        fitted(data, key_added="pca")
    assert not data.obsm["X_pca"].any()
