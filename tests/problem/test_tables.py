"""Tables as people save them give the right numbers, or a refusal that names the cause."""

import contextlib
import csv
import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt
from qnopt.errors import ProblemError
from qnopt.language.syntax import Numbers
from qnopt.limits import MAX_NESTING
from qnopt.problem.build import build_problem
from qnopt.problem.document import Document
from qnopt.problem.reader import read_document
from qnopt.problem.tables import delimited, table, text


@pytest.fixture(scope="module")
def file(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("tables") / "t.csv"


def load(data: object, formula: str = "t + y") -> Document:
    return read_document({"data": data, "variables": ["a"], "residuals": f"a + {formula}"})


def saved(file: Path, content: str | bytes, **options: object) -> dict[str, object]:
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    return {"file": str(file), **options}


def values(document: Document) -> dict[str, Any]:
    formulas = {each.name: each.formula for each in document.data}
    return {k: each.values.tolist() for k, each in formulas.items() if isinstance(each, Numbers)}


@pytest.mark.parametrize(
    "content",
    [
        "t,y\r1,2.5\r3,-4",
        "sep=;\nt;y\n1;2,5\n3;\u22124\n",
        "t y\n1 2,5\n3 -4\n",
        "t\ty\t\n1\t2,5\t\n\t\t\n3\t-4\t\n",
        "  t   y\n  1  2.5\n  3 -.4D+01\n",
        "# run 3, 2024\n# t y\n1 2.5\n# 7 7\n3 -4\n",
        '"t" "y"\n"1" 1 2.5\n"2" 3 -4\n',
        "Run 3, March\nRate,100\n2024\n\nt,y\ns,m/s\n1,2.5\n3,-4\n",
        "t,y\nseconds,furlongs\n1,2.5\nt,y\n3,-4\n",
        "Rate,100,200\nsite,t,y\nA,1,2.5\n#2,3,-4\n",
        "k,t,y\n1,1,2.5\n# 2,9,9\n3,3,-4\n",
        ' t , "y" ,note\n1, "2.5" ,"a\n7,7,""b"""\n3,-4\n',
        't,y,note,note\n1,2.5,5" pipe;x,\n3,-4,a;b,\n',
        "t,y,10,20\n1,2.5,0,0\n3,-4,0,0\n",
        ",t,y\n0,1,2.5\n1,3,-4\n\x1a",
        "```csv\nt,y\n1,2.5\n3,-4\n```\n",
    ],
)
def test_forms_of_one_table(file: Path, content: str) -> None:
    assert values(load(saved(file, content))) == {"t": [1, 3], "y": [2.5, -4]}


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("y\n3,52\n1\n", {}, [3.52, 1]),
        ("y\n1.234\n2.500\n", {}, [1.234, 2.5]),
        ("y\n1 234\n12 345\n", {}, [1234, 12345]),
        ("y\n1,234.5\n2,000.25\n", {}, [1234.5, 2000.25]),
        ("Run 3, March\ny\n3,52\n1,5\n", {}, [3.52, 1.5]),
        ("y\n[m]\n1\n", {}, [1]),
        ('t,y\n1,"1,234"\n2,2.5\n', {}, [1234, 2.5]),
        ("t;y\n1;1.234\n2;2,5\n", {}, [1234, 2.5]),
        ("t;y\n0,5;1,234\n", {}, [1.234]),
        ("t;y\n1;1\xa0234,5\n2;1'000\n", {}, [1234.5, 1000]),
        ("t;y\n1;1,234\n", {"decimal": "point"}, [1234]),
        ("t;y\n1;1,234\n", {"decimal": ","}, [1.234]),
        ("t:y\n1:2\n", {"delimiter": ":"}, [2]),
        ("y\n9\ny\n1\n", {"skip": 2}, [1]),
        ("t;y\n" + "1;1.000\n" * 1500 + "1;2,5\n", {}, [1000] * 1500 + [2.5]),
    ],
    ids=lambda each: str(each)[:30],
)
def test_numbers(file: Path, content: str, options: dict[str, object], expected: Any) -> None:
    assert values(load(saved(file, content, **options), "y")) == {"y": expected}


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ('t,y\n1,"1,234"\n', "t.csv:2:3: '1,234' in column 'y' is ambiguous"),
        ("t;y\n1;1.234\n", "decimal"),
        ("t\ty\n1\t1.234\n2\t987\n", "ambiguous"),
        ("day;t;y\n21.12;1;1,234\n", "ambiguous"),
        ("t;y\n" + "1;1\n" * 1500 + "1;1.234\n", "t.csv:1502:3"),
        ("t;y\n1;2,5\n2;3,5\n3;4.5\n", "row 3 of column 'y' holds '4.5', but the decimal mark"),
        ("t,y\n1,1,234\n2,5\n", "row 1 has 3 cells"),
        ("t,y,note\n1,5,\n2,1,234,\n3,5,\n4,5,\n", "row 2 has 4 cells"),
        ("t x y\n1 2 3\n4 5\n6 7 8\n", "row 2 has 2 cells"),
        ("t,y\n1,oops\n2,3\n", "row 1 of column 'y' holds 'oops'"),
        ("t,y\n<0.1,<0.1\n2,3\n", "row 1 of column 't'"),
        ("t,y\n5s,2 kg\n2,3\n", "holds '5s'"),
        ("t,y\nNA,NA\n2,3\n", "missing: drop"),
        ("t,y\n1,2\n#DIV/0!,3\n", "'#DIV/0!'"),
        ("t,y\n1,1e999\n", "not a finite number"),
        ('t,y,n\n1,2,"a\n3,4,b\n', "t.csv:2:5: this quote is never closed"),
        ('t,y,n\n1,2,"a\n3,4,"b\n5,6,c\n', "never closed"),
        ("n,t,y\na,1,2\nb,3,4\nTotal,4,6\n", "t.csv:4:1: the row 'Total'"),
        ("PK\x03\x04t,y\n", "not a text file"),
        ("", "no rows"),
    ],
    ids=lambda each: each[:30],
)
def test_refusals(file: Path, content: str, says: str) -> None:
    with pytest.raises(ProblemError) as caught:
        build_problem(load(saved(file, content)))
    assert says in str(caught.value)
    assert caught.value.place and caught.value.hint


