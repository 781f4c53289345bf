"""Which gene sets follow a factor."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.pvalues import adjusted
from .._messages import Message, decide, some, warn
from .._model import Model
from .._model.feature_shares import standardised_loadings
from .._objects import Data
from .._stats.random_sets import RandomSets
from ._gene_sets import GeneSets, as_text, genes_in, once_each, read_gene_sets

_logger = logging.getLogger("muon_pesca")

_COLUMNS = {"factor": str, "gene_set": str, "n": int, "effect": float, "pvalue": float, "padj": float}
# Names of two kinds, such as human and mouse symbols, still have a few in common.
_LEAST_SHARE_MATCHED = 0.05


def enrich(
    data: Data,
    modality: str | Sequence[str],
    gene_sets: GeneSets,
    labels: str | None = None,
    *,
    min_size: int = 5,
    key: str = "pesca",
) -> pd.DataFrame:
    """Test whether the genes of a set follow a factor more than the modality's other fitted genes do.

    Each gene counts by its correlation with the factor: the signed root of ``explained`` in
    ``get.top_features``. A set's mean is compared with those of random sets of the same size. The background
    is the fitted genes, which may be only the highly variable ones. It is an error if under 5% of the names
    match.

    Parameters
    ----------
    data
        A fitted or projected object.
    modality
        A fitted modality; ``"X"`` for an AnnData. Or a list of them, each of which is tested against its
        own genes. One that has too few of the sets' genes is then left out with a warning.
    gene_sets
        A mapping from each set's name to its genes, the path of a GMT file, a DataFrame of 0 and 1 with
        sets on one side and genes on the other, or decoupler's table with the columns ``source`` and
        ``target``. Of its ``weight`` or ``mor`` only the sign is used: a gene with a negative one counts
        for the set when it falls.
    labels
        A column of the modality's ``var`` that has the names used in the sets. By default, ``var_names``.
        Features with the same name are averaged into one gene, and those without a name are left out.
        One named ``"A;B"`` or ``"A /// B"`` counts once in each set that has either gene. Of several
        modalities, those without the column use their ``var_names``. Capitals are ignored if most genes
        match only that way, as the mouse's ``A2m`` does ``A2M``.
    min_size
        Sets with fewer fitted genes are not tested.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per set and factor that is active in the modality, the best sets of each factor first. It has
    ``factor``, ``gene_set``, ``n`` (the set's fitted genes), ``effect``, ``pvalue`` (two-sided) and ``padj``
    (Benjamini-Hochberg, over the whole table). ``effect`` is the mean correlation of the set's genes less
    that of all genes, so it is positive if they rise with the factor. For a list of modalities, the first
    column is ``modality``, and ``padj`` allows for all of them. The table is also stored:

    ``uns[key]["enrichment"]``
        It replaces that of an earlier call.
    """
    model = _model.read(data, key)
    _study.check_number("min_size", min_size, whole=True)
    names = _study.chosen_modalities(model, modality)
    columns = _study.label_columns(data, model, names, labels)
    correlations = {name: _correlations(data, model, name, columns[name]) for name in names}
    holders = {name: genes_in(table.index) for name, table in correlations.items()}
    sets = read_gene_sets(gene_sets, pd.Index([gene for genes in holders.values() for gene in genes.index]))
    members, refusals = {}, {}
    for name in names:
        matched = _matched(data, model, name, sets, holders[name], min_size)
        if isinstance(matched, Message):
            refusals[name] = matched
        else:
            members[name] = matched
    if not members:
        raise ValueError(refusals[names[0]])
    for name, reason in refusals.items():
        warn(f"Modality {name!r} is not tested. {reason.problem}", reason.way_out)

    parts = []
    for name in members:
        tables = [part.assign(modality=name) for part in _tests(correlations[name], members[name])]
        if not tables:
            warn(f"No factor is active in modality {name!r}, so no gene set was tested.")
        parts += tables
    types = _COLUMNS if isinstance(modality, str) else {"modality": str, **_COLUMNS}
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(types))
    table = _model.numbered(table[list(types)].astype(types))
    table["padj"] = adjusted(table["pvalue"].to_numpy())
    _model.store_table(data, key, "enrichment", table)
    return table


def _tests(correlations: pd.DataFrame, members: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield a table of the sets for each factor that is active in one modality."""
    from scipy import sparse

    rows, names = pd.factorize(members["source"], sort=True)
    signs, genes = members["sign"].to_numpy(), correlations.index.get_indexer(members["target"])
    matrix = sparse.csr_array((signs, (rows, genes)), shape=(len(names), len(correlations)))
    sizes, ups = np.bincount(rows), np.bincount(rows[signs > 0], minlength=len(names))
    random_sets = RandomSets(len(correlations), ups, sizes - ups)
    for factor, column in correlations.loc[:, correlations.nunique() > 1].items():
        values = column.to_numpy() - column.mean()
        sums = matrix @ values
        figures = [factor, names, sizes, sums / sizes, random_sets.pvalues(values, sums), np.nan]
        yield pd.DataFrame(dict(zip(_COLUMNS, figures, strict=True))).sort_values("pvalue", kind="stable")


def _correlations(data: Data, model: Model, modality: str, labels: str | None) -> pd.DataFrame:
    """Return fitted genes x factors, sorted by name so that the order of the features does not matter."""
    correlations, part = standardised_loadings(model, modality), model[modality]
    names = (
        part.var_names.to_series() if labels is None else _study.feature_labels(data, model, modality, labels)
    )
    varying = part.features[part.varying]
    named = varying[(names.notna() & (names.astype(object) != "")).to_numpy()[varying]]
    return correlations.iloc[named].groupby(np.array(as_text(names.iloc[named]), dtype=object)).mean()


def _matched(
    data: Data, model: Model, modality: str, sets: pd.DataFrame, holders: pd.Series, min_size: int
) -> pd.DataFrame | Message:
    """Return the fitted members of the sets that have enough, or why there is none.

    ``holders`` has each gene's features.
    """
    sets = _in_capitals_of(sets, holders.index.unique(), modality)
    wanted, genes = pd.Index(sets["target"].unique()), pd.Index(holders.unique())
    n_matched = int(wanted.isin(holders.index).sum())
    if not n_matched or n_matched < _LEAST_SHARE_MATCHED * min(len(wanted), len(genes)):
        theirs, ours = wanted.difference(genes, sort=False), genes.difference(wanted)
        return Message(
            f"Only {n_matched:,} of the {len(wanted):,} genes in the sets are among the {len(genes):,} "
            f"fitted features of modality {modality!r}. The sets have {some(theirs, 3)}, "
            f"and the modality has {some(ours, 3) or 'no names'}.",
            _better_names(data, model, modality, wanted, n_matched),
        )
    # A feature counts once in a set, however many of its genes the set has.
    members = sets.astype({"target": object}).join(holders.rename("holder"), on="target", how="inner")
    members = once_each(members.assign(target=members["holder"]).drop(columns="holder"))
    sizes = members.groupby("source")["target"].transform("size")
    if sizes.max() < min_size:
        return Message(
            f"No gene set has {min_size} fitted features in modality {modality!r}, only {sizes.max()}. "
            f"The sets have {some(wanted, 3)}, and the modality has {some(genes, 3)}.",
            "Lower min_size, use larger sets, or match other names with labels=.",
        )
    members = members[sizes >= min_size]
    _logger.info(
        "Testing %d of %d gene sets, which hold %d of the %d fitted genes of modality %r.",
        *(members["source"].nunique(), sets["source"].nunique(), members["target"].nunique(), len(genes)),
        modality,
    )
    return members


def _in_capitals_of(sets: pd.DataFrame, genes: pd.Index, modality: str) -> pd.DataFrame:
    """Respell the sets' genes if most match only that way. Otherwise capitals may tell two genes apart."""
    spellings = pd.Series(genes, genes.map(str.casefold))
    spellings = spellings[~spellings.index.duplicated(keep=False)]
    targets = sets["target"].astype(object)
    respelt = targets.where(targets.isin(genes), targets.map(str.casefold).map(spellings))
    if respelt.nunique() <= 2 * targets[targets.isin(genes)].nunique():
        return sets
    example = (respelt.notna() & (respelt != targets)).idxmax()
    decide(
        f"The sets' genes are matched to modality {modality!r} whatever their capitals, as "
        f"{targets[example]!r} to {respelt[example]!r}. Between species, that misses the genes whose names "
        "differ.",
        "To match others, pass a var column of orthologues as labels=.",
    )
    return sets.assign(target=respelt.where(respelt.notna(), targets))


def _better_names(data: Data, model: Model, modality: str, wanted: pd.Index, n_matched: int) -> str:
    annotations = _study.feature_annotations(data, model, modality).iloc[model[modality].features]
    options = {f"labels={name!r}": column for name, column in annotations.items()}
    options["labels=None"] = model[modality].feature_names
    matches = {way: int(wanted.isin(genes_in(as_text(names)).index).sum()) for way, names in options.items()}
    best = max(matches, key=matches.__getitem__)
    if matches[best] > n_matched:
        return f"With {best}, {matches[best]:,} would match."
    return "Use sets with the same kind of names, or put such names into a var column and pass it as labels=."
