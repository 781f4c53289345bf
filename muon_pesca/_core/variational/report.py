"""From the last state of the passes to an estimate: the scores that are stored, and what they explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.design import Design
from ..finish import ModalityEstimate
from ..likelihoods import Units
from ..prediction.variance import Deviances, shares, term_squares
from ..priors.coefficients import Known
from ..problem import Problem
from .state import Posterior, Samples, State


def as_stored(state: State, design: Design) -> tuple[list[Posterior], Samples]:
    """Move what the scores have in common with the design to its effects, which are then taken as exact."""
    structure, samples = state.structure, state.samples
    common = design.regress(samples.scores, structure)
    posteriors = []
    for posterior in state.posteriors:
        shifted = posterior.shifted(common[:, posterior.active] @ posterior.loadings.means)
        exact = [replace(part, variances=np.zeros_like(part.means)) for part in shifted.levels]
        offsets, slopes = Known.exactly(shifted.offsets.means), Known.exactly(shifted.slopes.means)
        posteriors.append(replace(shifted, offsets=offsets, slopes=slopes, levels=exact))
    return posteriors, replace(samples, scores=samples.scores - design.predict(common))


def modality_estimates(
    problem: Problem,
    design: Design,
    units: Sequence[Units],
    posteriors: Sequence[Posterior],
    samples: Samples,
    sums: Array,
    strengths: Array,
) -> tuple[list[ModalityEstimate], Array]:
    """Return the modalities' estimates, and each factor's sum of squares in units of their noise."""
    n_factors, estimates = samples.scores.shape[1], []
    total, edges = np.zeros(n_factors), np.cumsum([len(modality.mean) for modality in problem.modalities])
    for number, (modality, posterior) in enumerate(zip(problem.modalities, posteriors, strict=True)):
        own = Deviances(*np.hsplit(sums, edges)[number])
        loadings, variances = np.zeros((2, len(modality.mean), n_factors))
        loadings[:, posterior.active] = posterior.loadings.means.T
        variances[:, posterior.active] = posterior.loadings.variances.T
        effects, weights = (design.recoding @ posterior.effects()).T, posterior.noise.importance()
        rows = modality.coverage > 0
        columns = np.hstack([samples.scores[rows], problem.covariates[rows]])
        columns -= columns.mean(axis=0)
        squares = term_squares(
            columns,
            np.hstack([loadings, effects[:, 1:]]),
            weights * own.information,
            np.concatenate([np.arange(n_factors), n_factors + problem.covariate_groups]),
        )
        total += squares[:n_factors]
        factor_shares, covariate_shares = np.split(shares(own, weights, squares), [n_factors])
        given = modality.log_size
        estimates.append(
            ModalityEstimate(
                units=units[number],
                effects=effects,
                loadings=loadings,
                loading_variances=variances,
                dispersions=posterior.noise.dispersions,
                log_size=samples.log_sizes[:, number] if modality.free_size or given is None else given,
                factor_shares=factor_shares,
                covariate_shares=covariate_shares,
                total_share=float(factor_shares.sum()),
                penalty_strength=strengths[number],
                sample_shape=posterior.noise.sample_shape,
            )
        )
    return estimates, total
