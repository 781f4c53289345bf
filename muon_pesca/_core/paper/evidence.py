"""The evidence for a fit by the paper's algorithm. The fit itself stays as it is.

The tests need what that algorithm does not estimate: the noise of each feature and sample, and how uncertain
the loadings are. A few of the default method's passes supply them, with the paper's scores and groups fixed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array, single
from ..conclude import conclude
from ..data.corrections import with_corrections
from ..data.pilot import draw_pilot
from ..data.sweep import InMemory, Streamed
from ..prediction.across import ComponentCodec
from ..problem import Problem, Progress
from ..result import Result
from ..structure.search import SearchRecord
from ..variational.passes import Passes, Settled
from ..variational.start import first_state, on_all_data
from ..variational.state import State

_FIRST_PASSES = 2


@dataclass(frozen=True)
class _FixedScorePasses(Passes):
    """Passes that put the scores back, and fit the loadings to them."""

    scores: Array

    def adapt(self, state: State, n_steps: int = 1) -> State:
        state = super().adapt(state, n_steps)
        self.progress("evidence")
        return self.fit_features(replace(state, samples=replace(state.samples, scores=self.scores)))


def _unscored(codec: ComponentCodec | None) -> ComponentCodec | None:
    """The paper's scores rest on what was measured alone."""
    return codec and replace(codec, to_scores=None, score_precisions=None)


def with_evidence(result: Result, problem: Problem, seed: int, progress: Progress) -> Result:
    """Add the evidence for sharing, the reliability and the report on samples."""
    # A dispersion that the user gave may be a weight, and far from the noise.
    modalities = [
        replace(modality, loading_prior="normal", dispersion=None) for modality in problem.modalities
    ]
    problem = replace(problem, modalities=modalities).for_its_size()
    pilot = draw_pilot(problem, np.random.default_rng([seed, 1]))
    problem = with_corrections(problem, pilot)
    design = problem.design
    scores = single(result.scores / np.sqrt(np.mean(result.scores[problem.samples] ** 2, axis=0) + TINY**2))
    sweep = InMemory(pilot.blocks, len(pilot.samples))
    passes = _FixedScorePasses(sweep, design[pilot.samples], progress, scores[pilot.samples])
    state = passes.fit_features(first_state(pilot, passes.design, passes.scores, result.structure))
    for _ in range(_FIRST_PASSES):
        state = passes.adapt(state)
    state = passes.adapt(state, n_steps=2)
    if not pilot.whole:
        passes = _FixedScorePasses(
            Streamed(problem.source, [modality.units for modality in modalities]), design, progress, scores
        )
        state = passes.adapt(on_all_data(state, pilot, problem), n_steps=2)
    record = SearchRecord(None, np.zeros(len(modalities)), [])
    tested = conclude(problem, pilot, passes, Settled(state, result.objective, result.converged), record)
    coded = [
        replace(fitted, parameters=replace(fitted.parameters, codec=_unscored(with_codec.parameters.codec)))
        for fitted, with_codec in zip(result.modalities, tested.modalities, strict=True)
    ]
    added = {name: getattr(tested, name) for name in ("evidence", "reliability", "predictors", "samples")}
    return replace(result, modalities=coded, **added)
