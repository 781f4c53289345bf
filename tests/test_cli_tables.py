import shutil

import numpy as np
import pandas as pd
import pytest
from studies import quietly

import muon_pesca as pesca
from muon_pesca import _cli
from muon_pesca._cli import saved_objects
from muon_pesca._outputs.report import pictures


def run(command):
    return _cli.main(command.split())


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Logged values, saved as a lab would: one table turned, and one unlogged in a workbook."""
    folder = tmp_path_factory.mktemp("tables")
    data = pesca.datasets.simulate(1, n_samples=40, n_features=(40, 30, 20))
    data["X1"].to_df().T.to_csv(folder / "rna.v2.csv.gz", sep=";", decimal=",")
    (2 ** data["X2"].to_df()).to_excel(folder / "prot.xlsx")
    data["X3"].to_df().to_csv(folder / "third.tsv", sep="\t")
    pd.DataFrame({"id": data.obs_names, "batch": ["a", "b"] * 20})[::-1].to_csv(folder / "m.csv", index=False)
    return data, folder


@pytest.fixture
def study(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(tables[1], tmp_path, dirs_exist_ok=True)
    return quietly(tables[0].copy)


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "draw", lambda *_, **__: pictures.Picture("", 1))


def test_from_tables_to_a_report(study, tmp_path, capsys):
    inputs = "rna.v2.csv.gz prot.xlsx lipids=third.tsv --metadata m.csv"
    flags = "--assay prot=log --covariates batch --modalities rna prot --likelihoods rna=gaussian"
    assert run(f"fit {inputs} {flags} -o out.h5mu --report out.html") == 0
    written = saved_objects.read(tmp_path / "out.h5mu")
    assert list(written.mod) == ["rna", "prot", "lipids"]
    np.testing.assert_allclose(written["prot"].X, 2 ** study["X2"].X, rtol=1e-5)
    study.obs["batch"] = ["a", "b"] * 20
    pesca.tl.fit(study, modalities=["X1", "X2"], covariates="batch")
    np.testing.assert_allclose(written.obsm["X_pesca"], study.obsm["X_pesca"], atol=0.01)
    assert "prot (log2(x), each feature scaled" in (tmp_path / "out.html").read_text(encoding="utf-8")

    r2, low, high = 100 * pesca.get.predictability(written).loc["rna", ["r2", "low", "high"]]
    lines = capsys.readouterr().out.strip().splitlines()
    assert "other modalities predict" in lines[0]
    row = next(line.split() for line in lines if line.split()[:1] == ["rna"])
    assert row[2:6] == [f"{r2:.1f}", f"({low:.1f}", "to", f"{high:.1f})"]


def test_the_design_and_the_limit_reach_the_fit(study, tmp_path, capsys):
    table = (2 ** study["X2"].to_df()).astype(object)
    table.mask(table < 0.1, "<LOD").to_csv("prot.csv")
    columns = {"who": np.arange(40) // 2, "site": np.repeat(["a", "b"], 20), "day": np.arange(40) % 7}
    pd.DataFrame(columns, study.obs_names).to_csv("m.csv")
    flags = "--assay prot=log --detection-limit prot=0.1 --n-factors 3"
    flags += " --subjects who --cohorts site --smooth day"
    assert run(f"fit prot.csv third.tsv --metadata m.csv {flags} -o out.h5mu --report out.html") == 0
    params = saved_objects.read(tmp_path / "out.h5mu").uns["pesca"]["params"]
    assert [params[name] for name in ("subjects", "cohorts", "smooth")] == ["who", "site", "day"]
    limits = saved_objects.read(tmp_path / "out.h5mu")["prot"].var["pesca_limit"]
    np.testing.assert_allclose(limits, np.log2(0.1), rtol=1e-5)
    assert "marked as too low to detect" in capsys.readouterr().err
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("within each cohort", "smooth in time", "one subject", "limit of"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            "third.tsv",
            "Give --samples-in rows or --samples-in columns, or a table that lists the samples with "
            "--metadata.",
        ),
        ("third.tsv --samples-in rows --assay third=log", "negative values"),
        ("third.tsv --samples-in rows --assay thrid=log", "in --assay. Did you mean 'third'?"),
        ("third.tsv --samples-in rows --likelihoods x=poisson", "'x' in --likelihoods"),
        ("third.tsv --samples-in rows --likelihoods binomial", "needs --n-trials"),
        ("third.tsv --samples-in sideways", "in --samples-in"),
        ("third.tsv --samples-in rows --n-factors 0", "--n-factors"),
        ("prot.xlsx --results prot.xlsx", "it is an input"),
        ("third.tsv --metadata m.csv --outcome bacth", "Did you mean 'batch'?"),
        ("third.tsv --metadata m.csv --survival batch", "a column of times and a column of events"),
        ("third.tsv --metadata m.csv --survival batch batch", "must be numbers"),
        ("third.tsv --metadata m.csv --subtypes 1", "--subtypes takes 2 or more"),
        ("third.tsv third.csv", "other=third.csv"),
        ("third.tsv --backed", "read into memory"),
        ("third.tsv in.h5mu", "the only input"),
        ("in.h5mu --metadata m.csv", "--metadata goes with tables"),
    ],
)
def test_errors_name_flags(study, tmp_path, capsys, command, message):
    assert run(f"fit {command} -o out.h5mu") == 1
    assert not (tmp_path / "out.h5mu").exists()
    assert message in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(
    ("word", "source"), [("yes", "totals"), ("totals", "totals"), ("no", ""), ("none", "")]
)
def test_size_factors_take_the_words_that_messages_use(tmp_path, word, source):
    pd.DataFrame(np.random.default_rng(0).poisson(5, (20, 8))).add_prefix("g").rename("s{}".format).to_csv(
        tmp_path / "rna.csv"
    )
    flags = f"--samples-in rows --likelihoods poisson --size-factors {word} --n-factors 1"
    assert run(f"fit {tmp_path}/rna.csv {flags} -o {tmp_path}/out.h5mu") == 0
    assert saved_objects.read(tmp_path / "out.h5mu").uns["pesca"]["inputs"]["size_source"].item() == source


def test_the_summary_marks_doubt_and_sums_the_weaker_factors():
    data = pesca.datasets.simulate(1, n_samples=60, n_features=(60, 50, 40))
    pesca.tl.fit(data)
    shares = data.uns["pesca"]["variance_explained"]
    shares.iloc[3:] = 0.01 * (shares.iloc[3:] > 0)
    data.uns["pesca"]["reliability"] = np.where(np.arange(len(shares)) < 3, 0.9, 0.5)
    said = data.uns["pesca"]["sharing"]
    said.loc[(said["factor"] == "Factor2") & (said["verdict"] == "present"), "verdict"] = "unclear"
    said.loc[said["factor"] != "Factor2", "verdict"] = "present"
    rows = [line.split() for line in _cli.summary.describe(data).splitlines()]
    assert [row[0] for row in rows if row[:1] and row[0].startswith("Factor")] == [
        "Factor1",
        "Factor2",
        "Factor3",
    ]
    assert [row[0] for row in rows if any(cell.endswith("?") for cell in row[1:])] == ["Factor2"]
    assert ["6", "weaker", *(f"{count:.1f}" if count else "-" for count in (shares[3:] > 0).sum())] in rows


def test_what_was_decided_about_a_table_reaches_the_output_and_the_methods(study, tmp_path, capsys):
    table = study["X3"].to_df()
    table.rename(columns={table.columns[1]: table.columns[0]}).to_csv("twice.csv")
    assert run("fit rna.v2.csv.gz twice.csv -o out.h5mu --report out.html") == 0
    methods = (tmp_path / "out.html").read_text(encoding="utf-8").partition('id="methods"')[2]
    assert "Feature names are repeated" in methods
    assert "Feature names are repeated" in capsys.readouterr().err
