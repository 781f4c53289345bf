"""The arguments that describe the data, each of which is one value or a mapping from modality to value."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from .._messages import option, quote, some, unknown

Value = TypeVar("Value")
PerModality: TypeAlias = Value | Mapping[str, Value]

HIGHLY_VARIABLE = "highly_variable"
AUTO = "auto"


@dataclass(frozen=True)
class Choice:
    """One argument's value for one modality."""

    value: Any
    #: A mapping named this modality. A single value, in contrast, is meant for the modalities that it suits.
    named: bool = False


@dataclass(frozen=True)
class Options:
    """The arguments as given, or, from :meth:`of`, a :class:`Choice` of each."""

    likelihoods: Any = None
    layer: Any = None
    mask_var: Any = HIGHLY_VARIABLE
    scale: Any = None
    penalty_strength: Any = None
    dispersion: Any = None
    size_factors: Any = None
    n_trials: Any = None
    detection_limit: Any = None
    loading_prior: Any = None
    assay: Any = AUTO
    #: No argument: the paper's algorithm is run, which has no place for limits or ordered levels.
    by_paper: Any = False

    @property
    def scales(self) -> bool:
        """Of one modality's choices. A dispersion or strength that is given is in the values' own units."""
        if self.scale.value is not None:
            return bool(self.scale.value)
        return (
            not self.by_paper.value and self.dispersion.value is None and self.penalty_strength.value is None
        )

    @property
    def limit_is_open(self) -> bool:
        """Of one modality's choices: a detection limit may be chosen for the user."""
        return self.detection_limit == Choice(None) and not self.by_paper.value

    def of(self, modality: str, known: Iterable[str]) -> "Options":
        """Return one modality's choices. A mapping that leaves it out gives it the default."""
        known = list(known)
        choices = {}
        for field in fields(self):
            given = getattr(self, field.name)
            if isinstance(given, pd.Series) and field.name not in ("mask_var", "size_factors"):
                given = given.to_dict()
            if not isinstance(given, Mapping):
                choices[field.name] = Choice(given)
                continue
            for name in given:
                if name not in known:
                    raise KeyError(unknown("modality", name, known, where=f"the argument {field.name}"))
            choices[field.name] = Choice(given.get(modality, field.default), modality in given)
        return Options(**choices)


def as_names(argument: str, given: str | Iterable[str]) -> list[str]:
    """Return one name or several as a list without repeats."""
    if isinstance(given, str):
        return [given]
    if isinstance(given, pd.DataFrame | pd.Series) or not isinstance(given, Iterable):
        raise TypeError(f"{argument} must be a name or a list of names, not a {type(given).__name__}.")
    names = list(given)
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be a name or a list of names, but it holds {quote(name)}.")
    repeated = [name for name in dict.fromkeys(names) if names.count(name) > 1]
    if repeated:
        raise ValueError(f"{argument} lists {some(repeated)} more than once. Give each name once.")
    return [str(name) for name in (sorted(names) if isinstance(given, set | frozenset) else names)]


def check_number(argument: str, value: Any, *, whole: bool = False, allow_zero: bool = False) -> None:
    """Require a finite, positive number."""
    argument = option(argument).removesuffix("=")
    wanted = f"a {'whole' if whole else 'finite'} number {'of 0 or more' if allow_zero else 'above 0'}"
    if is_flag(value) or not isinstance(value, Integral if whole else Real):
        raise TypeError(f"{argument} must be {wanted}, not {brief(value)}.")
    number: Any = value
    if not (0 < number < math.inf or (allow_zero and number == 0)):
        raise ValueError(f"{argument} must be {wanted}, not {quote(value)}.")


def is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def brief(value: object) -> str:
    """Quote a value, unless it is a container that could fill the screen."""
    return quote(value) if value is None or np.isscalar(value) else f"a {type(value).__name__}"
