"""Choosing the penalty strengths: by the paper's protocol, or at the edge of the noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask, single
from ..data.blocks import Block
from ..problem import Progress, Settings
from ..result import PathStep
from ..spectrum import EXACT_UP_TO, basis_of, leading
from ..threads import in_parallel
from .holdout import selection_stream
from .losses import cast
from .model import PaperModel
from .path import Path, Stage
from .penalties import GDP, Penalty, make_penalty
from .solver import Solver
from .starts import start_model

# The paper's section 6: 30 strengths, from 1 to the likelihood's strongest.
_PAPER_STEPS = 30
_PAPER_MAX_ITER = 500
_PAPER_PATH_TOL = 1e-6
_PAPER_REFIT_TOL = 1e-8

# The default method's start need not converge.
_START_MAX_ITER, _START_DEPTH = 6, 3


@dataclass(frozen=True)
class Selected:
    """A fitted model, without dead factors, and how it was chosen."""

    model: PaperModel
    #: Per modality; 0 without a penalty.
    strengths: Array
    #: Empty where nothing was selected.
    path: list[PathStep]
    #: Half the deviance plus the penalty, at the start of the last fit and after each iteration.
    objective: Array
    converged: bool


def paper_fit(
    blocks: Sequence[Block],
    design: Array,
    settings: Settings,
    strengths: Sequence[float | None],
    progress: Progress,
) -> Selected:
    """Select the strengths that are None as the paper does, then refit on all entries."""
    penalty, chosen, free = _plan(settings, strengths)
    rng = selection_stream(settings.seed)
    max_iter = settings.max_iter or _PAPER_MAX_ITER
    tol = _PAPER_REFIT_TOL if settings.tol is None else settings.tol
    # The refit's tolerance is below the rounding of single precision; the path's is not.
    precise = [cast(block, np.float64) for block in blocks]
    if penalty is None or not free.any():
        return _single_fit(precise, design, settings, penalty, chosen, progress, False, tol, max_iter)

    path = Path([cast(block, np.float32) for block in blocks], design, penalty, rng)
    model = start_model(path.training, design, settings.n_factors, rng, init=settings.init)
    stages = _paper_stages(blocks, free)
    for varied in stages.values():
        chosen[varied] = _paper_lowest(blocks, varied, penalty)
    for name, varied in stages.items():
        top = blocks[int(varied.argmax())].family.strongest_penalty
        # Many samples can put the best strength above the paper's range: go on while the error falls.
        grid = _rising(chosen, varied, top ** (1 / (_PAPER_STEPS - 1)), 2 * _PAPER_STEPS)
        stage = Stage(name if len(stages) > 1 else "all", varied, grid, least_steps=_PAPER_STEPS)
        best, chosen = path.walk(stage, model, progress, tol=max(tol, _PAPER_PATH_TOL), max_iter=max_iter)
        model = best.model
    refit = Solver(precise, design, penalty, momentum=True).solve(model, chosen, tol=tol, max_iter=max_iter)
    progress("fit")
    return Selected(refit.model, chosen, path.steps, refit.objective, refit.converged)


def start_fit(
    blocks: Sequence[Block],
    design: Array,
    settings: Settings,
    strengths: Sequence[float | None],
    progress: Progress,
) -> Selected:
    """Return the default method's first scores and groups; the loadings may be those of components.

    A strength that is None is the one at which a group of pure noise dies.
    """
    penalty, chosen, free = _plan(settings, strengths)
    for at in np.flatnonzero(free).tolist():
        assert penalty is not None
        chosen[at] = blocks[at].family.start_margin * _noise_edge(blocks[at], penalty)
    rank = settings.n_factors if settings.structure is None else len(settings.structure)
    narrow = list(in_parallel(lambda block: _compressed(block, design, rank), blocks))
    # The penalty grows with the root of the number of features.
    by = np.sqrt([whole.n_features / part.n_features for whole, part in zip(blocks, narrow, strict=True)])
    fit = _single_fit(
        narrow, design, settings, penalty, chosen * by, progress, True, _PAPER_PATH_TOL, _START_MAX_ITER
    )
    n_factors, groups = fit.model.scores.shape[1], fit.model.structure.sum(axis=0).tolist()
    steps = [PathStep(0, "start", at, chosen[at], np.nan, n, n_factors, True) for at, n in enumerate(groups)]
    return replace(fit, strengths=chosen, path=steps if free.any() else [])


def _compressed(block: Block, design: Array, rank: int) -> Block:
    """Replace complete Gaussian features by their leading components.

    No turn of the features changes Algorithm 1's scores, so with all of a small study's it finds the same.
    """
    n_rows = len(block.rows)
    rank = n_rows if n_rows <= EXACT_UP_TO else max(rank, 1)
    if (
        not block.family.identity_link
        or block.observed is not None
        or block.n_features <= max(EXACT_UP_TO, 2 * rank)
    ):
        return block
    squares, vectors = leading(block.values, rank, _START_DEPTH, basis_of(design[block.rows]))
    return replace(block, values=single(vectors * np.sqrt(np.maximum(squares, 0))))


def _plan(settings: Settings, strengths: Sequence[float | None]) -> tuple[Penalty | None, Array, Mask]:
    """Return the penalty, the strengths with 0 for those not given, and which of them to select."""
    penalty = make_penalty(settings.penalty, settings.penalty_shape)
    given = np.array([0.0 if penalty is None else strength or 0.0 for strength in strengths])
    selects = penalty is not None and settings.structure is None
    return penalty, given, np.array([selects and strength is None for strength in strengths])


def _single_fit(
    blocks: Sequence[Block],
    design: Array,
    settings: Settings,
    penalty: Penalty | None,
    strengths: Array,
    progress: Progress,
    accelerated: bool,
    tol: float,
    max_iter: int,
) -> Selected:
    structure, plain = settings.structure, not strengths.any()
    rng = selection_stream(settings.seed)
    start = start_model(
        blocks,
        design,
        settings.n_factors,
        rng,
        init=settings.init,
        structure=structure,
        exact=plain and structure is None,
    )
    solver = Solver(blocks, design, penalty, structure=structure, accelerated=accelerated)
    solution = solver.solve(start, strengths, tol=tol, max_iter=max_iter)
    if plain:
        solution = solution._replace(model=_principal_axes(solution.model, blocks))
    progress("fit")
    return Selected(solution.model, strengths, [], solution.objective, solution.converged)


def _principal_axes(model: PaperModel, blocks: Sequence[Block]) -> PaperModel:
    """Without a penalty, factors of one pattern can rotate freely: turn them as an SVD would."""
    pairs = zip(model.loadings, blocks, strict=True)
    gram = np.sum([loadings.T @ loadings / block.dispersion for loadings, block in pairs], axis=0)
    structure = model.structure
    rotation = np.zeros_like(gram)
    for pattern in np.unique(structure, axis=0):
        members = np.ix_(*2 * [(structure == pattern).all(axis=1)])
        rotation[members] = np.linalg.eigh(gram[members])[1][:, ::-1]
    turned = [loadings @ rotation for loadings in model.loadings]
    return PaperModel(model.scores @ rotation, turned, model.effects)


def _rising(lowest: Array, varied: Mask, ratio: float, n_steps: int) -> Iterator[Array]:
    return (np.where(varied, lowest * ratio**step, lowest) for step in range(n_steps))


def _noise_edge(block: Block, penalty: Penalty) -> float:
    """Return the strength that just removes the leading component of a block of pure noise."""
    theta = block.values[:0] if block.family.identity_link else block.null_theta()
    precision = block.family.curvature_bound(block.values, theta, block.shape) / block.dispersion
    root_features = np.sqrt(block.n_features)
    norm = (np.sqrt(len(block.rows)) + root_features) / np.sqrt(precision)
    return penalty.fatal_strength(norm) * precision / root_features


def _paper_stages(blocks: Sequence[Block], free: Mask) -> dict[str, Mask]:
    """Give each likelihood a stage. As in the paper, the quantitative data come last."""
    names = np.array([block.likelihood.name for block in blocks])
    chosen = [blocks[at].family for at in np.flatnonzero(free).tolist()]
    order = {(likelihood.strongest_penalty, likelihood.name) for likelihood in chosen}
    return {name: free & (names == name) for _, name in sorted(order)}


def _paper_lowest(blocks: Sequence[Block], varied: Mask, penalty: Penalty) -> float:
    """Return 1 for the paper's GDP penalty, and for another the strength that is as hard on noise."""
    return min(
        _noise_edge(blocks[at], penalty) / _noise_edge(blocks[at], GDP())
        for at in np.flatnonzero(varied).tolist()
    )
