"""Matching the modalities' rows to the object's samples, by name."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array, Index, Mask
from .._messages import some, warn
from .containers import check_unique

# A modality that shares less than this with the others more often has misspelt names than such a design.
_FEW_IN_COMMON = 0.25


def rows_of(obs_names: pd.Index, name: str, adata: AnnData) -> Index:
    """Return each sample's row in a modality, or -1. MuData's own ``obsmap`` may be out of date."""
    check_unique(adata.obs_names, f"modality {name!r}")
    if adata.obs_names.equals(obs_names):
        return np.arange(len(obs_names))
    return adata.obs_names.get_indexer(obs_names)


def align(obs_names: pd.Index, modalities: Mapping[str, AnnData], names: Iterable[str]) -> dict[str, Index]:
    """Return :func:`rows_of` for the named modalities. No modality may have rows that the object lacks."""
    rows = {name: rows_of(obs_names, name, modalities[name]) for name in names}
    check_unique(obs_names, "obs_names")
    for name, adata in modalities.items():
        if not (adata.obs_names.equals(obs_names) or adata.obs_names.isin(obs_names).all()):
            raise ValueError(
                f"Modality {name!r} has samples that are not in the MuData's obs_names, so their scores "
                f"would have no place: {some(adata.obs_names.difference(obs_names, sort=False))}. "
                "Call mdata.update() first."
            )
    return rows


def require_overlap(obs_names: pd.Index, measured: Mapping[str, Mask]) -> None:
    """Refuse a modality that has no sample in common with any other."""
    for problem in _overlap_problems(obs_names, measured, below=0):
        raise ValueError(f"{problem} Make the names agree, or fit it on its own.")


def warn_of_little_overlap(
    obs_names: pd.Index, measured: Mapping[str, Mask], *, below: float = _FEW_IN_COMMON
) -> None:
    problems = _overlap_problems(obs_names, measured, below=below)
    if problems:
        warn(problems[0], "Check that the names are spelt alike.")


def _overlap_problems(obs_names: pd.Index, measured: Mapping[str, Mask], *, below: float) -> list[str]:
    """Describe the modalities that share no samples with the others, or less than this share."""
    n_measured = np.sum(list(measured.values()), axis=0)
    problems = []
    # Smallest first, because a message about the odd one out is the most useful.
    for name, rows in sorted(measured.items(), key=lambda item: item[1].sum()):
        others = n_measured > rows
        common, most = np.count_nonzero(rows & others), min(rows.sum(), others.sum())
        if most and (common == 0 or common < below * most):
            amount = f"only {common:,} of its {rows.sum():,} samples" if common else "no sample"
            problems.append(
                f"Modality {name!r} has {amount} in common with {some(n for n in measured if n != name)}. "
                f"It has {some(obs_names[rows & ~others].sort_values(), 3)}, where the rest has "
                f"{some(obs_names[others & ~rows].sort_values(), 3)}."
            )
    return problems


def warn_of_unobserved(obs_names: pd.Index, observed: Mask, positions: Array | None) -> None:
    if positions is not None:
        # A time or a place is enough for interpolated scores.
        observed = observed | np.isfinite(positions).all(axis=1)
    if not observed.all():
        warn(
            f"{np.count_nonzero(~observed):,} of the samples have no observed value in the features that are "
            f"used, and get scores of 0: {some(obs_names[~observed])}."
        )
