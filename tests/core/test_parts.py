"""What every part of the model gets by listing its fields, and a fit that starts from an earlier one."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies import study

from benchmarks.simulations import matched
from muon_pesca import _study
from muon_pesca._core.data import pilot
from muon_pesca._core.fit import fit
from muon_pesca._core.parts import ModelPart, part_field
from muon_pesca._core.problem import Settings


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
    found = PART.take("feature", np.array([2, 0])).take("factor", np.array([1, 0]))
    assert found.variances.tolist() == [[5, 3], [2, 0]]
    assert (found.inner[0].means.tolist(), found.inner[0].precision.tolist()) == ([3, 1], [[9, 1], [1, 4]])
    back = found.widened("feature", np.array([2, 0]), 3, variances=-1)
    assert back.variances.tolist() == [[3, -1, 5], [0, -1, 2]]
    assert_array_equal(back.inner[0].means, [1, np.nan, 3])


def test_units_follow_the_powers():
    unit, score = np.array([2.0, 3, 4]), np.array([-1.0, 5])
    found = PART.rescaled("unit", unit).recentred(np.full(3, 10)).rescaled("score", score)
    assert_allclose(found.inner[0].means, 10 + unit * MEANS)
    assert_allclose(found.inner[0].precision, PRECISION / np.outer(score, score))
    assert_allclose(found.variances, VARIANCES * unit**2 / score[:, None] ** 2)


def test_only_saved_fields_come_back():
    state = {name: own.values for name, own in PART.inner[0].state().items()}
    assert list(state) == ["test_means"]
    np.testing.assert_equal(vars(Inner.restored(state, 3)), vars(Inner(state["test_means"])))
    assert np.isnan(Inner.restored({}, 3).means).all()


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", ["gaussian", "negative_binomial", "ordinal"])
def test_a_fit_starts_from_an_earlier_state_on_all_samples_or_some(kind, large, monkeypatch):
    if large:
        monkeypatch.setattr(pilot, "_SAMPLES", (70, 70))
        monkeypatch.setattr(pilot, "_FEWEST_PER_MODALITY", 70)
    data = study(150, 40, a=kind, b="gaussian")
    data.obs["batch"] = np.tile(list("xyz"), 50)
    options = _study.Options(likelihoods={"a": kind})
    problem = _study.extract(data, ["a", "b"], options, covariates=["batch"]).problem

    def run(problem, start=None):
        steps = []
        return *fit(problem, Settings(n_factors=5), steps.append, start), steps

    first, state, _ = run(problem)
    again, _, steps = run(problem, state)
    assert "search" not in steps and (again.structure == first.structure).all()
    assert matched(first.scores, again.scores)[1].min() > 0.999

    kept = np.arange(150) % 5 < 3
    some = problem.restricted(kept)
    (warm, _, _), (cold, _, _) = run(some, state), run(some)
    assert not warm.scores[~kept].any()
    # Its loadings are those of the samples kept, and owe little to the start.
    ours, theirs, before = (each.modalities[0].parameters.offsets for each in (warm, cold, first))
    assert np.linalg.norm(ours - theirs) < 0.5 * np.linalg.norm(before - theirs)
    assert matched(cold.scores[kept], warm.scores[kept])[1].min() > 0.98
