"""Tables from R, pandas and spreadsheets: row names, totals, labels, dates and the like."""

import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_reading import columns, load, refusal, warned

from qnopt.errors import ProblemError
from qnopt.problem.reading.whole_rows import read_new_table, rows_as_text

SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None)
CLEAN = {"x": [1, 2, 3, 4], "y": [2.1, 4.1, 6.3, 7.9]}
MATRIX = [[1, 2.1], [2, 4.1], [3, 6.3], [4, 7.9]]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")

    def write(content, name="t.csv"):
        (folder / name).write_text(content, encoding="utf-8")
        return str(folder / name)

    return write


def as_r_writes(names, separator, decimal=".", corner=False, quote='"'):
    header = [f"{quote}{each}{quote}" for each in [""] * corner + ["x", "y"]]
    rows = [
        [f"{quote}{name}{quote}", str(x), str(y).replace(".", decimal)]
        for name, x, y in zip(names, *CLEAN.values(), strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


@pytest.mark.parametrize("names", ["1234", [3, 17, 5, 40], ["Fiat 128", "b", "c", "d"]])
@pytest.mark.parametrize("corner", [False, True])
@pytest.mark.parametrize("marks", [" .", "\t.", ",.", ";,", " ,"])
def test_r_with_quoted_row_names(save, names, corner, marks):
    path = save(as_r_writes(names, *marks, corner))
    assert columns(load(path)) == CLEAN and not warned(load(path))
    assert columns(load({"A": {"file": path}}, "A")) == {"A": MATRIX}


@pytest.mark.parametrize("separator", " \t,;")
def test_a_header_one_cell_short_is_not_guessed_at(save, separator):
    path = save(as_r_writes("1234", separator, quote=""))
    assert "one cell short" in refusal(path)
    assert "one cell short" in refusal({"A": {"file": path}}, "A")


def test_r_with_an_empty_last_column(save):
    content = '"x"\t"y"\t"note"\n"1"\t5\t2\t\n"2"\t7\t3\t\n'
    assert columns(load(save(content))) == {"x": [5, 7], "y": [2, 3]}


@pytest.mark.parametrize("separator", ",;\t")
def test_a_table_of_labels_alone(save, separator):
    content = "x,y\nNew York,Los Angeles\nSan Diego,Route 66\n".replace(",", separator)
    assert columns(load(save(content)))["x"] == ["New York", "San Diego"]
    assert columns(load(save("x\nNew York\nSan Diego\n")))["x"] == ["New York", "San Diego"]


def test_words_may_name_rows_without_quotes(save):
    document = load(save(as_r_writes("abcd", "\t", quote="")))
    assert columns(document) == CLEAN and warned(document) == ["row_names"]
    assert "one cell short" in refusal(save(as_r_writes("aabb", "\t", quote="")))
    assert columns(load(save("x\ty\n1\t5\t\n2\t7\t\n"))) == {"x": [1, 2], "y": [5, 7]}


@pytest.mark.parametrize("index", [None, [7, 3, 9, 4], list("abcd")])
@pytest.mark.parametrize("headers", [None, ["x", "y"]])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_the_index_of_pandas_is_no_part_of_a_matrix(save, index, headers, options):
    path = save(pd.DataFrame(MATRIX, index, headers).to_csv(lineterminator="\n", **options))
    assert columns(load({"A": {"file": path}}, "A")) == {"A": MATRIX}
    assert columns(load({"y": {"file": path, "column": 3}}, "y")) == {"y": CLEAN["y"]}


def test_numbered_columns_without_an_index_earn_a_warning(save):
    entry = {"file": save("0,1\n1.0,2.1\n2.0,4.1\n")}
    assert warned(load({"A": entry}, "A")) == ["numbered_header"]
    assert not warned(load({"A": {**entry, "skip": 0}}, "A"))


@pytest.mark.parametrize(
    "rows",
    [
        "A,1,2.1\nB,2,4.1\nC,3,6.3\nD,4,7.9\n合計,10,20.4",
        "A,1,2.1\nB,2,4.1\nC,3,6.3\nD,4,7.9\n,10,20.4",
        "A,1,21.1\nB,2,41.1\nC,3,63.3\nD,4,79.9\nYhteensä,10,205.5",
        "Razem,10,20.4\nA,1,2.1\nB,2,4.1\nC,3,6.3\nD,4,7.9",
        "A,1,2.1\nA,2,4.1\nA Ergebnis,3,6.2\nB,3,6.3\nB,4,7.9\nB Ergebnis,7,14.2",
    ],
)
def test_totals_in_any_language(save, rows):
    assert "summary" in refusal(save("g,x,y\n" + rows))


@pytest.mark.parametrize(
    "rows",
    [
        "a,1,2\nb,2,4\nc,3,6",
        "a,1,2.1\nb,2,4.1\nc,3,6.2",
        "a,0,0\nb,1,2\nc,2,4\nd,3,6",
        "a,1,10\nb,1,10\nc,2,20\nd,4,40\ne,8,80\nf,16,160",
        "a,1,2.1\nb,2,4.1\nc,3,6.3\nd,4,7.9\ne,10,19.7",
        "a,1,2\na,2,4\na,3,6\nb,1,2\nb,2,4\nb,3,6\nc,1,2\nc,2,4\nc,3,6",
    ],
)
def test_sums_by_chance(save, rows):
    document = load(save("g,x,y\n" + rows))
    assert len(columns(document)["y"]) == rows.count("\n") + 1 and not warned(document)


def test_subtotals_by_chance_are_not_refused(save):
    rows = "s0,2,4.2\ns1,7,13.9\ns2,9,18.1\ns3,1,1.9\ns4,5,10.2\ns5,6,12.1\ns6,4,7.7"
    assert len(columns(load(save("g,x,y\n" + rows)))["y"]) == 7


def test_a_sum_without_a_label_and_a_mean_earn_a_warning(save):
    for rows in ("x,y\n1,2.1\n2,4.1\n3,6.3\n4,7.9\n10,20.4", "g,x,y\na,1,2.11\nb,2.5,4.15\n"
                 "c,7,9.34\nØ,3.5,5.2"):  # fmt: skip
        assert warned(load(save(rows))) == ["summary_row"]


@SEEDED
@given(st.integers(0, 2**32), st.integers(4, 60))
def test_measurements_are_read_whole_and_their_total_is_not(save, seed, count):
    frame = pd.DataFrame(np.random.default_rng(seed).uniform(1, 50, (count, 2)), columns=["x", "y"])
    frame.index = [f"s{k}" for k in range(count)]
    assert len(columns(load(save(frame.round(2).to_csv())))["x"]) == count
    frame.loc["Σ"] = frame.round(2).sum()
    assert "summary" in refusal(save(frame.round(2).to_csv()))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("TRUE|False|wahr|FAUX", [1, 0, 1, 0]),
        ("2.1%|50 %", [0.021, 0.5]),
        ("2,5%|1,250%", [0.025, 0.0125]),
        ("0:30|13:00:01.5|1:00 PM|1 days 00:00:00", [1800, 46801.5, 46800, 86400]),
        ("1970-01-02|1970/1/3 12:00|1970-01-02T06:00:00+06:00", [1, 2.5, 1]),
        ("01.02.1970|13.01.1970", [31, 12]),
        ("01/02/1970|1/13/1970", [1, 12]),
        ("5 Jan 1970|February 1, 1970", [4, 31]),
    ],
)
def test_notations(save, cells, expected):
    path = save("x;y\n" + "".join(f"7;{cell}\n" for cell in cells.split("|")))
    assert columns(load(path))["y"] == expected
    assert warned(load(path)) == ["converted_column"] * ("TRUE" not in cells)


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        ("01/02/2024|03/04/2024", "ambiguous"),
        ("13/02/24|14/02/24", "two digits"),
        ("2024-02-28|2024-02-30", "row 2 of column 'y' holds '2024-02-30', not a date"),
        ("5%|7", "not a percentage"),
        ("1,250%|2%", "decimal mark"),
        ("TRUE|#NV", "has no value"),
        ("oak|pine", "holds labels, not numbers"),
    ],
)
def test_notations_in_doubt(save, cells, says):
    assert says in refusal(save("x;y\n" + "".join(f"7;{cell}\n" for cell in cells.split("|"))))


