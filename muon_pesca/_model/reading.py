"""A stored fit, checked and read back in the object's present order of samples and features."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _study
from .._assays import ASSAYS, Preparation
from .._compat import quiet_copies
from .._core.arrays import Array, Index, Mask
from .._core.likelihoods import LIKELIHOODS
from .._core.prediction.across import CrossPredictor
from .._core.priors.score_model import ScoreModel
from .._core.result import Parameters
from .._messages import quote, some, unknown
from . import predictors, score_models
from .slots import ANALYSES, FORMAT_VERSION, OBSM, STAMP, VAR, VARM, Data, Slots


@dataclass(frozen=True)
class Stored:
    """A fit or a projection. Arrays may be the object's own memory: never write to them."""

    data: Data
    key: str

    @property
    def uns(self) -> Mapping[str, Any]:
        return self.data.uns[self.key]

    @property
    def projected(self) -> bool:
        """The samples were placed by ``tl.project``, and the model is a copy of the reference's."""
        return "reference" in self.uns

    @property
    def modalities(self) -> list[str]:
        """In the user's order."""
        return list(self.uns["modalities"].index)

    @property
    def factors(self) -> pd.Index:
        return self.uns["structure"].index

    @property
    def params(self) -> dict[str, Any]:
        """The arguments of the fit, as Python values whether or not they have been through a file."""
        return _as_python(self.uns["params"])

    @property
    def scores(self) -> Array:
        return self._per_sample("scores")

    @property
    def coverage(self) -> Array:
        """Samples x modalities: the share of the fitted features that was observed."""
        return self._per_sample("coverage")

    @property
    def observed(self) -> Mask:
        """Per sample: it has any data."""
        return np.asarray(self.coverage.any(axis=1))

    @property
    def evidence(self) -> Mask:
        """Samples x factors: the sample was measured in a modality in which the factor is active."""
        return (self.coverage > 0) @ self.uns["structure"].to_numpy(dtype=bool).T

    @property
    def covariates(self) -> Array:
        """Samples x the rows of :attr:`covariate_coding`."""
        return (
            self._per_sample("covariates") if len(self.covariate_coding) else np.zeros((self.data.n_obs, 0))
        )

    @property
    def covariate_coding(self) -> pd.DataFrame:
        return self.uns["covariate_coding"]

    @property
    def score_model(self) -> ScoreModel:
        return score_models.decode(self.uns)

    @property
    def designs(self) -> _study.Designs:
        return _study.Designs(*map(self.params.get, ("subjects", "cohorts", "smooth", "batches")))

    @property
    def model_slots(self) -> list[str]:
        """The keys of ``obsm`` and ``var`` that mean nothing without the fit: all but the scores."""
        return [Slots(self.key)[name] for name in (*OBSM, *VAR) if name != "scores"]

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table in ``uns``. A missing analysis is an error that names its function.

        ``stability`` has a row per factor: ``recovered``, ``same_structure``, ``correlation`` and an
        ``in_<modality>`` per modality. ``associations`` has a row per factor and covariate.
        """
        if name in ANALYSES and name not in self.uns:
            function = {"associations": "associate", "enrichment": "enrich", "validation": "validate"}.get(
                name, name
            )
            raise KeyError(f"No {name} table is stored under key {self.key!r}. Call tl.{function} first.")
        return self.uns[name].copy()

    def evidence_table(self, name: str) -> pd.DataFrame:
        """Return ``sharing`` or ``predictability``, or say how to get them."""
        self._require_evidence(name in self.uns, f"get.{name}")
        return self.table(name)

    def by_sample(self, name: str) -> Array:
        """Return samples x modalities of ``noise``, ``contribution`` or ``mismatch``."""
        self._require_evidence("sharing" in self.uns, "get.samples")
        return self._per_sample(name)

    @property
    def by_paper(self) -> bool:
        """The model is that of the paper's algorithm alone."""
        return self.params.get("method") == "paper" or self.params.get("penalty", "") is None

    def _require_evidence(self, present: bool, function: str) -> None:
        if not present:
            raise ValueError(
                f"The fit {self.key!r} was made by an earlier release, and lacks what {function} needs. Call "
                "tl.fit again; structure=get.structure(data) keeps the present groups."
            )
        if self.by_paper and self.projected and function == "get.samples":
            raise ValueError(
                f"The fit {self.key!r} was made by the paper's algorithm, whose model lacks what {function} "
                f"needs for new samples. Call {function} on the reference, or fit that with the default "
                "method and penalty."
            )

    @property
    def cohorts(self) -> list[str]:
        """Empty without ``cohorts=``."""
        return list(self.uns["cohorts"].index) if "cohorts" in self.uns else []

    @property
    def predictors(self) -> dict[str, CrossPredictor]:
        """By modality; empty if the fit has no map between its modalities."""
        return predictors.decode(self.uns, self.modalities)

    def imputed(self, modality: str) -> tuple[Mask, Array]:
        """Return the samples that lack this modality but have another, and their predicted components."""
        measured, position = self.coverage > 0, self.position(modality)
        # The paper predicts a modality from the scores.
        rows = ~measured[:, position] & measured.any(axis=1) & ("bridges" in self.uns and not self.by_paper)
        if not rows.any():
            return rows, np.zeros((0, 0))
        edges = np.cumsum([0, *(own.width for own in self.predictors.values())])
        return rows, self._per_sample("imputed")[rows, edges[position] : edges[position + 1]]

    def position(self, modality: str) -> int:
        """Return the place of a modality among the fitted ones."""
        if modality not in self.modalities:
            raise KeyError(unknown("modality", modality, self.modalities, where=f"the fit {self.key!r}"))
        return self.modalities.index(modality)

    def factor_position(self, factor: str) -> int:
        """Return the column of a factor."""
        if isinstance(factor, Integral):
            raise TypeError(f"Give a factor by name, such as 'Factor1', not as the number {quote(factor)}.")
        if not isinstance(factor, str) or factor not in self.factors:
            raise KeyError(unknown("factor", factor, self.factors, where=f"the fit {self.key!r}"))
        return list(self.factors).index(factor)

    def layer(self, modality: str) -> str | None:
        return self._input(modality, "layer") or None

    def n_trials(self, modality: str) -> float | str | None:
        """Return a number, the name of a layer, or None where the likelihood has no trials."""
        number = float(self._input(modality, "n_trials"))
        return self._input(modality, "trials_layer") or (None if np.isnan(number) else number)

    def size_source(self, modality: str) -> str:
        """Return "" for no size factors, "totals", "array" or "obs:<column>"."""
        return self._input(modality, "size_source")

    def size_reference(self, modality: str) -> float:
        """Return the constant in ``log_size = log(size) - size_reference``."""
        return float(self._input(modality, "size_reference"))

    def log_size(self, modality: str) -> Array | None:
        if not self.size_source(modality):
            return None
        return self._per_sample("log_size")[:, self.position(modality)]

    def assay(self, modality: str) -> str | None:
        return (self._input(modality, "assay") or None) if "assay" in self.uns["inputs"] else None

    def has_levels(self, modality: str) -> bool:
        return self.assay(modality) is not None and bool(self._input(modality, "levelled"))

    def preparation(self, modality: str, features: Index | None = None) -> Preparation | None:
        """Return what turns all samples' raw values of :meth:`features`, or of these, into fitted ones."""
        if (assay := self.assay(modality)) is None:
            return None
        var, state = self.annotated(modality).var, dict(self.uns["modalities"].loc[modality])
        for own in ASSAYS[assay].declared():
            if own.saved and own.axes:
                state[own.saved] = self._slot(var, own.saved, modality)
        levels = self._per_sample("level")[:, self.position(modality)] if self.has_levels(modality) else None
        preparation = ASSAYS[assay].restored(state, len(var), levels=levels)
        return preparation.of(features=self.features(modality) if features is None else features)

    def annotated(self, modality: str) -> AnnData:
        """Return the AnnData whose ``var`` and ``varm`` hold a modality's model."""
        position = self.position(modality)
        if self.projected:
            with quiet_copies():
                return AnnData(**self.uns["reference"][str(position)])
        adata = _study.modalities_of(self.data).get(modality)
        if adata is None:
            raise KeyError(
                f"Modality {modality!r} was fitted, but is no longer in the object. Call tl.fit again."
            )
        stamp = adata.uns.get(Slots(self.key)[STAMP])
        expected = self.uns["variance_explained"][modality].to_numpy()
        if stamp is not None and not np.array_equal(stamp, expected):
            raise ValueError(
                f"The loadings in modality {modality!r} come from another fit with the key {self.key!r}, as "
                "happens when a modality is fitted on its own or is part of two objects. Call tl.fit again, "
                "and give each fit its own key_added."
            )
        return adata

    def source(self, modality: str) -> str | None:
        """Return the object's own name for a fitted modality; None if it is a query without it."""
        if not self.projected:
            return modality
        if not self.coverage[:, self.position(modality)].any():
            return None
        # A query that is an AnnData stands for the one modality in which it was measured.
        name = "X" if isinstance(self.data, AnnData) else modality
        return name if name in _study.modalities_of(self.data) else None

    def labels(self, modality: str, column: str) -> pd.Series:
        """Return a column of ``var`` for every feature. A query has its own columns, not the reference's."""
        var, where = self.annotated(modality).var, f"modality {modality!r}"
        if self.projected:
            source = self.source(modality)
            own = var[[]] if source is None else _study.modalities_of(self.data)[source].var
            var, where = own[~own.index.duplicated()].reindex(var.index), f"the query's {where}"
        if column not in var.columns:
            raise KeyError(unknown("var column", column, var.columns, where=where))
        return var[column]

    def loadings(self, modality: str) -> pd.DataFrame:
        """Return the loadings of every feature, with zeros for those left out."""
        adata = self.annotated(modality)
        values = np.nan_to_num(self._slot(adata.varm, "loadings", modality))
        return pd.DataFrame(values, index=adata.var_names.copy(), columns=self.factors.copy())

    def inclusion(self, modality: str) -> pd.DataFrame | None:
        """Return the probability that each loading is not zero; None unless the prior was sparse."""
        adata = self.annotated(modality)
        if Slots(self.key)["inclusion"] not in adata.varm:
            return None
        values = np.nan_to_num(self._slot(adata.varm, "inclusion", modality))
        return pd.DataFrame(values, index=adata.var_names.copy(), columns=self.factors.copy())

    def copies(self, modality: str) -> Mask:
        """Mark those of :meth:`features` that are exact copies of another."""
        var, features = self.annotated(modality).var, self.features(modality)
        if Slots(self.key)["copy"] not in var:
            return np.zeros(len(features), dtype=bool)
        return self._slot(var, "copy", modality)[features] > 0

    def features(self, modality: str) -> Index:
        """Return the positions in ``annotated(modality).var`` of the features that have a model."""
        return np.flatnonzero(np.isfinite(self._slot(self.annotated(modality).var, "offset", modality)))

    def feature_names(self, modality: str) -> pd.Index:
        """Return the names of :meth:`features`."""
        return self.annotated(modality).var_names[self.features(modality)]

    def annotations(self, modality: str) -> pd.DataFrame:
        """Return a copy of the user's own ``var`` columns for :meth:`features`."""
        var = self.annotated(modality).var
        return var.iloc[self.features(modality)].drop(columns=self.model_slots, errors="ignore").copy()

    def mean_trials(self, modality: str) -> Array:
        """Return the mean number of trials of :meth:`features`, where the trials came from a layer."""
        return self._slot(self.annotated(modality).var, "trials", modality)[self.features(modality)]

    def parameters(self, modality: str) -> Parameters:
        """Return the model of :meth:`features`. A constant feature has an offset, and a NaN dispersion."""
        adata, features, slots = self.annotated(modality), self.features(modality), Slots(self.key)
        needed = {"scale", "dispersion", "loadings", "loading_variances"}
        needed |= {"covariate_effects"} if len(self.covariate_coding) else set()
        state = {
            **self.uns["modalities"].loc[modality],
            **self.uns.get("parts", {}).get(str(self.position(modality)), {}),
        }
        for container, names in ((adata.var, VAR), (adata.varm, VARM)):
            present = [name for name in names if name in needed or slots[name] in container]
            state |= {name: self._slot(container, name, modality)[features] for name in present}
        return Parameters.of_state(LIKELIHOODS[state["likelihood"]], state)

    def variances(self, modality: str) -> Array:
        """Return the variance that the model gives each of :meth:`features`; NaN where it cannot tell."""
        parameters, given = self.parameters(modality), self.params.get("dispersion")
        # A dispersion that the user chose need not be anywhere near the noise.
        chosen = given.get(modality) if isinstance(given, dict) else given
        if chosen is not None or not parameters.likelihood.identity_link or not self.data.n_obs:
            return np.full(len(parameters.offsets), np.nan)
        signal = parameters.loadings**2 @ np.mean(self.scores**2, axis=0) + np.sum(
            parameters.effects**2, axis=1
        )
        return parameters.scale**2 * (signal + parameters.noise.dispersions)

    def models(self) -> list[_study.Fitted]:
        """Return what it takes to read a query."""
        return [
            _study.Fitted(
                name,
                self.feature_names(name),
                self.parameters(name),
                self.layer(name),
                self.n_trials(name),
                self.size_source(name),
                self.size_reference(name),
                self.variances(name),
                self.copies(name),
                self.preparation(name),
                np.sum(self.scores**2, axis=0) / max(self.data.n_obs, 1),
            )
            for name in self.modalities
        ]

    def _input(self, modality: str, column: str) -> Any:
        return self.uns["inputs"][column].iloc[self.position(modality)]

    def _per_sample(self, name: str) -> Array:
        return self._slot(self.data.obsm, name)

    def _slot(self, container: Any, name: str, modality: str | None = None) -> Array:
        slot = Slots(self.key)[name]
        if slot not in container:
            where = "obsm" if modality is None else f"modality {modality!r}"
            raise KeyError(f"The fit is incomplete: {slot!r} is missing from {where}. Call tl.fit again.")
        return np.asarray(container[slot], dtype=np.float64)


