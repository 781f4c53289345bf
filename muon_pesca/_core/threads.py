"""Working on several pieces at once, within the user's thread limits.

The pieces and the order in which they are put together never depend on the number of threads, so neither
does the result.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Each holds a piece and the work on it, so their number bounds the memory.
MOST_THREADS = 8

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)
_in_pool = ContextVar("in_pool", default=False)


def thread_limit() -> int:
    """Return the lowest of the limits set by CPU affinity, ``OMP_NUM_THREADS`` and threadpoolctl."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    # OpenMP allows a list, with a limit for each level of nesting.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal():
        limits.append(int(outermost))
    limits += [pool["num_threads"] for pool in _controller().select(user_api="blas").info()]
    return min(limit for limit in limits if limit)


@contextmanager
def threads(wanted: bool = True) -> Iterator[None]:
    """Let :func:`in_parallel` use threads. BLAS gets one each: its own would spin between thin products."""
    if not wanted or _pool.get() or (n_threads := min(thread_limit(), MOST_THREADS)) == 1:
        yield
        return
    with _controller().limit(limits=1, user_api="blas"):
        pool = ThreadPoolExecutor(n_threads, thread_name_prefix="pesca")
        token = _pool.set((pool, n_threads))
        try:
            yield
        finally:
            _pool.reset(token)
            pool.shutdown(cancel_futures=True)


def in_parallel(
    work: Callable[[Item], Outcome], items: Sequence[Item], most: int = 2 * MOST_THREADS
) -> Iterator[Outcome]:
    """Yield the outcomes in the items' order, with at ``most`` so many under way. Calls may be nested."""
    if not (opened := _pool.get()) or min(len(items), most) < 2:
        yield from map(work, items)
        return
    (pool, n_threads), pending = opened, deque[tuple[Item, Future[Outcome]]]()
    for position, item in enumerate(items, start=1):
        # The context carries NumPy's error settings too.
        context = copy_context()
        context.run(_in_pool.set, True)
        pending.append((item, pool.submit(context.run, work, item)))
        while len(pending) >= (min(most, 2 * n_threads) if position < len(items) else 1):
            if _in_pool.get():
                _lend_a_hand(work, pending)
            yield pending.popleft()[1].result()


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    return list(in_parallel(lambda task: task(), tasks))


def _lend_a_hand(work: Callable[[Item], Outcome], pending: deque[tuple[Item, Future[Outcome]]]) -> None:
    """Take back items that no thread has begun, until the first is done.

    Else all threads could be waiting.
    """
    for place, (item, future) in enumerate(list(pending)):
        if not pending[0][1].done() and future.cancel():
            pending[place] = item, (done := Future[Outcome]())
            done.set_result(work(item))


def _controller() -> Any:
    return _controller_among(len(sys.modules))


@lru_cache(maxsize=1)
def _controller_among(n_modules: int) -> Any:
    """Finding the thread pools takes some 10 ms, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
