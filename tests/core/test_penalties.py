import numpy as np
import pytest
from numpy.testing import assert_allclose

from muon_pesca._core.paper.penalties import make_penalty

SHAPES = [("gdp", None), ("gdp", 0.1), ("gdp", 30), ("lq", None), ("lq", 0.1), ("lq", 0.95), ("lq", 1)]
every_penalty = pytest.mark.parametrize(
    "penalty",
    [make_penalty(*case) for case in [*SHAPES, ("lasso", None)]],
    ids=lambda p: f"{p.name}{p.shape}",
)


@every_penalty
@pytest.mark.parametrize("strength", [0, 0.3, 5])
def test_threshold_is_the_minimum_found_by_brute_force(penalty, strength):
    norms, grid = np.linspace(0, 10, 38), np.linspace(0, 10, 20_001)[:, None]
    best = grid[np.argmin(0.5 * (grid - norms) ** 2 + strength * penalty.value(grid), axis=0), 0]
    assert_allclose(penalty.threshold(norms, strength), best, atol=5e-4)


@every_penalty
def test_supergradient_is_the_slope(penalty):
    norms = np.geomspace(0.05, 50, 12)
    slope = (penalty.value(norms + 1e-6) - penalty.value(norms - 1e-6)) / 2e-6
    assert_allclose(penalty.supergradient(norms), slope, rtol=1e-5)


@every_penalty
def test_fatal_strength_is_where_a_group_dies(penalty):
    strength, norm = penalty.fatal_strength(20.0), np.array([20.0])
    assert penalty.threshold(norm, 0.99 * strength) > 0
    assert penalty.threshold(norm, 1.02 * strength) == 0


def test_a_zero_group_stays_zero_under_lq_unless_unpenalised():
    lq, norms, zeros = make_penalty("lq"), np.array([0.0, 1e9]), np.zeros(2)
    assert lq.linear_threshold(norms, 1e-9, zeros).tolist() == [0, 0]
    assert lq.linear_threshold(norms, 0, zeros).tolist() == [0, 1e9]


@pytest.mark.parametrize(
    ("name", "shape"), [("gdp", 0), ("gdp", np.inf), ("gdp", np.nan), ("lq", 0), ("lq", 1.5), ("lasso", 0.5)]
)
def test_unsuitable_shape_is_refused(name, shape):
    with pytest.raises(ValueError, match=f"penalty_shape={shape}.*{name}"):
        make_penalty(name, shape)
