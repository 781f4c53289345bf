"""summary, structure and variance_explained."""

import numpy as np
import pytest
from drawing import NAMES, VARIANCE, planted, ticks, written
from matplotlib.colors import to_hex

from muon_pesca import pl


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


def test_summary_counts_and_adds_up_each_pattern():
    variance = VARIANCE.copy()
    variance[4, 0] = 0.06
    counts, _, dots, bars = pl.summary(planted(variance)).axes
    assert [bar.get_height() for bar in counts.patches] == [1, 1, 2, 1]
    assert ticks(dots.yaxis) == list(NAMES)
    assert written(dots) == {
        (0, 0): "10",
        (0, 1): "20",
        (0, 2): "5.0",
        (1, 1): "8.0",
        (1, 2): "4.0",
        (2, 0): "36",
        (3, 2): "2.0",
    }
    assert [stack.get_label() for stack in bars.containers] == ["global", "local", "distinct"]
    np.testing.assert_allclose(
        [[bar.get_width() for bar in stack] for stack in bars.containers],
        [[10, 20, 5], [0, 8, 4], [36, 0, 2]],
    )
    assert [bar.get_x() for bar in bars.containers[2]] == pytest.approx([10, 28, 9])


def colors_of_drugs(data):
    """Return the colour that each plot gives to that modality."""
    row = list(data.uns["pesca"]["structure"].columns).index("drugs")
    dots = [ax.collections[0] for ax in (pl.structure(data), pl.summary(data).axes[2])]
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
