"""A fit with known content to draw, and ways to read a drawing."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_hex
from mudata import MuData

from muon_pesca import _model
from muon_pesca._compat import quiet_mudata
from muon_pesca._core.data.design import Design
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.priors.score_model import ScoreModel
from muon_pesca._core.problem import Modality, Problem
from muon_pesca._core.result import Evidence, ModalityResult, Parameters, PathStep, Result

NAMES = ("rna", "atac", "drugs")
#: Factors x modalities. The kinds are distinct, global, local, distinct and distinct.
VARIANCE = np.array([[0.30, 0, 0], [0.10, 0.20, 0.05], [0, 0.08, 0.04], [0, 0, 0.02], [0.0003, 0, 0]])
#: The last modality lacks the first samples.
N_ABSENT = 6
#: The suspects, in the first and in the last modality.
NOISY, SWAPPED = 8, [11, 12]


def planted(
    variance=VARIANCE,
    names=NAMES,
    *,
    n_samples=40,
    n_features=12,
    feature="{modality}_{number}",
    unclear=(),
    evidence=True,
):
    """Return data that follow these factors, with the truth stored as their fit, and made-up evidence."""
    rng = np.random.default_rng(0)
    structure = variance > 0
    n_factors = len(variance)
    samples = pd.Index([f"s{number}" for number in range(n_samples)])
    scores = rng.normal(size=(n_samples, n_factors))
    scores[:N_ABSENT, ~structure[:, :-1].any(axis=1)] = 0
    modalities, layouts, problem, results = {}, [], [], []
    zeros, ones = np.zeros(n_features), np.ones(n_features)
    for position, name in enumerate(names):
        loadings = rng.normal(size=(n_features, n_factors)) * np.sqrt(variance[:, position])
        # Values that vary far less than the stored model says would be taken as changed.
        values = scores @ loadings.T + (0.3 if n_factors > 1 else 0.7) * rng.normal(
            size=(n_samples, n_features)
        )
        if position == 1:
            values[10, : n_features // 2] = np.nan
        first = N_ABSENT if 0 < position == len(names) - 1 else 0
        values[:first] = np.nan
        features = [feature.format(modality=name, number=number) for number in range(n_features)]
        var = pd.DataFrame({"symbol": [text.upper() for text in features]}, index=features)
        modalities[name] = AnnData(values[first:], obs=pd.DataFrame(index=samples[first:]), var=var)
        gaussian = LIKELIHOODS["gaussian"]
        problem.append(
            Modality(name, zeros, ones, ones, np.isfinite(values).mean(axis=1), likelihood=gaussian)
        )
        layouts.append(
            _model.Layout(name, var.index, np.arange(n_features), ones > 0, zeros, None, None, None, "", 0.0)
        )
        effects = np.zeros((n_features, 0))
        noise, shares = gaussian.restored_noise({"dispersion": ones}), variance[:, position]
        parameters = Parameters(gaussian, noise, zeros, ones, loadings, 0 * loadings, effects, zeros)
        results.append(
            ModalityResult(parameters, None, shares, np.zeros(0), 0.95 * shares.sum(), shares, 1.0)
        )

    with quiet_mudata():
        data = MuData(modalities)
    signal = scores[:, 0] if n_factors else rng.normal(size=n_samples)
    data.obs["status"] = np.where(np.arange(n_samples) == 7, np.nan, signal > 0)
    data.obs["site"] = pd.Categorical.from_codes(np.arange(n_samples) % 3, ["north", "east", "south"])
    data.obs["age"] = rng.uniform(30, 90, n_samples)

    result = Result(
        scores=scores,
        modalities=results,
        score_model=ScoreModel(np.eye(n_factors)),
        structure=structure,
        path=_path(len(names)),
        objective=np.array([9.0, 5.0, 4.0, 3.9]),
        converged=True,
        saturated=False,
        **(_evidence(structure, unclear, n_samples, names) if evidence else {}),
    )
    model = _model.model_of_fit(
        Problem(None, problem, np.arange(n_samples), Design.of(np.ones((n_samples, len(names)), bool))),
        result,
        layouts,
        key="pesca",
        obs_names=samples,
        coding=pd.DataFrame(columns=["covariate", "level", "center", "scale"]),
        cohorts=[],
        params={},
        warnings=[],
    )
    _model.store(data, model)
    returns = rng.integers(1, 11, n_factors) / 10
    stability = pd.DataFrame(
        {"recovered": returns, "same_structure": returns / 2, "correlation": returns}
        | {f"in_{name}": returns * structure[:, position] for position, name in enumerate(names)},
        index=_model.factor_names(n_factors),
    )
    _model.store_table(data, "pesca", "stability", stability)
    return data


def _evidence(structure, unclear, n_samples, names):
    """Agreements fall with the factor's number, and predictability rises with the modality's."""
    rng, (n_factors, n_modalities) = np.random.default_rng(1), structure.shape
    agreement = (0.1 + 0.8 * structure) / (1 + np.arange(n_factors))[:, None]
    sharing = np.array([agreement, agreement - 0.1, agreement + 0.05, np.where(structure, 0.001, 0.5)])
    predicted = 0.1 * np.arange(1, n_modalities + 1)[:, None, None] + np.tile(
        [0, -0.04, 0.02], (n_modalities, 1)
    )
    # Of these factors, the last group is unclear.
    in_doubt, last = (
        np.isin(np.arange(n_factors), unclear),
        structure & (structure[:, ::-1].cumsum(axis=1)[:, ::-1] == 1),
    )
    verdicts = np.select([last & in_doubt[:, None], structure], ["unclear", "present"], "absent")
    found = Evidence(sharing, verdicts, predicted)
    noise, mismatch = rng.uniform([[[0.5]], [[-8]]], [[[2]], [[1]]], (2, n_modalities, n_samples))
    noise[0, NOISY], mismatch[-1, SWAPPED] = 30, 9 + 0.01 * np.arange(len(SWAPPED))
    if n_modalities == 1:
        found, mismatch = Evidence(np.nan * sharing, verdicts, np.nan * predicted), np.nan * mismatch
    contribution = np.full(noise.shape, 1 / n_modalities)
    slots = {"noise": noise, "contribution": contribution, "mismatch": mismatch}
    return {
        "evidence": found,
        "samples": {(slot, name): own[n] for slot, own in slots.items() for n, name in enumerate(names)},
    }


def _path(n_modalities):
    """Two stages of three steps: the first tunes the last modality, and the second all the others."""
    steps = []
    for step in range(6):
        stage, turn = divmod(step, 3)
        for modality in range(n_modalities):
            varied = (modality == n_modalities - 1) == (stage == 0)
            strength = 10.0 * 2 ** (turn if varied else stage)
            error = 1 + modality + (turn - 1) ** 2 / 10 + stage / 100
            name = ("bernoulli", "gaussian")[stage]
            steps.append(PathStep(step, name, modality, strength, error, 9 - step, 9, turn == 1))
    return steps


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def written(ax):
    """Return the texts inside the axes by their place."""
    return {tuple(text.get_position()): text.get_text() for text in ax.texts}


def legend_colors(ax):
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): to_hex(handle.get_color()) for text, handle in pairs}


def point_colors(ax):
    """Return the colour of each point by its vertical position."""
    points = ax.collections[-1]
    return dict(zip(points.get_offsets()[:, 1], map(to_hex, points.get_facecolors()), strict=True))


def pixels(drawn):
    drawn.figure.canvas.draw()
    return np.array(drawn.figure.canvas.buffer_rgba())
