"""The significant associations in words, their pictures, and the map of the samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ... import get
from ..._model import Model
from ..._objects import Data, shuffled
from ..._study.annotations import encode
from ..._text import label
from ...get._lead import main_factors
from ...get._thresholds import SIGNIFICANT
from ...pl._factor import draw_factor
from ...pl._scores import draw_scores
from ..association_tests import AssociationTests, Run
from ..wording import span
from . import pictures

_MOST_GROUPS, _MOST_POINTS, _MOST_PICTURES = 40, 1000, 12
_MOST_BOXES = 30
_FIGURES = ("effect", "low", "high")

Record = dict[str, Any]


def by_column(data: Data, model: Model, tests: AssociationTests) -> list[Record]:
    """Return a record per column that was tested: the outcomes first, and then the clearest."""
    features = [model[name].feature_names for name in model.modalities]
    ranks = _scores(data, model, tests.obs.index).rank()
    records = []
    for run in tests.runs:
        for name, table in run.table.groupby("covariate", sort=False):
            is_survival = table["test"].iloc[0].startswith("cox")
            significant = table[table["padj"] < SIGNIFICANT].sort_values("pvalue", kind="stable")
            records.append(
                {
                    "name": name,
                    "run": run,
                    "is_outcome": is_survival or name in tests.outcomes,
                    "is_survival": is_survival,
                    "is_time": not is_survival and name in tests.times,
                    "is_fitted": any(name.rpartition(":")[2] in names for names in features),
                    "pvalue": table["pvalue"].min(),
                    "rows": list(_read(significant, run, tests.obs, ranks)),
                    "picture": None,
                }
            )
    records.sort(key=lambda column: (column["is_time"], not column["is_outcome"], column["pvalue"]))
    for column in [column for column in records if column["rows"] and not column["is_time"]][:_MOST_PICTURES]:
        column["picture"] = picture(data, model, tests, column, column["rows"][0]["factor"])
    return records


def _scores(data: Data, model: Model, samples: pd.Index) -> pd.DataFrame:
    """Return all samples x factors, with NaN for any other than these, and where there is no evidence."""
    scores = get.scores(data, mask_unmeasured=True, key=model.key)
    scores.loc[~scores.index.isin(samples)] = np.nan
    return scores


def _read(significant: pd.DataFrame, run: Run, obs: pd.DataFrame, ranks: pd.DataFrame) -> Iterator[Record]:
    """Add to each row which way it goes (``reading``), and how strongly (``size``)."""
    for row in significant.to_dict("records"):
        test, figures = row["test"].partition("_")[0], np.array([row.get(n, np.nan) for n in _FIGURES])
        rises = row["effect"] > 0
        if test == "cox":
            reading = f"a higher score means {'an earlier' if rises else 'a later'} event"
            with np.errstate(over="ignore"):
                size = f"hazard ratio of {span(*np.exp(figures))}"
        elif test == "spearman":
            reading = f"the score {'rises' if rises else 'falls'} with it"
            size = f"rank correlation of {span(*figures)}"
        elif test == "kruskal":
            order = _by_mean_rank(row, run, obs, ranks)
            reading = "the score differs between the groups"
            if len(order) > 1:
                reading = f"the score is highest in “{order[-1]}” and lowest in “{order[0]}”"
            size = f"share of {span(*figures)} of the variance in ranks"
        else:
            reading = "the score differs between the two groups"
            if len(order := _pair_in_order(row, run, obs, ranks)) == 2:
                reading = f"the score is higher in “{order[1]}” than in “{order[0]}”"
            size = f"rank correlation of {span(*(figures if rises else -figures[[0, 2, 1]]))}"
        place = f"within “{row['within']}”, " if row.get("within") else ""
        yield {**row, "reading": place + reading, "size": size}


def _by_mean_rank(row: Record, run: Run, obs: pd.DataFrame, ranks: pd.DataFrame) -> list[str]:
    """Return the groups from the lowest scores to the highest; none if a column is gone."""
    if row["covariate"] not in obs or (row.get("within") and run.arguments.within not in obs):
        return []
    groups = obs[row["covariate"]]
    if row.get("within"):
        groups = groups.where(obs[run.arguments.within].astype(object).map(label) == row["within"])
    means = ranks[row["factor"]].groupby(groups, observed=True).mean().dropna()
    return [label(level) for level in means.sort_values().index]


def _pair_in_order(row: Record, run: Run, obs: pd.DataFrame, ranks: pd.DataFrame) -> list[str]:
    if row.get("level"):
        pair = [row["reference"], row["level"]]
    elif row["test"] == "mannwhitney" and not run.arguments.subjects and not row.get("within"):
        # The sign depends on the order of the categories, which may have been changed since.
        return _by_mean_rank(row, run, obs, ranks)
    elif row["covariate"] in obs:
        column = obs[row["covariate"]].dropna()
        pair = [label(level) for level in column.iloc[np.unique(encode(column)[0], return_index=True)[1]]]
    else:
        return []
    return pair if row["effect"] > 0 else pair[::-1]


def picture(data: Data, model: Model, tests: AssociationTests, column: Record, factor: str) -> Record | None:
    obs, name, arguments = tests.obs, column["name"], column["run"].arguments
    samples = obs.index
    if column["is_survival"]:
        if name not in arguments.survival or not set(arguments.survival[name]) <= set(obs):
            return None
        options: Record = {"survival": {name: arguments.survival[name]}}
    elif _can_color(obs.get(name)):
        samples, options = samples[shuffled(samples)[:_MOST_POINTS]], {"by": name}
        if (
            arguments.within in obs
            and obs.loc[samples, [name, arguments.within]].nunique().prod() <= _MOST_BOXES
        ):
            options = {"by": arguments.within, "color": name}
    else:
        return None
    image = pictures.draw(draw_factor, data, model, _scores(data, model, samples)[factor], **options)
    return {"factor": factor, "of": name, "n": len(samples), "curves": "survival" in options, "image": image}


def sample_map(data: Data, model: Model, tests: AssociationTests, columns: list[Record]) -> Record | None:
    """Draw the samples on the factors that go best with the leading column, and else on the main ones."""
    usable = (
        column
        for column in columns
        if (column["rows"] or column["is_outcome"]) and not (column["is_survival"] or column["is_time"])
        if _can_color(tests.obs.get(column["name"]))
    )
    color, chosen = None, []
    if leading := next(usable, None):
        color, chosen = leading["name"], list(dict.fromkeys(row["factor"] for row in leading["rows"]))
        chosen = chosen[: 2 if leading["is_outcome"] else 1]
    counts = pd.Series(model.informed.sum(axis=0), model.factors)
    ranked = dict.fromkeys([*chosen, *main_factors(data, model.key), *model.factors])
    # A factor that few samples have would leave the others off the map.
    pair = [name for name in ranked if counts[name] >= max(counts.max() / 2, 1)][:2]
    if len(pair) < 2:
        return None
    scores = _scores(data, model, tests.obs.index)[pair]
    return {
        "image": pictures.draw(draw_scores, data, model, scores, color=color),
        "factors": pair,
        "color": color,
        "chosen": [name for name in pair if name in chosen],
        "n": len(scores.dropna()),
    }


def _can_color(column: pd.Series | None) -> bool:
    return column is not None and (column.dtype.kind in "biuf" or column.nunique() <= _MOST_GROUPS)
