"""The simulation of Song, Westerhuis and Smilde (section "Simulation process")."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from mudata import MuData
from scipy.special import logit

from .._core.arrays import Array, Mask
from .._messages import unknown
from ._truth import join_with_truth, modality_with_truth

# The modalities of C123, C12, C13, C23, D1, D2 and D3, and their signal-to-noise ratios by case (Table S3).
_STRUCTURES = ((0, 1, 2), (0, 1), (0, 2), (1, 2), (0,), (1,), (2,))
_CASES = {
    1: (0, 1, 2, 3, 0, 0, 0),
    2: (1, 0, 0, 0, 1, 1, 1),
    3: (1, 1, 1, 1, 1, 1, 1),
    4: (10, 5, 5, 5, 1, 1, 1),
    5: (5, 10, 10, 10, 1, 1, 1),
    6: (1, 5, 5, 5, 10, 10, 10),
    7: (0, 0, 0, 0, 0, 0, 0),
}
_LETTERS = {"G": "gaussian", "B": "bernoulli", "P": "poisson"}
_RANK = 3
_MAX_DRAWS = 500
_TYPICAL_COUNT = 20.0


def simulate(
    case: int = 3,
    *,
    likelihoods: str | Sequence[str] = "gaussian",
    n_samples: int | None = None,
    n_features: Sequence[int] = (1000, 500, 100),
    scores: Literal["orthogonal", "independent"] = "orthogonal",
    missing: float = 0.0,
    random_state: int = 0,
) -> MuData:
    """Simulate three modalities with global, local and distinct factors, as the P-ESCA paper does.

    Each structure that exists has three factors. As in the paper, their strengths are drawn again until
    the weakest has twice the largest singular value of the noise. Where the data are too small for that,
    the draw that comes nearest is kept.

    Parameters
    ----------
    case
        Sets the signal-to-noise ratio of each structure. 1: local only (1, 2 and 3). 2: global and
        distinct only (all 1). 3: all 1. In cases 4, 5 and 6 the global, local and distinct structures
        dominate in turn (10). 7: noise alone.
    likelihoods
        ``"gaussian"``, ``"bernoulli"`` or ``"poisson"``: one for all modalities, a sequence of three,
        or three initials such as ``"GGB"``. Gaussian noise has variance 1, binary features have
        a baseline probability near 0.1, and counts are near 20.
    n_samples
        By default 100 when all modalities are Gaussian, and otherwise 200.
    n_features
        The widths of the three modalities.
    scores
        ``"orthogonal"`` scores are exactly uncorrelated, as in the paper. ``"independent"`` ones correlate
        by chance.
    missing
        The share of samples that each modality lacks, at most 2/3. No sample is absent from all.
    random_state
        The seed.

    Returns
    -------
    A MuData with the modalities ``X1``, ``X2`` and ``X3``, whose natural parameters are
    ``true_offset + true_scores @ true_loadings.T``:

    ``obsm["true_scores"]``
        Samples x factors, with mean 0 and variance 1.
    ``mod.varm["true_loadings"]``, ``mod.var["true_offset"]``
        Features x factors, and the offset of each feature.
    ``uns["true_structure"]``
        Boolean DataFrame, factors x modalities.
    """
    kinds = _three_likelihoods(likelihoods)
    if n_samples is None:
        n_samples = 100 if set(kinds) == {"gaussian"} else 200
    _check(case, n_samples, n_features, scores, missing)

    rng = np.random.default_rng(random_state)
    ratios = {members: ratio for members, ratio in zip(_STRUCTURES, _CASES[case], strict=True) if ratio}
    owners = np.repeat(np.arange(3), n_features)
    noise = np.hstack(
        [
            (rng.logistic if kind == "bernoulli" else rng.normal)(size=(n_samples, width))
            for kind, width in zip(kinds, n_features, strict=True)
        ]
    )
    true_scores = _draw_scores(rng, n_samples, _RANK * len(ratios), orthogonal=scores == "orthogonal")
    loadings = np.linalg.qr(rng.normal(size=(len(owners), true_scores.shape[1])))[0]
    for position, (members, ratio) in enumerate(ratios.items()):
        factors = slice(_RANK * position, _RANK * (position + 1))
        inside = np.isin(owners, members)
        loadings[~inside, factors] = 0.0
        loadings[inside, factors] *= _draw_strengths(
            rng, true_scores[:, factors], loadings[inside, factors], noise[:, inside], ratio
        )

    samples = pd.Index([f"S{number}" for number in range(1, n_samples + 1)])
    modalities = {}
    for position, present in enumerate(_draw_presence(rng, n_samples, missing)):
        name, columns = f"X{position + 1}", owners == position
        values, offsets, scaled_loadings = _observe(
            rng, kinds[position], true_scores, loadings[columns], noise[:, columns]
        )
        modalities[name] = modality_with_truth(
            name, values[present], samples[present], offsets, scaled_loadings
        )
    return join_with_truth(modalities, pd.DataFrame(index=samples), true_scores)


def _three_likelihoods(likelihoods: str | Sequence[str]) -> list[str]:
    if not isinstance(likelihoods, str):
        kinds = list(likelihoods)
    elif set(likelihoods) <= set(_LETTERS):
        kinds = [_LETTERS[letter] for letter in likelihoods]
    else:
        kinds = [likelihoods] * 3
    for kind in kinds:
        if kind not in _LETTERS.values():
            raise ValueError(unknown("likelihood", kind, _LETTERS.values()))
    if len(kinds) != 3:
        raise ValueError(f"likelihoods={likelihoods!r} must name one likelihood, or three as in 'GGB'.")
    return kinds


def _check(case: int, n_samples: int, n_features: Sequence[int], scores: str, missing: float) -> None:
    if case not in _CASES:
        raise ValueError(f"case={case!r} is not one of the paper's cases, 1 to 7.")
    if scores not in ("orthogonal", "independent"):
        raise ValueError(unknown("kind of scores", scores, ["orthogonal", "independent"]))
    if not 0 <= missing <= 2 / 3:
        raise ValueError(
            f"missing={missing!r} must lie between 0 and 2/3, so that every sample has a modality."
        )
    if len(n_features) != 3 or min(n_features) < 1:
        raise ValueError(f"n_features={n_features!r} must be three positive numbers.")
    n_factors = _RANK * sum(ratio > 0 for ratio in _CASES[case])
    if min(n_samples - 1, sum(n_features)) < max(n_factors, 1):
        raise ValueError(
            f"Case {case} has {n_factors} factors, too many for n_samples={n_samples} and "
            f"n_features={n_features}. Simulate more samples and features than there are factors."
        )


def _draw_scores(rng: np.random.Generator, n_samples: int, n_factors: int, *, orthogonal: bool) -> Array:
    scores = rng.normal(size=(n_samples, n_factors))
    scores -= scores.mean(axis=0)
    if orthogonal:
        scores = np.linalg.svd(scores, full_matrices=False)[0]
    return scores * np.sqrt(n_samples) / np.linalg.norm(scores, axis=0)


def _draw_strengths(
    rng: np.random.Generator, scores: Array, loadings: Array, noise: Array, ratio: float
) -> Array:
    """Draw the diagonal of C ⊙ D for one structure, with the paper's rejection rule."""
    draws = np.abs(rng.normal(1.0, 0.5, size=(_MAX_DRAWS, 1, _RANK)))
    # The triangular factors carry the structure's singular values, so a draw costs a 3 x 3 SVD.
    cores = (np.linalg.qr(scores).R * draws) @ np.linalg.qr(loadings).R.T
    singular_values = np.linalg.svd(cores, compute_uv=False)
    multipliers = np.sqrt(ratio) * np.linalg.norm(noise) / np.linalg.norm(singular_values, axis=1)
    weakest = multipliers * singular_values[:, -1]
    gram = noise @ noise.T if noise.shape[0] < noise.shape[1] else noise.T @ noise
    accepted = weakest > 2 * np.sqrt(np.linalg.eigvalsh(gram)[-1])
    chosen = np.argmax(accepted if accepted.any() else weakest)
    return multipliers[chosen] * draws[chosen, 0]


