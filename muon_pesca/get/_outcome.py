"""Predictions of an outcome, and its markers."""

import pandas as pd

from .. import _model
from .._objects import Data
from ._labels import feature_labels, with_labels


def outcome(data: Data, name: str, *, markers: bool = False, key: str = "pesca") -> pd.DataFrame:
    """Return each sample's predicted outcome.

    A sample whose outcome ``tl.outcome`` knew is predicted by a model that saw neither it nor its subject.

    Parameters
    ----------
    data
        An object that ``tl.outcome`` was called on, or one that was projected onto such a reference.
    name
        The outcome's name in ``tl.outcome``.
    markers
        Predict from the panel of :func:`markers` alone. A marker that a sample lacks counts as average.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per sample, with NaN for one without any data. Classes have a column each, of probabilities that
    are calibrated for classes as common as they were in the reference. Otherwise the column is
    ``prediction``: the number, or the log of the hazard relative to an average sample's, which is high where
    the event is expected soon.
    """
    model = _model.read(data, key)
    learnt = model.outcome(name)
    values = model.predictions(learnt.name)["markers" if markers else "all"]
    return pd.DataFrame(
        values, index=data.obs_names.copy(), columns=learnt.classes.tolist() or ["prediction"]
    )


def markers(data: Data, name: str, *, key: str = "pesca") -> pd.DataFrame:
    """Return the short panel of features that predicts an outcome.

    Parameters
    ----------
    data, name, key
        As in :func:`outcome`.

    Returns
    -------
    A row per marker, the most often chosen first, with its ``modality``, ``feature`` and

    ``label``
        Only if some modality's ``var`` has symbols, under a heading such as ``symbol`` or ``gene_name``.
    ``weight``
        What one more standard deviation adds to the number, the log hazard or the log odds of ``class``.
    ``frequency``
        The share of 50 panels that have it, each from a random two thirds of the subjects. A low one
        means that other features would do as well.
    ``class``
        Only for classes: the second of two, or the one that the marker says most about.
    ``role``
        Only where each sample's level or depth is taken out, as for intensities, compositions and counts.
        The panel takes it from up to five features of that modality, which follow the markers as
        ``"reference"``, with a weight of 0. Measure them too.
    """
    model = _model.read(data, key)
    learnt = model.outcome(name)
    table = learnt.markers.copy()
    if len(references := learnt.measured_with):
        references = references.assign(weight=0.0, frequency=0.0, role="reference")
        table = pd.concat([table.assign(role="marker"), references], ignore_index=True)
    return with_labels(table, feature_labels(data, model, None))
