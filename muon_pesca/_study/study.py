"""The samples of a fit, a query or a refit: their values, and how they are related."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask
from .._core.data.blocks import Block, make_block
from .._core.data.design import Covariate, Design
from .._core.result import Parameters
from .._messages import option, quote, warn
from .._model import Designs
from .._objects import Data, shuffled
from .._storage import ChunkedSource, Stream
from .checksums import checksums
from .columns import all_columns, names_groups
from .covariates import covariates_of, decode_covariates, spelt_as
from .designs import read_labels, read_positions, read_subjects


@dataclass(frozen=True)
class Measurements:
    """One modality's informative features, prepared as its assay asks."""

    name: str
    #: A row per sample of the study, absent where ``coverage`` is 0, and a column for each of ``features``.
    stream: Stream
    features: pd.Index
    #: Per sample, the share of the fitted features that was observed.
    coverage: Array
    log_size: Array | None
    #: ``log_size`` is a first guess, to be estimated along with the scores.
    free_size: bool
    #: Per sample, if the assay has them.
    levels: Array | None
    #: The model of ``features``, once there is one, and their places among all that it has.
    parameters: Parameters | None = None
    places: Index | None = None
    #: In a query: by how much all values exceed the reference's, which ``parameters`` allow for.
    shift: float = 0.0
    #: In a query: it has a panel's markers, and too few features for anything else.
    panel_only: bool = False

    def block(self, rows: Index) -> Block:
        """Read these samples into memory, in the units of the model. ``Block.rows`` has those measured."""
        assert self.parameters is not None
        (part,) = ChunkedSource([self.stream]).take(rows)
        sizes = None if self.log_size is None else self.log_size[rows]
        block = make_block(part, self.parameters.in_block_units()[1], log_size=sizes)
        wrong = self.parameters.likelihood.invalid(block.values, block.shape) | np.isinf(block.values)
        if wrong.any():
            raise ValueError(
                f"Modality {self.name!r} has changed since the fit: it holds "
                f"{quote(block.values[wrong][0])}. Put the fitted values back, or keep them in a layer and "
                "fit that."
            )
        return block

    def comparable(self, rows: Index, features: pd.Index | None = None) -> Array:
        """Return rows x features free of depth and trials, with NaN for whatever it lacks."""
        values = np.full((len(rows), len(self.features)), np.nan, np.float32)
        if self.coverage[rows].any():
            block = self.block(rows)
            observed = True if block.observed is None else block.observed > 0
            values[block.rows] = np.where(observed, block.comparable(), np.nan)
        if features is None or features.equals(self.features):
            return values
        columns = self.features.get_indexer(features)
        return np.where(columns < 0, np.float32(np.nan), values[:, columns])


