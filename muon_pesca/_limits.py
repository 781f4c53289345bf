"""Sizes beyond which a request is refused at once, rather than left to exhaust the machine."""

import os

MAX_FACTORS = 500
#: The evidence sets every modality against every other. The finest lists of cell types stay below this.
MAX_MODALITIES = 100
DENSE_LIMIT_VARIABLE = "PESCA_MAX_DENSE_GB"

_DEFAULT_DENSE_GB = 8.0
_GB = 1e9


def check_dense(n_rows: int, n_columns: int, *, what: str, way_out: str, itemsize: float = 8) -> None:
    """Refuse a dense array above the limit. ``what`` is a noun phrase, and ``way_out`` a sentence."""
    needed = int(n_rows) * int(n_columns) * itemsize
    if needed > (limit := _dense_limit()):
        raise ValueError(
            f"{what[:1].upper()}{what[1:]} would need {needed / _GB:,.3g} GB for {n_rows:,} x {n_columns:,} "
            f"values, and the limit is {limit / _GB:.3g} GB (the environment variable {DENSE_LIMIT_VARIABLE} "
            f"raises it). {way_out[:1].upper()}{way_out[1:].rstrip('.')}."
        )


def _dense_limit() -> float:
    text = os.environ.get(DENSE_LIMIT_VARIABLE) or str(_DEFAULT_DENSE_GB)
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise ValueError(f"{DENSE_LIMIT_VARIABLE} must be a positive number of gigabytes, not {text!r}.")
    return gigabytes * _GB
