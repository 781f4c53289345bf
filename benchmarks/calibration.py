"""Do the p-values, intervals and verdicts hold where designs meet?

designs  chosen cells, which cross subjects, covariates, cohorts, time, space, missing modalities,
         likelihoods and sizes
batches  cells whose batches differ technically and in composition
random   cells that are drawn at random, one run each
real     the real studies, with one modality's subjects exchanged
alarms   samples that are poor but nobody else's, and true swaps
artefacts  unrelated modalities with a common depth, batch, correction or limit, in designs drawn at random
beside   the same, with a real programme that goes with the depth
effects  the intervals of `tl.associate` in the chosen cells, with `reference`, `within` and `adjust`

A run fits two unrelated modalities, and then two that share one factor. What new samples show is measured
in new subjects, along new smooth curves, at the same levels of the covariates.

By default each cell gets a few runs, and all parts take some minutes together. `--repeats` gives more runs of
each cell.
"""

from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from mudata import MuData
from scipy.special import expit, logsumexp
from scipy.stats import binom

import muon_pesca as pesca
from muon_pesca import _model
from muon_pesca._compat import quiet_mudata

from . import fit_artefacts, real_studies, runner
from .simulations import matched, study

WIDTH, N_NEW, TRIALS = 50, 800, 6
LIKELIHOODS = ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial", "ordinal"]
COVARIATES = [None, "number", "few between", "many between", "few within", "many within", "pairs"]
SIMULATED_DEPTHS = [name for name in fit_artefacts.ARTEFACTS if "real" not in name and name != "batches"]
TARGETS = {
    **dict.fromkeys(["sharing", "associate"], ("<=", 0.06)),
    **dict.fromkeys(["false_finding", "false_prediction", "reliable_shared"], ("<=", 0.05)),
    "subtypes": ("<=", 0.1),
    **dict.fromkeys(["agreement_covers", "predictability_covers", "found"], (">=", 0.9)),
}
LABELS = {
    "sharing": "null p-values of sharing below 0.05",
    "associate": "null p-values of `tl.associate` below 0.05",
    "false_finding": "null fits with a shared factor",
    "reliable_shared": "null fits with a reliable shared factor",
    "false_prediction": "unrelated modalities called predictable",
    "subtypes": "null fits with subtypes",
    "found": "a real factor is found",
    "agreement_covers": "the agreement's interval covers",
    "predictability_covers": "predictability's interval covers",
}
POOLS = {
    "designs": ["designs", "batches"],
    "random designs": ["random"],
    "artefacts": ["artefacts"],
    "signal beside depth": ["beside"],
    "real studies": ["real"],
}


@dataclass(frozen=True)
class Cell:
    n: int = 100
    #: Samples a subject; 0 stands for 1 to 6.
    visits: int = 1
    covariate: str | None = None
    cohorts: bool = False
    smooth: str | None = None
    missing: bool = False
    likelihood: str = "gaussian"
    #: The covariate is given as `batches`, and its levels differ in their scores too.
    batches: bool = False
    #: The covariate affects B alone and is given for B alone, as a plex is for proteins.
    only_b: bool = False

    @classmethod
    def drawn(cls, rng):
        def pick(*values):
            return values[rng.integers(len(values))]

        n, smooth = pick(20, 40, 100, 200, 500), pick(None, None, "time", "space", "visits")
        visits = pick(1, 2) if n == 20 else pick(1, 1, 2, 4, 0)
        return cls(
            n, visits, pick(*COVARIATES), pick(False, True), smooth, pick(False, True), pick(*LIKELIHOODS)
        )

    def __str__(self):
        return ", ".join(
            f"{name}={value}"
            for name, value in asdict(self).items()
            if value != getattr(Cell, name) or name == "n"
        )


