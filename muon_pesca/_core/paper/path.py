"""A path of warm-started fits, scored on held-out entries (the paper's section 5)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..data.blocks import Block
from ..problem import Progress
from ..result import PathStep
from .holdout import hold_out
from .model import PaperModel
from .penalties import Penalty
from .solver import Solution, Solver


@dataclass(frozen=True)
class Stage:
    """Penalty strengths to try, in rising order."""

    name: str
    #: The modalities whose strengths vary, and whose held-out entries choose among them.
    varied: Mask
    #: Each has a strength per modality.
    strengths: Iterable[Array]
    #: From this many models on, the first that is no improvement ends the stage.
    least_steps: int = 1


class Path:
    """One split of the blocks, and the record of the models fitted to it."""

    def __init__(
        self,
        blocks: Sequence[Block],
        design: Array,
        penalty: Penalty,
        rng: np.random.Generator,
    ) -> None:
        self._design = design
        self._holdouts = [hold_out(block, rng) for block in blocks]
        self.training = [holdout.training for holdout in self._holdouts]
        self._solver = Solver(self.training, design, penalty)
        self.steps: list[PathStep] = []

    def walk(
        self, stage: Stage, model: PaperModel, progress: Progress, *, tol: float, max_iter: int
    ) -> tuple[Solution, Array]:
        """Return the fit with the least held-out deviance, and its strengths."""
        errors: list[float] = []
        first_step = len(self.steps) // len(self._holdouts)
        groups_at_start = model.structure.sum()
        for strengths in stage.strengths:
            solution = self._solver.solve(model, strengths, tol=tol, max_iter=max_iter)
            model = solution.model
            deviances = self._record(stage.name, model, strengths)
            errors.append(deviances[stage.varied].sum())
            # A tie goes to the simpler model.
            if len(errors) == 1 or errors[-1] <= min(errors[:-1]):
                best_step, best = len(errors) - 1, (solution, strengths)
            progress("selection")
            if not model.structure[:, stage.varied].any():
                break
            past_best = len(errors) >= stage.least_steps and best_step < len(errors) - 1
            # While groups of noise are alive, a rising error only shows that they are still growing.
            dying = model.structure.sum() < groups_at_start
            if past_best and dying and not self._overfits(model, deviances, stage.varied):
                break
        self.steps = [
            step._replace(selected=True) if step.step == first_step + best_step else step
            for step in self.steps
        ]
        return best

    def _overfits(self, model: PaperModel, deviances: Array, varied: Mask) -> bool:
        """Tell whether some modality is predicted worse by its factors than by its offsets alone."""
        fitted = np.flatnonzero(varied & model.structure.any(axis=0))
        return any(deviances[at] > self._holdouts[at].null_deviance for at in fitted)

    def _record(self, stage: str, model: PaperModel, strengths: Array) -> Array:
        """Add a model to the record, and return each modality's held-out deviance."""
        step = len(self.steps) // len(self._holdouts)
        n_factors, groups = model.scores.shape[1], model.structure.sum(axis=0)
        deviances = []
        for position, holdout in enumerate(self._holdouts):
            deviances.append(holdout.deviance(model, position, self._design))
            error = deviances[-1] / len(holdout.entries) if len(holdout.entries) else np.nan
            strength, n_groups = float(strengths[position]), int(groups[position])
            self.steps.append(PathStep(step, stage, position, strength, error, n_groups, n_factors, False))
        return np.array(deviances)
