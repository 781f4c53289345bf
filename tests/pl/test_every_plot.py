"""What all plots promise."""

import sys
import warnings
from functools import partial
from itertools import combinations
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import mudata
import numpy as np
import pandas as pd
import pytest
from drawing import N_ABSENT, legend_colors, pixels, planted, ticks
from matplotlib.text import Text
from studies import through_zarr

from muon_pesca import pl, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.usefixtures("few_folds")
OF_DATA = sorted(set(pl.__all__) - {"thresholding"})
ODD = ("_rna $x_{$ 5%", r"の $\nosuch$", "Метаболиты é")


def plot(name, data, color="site", **options):
    modality = next(iter(data.mod))
    if "pesca" in data.uns:
        modality = data.uns["pesca"]["structure"].columns[0]
    extra = {
        "loadings": {"modality": modality},
        "heatmap": {"modality": modality, "color": color},
        "scores": {"color": color},
        "factor": {"by": color},
        "trend": {"along": "age", "by": color},
    }
    return getattr(pl, name)(data, **extra.get(name, {}), **options)


def analysed(data, keys=("status", "site", "age"), findings=True):
    tl.associate(data, keys)
    found = np.linspace(1, 0, len(factors := data.uns["pesca"]["structure"].index))
    data.uns["pesca"]["validation"] = pd.DataFrame({"correlation": found, "replicates": found > 0.8}, factors)
    modality = next(iter(data.mod))
    order = np.argsort(data.mod[modality].varm["pesca_loadings"].sum(axis=1))
    tl.enrich(data, modality, {keys[0]: data.mod[modality].var_names[order[:5]]})
    if findings:
        with warnings.catch_warnings(action="ignore"):
            tl.subtypes(data, n=3)
            tl.outcome(data, keys[0], n_markers=2)
    return data


def shown(drawn):
    return [text for text in drawn.figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    data, folder = analysed(planted()), tmp_path_factory.mktemp("saved")
    with quiet_mudata():
        original = data.copy()
        data.write(folder / "fit.h5mu")
        return original, mudata.read_h5mu(folder / "fit.h5mu"), through_zarr(data)


@pytest.mark.parametrize("name", OF_DATA)
def test_a_saved_fit_gives_the_same_picture(copies, name):
    original, *reloaded = (pixels(plot(name, data)) for data in copies)
    for picture in reloaded:
        np.testing.assert_array_equal(picture, original)


@pytest.fixture(scope="module")
def odd():
    data = planted(names=ODD, feature="_{modality}^{number}$")
    data.obs[ODD[0]] = pd.Categorical.from_codes(np.arange(40) % 3, ODD)
    return analysed(data, [ODD[0]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(set(OF_DATA) - {"convergence"}))
def test_odd_names_are_drawn_as_they_are_and_nothing_is_changed(odd, name):
    settings, keys, state = matplotlib.rcParams.copy(), set(odd.uns), np.random.get_state()[1].copy()  # noqa: NPY002
    drawn = plot(name, odd, color=ODD[0])
    pixels(drawn)  # As mathtext these names do not parse, and a character without a font warns.
    assert name in ("validation", "subtypes") or ODD[0] in [text.get_text() for text in shown(drawn)]
    assert (matplotlib.rcParams, set(odd.uns)) == (settings, keys)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_legends_keep_a_leading_underscore(odd):
    assert tuple(legend_colors(pl.scores(odd, color=ODD[0]))) == ODD
    assert tuple(legend_colors(pl.selection(odd)))[:3] == ODD


@pytest.mark.parametrize("name", sorted(set(OF_DATA) - {"overview", "samples", "selection", "convergence"}))
def test_no_factor_gets_a_message(name):
    drawn = plot(name, planted(np.zeros((0, 3))))
    (ax,) = drawn.figure.axes
    assert not ax.axison
    assert ax.texts[0].get_text().startswith("No factor")


@pytest.mark.parametrize("name", OF_DATA)
def test_a_missing_fit_says_what_to_call(data, name):
    with pytest.raises(KeyError, match="tl.fit"):
        plot(name, data, key="other")
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", sorted(set(OF_DATA) - {"summary", "markers"}))
def test_given_axes_are_used_and_returned(copies, name):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3))
    assert plot(name, copies[0], ax=left) is left
    assert left.has_data() and not right.has_data()
    assert plt.get_fignums() == [figure.number]
    assert (figure.axes, tuple(figure.get_size_inches())) == ([left, right], (9, 3))


def test_when_a_figure_is_shown(data, monkeypatch):
    calls = []
    monkeypatch.setattr(plt, "show", partial(calls.append, 1))
    monkeypatch.delitem(sys.modules, "scanpy", raising=False)

    def shows(**options):
        calls.clear()
        pl.convergence(data, **options)
        return bool(calls)

    assert shows(show=True) and not shows()
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    assert shows() and not shows(show=False)
    assert shows(ax=plt.gca(), show=True) and not shows(ax=plt.gca())
    monkeypatch.setitem(sys.modules, "scanpy", SimpleNamespace(settings=SimpleNamespace(autoshow=False)))
    assert not shows()


