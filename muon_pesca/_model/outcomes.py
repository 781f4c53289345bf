"""The stored outcomes: their models and tables in ``uns``, and their predictions side by side in ``obsm``."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages import unknown
from .encoding import numbered
from .reading import Stored
from .slots import Slots
from .writing import write_table

#: The models that give every sample a prediction, in the order of their columns.
MODELS = ("all", "markers")


class Outcome(NamedTuple):
    """What ``tl.outcome`` learnt. A projection inherits it, so in a query it describes the reference."""

    name: str
    #: "classes", "number" or "survival".
    kind: str
    #: The column of ``obs``, or those of the times and the events.
    columns: Array
    #: Empty for the other kinds.
    classes: Array
    #: What ``tl.outcome`` returned, and ``n``, the samples that each row was scored on.
    performance: pd.DataFrame
    markers: pd.DataFrame
    #: The coding of the columns that were adjusted for, laid out as ``covariate_coding``.
    adjust: pd.DataFrame
    #: The ``modality`` and ``feature`` of the outcome's copies, which were not used.
    excluded: pd.DataFrame
    uses_factors: bool
    n_folds: int
    #: The subjects that were scored, and the samples that were learnt from.
    n_subjects: int
    n_learnt: int
    #: By the number of a modality, how its features are scaled.
    scalings: Mapping[str, Mapping[str, Array]]
    #: For each of ``MODELS``, by block of columns.
    weights: Mapping[str, Mapping[str, Array]]
    #: ``tl.outcome`` was called on projected samples, so this describes them and not their reference.
    learnt_in_query: bool = False

    @property
    def width(self) -> int:
        return max(len(self.classes), 1)


def outcomes(stored: Stored) -> dict[str, Outcome]:
    """Return the outcomes by name, the latest last."""
    entries = stored.uns.get("outcomes", {})
    # Numbered, because a name need not be a valid key of a file.
    found = (Outcome(**entries[str(number)]) for number in range(len(entries)))
    return {own.name: own for own in found}


def outcome(stored: Stored, name: str | None) -> Outcome:
    """Return one outcome, or the latest for None."""
    if not (found := outcomes(stored)):
        way_out = "on the reference, and then tl.project again" if stored.projected else "first"
        raise KeyError(f"No outcome is stored under key {stored.key!r}. Call tl.outcome {way_out}.")
    if name is not None and (not isinstance(name, str) or name not in found):
        raise KeyError(unknown("outcome", name, found, where=f"the fit {stored.key!r}"))
    return found[list(found)[-1] if name is None else name]


def predictions(stored: Stored, name: str) -> dict[str, Array]:
    """Return samples x classes, or one column, for each of ``MODELS``."""
    found, slot = outcomes(stored), Slots(stored.key)["outcomes"]
    edges = np.cumsum([0, *(len(MODELS) * own.width for own in found.values())])
    if slot not in stored.data.obsm or stored.data.obsm[slot].shape[1] != edges[-1]:
        raise KeyError(f"obsm[{slot!r}] is missing or was changed. Call tl.fit and tl.outcome again.")
    place = list(found).index(name)
    values = np.array(stored.data.obsm[slot][:, edges[place] : edges[place + 1]], dtype=float)
    return dict(zip(MODELS, np.hsplit(values, len(MODELS)), strict=True))


def query_performance(stored: Stored, name: str) -> pd.DataFrame | None:
    """Return the rows ``MODELS`` as ``tl.validate`` scored them in this query; None if it did not."""
    table = stored.uns.get("query_outcomes")
    if table is None or not (own := table["outcome"] == name).any():
        return None
    return table[own].set_index("model").drop(columns="outcome").rename_axis(None)


def write_outcome(stored: Stored, new: Outcome, values: Sequence[Array]) -> None:
    """Store an outcome and the predictions of its ``MODELS``, in place of any of the same name."""
    kept = [own for own in outcomes(stored).values() if own.name != new.name]
    columns = [each for own in kept for each in predictions(stored, own.name).values()]
    entries: dict[str, Any] = {str(number): own._asdict() for number, own in enumerate([*kept, new])}
    write_table(
        stored.data, stored.key, "outcomes", entries, obsm={"outcomes": np.hstack([*columns, *values])}
    )
    if query_performance(stored, new.name) is not None:
        scored = stored.uns["query_outcomes"]
        write_table(
            stored.data, stored.key, "query_outcomes", numbered(scored[scored["outcome"] != new.name])
        )
