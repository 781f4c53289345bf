"""The methods, written from what the fit and the later analyses recorded."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from ..._core.evidence.verdict import REPLICATES, RETURNS
from ..._model import Stored
from .associations import Run, Tests
from .digest import LEVEL, listed, plural, quoted
from .readings import Record

_DESIGNS = {
    "subjects": "Samples with the same “{}” were treated as coming from one subject.",
    "cohorts": "Each level of “{}” had its own offsets, and its own variance of each factor.",
    "smooth": "Factors were allowed to vary smoothly along “{}”.",
}
_TESTS = {
    "mannwhitney": "the Mann-Whitney test",
    "spearman": "Spearman's correlation",
    "kruskal": "the Kruskal-Wallis test",
    "cox": "a Cox regression for each factor",
}
_ADJUSTED_TESTS = {"cox": _TESTS["cox"]} | dict.fromkeys(_TESTS.keys() - {"cox"}, "a regression of ranks")
_METRICS = {
    "classes": "the area under the ROC curve",
    "number": "the share of the variance that is predicted",
    "survival": "Harrell's concordance",
}


def paragraphs(stored: Stored, tests: Tests, outcomes: list[Record], subtypes: Record | None) -> Record:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("mudata", "anndata", "numpy", "scipy", "pandas")
    )
    parts = [
        _of_fit(stored),
        _of_projection(stored),
        of_tests(stored, tests),
        _of_outcomes(outcomes),
        _of_subtypes(stored, subtypes),
        _of_gene_sets(stored),
    ]
    texts = [text for part in parts if (text := " ".join(part))]
    if adjusted := bool(tests.runs) or any(
        name in stored.uns for name in ("sharing", "enrichment", "validation")
    ):
        texts.append("P-values were adjusted by the method of Benjamini and Hochberg [3].")
    return {
        "texts": texts,
        "adjusted": adjusted,
        "versions": f"muon-pesca {version('muon-pesca')}, Python {platform.python_version()}, {libraries}",
    }


def _of_fit(stored: Stored) -> Iterator[str]:
    params = stored.params
    yield (
        f"The {'reference was' if stored.projected else 'data were'} analysed with muon-pesca, a factor "
        "model for several kinds of data that builds on penalised exponential family simultaneous "
        "component analysis (P-ESCA) [1] and works on MuData objects [2]."
    )
    yield f"The likelihoods were: {'; '.join(_modality(stored, name) for name in stored.modalities)}."
    if params.get("structure") is not None:
        yield "Which factor is present in which modality was fixed in advance."
    elif params.get("penalty") is None:
        yield f"{len(stored.factors)} factors were fitted without a penalty."
    else:
        how = "the published algorithm" if params.get("method") == "paper" else "the default method"
        yield f"Of at most {params['n_factors']} factors, {how} kept {len(stored.factors)}."
    if covariates := params.get("covariates"):
        yield f"The effects of {quoted(covariates)} were fitted beside the factors, and so left out of them."
    if batches := params.get("batches"):
        yield (
            f"The technical effects of the batches in {quoted(batches)} were removed, while their "
            "differences in composition were kept in the scores."
        )
    yield from (text.format(params[name]) for name, text in _DESIGNS.items() if params.get(name))
    if "sharing" in stored.uns and len(stored.modalities) > 1:
        yield (
            "Prediction across modalities and their agreement on each factor were assessed in "
            f"{'subjects' if params.get('subjects') else 'samples'} that were left out."
        )
    if "reliability" in stored.uns:
        yield (
            "A factor was called reliable if the expected cosine between its loadings and their best match "
            f"in another such study was above {RETURNS}."
        )
    if "stability" in stored.uns:
        yield "The fit was repeated on subsamples, to count how often each factor came back."
    if "random_state" in params:
        yield f"The random seed was {params['random_state']}."


def _of_projection(stored: Stored) -> Iterator[str]:
    if stored.projected:
        yield (
            "The samples of this cohort were prepared as the reference's were, and scored with its model "
            "held fixed."
        )
    if "validation" in stored.uns:
        yield (
            "Each factor's loadings were estimated anew in this cohort. It was taken to replicate if their "
            f"correlation with the reference's was above {REPLICATES}, with an adjusted p below {LEVEL}."
        )


def of_tests(stored: Stored, tests: Tests) -> Iterator[str]:
    for run in tests.runs:
        yield _of_run(run)
    if not tests.runs:
        return
    if len(tests.runs) > 1:
        yield "Each of these sets of tests was corrected for multiple testing on its own, over all factors."
    if tests.light.n_obs < stored.data.n_obs and not all(run.asked for run in tests.runs):
        own = quoted((name for run in tests.runs if not run.asked for name in run.names), 5)
        yield f"The tests of {own} were made in {tests.light.n_obs:,} samples drawn at random."
    if len(removed := stored.covariate_coding["covariate"].unique()):
        yield f"The tests of ranks allowed for what the fit had removed with {quoted(removed)}."


def _of_run(run: Run) -> str:
    table = run.table
    kinds = (name.partition("_") for name in table["test"].unique())
    names = dict.fromkeys(
        (_ADJUSTED_TESTS if suffix else _TESTS).get(test, test) for test, _, suffix in kinds
    )
    columns = [
        f"“{name}”" + (" (time “{}”, event “{}”)".format(*run.survival[name]) if name in run.survival else "")
        for name in run.names
    ]
    text = f"The scores were tested against {listed(columns)} by {' or '.join(names)}"
    if run.adjust is not None:
        text += f", adjusted for {quoted(run.adjust)}." if run.adjust else ", with no further adjustment."
    elif table["test"].str.endswith("_adjusted").any():
        text += ", adjusted for other columns, whose names were not recorded."
    else:
        text += ". Whether these tests were adjusted for other columns was not recorded."
    if "reference" in table:
        for name, control in (
            table[table["reference"] != ""].groupby("covariate")["reference"].first().items()
        ):
            text += f" Each level of “{name}” was compared with “{control}”."
    if "within" in table:
        text += f" Every test was made within each {f'level of “{run.within}”' if run.within else 'group'}."
    if run.subjects:
        return f"{text} The independent units were the subjects in “{run.subjects}”."
    return (
        text
        if table["test"].str.endswith("_clustered").any()
        else f"{text} Each sample counted as a subject."
    )


def _of_outcomes(outcomes: list[Record]) -> Iterator[str]:
    if outcomes:
        yield (
            "Each outcome was predicted from the factors and all features, by a calibrated blend of a ridge "
            "regression and elastic nets. Each feature entered with its long tails drawn in, and by its "
            "distance from the median. A panel of markers was chosen by an elastic net. Tuning, the choice "
            "of markers and the calibration were repeated in each fold of the cross-validation. The factors "
            "were fitted once, without the outcome."
        )
    for own in outcomes:
        source = " (time “{}”, event “{}”)".format(*own["columns"]) if own["kind"] == "survival" else ""
        yield (
            f"For “{own['name']}”{source}{' in the reference' * own['inherited']}, "
            f"{_METRICS[own['kind']]} was measured in {own['n_folds']} folds of "
            f"{plural(own['n_subjects'], 'independent subject')}, and the model was learnt from "
            f"{plural(own['n_learnt'], 'sample')}."
        )
        if own["adjust"]:
            yield f"It included {quoted(own['adjust'])}, and markers were chosen for what they add to that."
        if own["excluded"]:
            yield f"The outcome's own copies among the features were left out: {quoted(own['excluded'], 5)}."
        if not own["uses_factors"]:
            yield "The factors were left out, because the outcome had helped to make them."
        if own["query"]:
            yield "It was then applied to this cohort, without being learnt again."


def _of_subtypes(stored: Stored, subtypes: Record | None) -> Iterator[str]:
    if subtypes is None:
        return
    agreement = " and by the modalities' agreement" * ("sharing" in stored.uns and len(stored.modalities) > 1)
    yield f"Subtypes were sought in the factor scores, weighted by the share that they explain{agreement}."
    yield (
        "Their number was given in advance."
        if subtypes["given"]
        else "Groups counted as subtypes only where the density of left-out samples fell between them."
    )
    if subtypes["groups"]:
        yield "Stability is the mean Jaccard index of a group and its match in subsamples."


def _of_gene_sets(stored: Stored) -> Iterator[str]:
    if "enrichment" in stored.uns:
        yield (
            f"For each of {plural(stored.uns['enrichment']['gene_set'].nunique(), 'gene set')}, the mean "
            "correlation of its genes with a factor was compared with those of random sets of fitted genes."
        )


def _modality(stored: Stored, name: str) -> str:
    likelihood, layer = stored.parameters(name).likelihood, stored.layer(name)
    notes = []
    if layer is not None:
        notes.append(f"layer “{layer}”")
    if (preparation := stored.preparation(name)) is not None:
        notes.append(preparation.describe())
        masks = stored.params.get("mask_var")
        if preparation.keeps and not (isinstance(masks, dict) and masks.get(name, "") is None):
            notes.append(f"in the {len(stored.features(name)):,} features that were {preparation.keeps}")
    if "scale" in likelihood.arguments and _own(stored, "scale", name):
        notes.append("each feature scaled to unit variance")
    if stored.size_source(name):
        notes.append("allowing for each sample's depth")
    if stored.parameters(name).noise.informative_gaps:
        notes.append("missing values taken as below a limit of detection")
    return f"{likelihood.title} for {name}" + f" ({', '.join(notes)})" * bool(notes)


def _own(stored: Stored, argument: str, name: str) -> Any:
    value = stored.params.get(argument)
    return value.get(name) if isinstance(value, dict) else value
