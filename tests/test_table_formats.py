"""Small made-up files in the layout of each known format."""

import io as memory
import json
import re
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from muon_pesca import io
from muon_pesca._cli import saved_objects

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN = np.nan
#: Two features x three samples, as most of the files below hold them.
USUAL = [[100, 200, 300], [400, 500, 600]]


def families(template, *kinds):
    return "|".join(template.format(kind=kind, sample=sample) for kind in kinds for sample in "ABC")


def long(header, row):
    rows = (
        row.format(s=sample, f=f"F{n + 1}", v=value)
        for n, values in enumerate(USUAL)
        for sample, value in zip("ABC", values, strict=True)
    )
    return "\n".join([header, *rows])


MAXQUANT = f"""Protein IDs|Majority protein IDs|Score|Intensity|iBAQ peptides|Reverse|Potential contaminant|\
{families("{kind} {sample}", "Peptides", "Intensity", "iBAQ", "LFQ intensity")}
F1|F1|9.5|1|7|||1|2|3|110|210|310|51|52|0|100|200|300
REV__F9|REV__F9|1|1|7|+||1|2|3|1|1|1|1|1|1|1|1|1
CON__F8|CON__F8|1|1|7||+|1|2|3|1|1|1|1|1|1|1|1|1
F2|F2|8|1|7|||4|5|6|410|510|610|54|55|56|400|500|600"""
GEO = """!Series_title|"A "quoted, study"
!Series_summary|"Text; with, marks"

!Sample_title|"liver 1"|"liver 2"|"gut 1"
!Sample_geo_accession|"A"|"B"|"C"
!Sample_characteristics_ch1|"sex: f"|"age: 50"|"sex: m"
!Sample_characteristics_ch1|"age: 40"|""|"age: 60"
!series_matrix_table_begin
"ID_REF"|"A"|"B"|"C"
"F1"|100|200|300
"F2"|400|500|600
!series_matrix_table_end"""
ADAT = """!Checksum|1f
^HEADER
!Version|1.2
Title|a, b
^COL_DATA
!Name|SeqId|Type
^TABLE_BEGIN
||||SeqId|F1|F9|F2
||||Dilution|20|0|0.5
||||Type|Protein|Spuriomer|Protein
PlateId|SampleId|SampleType|Scale||||
p|A|Sample|0.9||100|1|400
p|7|Calibrator|1||1|1|1
p|B|Sample|1.1||200|1|500
q|7|Calibrator|1||1|1|1
q|C|Sample|1.2||300|1|600"""
METABOLON = """|||CLIENT IDENTIFIER|x1|x2|x3
|||SAMPLE NAME|A|B|C
|||DAY|1|1|2
PATHWAY SORTORDER|BIOCHEMICAL|RI|Group  HMDB|case|case|control
12|F1|1500|HMDB1|100|200|300
7|F2|900||400|500|600"""
METAPHLAN = """#mpa_v30
clade_name|NCBI_tax_id|A|B|C
UNKNOWN|-1|0|0|0
k__B|2|100|100|100
k__B!p__F|2!12|100|100|100
k__B!p__F!g__G|2!12!5|100|100|100
k__B!p__F!g__G!s__one|2!12!5!6|30|0|100
k__B!p__F!g__G!s__one!t__SGB1|2!12!5!6!|30|0|100
k__B!p__F!g__G!s__two|2!12!5!7|70|100|0"""