CELLS = [
    Cell(20),
    Cell(500),
    Cell(40, likelihood="bernoulli"),
    Cell(40, 4),
    Cell(96, 4, cohorts=True),
    Cell(96, 4, "many between"),
    Cell(96, 0, "many within", missing=True),
    Cell(60, covariate="pairs"),
    Cell(smooth="time"),
    Cell(200, smooth="space", cohorts=True),
    Cell(120, 4, "few between", smooth="visits"),
    Cell(120, 2, "few within", cohorts=True, smooth="time", missing=True),
    Cell(120, 4, "few between", likelihood="bernoulli"),
    Cell(covariate="number", missing=True, likelihood="binomial"),
    Cell(cohorts=True, smooth="time", likelihood="poisson"),
    Cell(120, 0, "many between", likelihood="negative_binomial"),
    Cell(80, 2, cohorts=True, likelihood="ordinal"),
]
BATCHES = [
    Cell(200, covariate="few within", batches=True),
    Cell(96, 4, "few between", batches=True, missing=True),
    Cell(120, covariate="many within", batches=True, likelihood="negative_binomial"),
    Cell(60, covariate="many within", batches=True, missing=True, only_b=True),
    Cell(96, 4, "few between", batches=True, only_b=True),
    Cell(covariate="number", likelihood="poisson", only_b=True),
]


