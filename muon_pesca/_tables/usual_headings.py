"""What the heading of a column says about it."""

import re
from collections.abc import Callable, Iterable

_SAMPLES = re.compile(r"(sample|specimen|patient|subject|participant|donor|barcode)s?(id|name|no|number)?")
_FEATURES = re.compile(
    r"(feature|gene|probe|protein|metabolite|compound|otu|asv|entrez|entrezgene|ncbi|tax|pubchem|ensembl|hgnc"
    r"|ensemblgene|hugo|transcript|clade|analyte)s?(id|name|symbol)?|symbol"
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
#: The reads that HTSeq and STAR could not give to a gene.
COUNTERS = re.compile(
    r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
#: The reads that HUMAnN could not give to a gene family or a pathway.
UNMAPPED = re.compile(r"((READS_)?UNMAPPED|UNINTEGRATED|UNGROUPED|UniRef\d+_unknown)([:|].*)?")
# Identifiers that no one gives to a sample, and those that no one gives to a feature.
_FEATURE_ID = re.compile(
    r"ENS[A-Z]*[GTP]\d{11}.*|cg\d{8}|\w+_at|ILMN_\d+|HMDB\d+|[kd]__.+|TP53|GAPDH|ACTB|A1BG"
)
_SAMPLE_ID = re.compile(r"TCGA[-.]\w\w[-.]\w{4}.*|(GSM|[SED]R[RSX])\d{4,}.*")


def _says(*patterns: re.Pattern[str]) -> Callable[[str], bool]:
    """Return a test of whether a heading, without its case and punctuation, matches one of the patterns."""
    anything = re.compile("|".join(pattern.pattern for pattern in patterns))
    return lambda heading: anything.fullmatch(re.sub(r"[\W_]", "", heading.casefold())) is not None


names_samples = _says(_SAMPLES)
names_features = _says(_FEATURES)
may_hold_names = _says(_SAMPLES, _FEATURES, _OTHER_NAMES)
describes_samples = _says(_OF_SAMPLES)
describes_features = _says(_OF_FEATURES)
is_remark = _says(_REMARKS)
is_annotation = _says(_SAMPLES, _FEATURES, _OTHER_NAMES, _OF_SAMPLES, _OF_FEATURES, _REMARKS)
is_total = _says(_TOTALS)


def are_features(names: Iterable[str]) -> bool:
    return any(map(_FEATURE_ID.fullmatch, names))


def are_samples(names: Iterable[str]) -> bool:
    return any(map(_SAMPLE_ID.fullmatch, names))
