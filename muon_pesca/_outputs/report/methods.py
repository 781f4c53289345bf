"""The methods, written from what the fit and the later analyses recorded."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from ..._model import Model, columns_of
from ...get._thresholds import REPLICATES, RETURNS, SIGNIFICANT
from ..association_tests import AssociationTests, Run
from ..wording import listed, plural, quoted
from .associations import Record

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


def paragraphs(
    model: Model, tests: AssociationTests, outcomes: list[Record], subtypes: Record | None
) -> Record:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("mudata", "anndata", "numpy", "scipy", "pandas")
    )
    parts = [
        _of_fit(model),
        _of_projection(model),
        of_tests(model, tests),
        _of_outcomes(outcomes),
        _of_subtypes(model, subtypes),
        _of_gene_sets(model),
    ]
    texts = [text for part in parts if (text := " ".join(part))]
    if adjusted := bool(tests.runs) or any(map(model.has, ("sharing", "enrichment", "validation"))):
        texts.append("P-values were adjusted by the method of Benjamini and Hochberg [3].")
    return {
        "texts": texts,
        "adjusted": adjusted,
        "versions": f"muon-pesca {version('muon-pesca')}, Python {platform.python_version()}, {libraries}",
    }


def _of_fit(model: Model) -> Iterator[str]:
    params = model.params
    yield (
        f"The {'reference was' if model.projected else 'data were'} analysed with muon-pesca, a factor "
        "model for several kinds of data that builds on penalised exponential family simultaneous "
        "component analysis (P-ESCA) [1] and works on MuData objects [2]."
    )
    yield f"The likelihoods were: {'; '.join(_modality(model, name) for name in model.modalities)}."
    if params.get("structure") is not None:
        yield "Which factor is present in which modality was fixed in advance."
    elif params.get("penalty") is None:
        yield f"{len(model.factors)} factors were fitted without a penalty."
    else:
        how = "the published algorithm" if params.get("method") == "paper" else "the default method"
        yield f"Of at most {params['n_factors']} factors, {how} kept {len(model.factors)}."
        if model.has("score_mixing"):
            yield (
                "Programmes that modalities share in part were found by a canonical analysis of the "
                "modalities' factors, and written as one shared factor plus distinct remainders."
            )
    if covariates := params.get("covariates"):
        whose = "those that no other modality has" if isinstance(covariates, dict) else "them"
        yield (
            f"The effects of {_columns(model, covariates)} were fitted beside the factors, and so left out "
            f"of {whose}."
        )
    if batches := params.get("batches"):
        yield (
            f"The technical effects of the batches in {_columns(model, batches)} were removed, while their "
            "differences in composition were kept in the scores."
        )
    yield from (text.format(params[name]) for name, text in _DESIGNS.items() if params.get(name))
    if model.has("sharing") and len(model.modalities) > 1:
        yield (
            "Prediction across modalities and their agreement on each factor were assessed in "
            f"{'subjects' if params.get('subjects') else 'samples'} that were left out."
        )
    if model.reliability is not None:
        yield (
            "A factor was called reliable if the expected cosine between its loadings and their best match "
            f"in another such study was above {RETURNS}."
        )
    if model.has("stability"):
        yield "The fit was repeated on subsamples, to count how often each factor came back."
    if "random_state" in params:
        yield f"The random seed was {params['random_state']}."


def _columns(model: Model, given: list[str] | dict[str, list[str]]) -> str:
    """List covariates or batches, each with its modalities unless it holds for all."""
    scopes = model.designs.scopes
    return listed(
        [f"“{key}” (in {listed(scopes[key])})" if key in scopes else f"“{key}”" for key in columns_of(given)]
    )


def _of_projection(model: Model) -> Iterator[str]:
    if model.projected:
        yield (
            "The samples of this cohort were prepared as the reference's were, and scored with its model "
            "held fixed."
        )
    if model.has("validation"):
        yield (
            "Each factor's loadings were estimated anew in this cohort. It was taken to replicate if their "
            f"correlation with the reference's was above {REPLICATES}, with an adjusted p below "
            f"{SIGNIFICANT}."
        )


def of_tests(model: Model, tests: AssociationTests) -> Iterator[str]:
    for run in tests.runs:
        yield _of_run(run)
    if not tests.runs:
        return
    if len(tests.runs) > 1:
        yield "Each of these sets of tests was corrected for multiple testing on its own, over all factors."
    if len(tests.obs) < len(model.obs_names) and not all(run.asked for run in tests.runs):
        names = quoted((name for run in tests.runs if not run.asked for name in run.names), 5)
        yield f"The tests of {names} were made in {len(tests.obs):,} samples drawn at random."
    if len(removed := model.covariate_coding["covariate"].unique()):
        yield f"The tests of ranks allowed for what the fit had removed with {quoted(removed)}."


def _of_run(run: Run) -> str:
    table, (adjust, subjects, within, survival) = run.table, run.arguments
    kinds = (name.partition("_") for name in table["test"].unique())
    names = dict.fromkeys(
        (_ADJUSTED_TESTS if suffix else _TESTS).get(test, test) for test, _, suffix in kinds
    )
    columns = [
        f"“{name}”" + (" (time “{}”, event “{}”)".format(*survival[name]) if name in survival else "")
        for name in run.names
    ]
    text = f"The scores were tested against {listed(columns)} by {' or '.join(names)}"
    if adjust is not None:
        text += f", adjusted for {quoted(adjust)}." if adjust else ", with no further adjustment."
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
        text += f" Every test was made within each {f'level of “{within}”' if within else 'group'}."
    if subjects:
        return f"{text} The independent units were the subjects in “{subjects}”."
    return (
        text
        if table["test"].str.endswith("_clustered").any()
        else f"{text} Each sample counted as a subject."
    )


def _of_outcomes(outcomes: list[Record]) -> Iterator[str]:
    if outcomes:
        yield (
            "Each outcome was predicted from the factors and all features, by a calibrated blend of a ridge "
            "regression and forward stagewise regressions. The features were compressed by an inverse "
            "hyperbolic sine, standardised and winsorised. A panel of markers was chosen by forward "
            "stagewise regression. Tuning, the choice of markers and the calibration were repeated in each "
            "fold of the cross-validation. The factors were fitted once, without the outcome."
        )
    for outcome in outcomes:
        source = (
            " (time “{}”, event “{}”)".format(*outcome["columns"]) if outcome["kind"] == "survival" else ""
        )
        yield (
            f"For “{outcome['name']}”{source}{' in the reference' if outcome['inherited'] else ''}, "
            f"{_METRICS[outcome['kind']]} was measured in {outcome['n_folds']} folds of "
            f"{plural(outcome['n_subjects'], 'independent subject')}, and the model was learnt from "
            f"{plural(outcome['n_learnt'], 'sample')}."
        )
        if outcome["folds"]:
            yield f"Each fold left out one level of “{outcome['folds']}”."
        if outcome["decisions"]:
            yield outcome["decisions"]
        if adjust := outcome["adjust"]:
            yield f"It included {quoted(adjust)}, and markers were chosen for what they add to that."
        if excluded := outcome["excluded"]:
            yield f"The outcome's own copies among the features were left out: {quoted(excluded, 5)}."
        if not outcome["uses_factors"]:
            yield "The factors were left out, because the outcome had helped to make them."
        if outcome["query"]:
            yield "It was then applied to this cohort, without being learnt again."


def _of_subtypes(model: Model, subtypes: Record | None) -> Iterator[str]:
    if subtypes is None:
        return
    agreement = (
        " and by the modalities' agreement" if model.has("sharing") and len(model.modalities) > 1 else ""
    )
    yield f"Subtypes were sought in the factor scores, weighted by the share that they explain{agreement}."
    yield (
        "Their number was given in advance."
        if subtypes["given"]
        else "Groups counted as subtypes only where the density of left-out samples fell between them."
    )
    if subtypes["groups"]:
        yield "Stability is the mean Jaccard index of a group and its match in subsamples."


def _of_gene_sets(model: Model) -> Iterator[str]:
    if model.has("enrichment"):
        yield (
            f"For each of {plural(model.table('enrichment')['gene_set'].nunique(), 'gene set')}, the mean "
            "correlation of its genes with a factor was compared with those of random sets of fitted genes."
        )


def _modality(model: Model, name: str) -> str:
    part, masks = model[name], model.params.get("mask_var")
    notes = [] if part.layer is None else [f"layer “{part.layer}”"]
    if (preparation := part.preparation) is not None:
        notes.append(preparation.describe())
        if preparation.keeps and not (isinstance(masks, dict) and masks.get(name, "") is None):
            notes.append(f"in the {len(part.features):,} features that were {preparation.keeps}")
    if (part.parameters.scale != 1).any():
        notes.append("each feature scaled to unit variance")
    if part.size_source:
        notes.append("allowing for each sample's depth")
    if part.parameters.noise.informative_gaps:
        notes.append("missing values taken as below a limit of detection")
    text = f"{part.likelihood.title} for {name}"
    return f"{text} ({', '.join(notes)})" if notes else text
