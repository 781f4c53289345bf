"""The parts of the report that are about outcomes and subtypes."""

from contextlib import suppress

import pandas as pd

from ... import get, pl
from ..._model import Model, Outcome
from ..._objects import Data
from ..._study.matching import holder
from ...get._labels import Labels, short_labels
from ...get._thresholds import CERTAIN, METRICS
from ..wording import listed, plural
from . import pictures
from .associations import Record

_MOST_LISTED = 200


def outcomes(data: Data, model: Model, labels: Labels) -> list[Record]:
    return [_outcome(data, model, outcome, labels) for outcome in model.outcomes.values()]


def _outcome(data: Data, model: Model, outcome: Outcome, labels: Labels) -> Record:
    metric, chance = METRICS[outcome.performance["metric"].iloc[0]]
    adjust = list(outcome.adjust["covariate"].unique())
    titles = {
        "all": f"All modalities, with {listed(adjust)}" if adjust else "All modalities",
        "markers": f"The panel of {plural(len(outcome.markers), 'marker')}",
        "adjust": f"{listed(adjust)} alone",
    }
    query = model.query_performance(outcome.name)
    markers = outcome.markers.assign(name=short_labels(outcome.markers, labels))
    markers["measured"] = [
        not model.projected
        or ((adata := holder(data, model, modality)) is not None and feature in adata.var_names)
        for modality, feature in zip(markers["modality"], markers["feature"], strict=True)
    ]
    lists_samples = model.projected and data.n_obs <= _MOST_LISTED
    return {
        **outcome._asdict(),
        "inherited": model.projected and not outcome.learnt_in_query,
        "metric": metric,
        "chance": chance,
        "adjust": adjust,
        "rows": _rows(outcome.performance, titles, model),
        "query": None if query is None else _rows(query, titles, model),
        "markers": markers.to_dict("records"),
        "measured_with": list(short_labels(outcome.measured_with, labels)),
        "predictions": get.outcome(data, outcome.name, key=model.key).dropna() if lists_samples else None,
        "excluded": list(outcome.excluded["feature"]),
    }


def outcome_pictures(data: Data, model: Model, outcome: Record, labels: str | None) -> Record:
    """Draw the figures, as far as these samples have their values and the outcome as it was scored."""
    drawn, name = {}, outcome["name"]
    if outcome["query"] if outcome["inherited"] else outcome["rows"]:
        with suppress(KeyError, ValueError):
            for kind in (
                ("roc", "confusion", "calibration") if outcome["kind"] == "classes" else ("calibration",)
            ):
                drawn[kind] = pictures.draw(pl.outcome, data, name, kind=kind, key=model.key)
    if any(marker["measured"] for marker in outcome["markers"]):
        with suppress(KeyError, ValueError):
            drawn["markers"] = pictures.draw(pl.markers, data, name, labels=labels, key=model.key)
    return drawn


def _rows(table: pd.DataFrame, titles: dict[str, str], model: Model) -> dict[str, Record]:
    """Return the rows that were scored."""
    modalities = {label: name for name in model.modalities for label in (name, f"modality {name}")}
    return {
        label: {
            **row,
            "modality": None if label in titles else modalities[label],
            "title": titles.get(label) or f"{modalities[label]} alone",
        }
        for label, row in table.dropna(subset="value").to_dict("index").items()
    }


def subtypes(model: Model) -> Record | None:
    if model.subtypes is None or (assigned := model.subtypes.assigned) is None:
        return None
    state = model.subtypes.state
    labelled, certain = assigned["subtype"], assigned["subtype_certainty"] >= CERTAIN
    return {
        "given": 1 not in state["numbers"]["n"].to_numpy(),
        "clear": bool(state["numbers"].query("chosen")["clear"].any()),
        "factors": list(state["factors"]["weight"].sort_values(ascending=False, kind="stable").index),
        "certainty": CERTAIN,
        "n_unassigned": int(labelled.isna().sum()),
        "groups": [
            {
                "name": name,
                "n": int((labelled == name).sum()),
                "n_certain": int((certain & (labelled == name)).sum()),
                "stability": stability,
            }
            for name, stability in state["groups"]["stability"].items()
            if len(state["groups"]) > 1
        ],
    }