FILES = {
    "MaxQuant": (MAXQUANT, "intensity"),
    "MaxQuant through R": (MAXQUANT.replace(" ", "."), "intensity"),
    "MaxQuant, SILAC": (
        "Majority protein IDs|Ratio H/L|Intensity L|"
        + families("{kind} {sample}", "Intensity", "Ratio H/L normalized")
        + "\nF1|1|1|1|2|3|100|200|300\nF2|1|1|1|2|3|400|500|600",
        "intensity",
    ),
    "FragPipe without MaxLFQ": (
        "Protein|Protein Probability|Combined Spectral Count|"
        + families("{sample} {kind}", "Spectral Count", "Intensity", "MaxLFQ Intensity")
        + "\nF1|1|6|1|2|3|100|200|300|0|0|0\ncontam_F8|1|6|1|2|3|1|1|1|0|0|0\nF2|1|6|1|2|3|400|500|600|0|0|0",
        "intensity",
    ),
    "FragPipe, TMT": (
        "Index|NumberPSM|MaxPepProb|ReferenceIntensity|A|B|C\nF1|3|1|20|100|200|300\nF2|4|1|21|400|500|600",
        None,
    ),
    "DIA-NN's matrix": (
        "Protein.Group|Genes|N.Sequences|N.Proteotypic.Sequences|A|B|C\n"
        "F1||3|2|100|200|300\nF2||5|1|400|500|600",
        "intensity",
    ),
    "DIA-NN's report": (
        long(
            "Run|Protein.Group|Precursor.Id|PG.MaxLFQ|Global.PG.Q.Value",
            "{s}|{f}|{f}a|{v}|0\n{s}|{f}|{f}b|{v}|0",
        )
        + "\nA|F9|F9a|5|0.2",
        "intensity",
    ),
    "Spectronaut's report": (
        long("R.Condition|R.FileName|PG.ProteinGroups|PG.Qvalue|PG.Quantity", "x|{s}|{f}|0.001|{v}"),
        "intensity",
    ),
    "Spectronaut's pivot": (
        "PG.ProteinGroups|[1] A.PG.Qvalue|[2] B.PG.Qvalue|[1] A.PG.Quantity|[2] B.PG.Quantity|"
        "[3] C.PG.Quantity\nF1|0|0|100|200|300\nF2|0|0|400|500|600",
        "intensity",
    ),
    "Olink, long": (
        long("SampleID|SampleType|Assay|OlinkID|AssayType|Count|NPX", "{s}|SAMPLE|{f}|O{f}|assay|7{v}|{v}")
        + "\nPC|PLATE_CONTROL|F1|OF1|assay|1|1\nA|SAMPLE|Ext|O9|ext_ctrl|1|1",
        None,
    ),
    "Olink, wide": (
        "Study|version 1\nNPX data\nPanel|P|P|P|P\nAssay|F1|F2|Plate ID|QC Deviation from median\n"
        "Uniprot ID|P1|P2||\nOlinkID|OID1|OID2||\n||||\nA|100|400|p|0.1\n"
        "B|200|500|p|0.2\nC|300|600|q|0\n||||\n"
        "MaxLOD|1.5|2||\nLOD|1.5|2||\nMissing Data freq.|4%|0%||\nNormalization|Intensity|Intensity||",
        None,
    ),
    "SomaScan": (ADAT, "intensity"),
    "featureCounts": (
        "# Program:featureCounts\nGeneid|Chr|Start|End|Strand|Length|A|B|C\n"
        "F1|1;1|5;9|7;12|+;+|7|100|200|300\nF2|2|5|9|-|5|400|500|600",
        "counts",
    ),
    "salmon": ("gene_id|gene_name|A|B|C\nF1|a|100|200|300\nF2|b|400|500|600", "counts"),
    "GEO": (GEO, None),
    "cBioPortal's matrix": ("Hugo_Symbol|Entrez_Gene_Id|A|B|C\nF1|7|100|200|300\nF2|8|400|500|600", None),
    "cBioPortal's long table": (long("Hugo_Symbol|Entrez_Gene_Id|Sample_Id|Value", "{f}|1|{s}|{v}"), None),
    "QIIME": (
        "# Constructed from biom file\n#OTU ID|A|B|C|taxonomy\nF1|100|200|300|k__B\nF2|400|500|600|k__A",
        "composition",
    ),
    "MZmine 2": (
        f"row ID|row m/z|{families('{sample} {kind}', 'Peak height', 'Peak area')}|"
        "\nF1|80.1|1|2|3|100|200|300|\nF2|90.2|1|2|3|400|500|600|",
        "intensity",
    ),
    "MZmine 3": (
        f"id|area|mz|{families('datafile:{sample}:{kind}', 'rt', 'area')}"
        "\nF1|300|80.1|1|2|3|100|200|300\nF2|600|90.2|1|2|3|400|500|600",
        "intensity",
    ),
    "XCMS": (
        "|mz|mzmin|mzmax|rt|rtmin|rtmax|npeaks|KO|WT|A|B|C|pcgroup\n"
        "F1|80|79|81|9|8|10|3|2|1|100|200|300|4\nF2|90|89|91|9|8|10|2|0|2|400|500|600|5",
        "intensity",
    ),
    "XCMS, names last": ("mzmed|rtmed|A|B|C|name\n80|9|100|200|300|F1\n90|8|400|500|600|F2", "intensity"),
    "MetaboLights": (
        "database_identifier|metabolite_identification|mass_to_charge|charge|taxid|"
        ""
        "smallmolecule_abundance_sub|A|B|C\nCHEBI:1|F1|80.1|1|9606||100|200|300\nF2||90.2|1|9606||400|500|600",
        "intensity",
    ),
    "Metabolon": (METABOLON, "intensity"),
    "DIA-NN's report with a library": (
        long("Run|Protein.Group|Precursor.Id|PG.MaxLFQ|Lib.PG.Q.Value", "{s}|{f}|{f}a|{v}|0")
        + "\nA|F9|F9a|5|0.2",
        "intensity",
    ),
    "Olink without types": (
        long("SampleID|Assay|OlinkID|NPX", "{s}|{f}|O{f}|{v}") + "\nA|Extension control 1|O9|1",
        None,
    ),
    "XCMS with ion identities": (
        "mzmed|rtmed|row ID|partners|neutral M "
        "mass|A|B|C\n80.5|9|F1|7|79|100|200|300\n90.5|8|F2|3;4||400|500|600",
        "intensity",
    ),
    "Proteome Discoverer, by replicate": (
        f"Accession|# PSMs|{families('Abundances (by Bio. Rep.){kind}: {sample}', ' CV [%]', '')}"
        "\nF1|9|1|2|3|100|200|300\nF2|8|1|2|3|400|500|600",
        "intensity",
    ),
    "Proteome Discoverer, renamed": (
        "Accession|Sum PEP Score|# PSMs|MW [kDa]|A|B|C\nF1|7.5|9|50|100|200|300\nF2|6.5|8|60|400|500|600",
        "intensity",
    ),
    "mothur": (
        "label|Group|numOtus|F1|F2\n0.03|A|2|100|400\n0.03|B|2|200|500\n0.03|C|2|300|600",
        "composition",
    ),
    "MS-DIAL without its upper rows": (
        "Alignment ID|Average Mz|Fill %|Formula|Total score|S/N average|A|B|C\n"
        "F1|80.1|1|null|70|5|100|200|300\nF2|90.2|1|null|80|6|400|500|600",
        "intensity",
    ),
}


