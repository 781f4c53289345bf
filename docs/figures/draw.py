"""Draw the figures of the README and the guide: ``python docs/figures/draw.py [NAME ...]``."""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.figure import Figure
from PIL import Image

import muon_pesca as pesca


def model() -> dict[str, Figure]:
    """The data as scores times loadings, in which a modality's block is zero if it lacks the factor."""
    rng = np.random.default_rng(0)
    widths = {"RNA": 16, "protein": 11, "metabolites": 11}
    kinds = {"global": (1, 1, 1), "local": (1, 1, 0), "distinct": (0, 0, 1)}
    scores = rng.normal(size=(14, len(kinds)))
    figure, ax = plt.subplots(figsize=(7.5, 1.9), layout="constrained")

    def block(values: np.ndarray, left: float, title: str) -> float:
        """Draw a matrix, and return where the next one starts."""
        height, width = values.shape
        ax.pcolormesh(
            left + np.arange(width + 1), -np.arange(height + 1), values, cmap="RdBu_r", vmin=-3, vmax=3
        )
        ax.add_patch(plt.Rectangle((left, -height), width, height, fill=False, linewidth=0.6))
        ax.text(left + width / 2, 0.8, title, ha="center", fontsize=8)
        return left + width + 1

    loadings = {
        name: np.where(np.array(present)[:, None], rng.normal(size=(len(kinds), width)), np.nan)
        for (name, width), present in zip(widths.items(), zip(*kinds.values(), strict=True), strict=True)
    }
    left = 0.0
    for name, values in loadings.items():
        left = block(scores @ np.nan_to_num(values), left, name)
    ax.text(-1, -7, "samples", rotation=90, ha="right", va="center", fontsize=8)
    ax.text(left + 1, -7, "≈", ha="center", va="center", fontsize=14)
    left = block(scores.repeat(2, axis=1), left + 3, "scores")
    ax.text(left + 1, -3, "×", ha="center", va="center", fontsize=14)
    left += 3
    ax.text(left + 20, -8.5, "loadings: a row per factor, blank where zero", ha="center", fontsize=8)
    for name, values in loadings.items():
        left = block(values.repeat(2, axis=0), left, name)
    for row, kind in enumerate(kinds):
        ax.text(left, -1 - 2 * row, kind, va="center", fontsize=8)
    ax.set(aspect="equal", xlim=(-3, left + 7), ylim=(-14.5, 3))
    ax.set_axis_off()
    return {"model": figure}


def batches() -> dict[str, Figure]:
    """Two batches with a technical shift, in which 20% and 80% of the cells are of one type."""
    rng = np.random.default_rng(0)
    n_cells, n_genes = 300, 200
    batch = np.arange(n_cells) % 2
    second_type = rng.random(n_cells) < np.where(batch, 0.8, 0.2)
    scores = rng.normal(size=(n_cells, 2)) * [0.2, 0.4] + np.outer(second_type, [2, 0])
    values = scores @ rng.normal(size=(2, n_genes)) + np.outer(batch, rng.normal(size=n_genes)) * 1.2
    obs = pd.DataFrame({"batch": np.where(batch, "B", "A")}).rename(index=str)
    cells = AnnData(values + rng.normal(size=values.shape), obs=obs)

    figure, axes = plt.subplots(1, 3, figsize=(7.5, 2.4), layout="constrained")
    designs = {
        "nothing declared": {},
        'covariates="batch"': {"covariates": "batch"},
        'batches="batch"': {"batches": "batch"},
    }
    for (title, design), ax in zip(designs.items(), axes, strict=True):
        with warnings.catch_warnings(action="ignore"):  # of the very fault that the second panel shows
            pesca.tl.fit(cells, **design)
        pesca.pl.scores(cells, color="batch", ax=ax)
        ax.set_title(title, fontsize=9)
    for ax in axes[:-1]:
        ax.get_legend().remove()
    return {"batches": figure}


def cll() -> dict[str, Figure]:
    mdata = pesca.datasets.cll()
    pesca.tl.fit(mdata)
    factor, axes = plt.subplots(1, 2, figsize=(7, 3), width_ratios=[1, 2], layout="constrained")
    pesca.pl.factor(mdata, "Factor1", by="IGHV", ax=axes[0])
    pesca.pl.factor(mdata, "Factor1", survival={"treatment": ("TTT", "treatedAfter")}, ax=axes[1])
    return {
        "cll_summary": pesca.pl.summary(mdata, show=False),
        "cll_sharing": pesca.pl.sharing(mdata, factors=pesca.get.factors(mdata).index[:6], show=False).figure,
        "cll_factor": factor,
    }


if __name__ == "__main__":
    drawings = {drawing.__name__: drawing for drawing in (model, batches, cll)}
    for chosen in sys.argv[1:] or drawings:
        for name, figure in drawings[chosen]().items():
            path = Path(__file__).with_name(f"{name}.png")
            figure.savefig(path, dpi=130, bbox_inches="tight")
            Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                path, optimize=True
            )
