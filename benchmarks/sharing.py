"""Is the answer to "which variation is common, and which distinct?" right?

partial   simulations in which modalities hold versions of one programme, beside mofapy2
labels    each label of half of a real study, judged in the other half, beside mofapy2
bounds    whether the reliable shared factors stay shared under another `n_factors`
lacking   scores of samples that lack a modality, beside ridge regression from their other modalities
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import muon_pesca as pesca

from . import methods, runner, simulations, studies
from .more_studies import STUDIES
from .real_studies import joined
from .replication import halves_of, scaled

#: Modalities with the programme and without it, the versions' correlation, samples, and options.
DESIGNS = [
    *((n, 0, rho, size, {}) for n in (3, 4, 6) for rho, size in ((0.6, 60), (0.45, 150))),
    *((2, 0, rho, size, {}) for rho, size in ((0.8, 40), (0.6, 100), (0.3, 500))),
    (4, 0, 1.0, 40, {}),
    (4, 0, 0.9, 60, {}),
    (3, 2, 0.6, 60, {}),
    (4, 0, 0.6, 60, {"density": 1.0}),
    (4, 0, 0.45, 150, {"mixed": True}),
    (4, 0, 0.45, 150, {"missing": 0.2}),
    (0, 4, 0.0, 60, {}),
]
#: mofapy2 is slow, and gets three runs of these designs.
WITH_PEER = [0, 1, 2, 3]
SEVERAL = ["CLL", "ACC", "adenomas", "infants", "IBD", "preterms", "pregnancy", "rats", "TEA-seq"]
LEAST_SHARE = 0.001


def partial(number, seed, method):
    having, lacking, rho, n_samples, options = DESIGNS[number]
    data, truth = simulations.partly_shared(
        np.random.default_rng([seed, number]), *DESIGNS[number][:4], **options
    )
    model = methods.fit(data, method)
    near = np.abs([np.corrcoef(truth, scores)[0, 1] for scores in model.scores.T])
    structure = model.structure if method == "refined" else explained(data, model) > 0.01
    shared = structure[structure.sum(axis=1) > 1]
    right = shared.to_numpy().tolist() == [[True] * having + [False] * lacking][:having]
    design = f"{having} of {having + lacking}, {rho}, {n_samples}" + "".join(f", {name}" for name in options)
    design = design.replace("density", "dense loadings")
    return [{"design": design, "seed": seed, "method": method, "right": right, "r": near.max(initial=0)}]


def show_partial(report):
    runs = report.runs.replace({"method": {"refined": "ours", "mofa25": "mofapy2"}})
    report.show(runs.pivot_table(["right", "r"], "design", "method", sort=False))
    ours = report.runs.query("method == 'refined'").groupby("design")["right"].mean()
    for rho, size in ((0.6, 60), (0.45, 150)):
        label = f"three or more modalities, {rho} and {size} samples: right"
        report.figure(label, ours.filter(regex=f"^[3-6] of .*, {rho}, {size}").mean(), ">=", 0.9)


def explained(data, model):
    """Return factors x modalities of the shares of standardised features."""
    squares = {name: np.mean(loadings**2, axis=0) for name, loadings in model.loadings.items()}
    return pd.DataFrame(squares).mul(model.scores.var(axis=0), axis=0)


def ridge_weights(sources, targets):
    from sklearn.linear_model import RidgeCV

    penalties = sources.shape[1] * np.geomspace(0.01, 100, 9)
    return RidgeCV(penalties, alpha_per_target=True).fit(sources, targets)


def predicted(first, second, names, scores):
    """Learn the scores from some modalities of one half, and predict those of the other's samples."""
    pair = [
        pd.concat([studies.aligned(half, n) for n in names], axis=1).dropna(how="all")
        for half in (first, second)
    ]
    weights = np.concatenate([np.full(first[n].n_vars, first[n].n_vars ** -0.5) for n in names])
    train, test = ((table - table.mean()).fillna(0) * weights * len(weights) ** 0.5 for table in pair)
    ridge = ridge_weights(train.to_numpy(), scores.loc[train.index].to_numpy())
    return pd.DataFrame(ridge.predict(test.to_numpy()).reshape(len(test), -1), test.index).reindex(
        second.obs_names
    )


def labels(study, seed, method):
    """Each modality's view of a factor in new samples is set against the other modalities' view."""
    first, second = halves_of(STUDIES[study](), seed)
    if method == "refined":
        model = methods.fit(first, method, subjects="Subject" if "Subject" in first.obs else None)
        shares, listed = pesca.get.variance_explained(first), model.structure.to_numpy()
        reliable = pesca.get.factors(first)["reliable"].to_numpy()
    else:
        model = methods.fit(first, f"mofa{min(int(method.removeprefix('mofa')), first.n_obs - 1)}")
        shares = explained(first, model)
        listed, reliable = shares.to_numpy() > 0.01, shares.max(axis=1).to_numpy() > 0.05
    if not len(listed):
        return []
    scores, rows = pd.DataFrame(model.scores, first.obs_names), []
    for number, name in enumerate(first.mod):
        ours = predicted(first, second, [name], scores)
        theirs = predicted(first, second, [other for other in first.mod if other != name], scores)
        n_both, correlations = (
            len(ours.dropna().index.intersection(theirs.dropna().index)),
            ours.corrwith(theirs),
        )
        bar = stats.t.isf(0.05, n_both - 2)
        for factor in np.flatnonzero(listed[:, number]):
            rows.append(
                {"study": study, "seed": seed, "method": method, "factor": factor, "modality": name}
                | {
                    "shared": listed[factor].sum() > 1,
                    "reliable": reliable[factor],
                    "share": shares[name].iloc[factor],
                }
                | {
                    "r": correlations[factor],
                    "shown": correlations[factor] > bar / np.sqrt(n_both - 2 + bar**2),
                }
            )
    return rows


