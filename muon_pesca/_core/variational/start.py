"""The first state of the passes, and the steps from a pilot to all the data and back."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Index, Mask, single
from ..data.design import Design
from ..data.pilot import Pilot
from ..likelihoods import Noise
from ..priors import Effects, Loadings, NormalLoadings, score_prior
from ..problem import Modality, Problem
from .state import EVEN_COVERAGE, Posterior, SampleState, State


def first_state(pilot: Pilot, design: Design, scores: Array, structure: Mask) -> State:
    """Return a state with these scores, of unit variance, and no loadings as yet."""
    posteriors = []
    for number, (block, modality) in enumerate(zip(pilot.blocks, pilot.modalities, strict=True)):
        features, active = pilot.features[number], np.flatnonzero(structure[:, number])
        noise = modality.likelihood.first_noise(modality, block)
        zeros = np.zeros((len(active), block.n_features))
        edges = np.cumsum([design.numeric.shape[1], *design.n_levels])[:-1]
        numeric, *levels = np.split(design.within(number).kept, edges)
        posteriors.append(
            Posterior(
                noise,
                active,
                Effects.offsets(pilot.null_offsets[number][features]),
                Effects.zeros(numeric[1:], block.n_features),
                NormalLoadings.started(zeros, np.ones(len(active)), None),
                [Effects.zeros(present, block.n_features) for present in levels],
                np.ones(block.n_features, np.float32),
                np.zeros(block.n_features),
                modality.free_size,
                _is_even(noise, pilot.coverage[number][features]),
            )
        )
    samples = SampleState.unscored(design, [modality.log_size for modality in pilot.modalities])
    samples = replace(samples, scores=single(scores), variances=np.zeros(scores.shape, np.float32))
    return State(posteriors, samples, score_prior(design, scores.shape[1]))


def on_all_data(state: State, pilot: Pilot, problem: Problem) -> State:
    """Extend the pilot's state to all samples and features. The new ones start from the prior."""
    modalities, design = problem.modalities, problem.design
    log_sizes = [modality.log_size for modality in modalities]
    unscored = SampleState.unscored(design, log_sizes, len(state.structure))
    samples = state.samples.widened("sample", pilot.samples, len(design), **vars(unscored))
    posteriors = map(
        _widened, state.posteriors, modalities, pilot.features, pilot.null_offsets, pilot.coverage
    )
    return State(list(posteriors), samples, state.score_prior.extended(design))


def on_pilot(state: State, pilot: Pilot, design: Design) -> State:
    """Cut a state of all the data down to a pilot, whose ``design`` this is."""
    samples = state.samples.take("sample", pilot.samples)
    return State(pilot.narrowed(state.posteriors), samples, state.score_prior.extended(design))


def _widened(
    posterior: Posterior, modality: Modality, features: Index, null_offsets: Array, coverage: Array
) -> Posterior:
    where, noise, narrow = ("feature", features, len(null_offsets)), posterior.noise, posterior.loadings
    if len(features) == len(null_offsets):
        return posterior
    assert isinstance(narrow, Loadings)
    wide = replace(posterior, couplings=None).widened(*where, typical_weights=posterior.typical_weights.min())
    widths = np.mean(narrow.means**2 + narrow.variances, axis=1)
    return replace(
        wide,
        noise=noise.widened(*where, **noise.guesses(modality)),
        offsets=posterior.offsets.widened(*where, means=null_offsets),
        loadings=narrow.started(wide.loadings.means, widths, None),
        even=_is_even(noise, coverage),
    )


def _is_even(noise: Noise, coverage: Array) -> bool:
    return noise.even_weights and bool(coverage.min() >= EVEN_COVERAGE)
