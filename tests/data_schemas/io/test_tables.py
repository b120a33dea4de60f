import bz2
import contextlib
import gzip
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import diseasemap as dm
from diseasemap.data_schemas import find_column

quick = settings(
    max_examples=100, derandomize=True, deadline=None, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip

SAME = {
    "plain": lambda t: t.to_csv(index=False),
    "byte-order mark": lambda t: t.to_csv(index=False).encode("utf-8-sig"),
    "UTF-16": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.to_csv(index=False).encode("utf-16-be"),
    "UTF-32": lambda t: t.to_csv(index=False).encode("utf-32"),
    "decomposed accents": lambda t: t.to_csv(index=False).replace("é", "e\u0301"),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": lambda t: t.to_csv(index=False, decimal=","),
    "semicolons and points": lambda t: t.to_csv(index=False, sep=";"),
    "pipes": lambda t: t.to_csv(index=False, sep="|"),
    "spaces": lambda t: t.to_csv(index=False, sep=" ", na_rep="NA"),
    "sep line": lambda t: "sep=;\n" + t.to_csv(index=False, sep=";"),
    "Windows lines": lambda t: t.to_csv(index=False, lineterminator="\r\n"),
    "old Mac lines": lambda t: t.to_csv(index=False, lineterminator="\r"),
    "titles": lambda t: "Survey, 2019,,,,,\nExported:,2020\n\n" + t.to_csv(index=False),
    "comment": lambda t: "# made by a, b, c, d, e, f, g, h\n" + t.to_csv(index=False),
    "empty rows": lambda t: t.to_csv(index=False).replace("\n", "\n\n,,,,,,\n"),
    "empty columns": lambda t: "\n".join(f",{x},," for x in t.to_csv(index=False).splitlines()),
    "padding": lambda t: t.to_csv(index=False, sep=";").replace(";", " ; "),
    "all quoted": lambda t: t.to_csv(index=False, quoting=1),
    "thousands": lambda t: t.to_csv(index=False).replace("1250", '"1,250"'),
    "thousands by point": lambda t: SAME["decimal commas"](t).replace("1250", "1.250"),
    "thousands by space": lambda t: t.to_csv(index=False).replace("1250", "1\u202f250"),
    "true minus": lambda t: t.to_csv(index=False).replace("-0", "\u22120"),
    "protected ids": lambda t: t.assign(code='="' + t.code + '"').to_csv(index=False),
    "gzip": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "bzip2": lambda t: bz2.compress(t.to_csv(index=False).encode()),
    **{
        f"missing as {word}": lambda t, word=word: t.to_csv(index=False, na_rep=word)
        for word in ["NA", "null", "NULL", "n/a", "#N/A", "NaN", ".", "None"]
    },
}
WARNED = {
    "cp1252": lambda t: t.to_csv(index=False).encode("latin-1"),
    "Source: the ministry": lambda t: t.to_csv(index=False) + "\nSource: the ministry\n",
    "Total": lambda t: t.to_csv(index=False) + "Total,,9.8,38.5,1464,337,1917.6\n",
    "#loc": lambda t: t.to_csv(index=False).replace("\n", "\n#loc,#loc+code,,,,,\n", 1),
    "'village'": lambda t: t[:2].to_csv(index=False) + t[2:].to_csv(index=False),
    "dashes": lambda t: t.to_csv(index=False, na_rep="-"),
}


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_gives_the_clean_table(variant, villages, write):
    assert_frame_equal(dm.read_table(write(SAME[variant](villages))), villages)


@pytest.mark.parametrize("cause", WARNED)
def test_a_guess_gives_the_clean_table_and_is_said(cause, villages, write):
    with pytest.warns(dm.DataWarning, match=cause):
        assert_frame_equal(dm.read_table(write(WARNED[cause](villages))), villages)


@pytest.mark.parametrize(
    "name", ["é", "Bénin", "SÃO JOÃO", "Conceição", "Þórshöfn", "Côte d\u2019Ivoire", "Niš"]
)
@pytest.mark.parametrize("rows_before", [0, 5000])
def test_windows_text_of_any_length_is_read(name, rows_before, write):
    text = "name,n\n" + "plain,1\n" * rows_before + f"{name},2\n"
    with pytest.warns(dm.DataWarning, match="read as cp1252"):
        assert dm.read_table(write(text.encode("cp1252")))["name"].iloc[-1] == name


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Московская область", "cp1251"), ("القاهرة", "cp1256"), ("黑龙江", "gbk"),
     ("Bénin", "mac_roman"), ("Bénin", "cp850")],
)  # fmt: skip
def test_another_code_page_is_queried_until_it_is_named(name, encoding, write):
    path = write(f"name,n\nplain,1\n{name},2\n".encode(encoding))
    with pytest.warns(dm.DataWarning, match=r"giving words like.*encoding="):
        dm.read_table(path)
    assert dm.read_table(path, encoding=encoding)["name"].tolist() == ["plain", name]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"name,n\nA,1\nZ\x81rich,2\n", "line 3.*encoding="), (b"name,n\nA\0,1\n", "NUL")],
)
def test_bytes_outside_windows_1252_and_nul_padding_are_refused(content, cause, write):
    with pytest.raises(dm.DataError, match=cause):
        dm.read_table(write(content))


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet", "rds", "rda", "zip"])
def test_other_formats_give_the_clean_table(suffix, villages, tmp_path):
    path = tmp_path / f"table.{suffix}"
    as_r = villages.astype({"village": object, "code": object}).set_axis(pd.RangeIndex(1, 6))
    {
        "xlsx": lambda: villages.to_excel(path, index=False, startrow=3, startcol=2),
        "dta": lambda: villages.astype({"lon": "float32"}).to_stata(path, write_index=False),
        "parquet": lambda: villages.to_parquet(path),
        "rds": lambda: rdata.write_rds(path, as_r),
        "rda": lambda: rdata.write_rda(path, {"villages": as_r, "version": 2}),
        "zip": lambda: villages.to_csv(path, index=False),
    }[suffix]()
    assert_frame_equal(dm.read_table(path), villages, check_exact=True)


