"""A part of the model lists its fields and their axes. Subsets, units, saving and restoring follow."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .arrays import Array

#: What values can be measured in, and the axis along which it differs: the data's units, the divisor of
#: ``scale=True``, and the units of the scores.
_AXIS_OF = {"unit": "feature", "scale": "feature", "score": "factor"}


class Field(NamedTuple):
    values: Any
    #: "feature", "factor", "sample", or None for any other. Those after the last are other ones too.
    axes: tuple[str | None, ...]
    #: By the names of ``_AXIS_OF``.
    powers: Mapping[str, int]
    #: The values move with the data's origin, as a mean does and a variance does not.
    located: bool
    #: The name under which a result stores it; None if only the fit needs it. Features are then in rows.
    saved: str | None
    #: The value where nothing is known, as of a feature that was left out.
    rest: float
    #: It is not stored if all its values are ``rest``.
    optional: bool

    def along(self, position: int, vector: Array) -> Array:
        """Shape a vector so that it runs along one axis of the values."""
        return vector.reshape(-1, *[1] * (self.values.ndim - position - 1))


def part_field(
    *axes: str | None,
    saved: str | None = None,
    rest: float = 0.0,
    located: bool = False,
    optional: bool = False,
    default: Any = MISSING,
    **powers: int,
) -> Any:
    """Declare a :class:`Field` of a part, as in ``variances: Array = part_field("feature", unit=2)``."""
    declared = Field(None, axes, powers, located, saved, rest, optional)
    return field(default=default, metadata={"declared": declared})


@dataclass(frozen=True)
class ModelPart:
    """A noise model, a prior, or a collection of such parts. Every method reaches the parts inside too."""

    def take(self, axis: str, positions: Array | slice) -> Self:
        """Keep, or reorder, some features, factors or samples."""
        return self._changed(axis, lambda spec, at, _: spec.values[(slice(None),) * at + (positions,)])

    def widened(self, axis: str, positions: Array | slice, size: int, /, **rests: Array | float) -> Self:
        """Put the present entries at ``positions`` among ``size``. ``rests`` replace those declared."""
        return self._changed(
            axis, lambda spec, at, name: spread(spec.values, positions, size, rests.get(name, spec.rest), at)
        )

    def rescaled(self, quantity: str, by: Array) -> Self:
        """Return the same model where a quantity, "unit", "scale" or "score", is ``by`` times as large."""

        def change(spec: Field, at: int, _: str) -> Array:
            power = spec.powers.get(quantity)
            # Adding zero keeps a flipped sign off the exact zeros.
            return spec.values * spec.along(at, by**power) + 0.0 if power else spec.values

        return self._changed(_AXIS_OF[quantity], change)

    def recentred(self, by: Array) -> Self:
        """Return the model of data to which ``by`` was added."""
        return self._changed(
            "feature", lambda spec, at, _: spec.values + spec.along(at, by) if spec.located else spec.values
        )

    def state(self) -> dict[str, Field]:
        """Return what is to be stored, by its name."""
        state: dict[str, Field] = {}
        for entry in fields(self):
            value, spec = getattr(self, entry.name), entry.metadata.get("declared")
            if spec is None:
                state |= value.state() if isinstance(value, ModelPart) else {}
            elif spec.saved and value is not None and not (spec.optional and np.all(value == spec.rest)):
                state[spec.saved] = spec._replace(values=value)
        return state

    @classmethod
    def restored(cls, state: Mapping[str, Any], n_features: int, **inner: Any) -> Self:
        """Rebuild a part from stored values. A field that was not stored has its default, or its rest."""
        for entry in fields(cls):
            if (spec := entry.metadata.get("declared")) and spec.saved in state:
                inner[entry.name] = state[spec.saved]
            elif spec and entry.default is MISSING:
                inner[entry.name] = np.full([n_features, *[0] * len(spec.axes[1:])], spec.rest)
        return cls(**inner)

    @classmethod
    def declared(cls) -> Iterator[Field]:
        """Yield the fields of every kind of part that derives from this one."""
        yield from (entry.metadata["declared"] for entry in fields(cls) if entry.metadata)
        for kind in cls.__subclasses__():
            yield from kind.declared()

    def _changed(self, axis: str, change: Callable[[Field, int, str], Array]) -> Self:
        def changed(name: str, value: Any, spec: Field | None) -> Any:
            if spec is not None and value is not None:
                for at in (at for at, name_of_axis in enumerate(spec.axes) if name_of_axis == axis):
                    value = change(spec._replace(values=value), at, name)
            elif isinstance(value, ModelPart):
                return value._changed(axis, change)
            elif isinstance(value, list):
                return [changed(name, part, None) for part in value]
            return value

        every = {
            entry.name: changed(entry.name, getattr(self, entry.name), entry.metadata.get("declared"))
            for entry in fields(self)
        }
        return replace(self, **every)


def spread(
    values: Array, positions: Array | slice, size: int, rest: Array | float = 0.0, axis: int = 0
) -> Array:
    """Return ``size`` entries along an axis: the values at ``positions``, and ``rest`` elsewhere."""
    if isinstance(positions, slice) and values.shape[axis] == size:
        return values
    whole = np.full((*values.shape[:axis], size, *values.shape[axis + 1 :]), rest, values.dtype)
    whole[(slice(None),) * axis + (positions,)] = values
    return whole
