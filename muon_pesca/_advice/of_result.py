"""What users must be told about a finished fit."""

from collections.abc import Sequence

import numpy as np

from .._core.result import Result
from .._messages import either, option, some, warn
from .._study import FitInput
from . import advise
from .excerpt import Excerpt

# What the bound cut off is weaker than what it kept. Below this share of a modality, that cannot matter.
_MATTERS = 0.02
# In variance: four times the usual standard deviation ...
_GROSS_NOISE = 16
# ... and, in logs, this many robust standard deviations beyond the other samples.
_GROSS_DEVIATIONS = 4
_MANY_GENES = 5000
_MANY_CELLS = 1000


def warn_of_result(read: FitInput, result: Result, excerpts: Sequence[Excerpt], *, subjects: bool) -> None:
    """The most harmful come first."""
    if names := [
        modality.name
        for modality, fitted in zip(read.problem.modalities, result.modalities, strict=True)
        if fitted.worse_than_null
    ]:
        warn(
            f"The fit describes {some(names)} worse than a model without factors or covariates does, so do "
            "not rely on it.",
            "Check the likelihood, and remove features that are almost never seen.",
        )
    limited = [modality.name for modality in read.problem.modalities if modality.limits is not None]
    advise(excerpts, subjects=subjects, detection_limits=limited)
    if keys := read.study.coding["covariate"].unique()[list(result.splitting)].tolist():
        warn(
            f"The levels of {some(keys)} differ in composition, and removing that has moved like samples "
            "apart.",
            f"If they are batches, give the column as {option('batches')}, which removes only what is "
            "technical.",
        )
    if not result.converged:
        warn("The fit did not converge.", f"Raise {option('max_iter')}.")
    if result.saturated and result.variance_explained.max(axis=1).min() >= _MATTERS:
        warn(
            f"The fit uses all {result.scores.shape[1]} factors that it was allowed, and even the weakest "
            f"explains {result.variance_explained.max(axis=1).min():.0%} of a modality, so the data may hold "
            "more that matter.",
            f"Raise {option('n_factors')}.",
        )
    _warn_of_no_evidence(read, result)
    _warn_of_all_genes(read)
    _warn_of_noisy_samples(read, result)


def _warn_of_no_evidence(read: FitInput, result: Result) -> None:
    if result.evidence is None or len(read.layouts) < 2:
        return
    untested = np.isnan(result.evidence.sharing).all(axis=(0, 1)) & bool(len(result.structure))
    if names := [
        modality.name
        for modality, none in zip(read.problem.modalities, np.ravel(untested), strict=True)
        if none
    ]:
        warn(
            f"The evidence for sharing is NaN in {some(names)}: fewer than four independent samples or "
            "subjects have both that modality and another, once the covariates are allowed for.",
            "More subjects are needed to tell sharing from chance.",
        )


def _warn_of_all_genes(read: FitInput) -> None:
    names = [
        layout.name
        for modality in read.problem.modalities
        if (layout := read.layouts[modality.name]).size_source
        and layout.selected.all()
        and len(layout.fitted) > _MANY_GENES
        and np.count_nonzero(modality.coverage) >= _MANY_CELLS
        and np.median(modality.mean) < 1
    ]
    if names:
        warn(
            f"All features of {some(names)} were fitted. In single cells most are noise, which blurs the "
            "clusters and costs time.",
            "Select some 2,000 first, as with scanpy.pp.highly_variable_genes.",
        )


def _warn_of_noisy_samples(read: FitInput, result: Result) -> None:
    described = []
    for modality, fitted in zip(read.problem.modalities, result.modalities, strict=True):
        if np.isinf(fitted.parameters.noise.sample_shape):
            continue
        rows = np.flatnonzero(modality.coverage > 0)
        noise = result.samples["noise", modality.name][rows]
        logs = np.log(noise / np.median(noise))
        gross = logs > max(np.log(_GROSS_NOISE), _GROSS_DEVIATIONS * 1.4826 * np.median(np.abs(logs)))
        if gross.any():
            names = read.study.data.obs_names[rows[gross][np.argsort(-logs[gross])]]
            described.append(
                f"{some(names)} in {modality.name!r} (up to {noise.max():.0f} times the usual variance)"
            )
    if described:
        warn(
            f"Some samples are far noisier than the rest: {'; '.join(described)}. The fit gives them less "
            "weight.",
            f"See {either('get.samples', 'the samples to check in --report')}, and check whether their "
            "assay failed.",
        )
