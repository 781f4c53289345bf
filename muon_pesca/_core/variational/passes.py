"""A pass over the data: a step for the samples, one for the features, and one for the priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Additive, Array, single
from ..data.blocks import Block
from ..data.design import Design
from ..data.source import PerSample
from ..data.sweep import Sweep
from ..priors.coefficients import towards
from ..problem import Progress
from .feature_step import Sums, feature_step, summarise, with_couplings
from .sample_step import expand, refit_noise, sample_step, size_divergence
from .state import Posterior, SampleState, State

# Relative to the sum of the objective's terms, a change this small is rounding in single precision.
_ROUNDING = 1e-7
_SLOWEST_PACE = 1 / 64
_MOMENTUM = 0.8
# Passes with momentum gain this many times as much, but unevenly, so two are judged together.
_FASTER = 3
# Beyond this many samples, solving for each exactly would take a third of the time.
_MANY_SAMPLES = 1000


@dataclass(frozen=True)
class Totals(Additive):
    sums: list[Sums]
    noise: list[dict[str, Array]]
    loss: float


@dataclass(frozen=True)
class _Visit:
    """Steps for a tile's samples, then the sums that the features need. The loss is that before the last."""

    posteriors: Sequence[Posterior]
    #: Cohorts x factors x factors.
    score_precisions: Array
    n_steps: int
    pace: float
    adapt: bool
    many: bool
    features: bool

    def __call__(self, blocks: list[Block], given: PerSample) -> tuple[PerSample, Totals]:
        samples, precisions = SampleState.among(given), self.score_precisions
        prior = given["prior_means"], precisions[given["cohorts"]] if len(precisions) > 1 else precisions
        for step in range(1, max(self.n_steps, 1) + 1):
            last = step == self.n_steps
            terms = expand(
                blocks, self.posteriors, samples, scored=last and not self.adapt, adapt=last and self.adapt
            )
            if self.n_steps:
                samples = refit_noise(
                    terms, sample_step(terms, samples, *prior, pace=self.pace, exact=False, many=self.many)
                )
        loss = sum(term.expansion.loss for term in terms)
        sums = [summarise(term, samples) for term in terms] if self.features else []
        return vars(samples), Totals(sums, [term.expansion.noise_sums for term in terms], loss)


@dataclass(frozen=True)
class _Score:
    """The loss of a tile."""

    posteriors: Sequence[Posterior]

    def __call__(self, blocks: list[Block], given: PerSample) -> tuple[PerSample, float]:
        terms = expand(blocks, self.posteriors, SampleState(**given), scored=True)
        return {}, sum(term.expansion.loss for term in terms)


class Settled(NamedTuple):
    state: State
    #: Before the first pass, and after each.
    objective: Array
    converged: bool


