"""Row names, spaces, code pages, letter case, marks of thousands and placeholders."""

import random

import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files import delimited, records
from mpjax._tables.files.options import named_as_flags

Y, X = [2.9, 2.4, 4.8, 4.1, 6.9], [1.2, 2.1, 2.9, 4.4, 5.0]


def rows_of(header, *columns, delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header.replace(",", delimiter), *lines]) + "\n"


@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize(
    "names",
    [
        range(1, 6),
        [3, 1, 5, 2, 4],
        [2, 3, 7, 10, 11],
        list("abcde"),
        ['"7"', '"a b"', '"1"', '"9"', '"2"'],
    ],
    ids=["counted", "sorted", "subset", "words", "quoted"],
)
@pytest.mark.parametrize("note", ["ok", ""])
def test_row_names(load, delimiter, names, note):
    note = f'"{note}"' if str(names[0]).startswith('"') else note
    design = load(rows_of("y,x,note", names, Y, X, [note] * 5, delimiter=delimiter))
    assert (design.y.tolist(), design.matrix[:, 1].tolist()) == (Y, X)


@pytest.mark.parametrize("delimiter", ";\t ")
def test_row_names_with_decimal_commas(load, delimiter):
    text = rows_of("y,x", range(1, 6), Y, X, delimiter=delimiter).replace(".", ",")
    assert load(text).y.tolist() == Y


def test_a_closing_delimiter_is_not_taken_for_row_names(load):
    assert load(rows_of("y,x", Y, X, [""] * 5)).y.tolist() == Y
    assert load(rows_of("id,y,x", range(1, 6), Y, X, [""] * 5)).y.tolist() == Y
    with pytest.raises(MpjaxError, match="may be a row name, or belong under 'x'"):
        load(rows_of("x,y,w", range(1, 6), Y, X, [""] * 5))
    # Decimal commas without quotes.
    with pytest.raises(MpjaxError, match="Line 2 has 3 cells"):
        load("y,x\n4,1,5\n9,2,5\n2,3,1\n")


@pytest.mark.parametrize(
    "text",
    [
        "y x g\n2.9 1.2 a\n2.4 2.1 b\n4.8 2.9 a\n",
        "    y     x  g\n  2.9   1.2  a\n  2.4   2.1  b\n  4.8   2.9  a\n",
        "     y   x g\n1  2.9 1.2 a\n2  2.4 2.1 b\n10 4.8 2.9 a\n",
        "Trial 7 of May\n\ny    x    g\n---  ---  ---\n2.9  1.2  a\n2.4  2.1  b\n4.8  2.9  a\n",
        "home town  y    x\nNew Elm    2.9  1.2\nOak        2.4  2.1\nOld Fir    4.8  2.9\n",
        "w    y    x\n7    2.9  1.2\n     2.4  2.1\n8    4.8  2.9\n",
        "town    w  y    x\nNew Elm    2.9  1.2\nOak     7  2.4  2.1\nFir     8  4.8  2.9\n",
        "# y x\n2.9e+00 1.2e+00\n2.4e+00 2.1e+00\n4.8e+00 2.9e+00\n",
        '"y" "g" "x"\n2.9 "a \\"b\\" c" 1.2\n2.4 "d" 2.1\n4.8 "e" 2.9\n',
        "g\t\ty\tx\nlonger_word\t2.9\t1.2\nb\t\t2.4\t2.1\nc\t\t4.8\t2.9\n",
        "| y | x |\n|---|---|\n| 2.9 | 1.2 |\n| 2.4 | 2.1 |\n| 4.8 | 2.9 |\n",
    ],
    ids=range(11),
)
def test_text_that_is_lined_up(load, text):
    design = load(text)
    assert (design.y.tolist(), design.matrix[:, 1].tolist()) == (Y[:3], X[:3])


def test_a_gap_that_spaces_cannot_place_is_refused(load):
    with pytest.raises(MpjaxError, match="Line 3 has 2 cells"):
        load("y x g\n2.9 1.25 a\n12.1 b\n4.8 2.9 a\n")


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Genève", "Zürich"]),
        ("cp1252", ["faible", "élevé"]),
        ("cp1251", ["контрольная группа", "лечение препаратом"]),
        ("cp932", ["たいしょうぐん", "ちりょうぐん"]),
    ],
)
def test_a_code_page_that_does_not_matter(load, encoding, labels):
    design = load(rows_of("y,x", Y, (labels * 3)[:5]).encode(encoding))
    assert design.terms == ("Intercept", f"x[T.{labels[1]}]")
    assert design.matrix[:, 1].tolist() == [0, 1, 0, 1, 0]
    assert "not UTF-8" in design.notes[0]


