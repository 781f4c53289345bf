"""The hearts, from a copy of their files."""

import os
import sys
from functools import cache
from pathlib import Path

import pytest

from muon_pesca import datasets


@pytest.mark.filterwarnings("error::UserWarning")
def test_counts_and_annotations_are_matched_by_name(monkeypatch):
    rdata, folder = pytest.importorskip("rdata"), os.environ.get("PESCA_DATA_DIR")
    if not folder or not (path := Path(folder, "hearts", "testpbcounts.rda")).is_file():
        pytest.skip("PESCA_DATA_DIR does not have the hearts.")
    monkeypatch.setattr(rdata, "read_rda", cache(rdata.read_rda))
    data, counts = (
        datasets.hearts(),
        rdata.read_rda(path, default_encoding="utf-8")["testpbcounts"].to_pandas(),
    )
    assert {name: adata.shape for name, adata in data.mod.items()} == dict.fromkeys(
        ["CM", "Endo", "Fib"], (22, 29126)
    )
    for name, adata in data.mod.items():
        assert (counts.loc[adata.var_names, f"{name}_" + adata.obs_names].to_numpy() == adata.X.T).all()
    assert ((data.obs["patient_group"] == "ischemic") == data.obs_names.str.contains("IZ")).all()
    assert data.obs.loc["GT/IZ_P9_rep2", ["patient", "batch"]].tolist() == ["P9", "B"]


def test_without_rdata_the_error_names_the_way_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="pip install rdata"):
        datasets.hearts()
