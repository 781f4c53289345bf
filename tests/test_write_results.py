from pathlib import Path

import h5py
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


def test_no_cell_of_a_csv_file_is_a_formula_and_names_can_be_read_back(data, tmp_path):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "'quoted", "\t=1", "-5", "a=b", "007", "x", "y"]
    data[NAMES[0]].var["symbol"] = names
    write_results(data, tmp_path)
    for path in tmp_path.iterdir():
        cells = pd.read_csv(path, header=None, dtype=str).stack()
        assert pd.to_numeric(cells[cells.str.match(r"\s*[=+@-]")], errors="coerce").notna().all()
    assert list(pd.read_csv(tmp_path / "loadings.csv")["label"][:12].str.removeprefix("'")) == names
    assert "Factor1,TRUE," in (tmp_path / "structure.csv").read_text()


@pytest.mark.parametrize(
    ("write", "name"),
    [(write_results, "a.xlsx"), (pesca.io.write_report, "a.html"), (pesca.io.write_mofa, "a.hdf5")],
)
def test_a_writer_replaces_only_its_own_output_unless_told_to(tmp_path, write, name):
    data, path = planted(VARIANCE[:1], n_samples=14), tmp_path / name
    data.obs = data.obs[[]]
    data["rna"].to_df().to_excel(tmp_path / "table.xlsx")
    before = (tmp_path / "table.xlsx").rename(path).read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write(data, path)
    assert path.read_bytes() == before
    write(data, path, overwrite=True)
    assert path.read_bytes() != before
    write(data, path)


def test_columns_that_identify_a_person_reach_no_output(tmp_path):
    data, who = planted(n_samples=60), np.arange(60) // 3
    data.uns["pesca"]["params"] = {"subjects": "who"}
    traits = {
        "age": 30 + who,
        "bmi": 20.5 + who / 7,
        "drug_name": np.where(who % 2, "a", "b"),
        "donor": who % 2,
    }
    data.obs = pd.DataFrame(traits, data.obs_names).assign(
        who=[f"P{n}" for n in who],
        alias=[f"Name{min(n, 18)}" for n in who],
        ref=4_000_000 + who,
        MRN=np.arange(60),
        DateOfBirth=pd.Timestamp("1950-01-01") + pd.to_timedelta(np.arange(60), "D"),
        zip_code=1000 + who % 3,
        contact=[f"p{n % 4}@example.org" for n in who],
    )
    for asked in (False, True):
        if asked:
            pesca.tl.associate(data, [*traits, "MRN", "zip_code"])
        write_results(data, tmp_path / "tables")
        assert set(pd.read_csv(tmp_path / "tables" / "associations.csv")["covariate"]) == set(traits)
    pesca.io.write_mofa(data, tmp_path / "model.hdf5")
    with h5py.File(tmp_path / "model.hdf5") as file:
        assert set(file["samples_metadata/group1"]) == set(traits)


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
    write_results(data, tmp_path, overwrite=True)
    assert "noise" in (tmp_path / "samples.csv").read_text()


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
