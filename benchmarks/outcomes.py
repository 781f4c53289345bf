"""Measure tl.outcome on the real studies.

peers      five folds of subjects: fit and learn on four, project the fifth, and set tuned peers beside that
small      learn from 30, 44 or 60 samples, predict the others, and set ridge beside that
artefacts  how often an outcome that goes only with depth, amount or batch has an interval above chance
"""

import os
from contextlib import suppress
from functools import cache

import joblib
import numpy as np
import pandas as pd

import muon_pesca as pesca
from muon_pesca._compat import quiet_mudata

from . import methods, more_studies, real_studies, runner
from .outcome_artefacts import ARTEFACTS, artefact, cell_type_beside_depth
from .outcome_peers import PANELS, PEERS, score
from .real_studies import joined
from .studies import aligned, is_binary

#: By study, the outcomes: a column, or a time and an event.
TASKS = {
    "CLL": {"IGHV": None, "Gender": None, "treatment": ("TTT", "treatedAfter"), "death": ("TTD", "died")},
    "ACC": {"death": ("days", "vital_status"), "purity": None},
    "adenomas": {"Study.Group": None, "Gender": None},
    "infants": {"diet": None, "Age": None},
    "preterms": {"Age": None},
    "IBD": {"diseaseCat": None, "Age": None},
    "pregnancy": {"Y": None},
    "TEA-seq": {"cell_type": None},
}
#: These were first run after the method and its constants were settled.
UNSEEN = {
    "CLL": {"trisomy12": None, "age": None},
    "ACC": {"MethyLevel": None, "late_stage": None, "ADS": None},
    "adenomas": {"Age": None},
    "infants": {"Study.Group": None},
    "preterms": {"bacterial_load": None},
}
_REPEATED = ("infants", "preterms", "pregnancy")
_FOLDS, _MOFA_FACTORS = 5, 20
_CHANCE = {"auc": 0.5, "r2": 0, "concordance": 0.5}


def _acc_patients():
    obs = pd.DataFrame(real_studies.mini_acc().colData.listData).set_index("patientID")
    obs["days"] = obs["days_to_death"].fillna(obs["days_to_last_followup"])
    obs["late_stage"] = obs["pathologic_stage"].map(
        {"stage i": 0, "stage ii": 0, "stage iii": 1, "stage iv": 1}
    )
    return obs


@cache
def load(study):
    """No method gets CLL's features that are outcomes here."""
    data = more_studies.STUDIES[study]()
    tables = {
        name: own.to_df().drop(columns=["IGHV", "trisomy12"], errors="ignore")
        for name, own in data.mod.items()
    }
    data = joined(tables, _acc_patients() if study == "ACC" else data.obs)
    if study not in _REPEATED:
        data.obs["Subject"] = data.obs_names
    if study == "preterms":
        data.obs["bacterial_load"] = np.log1p(data.obs["bacterial_load"])
    if study == "TEA-seq":  # Every fold should have every type.
        types = data.obs["cell_type"]
        data.obs["cell_type"] = types.where(types.map(types.value_counts()) >= 15)
    return data


def fitted(data, study, **options):
    pesca.tl.fit(data, subjects="Subject" if study in _REPEATED else None, progress=False, **options)
    return data


def left_out(study, fold, seed):
    subjects = np.unique(load(study).obs["Subject"].astype(str), return_inverse=True)[1]
    return np.random.default_rng(seed).permutation(subjects.max() + 1)[subjects] % _FOLDS == fold


def split(study, fold, seed):
    """Return a fitted reference, and the fold that it lacks."""
    out = left_out(study, fold, seed)
    with quiet_mudata():
        return fitted(load(study)[~out].copy(), study), load(study)[out].copy()


def truth_of(study, name, survival):
    """Return the kind of an outcome, and its matrix, with NaN where it is unknown."""
    obs = load(study).obs
    if survival:
        values = obs[list(survival)].astype(object).where(obs[list(survival)].notna()).astype(float)
        return "survival", values.where(values.notna().all(axis=1), axis=0)
    if obs[name].dtype.kind in "if" and obs[name].nunique() > 2:
        return "number", obs[[name]].astype(float)
    return "classes", pd.get_dummies(obs[name].astype(object), dtype=float).where(obs[name].notna(), axis=0)


