from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from drawing import VARIANCE, planted
from made_up_fit import N_FEATURES, made_up

import muon_pesca as pesca
from muon_pesca._cli import saved_objects
from muon_pesca._outputs import spreadsheets
from muon_pesca.io import write_results

NAMES = ["=1+1", "factor", "a/b: [c]?*" + "long" * 10]


@pytest.fixture
def data():
    return planted(VARIANCE[:, :3], NAMES, feature="={number}+{modality}")


def test_a_workbook_has_the_numbers_and_keeps_names_as_text(data, tmp_path):
    data[NAMES[0]].var["symbol"] = ["MARCH1", "#N/A", "007", "bell\a", "1e3", *["@x"] * 7]
    data.obs["=age"] = np.arange(data.n_obs)
    write_results(data, tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "b"}
    assert [cell.value for cell in book["loadings"]["C"][1:6]] == [
        "MARCH1",
        "#N/A",
        "007",
        "bell\ufffd",
        "1e3",
    ]

    sheets = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None, index_col=0)
    assert list(sheets) == ["contents", *sheets["contents"].index]
    assert {"sharing", "predictability", "samples", "stability"} <= set(sheets)
    assert "=age" in set(sheets["associations"]["covariate"]) and "associations" not in data.uns["pesca"]
    same = {"check_names": False, "check_index_type": False, "check_column_type": False}
    pd.testing.assert_frame_equal(sheets["scores"], pesca.get.scores(data), **same)
    pd.testing.assert_frame_equal(sheets["variance_explained"], pesca.get.variance_explained(data), **same)
    for name in NAMES:
        own = sheets["loadings"].loc[name].set_index("feature").drop(columns="label")
        pd.testing.assert_frame_equal(own, pesca.get.loadings(data, name), check_dtype=False, **same)


def test_names_that_look_like_markup_survive_in_a_workbook(data, tmp_path):
    names = ["_x0041_", "{=1+1}", "https://example.org/a", "<r>a & b</r>", "<r><t>c</t></r>", " padded "]
    data[NAMES[0]].var["symbol"] = names * 2
    write_results(data, tmp_path / "r.xlsx")
    assert list(pd.read_excel(tmp_path / "r.xlsx", "loadings", engine="calamine")["label"][:6]) == names
    cells = openpyxl.load_workbook(tmp_path / "r.xlsx")["loadings"]["C"][1:7]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_a_folder_has_exact_names_and_warns_of_formulas(data, tmp_path):
    with pytest.warns(UserWarning, match="for a formula"):
        write_results(data, tmp_path / "tables")
    assert list(pd.read_csv(tmp_path / "tables" / "loadings.csv").iloc[0, :2]) == ["=1+1", "=0+=1+1"]
    assert "Factor1,TRUE," in (tmp_path / "tables" / "structure.csv").read_text()


def test_a_folder_loses_its_stale_tables_and_nothing_else(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    write_results(planted(), tmp_path)
    assert (tmp_path / "stability.csv").exists()
    write_results(made_up().write(), tmp_path)
    listed = pd.read_csv(tmp_path / "contents.csv", index_col=0)["description"]
    assert {path.stem for path in tmp_path.iterdir()} == {"contents", "notes", *listed.index}
    assert "stability" not in listed and "shares are of the deviance" in listed["variance_explained"]
    # The masked feature has no row, and the constant one has.
    assert (pd.read_csv(tmp_path / "loadings.csv")["modality"] == "rna").sum() == N_FEATURES - 1


def test_what_would_be_lost_or_cut_is_refused(data, tmp_path, monkeypatch):
    (tmp_path / "samples.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="'samples.csv' from somewhere else"):
        write_results(data, tmp_path)
    with pytest.raises(ValueError, match="End the name in .xlsx"):
        write_results(data, tmp_path / "results.csv")
    monkeypatch.setattr(spreadsheets, "_MOST_ROWS", 30)
    with pytest.raises(ValueError, match="'scores' has 40 rows"):
        write_results(data, tmp_path / "r.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_of_a_saved_fit(version, tmp_path):
    data = saved_objects.read(Path(__file__).parent / "data" / f"format_{version}.h5mu")
    write_results(data, tmp_path)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "scores.csv", index_col=0), data.obsm["X_pesca"])


def test_a_projection_onto_the_papers_model_has_every_table_but_that_of_samples(tmp_path):
    reference = pesca.datasets.simulate(n_samples=40, n_features=(20, 20, 20))
    pesca.tl.fit(reference, penalty=None, n_factors=2)
    pesca.io.write_results(reference, tmp_path / "reference")
    pesca.io.write_results(pesca.tl.project(reference, reference, copy=True), tmp_path / "query")
    whole, projected = ({own.stem for own in (tmp_path / name).iterdir()} for name in ("reference", "query"))
    assert whole - projected == {"samples"}
