"""Reading a study for its fit: from the user's object and arguments to the core's problem."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array, Mask
from .._core.problem import Problem, Progress
from .._limits import MAX_MODALITIES, check_dense
from .._messages import option, some, unknown, warn
from .._model import Designs, Layout
from .._objects import Data, modalities_of
from .containers import check_axis, check_flat, obs_column
from .covariates import code_covariates
from .designs import (
    check_cohorts,
    check_positions_vary,
    check_subjects,
    finest_batches,
    read_positions,
)
from .modality_for_fit import ReadModality, read_modality
from .options import Options, as_names
from .request import Request, make_request
from .samples import align, require_overlap, warn_of_little_overlap, warn_of_unobserved
from .scopes import check_needed
from .study import Study
from .subjects import numbered_groups, with_found_subjects
from .technical import batch_columns
from .unused import check_all_used

logger = logging.getLogger("muon_pesca")

_FEWEST_SAMPLES = 3
# Bytes per entry when all samples are fitted at once: the values, their mask, the held-out entries and
# the solver's work arrays.
_DENSE_FIT_BYTES = 32


class FitInput(NamedTuple):
    study: Study
    problem: Problem
    #: By modality, in the user's order.
    layouts: dict[str, Layout]


def choose_modalities(data: Data, modalities: str | Iterable[str] | None) -> list[str]:
    """Return the names of the modalities to fit, in the user's order."""
    available = modalities_of(data)
    check_axis(data)
    names = list(available) if modalities is None else as_names("modalities", modalities)
    if modalities is None:
        # scirpy's receptors, for one, are a modality with samples but no features.
        empty = [
            name for name in names if isinstance(available[name], AnnData) and not available[name].n_vars
        ]
        if 0 < len(empty) < len(names):
            logger.warning("Skipping %s: no features.", some(empty))
            names = [name for name in names if name not in empty]
        # A rare cell type may have been seen in one or two donors.
        few = [n for n in names if isinstance(available[n], AnnData) and available[n].n_obs < _FEWEST_SAMPLES]
        if 0 < len(few) < len(names):
            warn(
                f"Skipping {some(few)}: a modality needs at least {_FEWEST_SAMPLES} samples.",
                f"Name the others in {option('modalities')} to fit them without this warning.",
            )
            names = [name for name in names if name not in few]
    if len(names) > MAX_MODALITIES:
        raise ValueError(
            f"There are {len(names):,} modalities to fit, and the limit is {MAX_MODALITIES}. Choose some "
            f"with {option('modalities')}, or join similar ones, as by giving pp.pseudobulk coarser groups."
        )
    if not names:
        raise ValueError(
            f"There is no modality to fit. Add one to the object, or name one in {option('modalities')}."
        )
    for name in names:
        if name not in available:
            raise KeyError(unknown("modality", name, available))
        check_flat(name, available[name])
        twins = [other for other in names if available.get(other) is available[name]]
        if len(twins) > 1:
            raise ValueError(
                f"Modalities {some(twins)} are one and the same AnnData, so their loadings would overwrite "
                "each other. Give each its own copy."
            )
    return names