@cache
def _mofa_scores(study):
    """mofapy2 cannot project, so it is fitted to all samples, those left out too."""
    tables = {name: own.to_df().loc[:, lambda x: x.std() > 0] for name, own in load(study).mod.items()}
    scaled = joined(
        {name: x if is_binary(x.to_numpy()) else (x - x.mean()) / x.std() for name, x in tables.items()}
    )
    scores = pd.DataFrame(methods.fit(scaled, f"mofa{_MOFA_FACTORS}").scores, scaled.obs_names)
    return scores.loc[load(study).obs_names].to_numpy() / scores.to_numpy().std()


def _peer(method, study, name, survival, out):
    data, (kind, truth) = load(study), truth_of(study, name, survival)
    if method == "mofapy2":
        x = _mofa_scores(study)
    else:
        x = pd.concat([aligned(data, own) for own in data.mod], axis=1, ignore_index=True)
        x = ((x - x[~out].mean()) / x[~out].std().where(lambda s: s > 1e-6)).fillna(0).to_numpy(np.float32)
    kept, subjects = ~out & truth.notna().all(axis=1).to_numpy(), data.obs["Subject"].astype(str).to_numpy()
    return (PEERS | PANELS)[method](kind, x[kept], truth.to_numpy()[kept], subjects[kept], x[out])


def peer(*job):
    return joblib.Memory(os.getenv("PESCA_PEER_CACHE") or None, verbose=0).cache(_peer)(*job)


def scored(study, name, survival, out, predicted):
    kind, truth = truth_of(study, name, survival)
    known = truth[out].notna().all(axis=1).to_numpy()
    return score(
        kind, truth[out].to_numpy()[known], np.asarray(predicted)[known], truth.iloc[:, 0].var(ddof=0)
    )


def against_peers(study, fold, seed, with_peers):
    (reference, query), out, rows = split(study, fold, seed), left_out(study, fold, seed), []
    tasks = TASKS[study] | UNSEEN.get(study, {})
    stated = {name: pesca.tl.outcome(reference, name, survival=survival) for name, survival in tasks.items()}
    pesca.tl.project(query, reference)
    for name, survival in tasks.items():
        kind, truth = truth_of(study, name, survival)
        task = {"task": f"{study}: {name}", "unseen": name not in TASKS[study], "fold": fold, "seed": seed}
        for model in ("all", "markers"):
            found = pesca.get.outcome(query, name, markers=model == "markers").loc[truth.index[out]]
            row = {"method": model, "stated": stated[name].loc[model, "value"]}
            if kind == "classes":
                found, known = found[truth.columns], truth[out].dropna()
                chosen = found.loc[known.index].to_numpy()
                row["confidence"] = chosen.max(axis=1).mean()
                row["accuracy"] = np.mean(chosen.argmax(axis=1) == known.to_numpy().argmax(axis=1))
            rows.append(task | row | {"score": scored(study, name, survival, out, found)})
        for method in (PEERS | PANELS) if with_peers else ():
            found = peer(method, study, name, survival, out)
            rows.append(task | {"method": method, "score": scored(study, name, survival, out, found)})
    return rows


def show_peers(report):
    runs = report.runs
    means = runs.pivot_table("score", "task", "method", sort=False)
    names = {"all": "ours", "markers": "our 10 markers"}
    report.show(means.mean().rename(names).to_frame(f"mean of {len(means)} tasks").T)
    if "ridge" in means:
        behind = means[list(PEERS)].max(axis=1) - means["all"]
        report.figure("tasks in which the best peer is more than 0.04 ahead", (behind > 0.04).sum())
        report.figure(f"furthest behind it ({behind.idxmax()})", behind.max(), "<=", 0.04)
    ours = runs[runs["method"] == "all"].groupby("task")[["stated", "score"]].mean()
    report.figure(
        "mean distance of the stated score from that in new samples",
        (ours["stated"] - ours["score"]).abs().mean(),
        "<=",
        0.04,
    )