@pytest.mark.parametrize(
    "option",
    [{"delimiter": "ab"}, {"decimal": ";"}, {"encoding": "zip"}, {"skip": 1.5}, {"missing": 0}],
)
def test_bad_options(file: Path, option: dict[str, object]) -> None:
    with pytest.raises(ProblemError, match="cannot be"):
        load(saved(file, "t,y\n1,2\n", **option))


def test_a_code_page_is_named(file: Path) -> None:
    entry = saved(file, "Время;y\n1;2\n".encode("cp1251"), column="время")
    with pytest.raises(ProblemError, match="encoding"):
        load({"t": entry})
    assert values(load({"t": {**entry, "encoding": "cp1251"}})) == {"t": [1]}


def test_without_a_header(file: Path) -> None:
    assert values(load({"y": saved(file, "1 2\n3 4\n")})) == {"y": [[1, 2], [3, 4]]}
    assert values(load({"y": saved(file, "3,52\n1,9\n", decimal="comma")})) == {"y": [3.52, 1.9]}
    assert load({"y": saved(file, "3,52\n1,9\n")}).warnings[0].code == "comma_read_as_delimiter"
    with pytest.raises(ProblemError, match="ambiguous"):
        load({"y": saved(file, "3,52\n1,9\n", column=1)})
    with pytest.raises(ProblemError, match="skip: 1"):
        load({"y": saved(file, "1,oops\n2,3\n4,5\n")})


def test_gaps_are_dropped_across_entries(file: Path) -> None:
    entry = saved(file, "Title\nt,y,u\n1,2,\n2,,1\nNA,3,1\n4,5,1\n")
    document = load({"t": {**entry, "column": 1, "missing": "drop"}, "y": {**entry, "column": "y"}})
    assert values(document) == {"t": [1, 4], "y": [2, 5]}
    title, dropped = (warning.text for warning in document.warnings)
    assert "start in line 3" in title
    assert "dropped 2 of 4 rows" in dropped and "rows 2 and 3" in dropped
    with pytest.raises(ProblemError, match="two ways"):
        load({"t": {**entry, "skip": 1}, "y": {**entry, "skip": 2}})


def test_blocks_keep_count(file: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 20)
    rows = "".join(f'{k},1,"a\n9,9,b"\n' if k % 7 == 0 else f"{k},1,\n\n" for k in range(50))
    assert values(load(saved(file, "t,y,n\n" + rows)))["t"] == list(range(50))
    with pytest.raises(ProblemError, match="csv:102:3: row 51 of"):
        build_problem(load(saved(file, "t,y,n\n" + rows + "1,x,\n")))


