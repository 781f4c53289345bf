"""The tables that ``write_results`` writes, flat and with a line of description each."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from .. import get
from .._model import Model
from .._objects import Data
from ..get._labels import Labels, feature_labels, with_labels
from ..pl._markers import by_outcome, marker_values
from ..pl._predictions import scored_predictions
from ..pl._shares import in_deviance, partition
from .association_tests import AssociationTests
from .report.methods import of_tests
from .wording import OF_OTHER_SAMPLES, listed

Described = Iterator[tuple[str, pd.DataFrame, str]]

_FIGURES = {
    "roc": "The sensitivity and specificity of calling a class from each threshold of its probability.",
    "confusion": "How many samples of each class were called each class, as their likeliest.",
    "rates": "The sensitivity and specificity of those calls, with 95% intervals.",
    "calibration": "The mean prediction and what was observed, in groups of samples, with a 95% interval.",
    "risk_groups": "The Kaplan-Meier curve of each third of the predicted risk.",
    "marker_values": "Quantiles of each marker's fitted values, by outcome.",
    "marker_correlations": "Spearman's correlation of each pair of markers.",
}
_OF_KIND = {
    "classes": ("roc", "confusion", "rates", "calibration"),
    "number": ("calibration",),
    "survival": ("risk_groups",),
}


def tables(data: Data, model: Model, tests: AssociationTests) -> Described:
    """Yield each table's name, its rows and its description. Users' names are only ever in cells."""
    labels = feature_labels(data, model, None)
    yield (
        "scores",
        _flat(get.scores(data, key=model.key), "sample"),
        "Each sample's score on each factor. Where it lacks all the factor's modalities, that is a "
        "prediction.",
    )
    for name, table, text in _of_model(data, model, labels):
        yield name, table, _whose(model, text)
    yield from _of_evidence(data, model)
    yield from _of_tests(model, tests)
    yield from _of_outcomes(data, model, labels)
    yield from _of_figures(data, model)
    yield from _of_subtypes(model)
    if model.warnings:
        table = pd.DataFrame({"message": list(map(str, model.warnings))})
        yield "warnings", table, _whose(model, "The warnings of the fit.")


def _flat(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Make the index a first column, even if a modality or a class has its heading."""
    while name in table:
        name += "_"
    return table.rename_axis(index=name, columns=None).reset_index()


def _whose(model: Model, text: str) -> str:
    if model.projected:
        return f"{text} It describes the reference."
    return f"{text} {OF_OTHER_SAMPLES}" if model.has_other_samples else text


def _of_model(data: Data, model: Model, labels: Labels) -> Described:
    key, deviance = model.key, in_deviance(model)
    note = f" For {listed(deviance)}, shares are of the deviance." if deviance else ""
    loadings = {
        name: get.loadings(data, name, key=key).iloc[model[name].features] for name in model.modalities
    }
    yield (
        "loadings",
        with_labels(pd.concat(loadings, names=["modality", "feature"]).reset_index(), labels),
        "Each fitted feature's loading on each factor; 0 where its modality lacks the factor.",
    )
    text = "Each factor's modalities, and its mean share of their variance."
    yield "factors", _flat(get.factors(data, key=key), "factor"), text
    text = f"The share of each modality's variance that a factor explains, from 0 to 1.{note}"
    yield "variance_explained", _flat(get.variance_explained(data, key=key), "factor"), text
    text = "Whether a factor is present in a modality."
    yield "structure", _flat(get.structure(data, key=key), "factor"), text
    text = (
        "Each modality's likelihood, and the share that all factors explain. What the covariates leave is "
        f"divided into what the others predict, its own structure, and noise.{note}"
    )
    parts = partition(data, model)[["predicted", "own", "noise"]]
    table = model.table("modalities")[["likelihood", "variance_explained"]].join(parts)
    yield "modalities", _flat(table, "modality"), text
    if len(model.covariate_coding):
        text = f"The share of each modality's variance that a covariate explains.{note}"
        yield "covariate_variance", _flat(model.table("covariate_variance"), "covariate"), text
    if model.cohorts:
        shares = {
            name: get.variance_explained(data, cohort=name, key=key).T.unstack() for name in model.cohorts
        }
        table = pd.concat(shares).rename_axis(["cohort", "factor", "modality"])
        text = f"What each factor explains within each cohort.{note}"
        yield "cohort_variance", table.reset_index(name="variance_explained"), text


