"""summary, sharing, samples, structure and variance_explained."""

import numpy as np
import pytest
from drawing import NAMES, VARIANCE, planted, ticks, written
from matplotlib.colors import to_hex
from matplotlib.text import Text
from studies import fitted, study

from muon_pesca import get, pl


def test_variance_heatmap_has_percentages_blanks_and_totals(data):
    ax = pl.variance_explained(data)
    drawn = ax.images[0].get_array()
    np.testing.assert_array_equal(drawn.mask, VARIANCE.T == 0)
    np.testing.assert_allclose(drawn.filled(0), 100 * VARIANCE.T)
    assert ticks(ax.yaxis) == list(NAMES)
    assert ticks(ax.xaxis) == ["Factor1", "Factor2", "Factor3", "Factor4", "Factor5", "Total"]
    texts = written(ax)
    assert [texts.get((column, 0)) for column in range(6)] == ["30", "10", None, None, "<.1", "38"]
    assert [texts.get((column, 2)) for column in range(6)] == [None, "5.0", "4.0", "2.0", None, "10"]


def test_variance_by_cohort_has_a_row_for_each_modality_and_cohort():
    data = study(80)
    data.obs["site"] = np.repeat(["north", "south"], 40)
    data["drug"].X[40:] = np.nan
    fitted(data, cohorts="site")
    ax = pl.variance_explained(data, cohort=True)
    assert ticks(ax.yaxis) == ["rna, north", "rna, south", "drug, north", "drug, south"]
    drawn = ax.images[0].get_array()
    assert drawn.mask[3].all()
    np.testing.assert_allclose(drawn[[0, 2]].filled(0), 100 * get.variance_explained(data, cohort="north").T)
    ax = pl.variance_explained(data, cohort="south")
    assert ticks(ax.yaxis) == ["rna, south", "drug, south"]
    np.testing.assert_array_equal(ax.images[0].get_array()[0], drawn[1])


def test_structure_groups_factors_from_global_to_distinct(data):
    ax = pl.structure(data)
    assert ticks(ax.xaxis) == ["Factor2", "Factor3", "Factor1", "Factor5", "Factor4"]
    assert ticks(ax.yaxis) == list(NAMES)
    dots = {tuple(point) for point in ax.collections[0].get_offsets()}
    assert dots == {(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 0), (3, 0), (4, 2)}
    links = [line.get_xydata().tolist() for line in ax.lines if line.get_transform() == ax.transData]
    assert links == [[[0, 0], [0, 2]], [[1, 1], [1, 2]]]
    assert {text.get_text(): text.xy[0] for text in ax.texts} == pytest.approx(
        {"global": 0, "local": 1, "distinct": 3}
    )


def test_structure_of_chosen_factors(data):
    ax = pl.structure(data, factors=["Factor4", "Factor3"])
    assert ticks(ax.xaxis) == ["Factor3", "Factor4"]
    assert {tuple(point) for point in ax.collections[0].get_offsets()} == {(0, 1), (0, 2), (1, 2)}


def parts_of(figure):
    return {bars.get_label(): [bar.get_width() for bar in bars] for bars in figure.axes[0].containers}


