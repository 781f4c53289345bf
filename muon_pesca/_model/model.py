"""A fit or a projection, read back in the object's present order of samples and features."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._core.data.waves import Waves
from .._core.prediction.across import CrossPredictor, SourceRegression
from .._core.priors.score_model import ScoreModel, Trend
from .._core.problem import Settings
from .._messages import Message, either, quote, some, unknown
from .._objects import Data, modalities_of
from . import origins
from .analyses import PREDICTORS, AssociationArguments, Outcome, StoredSubtypes
from .layout import Designs
from .migrations import up_to_date
from .modality import ModalityModel
from .slots import OBS, OBSM, VAR, Slots, fit_again, is_fit, slot, slots_in

#: What ``Model.table`` gives if it is there, with the function that makes it.
_MADE_BY = {
    "sharing": "fit",
    "predictability": "fit",
    "associations": "associate",
    "enrichment": "enrich",
    "stability": "stability",
    "validation": "validate",
    "query_predictability": "validate",
    "query_outcomes": "validate",
}
#: The tables that hold only for the samples and labels that they came from, with their name in ``origins``.
_OF_SAMPLES = {
    "associations": "table of associations",
    "validation": "validation",
    "query_predictability": "validation",
    "query_outcomes": "validation",
}


@dataclass(frozen=True)
class Model:
    """``model[name]`` is a modality's part. Tables are copies; never write to an array."""

    #: In today's format. For this folder alone.
    _slots: Slots

    @property
    def key(self) -> str:
        return self._slots.key

    @property
    def projected(self) -> bool:
        """The samples were placed by ``tl.project``, and the rest is a copy of the reference's."""
        return "reference" in self._slots.summary

    @property
    def modalities(self) -> list[str]:
        """In the user's order."""
        return list(self._parts)

    def __getitem__(self, modality: str) -> ModalityModel:
        if not isinstance(modality, str) or modality not in self._parts:
            raise KeyError(unknown("modality", modality, self.modalities, where=f"the fit {self.key!r}"))
        return self._parts[modality]

    @cached_property
    def _parts(self) -> dict[str, ModalityModel]:
        names = self._slots.summary["modalities"].index
        return {name: ModalityModel(self._slots, name, position) for position, name in enumerate(names)}

    # How it was fitted

    @property
    def params(self) -> dict[str, Any]:
        """The arguments of the fit, as Python values whether or not they have been through a file."""
        return _as_python(self._slots.summary["params"])

    @property
    def settings(self) -> Settings:
        """Those of the arguments that are not about the data, but for a fixed structure and the seed."""
        names = ("n_factors", "method", "penalty", "penalty_shape", "init", "max_iter", "tol")
        return Settings(**{name: value for name, value in self.params.items() if name in names})

    @property
    def by_paper(self) -> bool:
        """The model is that of the paper's algorithm alone."""
        return self.settings.method == "paper" or self.settings.penalty is None

    @property
    def designs(self) -> Designs:
        designs = Designs.of(self.params | {"modalities": self.modalities})
        if (of_query := _as_python(self._slots.summary.get("query_subjects"))) is None:
            return designs
        return replace(designs, subjects=of_query["subjects"], donors=of_query["donors"])

    @property
    def covariate_coding(self) -> pd.DataFrame:
        return self._slots.summary["covariate_coding"].copy()

    @property
    def cohorts(self) -> list[str]:
        """Empty without ``cohorts=``."""
        return list(self._slots.summary["cohorts"].index) if "cohorts" in self._slots.summary else []

    @property
    def objective(self) -> Array:
        return np.asarray(self._slots.summary["objective"], dtype=np.float64)

    @property
    def converged(self) -> bool:
        return bool(self._slots.summary["converged"])

    @property
    def saturated(self) -> bool:
        """It has as many factors as it was allowed."""
        return bool(self._slots.summary["saturated"])

    @property
    def warnings(self) -> list[Message]:
        return self._messages("warnings")

    @property
    def decisions(self) -> list[Message]:
        """What the fit chose for the user, each with the argument that overrides it."""
        return self._messages("decisions")

    def _messages(self, table: str) -> list[Message]:
        rows = self._slots.summary[table][["problem", "message"]].to_numpy()
        return [Message(problem, text.removeprefix(problem).strip()) for problem, text in rows]

    # The factors

    @property
    def factors(self) -> pd.Index:
        return self._slots.summary["structure"].index

    def factor_position(self, factor: str) -> int:
        """Return the column of a factor."""
        if isinstance(factor, Integral):
            raise TypeError(f"Give a factor by name, such as 'Factor1', not as the number {quote(factor)}.")
        if not isinstance(factor, str) or factor not in self.factors:
            raise KeyError(unknown("factor", factor, self.factors, where=f"the fit {self.key!r}"))
        return list(self.factors).index(factor)

    @property
    def active(self) -> Mask:
        """Factors x modalities: the factor has loadings there."""
        return self._slots.summary["active"].to_numpy(dtype=bool)

    @property
    def listed(self) -> Mask:
        """Factors x modalities: the factor is said to be there."""
        return self._slots.summary["structure"].to_numpy(dtype=bool)

    def has(self, table: str) -> bool:
        """Tell whether the evidence ("sharing"), or the table of an analysis, is there."""
        return table in self._slots.summary

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the tables that docs/format.md lists, or say how to get it."""
        if self.has(name):
            if name in _OF_SAMPLES:
                self._check(_OF_SAMPLES[name], _MADE_BY[name])
            return self._slots.summary[name].copy()
        if _MADE_BY[name] == "fit":
            raise self._lacking(f"get.{name}")
        raise KeyError(f"No {name} table is stored under key {self.key!r}. Call tl.{_MADE_BY[name]} first.")

    def check_current(self) -> None:
        """Refuse if the samples or the labels have changed since any analysis."""
        for name in filter(self.has, _OF_SAMPLES):
            self._check(_OF_SAMPLES[name], _MADE_BY[name])
        for name in self.outcomes:
            self.outcome(name, scored=True)

    @property
    def has_other_samples(self) -> bool:
        """The object was subset after the fit or the projection."""
        return bool(self._changes("fit"))

    def _changes(self, result: str) -> list[str]:
        data = self._slots.data
        return [] if data is None else origins.changes(self._slots.summary.get("origins"), result, data)

    def _check(self, result: str, made_by: str, *, samples: bool = True) -> None:
        if (changed := self._changes(result)) and (samples or changed != [""]):
            raise origins.stale(result, changed, made_by)

    @property
    def reliability(self) -> Array | None:
        return self._slots.summary.get("reliability")

    @property
    def follows(self) -> pd.Series:
        """Per factor, the depth, amount or batch that makes it technical, in words; "" for the others."""
        if not self.has("artefacts"):
            return pd.Series("", self.factors, dtype=object)
        return self.table("artefacts")["follows"].astype(object)

    @property
    def saturation(self) -> pd.DataFrame:
        """Per factor, the shares of the samples at its ``floor`` and its ``ceiling``."""
        if not self.has("artefacts"):
            return pd.DataFrame(0.0, self.factors, ["floor", "ceiling"])
        return self.table("artefacts")[["floor", "ceiling"]]

    @property
    def cohort_variance(self) -> Array:
        """Cohorts x factors x modalities."""
        return self._slots.summary["cohort_variance"]

    @cached_property
    def score_model(self) -> ScoreModel:
        summary, trend = self._slots.summary, None
        if (stored := summary.get("trend")) is not None:
            waves = Waves(stored["low"], stored["width"], stored["orders"])
            trend = Trend(waves, stored["coefficients"], stored["effects"], summary["smoothness"])
        ratios = summary["cohorts"].to_numpy() if self.cohorts else None
        return ScoreModel(np.asarray(summary["score_precision"]), ratios, trend, summary.get("score_mixing"))

    @cached_property
    def predictors(self) -> dict[str, CrossPredictor]:
        """By modality; empty if the fit has no map between its modalities."""
        names, predictors = self.modalities, {}
        for number, bridge in sorted((int(n), b) for n, b in self._slots.summary.get("bridges", {}).items()):
            regressions = [
                SourceRegression({names[int(n)]: w for n, w in route["weights"].items()}, route["errors"])
                for route in bridge["routes"].values()
            ]
            predictors[names[number]] = CrossPredictor(
                bridge["trend"], bridge["variances"], regressions, float(bridge["information"])
            )
        return predictors

    # The samples

    @property
    def obs_names(self) -> pd.Index:
        return self._slots.obs_names

    @property
    def scores(self) -> Array:
        return self._slots.array("scores")

    @property
    def coverage(self) -> Array:
        """Samples x modalities: the share of the fitted features that was observed."""
        return self._slots.array("coverage")

    @property
    def observed(self) -> Mask:
        """Per sample: it has any data."""
        return np.asarray(self.coverage.any(axis=1))

    @property
    def informed(self) -> Mask:
        """Samples x factors: the sample was measured in a modality that is listed for the factor."""
        return (self.coverage > 0) @ self.listed.T

    @property
    def covariates(self) -> Array:
        """Samples x the rows of :attr:`covariate_coding`."""
        if not len(self._slots.summary["covariate_coding"]):
            return np.zeros((len(self.obs_names), 0))
        return self._slots.array("covariates")

    @property
    def describes_samples(self) -> bool:
        """:meth:`by_sample` has its figures."""
        return "noise" in self._slots.per_sample and not (self.by_paper and self.projected)

    def by_sample(self, name: str) -> Array:
        """Return samples x modalities of ``noise``, ``contribution`` or ``mismatch``."""
        if self.by_paper and self.projected:
            raise ValueError(
                f"The fit {self.key!r} was made by the paper's algorithm, whose model lacks what get.samples "
                "needs for new samples. Call get.samples on the reference, or fit that with the default "
                "method and penalty."
            )
        if not self.describes_samples:
            raise self._lacking("get.samples")
        return self._slots.array(name)

    def imputed(self, modality: str) -> tuple[Mask, Array]:
        """Return the samples that lack this modality but have another, and their predicted components."""
        position = self[modality].position
        rows = (self.coverage[:, position] == 0) & self.observed
        # The paper predicts a modality from the scores.
        if not rows.any() or self.by_paper or not self.predictors:
            return np.zeros_like(rows), np.zeros((0, 0))
        edges = np.cumsum([0, *(predictor.width for predictor in self.predictors.values())])
        return rows, self._slots.array("imputed")[rows, edges[position] : edges[position + 1]]

    @property
    def slot_names(self) -> list[str]:
        """The keys of ``obsm`` and ``var`` that mean nothing without the fit: all but the scores."""
        return [slot(self.key, name) for name in (*OBSM, *VAR) if name != "scores"]

    # Later analyses

    @property
    def association_arguments(self) -> AssociationArguments:
        return AssociationArguments.of_table(self._slots.summary["association_arguments"])

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """By name, the latest last."""
        entries = self._slots.summary.get("outcomes", {})
        outcomes = (Outcome(**entries[str(number)]) for number in range(len(entries)))
        return {outcome.name: outcome for outcome in outcomes}

    def outcome(self, name: str | None, *, scored: bool = False) -> Outcome:
        """Return one outcome, or the latest for None.

        Its model and its predictions hold for any subset of the samples, but not if it is to be ``scored``.
        """
        if not (outcomes := self.outcomes):
            way_out = "on the reference, and then tl.project again" if self.projected else "first"
            raise KeyError(f"No outcome is stored under key {self.key!r}. Call tl.outcome {way_out}.")
        if name is not None and (not isinstance(name, str) or name not in outcomes):
            raise KeyError(unknown("outcome", name, outcomes, where=f"the fit {self.key!r}"))
        name = list(outcomes)[-1] if name is None else name
        self._check(f"outcome {name!r}", "outcome", samples=scored)
        return outcomes[name]

    def panel_features(self, modality: str) -> pd.Index:
        """Return what the panels of all outcomes need of a modality."""
        panels = (outcome.panel for outcome in self.outcomes.values())
        return pd.Index(
            sorted({name for panel in panels for name in panel["feature"][panel["modality"] == modality]})
        )

    @property
    def in_reference(self) -> Mask:
        """Samples x 2, after ``tl.validate``: the reference has the sample or its subject; its donor."""
        return np.asarray(self._slots.per_sample.get("in_reference", np.zeros((len(self.obs_names), 2)))) > 0

    def predictions(self, name: str) -> dict[str, Array]:
        """Return an outcome's samples x classes, or one column, for each of ``PREDICTORS``."""
        outcomes, stored = self.outcomes, self._slots.per_sample.get("outcomes")
        edges = np.cumsum([0, *(len(PREDICTORS) * outcome.width for outcome in outcomes.values())])
        if stored is None or stored.shape[1] != edges[-1]:
            raise KeyError(
                f"obsm[{slot(self.key, 'outcomes')!r}] is missing or was changed. Call tl.fit and tl.outcome "
                "again."
            )
        place = list(outcomes).index(name)
        values = np.array(stored[:, edges[place] : edges[place + 1]], dtype=float)
        return dict(zip(PREDICTORS, np.hsplit(values, len(PREDICTORS)), strict=True))

    def query_performance(self, name: str) -> pd.DataFrame | None:
        """Return the rows ``PREDICTORS`` as ``tl.validate`` scored them in this query; None if it did not."""
        table = self.table("query_outcomes") if self.has("query_outcomes") else None
        if table is None or not (rows := table["outcome"] == name).any():
            return None
        return table[rows].set_index("model").drop(columns="outcome").rename_axis(None)

    @property
    def subtypes(self) -> StoredSubtypes | None:
        if not self.has("subtypes"):
            return None
        assigned = pd.DataFrame(self._slots.obs) if len(self._slots.obs) == len(OBS) else None
        return StoredSubtypes(self._slots.summary["subtypes"], assigned, slot(self.key, OBS[0]))

    def _lacking(self, function: str) -> ValueError:
        return ValueError(
            f"The fit {self.key!r} was made by an earlier release, which stored nothing that {function} can "
            f"rely on. {fit_again()}; structure=get.structure(data) keeps the present groups."
        )


