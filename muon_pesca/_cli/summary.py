"""What the command prints about a fit."""

from textwrap import wrap

import pandas as pd

from .. import _model, get
from .._model import Model
from .._objects import Data
from .._outputs.report import analyses, findings
from .._outputs.wording import listed, percent, plural
from ..get._evidence import MARKS, verdicts
from ..get._lead import headline, main_factors
from ..pl._shares import in_deviance, predictability

_WIDTH = 100
_KINDS = {"global": "all modalities", "local": "some modalities", "distinct": "one modality"}


def describe(data: Data) -> str:
    """Say how much of each modality the others predict, tabulate the main factors, and add the findings."""
    model = _model.read(data)
    paragraphs = [
        *findings.predicted(analyses.outcomes(data, model, {})),
        *findings.subtyped(model, analyses.subtypes(model)),
    ]
    if model.projected:
        paragraphs = [*findings.shared(data, model), *findings.replicated(data, model), *paragraphs]
        lines = [f"Placed {plural(int(model.observed.sum()), 'sample')} in the reference's model."]
    else:
        lines = [*_predicted(data, model), *_factors(data)]
        if deviance := in_deviance(model):
            lines += ["", f"For {listed(deviance)}, a share is of the deviance, and not of the variance."]
    for heading, _, text in paragraphs:
        lines += ["", heading, *wrap(_typed(text), _WIDTH, initial_indent="  ", subsequent_indent="  ")]
    return "\n".join(lines)


def _typed(text: str) -> str:
    """Not every terminal can show the report's signs."""
    return text.translate(str.maketrans({"“": "'", "”": "'", "−": "-", "²": "2", "∞": "inf"}))


def _predicted(data: Data, model: Model) -> list[str]:
    table = predictability(data, model)
    if table is None:
        return []
    width = max(map(len, table.index))
    lines = ["Variance that the other modalities predict in new samples (%, with a 95% interval)", ""]
    for name, (r2, low, high) in table[["r2", "low", "high"]].iterrows():
        text = f"{percent(r2):>5}  ({percent(low)} to {percent(high)})"
        if not low > 0:
            text += "  may be none"
        lines.append(f"  {name:<{width}}  {'too few samples to tell' if pd.isna(r2) else text}")
    return [*lines, ""]


def _factors(data: Data) -> list[str]:
    factors = get.factors(data)
    if factors.empty:
        return ["No factor was found: nothing in these data stands out from noise."]
    marks = verdicts(data, "pesca").map(MARKS.get)
    shares = get.variance_explained(data).where(get.structure(data))
    main = shares.index.isin(main_factors(data, "pesca"))
    sections = []
    for kind, meaning in _KINDS.items():
        members = (factors["kind"] == kind).to_numpy()
        rows = shares[members & main].copy()
        if (minor := members & ~main).any():
            rows.loc[f"{minor.sum()} weaker"] = shares[minor].sum(min_count=1)
        sections.append((f"{kind} (in {meaning}){'' if members.any() else ': none'}", rows))
    total = get.variance_explained(data, total=True).to_frame("all factors").T
    table = pd.concat([*(rows for _, rows in sections), total]).rename_axis(index=None, columns=None)
    cells = table.map(percent, na_action="ignore").astype(object).where(table.notna(), "-")
    cells += marks.reindex_like(cells).map(lambda mark: mark if mark in ("?", "~") else " ")
    printed = (line.rstrip() for line in cells.to_string(col_space=7).splitlines())
    lines = [
        headline(data, "pesca"),
        "",
        "Variance explained (%); - where a factor is absent",
        "",
        f"  {next(printed)}",
    ]
    for title, rows in sections:
        lines += [title, *(f"  {next(printed)}" for _ in rows.index)]
    lines += ["", f"  {next(printed)}"]
    notes = {
        "?": "unclear: the data do not settle whether the modality has this factor",
        "~": "related: the modality agrees with this factor beyond chance",
    }
    shown = [f"{mark} {note}" for mark, note in notes.items() if (marks[main] == mark).any(axis=None)]
    return [*lines, "", *shown] if shown else lines