def test_summary_divides_each_modality_into_predicted_own_and_noise(data):
    data.uns["pesca"]["modalities"]["variance_explained"] = [0.4, 0.5, 0.2]
    data.uns["pesca"]["predictability"].iloc[0, :3] = [-0.05, -0.1, 0.01]
    figure = pl.summary(data)
    assert ticks(figure.axes[0].yaxis) == list(NAMES)
    parts = parts_of(figure)
    assert list(parts) == ["predicted", "own", "noise"]
    np.testing.assert_allclose(list(parts.values()), [[0, 20, 30], [40, 30, 0], [60, 50, 70]], atol=1e-4)
    intervals = np.array(figure.axes[0].collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(intervals, [[0, 1], [16, 22], [26, 32]], atol=1e-4)


def test_a_covariates_effect_is_no_part_of_the_summarys_bars():
    plain, shifted = study(80), study(80)
    shifted.obs["site"] = np.tile(["north", "south"], 40)
    shifted["rna"].X[::2] += 3 * shifted["rna"].X.std(axis=0)
    expected, parts = (
        parts_of(pl.summary(fitted(plain))),
        parts_of(pl.summary(fitted(shifted, covariates="site"))),
    )
    assert shifted.uns["pesca"]["covariate_variance"].loc["site", "rna"] > 0.5
    np.testing.assert_allclose(list(parts.values()), list(expected.values()), atol=5)


def test_summary_shows_the_main_factors_and_sums_the_weaker():
    variance = np.vstack([VARIANCE[:4], [[0.06, 0, 0], [0.01, 0.01, 0], [0.015, 0, 0]]])
    dots = pl.summary(planted(variance)).axes[1]
    assert ticks(dots.xaxis) == ["Factor2", "Factor3", "Factor1", "Factor5", "Factor4", "2 weaker"]
    texts = written(dots)
    assert [[texts.get((column, row)) for column in range(6)] for row in range(3)] == [
        ["10", None, "30", "6.0", None, "2.5"],
        ["20", "8.0", None, None, None, "1.0"],
        ["5.0", "4.0", None, None, "2.0", None],
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n_factors", "n_modalities"), [(1, 1), (500, 4), (40, 12), (30, 100)])
def test_summary_fits_a_page(n_factors, n_modalities):
    rng = np.random.default_rng(0)
    variance = rng.uniform(0.1, 1, (n_factors, n_modalities)) * (rng.random((n_factors, n_modalities)) < 0.3)
    variance[:, 0] = 0.5
    data = planted(variance / n_factors, [f"cell type {n}" for n in range(n_modalities)], n_samples=14)
    data.uns["pesca"]["reliability"] = np.full(n_factors, 0.9)
    figure = pl.summary(data)
    figure.draw_without_rendering()
    assert figure.get_figwidth() == 7 <= 1.5 * figure.get_figheight() + 1e-9
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7
    assert all(ticks(figure.axes[0].yaxis) + ticks(figure.axes[1].xaxis))


def test_without_evidence_the_summary_divides_nothing_and_the_rest_say_why():
    old, alone = planted(evidence=False), planted(VARIANCE[:2, :1], NAMES[:1])
    assert list(parts_of(pl.summary(old))) == ["undivided", "noise"]
    assert parts_of(pl.summary(alone)) == {"own": pytest.approx([38]), "noise": pytest.approx([62])}
    assert "two modalities" in pl.sharing(alone).texts[0].get_text()
    assert len(pl.samples(alone).axes) == 1
    for plot in (pl.sharing, pl.samples):
        with pytest.raises(ValueError, match="tl.fit"):
            plot(old)


def test_sharing_draws_each_agreement_with_its_interval():
    ax = pl.sharing(planted(unclear=[2]), factors=["Factor3", "Factor1"])
    assert ticks(ax.xaxis) == ["Factor3", "Factor1"]
    intervals, (present, unclear, related, absent) = ax.collections[1], ax.lines[4:8]  # the second modality
    np.testing.assert_allclose(present.get_xydata(), [[0, 0.3]], atol=1e-6)
    np.testing.assert_allclose(
        np.vstack([own.get_xydata() for own in (related, absent)]), [[1, 0.1]], atol=1e-6
    )
    np.testing.assert_allclose(
        np.array(intervals.get_segments())[..., 1], [[0.2, 0.35], [0, 0.15]], atol=1e-6
    )
    assert not len(unclear.get_xdata()) and len(ax.lines[9].get_xdata()) == 1


@pytest.mark.parametrize("n_samples", [40, 30_000])
def test_samples_names_the_suspects_however_many_samples_there_are(n_samples):
    figure = pl.samples(planted(n_samples=n_samples))
    figure.draw_without_rendering()
    noise, contribution, mismatch = figure.axes
    assert [(text.get_text(), round(text.xy[0]), text.xy[1]) for text in noise.texts] == [("s8", 0, 30)]
    assert [(text.get_text(), round(text.xy[0])) for text in mismatch.texts] == [("s12", 2), ("s11", 2)]
    assert not Text.get_window_extent(mismatch.texts[0]).overlaps(Text.get_window_extent(mismatch.texts[1]))
    assert not contribution.texts
    assert min(n_samples, 2000) <= len(noise.collections[0].get_offsets()) <= min(n_samples, 2200)


def colors_of_drugs(data):
    """Return the colour that each plot gives to that modality."""
    row = list(data.uns["pesca"]["structure"].columns).index("drugs")
    dots = [ax.collections[0] for ax in (pl.structure(data), pl.summary(data).axes[1])]
    colors = [each.get_facecolors()[each.get_offsets()[:, 1] == row][0] for each in dots]
    colors += [
        pl.variance_explained(data).yaxis.get_major_ticks()[row].tick1line.get_markeredgecolor(),
        pl.stability(data).yaxis.get_major_ticks()[row + 2].tick1line.get_markeredgecolor(),
        pl.loadings(data, "drugs", factor="Factor2").patches[0].get_facecolor(),
        next(line for line in pl.selection(data).lines if line.get_label() == "drugs").get_color(),
        pl.overview(data).patches[2 * row + 1].get_facecolor(),
    ]
    return set(map(to_hex, colors))


def test_a_modality_keeps_its_colour_whatever_the_plot_and_the_order(data):
    assert len(colors_of_drugs(data) | colors_of_drugs(planted(names=NAMES[::-1]))) == 1


def test_modality_colours_can_be_chosen(data):
    data.uns["modality_colors"] = {"drugs": "#123456"}
    assert colors_of_drugs(data) == {"#123456"}


def test_many_modalities_all_differ_in_colour():
    data = planted(np.full((1, 11), 0.1), [f"m{number}" for number in range(11)])
    assert len(set(map(to_hex, pl.structure(data).collections[0].get_facecolors()))) == 11


@pytest.mark.parametrize(
    ("likelihoods", "params", "expected"),
    [
        (["gaussian", "ordinal", "gaussian"], {}, "Variance explained (%)"),
        (["poisson", "negative_binomial", "bernoulli"], {}, "Deviance explained (%)"),
        (["poisson", "gaussian", "binomial"], {}, "Variance explained (%);\ndeviance for rna, drugs"),
        (["poisson"] * 3, {"method": "paper"}, "Variance explained (%)"),
    ],
)
def test_a_share_of_deviance_is_called_so(data, likelihoods, params, expected):
    data.uns["pesca"]["modalities"]["likelihood"], data.uns["pesca"]["params"] = likelihoods, params
    bars, dots = pl.summary(data).axes
    assert pl.variance_explained(data).get_title() == dots.get_xlabel() == expected
    assert ("eviance" in bars.get_xlabel()) == ("eviance" in expected)
