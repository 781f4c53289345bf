"""Gene sets from a mapping, a GMT file, a matrix of 0 and 1, or decoupler's table."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._messages import quote, some
from .._text import decode, label, open_uncompressed

GeneSets: TypeAlias = Mapping[str, Iterable[str]] | pd.DataFrame | str | os.PathLike[str]


# MaxQuant's and GEO's.
_BETWEEN_GENES = re.compile(";|///")


def read_gene_sets(gene_sets: GeneSets, genes: pd.Index) -> pd.DataFrame:
    """Return a row per ``source`` (the set) and ``target`` (the gene), with a ``sign`` of 1 or -1.

    The known ``genes`` tell which side of a matrix has them.
    """
    if isinstance(gene_sets, str | os.PathLike):
        gene_sets = _read_gmt(Path(gene_sets).expanduser())
    if isinstance(gene_sets, Mapping):
        gene_sets = _as_table(gene_sets)
    if not isinstance(gene_sets, pd.DataFrame):
        raise TypeError(
            "gene_sets must be a mapping from names to genes, the path of a GMT file, or a table with the "
            f"columns 'source' and 'target', not a {type(gene_sets).__name__}."
        )
    if not {"source", "target"} <= set(gene_sets.columns):
        gene_sets = _from_matrix(gene_sets, genes)
    given = gene_sets.dropna(subset=["source", "target"])
    table = pd.DataFrame({column: as_text(given[column]) for column in ("source", "target")})
    table["sign"] = _directions(given)
    table = once_each(table[table["sign"] != 0])
    if table.empty:
        raise ValueError("gene_sets holds no genes. Give at least one set with its members.")
    return table


def once_each(members: pd.DataFrame) -> pd.DataFrame:
    """A member that is listed twice counts once, and not at all if its signs contradict each other."""
    return members.drop_duplicates().drop_duplicates(["source", "target"], keep=False)


def genes_in(names: Iterable[str]) -> pd.Series:
    """Return the names, indexed by themselves and by each of the genes in one such as "A;B" or "A /// B"."""
    pairs = [
        (gene, name)
        for name in names
        for gene in dict.fromkeys([name, *(part.strip() for part in _BETWEEN_GENES.split(name))])
        if gene
    ]
    return pd.Series([name for _, name in pairs], pd.Index([gene for gene, _ in pairs], dtype=object), object)


def as_text(names: Iterable[object]) -> list[str]:
    """Write names as text, without the ".0" that Entrez ids get in a column with missing values."""
    return [label(name) for name in names]


def _from_matrix(matrix: pd.DataFrame, genes: pd.Index) -> pd.DataFrame:
    numeric = all(map(pd.api.types.is_numeric_dtype, set(matrix.dtypes)))
    values = matrix.to_numpy(dtype=float, na_value=0) if numeric else None
    if values is None or not np.isin(values, (-1, 0, 1)).all():
        raise ValueError(
            "A table of gene sets needs the columns 'source' (the set) and 'target' (the gene), but this has "
            f"{some(matrix.columns)}. Rename them, or give a matrix of 0 and 1 with the names of the sets "
            "and genes as its index and columns."
        )
    sets, members = (pd.Index(as_text(names), dtype=object) for names in matrix.axes)
    known = genes.map(str.casefold)
    if sets.map(str.casefold).isin(known).sum() > members.map(str.casefold).isin(known).sum():
        sets, members, values = members, sets, values.T
    if not sets.is_unique:
        raise ValueError(f"The matrix has two gene sets named {sets[sets.duplicated()][0]!r}. Rename one.")
    rows, columns = np.nonzero(values)
    return pd.DataFrame({"source": sets[rows], "target": members[columns], "weight": values[rows, columns]})


def _directions(table: pd.DataFrame) -> np.ndarray | int:
    """The sign is in ``weight``, or in ``mor``, the mode of regulation, beside which a weight is a size."""
    weights = _signs(table["weight"]) if "weight" in table else 1
    if "mor" not in table:
        return weights
    modes = _signs(table["mor"])
    if np.any(np.less(weights, 0) & (modes > 0)):
        raise ValueError(
            "The signs in 'mor' and 'weight' of the gene sets disagree. Drop one of the columns."
        )
    return modes * np.abs(weights)


def _signs(weights: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(weights, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if np.isnan(numbers).any():
        raise ValueError(
            f"The {weights.name!r} of the gene sets holds {some(weights[np.isnan(numbers)].unique(), 3)}. "
            "Give numbers, or drop that column."
        )
    return np.sign(numbers).astype(int)


def _as_table(sets: Mapping[str, Iterable[str]]) -> pd.DataFrame:
    rows: list[tuple[object, object, object]] = []
    for name, genes in sets.items():
        if isinstance(genes, str) or not isinstance(genes, Iterable):
            raise TypeError(f"Gene set {quote(name)} must be a list of genes, not {quote(genes)}.")
        weights = genes.items() if isinstance(genes, Mapping) else ((gene, 1) for gene in genes)
        rows += [(name, gene, weight) for gene, weight in weights]
    return pd.DataFrame(rows, columns=["source", "target", "weight"], dtype=object)


def _read_gmt(path: Path) -> dict[str, list[str]]:
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no file {str(path)!r}. Give gene_sets as the path of a GMT file, a mapping or a table."
        )
    with open_uncompressed(path) as file:
        text = decode(file.read())
    if text is None:
        raise ValueError(f"Cannot read {path.name} as text. Save it as UTF-8.")
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not line.strip():
            continue
        name, *rest = (field.strip() for field in line.split("\t"))
        if not rest:
            raise ValueError(
                f"Line {number} of {path.name} has no tabs: {line[:60]!r}. A line of a GMT file holds the "
                "set's name, a description and the genes, all separated by tabs."
            )
        if name in sets:
            raise ValueError(f"{path.name} has two gene sets named {name!r}. Give each its own name.")
        sets[name] = [gene for gene in rest[1:] if gene]
    return sets
