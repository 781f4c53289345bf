"""What is asked of one modality, checked as far as is possible without reading its values."""

from dataclasses import dataclass, replace
from numbers import Real

from anndata import AnnData

from .._assays import ASSAYS, Preparation
from .._core.arrays import Array, Index, Mask
from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._core.priors import LOADING_PRIORS
from .._messages import option, unknown
from .._objects import Data
from .features import select_features
from .matrices import layers_of
from .opened import Opened
from .options import AUTO, Choice, Options, brief, check_number, is_flag


@dataclass(frozen=True)
class Request:
    data: Data
    adata: AnnData
    #: Each sample's row in ``adata``, or -1.
    rows: Index
    #: All of the modality's features.
    opened: Opened
    selected: Mask
    choices: Options
    #: None where it is to be guessed.
    likelihood: Likelihood | None
    #: The trials of the likelihood above or, if that is None, of a binomial that may be guessed.
    n_trials: float | str | None
    assay: type[Preparation] | None = None
    #: Over all samples and features, once it has been learnt. ``opened`` then gives prepared values.
    preparation: Preparation | None = None
    #: Why the assay was chosen, unless the user chose it.
    reason: str = ""
    missing_codes: Array | None = None

    @property
    def automatic(self) -> bool:
        return self.choices.assay.value == AUTO


def make_request(data: Data, name: str, adata: AnnData, rows: Index, choices: Options) -> Request:
    if adata.n_obs == 0 or adata.n_vars == 0:
        raise ValueError(
            f"Modality {name!r} has no {'features' if adata.n_obs else 'rows'}. Remove it, or list the "
            f"others in {option('modalities')}."
        )
    if not (choices.scale.value is None or is_flag(choices.scale.value)):
        raise TypeError(
            f"scale for modality {name!r} must be True or False, not {brief(choices.scale.value)}."
        )
    if choices.dispersion.value is not None:
        check_number(f"dispersion for modality {name!r}", choices.dispersion.value)
    if choices.penalty_strength.value is not None:
        check_number(
            f"penalty_strength for modality {name!r}", choices.penalty_strength.value, allow_zero=True
        )
    prior = choices.loading_prior.value
    if prior is not None and (not isinstance(prior, str) or prior not in LOADING_PRIORS):
        raise ValueError(
            unknown("loading_prior", prior, LOADING_PRIORS, where=f"the choice for modality {name!r}")
        )
    likelihood = _likelihood(name, choices.likelihoods)
    if (assay := _assay(name, adata, likelihood, choices)) is not None:
        likelihood, choices = likelihood or LIKELIHOODS[assay.likelihoods[0]], suited(name, assay, choices)
    if likelihood is None and choices.detection_limit.named and choices.detection_limit.value is not None:
        likelihood = LIKELIHOODS["gaussian"]
    likelihood, n_trials = _with_trials(name, adata, likelihood, choices.n_trials)
    opened = Opened.of(
        name,
        adata,
        data.obs_names,
        rows,
        layer=choices.layer.value,
        n_trials=None if likelihood is None else n_trials,
    )
    selected = select_features(name, adata, choices.mask_var)
    return Request(data, adata, rows, opened, selected, choices, likelihood, n_trials, assay)


def unsuited(argument: str, name: str, likelihood: Likelihood) -> ValueError:
    return ValueError(
        f"{option(argument)} does not apply to modality {name!r}, whose likelihood is {likelihood.name}. "
        f"Leave it out for this modality, or choose another likelihood with {option('likelihoods')}."
    )


def _likelihood(name: str, choice: Choice) -> Likelihood | None:
    given = choice.value
    if given is None:
        return None
    if not isinstance(given, str):
        raise TypeError(
            "likelihoods must be one name or a mapping from modality to name, such as "
            f"{{{name!r}: 'gaussian'}}, not {brief(given)}."
        )
    if given not in LIKELIHOODS:
        raise ValueError(unknown("likelihood", given, LIKELIHOODS, where=f"the choice for modality {name!r}"))
    return LIKELIHOODS[given]


def _assay(
    name: str, adata: AnnData, likelihood: Likelihood | None, choices: Options
) -> type[Preparation] | None:
    """Return the assay. One that is given for all gives way to a modality's own likelihood or trials."""
    given, trials = choices.assay.value, choices.n_trials
    if given is None or (isinstance(given, str) and given == AUTO):
        return None
    if not isinstance(given, str) or given not in ASSAYS:
        raise ValueError(unknown("assay", given, [AUTO, *ASSAYS], where=f"the choice for modality {name!r}"))
    if likelihood is None and trials.value is not None and (trials.named or trials.value in layers_of(adata)):
        likelihood = LIKELIHOODS["binomial"]
    if likelihood is None or likelihood.name in ASSAYS[given].likelihoods:
        return ASSAYS[given]
    if choices.assay.named:
        raise ValueError(
            f"Modality {name!r} has {option('assay', given)}, which is fitted as "
            f"{' or '.join(ASSAYS[given].likelihoods)}, but its likelihood is {likelihood.name}. Leave out "
            f"either the assay, or {option('likelihoods')} and {option('n_trials')} for this modality."
        )
    return None


def suited(name: str, assay: type[Preparation], choices: Options) -> Options:
    """Drop a limit that is meant for other modalities, and refuse what names this one but cannot apply."""
    limit, sizes = choices.detection_limit, choices.size_factors
    if (
        "size_factors" in assay.arguments
        and sizes.named
        and not (sizes.value is None or is_flag(sizes.value))
    ):
        raise ValueError(
            f"With {option('assay', assay.name)}, {option('size_factors')} for modality {name!r} can only "
            f"say whether to estimate each sample's level, and it is {brief(sizes.value)}. Divide the "
            f"values by your own sizes, and pass {option('size_factors', {name: False})}."
        )
    if "detection_limit" in assay.arguments:
        return choices
    if limit.named and limit.value is not None:
        raise ValueError(
            f"{option('detection_limit')} does not apply to modality {name!r}, which has "
            f"{option('assay', assay.name)}. Leave it out for this modality."
        )
    return replace(choices, detection_limit=Choice(None))


def _with_trials(
    name: str, adata: AnnData, likelihood: Likelihood | None, choice: Choice
) -> tuple[Likelihood | None, float | str | None]:
    """Return the likelihood, which is the binomial if trials are given for this modality, and its trials."""
    trials = choice.value
    if trials is not None and not isinstance(trials, str):
        check_number(f"n_trials for modality {name!r}, unless it names a layer,", trials)
        if not (isinstance(trials, Real) and float(trials).is_integer()):
            raise ValueError(f"n_trials for modality {name!r} must be a whole number, not {brief(trials)}.")
        trials = float(trials)
    meant = trials is not None and (choice.named or trials in layers_of(adata))
    if likelihood is None and meant:
        return LIKELIHOODS["binomial"], trials
    if likelihood is None:
        return None, None if isinstance(trials, str) else trials
    if "n_trials" not in likelihood.arguments:
        if trials is not None and choice.named:
            raise unsuited("n_trials", name, likelihood)
        return likelihood, None
    if trials is None:
        raise ValueError(
            f"Modality {name!r} is {likelihood.name}, so it needs {option('n_trials')}: a number, such as 2 "
            "for genotypes, or the name of a layer, such as read coverage."
        )
    return likelihood, trials
