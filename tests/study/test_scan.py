"""The scan's statistics, against NumPy on the whole matrix."""

import numpy as np
import pytest
from scipy import sparse
from studies import join, modalities

from muon_pesca import _study
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._storage import Matrix, Stream
from muon_pesca._study.scan import observed_weight, scan

pytestmark = pytest.mark.filterwarnings("error")
STORES = pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, sparse.csc_array])


def table(shift=0):
    rng = np.random.default_rng(0)
    values = rng.poisson(0.5, (10_000, 70)) + float(shift)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:5000, 3] = values[17] = np.nan
    values[18] = shift
    return values


@STORES
@pytest.mark.parametrize("shift", [0, 1e6, -1e9])
def test_statistics_over_several_chunks(store, shift):
    values = table(shift)
    scanned = scan(Stream("a", Matrix.of(store(values))), LIKELIHOODS["gaussian"])
    found, observed = scanned.features, ~np.isnan(values)
    np.testing.assert_array_equal(found.count, observed.sum(axis=0))
    np.testing.assert_allclose(found.mean, np.nanmean(values, axis=0), rtol=1e-12)
    np.testing.assert_allclose(found.variance, np.nanvar(values - shift, axis=0, ddof=1), rtol=1e-7)
    np.testing.assert_array_equal(found.lowest, np.nanmin(values, axis=0))
    np.testing.assert_array_equal(found.highest, np.nanmax(values, axis=0))
    np.testing.assert_array_equal(scanned.n_observed, observed.sum(axis=1))
    np.testing.assert_allclose(scanned.totals, np.nansum(values, axis=1))


@STORES
def test_the_first_offence_is_first_among_the_samples_not_in_storage(store):
    values = table()
    values[[10, 9000, 9000], [0, 8, 5]] = [0.5, 1.5, 2.5]
    stream = Stream("a", Matrix.of(store(values), np.arange(10_000)[::-1]))
    offence = scan(stream, LIKELIHOODS["poisson"]).features.invalid
    assert (offence.count, offence.sample, offence.feature, offence.value) == (3, 999, 5, 2.5)


@STORES
def test_a_third_level_in_the_last_row_is_seen(store):
    values = np.minimum(table(), 1)
    assert scan(Stream("a", Matrix.of(store(values))), LIKELIHOODS["gaussian"]).features.levels == {0, 1}
    values[-1, -1] = 0.5
    assert len(scan(Stream("a", Matrix.of(store(values))), LIKELIHOODS["gaussian"]).features.levels) == 3


@STORES
def test_observed_weight(store):
    values, weights = table(), np.linspace(0.1, 3, 70)
    found = observed_weight(Stream("a", Matrix.of(store(values))), weights)
    np.testing.assert_allclose(found, ~np.isnan(values) @ weights)


def test_observed_values_follow_the_objects_samples():
    mods = modalities()
    expected = mods["drug"].X[:, [4, 1]]
    expected[:10] = np.nan
    mods["drug"].layers["other"] = sparse.csc_array(mods["drug"].X)
    mods["drug"] = mods["drug"][:9:-1].copy()
    found = _study.observed_values(join(mods), "drug", layer="other", features=np.array([4, 1]))
    np.testing.assert_array_equal(found, expected)
