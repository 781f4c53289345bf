"""A factor along time and on coordinates."""

import numpy as np
import pandas as pd
import pytest
from drawing import N_ABSENT, legend_colors
from matplotlib.colors import to_hex
from matplotlib.dates import date2num
from studies import fitted, modalities, quietly

from muon_pesca import get, pl
from muon_pesca._stats.curve import mean_curve


def test_each_group_has_a_line_through_the_means_of_its_measured_visits(data):
    data.obs["visit"] = pd.Categorical(np.tile([2, 4, 12, 4], 10))
    ax = pl.trend(data, "Factor4", along="visit", by="site")
    table = data.obs.assign(score=get.scores(data)["Factor4"]).iloc[N_ABSENT:]
    means = table.groupby(["site", "visit"], observed=True)["score"].mean()
    lines = {to_hex(line.get_color()): line.get_xydata() for line in ax.lines}
    assert len(lines) == 3
    for site, color in legend_colors(ax).items():
        np.testing.assert_allclose(lines[color], means[site].reset_index().astype(float), atol=1e-6)


@pytest.mark.parametrize("n_visits", [4, 60])
def test_the_band_covers_the_true_mean_when_subjects_are_measured_repeatedly(n_visits):
    rng, covered, widths = np.random.default_rng(0), [], []
    subjects = np.repeat(np.arange(25), 12)
    for _ in range(100):
        times = rng.integers(n_visits, size=len(subjects)) / n_visits
        curve = mean_curve(
            times, np.sin(4 * times) + rng.normal(size=25)[subjects] + rng.normal(0, 0.3, 300), subjects
        )
        covered.append(np.mean(np.abs(curve.mean - np.sin(4 * curve.times)) < curve.margin))
        widths.append(np.median(curve.margin))
    assert np.mean(covered) > 0.9
    assert np.mean(widths) < 1.5 * 1.96 / np.sqrt(25)


def test_a_visit_of_one_subject_has_no_band():
    curve = mean_curve(
        np.array([0.0, 0, 0, 1, 2, 2]), np.array([1.0, 2, 6, 5, 1, 2]), np.array([0, 1, 2, 0, 1, 1])
    )
    np.testing.assert_allclose(curve.mean, [3, 5, 1.5])
    assert np.isnan(curve.margin).tolist() == [False, True, True]


def test_the_fit_gives_the_axis_and_the_subjects(data):
    def band():
        return np.ptp(pl.trend(data).collections[1].get_paths()[0].vertices[:, 1])

    data.obs["time"], data.obs["sign"] = 1.0, get.scores(data)["Factor1"] > 0
    data.uns["pesca"]["params"]["smooth"] = "time"
    independent = band()
    data.uns["pesca"]["params"]["subjects"] = "sign"
    assert band() > 5 * independent


@pytest.mark.parametrize(
    "write",
    [
        lambda x: x,
        lambda x: x.dt.tz_localize("UTC"),
        lambda x: x.dt.date,
        lambda x: x.dt.strftime("%Y-%m-%d").astype("category"),
    ],
)
def test_dates_are_times(data, write):
    dates = pd.Series(pd.date_range("2021-03-01", periods=40, freq="5D"), index=data.obs_names)
    data.obs["day"] = write(dates.mask(dates.index == "s0"))
    ax = pl.trend(data, along="day")
    ax.figure.draw_without_rendering()
    assert ax.lines[0].get_xdata()[[0, -1]] == pytest.approx(date2num(dates.iloc[[1, -1]]))
    assert "May" in [text.get_text() for text in ax.get_xticklabels()]


def test_a_modality_s_coordinates_are_matched_by_name(data):
    places = np.random.default_rng(0).random((data["drugs"].n_obs, 3))
    data["drugs"].obsm["spatial"] = places
    (spots,) = pl.trend(data, "Factor2", along="spatial").collections
    np.testing.assert_allclose(spots.get_offsets(), places[:, :2])
    np.testing.assert_allclose(spots.get_array(), get.scores(data).loc[data["drugs"].obs_names, "Factor2"])
    with pytest.raises(ValueError, match="by= has no meaning"):
        pl.trend(data, along="spatial", by="site")


def test_a_smooth_fit_is_drawn_with_its_smoothness_and_its_interpolated_spots():
    data = modalities(100)["rna"]
    data.obsm["spatial"] = data.obsm["truth"]
    data.X[0] = np.nan
    ax = pl.trend(quietly(fitted, data, smooth="spatial"))
    assert ax.get_title() == f"Factor1 (smoothness {get.factors(data)['smoothness'].iloc[0]:.2f})"
    np.testing.assert_allclose(ax.collections[0].get_array(), get.scores(data)["Factor1"])
