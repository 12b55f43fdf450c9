import bz2
import gzip
import io
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files import limits

CASES = Path(__file__).parent / "cases"
Y = [2.9, 2.4, 4.8, 4.1, 6.9, 6.0, 8.8]
TEXT = b"y,x\n1,4\n2,6\n4,5\n"


def made(extension):
    """A file that R wrote, by cases/made.R."""
    return (CASES / f"made.{extension}").read_bytes()


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda b: zipped(a=b)]
)
def test_a_compressed_file_counts_at_its_unpacked_size(load, monkeypatch, pack):
    assert load(pack(TEXT)).y.tolist() == [1, 2, 4]
    with pytest.raises(MpjaxError, match=r"cannot be unpacked|not a readable"):
        load(pack(TEXT)[:-9])
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(MpjaxError, match="unpacked file is larger"):
        load(pack(TEXT * 100))


@pytest.mark.parametrize(
    ("extension", "column"),
    [("dta", "arm"), ("sav", "arm"), ("rds", "arm"), ("rds", "coded"), ("RData", "arm")],
)
def test_labels_their_order_and_declared_missing_values(load, extension, column):
    design = load(made(extension), f"y ~ {column}")
    assert design.terms == ("Intercept", f"{column}[T.low]", f"{column}[T.élevé]")
    assert design.matrix[:, 2].tolist() == [0, 1, 0, 0, 1, 0]
    assert (design.y.tolist(), design.dropped.tolist()) == (Y[:6], [7])


