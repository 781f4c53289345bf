"""Warnings about data that can be fitted, but would mislead: one for each cause, with the way out."""

from collections.abc import Collection, Sequence

from .._messages import warn
from .copies import copied_samples
from .excerpt import Excerpt
from .levels import shifted_samples
from .missingness import missing_when_low

__all__ = ["advise"]

# With fewer samples than this, every pattern among them also arises by chance.
_TOO_FEW = 10


def advise(excerpts: Sequence[Excerpt], *, subjects: bool, detection_limits: Collection[str]) -> None:
    """Warn of what an excerpt of the data shows, but not of what the user's arguments already deal with.

    ``subjects`` says that they were given, and ``detection_limits`` names the modalities that have a limit.
    """
    large = [excerpt for excerpt in excerpts if len(excerpt.samples) >= _TOO_FEW]
    messages = [
        None if subjects else copied_samples(large),
        shifted_samples(large),
        missing_when_low([excerpt for excerpt in large if excerpt.name not in detection_limits]),
    ]
    for message in filter(None, messages):
        warn(message.problem, message.way_out)
