import random
import statistics

import numpy as np
import pandas as pd
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files.reading import as_table
from mpjax._tables.formulas.design import build_design

ROWS = [
    *((2.9, 1.2, 61), (2.4, 2.1, 72), (4.8, 2.9, 58), (4.1, 4.4, 80), (6.9, 5.0, 66)),
    *((6.0, 6.3, 75), (8.8, 7.1, 70), (7.9, 7.8, 64), (9.1, 9.2, 83), (11.3, 10.5, 69)),
]
Y = [row[0] for row in ROWS]
STATISTICS = {
    **{"Total": sum, "N": len, "Mean": statistics.mean, "S.D.": statistics.stdev},
    **{"Min": min, "Median": statistics.median, "Max": max},
}
NAMES = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple", "Oak", "Pine"]
IDS = {"numbered": [f"p{i}" for i in range(1, 11)], "numbers": range(1, 11), "names": NAMES}


def lines(labels, rows):
    return [",".join([str(label), *map(str, row)]) for label, row in zip(labels, rows, strict=True)]


def summary(rows, names, label):
    figures = [[round(STATISTICS[n](c), 3) for c in zip(*rows, strict=True)] for n in names]
    return lines(map(label, names), figures)


def table(*parts):
    return "\n".join(["id,y,x,w", *(line for part in parts for line in part)]) + "\n"


@pytest.mark.parametrize("place", ["below", "above", "between"])
@pytest.mark.parametrize(
    ("ids", "label", "names"),
    [
        ("numbered", str, list(STATISTICS)),
        ("numbers", str.upper, ["N", "Total"]),
        ("names", str, ["Mean", "S.D.", "Min", "Max"]),
        ("names", lambda name: "Yew", ["Total"]),
        ("numbered", lambda name: "", ["Mean", "S.D."]),
        ("numbers", lambda name: f"Zz{name[::-1]}", ["Total", "N", "Mean", "Min", "Max"]),
    ],
)
def test_proven_summaries_are_left_out_and_listed(load, place, ids, label, names):
    data = lines(IDS[ids], ROWS)
    whole, first, second = (summary(rows, names, label) for rows in (ROWS, ROWS[:5], ROWS[5:]))
    parts = {
        "below": (data, whole),
        "above": (whole, data),
        "between": (data[:5], first, data[5:], second, whole),
    }[place]
    design = load(table(*parts))
    assert (design.y.tolist(), design.dropped.tolist()) == (Y, [])
    (note,) = design.notes
    assert note.count("(") == sum(map(len, parts)) - len(ROWS)


def test_a_total_needs_no_label_and_may_be_sorted_among_the_rows(load):
    data, total = lines(NAMES, ROWS), summary(ROWS, ["Total"], lambda name: "Forest")
    assert load(table(data[:5], total, data[5:])).y.tolist() == Y
    bare = [line.partition(",")[2] for line in ["id,y,x,w", *data, *total]]
    assert load("\n".join(bare)).y.tolist() == Y


def test_totals_of_groups_in_a_long_table(load):
    rows = ["year,sex,y,x"]
    for year, (a, b) in enumerate(zip(ROWS[:5], ROWS[5:], strict=True), start=2001):
        rows += [f"{year},f,{a[0]},{a[2]}", f"{year},m,{b[0]},{b[2]}"]
        rows.append(f"{year},total,{a[0] + b[0]:.1f},{a[2] + b[2]}")
    for order in (rows[1:], sorted(rows[1:], key=lambda row: row.split(",")[1])):
        assert sorted(load("\n".join([rows[0], *order])).y) == sorted(Y)


def test_a_label_is_a_question_also_where_every_row_stands_out(load):
    """Most cells under `sex` are empty, so even the observations break that column's pattern."""
    rows = ["id,sex,y,x,w"]
    for at in (0, 2, 4):
        rows += lines([f"{at + 1},f", f"{at + 2},m"], ROWS[at : at + 2])
        rows += [f"{name},,1,2,3" for name in ("N", "Min", "Max", "Mean")]
    with pytest.raises(MpjaxError, match="is labelled"):
        load("\n".join(rows))


def test_a_repeated_statistic_among_names_is_no_level(load):
    data = lines(NAMES, ROWS)
    with pytest.raises(MpjaxError, match="Line 7 is labelled 'Median'"):
        load(table(data[:5], ["Median,1,2,3"], data[5:], ["Median,4,5,6"]))


