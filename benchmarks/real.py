"""The default fit on six real studies: CLL, ACC, adenomas, infants, TEA-seq and SNARE-seq.

entries   error on a tenth of the entries, hidden, over that of the feature means; beside mofapy2 (3 splits)
counts    the same for the raw counts, as Poisson deviance
across    each modality from the others in new samples, beside ridge regression (3 splits into five folds)
shuffles  factors that join a modality to another after its samples were shuffled

mofapy2 has 15 and 50 factors on the bulk studies, and 15 on the single cells. See --peer-factors.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import xlogy

import muon_pesca as pesca

from . import methods, runner, studies
from .real_studies import COUNTS, STUDIES, joined, load

FOLDS = 5
#: mofapy2 is slowest on these, and more than 15 factors leave its error as it is.
CELLS = ("TEA-seq", "SNARE-seq")


def entries(study, method, seed):
    data = load(study)
    hidden = studies.hide_entries(data, seed)
    null = studies.heldout_errors(hidden, methods.fit(data, "means"))
    model = methods.fit(data, method)
    common = {"study": study, "method": method, "split": seed, "n_factors": model.scores.shape[1]}
    errors = studies.heldout_errors(hidden, model)
    return [common | {"modality": name, "error": errors[name] / null[name]} for name in errors]


def poisson_deviance(counts, means):
    return 2 * np.nanmean(xlogy(counts, counts / means) - counts + means)


def null_means(counts):
    """Return depth times abundance, both fitted to the entries that are not NaN."""
    seen, abundance = ~np.isnan(counts), np.nanmean(counts, axis=0)
    for _ in range(20):
        depth = (np.nansum(counts, axis=1) + 0.5) / (seen @ abundance)
        abundance = (np.nansum(counts, axis=0) + 0.5) / (depth @ seen)
    return np.outer(depth, abundance)


def counts(study, seed):
    data = load(study, counts=True)
    hidden = studies.hide_entries(data, seed)
    model, cost = methods.timed_fit(data, "refined")
    common = {"study": study, "n_factors": model.scores.shape[1], "wall_s": cost["wall_s"]}
    common["n_shared"] = int((model.structure.sum(axis=1) > 1).sum())
    rows = []
    for name in COUNTS[study]:
        predicted = pesca.get.predict(data, name)
        seen, unseen = (x[predicted.columns].to_numpy() for x in (studies.aligned(data, name), hidden[name]))
        error = poisson_deviance(unseen, predicted.to_numpy()) / poisson_deviance(unseen, null_means(seen))
        rows.append(common | {"modality": name, "error": error})
    return rows


def folds(data, seed):
    """Number each sample's fold. A subject's samples share one."""
    units = pd.factorize(data.obs.get("Subject", data.obs_names), sort=True)[0]
    return np.random.default_rng(seed).permutation(units.max() + 1)[units] % FOLDS


def subset(data, samples, without=None):
    tables = {name: mod.to_df() for name, mod in data.mod.items() if name != without}
    return joined({name: table[table.index.isin(samples)] for name, table in tables.items()}, data.obs)


def ridge(data, name, train, test):
    """Predict from all other features, with the penalty and the modalities' weighting tuned."""
    from sklearn.linear_model import RidgeCV

    target = studies.aligned(data, name)
    train = train[target.loc[train].notna().any(axis=1)]
    means = target.loc[train].mean()
    others = [studies.aligned(data, other) for other in data.mod if other != name]
    others = [(table - table.loc[train].mean()).fillna(0) for table in others]
    fits = []
    for power in (0, 0.5)[: len(others)]:
        inputs = pd.concat([table / table.shape[1] ** power for table in others], axis=1)
        alphas = np.geomspace(1e-2, 1e3, 16) * inputs.var().sum()
        model = RidgeCV(alphas).fit(inputs.loc[train].to_numpy(), (target.loc[train] - means).fillna(0))
        fits.append((model.best_score_, model.predict(inputs.loc[test].to_numpy())))
    return pd.DataFrame(max(fits, key=lambda fit: fit[0])[1], test, target.columns) + means