@pytest.fixture
def write(tmp_path):
    """Write a file in which bars stand for tabs."""

    def write(text, name="x.txt"):
        (tmp_path / name).write_text(text.replace("|", "\t") + "\n")
        return tmp_path / name

    return write


def assert_usual(modality):
    assert (list(modality.obs_names), list(modality.var_names)) == (list("ABC"), ["F1", "F2"])
    np.testing.assert_array_equal(modality.X.T, USUAL)


@pytest.mark.parametrize("name", FILES)
def test_a_known_format_needs_no_argument(write, name):
    text, assay = FILES[name]
    modality = io.read_tables(write(text))["x"]
    assert_usual(modality)
    assert modality.uns.get("assay") == assay


def test_another_quantity_and_the_decoys(write):
    modality = io.read_tables(write(MAXQUANT), quantity="ibaq")["x"]
    np.testing.assert_array_equal(modality.X.T, [[51, 52, NAN], [54, 55, 56]])
    assert list(modality.var)[1:4] == ["Score", "Intensity", "iBAQ peptides"]
    assert not any(heading.endswith(" A") for heading in modality.var)
    peptides = io.read_tables(write(MAXQUANT), quantity="Peptides", keep_decoys=True)["x"]
    assert peptides.X[0].tolist() == [1, 1, 1, 4]
    assert "assay" not in peptides.uns
    with pytest.raises(ValueError, match="'LFQ'.*'LFQ intensity', 'Intensity', 'iBAQ'"):
        io.read_tables(write(MAXQUANT), quantity="LFQ")
    with pytest.raises(ValueError, match="are its columns, as it is MaxQuant"):
        io.read_tables(write(MAXQUANT), samples_in="rows")


