import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from made_up_fit import made_up

import muon_pesca as pesca
from muon_pesca import _containers
from muon_pesca._compat import quiet_mudata
from muon_pesca.io._report import associations

MARKUP = "<b>x<b> & $y$"


class Page(HTMLParser):
    def __init__(self, data, folder, **options):
        super().__init__()
        self.tags, self.addresses, self.ids, self.pieces = set(), [], set(), []
        pesca.io.write_report(data, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]
        self.ids |= {value for name, value in attrs if name == "id"}

    def handle_data(self, data):
        self.pieces.append(data)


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


def test_the_report_has_the_results_and_changes_nothing(fitted, tmp_path):
    page = Page(fitted, tmp_path, title=MARKUP)
    assert "associations" not in fitted.uns["pesca"]
    assert all(address.startswith("data:") or address[1:] in page.ids for address in page.addresses)
    assert not page.tags & {"b", "script"}
    assert fitted.uns["pesca"]["warnings"]["message"].iloc[0] in page.text
    r2, low, high = 100 * pesca.get.predictability(fitted).loc["X2", ["r2", "low", "high"]]
    assert f"X2 {r2:.1f}% {low:.1f} to {high:.1f}%" in page.text
    assert f"{MARKUP} : the score is higher in “<b>high” than in “low”" in page.text
    assert "identifier" not in page.text
    factor = pesca.get.structure(fitted)["X2"].idxmax()
    top = pesca.get.top_features(fitted, "X2", factor=factor, labels="symbol")["label"].iloc[0]
    assert f"Top in X2 {top} " in page.text
    assert f"Times the usual noise {fitted.obs_names[7]} X1" in page.text
    assert f"muon-pesca {pesca.__version__}" in page.text


def test_a_large_study_is_tested_in_a_part_and_says_so(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(associations, "MOST_SAMPLES", 30)
    assert "in 30 samples drawn at random" in Page(fitted, tmp_path).text


def test_stored_associations_are_shown(fitted, tmp_path):
    with quiet_mudata():
        data = fitted.copy()
    data.obs["dose"] = -data.obsm["X_pesca"][:, 1]
    pesca.tl.associate(data, "dose")
    text = Page(data, tmp_path).text
    assert "dose : the score falls with it (rank correlation -1.00)" in text
    assert "<b>high" not in text


def test_what_an_old_fit_lacks_is_left_out(tmp_path):
    page = Page(_containers.read(Path(__file__).parent / "data" / "format_1.h5mu"), tmp_path)
    assert "Factor1" in page.ids
    assert not page.ids & {"shared", "samples"}
    assert not re.search(r"\b(nan|None|Agreement)\b(?! has)", page.text)


def test_no_factor_and_one_modality(fitted, tmp_path):
    assert "No factor was found" in Page(made_up(n_factors=0).write(), tmp_path).text
    alone = pesca.tl.fit(fitted["X2"], key_added="alone", copy=True)
    page = Page(alone, tmp_path, key="alone")
    assert "Factor1" in page.ids
    assert not re.search(r"\bnan\b|shared by", page.text)
