"""Work in threads: within the user's limits, and with the result of one thread."""

import os
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import muon_pesca as pesca
from muon_pesca._core import threads, tiles


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    with threadpool_limits(2, user_api="blas"):
        yield


def test_two_threads_work_at_once_with_one_blas_thread_each(two_cores):
    meeting = threading.Barrier(2, timeout=60)

    def work(item):
        meeting.wait()
        return item, blas_threads()

    with threads.threads():
        collected = list(threads.in_parallel(work, range(10)))
    assert collected == [(item, {1}) for item in range(10)]
    assert blas_threads() <= {2}


def test_each_of_the_users_limits_is_respected(two_cores, monkeypatch):
    assert threads.thread_limit() == 2
    with threadpool_limits(1):
        assert threads.thread_limit() == 1
    with monkeypatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1,4")
        assert threads.thread_limit() == 1
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    assert threads.thread_limit() == 1


def test_an_interruption_stops_the_pass_and_restores_the_threads(two_cores):
    started = []

    with pytest.raises(KeyboardInterrupt), threads.threads():
        for _ in threads.in_parallel(started.append, range(1000)):
            raise KeyboardInterrupt
    assert len(started) <= 5 and blas_threads() <= {2}
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pesca")]


def test_nested_work_finishes_in_order_and_passes_errors_on(two_cores):
    def row(number):
        return list(threads.in_parallel(lambda column: number / column, range(5 - number, 12)))

    with threads.threads():
        assert list(threads.in_parallel(row, range(5))) == [
            [n / c for c in range(5 - n, 12)] for n in range(5)
        ]
        with pytest.raises(ZeroDivisionError):
            list(threads.in_parallel(row, range(6)))


def test_counts_in_many_tiles_get_the_same_fit_with_one_thread_and_two(two_cores, monkeypatch):
    monkeypatch.setattr(tiles, "_ENTRIES", 1)
    monkeypatch.setattr(tiles, "_FEWEST_ROWS", 150)
    data = pesca.datasets.simulate_cite_seq(n_cells=450, n_genes=420, n_proteins=20)
    with threadpool_limits(1):
        alone = pesca.tl.fit(data, copy=True)
    pesca.tl.fit(data)
    assert alone.obsm["X_pesca"].shape[1] > 2
    np.testing.assert_array_equal(data.obsm["X_pesca"], alone.obsm["X_pesca"])
    assert pesca.get.predictability(data).equals(pesca.get.predictability(alone))
