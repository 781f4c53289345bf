"""The parts of the report that are about the factors."""

import numpy as np
import pandas as pd

from ... import get
from ..._model import Model
from ..._model.feature_shares import feature_shares
from ..._objects import Data
from ...get._evidence import verdicts
from ...get._labels import Labels, short_labels
from ...get._lead import main_factors
from ...get._thresholds import SIGNIFICANT
from ...get._top_features import best_first
from ..association_tests import AssociationTests
from .associations import Record, picture

_N_FEATURES, _N_MODALITIES, _N_SETS, _N_PICTURES = 8, 6, 5, 5
_MOST_COHORTS = 20


def describe(
    data: Data, model: Model, tests: AssociationTests, columns: list[Record], labels: Labels
) -> Record:
    """Describe the main factors, and the weaker ones that go with some column or replicate."""
    key = model.key
    table, structure = get.factors(data, key=key), get.structure(data, key=key)
    shares = get.variance_explained(data, key=key).where(structure)
    main, verdict, evidence = main_factors(data, key), verdicts(data, key), _evidence(data, model)
    by_cohort = {
        cohort: get.variance_explained(data, cohort=cohort, key=key).where(structure)
        for cohort in model.cohorts[:_MOST_COHORTS]
    }
    recovered = model.table("stability")["recovered"] if model.has("stability") else {}
    validation = model.table("validation").to_dict("index") if model.has("validation") else {}
    replicated = {name for name, row in validation.items() if row["replicates"]}
    associations: dict[str, list[tuple[Record, Record]]] = {}
    significant = ((column, row) for column in columns for row in column["rows"])
    for column, row in sorted(significant, key=lambda pair: pair[1]["pvalue"]):
        associations.setdefault(row["factor"], []).append((column, row))

    def clearest_picture(factor: str) -> Record | None:
        if factor not in main[:_N_PICTURES] or factor not in associations:
            return None
        column, _ = associations[factor][0]
        # A column's clearest association is drawn with that column.
        if column["is_time"] or column["rows"][0]["factor"] == factor:
            return None
        return picture(data, model, tests, column, factor)

    described = [name for name in table.index if name in main or name in associations or name in replicated]
    features = _features(model, shares.loc[described], labels)
    minor = get.variance_explained(data, key=key).drop(index=described)
    return {
        "any_reliable": "reliable" in table and table["reliable"].any(),
        "factors": [
            {
                "name": name,
                "main": name in main,
                "present": list(structure.columns[structure.loc[name]]),
                **{word: list(verdict.columns[verdict.loc[name] == word]) for word in ("unclear", "related")},
                "reliability": table.loc[name].get("reliability"),
                "follows": table.loc[name, "follows"],
                "smoothness": table.loc[name].get("smoothness"),
                "recovered": recovered.get(name),
                "validation": validation.get(name),
                "shares": shares.loc[name].dropna().to_dict(),
                "cohorts": {cohort: part.loc[name].dropna().to_dict() for cohort, part in by_cohort.items()},
                "evidence": [row for row in evidence if row["factor"] == name],
                "features": features[name],
                "associations": [row for _, row in associations.get(name, [])],
                "picture": clearest_picture(name),
            }
            for name in described
        ],
        "minor": {"n": len(minor), "shares": minor.sum().loc[minor.any()].to_dict()},
        "largest_share": float(shares.max(axis=None)) if len(table) else 1.0,
        "has_evidence": bool(evidence),
        "pathways": _pathways(model, described),
    }


def _evidence(data: Data, model: Model) -> list[Record]:
    if not model.has("sharing"):
        return []
    return get.sharing(data, key=model.key).dropna(subset=["agreement", "padj"]).to_dict("records")


def _features(model: Model, shares: pd.DataFrame, labels: Labels) -> dict[str, dict[str, list[Record]]]:
    """Return the rows of ``get.top_features``, by factor and for the modalities that it explains best."""
    by_factor: dict[str, dict[str, list[Record]]] = {
        factor: {name: [] for name in row.dropna().nlargest(_N_MODALITIES).index}
        for factor, row in shares.iterrows()
    }
    for name in model.modalities:
        loadings, explained = model[name].loadings, feature_shares(model, name)
        its_labels = {name: labels[name]} if name in labels else {}
        for factor in (factor for factor, modalities in by_factor.items() if name in modalities):
            values, merits = loadings[factor].to_numpy(), explained[:, model.factor_position(factor)]
            rows = np.flatnonzero(merits >= np.sort(merits)[-_N_FEATURES:][0])
            rows = rows[best_first(loadings.index[rows], values[rows], merits[rows])]
            rows = rows[: min(_N_FEATURES, np.count_nonzero(values))]
            top = pd.DataFrame({"modality": name, "feature": loadings.index[rows].astype(str)})
            correlations = np.sign(values[rows]) * np.sqrt(merits[rows])
            by_factor[factor][name] = [
                {"feature": feature, "name": shown, "correlation": r}
                for feature, shown, r in zip(
                    top["feature"], short_labels(top, its_labels), correlations, strict=True
                )
            ]
    return by_factor


def _pathways(model: Model, described: list[str]) -> Record | None:
    if not model.has("enrichment"):
        return None
    table = model.table("enrichment").astype({"factor": object})
    significant = table[table["padj"] < SIGNIFICANT].sort_values("pvalue", kind="stable")
    by_factor = {name: significant[significant["factor"] == name] for name in described}
    return {
        "n_sets": table["gene_set"].nunique(),
        "several": "modality" in table,
        "n_elsewhere": significant["factor"][~significant["factor"].isin(described)].nunique(),
        "factors": {
            name: {"n": sets["gene_set"].nunique(), "rows": sets.head(_N_SETS).to_dict("records")}
            for name, sets in by_factor.items()
            if len(sets)
        },
    }
