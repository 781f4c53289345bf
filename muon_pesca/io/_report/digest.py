"""What the report and the command's summary both show, and how they write numbers."""

import pandas as pd

from ... import get
from ..._results import Data

#: A main factor explains this share of some modality.
MAIN_SHARE = 0.02
_FEWEST, _MOST = 3, 12


def main_factors(shares: pd.DataFrame) -> pd.Index:
    """Return the factors to show one by one, in their own order."""
    best = shares.max(axis=1).sort_values(ascending=False, kind="stable")
    count = min(max(int((best >= MAIN_SHARE).sum()), _FEWEST), _MOST)
    return shares.index[shares.index.isin(best.index[:count])]


def predictability(data: Data, key: str) -> pd.DataFrame | None:
    """Return the table, or None if the fit has no evidence or only one modality."""
    try:
        table = get.predictability(data, key=key)
    except ValueError:
        return None
    return table if table["r2"].notna().any() else None


def percent(share: float) -> str:
    # "0.0" would read as absent.
    return "<0.1" if 0 < share < 0.0005 else f"{round(100 * share, 1) + 0.0:.1f}"


def pvalue(value: float) -> str:
    return (
        "< 1e-16"
        if value < 1e-16
        else f"{value:.0e}".replace("e-0", "e-")
        if value < 0.001
        else f"{value:.2g}"
    )
