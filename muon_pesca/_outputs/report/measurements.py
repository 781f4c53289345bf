"""The parts of the report that are about the data and the samples."""

import numpy as np
from matplotlib.colors import to_hex

from ... import get, pl
from ..._model import Model
from ..._objects import Data
from ...get._thresholds import MIX_UP_ODDS, NOISY
from ...pl._shares import partition, predictability
from ...pl._style.palette import modality_colors
from . import pictures
from .associations import Record

_MOST_SUSPECTS = 20


def modalities(data: Data, model: Model) -> list[Record]:
    table, colors = model.table("modalities"), modality_colors(data, model.modalities)
    return [
        {
            "name": name,
            "color": to_hex(colors[name]),
            "kind": model[name].likelihood.data_kind,
            "n_samples": np.count_nonzero(coverage),
            "n_features": len(model[name].features),
            "missing": 1 - coverage[coverage > 0].mean() if coverage.any() else 1.0,
            "explained": table.loc[name, "variance_explained"],
        }
        for name, coverage in zip(model.modalities, model.coverage.T, strict=True)
    ]


def overview(data: Data, model: Model) -> pictures.Picture | None:
    """Draw who has what, unless all samples have everything."""
    return None if (model.coverage > 0).all() else pictures.draw(pl.overview, data, key=model.key)


def predicted(data: Data, model: Model) -> list[Record]:
    table = predictability(data, model)
    if table is None:
        return []
    rows, parts = [], partition(data, model)
    for name, row in table.iterrows():
        alone = row[[f"from_{other}" for other in model.modalities]].set_axis(model.modalities).dropna()
        best = (alone.idxmax(), alone.max()) if len(alone) > 1 and alone.max() > 0 else None
        rows.append({"name": name, "best": best, **parts.loc[name]})
    return rows


def suspects(data: Data, model: Model) -> Record | None:
    """List the noisiest measurements and the likeliest swaps; None if the fit cannot tell."""
    if not model.describes_samples:
        return None
    table = get.samples(data, key=model.key)
    # With mix-ups taken to be rare, this is where one becomes more likely than not.
    odds = max(MIX_UP_ODDS, len(table) // 10)
    swapped = table[table["mismatch"] > np.log(odds)].sort_values("mismatch", ascending=False)
    noisy = table[table["noise"] > NOISY].sort_values("noise", ascending=False)
    return {
        "odds": odds,
        "noise": NOISY,
        "compared": table["mismatch"].notna().any(),
        "n_swapped": len(swapped),
        "swapped": swapped.head(_MOST_SUSPECTS).to_dict("records"),
        "n_noisy": len(noisy),
        "noisy": noisy.head(_MOST_SUSPECTS).to_dict("records"),
    }