def test_the_channels_of_tmt_are_the_samples(write):
    kinds = [
        "corrected 1",
        "corrected 2",
        "corrected 1 p",
        "corrected 2 p",
        "1 p",
        "2 p",
        "count 1 p",
        "count 2 p",
    ]
    header = "|".join(f"Reporter intensity {kind}" for kind in kinds)
    table = io.read_tables(write(f"Majority protein IDs|Intensity p|{header}\nF1|9|1|2|300|400|5|6|7|8"))["x"]
    assert table.to_df()["F1"].to_dict() == {"1 p": 300, "2 p": 400}


def test_a_long_report_by_precursor_and_with_values_that_disagree(write):
    text = long("Run|Protein.Group|Precursor.Id|PG.MaxLFQ|Precursor.Normalised", "{s}|P|{f}|{v}|{v}")
    assert_usual(io.read_tables(write(text), quantity="Precursor.Normalised")["x"])
    with pytest.raises(ValueError, match="'A' has more than one value of 'P'"):
        io.read_tables(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "gene_id|gene_name|A|B\nF1|a|1.25|20.5\nF2|b|0|7.75",
        "Protein.Group|First.Protein.Description|A|B\nF1|a|21.5|20.5\nF2|b|19|17.5",
        "#OTU ID|A|B\nF1|-1.5|2\nF2|1.5|-2",
    ],
)
def test_transformed_values_get_no_assay(write, text):
    assert "assay" not in io.read_tables(write(text))["x"].uns


def test_geo_describes_its_samples_and_is_matched_by_title(write, tmp_path):
    data = io.read_tables(write(GEO))
    assert data.obs["age"].tolist() == [40, 50, 60]
    assert data.obs["sex"].dropna().to_dict() == {"A": "f", "C": "m"}
    saved_objects.write(data, tmp_path / "x.h5mu")
    titles = pd.DataFrame({"dose": [3, 1, 2]}, index=["gut 1", "liver 1", "liver 2"])
    assert io.read_tables(write(GEO), titles).obs["dose"].tolist() == [1, 2, 3]


def test_a_series_without_values_serves_as_metadata(write):
    series = write("\n".join(line for line in GEO.splitlines() if not line.startswith('"F')), "series.txt")
    data = io.read_tables({"x": pd.DataFrame(USUAL, ["F1", "F2"], list("ABC"))}, series)
    assert data.obs["age"].tolist() == [40, 50, 60]
    with pytest.raises(ValueError, match="no values below the header"):
        io.read_tables(series)


def test_headers_in_steps_describe_samples_and_features(write):
    soma, metabolon = (io.read_tables(write(text))["x"] for text in (ADAT, METABOLON))
    assert (soma.obs["Scale"].tolist(), soma.var["Dilution"].tolist()) == ([0.9, 1.1, 1.2], [20, 0.5])
    assert (metabolon.obs["DAY"].tolist(), metabolon.var["RI"].tolist()) == ([1, 1, 2], [1500, 900])
    assert metabolon.obs["Group"].tolist() == ["case", "case", "control"]