@dataclass(frozen=True)
class Study:
    """Every array has a row per ``data.obs_names``. Values and columns of ``obs`` are read on first use."""

    data: Data
    designs: Designs
    #: A row per column of ``covariates``: ``covariate``, ``level`` and ``baseline`` ("" if numeric),
    #: ``center`` and ``scale``.
    coding: pd.DataFrame
    covariates: Array
    #: All modalities, in the order of the model or of the problem.
    names: Sequence[str]
    #: Samples x those: the share of the fitted features that was observed.
    coverage: Array
    open: Callable[[], Sequence[Measurements]]
    #: The samples are new to the model, so they may have cohorts and batches that ``coding`` lacks.
    is_query: bool = False

    @cached_property
    def modalities(self) -> dict[str, Measurements]:
        """Those that the samples have, sorted by name."""
        return {modality.name: modality for modality in self.open()}

    @property
    def source(self) -> ChunkedSource:
        return ChunkedSource([modality.stream for modality in self.modalities.values()])

    @property
    def observed(self) -> Mask:
        """Per sample: it has any data."""
        return np.asarray(self.coverage.any(axis=1))

    @cached_property
    def checksums(self) -> dict[str, tuple[pd.Index, Array]]:
        """By modality, its features and each sample's checksum of them."""
        return {n: (m.features, checksums(m.stream, m.features)) for n, m in self.modalities.items()}

    def with_subjects(self, column: str | None) -> Self:
        """Return the study with other subjects or with none, and without donors."""
        return replace(self, designs=replace(self.designs, subjects=column, donors=None))

    def for_trait(self, name: str, values: Array) -> "Study":
        """Return the study in which to test a column: with donors as subjects, if it describes those.

        ``values`` has a number per sample, and NaN for those that take no part.
        """
        known = ~np.isnan(values)
        for column, study in self._of_donors.items():
            donors = (
                pd.Series(values[known]).groupby(study.design.subjects[known]).agg(["min", "max", "size"])
            )
            # A few donors may have been seen in two states.
            constant = donors[donors["min"] == donors["max"]]
            if name != column and 2 * constant["size"].sum() > known.sum() and constant["min"].nunique() > 1:
                return study
        return self

    def independent(self, in_reference: Mask) -> Mask:
        """Mark a query's samples that can validate, given ``Model.in_reference``."""
        # Only a study of a donors' trait has them as its subjects.
        return ~(in_reference[:, 0] | (in_reference[:, 1] & (self.designs.subjects is not None)))

    @cached_property
    def _of_donors(self) -> dict[str, "Study"]:
        studies = {column: self.with_subjects(column) for column in self.designs.donors or ()}
        # A query need not have the reference's columns.
        present = all_columns(self.data) if self.is_query and studies else studies
        return {column: study for column, study in studies.items() if column in present}

    def with_sizes(self, log_sizes: Mapping[str, Array | None]) -> Self:
        """Return the study with the size factors that a projection has settled."""
        settled = [replace(m, log_size=log_sizes[n], free_size=False) for n, m in self.modalities.items()]
        return replace(self, open=lambda: settled)

    @cached_property
    def design(self) -> Design:
        """Its covariates have a further column for each of a query's :attr:`new_levels`."""
        if self.is_query:
            indicators = [np.isin(np.arange(self.data.n_obs), rows) for rows, _ in self.new_levels]
            columns = np.column_stack([self.covariates, *indicators])
            scopes = [self.designs.scopes.get(key, self.names) for key in self.coding["covariate"]]
            scopes += [scope for _, scope in self.new_levels]
            covariates = [
                Covariate(column[:, None], np.zeros(1), np.ones(1), modalities=np.isin(self.names, scope))
                for column, scope in zip(columns.T, scopes, strict=True)
            ]
        else:
            covariates = covariates_of(self.covariates, self.coding, self.designs, self.names)
        positions = self.positions
        # A query may have been seen at one time only.
        if positions is not None and not np.ptp(positions[self.observed], axis=0).any():
            positions = None
        subjects, cohorts = (
            None if labels is None else np.maximum(labels.cat.codes.to_numpy(dtype=np.intp), 0)
            for labels in (self.subjects, self.cohorts)
        )
        return Design.of(self.coverage > 0, covariates, subjects, cohorts, positions)

    @cached_property
    def subjects(self) -> pd.Series | None:
        """Each sample's subject, as sorted categories; None if all samples are independent."""
        if (column := self.designs.subjects) is None:
            return None
        try:
            return read_subjects(self.data, column, self.observed)
        except KeyError as error:
            if not self.is_query:
                raise KeyError(
                    f"The fit had {option('subjects', column)}, which this needs too. {error.args[0]}"
                ) from None
        warn(f"The query has no column {column!r}, so each of its samples is taken for another subject.")
        return None

    @cached_property
    def cohorts(self) -> pd.Series | None:
        return None if self.designs.cohorts is None else self.labels("cohorts", self.designs.cohorts)

    @cached_property
    def positions(self) -> Array | None:
        """Samples x coordinates: the times or places of ``smooth=``."""
        if (key := self.designs.smooth) is None:
            return None
        try:
            return read_positions(self.data, key, self.observed)
        except KeyError as error:
            raise KeyError(
                f"The fit had {option('smooth', key)}, which this needs too. {error.args[0]}"
            ) from None

    @cached_property
    def new_levels(self) -> list[tuple[Index, Sequence[str]]]:
        """The samples of each cohort or batch that the model lacks, and the modalities that it affects.

        A level that the model has keeps its known effect, and does not divide a new one.
        """
        coded = self.coding["covariate"][self.coding["level"] != ""].unique()
        keys = [key for key in coded if key in self.designs.labels or names_groups(key)]
        return [
            (rows, scope)
            for scope, of_scope in self.designs.by_scope(keys if self.is_query else [], self.names).items()
            for rows in self._new(of_scope)
        ]

    @cached_property
    def order(self) -> Index:
        """All rows in an order that their names alone decide, for ties, folds and choosing a few."""
        return shuffled(self.data.obs_names)

    @cached_property
    def shuffled_subjects(self) -> Index:
        """Each sample's subject, numbered in such an order. Without subjects, each sample is one."""
        if self.subjects is None:
            return np.argsort(self.order)
        return np.argsort(shuffled(self.subjects.cat.categories))[self.design.subjects]

    def some_rows(self, most: int) -> Index:
        """Return the first samples in :attr:`order` that have data."""
        return self.order[self.observed[self.order]][:most]

    @property
    def by_name(self) -> Index:
        """The samples that have data, sorted by name. Every random draw is made in this order."""
        rows = np.argsort(np.asarray(self.data.obs_names, dtype=object), kind="stable")
        return rows[self.observed[rows]]

    def drawn(self, share: float, rng: np.random.Generator) -> Index:
        """Draw whole subjects, so that every pattern of measured modalities keeps its share."""
        rows = self.by_name
        measured = np.column_stack([modality.coverage[rows] > 0 for modality in self.modalities.values()])
        subjects = None if self.subjects is None else self.design.subjects[rows]
        units = Design.of(measured, subjects=subjects).independence(np.ones(len(rows), dtype=bool))
        return rows[units.drawn(share, np.unique(measured, axis=0, return_inverse=True)[1].ravel(), rng)]

    def needing(self, key: str) -> Mask:
        """Mark the samples that have a modality for which a covariate or batch holds."""
        applies = np.isin(self.names, self.designs.scopes.get(key, self.names))
        return np.asarray(self.coverage[:, applies].any(axis=1))

    def labels(self, argument: str, key: str) -> pd.Series:
        """Those of fitted samples are the model's, whatever has since become of ``obs``."""
        if self.is_query:
            coded = self.coding[self.coding["covariate"] == key]
            labels = read_labels(self.data, argument, key, self.needing(key))
            return spelt_as(labels, {*coded["level"], *coded["baseline"]})
        return decode_covariates(self.covariates, self.coding)[key].set_axis(self.data.obs_names)

    def _new(self, keys: Sequence[str]) -> list[Index]:
        if not self.needing(keys[0]).any():
            return []
        unseen = pd.DataFrame(index=range(self.data.n_obs))
        for key in keys:
            labels, coded = self.labels("batches", key), self.coding[self.coding["covariate"] == key]
            unseen[key] = np.where(labels.isin({*coded["level"], *coded["baseline"]}), "", labels.astype(str))
        unseen = unseen.iloc[self.by_name[self.needing(keys[0])[self.by_name]]]
        levels = unseen[(unseen != "").any(axis=1)].groupby(list(keys))
        return [rows.index.to_numpy() for _, rows in levels]
