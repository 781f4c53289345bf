"""Two unrelated modalities that share only an artefact: a depth, a batch, a correction or a limit."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .outcome_artefacts import ARTEFACTS

WIDTH = 200


def centred(values, batches, age):
    return values - pd.DataFrame(values).groupby(batches).transform("mean").to_numpy()


def regressed(values, batches, age):
    columns = np.column_stack([pd.get_dummies(batches), age, age**2]).astype(float)
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def combat(values, batches, age):
    """Take out each batch's means and variances, shrunk by empirical Bayes towards those of all features."""
    scale = centred(values, batches, age).std(axis=0)
    standard = (values - values.mean(axis=0)) / scale
    for batch in np.unique(batches):
        if len(rows := standard[batches == batch]) < 2:
            continue
        n, means, variances = len(rows), rows.mean(axis=0), rows.var(axis=0, ddof=1)
        shape = 2 + variances.mean() ** 2 / variances.var()
        shrunk = variances
        for _ in range(10):
            shifts = (n * means.var() * means + shrunk * means.mean()) / (n * means.var() + shrunk)
            squares = np.sum((rows - shifts) ** 2, axis=0)
            shrunk = (variances.mean() * (shape - 1) + squares / 2) / (n / 2 + shape - 1)
        standard[batches == batch] = (rows - shifts) / np.sqrt(shrunk)
    return standard * scale


CORRECTIONS = {"centred": centred, "regressed": regressed, "ComBat": combat}
#: These have one trait behind both modalities, so their shared factor is real.
BOUNDED = ["ratings", "clipped trait"]
NAMES = [*ARTEFACTS, *CORRECTIONS, *BOUNDED]


def modalities(name, rng, draw, known, measured, programme=0):
    """Return modalities A and B in their `measured` rows, the arguments that fit them, and the classes.

    `draw(width)` gives values as dependent as the samples, and `known` has the design's effects on each.
    Both modalities have the classes' `programme` at this strength. Depth goes with the classes.
    """
    n = len(known[0])
    classes = draw(1)[:, 0] > 0
    depth = rng.choice([0.35, 0.7]) * (2 * classes - 1) + rng.choice([0.15, 0.4]) * rng.normal(size=n)
    batches, age = rng.permutation(n) % rng.choice([2, 4, n // 6]), rng.normal(size=n)
    trait, width = draw(1) * rng.choice([1.5, 3]), rng.choice([60, WIDTH])
    parts, arguments, has_column = {}, {}, rng.random() < 0.5
    for label, effects, rows in zip("AB", known, measured, strict=True):
        biology = draw(2) @ rng.normal(0, 0.15, (2, WIDTH)) + 0.3 * draw(WIDTH) + 0.3 * effects
        biology += programme * np.outer(classes - 0.5, rng.normal(size=WIDTH) * (rng.random(WIDTH) < 0.3))
        if name in CORRECTIONS:
            values = (biology + rng.normal(0, 0.2, (n, WIDTH))[batches])[rows, :width]
            part, given = AnnData(CORRECTIONS[name](values, batches[rows], age[rows])), {"assay": None}
            if has_column:
                part.obs["batch"] = batches[rows]
        elif name == "ratings":
            values = np.digitize(trait + biology[:, :10] / 0.3, [-1, 1])[rows].astype(float)
            part, given = AnnData(values), {"likelihoods": "ordinal"}
        elif name == "clipped trait":
            values = (trait * rng.normal(size=30) + biology[:, :30] / 0.3).clip(-1.5, 2)
            part, given = AnnData(values[rows]), {"assay": None}
        else:
            part, given = ARTEFACTS[name](rng, biology, depth)
            part = part[rows].copy()
        part.obs_names, part.var_names = np.flatnonzero(rows).astype(str), label + part.var_names
        parts[label] = part
        for key, value in given.items():
            arguments.setdefault(key, {})[label] = value
    return parts, arguments, classes