def across(study, fold, seed, peer):
    data = load(study)
    inside = folds(data, seed) == fold
    train, test = data.obs_names[~inside], data.obs_names[inside]
    reference, rows = subset(data, train), []
    methods.fit(reference, "refined")
    for name, modality in data.mod.items():
        if studies.is_binary(modality.X):
            continue
        query = subset(data, test, without=name)
        pesca.tl.project(query, reference)
        ours = pesca.get.predict(query, name)
        truth = studies.aligned(data, name).loc[ours.index, ours.columns]
        guesses = {"null": reference[name].to_df().mean(), "pesca": ours}
        if peer:
            guesses["ridge"] = ridge(data, name, train, ours.index)
        squares = {key: ((truth - guess) ** 2).sum().sum() for key, guess in guesses.items()}
        rows.append({"study": study, "modality": name, "split": seed, "fold": fold, **squares})
    return rows


def shuffles(study, seed):
    data = load(study)
    name = list(data.mod)[seed % len(data.mod)]
    data.mod[name].X = np.random.default_rng(seed).permutation(data.mod[name].X)
    structure = methods.fit(data, "refined").structure
    links = int((structure[name] & (structure.sum(axis=1) > 1)).sum())
    return [{"study": study, "seed": seed, "shuffled": name, "false_links": links}]


def show_ratios(report, label, ratios):
    """Summarise our errors over a peer's. `ratios` has one for each study, modality and split."""
    means = ratios.groupby(["study", "modality"], sort=False).mean()
    for name in ("median", "mean", "min", "max"):
        report.figure(f"{label}: {name} of the modalities", means.agg(name))
    report.figure(f"{label}: modalities below 1, of {len(means)}", (means < 1).sum())
    for split, own in ratios.groupby("split"):
        report.figure(f"{label}: median in split {split}", own.median())
        report.figure(f"{label}: mean in split {split}", own.mean())


def show_entries(report):
    errors = report.runs.pivot_table("error", ["study", "modality", "split"], "method", sort=False)
    report.figure("mean error over that of the feature means", errors["refined"].mean())
    if len(errors.columns) > 1:
        errors["best peer"] = errors.drop(columns="refined").min(axis=1)
        show_ratios(report, "error over mofapy2's best", errors["refined"] / errors["best peer"])
    report.show(errors.groupby(["study", "modality"], sort=False).mean())


def show_counts(report):
    report.show(report.runs.groupby(["study", "modality"], sort=False).mean())
    report.figure("worst deviance over that without factors", report.runs["error"].max(), "<=", 1)


def show_across(report):
    sums = report.runs.groupby(["study", "modality", "split"], sort=False).sum()
    r2 = 1 - sums.drop(columns=["fold", "null"]).div(sums["null"], axis=0)
    report.show(r2.groupby(["study", "modality"], sort=False).mean())
    report.figure("mean R²", r2["pesca"].mean())
    if "ridge" in r2:
        show_ratios(report, "squared error over ridge's", sums["pesca"] / sums["ridge"])


def show_shuffles(report):
    report.show(report.runs.groupby("study", sort=False)["false_links"].agg(["size", "mean", "max"]))
    report.figure("false links a fit", report.runs["false_links"].mean(), "<=", 0.5)


def main():
    parts = ["entries", "counts", "across", "shuffles"]
    parser = runner.parser(__doc__, repeats=None, parts=parts)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--peer-factors", nargs="+", type=int, help="mofapy2's sizes, for every study")
    options = parser.parse_args()
    names, splits = options.studies, runner.seeds(options, 3)

    def compared(study):
        sizes = options.peer_factors or ([15] if study in CELLS else [15, 50])
        return ["refined"] + [f"mofa{size}" for size in sizes] * options.peer

    fits = [(study, method, split) for study in names for method in compared(study) for split in splits]
    plans = {
        "entries": (entries, show_entries, fits),
        "counts": (counts, show_counts, product([s for s in names if s in COUNTS], runner.seeds(options, 1))),
        "across": (across, show_across, product(names, range(FOLDS), splits, [options.peer])),
        "shuffles": (shuffles, show_shuffles, product(names, runner.seeds(options, 4))),
    }
    runner.run_parts("real", plans, options)


if __name__ == "__main__":
    main()
