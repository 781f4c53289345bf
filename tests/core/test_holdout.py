import numpy as np
import pytest
from block_cases import as_block, draw_block
from scipy import stats

from muon_pesca._core.paper.holdout import hold_out, selection_stream
from muon_pesca._core.paper.model import PaperModel


@pytest.mark.parametrize("missing", [0, 0.4])
def test_a_tenth_of_the_observed_entries_is_hidden(missing):
    block = draw_block(np.random.default_rng(0), np.zeros((50, 30)), "gaussian", missing)
    before, n_observed = block.values.copy(), block.counts(axis=0).sum()
    holdout = hold_out(block, selection_stream(0))
    assert len(holdout.entries) == pytest.approx(n_observed / 10, abs=1)
    assert holdout.training.observed.sum() == n_observed - len(holdout.entries)
    assert holdout.values.all()
    assert not holdout.training.values.take(holdout.entries).any()
    assert np.array_equal(block.values, before)


def test_ones_and_zeros_are_hidden_in_proportion():
    block = as_block(
        np.random.default_rng(0).permutation(np.arange(2000) < 30).reshape(50, 40) * 1.0, "bernoulli"
    )
    for seed in range(5):
        assert np.bincount(hold_out(block, selection_stream(seed)).values.astype(int)).tolist() == [197, 3]


def test_the_stream_is_seeded_but_is_not_the_users():
    draws = selection_stream(3).random(5)
    assert np.array_equal(draws, selection_stream(3).random(5))
    assert not np.isin(draws, [np.random.default_rng(3).random(5), selection_stream(4).random(5)]).any()


def test_deviance_uses_each_entrys_trials():
    block = draw_block(np.random.default_rng(0), np.zeros((20, 9)), "binomial")
    holdout = hold_out(block, selection_stream(0))
    even = PaperModel(np.zeros((20, 0)), [np.zeros((9, 0))], [np.zeros((9, 1))])
    successes, trials = block.values.take(holdout.entries), block.shape.take(holdout.entries)
    gain = stats.binom.logpmf(successes, trials, successes / trials) - stats.binom.logpmf(
        successes, trials, 0.5
    )
    assert holdout.deviance(even, 0, np.ones((20, 1))) == pytest.approx(2 * gain.sum())