@pytest.mark.parametrize("labels", [("Mean a", "Mean b"), ("First", "Second")])
def test_the_means_of_groups_below_all_the_data(load, labels):
    means = summary(ROWS[:5], ["Mean"], lambda _: labels[0])
    means += summary(ROWS[5:], ["Mean"], lambda _: labels[1])
    assert load(table(lines("aaaaabbbbb", ROWS), means)).y.tolist() == Y


def test_extremes_under_unknown_names(load):
    extremes = summary(ROWS, ["Min", "Max"], {"Min": "Least", "Max": "Most"}.get)
    assert load(table(lines(IDS["numbered"], ROWS), extremes)).y.tolist() == Y


@pytest.mark.parametrize("label", ["", "Max"])
def test_an_odd_row_that_the_total_counts_is_an_observation(load, label):
    data = lines([*NAMES[:4], label, *NAMES[5:]] if label else [*NAMES[:9], label], ROWS)
    assert load(table(data, summary(ROWS, ["Total"], str))).y.tolist() == Y


def test_a_total_under_a_long_file_with_ids(load):
    values = np.random.default_rng(0).integers(0, 1000, (25_000, 3)).tolist()
    data = lines((f"p{i}" for i in range(len(values))), values)
    design = load(table(data, summary(values, ["Total", "Mean"], str)))
    assert design.y.tolist() == [row[0] for row in values]
    with pytest.raises(MpjaxError, match="Line 25002 is labelled 'Total'"):
        load(table(data, ["Total,1,2,3"]))


def test_what_pandas_describes_below_a_frame(load):
    frame = pd.DataFrame(ROWS, columns=["y", "x", "w"])
    assert load(pd.concat([frame, frame.describe()]).to_csv()).y.tolist() == Y


@pytest.mark.parametrize(
    "last",
    [
        "Total,70,50,600",
        "Mean (n=10),1,2,3",
        "Max,5.5,3,70",
        "p11,64.2,56.5,698",
        "p11,6.42,5.65,69.8",
    ],
)
def test_half_the_evidence_is_a_question_that_an_option_answers(load, last):
    text = table(lines(IDS["numbered"], ROWS), [last])
    with pytest.raises(MpjaxError, match=r"Line 12 .*summary_rows=\[12\].*summary_rows=\[\]"):
        load(text)
    assert load(text, summary_rows=[12]).y.tolist() == Y
    assert len(load(text, summary_rows=[]).y) == 11
    with pytest.raises(MpjaxError, match="lines 2 to 12"):
        load(text, summary_rows=[13])


def test_a_doubtful_row_that_is_not_used_is_no_obstacle(load):
    assert load(table(lines(NAMES, ROWS), ["Total,,50,600"])).y.tolist() == Y


@pytest.mark.parametrize(
    "text",
    [
        "y,x\n1,2\n2,4\n3,6\n",
        "y,x\n1,5\n1,7\n1,2\n3,4\n",
        "y,x\n1,10\n2,20\n4,40\n5,50\n3,30\n",
        "y,x,z\n5.1,-1,-1\n6.3,1,-1\n7.2,-1,1\n9.4,1,1\n7.0,0,0\n",
        "id,y,x\nOH,3.1,2\nOR,4.7,9\nPA,2.2,4\nRI,5.9,1\nSD,3.3,7\n",
        "id,y,x\nAda,3.1,2\nMax,4.7,9\nBo,2.2,4\nMin,5.9,1\nCyrus,3.3,7\n",
        "id,y,x\npoor,3.1,2\naverage,4.7,9\ngood,2.2,4\ngood,5.9,1\npoor,2,2\naverage,3.3,7\n",
        "id,y,x\npartial,3.1,2\ntotal,4.7,9\npartial,2.2,4\npartial,5.9,1\ntotal,3.3,7\n",
    ],
    ids=["line", "sum", "middle", "centre point", "state", "people", "grade", "operation"],
)
def test_observations_that_resemble_summaries_stay(load, text):
    design = load(text)
    assert (len(design.y), design.notes) == (text.count("\n") - 1, ())


def test_no_row_of_a_random_table_is_left_out():
    choose = random.Random(1)
    for seed in range(150):
        generator = np.random.default_rng(seed)
        shape = (choose.choice([4, 6, 10, 30]), choose.choice([1, 2, 3, 5]))
        values = generator.poisson(choose.choice([1, 4, 40]), shape) / choose.choice([1, 10])
        assert as_table(pd.DataFrame(values)).summaries == ()


