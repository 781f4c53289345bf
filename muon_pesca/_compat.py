"""What differs between the versions of mudata that we support."""

from contextlib import AbstractContextManager, nullcontext

import mudata


def without_pulling() -> AbstractContextManager[object]:
    """Build, read or write a MuData as mudata 0.4 does, leaving the modalities' columns where they are.

    Otherwise mudata 0.3 copies them to `obs` and `var`, and warns that it will stop doing so.
    """
    if hasattr(mudata, "set_options"):
        return mudata.set_options(pull_on_update=False)
    return nullcontext()
