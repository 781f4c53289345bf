"""From tables to findings, and on to a second cohort, without Python."""

from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats
from sklearn.metrics import roc_auc_score

import muon_pesca as pesca
from muon_pesca import _cli
from muon_pesca._cli import saved_objects
from muon_pesca._cli.outcomes import choose_outcomes
from muon_pesca._outputs.report import pictures

pytestmark = pytest.mark.usefixtures("few_folds")
NEW = "new/X1.csv new/X2.csv --metadata new/people.csv"


def run(command):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pictures, "draw", lambda *_, **__: pictures.Picture("", 1))
        return _cli.main(command.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two cohorts as tables, and the command's fit of the first."""
    folder = tmp_path_factory.mktemp("cohorts")
    data = pesca.datasets.simulate(1, n_samples=90, n_features=(90, 80, 20))
    truth = stats.zscore(data.obsm["true_scores"][:, :2]) + np.random.default_rng(0).normal(0, 0.5, (90, 2))
    columns = {"ill": np.where(truth[:, 0] > 0, "yes", "no"), "wait": np.exp(truth[:, 1]), "run": [1, 2] * 45}
    people = pd.DataFrame(columns, data.obs_names).assign(ended=np.arange(90) % 5 > 0)
    for cohort, rows in (("old", slice(60)), ("new", slice(60, None))):
        (folder / cohort).mkdir()
        for name, table in {"X1": data["X1"].to_df(), "X2": data["X2"].to_df(), "people": people}.items():
            table[rows].to_csv(folder / cohort / f"{name}.csv")
    flags = "--batches run --outcome ill --subtypes 2 --n-factors 10"
    with chdir(folder):
        assert run(f"fit {NEW.replace('new', 'old')} {flags} -o fit.h5mu --report r.html --results r") == 0
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_the_flags_reach_the_file_the_report_and_the_tables(folder):
    data, page = saved_objects.read(folder / "fit.h5mu"), (folder / "r.html").read_text(encoding="utf-8")
    assert list(data.uns["pesca"]["params"]["batches"]) == ["run"] and "the batches in “run”" in page
    assert data.obs["pesca_subtype"].nunique() == 2
    assert "How well ill is predicted" in page
    markers = pd.read_csv("r/markers.csv")
    assert list(markers["feature"]) == list(pesca.get.markers(data, "ill")["feature"]) != []
    assert list(pd.read_csv("r/subtypes.csv")["subtype"]) == list(data.obs["pesca_subtype"])


def test_a_second_cohort_is_validated_and_scored(folder, capsys):
    before = (folder / "fit.h5mu").read_bytes()
    assert run(f"project {NEW} --reference fit.h5mu --report v.html --results v.xlsx -o v.h5mu") == 0
    sheets = pd.read_excel("v.xlsx", sheet_name=None, index_col=0)
    predicted = sheets["predictions"]["ill: yes"]
    auc = roc_auc_score(pd.read_csv("new/people.csv", index_col=0)["ill"][predicted.index], predicted)
    scored = sheets["outcomes"].query("samples == 'this cohort' and model == 'all'")["value"]
    assert scored["ill"] == pytest.approx(auc) and auc > 0.7
    for shown in (" ".join(capsys.readouterr().out.split()), (folder / "v.html").read_text(encoding="utf-8")):
        assert f"In 30 samples of this cohort, the AUC from all modalities is {auc:.2f}" in shown
    assert sheets["validation"]["replicates"].any()
    np.testing.assert_allclose(saved_objects.read(folder / "v.h5mu").obsm["X_pesca"], sheets["scores"])
    assert (folder / "fit.h5mu").read_bytes() == before


def test_one_new_sample_of_one_modality_without_its_outcome(folder, capsys):
    pd.read_csv("new/X1.csv")[:1].to_csv("one.csv", index=False)
    pd.read_csv("new/people.csv").iloc[:1, [0, 3]].to_csv("who.csv", index=False)
    assert run("project X1=one.csv --metadata who.csv --reference fit.h5mu --report 1.html --results 1") == 0
    assert "too few samples to test the factors" in " ".join(capsys.readouterr().out.split())
    assert pd.read_csv("1/predictions.csv")[["ill: no", "ill: yes"]].sum(axis=1).item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{NEW} --reference fit.h5mu -o fit.h5mu", "it is the reference"),
        (f"{NEW} --reference gone.h5mu", "no such file"),
        (f"{NEW} --reference plain.h5ad", "holds no fit"),
        ("rna=new/X1.csv --metadata new/people.csv --reference fit.h5mu", "NAME=PATH"),
    ],
)
def test_what_project_refuses(command, message, capsys):
    AnnData(np.eye(2)).write("plain.h5ad")
    assert run(f"project {command}") == 1
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_decisions_are_said_once_and_flags_override_them(folder, capsys):
    people = pd.read_csv("new/people.csv", index_col=0)
    people.assign(patient_id=[f"P{n // 2}" for n in range(30)], age=np.arange(30) % 7).to_csv("visits.csv")
    command = "fit new/X1.csv new/X2.csv --metadata visits.csv --n-factors 3 -o visits.h5mu"
    assert run(f"{command} --assay auto --report visits.html") == 0
    for shown in ("".join(capsys.readouterr()), (folder / "visits.html").read_text(encoding="utf-8")):
        assert shown.count("are taken as repeats of one subject") == shown.count("--subjects none") == 1
    assert run(f"{command} --subjects none --assay none --outcome ill --adjust age --results adjusted") == 0
    assert "repeats of one subject" not in "".join(capsys.readouterr())
    assert "adjust" in set(pd.read_csv("adjusted/outcomes.csv")["model"])
    tests = pd.read_csv("adjusted/associations.csv")
    assert {"ill", "run"} <= set(tests["covariate"]) and tests["test"].str.endswith("_adjusted").all()


