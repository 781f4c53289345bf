"""The tables that ``write_results`` writes, flat and with a line of description each."""

from collections.abc import Iterator

import pandas as pd

from .. import get
from .._model import Stored
from .._model.outcomes import outcomes, query_performance
from .._model.slots import OBS, Slots
from ..pl._measure import in_deviance
from .report.associations import tests_of
from .report.digest import listed
from .report.labels import label_columns, labels_of
from .report.methods import of_tests

Described = Iterator[tuple[str, pd.DataFrame, str]]


def tables(stored: Stored) -> Described:
    """Yield each table's name, its rows and its description. Users' names are only ever in cells."""
    for part in (_of_model, _of_evidence, _of_tests, _of_outcomes, _of_subtypes):
        yield from part(stored)
    if len(said := stored.uns.get("warnings", ())):
        yield "warnings", said, _whose(stored, "The warnings of the fit.")


def _flat(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Make the index a first column, even if a modality or a class has its heading."""
    while name in table:
        name += "_"
    return table.rename_axis(index=name, columns=None).reset_index()


def _whose(stored: Stored, text: str) -> str:
    return text + " It describes the reference." * stored.projected


def _labelled(stored: Stored, table: pd.DataFrame) -> pd.DataFrame:
    if any((columns := label_columns(stored, None)).values()):
        table.insert(table.columns.get_loc("feature") + 1, "label", labels_of(stored, table, columns))
    return table


def _of_model(stored: Stored) -> Described:
    data, key = stored.data, stored.key
    deviance = f" For {listed(in_deviance(stored))}, shares are of the deviance." * bool(in_deviance(stored))
    yield (
        "scores",
        _flat(get.scores(data, key=key), "sample"),
        "Each sample's score on each factor. Exactly 0 means that it lacks all the factor's modalities.",
    )
    parts = {name: stored.loadings(name).iloc[stored.features(name)] for name in stored.modalities}
    yield (
        "loadings",
        _labelled(stored, pd.concat(parts, names=["modality", "feature"]).reset_index()),
        _whose(
            stored, "Each fitted feature's loading on each factor; 0 where its modality lacks the factor."
        ),
    )
    yield (
        "factors",
        _flat(get.factors(data, key=key), "factor"),
        _whose(stored, "Each factor's modalities, and its mean share of their variance."),
    )
    yield (
        "variance_explained",
        _flat(get.variance_explained(data, key=key), "factor"),
        _whose(
            stored, f"The share of each modality's variance that a factor explains, from 0 to 1.{deviance}"
        ),
    )
    yield (
        "structure",
        _flat(get.structure(data, key=key), "factor"),
        _whose(stored, "Whether a factor has loadings in a modality."),
    )
    yield (
        "modalities",
        _flat(stored.table("modalities")[["likelihood", "variance_explained"]], "modality"),
        _whose(stored, f"Each modality's likelihood, and the share that all factors explain.{deviance}"),
    )
    if len(stored.covariate_coding):
        yield (
            "covariate_variance",
            _flat(stored.table("covariate_variance"), "covariate"),
            _whose(stored, f"The share of each modality's variance that a covariate explains.{deviance}"),
        )
    if stored.cohorts:
        shares = {name: get.variance_explained(data, cohort=name, key=key) for name in stored.cohorts}
        long = pd.concat({name: own.T.unstack() for name, own in shares.items()})
        yield (
            "cohort_variance",
            long.rename_axis(["cohort", "factor", "modality"]).reset_index(name="variance_explained"),
            _whose(stored, f"What each factor explains within each cohort.{deviance}"),
        )


def _of_evidence(stored: Stored) -> Described:
    data, key = stored.data, stored.key
    if "sharing" in stored.uns:
        if len(stored.modalities) > 1:
            text = "How well each modality agrees with the others on each factor, in left-out samples."
            yield "sharing", get.sharing(data, key=key), _whose(stored, text)
            text = "The share of each modality that the others predict (r2), with a 95% interval."
            text = text if "query_predictability" in stored.uns else _whose(stored, text)
            yield "predictability", _flat(get.predictability(data, key=key), "modality"), text
        text = "Each measurement's noise (1 is usual), its say in the scores, and the log odds of a mix-up."
        # The paper's model cannot judge new samples.
        if not (stored.by_paper and stored.projected):
            yield "samples", get.samples(data, key=key), text
    for name, text in {
        "stability": "How often each factor came back in fits of subsamples.",
        "validation": "Whether each factor of the reference replicates in this cohort.",
    }.items():
        if name in stored.uns:
            yield name, _flat(stored.table(name), "factor"), text


def _of_tests(stored: Stored) -> Described:
    tests = tests_of(stored)
    if tests.runs:
        table = pd.concat([run.table for run in tests.runs], ignore_index=True)
        text = " ".join(of_tests(stored, tests))
        yield "associations", table, f"A row per factor and test; a Cox effect is a log hazard ratio. {text}"
    if "enrichment" in stored.uns:
        yield "enrichment", stored.table("enrichment"), "Each gene set against each factor."


def _of_outcomes(stored: Stored) -> Described:
    if not (found := outcomes(stored)):
        return
    scored, markers, predictions = [], [], []
    for name, own in found.items():
        inherited = stored.projected and not own.learnt_in_query
        cohorts = {"reference, left out" if inherited else "left out": own.performance}
        if (query := query_performance(stored, name)) is not None:
            cohorts["this cohort"] = query
        for cohort, table in cohorts.items():
            scored.append(pd.concat({(name, cohort): table}, names=["outcome", "samples", "model"]))
        markers.append(own.markers.assign(outcome=name)[["outcome", *own.markers]])
        for panel in (False, True):
            values = get.outcome(stored.data, name, markers=panel, key=stored.key)
            predictions.append(values.add_prefix(f"{name}{' by markers' * panel}: "))
    yield (
        "outcomes",
        pd.concat(scored).reset_index(),
        "How well each outcome is predicted, with a 95% interval. Chance is 0 for r2, and else 0.5.",
    )
    yield (
        "markers",
        _labelled(stored, pd.concat([own for own in markers if len(own)] or markers[:1], ignore_index=True)),
        "Each outcome's panel: a weight per standard deviation, and how often resampling chose the marker.",
    )
    yield (
        "predictions",
        _flat(pd.concat(predictions, axis=1), "sample"),
        "Each sample's probability of each class, its number, or its log hazard ratio, from a model that "
        "had not seen it.",
    )


def _of_subtypes(stored: Stored) -> Described:
    columns = {Slots(stored.key)[name]: name for name in OBS}
    if "subtypes" not in stored.uns or not columns.keys() <= set(stored.data.obs):
        return
    entry = stored.uns["subtypes"]
    yield (
        "subtypes",
        _flat(stored.data.obs[list(columns)].rename(columns=columns), "sample"),
        "Each sample's subtype, and its probability.",
    )
    yield (
        "subtype_groups",
        _flat(entry["groups"], "subtype"),
        _whose(stored, "Each subtype's size and stability."),
    )
    yield (
        "subtype_numbers",
        entry["numbers"],
        _whose(stored, "The evidence for each number of subtypes tried."),
    )
