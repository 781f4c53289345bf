"""The parts of the report that are about the factors."""

from typing import Any

import numpy as np
import pandas as pd

from ... import get
from ..._model import Stored
from ...get._evidence import verdicts
from ...get._lead import main_factors
from . import labels, readings
from .associations import Tests
from .digest import LEVEL
from .readings import Record

_N_FEATURES, _N_MODALITIES, _N_SETS, _N_PICTURES = 8, 6, 5, 5
_MOST_COHORTS = 20


def describe(
    stored: Stored, tests: Tests, columns: list[Record], names: dict[str, str | None]
) -> dict[str, Any]:
    """Describe the main factors, and the weaker ones that go with some column or replicate."""
    data, key = stored.data, stored.key
    table = get.factors(data, key=key)
    shares = get.variance_explained(data, key=key).where(get.structure(data, key=key))
    main, said, evidence = main_factors(data, key), verdicts(data, key), _evidence(stored)
    cohorts = {
        name: get.variance_explained(data, cohort=name, key=key) for name in stored.cohorts[:_MOST_COHORTS]
    }
    found: dict[str, list[tuple[Record, Record]]] = {}
    for column in columns:
        for row in column["rows"]:
            found.setdefault(row["factor"], []).append((column, row))
    again = stored.uns["validation"].query("replicates").index if "validation" in stored.uns else ()
    described = [name for name in table.index if name in main or name in found or name in again]
    minor = shares.drop(index=described)
    return {
        "any_reliable": "reliable" in table and table["reliable"].any(),
        "factors": [
            {
                "name": name,
                "main": name in main,
                **{
                    label: list(said.columns[said.loc[name] == label])
                    for label in ("present", "unclear", "related")
                },
                "reliability": table.loc[name].get("reliability"),
                "smoothness": table.loc[name].get("smoothness"),
                "recovered": stored.uns["stability"].loc[name, "recovered"]
                if "stability" in stored.uns
                else None,
                "validation": stored.uns["validation"].loc[name].to_dict()
                if "validation" in stored.uns
                else None,
                "shares": shares.loc[name].dropna().to_dict(),
                "cohorts": {
                    cohort: own.loc[name].where(shares.loc[name].notna()).dropna().to_dict()
                    for cohort, own in cohorts.items()
                },
                "evidence": []
                if evidence is None
                else evidence[evidence["factor"] == name].to_dict("records"),
                "features": _features(stored, name, shares.loc[name], names),
                **_associations(key, tests, name, found.get(name, []), draw=name in main[:_N_PICTURES]),
            }
            for name in described
        ],
        "minor": {"n": len(minor), "shares": minor.sum(min_count=1).dropna().to_dict()},
        "largest_share": float(shares.max(axis=None)) if len(table) else 1.0,
        "has_evidence": evidence is not None,
        "pathways": _pathways(stored, described),
    }


def _evidence(stored: Stored) -> pd.DataFrame | None:
    try:
        table = get.sharing(stored.data, key=stored.key).dropna(subset=["agreement", "padj"])
    except ValueError:
        return None
    return table if len(table) else None


def _features(
    stored: Stored, factor: str, shares: pd.Series, names: dict[str, str | None]
) -> dict[str, list[Record]]:
    found = {}
    for name in shares.dropna().nlargest(_N_MODALITIES).index:
        top = get.top_features(stored.data, name, factor=factor, n=_N_FEATURES, key=stored.key)
        top = top.assign(modality=name, feature=top.index.astype(str)).reset_index(drop=True)
        top["correlation"] = np.sign(top["loading"]) * np.sqrt(top["explained"])
        found[name] = top.assign(name=labels.shown(stored, top, names)).to_dict("records")
    return found


def _associations(
    key: str, tests: Tests, factor: str, found: list[tuple[Record, Record]], *, draw: bool
) -> Record:
    found = sorted(found, key=lambda pair: pair[1]["pvalue"])
    picture = None
    # A column's clearest association is drawn with that column.
    if draw and found and not (column := found[0][0])["is_time"] and column["rows"][0]["factor"] != factor:
        picture = readings.picture(key, tests, column, factor)
    return {"associations": [row for _, row in found], "picture": picture}


def _pathways(stored: Stored, described: list[str]) -> Record | None:
    if "enrichment" not in stored.uns:
        return None
    table = stored.table("enrichment").astype({"factor": object})
    found = table[table["padj"] < LEVEL].sort_values("pvalue", kind="stable")
    by_factor = {name: found[found["factor"] == name] for name in described}
    return {
        "n_sets": table["gene_set"].nunique(),
        "several": "modality" in table,
        "n_elsewhere": found["factor"][~found["factor"].isin(described)].nunique(),
        "factors": {
            name: {"n": own["gene_set"].nunique(), "rows": own.head(_N_SETS).to_dict("records")}
            for name, own in by_factor.items()
            if len(own)
        },
    }
