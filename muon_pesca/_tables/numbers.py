"""Numbers as people write them."""

import re
from collections.abc import Iterable

from .._messages import option

MISSING = (
    *("", "NA", "na", "NaN", "nan", "NAN", "N/A", "n/a", "<NA>", "NULL", "null", "n.a."),
    *("#N/A", "#NA", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"),
    *("[Not Available]", "[Not Applicable]"),
)
# Among measurements these can mean nothing else; in an annotation they may be a category.
MISSING_NUMBER = (*MISSING, "None", "none", "-", "–", "—", ".")
BELOW_LIMIT = re.compile(r"(?i)<\s*(l?lo[dq]|m?dl|[\d.,]+(e-?\d+)?)|bl?lo[dq]|l?lo[dq]|b[dq]l|blq|n\.?d\.?")

_NUMBER = re.compile(r"[-+−]?([.,]?\d[\d.,]*|\d{1,3}([ '’\xa0\u202f]\d{3})+([.,]\d+)?)([eE][-+]?\d+)?")
FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other} '’\xa0\u202f]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans({mark: ".", **dict.fromkeys(f"{other} '’\xa0\u202f")})
    for mark, other in _OTHER.items()
}


def _narrow(text: str) -> str:
    return text.strip() if text.isascii() else text.strip().translate(FULL_WIDTH)


def is_number(text: str) -> bool:
    """Tell whether this could be a number, with either decimal mark."""
    return _NUMBER.fullmatch(_narrow(text)) is not None


def to_number(text: str, decimal: str) -> float | None:
    text = _narrow(text).replace("−", "-")
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_PLAIN[decimal]))
    return float(text) if text.lower() in ("inf", "-inf", "+inf") else None


def decimal_mark(texts: Iterable[str], label: str, *, doubted: str = ",") -> str | None:
    """Return the mark that most of these numbers need, or None if none of them has one.

    1,234 reads both ways. If all are like it and its mark is ``doubted``, that is an error.
    """
    votes, either = {".": 0, ",": 0}, None
    for text in map(_narrow, texts):
        if _EITHER.fullmatch(text):
            either = text if text[-4] in doubted else either
        elif "." in text or "," in text:
            for mark in votes:
                votes[mark] += to_number(text, mark) is not None
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if either is not None:
        mark = either[-4]
        raise ValueError(
            f"In {label}, {either!r} could be {either.replace(mark, '')} or a number with three decimals. "
            f"Give {option('decimal', _OTHER[mark])} for the first, or {option('decimal', mark)} for the "
            "second."
        )
    return None
