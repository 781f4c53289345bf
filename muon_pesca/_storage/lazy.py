"""Dask arrays, and passes over them on the workers of a cluster. Dask is imported only once it is met."""

import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add, itemgetter
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Index, Values
from .readers import Reader, cut, join, stack

# How many summaries one task adds up.
_FAN_IN = 8


def is_lazy(matrix: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(matrix, module.Array)


def active_client() -> Any:
    """Return the default ``dask.distributed`` client, or None."""
    module = sys.modules.get("distributed")
    try:
        return None if module is None else module.default_client()
    except ValueError:
        return None


class LazyReader(Reader):
    """A Dask array whose blocks are dense or sparse, cut in any way."""

    def __init__(self, array: Any) -> None:
        self.blocks = array.to_delayed()
        self.edges = np.cumsum((0, *array.chunks[0]))
        self.block_rows = max(*array.chunks[0], 1)
        self.row_bytes = array.shape[1] * array.dtype.itemsize
        if sparse.issparse(array._meta):
            # The number of entries is unknown until they are read; a tenth is usual for counts.
            self.row_bytes /= 5

    def block_of(self, rows: Index) -> Index:
        return np.searchsorted(self.edges, rows, side="right") - 1

    def read(self, rows: Index, columns: Index) -> Values:
        # The caller has its own threads. Blocks that were persisted on a cluster need its client.
        return _compute([self.task(rows, columns)], active_client() or "synchronous")[0]

    def task(self, rows: Index, columns: Index) -> Any:
        """Return :meth:`read` as a delayed call. Each block is cut down where it lies."""
        ascending, order = np.unique(rows, return_inverse=True)
        blocks, starts = np.unique(self.block_of(ascending), return_index=True)
        bands = []
        for block, run in zip(blocks, np.split(ascending, starts[1:]), strict=True):
            local = run - self.edges[block]
            if self.blocks.shape[1] == 1:
                bands.append(later(cut, rows=local, columns=columns)(self.blocks[block, 0]))
            else:
                pieces = [later(cut, rows=local)(piece) for piece in self.blocks[block]]
                bands.append(later(join, columns=columns)(pieces))
        return later(stack, order=order)(bands)


def later(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Delay a function. The arguments given here are opaque to Dask, which would search them for tasks."""
    import dask

    return dask.delayed(partial(function, *args, **kwargs), pure=False)


def constant(value: object) -> Any:
    """Put a value in the graph once. Unlike scattered data, it outlives the worker that holds it."""
    return later(itemgetter(0), (value,))()


def gather(client: Any, tasks: Sequence[Any]) -> tuple[Sequence[Any], Any]:
    """Run tasks that return (rows, summary). Return all the rows, and the summaries added on the workers."""
    rows = [later(itemgetter(0))(task) for task in tasks]
    sums = [later(itemgetter(1))(task) for task in tasks]
    while len(sums) > 1:
        sums = [later(reduce, add)(sums[start : start + _FAN_IN]) for start in range(0, len(sums), _FAN_IN)]
    *pieces, total = _compute([*rows, *sums], client)
    return pieces, total


def _compute(tasks: Sequence[Any], scheduler: Any) -> Sequence[Any]:
    import dask

    if isinstance(scheduler, str):
        return dask.compute(*tasks, scheduler=scheduler)
    # The scores travel in the graph by design, so the advice to scatter them would only puzzle the user.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return dask.compute(*tasks, scheduler=scheduler)
