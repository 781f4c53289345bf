"""Single cells, from raw counts: the mean recall per cell type by 15 neighbours.

The peers are 30 principal components of the RNA, and muon's WNN of both modalities.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from . import methods, real_studies, runner


def load(study, n_nuclei=None, **options):
    data = real_studies.tea_seq(**options) if study == "TEA-seq" else real_studies.snare_seq(n_nuclei)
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
    found = pd.Series(votes.argmax(axis=1) == codes)[codes >= 0].groupby(types[codes[codes >= 0]]).mean()
    return [{"study": study, "method": method, "recall": found.mean(), **found.reindex(["Mic", "OliI"])}]


def show(report):
    runs = report.runs.replace({"method": {"RNA": "ours, RNA", "both": "ours, both modalities"}})
    table = runs.pivot_table("recall", "method", "study", sort=False)
    rare = runs.query("study == 'SNARE-seq'").set_index("method")[["Mic", "OliI"]]
    report.show(table.join(rare.set_axis(["its microglia", "its immature oligodendrocytes"], axis=1)))


def main():
    options = runner.parser(__doc__, repeats=None, parts=["recall"]).parse_args()
    peers = [peer + form for peer in ("PCA of RNA", "WNN") for form in ("", ", z-scored")]
    jobs = product(["TEA-seq", "SNARE-seq"], ["RNA", "both", *(peers if options.peer else [])])
    runner.run_parts("cells", {"recall": (recall, show, jobs)}, options)


if __name__ == "__main__":
    main()
