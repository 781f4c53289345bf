"""The findings, in a few plain sentences each. The report opens with them, and the command prints some."""

from collections.abc import Iterator
from typing import NamedTuple

from ... import get
from ..._model import Model
from ..._objects import Data
from ...get._lead import headline, main_factors, technical_note
from ...get._thresholds import REPLICATES
from ...pl._shares import in_deviance, partition, predictability
from ..wording import figure, listed, percent, plural, pvalue, quoted, span
from .associations import Record

_N_NAMED = 3


class Finding(NamedTuple):
    heading: str
    #: The part of the page that has the details.
    anchor: str
    text: str


def shared(data: Data, model: Model) -> Iterator[Finding]:
    key = model.key
    if model.factors.empty:
        whose = "the reference's" if model.projected else "these"
        text = f"No factor was found: no broad pattern in {whose} data stands out from noise."
    else:
        text = f"The {'reference has' if model.projected else 'analysis found'} {headline(data, key)}."
        text = f"{text} {technical_note(data, key)}".strip()
    if len(model.modalities) == 1:
        yield Finding("The factors", "factors", text)
        return
    if len(main := main_factors(data, key)):
        n = int((get.structure(data, key=key).loc[main].sum(axis=1) > 1).sum())
        text += (
            f" Of the {len(main)} {_kind_of_main(data, model)}, {n or 'none'} {'are' if n > 1 else 'is'} "
            "shared by two or more modalities."
            if len(main) > 1
            else f" {main[0]} is {'' if n else 'not clearly '}shared by two or more modalities."
        )
    if (table := predictability(data, model)) is None or table["r2"].isna().all():
        yield Finding("What is shared", "factors", text)
        return
    clear = table["r2"][table["low"] > 0].sort_values(ascending=False)
    where = "In this cohort" if "reference_r2" in table else f"In {_left_out(model.projected)}"
    if clear.empty:
        text += f" {where}, no modality is clearly predicted by the others."
    else:
        deviance = in_deviance(model)
        parts = [
            f"{percent(r2)}% of {name}{' (by deviance)' if name in deviance else ''}"
            for name, r2 in clear.items()
        ]
        parts = parts if len(parts) <= 5 else [f"from {parts[-1]} to {parts[0]}"]
        text += f" {where}, the other modalities predict {listed(parts)}."
        if len(rest := table["r2"].dropna().index.difference(clear.index, sort=False)):
            text += f" They do not clearly predict {listed(rest, _N_NAMED)}."
    if len(own := partition(data, model)["own"].dropna().sort_values()):
        parts = [f"{percent(share)}% of {name}" for name, share in own.items()]
        amounts = listed(parts[::-1]) if len(parts) <= 5 else f"from {parts[0]} to {parts[-1]}"
        whose = "In the reference, a" if model.projected else "A"
        text += f" {whose} modality's own structure is a further {amounts}. The rest is noise."
    yield Finding("What is shared", "shared", text)


def _kind_of_main(data: Data, model: Model) -> str:
    table = get.factors(data, key=model.key)
    return "reliable" if "reliable" in table and table["reliable"].any() else "strongest"


def _left_out(inherited: bool) -> str:
    return f"{'samples of the reference' if inherited else 'samples'} that were left out"


def with_outcomes(columns: list[Record], factors: list[Record], pathways: Record | None) -> Iterator[Finding]:
    by_name = {factor["name"]: factor for factor in factors}
    for column in (column for column in columns if column["is_outcome"] and not column["is_time"]):
        adjust = column["run"].arguments.adjust
        lead = f"Allowing for {listed(adjust)}, it" if adjust else "It"
        text = f"{lead} goes with no single factor beyond chance."
        if column["rows"]:
            first, *others = dict.fromkeys(row["factor"] for row in column["rows"])
            text = f"{lead} goes most clearly with {_about(by_name[first])}: {_clearest(column)}."
            text += _contrasts(column)
            if pathways and (sets := pathways["factors"].get(first)):
                text += f" That factor's clearest gene set is “{sets['rows'][0]['gene_set']}”."
            if others:
                text += f" {listed(others, _N_NAMED)} also {'goes' if len(others) == 1 else 'go'} with it."
        yield Finding(f"What goes with {column['name']}", "associations", text)


def with_others(columns: list[Record]) -> Iterator[Finding]:
    rest = [column for column in columns if not (column["is_outcome"] or column["is_time"])]
    heading = "Other associations" if any(column["is_outcome"] for column in columns) else "Associations"
    if associated := [column for column in rest if column["rows"]]:
        sentences = [
            f"“{column['name']}” goes with {column['rows'][0]['factor']}: "
            f"{_clearest(column)}.{_contrasts(column)}"
            for column in associated[:_N_NAMED]
        ]
        if more := [column["name"] for column in associated[_N_NAMED:]]:
            sentences.append(f"Some factor also goes with {quoted(more, 2 * _N_NAMED)}.")
        yield Finding(heading, "associations", " ".join(sentences))
    elif rest:
        names = quoted((column["name"] for column in rest), _N_NAMED)
        yield Finding(heading, "associations", f"No factor goes beyond chance with {names}.")


