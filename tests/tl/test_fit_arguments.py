"""The arguments of tl.fit, its limits, and what it leaves alone."""

import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from studies import assert_same_fit, fitted, mentions, modalities, quietly, refusal, slots, study
from threadpoolctl import threadpool_info, threadpool_limits

from muon_pesca import _model, _progress, get, tl
from muon_pesca._core import fit as core
from muon_pesca._storage import Matrix

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def no_reading(monkeypatch):
    monkeypatch.setattr(Matrix, "read", lambda *_: pytest.fail("The values were read."))


@pytest.mark.parametrize(
    ("arguments", "error", "phrase"),
    [
        ({"n_factors": 0}, ValueError, "n_factors"),
        ({"n_factors": 2.5}, TypeError, "2.5"),
        ({"n_factors": True}, TypeError, "True"),
        ({"n_factors": 10**9}, ValueError, "the limit is 500"),
        ({"max_iter": -1}, ValueError, "max_iter"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"random_state": -1}, ValueError, "random_state"),
        ({"random_state": 2**70}, ValueError, "random_state"),
        ({"random_state": "0"}, TypeError, "random_state"),
        ({"key_added": "a/b"}, ValueError, "'a/b'"),
        ({"key_added": None}, TypeError, "None"),
        ({"modalities": []}, ValueError, "no modality"),
        ({"modalities": ["rna", "rna"]}, ValueError, "more than once"),
        ({"likelihoods": ["gaussian", "gaussian"]}, TypeError, "mapping"),
        ({"layer": 1}, TypeError, "layer"),
        ({"scale": "yes"}, TypeError, "'yes'"),
        ({"dispersion": {"drug": 0}}, ValueError, "'drug'"),
        ({"penalty_strength": -1}, ValueError, "-1"),
        ({"penalty": "lq", "penalty_shape": 2}, ValueError, "at most 1"),
        ({"penalty": None, "penalty_strength": 1}, ValueError, "penalty=None"),
        ({"likelihoods": "binomial"}, ValueError, "needs n_trials"),
        ({"n_trials": 2.5}, ValueError, "whole number"),
        ({"likelihoods": "gaussian", "n_trials": {"rna": 2}}, ValueError, "does not apply"),
        ({"covariates": np.ones(50)}, TypeError, "list of names"),
        ({"covariates": "age"}, KeyError, "'age'"),
        ({"structure": [True, False]}, ValueError, "(2,)"),
        ({"structure": [[1, 1], [0, 0]]}, ValueError, "active in no modality"),
        ({"structure": [[0.3, 1]]}, ValueError, "0.3"),
        ({"structure": [[np.nan, 1]]}, ValueError, "nan"),
        ({"structure": np.ones((0, 2))}, ValueError, "no rows"),
        ({"structure": np.ones((501, 2))}, ValueError, "the limit is 500"),
        ({"structure": pd.DataFrame({"rna": [True]})}, ValueError, "'drug'"),
    ],
)
def test_a_bad_argument_is_refused_before_any_value_is_read(no_reading, arguments, error, phrase):
    mentions(refusal(study(), error, **arguments), phrase)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"n_trials": 2, "modalities": "rna"}, "applies to no modality"),
        ({"size_factors": True}, "applies to no modality"),
        ({"dispersion": 2, "modalities": "mutations"}, "applies to no modality"),
        ({"size_factors": {"rna": True}}, "does not apply to modality 'rna'"),
        ({"scale": {"mutations": True}}, "does not apply to modality 'mutations'"),
        ({"dispersion": {"mutations": 2}}, "does not apply to modality 'mutations'"),
        ({"structure": np.ones((45, 2))}, "at most 40"),
    ],
)
def test_an_argument_that_would_have_no_effect_is_refused(arguments, phrase):
    mentions(refusal(study(rna="gaussian", mutations="bernoulli"), **arguments), phrase)


def test_scale_reaches_the_gaussian_modalities_only():
    mods = modalities(rna="gaussian", mutations="bernoulli")
    mods["rna"].X[:5, 0] = np.nan
    mdata = fitted(mods, scale=True)
    np.testing.assert_allclose(mdata["rna"].var["pesca_scale"], np.nanstd(mdata["rna"].X, axis=0, ddof=1))
    assert (mdata["mutations"].var["pesca_scale"] == 1).all()


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_given_dispersions_and_strengths_reach_their_modalities(method):
    arguments = {"dispersion": {"rna": 0.3, "drug": 0.2}, "penalty_strength": {"rna": 20, "drug": 30}}
    table = fitted(study(), method=method, **arguments).uns["pesca"]["modalities"]
    for name, values in arguments.items():
        assert table[name].to_dict() == pytest.approx(values)


