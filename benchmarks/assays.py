"""Raw tables fitted with assay=, against the same tables prepared by hand.

By hand, taxa seen in a tenth of the samples become centred log ratios, with half the smallest value as the
pseudocount. Metabolites found in half of the samples get half their smallest value for a zero, then logs,
less each sample's median. The adenomas' metabolites are published as logs, and both fits take them so.
"""

import logging

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from muon_pesca import _model, _study, datasets, get, tl

from . import real_studies, runner

STUDIES = ("IBD", "infants", "adenomas")
WAYS = ("assay", "by hand")
_COSINE, _LEAST_SHARE = 0.7, 0.01


def load(study):
    """Return the raw taxa and metabolites, and each sample's subject."""
    if study == "adenomas":
        paths = real_studies.files(study)[:2]
        taxa, metabolites = (pd.read_csv(path, sep="\t", index_col="Sample") for path in paths)
        return taxa, metabolites.loc[taxa.index], taxa.index.to_series()
    data = datasets.ibd() if study == "IBD" else datasets.infants()
    taxa, metabolites = (modality.to_df().loc[data.obs_names] for modality in data.mod.values())
    return taxa, metabolites, data.obs.get("Subject", data.obs_names.to_series()).astype(str)


def log_ratios(taxa):
    logs = np.log2(taxa.loc[:, (taxa > 0).mean() >= 0.1] + taxa.where(taxa > 0).min(axis=None) / 2)
    return logs.sub(logs.mean(axis=1), axis=0)


def levelled_logs(metabolites):
    found = metabolites.where(metabolites > 0)
    found = found.loc[:, found.notna().mean() >= 0.5]
    return np.log2(found.fillna(found.min() / 2)).sub(np.log2(found).median(axis=1), axis=0)


def fitted(way, taxa, metabolites, subjects):
    raw = metabolites.min(axis=None) >= 0
    assay = {"taxa": "composition", "metabolites": "intensity" if raw else None}
    if way == "by hand":
        assay, taxa, metabolites = None, log_ratios(taxa), levelled_logs(metabolites) if raw else metabolites
    data = real_studies.joined({"taxa": taxa, "metabolites": metabolites}, subjects.to_frame("subject"))
    tl.fit(data, assay=assay, subjects=None if subjects.is_unique else "subject", progress=False)
    return data


def standardised_loadings(data):
    """Return those of the factors that explain a share of some modality, per deviation of each feature."""
    stored, parts = _model.read(data), {}
    for name in data.mod:
        deviations = np.nanstd(_study.fitted_scale_values(data, stored, name), axis=0)
        parts[name] = get.loadings(data, name).loc[stored[name].feature_names].div(deviations, axis=0)
    return pd.concat(parts).dropna().loc[:, get.variance_explained(data).max(axis=1) >= _LEAST_SHARE]


def replicated(first, second):
    """Count the factors that have a match, one to one, over the features that both fits kept."""
    pair = standardised_loadings(first).align(standardised_loadings(second), join="inner", axis=0)
    ours, theirs = (loadings.to_numpy() / np.linalg.norm(loadings, axis=0) for loadings in pair)
    cosines = np.abs(ours.T @ theirs)
    return int(np.sum(cosines[linear_sum_assignment(cosines, maximize=True)] > _COSINE))


def measure(study, way, seeds):
    logging.getLogger("muon_pesca").setLevel(logging.ERROR)
    tables = load(study)
    subjects, data = tables[2], fitted(way, *tables)
    whole = {
        "study": study,
        "way": way,
        **get.predictability(data)["r2"].add_prefix("predictability of "),
        "shared factors": int(get.structure(data).all(axis=1).sum()),
    }
    rows = []
    for seed in seeds:
        shuffled = np.random.default_rng(seed).permutation(sorted(set(subjects)))
        first = subjects.isin(shuffled[: len(shuffled) // 2]).to_numpy()
        halves = (fitted(way, *(table[half] for table in tables)) for half in (first, ~first))
        rows.append(whole | {"seed": seed, "replicated factors": replicated(*halves)})
    return rows


def main():
    options = runner.parser(__doc__, repeats=10).parse_args()
    jobs = [(measure, study, way, runner.seeds(options)) for study in STUDIES for way in WAYS]
    report = runner.Report("assays", sum(runner.run(runner.quietly, jobs, options, fresh=False), []), options)
    means = report.runs.drop(columns="seed").groupby(["study", "way"]).mean()
    cuts = report.runs.pivot(index=["study", "seed"], columns="way", values="replicated factors")
    for study in STUDIES:
        for name, values in means.loc[study].items():
            report.figure(f"{study}: {name}", values["assay"], ">=", values["by hand"])
        gains = cuts.loc[study, "assay"] - cuts.loc[study, "by hand"]
        report.figure(f"{study}: standard error of the difference in replicated factors", gains.sem())


if __name__ == "__main__":
    main()
