import re
import warnings
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from drawing import planted
from made_up_fit import made_up
from scipy import stats

import muon_pesca as pesca
from muon_pesca._cli import saved_objects
from muon_pesca._compat import quiet_mudata
from muon_pesca._outputs.report import pictures
from muon_pesca.io import _associations

pytestmark = pytest.mark.usefixtures("few_folds")
MARKUP = "<b>x<b> & $y$"


class Page(HTMLParser):
    def __init__(self, data, folder, **options):
        super().__init__()
        self.tags, self.addresses, self.ids, self.pieces = set(), [], set(), []
        pesca.io.write_report(data, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())
        self.findings = self.between("Findings", "Methods")
        assert all(address.startswith("data:") or address[1:] in self.ids for address in self.addresses)
        assert not self.tags & {"b", "script"}
        assert not re.search(r"\b(nan|inf|None(?! has)|(tl|pl|get|io)\.\w+|[a-z_]+=)", self.text)

    def between(self, start, end):
        return self.text.partition(start)[2].partition(end)[0]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]
        self.ids |= {value for name, value in attrs if name == "id"}

    def handle_data(self, data):
        if self.lasttag not in ("style", "code"):
            self.pieces.append(data)


@pytest.fixture
def drawn(monkeypatch):
    """Note the plots that are asked for, since drawing them takes most of a report's time."""
    calls = []

    def note(plot, *_, **options):
        calls.append((plot.__name__, options))
        return pictures.Picture("", 1)

    monkeypatch.setattr(pictures, "draw", note)
    return calls


def copy(data):
    with quiet_mudata():
        return data.copy()


@pytest.fixture(scope="module")
def fitted():
    data = pesca.datasets.simulate(1, n_samples=60, n_features=(60, 50, 40))
    data["X1"].X[7] += 6 * np.random.default_rng(0).normal(size=60)
    data["X1"].X[:, 0] = 1.0
    data["X2"].var["symbol"] = [f"{MARKUP}{n}" for n in range(50)]
    with quiet_mudata():
        data = type(data)({"X1": data["X1"], "X2": data["X2"], MARKUP: data["X3"]})
    with pytest.warns(UserWarning):
        pesca.tl.fit(data, n_factors=4)
    scores = data.obsm["X_pesca"][:, 0]
    data.obs[MARKUP] = np.where(scores > np.median(scores), "<b>high", "low")
    data.obs["identifier"] = data.obs_names
    return data


@pytest.fixture(scope="module")
def cohorts():
    """A reference with every analysis, and a second cohort that lacks a marker and was validated."""
    data = pesca.datasets.simulate(1, n_samples=110, n_features=(90, 80, 20))
    rng = np.random.default_rng(0)
    truth = stats.zscore(data.obsm["true_scores"][:, :2]) + rng.normal(0, 0.5, (110, 2))
    data.obs["state"] = np.where(truth[:, 0] > 0, MARKUP, "well")
    data.obs["wait"], data.obs["ended"] = np.exp(-truth[:, 1]), rng.random(110) < 0.8
    data.obs["age"] = rng.uniform(30, 80, 110)
    with quiet_mudata():
        reference, query = data[:70].copy(), data[70:].copy()
    pesca.tl.fit(reference, modalities=["X1", "X2"], n_factors=12)
    pesca.tl.outcome(reference, "state", adjust="age", n_markers=3)
    pesca.tl.outcome(reference, "relapse", survival=("wait", "ended"), n_markers=3)
    genes = pesca.get.loadings(reference, "X1").abs().max().idxmax()
    genes = pesca.get.loadings(reference, "X1")[genes].nlargest(8).index
    pesca.tl.enrich(reference, ["X1"], {"<b>set": list(genes)})
    marker, obs = pesca.get.markers(reference, "state")["feature"][0], query.obs[["state", "wait"]]
    with warnings.catch_warnings(action="ignore"):
        query = type(data)({n: query[n][:, query[n].var_names != marker].copy() for n in ("X1", "X2")})
        query.obs[list(obs)] = obs
        pesca.tl.subtypes(reference, n=2)
        pesca.tl.validate(query, reference)
    return reference, query


def span(row):
    return "{value:.2f} ({low:.2f} to {high:.2f})".format(**row)


