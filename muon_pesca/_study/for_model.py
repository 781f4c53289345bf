"""Reading samples in the terms of a model: those that it has placed already, or a query's."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.arrays import Array, Index
from .._messages import decide, option
from .._model import ModalityModel, Model
from .._objects import Data, modalities_of
from .._storage import stored_matrix
from .checksums import PUT_BACK, check_unchanged
from .covariates import apply_coding
from .matching import columns_in, holder, is_panel, query_modalities
from .opened import Opened
from .options import Choice, Options, is_flag
from .prepare import new_levels
from .request import unsuited
from .samples import align, rows_of, warn_of_little_overlap, warn_of_unobserved
from .scan import Scan, scan
from .sizes import TOTALS, checked_sizes, read_sizes, relative_depth
from .statistics import Statistics
from .study import Measurements, Study
from .subjects import with_query_subjects
from .units import OtherScale, common_shift, warn_of_lopsided_features

_MOST_COMPARED = 2000


def read_placed(data: Data, model: Model) -> Study:
    """Return the study of a fit or a projection, with the model's depths, levels and covariates."""

    def open_all() -> list[Measurements]:
        modalities = []
        for part in (model[name] for name in sorted(model.modalities)):
            if (adata := holder(data, model, part.name)) is None or not part.coverage.any():
                continue
            columns = columns_in(adata, part, by_name=model.projected)[part.features]
            opened, places = _open(data, adata, part, columns, part.levels)
            if len(places):
                _check_unchanged(model, part, opened, places)
                modalities.append(
                    _measurements(part, opened, places, part.coverage, part.log_size, part.levels)
                )
        return modalities

    return Study(
        data,
        model.designs,
        model.covariate_coding,
        model.covariates,
        model.modalities,
        model.coverage,
        open_all,
        model.projected,
    )


def check_current(data: Data, model: Model) -> None:
    """Refuse to present results whose values, labels or samples have changed."""
    model.check_current()
    for name in model.modalities:
        check_values(data, model, name)


def check_values(data: Data, model: Model, name: str) -> None:
    """Refuse values that have changed. Those that are gone have not."""
    with suppress(KeyError):
        adata = holder(data, model, name)
        if adata is not None and stored_matrix(adata, model[name].layer)[0] is not None:
            columns = columns_in(adata, model[name], by_name=model.projected)[model[name].features]
            _check_unchanged(
                model, model[name], *_open(data, adata, model[name], columns, model[name].levels)
            )


