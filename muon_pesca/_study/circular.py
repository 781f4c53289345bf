"""Columns of ``obs`` that the factors already know: the subtypes, and copies of fitted features."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index
from .._model import subtype_columns
from .._stats.outcomes.kinds import Number
from .._stats.outcomes.leaks import copies_of
from .study import Study

# A clinical table is narrower than this. In wider modalities a copy is found by its name alone.
_MOST_FEATURES, _MOST_SAMPLES = 1000, 500


def is_subtypes(study: Study, name: str, values: Array) -> bool:
    """Tell whether a column is one that ``tl.subtypes`` wrote, or divides the samples as the subtypes do."""
    written = subtype_columns(study.data) & set(study.data.obs)
    division = pd.factorize(values)[0]
    groups = study.data.obs[list(written)].select_dtypes(exclude="number")
    return name in written or any(np.array_equal(pd.factorize(groups[key])[0], division) for key in groups)


def fitted_copies(study: Study, columns: dict[str, Array]) -> dict[str, dict[str, Index]]:
    """Return, by column and then by modality, the positions of the features that repeat the column."""
    copies: dict[str, dict[str, Index]] = {name: {} for name in columns}
    modalities = {}
    # The tests themselves need only the scores, so the features may have been dropped or transformed since.
    with suppress(KeyError, ValueError):
        modalities = study.modalities
    for modality in modalities.values():
        features, values = modality.features.astype(str).str.casefold(), None
        rows = np.sort(study.order[modality.coverage[study.order] > 0][:_MOST_SAMPLES])
        with suppress(ValueError):
            values = modality.comparable(rows) if len(features) <= _MOST_FEATURES else None
        for name, column in columns.items():
            repeats = np.asarray(features.isin([name.casefold(), name.rpartition(":")[2].casefold()]))
            if values is not None and (known := ~np.isnan(column[rows])).any():
                repeats = repeats | copies_of(Number(column[rows][known, None]), values[known])
            if repeats.any():
                copies[name][modality.name] = np.flatnonzero(repeats)
    return {name: by_modality for name, by_modality in copies.items() if by_modality}


def without_features(study: Study, left_out: dict[str, Index]) -> Study:
    modalities = []
    for name, modality in study.modalities.items():
        assert modality.parameters is not None
        if len(kept := np.delete(np.arange(len(modality.features)), left_out.get(name, []))):
            stream, parameters = (
                modality.stream.select(columns=kept),
                modality.parameters.take("feature", kept),
            )
            modalities.append(
                replace(modality, stream=stream, features=modality.features[kept], parameters=parameters)
            )
    return replace(study, open=lambda: modalities)
