"""Reactome's pathways, for the leukaemia tutorial and its benchmark."""

import numpy as np

from ._download import fetch, in_folder, r_reader

_FILES = in_folder(
    "reactome",
    "bioFAM/MOFAdata/5c1e71bdd77188cdac00e8ce974e0a5768972b1f/data",
    {"reactomeGS.rda": "ae21f635d1519f7755937e2fa5880a26c8487b2c41516f7000c7a717ffd92be1"},
)


def reactome() -> dict[str, list[str]]:
    """Return the Ensembl ids of each pathway, as MOFAdata has them (LGPL-3). It needs the package rdata."""
    rdata = r_reader("Reactome's pathways")
    (path,) = fetch(_FILES, "Reactome's pathways").values()
    members = rdata.read_rda(path)["reactomeGS"]
    names, genes = (members[dimension].to_numpy() for dimension in members.dims)
    return {
        str(name): genes[np.flatnonzero(row)].tolist()
        for name, row in zip(names, members.to_numpy(), strict=True)
    }
