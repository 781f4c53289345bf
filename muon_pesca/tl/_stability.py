"""Whether the factors come back when the fit is repeated on subsamples."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import _extract, _results
from .._compat import quiet_mudata
from .._core.arrays import Array, Index, Mask
from .._messages import quote
from .._progress import progress_bar
from .._results import Data, Stored
from .._storage import Matrix, stored_matrix
from ._fit import fit

_logger = logging.getLogger("muon_pesca")

# A subsample is held in memory, and more samples than this no longer change which factors are found.
_MOST_SAMPLES = 20_000
# The arguments of tl.fit that are passed on as they were given. The others describe the data.
_SETTINGS = ("n_factors", "method", "penalty", "penalty_shape", "init", "max_iter", "tol")
_SETTINGS_BY_MODALITY = ("scale", "penalty_strength", "dispersion")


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

    Each refit has the stored arguments, likelihoods and features, and a seed of its own. Its factors are
    matched one to one to the stored ones by the correlation of their scores.

    Parameters
    ----------
    data
        A fitted object. Its fit is not changed.
    n_refits
        The number of subsamples. Each takes about as long as the fit.
    fraction
        The share of the samples in each, drawn without replacement, up to 20,000 samples.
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
    stored = _results.read(data, key)
    _check(stored, n_refits, fraction, min_correlation, random_state)
    structure = stored.table("structure").to_numpy(dtype=bool)
    correlations = np.zeros((n_refits, len(structure)))
    active = np.zeros((n_refits, *structure.shape), dtype=bool)
    seeds = np.random.SeedSequence(random_state).spawn(n_refits if len(structure) else 0)
    with progress_bar(progress) as step:
        for i, seed in enumerate(seeds):
            step(f"refit {i + 1} of {n_refits}")
            rng = np.random.default_rng(seed)
            refit = _refit(stored, _subsample(stored, fraction, rng), int(rng.integers(2**31)))
            ours, theirs, correlation = _match(stored, refit)
            correlations[i, ours] = correlation
            found = refit.table("structure").reindex(columns=stored.modalities, fill_value=False)
            active[i, ours] = found.iloc[theirs]

    returned = correlations >= min_correlation
    shares = {
        "recovered": returned,
        "same_structure": returned & (active == structure).all(axis=2),
        "correlation": correlations,
        **{f"in_{name}": returned & active[:, :, m] for m, name in enumerate(stored.modalities)},
    }
    table = pd.DataFrame({name: x.mean(axis=0) for name, x in shares.items()}, index=stored.factors.copy())
    _results.write_table(data, key, "stability", table)
    return table


def _check(stored: Stored, n_refits: int, fraction: float, min_correlation: float, random_state: int) -> None:
    if stored.projected:
        raise ValueError("This object was projected, not fitted. Call tl.stability on the reference.")
    _extract.check_number("n_refits", n_refits, whole=True)
    _extract.check_number("random_state", random_state, whole=True, allow_zero=True)
    for name, share in (("fraction", fraction), ("min_correlation", min_correlation)):
        _extract.check_number(name, share)
        if share > 1:
            raise ValueError(f"{name} must be at most 1, not {quote(share)}.")


def _subsample(stored: Stored, fraction: float, rng: np.random.Generator) -> Index:
    """Draw rows so that every pattern of measured modalities keeps its share."""
    measured = stored.coverage > 0
    by_name = np.argsort(stored.data.obs_names.to_numpy(dtype=str))
    rows = rng.permutation(by_name[measured[by_name].any(axis=1)])
    rows = rows[np.lexsort(measured[rows][:, np.argsort(stored.modalities)].T)]
    size = min(max(round(fraction * len(rows)), 1), _MOST_SAMPLES)
    return rows[((np.arange(size) + rng.random()) * len(rows) / size).astype(np.intp)]


def _refit(stored: Stored, rows: Index, seed: int) -> Stored:
    """Fit a new object that holds only these rows of the fitted matrices."""
    with _quiet():
        modalities = {
            name: _light_copy(stored, name, rows[measured])
            for name, measured in zip(stored.modalities, (stored.coverage[rows] > 0).T, strict=True)
            if measured.any()
        }
        subsample = MuData(modalities)
        rows = stored.data.obs_names.get_indexer(subsample.obs_names)
        covariates = _independent_columns(stored.covariates[rows])
        subsample.obs = pd.DataFrame(covariates, index=subsample.obs_names).add_prefix("covariate")
        try:
            fit(
                subsample,
                covariates=list(subsample.obs.columns) or None,
                key_added=stored.key,
                random_state=seed,
                progress=False,
                **_arguments(stored, modalities),
            )
        except ValueError as error:
            raise ValueError(
                f"A subsample of {len(rows)} samples could not be fitted; try a larger fraction. {error}"
            ) from error
    return _results.read(subsample, stored.key)


def _light_copy(stored: Stored, modality: str, rows: Index) -> AnnData:
    adata, features = stored.annotated(modality), stored.features(modality)
    names = stored.data.obs_names[rows]
    positions = adata.obs_names.get_indexer(names)
    rows, names, positions = rows[positions >= 0], names[positions >= 0], positions[positions >= 0]
    # Row totals may count features that were not fitted, so those come along and are masked.
    columns = np.arange(adata.n_vars) if stored.size_source(modality) == "totals" else features

    def read(layer: str | None) -> Any:
        return Matrix.of(*stored_matrix(adata, layer)).select(columns=columns).read(positions)

    var = pd.DataFrame({"selected": np.isin(columns, features)}, index=adata.var_names[columns])
    copy = AnnData(read(stored.layer(modality)), obs=pd.DataFrame(index=names), var=var)
    if isinstance(trials := stored.n_trials(modality), str):
        copy.layers[trials] = read(trials)
    if (log_size := stored.log_size(modality)) is not None:
        copy.obs["size"] = np.exp(log_size[rows] + stored.size_reference(modality))
    return copy


def _arguments(stored: Stored, modalities: dict[str, AnnData]) -> dict[str, Any]:
    params = stored.params
    arguments = {name: params[name] for name in (*_SETTINGS, *_SETTINGS_BY_MODALITY) if name in params}
    for name in _SETTINGS_BY_MODALITY:
        if isinstance(given := arguments.get(name), dict):
            arguments[name] = {modality: given[modality] for modality in modalities if modality in given}
    if params.get("structure") is not None:
        structure = stored.table("structure")[list(modalities)]
        arguments["structure"] = structure[structure.any(axis=1)]
    likelihoods = {name: stored.parameters(name).likelihood for name in modalities}
    return {
        **arguments,
        "likelihoods": {name: likelihood.name for name, likelihood in likelihoods.items()},
        "mask_var": "selected",
        "n_trials": {name: stored.n_trials(name) for name in modalities if likelihoods[name].has_trials},
        "size_factors": {
            name: {"": False, "totals": True}.get(stored.size_source(name), "size")
            for name in modalities
            if likelihoods[name].has_size
        },
    }


def _independent_columns(covariates: Array) -> Array:
    """Drop the columns that say nothing in a subsample, such as that of a rare level which it lacks."""
    centred = covariates - covariates.mean(axis=0)
    kept: list[int] = []
    for column in range(centred.shape[1]):
        if np.linalg.matrix_rank(centred[:, [*kept, column]], tol=1e-6) > len(kept):
            kept.append(column)
    return covariates[:, kept]


def _match(stored: Stored, refit: Stored) -> tuple[Index, Index, Array]:
    """Pair the factors one to one, and return each pair's positions and absolute correlation."""
    from scipy.optimize import linear_sum_assignment

    rows = stored.data.obs_names.get_indexer(refit.data.obs_names)
    correlations = _correlations(stored.scores[rows], stored.evidence[rows], refit.scores, refit.evidence)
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


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back what the first fit has said already, or what only concerns a subsample."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    _logger.addFilter(drop)
    try:
        with quiet_mudata(), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    finally:
        _logger.removeFilter(drop)
