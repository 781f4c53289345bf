"""Simulated CITE-seq counts with known factors, cell types, depths and batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from mudata import MuData
from scipy import sparse

from .._core.arrays import Array
from ._truth import join_with_truth, modality_with_truth

_CHUNK_CELLS = 1000
_N_CELL_TYPES = 8
_CELL_TYPE_VARIANCE = 0.75  # the share of a shared factor's variance that lies between cell types


@dataclass(frozen=True)
class _Assay:
    """What sets a kind of measurement apart. Means, depths and dispersions are log-normal."""

    median_count: float
    count_spread: float
    median_dispersion: float
    share_loaded: float  # of the features, by each factor
    loading_spread: float


_ASSAYS = {"rna": _Assay(0.055, 1.4, 0.3, 0.25, 0.35), "protein": _Assay(20.0, 1.0, 0.1, 0.5, 0.3)}


@dataclass(frozen=True)
class _Features:
    offsets: Array
    loadings: Array
    dispersions: Array
    batch_effects: Array


def simulate_cite_seq(
    n_cells: int = 5000,
    *,
    n_genes: int = 2000,
    n_proteins: int = 100,
    ranks: tuple[int, int, int] = (8, 8, 4),
    n_batches: int = 1,
    random_state: int = 0,
) -> MuData:
    """Simulate RNA and protein counts of single cells.

    Counts are negative binomial with a dispersion per feature; about 10% of the RNA counts are not zero.
    Eight cell types differ in the shared factors. Sequencing depth varies among cells, and partly apart
    in the two modalities.

    Parameters
    ----------
    n_cells, n_genes, n_proteins
        The size of the data.
    ranks
        The numbers of factors that are shared, in RNA alone and in protein alone. ``(0, 0, 0)`` gives
        overdispersed noise.
    n_batches
        With more than one, each batch shifts every feature's log mean by its own amount.
    random_state
        The seed. With the same seed, a smaller data set has the same features and loadings as a larger.

    Returns
    -------
    A MuData with the modalities ``rna`` and ``protein``, as float32 CSR matrices. Apart from the batch
    effect, the log of a count's mean is ``log(depth) + true_offset + true_scores @ true_loadings.T``.

    ``obs``
        ``cell_type``, ``batch``, and the relative depths ``depth`` (of RNA) and ``protein_depth``.
    ``obsm["true_scores"]``, ``mod.varm["true_loadings"]``, ``uns["true_structure"]``
        As in :func:`simulate`.
    ``mod.var["true_offset"]``, ``mod.var["true_dispersion"]``
        A count with mean m has variance ``m + true_dispersion * m**2``.
    """
    if min(n_cells, n_genes, n_proteins, n_batches) < 1:
        raise ValueError(f"{n_cells=}, {n_genes=}, {n_proteins=} and {n_batches=} must all be at least 1.")
    if len(ranks) != 3 or min(ranks) < 0:
        raise ValueError(f"{ranks=} must be three numbers of factors: shared, RNA alone and protein alone.")
    return Tissue(n_genes, n_proteins, ranks, n_batches, random_state).sample(n_cells)


class Tissue:
    """A population of cells, from which any number can be drawn, at once or piece by piece."""

    def __init__(
        self, n_genes: int, n_proteins: int, ranks: tuple[int, int, int], n_batches: int, random_state: int
    ) -> None:
        self._rng = rng = np.random.default_rng(random_state)
        self._n_drawn = 0
        self._n_batches = n_batches
        self._type_shares = rng.dirichlet(np.full(_N_CELL_TYPES, 5.0))
        kinds = np.repeat(["shared", "rna", "protein"], ranks)
        self._centres = np.zeros((_N_CELL_TYPES, len(kinds)))
        centres = rng.normal(size=(_N_CELL_TYPES, ranks[0]))
        centres -= self._type_shares @ centres
        self._centres[:, : ranks[0]] = centres * np.sqrt(
            _CELL_TYPE_VARIANCE / (self._type_shares @ centres**2)
        )
        self._spreads = np.sqrt(np.where(kinds == "shared", 1 - _CELL_TYPE_VARIANCE, 1.0))
        self._features = {
            name: self._draw_features(_ASSAYS[name], width, np.isin(kinds, ["shared", name]))
            for name, width in (("rna", n_genes), ("protein", n_proteins))
        }

    def sample(self, n_cells: int) -> MuData:
        """Draw the next cells."""
        rng = self._rng
        types = rng.choice(_N_CELL_TYPES, size=n_cells, p=self._type_shares)
        batches = rng.integers(self._n_batches, size=n_cells)
        scores = self._centres[types] + self._spreads * rng.normal(size=(n_cells, len(self._spreads)))
        cell_sizes = rng.lognormal(sigma=0.35, size=n_cells)
        depths = {name: cell_sizes * rng.lognormal(sigma=0.35, size=n_cells) for name in self._features}
        obs = pd.DataFrame(
            {
                "cell_type": _labels("type", types, _N_CELL_TYPES),
                "batch": _labels("batch", batches, self._n_batches),
                "depth": depths["rna"],
                "protein_depth": depths["protein"],
            },
            index=[f"cell{self._n_drawn + number}" for number in range(1, n_cells + 1)],
        )
        self._n_drawn += n_cells

        modalities = {}
        for name, features in self._features.items():
            chunks = [
                _negative_binomial(rng, means, features.dispersions)
                for means in _chunks_of_means(features, scores, batches, depths[name])
            ]
            counts = sparse.vstack(chunks, format="csr")
            modalities[name] = modality_with_truth(
                name, counts, obs.index, features.offsets, features.loadings
            )
            modalities[name].var["true_dispersion"] = features.dispersions
        return join_with_truth(modalities, obs, scores)

    def _draw_features(self, assay: _Assay, width: int, active: Array) -> _Features:
        rng = self._rng
        shape = (width, len(active))
        loaded = rng.permuted(np.indices(shape)[0] < assay.share_loaded * width, axis=0) & active
        loadings = np.where(loaded, rng.normal(scale=assay.loading_spread, size=shape), 0.0)
        log_means = rng.normal(np.log(assay.median_count), assay.count_spread, size=width)
        batch_effects = rng.normal(scale=0.3, size=(self._n_batches, width))
        return _Features(
            # Factors raise a feature's mean by this much, which would tie the sparsity to their number.
            offsets=log_means - (loadings**2).sum(axis=1) / 2,
            loadings=loadings,
            dispersions=rng.lognormal(np.log(assay.median_dispersion), 0.5, size=width),
            batch_effects=batch_effects - batch_effects.mean(axis=0),
        )


def _labels(prefix: str, codes: Array, n_levels: int) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, [f"{prefix}{number}" for number in range(1, n_levels + 1)])


def _chunks_of_means(features: _Features, scores: Array, batches: Array, depths: Array) -> Iterator[Array]:
    loadings = features.loadings.astype(np.float32)
    baselines = (features.offsets + features.batch_effects).astype(np.float32)
    for start in range(0, len(scores), _CHUNK_CELLS):
        rows = slice(start, start + _CHUNK_CELLS)
        means = np.exp(scores[rows].astype(np.float32) @ loadings.T + baselines[batches[rows]])
        means *= depths[rows, None].astype(np.float32)
        yield means


def _negative_binomial(rng: np.random.Generator, means: Array, dispersions: Array) -> sparse.csr_matrix:
    """Draw counts, spending one cheap random number on each zero.

    A negative binomial count is the sum of logarithmic jumps at the arrivals of a Poisson process in unit
    time. It is zero when the first arrival is too late, and else that jump plus the count of the time left.
    """
    odds = means * dispersions.astype(np.float32)
    rates = np.log1p(odds) / dispersions.astype(np.float32)
    waits = rng.standard_exponential(means.shape, dtype=np.float32)
    entries = np.flatnonzero(waits < rates)
    rows, columns = np.divmod(entries, means.shape[1])
    time_left = 1 - waits.take(entries).astype(float) / rates.take(entries)
    stop = 1 / (1 + odds.take(entries).astype(float))
    counts = rng.logseries(1 - stop) + rng.negative_binomial(time_left / dispersions[columns], stop)
    starts = np.searchsorted(rows, np.arange(len(means) + 1))
    return sparse.csr_matrix((counts.astype(np.float32), columns, starts), shape=means.shape)
