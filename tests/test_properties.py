"""What must hold for any MuData: random sizes, types, storage and missingness."""

import tempfile
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path

import mudata
import numpy as np
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from scipy import sparse
from studies import (
    N_TRIALS,
    assert_same_fit,
    assert_same_scores,
    dense,
    join,
    modalities,
    quietly,
    with_values,
)

import muon_pesca
from muon_pesca import get, tl

PACKAGE = Path(muon_pesca.__file__).parent
OUR_WARNINGS = (
    "Features that are|.* of the samples have no observed|Modality .* has only|The fit (did not|uses all)"
    "|Scaling applies|The evidence for sharing is NaN"
)
KINDS = ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial"]


def examples(number):
    # Shrinking would cost hundreds of fits, and a case is described by a few numbers as it is.
    return settings(
        max_examples=number,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@dataclass(frozen=True)
class Assay:
    kind: str
    n_features: int
    store: object
    missing_entries: float
    missing_samples: float


@dataclass(frozen=True)
class Case:
    n_samples: int
    assays: list[Assay]
    scale: bool
    seed: int

    def build(self):
        rng = np.random.default_rng(self.seed)
        mods = modalities(self.n_samples, 25, self.seed, **self.likelihoods)
        for name, assay in zip(self.likelihoods, self.assays, strict=True):
            adata = mods[name][rng.random(self.n_samples) >= assay.missing_samples, : assay.n_features].copy()
            values = np.where(rng.random(adata.shape) < assay.missing_entries, np.nan, adata.X)
            mods[name] = with_values(adata, assay.store(values))
        return mods

    @property
    def likelihoods(self):
        return {f"m{number}": assay.kind for number, assay in enumerate(self.assays)}

    def fit(self, mods, **arguments):
        """Return the fitted MuData, or None if one of the package's own checks refused it."""
        mdata = join(mods)
        trials = {name: N_TRIALS for name, kind in self.likelihoods.items() if kind == "binomial"}
        arguments = {"likelihoods": self.likelihoods, "n_trials": trials, **arguments}
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", OUR_WARNINGS, UserWarning)
            advice = r"The values of|Some samples are copies|In modalit.* low values|Factor\d+ follows"
            warnings.filterwarnings("ignore", advice, UserWarning)
            try:
                tl.fit(
                    mdata,
                    modalities=list(mods),
                    n_factors=4,
                    scale=self.scale,
                    **arguments,
                )
            except ValueError as error:
                frame = traceback.extract_tb(error.__traceback__)[-1]
                if not (
                    Path(frame.filename).is_relative_to(PACKAGE / "_study") and frame.line.startswith("raise")
                ):
                    raise
                assert "X_pesca" not in mdata.obsm
                return None
        return mdata


def cases(samples, features, missing):
    shares = st.sampled_from(missing)
    stores = st.sampled_from([np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix])
    assays = st.builds(Assay, st.sampled_from(KINDS), features, stores, shares, shares)
    return st.builds(
        Case, samples, st.lists(assays, min_size=1, max_size=3), st.booleans(), st.integers(0, 999)
    )


ANY = cases(st.integers(3, 40), st.integers(1, 25), [0, 0, 0.2, 0.7])
ORDINARY = cases(st.integers(25, 60), st.integers(5, 25), [0, 0.2])


@examples(40)
@given(ANY, st.booleans())
def test_a_fit_is_finite_or_refused_and_leaves_the_matrices_alone(case, guess):
    mods = case.build()
    mdata = case.fit(mods, **({"likelihoods": None} if guess else {}))
    for adata, original in zip(mods.values(), case.build().values(), strict=True):
        np.testing.assert_array_equal(dense(adata.X), dense(original.X), strict=True)
    if mdata is None:
        return
    assert np.isfinite(mdata.obsm["X_pesca"]).all()
    shares = get.variance_explained(mdata)
    assert ((shares >= 0) & (shares <= 1)).all(axis=None)
    for name in mods:
        assert np.isfinite(get.predict(mdata, name)).all(axis=None)
        assert list(get.loadings(mdata, name).any()) == list(get.structure(mdata)[name])


@examples(8)
@given(ANY)
def test_the_papers_fit_is_finite_or_refused(case):
    mdata = case.fit(case.build(), method="paper", max_iter=20)
    assume(mdata is not None)
    assert all(np.isfinite(get.predict(mdata, name)).all(axis=None) for name in mdata.mod)


@examples(12)
@given(ORDINARY)
def test_the_order_of_samples_features_and_modalities_is_moot(case):
    expected, rng = case.fit(case.build()), np.random.default_rng(0)
    assume(expected is not None)
    shuffled = {
        name: adata[rng.permutation(adata.n_obs), rng.permutation(adata.n_vars)].copy()
        for name, adata in reversed(case.build().items())
    }
    assert_same_fit(case.fit(shuffled), expected)


@examples(10)
@given(ORDINARY.filter(lambda case: case.assays[0].kind == "gaussian"), st.sampled_from([1e-6, 3, 1e6]))
def test_the_units_of_a_gaussian_modality_are_moot(case, factor):
    expected, mods = case.fit(case.build()), case.build()
    assume(expected is not None)
    mods["m0"] = with_values(mods["m0"], factor * (dense(mods["m0"].X) + 1e6))
    assert_same_scores(case.fit(mods), expected)


@examples(5)
@given(ORDINARY)
def test_saving_and_reading_changes_nothing(case):
    mdata = case.fit(case.build())
    assume(mdata is not None)
    with tempfile.TemporaryDirectory() as folder:
        quietly(mdata.write, Path(folder, "fit.h5mu"))
        assert_same_fit(quietly(mudata.read_h5mu, Path(folder, "fit.h5mu")), mdata, tol=1e-15)
