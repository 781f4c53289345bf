"""Arguments that end up applying to nothing."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._messages import some, unknown, warn
from .modality import Read, asks_for_sizes
from .options import Options, brief, is_flag
from .request import Request
from .values import layers_of


def check_all_used(options: Options, reads: Sequence[Read], requests: Mapping[str, Request]) -> None:
    """Refuse a single value that suits no modality, because the user expects another model."""
    _warn_of_idle(options, reads)
    trials, dispersion = options.n_trials, options.dispersion
    unused = {
        "n_trials": trials is not None and not any(read.layout.n_trials for read in reads),
        "size_factors": asks_for_sizes(options.size_factors)
        and not any(_has_sizes(read, options.size_factors) for read in reads),
        "assay": options.assay is not None and not any(read.layout.preparation for read in reads),
        "dispersion": dispersion is not None and not any(read.modality.dispersion for read in reads),
    }
    for argument, is_unused in unused.items():
        given = getattr(options, argument)
        if not is_unused or isinstance(given, Mapping) or (argument == "dispersion" and np.all(given == 1)):
            continue
        layers = dict.fromkeys(layer for request in requests.values() for layer in layers_of(request.adata))
        if argument == "n_trials" and isinstance(given, str) and given not in layers:
            raise KeyError(unknown("layer", given, layers, where="the argument n_trials"))
        likelihoods = ", ".join(f"{r.layout.name!r} is {r.modality.likelihood.name}" for r in reads)
        raise ValueError(
            f"{argument} is {brief(given)}, but applies to no modality: {likelihoods}. Leave it out, or "
            "choose the likelihoods with likelihoods=."
        )


def _has_sizes(read: Read, given: object) -> bool:
    preparation = read.layout.preparation
    levelled = preparation is not None and preparation.levels is not None
    return bool(read.layout.size_source) or (levelled and is_flag(given))


def _warn_of_idle(options: Options, reads: Sequence[Read]) -> None:
    """Warn of an argument without which the fit is the same."""
    names = [read.layout.name for read in reads]
    for argument, given in vars(options).items():
        if isinstance(given, Mapping) and given and not given.keys() & set(names):
            warn(
                f"The argument {argument} applies to nothing: it names {some(given)}, and the fit is "
                f"of {some(names)}."
            )
    scalable = any("scale" in read.modality.likelihood.arguments for read in reads)
    if is_flag(options.scale) and options.scale and not scalable:
        warn(f"scale=True applies to nothing, because none of {some(names)} is Gaussian. Leave it out.")
    limit = options.detection_limit
    limited = [read for read in reads if read.modality.limits is not None]
    idle = [read.layout.name for read in limited if not (read.modality.coverage % 1).any()]
    if idle or not (limited or limit is None or isinstance(limit, Mapping)):
        warn(
            f"The argument detection_limit applies to nothing in {some(idle or names)}: it is about the "
            "missing values of Gaussian data, and there are none. If 0 stands for them, pass "
            "assay='intensity'."
        )
