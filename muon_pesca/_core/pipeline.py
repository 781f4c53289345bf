"""The core's entry point."""

from .estimate import finish
from .problem import Problem, Progress, Settings
from .published import published_estimate
from .refined import refined_estimate
from .result import Result


def holds_all_data(settings: Settings) -> bool:
    """Say whether the fit is Algorithm 1 alone, which needs all the data dense in memory."""
    return settings.method == "paper" or settings.penalty is None


def fit(problem: Problem, settings: Settings, progress: Progress) -> Result:
    """Fit the model that the settings ask for."""
    estimate = published_estimate if holds_all_data(settings) else refined_estimate
    return finish(estimate(problem, settings, progress), problem.modalities)
