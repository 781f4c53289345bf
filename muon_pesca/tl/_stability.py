"""Whether the factors come back when the fit is repeated on subsamples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._messages import quote
from .._model import Model
from .._objects import Data
from .._progress import progress_bar

# More samples than this no longer change which factors are found.
_MOST_SAMPLES = 20_000


def stability(
    data: Data,
    *,
    n_refits: int = 10,
    fraction: float = 0.8,
    min_correlation: float = 0.8,
    random_state: int = 0,
    progress: bool | None = None,
    key: str = "pesca",
) -> pd.DataFrame:
    """Repeat the fit on subsamples, and count how often each factor and each of its groups returns.

    Each refit has the stored arguments, likelihoods, features and preparation, and a seed of its own. Its
    factors are matched one to one to the stored ones by the correlation of their scores. Subsamples keep the
    share of each pattern of missing modalities. They overlap, so the result is not the chance that a factor
    replicates in a new cohort. With a fixed ``structure``, the factors are tested and not their modalities.

    Parameters
    ----------
    data
        A fitted object. Its fit is not changed.
    n_refits
        The number of subsamples. Each takes about as long as the fit.
    fraction
        The share of the samples in each, drawn without replacement, up to 20,000 samples. After
        ``subjects=``, it is a share of the subjects.
    min_correlation
        The absolute correlation with its match from which a factor counts as having returned.
    random_state
        Seeds the subsamples and the refits.
    progress
        Show a progress bar. By default it appears once the work has taken a few seconds.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per factor, with the share of the refits in which

    ``recovered``
        it returns;
    ``same_structure``
        it returns in exactly the same modalities;
    ``in_<modality>``
        it returns and is active in that modality;

    and ``correlation``, the mean absolute correlation with its match. The table is also stored in
    ``uns[key]["stability"]``.
    """
    model = _model.read(data, key)
    _check(model, n_refits, fraction, min_correlation, random_state)
    study, structure = _study.read_placed(data, model), model.listed
    share = min(fraction, _MOST_SAMPLES / study.observed.sum())
    correlations = np.zeros((n_refits, len(structure)))
    active = np.zeros((n_refits, *structure.shape), dtype=bool)
    seeds = np.random.SeedSequence(random_state).spawn(n_refits if len(structure) else 0)
    with progress_bar(progress) as step:
        for i, seed in enumerate(seeds):
            step(f"refit {i + 1} of {n_refits}")
            rng = np.random.default_rng(seed)
            rows, scores, groups = _refit(study, model, study.drawn(share, rng), int(rng.integers(2**31)))
            informed = (model.coverage[rows] > 0) @ groups.T
            ours, theirs, correlation = _match(model.scores[rows], model.informed[rows], scores, informed)
            correlations[i, ours], active[i, ours] = correlation, groups[theirs]

    returned = correlations >= min_correlation
    shares = {
        "recovered": returned,
        "same_structure": returned & (active == structure).all(axis=2),
        "correlation": correlations,
        **{f"in_{name}": returned & active[:, :, m] for m, name in enumerate(model.modalities)},
    }
    table = pd.DataFrame({name: x.mean(axis=0) for name, x in shares.items()}, index=model.factors.copy())
    _model.store_table(data, key, "stability", table)
    return table


def _check(model: Model, n_refits: int, fraction: float, min_correlation: float, random_state: int) -> None:
    if model.projected:
        raise ValueError("This object was projected, not fitted. Call tl.stability on the reference.")
    _study.check_number("n_refits", n_refits, whole=True)
    _study.check_number("random_state", random_state, whole=True, allow_zero=True)
    for name, share in (("fraction", fraction), ("min_correlation", min_correlation)):
        _study.check_number(name, share)
        if share > 1:
            raise ValueError(f"{name} must be at most 1, not {quote(share)}.")


def _refit(study: _study.Study, model: Model, rows: Index, seed: int) -> tuple[Index, Array, Mask]:
    """Return the rows that were fitted, their scores, and factors x the model's modalities."""
    from .._core import fit as core  # here, to keep the package quick to import

    problem, rows = _study.refit_problem(study, model, rows)
    positions = [model[modality.name].position for modality in problem.modalities]
    settings = replace(model.settings, seed=seed)
    if model.params["structure"] is not None:
        fixed = model.active[model.active[:, positions].any(axis=1)][:, positions]
        settings = replace(settings, structure=fixed, n_factors=len(fixed))
    result = core.fit(problem, settings, lambda stage: None)
    groups = np.zeros((len(result.structure), len(model.modalities)), dtype=bool)
    groups[:, positions] = result.listed
    return rows, result.scores, groups


def _match(first: Array, in_first: Mask, second: Array, in_second: Mask) -> tuple[Index, Index, Array]:
    """Pair the factors one to one, and return each pair's positions and absolute correlation."""
    from scipy.optimize import linear_sum_assignment

    correlations = _correlations(first, in_first, second, in_second)
    # Squared, so that one good match is not given up for two poor ones.
    ours, theirs = linear_sum_assignment(correlations**2, maximize=True)
    return ours, theirs, correlations[ours, theirs]


def _correlations(first: Array, in_first: Mask, second: Array, in_second: Mask) -> Array:
    """Return the absolute correlation of every two columns, over the samples with evidence for both."""
    x, y = first * in_first, second * in_second
    has_x, has_y = in_first.astype(np.float64), in_second.astype(np.float64)
    n, sum_x, sum_y = has_x.T @ has_y, x.T @ has_y, has_x.T @ y
    spread = (n * ((x**2).T @ has_y) - sum_x**2) * (n * (has_x.T @ y**2) - sum_y**2)
    # A handful of samples in common would correlate by chance.
    enough = n >= np.maximum(3, np.minimum.outer(has_x.sum(axis=0), has_y.sum(axis=0)) / 2)
    covariance = np.abs(n * (x.T @ y) - sum_x * sum_y)
    return np.minimum(covariance / np.sqrt(np.where(enough & (spread > 0), spread, np.inf)), 1)