def test_a_code_page_that_decides_the_base_level(load):
    data = rows_of("y,x", Y, ["pâte", "pàte", "pâte", "pàte", "pâte"]).encode("cp1252")
    with pytest.raises(MpjaxError, match=r"depends on its code page.*encoding='cp1252'"):
        load(data)
    assert load(data, encoding="cp1252").terms[1] == "x[T.pâte]"


@pytest.mark.parametrize(
    ("encoding", "name"), [("mac_roman", "größe"), ("cp850", "größe"), ("cp1250", "výška_ř")]
)
def test_an_accented_name_in_the_formula_settles_the_code_page(load, encoding, name):
    assert load(rows_of(f"y,{name}", Y, X).encode(encoding), f"y ~ {name}").terms[1] == name


def test_a_file_pieced_together_from_two_encodings(load):
    data = "y,x\n1,Zürich\n2,Bern\n".encode() + "4,Zürich\n3,Zürich\n5,Bern\n".encode("cp1252")
    assert load(data).matrix[:, 1].tolist() == [1, 0, 1, 1, 0]


@pytest.mark.parametrize(
    "labels",
    [
        ["drug", "Placebo", "DRUG", "Placebo", "Drug."],
        ["f", "M", "F", "m", "F"],
        ["ko", "WT", "KO", "wt", "KO"],
        ["dose 1", "Dose 2", "Dose 1", "Dose 2", "dose 1"],
    ],
)
def test_levels_that_differ_only_in_case(load, labels):
    design = load(rows_of("y,x", Y, labels))
    assert design.matrix.tolist() == [[1, 0], [1, 1], [1, 0], [1, 1], [1, 0]]
    assert "Read in column 'x'" in design.notes[0]


@pytest.mark.parametrize(
    "labels", ["AA Aa aa Aa AA", "A a B b A", "AaBb AABB aabb ccdd AaBb", "CO Co Ni Ni CO"]
)
def test_case_that_may_carry_meaning(load, labels):
    text = rows_of("y,x", Y, labels.split())
    with pytest.raises(MpjaxError, match=r"tolower\(x\).*C\(x\)"):
        load(text)
    assert len(load(text, "y ~ C(x)").terms) == len(set(labels.split()))


def test_names_and_levels_in_the_formula_match_in_one_way_only(load):
    text = rows_of("Y,dose,Dose,g", Y, X, Y[::-1], ["Low", "High", "Low", "High", "High"])
    design = load(text, "y ~ Dose + C(G, Treatment('low'))")
    assert design.terms == ("Intercept", "Dose", "C(G, Treatment('low'))[T.High]")
    assert design.matrix[:, 1].tolist() == Y[::-1]
    with pytest.raises(MpjaxError, match="'dose' or 'Dose'"):
        load(text, "y ~ DOSE")


@pytest.mark.parametrize(
    ("delimiter", "y", "x", "expected"),
    [
        (";", "1 2 4", "1,123 2,273 3,500", None),
        (";", "1,5 2 4", "1,123 2,273 3,500", [1.123, 2.273, 3.5]),
        (";", "1,5 2 4", "673 1.123 2.273", [673, 1123, 2273]),
        (";", "1,5 2 4", "673 1,123 2,273", None),
        ("\t", "1.5 2 4", "673 1,123 2,273", [673, 1123, 2273]),
        (",", "1 2 4", "673 1.123 2.273", None),
        (",", "1 2 4", "673 1.120 845.273", None),
        (",", "1 2 4", "2 1.123 2.273", [2, 1.123, 2.273]),
        (" ", "1 2 4", "673 1.123 2.273", None),
        (";", "1 2 4", "673 1.123 2.273.000", [673, 1123, 2273000]),
    ],
)
def test_marks_of_thousands(load, delimiter, y, x, expected):
    text = rows_of("y,x", y.split(), x.split(), delimiter=delimiter)
    if expected:
        assert load(text).matrix[:, 1].tolist() == expected
    else:
        with pytest.raises(MpjaxError, match="may mean"):
            load(text)


