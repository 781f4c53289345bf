"""Reading new samples in the terms of a fitted model."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._assays import Preparation
from .._core.arrays import Array, Index
from .._core.result import Parameters
from .._messages import some
from .._storage import ChunkedSource, Stream
from .containers import check_axis, check_flat, modalities_of
from .covariates import apply_coding
from .designs import Designs, new_batches, read_labels, read_positions
from .opened import Opened
from .options import Choice, Options, is_flag
from .prepare import new_levels
from .request import unsuited
from .samples import align, warn_of_little_overlap, warn_of_unobserved
from .scan import Scan, scan
from .sizes import TOTALS, checked_sizes, read_sizes, relative_depth
from .statistics import Statistics
from .units import warn_of_lopsided_features, warn_of_other_units

logger = logging.getLogger("muon_pesca")

# A match below both of these is taken for two naming schemes that coincide here and there.
_LEAST_SHARE = 0.1
_ENOUGH_FEATURES = 50


@dataclass(frozen=True)
class Fitted:
    """One modality of the reference. Fields without a comment are those of :class:`Layout`."""

    name: str
    #: A name per row of ``parameters``.
    features: pd.Index
    parameters: Parameters
    layer: str | None
    n_trials: float | str | None
    size_source: str
    size_reference: float
    #: Per row of ``parameters``, the variance of the reference's values; NaN where it is not known.
    variances: Array
    #: Per row of ``parameters``: it is an exact copy of another, and does not count.
    copies: Array
    #: Its features are the rows of ``parameters``, and its levels the reference's. None without an assay.
    preparation: Preparation | None
    #: Per factor, in the reference.
    score_variances: Array

    def cut(self, rows: Index) -> "Fitted":
        parameters = self.parameters.take("feature", rows)
        return replace(
            self,
            features=self.features[rows],
            parameters=parameters,
            variances=self.variances[rows],
            copies=self.copies[rows],
            preparation=self.preparation and self.preparation.of(features=rows),
        )


class Matched(NamedTuple):
    """One modality of the query."""

    name: str
    #: The names and the model of the columns of ``stream``.
    features: pd.Index
    parameters: Parameters
    stream: Stream
    #: Per sample, the share of the reference's fitted features that was observed.
    coverage: Array
    log_size: Array | None
    #: ``log_size`` is a first guess, to be estimated along with the scores.
    free_size: bool
    #: Per sample, if the assay has them.
    levels: Array | None


class Query(NamedTuple):
    source: ChunkedSource
    modalities: list[Matched]
    covariates: Array
    #: Per sample: its cohort, and its time or place, if the reference has these.
    cohorts: pd.Series | None
    positions: Array | None
    #: The samples of each batch that the reference lacks.
    new_batches: Sequence[Index] = ()


def extract_query(
    data: MuData | AnnData,
    reference: Sequence[Fitted],
    coding: pd.DataFrame,
    designs: Designs,
    *,
    size_factors: Any,
) -> Query:
    """Check the query, and line its modalities and features up with the reference's."""
    known = [fitted.name for fitted in reference]
    # Constant features have an offset and nothing else, so they say nothing about a sample.
    models = {
        f.name: f.cut(np.flatnonzero(np.isfinite(f.parameters.noise.dispersions) & ~f.copies))
        for f in reference
    }
    modalities = _match_modalities(data, models)
    rows = align(data.obs_names, {**modalities_of(data), **modalities}, modalities)
    opened = {name: _open(data, adata, rows[name], models[name]) for name, adata in modalities.items()}
    whole = dict(zip(known, reference, strict=True))

    matched = []
    for name, (own, model) in sorted(opened.items()):
        likelihood, levels = model.parameters.likelihood, None
        if model.preparation is not None:
            levels = _levels(data, modalities[name], rows[name], whole[name])
            own = own.prepared(replace(model.preparation, levels=levels))
        scanned = scan(own.stream, likelihood)
        way_out = "Give the query the same kind of values as the reference was fitted to."
        own.check(scanned.features, likelihood, way_out=way_out)
        _check_units(model, scanned.features)
        choice = Options(size_factors=size_factors).of(name, known).size_factors
        sizes = _log_sizes(data, modalities[name], rows[name], own, model, scanned, choice)
        coverage = scanned.n_observed / len(models[name].features)
        stream = own.stream.restrict(coverage > 0)
        matched.append(Matched(name, model.features, model.parameters, stream, coverage, *sizes, levels))

    measured = {modality.name: modality.coverage > 0 for modality in matched}
    observed = np.any(list(measured.values()), axis=0)
    covariates = apply_coding(data, coding, observed, designs.labels)
    cohorts = None if designs.cohorts is None else read_labels(data, "cohorts", designs.cohorts, observed)
    positions = None if designs.smooth is None else read_positions(data, designs.smooth, observed)
    # Unlike a fit, a projection needs no sample in common: each patient may have had another assay.
    warn_of_little_overlap(data.obs_names, measured, below=0)
    warn_of_unobserved(data.obs_names, observed, positions)
    source = ChunkedSource([modality.stream for modality in matched])
    return Query(
        source, matched, covariates, cohorts, positions, new_batches(data, designs, coding, observed)
    )


