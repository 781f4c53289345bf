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
from ..pl._shares import in_deviance, partition

_WIDTH, _BAR = 100, 40
_KINDS = {"global": "all modalities", "local": "some modalities", "distinct": "one modality"}


def describe(data: Data) -> str:
    """Say how much of each modality is common, tabulate the main factors, and add the findings."""
    model = _model.read(data)
    paragraphs = [
        *findings.predicted(analyses.outcomes(data, model, {})),
        *findings.subtyped(model, analyses.subtypes(model)),
    ]
    if model.projected:
        paragraphs = [*findings.shared(data, model), *findings.replicated(data, model), *paragraphs]
        lines = [f"Placed {plural(int(model.observed.sum()), 'sample')} in the reference's model."]
    else:
        lines = [*_parts(data, model), *_factors(data)]
        if deviance := in_deviance(model):
            lines += ["", f"For {listed(deviance)}, a share is of the deviance, and not of the variance."]
    for heading, _, text in paragraphs:
        lines += ["", heading, *wrap(_typed(text), _WIDTH, initial_indent="  ", subsequent_indent="  ")]
    return "\n".join(lines)


def _typed(text: str) -> str:
    """Not every terminal can show the report's signs."""
    return text.translate(str.maketrans({"“": "'", "”": "'", "−": "-", "²": "2", "∞": "inf"}))


def _parts(data: Data, model: Model) -> list[str]:
    table = partition(data, model)
    if table["r2"].isna().all():
        return []
    width = max(map(len, table.index))
    whole = "Variance that the covariates leave" if len(model.covariate_coding) else "Variance"
    lines = [
        f"{whole} (%): # the other modalities predict it in new samples, = own structure, . noise",
        "",
        f"  {'':<{width + _BAR + 2}}  {'predicted (95% interval)':<24}    own  noise",
    ]
    for name, row in table.iterrows():
        if pd.isna(row["r2"]):
            lines.append(f"  {name:<{width}}  too few samples to tell")
            continue
        bar = ("#" * round(_BAR * row["predicted"])).ljust(round(_BAR * (1 - row["noise"])), "=")
        estimate = f"{percent(row['r2']):>5}  ({percent(row['low'])} to {percent(row['high'])})"
        rest = (
            f"{percent(row['own']):>5}  "
            f"{percent(row['noise']):>5}{'' if row['low'] > 0 else '  may share nothing'}"
        )
        lines.append(f"  {name:<{width}}  {bar:.<{_BAR}}  {estimate:<24}  {rest}")
    return [*lines, ""]


def _factors(data: Data) -> list[str]:
    factors = get.factors(data)
    if factors.empty:
        return ["No factor was found: nothing in these data stands out from noise."]
    marks = verdicts(data, "pesca").map(MARKS.get)
    variance = get.variance_explained(data)
    shares = variance.where(get.structure(data))
    main = shares.index.isin(main_factors(data, "pesca"))
    sections = []
    for kind, meaning in _KINDS.items():
        members = (factors["kind"] == kind).to_numpy()
        rows = shares[members & main]
        sections.append((f"{kind} (in {meaning}){'' if len(rows) else ': no main factor'}", rows))
    total = get.variance_explained(data, total=True).to_frame("all factors").T
    if not main.all():
        total = pd.concat([variance[~main].sum().to_frame(f"{(~main).sum()} weaker").T, total])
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
    lines += ["", *(f"  {line}" for line in printed)]
    notes = {
        "?": "unclear: the data do not settle whether the modality has this factor",
        "~": "related: the modality agrees with this factor beyond chance",
    }
    shown = [f"{mark} {note}" for mark, note in notes.items() if (marks[main] == mark).any(axis=None)]
    return [*lines, "", *shown] if shown else lines
