"""Fitting the model to a MuData."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _model, _study
from .._advice.excerpt import read_excerpts
from .._advice.of_result import warn_of_result
from .._advice.saturation import saturation
from .._advice.technical import technical_causes
from .._core.paper.penalties import PENALTIES, make_penalty
from .._core.problem import Problem, Settings
from .._limits import MAX_FACTORS
from .._messages import quote, recording, unknown
from .._progress import progress_bar
from .._study import Container, PerModality, check_number


def fit(
    data: Container,
    *,
    modalities: str | Sequence[str] | None = None,
    assay: PerModality[
        Literal["auto", "intensity", "composition", "fraction", "percentage", "counts", "log"] | None
    ] = "auto",
    likelihoods: PerModality[str | None] = None,
    layer: PerModality[str | None] = None,
    mask_var: PerModality[str | ArrayLike | None] = "highly_variable",
    scale: PerModality[bool | None] = None,
    n_factors: int = 50,
    method: Literal["refined", "paper"] = "refined",
    penalty: Literal["gdp", "lq", "lasso"] | None = "gdp",
    penalty_shape: float | None = None,
    penalty_strength: PerModality[float | None] = None,
    dispersion: PerModality[float | None] = None,
    structure: pd.DataFrame | ArrayLike | None = None,
    covariates: PerModality[str | Sequence[str] | None] = None,
    size_factors: PerModality[str | ArrayLike | bool | None] = None,
    n_trials: PerModality[int | str | None] = None,
    detection_limit: PerModality[float | str | None] = None,
    subjects: str | None = "auto",
    cohorts: str | None = None,
    batches: PerModality[str | Sequence[str] | None] = None,
    smooth: str | None = None,
    loading_prior: PerModality[Literal["normal", "sparse"] | None] = None,
    init: Literal["svd", "random"] = "svd",
    max_iter: int | None = None,
    tol: float | None = None,
    key_added: str = "pesca",
    random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    copy: bool = False,
    progress: bool | None = None,
) -> Container | None:
    """Find the factors that all, some or one of the modalities have.

    Samples are matched by name, and may be missing from some modalities. NaN marks a missing value.
    An argument marked † takes one value, or a mapping from modality to value. One value holds for the
    modalities that it suits, and a modality that a mapping leaves out gets the default.

    Parameters
    ----------
    data
        A MuData, or an AnnData taken as one modality named ``"X"``. Matrices may be dense, sparse, backed
        or Dask arrays, and are never changed.
    modalities
        The modalities to use, in the order in which results list them; at most 100. By default, all that
        have features and at least three samples.
    assay
        † What the raw values are, so that the fit prepares them and the model keeps how: ``"intensity"``
        (proteins, metabolites), ``"composition"`` (taxa, as counts or shares), ``"fraction"`` or
        ``"percentage"`` (methylation) or ``"counts"`` (RNA, also estimated). ``"log"`` only takes logs.
        :func:`project` then takes raw values, and ``get.predict`` and :func:`impute` answer in their units.
        ``"auto"`` applies what the file noted or the values plainly show, reads codes such as -999 as
        missing, and logs what it decided. None takes the values as they are.
    likelihoods
        † ``"gaussian"``, ``"bernoulli"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"``, or
        ``"ordinal"`` for ordered levels such as grades. By default each is guessed from the values, and
        the guess is logged.
    layer
        † The layer to read in place of ``X``.
    mask_var
        † The features to use: a boolean column of ``var``, a boolean array, or None for all. The default
        column is used in the modalities that have it. An ``assay`` leaves out rare features besides,
        unless a mapping gives its modality None.
    scale
        † Give each Gaussian feature unit variance, so that its unit does not matter. By default that is
        done, except by ``method="paper"`` and ``penalty=None``, and where ``dispersion`` or
        ``penalty_strength`` is given.
    n_factors
        The most factors to look for, up to 500. It is cut to what the data allow.
    method
        ``"refined"`` starts from P-ESCA, then tests its groups and refits them. ``"paper"`` is the published
        algorithm and selection, which holds all the data in dense arrays.
    penalty
        The penalty on each factor's loadings in each modality. None gives plain ESCA, or SCA.
    penalty_shape
        The gamma of ``"gdp"`` (default 1) or the q of ``"lq"`` (default 0.5).
    penalty_strength
        † The paper's lambda. The default method uses it for its start alone, and takes the strength that
        just removes noise; ``method="paper"`` chooses it on held-out entries.
    dispersion
        † The noise variance of a Gaussian modality after ``scale`` (the paper's alpha), or the
        overdispersion of a negative binomial. By default it is estimated.
    structure
        A boolean table, factors x modalities, to hold fixed. It sets the number of factors. A DataFrame's
        columns are matched by name.
    covariates
        † Columns of ``obs``, such as age or sex, whose whole effect is fitted beside the factors. With
        ``{"rna": ["rin"]}``, only that modality has the effect, and only its samples need a value.
    size_factors
        † For counts: a column of ``obs``, a value per sample, True for row totals or False for none. By
        default, the row totals of a modality that has at least five features. For intensities: whether to
        take out each sample's level, which by default needs 20 features.
    n_trials
        † For the binomial: a number, or the name of a layer such as read coverage.
    detection_limit
        † For Gaussian data in which a NaN of a measured sample means "too low to detect": a number or a
        column of ``var``, for a sharp limit on the scale of the values, or ``"estimate"`` for a gradual one
        per feature. Intensities get that where their gaps call for it, unless a mapping gives them None.
    subjects
        A column of ``obs``. Samples of one subject, such as replicates or visits, are not independent.
        ``"auto"`` uses the column that marks repeated samples, if there is one. None takes all samples as
        independent.
    cohorts
        A column of ``obs``. Each cohort has its own offsets, and its own variance of each factor.
    batches
        † One or more columns of ``obs``, as in ``"run"`` or ``{"prot": "plex"}``. Their technical effect
        goes, and their differences in composition, such as more of one cell type, stay in the scores.
    smooth
        A column of ``obs`` (numbers or dates) or a key of ``obsm`` (coordinates), along which factors may be
        smooth. A sample that has a time or place but no data gets interpolated scores.
    loading_prior
        † With ``"sparse"``, the default, each factor learns how many of its loadings are zero, which fixes
        the axes; ``varm["pesca_inclusion"]`` has each one's probability of being real. ``"normal"`` is
        quicker and predicts as well, but its factors blend, and fewer return in another cohort.
    init
        How the scores start. Another start can give other factors, above all among the weak ones.
    max_iter, tol
        By default, the most passes after the groups were chosen (200), and the least fall of the objective
        in one pass, per observed entry (1e-4, or 1e-3 where the search saw only a pilot of the data). With
        ``method="paper"`` or ``penalty=None``, the most iterations of each fit (500), and the least relative
        change of the objective (1e-8; on the selection path, at least 1e-6).
    key_added
        The name under which results are stored. An earlier fit of that name is replaced.
    random_state
        The seed. NumPy's global random state is neither used nor changed.
    copy
        Return a copy with the results, and leave ``data`` as it is.
    progress
        Show a progress bar. By default one appears after five seconds.

    Returns
    -------
    None, or the copy if ``copy=True``. These slots are written, with ``key_added`` in place of ``pesca``:

    ``obsm["X_pesca"]``
        The scores, samples x factors, by the sum of their shares of variance over the modalities.
    ``varm["pesca_loadings"]`` of each modality
        Features x factors, with exact zeros where a factor is absent or a feature was left out.
    ``var["pesca_offset"]`` and ``var["pesca_scale"]`` of each modality
        Each feature's offset (NaN if it was left out) and scale.
    ``uns["pesca"]``
        The tables ``variance_explained``, ``structure``, ``modalities`` and ``selection``, with
        ``objective``, ``converged``, ``saturated`` and ``params``.

    Further slots that start with ``pesca_`` hold what prediction and projection need.

    Notes
    -----
    - The order of samples, features and modalities affects the result only by rounding. A sample without any
      value gets scores of 0 and a warning. A view becomes an object of its own, and its parent is unchanged.
      ``MuData(axis=1)``, a nested MuData and, on a backed object, ``copy=True`` are refused.
    - Infinite values, text that spells no number and R's integer NA are errors. Entries that a boolean
      ``layers["imputed"]`` marks are missing, and so are those with 0 or NaN in a layer of trials.
    - ``assay="auto"`` takes the assay in a modality's ``uns["assay"]`` if the values are still raw, and else
      judges up to 400 samples and 1,000 features. It gives way to a ``likelihoods``, ``n_trials``,
      ``size_factors`` or ``dispersion`` that does not suit the assay. It counts a few negative intensities as
      not detected, whereas a named assay refuses them.
    - Totals are over all features, masked ones included. Size factors that you give are on the scale of the
      counts, not logarithms. An array follows ``obs_names`` or the modality's rows, whichever has its length.
    - Without an assay, write a value below a ``detection_limit`` as NaN. A NaN in a column of limits means no
      limit, and an observed value below its limit is an error. With ``assay="intensity"`` a fixed limit is in
      raw units, and needs ``size_factors=False``.
    - The factors of a given ``structure`` are sorted by strength, so their order can differ from the table's.

    Examples
    --------
    >>> mdata = pesca.datasets.simulate()
    >>> pesca.tl.fit(mdata)
    >>> factors = pesca.get.factors(mdata)
    """
    from .._core import fit as core  # here, to keep the package quick to import

    names = _study.choose_modalities(data, modalities)
    _model.check_writable(data, key_added)
    if copy:
        _study.check_copyable(data)
    columns = {
        "covariates": _study.read_columns(data, "covariates", covariates, names),
        "batches": _study.read_columns(data, "batches", batches, names),
    }
    options = _study.Options(
        likelihoods,
        layer,
        mask_var,
        scale,
        penalty_strength,
        dispersion,
        size_factors,
        n_trials,
        detection_limit,
        loading_prior,
        assay,
        by_paper=method == "paper" or penalty is None,
    )
    fixed = None if structure is None else _study.read_structure(structure, names)
    settings = Settings(
        n_factors=n_factors if fixed is None else len(fixed),
        method=method,
        penalty=penalty,
        penalty_shape=penalty_shape,
        structure=fixed,
        init=init,
        max_iter=max_iter,
        tol=tol,
        seed=_seed(random_state),
    )
    _check_settings(settings, penalty_strength)
    given = {"subjects": subjects, "cohorts": cohorts, "smooth": smooth, "batches": columns["batches"]}
    designs = _model.Designs.of({**given, **columns, "modalities": names})
    if core.holds_all_data(settings):
        priors = [options.of(name, _study.modalities_of(data)).loading_prior.value for name in names]
        sparse = "sparse" if any(prior == "sparse" for prior in priors) else None
        limits = detection_limit.values() if isinstance(detection_limit, Mapping) else [detection_limit]
        limit = next((value for value in limits if value is not None), None)
        named: dict[str, Any] = given | {"subjects": None if subjects == "auto" else subjects}
        named["a mapping of covariates"] = designs.scopes or None
        _refuse_for_the_paper({"detection_limit": limit, **named, "loading_prior": sparse})

    with recording() as warnings, recording(decisions=True) as decisions, progress_bar(progress) as step:
        read = _study.read_for_fit(
            data,
            names,
            options,
            covariates=_model.columns_of(columns["covariates"]),
            designs=designs,
            all_dense=core.holds_all_data(settings),
            progress=step,
        )
        _check_structure_fits(read.problem, settings)
        result = core.fit(read.problem, settings, step)
        # Before writing, so that the object is untouched for those who turn warnings into errors.
        excerpts = read_excerpts(read, result)
        warn_of_result(read, result, excerpts, subjects=read.study.designs.subjects is not None)
        artefacts = pd.DataFrame(saturation(result, excerpts), columns=["floor", "ceiling"])
        artefacts["follows"] = np.array(technical_causes(read, result, excerpts), dtype=str)

    params = {
        "modalities": names,
        **{name: _plain(value, names) for name, value in vars(options).items() if name != "by_paper"},
        **{name: value for name, value in vars(settings).items() if name != "seed"},
        **{name: value for name, value in vars(read.study.designs).items() if name in given},
        **({"donors": donors} if (donors := read.study.designs.donors) else {}),
        **columns,
        "random_state": settings.seed,
    }
    cohort_labels = read.study.cohorts
    model = _model.model_of_fit(
        read.problem,
        result,
        list(read.layouts.values()),
        key=key_added,
        obs_names=data.obs_names,
        coding=read.study.coding,
        cohorts=[] if cohort_labels is None else cohort_labels.cat.categories,
        params=params,
        artefacts=artefacts,
        warnings=warnings,
        decisions=decisions,
    )
    target = _study.copy_of(data) if copy else data
    _model.store(target, _model.with_checksums(model, read.study.checksums))
    return target if copy else None


def _seed(random_state: Any) -> int:
    """Return one number that repeats the fit, so that it can be stored."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    check_number("random_state", random_state, whole=True, allow_zero=True)
    if random_state >= 2**63:
        raise ValueError(f"random_state={quote(random_state)} could not be saved. Choose one below 2**63.")
    return int(random_state)


def _check_settings(settings: Settings, penalty_strength: Any) -> None:
    _check_choice("method", settings.method, ("refined", "paper"))
    _check_choice("init", settings.init, ("svd", "random"))
    check_number("n_factors", settings.n_factors, whole=True)
    if settings.n_factors > MAX_FACTORS:
        given = "n_factors" if settings.structure is None else "structure"
        raise ValueError(
            f"{given} asks for {settings.n_factors:,} factors, and the limit is {MAX_FACTORS}. Ask for "
            "fewer: a fit warns if it uses all that it was allowed."
        )
    if settings.max_iter is not None:
        check_number("max_iter", settings.max_iter, whole=True)
    if settings.tol is not None:
        check_number("tol", settings.tol, allow_zero=True)
    if settings.penalty is None:
        for argument, value in (
            ("penalty_shape", settings.penalty_shape),
            ("penalty_strength", penalty_strength),
        ):
            if value is not None:
                raise ValueError(f"{argument} has no meaning with penalty=None. Leave one of them out.")
        return
    _check_choice("penalty", settings.penalty, PENALTIES)
    if settings.penalty_shape is not None:
        check_number("penalty_shape", settings.penalty_shape)
        make_penalty(settings.penalty, settings.penalty_shape)


def _refuse_for_the_paper(arguments: Mapping[str, Any]) -> None:
    for argument, value in arguments.items():
        if value is not None:
            raise ValueError(
                f"{argument} needs the default method: the paper's algorithm, which method='paper' and "
                f"penalty=None run, has no place for it. Leave out either those or {argument}."
            )


def _check_choice(argument: str, value: object, valid: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in valid:
        raise ValueError(unknown(argument, value, valid))


def _check_structure_fits(problem: Problem, settings: Settings) -> None:
    n_features = sum(len(modality.mean) for modality in problem.modalities)
    most = min(len(problem.samples) - 1 - problem.design.within(slice(None)).removed.shape[1], n_features)
    if settings.structure is not None and settings.n_factors > most:
        raise ValueError(
            f"structure has {settings.n_factors} factors, but {len(problem.samples):,} samples and "
            f"{n_features:,} varying features allow at most {most}. Remove some of its rows."
        )


def _plain(value: Any, names: Sequence[str]) -> Any:
    """Keep what an argument says about the fitted modalities."""
    return {name: value[name] for name in names if name in value} if isinstance(value, Mapping) else value
