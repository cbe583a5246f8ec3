"""Exports are read back by other libraries, and held against optima that are known by hand."""

import csv
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command_line import example, run, write

import qnopt
from qnopt.output import plots
from qnopt.output.export import workbook
from qnopt.output.export.outline import NamedTable, OutcomeOutline

GRID = """
name: <script>alert(1)</script>
sets:
  site: ["=1+1", "<b>x</b>"]
parameters:
  scale: 1 mm
variables:
  w[s in site, j in 0..2]: 0 mm
  history[1..2]: {start: 1, lower: 0.5}
minimize: sum(((w[s, j] - j*scale)/(1 mm))^2 for s in site, j in 0..2) + sum(history)
"""
BOWL = "parameters: {c: 1}\nvariables: {x: 0}\nminimize: (x - c)^2 + c\n"
TWO = "variables: {x: 0}\nminimize: ['x^2', '(x - 1)^2']\n"
LINES = {"g": ["a"] * 3 + ["b"] * 3, "t": [1, 2, 3] * 2, "y (m)": [0] * 6}
LINES["y"] = [2.1, 3.9, 6.0, 3.0, 6.1, 8.9]
SLOPES = [27.9 / 14, 41.9 / 14]  # Σty/Σt²
COMMANDS = {
    "solve bowl.yaml": ("name", ["objective", "x"]),
    "fit lines.csv y~k*t --by g": ("g", ["a", "b"]),
    "fit lines.csv y~c y~k*t": ("model", ["y~k*t", "y~c"]),
    "compare bowl.yaml --methods newton,bfgs": ("method", ["newton", "bfgs"]),
    "compare bowl.yaml bad.yaml --methods bfgs": ("status", ["optimal", "refused"]),
    "sweep bowl.yaml --over c=2,3": ("c", ["2.0", "3.0"]),
    "pareto two.yaml --points 2": ("point", ["1", "2"]),
    "check bowl.yaml": ("verdict", ["passed"]),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"grid": GRID, "bowl": BOWL, "two": TWO, "bad": "minimize: x"}.items():
        write(tmp_path, text, f"{name}.yaml")
    pd.DataFrame(LINES).to_csv("lines.csv", index=False)
    return tmp_path


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def records(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_exports_every_format(command, folder):
    for ending in ("csv", "xlsx", "html"):
        assert not run(*command.split(), "--export", f"out.{ending}").err
    title, cells = COMMANDS[command]
    assert [row[title] for row in records("out.csv")] == cells
    last = cells[-1].removesuffix(".0")
    book = openpyxl.load_workbook("out.xlsx")
    assert last in {str(cell) for sheet in book for row in sheet.values for cell in row}
    page = Page((folder / "out.html").read_text("utf-8"))
    assert last in page.texts
    assert [link[:5] for link in page.links] == ["data:"] * (not command.startswith("check"))


def test_labels_stay_text_and_units_are_shown(folder):
    for ending in ("csv", "xlsx", "html"):
        assert run("solve", "grid.yaml", "--set", "scale=2", "--export", f"o.{ending}").code == 0
    row = records("o.csv")[3]
    assert (row["index_1"], row["index_2"], row["unit"]) == ("'=1+1", "2", "mm")
    assert float(row["value"]) == pytest.approx(4)
    book = openpyxl.load_workbook("o.xlsx")
    assert book.sheetnames == ["Summary", "w", "history (2)"]
    heading, header, first, _ = (row[:4] for row in book["w"].values)
    assert (heading[0], header[1:], first[0]) == ("w (mm)", ("0", "1", "2"), "=1+1")
    assert first[1:] == pytest.approx((0, 2, 4), abs=1e-7)
    assert not [c for sheet in book for row in sheet.rows for c in row if c.data_type == "f"]
    assert ("scale", 2, "mm") in [row[:3] for row in book["Summary"].values]
    page = Page((folder / "o.html").read_text("utf-8"))
    assert not page.tags & {"script", "b"}
    assert {"<script>alert(1)</script>", "<b>x</b>", GRID.strip()} <= set(page.texts)


def test_a_point_that_is_not_optimal_says_so(folder):
    for ending in ("csv", "html"):
        run("solve", example("rosenbrock"), "--max-iterations", 1, "--export", f"o.{ending}")
    assert {row["status"] for row in records("o.csv")} == {"iteration_limit"}
    assert 'class="verdict">Not optimal' in (folder / "o.html").read_text("utf-8")


def test_a_table_goes_on_beyond_a_sheet(monkeypatch, folder):
    monkeypatch.setattr(workbook, "MOST_ROWS", 5)
    monkeypatch.setattr(workbook, "SMALL", (0, 0))
    table = NamedTable("x", {"value": np.arange(10.0)}, "x")
    outline = OutcomeOutline("title", "verdict", True, dict, lambda: [table])
    (folder / "o.xlsx").write_bytes(workbook.workbook(outline))
    sheets = pd.read_excel("o.xlsx", sheet_name=["x", "x (2)", "x (3)"], engine="calamine")
    assert [len(each) for each in sheets.values()] == [4, 4, 2]
    assert pd.concat(sheets.values())["value"].tolist() == list(range(10))


def test_names_of_sheets_are_legal_and_distinct():
    names = []
    for wanted in ("x", "X", "a/b[1]:*?", "'q'", "n" * 40, "n" * 41):
        names.append(workbook.sheet_name(wanted, names))
    assert names == ["x", "X (2)", "a_b_1____", "q", "n" * 31, "n" * 27 + " (2)"]


def test_output_stays_json_and_warns(folder):
    assert "--export plan.xlsx" in " ".join(
        run("solve", "bowl.yaml", "-o", "plan.xlsx").err.split()
    )
    assert (folder / "plan.xlsx").read_text().startswith("{")
    assert not run("sweep", "bowl.yaml", "--over", "c=1,2", "-o", "c.csv").err
    assert len(records("c.csv")) == 2


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve bowl.yaml --export o.pdf", "cannot tell the format"),
        ("fit lines.csv y~k*t --export lines.csv", "is read from it"),
        ("check line.yaml --export lines.csv", "is read from it"),
        ("solve bowl.yaml --export o.csv --history o.csv", "the same file"),
    ],
)
def test_a_bad_destination_is_refused_before_the_run(command, cause, folder):
    write(folder, "data: lines.csv\nfit: y ~ k*t", "line.yaml")
    finished = run(*command.split())
    assert (finished.code, finished.out) == (2, "") and cause in finished.err