class World:
    """The samples of a cell, and a process that draws values as dependent as they are."""

    def __init__(self, cell, rng):
        self.cell, self.rng, n = cell, rng, cell.n
        sizes = np.full(n, cell.visits) if cell.visits else 1 + np.arange(n) % 6
        self.subjects = subjects = np.repeat(np.arange(n), sizes)[:n]
        n_subjects, visit = subjects[-1] + 1, np.arange(n) - np.searchsorted(subjects, subjects)
        self.obs = {
            "subject": subjects,
            "cohort": subjects % 3 if n > 20 else subjects % 2,
            "covariate": {
                "number": rng.normal(size=n),
                "few between": subjects * 4 // n_subjects,
                "many between": subjects // 3,
                "few within": rng.permutation(n) % 3,
                "many within": rng.permutation(n) // 6,
                "pairs": np.arange(n) // 2,
            }.get(cell.covariate, np.zeros(n, int)),
        }
        places = (
            visit[:, None] / 4
            if cell.smooth == "visits" and visit.any()
            else rng.random((n, 1 + (cell.smooth == "space")))
        )
        distances = np.sum((places[:, None] - places) ** 2, axis=2) / rng.uniform(0.07, 0.25) ** 2
        self.places, self.root = places, np.linalg.cholesky(np.exp(-distances / 2) + 1e-6 * np.eye(n))

    def draw(self, width, smooth=0.0, subject=0.5):
        normal, n = self.rng.normal, self.cell.n
        values = subject**0.5 * normal(size=(n, width))[self.subjects] + (1 - subject) ** 0.5 * normal(
            size=(n, width)
        )
        smooth *= self.cell.smooth is not None
        return smooth**0.5 * self.root @ normal(size=(n, width)) + (1 - smooth) ** 0.5 * values

    def effects(self, width):
        """Return those of the cohorts and the covariate: two modalities x samples x features."""
        rng, cell, obs = self.rng, self.cell, self.obs
        known = rng.normal(0, 0.4, (2, 3, width))[:, obs["cohort"]] * cell.cohorts
        affected = np.array([not cell.only_b, True])[:, None, None]
        if cell.covariate == "number":
            known += affected * obs["covariate"][:, None] * rng.normal(0, 0.4, (2, 1, width))
        elif cell.covariate:
            known += affected * rng.normal(0, 0.4, (2, cell.n, width))[:, obs["covariate"]]
        return known

    def study(self, shared, repeats):
        """Return the study, and new ones of the same features, with the true scores of the first."""
        rng, cell, obs = self.rng, self.cell, self.obs
        loadings, smooth, icc = (
            rng.normal(0, 0.7, (2, 2, WIDTH)),
            rng.choice([0.6, 0.95]),
            rng.choice([0.3, 0.8]),
        )
        known, drawn = self.effects(WIDTH), []
        composition = rng.normal(0, 0.5, (cell.n, 2))[obs["covariate"]] if cell.batches else 0
        for _ in range(1 + repeats):
            scores = np.array([self.draw(2, smooth, icc) for _ in "AB"])
            scores[1, :, 0] = scores[1 - shared, :, 0]
            theta = (scores + composition) @ loadings + known
            drawn.append((theta[0] + self.draw(WIDTH), self._observed(theta[1]), scores[0, :, :1]))
        first, second, truth = drawn[0]
        if cell.missing:
            lacking = rng.permutation(cell.n) % 8
            first[lacking == 0], second[lacking == 1] = np.nan, np.nan
        return (
            self._annotated(first, second),
            [np.vstack(each) for each in zip(*drawn[1:], strict=True)][:2],
            truth,
        )

    def _observed(self, theta):
        rng, kind = self.rng, self.cell.likelihood
        if kind == "gaussian":
            return theta + self.draw(WIDTH)
        if kind == "ordinal":
            return np.digitize(2 * theta + rng.logistic(size=theta.shape), [-3, -1, 1, 3]).astype(float)
        if kind in ("bernoulli", "binomial"):
            return rng.binomial(1 if kind == "bernoulli" else TRIALS, expit(2 * theta - 0.5)).astype(float)
        means = np.exp(1.5 + 0.6 * theta + rng.normal(0, 0.3, (len(theta), 1)))
        return rng.poisson(means if kind == "poisson" else rng.gamma(5, means / 5)).astype(float)

    def _annotated(self, first=None, second=None, *, elsewhere=False):
        matrices = {
            name: values for name, values in zip("AB", (first, second), strict=True) if values is not None
        }
        repeats = len(next(iter(matrices.values()))) // self.cell.n
        obs = {name: np.tile(values, repeats) for name, values in self.obs.items()}
        obs["covariate"] = (
            obs["covariate"] if self.cell.covariate == "number" else pd.Categorical(obs["covariate"])
        )
        data = study(obs, **matrices)
        data.obsm["place"] = np.tile(self.places, (repeats, 1)) + 10 * elsewhere
        return data

    def fit(self, data, values=None):
        """`values` are the arguments that describe them, if they are not of the cell's likelihood."""
        cell, obs = self.cell, pd.DataFrame(self.obs)
        # A covariate that determines the cohort stands for it.
        crossed = cell.covariate == "number" or obs.groupby("covariate")["cohort"].nunique().max() > 1
        column = {"B": "covariate"} if cell.only_b else "covariate"
        if values is None:
            values = {"likelihoods": {"A": "gaussian", "B": cell.likelihood}}
            values["n_trials"] = TRIALS if cell.likelihood == "binomial" else None
        pesca.tl.fit(
            data,
            **values,
            subjects="subject" if cell.visits != 1 else None,
            **({"batches" if cell.batches else "covariates": column} if cell.covariate else {}),
            cohorts="cohort" if cell.cohorts and crossed else None,
            smooth="place" if cell.smooth else None,
            n_factors=10,
            progress=False,
        )

    def null_columns(self):
        """Return columns that owe nothing to the data, and are as dependent as the samples."""
        traits = self.rng.normal(size=(self.cell.n, 3))[self.subjects]
        shuffled = pd.Series(self.rng.random(self.cell.n)).groupby(
            self.obs["covariate"] * (self.cell.covariate != "number")
        )
        columns = [
            *self.draw(3, 0.9).T,
            *(self.draw(2, 0.5).T > 0),
            traits[:, 0],
            traits[:, 1] > 0,
            shuffled.rank() % 2 > 0,
        ]
        groups = pd.Categorical(np.digitize(self.draw(1, 0.7)[:, 0], [-0.5, 0.5]))
        return {f"null{number}": np.asarray(own) for number, own in enumerate(columns)} | {
            "null_groups": groups
        }

    def seen_in(self, new, reference, factor):
        """Return the agreement on a factor in new samples, and the share of B's deviance that A predicts."""
        from_a, from_b = (
            self._annotated(new[0], elsewhere=True),
            self._annotated(None, new[1], elsewhere=True),
        )
        for query in (from_a, from_b):
            pesca.tl.project(query, reference)
        stored = _model.read(from_b)
        own, features = stored["B"].parameters, [int(name[1:]) for name in stored["B"].feature_names]
        sizes = 0 if stored["B"].log_size is None else stored["B"].log_size[:, None]
        null = own.offsets + stored.covariates @ own.effects.T + own.codec.decoder[:, -2:].sum(axis=1)
        predicted = pesca.get.predict(from_a, "B", link=True).to_numpy()
        columns = np.column_stack([np.ones(from_a.n_obs), stored.covariates])
        if self.cell.batches:
            # Predictability is stated within batches, whose composition is not among their effects.
            composition = stored.scores @ own.loadings.T
            null += stored.covariates @ np.linalg.lstsq(columns, composition)[0][1:]
            predicted = predicted + stored.covariates @ np.linalg.lstsq(columns, null - predicted)[0][1:]
        if own.likelihood.has_depth:
            # A prediction has its own depth, and here the true one is given.
            totals = np.log(np.nansum(new[1][:, features], axis=1, keepdims=True) + 0.5)
            predicted, null = (x + totals - sizes - logsumexp(x, 1, keepdims=True) for x in (predicted, null))
        shape, varies = own.noise.shape(stored["B"].n_trials or 1.0), ~np.isnan(own.noise.dispersions)
        model, none = (
            (
                own.likelihood.half_deviance(new[1][:, features], theta + sizes, shape).sum(axis=0)
                * (own.scale**-2 if own.likelihood.identity_link else own.noise.precisions)
            )[varies].sum()
            for theta in (predicted, null)
        )
        versions = np.column_stack(
            [
                pesca.get.scores(query).get(factor, pd.Series(0.0, query.obs_names))
                for query in (from_a, from_b)
            ]
        )
        return np.corrcoef((versions - columns @ np.linalg.lstsq(columns, versions)[0]).T)[
            0, 1
        ], 1 - model / none