def _check_unchanged(model: Model, part: ModalityModel, opened: Opened, places: Index) -> None:
    """Without checksums of these features, only a shift or another scale shows."""
    if (stored := part.checksums(opened.var_names)) is not None:
        check_unchanged(stored, opened)
    elif part.likelihood.identity_link and not model.projected and len(places) and part.coverage.any():
        rows = np.flatnonzero(part.coverage > 0)
        rows = rows[:: -(-len(rows) // _MOST_COMPARED)]
        try:
            changed = bool(
                common_shift(
                    part,
                    part.parameters.take("feature", places),
                    part.variances[places],
                    scan(opened.stream.select(rows), part.likelihood).features,
                    model.covariates[rows].mean(axis=0),
                    np.mean(model.scores**2, axis=0),
                    has_offsets=False,
                )
            )
        except OtherScale:
            changed = True
        if changed:
            raise ValueError(
                f"Modality {part.name!r} has changed since the fit, to another scale. {PUT_BACK}"
            )


def read_query(query: Data, model: Model, *, size_factors: Any) -> Study:
    """Check new samples, and line their modalities and features up with the model's."""
    adatas = query_modalities(query, model)
    align(query.obs_names, {**modalities_of(query), **adatas}, adatas)
    options, coverage = Options(size_factors=size_factors), np.zeros((query.n_obs, len(model.modalities)))
    modalities, statistics = [], {}
    for name in sorted(adatas):
        sizes = options.of(name, model.modalities).size_factors
        modality, statistics[name] = _read_new(query, adatas[name], model, name, sizes)
        modalities.append(modality)
        coverage[:, model[name].position] = modalities[-1].coverage
    coding, designs = model.covariate_coding, model.designs
    covariates = np.zeros((query.n_obs, len(coding)))
    for key, columns in coding.groupby("covariate", sort=False, observed=True).indices.items():
        applies = np.isin(model.modalities, designs.scopes.get(key, model.modalities))
        used = np.asarray(coverage[:, applies].any(axis=1))
        # Without its modalities a column is not needed, but still helps to predict them.
        with nullcontext() if used.any() else suppress(KeyError, TypeError):
            covariates[:, columns] = apply_coding(query, coding.iloc[columns], used, designs.labels)
    study = Study(
        query, designs, coding, covariates, model.modalities, coverage, lambda: modalities, is_query=True
    )
    # Unlike a fit, a projection needs no sample in common: each patient may have had another assay.
    warn_of_little_overlap(query.obs_names, {m.name: m.coverage > 0 for m in modalities}, below=0)
    warn_of_unobserved(query.obs_names, study.observed, study.positions)
    scaled = [_on_scale(modality, statistics[modality.name], study, model) for modality in modalities]
    return with_query_subjects(replace(study, open=lambda: scaled))


def _open(
    data: Data, adata: AnnData, part: ModalityModel, columns: Index, levels: Array | None
) -> tuple[Opened, Index]:
    """Return the informative features that have ``columns``, by name, and their places in the model."""
    places = np.flatnonzero(part.informative & (columns >= 0))
    places = places[np.argsort(part.feature_names[places].to_numpy(dtype=object), kind="stable")]
    rows = rows_of(data.obs_names, part.name, adata)
    opened = Opened.of(part.name, adata, data.obs_names, rows, layer=part.layer, n_trials=part.n_trials)
    opened = opened.features(columns[places])
    if part.preparation is not None:
        opened = opened.prepared(replace(part.preparation.of(features=part.features[places]), levels=levels))
    return opened, places


def _measurements(
    part: ModalityModel,
    opened: Opened,
    places: Index,
    coverage: Array,
    log_size: Array | None,
    levels: Array | None,
) -> Measurements:
    stream, parameters = opened.stream.restrict(coverage > 0), part.parameters.take("feature", places)
    return Measurements(
        part.name, stream, opened.var_names, coverage, log_size, False, levels, parameters, places
    )


def _read_new(
    query: Data, adata: AnnData, model: Model, name: str, sizes: Choice
) -> tuple[Measurements, Statistics]:
    part = model[name]
    columns = columns_in(adata, part, by_name=True)[part.features]
    levels = _levels(query, adata, model, part, columns)
    opened, places = _open(query, adata, part, columns, levels)
    scanned = scan(opened.stream, part.likelihood)
    statistics = scanned.features
    opened.check(
        statistics,
        part.likelihood,
        way_out="Give the query the same kind of values as the reference was fitted to.",
    )
    log_size, free_size = _log_sizes(query, adata, opened, part, places, scanned, sizes)
    coverage = scanned.n_observed / part.informative.sum()
    measurements = _measurements(part, opened, places, coverage, log_size, levels)
    return replace(measurements, free_size=free_size, panel_only=is_panel(adata, model, name)), statistics


def _on_scale(modality: Measurements, statistics: Statistics, study: Study, model: Model) -> Measurements:
    """Allow for a shift of all features, or refuse values on another scale."""
    part, parameters, measured = model[modality.name], modality.parameters, modality.coverage > 0
    assert parameters is not None
    if not measured.any():
        return modality
    shift = common_shift(
        part,
        parameters,
        part.variances[modality.places],
        statistics,
        study.covariates[measured].mean(axis=0),
        np.diag(np.linalg.inv(model.score_model.precision)),
        has_offsets=bool(study.new_levels),
    )
    if shift:
        decide(
            f"In modality {part.name!r}, all features of the query are {abs(shift):.2g} "
            f"{'higher' if shift > 0 else 'lower'} than the factors can account for. That is taken out.",
            "If it is no matter of units or amount, fit both cohorts together.",
        )
    return replace(
        modality, parameters=parameters.recentred(np.full(len(modality.features), shift)), shift=shift
    )


def _levels(query: Data, adata: AnnData, model: Model, part: ModalityModel, columns: Index) -> Array | None:
    """Check raw values, and find the levels as the fit did: with its copies and constant features."""
    if part.preparation is None:
        return None
    places = np.flatnonzero((columns >= 0) & ~part.feature_names.duplicated(keep=False))
    rows = rows_of(query.obs_names, part.name, adata)
    opened = Opened.of(part.name, adata, query.obs_names, rows, layer=part.layer, n_trials=None)
    levels = new_levels(opened.features(columns[places]), part.preparation.of(features=part.features[places]))
    if levels is not None and len(places) < len(columns) and not is_panel(adata, model, part.name):
        variances = np.sum(model.scores**2, axis=0) / max(len(model.scores), 1)
        warn_of_lopsided_features(part.name, part.parameters, variances, places)
    return levels


def _log_sizes(
    query: Data,
    adata: AnnData,
    opened: Opened,
    part: ModalityModel,
    places: Index,
    scanned: Scan,
    choice: Choice,
) -> tuple[Array | None, bool]:
    """Return log size factors on the reference's scale, and whether they are only a first guess."""
    given, source = choice.value, part.size_source
    if not source:
        if choice.named and given is not None:
            raise unsuited("size_factors", part.name, part.likelihood)
        return None, False
    if given is None and source == "array":
        raise ValueError(
            f"Modality {part.name!r} was fitted with an array of size factors. Pass the query's as "
            f"{option('size_factors')}, on the same scale, or {option('size_factors', True)} to have them "
            "estimated."
        )
    if given is None:
        given = True if source == TOTALS else source.removeprefix("obs:")
    if is_flag(given) and not given:
        return np.zeros(query.n_obs), False
    if is_flag(given):
        # Relative to the model's own means, so that any subset of the features gives the same depth.
        expected = part.likelihood.mean(part.parameters.offsets[places])
        return np.nan_to_num(np.log(relative_depth(opened, scanned, expected))), True
    sizes = read_sizes(query, part.name, adata, rows_of(query.obs_names, part.name, adata), given).given
    assert sizes is not None
    return np.nan_to_num(np.log(checked_sizes(opened, sizes, scanned)) - part.size_reference), False