def test_metabolons_workbook(tmp_path):
    values = pd.DataFrame(USUAL, [35, 50], pd.Index(list("ABC"), name="PARENT_SAMPLE_NAME")).T
    with pd.ExcelWriter(path := tmp_path / "x.xlsx") as book:
        values[[]].assign(BOX=[1, 1, 2]).to_excel(book, sheet_name="Sample Meta Data")
        np.log(values).to_excel(book, sheet_name="Log Transformed Data")
        values.to_excel(book, sheet_name="Batch-normalized Data")
    data = io.read_tables(path, path)
    np.testing.assert_array_equal(data["x"].X.T, USUAL)
    assert (data["x"].uns["assay"], data.obs["BOX"].tolist()) == ("intensity", [1, 1, 2])


def test_one_taxonomic_rank(tmp_path):
    (path := tmp_path / "x.txt").write_text(METAPHLAN.replace("|", "\t").replace("!", "|"))
    species = io.read_tables(path)["x"]
    assert (species.X.T.tolist(), species.uns["assay"]) == ([[30, 0, 100], [70, 100, 0]], "composition")
    assert list(io.read_tables(path, quantity="genus")["x"].var_names) == ["k__B|p__F|g__G"]
    everything = io.read_tables(path, quantity="all")["x"]
    assert everything.n_vars == 7
    assert io.read_tables(everything.to_df(), samples_in="rows")["X"].n_vars == 2
    with pytest.raises(ValueError, match="'family'.*'genus'"):
        io.read_tables(path, quantity="family")


def test_qiimes_taxa_beside_their_metadata(write):
    modality = io.read_tables(write("index|k__B;p__F|k__B;__|Unassigned;__|ph\nA|1|2|3|6.5\nB|4|5|6|7"))["x"]
    assert (modality.X.tolist(), modality.obs["ph"].tolist()) == ([[1, 2, 3], [4, 5, 6]], [6.5, 7])


def test_qiimes_artifact(tmp_path):
    matrix = sparse.csr_array(np.array(USUAL, dtype=float))
    with h5py.File(content := memory.BytesIO(), "w") as file:
        file["observation/ids"], file["sample/ids"] = ["F1", "F2"], list("ABC")
        for part in ("data", "indices", "indptr"):
            file[f"observation/matrix/{part}"] = getattr(matrix, part)
    (tmp_path / "x.biom").write_bytes(content.getvalue())
    with zipfile.ZipFile(tmp_path / "x.qza", "w") as archive:
        archive.writestr("1234/data/feature-table.biom", content.getvalue())
    for name in ("x.biom", "x.qza"):
        assert_usual(io.read_tables(tmp_path / name)["x"])


def test_mutations_are_ones_among_zeros(write):
    rows = ["TP53|Missense_Mutation|A", "TP53|Nonsense_Mutation|A", "KRAS|Splice_Site|B", "TTN|Silent|C"]
    header = "#sequenced_samples: A B C D\nHugo_Symbol|Variant_Classification|Tumor_Sample_Barcode"
    table = io.read_tables(path := write("\n".join([header, *rows])))["x"].to_df()
    assert table.to_dict("list") == {"TP53": [1, 0, 0, 0], "KRAS": [0, 1, 0, 0]}
    assert list(table.index) == list("ABCD")
    assert io.read_tables(path, keep_decoys=True)["x"].to_df()["TTN"].tolist() == [0, 0, 1, 0]


def test_counters_are_no_genes(write):
    text = "|A|B|C\nN_unmapped|9|9|9\nF1|100|200|300\nF2|400|500|600\n__no_feature|9|9|9"
    modality = io.read_tables(write(text))["x"]
    assert_usual(modality)
    assert modality.uns["assay"] == "counts"


