"""The chronic lymphocytic leukaemia study."""

import mudata
import pandas as pd
from mudata import MuData

from .._compat import quiet_mudata
from ._download import GITHUB, File, fetch

_WORKSHOP = f"{GITHUB}/florinwalter/ebi_mofa_workshop/66c2741d0d4fff03f8821e472be557764e4a0e88/data"
_STUDY, _GENES, _DRUGS = "cll.h5mu", "cll_gene_ids.csv", "cll_drugs.csv"
_FILES = {
    _STUDY: File(
        f"{GITHUB}/bioFAM/mofaflex/36cf2a7b508b7af5046ed9adb5cc76b9f913e6c7/tests/data/cll.h5mu",
        "1da99d3967f8616adcee2bcea0157c30acf34c46884902343518e9634ec2f7ee",
    ),
    _GENES: File(
        f"{_WORKSHOP}/cll_gene_ids.csv", "57f6369bd48ad5acecc01916d6e809f36b0a8454d6d1c7172bfdbfd4d1fdb412"
    ),
    _DRUGS: File(
        f"{_WORKSHOP}/drugs.txt", "2b339fb2844210b38793e36a511f5958fa0328902472512950ae4ebce01c7b2f"
    ),
}


def cll() -> MuData:
    """Load the chronic lymphocytic leukaemia (CLL) study: 200 patients in four modalities.

    The three files (11 MB) are downloaded once into the user's cache folder, and checked against their
    checksums. If the environment variable ``PESCA_DATA_DIR`` names a folder, they are read from there
    and nothing is downloaded. It must hold ``cll.h5mu``. Without ``cll_gene_ids.csv`` or
    ``cll_drugs.csv`` beside it, ids stand in for the gene symbols or drug names, with a warning.

    Dietrich et al. (2018, J Clin Invest) collected the data. Argelaguet et al. (2018, Mol Syst Biol)
    prepared them (MOFAdata, LGPL-3).

    Returns
    -------
    A MuData with clinical columns such as ``IGHV`` and ``trisomy12`` in ``obs``, and these modalities:

    ``Drugs``
        184 patients x 310 responses. ``var`` has the drug's ``name``, ``targets`` and ``pathway``, and
        the number of its ``concentration`` (1 to 5).
    ``Methylation``
        196 patients x 4,248 CpG sites.
    ``mRNA``
        136 patients x 5,000 genes, named by Ensembl id. ``var["symbol"]`` has the gene's symbol.
    ``Mutations``
        200 patients x 69 binary calls, a third of them missing.

    Raises
    ------
    OSError
        If a file cannot be had. The message gives the addresses to fetch by hand.
    """
    paths = fetch(_FILES, "the CLL study", annotation=(_GENES, _DRUGS))
    with quiet_mudata():
        data = mudata.read_h5mu(paths[_STUDY])
    # The file names its indexes, and mudata 0.3 cannot always join tables whose indexes have names.
    for part in (data, *data.mod.values()):
        part.obs.index.name = part.var.index.name = None

    genes = data.mod["mRNA"].var
    genes["symbol"] = genes.index
    if _GENES in paths:
        genes["symbol"] = pd.read_csv(paths[_GENES], index_col="GENEID")["SYMBOL"]

    drugs = data.mod["Drugs"].var
    ids, concentrations = zip(*(feature.rsplit("_", 1) for feature in drugs.index), strict=True)
    drugs["name"] = pd.Categorical(ids)
    drugs["concentration"] = [int(number) for number in concentrations]
    if _DRUGS in paths:
        table = pd.read_csv(paths[_DRUGS], index_col="drug_id").reindex(ids)
        for column, source in {"name": "name", "targets": "main_targets", "pathway": "pathway"}.items():
            drugs[column] = pd.Categorical(table[source])
    return data