def test_a_frame_loses_proven_totals_but_is_not_stopped_by_a_label():
    frame = pd.DataFrame(ROWS, columns=["y", "x", "w"]).assign(id=NAMES)
    proven = pd.concat([frame, frame.sum(numeric_only=True).to_frame().T])
    assert build_design("y ~ x", as_table(proven), "real").y.tolist() == Y
    design = build_design("y ~ x", as_table(frame.replace("Pine", "Total")), "real")
    assert design.y.tolist() == Y and "'Total', but was kept" in design.notes[0]


@pytest.mark.parametrize(
    ("labels", "y", "x"),
    [
        ("p0 p1 p2 p3 p4 p5 p6 p7 Max", [2, 2, 7, 4, 9, 3, 1, 4, 9], [6, 8, 6, 3, 7, 0, 4, 3, 8]),
        ("ctl P NP ctl P NP Mean", [5, 4, 8, 2, 12, 5, 6], [9, 11, 6, 19, 7, 17, 12]),
        ("M Ada Bo Cyrus Dee", [10, 17, 7, 7, 9], [16, 19, 12, 18, 15]),
        ("p0 p1 p2 p3 N", [14, 10, 3, 13, 4], [7, 11, 16, 13, 4]),
        ("Ada Bo Cyrus Dee Sum", [0, 1, 1, 0, 2], [1, 0, 1, 1, 3]),
        ("Min Max Ada Bo Cyrus Dee Emil", [5, 16, 5, 16, 6, 9, 9], [3, 19, 19, 10, 19, 5, 3]),
    ],
)
def test_a_name_and_small_numbers_that_agree_are_only_a_question(load, labels, y, x):
    frame = pd.DataFrame({"id": labels.split(), "y": y, "x": x})
    with pytest.raises(MpjaxError, match="may be a summary"):
        load(frame.to_csv(index=False))
    design = build_design("y ~ x", as_table(frame), "real")
    assert design.y.tolist() == y and "but was kept" in design.notes[0]


def test_a_last_total_with_mixed_weak_evidence_is_a_question(load):
    with pytest.raises(MpjaxError, match="may be a summary"):
        load("id,y,x,w\nA,9,2,3\nB,3,4,4\nC,6,0,0\nD,6,5,2\nTotal,6,4,9\n")


@pytest.mark.parametrize("label", ["Total", "Summe"])
def test_a_last_total_that_adds_up_needs_no_more_digits(load, label):
    assert load(f"id,y\na,0\nb,1\nc,1\nd,0\n{label},2\n", "y ~ 1").y.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("label", ["Mean", "Zz", ""])
def test_groups_vouch_for_each_others_summaries(load, label):
    """No one of these means has digits enough on its own."""
    groups = {"a": [3, 9, 4, 7], "b": [12, 5, 8, 10], "c": [6, 1, 2, 14], "d": [7, 7, 15, 2]}
    rows = ["g,y"]
    for name, values in groups.items():
        rows += [*(f"{name},{value}" for value in values), f"{label},{statistics.mean(values)}"]
    assert load("\n".join(rows), "y ~ 1").y.tolist() == [y for own in groups.values() for y in own]


@pytest.mark.parametrize(
    "columns",
    [
        {"y": [1.0] * 9 + [1.321, 2, 3, *np.arange(5.0, 900)]},
        {"y": [4, 9, 5, 3, 1, 8, 8, 8, 8], "x": [1.5, 2.25, 0.5, 1, 3, *[0.144] * 4], "w": [0] * 9},
        {"y": [0, 10, 20, 40] * 3, "g": np.repeat(["poor", "average", "good"], 4)},
        {"y": [9, 9, 8, 9, 9, 8, 8, 7, 8], "x": [6, 6, 6, 3, 3, 4, 3, 6, 5]},
    ],
    ids=["sorted ties", "a constant stretch", "a level", "small sums"],
)
def test_weak_coincidences_do_not_add_up_to_proof(columns):
    assert as_table(columns).summaries == ()


def test_a_row_that_a_rounded_mean_can_spare_is_not_left_out():
    frame = {"id": [*"12345", "Mean"], "g": [*"aabbc", ""], "y": [1, 1, 3, 4, 2, 2.2]}
    frame |= {"x": [1, 5, 2, 3, 3, 2.8], "w": [0, 2, 1, 1, 1, 1]}
    assert as_table(frame).summaries == (5,)


