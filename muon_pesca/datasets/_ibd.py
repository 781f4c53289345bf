"""Gut bacteria and stool metabolites in inflammatory bowel disease."""

from typing import Literal

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_mudata
from .._messages import unknown
from ._download import fetch, in_folder, r_reader

_PREFIXES = {"discovery": "FranzosaE_2019", "validation": "FranzosaE_2019_Validation"}
_CHECKSUMS = {
    "discovery": {
        "SpeciesProfile": "0f8e7c2c9380582c85f5c2e480b9a967d9690e8e21ca245631f61d4a46144356",
        "Metabolome": "ef3459c656c84978f94951ca26d0bc236cb3ceb5e0f2e58cc8255e9bf7babadd",
        "Metadata": "f7d42a4ba4485479c13af02aa7f5455307fde4bdb0ea6279728d9c8ac20c38d9",
    },
    "validation": {
        "SpeciesProfile": "57b1d045f67c061d0ba430cec957040a046d2c9c5500c6670bb65a38d1e7dc0d",
        "Metabolome": "7a12613fcecbb18ee42334b57aae358f59c6ab6e088c3340f96450a9b16d389f",
        "Metadata": "e31b9369e58ce330eb1fe43c904a9ed2586f468a4638c9246a9734e0ec5b733a",
    },
}
_FILES = in_folder(
    "ibd",
    "himelmallick/IntegratedLearner/980079ff19864d7ddc606be4f5a024dc16d4728f/data",
    {
        f"{_PREFIXES[cohort]}_Curated{table}.RData": checksum
        for cohort, tables in _CHECKSUMS.items()
        for table, checksum in tables.items()
    },
)


def ibd(cohort: Literal["discovery", "validation"] = "discovery") -> MuData:
    """Load a study of inflammatory bowel disease: the raw species and metabolites of one stool per person.

    The six files are downloaded once into the user's cache folder, and checked against their checksums.
    If the environment variable ``PESCA_DATA_DIR`` names a folder, they are read from its subfolder ``ibd``
    and nothing is downloaded. Reading them needs the package rdata.

    Franzosa et al. (2019) collected the data. The tables are those of IntegratedLearner (MIT licence).

    Parameters
    ----------
    cohort
        ``"discovery"``, 155 people in the US, or ``"validation"``, 65 in the Netherlands.

    Returns
    -------
    A MuData whose ``obs`` has ``diseaseCat`` (Crohn's disease ``"CD"``, ulcerative colitis ``"UC"`` or
    ``"Control"``), ``Age`` in years and ``country``. Both cohorts have the same features:

    ``species``
        Percentages, with 0 where a species was not seen.
    ``metabolites``
        Intensities, not logged, with 0 where none was found.

    Raises
    ------
    OSError
        If a file cannot be had. The message gives the addresses to fetch by hand.
    """
    if cohort not in _PREFIXES:
        raise ValueError(unknown("cohort", cohort, _PREFIXES))
    rdata = r_reader("the IBD study")
    paths = fetch(_FILES, "the IBD study")

    def read(of: str, table: str) -> pd.DataFrame:
        path = paths[f"ibd/{_PREFIXES[of]}_Curated{table}.RData"]
        frame = rdata.read_rda(path, default_encoding="utf-8")[path.stem].rename(columns=str)
        return frame.drop(columns="X").set_axis(frame["X"].tolist())

    # A species that a cohort does not list was not seen there.
    species = {of: read(of, "SpeciesProfile") for of in _PREFIXES}
    every = species["discovery"].columns.union(species["validation"].columns)
    tables = {
        "species": species[cohort].reindex(columns=every, fill_value=0),
        "metabolites": read(cohort, "Metabolome"),
    }
    with quiet_mudata():
        data = MuData({name: AnnData(table.astype(float)) for name, table in tables.items()})
    obs = read(cohort, "Metadata").reindex(data.obs_names)
    for column in ("diseaseCat", "country"):
        data.obs[column] = pd.Categorical(obs[column].tolist())
    data.obs["Age"] = obs["Age"].to_numpy(dtype=float)
    return data
