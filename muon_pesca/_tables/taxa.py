"""Tables that list taxa at several ranks, or functions both in all and by species."""

import re

import numpy as np
from anndata import AnnData

from .._messages import decide, option, some, unknown
from .cells import logger
from .families import ALL
from .usual_headings import UNMAPPED

_RANKS = {
    **dict.fromkeys("kd", "kingdom"),
    **{name[0]: name for name in ("phylum", "class", "order", "family", "genus", "species")},
    "t": "strain",
}
_STRATUM = re.compile(r"(?![kd]__)([^|]+)\|(?:[gs]__[^|]+|unclassified)")


def without_strata(modality: AnnData, label: str) -> AnnData:
    """Leave out HUMAnN's unmapped reads, and each species' part of a total that the table has too."""
    names = modality.var_names
    totals = (_STRATUM.fullmatch(name) for name in names)
    left = np.array([bool(total and total[1] in names) for total in totals]) | names.str.fullmatch(UNMAPPED)
    if not left.any():
        return modality
    decide(
        f"Left {left.sum():,} features out of {label}, as unmapped reads or parts of a total: "
        f"{some(names[left], 3)}.",
        f"Give {option('keep_decoys', True)} to keep them.",
    )
    return modality[:, ~left].copy()


def at_one_rank(modality: AnnData, wanted: str | None, label: str) -> AnnData:
    """Keep one taxonomic rank of a table that has several, in which each read would count several times."""
    names = modality.var_names
    if wanted == ALL or not any(re.match(r"[kd]__", name) for name in names[:20]):
        return modality
    lineages = [re.fullmatch(r"(?:(.*)[|;] ?)?([kdpcofgst])__[^|;]*", name) for name in names]
    parents = {match[1] for match in lineages if match and match[1]}
    if not parents or len(parents.intersection(names)) < 0.9 * len(parents):
        return modality
    ranks = np.array([_RANKS[match[2]] if match else "" for match in lineages])
    present = [rank for rank in dict.fromkeys(_RANKS.values()) if rank in ranks]
    rank = wanted or [rank for rank in present if rank != "strain"][-1]
    if rank not in present:
        raise ValueError(unknown("quantity", rank, [*present, ALL], where=label))
    choice = f"With {option('quantity')}, choose from {some(present, 8)}."
    logger.info("Of the ranks in %s, %r is kept. %s", label, rank, choice)
    modality = modality[:, ranks == rank].copy()
    modality.uns["quantity"] = rank
    return modality