def show_labels(report):
    tables = {}
    for method, runs in report.runs.groupby("method", sort=False):
        shared, distinct = runs[runs["shared"]], runs[~runs["shared"] & runs["reliable"]]
        tables["ours" if method == "refined" else "mofapy2"] = {
            "modalities listed for shared factors, per cut": len(shared) / runs["seed"].nunique(),
            "of those, with under 0.1% of their variance": (shared["share"] < LEAST_SHARE).mean(),
            "of those, that show the factor in new samples": shared["shown"].mean(),
            "reliable distinct factors, per cut": len(distinct) / runs["seed"].nunique(),
            "of those, that the others predict with r above 0.6": (distinct["r"] > 0.6).mean(),
            "the highest such r": distinct["r"].max(),
        }
    report.show(pd.DataFrame(tables))


def whole(study):
    data = STUDIES[study]()
    return scaled(
        {name: mod.to_df().loc[:, lambda x: x.std() > 0] for name, mod in data.mod.items()}, data.obs
    )


def bounds(study):
    data, rows = whole(study), []
    subjects = "Subject" if "Subject" in data.obs else None
    pesca.tl.fit(data, subjects=subjects, progress=False)
    chosen = pesca.get.scores(data)[pesca.get.factors(data).query("reliable and kind != 'distinct'").index]
    for bound in (25, 100):
        pesca.tl.fit(data, subjects=subjects, n_factors=bound, progress=False)
        for factor, scores in chosen.items():
            near = pesca.get.scores(data).corrwith(scores).abs()
            stays = pesca.get.factors(data)["kind"][near.idxmax()] != "distinct"
            rows.append({"study": study, "bound": bound, "factor": factor, "r": near.max(), "stays": stays})
    return rows


def show_bounds(report):
    report.show(report.runs.pivot_table("stays", "study", "bound", ["size", "sum"], sort=False))
    report.figure(
        "share of the reliable shared factors that stay shared", report.runs["stays"].mean(), ">=", 1
    )


def lacking(study, seed):
    """The truth is the score that the whole sample gets. Each modality's factors count by their variance."""
    first, second = halves_of(STUDIES[study](), seed)
    pesca.tl.fit(first, subjects="Subject" if "Subject" in first.obs else None, progress=False)
    truth, rows = pesca.get.scores(pesca.tl.project(second, first, copy=True)), []
    for name, factors in pesca.get.structure(first).items():
        others = [other for other in first.mod if other != name]
        query = joined({other: second[other].to_df() for other in others}, second.obs)
        if factors.any():
            ours = pesca.get.scores(pesca.tl.project(query, first, copy=True))
            ridge = predicted(first, second, others, pesca.get.scores(first)).set_axis(truth.columns, axis=1)
            both = truth.loc[second[name].obs_names.intersection(query.obs_names), factors]
            for method, guess in (("ours", ours), ("ridge", ridge)):
                errors = (both - guess.loc[both.index, factors]) ** 2
                r2 = 1 - errors.to_numpy().sum() / (both**2).to_numpy().sum()
                rows.append({"study": study, "seed": seed, "modality": name, "method": method, "r2": r2})
    return rows


def show_lacking(report):
    report.show(report.runs.pivot_table("r2", ["study", "modality"], "method", sort=False))
    means = report.runs.groupby("method")["r2"].mean()
    report.figure("R² of ridge regression", means["ridge"])
    report.figure("R² of our scores", means["ours"], ">=", means["ridge"])


def main():
    parser = runner.parser(__doc__, repeats=None, parts=["partial", "labels", "bounds", "lacking"])
    parser.add_argument("--studies", nargs="+", choices=SEVERAL, default=SEVERAL)
    options = parser.parse_args()
    designs, cuts = range(len(DESIGNS)), list(product(options.studies, runner.seeds(options, 2)))
    draws = [*product(designs, runner.seeds(options, 10), ["refined"])]
    halves = [(*cut, "refined") for cut in cuts]
    if options.peer:
        draws += product(WITH_PEER, runner.seeds(options, 10)[:3], ["mofa25"])
        halves += product(options.studies, [options.seed], ["mofa15"])
    plans = {
        "partial": (partial, show_partial, draws),
        "labels": (labels, show_labels, halves),
        "bounds": (bounds, show_bounds, product(options.studies)),
        "lacking": (lacking, show_lacking, cuts),
    }
    runner.run_parts("sharing", plans, options)


if __name__ == "__main__":
    main()