def _about(factor: Record) -> str:
    present = factor["present"]
    notes = [f"{'shared by' if len(present) > 1 else 'in'} {listed(present, _N_NAMED)}"] if present else []
    if factor["follows"]:
        notes.append(f"technical, as it follows {factor['follows']}")
    elif not factor["main"]:
        notes.append("one of the weaker factors")
    return f"{factor['name']} ({'; '.join(notes)})" if notes else factor["name"]


def _clearest(column: Record) -> str:
    row = column["rows"][0]
    size = f", with a {row['size']} per standard deviation" if column["is_survival"] else ""
    return f"{row['reading']}{size} (adjusted p {pvalue(row['padj'])})"


def _contrasts(column: Record) -> str:
    if len(levels := list(dict.fromkeys(row.get("level") for row in column["rows"]))) < 2:
        return ""
    return f" On some factor, {quoted(levels, 2 * _N_NAMED)} differ from “{column['rows'][0]['reference']}”."


def predicted(outcomes: list[Record]) -> Iterator[Finding]:
    for number, outcome in enumerate(outcomes, start=1):
        rows, query = outcome["rows"], outcome["query"]
        if query and "all" in query:
            text = _performance(outcome, query, f"In {query['all']['n']:,} samples of this cohort")
            if "all" in rows:
                text += f" In the reference, all modalities had {figure(rows['all']['value'])}."
        elif "all" in rows:
            text = _performance(outcome, rows, f"In {_left_out(outcome['inherited'])}")
            if "adjust" in rows:
                text += f" With {listed(outcome['adjust'])} alone, it is {_span(rows['adjust'])}."
        else:
            text = "There were too few samples to tell."
        if outcome["inherited"] and not (query and "all" in query):
            text = f"It is predicted for these samples, but was not checked in them. {text}"
        yield Finding(f"How well {outcome['name']} is predicted", f"outcome-{number}", text)


def _performance(outcome: Record, rows: dict[str, Record], where: str) -> str:
    chance = outcome["chance"]
    verdict = "better than" if rows["all"]["low"] > chance else "not clearly better than"
    source = f"all modalities with {listed(outcome['adjust'])}" if outcome["adjust"] else "all modalities"
    text = (
        f"{where}, the {outcome['metric']} from {source} is {_span(rows['all'])}, which is {verdict} "
        f"chance ({chance:g})."
    )
    if "markers" in rows and outcome["markers"]:
        text += f" A panel of {plural(len(outcome['markers']), 'marker')} has {_span(rows['markers'])}."
    return text


def _span(row: Record) -> str:
    return span(row["value"], row["low"], row["high"])


def subtyped(model: Model, subtypes: Record | None) -> Iterator[Finding]:
    if subtypes is None:
        return
    groups, whose = subtypes["groups"], "The reference's samples" if model.projected else "The samples"
    if not groups:
        text = f"{whose} show no clear subtypes."
    elif subtypes["given"]:
        apart = "are clearly apart" if subtypes["clear"] else "are not all clearly apart"
        text = f"{whose} were cut into {len(groups)} groups on request, which {apart}."
    else:
        text = f"{whose} fall into {len(groups)} subtypes, mainly by {listed(subtypes['factors'][:2])}."
    if groups:
        sizes = listed(f"{group['n']:,}" for group in groups)
        text += f" {'In this cohort they' if model.projected else 'They'} have {sizes} samples."
    yield Finding("Subtypes", "subtypes", text)


def replicated(data: Data, model: Model) -> Iterator[Finding]:
    if model.factors.empty:
        return
    if not model.has("validation"):
        text = (
            "The samples were placed in the reference's model, but its factors were not tested in them."
            if model.projected
            else "All of this comes from one study, and has yet to be checked in a second cohort."
        )
        yield Finding("What replicated", "", text)
        return
    table = model.table("validation").dropna(subset="correlation")
    if table.empty:
        yield Finding("What replicated", "replication", "There are too few samples to test the factors.")
        return
    main = table.loc[table.index.intersection(main_factors(data, model.key), sort=False)]
    replicating = table.index[table["replicates"]]
    text = f"Of the {plural(len(table), 'factor')} that could be tested, {len(replicating) or 'none'} "
    text += f"{'replicate' if len(replicating) > 1 else 'replicates'} in this cohort"
    text += f": {listed(replicating, 8)}." if len(replicating) else "."
    if len(main) > 1:
        text += (
            f" For the {len(main)} {_kind_of_main(data, model)} ones, the pattern here has a median "
            f"correlation of {figure(main['correlation'].median())} with the reference's, where {REPLICATES} "
            "is needed."
        )
    yield Finding("What replicated", "replication", text)


def enriched(pathways: Record | None) -> Iterator[Finding]:
    if pathways is None:
        return
    tops = sorted((sets["rows"][0] for sets in pathways["factors"].values()), key=lambda row: row["pvalue"])
    best = [f"“{row['gene_set']}” for {row['factor']}" for row in tops]
    text = "No gene set follows the factors described here beyond chance."
    if best:
        text = f"The clearest gene {'sets are' if len(best) > 1 else 'set is'} {listed(best[:_N_NAMED])}."
    yield Finding("Pathways", "pathways", text)
