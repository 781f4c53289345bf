"""The concave penalties on the norm of a group of loadings (the paper's Table 1)."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..arrays import Array


class Penalty(ABC):
    """A concave, increasing function of a group's norm that is 0 at 0."""

    name: ClassVar[str]
    default_shape: ClassVar[float] = 1.0
    #: Completes "this penalty needs ...", for error messages.
    expects: ClassVar[str]

    def __init__(self, shape: float | None = None) -> None:
        self.shape = self.default_shape if shape is None else float(shape)
        if not self._allows(self.shape):
            raise ValueError(
                f"penalty_shape={shape!r} does not suit penalty={self.name!r}, which needs {self.expects}."
            )

    @abstractmethod
    def _allows(self, shape: float) -> bool: ...

    @abstractmethod
    def value(self, norms: Array) -> Array:
        """Return the paper's g."""

    @abstractmethod
    def supergradient(self, norms: Array) -> Array:
        """Return the paper's omega. It may be infinite at 0."""

    @abstractmethod
    def _local_minimum(self, norms: Array, strength: float) -> Array:
        """Return the positive local minimum of :meth:`threshold`'s problem; any norm where there is none."""

    def threshold(self, norms: Array, strength: float) -> Array:
        """Return the ``s >= 0`` that minimises ``(s - norms)**2 / 2 + strength * value(s)``."""
        norms = np.asarray(norms, dtype=np.float64)
        if strength == 0:
            return norms
        shrunk = np.maximum(self._local_minimum(norms, strength), 0)
        beats_zero = shrunk * (norms - 0.5 * shrunk) > strength * self.value(shrunk)
        return np.where(beats_zero, shrunk, 0.0)

    def linear_threshold(self, norms: Array, strength: float, previous: Array) -> Array:
        """Threshold with the penalty replaced by its tangent at ``previous`` (equations 5 and 7)."""
        if strength == 0:
            return norms
        return np.maximum(norms - strength * self.supergradient(previous), 0)

    def fatal_strength(self, norm: float) -> float:
        """Return, to about 1%, the least strength at which :meth:`threshold` sends ``norm`` to 0."""
        shrunk = norm * np.linspace(0.01, 1, 100)
        return float(np.max(shrunk * (norm - 0.5 * shrunk) / self.value(shrunk)))


class GDP(Penalty):
    """The generalised double Pareto penalty, ``log(1 + norm / gamma)``."""

    name = "gdp"
    expects = "a finite gamma above 0"

    def _allows(self, shape: float) -> bool:
        return 0 < shape < math.inf

    def value(self, norms: Array) -> Array:
        return np.log1p(norms / self.shape)

    def supergradient(self, norms: Array) -> Array:
        return 1 / (self.shape + norms)

    def _local_minimum(self, norms: Array, strength: float) -> Array:
        discriminant = np.maximum((norms + self.shape) ** 2 - 4 * strength, 0)
        # The larger root of a quadratic, in a form that does not cancel when gamma is large.
        return norms - 2 * strength / (norms + self.shape + np.sqrt(discriminant))


class Lq(Penalty):
    """The bridge penalty, ``norm**q``."""

    name = "lq"
    default_shape = 0.5
    expects = "a q above 0 and at most 1"

    def _allows(self, shape: float) -> bool:
        return 0 < shape <= 1

    def value(self, norms: Array) -> Array:
        return norms**self.shape

    def supergradient(self, norms: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.shape * np.asarray(norms, dtype=np.float64) ** (self.shape - 1)

    def _local_minimum(self, norms: Array, strength: float) -> Array:
        # From above, this map falls to the largest stationary point. Where that point beats 0 the map's
        # slope is at most q / 2, so 40 steps reach double precision.
        shrunk = norms
        for _ in range(40):
            shrunk = self.linear_threshold(norms, strength, shrunk)
        return shrunk


class Lasso(Lq):
    """The group lasso, which is the bridge penalty with ``q = 1``."""

    name = "lasso"
    default_shape = 1.0
    expects = "no shape; leave it out, or use penalty='lq'"

    def _allows(self, shape: float) -> bool:
        return shape == 1

    def _local_minimum(self, norms: Array, strength: float) -> Array:
        return norms - strength


PENALTIES: dict[str, type[Penalty]] = {penalty.name: penalty for penalty in (GDP, Lq, Lasso)}


def make_penalty(name: str | None, shape: float | None = None) -> Penalty | None:
    """Return the penalty of that name, or None for none. Raise ValueError if the shape does not suit it."""
    return None if name is None else PENALTIES[name](shape)
