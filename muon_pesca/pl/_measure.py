"""Whether a modality's shares are of its variance or of its deviance."""

from textwrap import fill

from .._core.likelihoods import LIKELIHOODS
from .._model import Stored

# The characters that fit over one of the summary's panels.
_LINE = 30


def in_deviance(stored: Stored) -> list[str]:
    """Return the modalities whose shares are of the deviance, where that is no sum of squares."""
    # The paper's ratios are sums of squares for every likelihood.
    if stored.by_paper:
        return []
    likelihoods = stored.uns["modalities"]["likelihood"].items()
    # Ordinal data are scored by the squared error of the expected level.
    return [name for name, own in likelihoods if not (LIKELIHOODS[own].identity_link or own == "ordinal")]


def share_label(stored: Stored, rest: str) -> str:
    """Put "Variance" or "Deviance" before ``rest``. If the modalities differ, say which have which."""
    deviance = in_deviance(stored)
    if len(deviance) in (0, len(stored.modalities)):
        return f"{'Deviance' if deviance else 'Variance'} {rest}"
    return f"Variance {rest};\n" + fill(f"deviance for {', '.join(deviance)}", _LINE, break_long_words=False)
