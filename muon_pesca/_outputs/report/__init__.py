"""Filling the report's template."""

import os
from collections.abc import Sequence

from ... import _model, pl
from ..._core.evidence.verdict import REPLICATES
from ..._files import check_holds_no_data, replacing
from ..._messages import Message
from ..._model import Data
from ...pl._measure import in_deviance
from ...pl._style.points import group_name
from . import analyses, associations, digest, factors, findings, methods, pictures, readings, sections
from .labels import label_columns


def write(
    data: Data,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    labels: str | None = None,
    key: str = "pesca",
    earlier: Sequence[Message] = (),
) -> None:
    """Write the page. The command adds ``earlier`` warnings, which the object does not hold."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    stored = _model.read(data, key)
    check_holds_no_data(path)
    names = label_columns(stored, labels)
    tests = associations.tests_of(stored)
    columns = readings.by_column(stored, tests)
    readings.add_pictures(key, tests, columns)
    described = factors.describe(stored, tests, columns, names)
    outcomes, subtypes = analyses.predicted_outcomes(stored, names), analyses.subtypes(stored)
    if subtypes and subtypes["groups"]:
        subtypes["picture"] = pictures.draw(pl.subtypes, data, key=key)
    modalities = sections.modalities(stored)

    environment = Environment(loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined)
    formats = (digest.percent, digest.pvalue, digest.figure, digest.listed, digest.quoted, digest.plural)
    environment.filters |= {own.__name__: own for own in formats} | {
        "count": "{:,}".format,
        "level": group_name,
    }
    page = environment.get_template("page.html").render(
        title=title
        or ("A new cohort in an earlier model" if stored.projected else "Shared and distinct variation"),
        findings=[
            *findings.shared(stored),
            *findings.with_outcomes(columns, described["factors"], described["pathways"]),
            *findings.predicted(outcomes),
            *findings.with_others(columns),
            *findings.subtyped(stored, subtypes),
            *findings.enriched(described["pathways"]),
            *findings.replicated(stored),
        ],
        projected=stored.projected,
        validated="validation" in stored.uns and len(stored.factors) > 0,
        bar=REPLICATES,
        n_samples=data.n_obs,
        n_cohorts=len(stored.cohorts),
        modalities=modalities,
        color={modality["name"]: modality["color"] for modality in modalities},
        deviance=in_deviance(stored),
        overview=sections.overview(stored),
        warnings=[*(message.problem for message in earlier), *sections.warnings(stored)],
        predicted=sections.predicted(stored),
        suspects=sections.suspects(stored),
        map=analyses.sample_map(stored, tests, columns),
        columns=columns,
        untested_times=tests.untested_times,
        outcomes=outcomes,
        subtypes=subtypes,
        methods=methods.paragraphs(stored, tests, outcomes, subtypes),
        **described,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
