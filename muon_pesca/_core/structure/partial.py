"""Programmes that modalities share in part.

Each modality has its own version of a real programme, and wide modalities tell the versions apart, so the
passes give each a factor. Here the versions are found among the fitted factors, by a canonical analysis of
the modalities' factors (Carroll 1968), and are written as one shared factor and what is left of each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import betaincc, ndtri

from ..arrays import TINY, Array, Index, Mask
from ..data.design import Design
from ..parts import ModelPart, part_field
from ..priors.sparse_loadings import varimax
from .chance import common_axis_pvalue

# For an axis, after allowing for the sets of modalities and the depths that were tried.
_LEVEL = 0.02
# For each of its modalities. Lower, because the others' versions have been turned towards this one.
_MEMBER_LEVEL = 0.005
# Among many samples every correlation is significant.
LEAST_CORRELATION = 0.25
# A version keeps a part of its own, or the shared factor would be that version.
_MOST_COMMON = 0.97
_GOOD_PART = 0.25
# A correlation that loses more than a tenth in normal scores is due to a few samples.
_SURVIVING = 0.9
_MOST_REFINEMENTS = 5
_LEAST_SQUARES_STEPS, _RIDGE = 20, 0.01


@dataclass(frozen=True)
class CommonAxes(ModelPart):
    """Shared factors of unit variance, and how the fitted ones follow them."""

    #: Shared x fitted factors. The remainders are ``scores - shared @ slopes``.
    slopes: Array = part_field(None, "factor")
    #: The fitted factors' covariance: as it is within a modality, and as the slopes have it between them.
    covariance: Array = part_field("factor", "factor")
    #: Shared factors x modalities; NaN where a modality has no version.
    pvalues: Array = part_field()

    @property
    def versions(self) -> Mask:
        """Shared x fitted factors: the first makes up a good part of the second."""
        return self.slopes**2 > _GOOD_PART * np.diag(self.covariance)

    @property
    def to_reported(self) -> Array:
        """The fitted factors x the remainders and then the shared factors.

        These are regressed on their versions, so that no other modality predicts a remainder.
        """
        readers = np.linalg.solve(self.covariance, self.slopes.T)
        return np.hstack([np.eye(len(readers)) - readers @ self.slopes, readers])


@dataclass(frozen=True)
class _Spaces:
    """Orthonormal components of each modality's factors, side by side and its strongest first."""

    #: Samples x components, with zeros for a sample that lacks the modality.
    values: Array
    modalities: Index
    strengths: Array
    design: Design

    @property
    def depths(self) -> Index:
        """Each component's place in its modality."""
        return np.arange(len(self.modalities)) - np.searchsorted(self.modalities, self.modalities)

    def versions(self, weights: Array) -> tuple[Index, Array]:
        """Return the modalities that have any of these weights, and samples x those: their unit versions."""
        members = np.unique(self.modalities[weights != 0])
        versions = self.values @ (weights[:, None] * (self.modalities[:, None] == members))
        return members, versions / np.linalg.norm(versions, axis=0)

    def freedom(self, members: Index, versions: Array) -> float:
        """Return in how many independent samples the versions would correlate as much by chance."""
        measured = self.design.measured[:, members].astype(np.float64)
        units = self.design.independence(rows := self.design.having(members))
        split, (first, second) = units.split(versions[rows]), np.triu_indices(len(members), 1)
        independent = units.effective_freedom(split[:, first], split[:, second]) / rows.sum()
        common = measured.T @ measured
        chance = (common / np.outer(np.diag(common), np.diag(common)))[first, second] / np.maximum(
            independent, TINY
        )
        return float(1 / max(chance.mean(), 1 / rows.sum()))

    def without(self, weights: Array) -> tuple["_Spaces", Array]:
        """Take an axis's versions out. Return components x the remaining ones too."""
        turns, strengths, modalities = [], [], []
        for modality in np.unique(self.modalities):
            mine = self.modalities == modality
            basis = np.eye(len(mine))[:, mine]
            if weights[mine].any():
                basis = basis @ np.linalg.svd(weights[mine, None])[0][:, 1:]
            values, axes = np.linalg.eigh(basis.T * self.strengths @ basis)
            turns.append(basis @ axes[:, ::-1])
            strengths.append(values[::-1])
            modalities.append(np.full(len(values), modality))
        turn = np.hstack(turns)
        return _Spaces(
            self.values @ turn, np.concatenate(modalities), np.concatenate(strengths), self.design
        ), turn