def test_folds_leave_out_each_level_of_a_column(folder):
    pd.read_csv("old/people.csv", index_col=0).assign(ward=list("abc") * 20).to_csv("wards.csv")
    flags = "--metadata wards.csv --n-factors 3 --outcome ill --folds ward -o w.h5mu --report w.html"
    assert run(f"fit old/X1.csv old/X2.csv {flags}") == 0
    page = (folder / "w.html").read_text(encoding="utf-8")
    assert "in 3 folds" in page and "one level of “ward”" in page


def test_a_backed_fit_gets_its_report_and_tables(folder):
    assert run("fit fit.h5mu --backed --n-factors 3 --outcome ill -o b.h5mu --report b.html --results b") == 0
    assert len(pd.read_csv("b/roc.csv"))


def test_a_failed_analysis_keeps_the_fit(folder, capsys, monkeypatch):
    asked = {}
    monkeypatch.setattr(pesca.tl, "outcome", lambda _, name, survival: asked.update({name: survival}))
    assert run(f"fit {NEW} --n-factors 2 --survival relapse=wait ended --subtypes 29 -o kept.h5mu") == 1
    assert asked == {"relapse": ("wait", "ended")}
    assert "Give --subtypes a smaller number" in capsys.readouterr().err.splitlines()[-1]
    assert pesca.get.scores(saved_objects.read(folder / "kept.h5mu")).shape == (30, 2)


@pytest.mark.parametrize(
    ("columns", "survivals", "expected"),
    [
        ([], [["t", "e"]], {"t": ("t", "e")}),
        ([], [["death=t,e"], ["t,e"]], {"death": ("t", "e"), "t": ("t", "e")}),
        (["death"], [["t", "e"]], {"death": ("t", "e")}),
        (["arm"], [["t", "e"]], {"arm": None, "t": ("t", "e")}),
    ],
)
def test_the_ways_to_name_a_survival(columns, survivals, expected):
    obs = pd.DataFrame({"t": [1.0, 2.0], "e": [0, 1], "arm": ["a", "b"]}, index=["p", "q"])
    assert choose_outcomes(AnnData(obs=obs), columns, survivals) == expected