@pytest.mark.parametrize("mark", ["-", "?", "—", "--", "n.a.", "??"])
def test_placeholders_among_words(load, mark):
    text = rows_of("y,x", Y, ["a", "b", mark, "a", "b"])
    with pytest.raises(MpjaxError, match="line 4, which may stand for a missing value"):
        load(text)
    assert load(text, missing=mark).dropped.tolist() == [4]
    assert len(load(text, "y ~ C(x)").terms) == 3


def test_a_minus_beside_a_plus_is_a_level(load):
    assert load(rows_of("y,x", Y, "+-+--")).terms == ("Intercept", "x[T.-]")


def test_merged_cells_saved_as_text(load):
    text = rows_of("y,x", [*Y, 1], ["a", "", "b", "", "a", ""])
    with pytest.raises(MpjaxError, match="merged cells"):
        load(text)
    assert load(text, missing="").dropped.tolist() == [3, 5, 7]


def test_messages_name_arguments_or_flags_and_leave_the_users_text_alone(load):
    text = "y,x\n1,2\n2,--missing missing=\n3,4\n"
    with pytest.raises(MpjaxError, match=r"'--missing missing=' on .* with missing=, or"):
        load(text)
    with (
        named_as_flags(),
        pytest.raises(MpjaxError, match=r"'--missing missing=' .* --missing, or"),
    ):
        load(text)


def outcome(load, text, formula):
    try:
        design = load(text, formula)
    except MpjaxError as error:
        return str(error)
    return (
        design.terms,
        design.matrix.tolist(),
        design.y.tolist(),
        design.rows.tolist(),
        design.notes,
    )


def test_large_and_small_files_are_read_alike(load, monkeypatch):
    """Random files go through pandas in small blocks, and through Python's csv module."""
    choose = random.Random(2)
    odd = [
        "",
        "NA",
        " 7 ",
        "1.250",
        "1,5",
        "inf",
        "1e3",
        "TRUE",
        "a",
        '"1,234"',
        '"a\nb"',
        '5"',
        "1.10",
    ]
    monkeypatch.setattr(delimited, "SAMPLE_ROWS", 10)
    refused = []
    for _ in range(40):
        delimiter, mark = choose.choice([",.", ";,", "\t."])
        lines = ["y,x,g".replace(",", delimiter)]
        for _ in range(25):
            cells = [
                f"{choose.uniform(-9, 9):.2f}".replace(".", mark),
                str(choose.randrange(9)),
                choose.choice("ab"),
            ]
            if choose.random() < 0.05:
                cells[choose.randrange(3)] = choose.choice(odd)
            lines.append(delimiter.join(cells[: 3 - (choose.random() < 0.03)]))
            lines += [choose.choice(["", delimiter * 2])] * (choose.random() < 0.03)
        text, formula = "\n".join(lines), choose.choice(["y ~ x + g", "y ~ C(x)"])
        small = outcome(load, text, formula)
        with monkeypatch.context() as patched:
            patched.setattr(delimited, "_SMALL_FILE_BYTES", 0)
            patched.setattr(records, "_BYTES_AT_ONCE", 16)
            assert outcome(load, text, formula) == small, text
        refused.append(isinstance(small, str))
    # Equal refusals alone would say nothing of the values.
    assert 0 < sum(refused) < len(refused) / 2


@pytest.mark.parametrize("order", ["y x note", "note y x", "y note x"])
@pytest.mark.parametrize(
    "note", ["12 High St\nSpringfield, IL, 62701", "1. a, b\n2. c, d\n3. e, f"]
)
def test_quoted_cells_of_several_lines_are_read(load, order, note):
    rows = [
        {"y": y, "x": x, "note": f'"{note}"'} for y, x in [(1.5, 2), (3.1, 9), (2.2, 4), (7, 5)]
    ]
    lines = [order.split(), *([str(row[name]) for name in order.split()] for row in rows)]
    assert load("\n".join(map(",".join, lines))).y.tolist() == [1.5, 3.1, 2.2, 7]


@pytest.mark.parametrize(
    "text",
    [
        'y,x,n\n1,2,a\n3,4,"big\n5,7,b\n2,9,c\n',
        'n,y,x\na,1,2\n"b,3,4\n5 in",5,7\nc,2,9\n',
        'y,x,"n\n1,2,5 in"\n3,4,a\n5,7,b\n2,9,c\n',
    ],
)
def test_a_stray_quote_does_not_swallow_rows(load, text):
    with pytest.raises(MpjaxError, match="not closed"):
        load(text)
