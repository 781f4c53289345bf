"""Further public studies, each as an analyst would transform it, with its features not yet scaled.

preterms   Wandro et al. 2018; Muller et al. 2022 (MIT)
IBD        Franzosa et al. 2019 (MIT)
pregnancy  Ghaemi et al. 2019 (MIT)
hearts     prepared by MOFAcellulaR's authors (GPL-3)
rats       MoTrPAC, doi:10.1038/s42255-023-00959-9 (MIT)
knockouts  Papalexi et al. 2021 (MIT)
bulb       Ståhl et al. 2016 (GPL-3)
"""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from muon_pesca import datasets
from muon_pesca.datasets._download import fetch, in_folder
from muon_pesca.datasets._infants import MICROBIOMES

from . import real_studies
from .real_studies import joined, log_normalised, log_ratios

_SOURCES = {
    "preterms": (
        f"{MICROBIOMES}/WANDRO_PRETERMS_2018",
        {
            "genera.counts.tsv": "a538d86b76c8bfaf62ee0721d84fddc540d52a0f818ad1e0e97500a37049e7c8",
            "mtb.tsv": "928c9405e036cab6a7305583be6068346432351c858ff76f22ff20b9e08569b2",
            "metadata.tsv": "3409bce240d96aeac97cf3b0bf6592e490e8370bed363f55579eb1b8b7779c2b",
        },
    ),
    "pregnancy": (
        "himelmallick/IntegratedLearner/980079ff19864d7ddc606be4f5a024dc16d4728f/data",
        {"pregnancy.RData": "789496236d2219ec397359bcacba3aeada7fcd07203ab3670b68ea6d72ad03e4"},
    ),
    "rats": (
        "MoTrPAC/MotrpacRatTraining6moWATData/997c0085825dc61a4d84e884787d421169100514/data",
        {
            "TRNSCRPT_EXP.rda": "f8938c0a91da537111b5368315b6111f092f7291ef4a83a3da561c1fa465c8d9",
            "PROT_EXP.rda": "f67eef96811ae146e578658ad6dee95c457375ad72729025238b7900c5c17efc",
            "PHOSPHO_EXP.rda": "e80437ce499910c21871b59146a84e5a38cc112f48d478de9133d10175b9c28f",
            "METAB_EXP.rda": "ccb55596a74d6bfd0a43d2b8c45af6a0488177775629d8f1c1fe2ee0c86c14cd",
        },
    ),
    "knockouts": (
        "Katsevich-Lab/sceptredata/ec722d5df90dfd34ace6cc9a5745ab6a5c2a6731/data",
        {"lowmoi_example_data.rda": "e3f8ad09bb4b1d0deeeec2850a2d96f8f5062fef31a9ab1cc080e60560421b6a"},
    ),
    "olfactory_bulb": (
        "JEFworks-Lab/STdeconvolve/c79bdaa99d82fe4ebeb7c4f0e03325158bee0c92/data",
        {"mOB.rda": "45fc51784fbdd38ce96aeb6928fe052d69f3c7d4bb4e9a41ca1245d04cbbb3cb"},
    ),
}


def files(folder):
    return list(fetch(in_folder(folder, *_SOURCES[folder]), f"the study {folder}").values())


def r_objects(folder):
    """Return the one object of each of a study's R files."""
    import rdata

    with warnings.catch_warnings(action="ignore"):
        return [next(iter(rdata.read_rda(path).values())) for path in files(folder)]


def common(table, share=0.1):
    return table.loc[:, (table > 0).mean() >= share]


def most_variable(table, n=1000):
    return table[table.var().nlargest(n).index]


def preterms():
    genera, metabolites, obs = (
        pd.read_csv(path, sep="\t", index_col="Sample").rename(index=str) for path in files("preterms")
    )
    return joined({"genera": log_ratios(common(genera)), "metabolites": log_ratios(metabolites)}, obs)


