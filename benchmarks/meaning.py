"""What the factors mean: their features, their pathways, and their ties to traits and survival.

markers   the top ten genes of TEA-seq's lineage factors, beside the ten that correlate best
pathways  random gene sets and Reactome on CLL's mRNA, beside decoupler's ulm (2,000 sets)
subjects  coin flips per infant, and simulated designs without an association (1,000 repeats)
survival  Cox regression on CLL, beside lifelines, and with shuffled outcomes (200 repeats)
"""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

import muon_pesca as pesca
from muon_pesca.datasets._reactome import reactome

from . import real_studies, runner


def fitted(data, **arguments):
    pesca.tl.fit(data, progress=False, **arguments)
    return data


def markers(options):
    data = fitted(real_studies.tea_seq())
    scores, genes = pesca.get.scores(data), real_studies.log_normalised(data["rna"].to_df())
    # A lineage factor has at least half of its variance between the cell types.
    between = scores.groupby(data.obs["cell_type"], observed=True).transform("mean").var() / scores.var()
    rows = []
    for factor in scores.columns[(between >= 0.5) & pesca.get.structure(data)["rna"]]:
        sizes = genes.corrwith(scores[factor]).abs()
        row = {"factor": factor}
        for rank_by in ("explained", "loading"):
            top = pesca.get.top_features(data, "rna", factor=factor, rank_by=rank_by).index
            row[rank_by] = sizes[top].mean() / sizes.nlargest(10).mean()
        rows.append(row)
    report = runner.Report("markers", rows, options)
    report.show(report.runs)
    report.figure(
        "top ten over best ten correlations, worst factor", report.runs["explained"].min(), ">=", 0.8
    )
    report.figure("the same, ranked by loading", report.runs["loading"].min())


def ulm(data, sets):
    """Return decoupler's t-values for the loadings, by factor and gene set."""
    import decoupler

    loadings = pesca.get.loadings(data, "mRNA").T.loc[lambda table: table.any(axis=1)]
    net = pd.Series(sets).explode().rename_axis("source").reset_index(name="target")
    return decoupler.mt.ulm(loadings, net, tmin=5)[0].stack()


def pathways(options):
    data, rng = fitted(pesca.datasets.cll(), scale=True), np.random.default_rng(options.seed)
    genes = data["mRNA"].var_names
    sizes = np.geomspace(5, 300, options.repeats or 2000).astype(int)
    random = {f"set{i}": list(rng.choice(genes, size, replace=False)) for i, size in enumerate(sizes)}
    pvalues = {
        "pesca": pesca.tl.enrich(data, "mRNA", random)["pvalue"].to_numpy(),
        "decoupler": 2 * stats.t.sf(ulm(data, random).abs(), len(genes) - 2),
    }
    rows = [
        {"method": method, "level": level, "rate": np.mean(values < level), "tests": len(values)}
        for method, values in pvalues.items()
        for level in (0.05, 0.01, 0.001, 0.0001)
    ]
    report = runner.Report("pathways", rows, options)
    for method, level, rate, tests in report.runs.itertuples(index=False):
        target = ("<=", stats.binom.ppf(0.99, tests, level) / tests) if method == "pesca" else ()
        report.figure(f"{method}: random sets with p < {level}", rate, *target)

    sets = reactome()
    table, cost = runner.timed(pesca.tl.enrich, data, "mRNA", sets)
    table = table.join(ulm(data, sets).rename("t"), on=["factor", "gene_set"])
    found = table[table["padj"] < 0.05]
    report.show(found.groupby("factor", sort=False).head(1))
    report.figure("Reactome: pairs of factor and pathway tested", len(table))
    report.figure("Reactome: pairs with padj < 0.05", len(found))
    report.figure("share of those with decoupler's sign", np.mean(found["effect"] * found["t"] > 0))
    report.figure("correlation of z-values with decoupler's t", _z_values(table).corr(table["t"]))
    report.figure("seconds for Reactome", cost["wall_s"])


def _z_values(table):
    return np.sign(table["effect"]) * stats.norm.isf(table["pvalue"] / 2)


def with_scores(scores, obs):
    """Return an object whose stored fit has these scores, and no more than the tests read."""
    factors = [f"Factor{i + 1}" for i in range(scores.shape[1])]
    uns = {"format_version": 1, "params": {}, "structure": pd.DataFrame({"X": True}, index=factors)}
    uns["modalities"] = pd.DataFrame(index=["X"])
    obsm = {"X_pesca": scores, "pesca_coverage": np.ones((len(scores), 1))}
    return AnnData(obs=obs.rename(index=str), obsm=obsm, uns={"pesca": uns})


