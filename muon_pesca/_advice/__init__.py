"""Warnings about data that can be fitted, but would mislead: one for each cause, with the way out."""

from collections.abc import Collection

from .._core.result import Result
from .._extract import Extracted
from .._messages import warn
from .copies import copied_samples
from .excerpt import read_excerpts
from .levels import shifted_samples
from .missingness import missing_when_low
from .scales import fractions, unlogged

__all__ = ["advise"]


def advise(
    extracted: Extracted, result: Result, *, subjects: bool, detection_limits: Collection[str]
) -> bool:
    """Warn of what an excerpt of the data shows, but not of what the user's arguments already deal with.

    ``subjects`` says that they were given, and ``detection_limits`` names the modalities that have a limit.
    Return whether some modality needs logs, which accounts for samples that look noisy too.
    """
    excerpts = read_excerpts(extracted, result)
    messages = [
        unlogged(excerpts),
        fractions(excerpts),
        shifted_samples(excerpts),
        missing_when_low([excerpt for excerpt in excerpts if excerpt.name not in detection_limits]),
        None if subjects else copied_samples(excerpts),
    ]
    for message in filter(None, messages):
        warn(message)
    return messages[0] is not None
