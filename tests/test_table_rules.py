"""The rules that hold for tables of any origin."""

import logging
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from muon_pesca import io, tl
from muon_pesca._cli import saved_objects

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SAMPLES = [f"S{n}" for n in range(1, 13)]
RNG = np.random.default_rng(0)
#: Features x samples, with a level for each feature.
TABLE = pd.DataFrame(
    np.exp(RNG.normal(10, 1.5, (40, 1)) + RNG.normal(0, 0.3, (40, 12))).round(1),
    [f"G{n}" for n in range(40)],
    SAMPLES,
)
METADATA = pd.DataFrame({"arm": list("ab") * 6}, index=SAMPLES)
LONG = TABLE.rename_axis(index="what", columns="who").stack().rename("amount").reset_index()


def read(table, metadata=METADATA, **options):
    return io.read_tables({"x": table}, metadata, **options)["x"]


def assert_whole(modality):
    assert (list(modality.obs_names), list(modality.var_names)) == (SAMPLES, list(TABLE.index))
    np.testing.assert_array_equal(modality.X.T, TABLE)


@pytest.mark.parametrize("form", ["{}_sorted.bam", "LFQ {}", "D:\\runs\\{}.raw", "out/{0}/{0}.bam", "{}A"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_common_start_or_end_is_matched_and_logged(form, turned, caplog):
    table = TABLE.rename(columns=form.format)
    with caplog.at_level(logging.INFO, "muon_pesca"):
        assert_whole(read(table.T if turned else table))
    assert f"{form.format('S1')!r} in the table 'x' is 'S1'" in caplog.text


def test_the_metadata_may_have_the_longer_names_or_another_end():
    files = METADATA.rename("{}.raw".format)
    assert list(read(TABLE, files).obs_names) == list(files.index)
    modality = read(TABLE.add_suffix(".mzML"), files, samples_in="columns")
    assert list(modality.obs_names) == list(files.index)


def test_ends_that_vary_are_matched():
    assert_whole(read(TABLE.rename(columns=lambda name: f"{name}-0{len(name)}A")))


def test_tables_are_matched_without_metadata():
    other = TABLE.add_suffix(".bam").set_axis([f"lipid {n}" for n in range(40)])
    assert list(io.read_tables({"a": other, "b": TABLE}).obs_names) == SAMPLES


def test_a_match_that_is_not_one_to_one_is_refused():
    table = TABLE.add_suffix("-01").assign(**{"S1-11": 1.0})
    with pytest.raises(ValueError, match="'S1' in the metadata could be any of 'S1-01', 'S1-11'"):
        read(table)


def test_numbered_samples_do_not_match_the_numbers_in_names_of_features():
    with pytest.raises(ValueError, match="No column .* 'G0', 'G1', 'ctrl', 'case'"):
        read(TABLE.iloc[:, :2].set_axis(["ctrl", "case"], axis=1), METADATA.set_axis(range(1, 13)))


def test_shared_genes_are_not_taken_for_samples():
    tables = {"a": TABLE, "b": TABLE.add_suffix("A")}
    with pytest.raises(ValueError, match="start or end with the other.*samples_in"):
        io.read_tables(tables)
    assert list(io.read_tables(tables, samples_in="columns").obs_names) == SAMPLES
    others = TABLE.set_axis(list("abcdefghijkl"), axis=1)
    for a, b in ((TABLE, others.rename_axis("gene")), (t.rename({"G0": "TP53"}) for t in (TABLE, others))):
        with pytest.raises(ValueError, match="are features"):
            io.read_tables({"a": a, "b": b})


def test_an_unlisted_column_unlike_the_samples_is_an_annotation():
    table = TABLE.assign(score=RNG.random(40))
    modality = read(table)
    assert_whole(modality)
    np.testing.assert_array_equal(modality.var["score"], table["score"])
    assert_whole(read(table, None, samples_in="columns"))
    assert read(table, None, samples_in="columns", annotations=[]).n_obs == 13


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("S13", RNG.random(40)),
        ("control", RNG.random(40)),
        ("smith", TABLE["S1"]),
        ("smith", TABLE["S1"] / 1e4),
    ],
)
def test_an_unlisted_sample_is_never_dropped(name, values):
    with pytest.warns(UserWarning, match="not in the metadata"):
        assert read(TABLE.assign(**{name: values})).obs_names[-1] == name


