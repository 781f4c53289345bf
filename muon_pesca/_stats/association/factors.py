"""A column or an outcome against all factors, each in the samples that speak to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index, Mask
from ..._core.data.design import Design
from .estimates import Estimates, TestedSamples, UntestableError


@dataclass(frozen=True)
class Factors:
    scores: Array
    #: Factors x modalities.
    structure: Mask
    design: Design
    #: Of the samples. Tied scores are ranked in it.
    order: Index

    def test(
        self,
        against: Callable[[TestedSamples], Estimates],
        values: Array,
        others: Array,
        members: Mask,
        *,
        smooth: bool,
    ) -> tuple[dict[str, Array], UntestableError | None]:
        """Return columns with a row per factor, and the reason if none could be tested.

        ``others`` are adjusted for. With ``smooth``, so is the likeness of neighbours in time or space.
        """
        design, n_factors = self.design, len(self.structure)
        complete = members & ~np.isnan(np.column_stack([values, others])).any(axis=1)
        rows = self.order[complete[self.order]]
        informed = design.informed(self.structure)[rows]
        units = "samples" if pd.Index(design.subjects[design.having()]).is_unique else "subjects"
        tests, counts = np.full(n_factors, "none", dtype=object), np.zeros(n_factors, dtype=int)
        figures, refusals = np.full((4, n_factors), np.nan), []
        # Factors that have the same samples and covariates share the work.
        alike: dict[bytes, list[int]] = {}
        for factor in range(n_factors):
            key = informed[:, factor].tobytes() + design.within(self.structure[factor]).kept.tobytes()
            alike.setdefault(key, []).append(factor)
        for factors in alike.values():
            used = rows[informed[:, factors[0]]]
            design = self.design.within(self.structure[factors[0]])
            subjects, distinct = pd.factorize(design.subjects[used])
            samples = TestedSamples(
                self.scores[np.ix_(used, factors)],
                values[used],
                others[used],
                design.removed[used],
                subjects if len(distinct) < len(used) else None,
                units,
                design[used] if smooth and design.waves and len(used) else None,
            )
            counts[factors] = samples.n
            try:
                tests[factors], figures[:, factors] = against(samples)
            except UntestableError as refusal:
                refusals.append(refusal)
        untested = np.isnan(figures[-1])
        tests[untested], figures[:, untested] = "none", np.nan
        table = dict(zip(("effect", "low", "high", "pvalue"), figures, strict=True), test=tests, n=counts)
        # A p-value too small for a float is not 0.
        table["pvalue"] = np.maximum(table["pvalue"], np.finfo(float).tiny)
        return table, refusals[0] if refusals and len(refusals) == len(alike) else None
