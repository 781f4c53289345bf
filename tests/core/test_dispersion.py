import numpy as np
import pytest
from block_cases import as_block, planted

from muon_pesca._core.paper.dispersion import paper_dispersion, quick_dispersion

both = pytest.mark.parametrize(
    "estimate",
    [quick_dispersion, lambda block: paper_dispersion(block, np.random.default_rng(0))],
    ids=["quick", "paper"],
)


def centred_block(shape, rank, noise, missing=0.0):
    """Return a block whose signal has about unit variance."""
    rng = np.random.default_rng(0)
    x = np.sqrt(noise) * rng.standard_normal(shape)
    if rank:
        x += planted(rng, np.ones((rank, 1)), shape[1:], shape[0], rank**-0.5)[0]
    hidden = rng.random(shape) < missing
    hidden[0] = False
    x[hidden] = np.nan
    return as_block((x - np.nanmean(x, axis=0)).astype(np.float32))


@both
@pytest.mark.parametrize(
    ("shape", "rank", "noise", "missing"),
    [
        ((60, 300), 5, 0.2, 0),
        ((60, 300), 0, 1, 0),
        ((500, 25), 4, 0.1, 0),
        ((420, 300), 3, 0.5, 0.1),
        ((100, 80), 6, 0.05, 0.3),
    ],
)
def test_finds_the_noise_variance(estimate, shape, rank, noise, missing):
    assert estimate(centred_block(shape, rank, noise, missing)) == pytest.approx(noise, rel=0.07)


@both
def test_data_without_noise_get_the_floor(estimate):
    block = centred_block((30, 40), 2, 0)
    assert estimate(block) == pytest.approx(1e-4 * block.values.var(axis=0, ddof=1).mean(), rel=1e-3)


@both
@pytest.mark.parametrize(
    ("shape", "missing"),
    [((30, 1), 0), ((3, 50), 0), ((2, 2), 0), ((2, 9), 0), ((60, 50), 0.9), ((9, 9), 0.9)],
)
def test_scant_noise_gets_about_its_whole_variance(estimate, shape, missing):
    block = centred_block(shape, 0, 1, missing)
    variance = np.sum(block.values**2) / np.sum(block.counts(axis=0) - 1)
    assert 0.1 < estimate(block) / variance < 1.001
