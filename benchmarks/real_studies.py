"""Seven public studies, each as its source publishes it and as an analyst would transform it.

ACC        TCGA; Ramos et al. 2017 (Artistic-2.0)
adenomas   Kim et al. 2020; Muller et al. 2022 (MIT)
infants    He et al. 2019; Muller et al. 2022 (MIT)
TEA-seq    Swanson et al. 2021; Liu et al. 2023 (Apache-2.0)
SNARE-seq  prepared by Zhang et al. 2023 (MIT)
ASAP-seq   Mimitou et al. 2021; Zhang et al. 2023 (MIT)
"""

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from muon_pesca import datasets
from muon_pesca._compat import quiet_mudata
from muon_pesca.datasets._download import fetch, in_folder
from muon_pesca.datasets._infants import MICROBIOMES

from .simulations import annotated
from .studies import is_binary

_SCMOMAT = "PeterZZQ/scMoMaT/dbd954de4b1be415cdea543baf2856df0fda6992/data/real"
_SOURCES = {
    "acc": (
        "waldronlab/MultiAssayExperiment/131e0bf342bf930f728d750d0776765ba1894653/data",
        {"miniACC.RData": "cbd224ec2d0ffef7c5f3253edc2c628ec18298143e816706a11d69e1e409b233"},
    ),
    "adenomas": (
        f"{MICROBIOMES}/KIM_ADENOMAS_2020",
        {
            "genera.counts.tsv": "48d80551c68abbe89e0975838faba41c40e49c4f300e7356777cb5fcbbd85916",
            "mtb.tsv": "3173a610338b2821b20007d229954cae53babd301eab7ccbe4b02067f55d8d41",
            "metadata.tsv": "059b2da66c850162460f962cb5027024f2f9e338fd5db14328341e71d1d0ac7e",
        },
    ),
    "asap_seq": (
        f"{_SCMOMAT}/ASAP-PBMC",
        {
            "PxC1.npz": "79d1e6b50b420e32f0a7da9271e58dff39653c3f8b7047459c90b590086c4c63",
            "PxC2.npz": "611625ac33908133f3fc19101c860108d8608bcc33ff27ede08fd4027b86a546",
            "PxC3.npz": "590391f97b1482aa5619595b5fd4e123410525f0579dc44b54dd5b675862f24a",
            "PxC4.npz": "22487402b45824bfa5c7d46c9c64c9000d02bea70c0c80d857886c2a03998254",
            "meta_c1.csv": "6076d9a6b66d5411a07c1f7c3a36b6079bf55b2b6f386d6f70e3aa05cf2669d0",
            "meta_c2.csv": "29c42636a269ae6f4ea80145c493d01db47b08c3666b7eb2523e42a98021f9b1",
            "meta_c3.csv": "2e9ff07810c1b6d48105a49c120852ab9dba7529c934deeaaf024ac039c47f5d",
            "meta_c4.csv": "017b41088daed1d0daf0a0d6d696fa5f6620ec23d597e166d06dad22ac179368",
            "proteins.txt": "234124f9eaffbcc75b8ef9de674e49802d5c45ff08c66f4bc4b19c43a94d439d",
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
        data = MuData({name: annotated(table) for name, table in tables.items()})
    if obs is not None:
        data.obs = obs.reindex(data.obs_names)
    return data


def mini_acc():
    """Return the R object of ACC, without its code."""
    import rdata
    from rdata.parser import RObjectType

    class DataOnly(rdata.conversion.SimpleConverter):
        def _convert_next(self, data):
            code = (RObjectType.PROM, RObjectType.CLO, RObjectType.BCODE)
            return None if getattr(data, "object", data).info.type in code else super()._convert_next(data)

    with warnings.catch_warnings(action="ignore"):
        return DataOnly().convert(rdata.parser.parse_file(files("acc")[0]))["miniACC"]


def acc_tables():
    """92 adrenocortical tumours, as published. No mutation has a second carrier."""

    def table(name):
        matrix = assays[name]
        if hasattr(matrix, "assays"):
            listed = getattr(matrix.assays, ".xData")[".->data"].listData
            (matrix,) = listed.values() if isinstance(listed, dict) else listed
        return matrix.to_pandas().T.rename(index=lambda sample: sample[:12])

    study = mini_acc()
    assays = study.ExperimentList.listData
    names = {
        "rna": "RNASeq2GeneNorm",
        "copy_number": "gistict",
        "protein": "RPPAArray",
        "mutations": "Mutations",
        "mirna": "miRNASeqGene",
    }
    return {name: table(source) for name, source in names.items()}


def acc():
    """ACC with its RNA and miRNA logged."""
    tables = acc_tables()
    mirna = 1e6 * tables["mirna"].div(tables["mirna"].sum(axis=1), axis=0)
    return joined(tables | {"rna": np.log2(1 + tables["rna"]), "mirna": np.log2(1 + mirna)})


def microbiome(name, *, prevalence=0.1):
    """Counts of the genera seen in a share of the stools, and logged metabolites."""
    if name == "infants":
        data = datasets.infants()
        # The fit sorts features by name, so the source's names keep the published results to the last digit.
        genera = data["genera"].to_df().set_axis(data["genera"].var["lineage"].to_numpy(), axis=1)
        metabolites, obs = data["metabolites"].to_df(), data.obs
    else:
        genera, metabolites, obs = (pd.read_csv(path, sep="\t", index_col="Sample") for path in files(name))
    if metabolites.min(axis=None) >= 0:
        metabolites = np.log1p(metabolites.loc[:, (metabolites > 0).mean() >= 0.1])
    return joined(
        {"genera": genera.loc[:, (genera > 0).mean() >= prevalence], "metabolites": metabolites}, obs
    )


def tea_seq(n_genes=2000):
    """Counts of 1,262 blood cells: the most variable genes, or all if None, and 46 proteins."""
    data = datasets.tea_seq()
    tables = {name: modality.to_df().astype(float) for name, modality in data.mod.items()}
    if n_genes:
        import scanpy as sc

        logs = AnnData(log_normalised(tables["rna"]))
        chosen = sc.pp.highly_variable_genes(logs, n_top_genes=n_genes, inplace=False)["highly_variable"]
        tables["rna"] = tables["rna"].loc[:, chosen.to_numpy()]
    return joined(tables, data.obs[["cell_type"]].astype(str))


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


def asap_seq():
    """Counts of 216 proteins on 17,055 blood cells, with their `batch` (one of four) and `cell_type`."""
    *paths, names = files("asap_seq")
    tables, labels = {}, {}
    for batch, matrix, meta in zip("1234", paths[:4], paths[4:], strict=True):
        types = pd.read_csv(meta, index_col=0)["coarse_cluster"].add_prefix(f"{batch}_")
        counts = sparse.load_npz(matrix).T.toarray()
        tables[batch] = pd.DataFrame(counts, types.index, names.read_text().splitlines())
        labels[batch] = pd.DataFrame({"cell_type": types, "batch": batch})
    return joined({"protein": pd.concat(tables.values())}, pd.concat(labels.values()).astype("category"))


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