def test_a_subject_named_total_is_not_lost_to_a_chance_sum():
    firms = ["BP", "Eni", "Total", "Shell", "Exxon", "Repsol", "OMV"]
    assert as_table({"firm": firms, "spills": [2, 3, 5, 9, 4, 1, 7]}).summaries == ()


GRADES = {"poor": ROWS[:3], "average": ROWS[3:7], "good": ROWS[7:]}


@pytest.mark.parametrize(
    ("names", "label"), [(["N", "S.D."], str), (["Mean"], str), (["Total"], lambda name: "")]
)
def test_a_level_that_names_a_statistic_does_not_hide_its_groups_summaries(load, names, label):
    rows = ["g,id,y,x,w"]
    for grade, own in GRADES.items():
        ids = [NAMES[ROWS.index(row)] for row in own]
        rows += [f"{grade},{line}" for line in (*lines(ids, own), *summary(own, names, label))]
    assert load("\n".join(rows)).y.tolist() == Y


def test_recurring_names_are_no_levels_if_most_of_their_rows_fit(load):
    """The second mean is a whole number, which alone shows nothing."""
    labels = [*"FFFF", "N", "Mean", "SD", *"MMM", "N", "Mean", "SD", "N", "Mean", "SD"]
    y = [1, 4, 2, 6, 4, 3.25, 2.22, 4, 3, 2, 3, 3, 1, 7, 3.14, 1.68]
    with pytest.raises(MpjaxError, match="may be a summary"):
        load("\n".join(["g,y", *lines(labels, zip(y))]), "y ~ 1")


def test_both_extremes_need_no_labels(load):
    extremes = summary(ROWS, ["Min", "Max"], lambda name: "")
    bare = [line.partition(",")[2] for line in table(lines(NAMES, ROWS), extremes).split()]
    assert load("\n".join(bare)).y.tolist() == Y


@pytest.mark.parametrize(
    "rescale",
    [lambda v: v - 100 / 7, lambda v: v / 60, lambda v: (v / 100).astype(np.float32).astype(float)],
    ids=["centred", "hours", "single precision"],
)
def test_many_digits_on_a_coarse_lattice_prove_nothing(rescale):
    """Whole numbers often are the mean or a quartile of their neighbours, however rescaled."""
    generator = np.random.default_rng(0)
    for size in [6, 8, 12, 16] * 50:
        counts = generator.integers(10, 22, size)
        counts[-1] = np.quantile(counts[:-1], generator.choice([0.25, 0.5, 0.75])).round()
        assert as_table({"y": rescale(counts)}).summaries == ()


@pytest.mark.parametrize(
    "columns",
    [
        {"y": [1, 2, 4, 8, 16, 32, 64], "x": [0.5, 1, 2, 4, 8, 16, 32]},
        {"row": [1, 2, 3], "y": [4.5, 1.25, 0.5]},
        {"y": [0, 0, 0, 0, 0, 3, 0], "x": [0, 0, 0, 1, 0, 0, 0], "w": [0] * 7},
        {"y": [1e-16, 2e-16, -0.3777486, -1.6600616, -7e-17, 0.7383369, -1.5e-16, 2.6e-16]},
        {"a": [2, 269, 272, 273, 274, 275, 276], "b": [2, 185, 186, 187, 188, 188, 189]},
    ],
    ids=["doubling doses", "row numbers", "zeros", "rounding errors", "a low first row"],
)
def test_a_pattern_in_the_observations_is_no_summary(columns):
    assert as_table(columns).summaries == ()


def test_rows_of_zeros_beside_a_total_stay():
    frame = {"id": [*"abcde", "Total"], "y": [3, 14, 25, 0, 0, 42], "x": [7, 0, 61, 0, 0, 68]}
    assert as_table(frame).summaries == (5,)


def test_a_name_that_stands_once_for_each_level_is_no_level(load):
    text = table(lines("aaaaabbbbb", ROWS), ["Mean,4,3,67", "Mean,9,8,1"])
    with pytest.raises(MpjaxError, match="may be a summary"):
        load(text)


def test_a_doubtful_row_without_a_name_proves_no_other():
    """Without the rows of the two rare levels, one holds a mean and the other the count."""
    y = [85.2, 85.2, 86.9, 24, 10, 13, 17.4, 18.3, 19.1, 17.7, 19.4, 35]
    assert as_table({"y": y, "g": [*"aaabc", *"eeeemmm"]}).summaries == ()