@pytest.mark.parametrize(
    "spelling",
    [
        str,
        lambda heading: re.sub(r"[:,()\[\]]", "", heading),
        lambda heading: re.sub(r"\W", ".", heading),
    ],
    ids=["as exported", "R-friendly", "through R"],
)
def test_proteome_discoverers_channels(write, spelling):
    channels = ["F1: 126, Control, A", "F1: 127N, Sample, B", "F2: 126, Sample, C"]
    kinds = ["Abundance", "Abundances (Normalized)", "Abundances Count"]
    headings = [
        *("Checked", "Master", "Accession", "Contaminant", "# PSMs", "Abundance Ratio: (x) / (y)"),
        *("Abundances (Grouped): x", "Abundances (Grouped) CV [%]: x"),
        *(f"{kind}: {channel}" for kind in kinds for channel in channels),
    ]
    rows = [
        "FALSE|IsMasterProtein|F1|FALSE|9|2|50|5|11|12|13|100|200|300|1|1|1",
        "FALSE|IsMasterProteinCandidate|F8|FALSE|9|2|50|5|11|12|13|100|200|300|1|1|1",
        "FALSE|IsMasterProtein|F9|TRUE|9|2|50|5|11|12|13|100|200|300|1|1|1",
        "FALSE|IsMasterProtein|F2|FALSE|9|2|60|5|14|15|16|400|500|600|1|1|1",
    ]
    path = write("\n".join(["|".join(f'"{spelling(heading)}"' for heading in headings), *rows]))
    modality = io.read_tables(path)["x"]
    assert (modality.X.T.tolist(), modality.uns["assay"]) == (USUAL, "intensity")
    assert modality.obs["channel"].tolist() == ["126", "127N", "126"]
    assert_usual(io.read_tables(path, pd.DataFrame({"arm": list("xyx")}, list("ABC")))["x"])
    assert io.read_tables(path, quantity="Abundance")["x"].X[:, 0].tolist() == [11, 12, 13]
    assert io.read_tables(path, quantity="Abundances (Grouped)")["x"].X.tolist() == [[50, 60]]


@pytest.mark.parametrize(
    ("corner", "end"),
    [
        ("# Pathway", "_Abundance"),
        ("# Gene Family", "_Abundance-RPKs"),
        ("# Gene Family HUMAnN v4.0.0.alpha.1 Adjusted CPMs", ""),
        ("ko", "_Abundance-RELAB"),
    ],
)
def test_humanns_totals(tmp_path, corner, end):
    parts = ["F1|g__A.s__A_b", "F1|unclassified", "F2|s__A_b.t__SGB1"]
    names = ["READS_UNMAPPED", "UNINTEGRATED", "UNINTEGRATED|unclassified", *parts, "F1", "F2"]
    table = pd.DataFrame([[1, 2, 3]] * 6 + USUAL, pd.Index(names, name=corner), [f"{s}{end}" for s in "ABC"])
    table.to_csv(path := tmp_path / "x.tsv", sep="\t")
    modality = io.read_tables(path)["x"]
    assert_usual(modality)
    assert modality.uns["assay"] == "composition"
    assert io.read_tables(path, keep_decoys=True)["x"].n_vars == 8
    table.iloc[:6].to_csv(path, sep="\t")
    assert list(io.read_tables(path)["x"].var_names) == parts


