"""What the heading of a column says about it."""

import re

_SAMPLES = re.compile(r"(sample|specimen|patient|subject|participant|donor|barcode)s?(id|name|no|number)?")
_FEATURES = re.compile(
    r"(feature|gene|probe|protein|metabolite|compound|otu|asv|entrez|entrezgene|ncbi|tax|pubchem|ensembl|hgnc)"
    r"s?(id|name|symbol)?|symbol"
)
_OTHER_NAMES = re.compile(r"(row)?(id|name|names)|index")
# Numbers that tools put beside the measurements.
_OF_FEATURES = re.compile(
    r"chr(om(osome)?)?|start|end|stop|pos(ition)?|mapinfo|strand|(gene|effective)?length|width|"
    r"(row)?(mz|rt|retentiontime)(min)?|mass|lod|loq|lloq"
)
_OF_SAMPLES = re.compile(
    r"age|sex|gender|bmi|batch|plate|visit|time(point)?|day|week|replicate|class|label|group"
)
_REMARKS = re.compile(r"(description|note|comment|remark)s?")
_TOTALS = re.compile(r"(grand)?total|sum|mean|average")


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def names_samples(heading: str) -> bool:
    return _SAMPLES.fullmatch(_plain(heading)) is not None


def names_features(heading: str) -> bool:
    return _FEATURES.fullmatch(_plain(heading)) is not None


def may_hold_names(heading: str) -> bool:
    plain = _plain(heading)
    return any(pattern.fullmatch(plain) for pattern in (_SAMPLES, _FEATURES, _OTHER_NAMES))


def is_annotation(heading: str) -> bool:
    plain = _plain(heading)
    return any(
        pattern.fullmatch(plain) for pattern in (_OF_FEATURES, _OF_SAMPLES, _REMARKS)
    ) or may_hold_names(plain)


def describes_features(heading: str) -> bool:
    return _OF_FEATURES.fullmatch(_plain(heading)) is not None


def is_remark(heading: str) -> bool:
    return _REMARKS.fullmatch(_plain(heading)) is not None


def is_total(heading: str) -> bool:
    return _TOTALS.fullmatch(_plain(heading)) is not None
