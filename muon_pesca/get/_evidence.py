"""What backs a claim of sharing, and what the fit makes of each sample."""

import numpy as np
import pandas as pd

from .. import _model
from .._core.pvalues import adjusted
from .._objects import Data

#: A sample with more than this times the usual noise variance is named.
NOISY = 3.0
#: How a plot or a table marks a group.
MARKS = {"present": "", "unclear": "?", "related": "~", "absent": ""}


def sharing(data: Data, *, key: str = "pesca") -> pd.DataFrame:
    """Return the evidence that each factor is, or is not, shared by each modality.

    Parameters
    ----------
    data
        A fitted or projected object.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per ``factor`` and ``modality``, whether it has loadings (``active``) or not, with its
    ``variance_explained`` and

    ``agreement``, ``low``, ``high``
        The correlation, in samples that were left out, between the factor as this modality alone sees it and
        as the others see it, with a 95% interval. A side without loadings gives its best prediction.
    ``pvalue``, ``padj``
        For the hypothesis that this modality is unrelated to the others, allowing for the search that found
        the factor; and after Benjamini and Hochberg's correction over the table.
    ``verdict``
        ``"present"`` if the modality has loadings that explain a part of it, and agrees with the others;
        these make up ``get.structure``. ``"unclear"`` if it has loadings without that, ``"related"`` if it
        has none yet agrees with the factor beyond chance, and else ``"absent"``.

    The evidence is NaN if there is one modality, or if too few independent samples have both sides.
    """
    model = _model.read(data, key)
    table = model.table("sharing")
    table.insert(2, "active", model.active.ravel())
    table.insert(3, "variance_explained", model.table("variance_explained").to_numpy().ravel())
    table["padj"] = adjusted(table["pvalue"].to_numpy())
    table["verdict"] = table.pop("verdict")
    return table.astype({"factor": str, "modality": str, "verdict": str})


def verdicts(data: Data, key: str) -> pd.DataFrame:
    """Return factors x modalities. A fit without evidence has only "present" and "absent"."""
    model = _model.read(data, key)
    structure = model.table("structure")
    labels = (
        sharing(data, key=key)["verdict"]
        if model.has("sharing")
        else np.where(structure, "present", "absent")
    )
    return pd.DataFrame(
        np.array(labels, dtype=object).reshape(structure.shape), structure.index, structure.columns
    )


def predictability(data: Data, *, key: str = "pesca") -> pd.DataFrame:
    """Return how much of each modality the other modalities predict in new samples.

    Parameters
    ----------
    data
        A fitted or projected object.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per modality. ``r2`` is the share of its variance (deviance, if it is not Gaussian) that all others
    predict, of what the covariates leave. ``low`` and ``high`` bound a 95% interval. ``from_<modality>`` is
    the share that this one predicts alone, in the samples that have both; it is NaN for the modality itself.

    A projected object has its reference's figures. After ``tl.validate`` it has its own, and the reference's
    in ``reference_r2``, ``reference_low`` and ``reference_high``.
    """
    model = _model.read(data, key)
    table = model.table("predictability")
    columns = ["r2", "low", "high", *(f"from_{name}" for name in model.modalities)]
    if not model.has("query_predictability"):
        return table.set_axis(columns, axis=1)
    in_query = model.table("query_predictability").set_axis(columns, axis=1)
    return in_query.join(table[columns[:3]].add_prefix("reference_"))


def samples(data: Data, *, key: str = "pesca") -> pd.DataFrame:
    """Describe each sample in each modality in which it was measured.

    Parameters
    ----------
    data
        A fitted or projected object.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per ``sample`` and measured ``modality``, with

    ``noise``
        Its noise variance, where 1 is usual. A Gaussian modality is weighted by it. For other data it is
        the squared residuals over what the likelihood expects, and only describes.
    ``contribution``
        The modality's share in what is known of the sample's scores. A sample's shares add up to 1, or to 0
        if none of its modalities has a factor.
    ``mismatch``
        The log likelihood ratio that these data belong to another sample, given the sample's other
        modalities.
        Above 0 they look more like a swapped sample's. Shallow, sparse or noisy data stay near 0. With three
        modalities or more, only the likeliest culprit stands out. NaN if the sample has no other modality.
    """
    model = _model.read(data, key)
    values = {name: model.by_sample(name) for name in ("noise", "contribution", "mismatch")}
    rows, columns = np.nonzero(model.coverage > 0)
    names = {"sample": data.obs_names[rows], "modality": pd.Index(model.modalities)[columns]}
    return pd.DataFrame(names | {name: matrix[rows, columns] for name, matrix in values.items()})
