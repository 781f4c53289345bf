"""Six public studies, each as its source publishes it and as an analyst would transform it.

ACC        TCGA; Ramos et al. 2017 (Artistic-2.0)
adenomas   Kim et al. 2020; Muller et al. 2022 (MIT)
infants    He et al. 2019; Muller et al. 2022 (MIT)
TEA-seq    Swanson et al. 2021; Liu et al. 2023 (Apache-2.0)
SNARE-seq  prepared by Zhang et al. 2023 (MIT)
"""

import warnings

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from muon_pesca import datasets
from muon_pesca._compat import quiet_mudata
from muon_pesca.datasets._download import fetch, in_folder

from .studies import is_binary

_MICROBIOMES = (
    "borenstein-lab/microbiome-metabolome-curated-data/89a519d8c832008fbc6e650453e83e2f04858d02"
    "/data/processed_data"
)
_SCMOMAT = "PeterZZQ/scMoMaT/dbd954de4b1be415cdea543baf2856df0fda6992/data/real"
_SOURCES = {
    "acc": (
        "waldronlab/MultiAssayExperiment/131e0bf342bf930f728d750d0776765ba1894653/data",
        {"miniACC.RData": "cbd224ec2d0ffef7c5f3253edc2c628ec18298143e816706a11d69e1e409b233"},
    ),
    "adenomas": (
        f"{_MICROBIOMES}/KIM_ADENOMAS_2020",
        {
            "genera.counts.tsv": "48d80551c68abbe89e0975838faba41c40e49c4f300e7356777cb5fcbbd85916",
            "mtb.tsv": "3173a610338b2821b20007d229954cae53babd301eab7ccbe4b02067f55d8d41",
            "metadata.tsv": "059b2da66c850162460f962cb5027024f2f9e338fd5db14328341e71d1d0ac7e",
        },
    ),
    "infants": (
        f"{_MICROBIOMES}/HE_INFANTS_MFGM_2019",
        {
            "genera.counts.tsv": "8344d88e1962c00dfbcb605981cabd8c09d45d1016bcc2cc25bb524d8eb7f274",
            "mtb.tsv": "14e143dfe0abc80db2e691223f6dbd814ef2643fbc61ff8b4fb312fb5ff46935",
            "metadata.tsv": "099f4fa62a80aa0722cffa6b3829e79ae0dae91ab1be3c40c93d50aac471877a",
        },
    ),
    "tea_seq": (
        "PYangLab/Matilda/3125eb6e1a7c4e8b496c42dbfd8c5dc5350516c8/data/TEAseq",
        {
            "train_rna.h5": "9900d20e98ed95161c6014fa5d29b129cc0c56a20375fe82c00fe2c48410839e",
            "train_adt.h5": "c271c755a4eb8a2bfa249f0cde001bee22e5b2ac87ed215e2e03c751a0b29905",
            "train_cty.csv": "9ef102307223cdbafe74f985c4d3026d10a4ded7089d6e0e3f1cef8dcc8211bc",
        },
    ),
    "snare_seq": (
        f"{_SCMOMAT}/MOp_5batches",
        {
            "GxC1.npz": "44e48e6243954feafe0541f33b6b116093ca1ed4a25fc2f3ca146d89d1ab1bab",
            "RxC1.npz": "59d6f46dc4e908194bfc859b7773bc666d96ab74d9386b0a8f92d6b29dfcacf7",
            "genes.txt": "9d722d1d281f5ff152dc8a1fb257fec883b8aa28ea3f4f79783d0595dd8b4833",
            "regions.txt": "d77319b1ad8a51af2c97ffa5d23d5458e95356b1926e9ae4e0ab821cc7e492a3",
            "meta_c1.csv": "05ea13be8042f66ee51516ccf9fd28ca43972498a69748a9e89b5b1ca280b037",
        },
    ),
}
#: The modalities that are counts in the source.
COUNTS = {
    "adenomas": ["genera"],
    "infants": ["genera"],
    "TEA-seq": ["rna", "protein"],
    "SNARE-seq": ["rna", "atac"],
}


def files(folder):
    """Return the paths of a study's files, in the order of `_SOURCES`."""
    return list(fetch(in_folder(folder, *_SOURCES[folder]), f"the study {folder}").values())


def joined(tables, obs=None):
    """Return a MuData of DataFrames."""
    tables = {
        name: table.astype(float).rename_axis(index=None, columns=None) for name, table in tables.items()
    }
    with quiet_mudata():
        data = MuData({name: AnnData(table) for name, table in tables.items()})
    if obs is not None:
        data.obs = obs.reindex(data.obs_names)
    return data