@pytest.fixture(scope="module")
def crowded():
    rng = np.random.default_rng(1)
    variance = rng.uniform(0.001, 0.03, (50, 8)) * (rng.random((50, 8)) < 0.2)
    variance[np.arange(50), np.arange(50) % 8] = 0.02
    names = [f"Modality number {number} with a really rather long descriptive name" for number in range(8)]
    return analysed(planted(variance, names), findings=False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["summary", "structure", "variance_explained", "stability", "heatmap", "loadings"]
)
def test_many_factors_and_long_names_neither_overlap_nor_leave_the_figure(crowded, name):
    drawn = plot(name, crowded)
    figure = drawn.figure
    figure.draw_without_rendering()
    ax = figure.axes[1 if name == "summary" else 0]
    texts = [*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels()]
    boxes = [text.get_window_extent() for text in texts]
    assert len(ticks(figure.axes[0].yaxis)) >= 8 and all(ticks(figure.axes[0].yaxis) + ticks(ax.xaxis))
    assert min(text.get_fontsize() for text in texts) >= 5.5
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    content = figure.get_tightbbox()
    assert (content.min >= 0).all() and (content.max <= figure.get_size_inches()).all()


@pytest.mark.parametrize("size", [(3, 2), (6.4, 4.8)])
@pytest.mark.parametrize("name", ["structure", "variance_explained", "stability", "sharing"])
def test_fifty_factors_do_not_overprint_on_given_axes_that_shrink_later(crowded, name, size):
    figure, ax = plt.subplots(figsize=size)
    plot(name, crowded, ax=ax, factors=[f"Factor{number}" for number in range(1, 51)])
    figure.subplots_adjust(left=0.3)
    figure.draw_without_rendering()
    for texts in (ax.get_xticklabels(), ax.get_yticklabels(), ax.texts):
        boxes = [text.get_window_extent() for text in texts if text.get_text()]
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert ticks(ax.xaxis)[0] and ticks(ax.xaxis)[-1] and sum(map(bool, ticks(ax.xaxis))) > 10


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda data: pl.scores(data, color="sit"), KeyError, "Did you mean 'site'"),
        (lambda data: pl.scores(data, color="RNA_1", labels="symbo"), KeyError, "Did you mean 'symbol'"),
        (lambda data: pl.scores(data, color=["site", "age"]), TypeError, "one column"),
        (lambda data: pl.scores(data, "Factor1"), ValueError, "two names"),
        (lambda data: pl.scores(data, [1, 2]), TypeError, "by name"),
        (lambda data: pl.factor(data, "Factor9"), KeyError, "Factor9"),
        (lambda data: pl.loadings(data, "RNA"), KeyError, "Did you mean 'rna'"),
        (lambda data: pl.heatmap(data, "rna", n=0), ValueError, "at least 1"),
        (lambda data: pl.selection(data, y="errors"), ValueError, "Did you mean 'error'"),
        (lambda data: pl.samples(data, y="nois"), ValueError, "Did you mean 'noise'"),
        (lambda data: pl.variance_explained(data, cohort=True), ValueError, "tl.fit with cohorts="),
        (lambda data: pl.trend(data), ValueError, "along="),
        (lambda data: pl.trend(data, along="ag"), KeyError, "Did you mean 'age'"),
        (lambda data: pl.trend(data, along="site"), ValueError, "along='site' holds no times"),
        (lambda data: pl.trend(data, along="age", by="age"), ValueError, "40 different numbers"),
        (lambda data: pl.trend(data, along="X_pesca"), ValueError, "along='X_pesca' holds no times"),
        (lambda data: pl.thresholding(strength=0), ValueError, "above 0"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(data, call, error, text):
    with pytest.raises(error, match=text):
        call(data)
    assert not plt.get_fignums()


def test_a_subset_without_evidence_gets_a_message(data):
    with quiet_mudata():
        subset = data[:N_ABSENT]
    assert "No sample" in pl.scores(subset, ["Factor1", "Factor4"]).texts[0].get_text()
    assert "No sample" in pl.factor(subset, "Factor4").texts[0].get_text()
    assert "None of these" in pl.heatmap(subset, "drugs", factor="Factor4").texts[0].get_text()


@pytest.mark.parametrize("name", ["variance_explained", "associations", "stability"])
def test_chosen_factors_are_those_columns_of_the_whole(copies, name):
    whole = plot(name, copies[0], factors=list(copies[0].uns["pesca"]["structure"].index))
    part = plot(name, copies[0], factors=["Factor3", "Factor1"])
    assert [tick for tick in ticks(part.xaxis) if tick != "Total"] == ["Factor3", "Factor1"]
    expected = whole.images[0].get_array().filled(-1)[:, [2, 0]]
    np.testing.assert_array_equal(part.images[0].get_array().filled(-1), expected)
