"""Every kind of storage gives the rows that were put in, with bounded effort."""

import tracemalloc

import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from anndata.io import sparse_dataset, write_elem
from scipy import sparse
from studies import dense, quietly

from muon_pesca._storage import ChunkedSource, Matrix, Stream, plan, readers, source

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
VALUES = np.where(RNG.random((300, 12)) < 0.05, np.nan, RNG.poisson(0.7, (300, 12)))
FORMATS = {"dense": np.asarray, "csr": sparse.csr_matrix, "csc": sparse.csc_matrix}
STORAGES = [(place, form) for place in ("memory", "hdf5", "zarr", "dask", "dask tiles") for form in FORMATS]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(plan, "_CHUNK_ROWS", 64)
    monkeypatch.setattr(plan, "READ_BYTES", 2**14)
    monkeypatch.setattr(readers, "READ_BYTES", 2**13)


@pytest.fixture
def store(tmp_path):
    def stored(values, place, form, name="X"):
        if place.startswith("dask"):
            chunks = ((1, 0, 170, len(values) - 171), 5) if place == "dask tiles" else (40, -1)
            return da.from_array(values, chunks=chunks).map_blocks(FORMATS[form])
        if place == "memory":
            return FORMATS[form](values)
        group = file if place == "hdf5" else zarr.open_group(tmp_path / "zarr")
        chunks = {"chunks": (50, 5)} if form == "dense" else {}
        quietly(write_elem, group, name, FORMATS[form](values), dataset_kwargs=chunks)
        return group[name] if form == "dense" else sparse_dataset(group[name])

    with h5py.File(tmp_path / "file.h5", "w") as file:
        yield stored


def spread(chunk, state, factor):
    """Return each sample's state and values side by side, and the list of the chunks' lengths."""
    state = state["n"]
    columns = [state[:, None]]
    for part in chunk:
        assert (np.diff(part.rows) > 0).all()
        columns.append(np.full((len(state), part.values.shape[1]), -1.0))
        columns[-1][part.rows] = factor * dense(part.values)
    return {"all": np.hstack(columns)}, [len(state)]


def expected_rows(rows, columns=slice(None), factor=1):
    return np.where(rows[:, None] >= 0, factor * VALUES[rows][:, columns], -1)


@pytest.mark.parametrize(("place", "form"), STORAGES)
def test_take_and_sweep_with_absent_rows_and_two_orders(store, place, form):
    rng, columns = np.random.default_rng(1), np.array([7, 0, 11, 3])
    first, second = (rng.permutation(np.r_[np.arange(n), np.full(340 - n, -1)]) for n in (300, 200))
    chunked = ChunkedSource(
        [
            Stream("a", Matrix.of(store(VALUES, place, form), first, columns)),
            Stream("b", Matrix.of(store(VALUES, "hdf5", "csr", "other"), second)),
        ]
    )
    samples = rng.permutation(340)[:25]
    chunk = chunked.take(samples)
    assert sparse.issparse(chunk[0].values) == (form != "dense")
    expected = np.hstack([expected_rows(first, columns), expected_rows(second)])
    np.testing.assert_array_equal(spread(chunk, {"n": samples}, 1)[0]["all"][:, 1:], expected[samples])

    rows, lengths = chunked.sweep(spread, {"n": np.arange(340.0)}, 1)
    np.testing.assert_array_equal(rows["all"], np.column_stack([np.arange(340), expected]))
    assert sum(lengths) == 340 and max(lengths) <= 64
    assert chunked.take(np.flatnonzero(first < 0))[0].values.shape == (0, 4)


def test_a_pass_computes_each_dask_block_once_whatever_the_order_of_samples():
    calls = []
    array = da.from_array(VALUES, chunks=(150, -1)).map_blocks(
        lambda b: calls.append(1) or b, meta=VALUES[:0]
    )
    chunked = ChunkedSource([Stream("a", Matrix.of(array, RNG.permutation(300)))])
    chunked.sweep(spread, {"n": np.zeros(300)}, 1)
    assert len(calls) == 2


@pytest.mark.parametrize("too_large", [False, True])
def test_a_file_in_another_order_is_loaded_once_or_reported(store, monkeypatch, caplog, too_large):
    if too_large:
        monkeypatch.setattr(source, "_LOAD_BYTES", 0)
    tall, shuffled = np.tile(VALUES, (4, 1)), RNG.permutation(1200)
    narrow = Matrix.of(store(tall[:, :6], "hdf5", "dense", "narrow"), shuffled)
    chunked = ChunkedSource(
        [Stream("wide", Matrix.of(store(tall, "hdf5", "dense"))), Stream("narrow", narrow)]
    )
    chunked.sweep(spread, {"n": np.zeros(1200)}, 1)
    assert ("Each pass reads modality 'narrow' many times" in caplog.text) == too_large
    if not too_large:
        narrow.reader.dataset = None
    rows, _ = chunked.sweep(spread, {"n": np.zeros(1200)}, 1)
    np.testing.assert_array_equal(rows["all"][:, 13:], tall[shuffled, :6])


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_a_pass_never_holds_a_second_copy_of_a_sparse_matrix(form, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    values = np.random.default_rng(0).random((50_000, 100))
    matrix = sparse.csr_array(values * (values < 0.2)).asformat(form)
    tracemalloc.start()
    chunked = ChunkedSource([Stream("a", Matrix.of(matrix, None, np.arange(100)[::-1]))])
    total = chunked.sweep(
        lambda chunk, state, _: (state, chunk[0].values.data.sum()), {"n": np.zeros(50_000)}, None
    )[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(matrix.data.sum())
    assert peak < 0.7 * (matrix.data.nbytes + matrix.indices.nbytes)