def designs(rng):
    """Yield a name, each subject's number of samples, and the intraclass correlation."""
    yield "40 subjects x 5 visits", np.full(40, 5), 0.7
    yield "40 subjects x 1 to 8 visits", rng.integers(1, 9, 40), 0.5
    yield "10 subjects x 1, 30 x 10", np.repeat([1, 10], [10, 30]), 0.1
    yield "8 donors x 20 to 500 cells", np.geomspace(20, 500, 8).astype(int), 0.2


def null_rates(sizes, correlation, repeats, rng):
    owner = np.repeat(np.arange(len(sizes)), sizes)
    n, visit = len(owner), np.concatenate([np.arange(size) for size in sizes])

    def draw(*columns):
        own, noise = rng.normal(size=(len(sizes), *columns))[owner], rng.normal(size=(n, *columns))
        return np.sqrt(correlation) * own + np.sqrt(1 - correlation) * noise

    # Subjects also differ in their slopes over time.
    scores = draw(repeats) + 0.2 * rng.normal(size=(len(sizes), repeats))[owner] * np.log1p(visit)[:, None]
    obs = pd.DataFrame(
        {
            "first quarter": owner < len(sizes) // 4,
            "three arms": (owner % 3).astype(str),
            "visit": visit,
            "drifting": draw(),
            "state": np.digitize(draw(), [-1, 0, 1]).astype(str),
        }
    )
    keys = list(obs)
    obs = obs.assign(subject=owner, weight=draw(), time=np.exp(draw()), event=rng.random(n) < 0.7)
    data = with_scores(scores, obs)
    for adjust in (None, "weight"):
        table = pesca.tl.associate(
            data, keys, adjust=adjust, subjects="subject", survival={"survival": ("time", "event")}
        )
        yield adjust, (table["pvalue"] < 0.05).groupby(table["covariate"], sort=False).mean()


def subjects(options):
    data, repeats = fitted(real_studies.microbiome("infants")), options.repeats or 1000
    rng = np.random.default_rng(options.seed)
    infant = pd.factorize(data.obs["Subject"])[0]
    flips = {f"flip{i}": (rng.random(infant.max() + 1) < 0.5)[infant] for i in range(repeats)}
    data.obs = data.obs.join(pd.DataFrame(flips, index=data.obs_names))
    rows = [
        {"design": name, "adjusted": adjust is not None, **rates}
        for name, sizes, correlation in designs(rng)
        for adjust, rates in null_rates(sizes, correlation, repeats, rng)
    ]
    report = runner.Report("association_subjects", rows, options)
    report.show(report.runs)
    for given, target in (("Subject", ("<=", 0.07)), (False, ())):
        runs = pesca.tl.associate(data, flips, subjects=given).groupby("covariate")["pvalue"]
        share = np.mean([stats.false_discovery_control(pvalues).min() < 0.05 for _, pvalues in runs])
        report.figure(f"coin flips per infant with a finding, subjects={given!r}", share, *target)
    report.figure(
        "lowest padj of age", pesca.tl.associate(data, "Age", subjects="Subject")["padj"].min(), "<=", 0.05
    )
    report.figure("highest simulated share of p < 0.05", report.runs.iloc[:, 2:].max(axis=None))


def survival(options):
    from lifelines import CoxPHFitter

    data, outcome = fitted(pesca.datasets.cll(), scale=True), {"treatment": ("TTT", "treatedAfter")}
    table = pesca.tl.associate(data, survival=outcome, adjust=["age", "Gender"]).set_index("factor")
    clinic = data.obs[["TTT", "treatedAfter", "age"]].assign(male=data.obs["Gender"] == "m")
    rows = []
    for factor, scores in pesca.get.scores(data, mask_unmeasured=True).items():
        frame = clinic.assign(score=scores).dropna().astype(float)
        frame["score"] /= frame["score"].std()
        peer = CoxPHFitter().fit(frame, "TTT", "treatedAfter").summary.loc["score"]
        rows.append({"factor": factor, **table.loc[factor, ["effect", "pvalue"]], **peer[["coef", "p"]]})
    report = runner.Report("survival", rows, options)
    runs = report.runs
    report.figure(
        "largest difference from lifelines' coefficient", (runs["effect"] - runs["coef"]).abs().max()
    )
    report.figure("largest difference in log p", np.log(runs["pvalue"] / runs["p"]).abs().max())
    shuffled = []
    for seed in runner.seeds(options, 200):
        data.obs = clinic.sample(frac=1, random_state=seed).set_axis(clinic.index)
        shuffled.append(pesca.tl.associate(data, survival=outcome))
    report.figure("shuffled outcomes: share of p < 0.05", (pd.concat(shuffled)["pvalue"] < 0.05).mean())
    report.figure(
        "shuffled outcomes: runs with a finding", np.mean([t["padj"].min() < 0.05 for t in shuffled])
    )


def main():
    parts = {part.__name__: part for part in (markers, pathways, subjects, survival)}
    options = runner.parser(__doc__, repeats=None, parts=list(parts)).parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