@pytest.mark.parametrize("data", ["lines.csv", LINES, pd.DataFrame(LINES)], ids=type)
def test_a_fit_takes_any_table(data):
    fits = qnopt.fit(data, "y ~ k*t", by="g")
    assert pd.DataFrame(fits.table())["k"].tolist() == pytest.approx(SLOPES)
    assert fits["b"].table("Variables")["value"] == pytest.approx(SLOPES[1:])
    assert "2 groups by g: 2 optimal" in repr(fits)


CALLS = {
    "solve": lambda: qnopt.solve("grid.yaml"),
    "groups": lambda: qnopt.fit(LINES, "y ~ k*t", by="g"),
    "rank": lambda: qnopt.rank([{"data": "lines.csv", "fit": f} for f in ("y ~ c", "y ~ k*t")]),
    "compare": lambda: qnopt.compare("bowl.yaml", ["newton", "bfgs"]),
    "benchmark": lambda: qnopt.compare(["bowl.yaml", qnopt.load("grid.yaml")], "bfgs"),
    "sweep": lambda: qnopt.sweep("bowl.yaml", {"c": np.array([2, 3])}),
    "pareto": lambda: qnopt.pareto("two.yaml", 3),
}


@pytest.mark.parametrize("kind", CALLS)
def test_an_outcome_shows_itself_also_after_pickling(kind, capsys):
    outcome = CALLS[kind]()
    copy = pickle.loads(pickle.dumps(outcome))
    assert str(outcome) == repr(copy) and 1 < len(repr(copy).splitlines()) < 40
    assert "table" in Page(copy._repr_html_()).tags and "<script" not in copy._repr_html_()
    copy.export("o.csv")
    assert pd.read_csv("o.csv").shape == pd.DataFrame(outcome.table()).shape
    assert outcome.plot()._repr_png_().startswith(b"\x89PNG") and not capsys.readouterr().out
    with pytest.raises(qnopt.ProblemError, match="leaves behind"):
        copy.plot()


