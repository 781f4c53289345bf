"""The infants' and the TEA-seq study: miniatures on loopback, and the real ones where they can be had."""

import os

import h5py
import mudata
import numpy as np
import pytest
from studies import quietly

from muon_pesca import datasets
from muon_pesca.datasets import _infants, _tea_seq


@pytest.mark.filterwarnings("error")
def test_infants_are_downloaded_once_and_matched_by_name(tmp_path, serve):
    (folder := tmp_path / "public" / "infants").mkdir(parents=True)
    lineages = ["d__B;p__P;c__C;o__O;f__F;g__Rothia", "d__B;p__P;c__C;o__Order;f__;g__", "Unclassified"]
    tables = {
        "genera.counts.tsv": f"Sample,{','.join(lineages)}\nx,1,2,3\ny,4,5,6",
        "mtb.tsv": "Sample,Lactate\ny,0.5\nx,7",
        "metadata.tsv": "Sample,Subject,Study.Group,Age,Gender,diet\ny,b,g,12,Male,milk\nx,a,g,2,Male,milk",
    }
    for name, text in tables.items():
        (folder / name).write_text(text.replace(",", "\t"))
    server = serve(folder.parent, _infants._FILES)
    datasets.infants()
    server.disconnect()
    data = datasets.infants()
    assert data["genera"].to_df().loc["y"].to_dict() == {
        "Rothia": 4,
        "unclassified Order": 5,
        "unclassified": 6,
    }
    assert data["genera"].var["lineage"].tolist() == lineages
    assert data["metabolites"].to_df()["Lactate"].to_dict() == {"x": 7, "y": 0.5}
    assert data.obs["Age"].to_dict() == {"x": 2, "y": 12}


@pytest.mark.filterwarnings("error")
def test_tea_seq_has_cells_in_rows_and_says_where_to_get_it(tmp_path, serve, monkeypatch):
    (folder := tmp_path / "public" / "tea_seq").mkdir(parents=True)
    for name, features in {"rna": [b"CD4", b"LYZ"], "adt": [b"CD4", b"CD8a"]}.items():
        with h5py.File(folder / f"train_{name}.h5", "w") as file:
            file["matrix/data"] = [[1, 0, 3], [0, 5, len(features[1])]]
            file["matrix/features"], file["matrix/barcodes"] = features, [b"c", b"a", b"b"]
    (folder / "train_cty.csv").write_text('"","x"\n"1","NK"\n"2","B"\n"3","T"\n')
    server = serve(folder.parent, _tea_seq._FILES)
    data = datasets.tea_seq()
    assert data["rna"].to_df()["LYZ"].to_dict() == {"c": 0, "a": 5, "b": 3}
    assert data["protein"].to_df().loc["b"].to_dict() == {"CD4": 3, "CD8a": 4}
    assert data.obs["cell_type"].to_dict() == {"c": "NK", "a": "B", "b": "T"}
    monkeypatch.setenv("PESCA_DATA_DIR", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=f"TEA-seq.*{server.url}/tea_seq/train_rna.h5"):
        datasets.tea_seq()


@pytest.mark.parametrize(
    ("load", "shapes", "column", "n_levels"),
    [
        (datasets.infants, {"genera": (277, 295), "metabolites": (277, 120)}, "Subject", 80),
        (datasets.tea_seq, {"rna": (1262, 9855), "protein": (1262, 46)}, "cell_type", 11),
    ],
)
def test_the_real_studies_are_whole_and_can_be_saved(load, shapes, column, n_levels, tmp_path):
    try:
        data = load()
    except OSError as error:
        if os.environ.get("CI", "").lower() not in ("", "0", "false"):
            raise
        pytest.skip(f"The study is not available. {error}")
    quietly(data.write, tmp_path / "study.h5mu")
    data = quietly(mudata.read_h5mu, tmp_path / "study.h5mu")
    assert {name: modality.shape for name, modality in data.mod.items()} == shapes
    assert all(modality.var_names.is_unique for modality in data.mod.values())
    assert data.obs[column].notna().all() and data.obs[column].nunique() == n_levels
    assert not np.any(data[next(iter(shapes))].to_df() % 1)