@pytest.mark.parametrize(
    ("wanted", "other", "quantity"),
    [
        ("{} Area", "{} Peak Height", "Area"),
        ("TPM.{}", "raw counts.{}", "TPM"),
        ("{}", "{}.Detection Pval", "plain"),
        ("{}_foo", "{}_bar", "foo"),
    ],
)
def test_families_of_columns_need_a_choice(wanted, other, quantity):
    table = pd.concat(
        [TABLE.rename(columns=wanted.format), (TABLE / 1e3).rename(columns=other.format)], axis=1
    )
    for options in ({"metadata": METADATA}, {"metadata": None, "samples_in": "columns"}):
        with pytest.raises(ValueError, match=f"{quantity}.*quantity="):
            read(table, **options)
        modality = read(table, quantity=quantity, **options)
        assert_whole(modality)
        assert modality.var.shape[1] == 0
    assert read(table, None, samples_in="columns", quantity="all").n_obs == 24


def test_paired_samples_are_no_families():
    table = pd.concat([TABLE.add_suffix("_tumour"), TABLE.add_suffix("_normal")], axis=1)
    assert read(table, None, samples_in="columns").n_obs == 24


def test_a_quantity_must_apply_to_something():
    with pytest.raises(ValueError, match="no family .* 'Area'"):
        read(TABLE, quantity="Area")
    tables = {"a": TABLE.add_suffix(" Area"), "b": TABLE}
    assert_whole(io.read_tables(tables, METADATA, quantity="Area")["a"])
    with pytest.raises(ValueError, match="'Area' in the table 'b'"):
        io.read_tables(tables, METADATA, quantity={"a": "Area", "b": "Area"})


def test_a_long_table_under_any_headings():
    assert_whole(read(LONG))
    assert_whole(read(LONG, None, names="who"))
    assert_whole(read(LONG.rename(columns={"who": "Patient ID"}), None))
    assert_whole(read(LONG.rename(columns={"what": "Metabolite"}), None))
    for way in ("rows", "columns"):
        with pytest.raises(ValueError, match="is a long table.*names="):
            read(LONG, None, samples_in=way)


def test_a_long_table_with_gaps_notes_and_numbered_samples(tmp_path):
    (path := tmp_path / "x.csv").write_text(LONG[::5].to_csv(index=False) + "# by A, B\n\nMeasured in May\n")
    assert read(path).to_df().T.stack().dropna().to_dict() == TABLE.stack()[::5].to_dict()
    numbered = LONG.assign(who=LONG["who"].str[1:].astype(int)).rename(columns={"what": "gene"})
    np.testing.assert_array_equal(read(numbered, None).X.T, TABLE)


def test_a_long_table_with_several_columns_of_numbers():
    table = LONG.assign(weight=LONG["who"].str.len(), count=2 * LONG["amount"])
    with pytest.raises(ValueError, match="long table.*'amount', 'count'.*quantity="):
        read(table)
    modality = read(table, quantity="amount")
    assert_whole(modality)
    assert modality.obs["weight"].tolist() == [2] * 9 + [3] * 3


def test_crossed_annotations_do_not_make_a_table_long():
    table = TABLE.T.assign(patient=list("uvwxyz") * 2, tissue=["gut"] * 6 + ["skin"] * 6)
    assert_whole(read(table, None, samples_in="rows"))
    halves = (
        TABLE.rename_axis("gene").rename(lambda name: f"g{int(name[1:]) // 2}").assign(part=["a", "b"] * 20)
    )
    np.testing.assert_array_equal(read(halves, None, samples_in="columns").X.T, TABLE)


def test_a_row_of_classes_describes_the_samples():
    table = pd.concat([pd.DataFrame([[0, 1] * 6], ["Label"], SAMPLES), TABLE])
    assert_whole(read(table))
    assert read(table, annotations=["Label"]).obs["Label"].tolist() == [0, 1] * 6
    assert read(table, annotations=[]).n_vars == 41


def test_short_rows(tmp_path):
    path = tmp_path / "x.tsv"
    path.write_text("id\tS1\tS2\tS3\nsp|a|A\t1\nsp|b|B\t2\t\t3\nsp|c|C\t4\t5\n")
    with pytest.warns(UserWarning, match="Line 2 .*2 in all"):
        np.testing.assert_array_equal(read(path).X.T, [[1, np.nan, np.nan], [2, np.nan, 3], [4, 5, np.nan]])
    path.write_text("id\tS1\tS2\tS3\na\t1\t2\t\nb\t2\t3\n")
    with pytest.raises(ValueError, match="Line 3 .* has 3 cells"):
        read(path)


def test_a_missing_header(tmp_path):
    (path := tmp_path / "x.csv").write_text("G1,5,7\nG2,1,2\nG3,3,4\n")
    with pytest.raises(ValueError, match="no header.*'G1'.*skip_rows=0"):
        read(path, None, samples_in="columns")
    assert list(read(path, None, samples_in="columns", skip_rows=0).obs_names) == ["5", "7"]


