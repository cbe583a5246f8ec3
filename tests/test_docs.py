"""What the README and the pages under docs/ show is run, and held against what they say."""

import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from command_line import PROBLEMS, example, run, write

import qnopt
from qnopt.graph.functions import NAMES
from qnopt.methods.registry import METHODS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
PLACEHOLDER = re.compile(r"\b[A-Z]{2,}\b|\.\.\.")
NOT_RUN = (
    "--scheduler",
    "--install-completion",
    "benchmarks/",
)  # the second edits the shell's files
MISSPELT = "variables:\n  alpha: 0\nminimize: (alhpa - 1)^2\n"
# What it costs to get there varies with the machine; where a run ends does not.
EFFORT_COLUMNS = {"iter", "iterations", "evals", "error", "time", "rate", "found", "time 1x"}
EFFORT_COLUMNS |= {"evals 1x", "2x", "10x"}


@dataclass(frozen=True)
class Snippet:
    page: Path
    line: int
    text: str

    def __str__(self):
        return f"{self.page.name}:{self.line}"


def fenced(*languages):
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for match in FENCE.finditer(text):
            if match[1] in languages:
                yield Snippet(page, text.count("\n", 0, match.start()) + 1, match[2])


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def is_complete_problem(text):
    """A fragment lacks a section, or uses a size N that it does not declare."""
    has_goal = re.search(r"^(m..imize|loglikelihood|fit|residuals|constraints):", text, re.M)
    lacks_size = re.search(r"\bN\b", text) and not re.search(r"\bN:", text)
    return re.search(r"^(variables|data):", text, re.M) and has_goal and not lacks_size


def transcripts():
    """Each `$ qnopt ...` with the output that is shown under it."""
    for block in fenced("console", ""):
        for text in re.split(r"^\$ ", block.text, flags=re.M)[1:]:
            if text.startswith("qnopt ") and not any(word in text for word in NOT_RUN):
                yield Snippet(block.page, block.line, text)


def bare_commands():
    """Those in shell blocks and in the running text, unless they only show a syntax."""
    found = [part for block in fenced("sh") for part in re.split(r"\n|&&", block.text)]
    for page in PAGES:
        found += re.findall(r"`(qnopt [^`]+)`", prose(page))
    commands = {re.split(r" [#>|]", each)[0].strip() for each in found}
    return sorted(
        command
        for command in commands
        - {"qnopt check", "qnopt solve", "qnopt compare", "qnopt fit", "qnopt pareto"}  # named only
        if command.startswith("qnopt ")
        and not PLACEHOLDER.search(command)
        and not any(word in command for word in NOT_RUN)
    )


def lasting_lines(output, with_steps):
    """The words of each line, without the timings and the counts of work."""
    for paragraph in output.strip().split("\n\n"):
        rows = [re.split(r"\s{2,}", line.strip()) for line in paragraph.splitlines()]
        if (rows[0][0] == "iter" and not with_steps) or any(
            row[0] == "evaluations" for row in rows
        ):
            continue
        header = []
        for row in rows:
            header = header or (row if EFFORT_COLUMNS.intersection(row) else [])
            if len(row) == len(header):
                row = [c for c, t in zip(row, header, strict=True) if t not in EFFORT_COLUMNS]
            yield " ".join(row).split()


def is_same_word(shown, real):
    if NUMBER.fullmatch(shown) and NUMBER.fullmatch(real):
        return float(shown) == pytest.approx(float(real), rel=1e-5, abs=1e-7)
    return shown == real


def is_same_line(shown, real):
    return len(shown) == len(real) and all(map(is_same_word, shown, real))


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(PROBLEMS, tmp_path, dirs_exist_ok=True)
    for table in ("assets.csv", "covariance.csv"):
        shutil.copy(ROOT / "tests/cases/claims" / table, tmp_path)
    for table in ("depots.csv", "shops.csv", "lanes.csv"):
        shutil.copy(ROOT / "tests/cases/relations" / table, tmp_path)
    write(tmp_path, MISSPELT, "typo.yaml")
    for block in fenced("yaml"):  # one whose first line is a comment with its name is a file
        if name := re.match(r"# (\S+\.yaml)\n", block.text):
            write(tmp_path, block.text, name[1])
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def registry():
    """Forgets whatever a test registers."""
    before = set(METHODS)
    yield METHODS
    for name in set(METHODS) - before:
        del METHODS[name]


PROBLEM_FILES = [block for block in fenced("yaml") if is_complete_problem(block.text)]
NEW_METHODS = [block for block in fenced("python") if "register(" in block.text]
SCRIPTS = [block for block in fenced("python") if block not in NEW_METHODS]


def test_every_kind_of_example_is_found():
    assert all([PROBLEM_FILES, NEW_METHODS, SCRIPTS, list(transcripts()), bare_commands()])


@pytest.mark.parametrize("block", PROBLEM_FILES, ids=str)
def test_a_problem_file_solves(block, folder):
    has_several = len(re.findall(r"^m..imize:|(?<=^m..imize: )\[", block.text, re.M)) > 1
    command = "check" if "\nexpect:" in block.text else "pareto" if has_several else "solve"
    finished = run(command, write(folder, block.text), "--json")
    assert finished.code == 0, finished.out + finished.err


@pytest.mark.parametrize("transcript", list(transcripts()), ids=str)
def test_a_command_prints_what_is_shown(transcript, folder):
    command, _, shown = transcript.text.partition("\n")
    finished = run(*shlex.split(command)[1:])
    assert (finished.code == 2) == ("error:" in shown.partition("\n")[0]), finished.err
    if not shown.strip():
        assert finished.code == 0
        return
    printed = finished.out + finished.err
    with_steps = "--textbook" in command  # a reader follows those by hand
    real = list(lasting_lines(printed, with_steps))
    for line in lasting_lines(shown, with_steps):
        assert any(is_same_line(line, each) for each in real), f"{line} is not in\n{printed}"


@pytest.mark.parametrize("command", bare_commands())
def test_a_command_succeeds(command, folder):
    words = shlex.split(command)[1:]
    finished = run(*words)
    assert finished.code == 0, finished.out + finished.err
    if "--plot" in words:
        assert (folder / words[words.index("--plot") + 1]).stat().st_size


@pytest.mark.parametrize("script", SCRIPTS, ids=str)
def test_a_python_example_runs(script, folder):
    names = {}
    exec(script.text, names)
    assert "result" not in names or names["result"].status == "optimal"


@pytest.mark.parametrize("script", NEW_METHODS, ids=str)
def test_the_added_method_solves_a_problem(script, registry):
    before = set(registry)
    exec(script.text, {})
    (name,) = set(registry) - before
    result = qnopt.solve(example("rosenbrock"), method=name)
    assert (result.method, result.status) == (name, "optimal")
    assert result.objective == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))  # in code, y[1](0) is no link
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_page_of_functions_lists_just_those_that_exist():
    text = prose(ROOT / "docs/functions.md")
    rows = [line.split(" | ") for line in text.splitlines() if line.startswith("| `")]
    heads = {name for row in rows for name in re.findall(r"`(\w+)`", row[0])}
    assert heads <= NAMES <= set(re.findall(r"`(\w+)[`(]", text))
