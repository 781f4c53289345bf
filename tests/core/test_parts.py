"""What every part of the model gets by listing its fields."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from muon_pesca._core.parts import ModelPart, part_field


@dataclass(frozen=True)
class Inner(ModelPart):
    means: np.ndarray = part_field("feature", saved="test_means", rest=np.nan, unit=1, located=True)
    precision: np.ndarray = part_field("factor", "factor", score=-1, default=None)


@dataclass(frozen=True)
class Outer(ModelPart):
    inner: list
    variances: np.ndarray = part_field("factor", "feature", unit=2, score=-2)


MEANS, PRECISION, VARIANCES = (
    np.array([1.0, 2, 3]),
    np.array([[4.0, 1], [1, 9]]),
    np.arange(6.0).reshape(2, 3),
)
PART = Outer([Inner(MEANS, PRECISION)], VARIANCES)


def test_subsets_and_orders_follow_the_axes():
    changed = PART.take("feature", np.array([2, 0])).take("factor", np.array([1, 0]))
    assert changed.variances.tolist() == [[5, 3], [2, 0]]
    assert (changed.inner[0].means.tolist(), changed.inner[0].precision.tolist()) == (
        [3, 1],
        [[9, 1], [1, 4]],
    )
    back = changed.widened("feature", np.array([2, 0]), 3, variances=-1)
    assert back.variances.tolist() == [[3, -1, 5], [0, -1, 2]]
    assert_array_equal(back.inner[0].means, [1, np.nan, 3])


def test_units_follow_the_powers():
    unit, score = np.array([2.0, 3, 4]), np.array([-1.0, 5])
    changed = PART.rescaled("unit", unit).recentred(np.full(3, 10)).rescaled("score", score)
    assert_allclose(changed.inner[0].means, 10 + unit * MEANS)
    assert_allclose(changed.inner[0].precision, PRECISION / np.outer(score, score))
    assert_allclose(changed.variances, VARIANCES * unit**2 / score[:, None] ** 2)


def test_only_saved_fields_come_back():
    state = {name: field.values for name, field in PART.inner[0].state().items()}
    assert list(state) == ["test_means"]
    np.testing.assert_equal(vars(Inner.restored(state, 3)), vars(Inner(state["test_means"])))
    assert np.isnan(Inner.restored({}, 3).means).all()