def described(tmp_path, above, *cells):
    rows = "".join(f"{name}\t{cells[n % len(cells)]}\n" for n, name in enumerate(SAMPLES))
    (tmp_path / "m.tsv").write_text(above + rows, encoding="utf-8")
    return io.read_tables({"x": np.log(TABLE)}, tmp_path / "m.tsv")


@pytest.mark.parametrize(
    "above",
    [
        "#Sample\tDose\n#Sample\tDose\n#STRING\tNUMBER\n#1\t1\nSAMPLE_ID\tdose\n",
        "sample-id\tdose\n#q2:types\tnumeric\n",
        "#SampleID\tdose\n#q2:types\tnumeric\n",
    ],
)
def test_rows_of_types_and_marks_of_gaps_in_metadata(tmp_path, above):
    dose = described(tmp_path, above, "１２．５", "3", "#DIV/0!", "[Not Available]", "[Not Evaluated]").obs[
        "dose"
    ]
    np.testing.assert_array_equal(dose[:5], [12.5, 3, np.nan, np.nan, np.nan])


def test_codes_that_are_declared_categories_stay_so(tmp_path):
    assert list(described(tmp_path, "id\tcage\n#q2:types\tcategorical\n", "1", "2").obs["cage"][:2]) == [
        "1",
        "2",
    ]


def test_dates_are_saved_and_tested_in_their_order(tmp_path):
    data = described(tmp_path, "id\tdrawn\n", "13.01.2022", "01.02.2022", "05.12.2021")
    assert list(data.obs["drawn"][:3]) == ["2022-01-13", "2022-02-01", "2021-12-05"]
    data["x"].X += np.outer(np.arange(12) % 3, np.arange(40) % 5)
    data.obs["days"] = [39, 58, 0] * 4
    tl.fit(data)
    saved_objects.write(data, tmp_path / "x.h5mu")
    tests = (
        tl.associate(saved_objects.read(tmp_path / "x.h5mu"), ["drawn", "days"]).groupby("covariate").first()
    )
    assert tests.loc["drawn", "test"] == "spearman"
    assert tests.loc["drawn", "effect"] == tests.loc["days", "effect"]
    with pytest.warns(UserWarning, match="day or the month"):
        assert (
            described(tmp_path, "id\tdrawn\n", "01/02/2022", "03/04/2022").obs["drawn"].iloc[0]
            == "01/02/2022"
        )


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content))
    return path


def test_a_formula_needs_its_value(tmp_path):
    table = TABLE.astype(object)
    table.loc["G3", "S2"] = "=B2*2"
    table.to_excel(path := tmp_path / "x.xlsx", engine="openpyxl")
    with pytest.raises(ValueError, match="C5 .* formula without its value"):
        read(path)
    assert read(rewritten(path, lambda xml: re.sub("<v ?/>|<v></v>", "<v>7.5</v>", xml)))["S2", "G3"].X == 7.5


def test_errors_are_missing_and_hidden_sheets_are_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="openpyxl") as book:
        TABLE.to_excel(book, sheet_name="new")
        (2 * TABLE).to_excel(book, sheet_name="old")
        book.sheets["new"]["B2"] = "#DIV/0!"
        book.sheets["old"].sheet_state = "hidden"
    expected = TABLE.to_numpy(copy=True)
    expected[0, 0] = np.nan
    np.testing.assert_array_equal(read(path).X.T, expected)
    np.testing.assert_array_equal(read(path, sheet="old").X.T, 2 * TABLE)


def test_an_archive_that_is_no_whole_workbook_is_refused(tmp_path):
    TABLE.to_excel(path := tmp_path / "x.xlsx", engine="openpyxl")
    (cut := tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:-100])
    with zipfile.ZipFile(other := tmp_path / "x.zip", "w") as archive:
        archive.writestr("x.csv", TABLE.to_csv())
    for source in (cut, other, rewritten(path, lambda xml: xml.partition('<row r="9"')[0])):
        with pytest.raises(ValueError, match="whole .xlsx workbook"):
            read(source)


def test_a_strict_workbook(tmp_path):
    TABLE.to_excel(path := tmp_path / "x.xlsx", engine="openpyxl")
    usual = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    assert_whole(read(rewritten(path, lambda xml: re.sub(usual, r"purl.oclc.org/ooxml/\1", xml))))


