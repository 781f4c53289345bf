"""Do the factors come back in the other half of each real study, and does the fit know which will?

mofapy2 and varimax PCA get at most 20 factors, and so do we, beside our default of 50.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import muon_pesca as pesca

from . import methods, runner, studies
from .more_studies import STUDIES
from .real_studies import joined

#: A factor counts if it explains this share of some modality, and returns if its cosine is above this.
LEAST_SHARE, RETURNS = 0.01, 0.7
BOUND = 20


def scaled(tables, obs=None):
    return joined(
        {
            name: x if studies.is_binary(x.to_numpy()) else (x - x.mean()) / x.std()
            for name, x in tables.items()
        },
        obs,
    )


def halves_of(data, seed):
    """Cut a study into two without a subject in common. Each is z-scored, on features that vary in both."""
    subjects = pd.factorize(data.obs.get("Subject", data.obs_names), sort=True)[0]
    first = data.obs_names[np.random.default_rng(seed).permutation(subjects.max() + 1)[subjects] % 2 == 0]
    tables = [{}, {}]
    for name, modality in data.mod.items():
        table = modality.to_df()
        pieces = table[table.index.isin(first)], table[~table.index.isin(first)]
        if (varies := (pieces[0].std() > 1e-9) & (pieces[1].std() > 1e-9)).any():
            for own, piece in zip(tables, pieces, strict=True):
                own[name] = piece.loc[:, varies]
    return [scaled(own, data.obs) for own in tables]


def varimax_pca(data, n_factors=20):
    from sklearn.decomposition._factor_analysis import _ortho_rotation

    tables = [studies.aligned(data, name) for name in data.mod]
    values = np.hstack([(table - table.mean()).fillna(0) for table in tables])
    _, singular, right = np.linalg.svd(values, full_matrices=False)
    n_factors = min(n_factors, len(values) - 1)
    loadings = _ortho_rotation(right[:n_factors].T * singular[:n_factors], "varimax").T
    edges = np.cumsum([table.shape[1] for table in tables])[:-1]
    return np.linalg.lstsq(loadings, values.T)[0].T, dict(
        zip(data.mod, np.split(loadings, edges), strict=True)
    )


def described(data, method):
    """Return features x factors of standardised loadings, and a table of the factors."""
    table = {}
    if method == "varimax":
        scores, loadings = varimax_pca(data)
    else:
        ours = not method.startswith("mofa")
        if ours:
            model = methods.fit(data, "refined", n_factors=BOUND if method == "bounded" else 50)
        else:  # mofapy2 takes no more factors than samples.
            model = methods.fit(data, f"mofa{min(int(method.removeprefix('mofa')), data.n_obs - 1)}")

        scores, loadings = model.scores, model.loadings
        table = pesca.get.factors(data).filter(["reliability", "reliable"]).to_dict("list") if ours else {}
    standardised = []
    for name, own in loadings.items():
        # Log odds become changes of a standardised 0 or 1.
        by = data[name].to_df().std().to_numpy()[:, None] if method != "varimax" else 1
        standardised.append(own * by * scores[data.obs_names.isin(data[name].obs_names)].std(axis=0))
    stacked, centred = np.vstack(standardised), scores - scores.mean(axis=0)
    table["share"] = np.max([np.mean(own**2, axis=0) for own in standardised], axis=0)
    for name, squares in (("one_feature", stacked**2), ("one_sample", centred**2)):
        table[name] = squares.max(axis=0) / np.maximum(squares.sum(axis=0), 1e-300)
    return stacked / np.maximum(np.linalg.norm(stacked, axis=0), 1e-6), pd.DataFrame(table)


def compared(halves, method):
    """Return a row per factor of either half that counts, with the cosine of its match in the other."""
    (first, ours), (second, theirs) = (described(half, method) for half in halves)
    cosines, tables = np.abs(first.T @ second), []
    for number, (table, matches) in enumerate(
        zip((ours, theirs), linear_sum_assignment(cosines**2, maximize=True), strict=True)
    ):
        table["cosine"], table["best"] = 0.0, cosines.max(axis=1 - number, initial=0)
        table.loc[matches, "cosine"] = cosines[linear_sum_assignment(cosines**2, maximize=True)]
        tables.append(table.assign(half=number))
    return pd.concat(tables).rename_axis("factor").reset_index()


def halves(study, seed, names):
    pair = halves_of(STUDIES[study](), seed)
    return [
        row
        for name in names
        for row in compared(pair, name).assign(study=study, seed=seed, method=name).to_dict("records")
    ]


def show_halves(report):
    runs = report.runs.query(f"share >= {LEAST_SHARE} and one_feature <= 0.5 and one_sample <= 0.5")
    counts = (runs["cosine"] > RETURNS).groupby([runs["study"], runs["method"]], sort=False).sum().unstack()
    counts = counts.reindex(report.runs["study"].unique()).fillna(0) / (2 * runs["seed"].nunique())
    table = pd.DataFrame(
        {
            "default": counts["default"],
            f"ours, {BOUND} factors": counts["bounded"],
            "mofapy2": counts.filter(like="mofa").max(axis=1),
            "varimax PCA": counts.get("varimax"),
        }
    )
    table.loc["sum"] = table.sum()
    report.show(table)
    ours = report.runs.query("method == 'default'")
    returns, reliable = ours["cosine"] > RETURNS, ours["reliable"].astype(bool)
    if peers := table.loc["sum", "mofapy2"]:
        report.figure(
            "factors that return, over mofapy2's, at the same bound", counts["bounded"].sum() / peers
        )
    report.figure(
        "rank correlation of reliability with the cosine", ours["reliability"].corr(ours["best"], "spearman")
    )
    report.figure("share of the reliable factors that return", returns[reliable].mean(), ">=", 0.8)
    report.figure("share of those that return that are reliable", reliable[returns].mean(), ">=", 0.5)


def main():
    parser = runner.parser(__doc__, repeats=2, parts=["halves"])
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    options = parser.parse_args()
    names = ["default", "bounded", *(["varimax", "mofa10", f"mofa{BOUND}"] if options.peer else [])]
    jobs = product(options.studies, runner.seeds(options), [names])
    runner.run_parts("replication", {"halves": (halves, show_halves, jobs)}, options)


if __name__ == "__main__":
    main()
