import gc
import os
import warnings

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

from muon_pesca import datasets, tl
from muon_pesca._compat import quiet_mudata
from muon_pesca._stats.outcomes import folds, models

matplotlib.use("Agg")
# The studies are small, so further threads would only spin. Tests of threads raise the limit themselves.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
threadpool_limits(1)
# By default the collector would walk through all the imported libraries every few seconds.
gc.set_threshold(20_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def cll_original():
    """The CLL study, shared by all tests: copy it before changing it."""
    try:
        return datasets.cll()
    except OSError as error:
        if os.environ.get("CI", "").lower() not in ("", "0", "false"):
            raise
        pytest.skip(f"The CLL study is not available. {error}")


@pytest.fixture
def cll(cll_original):
    """A copy of the CLL study. Where it can't be had the test is skipped, but in CI it fails."""
    with quiet_mudata():
        return cll_original.copy()


@pytest.fixture(scope="session")
def fitted_cll_original(cll_original):
    with quiet_mudata():
        data = cll_original.copy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit uses all 50 factors")
        tl.fit(data, scale=True)
    return data


@pytest.fixture
def fitted_cll(fitted_cll_original):
    """A copy of the CLL study after ``tl.fit(scale=True)``."""
    with quiet_mudata():
        return fitted_cll_original.copy()


@pytest.fixture(scope="module")
def few_folds():
    """An outcome then takes a fifth of the time. The tests of the command on tables keep the ten folds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folds, "_FOLDS", 4)
        patch.setattr(models, "_DRAWS", 5)
        yield