@pytest.mark.parametrize("metadata", [METADATA, None])
@pytest.mark.parametrize("layout", ["rows", "columns", "long"])
def test_blanks_pools_and_standards_are_left_out(metadata, layout, caplog):
    controls = ["Blank_1", "SolventBlank2", "240101_QC_03.raw", "PooledQC", "Pool 1", "Std-2"]
    table = pd.concat([TABLE.iloc[:, :6].set_axis(controls, axis=1), TABLE], axis=1)
    options = {"samples_in": layout}
    if layout == "long":
        table = table.rename_axis(index="feature", columns="sample").stack().rename("value").reset_index()
        options = {}
    table = table.T if layout == "rows" else table
    assert_whole(read(table, metadata, **options))
    assert re.search("6 blanks.*'Blank_1'.*keep_decoys=True", caplog.text)
    assert read(table, None, keep_decoys=True, **options).n_obs == 18


@pytest.mark.parametrize(
    "names",
    [
        [*SAMPLES[:7], "Blankenship", "Liverpool_1", "QCH12", "A1QC7", "TCGA-QC-A6FX"],
        [f"{diet}_{n}" for diet in ("STD", "HFD", "KETO") for n in range(4)],
        [f"{name}_QC" for name in SAMPLES],
    ],
)
def test_samples_that_are_only_called_like_controls_stay(names):
    assert list(read(TABLE.set_axis(names, axis=1), None, samples_in="columns").obs_names) == names


def test_a_listed_blank_stays_and_repeated_ones_go():
    assert read(TABLE.rename(columns={"S1": "Blank"}), METADATA.rename({"S1": "Blank"})).n_obs == 12
    assert_whole(read(pd.concat([TABLE, TABLE.iloc[:, :2].set_axis(["QC", "QC"], axis=1)], axis=1)))


@pytest.mark.parametrize("n_normal", [3, 9, 12])
@pytest.mark.parametrize("by_patient", [True, False])
def test_barcodes_of_different_tissue_are_not_paired(n_normal, by_patient):
    patients = [f"TCGA-AB-{1000 + n}" for n in range(12)]
    tissues = ["11"] * n_normal + ["01"] * (12 - n_normal)
    tables = {
        "rna": TABLE.set_axis([f"{name}-01A-11R-A29S-07" for name in patients], axis=1),
        "protein": TABLE.set_axis(
            [f"{p}-{t}A-21-A39K-20" for p, t in zip(patients, tissues, strict=True)], axis=1
        ),
    }
    with pytest.warns(UserWarning, match="not in the metadata|no other table has"):
        data = io.read_tables(
            tables, METADATA.set_axis(patients) if by_patient else None, samples_in="columns"
        )
    both = data["rna"].obs_names.intersection(data["protein"].obs_names)
    assert data["protein"].n_obs == 12
    if by_patient or n_normal < 6:
        assert [name[:12] for name in both] == patients[n_normal:]
    assert not any(name[:12] in patients[:n_normal] for name in both)


def test_a_patients_metadata_goes_to_the_tumour():
    patients = [f"TCGA-AB-{1000 + n}" for n in range(11)]
    table = TABLE.set_axis([f"{patients[0]}-11A", *(f"{name}-01A" for name in patients)], axis=1)
    with pytest.warns(UserWarning, match="not in the metadata: 'TCGA-AB-1000-11'"):
        modality = read(table, METADATA[:11].set_axis(patients))
    np.testing.assert_array_equal(modality[patients].X.T, TABLE.iloc[:, 1:])


def test_the_lanes_of_a_sample_sheet_are_merged():
    sheet = METADATA.loc[np.repeat(SAMPLES, 2)].rename_axis("sample").reset_index()
    sheet["fastq_1"] = [f"{name}_L{lane}.fq.gz" for name in SAMPLES for lane in (1, 2)]
    assert io.read_tables({"x": TABLE}, sheet).obs.to_dict("list") == METADATA.to_dict("list")
    sheet.loc[0, "arm"] = "b"
    with pytest.raises(ValueError, match="repeated.*'S1'"):
        read(TABLE, sheet)


def test_slips_in_the_metadata_are_mended():
    metadata = METADATA.assign(
        arm=["Case", "case", "Case", "Control"] * 3,
        genotype=["AA", "Aa", "aa"] * 4,
        age=[*map(str, range(50, 61)), "Unknown"],
    )
    obs = io.read_tables({"x": TABLE}, metadata).obs
    assert obs["arm"].tolist() == ["Case", "Case", "Case", "Control"] * 3
    assert obs["genotype"].tolist() == metadata["genotype"].tolist()
    np.testing.assert_array_equal(obs["age"], [*range(50, 61), np.nan])