@pytest.mark.parametrize("form", ["table", "array"])
def test_a_fixed_structure_is_matched_to_the_modalities(form):
    table = pd.DataFrame({"drug": [True, False], "rna": [True, True]})
    structure = table if form == "table" else table[["rna", "drug"]].to_numpy().astype(int)
    found = get.structure(fitted(study(), structure=structure, n_factors=1))
    assert found.sum().to_dict() == {"rna": 2, "drug": 1}


def test_the_arguments_can_be_saved_and_repeat_the_fit(tmp_path):
    arguments = {"scale": {"rna": np.True_}, "n_factors": np.int64(5), "modalities": ("drug", "rna")}
    mdata = fitted(study(), random_state=np.random.default_rng(3), **arguments)
    quietly(mdata.write, tmp_path / "fit.h5mu")
    params = _model.read(quietly(mudata.read_h5mu, tmp_path / "fit.h5mu")).params
    assert params["modalities"] == ["drug", "rna"] and params["scale"] == {"rna": True}
    assert_same_fit(fitted(study(), **params), mdata, tol=1e-12)


@pytest.mark.parametrize("random_state", [0, None, np.random.RandomState(0)])
def test_the_global_random_state_is_left_alone(random_state):
    before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    fitted(study(), random_state=random_state, init="random")
    np.testing.assert_equal(np.random.get_state(legacy=False)["state"], before)  # noqa: NPY002


def test_copy_leaves_the_original_alone():
    mdata = study()
    before = slots(mdata)
    copy = tl.fit(mdata, copy=True, key_added="other")
    assert slots(mdata) == before
    assert tl.fit(mdata) is None
    np.testing.assert_array_equal(copy.obsm["X_other"], mdata.obsm["X_pesca"])


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(UserWarning, match="did not converge.*max_iter"):
        assert not fitted(study(), max_iter=1, tol=1e-14).uns["pesca"]["converged"]


def test_a_fit_that_used_every_factor_says_so():
    with pytest.warns(UserWarning, match="uses all 2 factors.*n_factors"):
        assert fitted(study(), n_factors=2).uns["pesca"]["saturated"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_fit_keeps_the_earlier_one(monkeypatch, error):
    mdata, real = fitted(study()), core.fit

    def interrupt(stage):
        raise error(stage)

    monkeypatch.setattr(core, "fit", lambda problem, settings, _: real(problem, settings, interrupt))
    refusal(mdata, error, modalities="drug")
    monkeypatch.undo()
    assert_same_fit(mdata, fitted(study()), tol=1e-12)


@pytest.mark.parametrize(
    ("progress", "delay", "terminal", "shown"),
    [
        (True, 1e9, False, True),
        (None, 1e9, True, False),
        (None, 0, True, True),
        (None, 0, False, False),
        (False, 0, True, False),
    ],
)
def test_the_progress_bar(monkeypatch, capsys, progress, delay, terminal, shown):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.delitem(_progress.sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
    fitted(study(), progress=progress)
    printed = capsys.readouterr()
    assert ("P-ESCA" in printed.err) == shown and not printed.out


def test_a_small_fit_keeps_the_users_blas_threads(monkeypatch):
    seen, real = set(), core.fit

    def record(stage):
        seen.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    monkeypatch.setattr(core, "fit", lambda problem, settings, _: real(problem, settings, record))
    with threadpool_limits(2, user_api="blas"):
        fitted(study(20, 8))
    assert seen == {2}


@pytest.mark.parametrize("arguments", [{"method": "paper"}, {"penalty": None}])
def test_a_dense_fit_above_the_limit_is_refused_before_reading(no_reading, monkeypatch, arguments):
    monkeypatch.delenv("PESCA_MAX_DENSE_GB", raising=False)
    adata = AnnData(sparse.csr_array((50_000, 20_000), dtype=np.float32))
    mentions(refusal(adata, **arguments), "32 GB", "50,000 x 20,000", "chunks")


def test_the_user_can_move_the_dense_limit(monkeypatch):
    monkeypatch.setenv("PESCA_MAX_DENSE_GB", "1e-5")
    mentions(refusal(study(), method="paper"), "PESCA_MAX_DENSE_GB")
    monkeypatch.setenv("PESCA_MAX_DENSE_GB", "lots")
    mentions(refusal(study(), method="paper"), "PESCA_MAX_DENSE_GB", "'lots'")
