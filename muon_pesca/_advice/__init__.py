"""Warnings about data that can be fitted, but would mislead: one for each cause, with the way out."""

from collections.abc import Collection

from .._core.result import Result
from .._messages import warn
from .._study import FitInput
from .copies import copied_samples
from .excerpt import read_excerpts
from .levels import shifted_samples
from .missingness import missing_when_low
from .scales import fractions, needs_logs, noted_as_raw, unlogged, zeros_for_missing

__all__ = ["advise"]

# With fewer samples than this, every pattern among them also arises by chance.
_TOO_FEW = 10


def advise(read: FitInput, result: Result, *, subjects: bool, detection_limits: Collection[str]) -> bool:
    """Warn of what an excerpt of the data shows, but not of what the user's arguments already deal with.

    ``subjects`` says that they were given, and ``detection_limits`` names the modalities that have a limit.
    Return whether some modality needs logs, which accounts for samples that look noisy too.
    """
    excerpts = read_excerpts(read, result)
    skewed = [excerpt for excerpt in excerpts if needs_logs(excerpt)]
    others = [excerpt for excerpt in excerpts if all(excerpt is not other for other in skewed)]
    large = [excerpt for excerpt in excerpts if len(excerpt.samples) >= _TOO_FEW]
    messages = [
        unlogged(skewed),
        fractions(others),
        zeros_for_missing(others),
        noted_as_raw(others),
        shifted_samples(large),
        missing_when_low([excerpt for excerpt in large if excerpt.name not in detection_limits]),
        None if subjects else copied_samples(large),
    ]
    for message in filter(None, messages):
        warn(message.problem, message.way_out)
    return messages[0] is not None