def ibd(cohort="discovery"):
    """Both cohorts keep the features that are common in the first."""
    first, data = datasets.ibd(), datasets.ibd(cohort)
    tables = {name: own.to_df()[common(first[name].to_df()).columns] for name, own in data.mod.items()}
    return joined(
        {"species": log_ratios(100 * tables["species"]), "metabolites": log_ratios(tables["metabolites"])},
        data.obs,
    )


def pregnancy():
    """Seven omics, each with at most its 1,000 most variable features."""
    (study,), tables = r_objects("pregnancy"), {}
    for name, table in study["feature_table"].groupby(study["feature_metadata"]["featureType"].to_numpy()):
        table = common(table.T.rename(index=str, columns=str), 0.5)
        tables[str(name)] = most_variable(
            np.log1p(table / table.median()) if table.min(axis=None) >= 0 else table
        )
    return joined(tables, study["sample_metadata"].rename(columns={"subjectID": "Subject"}))


def hearts():
    tables = {name: common(own.to_df(), 0.75) for name, own in datasets.hearts().mod.items()}
    return joined({name: most_variable(log_normalised(table)) for name, table in tables.items()})


def raw_rats():
    """The fat of 60 rats: counts of RNA, and logged proteins, phosphosites and metabolites."""
    tables, animals = {}, []
    for name, study in zip(("rna", "protein", "phospho", "metabolites"), r_objects("rats"), strict=True):
        obs = study.phenoData.data.rename(columns=str)
        animals.append(obs.set_index(obs["pid"].astype(int).astype(str).rename(None))[["sex", "timepoint"]])
        tables[name] = study.assayData["exprs"].to_pandas().T.set_axis(animals[-1].index).rename(columns=str)
    return joined(tables, animals[1])


def rats():
    """Each omic's 2,000 most variable features among those without gaps."""
    data = raw_rats()
    tables = {name: modality.to_df().dropna(axis=1) for name, modality in data.mod.items()}
    tables["rna"] = log_normalised(tables["rna"].loc[:, tables["rna"].median() > 20])
    return joined({name: most_variable(table, 2000) for name, table in tables.items()}, data.obs)


def _matrix(stored):
    """Read a sparse matrix of R, which is stored by rows, by columns or as triplets."""
    if not hasattr(stored, "p"):
        return sparse.coo_array((stored.x, (stored.i, stored.j)), tuple(stored.Dim)).toarray()
    kind, indices = (sparse.csr_array, stored.j) if hasattr(stored, "j") else (sparse.csc_array, stored.i)
    return kind((stored.x, indices, stored.p), tuple(stored.Dim)).toarray()


def knockouts():
    """The counts of 299 genes, and each cell's `target`: that of its commonest guide."""
    (study,) = r_objects("knockouts")
    genes, guides = (
        pd.DataFrame(_matrix(own).T, columns=map(str, own.Dimnames[0])).rename(index=str)
        for own in (study["response_matrix"], study["grna_matrix"])
    )
    targets = study["grna_target_data_frame"].set_index("grna_id")["grna_target"]
    return joined({"rna": genes}, guides.idxmax(axis=1).map(targets).to_frame("target"))


def bulb():
    """The 1,000 most variable genes, log-normalised, and the spots' `position`."""
    (study,) = r_objects("olfactory_bulb")
    logs = log_normalised(study["counts"].to_pandas().T.astype(float))
    data = joined({"rna": most_variable(logs.loc[:, (logs > 0).mean() > 0.1])})
    data.obsm["position"] = study["pos"].loc[data.obs_names].to_numpy()
    return data


def cells(data, name, transform, n_cells=4000):
    table = data[name].to_df().sample(n_cells, random_state=0)
    return joined({name: transform(table)}, data.obs)


#: Every real study, with continuous or binary values.
STUDIES = {
    **{name: lambda name=name: real_studies.load(name, scale=False) for name in real_studies.STUDIES},
    "preterms": preterms,
    "IBD": ibd,
    "pregnancy": pregnancy,
    "rats": rats,
    "hearts": hearts,
    "bulb": bulb,
    "knockouts": lambda: cells(knockouts(), "rna", log_normalised),
    "ASAP-seq": lambda: cells(real_studies.asap_seq(), "protein", log_ratios),
}