def test_several_sheets_or_data_frames_are_never_passed_over_silently(villages, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        villages[:2].to_excel(book, sheet_name="2019", index=False)
        villages.to_excel(book, sheet_name="2020", index=False, startrow=2)
    with pytest.raises(dm.DataError, match=r"'2019', '2020'.*same columns.*sheet="):
        dm.read_table(tmp_path / "book.xlsx")
    with pd.ExcelWriter(tmp_path / "coded.xlsx") as book:
        villages.to_excel(book, sheet_name="data", index=False)
        villages.dtypes.astype(str).to_excel(book, sheet_name="codebook")
    with pytest.warns(dm.DataWarning, match="'data'.*not 'codebook'"):
        assert len(dm.read_table(tmp_path / "coded.xlsx")) == 5
    assert len(dm.read_table(tmp_path / "book.xlsx", sheet="2020")) == 5
    rdata.write_rda(tmp_path / "two.rda", {"a": villages[["lon"]], "b": villages[["lat"]]})
    with pytest.raises(dm.DataError, match=r"'a', 'b'.*sheet="):
        dm.read_table(tmp_path / "two.rda")


def test_a_workbooks_numbers_are_not_misled_by_typed_decimal_commas(tmp_path):
    pd.DataFrame({"a": [1.234, 2.5e-7], "b": [1.234, 5.678], "c": ["1,5", "2,5"]}).to_excel(
        tmp_path / "book.xlsx", index=False
    )
    table = dm.read_table(tmp_path / "book.xlsx")
    assert table.to_numpy().tolist() == [[1.234, 1.234, 1.5], [2.5e-7, 5.678, 2.5]]


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("x", "NA ZA BW", ["NA", "ZA", "BW"]),
        ("iso2", "NA NA", ["NA", "NA"]),
        ("sex", "M NA F", ["M", "?", "F"]),
        ("net", "None Some", ["None", "Some"]),
        ("province", "Nan Tak", ["Nan", "Tak"]),
        ("x", "007 NA 12", ["007", "?", "12"]),
        ("x", "12345678901234567890 1", ["12345678901234567890", "1"]),
        ("code", "1.1 1.10", ["1.1", "1.10"]),
        ("id", "1E5 22", ["1E5", "22"]),
        ("n", "109.0 3", [109, 3]),
    ],
)
def test_labels_survive(column, cells, expected, write):
    path = write(f"{column},k\n" + "".join(f"{cell},1\n" for cell in cells.split()))
    assert dm.read_table(path)[column].astype(object).fillna("?").tolist() == expected


@pytest.mark.parametrize(("text", "mark"), [("a;b\n1,234;5\n", ","), ("a;b\n1.234;5\n", ".")])
def test_an_ambiguous_mark_is_asked_for(text, mark, write):
    with pytest.raises(dm.DataError, match=r"column 'a', row 2.*decimal="):
        dm.read_table(write(text))
    assert dm.read_table(write(text), decimal=mark)["a"][0] == 1.234
    assert dm.read_table(write(text), decimal=",."[mark == ","])["a"][0] == 1234


