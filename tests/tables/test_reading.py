import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files import limits
from mpjax._tables.files.reading import as_table, read_table
from mpjax._tables.formulas.design import build_design

CLEAN = "y,größe,g\n1,1.5,a\n0,-2.25,b\n1,3,b\n0,1250.5,a\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MATRIX = [[1, 1.5, 0], [1, -2.25, 1], [1, 3, 1], [1, 1250.5, 0]]
COLUMNS = {"y": [1, 0, 1, 0], "größe": [1.5, -2.25, 3, 1250.5], "g": list("abba")}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SHEET = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1250", "1.250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "minus sign": CLEAN.replace("-", "−"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Trial 7, spring\n\n" + CLEAN,
    "units": CLEAN.replace("g\n", "g\n,(cm),\n"),
    "pasted": "```csv\n" + CLEAN.replace("a", "\x1b[31ma\x1b[0m", 1) + "```\n",
    "padded": CLEAN.replace(",", " , ").replace("a\n", "a \n", 1),
    "empty rows": CLEAN.replace("b\n", "b\n,,\n\n"),
    "totals and note": CLEAN + "2,1252.75,Total\n\nSource: the lab\n",
    "workbook": workbook(notes=[["About"], ["Read me"]], data=[["Title"], [], *SHEET]),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_saved_give_the_clean_design(load, name):
    design = load(SAVED[name], "y ~ größe + g")
    assert design.terms == ("Intercept", "größe", "g[T.b]")
    assert design.matrix.tolist() == MATRIX
    assert (design.y.tolist(), design.dropped.tolist()) == ([1, 0, 1, 0], [])


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        ("y;x\n1;1.234\n2;2.500\n", "'1.234' on line 2.*decimal=", {"decimal": ","}, [1234, 2500]),
        ('y,x\n1,"1,234"\n2,7\n', "'1,234' on line 2.*decimal=", {"decimal": "."}, [1234, 7]),
        ("y\tx\n1\t2.5\n2\t1,234\n", "line 3.*decimal=", {"decimal": "."}, [2.5, 1234]),
        ("y,x\n1,4\n2,?\n3,6\n", r"'\?' on line 3.*missing=", {"missing": "?"}, [4, 6]),
        ("by,Ann\nrows,2\ny,x\n1,4\n2,6\n", "header_row=", {"header_row": 3}, [4, 6]),
        (
            workbook(a=SHEET, b=[["y", "x"], [1, 4], [2, 6]]),
            "'a', 'b'.*sheet=",
            {"sheet": "b"},
            [4, 6],
        ),
    ],
    ids=range(6),
)
def test_ambiguity_names_the_flag_that_settles_it(load, content, message, option, expected):
    with pytest.raises(MpjaxError, match=message):
        load(content, "y ~ x")
    assert load(content, "y ~ x", **option).matrix[:, 1].tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("y,x\n", "no data"),
        ("1,2\n3,4\n", "not column names"),
        ("y,x,x\n1,2,3\n", "2 columns are named 'x'"),
        ("y,x\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ("y,x,z\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 cells"),
        ('y,x,n\n1,2,"\n3,4,"\n5,7,\n', "quote on line 2"),
        ("y,x\n1,2\n2,inf\n3,4\n", "'inf' on line 3"),
        ("y,x\n1,2\n2,1e999\n3,4\n", "line 3, which is not finite"),
        ("y,x\n1,2 kg\n2,3 kg\n3,2 kg\n", "line 2.*unit"),
        ("y,x\n1,2020-01-02\n2,2020-01-03\n3,2020-01-02\n", "date"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_bad_files_are_refused(load, content, message):
    with pytest.raises(MpjaxError, match=message):
        load(content, "y ~ x")


def test_unused_columns_do_not_matter_and_rows_keep_their_line_numbers(load):
    text = 'Title\n\ny,x,z,z\n1,1.017,é,?\n\n2,NA,"a\nb",\n3,-999.0,,\n4,2.500,#REF!,\n'
    design = load(text.encode("cp1252"), "y ~ x", missing=["-999"])
    assert design.matrix[:, 1].tolist() == [1.017, 2.5]
    assert (design.rows.tolist(), design.dropped.tolist()) == ([4, 9], [6, 8])


def test_one_column_with_decimal_commas(load):
    assert load("y\n1,5\n2\n3,25\n", "y ~ 1").y.tolist() == [1.5, 2, 3.25]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    assert build_design("y ~ größe + g", read_table("-"), "real").matrix.tolist() == MATRIX


@pytest.mark.parametrize("library", ["dict", "pandas", "nullable", "polars"])
def test_frames(library):
    data = {name: [*values, None] for name, values in COLUMNS.items()}
    if library == "polars":
        data = pytest.importorskip("polars").DataFrame(data, strict=False)
    elif library != "dict":
        data = pd.DataFrame(data, index=list("vwxyz"))
        data = data.convert_dtypes() if library == "nullable" else data
    design = build_design("y ~ größe + g", as_table(data), "binary")
    assert design.matrix.tolist() == MATRIX
    assert design.dropped.tolist() == [4]


def test_dates_in_frames_are_not_numbers():
    dates = np.array(["2020-01-01", "2020-01-02", "2020-01-01"], dtype="datetime64[ns]")
    for data in ({"y": [1, 2, 3], "x": dates}, pd.DataFrame({"y": [1, 2, 3], "x": dates})):
        with pytest.raises(MpjaxError, match="date"):
            build_design("y ~ x", as_table(data), "real")


def test_limits(load, monkeypatch):
    with pytest.raises(MpjaxError, match="1,000,000 rows"):
        as_table({"y": np.zeros(1_000_001)})
    packed = workbook(data=SHEET)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", len(packed))
    with pytest.raises(MpjaxError, match="unpacked workbook is larger"):
        load(packed)
    with pytest.raises(MpjaxError, match="file is larger"):
        load(CLEAN * 1000)


def test_a_plain_analysis_imports_nothing_heavy():
    script = """
import sys
from mpjax._tables.formulas import design, expression
from mpjax._tables.files import reading
from mpjax._api import separation
built = design.build_design("y ~ x", reading.read_table("-"), "binary")
assert separation.find_separation(built.matrix, 2 * built.y - 1) is None
heavy = {"jax", "pandas", "formulaic", "scipy", "openpyxl", "charset_normalizer"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], input=b"y,x\n0,1\n1,2\n0,3\n1,4\n", check=True)
