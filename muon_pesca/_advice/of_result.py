"""What users must be told about a finished fit."""

import numpy as np

from .._core.result import Result
from .._messages import some, warn
from .._study import Extracted
from . import advise

# What the bound cut off is weaker than what it kept. Below this share of a modality, that cannot matter.
_MATTERS = 0.02
# In variance: four times the usual standard deviation ...
_GROSS_NOISE = 16
# ... and, in logs, this many robust standard deviations beyond the other samples.
_GROSS_DEVIATIONS = 4
# With bursts as large as this, all counts below it are noise to the model.
_LARGE_BURST = 100
_MANY_GENES = 5000
_MANY_CELLS = 1000


def warn_of_result(extracted: Extracted, result: Result, *, subjects: bool) -> None:
    if not result.converged:
        warn("The fit did not converge. Raise max_iter.")
    if result.saturated and result.variance_explained.max(axis=1).min() >= _MATTERS:
        warn(
            f"The fit uses all {result.scores.shape[1]} factors that it was allowed, and even the weakest "
            f"explains {result.variance_explained.max(axis=1).min():.0%} of a modality, so the data may hold "
            "more that matter. Raise n_factors."
        )
    if names := [
        own.name
        for own, fitted in zip(extracted.layouts, result.modalities, strict=True)
        if fitted.worse_than_null
    ]:
        warn(
            f"The fit describes {some(names)} worse than a model without factors or covariates does, so do "
            "not rely on it. Check the likelihood, and remove features that are almost never seen."
        )
    if keys := extracted.covariate_coding["covariate"].unique()[list(result.splitting)].tolist():
        warn(
            f"The levels of {some(keys)} differ in composition, and removing that has moved like samples "
            "apart. If they are batches, give the column as batches=, which removes only what is technical."
        )
    _warn_of_dominated_counts(extracted, result)
    _warn_of_all_genes(extracted)
    _warn_of_no_evidence(extracted, result)
    limited = [modality.name for modality in extracted.problem.modalities if modality.limits is not None]
    if not advise(extracted, result, subjects=subjects, detection_limits=limited):
        _warn_of_noisy_samples(extracted, result)


def _warn_of_no_evidence(extracted: Extracted, result: Result) -> None:
    if result.evidence is None or len(extracted.layouts) < 2:
        return
    untested = np.isnan(result.evidence.sharing).all(axis=(0, 1)) & bool(len(result.structure))
    if names := [own.name for own, none in zip(extracted.layouts, np.ravel(untested), strict=True) if none]:
        warn(
            f"The evidence for sharing is NaN in {some(names)}: fewer than four independent samples or "
            "subjects have both that modality and another, once the covariates are allowed for. More "
            "subjects are needed to tell sharing from chance."
        )


def _warn_of_dominated_counts(extracted: Extracted, result: Result) -> None:
    names = [
        layout.name
        for layout, own, active in zip(extracted.layouts, result.modalities, result.structure.T, strict=True)
        if not active.any() and np.median(getattr(own.parameters.noise, "bursts", 1)) > _LARGE_BURST
    ]
    if names:
        warn(
            f"The counts of {some(names)} got no factor. A few very large ones dominate them, so the model "
            "takes all smaller ones for noise. Their logs may well have factors: pass "
            f"assay={dict.fromkeys(names, 'composition')}."
        )


def _warn_of_all_genes(extracted: Extracted) -> None:
    names = [
        layout.name
        for layout, modality in zip(extracted.layouts, extracted.problem.modalities, strict=True)
        if layout.size_source
        and layout.selected.all()
        and len(layout.fitted) > _MANY_GENES
        and np.count_nonzero(modality.coverage) >= _MANY_CELLS
        and np.median(modality.mean) < 1
    ]
    if names:
        warn(
            f"All features of {some(names)} were fitted. In single cells most are noise, which blurs the "
            "clusters and costs time: select some 2,000 first, as with scanpy.pp.highly_variable_genes."
        )


def _warn_of_noisy_samples(extracted: Extracted, result: Result) -> None:
    found = []
    for modality, own in zip(extracted.problem.modalities, result.modalities, strict=True):
        if np.isinf(own.parameters.noise.sample_shape):
            continue
        rows = np.flatnonzero(modality.coverage > 0)
        noise = result.samples["noise", modality.name][rows]
        logs = np.log(noise / np.median(noise))
        gross = logs > max(np.log(_GROSS_NOISE), _GROSS_DEVIATIONS * 1.4826 * np.median(np.abs(logs)))
        if gross.any():
            names = extracted.obs_names[rows[gross][np.argsort(-logs[gross])]]
            found.append(
                f"{some(names)} in {modality.name!r} (up to {noise.max():.0f} times the usual variance)"
            )
    if found:
        warn(
            f"Some samples are far noisier than the rest: {'; '.join(found)}. The fit gives them less "
            "weight. See get.samples, and check whether their assay failed."
        )