def read_for_fit(
    data: Data,
    names: Sequence[str],
    options: Options,
    *,
    covariates: Sequence[str] = (),
    designs: Designs = Designs(),  # noqa: B008, as it is frozen
    all_dense: bool = False,
    progress: Progress = lambda stage: None,
) -> FitInput:
    """Check the input and describe it to the core. Whatever needs no values is checked before any is read.

    ``all_dense`` says that the fit will hold every sample in dense arrays.
    """
    available, obs_names = modalities_of(data), data.obs_names
    rows = align(obs_names, available, names)
    requests = {
        name: make_request(data, name, available[name], rows[name], options.of(name, available))
        for name in names
    }
    require_overlap(obs_names, {name: rows[name] >= 0 for name in names})
    automatic = designs.subjects == "auto"
    if automatic:
        designs = replace(designs, subjects=None)
    for key in (*covariates, designs.subjects, *designs.labels):
        if key is not None:
            obs_column(data, key)
    if twice := [key for key in designs.batches or () if key in (*covariates, designs.cohorts)]:
        raise ValueError(
            f"{some(twice)} is given as batches, which keeps their differences in composition, and as a "
            "covariate or the cohorts, which removes them. Give it in one place."
        )
    if designs.smooth is not None:
        read_positions(data, designs.smooth, np.zeros(len(obs_names), dtype=bool))
        if designs.smooth in (*covariates, *designs.labels):
            raise ValueError(
                f"{designs.smooth!r} is given as smooth, and as a covariate, cohorts or batches, which would "
                "remove from the factors what smooth is to find in them. Give it in one place."
            )
    if all_dense:
        _check_dense_fit(requests.values())

    reads = []
    for name in sorted(names):
        progress(f"reading {name}")
        reads.append(read_modality(requests[name]))
    check_all_used(options, reads, requests)
    if all_dense:
        _refuse_limits(reads)
    measured = {read.layout.name: read.modality.coverage > 0 for read in reads}
    require_overlap(obs_names, measured)
    observed = np.any(list(measured.values()), axis=0)
    if observed.sum() < _FEWEST_SAMPLES:
        raise ValueError(
            f"A fit needs at least {_FEWEST_SAMPLES} samples, and {some(names)} have only "
            f"{some(obs_names[observed])}. Samples are rows: transpose the data if they are in columns."
        )
    if designs.subjects is not None:
        check_subjects(data, designs.subjects, observed)
    if designs.cohorts is not None:
        check_cohorts(data, designs.cohorts, observed)
        covariates = list(dict.fromkeys([*covariates, designs.cohorts]))
    if designs.smooth is not None:
        check_positions_vary(read_positions(data, designs.smooth, observed), designs.smooth, observed)
    coded, coding = _coded(data, covariates, designs, measured, designs.labels)
    coverage = np.column_stack([read.modality.coverage for read in reads])
    study = Study(
        data, designs, coding, coded, sorted(names), coverage, lambda: [read.measurements for read in reads]
    )
    if groups := numbered_groups(study):
        coded, coding = _coded(data, covariates, designs, measured, [*designs.labels, *groups])
        study = replace(study, coding=coding, covariates=coded)
    if automatic:
        study = replace(study, designs=with_found_subjects(study, independent=all_dense))

    warn_of_little_overlap(obs_names, measured)
    warn_of_unobserved(obs_names, observed, study.positions)
    _warn_of_constant(reads)
    undeclared = [labels.cat.codes.to_numpy(np.intp) for labels in batch_columns(study).values()]
    problem = Problem(
        study.source, [read.modality for read in reads], study.by_name, study.design, undeclared
    )
    layouts = {read.layout.name: read.layout for read in reads}
    return FitInput(study, problem, {name: layouts[name] for name in names})


def _coded(
    data: Data,
    covariates: Sequence[str],
    designs: Designs,
    measured: Mapping[str, Mask],
    labels: Sequence[str],
) -> tuple[Array, pd.DataFrame]:
    """Code each column in the samples that have a modality for which it holds.

    Columns of different modalities may repeat each other, as plexes do that lie within cohorts.
    """
    groups = designs.by_scope([*covariates, *(designs.batches or ())], list(measured))
    parts, n_columns = [], dict.fromkeys(measured, 0)
    for scope, keys in (groups or {tuple(measured): []}).items():
        used = np.any([measured[name] for name in scope], axis=0)
        whole, batches = [k for k in keys if k in covariates], [k for k in keys if k not in covariates]
        check_needed(data, "covariates", whole, scope, measured)
        check_needed(data, "batches", batches, scope, measured)
        parts.append(code_covariates(data, [*whole, *finest_batches(data, batches, used)], used, labels))
        for name in scope:
            n_columns[name] += len(parts[-1][1])
            if len(scope) < len(measured) and n_columns[name] + 2 >= measured[name].sum():
                raise ValueError(
                    f"With {some(keys)}, the covariates and batches of modality {name!r} need "
                    f"{n_columns[name]:,} columns, which leaves nothing to fit in its "
                    f"{measured[name].sum():,} samples. Use fewer, or merge their levels."
                )
    coded, codings = zip(*parts, strict=True)
    return np.hstack(coded), pd.concat(codings, ignore_index=True)


def _check_dense_fit(requests: Iterable[Request]) -> None:
    shapes = [(request.adata.n_obs, int(request.selected.sum())) for request in requests]
    n_rows, n_entries = max(rows for rows, _ in shapes), sum(rows * columns for rows, columns in shapes)
    check_dense(
        n_rows,
        round(n_entries / n_rows),
        what="a fit with method='paper' or penalty=None, which holds several dense copies of the data,",
        way_out="Use the defaults, which read the data in chunks, or fewer samples or features.",
        itemsize=_DENSE_FIT_BYTES,
    )


def _refuse_limits(reads: Sequence[ReadModality]) -> None:
    if names := [read.layout.name for read in reads if read.modality.limits is not None]:
        raise ValueError(
            f"The gaps in {some(names)} call for detection limits, and the paper's algorithm, which "
            "method='paper' and penalty=None run, has no place for them. Use the default method, or pass "
            f"{option('detection_limit', dict.fromkeys(names))} to take the gaps as missing at random."
        )


def _warn_of_constant(reads: Sequence[ReadModality]) -> None:
    listed = [
        f"{len(read.constant):,} in {read.layout.name!r} ({some(read.constant, 3)})"
        for read in reads
        if len(read.constant)
    ]
    if listed:
        warn(f"Features that are constant, all NaN or observed once get zero loadings: {'; '.join(listed)}.")