def test_npy(tmp_path: Path) -> None:
    path = str(tmp_path / "t.npy")
    np.save(path, np.array([[1, 2], [np.nan, 4], [5, 6]], ">f4"))
    assert values(load({"y": {"file": path, "column": 2}})) == {"y": [2, 4, 6]}
    assert values(load({"y": {"file": path, "missing": "drop"}})) == {"y": [[1, 2], [5, 6]]}
    with pytest.raises(ProblemError, match="row 2 of column 1 has no value"):
        load({"y": {"file": path}})
    np.save(path, np.array([(1, 2.5, "a")], [("t", "i4"), ("y", "f8"), ("n", "U1")]))
    assert values(load(path)) == {"t": [1], "y": [2.5]}
    for array, says in [([{}], "pickled"), ([1j], "complex"), ([[[1]]], "shape")]:
        np.save(path, np.array(array))
        with pytest.raises(ProblemError, match=says):
            load({"y": {"file": path}})
    for content in (b"", b"t,y\n1,2\n", Path(path).read_bytes()[:-4]):
        with pytest.raises(ProblemError, match="damaged"):
            load(saved(Path(path), content))


def test_limits(file: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(table, "MAX_ENTRIES", 3)
    with pytest.raises(ProblemError, match="too large"):
        load(saved(file, "t,y\n1,2\n3,4\n"))
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 10)
    with pytest.raises(ProblemError, match="a line of more"):
        load(saved(file, "t,y\n1,2.00000000000000\n"))


def test_a_document_pickles_at_the_nesting_limit() -> None:
    depth = MAX_NESTING - 1
    document = load({"y": np.arange(6.0).reshape(2, 3).T}, "sin(1 + 2*" * depth + "a" + ")" * depth)
    assert values(pickle.loads(pickle.dumps(document))) == {"y": [[0, 3], [1, 4], [2, 5]]}


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
NOTES = ["ok", "Köln", "a, b; c", 'a "b"', "two\nlines", "run 12345 of 7", "2024-01-05"]
HUNDREDTHS = st.integers(-(10**9), 10**9).map(lambda k: k / 100)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(HUNDREDTHS, HUNDREDTHS), min_size=1, max_size=6), st.data())
def test_round_trip(file: Path, rows: list[tuple[float, float]], data: st.DataObject) -> None:
    def pick(*choices: Any) -> Any:
        return data.draw(st.sampled_from(choices))

    decimal, thousands = pick((".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"))
    spelling = str.maketrans({".": decimal, ",": thousands, "-": pick("-", "\u2013")})
    ending, trailing, has_notes = pick("\n", "\r\n"), pick([], [""]), pick(False, True)
    stream = io.StringIO()
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(stream, delimiter=pick(*",;\t "), lineterminator=ending, quoting=quoting)
    stream.write(pick("", "Messreihe März\n\n", "# run 3, 2024\n", "Rate: 100 Hz; gain 2\n"))
    writer.writerow(["note"] * has_notes + ["t", "y", *trailing])
    writer.writerows(pick([], [["-"] * has_notes + ["[s]", "[m]", *trailing]]))
    for row in rows:
        cells = [f"{value:,.2f}".translate(spelling) for value in row]
        writer.writerow([pick(*NOTES)] * has_notes + cells + trailing)
        stream.write(pick("", ending))
    found = values(load(saved(file, stream.getvalue().encode(pick(*ENCODINGS)))))
    assert found == {"t": [t for t, _ in rows], "y": [y for _, y in rows]}


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*'ty12.,;\t "#\n\n\n\r\0é²', "NA", "t,y\n", "1,2\n"]), max_size=20)
)
def test_any_text_is_read_or_refused(file: Path, pieces: list[str]) -> None:
    entry = saved(file, "".join(pieces))
    for data in (entry, {"y": entry}, {"y": {**entry, "column": 2, "missing": "drop"}}):
        with contextlib.suppress(ProblemError):
            load(data)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_problem_files_are_decoded_alike(tmp_path: Path, encoding: str) -> None:
    problem = "```yaml\r\nname: Höhe\r\nvariables: [x]\r\nminimize: x^2\r\n```"
    (tmp_path / "p.yaml").write_bytes(problem.encode(encoding))
    assert read_document(tmp_path / "p.yaml").name == "Höhe"


def test_a_header_with_a_unit_is_offered_where_a_name_fits_two(tmp_path):
    (tmp_path / "t.csv").write_text("Time (h),Time (min),y\n1,60,2\n2,120,3\n")
    (tmp_path / "p.yaml").write_text("data: t.csv\nvariables: [a]\nfit: y ~ a*Time\n")
    with pytest.raises(qnopt.ProblemError, match=r"column: Time \((h|min)\)"):
        qnopt.load(tmp_path / "p.yaml")


@pytest.mark.parametrize("header", ["dur\u00e9e", "dure\u0301e"])
@pytest.mark.parametrize("name", ["dur\u00e9e", "dure\u0301e"])
def test_an_accent_may_be_part_of_its_letter_or_follow_it(
    file: Path, header: str, name: str
) -> None:
    assert values(load(saved(file, f"{header},y\n1,2\n3,4\n"), name)) == {name: [1, 3]}
