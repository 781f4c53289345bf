"""Changes to the user's object that take place together or not at all."""

from collections.abc import Callable, Iterable, Mapping, MutableMapping
from functools import partial
from typing import Any

from .._compat import quiet_copies
from .._objects import Data


class Transaction:
    """Makes changes, and takes them back if its ``with`` block ends in an error or Ctrl-C."""

    def __init__(self) -> None:
        self._undo: list[Callable[[], object]] = []

    def __enter__(self) -> "Transaction":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            for undo in reversed(self._undo):
                undo()

    def replace(self, mapping: MutableMapping[str, Any], old: Iterable[str], new: Mapping[str, Any]) -> None:
        """Set the ``new`` entries, and remove those of ``old`` that are not among them."""
        for name in dict.fromkeys([*new, *old]):
            if name in mapping:
                self._undo.append(partial(mapping.__setitem__, name, mapping[name]))
            else:
                self._undo.append(partial(mapping.pop, name, None))
            if name in new:
                mapping[name] = new[name]
            elif name in mapping:
                del mapping[name]

    def replace_columns(
        self, owner: Data, old: Iterable[str], new: Mapping[str, Any], table: str = "var"
    ) -> None:
        """Do the same for the columns of ``owner.var`` or ``owner.obs``."""
        before = getattr(owner, table)
        stale = [name for name in old if name in before and name not in new]
        if stale or new:
            self._undo.append(partial(setattr, owner, table, before))
            setattr(owner, table, before.drop(columns=stale).assign(**new))


def detach(data: Data) -> None:
    """Turn a view into an object of its own, so that writing cannot reach its parent.

    On mudata 0.3 this may reorder the samples, so align by name afterwards.
    """
    if data.is_view:
        # Of the public ways to do it, only this setter is silent in both containers.
        with quiet_copies():
            data.uns = dict(data.uns)
