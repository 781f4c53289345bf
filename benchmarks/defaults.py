"""The real studies as their sources publish them: tl.fit without arguments, against the full call.

The full call names each modality's assay and the column of subjects, as the sources describe them, and
scales. To keep the run short, both fits get at most 600 cells, and 1,000 features of a modality, drawn at
random. Taxa keep all their features.

rats       MoTrPAC, doi:10.1038/s42255-023-00959-9 (MIT)
"""

import logging
import warnings

import numpy as np
import pandas as pd

from muon_pesca import datasets, get, tl
from muon_pesca.datasets._download import fetch, in_folder

from . import more_studies, real_studies, runner
from .real_studies import joined

_MOST_SAMPLES, _MOST_FEATURES = 600, 1000
_SAME_FACTOR = 0.8
_RATS = in_folder(
    "rats",
    "MoTrPAC/MotrpacRatTraining6moWATData/997c0085825dc61a4d84e884787d421169100514/data",
    {
        "METAB_EXP.rda": "ccb55596a74d6bfd0a43d2b8c45af6a0488177775629d8f1c1fe2ee0c86c14cd",
        "PHOSPHO_EXP.rda": "e80437ce499910c21871b59146a84e5a38cc112f48d478de9133d10175b9c28f",
        "PROT_EXP.rda": "f67eef96811ae146e578658ad6dee95c457375ad72729025238b7900c5c17efc",
        "TRNSCRPT_EXP.rda": "f8938c0a91da537111b5368315b6111f092f7291ef4a83a3da561c1fa465c8d9",
    },
)


def tables_of(data):
    return {name: modality.to_df() for name, modality in data.mod.items()}, data.obs


def stools(paths):
    genera, metabolites, obs = (pd.read_csv(p, sep="\t", index_col="Sample").rename(index=str) for p in paths)
    return {"genera": genera, "metabolites": metabolites}, obs


def pregnancy():
    (study,) = more_studies.r_objects("pregnancy")
    omics = study["feature_table"].groupby(study["feature_metadata"]["featureType"].to_numpy())
    # Rounding has left a few values of the RNA just below 0, which an assay that is named refuses.
    tables = {str(name): table.T.rename(index=str, columns=str).round(9) for name, table in omics}
    return tables, study["sample_metadata"]


def rats():
    import rdata

    tables = {}
    for path in fetch(_RATS, "the rats' study").values():
        with warnings.catch_warnings(action="ignore"):
            (study,) = rdata.read_rda(path).values()
        animals = study.phenoData.data["pid"].astype(str).to_numpy()
        tables[path.stem.removesuffix("_EXP")] = study.assayData["exprs"].to_pandas().T.set_axis(animals)
    return tables, None


def bulb():
    (study,) = more_studies.r_objects("olfactory_bulb")
    return {"rna": study["counts"].to_pandas().T}, None


_STOOLS = {"genera": "composition", "metabolites": "intensity"}
_PLASMA = dict.fromkeys(("CellfreeRNA", "PlasmaLuminex", "SerumLuminex", "PlasmaSomalogic"), "intensity")
#: Each study's tables and metadata, its assays and its column of subjects.
STUDIES = {
    "CLL": (lambda: tables_of(datasets.cll()), {}, None),
    "ACC": (lambda: (real_studies.acc_tables(), None), {"rna": "log", "mirna": "counts"}, None),
    "adenomas": (lambda: stools(real_studies.files("adenomas")), {"genera": "composition"}, None),
    "infants": (lambda: tables_of(datasets.infants()), _STOOLS, "Subject"),
    "preterms": (lambda: stools(more_studies.files("preterms")), _STOOLS, "Subject"),
    "IBD": (lambda: tables_of(datasets.ibd()), {"species": "composition", "metabolites": "intensity"}, None),
    "pregnancy": (pregnancy, _PLASMA, "subjectID"),
    "hearts": (lambda: tables_of(datasets.hearts()), dict.fromkeys(("CM", "Endo", "Fib"), "counts"), None),
    "rats": (rats, {"TRNSCRPT": "counts"}, None),
    "TEA-seq": (lambda: tables_of(datasets.tea_seq()), {"rna": "counts", "protein": "counts"}, None),
    "SNARE-seq": (
        lambda: tables_of(real_studies.snare_seq(_MOST_SAMPLES)),
        {"rna": "counts", "atac": "counts"},
        None,
    ),
    "ASAP-seq": (lambda: tables_of(real_studies.asap_seq()), {"protein": "counts"}, None),
    "knockouts": (lambda: tables_of(more_studies.knockouts()), {"rna": "counts"}, None),
    "bulb": (bulb, {"rna": "counts"}, None),
}


_COLUMNS = {
    "predictability, plain": ("r2, default", "mean"),
    "full": ("r2, full", "mean"),
    "largest difference": ("gap", "max"),
    "reliable factors, full": ("reliable, full", "mean"),
    "found": ("matched", "mean"),
}


def drawn(table, seed):
    for axis, most in enumerate((_MOST_SAMPLES, _MOST_FEATURES)):
        table = table.sample(most, axis=axis, random_state=seed) if table.shape[axis] > most else table
    return table


def matched(data, other):
    """Count the reliable factors of one fit whose scores correlate with those of a factor of the other."""
    scores = get.scores(data).loc[:, get.factors(data)["reliable"]]
    correlations = np.corrcoef(scores.T, get.scores(other).T)[: scores.shape[1], scores.shape[1] :]
    return int(np.sum(np.abs(correlations).max(axis=1, initial=0) > _SAME_FACTOR))


def measure(study, seed):
    logging.disable(logging.WARNING)
    load, assays, subjects = STUDIES[study]
    tables, obs = load()
    tables = {name: drawn(table, seed) for name, table in tables.items()}
    default, full = joined(tables, obs), joined(tables, obs)
    tl.fit(default, progress=False)
    tl.fit(full, assay=dict.fromkeys(tables) | assays, subjects=subjects, scale=True, progress=False)
    rows = pd.DataFrame({"study": study, "seed": seed, "modality": list(tables)}, index=list(tables))
    for way, data in (("default", default), ("full", full)):
        rows[f"assay, {way}"] = data.uns["pesca"]["inputs"]["assay"]
        rows[f"r2, {way}"] = get.predictability(data)["r2"] if len(tables) > 1 else np.nan
        rows[f"reliable, {way}"] = get.factors(data)["reliable"].sum()
    return rows.assign(matched=matched(full, default)).to_dict("records")


def main():
    options = runner.parser(__doc__, repeats=1, parts=tuple(STUDIES)).parse_args()
    jobs = [(measure, study, seed) for study in options.parts for seed in runner.seeds(options)]
    rows = sum(runner.run(runner.quietly, jobs, options, fresh=False), [])
    show(runner.Report("defaults", rows, options))


def show(report):
    runs, fits = report.runs, report.runs.drop_duplicates(["study", "seed"])
    gaps = (runs["r2, default"] - runs["r2, full"]).abs()
    report.show(runs.assign(gap=gaps).groupby("study", sort=False).agg(**_COLUMNS))
    report.figure("largest difference in a modality's predictability", gaps.max(), "<=", 0.03)
    report.figure("reliable factors of the full calls", n_reliable := fits["reliable, full"].sum())
    report.figure("those that the plain calls find", fits["matched"].sum(), ">=", n_reliable)


if __name__ == "__main__":
    main()
