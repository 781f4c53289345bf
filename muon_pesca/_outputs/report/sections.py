"""The parts of the report that are about the data and the samples."""

from typing import Any

import numpy as np

from ... import get, pl
from ..._core.prediction.across import MIX_UP_ODDS
from ..._model import Stored
from ...get._evidence import NOISY
from ...pl._style.palette import modality_colors
from . import digest, pictures

_MOST_SUSPECTS = 20


def modalities(stored: Stored) -> list[dict[str, Any]]:
    from matplotlib.colors import to_hex

    table, colors = stored.table("modalities"), modality_colors(stored.data, stored.modalities)
    return [
        {
            "name": name,
            "color": to_hex(colors[name]),
            "kind": stored.parameters(name).likelihood.data_kind,
            "n_samples": np.count_nonzero(coverage),
            "n_features": len(stored.features(name)),
            "missing": 1 - coverage[coverage > 0].mean() if coverage.any() else 1.0,
            "explained": table.loc[name, "variance_explained"],
        }
        for name, coverage in zip(stored.modalities, stored.coverage.T, strict=True)
    ]


def overview(stored: Stored) -> pictures.Picture | None:
    """Draw who has what, unless all samples have everything."""
    return None if (stored.coverage > 0).all() else pictures.draw(pl.overview, stored.data, key=stored.key)


def warnings(stored: Stored) -> list[str]:
    whose = "In the reference: " * stored.projected
    if "warnings" in stored.uns:
        return [whose + message for message in stored.uns["warnings"]["message"]]
    flags = {
        "The fit did not converge.": not stored.uns["converged"],
        "The fit uses all the factors that it was allowed, so the data may hold more.": stored.uns[
            "saturated"
        ],
    }
    return [whose + message for message, raised in flags.items() if raised]


def predicted(stored: Stored) -> list[dict[str, Any]]:
    table = digest.predictability(stored.data, stored.key)
    if table is None:
        return []
    rows = []
    for name, row in table.iterrows():
        alone = row[[f"from_{other}" for other in stored.modalities]].set_axis(stored.modalities).dropna()
        best = (alone.idxmax(), alone.max()) if len(alone) > 1 and alone.max() > 0 else None
        rows.append({"name": name, "known": np.isfinite(row["r2"]), "best": best, **row})
    return rows


def suspects(stored: Stored) -> dict[str, Any] | None:
    """List the noisiest measurements and the likeliest strangers; None if the fit cannot tell."""
    try:
        table = get.samples(stored.data, key=stored.key)
    except ValueError:
        return None
    # With mix-ups taken to be rare, this is where one becomes more likely than not.
    odds = max(MIX_UP_ODDS, len(table) // 10)
    strangers = table[table["mismatch"] > np.log(odds)].sort_values("mismatch", ascending=False)
    noisy = table[table["noise"] > NOISY].sort_values("noise", ascending=False)
    return {
        "odds": odds,
        "noise": NOISY,
        "compared": table["mismatch"].notna().any(),
        "n_strangers": len(strangers),
        "strangers": strangers.head(_MOST_SUSPECTS).to_dict("records"),
        "n_noisy": len(noisy),
        "noisy": noisy.head(_MOST_SUSPECTS).to_dict("records"),
    }