def common_axes(scores: Array, grams: Sequence[Array], design: Design, most: int) -> CommonAxes:
    """Find at most so many. ``grams`` has, per modality, the products of the loadings over the noise."""
    whole, to_factors = _spaces(scores, grams, design)
    spaces, turn = whole, np.eye(len(whole.modalities))
    axes = np.zeros((len(turn), 0))
    groups = np.array([np.diag(gram) > 0 for gram in grams]).T
    shared = groups.sum(axis=1) > 1
    while axes.shape[1] < most:
        weights = _strongest_axis(spaces)
        if (
            weights is None
            and (weights := _extended(spaces, turn.T @ to_factors[:, shared], groups[shared])) is None
        ):
            break
        axes = np.column_stack([axes, turn @ weights])
        spaces, step = spaces.without(weights)
        turn = turn @ step
    same = whole.modalities[:, None] == whole.modalities
    loadings, pvalues = axes, np.zeros((0, len(grams)))
    if axes.size:
        axes[np.abs(axes) < 1e-9] = 0
        loadings = _fitted(whole, axes)
        # Programmes come out mixed, as any factors do. Each should be made of few of the fitted ones.
        loadings = loadings @ varimax(loadings.T @ to_factors / np.linalg.norm(to_factors, axis=0), 100)
        pvalues = np.array([_following(whole, axis, axis != 0) for axis in loadings.T])
        loadings *= (pvalues < _LEVEL)[:, whole.modalities].T
        pvalues[pvalues >= _LEVEL] = np.nan
        kept = np.sum(~np.isnan(pvalues), axis=1) > 1
        loadings, pvalues = loadings[:, kept], pvalues[kept]
    for mine in np.unique(same, axis=0) if loadings.size else ():
        loadings[mine] *= min(_MOST_COMMON / (np.linalg.norm(loadings[mine], 2) + TINY), 1)
    covariance = to_factors.T @ np.where(same, np.eye(len(same)), loadings @ loadings.T) @ to_factors
    return CommonAxes(loadings.T @ to_factors, covariance, pvalues)


def _spaces(scores: Array, grams: Sequence[Array], design: Design) -> tuple[_Spaces, Array]:
    """Give each factor to the modality that tells most of it. Return components x factors too."""
    homes = np.argmax([np.diag(gram) for gram in grams], axis=0) if scores.size else np.zeros(0, np.intp)
    values, to_factors = np.zeros(scores.shape), np.zeros(2 * scores.shape[1:])
    modalities, strengths = np.sort(homes), np.zeros(len(homes))
    for modality in np.unique(homes):
        factors, rows, columns = homes == modality, design.measured[:, modality], modalities == modality
        free = (
            design.within(modality)
            .regression(rows)
            .residuals(scores[np.ix_(rows, factors)].astype(np.float64))
        )
        moment = free.T @ free
        root = np.linalg.cholesky(moment + (1e-6 * np.trace(moment) + TINY) * np.eye(len(moment)))
        squares, axes = np.linalg.eigh(root.T @ grams[modality][np.ix_(factors, factors)] @ root)
        turn = np.linalg.solve(root.T, axes[:, ::-1])
        values[np.ix_(rows, columns)], strengths[columns] = free @ turn, squares[::-1]
        to_factors[np.ix_(columns, factors)] = (root @ axes[:, ::-1]).T / np.sqrt(rows.sum())
    return _Spaces(values, modalities, strengths, design), to_factors


def _strongest_axis(spaces: _Spaces) -> Array | None:
    """Return the weights of the axis that is least likely by chance, if it is beyond chance.

    Fewer components leave less room for chance, so each modality lends its first 1, 2, 4, ... in turn.
    """
    present, depths = np.unique(spaces.modalities), spaces.depths
    if len(present) < 2:
        return None
    products = spaces.values.T @ spaces.values
    ladder = 2 ** np.arange(int(depths.max()).bit_length() + 1)
    best, least = None, _LEVEL
    for allowed in depths < ladder[:, None]:
        for start in _starts(spaces, products, allowed):
            if (weights := _refined(spaces, products, start, allowed)) is not None:
                members, versions = spaces.versions(weights)
                ranks = np.bincount(spaces.modalities[weights != 0])[members]
                pvalue = common_axis_pvalue(_agreement(versions), ranks, spaces.freedom(members, versions))
                if (pvalue := pvalue * comb(len(present), len(members)) * len(ladder)) < least:
                    best, least = weights, pvalue
    return best


def _extended(spaces: _Spaces, factors: Array, groups: Mask) -> Array | None:
    """Return an axis of a factor that is shared already, and of the version that another modality has of it.

    The factor was not chosen for that modality, so the test has far more power than a search of both.
    ``factors`` are components x shared factors, less the axes so far, and ``groups`` their modalities.
    """
    best: Array | None = None
    least = _LEVEL / max(int(np.sum(~groups)), 1)
    for weights, active in zip(factors.T, groups, strict=True):
        if (size := np.linalg.norm(weights)) ** 2 <= _GOOD_PART:
            continue
        weights = weights * (np.abs(weights) > 1e-9) / size
        pvalues = _following(spaces, weights, ~active[spaces.modalities])
        version = (spaces.modalities == pvalues.argmin()) * (spaces.values.T @ (spaces.values @ weights))
        if pvalues.min() < least:
            correlation = np.linalg.norm(version)
            if _agreement(spaces.versions(weights + version)[1]) > 1 + _SURVIVING * correlation:
                best, least = (weights + version / correlation) / 2**0.5, pvalues.min()
    return best