def read(data: Data, key: str = "pesca") -> Model:
    """Return the results under ``key``, once it is certain that they describe the object's samples."""
    modalities = modalities_of(data)
    if not is_fit(data.uns.get(key)):
        others = [name for name, entry in data.uns.items() if is_fit(entry)]
        hint = f", or pass the key of a stored fit: {some(others)}." if others else " first."
        raise KeyError(
            f"No fit is stored under key {quote(key)}. {either('Call tl.fit', 'Run pesca fit')}{hint}"
        )
    slots = replace(slots_in(data, key), summary=up_to_date(data.uns[key], key))
    model = Model(slots)
    n_columns, n_factors = model.scores.shape[1], len(model.factors)
    if n_columns != n_factors:
        raise ValueError(
            f"obsm[{slot(key, 'scores')!r}] has {n_columns} columns, but the fit has {n_factors} factors. "
            "Keep a selection of factors under another key of obsm, and call tl.fit or tl.project to restore "
            "this one."
        )
    if np.any(np.abs(np.asarray(slots.per_sample.get("fit_id", np.nan)) - slots.summary["fit_id"]) > 0):
        raise ValueError(
            f"The samples' scores come from different fits under the key {key!r}, as after joining two "
            "fitted objects, so they do not go with these loadings. Place all samples in one fit with "
            "tl.project(query, reference), or call tl.fit on the joined object."
        )
    # Coverage has a column even when there is no factor, and MuData.update() pads it with NaN.
    added = data.obs_names[np.isnan(model.coverage).any(axis=1) | np.isnan(model.scores).any(axis=1)]
    for name in model.modalities:
        if name in modalities and not modalities[name].obs_names.equals(data.obs_names):
            added = added.union(modalities[name].obs_names.difference(data.obs_names, sort=False), sort=False)
    if len(added):
        raise ValueError(
            f"These samples were added or renamed after the fit, and have no scores: {some(added)}. "
            "Place new samples with tl.project(query, reference), or call tl.fit again."
        )
    return model


def _as_python(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_python(entry) for name, entry in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
