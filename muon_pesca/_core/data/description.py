"""What is known of a modality before it is fitted."""

from dataclasses import KW_ONLY, dataclass

from ..arrays import Array
from ..parts import ModelPart, part_field


@dataclass(frozen=True)
class Description(ModelPart):
    """A modality's fitted features, none of which is constant, and what the user said of them."""

    name: str
    #: Mean and variance (ddof=1) of each feature's observed values, in the data's units.
    mean: Array = part_field("feature")
    variance: Array = part_field("feature")
    #: What each feature is divided by: its standard deviation under ``scale=True``, else 1.
    scale: Array = part_field("feature")
    #: The share of the fitted features that was observed.
    coverage: Array = part_field("sample")
    _: KW_ONLY
    #: Finite even where the sample is absent. None without size factors.
    log_size: Array | None = part_field("sample", default=None)
    #: In how many samples a feature is seen, in effect, if all others have its lowest or its highest value.
    seen_in: Array | None = part_field("feature", default=None)
    #: ``log_size`` comes from row totals, and the fit may correct it for composition.
    free_size: bool = False
    dispersion: float | None = None
    penalty_strength: float | None = None
    #: The detection limits; with ``free_limits``, a first guess at them.
    limits: Array | None = part_field("feature", default=None)
    free_limits: bool = False
