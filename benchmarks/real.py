"""The default fit on six real studies: CLL, ACC, adenomas, infants, TEA-seq and SNARE-seq.

entries   error on a tenth of the entries, hidden, over that of the feature means; beside mofapy2 (3 splits)
across    each modality from the others in new samples, beside ridge regression (five folds)

mofapy2 has 15 and 50 factors on the bulk studies, and 15 on the single cells. See --peer-factors.
"""

from itertools import product

import numpy as np
import pandas as pd

import muon_pesca as pesca

from . import methods, runner, studies
from .real_studies import STUDIES, joined, load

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


def show_entries(report):
    errors = report.runs.pivot_table("error", ["study", "modality", "split"], "method", sort=False)
    table = pd.DataFrame({"ours": errors["refined"], "mofapy2": errors.drop(columns="refined").min(axis=1)})
    report.show(table := table.groupby(["study", "modality"], sort=False).mean())
    show_ratios(report, "error over mofapy2's", table["ours"] / table["mofapy2"])


def show_across(report):
    sums = report.runs.groupby(["study", "modality"], sort=False).sum()
    report.show(1 - sums.drop(columns=["split", "fold", "null"]).div(sums["null"], axis=0))
    if "ridge" in sums:
        show_ratios(report, "squared error over ridge regression's", sums["pesca"] / sums["ridge"])


def show_ratios(report, label, ratios):
    report.figure(f"{label}, median of {len(ratios)} modalities", ratios.median())
    report.figure("the highest", ratios.max())
    report.figure("modalities in which ours is lower", (ratios < 1).sum())


def main():
    parser = runner.parser(__doc__, repeats=None, parts=["entries", "across"])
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
        "across": (
            across,
            show_across,
            product(names, range(FOLDS), runner.seeds(options, 1), [options.peer]),
        ),
    }
    runner.run_parts("real", plans, options)


if __name__ == "__main__":
    main()
