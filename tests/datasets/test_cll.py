import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from muon_pesca import datasets
from muon_pesca._compat import quiet_mudata
from muon_pesca.datasets import _cll


@pytest.fixture
def server(tmp_path, serve):
    """Serve a miniature of the study on loopback, in place of the public copy."""
    folder = tmp_path / "public"
    folder.mkdir()
    features = {"Drugs": ["D_002_1", "D_001_3"], "mRNA": ["E2", "E1"]}
    with quiet_mudata():
        modalities = {name: AnnData(np.eye(2), var=pd.DataFrame(index=ids)) for name, ids in features.items()}
        mudata.MuData(modalities).write(folder / "cll.h5mu")
    (folder / "cll_gene_ids.csv").write_text("SYMBOL,GENEID\nHBB,E1\nTP53,E2\n")
    (folder / "cll_drugs.csv").write_text(
        "drug_id,name,main_targets,pathway\nD_001,one,,p\nD_002,two,BTK,q\n"
    )

    return serve(folder, _cll._FILES)


@pytest.mark.filterwarnings("error")
def test_downloads_once_and_annotates_by_id(server):
    datasets.cll()
    server.disconnect()
    data = datasets.cll()
    assert data["mRNA"].var["symbol"].to_dict() == {"E2": "TP53", "E1": "HBB"}
    assert data["Drugs"].var.loc["D_002_1"].to_dict() == {
        "name": "two",
        "concentration": 1,
        "targets": "BTK",
        "pathway": "q",
    }


def test_offline_error_gives_the_address_and_the_variable(server):
    server.disconnect()
    with pytest.raises(OSError, match=f"PESCA_DATA_DIR.*{server.url}/cll.h5mu"):
        datasets.cll()


def test_a_damaged_download_is_refused_and_not_cached(server, tmp_path):
    (server.folder / "cll.h5mu").write_bytes(b"damaged")
    with pytest.raises(OSError, match="wrong checksum"):
        datasets.cll()
    assert not list((tmp_path / "cache").iterdir())


def test_a_folder_replaces_the_download(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PESCA_DATA_DIR", str(server.folder))
    assert list(datasets.cll()["Drugs"].var["name"]) == ["two", "one"]
    assert not (tmp_path / "cache").exists()


def test_a_folder_without_annotation_gives_ids_and_a_warning(server, monkeypatch):
    monkeypatch.setenv("PESCA_DATA_DIR", str(server.folder))
    for path in server.folder.glob("*.csv"):
        path.unlink()
    with pytest.warns(UserWarning, match="cll_gene_ids.csv.*cll_drugs.csv"):
        data = datasets.cll()
    assert list(data["mRNA"].var["symbol"]) == ["E2", "E1"]
    assert list(data["Drugs"].var["name"]) == ["D_002", "D_001"]


def test_a_folder_with_a_damaged_or_no_study_is_refused(server, monkeypatch):
    monkeypatch.setenv("PESCA_DATA_DIR", str(server.folder))
    (server.folder / "cll.h5mu").write_bytes(b"damaged")
    with pytest.raises(OSError, match="PESCA_DATA_DIR.*wrong checksum.*cll.h5mu"):
        datasets.cll()
    (server.folder / "cll.h5mu").unlink()
    with pytest.raises(FileNotFoundError, match=f"PESCA_DATA_DIR.*{server.url}/cll.h5mu"):
        datasets.cll()


def test_the_real_study_is_annotated_and_can_be_saved(cll, tmp_path):
    with quiet_mudata():
        cll.write(tmp_path / "cll.h5mu")
        data = mudata.read_h5mu(tmp_path / "cll.h5mu")
    assert {name: modality.shape for name, modality in data.mod.items()} == {
        "Drugs": (184, 310),
        "Methylation": (196, 4248),
        "mRNA": (136, 5000),
        "Mutations": (200, 69),
    }
    assert data["mRNA"].var["symbol"].notna().all()
    assert data["mRNA"].var.loc["ENSG00000244734", "symbol"] == "HBB"
    assert data["Drugs"].var.loc["D_002_3", ["name", "concentration"]].tolist() == ["ibrutinib", 3]
