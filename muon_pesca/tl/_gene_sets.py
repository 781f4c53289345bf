"""Gene sets from a mapping, a GMT file or decoupler's table."""

import gzip
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._messages import quote, some

GeneSets: TypeAlias = Mapping[str, Iterable[str]] | pd.DataFrame | str | os.PathLike[str]


def read_gene_sets(gene_sets: GeneSets) -> pd.DataFrame:
    """Return a row per ``source`` (the set) and ``target`` (the gene), with a ``sign`` of 1 or -1."""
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
        raise ValueError(
            "A table of gene sets needs the columns 'source' (the set) and 'target' (the gene), but this has "
            f"{some(gene_sets.columns)}. Rename them."
        )
    given = gene_sets.dropna(subset=["source", "target"])
    table = pd.DataFrame({column: as_text(given[column]) for column in ("source", "target")})
    table["sign"] = _signs(given["weight"]) if "weight" in given else 1
    # A gene that is listed twice counts once, and not at all if its signs contradict each other.
    table = table[table["sign"] != 0].drop_duplicates().drop_duplicates(["source", "target"], keep=False)
    if table.empty:
        raise ValueError("gene_sets holds no genes. Give at least one set with its members.")
    return table


def as_text(names: Iterable[object]) -> list[str]:
    """Write names as text, without the ".0" that Entrez ids get in a column with missing values."""
    return [str(int(name)) if isinstance(name, float) and name.is_integer() else str(name) for name in names]


def _signs(weights: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(weights, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if np.isnan(numbers).any():
        raise ValueError(
            f"The 'weight' of the gene sets holds {some(weights[np.isnan(numbers)].unique(), 3)}. "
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
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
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