@SEEDED
@given(
    st.lists(st.dates(datetime.date(1000, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"]),
)
def test_a_date_is_right_or_ambiguous(save, dates, form):
    path = save("x,y\n" + "".join(f"7,{each.strftime(form)}\n" for each in dates))
    found = columns(load(path))["y"]
    days = [(each - datetime.date(1970, 1, 1)).days for each in dates]
    assert found == days or "ambiguous" in refusal(path)


def test_a_gap_at_the_start_of_a_row_is_no_comment(save):
    assert "has no value" in refusal(save("x;y\n1;2\n#NV;3\n4;5\n"))


def test_letter_case(save):
    assert columns(load(save("Title,1\nX,Y\n1,2\n3,5\n"))) == {"x": [1, 3], "y": [2, 5]}
    assert columns(load(save("Time,TIME,E\n1,2,3\n"), "time + e")) == {}


def test_labels_and_keys(save):
    path = save("id,ion,y,day\np,Na,1,2024-01-01\nq,NA,2,2024-01-02\nr,K,4,2024-01-03\n")
    assert "spell it out" in refusal(path, 'y*(ion == "K")')
    document = load({"file": path, "missing": "drop"}, 'y*(ion == "K")*(day == "2024-01-01")')
    assert columns(document)["ion"] == ["Na", "K"] and columns(document)["day"][0] == "2024-01-01"
    assert [each.formula.labels.as_list() for each in document.row_keys] == [["p", "r"]]
    assert [row[0] for row in rows_as_text(document, path).rows] == ["p", "r"]
    assert list(read_new_table(path, {"y", "absent"}).columns) == ["y"]


def test_several_tables(save):
    first, second = save("k,x\n1,2\n", "a.csv"), save("k,y (m)\n1,3\n", "b.csv")
    entry = {"y": {"file": second, "column": "y (m)"}}
    assert columns(load([first, second, entry])) == {"x": [2], "y": [3]}
    assert columns(load({"file": first, **entry})) == {"x": [2], "y": [3]}
    assert "column of both" in refusal([first, second], "k")


def test_inline_labels():
    document = load({"food": ["bread", "brown rice"], "x": ["pi", "2*e"], "y": {"oak": 1}}, "1")
    assert columns(document) == {"food": ["bread", "brown rice"]}
    assert "oops" in refusal({"x": [1, "oops"]}, "x")


PIECES = [*'xy01,;\t "\n\n\n%:-', "TRUE", "2024-01-05", "#NV", "x,y\n", "1,2\n", ",0,1\n", "1e308"]


@settings(SEEDED, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_is_read_or_refused(save, pieces):
    path = save("".join(pieces))
    for data in (path, {"file": path, "missing": "drop"}, {"y": {"file": path}}):
        with contextlib.suppress(ProblemError):
            rows_as_text(load(data, 'y + (x == "a")'), path)