def null_figures(data, name):
    """Count the p-values of a modality that is unrelated to the others, and say what is claimed of it."""
    table = pesca.get.sharing(data)
    pvalues = (
        table.loc[table["modality"] == name, "pvalue"].dropna()
        if len(data.mod) > 2
        else table["pvalue"].dropna()
    )
    structure = pesca.get.structure(data)
    shared = structure[name] & (structure.sum(axis=1) > 1)
    row = {"sharing": (pvalues < 0.05).sum(), "sharing_of": len(pvalues), "any_shared": shared.any()}
    return row | {"false_finding": shared.any()}


def run(cell, seed):
    world = World(cell, np.random.default_rng([seed, *str(cell).encode()]))
    data = world.study(False, 0)[0]
    world.fit(data)
    data.obs = data.obs.assign(**(columns := world.null_columns()))
    pvalues, stated = (
        pesca.tl.associate(data, list(columns))["pvalue"].dropna(),
        pesca.get.predictability(data),
    )
    row = {
        "cell": str(cell),
        "seed": seed,
        **null_figures(data, "B"),
        "associate": (pvalues < 0.05).sum(),
        "associate_of": len(pvalues),
    }
    row["false_prediction"] = (stated["low"] > 0).mean()

    data, new, truth = world.study(True, -(-N_NEW * (1 + 2 * bool(cell.smooth)) // cell.n))
    world.fit(data)
    scores, table = pesca.get.scores(data), pesca.get.sharing(data).set_index(["factor", "modality"])
    shared = scores.columns[pesca.get.structure(data).all(axis=1)]
    factor = shared[matched(truth, scores[shared])[0][0]] if len(shared) else None
    seen, claims = (
        world.seen_in(new, data, factor),
        {"predictability": pesca.get.predictability(data).loc["B"].rename({"r2": "value"})},
    )
    row |= {
        "found": factor is not None,
        "present": factor is not None,
    }
    if factor is not None:
        claims["agreement"] = table.loc[factor, "B"].rename({"agreement": "value"})
    for name, value in zip(("agreement", "predictability"), seen, strict=True):
        if name in claims and not np.isnan(claims[name]["low"]):
            claim = claims[name]
            row |= {
                f"{name}_covers": float(claim["low"] <= value <= claim["high"]),
                f"{name}_gap": claim["value"] - value,
            }
    return [row]


def random_run(seed):
    return run(Cell.drawn(np.random.default_rng([seed, 1])), seed)


def with_artefact(name, seed, programme=0, cell=None):
    """Return a fitted study of the cell, or of one drawn at random, its world, and the samples' classes."""
    rng = np.random.default_rng([seed, *name.encode()])
    if cell is None:
        cell, n = Cell.drawn(rng), int(rng.choice([60, 100, 200] if programme else [16, 24, 48, 100, 200]))
        cell = Cell(n) if n < 48 else replace(cell, n=n, likelihood="gaussian")
    world = World(cell, rng)
    measured = [
        ~(cell.missing & (lacking == side)) for lacking in [rng.permutation(cell.n) % 8] for side in (0, 1)
    ]
    known = world.effects(fit_artefacts.WIDTH)
    parts, arguments, classes = fit_artefacts.modalities(name, rng, world.draw, known, measured, programme)
    with quiet_mudata():
        data = MuData(parts)
    rows = data.obs_names.astype(int)
    data.obs = data.obs.assign(**{name: values[rows] for name, values in world.obs.items()})
    if cell.covariate != "number":
        data.obs["covariate"] = pd.Categorical(data.obs["covariate"])
    data.obsm["place"] = world.places[rows]
    world.fit(data, arguments)
    return data, world, classes[rows]


def artefact(name, seed):
    """Count what is claimed. Modalities do agree on a technical factor, so its p-values are not null."""
    data, world, _ = with_artefact(name, seed)
    factors, subtypes = pesca.get.factors(data), pesca.tl.subtypes(data)
    columns = {name: values[data.obs_names.astype(int)] for name, values in world.null_columns().items()}
    data.obs = data.obs.assign(**columns)
    tests = {"associate": pesca.tl.associate(data, list(columns))["pvalue"].dropna()}
    row = {"artefact": name, "cell": str(world.cell), "seed": seed, "technical": factors["technical"].any()}
    row["subtypes"] = subtypes.loc[subtypes["chosen"], "n"].item() > 1
    if name not in fit_artefacts.BOUNDED:
        sharing = pesca.get.sharing(data)
        tests["sharing"] = sharing["pvalue"][
            ~sharing["factor"].map(factors["technical"]).astype(bool)
        ].dropna()
        row["reliable_shared"] = float((factors["reliable"] & (factors["kind"] != "distinct")).any())
        predicted = (pesca.get.predictability(data)["low"] > 0).mean()
        row["predicted_as_technical" if row["technical"] else "false_prediction"] = predicted
    for test, pvalues in tests.items():
        row |= {test: (pvalues < 0.05).sum(), f"{test}_of": len(pvalues)}
    return [row]


def beside(name, seed):
    """Is the factor that parts two real classes kept, although their depths differ?"""
    data, _, classes = with_artefact(name, seed, programme=1.5, cell=Cell((60, 100, 200)[seed % 3]))
    near = pesca.get.scores(data).corrwith(pd.Series(classes, data.obs_names, float)).abs()
    subtypes = pesca.tl.subtypes(data)
    row = {"artefact": name, "seed": seed, "two_subtypes": subtypes.loc[subtypes["chosen"], "n"].item() == 2}
    return [row | {"found": near.max() > 0.8 and pesca.get.factors(data).loc[near.idxmax(), "reliable"]}]


def exchanged(name, seed):
    """Give each subject's data in one modality to another subject with the same number of samples."""
    data, rng = real_studies.load(name), np.random.default_rng(seed)
    modality = data[moved := list(data.mod)[seed % len(data.mod)]]
    subjects = data.obs.get("Subject", data.obs_names.to_series())[modality.obs_names]
    groups = [rng.permutation(rows) for rows in subjects.groupby(subjects, observed=True).indices.values()]
    values = modality.X.copy()
    for size in {len(rows) for rows in groups}:
        alike = np.array([rows for rows in groups if len(rows) == size])
        values[alike.ravel()] = modality.X[rng.permutation(alike).ravel()]
    modality.X = values
    designs = {"infants": {"subjects": "Subject", "cohorts": "diet"}}.get(name, {})
    pesca.tl.fit(data, **designs, progress=False)
    return [{"cell": name, "seed": seed, **null_figures(data, moved)}]


def alarms(kind, seed, n=200):
    """Ten samples of A are poor, or swapped in pairs. An alarm is odds of 100 on a stranger."""
    rng, odd = np.random.default_rng(seed), np.arange(n)[:, None] < 10
    scores, degree = rng.normal(size=(n, 6)), rng.uniform(0.3, 1, (n, 1)) * odd
    theta, *others = (scores @ rng.normal(0, 0.6, (6, 80)) for _ in range(2 + seed % 2))
    values = theta + rng.normal(size=theta.shape)
    values = {
        "shallow": rng.poisson(np.exp(theta / 2 + 1.5 - 4.5 * degree)).astype(float),
        "sparse": np.where(rng.random(theta.shape) < 0.95 * degree**0.3, np.nan, values),
        "noisy": values + 5 * degree * rng.normal(size=theta.shape),
        "swapped": values[np.r_[9:-1:-1, 10:n]],
    }[kind]
    data = study(
        A=values, **{name: own + rng.normal(size=own.shape) for name, own in zip("BC", others, strict=False)}
    )
    pesca.tl.fit(data, n_factors=15, progress=False)
    named = pesca.get.samples(data).pivot(index="sample", columns="modality", values="mismatch").loc[
        data.obs_names
    ] > np.log(100)
    row = {
        "kind": kind,
        "seed": seed,
        "odd": named[:10].any(axis=1).mean(),
        "sound": named[10:].any(axis=1).mean(),
    }
    return [
        row
        | {
            "right_modality": (named[:10]["A"] & (named[:10].sum(axis=1) == 1)).mean()
            if kind == "swapped" and seed % 2
            else np.nan
        }
    ]


def effects(cell, seed, repeats=12):
    """Test columns that owe nothing to the fitted scores, and then scores that follow those columns.

    The true effect of the second kind is the mean of the other repeats, whose error lowers the coverage.
    """
    world, tables = World(cell, np.random.default_rng([seed, *str(cell).encode()])), []
    data, rng = world.study(False, 0)[0], world.rng
    world.fit(data)
    stored = _model.read(data)
    fitted, known = stored.scores.copy(), np.column_stack([np.ones(cell.n), stored.covariates])
    for repeat in range(repeats):
        cause = world.draw(1, 0.7)
        follows = cause + world.draw(4, 0.7)
        trait = pd.Series(follows[:, 3]).groupby(world.subjects).transform("mean")
        data.obs = data.obs.assign(
            arm=pd.Categorical(np.digitize(follows[:, 0], np.quantile(follows[:, 0], [0.4, 0.7]))),
            trait=pd.Categorical(np.digitize(trait.rank(pct=True), [0.4, 0.7])),
            groups=pd.Categorical(np.digitize(follows[:, 1], [-1, 0, 1])),
            number=follows[:, 1],
            time=np.minimum(times := np.exp(-follows[:, 2]), 3),
            event=times < 3,
            half=rng.random(cell.n) < 0.5,
            age=cause[:, 0] + 2 * world.draw(1)[:, 0],
        )
        # The groups differ in spread too. Like a fit's scores, these are free of its covariates.
        planted = 1.2 * cause + world.draw(fitted.shape[1], 0.7) * np.where(follows[:, :1] > 0.7, 1.5, 1)
        planted -= known @ np.linalg.lstsq(known, planted)[0]
        variant = [{}, {"within": "half"}, {"adjust": "age"}][repeat % 3]
        for null, scores in ((True, fitted), (False, planted)):
            data.obsm["X_pesca"] = scores
            table = pesca.tl.associate(
                data,
                ["arm", "trait", "groups", "number"],
                reference={"arm": 0, "trait": 0},
                # Times that are smooth in space are not allowed for.
                survival=None if cell.smooth else {"survival": ("time", "event")},
                **variant,
            )
            tables.append(
                table.assign(null=null, adjusted="adjust" in variant, repeat=repeat).dropna(subset="pvalue")
            )
    table = pd.concat(tables, ignore_index=True)
    finite = table["effect"].where(np.isfinite(table["effect"]))
    alike = [table[name] for name in ("null", "adjusted", "covariate", "level")]
    whole, own = finite.groupby(alike), finite.groupby([*alike, table["repeat"]])
    truth = (whole.transform("sum") - own.transform("sum")) / (
        whole.transform("count") - own.transform("count")
    )
    truth = truth.where(~table["null"], 0)
    table = table.assign(
        covers=(table["low"] <= truth) & (truth <= table["high"]),
        small=table["pvalue"] < 0.05,
        kind=table["covariate"].replace({"arm": "contrast", "trait": "contrast of subjects"}),
    )
    counts = table.groupby(["kind", "null"]).agg(
        tests=("covers", "size"), covers=("covers", "sum"), small=("small", "sum")
    )
    return counts.reset_index().assign(cell=str(cell), seed=seed).to_dict("records")


def show_effects(report):
    for by in ("kind", "cell"):
        sums = report.runs.groupby([by, "null"], sort=False)[["tests", "covers", "small"]].sum().unstack()
        covers, small = sums["covers"] / sums["tests"], sums["small"] / sums["tests"]
        table = pd.DataFrame(
            {"null p < 0.05": small[True], "covers 0": covers[True], "covers an effect": covers[False]}
        )
        report.show(table.round(3))
        report.figure(f"null p below 0.05, worst {by}", small[True].max(), "<=", 0.06)
        report.figure(f"intervals that cover, worst {by}", covers.min(axis=None), ">=", 0.9)


def summary(runs, by):
    groups = runs.drop(columns="seed").groupby(by, sort=False)
    table = groups.mean(numeric_only=True)
    for name in {"sharing", "associate"} & set(table):
        table[name] /= table.pop(f"{name}_of")
    return table


def show(report, by="cell"):
    table = summary(report.runs.assign(everything="all"), by)
    report.show(table.round(3))
    pooled = summary(report.runs.assign(everything="all"), "everything").iloc[0]
    for name, (relation, target) in TARGETS.items():
        if name not in table:
            continue
        report.figure(f"{name}, all runs", pooled[name], relation, target)
        report.figure(f"{name}, worst {by}", table[name].max() if relation == "<=" else table[name].min())
        # A fit's tests depend on each other, so each run counts once.
        runs = report.runs.groupby(by, sort=False)[name].count()
        rates, allowed = (table[name], target) if relation == "<=" else (1 - table[name], 1 - target)
        misses = (rates * runs).round(6) > binom.ppf(0.975, runs, allowed)
        report.figure(f"{name}, cells that miss beyond sampling error", misses.sum(), "<=", 0)


def show_random(report):
    report.runs["size"] = report.runs["cell"].str.extract(r"(n=\d+)")[0]
    show(report, "size")


def show_alarms(report):
    table = summary(report.runs, "kind")
    report.show(table)
    report.figure("poor samples called swapped, worst kind", table["odd"].drop("swapped").max(), "<=", 0.02)


def overview(options):
    """Pool the saved runs of each part, in percent."""
    columns = {}
    for title, parts in POOLS.items():
        files = [path for part in parts if (path := options.results / f"calibration_{part}.csv").exists()]
        if files:
            runs = pd.concat(map(pd.read_csv, files))
            pooled = summary(runs.assign(everything="all"), "everything").iloc[0]
            columns[f"{title} ({len(runs)} runs)"] = (100 * pooled.reindex(list(LABELS))).round(1)
    table = pd.DataFrame(columns).rename(index=LABELS).rename_axis("%")
    runner.Report("calibration", table.reset_index(), options).show(table)


def main():
    options = runner.parser(
        __doc__,
        repeats=None,
        parts=["designs", "batches", "random", "real", "alarms", "artefacts", "beside", "effects"],
    ).parse_args()
    by_artefact = partial(show, by="artefact")
    plans = {
        "designs": (run, show, product(CELLS, runner.seeds(options, 2))),
        "batches": (run, show, product(BATCHES, runner.seeds(options, 2))),
        "random": (random_run, show_random, product(runner.seeds(options, 12))),
        "real": (exchanged, show, product(real_studies.STUDIES, runner.seeds(options, 1))),
        "alarms": (
            alarms,
            show_alarms,
            product(["shallow", "sparse", "noisy", "swapped"], runner.seeds(options, 2)),
        ),
        "artefacts": (artefact, by_artefact, product(fit_artefacts.NAMES, runner.seeds(options, 4))),
        "beside": (beside, by_artefact, product(SIMULATED_DEPTHS, runner.seeds(options, 2))),
        "effects": (effects, show_effects, product(CELLS, runner.seeds(options, 1))),
    }
    runner.run_parts("calibration", plans, options)
    overview(options)


if __name__ == "__main__":
    main()
