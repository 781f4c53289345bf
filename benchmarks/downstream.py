"""What follows a fit of the CLL study.

projection   the training samples, projected; and IGHV predicted in five folds without Mutations
imputation   the whole mRNA of a fifth of the patients, beside mofapy2 and KNNImputer (1 repeat)
association  how often tl.associate finds anything among shuffled covariates (200 repeats)
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from mudata import MuData
from scipy.stats import binom
from sklearn.impute import KNNImputer
from sklearn.metrics import roc_auc_score

import muon_pesca as pesca
from muon_pesca._compat import quiet_mudata

from . import methods, runner, studies

N_FOLDS = 5


def subset(data, samples, without=None):
    with quiet_mudata():
        return MuData(
            {
                name: mod[mod.obs_names.isin(samples)].copy()
                for name, mod in data.mod.items()
                if name != without
            }
        )


def project_training_samples():
    data, query = pesca.datasets.cll(), pesca.datasets.cll()
    methods.fit(data, "refined", scale=True)
    pesca.tl.project(query, data)
    return pesca.get.scores(data).corrwith(pesca.get.scores(query))


def predict_fold(fold, seed):
    data = pesca.datasets.cll()
    held_out = np.random.default_rng(seed).permutation(sorted(data.obs_names))[fold::N_FOLDS]
    reference, query = subset(data, data.obs_names.difference(held_out)), subset(data, held_out, "Mutations")
    model = methods.fit(reference, "refined", scale=True)
    pesca.tl.project(query, reference)
    log_odds = replace(model, scores=query.obsm["X_pesca"]).theta("Mutations")
    truth = studies.aligned(data, "Mutations").loc[query.obs_names]
    return pd.DataFrame(
        {"truth": truth["IGHV"], "log_odds": log_odds[:, truth.columns.get_loc("IGHV")]}
    ).dropna()


def impute_mrna(method, seed):
    data, hidden = studies.cll_without_mrna(seed)
    if method == "knn":
        joined = pd.concat({name: studies.aligned(data, name) for name in data.mod}, axis=1)
        filled = KNNImputer(keep_empty_features=True).fit_transform(joined.to_numpy())
        imputed = pd.DataFrame(filled, joined.index, joined.columns)["mRNA"]
    elif method == "refined":
        methods.fit(data, method)
        imputed = studies.aligned(pesca.tl.impute(data), "mRNA").loc[data.obs_names]
    else:
        imputed = methods.fit(data, method).theta("mRNA")
    truth = hidden["mRNA"].to_numpy()
    return {
        "method": method,
        "seed": seed,
        "error": ((np.asarray(imputed) - truth)[~np.isnan(truth)] ** 2).mean(),
    }


def associate_shuffled(seeds):
    data = pesca.datasets.cll()
    clinical = data.obs.copy()
    methods.fit(data, "refined", scale=True)
    rows = []
    for seed in seeds:
        data.obs = clinical.sample(frac=1, random_state=seed).set_axis(clinical.index)
        rows.append({"seed": seed, "lowest_padj": pesca.tl.associate(data, list(clinical))["padj"].min()})
    return rows


def projection(options):
    (correlations,) = runner.run(project_training_samples, [()], options)
    folds = runner.run(predict_fold, product(range(N_FOLDS), [options.seed]), options, fresh=False)
    rows = [
        {"fold": fold, "auc": roc_auc_score(table["truth"], table["log_odds"])}
        for fold, table in enumerate(folds)
    ]
    report, pooled = runner.Report("projection", rows, options), pd.concat(folds)
    report.figure("lowest r of projected with fitted scores", correlations.min(skipna=False), ">=", 0.99)
    report.figure("AUC of IGHV, folds pooled", roc_auc_score(pooled["truth"], pooled["log_odds"]), ">=", 0.93)


def imputation(options):
    rivals = ["means", "knn"] + [f"mofa{options.peer_factors}"] * options.peer
    jobs = product(["refined", *rivals], runner.seeds(options, 1))
    report = runner.Report("imputation", runner.run(impute_mrna, jobs, options, fresh=False), options)
    errors = report.runs.groupby("method")["error"].mean()
    report.show(errors)
    for rival in rivals:
        report.figure(
            f"squared error of imputed mRNA over that of {rival}", errors["refined"] / errors[rival], "<=", 1
        )


def association(options):
    (rows,) = runner.run(associate_shuffled, [(runner.seeds(options, 200),)], options)
    report = runner.Report("association", rows, options)
    share, limit = (report.runs["lowest_padj"] < 0.05).mean(), binom.ppf(0.975, len(rows), 0.05) / len(rows)
    report.figure("share of runs with a finding (target: 5% plus sampling error)", share, "<=", limit)


def main():
    parts = {part.__name__: part for part in (projection, imputation, association)}
    parser = runner.parser(__doc__, repeats=None, parts=list(parts))
    parser.add_argument("--peer-factors", type=int, default=50, help="for mofapy2 (default: %(default)s)")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
