"""How near a fit is to a simulation's truth, by the measures of the P-ESCA paper."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

import muon_pesca as pesca


@dataclass
class Factors:
    """A factor model in the data's units, whatever made it. Rows follow the MuData's `obs_names`."""

    scores: np.ndarray
    loadings: dict[str, np.ndarray]
    offsets: dict[str, np.ndarray]
    structure: pd.DataFrame
    measured: dict[str, np.ndarray] | None = None  # for the truth: the samples that each modality has

    @classmethod
    def true(cls, data):
        """Read the truth of a simulation."""
        return cls(
            data.obsm["true_scores"],
            {name: mod.varm["true_loadings"] for name, mod in data.mod.items()},
            {name: mod.var["true_offset"].to_numpy() for name, mod in data.mod.items()},
            data.uns["true_structure"],
            {name: data.obs_names.isin(mod.obs_names) for name, mod in data.mod.items()},
        )

    @classmethod
    def fitted(cls, data, key="pesca"):
        """Read what `tl.fit` stored."""
        structure = data.uns[key]["structure"]
        mods = {name: data.mod[name] for name in structure.columns}
        return cls(
            pesca.get.scores(data, key=key).to_numpy(),
            {
                name: mod.varm[f"{key}_loadings"] * mod.var[[f"{key}_scale"]].to_numpy()
                for name, mod in mods.items()
            },
            {name: mod.var[f"{key}_offset"].to_numpy() for name, mod in mods.items()},
            structure,
        )

    def theta(self, name):
        """Return a modality's natural parameters."""
        return self.offsets[name] + self.scores @ self.loadings[name].T

    def part(self, members):
        """Return the scores and joined loadings of the factors that are in exactly these modalities."""
        chosen = (self.structure.to_numpy() == self.structure.columns.isin(members)).all(axis=1)
        return self.scores[:, chosen], np.vstack([self.loadings[name][:, chosen] for name in members])


def modified_rv(first, second):
    """Return the modified RV coefficient (Smilde et al. 2009) of two matrices, or 0 if either is zero.

    It is the cosine between the two samples x samples cross-products with their diagonals removed.
    Each matrix comes as `(scores, loadings)`, so that nothing of that size is formed.
    """

    def inner(one, other):
        overlap = one.T @ other
        return (overlap**2).sum() - (one**2).sum(axis=1) @ (other**2).sum(axis=1)

    if not (first[0].size and second[0].size):
        return 0.0
    one, other = (
        scores.astype(float) @ np.linalg.qr(loadings.astype(float), mode="r").T
        for scores, loadings in (first, second)
    )
    norm = np.sqrt(inner(one, one) * inner(other, other))
    return float(inner(one, other) / norm) if norm > 0 else 0.0


def by_structure(truth, fit):
    """Tabulate the true rank, the rank found and the RV of each set of modalities (C123, C12, ..., D3).

    No method can know the scores of a sample that lacks all of a structure's modalities, so `rv` leaves
    such samples out. `rv_all_samples` does not.
    """
    names = list(truth.structure.columns)
    rows = {}
    for size in range(len(names), 0, -1):
        for members in combinations(names, size):
            label = ("C" if size > 1 else "D") + "".join(str(names.index(name) + 1) for name in members)
            true, found = truth.part(members), fit.part(members)
            measured = np.any([truth.measured[name] for name in members], axis=0)
            rows[label] = {
                "true_rank": true[0].shape[1],
                "rank": found[0].shape[1],
                "rv": modified_rv(*((scores[measured], loadings) for scores, loadings in (true, found))),
                "rv_all_samples": modified_rv(true, found),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def theta_rmse(truth, fit):
    """Return the paper's "RMSE": the squared error of the natural parameters over their sum of squares.

    A feature that the fit left out counts as predicted by 0.
    """
    true, found = (np.hstack([model.theta(name) for name in truth.loadings]) for model in (truth, fit))
    return float(((true - np.nan_to_num(found)) ** 2).sum() / (true**2).sum())


def recovery(truth, fit):
    """Summarise a fit: the mean rank error, the mean RV of the structures that exist, and the RMSE."""
    table = by_structure(truth, fit)
    return {
        "rank_error": float((table["rank"] - table["true_rank"]).abs().mean()),
        **table.loc[table["true_rank"] > 0, ["rv", "rv_all_samples"]].mean().to_dict(),
        "rmse": theta_rmse(truth, fit),
        "n_factors": int(table["rank"].sum()),
        "ranks": " ".join(map(str, table["rank"])),
    }
