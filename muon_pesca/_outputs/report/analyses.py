"""The parts of the report that are about outcomes and subtypes, and the map of the samples."""

import numpy as np
import pandas as pd

from ... import _study, get, pl
from ..._model import Stored
from ..._model.outcomes import Outcome, outcomes, query_performance
from ..._model.slots import Slots
from ...get._lead import main_factors
from . import labels, pictures
from .associations import Tests
from .digest import listed, plural
from .readings import Record, can_color

#: The name of each metric, and its value by chance.
_METRICS = {"auc": ("AUC", 0.5), "r2": ("R²", 0.0), "concordance": ("concordance", 0.5)}
_CERTAIN = 0.8
_MOST_LISTED = 200


def predicted_outcomes(stored: Stored, names: dict[str, str | None]) -> list[Record]:
    return [_outcome(stored, own, names) for own in outcomes(stored).values()]


def _outcome(stored: Stored, own: Outcome, names: dict[str, str | None]) -> Record:
    metric, chance = _METRICS[own.performance["metric"].iloc[0]]
    adjust = list(own.adjust["covariate"].unique())
    titles = {
        "all": "All modalities" + f", with {listed(adjust)}" * bool(adjust),
        "markers": f"The panel of {plural(len(own.markers), 'marker')}",
        "adjust": f"{listed(adjust)} alone",
    }
    query = query_performance(stored, own.name)
    return {
        **own._asdict(),
        "inherited": stored.projected and not own.learnt_in_query,
        "metric": metric,
        "chance": chance,
        "adjust": adjust,
        "rows": _rows(own.performance, titles, stored),
        "query": None if query is None else _rows(query, titles, stored),
        "markers": [
            {**row, "name": name, "measured": _is_measured(stored, row["modality"], row["feature"])}
            for row, name in zip(
                own.markers.to_dict("records"), labels.shown(stored, own.markers, names), strict=True
            )
        ],
        "predictions": get.outcome(stored.data, own.name, key=stored.key).dropna()
        if stored.projected and stored.data.n_obs <= _MOST_LISTED
        else None,
        "excluded": list(own.excluded["feature"]),
    }


def _is_measured(stored: Stored, modality: str, feature: str) -> bool:
    if not stored.projected:
        return True
    source = stored.source(modality)
    return source is not None and feature in _study.modalities_of(stored.data)[source].var_names


def _rows(table: pd.DataFrame, titles: dict[str, str], stored: Stored) -> dict[str, Record]:
    """Return the rows that were scored."""
    modalities = {label: name for name in stored.modalities for label in (name, f"modality {name}")}
    return {
        label: {
            **row,
            "modality": None if label in titles else modalities[label],
            "title": titles.get(label) or f"{modalities[label]} alone",
        }
        for label, row in table.dropna(subset="value").to_dict("index").items()
    }


def subtypes(stored: Stored) -> Record | None:
    slots, obs = Slots(stored.key), stored.data.obs
    if "subtypes" not in stored.uns or slots["subtype"] not in obs:
        return None
    entry = stored.uns["subtypes"]
    labelled, certain = obs[slots["subtype"]], obs[slots["subtype_certainty"]] >= _CERTAIN
    return {
        "given": 1 not in entry["numbers"]["n"].to_numpy(),
        "clear": bool(entry["numbers"].query("chosen")["clear"].any()),
        "factors": list(entry["factors"]["weight"].sort_values(ascending=False, kind="stable").index),
        "certainty": _CERTAIN,
        "n_unassigned": int(labelled.isna().sum()),
        "groups": [
            {
                "name": name,
                "n": int((labelled == name).sum()),
                "n_certain": int((certain & (labelled == name)).sum()),
                "stability": stability,
            }
            for name, stability in entry["groups"]["stability"].items()
            if len(entry["groups"]) > 1
        ],
    }


def sample_map(stored: Stored, tests: Tests, columns: list[Record]) -> Record | None:
    """Draw the samples on the factors that go best with the leading column, and else on the main ones."""
    light = tests.light
    usable = [
        own
        for own in columns
        if (own["rows"] or own["is_outcome"]) and not (own["is_survival"] or own["is_time"])
        if can_color(light.obs.get(own["name"]))
    ]
    chosen = list(dict.fromkeys(row["factor"] for own in usable[:1] for row in own["rows"]))
    chosen = chosen[: 2 if usable and usable[0]["is_outcome"] else 1]
    counts = pd.Series(stored.evidence.sum(axis=0), stored.factors)
    ranked = list(dict.fromkeys([*chosen, *main_factors(stored.data, stored.key), *stored.factors]))
    # A factor that few samples have would leave the others off the map.
    pair = [name for name in ranked if counts[name] >= max(counts.max() / 2, 1)][:2]
    if len(pair) < 2:
        return None
    color = usable[0]["name"] if usable else None
    return {
        "image": pictures.draw(pl.scores, light, pair, color=color, key=stored.key),
        "factors": pair,
        "color": color,
        "chosen": [name for name in pair if name in chosen],
        "n": int(np.sum(Stored(light, stored.key).evidence[:, stored.factors.get_indexer(pair)].all(axis=1))),
    }
