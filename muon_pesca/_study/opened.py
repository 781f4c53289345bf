"""A modality that is ready to be read, and the errors about what is found in it."""

from dataclasses import dataclass, replace

import pandas as pd
from anndata import AnnData

from .._assays import Preparation
from .._core.arrays import Index
from .._core.likelihoods import Likelihood
from .._messages import option
from .._storage import Stream
from .matrices import open_matrix, position
from .statistics import Offence, Statistics


@dataclass(frozen=True)
class Opened:
    """A stream over the object's samples, with the names of its rows and columns."""

    stream: Stream
    obs_names: pd.Index
    var_names: pd.Index

    @classmethod
    def of(
        cls,
        name: str,
        adata: AnnData,
        obs_names: pd.Index,
        rows: Index,
        *,
        layer: str | None,
        n_trials: float | str | None,
    ) -> "Opened":
        values = open_matrix(name, adata, layer)
        trials = open_matrix(name, adata, n_trials) if isinstance(n_trials, str) else float(n_trials or 1)
        return cls(Stream(name, values, trials).select(rows), obs_names, adata.var_names)

    @property
    def name(self) -> str:
        return self.stream.name

    def features(self, positions: Index) -> "Opened":
        return replace(
            self, stream=self.stream.select(columns=positions), var_names=self.var_names[positions]
        )

    def prepared(self, preparation: Preparation) -> "Opened":
        values = replace(self.stream.values, preparation=preparation)
        return replace(self, stream=self.stream._replace(values=values))

    def check_finite(self, statistics: Statistics) -> None:
        if statistics.infinite.count:
            raise ValueError(
                f"Modality {self.name!r} has {self._describe(statistics.infinite, 'infinite')}. A log of 0 "
                "gives -inf: use log1p, or mark such values as missing with NaN."
            )
        if statistics.integer_na.count:
            raise ValueError(
                f"Modality {self.name!r} has {self._describe(statistics.integer_na, 'impossible')}. "
                "That is how R stores NA among integers. Convert the matrix to floats, and set such values "
                "to NaN."
            )

    def check(self, statistics: Statistics, likelihood: Likelihood, *, way_out: str) -> None:
        """Refuse values that the likelihood cannot produce."""
        self.check_finite(statistics)
        if statistics.invalid_trials.count:
            raise ValueError(
                f"The trials of modality {self.name!r} must be whole numbers that are not negative, but they "
                f"have {self._describe(statistics.invalid_trials, 'other')}. Check the layer given as "
                f"{option('n_trials')}."
            )
        if statistics.invalid.count:
            raise ValueError(
                f"The {likelihood.name} likelihood needs {likelihood.expects}, but modality {self.name!r} "
                f"has {self._describe(statistics.invalid, 'other')}. {way_out}"
            )

    def _describe(self, offence: Offence, adjective: str) -> str:
        where = position(self.obs_names[offence.sample], self.var_names[offence.feature])
        # str() gives the shortest digits that identify the value in its own precision.
        value = str(offence.value).removesuffix(".0")
        if offence.count == 1:
            return f"1 {adjective} value: {value} at {where}"
        return f"{offence.count:,} {adjective} values, the first being {value} at {where}"
