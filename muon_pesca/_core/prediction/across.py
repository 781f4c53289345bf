"""Predicting a modality from the others, through a stored map between their leading components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Mask
from ..data.blocks import Block

# A sample with fewer of a modality's features than this is drawn towards the mean, not scaled up.
_LEAST_COVERAGE = 0.5
# The weaker components of a modality say little about whose it is.
_TELLING_COMPONENTS = 15
# Errors follow a t distribution, so that one odd component does not make a stranger.
_FREEDOM = 6


@dataclass(frozen=True)
class Route:
    """The prediction of a modality's components from those of some other modalities."""

    #: By the name of the source: its components x the target's.
    weights: Mapping[str, Array]
    #: Per component of the target, the variance of the prediction's error.
    errors: Array


@dataclass(frozen=True)
class Bridge:
    """A modality's components, apart from what is stored per feature, and the routes that lead to them."""

    #: Ones and the covariates x components: what is subtracted from the encoded values.
    trend: Array
    variances: Array
    #: From each other modality alone and, if there are several, from all of them.
    routes: Sequence[Route]

    @property
    def width(self) -> int:
        """The decoder's number of columns."""
        return len(self.variances) + 2

    def choose(self, measured: Mapping[str, Mask]) -> list[Mask]:
        """Return each route's samples: those for which it is the narrowest that uses all that they have."""
        sources = {name for route in self.routes for name in route.weights}
        counts = np.array([mask & (name in sources) for name, mask in measured.items()]).sum(axis=0)
        return [
            counts > 1
            if len(route.weights) > 1
            else (counts == 1) & measured.get(next(iter(route.weights)), False)
            for route in self.routes
        ]

    def with_doubt(self, predicted: Array, route: Route) -> Array:
        """Append what the decoder's last columns take: 1, and the share of the variance left unknown."""
        unknown = min(route.errors.sum() / max(self.variances.sum(), TINY), 1)
        return np.column_stack([predicted, np.tile([1, unknown], (len(predicted), 1))])

    def mismatch(self, own: Array, predicted: Array, route: Route) -> Array:
        """Return the log likelihood ratio of a stranger's components against the sample's own."""
        some = slice(_TELLING_COMPONENTS)

        def surprise(errors: Array, variances: Array) -> Array:
            variances = variances[some] + TINY
            tails = (_FREEDOM + 1) * np.log1p(errors[:, some] ** 2 / ((_FREEDOM - 2) * variances))
            return 0.5 * np.sum(tails + np.log(variances), axis=1)

        return surprise(own - predicted, np.minimum(route.errors, self.variances)) - surprise(
            own, self.variances
        )


def centred_values(block: Block, center: Array, reach: Array, coverage: Array) -> Array:
    """Return what an encoder multiplies. ``coverage`` is each row's share of the fitted features."""
    values = block.masked(block.likelihood.comparable(block) - center.astype(np.float32))
    np.clip(values, -reach.astype(np.float32), reach.astype(np.float32), out=values)
    if coverage.min(initial=1) < 1:
        values /= np.maximum(coverage, _LEAST_COVERAGE).astype(np.float32)[:, None]
    return values


def cross(
    bridges: Mapping[str, Bridge], components: Mapping[str, Array], measured: Mapping[str, Mask]
) -> tuple[list[Array], list[Array]]:
    """Return, per bridge, the components of the samples that lack it and the mismatch of those that have it.

    ``components`` are zero where a modality was not ``measured``. Both may leave out modalities.
    """
    imputed, mismatches, n_samples = [], [], len(next(iter(measured.values())))
    for name, bridge in bridges.items():
        imputed.append(np.zeros((n_samples, bridge.width), np.float32))
        mismatches.append(np.full(n_samples, np.nan, np.float32))
        for route, rows in zip(bridge.routes, bridge.choose(measured), strict=True):
            if rows.any():
                terms = [components[n][rows] @ w for n, w in route.weights.items() if n in components]
                predicted = np.sum(terms, axis=0)
                imputed[-1][rows] = bridge.with_doubt(predicted, route)
                if name in components:
                    mismatches[-1][rows] = bridge.mismatch(components[name][rows], predicted, route)
        if name in measured:
            imputed[-1][measured[name]] = 0
            mismatches[-1][~measured[name]] = np.nan
    return imputed, mismatches
