import csv

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from shapely import Point

import diseasemap as dm
from diseasemap.reporting.formatting import format_cell

NAMES = [
    "=1+1",
    "+SUM(A1)",
    "-2+3",
    "@x",
    " =1",
    "<b>a|b</b>",
    "*$1* [a](b)",
    "007",
    "Côte",
    "a;=1",
]


@pytest.fixture
def table():
    values = np.linspace(-1, 1, len(NAMES)) / 3
    return pd.DataFrame({"=mean": values, "n": range(len(NAMES))}, pd.Index(NAMES, name="area"))


def test_csv_defuses_formulas_and_keeps_every_digit(table, tmp_path):
    with dm.write_table(table, tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        head, *rows = csv.reader(file)
    assert head == ["area", "'=mean", "n"]
    assert [row[0] for row in rows] == ["'" + name for name in NAMES[:5]] + NAMES[5:]
    assert [float(row[1]) for row in rows] == table["=mean"].tolist()


def test_excel_holds_text_as_text_and_numbers_as_numbers(table, tmp_path):
    book = openpyxl.load_workbook(dm.write_table({"a/b": table, "c": table}, tmp_path / "t.xlsx"))
    assert book.sheetnames == ["a_b", "c"]
    sheet = book["c"]
    assert [(c.value, c.data_type) for c in sheet["A"][1:]] == [(name, "s") for name in NAMES]
    assert sheet["B1"].data_type == "s"
    assert [c.value for c in sheet["B"][1:]] == pytest.approx(table["=mean"].tolist(), rel=1e-14)


def test_markdown_renders_as_typed(table, tmp_path):
    text = dm.write_table(table, tmp_path / "t.md").read_text(encoding="utf-8")
    cells = [t.children for t in MarkdownIt().enable("table").parse(text) if t.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    assert [cell[0].content for cell in cells[3::3]] == [name.strip() for name in NAMES]


def test_latex_escapes_every_special_character(tmp_path):
    table = pd.DataFrame({"a_b": [r"\input{x} 5% & $#~^", "[1]"], "v": [0.012345, np.nan]})
    lines = dm.write_table(table, tmp_path / "t.tex").read_text().splitlines()
    assert lines[0] == r"\begin{tabular}{lr}"
    assert lines[2] == r"a\_b & v \\"
    assert lines[4] == (
        r"\textbackslash{}input\{x\} 5\% \& \$\#\textasciitilde{}\textasciicircum{} & 0.0123 \\"
    )
    assert lines[5] == r"{[}1] &  \\"


def test_every_index_level_is_kept_and_geometry_is_not(tmp_path):
    index = pd.MultiIndex.from_tuples([("01", 2010)], names=["area", "time"])
    table = gpd.GeoDataFrame({"cases": pd.array([None], "Int64")}, index, geometry=[Point(0, 0)])
    text = dm.write_table(table, tmp_path / "t.md").read_text()
    assert text.splitlines()[::2] == ["| area | time | cases |", "| 01 | 2010 |  |"]


@pytest.mark.parametrize(
    ("value", "text"),
    [(1.004, "1.004"), (123456.7, "123457"), (-0.00012345, "-0.000123"), (2e-9, "2.00e-09")],
)
def test_numbers_keep_their_meaning(value, text):
    assert format_cell(value) == text


def test_refusals_name_the_way_out(table, tmp_path):
    with pytest.raises(dm.DataError, match=r"\.csv, \.xlsx"):
        dm.write_table(table, tmp_path / "t.doc")
    with pytest.raises(dm.DataError, match="holds one table"):
        dm.write_table({"a": table, "b": table}, tmp_path / "t.csv")
    assert not list(tmp_path.iterdir())


def test_latex_forms_no_ligatures(tmp_path):
    path = dm.write_table(pd.DataFrame({"name": ["a---b-c !` ''"]}), tmp_path / "t.tex")
    assert "a-{}-{}-b-c !{}` '{}'" in path.read_text()
