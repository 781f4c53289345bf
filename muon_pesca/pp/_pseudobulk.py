"""From cells to donors."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from .. import _study
from .._assays.counts import FEWEST_SAMPLES, HIGHEST_LOG
from .._compat import quiet_copies
from .._core.arrays import Array, Index, as_dense
from .._messages import quote, some, unknown, warn
from .._storage import Values
from .._storage.plan import longest_span, plan_spans
from .._study.matrices import layers_of, open_matrix
from .._study.options import HIGHLY_VARIABLE
from .._text import label

# What a missing label looks like once a column has been turned into text.
_NO_LABEL = ("", "nan", "<NA>")
# HDF5 and zarr would read these as parts of a path.
_UNSAVABLE = re.compile(r"[/\\\x00]|^\.{1,2}$")
# A piece is copied in double precision, so it is kept this many times smaller than the largest read.
_PIECES_PER_READ = 16
_CELLS_CHECKED = 100


def pseudobulk(
    adata: AnnData, *, sample: str, group: str, layer: str | None = None, min_cells: int = 10
) -> MuData:
    """Sum the counts of each sample's cells, with one modality for each cell type.

    Parameters
    ----------
    adata
        Cells x genes, with raw counts. They may be dense, sparse, backed or a Dask array. They are read in
        pieces and never changed. Logged, normalised, negative and missing values are refused.
    sample
        The column of ``obs`` that names each cell's donor or sample.
    group
        The column of ``obs`` that names each cell's type. Cells that lack either label are left out, with
        a warning. A slash in a name becomes an underscore, because MuData could not save it.
    layer
        The layer that holds the counts. By default, ``X``.
    min_cells
        A sample with fewer cells of a type lacks that modality. Samples and types that are left with
        nothing are dropped, with a warning.

    Returns
    -------
    A MuData for ``tl.fit``, with a row per sample. Its ``obs`` has the columns that are constant within every
    sample. Each modality has:

    ``X``
        The sums, dense and in double precision.
    ``obs["n_cells"]``
        How many cells were summed.
    ``var``
        That of ``adata``, without the columns of a fit and without ``highly_variable``. Genes that vary among
        cells are mostly markers of types, and ``tl.fit`` would use no others.
    ``uns["assay"]``
        ``"counts"``, so that ``tl.fit`` leaves out the genes that a type hardly expresses.
    """
    if not isinstance(adata, AnnData):
        raise TypeError(
            f"adata must be an AnnData of cells, not a {type(adata).__name__}. Of a MuData, give one "
            "modality, such as mdata['rna'], with the labels in its own obs."
        )
    _study.check_number("min_cells", min_cells, whole=True, allow_zero=True)
    samples, groups = _labels(adata, sample), _labels(adata, group)
    if sample == group:
        raise ValueError(f"sample and group are both {sample!r}. Name the donors and the cell types.")
    labelled = (samples.codes >= 0) & (groups.codes >= 0)
    n_samples = len(samples.categories)
    # A profile is one sample's cells of one type. Numbered so, those of a type lie together.
    profile_of = np.where(labelled, groups.codes.astype(np.int64) * n_samples + samples.codes, -1)
    profiles, n_cells = np.unique(profile_of[labelled], return_counts=True)
    if not np.any(n_cells >= min_cells):
        raise ValueError(
            f"No sample in {sample!r} has min_cells={min_cells} cells of one type in {group!r}: the most is "
            f"{n_cells.max(initial=0)}. Check the two columns, or lower min_cells."
        )
    profiles, n_cells = profiles[n_cells >= min_cells], n_cells[n_cells >= min_cells]
    types, donors = np.divmod(profiles, n_samples)
    kept, starts, sizes = np.unique(types, return_index=True, return_counts=True)
    names = _modality_names(groups.categories[kept], group)
    _warn_of_dropped(samples, donors, sample, min_cells)
    _warn_of_dropped(groups, kept, group, min_cells)
    # They are kept, because new donors can be projected however few they are.
    if sizes.min() < FEWEST_SAMPLES <= sizes.max():
        warn(
            f"Fewer than {FEWEST_SAMPLES} samples have {some(names[sizes < FEWEST_SAMPLES])}, which is "
            "too few to fit, so a fit will skip them.",
            "Merge rare types to keep them.",
        )

    sums = _sums(adata, layer, pd.Index(profiles).get_indexer(profile_of), len(profiles))
    var = _gene_annotations(adata)
    with quiet_copies():
        modalities = {
            name: AnnData(
                sums[rows],
                obs=pd.DataFrame({"n_cells": n_cells[rows]}, index=samples.categories[donors[rows]]),
                var=var.copy(),
                uns={"assay": "counts"},
            )
            for name, rows in zip(names, map(slice, starts, [*starts[1:], None]), strict=True)
        }
        data = MuData(modalities)
    for column, values in _constant_columns(adata.obs.drop(columns=group), samples, data.obs_names).items():
        data.obs[column] = values
    return data


def _labels(adata: AnnData, column: str) -> pd.Categorical:
    """Return a column as text, with the categories that occur, in the same order however the rows lie."""
    given = _study.natural_categories(_study.obs_column(adata, column)).cat.remove_unused_categories()
    texts = list(map(label, given.cat.categories))
    names = pd.Index([text for text in dict.fromkeys(texts) if text.strip() not in _NO_LABEL], dtype=str)
    codes = np.append(names.get_indexer(texts), -1)[given.cat.codes]
    if n_missing := np.count_nonzero(codes < 0):
        warn(f"{n_missing:,} of {adata.n_obs:,} cells have no label in {column!r}, and are left out.")
    return pd.Categorical.from_codes(codes, names)


def _modality_names(labels: pd.Index, column: str) -> pd.Index:
    names = pd.Index([_UNSAVABLE.sub("_", text) for text in labels])
    if not names.is_unique:
        raise ValueError(
            f"MuData cannot save a slash in the name of a modality, and with underscores the types "
            f"{some(labels[names.duplicated(keep=False)])} in {column!r} would share a name. Rename one."
        )
    if (changed := names != labels).any():
        warn(f"MuData cannot save the names {some(labels[changed])}, so they become {some(names[changed])}.")
    return names


def _warn_of_dropped(labels: pd.Categorical, kept: Index, column: str, min_cells: int) -> None:
    if len(dropped := labels.categories.delete(np.unique(kept))):
        warn(
            f"Left out {some(dropped)} of {column!r}, for want of {min_cells} cells of one type in a sample.",
            "Lower min_cells= to keep them.",
        )


def _sums(adata: AnnData, layer: str | None, profile_of: Index, n_profiles: int) -> Array:
    """Return profiles x genes. A cell whose profile is -1 is not counted."""
    from scanpy.get import aggregate

    layers = layers_of(adata)
    if layer is not None and layer not in layers:
        raise KeyError(unknown("layer", layer, layers))
    where = "X" if layer is None else f"Layer {layer!r}"
    way_out = "Name the raw counts with layer="
    if layers:
        way_out += f" (there are {some(layers)})"
    way_out += ", or pass adata.raw.to_adata() if they are there." if adata.raw is not None else "."
    cells = np.flatnonzero(profile_of >= 0)
    matrix = open_matrix("X", adata, layer).select(cells)
    sums, highest, fraction = np.zeros((n_profiles, adata.n_vars)), 0.0, None
    genes, normalised = pd.DataFrame(index=np.arange(adata.n_vars).astype(str)), False
    for span in plan_spans([matrix], max(longest_span([matrix]) // _PIECES_PER_READ, 1)):
        # Narrow integers would overflow, and single precision stops counting at 2**24.
        values: Values = matrix.read(span).astype(np.float64, copy=False)
        entries = values if isinstance(values, np.ndarray) else values.data
        if (wrong := ~np.isfinite(entries) | (entries < 0)).any():
            raise ValueError(f"{where} holds {quote(entries[wrong][0])}, which is no count. {way_out}")
        highest = max(highest, entries.max(initial=0))
        if fraction is None and (broken := entries != np.rint(entries)).any():
            fraction, normalised = entries[broken][0], _are_normalised(as_dense(values[:_CELLS_CHECKED]))
        obs = pd.DataFrame({"profile": pd.Categorical(profile_of[cells[span]])}, index=span.astype(str))
        piece = AnnData(sparse.csr_matrix(values) if sparse.issparse(values) else values, obs=obs, var=genes)
        summed = aggregate(piece, "profile", "sum")
        sums[summed.obs["profile"].to_numpy(dtype=np.intp)] += summed.layers["sum"]
    if fraction is not None and highest < HIGHEST_LOG:
        raise ValueError(
            f"{where} looks logged: it has fractions such as {fraction:.4g}, and its highest value is "
            f"{highest:.4g}. A sum of logs is no count. {way_out}"
        )
    if normalised:
        raise ValueError(
            f"{where} looks normalised: it has fractions such as {fraction:.4g}, and each cell was scaled by "
            f"a number of its own. A sum of such values is no count. {way_out}"
        )
    return sums


def _are_normalised(cells: Array) -> bool:
    """Estimated counts have fractions too, but neither equal totals nor whole multiples of one fraction."""
    cells = cells[(cells != np.rint(cells)).any(axis=1)]
    totals = cells.sum(axis=1)
    multiples = cells / np.min(cells, axis=1, where=cells > 0, initial=np.inf, keepdims=True)
    scaled = np.isclose(multiples, np.rint(multiples), rtol=1e-3).all(axis=1) & (cells % 0.5 != 0).any(axis=1)
    return len(cells) > 1 and bool(np.ptp(totals) < 1e-3 * totals.mean() or scaled.mean() > 0.5)


def _gene_annotations(adata: AnnData) -> pd.DataFrame:
    var = pd.DataFrame(adata.var)
    fits = tuple(name.removesuffix("loadings") for name in adata.varm if _is_loadings(adata, name))
    stale = [name for name in var if name == HIGHLY_VARIABLE or str(name).startswith(fits)]
    # mudata 0.3 cannot always join tables whose indexes have names.
    return var.drop(columns=stale).rename_axis(index=None)


def _is_loadings(adata: AnnData, name: str) -> bool:
    """A modality of a fitted MuData does not list its fits, so they are known by their slots."""
    return name.endswith("_loadings") and f"{name.removesuffix('s')}_variances" in adata.varm


def _constant_columns(obs: pd.DataFrame, samples: pd.Categorical, names: pd.Index) -> dict[str, pd.Series]:
    """Return the columns on which all cells of each named sample agree, with a value per sample."""
    owners = np.append(names.get_indexer(samples.categories), -1)[samples.codes]
    cells = np.flatnonzero(owners >= 0)
    first = cells[np.unique(owners[cells], return_index=True)[1]]
    columns = {}
    for name, column in obs.items():
        try:
            codes = pd.factorize(column)[0]
        except TypeError:  # Lists and the like, which could not be saved either.
            continue
        if np.array_equal(codes[cells], codes[first][owners[cells]]):
            values = column.iloc[first].set_axis(names)
            # As categories, text can be saved even if it has gaps.
            if values.dtype.kind == "O":
                values = _study.natural_categories(values).cat.remove_unused_categories()
            columns[str(name)] = values
    return columns