def _starts(spaces: _Spaces, products: Array, allowed: Mask) -> Iterator[Mask]:
    """Yield all modalities' components, those of the closest two, and those of the closest three.

    Among many modalities, chance agreements of all would hide a programme of a few.
    """
    yield allowed
    members = (spaces.modalities[:, None] == np.unique(spaces.modalities)) & allowed[:, None]
    counts = np.outer(members.sum(axis=0), members.sum(axis=0))
    excess = (members.T @ products**2 @ members * len(spaces.values) - counts) / np.sqrt(counts)
    np.fill_diagonal(excess, -np.inf)
    pair = list(np.unravel_index(excess.argmax(), excess.shape))
    for chosen in (pair, [*pair, excess[pair].sum(axis=0).argmax()]):
        if len(chosen) < len(excess):
            yield members[:, chosen].any(axis=1)


def _refined(spaces: _Spaces, products: Array, used: Mask, allowed: Mask) -> Array | None:
    """Alternate between the leading axis of some modalities, and the modalities that follow it."""
    for _ in range(_MOST_REFINEMENTS):
        weights = np.zeros(len(used))
        weights[used] = np.linalg.eigh(products[np.ix_(used, used)])[1][:, -1]
        pvalues = _following(spaces, weights, allowed)
        before, used = used, allowed & (pvalues < _MEMBER_LEVEL)[spaces.modalities]
        if len(np.unique(spaces.modalities[used])) < 2:
            return None
        if (used == before).all():
            return weights
    return None


def _following(spaces: _Spaces, weights: Array, allowed: Mask) -> Array:
    """Test whether each modality's ``allowed`` components follow the others' versions of an axis."""
    design, pvalues = spaces.design, np.ones(spaces.design.measured.shape[1])
    consensus = spaces.values @ weights
    for modality in np.unique(spaces.modalities[allowed]):
        mine = (spaces.modalities == modality) & allowed
        others = spaces.modalities[(weights != 0) & ~mine]
        rows = design.measured[:, modality] & design.having(np.unique(others))
        if not len(others) or rows.sum() < mine.sum() + 3:
            continue
        values, units = spaces.values[np.ix_(rows, mine)], design.within(modality, others).independence(rows)
        theirs = units.regression.residuals((consensus[rows] - values @ weights[mine])[:, None])
        ours = values @ np.linalg.lstsq(values, theirs)[0]
        explained = min(np.sum(ours**2) / (np.sum(theirs**2) + TINY), 1)
        left = units.effective_freedom(units.split(ours), units.split(theirs))[0] - mine.sum()
        if left >= 1 and explained > LEAST_CORRELATION**2:
            pvalues[modality] = betaincc(mine.sum() / 2, left / 2, explained)
    return pvalues


def _agreement(versions: Array) -> float:
    """Return the largest eigenvalue of the versions' normal scores, to which no one sample adds much."""
    scores = np.zeros_like(versions)
    for version, column in zip(versions.T, scores.T, strict=True):
        ranks = np.argsort(np.argsort(version[version != 0]))
        column[version != 0] = ndtri((ranks + 0.5) / len(ranks))
    scores /= np.linalg.norm(scores, axis=0) + TINY
    return float(min(np.linalg.eigvalsh(part.T @ part)[-1] for part in (scores, versions)))


def _fitted(spaces: _Spaces, axes: Array) -> Array:
    """Return components x axes: loadings whose products match the correlations between the modalities."""
    measured = spaces.design.measured[:, spaces.modalities]
    squares = (spaces.values**2).T @ measured + TINY
    correlations = spaces.values.T @ spaces.values / np.sqrt(squares * squares.T)
    correlations *= spaces.modalities[:, None] != spaces.modalities
    loadings = axes * np.sqrt(np.maximum(np.sum(axes * (correlations @ axes), axis=0), 0))
    blocks = np.equal.outer(np.unique(spaces.modalities), spaces.modalities)
    for _ in range(_LEAST_SQUARES_STEPS):
        # All modalities move half way at once, so that two of them stay equally close to what they share.
        target = np.zeros_like(loadings)
        for mine in blocks:
            rows, has = mine & axes.any(axis=1), axes[mine].any(axis=0)
            others = loadings[np.ix_(~mine, has)]
            gram = others.T @ others + _RIDGE * np.eye(has.sum())
            target[np.ix_(rows, has)] = np.linalg.solve(gram, others.T @ correlations[np.ix_(~mine, rows)]).T
        loadings = (loadings + target) / 2
    return loadings
