"""The significant associations in words, and their pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ... import get, pl
from ..._model import Stored
from ..._study.annotations import encode
from ...pl._style.points import group_name
from . import pictures
from .associations import Run, Tests, some_rows
from .digest import LEVEL, span

_MOST_GROUPS, _MOST_POINTS, _MOST_PICTURES = 40, 1000, 12
_MOST_BOXES = 30
_FIGURES = ("effect", "low", "high")

Record = dict[str, Any]


def by_column(stored: Stored, tests: Tests) -> list[Record]:
    """Return a record per column that was tested: the outcomes first, and then the clearest."""
    features = [stored.feature_names(name) for name in stored.modalities]
    ranks = get.scores(tests.light, mask_unmeasured=True, key=stored.key).rank()
    records = []
    for run in tests.runs:
        for name, table in run.table.groupby("covariate", sort=False):
            is_survival = table["test"].iloc[0].startswith("cox")
            found = table[table["padj"] < LEVEL].sort_values("pvalue", kind="stable")
            records.append(
                {
                    "name": name,
                    "run": run,
                    "is_outcome": is_survival or name in tests.outcomes.values(),
                    "is_survival": is_survival,
                    "is_time": not is_survival and name in tests.times,
                    "is_fitted": not is_survival and any(name.rpartition(":")[2] in own for own in features),
                    "pvalue": table["pvalue"].min(),
                    "rows": list(_read(found, run, tests.light.obs, ranks)),
                }
            )
    return sorted(records, key=lambda own: (own["is_time"], not own["is_outcome"], own["pvalue"]))


def _read(found: pd.DataFrame, run: Run, obs: pd.DataFrame, ranks: pd.DataFrame) -> Iterator[Record]:
    """Add to each row which way it goes (``reading``), and how strongly (``size``)."""
    for row in found.to_dict("records"):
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
    if row["covariate"] not in obs or (row.get("within") and run.within not in obs):
        return []
    groups = obs[row["covariate"]]
    if row.get("within"):
        groups = groups.where(obs[run.within].astype(object).map(group_name) == row["within"])
    means = ranks[row["factor"]].groupby(groups, observed=True).mean().dropna()
    return [group_name(level) for level in means.sort_values().index]


def _pair_in_order(row: Record, run: Run, obs: pd.DataFrame, ranks: pd.DataFrame) -> list[str]:
    if row.get("level"):
        pair = [row["reference"], row["level"]]
    elif row["test"] == "mannwhitney" and not run.subjects and not row.get("within"):
        # The sign depends on the order of the categories, which may have been changed since.
        return _by_mean_rank(row, run, obs, ranks)
    elif row["covariate"] in obs:
        column = obs[row["covariate"]].dropna()
        pair = [
            group_name(level) for level in column.iloc[np.unique(encode(column)[0], return_index=True)[1]]
        ]
    else:
        return []
    return pair if row["effect"] > 0 else pair[::-1]


def add_pictures(key: str, tests: Tests, columns: list[Record]) -> None:
    """Draw the clearest association of the first columns."""
    for own in [own for own in columns if own["rows"] and not own["is_time"]][:_MOST_PICTURES]:
        own["picture"] = picture(key, tests, own, own["rows"][0]["factor"])


def picture(key: str, tests: Tests, column: Record, factor: str) -> Record | None:
    light, name, run = tests.light, column["name"], column["run"]
    if column["is_survival"]:
        if name not in run.survival or not set(run.survival[name]) <= set(light.obs):
            return None
        options: Record = {"survival": {name: run.survival[name]}}
    elif can_color(light.obs.get(name)):
        light, options = light[some_rows(light.obs_names, _MOST_POINTS)], {"by": name}
        if run.within in light.obs and light.obs[[name, run.within]].nunique().prod() <= _MOST_BOXES:
            options = {"by": run.within, "color": name}
    else:
        return None
    image = pictures.draw(pl.factor, light, factor, **options, key=key)
    return {"factor": factor, "of": name, "n": light.n_obs, "curves": "survival" in options, "image": image}


def can_color(column: pd.Series | None) -> bool:
    return column is not None and (column.dtype.kind in "biuf" or column.nunique() <= _MOST_GROUPS)