@pytest.mark.parametrize("extension", ["dta", "sav"])
def test_labelled_numbers_are_still_numbers(load, extension):
    data = made(extension)
    assert load(data, "y ~ as.numeric(arm)").matrix[:, 1].tolist() == [1, 5, 2, 1, 5, 2]
    assert load(data, "y ~ I(arm == 5)").matrix[:, 1].tolist() == [0, 1, 0, 0, 1, 0]
    design = load(data, "dead ~ age", "binary")
    assert (design.y.tolist(), design.event) == ([0, 1, 1, 0, 1, 0, 1], "dead")
    assert "99 is 'refused'" in design.notes[0]
    assert load(data, "dead ~ age", "binary", event=0, missing=99).y.tolist() == [1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("extension", ["xpt", "sas7bdat", "rds"])
def test_plain_numbers(load, extension):
    design = load(made(extension), "y ~ n")
    assert (design.matrix[:, 1].tolist(), design.dropped.tolist()) == ([1, 5, 2, 9, 4, 3], [3])


def test_the_types_of_r(load):
    data = made("rds")
    design = load(data, "y ~ b + word + scaled")
    assert (design.terms[1:], design.dropped.tolist()) == (("b", "word[T.b]", "scaled"), [3, 4])
    linear = load(data, "y ~ grade").matrix[:3, 1]
    np.testing.assert_allclose(linear, np.array([-1, 1, 0]) / np.sqrt(2), atol=1e-12)
    with pytest.raises(MpjaxError, match="'2020-01-01' on row 1, which looks like a date"):
        load(data, "y ~ day")


@pytest.mark.parametrize(
    ("column", "names", "rows"),
    [
        ("named", ("named[S.a]", "named[S.b]"), [[1, 0], [0, 1], [-1, -1]]),
        ("matrix", ("matrix[1]", "matrix[2]"), [[-1, -1], [1, -1], [0, 2]]),
        ("own", ("own[rise]", "own[bend]"), [[-1, 1], [0, -2], [1, 1]]),
    ],
)
def test_contrasts_set_in_r(load, column, names, rows):
    data = (CASES / "attributes.rds").read_bytes()
    design = load(data, f"y ~ {column}")
    assert (design.terms[1:], design.matrix[:3, 1:].tolist()) == (names, rows)
    without_b = load(data, f"y ~ {column} + gap")
    assert without_b.terms[1:] == (f"{column}[T.c]", "gap")
    assert any(f"contrasts set on '{column}' are not used" in note for note in without_b.notes)


def test_labels_on_text_in_a_zipped_r_file(load):
    design = load(zipped(a=(CASES / "attributes.rds").read_bytes()), "y ~ sex")
    assert design.terms[1:] == ("sex[T.male]",)
    assert design.matrix[:, 1].tolist() == [1, 0, 0, 1, 1, 0, 1]


@pytest.mark.parametrize("levels", [(2, 10, 30), (0.5, 1.0, 2.5)])
def test_parquet_categorical_of_numbers(load, levels):
    low, middle, high = levels
    dose = pd.Categorical([high, low, middle, None, high, low, middle])
    design = load(pd.DataFrame({"y": Y, "dose": dose}).to_parquet(), "y ~ dose")
    assert design.terms[1:] == (f"dose[T.{middle:g}]", f"dose[T.{high:g}]")
    assert (design.matrix[:, 2].tolist(), design.dropped.tolist()) == ([1, 0, 0, 1, 0, 0], [4])


def test_parquet(load):
    arm = pd.Categorical(["z", "a", "m", None, "z", "a", "m"], ["z", "none", "m", "a"])
    frame = pd.DataFrame({"y": Y, "arm": arm, "word": list("babbaab")}, index=list("pqrstuv"))
    frame["n"] = pd.array([1, 5, None, 2, 9, 4, 3], dtype="Int64")
    data = frame.to_parquet(row_group_size=2)
    design = load(data, "y ~ arm + word")
    assert design.terms == ("Intercept", "arm[T.m]", "arm[T.a]", "word[T.b]")
    assert (design.matrix[:, 2].tolist(), design.dropped.tolist()) == ([0, 1, 0, 0, 1, 0], [4])
    assert load(data, "y ~ n").dropped.tolist() == [3]


def test_parquet_from_polars(load):
    polars = pytest.importorskip("polars")
    labels = list("mazmazm")
    kinds = {"enum": polars.Enum(["z", "m", "a"]), "loose": polars.Categorical}
    frame = polars.DataFrame({"y": Y, "enum": labels, "loose": labels}, schema_overrides=kinds)
    frame.write_parquet(buffer := io.BytesIO())
    assert load(buffer.getvalue(), "y ~ enum").terms[1:] == ("enum[T.m]", "enum[T.a]")
    assert load(buffer.getvalue(), "y ~ loose").terms[1:] == ("loose[T.m]", "loose[T.z]")


@pytest.mark.parametrize("extension", ["dta", "sav", "rds", "sas7bdat", "xpt"])
def test_too_many_rows_and_damage(load, monkeypatch, extension):
    data = gzip.decompress(made("rds")) if extension == "rds" else made(extension)
    with pytest.raises(MpjaxError, match=r"not a readable|no rows"):
        load(data[: len(data) // 3], "y ~ 1")
    monkeypatch.setattr(limits, "MAX_ROWS", 6)
    with pytest.raises(MpjaxError, match="more than 6 rows"):
        load(data, "y ~ 1")


@pytest.mark.parametrize(
    ("module", "data"),
    [("pyreadstat", made("sav")), ("rdata", made("rds")), ("pyarrow", b"PAR1\x15")],
    ids=range(3),
)
def test_a_missing_library_names_the_extra(load, monkeypatch, module, data):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MpjaxError, match=r"\[formats\]"):
        load(data)


def xlsx(rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xls(rows, merges=()):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell == "#DIV/0!":
                sheet.row(i).set_cell_error(j, cell)
            elif cell is not None:
                sheet.write(i, j, xlwt.Formula(cell[1:]) if str(cell)[0] == "=" else cell)
    for merge in merges:
        sheet.merge(*merge)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods(rows, merges=()):
    spans = {(t, left): (b - t + 1, right - left + 1) for t, b, left, right in merges}

    def cell(position, value):
        down, across = spans.get(position, (1, 1))
        start = f'<t:table-cell t:number-rows-spanned="{down}" t:number-columns-spanned="{across}"'
        if value is None or str(value)[0] == "=":
            return start + (f' t:formula="of:{value}"/>' if value else "/>")
        kind = '"string"' if isinstance(value, str) else f'"float" o:value="{value}"'
        return f"{start} o:value-type={kind}><x:p>{value}</x:p></t:table-cell>"

    padding = '<t:table-cell t:number-columns-repeated="16000"/>'
    cells = ["".join(cell((i, j), v) for j, v in enumerate(row)) for i, row in enumerate(rows)]
    body = "".join(f"<t:table-row>{row}{padding}</t:table-row>" for row in cells)
    body += f'<t:table-row t:number-rows-repeated="1048000">{padding}</t:table-row>'
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = f'xmlns:o="{urn}:office:1.0" xmlns:t="{urn}:table:1.0" xmlns:x="{urn}:text:1.0"'
    return zipped(
        **{"content.xml": f'<o:body {spaces}><t:table t:name="a">{body}</t:table></o:body>'}
    )


@pytest.mark.parametrize("save", [xlsx, xls, ods])
class TestWorkbooks:
    def test_merged_labels_title_and_total(self, load, save):
        rows = [["Trial 7"], ["g", "y", "x"], ["é", 1.5, 10], [None, 2.25, 41], [None, None, None]]
        rows += [["b", 4, 23], [None, 3, 19], ["Total", 10.75, 93]]
        design = load(save(rows, [(0, 0, 0, 2), (2, 4, 0, 0), (5, 6, 0, 0)]), "y ~ x + g")
        assert design.matrix.tolist() == [[1, 10, 1], [1, 41, 1], [1, 23, 0], [1, 19, 0]]
        assert (design.terms[2], design.rows.tolist()) == ("g[T.é]", [3, 4, 6, 7])

    @pytest.mark.parametrize(
        ("third", "merges", "cause"),
        [
            ([3, "=1+1"], [], "row 3, a formula"),
            ([3, "#DIV/0!"], [], "'#DIV/0!' on row 3"),
            ([3, None], [(2, 2, 0, 1)], "row 3, a cell that is merged"),
            ([None, 5], [(1, 2, 0, 0)], "would count several times"),
        ],
    )
    def test_cells_that_only_look_empty(self, load, save, third, merges, cause):
        data = save([["y", "x"], [1, 4], third, [2, 6], [7, 1]], merges)
        with pytest.raises(MpjaxError, match=cause):
            load(data)

    def test_an_interval_counts_twice_only_if_both_ends_are_merged(self, load, save):
        rows = [["lo", "hi", "w"], [1, 4, 2], [None, 5, None], [2, 6, 1], [3, 9, 1]]
        formula = 'Surv(lo, hi, type="interval2") ~ 1'
        design = load(save(rows, [(1, 2, 0, 0), (1, 2, 2, 2)]), formula, weights="w")
        assert design.weights.tolist() == [2, 2, 1, 1]
        rows[2] = [None, None, 3]
        with pytest.raises(MpjaxError, match="'lo' has cells that are merged"):
            load(save(rows, [(1, 2, 0, 0), (1, 2, 1, 1)]), formula)


def test_zeros_that_stand_in_for_results_are_not_data(load):
    def with_values(first, second):
        with zipfile.ZipFile(
            io.BytesIO(xlsx([["y", "x"], [1, "=A2"], [3, "=A3"], [2, 6]]))
        ) as book:
            parts = {name: book.read(name).decode() for name in book.namelist()}
        name = "xl/worksheets/sheet1.xml"
        sheet = parts[name].replace("<v />", "<v/>").replace("<v></v>", "<v/>")
        sheet = sheet.replace("<v/>", f"<v>{first}</v>", 1).replace("<v/>", f"<v>{second}</v>")
        return zipped(**parts | {name: sheet})

    assert load(with_values(0, 3)).matrix[:, 1].tolist() == [0, 3, 6]
    with pytest.raises(MpjaxError, match="never saved"):
        load(with_values(0, 0))
