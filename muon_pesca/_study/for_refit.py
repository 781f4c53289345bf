"""Some of a study's samples as a problem of their own, with the features and choices of its model."""

import numpy as np

from .._core.arrays import Index, Mask
from .._core.data.design import Design
from .._core.problem import Modality, Problem
from .._model import Model
from .._storage import ChunkedSource, Stream
from .covariates import recoded
from .modality_for_fit import count_observed
from .options import Options
from .scan import scan
from .study import Measurements, Study


def refit_problem(study: Study, model: Model, rows: Index) -> tuple[Problem, Index]:
    """Return the problem, and the rows that it has. ``rows`` are sorted by name."""
    design = study.design
    if design.n_cohorts > 1:
        # Nothing can vary in a cohort of which one sample was drawn.
        rows = rows[np.bincount(design.cohorts[rows])[design.cohorts[rows]] > 1]
    described = [_described(measurements, model, rows) for measurements in study.modalities.values()]
    if not any(described):
        raise ValueError(f"Nothing varies in a subsample of {len(rows)} samples. Try a larger fraction.")
    modalities, streams = zip(*filter(None, described), strict=True)
    measured: Mask = np.column_stack([modality.coverage > 0 for modality in modalities])
    subjects, cohorts = (
        np.unique(codes[rows], return_inverse=True)[1] for codes in (design.subjects, design.cohorts)
    )
    by_name = {modality.name: modality.coverage > 0 for modality in modalities}
    covariates = recoded(study.covariates[rows], study.coding, study.designs, by_name)
    positions = None if design.positions is None else design.positions[rows]
    subset = Design.of(measured, covariates, subjects, cohorts, positions)
    if subset.coded.shape[1] + 2 >= len(rows):
        raise ValueError(f"A subsample of {len(rows)} samples leaves nothing to fit. Try a larger fraction.")
    return Problem(ChunkedSource(streams), modalities, np.flatnonzero(measured.any(axis=1)), subset), rows


def _described(measurements: Measurements, model: Model, rows: Index) -> tuple[Modality, Stream] | None:
    """None if no feature varies in these rows."""
    assert measurements.parameters is not None and measurements.places is not None
    part, stream = model[measurements.name], measurements.stream.select(rows)
    scanned = scan(stream, part.likelihood)
    statistics, varying = scanned.features, scanned.features.varying
    if not varying.any():
        return None
    given = {name: model.params[name] for name in ("penalty_strength", "dispersion", "loading_prior")}
    choices = Options(**given).of(part.name, model.modalities)
    limits, estimated = part.detection_limits or (None, False)
    if limits is not None:
        limits = (statistics.lowest if estimated else limits[measurements.places])[varying]
    coverage = count_observed(stream, scanned, varying) / varying.sum()
    modality = Modality(
        name=part.name,
        likelihood=part.likelihood,
        mean=statistics.mean[varying],
        variance=statistics.variance[varying],
        scale=measurements.parameters.scale[varying],
        coverage=coverage,
        seen_in=statistics.seen_in[varying],
        log_size=None if measurements.log_size is None else measurements.log_size[rows],
        free_size=part.size_source == "totals",
        dispersion=choices.dispersion.value if "dispersion" in part.likelihood.arguments else None,
        penalty_strength=choices.penalty_strength.value,
        loading_prior=choices.loading_prior.value or "sparse",
        limits=limits,
        free_limits=estimated,
    )
    return modality, stream.select(columns=np.flatnonzero(varying)).restrict(coverage > 0)