def acc():
    """92 adrenocortical tumours. RNA and miRNA are logged. No mutation has a second carrier."""
    import rdata
    from rdata.parser import RObjectType

    class DataOnly(rdata.conversion.SimpleConverter):
        def _convert_next(self, data):
            code = (RObjectType.PROM, RObjectType.CLO, RObjectType.BCODE)
            return None if getattr(data, "object", data).info.type in code else super()._convert_next(data)

    def table(name):
        matrix = assays[name]
        if hasattr(matrix, "assays"):
            listed = getattr(matrix.assays, ".xData")[".->data"].listData
            (matrix,) = listed.values() if isinstance(listed, dict) else listed
        return matrix.to_pandas().T.rename(index=lambda sample: sample[:12])

    with warnings.catch_warnings(action="ignore"):
        study = DataOnly().convert(rdata.parser.parse_file(files("acc")[0]))["miniACC"]
    assays = study.ExperimentList.listData
    mirna = table("miRNASeqGene")
    return joined(
        {
            "rna": np.log2(1 + table("RNASeq2GeneNorm")),
            "copy_number": table("gistict"),
            "protein": table("RPPAArray"),
            "mutations": table("Mutations"),
            "mirna": np.log2(1 + 1e6 * mirna.div(mirna.sum(axis=1), axis=0)),
        }
    )


def microbiome(name, *, prevalence=0.1):
    """Counts of the genera seen in a share of the stools, and logged metabolites."""
    genera, metabolites, obs = (pd.read_csv(path, sep="\t", index_col="Sample") for path in files(name))
    if metabolites.min(axis=None) >= 0:
        metabolites = np.log1p(metabolites.loc[:, (metabolites > 0).mean() >= 0.1])
    return joined(
        {"genera": genera.loc[:, (genera > 0).mean() >= prevalence], "metabolites": metabolites}, obs
    )


def tea_seq(n_genes=2000):
    """Counts of 1,262 blood cells: the most variable genes, or all if None, and 46 proteins."""
    *paths, types = files("tea_seq")
    tables = {}
    for name, path in zip(("rna", "protein"), paths, strict=True):
        with h5py.File(path) as file:
            cells, features = (file[f"matrix/{key}"].asstr()[:] for key in ("barcodes", "features"))
            tables[name] = pd.DataFrame(file["matrix/data"][:].T, cells, features)
    if n_genes:
        import scanpy as sc

        logs = AnnData(log_normalised(tables["rna"]))
        chosen = sc.pp.highly_variable_genes(logs, n_top_genes=n_genes, inplace=False)["highly_variable"]
        tables["rna"] = tables["rna"].loc[:, chosen.to_numpy()]
    return joined(tables, pd.DataFrame({"cell_type": pd.read_csv(types)["x"].to_numpy()}, cells))


def snare_seq(n_nuclei=2000, n_peaks=2000):
    """Counts of cortex nuclei, drawn at random unless None: 1,677 genes and the most often seen peaks."""
    rna, atac, genes, peaks, labels = files("snare_seq")
    obs = pd.read_csv(labels, index_col=0)[["Ident"]].rename(columns={"Ident": "cell_type"})
    rows = np.sort(np.random.default_rng(0).permutation(len(obs))[:n_nuclei])
    tables = {}
    for name, matrix, names in (("rna", rna, genes), ("atac", atac, peaks)):
        matrix = sparse.csr_array(sparse.load_npz(matrix).T)[rows]
        columns = np.sort(np.argsort(-(matrix > 0).sum(axis=0), kind="stable")[:n_peaks])
        features = np.array(names.read_text().split())[columns]
        tables[name] = pd.DataFrame(matrix[:, columns].toarray(), obs.index[rows], features)
    return joined(tables, obs)


STUDIES = {
    "CLL": datasets.cll,
    "ACC": acc,
    "adenomas": lambda: microbiome("adenomas"),
    "infants": lambda: microbiome("infants"),
    "TEA-seq": tea_seq,
    "SNARE-seq": snare_seq,
}


def log_normalised(counts):
    totals = counts.sum(axis=1)
    return np.log1p(counts.div(totals.clip(lower=1), axis=0) * totals.median())


def log_ratios(counts):
    logs = np.log1p(counts)
    return logs.sub(logs.mean(axis=1), axis=0)


def load(study, *, counts=False, scale=True):
    """Return a study with its continuous features z-scored. Unless `counts`, counts are made continuous."""
    data = STUDIES[study]()
    data = joined(
        {name: mod.to_df().loc[:, lambda x: x.std() > 0] for name, mod in data.mod.items()}, data.obs
    )
    for name, modality in data.mod.items():
        table = modality.to_df()
        if name in COUNTS.get(study, ()):
            if counts:
                continue
            table = log_normalised(table) if name in ("rna", "atac") else log_ratios(table)
        if scale and not is_binary(table.to_numpy()):
            table = (table - table.mean()) / table.std()
        modality.X = table.to_numpy()
    return data
