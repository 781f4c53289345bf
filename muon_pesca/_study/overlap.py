"""Which of a query's samples and subjects the reference has, so that they cannot validate it."""

import numpy as np
import pandas as pd

from .._core.arrays import TINY, Array, Index, Mask
from .._messages import decide
from .._model import Model
from .._objects import Data, hashed
from .designs import read_subjects
from .for_model import read_placed
from .study import Study
from .subjects import subject_columns

# Two numberings from 1 have about all names of the shorter one in common.
_NUMBERING = 0.9
# So many pairs of namesakes can show that they are no more alike than others, by this z score.
_FEWEST_PAIRS, _MOST_PAIRS, _ALIKE = 10, 200, 2.0
# Equal values identify a sample in a modality where all but a few differ.
_DISTINCT = 0.99


def in_reference(query: Study, reference: Data, model: Model) -> Mask:
    """Return samples x 2: the reference has the sample or its subject; it has the sample's donor."""
    fitted = read_placed(reference, model)
    samples = _namesakes(query, fitted, query.data.obs_names, reference.obs_names, "samples")
    samples |= _with_equal_values(query, model)
    subjects = _same_subjects(query, fitted, *(subject_columns(study) for study in (query, fitted)))
    if query.subjects is not None:
        subjects |= query.subjects.isin(query.subjects[samples]).to_numpy()
    donors = _same_subjects(query, fitted, query.designs.donors or [], fitted.designs.donors or [])
    return np.column_stack([samples | subjects, donors]) & query.observed[:, None]


def _same_subjects(query: Study, fitted: Study, ours: list[str], theirs: list[str]) -> Mask:
    """Compare the columns of the same name, or else the first of each."""
    same = np.zeros(query.data.n_obs, dtype=bool)
    for pair in [(name, name) for name in ours if name in theirs] or zip(ours[:1], theirs[:1], strict=False):
        try:
            labels = [
                pd.Index(read_subjects(study.data, column, study.observed).astype(str))
                for study, column in zip((query, fitted), pair, strict=True)
            ]
        except KeyError:
            continue
        same |= _namesakes(query, fitted, labels[0], labels[1], "subjects")
    return same


def _namesakes(query: Study, fitted: Study, ours: pd.Index, theirs: pd.Index, kind: str) -> Mask:
    """Mark the samples with a name of the reference's, unless both cohorts merely number theirs alike."""
    first, others = (
        pd.Series(rows := study.some_rows(len(names)), names[rows]).groupby(level=0).first()
        for study, names in ((query, ours), (fitted, theirs))
    )
    common = first.index.intersection(others.index)
    if len(common) >= max(_NUMBERING * min(len(first), len(others)), _FEWEST_PAIRS):
        pairs = common[np.argsort(hashed(common))[:_MOST_PAIRS]]
        if _are_unrelated(query, fitted, first[pairs].to_numpy(), others[pairs].to_numpy()):
            decide(
                f"{len(common):,} of the query's {kind} have names of the reference's, but are no more like "
                "those than like any others. So they are taken for other ones.",
                "If they are the same, leave them out of the query.",
            )
            common = common[:0]
    return np.asarray(ours.isin(common))


def _are_unrelated(query: Study, fitted: Study, ours: Index, theirs: Index) -> bool:
    products, compared = np.zeros((len(ours), len(ours))), np.zeros(len(ours), dtype=bool)
    try:
        for name in query.modalities.keys() & fitted.modalities.keys():
            new, old = query.modalities[name], fitted.modalities[name]
            both = (new.coverage[ours] > 0) & (old.coverage[theirs] > 0)
            if both.any():
                x, y = new.comparable(ours[both]), old.comparable(theirs[both], new.features)
                products[np.ix_(both, both)] += _standardised(x) @ _standardised(y).T
            compared |= both
    except (KeyError, ValueError):
        # The reference no longer has its values.
        return False
    products = products[np.ix_(compared, compared)]
    if len(products) < _FEWEST_PAIRS:
        return False
    chance = products[~np.eye(len(products), dtype=bool)]
    return bool((products.diagonal().mean() - chance.mean()) * np.sqrt(len(products)) < _ALIKE * chance.std())


def _standardised(values: Array) -> Array:
    table = pd.DataFrame(values)
    table = ((table - table.mean()) / (table.std() + TINY)).fillna(0)
    return table.to_numpy() / (np.linalg.norm(table, axis=1, keepdims=True) + TINY)


def _with_equal_values(query: Study, model: Model) -> Mask:
    equal = np.zeros(query.data.n_obs, dtype=bool)
    for name, (features, checksums) in query.checksums.items():
        if (stored := model[name].checksums(features)) is not None:
            stored = stored[model[name].coverage > 0]
            if len(np.unique(stored)) >= _DISTINCT * len(stored):
                equal |= np.isin(checksums, stored) & (query.modalities[name].coverage > 0)
    return equal
