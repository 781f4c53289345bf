"""A progress bar for a terminal or a notebook."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ._core.problem import Progress

# A fit that is over sooner shows no bar unless one is asked for.
_DELAY_SECONDS = 5.0


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Progress]:
    """Yield a function that counts a step of the named stage.

    None shows the bar once the work drags on, in a terminal or a notebook.
    """
    if show is None and not ((sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules):
        show = False
    start = time.monotonic()
    bar: Any = None
    n_steps = 0

    def step(stage: str) -> None:
        nonlocal bar, n_steps
        n_steps += 1
        if bar is None:
            if not (show or (show is None and time.monotonic() - start > _DELAY_SECONDS)):
                return
            bar = stack.enter_context(_open(stage, n_steps - 1))
        bar.set_description_str(f"P-ESCA: {stage}", refresh=False)
        bar.update()

    with ExitStack() as stack:
        yield step


def _open(stage: str, n_steps: int) -> Any:
    with warnings.catch_warnings():
        # In a notebook without ipywidgets tqdm complains, and then falls back to text, which is fine.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

        return tqdm(desc=f"P-ESCA: {stage}", initial=n_steps, unit=" steps", miniters=1)