def test_thousands_are_understood_beside_suppressed_counts(write):
    table = dm.read_table(write("n;x\n1.250;0,5\n<5;1,5\n7;2\n"))
    assert table["n"].tolist() == ["1250", "<5", "7"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of data"),
        ("1.5,2\n3,4\n5,6\n", "no row of column names"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "Row 3 .* more cells"),
        ("a,b\nx,1,5\ny,2,5\n", "Row 2, 3 .* more cells"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "cut short"),
        ('a,b\n1,"x\n2,y\n3,z"\n4,w\n', "quote.* row 2"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "quote.* row 3"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        (bytes(range(256)), "not in a format"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(content, cause, write):
    with pytest.raises(dm.DataError, match=cause):
        dm.read_table(write(content))


def test_only_local_files_are_read(tmp_path):
    for path in [tmp_path / "absent.csv", tmp_path, None]:
        with pytest.raises(dm.DataError, match="path of a file"):
            dm.read_table(path)


def test_years_may_name_columns_and_the_header_can_be_chosen(write):
    assert list(dm.read_table(write("area,2001,2002\nA,1,2\nB,3,4\n"))) == ["area", "2001", "2002"]
    assert list(dm.read_table(write("area,1,2\nA,1,2\n"), header=1)) == ["area", "1", "2"]


def test_columns_match_loosely_only_where_that_is_unambiguous(write):
    table = dm.read_table(write(" No.  Examined ,Pos,POS,age_days,n,n\n1,2,3,4,5,6\n"))
    assert find_column(table, "no. examined") == "No. Examined"
    assert find_column(table, "Age days") == "age_days"
    assert find_column(table, "POS") == "POS"
    for name, cause in [("pos", "could mean"), ("agedys", "mean 'age_days'"), ("n", "no column")]:
        with pytest.raises(dm.DataError, match=cause):
            find_column(table, name)


def test_a_far_off_cell_in_a_workbook_is_refused_before_it_fills_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "a", "b"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(dm.DataError, match=r"cells in book\.xlsx are over the limit"):
        dm.read_table(tmp_path / "book.xlsx")


def test_a_zip_of_several_tables_lists_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
        archive.writestr("b.csv", "x\n1\n")
    with pytest.raises(dm.DataError, match=r"'a\.csv', 'b\.csv'"):
        dm.read_table(tmp_path / "all.zip")


@quick
@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=8),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")]),
)
def test_numbers_come_back_exactly(values, style, write):
    table = pd.DataFrame({"x": values, "proof": 0.5})
    read = dm.read_table(write(table.to_csv(index=False, sep=style[0], decimal=style[1])))
    np.testing.assert_array_equal(read["x"], values)


PIECES = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\t",
    b"\0",
    b"\xff",
    b" ",
    b"#",
    b"-",
    b"e9",
    b"<5",
]
damage = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 60), st.sampled_from(PIECES) | st.binary(max_size=3)),
    min_size=1,
    max_size=5,
)


@pytest.mark.slow
@quick
@given(variant=st.sampled_from(sorted(SAME)), edits=damage)
def test_a_damaged_survey_raises_only_data_error(variant, edits, villages, write):
    content = write(SAME[variant](villages)).read_bytes()
    for where, cut, piece in edits:
        at = int(where * len(content))
        content = content[:at] + piece + content[at + cut :]
    with contextlib.suppress(dm.DataError), warnings.catch_warnings(action="ignore"):
        survey = dm.PointSurvey(write(content), positive="positive", examined="examined")
        assert ((survey.positive >= 0) & (survey.positive <= survey.examined)).all()


@quick
@given(text=st.text('ab1.,;"\n\t #-', max_size=25))
def test_any_text_gives_a_table_or_data_error(text, write):
    with contextlib.suppress(dm.DataError), warnings.catch_warnings(action="ignore"):
        assert not dm.read_table(write(text)).empty


def test_real_r_files_equal_their_csv_copies(shared):
    table = dm.read_table(shared / "upstream/gambia.rda", sheet="gambia")
    copy = pd.read_csv(shared / "data/gambia/children.csv")
    np.testing.assert_allclose(table[["x", "pos", "green"]], copy[["x", "pos", "green"]])


def test_r_dates_are_dates_and_not_counts_of_days(tmp_path):
    table = pd.DataFrame({"day": [18262.0, np.nan]}, index=pd.RangeIndex(1, 3))
    data = rdata.conversion.convert_python_to_r_data(table)
    column = data.object.value[0]
    converter = rdata.conversion.to_r.ConverterFromPythonToR()
    column.attributes = converter.convert_to_r_attributes({"class": "Date"})
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(tmp_path / "dates.rds", data)
    assert dm.read_table(tmp_path / "dates.rds")["day"].tolist() == [pd.Timestamp("2020"), pd.NaT]
