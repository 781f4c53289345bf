"""Filling the report's template."""

from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ... import pl
from ..._messages import Message
from ..._model import Model
from ..._objects import Data
from ..._text import label
from ...get._labels import feature_labels
from ...get._thresholds import REPLICATES
from ...pl._shares import in_deviance
from ...pl._style.text import writable
from ..association_tests import AssociationTests
from ..wording import OF_OTHER_SAMPLES, figure, listed, percent, plural, pvalue, quoted
from . import analyses, associations, factors, findings, measurements, methods, pictures


def render(
    data: Data,
    model: Model,
    tests: AssociationTests,
    warnings: Sequence[Message],
    decisions: Sequence[Message],
    *,
    title: str | None,
    labels: str | None,
) -> str:
    """Return the page. ``warnings`` and ``decisions`` are shown before those of the fit."""
    names = feature_labels(data, model, labels)
    columns = associations.by_column(data, model, tests)
    described = factors.describe(data, model, tests, columns, names)
    outcomes, subtypes = analyses.outcomes(data, model, names), analyses.subtypes(model)
    for outcome in outcomes:
        outcome["pictures"] = analyses.outcome_pictures(data, model, outcome, labels)
    if subtypes and subtypes["groups"]:
        subtypes["picture"] = pictures.draw(pl.subtypes, data, key=model.key)
    modalities = measurements.modalities(data, model)
    whose = "In the reference: " if model.projected else ""

    page = _template().render(
        title=title
        or ("A new cohort in an earlier model" if model.projected else "Shared and distinct variation"),
        findings=[
            *findings.shared(data, model),
            *findings.with_outcomes(columns, described["factors"], described["pathways"]),
            *findings.predicted(outcomes),
            *findings.with_others(columns),
            *findings.subtyped(model, subtypes),
            *findings.enriched(described["pathways"]),
            *findings.replicated(data, model),
        ],
        projected=model.projected,
        validated=model.has("validation") and len(model.factors) > 0,
        bar=REPLICATES,
        n_samples=data.n_obs,
        has_covariates=len(model.covariate_coding) > 0,
        n_cohorts=len(model.cohorts),
        modalities=modalities,
        color={modality["name"]: modality["color"] for modality in modalities},
        deviance=in_deviance(model),
        overview=measurements.overview(data, model),
        warnings=[
            *([OF_OTHER_SAMPLES] if model.has_other_samples and not model.projected else []),
            *(message.problem for message in warnings),
            *(whose + message.problem for message in model.warnings),
        ],
        decisions=[
            *decisions,
            *(Message(whose + message.problem, message.way_out) for message in model.decisions),
        ],
        predicted=measurements.predicted(data, model),
        suspects=measurements.suspects(data, model),
        map=associations.sample_map(data, model, tests, columns),
        columns=columns,
        untested_times=tests.untested_times,
        outcomes=outcomes,
        subtypes=subtypes,
        methods=methods.paragraphs(model, tests, outcomes, subtypes),
        **described,
    )
    return writable(page)


@cache
def _template() -> Template:
    environment = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    environment.filters |= {
        style.__name__: style for style in (percent, pvalue, figure, listed, quoted, plural)
    }
    environment.filters |= {"count": "{:,}".format, "level": label}
    return environment.get_template("page.html")
