"""What the model expects of a modality."""

import pandas as pd

from .. import _model, _study
from .._limits import check_dense
from .._model import prediction
from .._objects import Data


def predict(data: Data, modality: str, *, link: bool = False, key: str = "pesca") -> pd.DataFrame:
    """Return what the model expects of a modality, for samples with and without it.

    After ``tl.project``, ``data`` may be the query and ``modality`` any of the reference's.

    Parameters
    ----------
    data
        A fitted or projected object.
    modality
        A fitted modality; ``"X"`` for an AnnData.
    link
        Give the natural parameter: the mean, the log odds, or the log of the mean count.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    All samples x fitted features, in the data's units and with the covariates' effects. Binary data give
    probabilities. Counts are at each sample's own depth or trials. Where it has none, the depth is predicted
    from its other modalities, and the trials are typical ones.
    After ``assay=``, the values are raw ones, and ``link`` gives the prepared scale.
    """
    model = _model.read(data, key)
    features = model[modality].feature_names
    with_trials = isinstance(model[modality].n_trials, str) and not link
    check_dense(
        data.n_obs,
        len(features),
        what=f"predicting modality {modality!r}",
        way_out="Predict some samples or features at a time, as in get.predict(data[:10_000], ...).",
        itemsize=17 if with_trials else 8,  # The trials and their mask are dense too.
    )
    if link:
        values = prediction.linear_predictor(model, modality)
    else:
        trials = _study.trials_of(data, model, modality)[0]
        values = prediction.as_raw(model, modality, prediction.fitted_values(model, modality, trials))
    return pd.DataFrame(values, index=data.obs_names.copy(), columns=features, copy=False)
