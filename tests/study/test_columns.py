"""Columns of obs as people write them."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from muon_pesca._study.columns import tidied
from muon_pesca._study.covariates import apply_coding, code_covariates


@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize(
    ("name", "written", "meant"),
    [
        ("group", ["Case", "case ", "Case", "Control"], ["Case", "Case", "Case", "Control"]),
        ("er", ["+", "-", "[Not Available]", "Unknown", "not reported"], ["+", "-", None, None, None]),
        ("drug", ["None", "aspirin", "N/A", " "], ["None", "aspirin", None, None]),
        ("snp", ["AA", "Aa", "aa"], ["AA", "Aa", "aa"]),
        ("age", ["61", "unknown", "7.5", "-", "40"], [61, None, 7.5, None, 40]),
        ("leiden", ["0", "1", "2", "unknown"], ["0", "1", "2", None]),
        ("kind", ["0", "1", "2"], ["0", "1", "2"]),
    ],
)
def test_what_is_meant(name, written, meant, dtype):
    column = tidied(pd.Series(written, name=name, dtype=dtype))
    assert [None if pd.isna(value) else value for value in column] == meant


def samples(values):
    return AnnData(obs=pd.DataFrame({"x": values}).rename(index=str)), np.ones(len(values), dtype=bool)


def test_a_covariate_keeps_unknown_as_a_level_and_a_query_may_spell_otherwise():
    data, used = samples(["Male", "Male", "male", "Female", "unknown"] * 2)
    coded, coding = code_covariates(data, ["x"], used)
    assert coding["level"].tolist() == ["Male", "unknown"]
    query, used = samples(["MALE", " female"])
    np.testing.assert_array_equal(apply_coding(query, coding, used), coded[[0, 3]])


def test_a_numeric_covariate_with_a_word_is_not_made_categories():
    data, used = samples([50, 61, 61, 70, 50, 70, "unknown", 50])
    with pytest.raises(ValueError, match="unknown or infinite for 1 of"):
        code_covariates(data, ["x"], used)
