"""The first state of the passes, and the steps from a pilot to all the data and back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, Index, Mask, single
from ..data.design import Design
from ..data.pilot import Pilot
from ..likelihoods import Noise
from ..priors import Coefficients, Effects, Loadings, NormalLoadings, score_prior
from ..problem import Modality
from .state import EVEN_COVERAGE, Posterior, Samples, State


def first_state(pilot: Pilot, design: Design, scores: Array, structure: Mask) -> State:
    """Return a state with these scores, of unit variance, and no loadings as yet."""
    posteriors = []
    for number, (block, modality) in enumerate(zip(pilot.blocks, pilot.modalities, strict=True)):
        features, active = pilot.features[number], np.flatnonzero(structure[:, number])
        noise = modality.likelihood.noise(modality, block)
        zeros = np.zeros((len(active), block.n_features))
        posteriors.append(
            Posterior(
                noise,
                active,
                Effects.offsets(pilot.null_offsets[number][features]),
                Effects.zeros(design.numeric.shape[1] - 1, block.n_features),
                NormalLoadings.started(zeros, np.ones(len(active)), None),
                [Effects.zeros(n_levels, block.n_features) for n_levels in design.n_levels],
                np.ones(block.n_features, np.float32),
                modality.free_size,
                _is_even(noise, pilot.coverage[number][features]),
            )
        )
    samples = Samples.unscored(design, [modality.log_size for modality in pilot.modalities])
    samples = replace(samples, scores=single(scores), variances=np.zeros(scores.shape, np.float32))
    return State(posteriors, samples, score_prior(design, scores.shape[1]))


def on_all_data(state: State, pilot: Pilot, modalities: Sequence[Modality], design: Design) -> State:
    """Extend the pilot's state to all samples and features. The new ones start from the prior."""
    n_factors = state.samples.scores.shape[1]
    samples = Samples.unscored(design, [modality.log_size for modality in modalities], n_factors)
    for whole, part in zip(samples.arrays[2:], state.samples.arrays[2:], strict=True):
        whole[pilot.samples] = part
    posteriors = list(
        map(_widened, state.posteriors, modalities, pilot.features, pilot.null_offsets, pilot.coverage)
    )
    return State(posteriors, samples, state.score_prior.extended(design))


def on_pilot(state: State, pilot: Pilot, design: Design) -> State:
    """Cut a state of all the data down to a pilot, whose ``design`` this is."""
    posteriors = list(map(_narrowed, state.posteriors, pilot.features))
    return State(posteriors, state.samples[pilot.samples], state.score_prior.extended(design))


def _narrowed(posterior: Posterior, features: Index) -> Posterior:
    return replace(
        posterior,
        noise=posterior.noise.narrowed(features),
        offsets=posterior.offsets.narrowed(features),
        slopes=posterior.slopes.narrowed(features),
        loadings=posterior.loadings.narrowed(features),
        levels=[effects.narrowed(features) for effects in posterior.levels],
        typical_weights=posterior.typical_weights[features],
    )


def _widened(
    posterior: Posterior, modality: Modality, features: Index, null_offsets: Array, coverage: Array
) -> Posterior:
    n_features = len(null_offsets)
    if len(features) == n_features:
        return posterior

    def fill(known: Array, default: Array | float = 0.0) -> Array:
        whole = np.empty((*known.shape[:-1], n_features), np.float32)
        whole[:] = default
        whole[..., features] = known
        return whole

    def filled(part: Coefficients, default: Array | float = 0.0) -> Effects:
        assert isinstance(part, Effects)
        return replace(part, means=fill(part.means, default), variances=fill(part.variances))

    assert isinstance(posterior.loadings, Loadings)
    return replace(
        posterior,
        noise=posterior.noise.widened(modality, features),
        offsets=filled(posterior.offsets, null_offsets),
        slopes=filled(posterior.slopes),
        loadings=posterior.loadings.widened(features, n_features),
        levels=[filled(effects) for effects in posterior.levels],
        typical_weights=fill(posterior.typical_weights, posterior.typical_weights.min()),
        even=_is_even(posterior.noise, coverage),
    )


def _is_even(noise: Noise, coverage: Array) -> bool:
    return noise.even_weights and bool(coverage.min() >= EVEN_COVERAGE)
