"""A reference's outcomes in a query: predicting them, and scoring the predictions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ... import _study
from ..._core.arrays import Array, Index
from ..._messages import some, warn
from ..._model import Data, Stored, numbered
from ..._model.choice import shuffled
from ..._model.outcomes import MODELS, Outcome, outcomes, predictions
from ..._study.targets import adjust_values, same_outcome
from .features import Samples, Scaling, linear, query_samples, with_ones
from .folds import subjects_of
from .kinds import KINDS, Target
from .metrics import Score


def projected(
    stored: Stored, query: Data, read: _study.Query, scores: Array, log_sizes: Sequence[Array | None]
) -> Array | None:
    """Return the query's predictions of all the reference's outcomes, side by side; None without any."""
    if not (found := outcomes(stored)):
        return None
    if query is stored.data:
        return np.hstack([each for name in found for each in predictions(stored, name).values()])
    samples = query_samples(stored, read, scores, log_sizes)
    new = [] if read.cohorts is None else read.cohorts.cat.categories.difference(stored.cohorts)
    groups = [*(np.flatnonzero(read.cohorts == name) for name in new), *read.new_batches]
    return np.hstack([each for own in found.values() for each in _predicted(own, query, samples, groups)])


def _predicted(outcome: Outcome, query: Data, samples: Samples, new_groups: list[Index]) -> list[Array]:
    """A new cohort's or batch's offsets are unknown, so it gets the mean that its scores suggest."""
    scalings = {
        int(number): Scaling(**{**own, "features": pd.Index(own["features"])})
        for number, own in outcome.scalings.items()
    }
    measured = np.any([own.coverage > 0 for own in samples.modalities.values()], axis=0)
    if not outcome.uses_factors:
        samples = samples._replace(scores=samples.scores[:, :0])
    totals = {model: np.full((query.n_obs, outcome.width), np.nan) for model in MODELS}
    for rows, blocks in samples.columns(scalings, np.flatnonzero(measured)):
        for model in MODELS:
            totals[model][rows] = linear(outcome.weights[model], blocks)
    adjust = adjust_values(query, outcome.adjust)
    for model, total in totals.items():
        for members in (own[measured[own]] for own in new_groups):
            if len(members) >= _study.FEWEST_FOR_OFFSETS:
                expected = with_ones(samples.scores[members]) @ outcome.weights[model]["expected"]
                total[members] -= np.mean(total[members] - expected, axis=0)
        total += outcome.weights[model]["intercept"] + adjust @ outcome.weights[model]["adjust"]
    if _lacks_all_markers(outcome, samples):
        totals["markers"][:] = np.nan
    return [KINDS[outcome.kind].predictions(total) for total in totals.values()]


def _lacks_all_markers(outcome: Outcome, samples: Samples) -> bool:
    features = {own.name: own.features for own in samples.modalities.values() if own.coverage.any()}
    markers = outcome.markers[["modality", "feature"]].to_numpy()
    lacking = [feature for modality, feature in markers if feature not in features.get(modality, ())]
    if lacking:
        effect = "makes no prediction" if len(lacking) == len(markers) else "takes them to be average"
        warn(
            f"The query lacks {len(lacking)} of the {len(markers)} markers of {outcome.name!r}: "
            f"{some(lacking)}. The panel {effect}, and the full model uses what there is."
        )
    return 0 < len(lacking) == len(markers)


def query_truths(stored: Stored, query: Data) -> dict[str, Target]:
    """Read those of the reference's outcomes that the query has."""
    truths = {}
    for name, own in outcomes(stored).items():
        try:
            truths[name] = same_outcome(query, own.kind, own.columns.tolist(), own.classes)
        except KeyError:
            continue
    return {name: truth for name, truth in truths.items() if truth.known.any()}


def scored(placed: Stored, truths: Mapping[str, Target]) -> pd.DataFrame:
    """Return a row per outcome and model."""
    order, subjects = shuffled(placed.data.obs_names), subjects_of(placed)
    rows = [
        {"outcome": name, "model": model, **performance(truth, values, subjects, order, inflation=1)}
        for name, truth in truths.items()
        for model, values in predictions(placed, name).items()
    ]
    return numbered(pd.DataFrame(rows))


def performance(
    truth: Target, values: Array, subjects: Index, rows: Index, *, inflation: float
) -> dict[str, object]:
    """Score those of the rows that have an outcome and a prediction."""
    rows = rows[truth.known[rows] & ~np.isnan(values[rows, 0])]
    score = truth[rows].score(values[rows], subjects[rows], inflation) if len(rows) else Score()
    return {"metric": truth.metric, **score._asdict(), "n": len(rows)}