def small(study, n, seed, with_peers):
    """Whole subjects are drawn, and at least a third of the study is left to score on."""
    data, rows = load(study), []
    subjects = np.unique(data.obs["Subject"].astype(str), return_inverse=True)[1]
    places = np.random.default_rng([seed, n]).permutation(subjects.max() + 1)[subjects]
    out = places >= np.sort(places)[min(n, 2 * data.n_obs // 3)]
    with quiet_mudata():
        reference, query = fitted(data[~out].copy(), study), data[out].copy()
    tasks = {}
    for name, survival in (TASKS[study] | UNSEEN.get(study, {})).items():
        # So few samples may lack a class, or events.
        with suppress(ValueError):
            tasks[name] = survival, pesca.tl.outcome(reference, name, survival=survival).loc["all", "value"]
    pesca.tl.project(query, reference)
    for name, (survival, stated) in tasks.items():
        (kind, truth), predicted = truth_of(study, name, survival), pesca.get.outcome(query, name)
        predictions = {"all": predicted.loc[truth.index[out]]}
        if with_peers:
            predictions["ridge"] = peer("ridge", study, name, survival, out)
        if kind == "classes":
            # Neither method is scored on a class that was too rare to learn.
            learnt = truth.columns.isin(predicted.columns)
            predictions["all"] = predictions["all"].reindex(columns=truth.columns)
            predictions = {method: np.where(learnt, values, 0) for method, values in predictions.items()}
        scores = {
            method: scored(study, name, survival, out, values) for method, values in predictions.items()
        }
        rows.append(
            {"task": f"{study}: {name}", "kind": kind, "n": n, "seed": seed, "stated": stated, **scores}
        )
    return rows


def show_small(report):
    methods = report.runs.columns.intersection(["stated", "all", "ridge"])
    report.show(means := report.runs.groupby("task")[methods].mean())
    if "ridge" in means:
        for n, runs in report.runs.groupby("n"):
            report.figure(
                f"mean lead over ridge regression with {n} samples",
                (runs["all"] - runs["ridge"]).mean(),
                ">=",
                0,
            )
        behind = means["ridge"] - means["all"]
        report.figure(f"furthest behind ridge ({behind.idxmax()})", behind.max())


def artefacts(name, seed):
    return cell_type_beside_depth(seed) if name == "real signal" else artefact(name, seed)


def show_artefacts(report):
    runs, real = (
        report.runs[(report.runs["artefact"] == "real signal") == wanted] for wanted in (False, True)
    )
    runs = runs.assign(
        excess=runs["value"] - runs["metric"].map(_CHANCE), above=runs["low"] > runs["metric"].map(_CHANCE)
    )
    report.show(runs.pivot_table("excess", "artefact", "row"))
    studies = runs.groupby(["artefact", "seed"])["above"].any()
    report.show(studies.groupby("artefact").agg(["sum", "size"]))
    report.figure(f"share of {len(studies)} studies with any row above chance", studies.mean(), "<=", 0.05)
    for row, of_row in runs.groupby("row"):
        report.figure(
            f"share of intervals above chance, in the row `{row}`", of_row["above"].mean(), "<=", 0.05
        )
    report.figure(
        "a real cell type beside depth: lowest AUC", real.query("row == 'all'")["value"].min(), ">=", 0.9
    )


def main():
    parser = runner.parser(__doc__, repeats=1, parts=("peers", "small", "artefacts"))
    parser.add_argument("--cuts", type=int, default=2, help="of each small size (default: %(default)s)")
    parser.add_argument("--draws", type=int, default=10, help="of each artefact (default: %(default)s)")
    options = parser.parse_args()
    folds = [
        (study, fold, seed, options.peer)
        for seed in runner.seeds(options)
        for study in TASKS
        for fold in range(_FOLDS)
    ]
    cuts = [
        (study, n, options.seed + cut, options.peer)
        for study in TASKS
        for n in (30, 44, 60)
        for cut in range(options.cuts)
    ]
    nulls = [(name, options.seed + draw) for name in ARTEFACTS for draw in range(options.draws)]
    signals = [("real signal", options.seed + draw) for draw in range(3)]
    plans = {
        "peers": (against_peers, show_peers, folds),
        "small": (small, show_small, cuts),
        "artefacts": (artefacts, show_artefacts, nulls + signals),
    }
    runner.run_parts("outcomes", plans, options)


if __name__ == "__main__":
    main()
