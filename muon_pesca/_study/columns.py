"""What a column of ``obs`` means: its words for unknown, the spellings of a class, numbers that are names."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from .._messages import decide, some
from .._objects import Data, modalities_of
from .._text import label
from .containers import obs_column

#: Matched against :func:`folded` text. "None" and "-" are not here, as they often name a class.
UNKNOWN = re.compile(
    r"\[(not [a-z ]+|unknown|discrepancy|pending|completed)\]|#?n[/.]?a\.?|<na>|nan|null|unk|unknown|missing"
    r"|unspecified|undetermined|'?-{2,}|\?*"
    r"|not[ _](available|reported|applicable|known|collected|provided|recorded|evaluated|assessed|specified)"
)
_NO_NUMBER = re.compile(r"[-.]|none|n\.?d\.?")
# Capitals tell alleles apart, as in AA, Aa and aa.
_GENOTYPE = re.compile(r"(([a-z])/?\2 ?)+")
#: These are matched against :func:`heading`.
ID = r"( ?(id|ids|identifier|no|nr|num|number|code|name|barcode|label|key|uuid))*( \d)?"
SUBJECT = (
    r"subj(ect)?|patient|participant|donor|individual|indiv|person|volunteer|proband|infant|child|baby|woman"
    r"|animal|mouse|rat|pig|cow|dog|monkey|macaque|cell ?line|u?subjid|pid|(pt|pat|case|host|ind) ?id"
)
#: The whole heading of a column of subjects.
SUBJECT_HEADING = rf"(?!.*\b(per|n|of|is|in|out|age|sex|type|group)\b)(.* )?({SUBJECT}){ID}"
TECHNICAL = (
    r"batch|plate|plex|(seq|ms)?run|lane|flow ?cell|chip|slide|sentrix|pool|kit|lot|site|cent(er|re)|hospital"
    r"|clinic|lab|laboratory|institution|institute|operator|technician|instrument|machine|sequencer|scanner"
    r"|platform|tmt( set)?|(extraction|sequencing|seq|processing|prep|acquisition|scan) (date|day|round)"
)
BATCH = rf"{TECHNICAL}|array|cohort|study|cage|litter|family|household|block|cluster|leiden|louvain"
_OF_NAMES = re.compile(rf"(?!.*\b(per|n|on|in|at|since|of)\b)(.* )?({BATCH}|{SUBJECT}){ID}")


def heading(name: object) -> str:
    """Return a column's name as words in lower case, without its modality: "rna:PlateID" is "plate id"."""
    breaks = r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d+$)"
    return re.sub(breaks, " ", str(name).rpartition(":")[2]).lower().strip()


def folded(value: object) -> str:
    """Return what all spellings of a value have in common."""
    text = " ".join(label(value).split())
    return text if _GENOTYPE.fullmatch(text.lower()) else text.casefold()


def all_columns(data: Data) -> dict[str, pd.Series]:
    """Return the columns of the object and of its modalities as they are, each once."""
    modalities = modalities_of(data)
    pulled = {f"{name}:{column}" for name, adata in modalities.items() for column in adata.obs}
    names = [name for name in data.obs if name not in pulled]
    names += [name for adata in modalities.values() for name in adata.obs]
    columns = {}
    for name in dict.fromkeys(names):
        # A name may be no text, and the modalities may disagree on a column of theirs.
        with suppress(TypeError):
            try:
                columns[name] = obs_column(data, name)
            except ValueError:
                apart = (f"{modality}:{name}" for modality, adata in modalities.items() if name in adata.obs)
                with suppress(ValueError):
                    columns |= {key: obs_column(data, key) for key in apart}
    return columns


def read_column(data: Data, key: str, *, keep_unknown: bool = False, names: bool = False) -> pd.Series:
    """Return a column as an analysis takes it, and say where that is not as it is written.

    ``names`` says that its values name groups, whatever they look like.
    """
    written = obs_column(data, key)
    if names:
        column = respelt(written, keep_unknown=keep_unknown, numbers=False)
    else:
        column = tidied(written, keep_unknown=keep_unknown)
    changes = []
    if len(unknown := written[column.isna().to_numpy()].dropna().unique()):
        changes.append(f"{some(unknown, 3)} is read as missing")
    if column.dtype.kind == "O" and written[column.notna().to_numpy()].nunique() > column.nunique():
        changes.append("values that differ only in capitals or spaces are one class")
    if written.dtype.kind in "iuf" and column.dtype.kind == "O":
        changes.append("the numbers are read as names of groups")
    if changes:
        decide(f"In column {key!r}, {', and '.join(changes)}.", "If not, rename the values or the column.")
    return column


def names_groups(name: object) -> bool:
    """Tell whether a column's heading is that of plates, sites, donors or the like."""
    return bool(_OF_NAMES.fullmatch(heading(name)))


def tidied(column: pd.Series, *, keep_unknown: bool = False) -> pd.Series:
    """Return :func:`respelt` values, and categories for the numbers of plates, sites and the like."""
    if not names_groups(column.name):
        return respelt(column, keep_unknown=keep_unknown)
    column = respelt(column, keep_unknown=keep_unknown, numbers=False)
    if column.dtype.kind in "iuf" and 2 < column.nunique() <= column.count() / 2 and is_whole(column):
        return column.astype("Int64").astype("category").cat.rename_categories(str)
    return column


def respelt(column: pd.Series, *, keep_unknown: bool = False, numbers: bool = True) -> pd.Series:
    """Give each class its commonest spelling, and put NaN for the words for unknown.

    Numbers that only such words made text become ``numbers`` again. Among classes, ``keep_unknown`` keeps
    those words as classes, for a design in which every sample needs one.
    """
    if column.dtype == object:
        column = column.where(column.notna(), np.nan).infer_objects()
    if column.dtype.kind != "O":
        return column
    codes, uniques = pd.factorize(column)
    levels = pd.Series(np.asarray(uniques, dtype=object), dtype=object)
    keys = levels.map(folded).astype(object)
    unknown = np.array([bool(UNKNOWN.fullmatch(key.lower())) for key in keys], dtype=bool)
    gaps = unknown | np.array([bool(_NO_NUMBER.fullmatch(key)) for key in keys], dtype=bool)
    if numbers and gaps.any():
        parsed = pd.to_numeric(keys.mask(gaps), errors="coerce")
        if parsed[~gaps].notna().all() and parsed.nunique() > 2:
            return pd.Series(np.append(parsed, np.nan)[codes], column.index, name=column.name)
    if keys.is_unique and (keep_unknown or not unknown.any()):
        return column
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    # Ties go by the text, so that the order of the samples does not matter.
    order = sorted(range(len(levels)), key=lambda n: (counts[n], -len(str(levels[n])), str(levels[n])))
    spellings = keys.map({keys[n]: levels[n] for n in order}).astype(object)
    if not keep_unknown:
        spellings = spellings.mask(unknown)
    values = pd.Series(np.append(spellings, np.nan)[codes], column.index, name=column.name).infer_objects()
    if isinstance(column.dtype, pd.CategoricalDtype):
        kept = column.cat.categories[column.cat.categories.isin(spellings)]
        return values.astype(pd.CategoricalDtype(kept, column.cat.ordered))
    return values


def is_whole(numbers: pd.Series) -> bool:
    return bool((numbers.dropna() % 1 == 0).all())
