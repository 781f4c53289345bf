"""Which samples are left out together to score an outcome, and within which batches they are compared."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import TINY, Array, Index
from .._messages import decide, option, quote, some, warn
from .._stats.outcomes.confounding import LEVEL, batch_pvalue, centred
from .._stats.outcomes.folds import NO_FOLD, WITHHELD, dealt, patches, splits
from .._stats.outcomes.kinds import Target
from .._stats.outcomes.learning import FEWEST_SAMPLES, FEWEST_SUBJECTS, Plan
from .designs import read_labels
from .study import Study
from .technical import batch_columns, named_as_batch

# With less of its variance within batches than this, an outcome is a property of the batches.
_NESTED = 0.1


def plan_outcome(
    study: Study,
    name: str,
    target: Target,
    labelled: Index,
    *,
    folds: str | None,
    adjust: Sequence[str],
    in_patches: bool,
) -> Plan:
    """``in_patches`` leaves out neighbours in time or space together, if there are no subjects."""
    subjects, known = study.shuffled_subjects.copy(), target[labelled]
    if in_patches and study.subjects is None and study.design.positions is not None:
        neighbours = patches(study.design.positions[labelled])
        if len(set(neighbours)) >= FEWEST_SAMPLES:
            subjects[labelled] = neighbours

    # Whoever predicts a batch, or adjusts for one, wants it to count.
    columns = {} if named_as_batch(name) else batch_columns(study) | _batches_of_some(study, name)
    if folds is not None:
        levels = read_labels(study.data, "folds", folds, np.isin(np.arange(len(subjects)), labelled))
        columns = {folds: levels} | columns
    columns = {
        key: column for key, column in columns.items() if not {key, key.rpartition(":")[2]} & {*adjust}
    }
    keys, batches = _confounded(columns, known.working(), labelled, len(subjects))
    dealt_whole = subjects[labelled]
    if keys and np.mean(centred(known.working(), batches[labelled]) ** 2) < _NESTED:
        subjects[labelled] = _linked(subjects[labelled], batches[labelled])
        batches = np.zeros_like(batches)
        if _can_leave_out(name, keys, known, subjects[labelled]):
            dealt_whole = subjects[labelled]
    elif keys:
        decide(
            f"The outcome {name!r} goes with {some(keys)}, so it is learnt and scored within those batches.",
            f"If they are no artefact, let them predict with {option('adjust', keys[0])}.",
        )
        if (centred(known.working(), batches[labelled]).var(axis=0) < TINY).any():
            warn(
                f"A class of {name!r} shares none of the batches of {some(keys)} with another class. It "
                "cannot be told from its batches, so it is neither learnt nor scored."
            )

    fold = np.full(len(subjects), NO_FOLD)
    fold[labelled] = dealt(dealt_whole, known.strata) if folds is None else levels.cat.codes.iloc[labelled]
    inner = splits(fold[labelled], dealt_whole, known.strata, nested=folds is None)
    if folds is not None:
        _check_folds(folds, levels, inner)
    return Plan(labelled, subjects, fold, inner, batches)


def _batches_of_some(study: Study, name: str) -> dict[str, pd.Series]:
    """Return the batches that the fit had for some modalities, whose composition stays in the scores."""
    coded = set(study.coding["covariate"])
    keys = [key for key in study.designs.batches or () if key in study.designs.scopes and key in coded]
    return {
        key: study.labels("batches", key).where(study.needing(key))
        for key in keys
        if key != name and study.needing(key).any()
    }


def _confounded(
    columns: Mapping[str, pd.Series], working: Array, labelled: Index, n_samples: int
) -> tuple[list[str], Index]:
    """Return the columns that each tell more of the outcome than those before, and their crossed levels."""
    keys: list[str] = []
    batches = np.zeros(n_samples, np.intp)
    while True:
        crossed = {
            key: np.unique(np.column_stack([batches, column.cat.codes]), axis=0, return_inverse=True)[
                1
            ].ravel()
            for key, column in columns.items()
            if key not in keys
        }
        pvalues = {
            key: batch_pvalue(working, codes[labelled], batches[labelled]) for key, codes in crossed.items()
        }
        if not pvalues or min(pvalues.values()) >= LEVEL:
            return keys, batches
        keys.append(min(pvalues, key=pvalues.__getitem__))
        batches = crossed[keys[-1]]


def _linked(subjects: Index, batches: Index) -> Index:
    """Number the groups of samples that share a subject or a batch."""
    from scipy.sparse.csgraph import connected_components

    first_batch = subjects.max() + 1
    size = first_batch + batches.max() + 1
    links = sparse.coo_array((np.ones(len(subjects)), (subjects, first_batch + batches)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1][subjects], np.intp)


def _can_leave_out(name: str, keys: Sequence[str], target: Target, batches: Index) -> bool:
    """Tell whether there are enough batches, each with one outcome, to take the place of subjects."""
    problem = f"The outcome {name!r} hardly varies within the batches of {some(keys)}"
    if enough := bool(pd.Series(batches).groupby(target.strata).nunique().min() >= FEWEST_SUBJECTS):
        decide(
            f"{problem}, so whole batches are left out, and each counts once.",
            f"If they are no artefact, let them predict with {option('adjust', keys[0])}.",
        )
    else:
        warn(
            f"{problem}, so the two cannot be told apart: its predictions may be those of the batch. Each "
            "batch counts once in the intervals.",
            "If the column does not mark batches, rename it.",
        )
    return enough


def _check_folds(column: str, levels: pd.Series, inner: Mapping[int, Index]) -> None:
    for fold, numbers in inner.items():
        kept = numbers[numbers != WITHHELD]
        if fold != NO_FOLD and (len(kept) < FEWEST_SAMPLES or len(set(kept)) < FEWEST_SUBJECTS):
            raise ValueError(
                f"Leaving out {quote(levels.cat.categories[fold])} of {option('folds', column)}, with all "
                f"samples of its subjects, leaves {len(kept)} samples to learn from. It takes at least "
                f"{FEWEST_SAMPLES} samples of {FEWEST_SUBJECTS} subjects. Choose a column that divides the "
                "subjects, such as their hospital."
            )
