"""Single cells, from raw counts: the mean recall per cell type by 15 neighbours.

The peers are 30 principal components of the RNA, and muon's WNN of both modalities.
The nulls are the RNA's noise alone, and counts drawn from its fit: neither may gain a factor.
"""

from itertools import product

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

import muon_pesca as pesca

from . import methods, real_studies, runner


def load(study, n_nuclei=None):
    data = real_studies.tea_seq() if study == "TEA-seq" else real_studies.snare_seq(n_nuclei)
    for modality in data.mod.values():
        modality.X = sparse.csr_matrix(modality.X, dtype=np.float32)
    return data


def components(counts, name, scale=False):
    from sklearn.decomposition import PCA

    logs = (real_studies.log_ratios if name == "protein" else real_studies.log_normalised)(counts)
    if scale:
        logs = ((logs - logs.mean()) / logs.std()).fillna(0).clip(upper=10)
    return PCA(30, random_state=0).fit_transform(logs)


def neighbours(data, method):
    """Return each cell's 15 nearest others."""
    from sklearn.neighbors import NearestNeighbors

    if method.startswith("WNN"):
        import muon
        import scanpy as sc

        for name, modality in data.mod.items():
            modality.obsm["X_pca"] = components(modality.to_df(), name, "z-scored" in method)
            sc.pp.neighbors(modality, use_rep="X_pca", transformer="sklearn")
        muon.pp.neighbors(data, n_neighbors=20)
        rows = sparse.lil_array(data.obsp["distances"])
        return np.array([np.array(r)[np.argsort(d)[:15]] for r, d in zip(rows.rows, rows.data, strict=True)])
    if method.startswith("PCA"):
        scores = components(data["rna"].to_df(), "rna", "z-scored" in method)
    else:
        scores = methods.fit(data, "refined", modalities="rna" if method == "RNA" else None).scores
    return NearestNeighbors(n_neighbors=15).fit(scores).kneighbors(return_distance=False)


def recall(study, method):
    data = load(study)
    codes, types = pd.factorize(data.obs["cell_type"].where(data.obs["cell_type"] != "Mis"))
    votes = (codes[neighbours(data, method)][..., None] == np.arange(len(types))).sum(axis=1)
    by_type = pd.Series(votes.argmax(axis=1) == codes)[codes >= 0].groupby(types[codes[codes >= 0]]).mean()
    return [{"study": study, "method": method, "recall": by_type.mean(), **by_type.reindex(["Mic", "OliI"])}]


def show(report):
    runs = report.runs.replace({"method": {"RNA": "ours, RNA", "both": "ours, both modalities"}})
    table = runs.pivot_table("recall", "method", "study", sort=False)
    rare = runs.query("study == 'SNARE-seq'").set_index("method")[["Mic", "OliI"]]
    report.show(table.join(rare.set_axis(["its microglia", "its immature oligodendrocytes"], axis=1)))


def nulls(study, seeds):
    """Count the factors in counts drawn with the fit's noise, about its means and about depth alone."""
    data = load(study, 4000)
    n_fitted = methods.fit(data, "refined", modalities="rna").scores.shape[1]
    genes = data["rna"].var.dropna(subset="pesca_dispersion")
    fitted = pesca.get.predict(data, "rna")[genes.index].to_numpy()
    of_depth = np.outer(fitted.sum(axis=1), fitted.sum(axis=0)) / fitted.sum()
    rows = []
    for seed, (null, means, n_true) in product(seeds, [("noise", of_depth, 0), ("fit", fitted, n_fitted)]):
        rng = np.random.default_rng(seed)
        scales = genes["pesca_burst"].to_numpy() - 1 + genes["pesca_dispersion"].to_numpy() * means
        counts = sparse.csr_matrix(rng.poisson(rng.gamma(means / scales, scales)), dtype=np.float32)
        n_found = methods.fit(MuData({"rna": AnnData(counts)}), "refined", seed).scores.shape[1]
        rows.append({"study": study, "drawn from": null, "seed": seed, "true": n_true, "found": n_found})
    return rows


def show_nulls(report):
    runs = report.runs
    report.show(runs.groupby(["study", "drawn from"]).agg(true=("true", "max"), most_found=("found", "max")))
    report.figure("draws with more factors than they hold", (runs["found"] > runs["true"]).sum(), "<=", 0)


def main():
    options = runner.parser(__doc__, repeats=None, parts=["recall", "nulls"]).parse_args()
    peers = [peer + form for peer in ("PCA of RNA", "WNN") for form in ("", ", z-scored")]
    studies = ["TEA-seq", "SNARE-seq"]
    jobs = product(studies, ["RNA", "both", *(peers if options.peer else [])])
    draws = product(studies, [runner.seeds(options, 3)])
    runner.run_parts("cells", {"recall": (recall, show, jobs), "nulls": (nulls, show_nulls, draws)}, options)


if __name__ == "__main__":
    main()
