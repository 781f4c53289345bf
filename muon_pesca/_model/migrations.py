"""A step from each format to the next. They run in memory, on reading, and leave the object as it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.pvalues import adjusted
from .slots import FORMAT_VERSION, message_table, numbered

Summary = dict[str, Any]
# All after the first full stop that is not within a quoted name.
_WAY_OUT = r"(?<=\.) (?=[A-Z][^']*(?:'[^']*'[^']*)*$).*"


def up_to_date(summary: Mapping[str, Any], key: str) -> Summary:
    """Return a stored ``uns[key]`` as today's format has it."""
    version, migrated = int(summary["format_version"]), dict(summary)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The results under key {key!r} have format version {version}, and this muon-pesca reads "
            f"versions up to {FORMAT_VERSION}. Please upgrade: pip install --upgrade muon-pesca"
        )
    for step in (_from_1, _from_2, _from_3, _from_4)[version - 1 :]:
        migrated = step(migrated)
    return migrated | {"format_version": FORMAT_VERSION}


def _from_1(summary: Summary) -> Summary:
    """Format 1 has no designs, no record of warnings, no evidence and no map between the modalities."""
    messages = []
    if not summary["converged"]:
        messages.append("The fit did not converge.")
    if summary["saturated"]:
        messages.append("The fit uses all the factors that it was allowed, so the data may hold more.")
    unset = dict.fromkeys(["subjects", "cohorts", "smooth", "detection_limit", "loading_prior"])
    return summary | {
        "fit_id": 0,
        "params": unset | dict(summary["params"]),
        "warnings": numbered(pd.DataFrame({"message": pd.Series(messages, dtype=str)})),
    }


def _from_2(summary: Summary) -> Summary:
    """Format 2 has no assays, reliability or verdicts, and its default prior on loadings was the normal."""
    params, names = summary["params"], summary["modalities"].index
    given = params["loading_prior"]
    priors = {name: (given.get(name) if isinstance(given, Mapping) else given) or "normal" for name in names}
    summary |= {
        "params": {**params, "assay": None, "loading_prior": priors},
        "inputs": summary["inputs"].assign(assay="", levelled=False),
        "parts": {},
    }
    if "bridges" in summary:
        summary["bridges"] = {n: {"information": 0.0, **bridge} for n, bridge in summary["bridges"].items()}
    if _evidence_is_false(summary):
        return {
            n: entry for n, entry in summary.items() if n not in ("sharing", "predictability", "doubtful")
        }
    if "sharing" in summary:
        summary["sharing"] = summary["sharing"].assign(verdict=_recalled_verdicts(summary).ravel())
    return summary


def _evidence_is_false(summary: Summary) -> bool:
    """It was too confident for smooth factors, for binary data, and for subjects beside covariates."""
    params = summary["params"]
    return bool(
        params["smooth"] is not None
        or (summary["modalities"]["likelihood"] == "bernoulli").any()
        or (params["subjects"] is not None and len(summary["covariate_coding"]))
    )


def _recalled_verdicts(summary: Summary) -> np.ndarray:
    """Format 2 kept only whether a factor is in doubt.

    Where the agreements do not account for that, its weakest group, or else an absent one, is to blame.
    """
    structure, shares = summary["structure"].to_numpy(dtype=bool), summary["variance_explained"].to_numpy()
    figures = summary["sharing"][["agreement", "low", "high", "pvalue"]].to_numpy()
    agreement, low, _, pvalue = figures.T.reshape(4, *structure.shape)
    agrees = (pvalue < 0.05) & ((low > 0.3) | (agreement > 0.7))
    leads = np.arange(structure.shape[1]) == np.where(structure, shares, -1).argmax(axis=1)[:, None]
    related = ~structure & (adjusted(pvalue.ravel()).reshape(structure.shape) < 0.05)
    labels = np.select(
        [structure & (leads | agrees), structure, related], ["present", "unclear", "related"], "absent"
    )
    accounted_for = ((labels == "unclear") | (related & agrees)).any(axis=1)
    suspicion = np.where(
        structure.sum(axis=1, keepdims=True) > 1,
        np.where(structure, 1 - shares, -1),
        np.where(structure, -1, np.nan_to_num(agreement)),
    )
    blamed = np.arange(structure.shape[1]) == suspicion.argmax(axis=1)[:, None]
    unaccounted = (summary["doubtful"] & ~accounted_for)[:, None]
    return np.where(blamed & unaccounted & (labels != "related"), "unclear", labels)


def _from_3(summary: Summary) -> Summary:
    """Format 3 has no batches. Its associations have no intervals, and no record of their arguments."""
    summary["params"] = {**summary["params"], "batches": None}
    if "associations" not in summary or "association_arguments" in summary:
        return summary
    table, subjects = summary["associations"].copy(), summary["params"]["subjects"]
    for name in ("high", "low"):
        table.insert(table.columns.get_loc("effect") + 1, name, np.nan)
    # Only a test of ranks on independent samples says by its name that nothing was held fixed.
    unadjusted = table["test"].isin(["mannwhitney", "spearman", "kruskal"]).any()
    rows = [] if unadjusted else [("unrecorded", "", "adjust")]
    if subjects is not None:
        rows.append(("subjects", "", subjects))
    arguments = numbered(pd.DataFrame(rows, columns=["argument", "name", "column"]))
    return summary | {"associations": table, "association_arguments": arguments}


def _from_4(summary: Summary) -> Summary:
    """Format 4 lists every group that has loadings, and has each warning as one text, its problem first."""
    summary |= {"active": summary["structure"], "decisions": message_table([])}
    messages = summary["warnings"]["message"].astype(str)
    return summary | {
        "warnings": summary["warnings"].assign(problem=messages.str.replace(_WAY_OUT, "", regex=True))
    }
