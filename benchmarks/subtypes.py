"""Does `tl.subtypes` find known groups, and does it refuse to cut a single cloud?

real     the adjusted Rand index with the real studies' groupings, given their number, beside k-means on ten
         principal components. Each study is cut into halves, as in `replication`
clouds   how often simulated studies without groups get "no clear subtypes"
planted  how often the right number is chosen, and whether certainties hold in projected samples
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import muon_pesca as pesca

from . import methods, real_studies, runner, studies
from .more_studies import STUDIES
from .replication import halves_of
from .simulations import study

#: The number of factors that the modalities share.
SHARED = 3
CLOUDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(3, shape),
    "uniform": lambda rng, shape: rng.random(shape),
    "one uniform factor": lambda rng, shape: rng.random((shape[0], 1)),
    "curved": lambda rng, shape: (x := rng.normal(size=shape)) + [0, 1, 0] * x[:, :1] ** 2,
}
#: What else is true of a study with a normal cloud, or with three groups.
DESIGNS = ["batch in one modality", "lacking modalities", "repeated subjects", "one modality"]
#: The groups' shares, and the distance between any two in standard deviations.
PLANTED = {
    "two": ([1, 1], 5),
    "two, close": ([1, 1], 4),
    "two, one rare": ([9, 1], 6),
    "three": ([1, 1, 1], 5),
    "three, uneven": ([6, 3, 1], 6),
    "five": ([1] * 5, 6),
}


GROUPINGS = {
    "CLL": ["IGHV"],
    "ACC": ["C1A.C1B", "COC", "MethyLevel"],
    "adenomas": ["Study.Group"],
    "infants": ["Age"],
    "IBD": ["diseaseCat"],
    "pregnancy": ["trimester"],
    "hearts": ["ischaemic"],
    **{name: ["cell_type"] for name in ("TEA-seq", "SNARE-seq", "ASAP-seq")},
}


@cache
def acc_annotations():
    table = real_studies.mini_acc().colData
    return pd.DataFrame({name: list(table.listData[name]) for name in GROUPINGS["ACC"]}, list(table.rownames))


def groupings(name, obs):
    obs = acc_annotations().reindex(obs.index) if name == "ACC" else obs
    obs = obs.assign(trimester=obs.index.str[-1], ischaemic=obs.index.str.contains("IZ"))
    # Mis stands for an unlabelled nucleus.
    return obs[GROUPINGS[name]].astype(object).mask(lambda labels: labels.isin(["Mis"]))


def real(name, seed):
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA
    from sklearn.metrics import adjusted_rand_score

    rows = []
    for half, data in enumerate(halves_of(STUDIES[name](), seed)):
        tables = [(own := studies.aligned(data, each)).sub(own.mean()).fillna(0) for each in data.mod]
        pca = PCA(min(10, data.n_obs - 1), random_state=0)
        spaces = {
            "PCA": pca.fit_transform(np.hstack(tables)),
            "PCA, modalities alike": pca.fit_transform(np.hstack([x / np.linalg.norm(x) for x in tables])),
        }
        methods.fit(data, "refined", subjects="Subject" if "Subject" in data.obs else None)
        spaces["all our scores"] = data.obsm["X_pesca"]
        for grouping, truth in groupings(name, data.obs).items():
            n, known = truth.nunique(), truth.notna().to_numpy()
            pesca.tl.subtypes(data, n=n)
            found = {"subtypes": data.obs["pesca_subtype"].cat.codes.to_numpy()}
            found |= {own: KMeans(n, n_init=10, random_state=0).fit_predict(x) for own, x in spaces.items()}
            indices = {
                own: adjusted_rand_score(truth[known].astype(str), x[known]) for own, x in found.items()
            }
            rows.append({"study": name, "grouping": grouping, "seed": seed, "half": half} | indices)
    return rows


def show_real(report):
    table = report.runs.drop(columns=["seed", "half"]).groupby(["study", "grouping"], sort=False).mean()
    report.show(table.round(2))
    means = table.mean()
    for name, value in means.drop("subtypes").items():
        report.figure(f"mean adjusted Rand index: k-means on {name}", value)
    report.figure("mean adjusted Rand index: subtypes", means["subtypes"], ">=", means.drop("subtypes").max())


def measured(rng, shared, design=None):
    """Return three modalities that share these factors, and have one of their own each."""
    n = len(shared)
    shared, own = (shared - shared.mean(axis=0)) / shared.std(axis=0), rng.normal(size=(3, n, 1))
    if design == "batch in one modality":
        own[0] = rng.choice([-3, 3], (n, 1))
    views = {
        name: np.hstack([shared, x]) @ rng.normal(0, size, (shared.shape[1] + 1, width))
        + rng.normal(size=(n, width))
        for name, x, width, size in zip("ABC", own, (100, 60, 20), (0.5, 0.5, 0.25), strict=True)
    }
    if design == "lacking modalities":
        lacking = rng.integers(4, size=n)
        views["A"][lacking < 2], views["B"][lacking == 0] = np.nan, np.nan
    return study({"subject": np.arange(n) // 4}, **({"A": views["A"]} if design == "one modality" else views))


def chosen(data, design):
    methods.fit(data, "refined", n_factors=12, subjects="subject" if design == "repeated subjects" else None)
    return pesca.tl.subtypes(data).query("chosen")["n"].item()


def cloud(kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])
    n = [40, 100, 200, 400, 1000][seed % 5]
    shared = CLOUDS.get(kind, CLOUDS["normal"])(rng, (n, SHARED))
    if kind == "repeated subjects":
        shared = np.repeat(shared[::4], 4, axis=0) + 0.3 * shared
    return [{"kind": kind, "seed": seed, "n": n, "refused": chosen(measured(rng, shared, kind), kind) == 1}]


def show_clouds(report):
    report.show(report.runs.pivot_table("refused", "kind", "n", margins=True, sort=False))
    report.figure("single clouds with no clear subtypes", report.runs["refused"].mean(), ">=", 0.9)


def planted(kind, seed, n=200):
    """Half of the samples are fitted, and the others projected. One shared factor owes nothing to groups."""
    from sklearn.metrics import adjusted_rand_score

    rng = np.random.default_rng([seed, *kind.encode()])
    shares, distance = PLANTED.get(kind, PLANTED["three"])
    groups = rng.choice(len(shares), 2 * n, p=np.divide(shares, sum(shares)))
    if kind == "repeated subjects":
        groups = np.repeat(groups[::4], 4)
    corners = np.linalg.svd(np.eye(len(shares)) - 1 / len(shares))[0] * (
        np.arange(len(shares)) < len(shares) - 1
    )
    data = measured(rng, distance / 2**0.5 * corners[groups] + rng.normal(size=(2 * n, len(shares))), kind)
    reference, query = data[:n].copy(), data[n:].copy()
    row = {"kind": kind, "seed": seed, "right_number": chosen(reference, kind) == len(shares)}
    pesca.tl.project(query, reference)
    old, new = (own.obs["pesca_subtype"].cat.codes.to_numpy() for own in (reference, query))
    row |= {"fitted": adjusted_rand_score(groups[:n], old), "projected": adjusted_rand_score(groups[n:], new)}
    if row["right_number"]:
        meaning = pd.crosstab(old, groups[:n]).idxmax(axis=1).reindex(new).to_numpy()
        row |= {
            "certainty": query.obs["pesca_subtype_certainty"].mean(),
            "correct": np.mean(meaning == groups[n:]),
        }
    return [row]


def show_planted(report):
    runs = report.runs.drop(columns="seed")
    report.show(runs.groupby("kind", sort=False).mean().round(3))
    report.figure("the right number is chosen", runs["right_number"].mean())
    report.figure("mean certainty of projected samples", runs["certainty"].mean())
    report.figure("share of them in the right subtype", runs["correct"].mean())


def main():
    parser = runner.parser(__doc__, repeats=None, parts=["real", "clouds", "planted"])
    options = parser.parse_args()
    plans = {
        "real": (real, show_real, product(GROUPINGS, runner.seeds(options, 2))),
        "clouds": (cloud, show_clouds, product([*CLOUDS, *DESIGNS], runner.seeds(options, 10))),
        "planted": (planted, show_planted, product([*PLANTED, *DESIGNS], runner.seeds(options, 8))),
    }
    runner.run_parts("subtypes", plans, options)


if __name__ == "__main__":
    main()
