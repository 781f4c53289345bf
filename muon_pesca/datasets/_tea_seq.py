"""Genes and surface proteins of single blood cells."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from .._compat import quiet_copies
from ._download import fetch, in_folder

_FILES = in_folder(
    "tea_seq",
    "PYangLab/Matilda/3125eb6e1a7c4e8b496c42dbfd8c5dc5350516c8/data/TEAseq",
    {
        "train_rna.h5": "9900d20e98ed95161c6014fa5d29b129cc0c56a20375fe82c00fe2c48410839e",
        "train_adt.h5": "c271c755a4eb8a2bfa249f0cde001bee22e5b2ac87ed215e2e03c751a0b29905",
        "train_cty.csv": "9ef102307223cdbafe74f985c4d3026d10a4ded7089d6e0e3f1cef8dcc8211bc",
    },
)


def tea_seq() -> MuData:
    """Load 1,262 blood cells measured by TEA-seq: raw counts of genes and of surface proteins.

    The three files (3 MB) are downloaded once into the user's cache folder, and checked against their
    checksums. If the environment variable ``PESCA_DATA_DIR`` names a folder, they are read from its
    subfolder ``tea_seq`` and nothing is downloaded.

    Swanson et al. (2021) collected the data. Liu et al. (2023) prepared them (Apache-2.0).

    Returns
    -------
    A MuData with the published ``cell_type`` in ``obs``, and these modalities:

    ``rna``
        9,855 genes, as a sparse matrix.
    ``protein``
        46 antibodies. Some have the name of a gene: write ``"protein:CD4"`` to say which you mean.

    Raises
    ------
    OSError
        If a file cannot be had. The message gives the addresses to fetch by hand.
    """
    genes, proteins, types = fetch(_FILES, "the TEA-seq study").values()
    rna = _counts(genes)
    rna.X = sparse.csr_matrix(rna.X)
    with quiet_copies():
        data = MuData({"rna": rna, "protein": _counts(proteins)})
    # The table of types has no barcodes, and follows the order of the genes' file.
    data.obs["cell_type"] = pd.Series(pd.Categorical(pd.read_csv(types)["x"]), index=rna.obs_names)
    return data


def _counts(path: Path) -> AnnData:
    with h5py.File(path) as file:
        cells, features = (file[f"matrix/{name}"].asstr()[:] for name in ("barcodes", "features"))
        values = np.ascontiguousarray(file["matrix/data"][:].T, dtype=np.float32)
    return AnnData(values, obs=pd.DataFrame(index=cells), var=pd.DataFrame(index=features))
