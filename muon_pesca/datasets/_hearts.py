"""Three cell types in samples of human hearts."""

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_copies
from ._download import fetch, in_folder, r_reader

_FILES = in_folder(
    "hearts",
    "saezlab/MOFAcellulaR/8cb0785989281f23c1b941db202442624ea9d6bd/inst/extdata",
    {
        "testpbcounts.rda": "3e781a39ed7297be1bf4c2c78b0dded53ded85e5ed8a8f22f84599677718541e",
        "testcoldata.rda": "7211aa5bc3cb7ace06baf2db58515ace739fe42578bf0a25524ddc1157b6c57f",
        "testmetadata.rds": "9d7f0fd3a5381b073748d8686beb9a31bdee72959bcd848b9dcd2cdd9e5a0266",
    },
)


def hearts() -> MuData:
    """Load 22 samples of human hearts: the summed counts of three cell types, as ``pp.pseudobulk`` gives.

    The three files (0.6 MB) are downloaded once into the user's cache folder, and checked against their
    checksums. If the environment variable ``PESCA_DATA_DIR`` names a folder, they are read from its
    subfolder ``hearts`` and nothing is downloaded. Reading them needs the package rdata.

    The authors of MOFAcellulaR prepared the data as a small example (GPL-3). Each sum is of 10 or 20 cells.

    Returns
    -------
    A MuData whose ``obs`` has ``patient_group`` (``"ischemic"`` or ``"myogenic"``), ``batch`` and
    ``patient``. The last is read from the sample's name, such as ``"P9"`` from ``"RZ_P9"``; some patients
    gave several samples. The modalities have the same 29,126 genes, by symbol, and ``obs["n_cells"]``:

    ``CM``
        Cardiomyocytes.
    ``Endo``
        Endothelial cells.
    ``Fib``
        Fibroblasts.

    Raises
    ------
    OSError
        If a file cannot be had. The message gives the addresses to fetch by hand.
    """
    rdata = r_reader("the heart study")
    *tables, metadata = fetch(_FILES, "the heart study").values()
    counts, profiles = (rdata.read_rda(path, default_encoding="utf-8")[path.stem] for path in tables)
    counts = counts.to_pandas().T
    genes = list(map(str, counts.columns))
    with quiet_copies():
        modalities = {
            str(kind): AnnData(
                counts.loc[rows.index].to_numpy(dtype=float).copy(),
                obs=pd.DataFrame({"n_cells": rows["cell_counts"].tolist()}, index=rows["donor_id"].tolist()),
                var=pd.DataFrame(index=genes),
                uns={"assay": "counts"},
            )
            for kind, rows in profiles.groupby("cell_type")
        }
        data = MuData(modalities)
    obs = rdata.read_rds(metadata, default_encoding="utf-8").set_index("sample").loc[data.obs_names]
    for column in ("patient_group", "batch"):
        data.obs[column] = pd.Categorical(obs[column].tolist())
    data.obs["patient"] = pd.Categorical([name.split("_")[1] for name in data.obs_names])
    return data