def _of_evidence(data: Data, model: Model) -> Described:
    key = model.key
    if model.has("sharing") and len(model.modalities) > 1:
        text = "How well each modality agrees with the others on each factor, in left-out samples."
        yield "sharing", get.sharing(data, key=key), _whose(model, text)
        text = "The share of each modality that the others predict (r2), with a 95% interval."
        text = text if model.has("query_predictability") else _whose(model, text)
        yield "predictability", _flat(get.predictability(data, key=key), "modality"), text
    if model.describes_samples:
        text = (
            "Each measurement's noise (1 is usual), its weight in the scores, and the log odds of a mix-up."
        )
        yield "samples", get.samples(data, key=key), text
    for name, text in {
        "stability": "How often each factor came back in fits of subsamples.",
        "validation": "Whether each factor of the reference replicates in this cohort.",
    }.items():
        if model.has(name):
            yield name, _flat(model.table(name), "factor"), text


def _of_tests(model: Model, tests: AssociationTests) -> Described:
    if tests.runs:
        table = pd.concat([run.table for run in tests.runs], ignore_index=True)
        text = " ".join(of_tests(model, tests))
        yield "associations", table, f"A row per factor and test; a Cox effect is a log hazard ratio. {text}"
    if model.has("enrichment"):
        yield "enrichment", model.table("enrichment"), "Each gene set against each factor."


def _of_outcomes(data: Data, model: Model, labels: Labels) -> Described:
    if not model.outcomes:
        return
    scored, markers, predictions = [], [], []
    for name, outcome in model.outcomes.items():
        inherited = model.projected and not outcome.learnt_in_query
        cohorts = {"reference, left out" if inherited else "left out": outcome.performance}
        if (query := model.query_performance(name)) is not None:
            cohorts["this cohort"] = query
        for cohort, table in cohorts.items():
            scored.append(pd.concat({(name, cohort): table}, names=["outcome", "samples", "model"]))
        listed_markers = get.markers(data, name, key=model.key).drop(columns="label", errors="ignore")
        markers.append(listed_markers.assign(outcome=name)[["outcome", *listed_markers]])
        for panel in (False, True):
            values = get.outcome(data, name, markers=panel, key=model.key)
            predictions.append(values.add_prefix(f"{name} by markers: " if panel else f"{name}: "))
    yield (
        "outcomes",
        pd.concat(scored).reset_index(),
        "How well each outcome is predicted, with a 95% interval. Chance is 0 for r2, and else 0.5.",
    )
    yield (
        "markers",
        with_labels(
            pd.concat([table for table in markers if len(table)] or markers[:1], ignore_index=True), labels
        ),
        "Each outcome's panel: a weight per standard deviation, and how often resampling chose the marker.",
    )
    yield (
        "predictions",
        _flat(pd.concat(predictions, axis=1), "sample"),
        "Each sample's probability of each class, its number, or its log hazard ratio, from a model that "
        "had not seen it.",
    )


def _of_figures(data: Data, model: Model) -> Described:
    """As in the report, these need the samples' values, and the outcome as it was scored."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in _FIGURES}

    def add(name: str, table: pd.DataFrame, **keys: str) -> None:
        parts[name].append(table.assign(**keys)[[*keys, *table]])

    for name, outcome in model.outcomes.items():
        with suppress(KeyError, ValueError):
            for predictions in scored_predictions(data, model, outcome):
                for figure in _OF_KIND[outcome.kind]:
                    add(figure, getattr(predictions, figure)(), outcome=name, model=predictions.predictor)
        with suppress(KeyError, ValueError):
            if not (values := marker_values(data, model, outcome)).empty:
                add("marker_values", by_outcome(data, outcome, values), outcome=name)
                panel = values.columns.to_frame(index=False)
                pairs = panel.merge(panel.add_prefix("other_"), how="cross")
                pairs["correlation"] = values.corr(method="spearman").to_numpy().ravel()
                add("marker_correlations", pairs, outcome=name)
    for name, text in _FIGURES.items():
        if parts[name]:
            yield name, pd.concat(parts[name], ignore_index=True), text


def _of_subtypes(model: Model) -> Described:
    if (subtypes := model.subtypes) is None or subtypes.assigned is None:
        return
    yield "subtypes", _flat(subtypes.assigned, "sample"), "Each sample's subtype, and its probability."
    text = _whose(model, "Each subtype's size and stability.")
    yield "subtype_groups", _flat(subtypes.state["groups"], "subtype"), text
    text = _whose(model, "The evidence for each number of subtypes tried.")
    yield "subtype_numbers", subtypes.state["numbers"], text