@pytest.mark.parametrize("n_notes", [0, 30])
def test_ms_dials_controls_and_class_summaries(write, n_notes):
    gap, notes = "|" * (3 + n_notes), "".join(f"note {n}|" for n in range(n_notes))
    path = write(
        f"{gap}Class|1|1|2|3|4|NA|NA\n{gap}File type|Sample|Sample|Sample|Blank|QC|NA|NA\n"
        f"{gap}Injection order|1|2|3|4|5|NA|NA\n{gap}Batch ID|1|1|1|1|1|Average|Stdev\n"
        f"Alignment ID|Average Rt(min)|Metabolite name|{notes}MS/MS spectrum|A|B|C|D|E|1|1\n"
        f"F1|1.5|Unknown|{'null|' * n_notes}|100|200|300|1|250|150|70\n"
        f"F2|2.5|Unknown|{'7|' * n_notes}50.1:9 60.2:7|400|500|600|2|550|450|70"
    )
    modality = io.read_tables(path)["x"]
    assert_usual(modality)
    assert (modality.obs["Class"].tolist(), modality.uns["assay"]) == ([1, 1, 2], "intensity")
    assert list(io.read_tables(path, keep_decoys=True).obs_names) == list("ABCDE")


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_biom_as_json(tmp_path, kind):
    entries = [
        [row, column, value] for row, values in enumerate(USUAL) for column, value in enumerate(values)
    ]
    table = {"rows": [{"id": "F1"}, {"id": "F2"}], "columns": [{"id": name} for name in "ABC"]}
    table |= {"matrix_type": kind, "data": USUAL if kind == "dense" else entries}
    (path := tmp_path / "x.biom").write_text(json.dumps(table))
    assert_usual(io.read_tables(path)["x"])


def test_each_channel_of_a_run_is_a_sample(write):
    text = long("Run|Channel|Protein.Group|Precursor.Id|PG.MaxLFQ", "r|{s}|{f}|{f}a|{v}")
    assert io.read_tables(write(text))["x"].to_df()["F1"].to_dict() == {"r_A": 100, "r_B": 200, "r_C": 300}


def test_silacs_plain_ratio(write):
    header = families("Ratio H/L {kind}{sample}", "", "normalized ", "count ", "variability [%] ")
    rows = "F1|1|1|100|200|300" + "|1" * 9 + "\nF2|1|1|400|500|600" + "|1" * 9
    path = write(f"Majority protein IDs|Ratio H/L|Ratio H/L normalized|{header}\n{rows}")
    assert_usual(io.read_tables(path, quantity="Ratio H/L")["x"])


def test_calls_that_are_no_mutation(write):
    rows = "TP53|Silent|Somatic|A\nXIST|RNA|Somatic|A\nAPC|Splice_Site|LOH|B\nKRAS|Splice_Site|Somatic|B"
    path = write(f"Hugo_Symbol|Variant_Classification|Mutation_Status|Tumor_Sample_Barcode\n{rows}")
    assert io.read_tables(path)["x"].to_df().to_dict("list") == {"KRAS": [0, 1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ABC|376\nDEF|1\n__no_feature|32", "no header.*HTSeq"),
        ("N_unmapped|5|5|5\nN_noFeature|7|8|9\ng1|1|2|3", "no header.*STAR"),
        ("gene_id|unstranded|stranded_first\nN_unmapped|5|5\ng1|1|2", "STAR.*one sample"),
        (
            "Name|Length|EffectiveLength|TPM|NumReads\nt1|900|700|1.5|3\nt2|800|600|2.5|4",
            "salmon.*one sample",
        ),
        (
            "#mpa\n#clade_name|NCBI_tax_id|relative_abundance|more\nk__B|2|100|\nk__A|3|0|",
            "MetaPhlAn.*one sample",
        ),
        ("Majority protein IDs|Score|Intensity|Evidence IDs\nF1|9|100|1\nF2|8|200|2", "its own experiment"),
        ("ID|chrom|loc.start|loc.end|seg.mean\nA|1|5|9|0.5\nA|2|5|9|0.1", "by gene"),
        ("#Id|Age\n#Id|Age\n#STRING|NUMBER\n#1|1\nPATIENT_ID|AGE\nA|50\nB|60", "with metadata="),
    ],
)
def test_what_cannot_be_a_modality_is_named(write, text, message):
    with pytest.raises(ValueError, match=message):
        io.read_tables(write(text), samples_in="columns")