def _draw_presence(rng: np.random.Generator, n_samples: int, missing: float) -> Mask:
    """Say which samples each modality has. Every sample has one modality that it cannot lose."""
    safe = rng.permutation(n_samples) % 3
    present = np.ones((3, n_samples), dtype=bool)
    for position in range(3):
        exposed = rng.permutation(np.flatnonzero(safe != position))
        present[position, exposed[: round(missing * n_samples)]] = False
    return present


def _observe(
    rng: np.random.Generator, likelihood: str, scores: Array, loadings: Array, noise: Array
) -> tuple[Array, Array, Array]:
    """Return a modality's values, offsets and loadings."""
    width = len(loadings)
    if likelihood == "poisson":
        # The log of a count has noise of 1/√mean, so this scale keeps the signal-to-noise ratios.
        loadings = loadings / np.sqrt(_TYPICAL_COUNT)
        offsets = rng.normal(np.log(_TYPICAL_COUNT), 0.5, size=width)
        return rng.poisson(np.exp(offsets + scores @ loadings.T)).astype(float), offsets, loadings
    if likelihood == "bernoulli":
        offsets = logit(rng.beta(0.1 * len(scores) + 1, 0.9 * len(scores) + 1, size=width))
        return (offsets + scores @ loadings.T + noise > 0).astype(float), offsets, loadings
    offsets = rng.normal(size=width)
    return offsets + scores @ loadings.T + noise, offsets, loadings