@dataclass(frozen=True)
class Passes:
    """The passes over one set of samples."""

    sweep: Sweep
    design: Design
    progress: Progress

    @property
    def many_samples(self) -> bool:
        return len(self.design) > _MANY_SAMPLES

    def fit_features(self, state: State, *, lasting: bool = False) -> State:
        """Update the coefficients alone, as when the scores have been replaced.

        With ``lasting``, this pass's Hessians serve the next ones too.
        """
        totals = self._visit(state, n_steps=0, pace=1.0, adapt=False)[1]
        posteriors = [
            feature_step(posterior, sums, self.design, pace=1.0)
            for posterior, sums in zip(state.posteriors, totals.sums, strict=True)
        ]
        if lasting:
            posteriors = list(map(with_couplings, posteriors, totals.sums))
        return replace(state, posteriors=posteriors)

    def fit_samples(self, state: State) -> State:
        """Make a pass like :meth:`adapt` that leaves the coefficients as they are."""
        return self._advance(state, n_steps=1, pace=1.0, adapt=True, features=False)[0]

    def adapt(self, state: State, n_steps: int = 1) -> State:
        """Make a pass that also estimates how much the features, and the samples, resemble each other."""
        return self._advance(state, n_steps=n_steps, pace=1.0, adapt=True)[0]

    def settle(self, state: State, *, tol: float, max_iter: int) -> Settled:
        """Make passes until one lowers the objective by less than ``tol``.

        A pass that raises it is taken back and made again without momentum, and then at half the pace.
        """
        advanced, value = self.advance(state)
        objective, pace = [value], 1.0
        before: State | None = None
        # Often that one pass was enough, which a third of another can tell.
        if max_iter > 1 and 0 <= value - (reached := self.objective(advanced)) <= tol:
            return Settled(advanced, np.array([value, reached]), True)
        for _ in range(max_iter - 1):
            self.progress("fit")
            # A pass reports the objective of the state that it starts from.
            next_pace = min(2 * pace, 1.0)
            pushed = _pushed(advanced, before) if before else advanced
            further, value = self.advance(pushed, next_pace)
            if before and value > objective[-1]:
                before, pushed = None, advanced
                further, value = self.advance(advanced, next_pace)
            gain = objective[-1] - value
            if gain >= 0:
                levelled = objective[-2] - value <= 2 * _FASTER * tol if before else gain <= tol * pace
                before, state, advanced = advanced if pace == 1 else None, pushed, further
                objective.append(value)
                if levelled:
                    return Settled(state, np.array(objective), True)
                pace = next_pace
            elif -gain <= _ROUNDING * abs(value):
                return Settled(state, np.array([*objective, objective[-1]]), True)
            elif (pace := pace / 2) >= _SLOWEST_PACE:
                advanced = self.advance(state, pace)[0]
            else:
                break
        return Settled(state, np.array(objective), False)

    def advance(self, state: State, pace: float = 1.0) -> tuple[State, float]:
        """Return the state after one pass, and the objective before it."""
        advanced, loss = self._advance(state, n_steps=1, pace=pace, adapt=False)
        return advanced, loss + self._divergence(state)

    def objective(self, state: State) -> float:
        loss = self.sweep(_Score(_fresh(state.posteriors)), vars(state.samples))[1]
        return loss + self._divergence(state)

    def _divergence(self, state: State) -> float:
        samples = state.samples
        sizes = size_divergence(samples, state.posteriors)
        divergence = state.score_prior.divergence(
            samples.scores, samples.variances, self.design, state.structure
        )
        return sizes + divergence + sum(posterior.divergence() for posterior in state.posteriors)

    def _advance(
        self, state: State, *, n_steps: int, pace: float, adapt: bool, features: bool = True
    ) -> tuple[State, float]:
        samples, totals = self._visit(state, n_steps=n_steps, pace=pace, adapt=adapt, features=features)
        posteriors = [
            replace(posterior, noise=posterior.noise.updated(sums, pace=pace, adapt=adapt))
            for posterior, sums in zip(state.posteriors, totals.noise, strict=True)
        ]
        for number, sums in enumerate(totals.sums):
            posteriors[number] = feature_step(posteriors[number], sums, self.design, pace=pace)
            # Settling passes change the weights little, and are taken back if they fail.
            if self.many_samples and not adapt and posteriors[number].couplings is None:
                posteriors[number] = with_couplings(posteriors[number], sums)
        prior = state.score_prior.fitted(
            samples.scores, samples.variances, self.design, state.structure, adapt=adapt
        )
        return State(posteriors, samples, prior), totals.loss

    def _visit(
        self, state: State, *, n_steps: int, pace: float, adapt: bool, features: bool = True
    ) -> tuple[SampleState, Totals]:
        prior = state.score_prior
        visit = _Visit(
            _fresh(state.posteriors),
            single(np.eye(prior.means.shape[1]) / prior.variances[:, None]),
            n_steps,
            pace,
            adapt,
            self.many_samples,
            features,
        )
        given = {**vars(state.samples), "prior_means": prior.means, "cohorts": self.design.cohorts}
        samples, totals = self.sweep(visit, given)
        return SampleState(**samples), totals


def _fresh(posteriors: Sequence[Posterior]) -> list[Posterior]:
    """What a pass caches is as large as the posteriors, and should not stay with each state that is kept."""
    return [replace(posterior) for posterior in posteriors]


def _pushed(state: State, before: State) -> State:
    """Go on in the direction of the last pass: factors turn slowly towards sparse loadings."""
    posteriors = [
        replace(
            now,
            loadings=replace(
                now.loadings, means=towards(then.loadings.means, now.loadings.means, 1 + _MOMENTUM)
            ),
        )
        for now, then in zip(state.posteriors, before.posteriors, strict=True)
    ]
    scores = towards(before.samples.scores, state.samples.scores, 1 + _MOMENTUM)
    return replace(state, posteriors=posteriors, samples=replace(state.samples, scores=scores))
