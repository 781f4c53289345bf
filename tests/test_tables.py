import bz2
import gzip
import logging
import lzma
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from muon_pesca import io
from muon_pesca._cli import saved_objects

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SAMPLES = ["007", "008", "010", "1e3", "12"]
GENES = ["NA", "1-Mar", "TNF-µ", "a, b"]
VALUES = np.array([[1.5, 2, -3, 0.25], [4, np.nan, 6, 1e-5], [7, 8, 9.125, 1200], [1, 2, 3, 4], [0, 0, 5, 1]])
CLEAN = pd.DataFrame(VALUES, SAMPLES, GENES)
METADATA = pd.DataFrame({"age": [50, 60, 70, 80, 90]}, index=SAMPLES)


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the modality "rna"."""

    def read(content, metadata=METADATA, **options):
        path = tmp_path / "rna.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return io.read_tables({"rna": path}, metadata, **options)["rna"]

    return read


def assert_clean(modality):
    assert list(modality.obs_names) == SAMPLES
    assert list(modality.var_names) == GENES
    np.testing.assert_allclose(modality.X, VALUES)


FORMS = {
    "commas": lambda table: table.to_csv(),
    "tabs": lambda table: table.to_csv(sep="\t"),
    "spaces": lambda table: table.to_csv(sep=" ", na_rep="NA", index_label=False),
    "decimal commas": lambda table: table.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda table: table.to_csv(decimal=","),
    "all quoted": lambda table: table.to_csv(quoting=1),
    **{
        name: lambda table, name=name: table.to_csv().encode(name)
        for name in ("utf-8-sig", "utf-16", "cp1252")
    },
    "utf-16 without a mark": lambda table: table.to_csv().encode("utf-16-le"),
    "CRLF": lambda table: table.to_csv(lineterminator="\r\n"),
    "CR": lambda table: table.to_csv(lineterminator="\r"),
    "gzip": lambda table: gzip.compress(table.to_csv().encode()),
    "bzip2": lambda table: bz2.compress(table.to_csv().encode()),
    "xz": lambda table: lzma.compress(table.to_csv().encode()),
    "R": lambda table: table.to_csv(sep="\t", index_label=False, na_rep="NA"),
    "title": lambda table: "Study 1, second run\n\n" + table.to_csv(),
    "padded title": lambda table: "Study 1,,,,\n,,,,\n" + table.to_csv(),
    "comments": lambda table: "# made by a tool, version 2\n# today\n" + table.to_csv() + "# the end\n",
    "commented header": lambda table: "# from biom\n" + table.to_csv(sep="\t", index_label="#OTU ID"),
    "empty rows": lambda table: table.to_csv().replace("\n", "\n\n"),
    "empty columns": lambda table: "".join(f",{line},,\n" for line in table.to_csv().splitlines()),
    "row numbers": lambda table: table.rename_axis("name").reset_index().to_csv(),
    "names last": lambda table: table.assign(id=table.index).to_csv(index=False),
    "footer": lambda table: table.to_csv() + "\nMeasured in May\n",
    **{word: lambda table, word=word: table.to_csv(na_rep=word) for word in ("NA", "NaN", "n/a", "#N/A")},
}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form, turned):
    modality = read(FORMS[form](CLEAN.T if turned else CLEAN))
    assert_clean(modality)
    assert modality.obs.shape[1] == modality.var.shape[1] == 0


def test_dataframes_are_matched_by_name_and_left_alone(caplog):
    other = pd.DataFrame({"12": [1.0, 2.0], "007": [3.0, 4.0], "008": [5.0, 6.0]}, index=["p", "q"])
    with caplog.at_level(logging.INFO, "muon_pesca"):
        data = io.read_tables({"rna": CLEAN, "protein": other})
    assert_clean(data["rna"])
    assert data["protein"].to_df().loc["007"].tolist() == [3, 4]
    assert "samples are the columns" in caplog.text
    assert not np.shares_memory(data["rna"].X, VALUES)


@pytest.mark.parametrize("tables", [{"a": CLEAN}, {"a": CLEAN, "b": CLEAN.T}])
def test_the_direction_is_never_guessed(tables):
    with pytest.raises(ValueError, match="Cannot tell whether the samples.*samples_in"):
        io.read_tables(tables)
    for modality in io.read_tables(tables, samples_in={"a": "rows"}).mod.values():
        assert_clean(modality)


def test_numbered_features_are_not_taken_for_numbered_samples():
    table = pd.DataFrame(np.ones((50, 4)), index=range(1, 51), columns=range(1, 5)).rename_axis("id")
    with pytest.raises(ValueError, match="both its rows and its columns"):
        io.read_tables({"a": table}, pd.DataFrame({"sample": range(1, 21), "arm": "x"}))


def test_annotations_go_to_var_and_obs(read):
    table = CLEAN.T.assign(symbol=list("abcd"), Length=[10, 20, 30, 40], Chr=["1", "2", "3", "X"])
    header, rest = table.to_csv().split("\n", 1)
    modality = read(f"{header}\narm,x,x,y,y,y,,,\n{rest}")
    assert_clean(modality)
    assert modality.var["Length"].tolist() == [10, 20, 30, 40]
    assert modality.var["Chr"].tolist() == ["1", "2", "3", "X"]
    assert modality.obs["arm"].tolist() == list("xxyyy")


def test_an_unknown_column_of_numbers_is_pointed_out(read):
    text = CLEAN.T.assign(gc=0.5).to_csv()
    with pytest.warns(UserWarning, match="'gc'.*annotations="):
        read(text)
    assert_clean(read(text, annotations=["gc"]))


def test_a_feature_with_the_heading_of_an_annotation(read, caplog):
    text = CLEAN.assign(age=1.5).to_csv()
    assert_clean(read(text, None, samples_in="rows"))
    assert "not fitted: 'age'" in caplog.text
    assert read(text, None, samples_in="rows", annotations=[]).var_names[-1] == "age"


def test_row_numbers_are_not_taken_for_numbered_samples():
    table = pd.DataFrame({"a": [1.0, 2, 3], "b": 0.5}, index=["1", "2", "3"])
    metadata = pd.DataFrame({"patient": [3, 2, 9], "arm": list("xyz")}, index=[1, 2, 3])
    with pytest.warns(UserWarning, match="not in the metadata: '1'"):
        assert io.read_tables({"t": table}, metadata).obs["arm"].dropna().to_dict() == {"3": "x", "2": "y"}
    with pytest.raises(ValueError, match="both hold names"):
        io.read_tables({"t": table}, metadata.rename(columns={"patient": "code"}))
    assert io.read_tables({"t": table}, metadata[["arm"]]).obs["arm"].tolist() == list("xyz")


@pytest.mark.parametrize("above", ["Study 1, May", "Patients, 2024", "Study 1, May, by the lab", "arm,A,B"])
def test_a_row_as_wide_as_the_header_above_it(read, above):
    assert list(read(f"{above}\nsample,a,b\n007,1,2\n008,3,4\n").var_names) == ["a", "b"]


def test_a_total_is_not_a_sample(read):
    assert_clean(read(CLEAN.to_csv() + "Total,1,2,3,4\n"))


def test_a_limit_that_is_not_stated_is_to_be_estimated(read):
    modality = read(CLEAN.to_csv(na_rep="<LOD"))
    assert_clean(modality)
    assert modality.uns["detection_limit"] == "estimate"
    assert "detection_limit" not in read(CLEAN.to_csv(na_rep="<LOD"), missing="<LOD").uns


@pytest.mark.parametrize(
    "text",
    [
        "id,a,b,c\n007,<0.5,3,<4\n008,2,4,1.5\n010,<0.25,,6\n",
        "id;007;008;010\na;<0,5;2;< 0,25\nb;3;4;\nc;<4;1,5;6\nTotal;1;1;1\n",
        "id,LOD,007,008,010\na,0.5,<LOD,2,<LOD\nb,1,3,4,\nc,4,<LOD,1.5,6\n",
        "sample,feature,value\n007,a,<0.5\n008,a,2\n010,a,<0.25\n007,b,3\n008,b,4\n007,c,<4\n008,c,1.5\n010,c,6\n",
    ],
)
def test_a_stated_limit_is_noted_and_is_no_higher_than_a_measured_value(read, text):
    modality = read(text)
    np.testing.assert_array_equal(modality.X, [[np.nan, 3, np.nan], [2, 4, 1.5], [np.nan, np.nan, 6]])
    np.testing.assert_array_equal(modality.var[modality.uns["detection_limit"]], [0.5, np.nan, 1.5])


@pytest.mark.parametrize("word", ["Filtered", "-999"])
def test_further_marks_of_missing_values(read, word):
    assert_clean(read(CLEAN.to_csv(na_rep=word), missing=word))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.to_csv(na_rep="oops"), "'oops' in .* row '008' and column '1-Mar'"),
        ("id,a,b\n007,1%,2\n008,3%,4\n", "'1%' .* not a number"),
        ("id,a,b\n007,1,2\n008,failed,\n010,3,4\n", "'failed' .* row '008'"),
        (CLEAN.to_csv()[:-9], "Line 6 .* has 3 cells"),
        (CLEAN.to_csv() + "13,1,2,3,4,5\n", "Line 7 .* has 6 cells"),
        (CLEAN.to_csv() + "12,1,2,3,4\n", "repeated.*'12'"),
        (CLEAN.rename(index={"1e3": "1E3"}).to_csv(), "'1E3'.*'1e3'.*case"),
        (CLEAN.rename(index={"007": "7"}).to_csv(), "'7'.*'007'"),
        (CLEAN.to_csv(header=False), "header .* starts with the sample '007'"),
        (CLEAN.T.assign(**{"12": "failed"}).to_csv(), "'12' .* is a sample.*'failed'"),
        ("id;a;b\n007;1,234;5\n008;17;2,500\n", "could be .* decimal="),
        ("id;a;b\n007;1.234;5\n008;17;2.500\n", "could be .* decimal="),
        (gzip.compress(CLEAN.to_csv().encode())[:-20], "damaged"),
        (b"\x01\x00\x02\x03" * 50, "neither a text table"),
        ("", "empty"),
        ("id,a,b\n", "no header with values"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        read(content)


def test_the_decimal_mark_can_be_given(read):
    text = "id;a;b\n007;1,234;5\n008;17;2,500\n"
    assert read(text, decimal=".").X.tolist() == [[1234, 5], [17, 2500]]
    assert read(text, decimal=",").X.tolist() == [[1.234, 5], [17, 2.5]]


def test_what_comes_late_in_a_file_counts_too(read):
    rows = "".join(f"g{n};1;2\n" for n in range(3000))
    modality = read(f"gene;007;008\n{rows}µ;0,5;2\n".encode("cp1252"))
    assert modality.to_df()["µ"].tolist() == [0.5, 2]


@pytest.mark.parametrize("name", ["a→b", "IL-1β", "≥", "37°C", "Å", "é à", "†", "José’s µg", "²"])
def test_names_beyond_ascii_stay_as_written(read, name):
    text = f"gene,007,008\nA,1.5,2\n{name},3,4\n"
    for encoding in ("utf-8", "utf-16", "cp1252"):
        if (content := text.encode(encoding, "replace")).decode(encoding) == text:
            assert list(read(content).var_names) == ["A", name]


def test_another_encoding_can_be_named(read):
    content = "gene,007,008\nбелок,1,2\nA,3,4\n".encode("cp1251")
    assert read(content, encoding="cp1251").var_names[0] == "белок"
    with pytest.raises(ValueError, match="as text.*encoding="):
        read(content, encoding="utf-8")


def test_spaces_around_names_are_removed(read):
    assert_clean(read(CLEAN.rename(index={"12": "12 "}).to_csv()))


def test_true_and_false_are_one_and_zero(read):
    assert read("id,a,b\n007,TRUE,FALSE\n008,FALSE,NA\n").to_df().fillna(-1).to_numpy().tolist() == [
        [1, 0],
        [0, -1],
    ]


def test_a_table_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setenv("PESCA_MAX_DENSE_GB", "1e-7")
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: pytest.fail("It was parsed."))
    with pytest.raises(ValueError, match="rna.csv.*PESCA_MAX_DENSE_GB"):
        read(CLEAN.to_csv())


def test_the_sheets_of_a_workbook(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["Measured in May"]}).to_excel(book, sheet_name="notes", index=False)
        CLEAN.T.to_excel(book, sheet_name="RNA", startrow=2, startcol=1)
        (2 * CLEAN).to_excel(book, sheet_name="doubled")
        METADATA.to_excel(book, sheet_name="Metadata")
    with pytest.raises(ValueError, match="'RNA', 'doubled'.*sheet="):
        io.read_tables(path, METADATA)
    data = io.read_tables({"rna": path, "other": path}, path, sheet={"other": "doubled"})
    assert_clean(data["rna"])
    np.testing.assert_allclose(data["other"].X, 2 * VALUES)
    assert data.obs["age"].to_dict() == METADATA["age"].to_dict()


def test_genes_that_excel_made_dates_of(tmp_path):
    CLEAN.T.rename(index={"1-Mar": datetime(2020, 3, 1)}).to_excel(tmp_path / "rna.xlsx")
    with pytest.warns(UserWarning, match="dates: '2020-03-01'"):
        io.read_tables(tmp_path / "rna.xlsx", METADATA)


def test_a_long_table(tmp_path):
    long = CLEAN.rename_axis("sample").reset_index().melt("sample", var_name="feature").dropna()
    long = pd.concat([long.assign(view="rna"), long.assign(view="twice", value=2 * long["value"])])
    long["group"] = np.where(long["sample"] == "007", "A", "B")
    long[["value", "view", "group", "feature", "sample"]].to_csv(tmp_path / "long.csv")
    for source in (long, tmp_path / "long.csv"):
        data = io.read_tables(source)
        assert_clean(data["rna"])
        np.testing.assert_allclose(data["twice"].X, 2 * VALUES)
        assert data.obs["group"].to_dict() == dict(zip(SAMPLES, "ABBBB", strict=True))
    with pytest.raises(ValueError, match="'007' has more than one value of 'NA'"):
        io.read_tables(pd.concat([long, long[:1]]))


def test_metadata_gets_its_types_and_can_be_saved(tmp_path):
    (tmp_path / "m.csv").write_text(
        "study;Sample;weight;CD4/CD8;ward;drug;ill\n"
        + "".join(f"s;{name};7{n},5;{n or 'NA'};0{n};None;TRUE\n" for n, name in enumerate(SAMPLES[::-1]))
    )
    saved_objects.write(io.read_tables({"rna": CLEAN}, tmp_path / "m.csv"), tmp_path / "out.h5mu")
    obs = saved_objects.read(tmp_path / "out.h5mu").obs
    assert obs.loc["007"].to_dict() == {
        "study": "s", "weight": 74.5, "CD4|CD8": 4, "ward": "04", "drug": "None", "ill": True,
    }  # fmt: skip
    assert pd.isna(obs.loc["12", "CD4|CD8"])


def test_an_option_for_a_table_that_is_not_there():
    with pytest.raises(KeyError, match="Did you mean 'rna'"):
        io.read_tables({"rna": CLEAN}, samples_in={"RNA": "rows"})
