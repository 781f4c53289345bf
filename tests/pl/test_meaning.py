"""enrichment, and survival in factor and associations."""

import numpy as np
import pandas as pd
import pytest
from drawing import legend_colors, ticks, written
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from muon_pesca import _model, pl, tl

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def enriched(data):
    rows = [
        ("Factor1", "a", 0.3, 1e-9),
        ("Factor1", "b", -0.2, 1e-6),
        ("Factor1", "c", 0.1, 0.5),
        ("Factor2", "c", -0.1, 0.01),
        ("Factor2", "a", 0.1, 0.02),
        ("Factor5", "a", 0.1, 0.9),
    ]
    table = pd.DataFrame(rows, columns=["factor", "gene_set", "effect", "padj"])
    _model.store_table(data, "pesca", "enrichment", table.assign(pvalue=table["padj"], n=5))
    return data


def test_one_factor_gets_signed_bars(enriched):
    ax = pl.enrichment(enriched, factors="Factor1")
    assert ticks(ax.yaxis) == ["a", "b"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([9, -6])


def test_several_factors_take_turns_in_a_grid(enriched):
    ax = pl.enrichment(enriched, n=2)
    assert (ticks(ax.yaxis), ticks(ax.xaxis)) == (["a", "c"], ["Factor1", "Factor2"])
    np.testing.assert_array_equal(ax.images[0].get_array().filled(0), [[0.3, 0.1], [0, -0.1]])


@pytest.mark.parametrize(("factor", "text"), [("Factor5", "No gene set has"), ("Factor3", "has no loadings")])
def test_nothing_found_gets_a_message(enriched, factor, text):
    assert text in pl.enrichment(enriched, factors=[factor]).texts[0].get_text()


def test_a_missing_table_says_what_to_call(data):
    with pytest.raises(KeyError, match="Call tl.enrich first"):
        pl.enrichment(data)


@pytest.fixture
def followed(data):
    rng = np.random.default_rng(0)
    data.obs["time"] = np.ceil(rng.exponential(9 * np.exp(-3 * data.obsm["X_pesca"][:, 0])).clip(max=30))
    data.obs["died"] = rng.random(40) < 0.7
    return data


def test_the_curves_are_kaplan_and_meiers(followed):
    scores = followed.obsm["X_pesca"][:, 0]
    ax = pl.factor(followed, survival={"death": ("time", "died")})
    assert (ax.get_title(), list(legend_colors(ax))) == ("death", ["low (n = 20)", "high (n = 20)"])
    high = scores > np.median(scores)
    for curve, band, half in zip(ax.lines, ax.collections[::2], (~high, high), strict=True):
        expected = SurvfuncRight(followed.obs["time"][half], followed.obs["died"][half])
        drawn = dict(curve.get_xydata())
        assert [drawn[time] for time in expected.surv_times] == pytest.approx(expected.surv_prob)
        share, error = expected.surv_prob[0], expected.surv_prob_se[0]
        limits = share ** np.exp(np.array([-1.96, 1.96]) * error / share / np.log(share))
        assert all(np.isclose(band.get_paths()[0].vertices[:, 1], limit).any() for limit in limits)


def test_a_subject_counts_once_in_the_curves(followed):
    followed.uns["pesca"]["params"] = {"subjects": "donor"}
    followed.obs["donor"] = np.arange(40) // 2
    assert list(legend_colors(pl.factor(followed, survival=("time", "died"))))[0] == "low (n = 20)"
    followed.obs["time"], followed.obs["died"] = followed.obs["donor"], True
    assert list(legend_colors(pl.factor(followed, survival=("time", "died"))))[0] == "low (n = 10)"


def test_curves_refuse_a_grouping_and_explain_missing_times(followed):
    with pytest.raises(ValueError, match="neither by nor color"):
        pl.factor(followed, by="site", survival=("time", "died"))
    followed.obs["time"] = np.nan
    assert "Too few samples" in pl.factor(followed, survival=("time", "died")).texts[0].get_text()


def test_a_log_hazard_ratio_beyond_one_is_written_in_full(followed):
    effect = tl.associate(followed, survival={"death": ("time", "died")})["effect"][0]
    assert effect > 1
    assert float(written(pl.associations(followed))[0, 0]) == pytest.approx(effect, abs=0.05)


def test_the_curves_come_with_the_hazard_ratio_and_the_numbers_at_risk(followed):
    scores, times, died = (
        followed.obsm["X_pesca"][:, 0],
        *(followed.obs[own].to_numpy() for own in ("time", "died")),
    )
    high = scores > np.median(scores)
    ax = pl.factor(followed, survival=("time", "died"))
    cox = PHReg(times, high[:, None].astype(float), died, ties="efron").fit()
    ratio, low, upper = np.exp([*cox.params, *cox.conf_int()[0]])
    assert ax.texts[0].get_text().splitlines() == [
        f"Hazard ratio {ratio:.2f}",
        "(high against low)",
        f"95% CI {low:.2f} to {upper:.2f}",
        f"log-rank p = {survdiff(times, died, high)[1]:.2g}",
    ]
    counts = [(text.xy[0], int(text.get_text())) for text in ax.texts if text.get_text().isdigit()]
    assert counts == [
        (tick, np.sum(times[half] >= tick)) for half in (~high, high) for tick in ax.get_xticks()
    ]

    followed.obs["died"] = died & high
    assert "No finite hazard ratio" in pl.factor(followed, survival=("time", "died")).texts[0].get_text()
    followed.obs["died"] = False
    assert "Too few events" in pl.factor(followed, survival=("time", "died")).texts[0].get_text()
