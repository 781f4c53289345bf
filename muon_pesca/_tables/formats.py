"""The exports of instruments and repositories, each described by its signature and its parts.

Text in a description is a regular expression that must match a whole heading or cell, in any case. A space
also matches a point or an underscore, which R puts in its place.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

from .usual_headings import COUNTERS, UNMAPPED


@dataclass(frozen=True)
class Quantity:
    """One of the things that a format reports for every sample and feature."""

    name: str
    #: In a wide table, the headings, with a group around the sample. In a long one, the features' column.
    where: str
    assay: str | None = "intensity"


NO_QUANTITY = Quantity("", "", None)


@dataclass(frozen=True)
class Format:
    """What is known about one kind of file."""

    name: str
    #: The signature: headings, names of rows and labels in or above the header that all occur.
    headings: tuple[str, ...] = ()
    rows: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    #: Why such a file cannot be a modality, and the way out, in which {metadata} stands for that argument.
    refusal: str = ""

    samples_in: str = "columns"
    #: The columns that name the rows, or a long table's features. Each fills the gaps of the one before.
    names: tuple[str, ...] = ()
    #: In a long table, the columns that may name the samples. The first that occurs does.
    samples: tuple[str, ...] = ()
    #: The usual one first. If there are any, one must occur, and no other column holds measurements.
    quantities: tuple[Quantity, ...] = ()
    assay: str | None = None
    annotations: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    #: Columns, or rows that describe columns, and the values that mark a decoy or a control there.
    decoys: Mapping[str, str] = field(default_factory=dict)
    #: Columns of q-values, and the highest that is kept.
    at_most: Mapping[str, float] = field(default_factory=dict)

    #: The start of the rows above the header that describe the columns, and such rows below it.
    described_above: str = ""
    described_below: str = ""
    #: The row that names the columns, if the header does not.
    header: str = ""
    #: The parts of a column's heading, as named groups. "sample" is its name, and the others describe it.
    parts: str = ""
    #: In a long table, a column that tells apart the samples of one run.
    channel: str = ""
    #: A column of totals, whose parts are annotations too.
    tally: str = ""
    #: Whether a long table repeats a value on several rows, and whether it lists events and no values.
    repeats: bool = False
    events: bool = False


@cache
def pattern(*alternatives: str) -> re.Pattern[str]:
    """Compile the text of a description. Without any, nothing matches."""
    return re.compile("|".join(filter(None, alternatives)).replace(" ", "[ ._]") or "(?!)", re.IGNORECASE)


def _before(*names: str, assay: str | None = "intensity") -> tuple[Quantity, ...]:
    return tuple(Quantity(name, f"{name} (.+)", assay) for name in names)


def _after(*names: str, assay: str | None = "intensity") -> tuple[Quantity, ...]:
    return tuple(Quantity(name, f"(.+) {name}", assay) for name in names)


def _per(features: str, *names: str, assay: str | None = "intensity") -> tuple[Quantity, ...]:
    return tuple(Quantity(name, features, assay) for name in names)


_MAXQUANT_IDS = "Majority protein IDs|Leading razor protein|Positions within proteins"
_MAXQUANT_NAMES = ("Protein IDs", "Majority protein IDs", "Sequence", "id")
_MAXQUANT_DECOYS = {
    "Reverse|Decoy|(Potential )?contaminant|Only identified by site": r"\+",
    "(Majority )?protein IDs": "REV__.*",
}
_SPECTRONAUT_PROTEINS = r"PG\.Protein(Groups|Accessions)"
_SPECTRONAUT = (
    *_per(_SPECTRONAUT_PROTEINS, "PG.Quantity", "PG.MS2Quantity", "PG.MS1Quantity"),
    *_per(r"PEP\.(GroupingKey|StrippedSequence)", "PEP.Quantity"),
    *_per(r"EG\.PrecursorId", "EG.TotalQuantity (Settings)", "FG.Quantity"),
)
_CBIOPORTAL_IDS = r"Hugo_Symbol|Entrez_Gene_Id|Composite\.Element\.REF|ENTITY_STABLE_ID|Locus ID"
_DISCOVERER_DECOYS = {
    "Master": ".*(Candidate|Rejected)|None",
    "Contaminant": r"True|\+",
    "Protein FDR Confidence.*": "Medium|Low",
    # The rows of peptides that a workbook nests below each protein start further right.
    "Checked": r"\s*",
}
_OLINK_CONTROL = r"(Inc|Det|Ext|Amp)[a-z]* (Ctrl|control).*"
_HUMANN_HEADING = "(#|X.?) ?(Pathway|Gene Family)( HUMAnN.*)?"
_HUMANN_SAMPLE = "(?P<sample>.+?)(_Abundance|_Coverage)?([-.](RPKs|CPM|RELAB))?"
_ONE_SAMPLE = "holds one sample. Join the files of all samples into one table, with a column for each"

#: The first whose signature fits is taken.
FORMATS = (
    Format(
        "MaxQuant's SILAC table",
        headings=(_MAXQUANT_IDS, "Ratio H/L"),
        names=_MAXQUANT_NAMES,
        quantities=_before(
            *(f"Ratio {pair} normalized" for pair in ("H/L", "H/M", "M/L")),
            *(f"Intensity {label}" for label in "HML"),
            *(f"Ratio {pair}" for pair in ("H/L", "H/M", "M/L")),
        ),
        annotations=(
            r".*___\d",
            ".* by (un)?modified pep.*",
            "Ratio ./. (normalized|(variability|(iso-)?count|type|localized|nmods|unmod).*)",
        ),
        decoys=_MAXQUANT_DECOYS,
    ),
    Format(
        "MaxQuant's table",
        headings=(_MAXQUANT_IDS,),
        names=_MAXQUANT_NAMES,
        quantities=(
            *(
                Quantity(name, f"{name} ({channel})")
                for name in ("Reporter intensity corrected", "Reporter intensity")
                for channel in (r"\d+ .+", r"\d+")
            ),
            *_before("LFQ intensity", "Intensity", "iBAQ"),
            *_before("MS/MS count", assay="counts"),
        ),
        annotations=("iBAQ peptides", r".*___\d"),
        decoys=_MAXQUANT_DECOYS,
    ),
    Format(
        "MaxQuant's table",
        headings=(_MAXQUANT_IDS, "Intensity", "Evidence IDs|Raw file"),
        refusal="has no column of intensities for each sample. Give proteinGroups.txt, from a search in "
        "which each sample has its own experiment",
    ),
    Format(
        "FragPipe's combined table",
        headings=("Protein Probability|Mapped Proteins|Best Localization Probability",),
        names=("Index", "Modified Sequence", "Peptide Sequence", "Sequence", "Protein"),
        quantities=(
            *_after(
                "MaxLFQ Intensity", "Intensity", "Razor Intensity", "Unique Intensity", "Total Intensity"
            ),
            *_after("MaxLFQ Unique Intensity", "MaxLFQ Total Intensity"),
            *_after("Spectral Count", "Unique Spectral Count", "Total Spectral Count", assay="counts"),
        ),
        annotations=("((Combined|Summarized) )?((Total|Unique|Razor) )?(Spectral Count|Intensity)",),
        decoys={"Protein": "(contam|rev)_.*"},
    ),
    Format(
        "FragPipe's table",
        headings=("Protein Probability", "Razor Intensity", "Razor Spectral Count"),
        refusal="holds one experiment. Give combined_protein.tsv, or an abundance table of tmt-report",
    ),
    Format(
        "FragPipe's TMT report",
        headings=("Index", "ReferenceIntensity"),
        names=("Index",),
        annotations=("NumberPSM", "MaxPepProb", "ReferenceIntensity", "RefD?Int_.*", "Start", "End"),
        decoys={"Index|Protein": "(contam|rev)_.*"},
    ),
    Format(
        "DIA-NN's report",
        headings=(r"Precursor\.Id",),
        samples=("Run", r"File\.Name"),
        quantities=(
            *_per(r"Protein\.Group", "PG.MaxLFQ", "PG.Normalised", "PG.Quantity"),
            *_per("Genes", "Genes.MaxLFQ", "Genes.MaxLFQ.Unique"),
            *_per(r"Precursor\.Id", "Precursor.Normalised", "Precursor.Quantity"),
        ),
        decoys={"Decoy": "1"},
        at_most={
            **dict.fromkeys(("Q.Value", "Global.Q.Value", "Global.PG.Q.Value"), 0.01),
            **dict.fromkeys(("Lib.Q.Value", "Lib.PG.Q.Value"), 0.01),
            "PG.Q.Value": 0.05,
        },
        channel="Channel",
        repeats=True,
    ),
    Format(
        "DIA-NN's matrix",
        headings=(r"Protein\.Group|N\.Sequences", r"First\.Protein\.Description|N\.Proteotypic\.Sequences"),
        names=(r"Precursor\.Id", r"Protein\.Group", "Genes"),
        assay="intensity",
        annotations=(
            r"Protein\.(Group|Ids|Names)|Genes|First\.Protein\.Description",
            r"N\.(Proteotypic\.)?Sequences|Proteotypic|Precursor\.Charge",
        ),
    ),
    Format("DIA-NN's matrix", headings=("Genes", r".*\.(raw|d|mzML|wiff|dia)"), assay="intensity"),
    Format(
        "Spectronaut's report",
        samples=(r"R\.FileName", r"R\.Raw File Name", r"R\.Label"),
        quantities=_SPECTRONAUT,
        missing=("Filtered",),
        decoys={r"EG\.IsDecoy": "True"},
        repeats=True,
    ),
    Format(
        "Spectronaut's pivot report",
        names=(r"EG\.PrecursorId", r"PEP\.(GroupingKey|StrippedSequence)", _SPECTRONAUT_PROTEINS),
        quantities=tuple(
            Quantity(quantity.name, r"(?:\[\d+\] )?(.+)\." + re.escape(quantity.name).replace(r"\ ", " "))
            for quantity in _SPECTRONAUT
        ),
        missing=("Filtered",),
    ),
    Format(
        "Proteome Discoverer's table",
        headings=(
            "Accession|(Annotated )?Sequence",
            r"Master.*|.*(PSMs|Peptides)|Coverage.*|Abundances?[\W_]+([a-z]+[\W_]+)?(F\d|1[23]\d).*",
        ),
        names=("Accession", "Annotated Sequence", "Sequence"),
        quantities=(
            Quantity("Abundances (Normalized)", r"Abundances?[\W_]+Normalized[\W_]+(.+)"),
            Quantity("Abundance", r"Abundance[\W_]+(.+)"),
            Quantity("Abundances (Scaled)", r"Abundances?[\W_]+Scaled[\W_]+(.+)"),
            Quantity("Abundances (by Bio. Rep.)", r"Abundances?[\W_]+by Bio[\W_]+Rep[\W_]+(.+)"),
            Quantity("Abundances (Grouped)", r"Abundances?[\W_]+Grouped[\W_]+(.+)"),
            Quantity("Area", r"Areas?[\W_]+(F\d.*)"),
            Quantity("Abundance Ratio", r"Abundance Ratios?:? (\(?F\d.*)"),
        ),
        annotations=(
            r"Abundances?[\W_]+((Grouped|by Bio[\W_]+Rep)[\W_]+)?(Counts?|CV|Standard Error)[\W_].*",
            r"Abundance[\W_]+Ratios?(?!:? \(?F\d)[\W_].*",
        ),
        parts=r"(?P<study_file>F\d+)[\W_]*(?P<channel>1[123]\d[NC]?D?)?[\W_]*"
        r"(?:(?:Sample|Control)(?![^\W_])[\W_]*)?(?P<study_factors>.*)",
        decoys=_DISCOVERER_DECOYS,
    ),
    Format(
        "Proteome Discoverer's table, with other headings for its samples",
        headings=("Accession", "(#|Number of) PSMs"),
        names=("Accession",),
        assay="intensity",
        annotations=(
            r"(#|Number of|Coverage|Exp\.?|Sum PEP|Score|MW|calc\.?|Found in|Abundance Ratio:?)( .*)?",
            "Checked|Master|Contaminant|Modifications|emPAI|.* IDs?",
        ),
        decoys=_DISCOVERER_DECOYS,
    ),
    Format(
        "Olink's long table",
        headings=("Olink ?ID|Assay",),
        samples=("Sample ?ID",),
        names=("Assay",),
        quantities=(
            *_per("Olink ?ID", "NPX", "PCNormalizedNPX", "ExtNPX", assay=None),
            *_per("Olink ?ID", "Quantified_value"),
            *_per("Assay", "NPX", assay=None),
        ),
        decoys={
            "Sample ?Type": ".*CONTROL|CALIBRATOR",
            "Assay ?Type": ".*_ctrl",
            "Assay": _OLINK_CONTROL,
            "Sample ?ID": "CONTROL_SAMPLE.*",
        },
    ),
    Format(
        "Olink's wide table",
        rows=("OlinkID", "Uniprot ID"),
        samples_in="rows",
        header="Assay",
        annotations=("Plate ID", "QC .*", _OLINK_CONTROL),
        described_below=r"Uniprot ID|OlinkID|Unit|(Max|Plate)? ?LOD|[LU]LOQ|Missing Data freq\.?"
        "|Normalization|Assay warning|Lowest quantifiable level",
        decoys={"Assay": "CONTROL_SAMPLE.*"},
    ),
    Format(
        "SomaScan's ADAT",
        labels=("SeqId",),
        samples_in="rows",
        names=("SampleId",),
        assay="intensity",
        decoys={
            "SampleType": "Calibrator|QC|Buffer",
            "Type": "Hybridization.*|Non-Biotin|Non-cleavable|Spuriomer",
        },
    ),
    Format(
        "featureCounts' table",
        headings=("Geneid", "Chr", "Length"),
        assay="counts",
        annotations=("Chr|Start|End|Strand|Length",),
    ),
    Format("STAR's table", headings=("unstranded", "stranded_first"), refusal=_ONE_SAMPLE),
    Format("HTSeq's or STAR's table", rows=(COUNTERS.pattern,), assay="counts"),
    Format(
        "salmon's, RSEM's or kallisto's table",
        headings=("TPM", "NumReads|expected_count|est_counts", "eff(ective)?_?length"),
        refusal=_ONE_SAMPLE,
    ),
    Format(
        "a merged table of salmon or RSEM",
        headings=("gene_id", r"gene_name|transcript_id\(s\)|tx"),
        assay="counts",
    ),
    Format("GEO's series matrix", headings=("ID_REF",), described_above="!Sample_"),
    Format(
        "a list of mutations (MAF)",
        headings=("Hugo_Symbol", "Variant_Classification|Start_Position"),
        samples=("Tumor_Sample_Barcode",),
        names=("Hugo_Symbol",),
        decoys={
            "Variant_Classification": "Silent|Intron|IGR|RNA|[35]'(UTR|Flank)",
            "Mutation_Status": "Wildtype|LOH|None",
            "Hugo_Symbol": "Unknown|",
        },
        described_above="#sequenced_samples:",
        events=True,
    ),
    Format(
        "cBioPortal's long table",
        headings=("Hugo_Symbol|Entrez_Gene_Id",),
        samples=("Sample_Id",),
        quantities=_per("Hugo_Symbol|Entrez_Gene_Id", "Value", assay=None),
    ),
    Format(
        "a list of segments (SEG)",
        headings=(r"loc\.start", r"seg\.mean"),
        refusal="has other segments in each sample. Give the copy numbers by gene",
    ),
    Format(
        "cBioPortal's clinical table",
        labels=("#STRING",),
        refusal="describes the samples. Give it with {metadata}",
    ),
    Format(
        "cBioPortal's matrix",
        headings=(_CBIOPORTAL_IDS,),
        names=(_CBIOPORTAL_IDS, "Entrez_Gene_Id"),
        annotations=("Hugo_Symbol|Entrez_Gene_Id|Locus ID|Cytoband",),
    ),
    Format("MetaPhlAn's profile", headings=("#?clade_name", "relative_abundance"), refusal=_ONE_SAMPLE),
    Format("QIIME's feature table", headings=("# ?(OTU|Feature) ?ID",), assay="composition"),
    Format(
        "a table of taxa, such as MetaPhlAn's",
        rows=(r"[kd]__\w+[|;]p__.*",),
        assay="composition",
        annotations=("NCBI_tax_id|clade_taxid",),
    ),
    Format(
        "QIIME's table of taxa",
        headings=("index", "[kd]__.*"),
        samples_in="rows",
        names=("index",),
        quantities=(Quantity("taxa", "((?:[kd]__|Unassigned).*)", "composition"),),
    ),
    Format("HUMAnN's coverage", headings=(_HUMANN_HEADING, ".+_Coverage"), parts=_HUMANN_SAMPLE),
    Format("HUMAnN's table", headings=(_HUMANN_HEADING,), assay="composition", parts=_HUMANN_SAMPLE),
    Format("HUMAnN's table", rows=(f"(?-i:{UNMAPPED.pattern})",), assay="composition", parts=_HUMANN_SAMPLE),
    Format(
        "mothur's shared file",
        headings=("label", "Group", "num(Otu|ASV)s"),
        samples_in="rows",
        names=("Group",),
        assay="composition",
        annotations=("label|num(Otu|ASV)s",),
    ),
    Format(
        "MS-DIAL's alignment",
        headings=("Alignment ID", "Average (Rt.*|Mz)"),
        names=("Alignment ID",),
        assay="intensity",
        annotations=(
            "(Average|Reference|Adduct|Annotation|Isotope|Manually|Matched|Post|Spectrum|MS.MS|Fill) .*",
            ".* (score|similarity|product|matched|spectrum|presence .*)|S.N average|Quant mass",
            "Alignment ID|Metabolite name|Formula|Ontology|INCHIKEY|SMILES|Comment",
        ),
        decoys=dict.fromkeys(("File type", "Type"), "Blank|QC|Standard"),
    ),
    Format(
        "MZmine's feature list",
        headings=("row m/z",),
        names=("row ID", "row m/z"),
        quantities=_after("Peak area", "Peak height"),
    ),
    Format(
        "MZmine's feature list",
        names=("id",),
        quantities=tuple(Quantity(name, f"datafile:(.+):{name}") for name in ("area", "height")),
    ),
    Format(
        "XCMS's peak table",
        headings=("mzmed|mzmin", "rtmed|rtmin"),
        assay="intensity",
        annotations=(
            "(mz|rt)(med|min|max)?|npeaks|peakidx|ms_level|featureidx|maxint",
            "fold|log2fold|tstat|[pq]value|anova|metlin|(mean|sd)[12]|isotopes|adduct|pcgroup",
            "partners|neutral M mass|correlation group ID|annotation network number|best ion",
            "auto MS2 verify|identified by n.?",
        ),
        tally="npeaks",
    ),
    Format(
        "MetaboLights' assignment file",
        headings=("database_identifier", "metabolite_identification"),
        names=("metabolite_identification", "database_identifier", "mass_to_charge", "chemical_shift"),
        assay="intensity",
        annotations=(
            "database.*|chemical_(formula|shift)|smiles|inchi|metabolite_identification|mass_to_charge",
            "fragmentation|modifications|charge|retention_time|multiplicity|taxid|species|reliability|uri",
            "search_engine.*|smallmolecule_abundance_.*",
        ),
    ),
    Format(
        "Metabolon's table",
        headings=("BIOCHEMICAL( NAME)?|COMP ID", "(SUPER )?PATHWAY( SORTORDER)?"),
        names=("BIOCHEMICAL( NAME)?", "metabolite_id"),
        assay="intensity",
        annotations=(
            "PATHWAY SORTORDER|(COMP|CHEMICAL) ID|PLATFORM|RI|MASS|CAS|PUBCHEM|KEGG|(Group +)?HMDB( ID)?",
        ),
    ),
    Format("Metabolon's table", headings=("metabolite_id",), labels=("SAMPLE NAME",), assay="intensity"),
    Format(
        "Metabolon's table",
        headings=("PARENT_SAMPLE_NAME",),
        samples_in="rows",
        names=("PARENT_SAMPLE_NAME",),
        assay="intensity",
    ),
)

#: Metabolon's sheets that are taken unless another is asked for: the values before imputation and logs.
SHEETS = {
    "values": ("Batch-normalized Data", "OrigScale", "Peak Area Data"),
    "metadata": ("Sample Meta Data",),
}
