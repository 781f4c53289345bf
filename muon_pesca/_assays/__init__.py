"""What is done to an assay's raw values before the model sees them: a file per assay."""

from .base import Preparation, Survey
from .binary import Binary
from .composition import Composition
from .counts import Counts
from .fraction import Fraction, Percentage
from .intensity import Intensity
from .log import Log
from .plain import Plain

ASSAYS: dict[str, type[Preparation]] = {
    kind.name: kind for kind in (Intensity, Composition, Fraction, Percentage, Counts, Log)
}
#: With those that only ``assay="auto"`` chooses.
PREPARATIONS: dict[str, type[Preparation]] = {**ASSAYS, Binary.name: Binary, Plain.name: Plain}

__all__ = ["ASSAYS", "PREPARATIONS", "Binary", "Composition", "Plain", "Preparation", "Survey"]