def test_a_result_prints_what_the_command_does():
    printed = run("solve", example("weibull"), "--quiet").out
    assert repr(qnopt.solve(example("weibull"))).splitlines()[:-1] == printed.splitlines()[:-1]


def test_a_run_of_a_sweep_shows_its_own_parameter():
    second = qnopt.sweep("bowl.yaml", "c=2..3:2").runs[1]
    assert second.table("Parameters")["value"] == [3]
    assert second.table()["value"] == pytest.approx([3, 3])


def test_a_sweep_lists_no_parameter_that_follows_it():
    problem = {"parameters": {"a": 1, "b": "2*a", "c": 5}, "variables": {"x": 0}}
    found = qnopt.sweep(problem | {"minimize": "(x - b - c)^2"}, "a=2,3")
    assert found.table("Parameters")["parameter"] == ["c"]
    assert found.table()["x"] == pytest.approx([9, 11])


def test_a_pickle_leaves_the_data_and_own_functions_behind():
    t = np.linspace(0, 1, 5000)
    result = qnopt.fit({"t": t, "y": 2 * t}, "y ~ same(k)*t", functions={"same": lambda k: k})
    assert len(pickle.dumps(result)) < t.nbytes / 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qnopt.fit({"x": [1, 2], "y": [1]}, "y ~ a*x"), "has 1 rows"),
        (lambda: qnopt.fit([1, 2], "y ~ a*x"), "not a list"),
        (lambda: qnopt.fit(LINES), "a formula is a text"),
        (lambda: qnopt.rank("bowl.yaml"), "a list of problems"),
        (lambda: qnopt.sweep("bowl.yaml", {"c": 1}), "one name and its values"),
        (lambda: qnopt.compare("bowl.yaml", multistart=2), "does not take"),
        (lambda: qnopt.solve("grid.yaml").table("histroy"), "did you mean 'history'"),
        (lambda: qnopt.fit("lines.csv", "y ~ k*t").export("lines.csv"), "is read from it"),
    ],
)
def test_a_bad_call_is_refused(call, cause):
    with pytest.raises(qnopt.ProblemError, match=cause):
        call()


def test_a_character_that_no_font_has_is_named(folder):
    write(folder, "name: a\U0003134a\n" + BOWL, "odd.yaml")  # the last ideograph of extension G
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qnopt.output.plots.fonts._installed", list)
        assert "U+3134A" in run("solve", "odd.yaml", "--plot", "o.png").err
        with pytest.warns(UserWarning, match="3134A"):
            qnopt.solve("odd.yaml").plot()


def test_another_font_stands_in(monkeypatch):
    monkeypatch.setattr("qnopt.output.plots.fonts._installed", lambda: ["cmr10", "STIXGeneral"])
    problem = {"name": "\u210a", "variables": {"x": 1}, "minimize": "x^2"}  # a script g
    picture = plots.saved(qnopt.solve(problem).plot(), ".svg").decode()
    assert "STIXGeneral" in picture


@pytest.mark.parametrize("command", ["solve", "fit", "compare", "sweep", "pareto", "check"])
def test_help_puts_each_flag_under_its_job(command):
    text = run(command, "--help").out
    assert max(map(len, text.splitlines())) <= 80
    assert re.search(r"Write files:\n  --export", text)
    assert re.findall(r"--[\w-]+", text.partition("Other:")[2]) == ["--help"]