def read(data: Data, key: str = "pesca") -> Stored:
    """Return the results under ``key``, once it is certain that they describe the object's samples."""
    modalities = _study.modalities_of(data)
    if not is_fit(data.uns.get(key)):
        others = [name for name, entry in data.uns.items() if is_fit(entry)]
        hint = f", or pass the key of a stored fit: {some(others)}." if others else " first."
        raise KeyError(f"No fit is stored under key {quote(key)}. Call tl.fit{hint}")
    version = data.uns[key]["format_version"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The results under key {key!r} have format version {version}, and this muon-pesca reads "
            f"versions up to {FORMAT_VERSION}. Please upgrade: pip install --upgrade muon-pesca"
        )
    stored = Stored(data, key)
    n_columns, n_factors = stored.scores.shape[1], len(stored.factors)
    if n_columns != n_factors:
        raise ValueError(
            f"obsm[{Slots(key)['scores']!r}] has {n_columns} columns, but the fit has {n_factors} factors. "
            "Keep a selection of factors under another key of obsm, and call tl.fit or tl.project to restore "
            "this one."
        )
    if np.any(
        np.abs(np.asarray(data.obsm.get(Slots(key)["fit_id"], np.nan)) - stored.uns.get("fit_id", np.nan)) > 0
    ):
        raise ValueError(
            f"The samples' scores come from different fits under the key {key!r}, as after joining two "
            "fitted objects, so they do not go with these loadings. Place all samples in one fit with "
            "tl.project(query, reference), or call tl.fit on the joined object."
        )
    # Coverage has a column even when there is no factor, and MuData.update() pads it with NaN.
    added = data.obs_names[np.isnan(stored.coverage).any(axis=1) | np.isnan(stored.scores).any(axis=1)]
    for name in stored.modalities:
        if name in modalities and not modalities[name].obs_names.equals(data.obs_names):
            added = added.union(modalities[name].obs_names.difference(data.obs_names, sort=False), sort=False)
    if len(added):
        raise ValueError(
            f"These samples were added or renamed after the fit, and have no scores: {some(added)}. "
            "Place new samples with tl.project(query, reference), or call tl.fit again."
        )
    return stored


def is_fit(entry: object) -> bool:
    """Tell whether an entry of ``uns`` holds results of this package."""
    return isinstance(entry, Mapping) and "format_version" in entry


def _as_python(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_python(entry) for name, entry in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
