"""One modality's part of a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._assays import PREPARATIONS, Preparation
from .._core.arrays import Array, Index, Mask
from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._core.result import Parameters
from .._objects import checksum_of_names
from .slots import FeatureSlots, Slots, required


@dataclass(frozen=True)
class ModalityModel:
    """How the modality is read, its parameters, and what is known of each sample in it.

    Unless it says otherwise, whatever has a row per feature follows :attr:`features`.
    """

    _slots: Slots
    name: str
    #: Its place among the model's modalities.
    position: int

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self._slots.summary["modalities"]["likelihood"].iloc[self.position]]

    @property
    def layer(self) -> str | None:
        return self._input("layer") or None

    @property
    def n_trials(self) -> float | str | None:
        """A number, the name of a layer, or None where the likelihood has no trials."""
        number = float(self._input("n_trials"))
        return self._input("trials_layer") or (None if np.isnan(number) else number)

    @property
    def size_source(self) -> str:
        """Empty for no size factors, or else "totals", "array" or "obs:<column>"."""
        return self._input("size_source")

    @property
    def size_reference(self) -> float:
        """The constant in ``log_size = log(size) - size_reference``."""
        return float(self._input("size_reference"))

    @property
    def assay(self) -> str | None:
        return self._input("assay") or None

    @property
    def coverage(self) -> Array:
        """Per sample, the share of the fitted features that was observed."""
        return self._slots.array("coverage")[:, self.position]

    @property
    def log_size(self) -> Array | None:
        return self._slots.array("log_size")[:, self.position] if self.size_source else None

    @property
    def levels(self) -> Array | None:
        """Per sample, the log2 of its amount of material, if the assay takes that out."""
        return self._slots.array("level")[:, self.position] if self._input("levelled") else None

    @property
    def closure(self) -> Array | None:
        """Per sample, the factor that makes the predicted parts of a composition add up to its whole."""
        return self._slots.array("closure")[:, self.position] if "closure" in self._slots.per_sample else None

    def checksums(self, features: pd.Index) -> Array | None:
        """Return that of each sample's values; None unless they were taken of just these features."""
        of_features = self._slots.summary.get("checked_features")
        if of_features is None or of_features[self.position] != checksum_of_names(features):
            return None
        stored = self._slots.per_sample.get("checksum")
        return None if stored is None else np.asarray(stored)[:, self.position]

    @property
    def var_names(self) -> pd.Index:
        """All of the modality's features. A projection knows only those that have a model."""
        return self._feature_slots.names

    @cached_property
    def features(self) -> Index:
        """The positions in :attr:`var_names` of the features that have a model."""
        return np.flatnonzero(np.isfinite(self._over_var("offset")))

    @property
    def feature_names(self) -> pd.Index:
        return self.var_names[self.features]

    @cached_property
    def parameters(self) -> Parameters:
        """A constant feature has an offset, and a NaN dispersion."""
        summary = self._slots.summary
        needed = {"scale", "dispersion", "loadings", "loading_variances"}
        if len(summary["covariate_coding"]):
            needed.add("covariate_effects")
        state = {**summary["modalities"].loc[self.name], **summary["parts"].get(str(self.position), {})}
        for name in sorted(needed | set(self._feature_slots.arrays)):
            state[name] = self._over_var(name)[self.features]
        return Parameters.of_state(self.likelihood, state)

    @property
    def varying(self) -> Mask:
        """Mark the features that are not constant, and so could follow a factor."""
        return ~np.isnan(self._over_var("dispersion")[self.features])

    @property
    def informative(self) -> Mask:
        """Mark the features that say something of a sample: they vary, and are no copy of another."""
        if "copy" not in self._feature_slots.arrays:
            return self.varying
        return self.varying & ~(self._over_var("copy")[self.features] > 0)

    @property
    def mean_trials(self) -> Array:
        """Where the trials came from a layer."""
        return self._over_var("trials")[self.features]

    @property
    def detection_limits(self) -> tuple[Array, bool] | None:
        """The features' limits, and whether they were estimated."""
        if "limit" not in self._feature_slots.arrays:
            return None
        return self._over_var("limit")[self.features], bool(np.any(self._over_var("limit_width") > 0))

    @cached_property
    def preparation(self) -> Preparation | None:
        """What turns the raw values of all samples and all :attr:`var_names` into fitted ones."""
        if self.assay is None:
            return None
        kind, summary = PREPARATIONS[self.assay], self._slots.summary
        state = {
            **summary["modalities"].loc[self.name].dropna(),
            **summary["parts"].get(str(self.position), {}),
        }
        for part in kind.declared():
            if part.saved and "feature" in part.axes:
                state[part.saved] = self._over_var(part.saved)
        return kind.restored(state, len(self.var_names), levels=self.levels)

    @property
    def loadings(self) -> pd.DataFrame:
        """For all :attr:`var_names`, with zeros for those left out."""
        return self._by_factor("loadings")

    @property
    def inclusion(self) -> pd.DataFrame | None:
        """Likewise, the probability that each loading is not zero; None unless the prior was sparse."""
        return self._by_factor("inclusion") if "inclusion" in self._feature_slots.arrays else None

    @property
    def variances(self) -> Array:
        """The variance that the model gives each feature; NaN where it cannot tell."""
        parameters, given = self.parameters, self._slots.summary["params"].get("dispersion")
        # A dispersion that the user chose need not be anywhere near the noise.
        chosen = given.get(self.name) if isinstance(given, dict) else given
        if chosen is not None or not self.likelihood.identity_link or not len(self._slots.obs_names):
            return np.full(len(self.features), np.nan)
        by_factors = parameters.loadings**2 @ np.mean(self._slots.array("scores") ** 2, axis=0)
        by_covariates = np.sum(parameters.effects**2, axis=1)
        return parameters.scale**2 * (by_factors + by_covariates + parameters.noise.dispersions)

    @cached_property
    def _feature_slots(self) -> FeatureSlots:
        return self._slots.per_feature(self.name)

    def _over_var(self, name: str) -> Array:
        return required(self._feature_slots.arrays, self._slots.key, name, f"modality {self.name!r}")

    def _by_factor(self, name: str) -> pd.DataFrame:
        factors = self._slots.summary["structure"].index
        return pd.DataFrame(np.nan_to_num(self._over_var(name)), self.var_names.copy(), factors.copy())

    def _input(self, column: str) -> Any:
        return self._slots.summary["inputs"][column].iloc[self.position]