def test_the_report_has_the_results_and_changes_nothing(fitted, tmp_path):
    page = Page(fitted, tmp_path, title=MARKUP)
    assert "associations" not in fitted.uns["pesca"]
    assert "The fit uses all 4 factors" in page.text and "n_factors" not in page.text
    r2, low, high = 100 * pesca.get.predictability(fitted).loc["X2", ["r2", "low", "high"]]
    assert f"X2 {r2:.1f}% {low:.1f} to {high:.1f}%" in page.text and f"{r2:.1f}% of X2" in page.findings
    assert f"“{MARKUP}” goes with Factor1: the score is higher in “<b>high” than in “low”" in page.findings
    assert "identifier" not in page.text and "deviance" not in page.text
    factor = pesca.get.structure(fitted)["X2"].idxmax()
    top = pesca.get.top_features(fitted, "X2", factor=factor, n=1, labels="symbol")
    shown = float(page.between(f"Top in X2 {top['label'].iloc[0]} ", " ").replace("−", "-"))
    values = fitted["X2"].to_df()[top.index[0]]
    assert shown == pytest.approx(values.corr(pesca.get.scores(fitted)[factor]), abs=0.1)
    assert f"Times the usual noise {fitted.obs_names[7]} X1" in page.text
    assert f"muon-pesca {pesca.__version__}" in page.text and "map" in page.ids


def test_the_findings_have_every_analysis(cohorts, tmp_path):
    data = cohorts[0]
    page, light = Page(data, tmp_path), copy(data)
    assert {"outcome-2", "subtypes", "pathways"} <= page.ids and "“<b>set”" in page.findings
    assert all(page.text.count(caption) == n for caption, n in (("ROC curves.", 1), ("Left: each marker", 2)))
    table = data.uns["pesca"]["outcomes"]["0"]["performance"]
    assert all(span(table.loc[row]) in page.findings for row in ("all", "markers", "adjust"))
    for row in pesca.get.markers(data, "state").itertuples():
        assert re.search(rf"{row.feature} {row.modality} well \S+ {100 * row.frequency:.0f}%", page.text)
    tests = pesca.tl.associate(light, survival={"relapse": ("wait", "ended")})
    best = tests.loc[tests["pvalue"].idxmin()]
    assert f"most clearly with {best['factor']} " in page.between("What goes with relapse", ":")
    assert f"hazard ratio of {np.exp(best['effect']):.2f} ({np.exp(best['low']):.2f} to" in page.findings
    assert "against “state” by a regression of ranks, adjusted for “age”." in page.text
    assert "against “age” by Spearman's correlation, with no" in page.text
    pesca.io.write_results(data, tmp_path / "tables")
    kinds = pd.read_csv(tmp_path / "tables" / "associations.csv").groupby("covariate")["test"].first()
    assert kinds.to_dict() == {"age": "spearman", "relapse": "cox", "state": "mannwhitney_adjusted"}
    assert "pesca_subtype" not in page.text and "cut into 2 groups on request" in page.findings


def test_a_projected_cohort_has_its_own_figures(cohorts, tmp_path, drawn):
    reference, query = cohorts
    page, own = Page(query, tmp_path), query.uns["pesca"]
    assert "40 samples of this cohort, the AUC from all modalities with age is " in page.findings
    assert span(own["query_outcomes"].iloc[0]) in page.findings
    assert "was not checked in them" in page.between("How well relapse is predicted", "Subtypes")
    assert f"tested, {own['validation']['replicates'].sum()} replicate in this cohort" in page.findings
    assert "against “state” by the Mann-Whitney test, with no further adjustment" in page.text
    assert "“wait” may be the time to an event" in page.text
    first = pesca.get.outcome(query, "state").iloc[0]
    assert f"{first.name} {first.iloc[0]:.2f} {first.iloc[1]:.2f}" in page.text
    assert re.findall(r"(\S+) not in this cohort", page.text) == [
        pesca.get.markers(query, "state")["feature"][0]
    ]

    with warnings.catch_warnings(action="ignore"):
        pesca.tl.project(query := copy(query), reference)
    page = Page(query, tmp_path)
    assert "its factors were not tested" in page.findings and "replication" not in page.ids
    assert "In samples of the reference that were left out, the other modalities" in page.findings
    query.uns["pesca"]["outcomes"]["0"]["learnt_in_query"] = True
    assert "state is predicted In samples that were left out" in Page(query, tmp_path).findings


def test_every_significant_association_is_there_whatever_the_rank(tmp_path, drawn):
    data = planted(np.outer(0.3 * 0.5 ** np.arange(14), [1, 1]), ["a", "b"], n_samples=80)
    data.obs["dose"] = -data.obsm["X_pesca"][:, 13]
    data.obs["load"] = data.obsm["X_pesca"][:, 5:12].sum(axis=1)
    table = pesca.tl.associate(data, ["dose", "load"]).query("padj < 0.05")
    page = Page(data, tmp_path)
    assert "“dose” goes with Factor14: the score falls with it" in page.findings
    assert len(table) > 6 and set(table["factor"]) <= page.ids and "status" not in page.text
    for row in table.itertuples():
        way = "rises" if row.effect > 0 else "falls"
        assert (
            f"{row.factor} the score {way} with it rank correlation of {row.effect:.2f}"
            in page.text.replace("−", "-")
        )