def _match_modalities(data: MuData | AnnData, models: Mapping[str, Fitted]) -> dict[str, AnnData]:
    available = modalities_of(data)
    check_axis(data)
    if data.n_obs == 0:
        raise ValueError("The query has no samples. Check the subset that it was made from.")
    if isinstance(data, AnnData):
        return {_modality_like(data, models): data}
    for name in available.keys() & models.keys():
        check_flat(name, available[name])
    # A slice of a MuData keeps the modalities that none of its samples has.
    modalities = {name: adata for name, adata in available.items() if name in models and 0 not in adata.shape}
    if not modalities:
        raise KeyError(
            f"The query has values in none of the reference's modalities, {some(models, 30)}; it has "
            f"{some(available, 30) or 'none'}. Give its modalities the same names as the reference's."
        )
    if unused := [name for name in available if name not in models]:
        logger.warning("The reference has no modality %s, so the projection ignores it.", some(unused))
    return modalities


def _modality_like(adata: AnnData, models: Mapping[str, Fitted]) -> str:
    """Tell by its features which of the reference's modalities an AnnData is."""
    alike = [name for name, model in models.items() if _enough(model.features.isin(adata.var_names))]
    if len(models) == 1 or len(alike) == 1:
        return (alike or list(models))[0]
    raise ValueError(
        f"The query is an AnnData, and its features ({some(adata.var_names, 3)}) match "
        f"{some(alike) if alike else f'none of {some(models, 30)}'}. Use the reference's feature names, and "
        f"say which modality it is, as in mudata.MuData({{{(alike or list(models))[0]!r}: query}})."
    )


def _enough(found: Array) -> bool:
    return bool(found.sum() >= max(min(_LEAST_SHARE * len(found), _ENOUGH_FEATURES), 1))


def _open(data: MuData | AnnData, adata: AnnData, rows: Index, model: Fitted) -> tuple[Opened, Fitted]:
    """Return the features that both sides have, in the order of their names."""
    name, theirs, ours = model.name, model.features, adata.var_names
    found = theirs.isin(ours)
    if not _enough(found):
        raise ValueError(
            f"Only {found.sum():,} of the {len(theirs):,} features that were fitted in modality {name!r} are "
            f"in the query. The reference has {some(theirs[~found], 3)}, and the query has {some(ours, 3)}. "
            "Use the same feature names, or leave this modality out of the query."
        )
    positions = np.flatnonzero(ours.isin(theirs))
    for side, names in (("reference", theirs[found]), ("query", ours[positions])):
        if not names.is_unique:
            raise ValueError(
                f"The features of modality {name!r} cannot be matched one to one, because the {side} repeats "
                f"{some(names[names.duplicated()].unique())}. Give features unique names on both sides, or "
                "drop these from the query."
            )
    logger.info("Modality %r: matched %d of the reference's %d features.", name, found.sum(), len(theirs))
    positions = positions[ours[positions].argsort()]
    model = model.cut(np.flatnonzero(found)[theirs[found].argsort()])
    opened = Opened.of(name, adata, data.obs_names, rows, layer=model.layer, n_trials=model.n_trials)
    return opened.features(positions), model


def _levels(data: MuData | AnnData, adata: AnnData, rows: Index, model: Fitted) -> Array | None:
    """Check the raw values, and find the levels as the fit did: with its copies and constant features."""
    names = adata.var_names
    unique = ~model.features.duplicated(keep=False)
    found = np.flatnonzero(unique & model.features.isin(names[~names.duplicated(keep=False)]))
    opened = Opened.of(model.name, adata, data.obs_names, rows, layer=model.layer, n_trials=None)
    positions = pd.Series(np.arange(len(names)), names)[model.features[found]].to_numpy()
    assert model.preparation is not None
    levels = new_levels(opened.features(positions), model.preparation.of(features=found))
    if levels is not None and len(found) < len(unique):
        warn_of_lopsided_features(model.name, model.parameters, model.score_variances, found)
    return levels


def _check_units(model: Fitted, statistics: Statistics) -> None:
    count = np.where(statistics.count > 0, statistics.count, np.nan)
    mean_squares = statistics.squares / count + (statistics.mean - model.parameters.offsets) ** 2
    way_out = "Prepare the query as the reference was prepared, or its scores will mislead."
    warn_of_other_units(model.name, mean_squares, model.variances, way_out=way_out)


def _log_sizes(
    data: MuData | AnnData,
    adata: AnnData,
    rows: Index,
    opened: Opened,
    model: Fitted,
    scanned: Scan,
    choice: Choice,
) -> tuple[Array | None, bool]:
    """Return log size factors on the reference's scale, and whether they are only a first guess."""
    given, source = choice.value, model.size_source
    if not source:
        if choice.named and given is not None:
            raise unsuited("size_factors", model.name, model.parameters.likelihood)
        return None, False
    if given is None and source == "array":
        raise ValueError(
            f"Modality {model.name!r} was fitted with an array of size factors. Pass the query's as "
            "size_factors, on the same scale, or size_factors=True to have them estimated."
        )
    if given is None:
        given = True if source == TOTALS else source.removeprefix("obs:")
    if is_flag(given) and not given:
        return np.zeros(data.n_obs), False
    if is_flag(given):
        # Relative to the model's own means, so that any subset of the features gives the same depth.
        expected = model.parameters.likelihood.mean(model.parameters.offsets)
        return np.nan_to_num(np.log(relative_depth(opened, scanned, expected))), True
    sizes = read_sizes(data, model.name, adata, rows, given).given
    assert sizes is not None
    return np.nan_to_num(np.log(checked_sizes(opened, sizes, scanned)) - model.size_reference), False
