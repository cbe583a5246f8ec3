"""Past a limit, or out of memory, the command line gives a located refusal and exit code 2."""

from __future__ import annotations

import re
import subprocess
import sys
import tracemalloc
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from command_line import PROBLEMS, run, write

import qnopt
from qnopt import ProblemError, limits, machine
from qnopt.graph.nodes import in_order
from qnopt.language.parser import parse_formula
from qnopt.language.text import PlainText

SMALL = "minimize: x^2\nvariables:\n  x: 1\n"
TABLE = SMALL + "data:\n  t: {file: %s}\n"


def chain(first: str, step: str, length: int) -> str:
    """Definitions a0, a1, ..., where $ stands for the one before."""
    steps = [step.replace("$", f"a{k}") for k in range(length)]
    return "define:\n" + "".join(f"  a{k}: {each}\n" for k, each in enumerate([first, *steps]))


def empty_file(path: Path, size: int) -> Path:
    with path.open("wb") as file:
        file.truncate(size)  # takes no room on disk
    return path


def assert_refused(code: int, message: str, words: str) -> None:
    assert code == 2, message
    assert re.search(rf"problem\.yaml:\d+:\d+: error: .*{words}", message), message


def refusal_and_peak(source: Path | dict) -> tuple[str, int]:
    """The message, and the most bytes that were held on the way to it."""
    tracemalloc.start()
    try:
        with pytest.raises(ProblemError) as refusal:
            qnopt.load(source)
        return str(refusal.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


ALIASES = "".join(f"  a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))
PAST_A_LIMIT = {
    "brackets": (chain("(" * 101 + "x" + ")" * 101, "", 0), "nested"),
    "lists": (chain("[" * 101 + "x" + "]" * 101, "", 0), "nested"),
    "aliases": ("define:\n  a0: &a0 [1, 1]\n" + ALIASES, "aliases stand for"),
    "growing lists": (chain("x", "[$, $, $, $, $, $, $, $]", 30), "too large"),
    "axes": (chain("x", "[$]", 20), "at most 16 indices"),
    "loop": (chain("sum(i*j for i in 1..10^5, j in 1..10^5)", "", 0), "too large"),
    "inner loop": (chain("sum(sum(i*j for i in 1..10^5) for j in 1..10^5)", "", 0), "too large"),
    "outer product": ("  u[1..10^5, 1..1]: 0\n" + chain("u @ transpose(u)", "", 0), "too large"),
    "square": ("  X[1..1000, 1..1000]: 0\n" + chain("X @ X", "", 0), "too large"),
    "data product": (
        "  X[1..2, 1..10^6]: 0\ndefine:\n  A[1..2000, 1..2]: 1\n  B: A @ X\n",
        "too large",
    ),
    "many arrays": ("  y[1..10^7]: 0\n" + chain("y", "$ + 1", 500), "too large together"),
    "many constants": (
        "parameters:\n" + "".join(f"  a{k}[i in 1..10^7]: i\n" for k in range(500)),
        "too large together",
    ),
    "array": ("parameters:\n  a[1..10^9]: 1\n", "too large"),
    "empty array": ("parameters:\n  a[1..0, 1..10^15]: 1\n", "too large"),
    "index": ("parameters:\n  a[1e18..1e30]: 1\n", "too large"),
    "variables": ("  y[1..10^8]: 0\n", "too large"),
    "doubling functions": (
        "define:\n  f0(a): 1\n  z: f40(x)\n"
        + "".join(f"  f{k + 1}(a): f{k}(1) + f{k}(2)\n" for k in range(40)),
        "the cap is 500,000 parts",
    ),
    "long labels": (
        "  y[s in id]: 0\ndata: {id: [1000000000000000001, 1000000000000000002]}\n",
        "too long to be told apart",
    ),
    "states": ("odes:\n  dy[i in 1..10^12]/dt: 1\n  y(0): 1\n", "the cap is 100,000"),
    "join": (chain("sum(i for i in 1..10^5, j in 1..10^5 if 0*i == 0*j)", "", 0), "too large"),
    "identity": (chain("eye(10^6)", "", 0), "too large"),
    "diagonal": ("  y[1..10^6]: 0\n" + chain("diag(y)", "", 0), "too large"),
    "convolution": ("  y[1..10^6]: 0\n" + chain("convolve(y, y)", "", 0), "too large"),
    "convolution of data": (
        "parameters:\n  u[1..10^6]: 1\n  v: convolve(u, u)\n",
        "the cap is 10,000,000,000",
    ),
    "spline": (
        "  y[1..10^5]: 0\n" + chain("spline(x, [k for k in 1..10^5], y)", "", 0),
        "the cap is 5,000",
    ),
    "nested integrals": (
        chain(
            "integral(" * 5 + "exp(x*p*q*r*s*u)" + "".join(f", {k}, 0, 1)" for k in "pqrsu"), "", 0
        ),
        "the cap is 4 levels",
    ),
    "huge formula": (chain("-" * 200_000 + "x", "", 0), "nested"),
}

Y = "  y[1..10^6]: 0\n"
TOGETHER, ONE_ARRAY, VARIABLES = "4,000,000,000", "200,000,000", "50,000,000"
# Each would fill a gigabyte on the way to its limit.
FAR_TO_THE_LIMIT = {
    "constraints": (Y + "constraints:\n" + "  - y <= 1\n" * 1400, TOGETHER),
    "looped constraints": (
        "  y[1..10^7]: 0\nconstraints:\n" + "  - y[i] <= i for i in 1..len(y)\n" * 110,
        TOGETHER,
    ),
    "sums": (Y + chain("x", "$ + sum(y[i] for i in 1..10^8)", 50), TOGETHER),
    "derived constants": (chain("1", "$ + c", 50) + "parameters:\n  c[1..10^8]: 1\n", TOGETHER),
    "variables from a start": ("  y: a\nparameters:\n  N: 10^8\n  a[1..N]: 1\n", VARIABLES),
    "variables together": ("  y[i in 1..4*10^7]: i\n  z[1..4*10^7]: 0\n", VARIABLES),
    "nested loops": (chain("sum(sum(i*j for j in 1..10^8) for i in 1..10^8)", "", 0), ONE_ARRAY),
    "loop over a vector": (Y + chain("sum(y*i for i in 1..10^8)", "", 0), ONE_ARRAY),
    "vector at each index": (Y + "define:\n  a[i in 1..10^8]: y*i\n", ONE_ARRAY),
    "variables over a set": ("  y[s]: 0\nsets:\n  s: 1..10^8\n", VARIABLES),
    "values": ("  y: {values: '[sum(i*j for j in 1..10^8) for i in 1..10^8]'}\n", ONE_ARRAY),
    "pieces": ("define:\n  h[t in 1..15*10^7]: t\n  h[t in -10^8..0]: x\n", ONE_ARRAY),
    "recurrence": ("define:\n  h[t in 1..10^8]: sum(t*h[j] for j in 1..10^8)\n", ONE_ARRAY),
    "formula of states": (
        "odes:\n  dy/dt: 1\n  y(0): 1\n  f[i in 1..10^8]: sum(y*i*j for j in 1..10^8)\n",
        ONE_ARRAY,
    ),
    "outer product": ("parameters:\n  u[1..10^8, 1..1]: 1\n  v: u @ transpose(u)\n", ONE_ARRAY),
}

# Within the limits, but not within 200 MB once joined. With the line that is blamed.
LONG = "parameters:\n  a[1..10^6]: 1\n"
TOO_MUCH_TO_JOIN = {
    "variables": (SMALL + "  y[1..7*10^6]:\n", 4),
    "starts": (SMALL + Y + "starts:\n" + "  - {x: 2}\n" * 30, 4),
    "report": (SMALL + LONG + "report:\n  s: x\n" + "".join(f"  r{k}: a\n" for k in range(30)), 8),
    "residuals": ("variables: [x]\n" + LONG + "residuals:\n" + "  - a\n" * 30, 4),
}


@pytest.mark.parametrize("command", ["solve", "show"])
@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_past_a_limit(tmp_path: Path, case: str, command: str) -> None:
    text, words = PAST_A_LIMIT[case]
    finished = run(command, write(tmp_path, SMALL + text))
    assert_refused(finished.code, finished.err, words)


@pytest.mark.parametrize("case", FAR_TO_THE_LIMIT)
def test_a_limit_is_named_before_memory_is_taken(tmp_path: Path, case: str) -> None:
    text, limit = FAR_TO_THE_LIMIT[case]
    message, peak = refusal_and_peak(write(tmp_path, SMALL + text))
    assert re.search(rf"problem\.yaml:\d+:\d+: .* the cap is {limit}$", message)
    assert peak < 2e7


@pytest.mark.parametrize(
    "huge", [range(10**30), [[0] * 10**5] * 10**5, np.broadcast_to(1, 10**10)], ids=type
)
def test_a_huge_value_from_python_is_not_copied(huge: object) -> None:
    message, peak = refusal_and_peak({"variables": {"x": huge}, "minimize": "sum(x)"})
    assert re.search(rf"^variables\.x: .* the cap is {ONE_ARRAY}$", message)
    assert peak < 2e7


def test_a_slice_far_out_of_range_is_not_spelt_out(tmp_path: Path) -> None:
    text = SMALL + "  y[1..3]: 0\n" + chain("y[1..10^8]", "", 0)
    message, peak = refusal_and_peak(write(tmp_path, text))
    assert "index 4 is out of range" in message and peak < 2e7


def test_a_huge_formula_is_not_read_past_an_early_fault(tmp_path: Path) -> None:
    text = SMALL + chain("x + " * 100 + "(" * 2 * 10**6, "", 0)
    message, peak = refusal_and_peak(write(tmp_path, text))
    assert ":5:507: this formula is nested too deeply" in message and peak < 3e7


def test_a_huge_formula_is_not_refused_for_where_it_was_cut() -> None:
    padded = "(x" + " " * 9_999 + "+ x" * 4 + " " * 9_985 + "** 2" + " " * 200_000 + ")"
    assert len(parse_formula(PlainText(padded)).terms) == 5


@pytest.mark.parametrize("case", TOO_MUCH_TO_JOIN)
def test_joining_names_a_line(tmp_path: Path, monkeypatch: pytest.MonkeyPatch, case: str) -> None:
    monkeypatch.setattr(machine, "memory", lambda: 2e8)
    text, line = TOO_MUCH_TO_JOIN[case]
    with pytest.raises(ProblemError, match=rf"problem\.yaml:{line}:\d+: .* memory"):
        qnopt.load(write(tmp_path, text))


def test_a_branch_that_is_not_taken_has_no_size(tmp_path: Path) -> None:
    text = SMALL + "parameters:\n  a: if(1 > 2, sum(i for i in 1..10^12), 7)\n"
    assert qnopt.load(write(tmp_path, text)).reading.constants["a"] == 7


def test_too_many_groups(tmp_path: Path) -> None:
    text = "data:\n  g[k in 1..100001]: k\n  y: 2*g\nfit: y ~ a*g\nby: g\n"
    finished = run("solve", write(tmp_path, text))
    assert_refused(finished.code, finished.err, "100,001, the cap is 100,000")


@pytest.mark.parametrize("count", ["1e8", "1e300"])
def test_a_huge_censored_count(tmp_path: Path, count: str) -> None:
    text = f"data: {{n: [1, {count}, 3]}}\nfit: n ~ poisson(m)\ncensored: n > 5\n"
    finished = run("solve", write(tmp_path, text))
    assert_refused(finished.code, finished.err, "censored counts are too large")


def test_a_huge_exponent_in_a_unit(tmp_path: Path) -> None:
    finished = run("show", write(tmp_path, SMALL + "  y: 2 km^200\n"))
    assert finished.code == 2 and "a number below 100" in " ".join(finished.err.split())


def test_show_gives_up_on_a_slow_start(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("qnopt.output.show.as_text.SECONDS_FOR_THE_START", -1)
    text = "variables: {a: 2}\nminimize: integral(exp(a*u), u, 0, 1)\n"
    finished = run("show", write(tmp_path, text))
    assert finished.code == 0 and "values at the start are left out" in finished.out


def test_a_row_of_too_many_lines(tmp_path: Path) -> None:
    for lines in (limits.MAX_LINES_IN_A_ROW, limits.MAX_LINES_IN_A_ROW + 1):
        write(tmp_path, 't,note\n1,"' + "a\n" * (lines - 1) + '"\n2,b\n', f"{lines}.csv")
    problem = "minimize: x*sum(t)\nvariables: [x]\ndata: {file: %s, delimiter: comma}\n"
    assert qnopt.load(write(tmp_path, problem % "200.csv")).reading.constants["t"].tolist() == [
        1,
        2,
    ]
    with pytest.raises(ProblemError, match=r"201\.csv:2:3: .* within 200 lines"):
        qnopt.load(write(tmp_path, problem % "201.csv"))


def test_large_files(tmp_path: Path) -> None:
    with pytest.raises(ProblemError, match=r"^\S*large\.yaml: .* larger than 50 MB"):
        qnopt.load(empty_file(tmp_path / "large.yaml", limits.MAX_PROBLEM_FILE_BYTES + 1))
    empty_file(tmp_path / "large.csv", limits.MAX_TABLE_BYTES + 1)
    np.lib.format.open_memmap(tmp_path / "large.npy", "w+", "i1", (limits.MAX_ENTRIES + 1,))
    for name, words in [("large.csv", "larger than"), ("large.npy", "too large")]:
        finished = run("solve", write(tmp_path, TABLE % name))
        assert_refused(finished.code, finished.err, words)


def test_a_stray_cell_without_an_address(tmp_path: Path) -> None:
    far = b'<row r="1048576">' + b"<c><v>1</v></c>" * 100 + b"</row></sheetData>"
    with ZipFile(PROBLEMS / "puromycin.xlsx") as old, ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", far))
    finished = run("solve", write(tmp_path, TABLE % "t.xlsx"))
    assert_refused(finished.code, finished.err, "the cap is 20,000,000 cells")


def test_a_definition_is_computed_once(tmp_path: Path) -> None:
    text = "minimize: a200\nvariables: [x]\n" + chain("x", "sin($) + cos($)", 200)
    assert len(in_order([qnopt.load(write(tmp_path, text)).objective])) < 1000
    assert run("show", tmp_path / "problem.yaml").code == 0


def test_a_wide_table_of_whole_numbers(tmp_path: Path) -> None:
    write(tmp_path, (",".join(["1"] * 10_000) + "\n") * 2, "wide.csv")
    assert qnopt.load(write(tmp_path, TABLE % "wide.csv")).reading.constants["t"].shape == (
        2,
        10_000,
    )


def test_constants_are_refused_before_they_fill_the_machine(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(machine, "memory", lambda: 2e8)
    arrays = "".join(f"  a{k}[i in 1..4*10^6]: i\n" for k in range(20))
    finished = run("solve", write(tmp_path, f"{SMALL}parameters:\n{arrays}"))
    assert_refused(finished.code, finished.err, "memory")


def test_constants_that_are_let_go_do_not_count(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(machine, "memory", lambda: 1e8)
    sums = "".join(f"  s{k}: sum(-a)\n" for k in range(20))
    qnopt.load(write(tmp_path, f"{SMALL}parameters:\n  a[1..10^6]: 1\n{sums}"))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALL + "parameters:\n  a[1..2*10^8]: 1\n", "memory"),
        (TABLE % "large.csv", "memory"),
        (TABLE % "large.npy", f"the cap is {ONE_ARRAY}"),
    ],
    ids=["array", "table", "npy"],
)
def test_under_a_cap_on_memory(tmp_path: Path, text: str, words: str) -> None:
    np.lib.format.open_memmap(tmp_path / "large.npy", "w+", "f8", (limits.MAX_ENTRIES + 1,))
    empty_file(tmp_path / "large.csv", 2 * 10**9)
    capped = ["sh", "-c", 'ulimit -v 1000000; exec "$@"', "sh", sys.executable, "-m", "qnopt"]
    command = [*capped, "show", write(tmp_path, text)]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert_refused(finished.returncode, finished.stderr, words)


def test_a_large_constant_has_each_rows_own_length() -> None:
    parameters = {"v[1..9]": 1, "a[i in 1..5, j in 1..70000]": "len(v[1..i])"}
    problem = qnopt.load({"variables": ["x"], "minimize": "x", "parameters": parameters})
    assert problem.reading.constants["a"][:, 0].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("written", ['"x <= 1"', "x\n    <= 1"], ids=["quoted", "folded"])
def test_a_place_is_found_without_copying_the_rest_of_the_file(
    tmp_path: Path, written: str
) -> None:
    """A copy for each constraint would make the time grow with the square of their number."""
    text = f"{SMALL}constraints:\n  - {written}\n" + ("#" * 99 + "\n") * 10**4
    (constraint,) = qnopt.load(write(tmp_path, text)).document.constraints
    tracemalloc.start()
    place = constraint.relation.operands[1].span.place
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert place.text[place.column - 1] == "1" and peak < 1e5
