"""Gut bacteria and stool metabolites of infants."""

from collections.abc import Iterable

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_mudata
from ._download import fetch, in_folder

MICROBIOMES = (
    "borenstein-lab/microbiome-metabolome-curated-data/89a519d8c832008fbc6e650453e83e2f04858d02"
    "/data/processed_data"
)
_FILES = in_folder(
    "infants",
    f"{MICROBIOMES}/HE_INFANTS_MFGM_2019",
    {
        "genera.counts.tsv": "8344d88e1962c00dfbcb605981cabd8c09d45d1016bcc2cc25bb524d8eb7f274",
        "mtb.tsv": "14e143dfe0abc80db2e691223f6dbd814ef2643fbc61ff8b4fb312fb5ff46935",
        "metadata.tsv": "099f4fa62a80aa0722cffa6b3829e79ae0dae91ab1be3c40c93d50aac471877a",
    },
)
_RANKS = ("domain", "phylum", "class", "order", "family", "genus")
_GROUPS = ["Subject", "diet", "Gender", "Study.Group"]


def infants() -> MuData:
    """Load a study of the infant gut: 277 stools of 80 infants, at 2, 4, 6 and 12 months.

    The three tables (0.6 MB) are downloaded once into the user's cache folder, and checked against their
    checksums. If the environment variable ``PESCA_DATA_DIR`` names a folder, they are read from its
    subfolder ``infants`` and nothing is downloaded.

    He et al. (2019, Sci Rep) collected the data. Muller et al. (2022) prepared them (MIT licence).

    Returns
    -------
    A MuData whose ``obs`` has the ``Subject``, its ``Age`` in months, its ``diet`` (breast milk or one of
    two formulas), ``Gender`` and ``Study.Group``, with these modalities:

    ``genera``
        Raw 16S counts. ``var`` has the ranks from ``domain`` to ``genus``, and the whole ``lineage``.
        A genus without a name takes its lowest named rank, as in ``"unclassified Oscillospirales"``.
    ``metabolites``
        Concentrations, not logged, with 0 where none was found.

    Raises
    ------
    OSError
        If a file cannot be had. The message gives the addresses to fetch by hand.
    """
    paths = fetch(_FILES, "the infants' study").values()
    genera, metabolites, obs = (
        pd.read_csv(path, sep="\t", index_col="Sample").rename_axis(index=None) for path in paths
    )
    modalities = {
        "genera": AnnData(genera.to_numpy(dtype=float), obs=genera[[]], var=_taxonomy(genera.columns)),
        "metabolites": AnnData(metabolites.astype(float)),
    }
    with quiet_mudata():
        data = MuData(modalities)
    data.obs = obs[_GROUPS].astype("category").assign(Age=obs["Age"]).reindex(data.obs_names)
    return data


def _taxonomy(lineages: Iterable[str]) -> pd.DataFrame:
    """Split names such as ``d__Bacteria;p__...;g__Rothia`` into ranks, under a name that is short."""
    rows, names = [], []
    for lineage in lineages:
        ranks = dict(zip(_RANKS, (part.partition("__")[2] for part in lineage.split(";")), strict=False))
        named = {rank: name for rank, name in ranks.items() if name}
        names.append(named.get("genus") or " ".join(["unclassified", *list(named.values())[-1:]]))
        rows.append(named | {"lineage": lineage})
    table = pd.DataFrame(rows, index=names, columns=[*_RANKS, "lineage"])
    return table.astype(dict.fromkeys(_RANKS, "category"))
