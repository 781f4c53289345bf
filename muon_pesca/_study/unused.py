"""Arguments that end up applying to nothing."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._messages import option, some, unknown, warn
from .matrices import layers_of
from .modality_for_fit import ReadModality, asks_for_sizes
from .options import AUTO, Options, brief, is_flag
from .request import Request


def check_all_used(options: Options, reads: Sequence[ReadModality], requests: Mapping[str, Request]) -> None:
    """Refuse a single value that suits no modality, because the user expects another model."""
    _warn_of_idle(options, reads)
    trials, dispersion = options.n_trials, options.dispersion
    unused = {
        "n_trials": trials is not None and not any(read.layout.n_trials for read in reads),
        "size_factors": asks_for_sizes(options.size_factors)
        and not any(_has_sizes(read, options.size_factors) for read in reads),
        "assay": options.assay not in (None, AUTO)
        and not any(request.assay for request in requests.values()),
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
            f"{option(argument)} is {brief(given)}, but applies to no modality: {likelihoods}. Leave it "
            f"out, or choose the likelihoods with {option('likelihoods')}."
        )


def _has_sizes(read: ReadModality, given: object) -> bool:
    preparation = read.layout.preparation
    levelled = preparation is not None and preparation.levels is not None
    return bool(read.layout.size_source) or (levelled and is_flag(given))


def _warn_of_idle(options: Options, reads: Sequence[ReadModality]) -> None:
    """Warn of an argument without which the fit is the same."""
    names = [read.layout.name for read in reads]
    for argument, given in vars(options).items():
        if isinstance(given, Mapping) and given and not given.keys() & set(names):
            warn(
                f"A choice for {some(given)} applies to nothing, because the fit is of {some(names)}.",
                f"Check {option(argument)}.",
            )
    limit = options.detection_limit
    limited = [read for read in reads if read.modality.limits is not None]
    idle = [read.layout.name for read in limited if not (read.modality.coverage % 1).any()]
    if idle or not (limited or limit is None or isinstance(limit, Mapping)):
        warn(
            f"The detection limit applies to nothing in {some(idle or names)}: it is about the "
            "missing values of Gaussian data, and there are none.",
            f"Leave {option('detection_limit')} out. If 0 stands for them, pass "
            f"{option('assay', 'intensity')}.",
        )
