"""Tables as a spreadsheet opens them."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jaxecho.storage import workbook
from jaxecho.storage.tables import as_csv


@given(st.text('a;,\t\r\n "=+-@', max_size=8))
@example("a;=1+1;")
@example('a;"=1+1";')
def test_no_separator_makes_a_formula_of_text(label):
    written = as_csv({"first": [label], "count": [1], label: [label]}).removeprefix("\ufeff")
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(written, newline=""), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]


def sheets_of(data):
    book = openpyxl.load_workbook(io.BytesIO(data))
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    return {sheet.title: [list(row) for row in sheet.values] for sheet in book}


def test_a_workbook_keeps_numbers_as_numbers_and_text_as_text():
    labels = ["=1+1", "{=A1}", "<r>a & b</r>", "Жамбыл", "007"]
    numbers = np.array([-1.5, math.nan, math.inf, 1e-300, 2])
    mixed = [True, None, np.float32(0.5), np.int64(3), "all"]
    tables = {"tables/a.csv": {"=name": labels, "x": numbers, "y": mixed}}
    data = workbook.as_workbook(tables)
    assert list(zip(*sheets_of(data)["a"], strict=True)) == [
        ("=name", *labels),
        ("x", -1.5, None, "inf", 1e-300, 2),
        ("y", True, None, 0.5, 3, "all"),
    ]


def test_every_table_is_listed_with_a_sheet_that_excel_allows(monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_CELLS", 2)
    stems = ["History", "contents", "a", "A", "b" + "x" * 40, "c" + "x" * 40]
    tables = {f"tables/{stem}.csv": {"n": [n]} for n, stem in enumerate(stems)}
    sheets = sheets_of(workbook.as_workbook(tables | {"draws.csv": {"n": [1, 2, 3]}}))
    _, *listed, large = sheets["contents"]
    assert {file: sheets[name][1] for name, file in listed} == {
        file: columns["n"] for file, columns in tables.items()
    }
    assert (large, "History" in sheets) == (["(too large for a sheet)", "draws.csv"], False)


def test_a_commands_workbook_holds_what_its_csv_files_do(run):
    def as_value(text):
        try:
            return pytest.approx(float(text), rel=1e-15)
        except ValueError:
            return text or None

    run("summarise", "example:sheep", "--bootstrap", 10, "--out", "out")
    sheets = sheets_of(Path("out/tables.xlsx").read_bytes())
    assert sheets["contents"] == [["sheet", "file"], ["summary", "tables/summary.csv"]]
    rows = csv.reader(Path("out/tables/summary.csv").read_text("utf-8-sig").splitlines())
    assert sheets["summary"] == [list(map(as_value, row)) for row in rows]