def test_contrasts_and_adjustments_are_read_the_right_way(tmp_path, drawn):
    data = planted(n_samples=90)
    data.obs["arm"] = np.array(["down", "sham", "up"])[
        stats.rankdata(data.obsm["X_pesca"][:, 0]).astype(int) // 31
    ]
    pesca.tl.associate(data, ["arm", "status"], reference="sham", within="site", adjust="age")
    text = Page(data, tmp_path).text
    for higher, lower in (("up", "sham"), ("sham", "down"), ("1", "0")):
        assert f"Factor1 within “east”, the score is higher in “{higher}” than in “{lower}”" in text
    assert "Each level of “arm” was compared with “sham”. Every test was made within each" in text
    assert "by a regression of ranks, adjusted for" in text
    assert re.search("On some factor, “(up” and “down|down” and “up)” differ from “sham”", text)


def test_reordering_the_categories_after_the_test_turns_nothing(tmp_path, drawn):
    data = planted()
    data.obs["arm"] = pd.Categorical(np.where(data.obsm["X_pesca"][:, 0] > 0, "up", "down"))
    pesca.tl.associate(data, "arm")
    data.obs["arm"] = data.obs["arm"].cat.reorder_categories(["up", "down"])
    assert "Factor1: the score is higher in “up” than in “down”" in Page(data, tmp_path).findings


@pytest.mark.parametrize(
    ("others", "times", "numbers"),
    [
        ([], ["TTT", "OS_MONTHS", "OS.time", "days_to_death", "lastFollowUp", "Survival"], ["time", "dose"]),
        (["status"], ["time", "futime", "Months"], ["age_years", "days_to_birth", "position", "timepoint"]),
    ],
)
def test_a_censored_time_is_not_tested_as_a_number(tmp_path, drawn, others, times, numbers):
    data = planted()
    data.obs = data.obs[others].assign(**dict.fromkeys(times + numbers, np.exp(data.obsm["X_pesca"][:, 0])))
    page = Page(data, tmp_path)
    assert re.findall("“(.*?)”", page.between("not tested", "may be the time")) == times
    assert re.findall("“(.*?)”", page.between("were tested against", " by ")) == others + numbers
    pesca.tl.associate(data, times[0])
    page = Page(data, tmp_path)
    # Beside its events, it gets Cox's test.
    assert ("tested as a plain number on request" in page.text) == (not others)
    assert (times[0] in page.findings) == bool(others)


def test_a_large_study_is_tested_in_a_part_and_says_so(fitted, tmp_path, monkeypatch, drawn):
    monkeypatch.setattr(_associations, "MOST_SAMPLES", 30)
    saved_objects.write(copy(fitted), tmp_path / "fit.h5mu")
    filtered = copy(fitted)
    filtered.mod["X2"] = filtered["X2"][:20].copy()  # which leaves obsmap stale
    for data in (filtered, saved_objects.read(tmp_path / "fit.h5mu", backed=True)):
        page = Page(data, tmp_path)
        assert "in 30 samples drawn at random" in page.text and "(30 of 60 are shown)" in page.text


def test_what_an_old_fit_lacks_is_left_out(tmp_path, drawn):
    page = Page(saved_objects.read(Path(__file__).parent / "data" / "format_1.h5mu"), tmp_path)
    assert "Factor1" in page.ids and "Agreement" not in page.text
    assert not page.ids & {"shared", "samples"}


def test_no_factor_and_one_modality(fitted, tmp_path, drawn):
    page = Page(made_up(n_factors=0).write(), tmp_path)
    assert "No factor was found" in page.findings
    assert "For rna, mutations, cpg and adt, a share is of the deviance" in page.text
    alone = pesca.tl.fit(fitted["X2"], key_added="alone", copy=True)
    page = Page(alone, tmp_path, key="alone")
    assert "Factor1" in page.ids and "shared by" not in page.text


def test_the_methods_name_what_the_stored_tests_used(tmp_path, drawn):
    data = planted()
    data.obs["wait"], data.obs["ended"] = np.exp(-data.obsm["X_pesca"][:, 0]), True
    pesca.tl.associate(data, survival={"relapse": ("wait", "ended")}, adjust=["age", "site"])
    saved_objects.write(data, tmp_path / "fit.h5mu")
    text = Page(saved_objects.read(tmp_path / "fit.h5mu"), tmp_path).text
    assert "“wait”, event “ended”) by a Cox regression for each factor, adjusted for “age” and “site”" in text
    assert ("draw_factor", {"survival": {"relapse": ("wait", "ended")}}) in drawn


def test_no_control_character_reaches_the_page(tmp_path, drawn):
    Page(planted(names=["a\x00\x1b", "b\x85", "c"]), tmp_path, title="bell\a")
    assert not re.search(
        "[\x00-\x08\x0b-\x1f\x7f-\x9f]", (tmp_path / "report.html").read_text(encoding="utf-8")
    )
