"""Mutates the sample files and looks for crashes: python tests/support/fuzz.py SECONDS [SEED].

An input passes if it is refused with a place and a cause, or loads. A share of those that load is
also solved and shown. The first input with each kind of fault is kept, and its folder is printed.
"""

from __future__ import annotations

import io
import os
import re
import shlex
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from random import Random

from command_line import PROBLEMS, run
from fuzz_templates import TABLE, random_fit_arguments, random_problem
from nl_files import NlModel

import qnopt

TESTS = Path(__file__).parents[1]
SHARE_RUN, MOST_SECONDS, MOST_BYTES = 0.6, 15, 2 * 10**9  # the last two for one input
SHARES = {"problem": 45, "nl": 12, "workbook": 2, "template": 33, "fit": 8}
LIMITS = ["--max-iterations", "15", "--time-limit", "0.5"]
EXTRAS = [[], ["--json"], ["--sensitivity"], ["--relax"], ["--multistart", "2"], ["--intervals"]]

WORD = re.compile(r'"[^"\n]*"|\d+\.\d+|\w+|\.\.|[<>=!]=|\s+|.', re.DOTALL)
EXTREMES = ["0", "-1", "1e308", "-1e308", "1e-320", "inf", "-inf", "1e19"]
NUMBERS = [*EXTREMES, "1", "2", "0.5", "7", "(0/0)", "1e15", "[]", "[1,2]", "[[1]]"]
WORDS = [*NUMBERS, *"()[],:+-*/^@~", '"a"', '""', '"[/b]"', "..", "==", "<=", " for ", " in ", "t"]
FUNCTIONS = ["abs", "sign", "sum", "max", "min", "norm", "unique", "len", "floor", "cumsum", "log"]
WRAPPERS = [
    *(f"{name}({{}})" for name in FUNCTIONS),
    *("{0}[1]", '{0}["a"]', "{0}({0})", "{0}(0)", "[{0}, {0}]", "{0}[{0}]", "-{0}", "mod({0}, 2)"),
    *("if({0} > 1, {0}, 0)", "max({0}, 1)", "interp({0}, [0, 1], [1, 2])", "sum(q for q in {0})"),
]
FIELDS = ["integer: true", "binary: true", "values: [1, 2.5]", "values: [0]", "lower: 1, upper: 1"]
SECTION_LINES = [
    "f(a): a^2",
    "h[0]: 1",
    "h[k in 1..3]: h[k-1]",
    "dz/dt: -z",
    "z(0): 1",
    "s: [a, b]",
]
NL_WORDS = [*EXTREMES, *"1239", "0.5", "nan", "2147483647", "9" * 30, ""]
OPCODES = [*range(7), *range(11, 17), *range(20, 25), 28, 29, 30, 34, 35, *range(37, 56), 64, 70]
NAMES = ["x", "x[1]", "x[2]", "x[-1]", "x['a']", "x[a,1]", "x[ 1]", "x[٣]", "[/b]", "=1", "$_^{$"]
NAMES += ["pi", "sum", "for", "a b", "a.b[1].c", "x[]", "θ", "\x1b[2J", "c", "x[1][2]", "y[0]", ""]
XML_WORDS = ["", "0", "-1", "1e999", "NaN", "99999999999", "A1", "XFD9", "s", "b", "e", "d", "&#0;"]

_CURVED = NlModel(
    bounds=[(1, 5)] * 4,
    objective=(0, (2, (2, "v0", "v3"), "v4"), "v2"),
    defined=[("v2", {0: 1, 1: 1})],
    constraints=[
        ((2, (2, "v0", "v1"), (2, "v2", "v3")), {}, (25, None)),
        ((54, *((5, f"v{k}", 2) for k in range(4))), {0: 1}, (40, 40)),
    ],
    start={0: 1, 1: 5, 2: 5, 3: 1},
    duals={0: 0.5},
    extra=[("S", 4, 1, "scaling_factor"), ("", 2, 10.0)],
)
_KINKED = (54, (15, "v0"), (12, "v1", "v2", 2), (35, (22, "v0", 2), "v3", 1), (64, -1, 2, 1, "v1"))
NL_MODELS = [
    _CURVED,
    replace(_CURVED, objective=_KINKED),
    replace(_CURVED, whole="0 0 2 0 0", sense=1),
    NlModel([(None, None), (0, 1)], (5, (1, "v0", "v1"), 2), whole="1 0 0 0 0"),
]


def mutated_text(text: str, others: list[str], random: Random) -> str:
    """One change to a word or a line, which mostly leaves the file close to valid."""
    lines = [line for line in text.splitlines() if not line.startswith("#")] or [""]
    k, choice = random.randrange(len(lines)), random.random()
    if choice < 0.06:
        del lines[k]
    elif choice < 0.1:
        lines.insert(random.randrange(len(lines)), lines.pop(k))
    elif choice < 0.16:
        lines.insert(k, random.choice(random.choice(others).splitlines()))
    elif choice < 0.2:
        lines.insert(k + 1, "  " + random.choice(SECTION_LINES))
    elif choice < 0.28 and (braced := [j for j, line in enumerate(lines) if ": {" in line]):
        k = random.choice(braced)
        lines[k] = lines[k].replace("{", "{" + random.choice(FIELDS) + ", ", 1)
    else:
        lines[k] = _mutated_line(lines[k], re.findall(r"[^\W\d]\w*", "\n".join(lines)), random)
    return "\n".join(lines) + "\n"


def _mutated_line(line: str, names: list[str], random: Random) -> str:
    words = WORD.findall(line) or [""]
    operands = [k for k, word in enumerate(words) if re.match(r'[\w"]', word)]
    k, choice = random.choice(operands[1:] or operands or [0]), random.random()
    if choice < 0.3:
        words[k] = random.choice(names or NUMBERS)
    elif choice < 0.55:
        words[k] = random.choice(NUMBERS)
    elif choice < 0.85:
        words[k] = random.choice(WRAPPERS).format(words[k])
    else:
        words[random.randrange(len(words))] = random.choice(["", random.choice(WORDS)])
    return "".join(words)


def mutated_bytes(content: bytes, random: Random) -> bytes:
    at = random.randrange(len(content) + 1)
    new = random.choice([random.randbytes(1), b"\0", b"\xff" * 4, b"\xf0\x7f", content[at:][:9]])
    return content[:at] + new + content[at + random.choice([0, len(new), len(new), 10**9]) :]


def mutated_workbook(content: bytes, random: Random) -> bytes:
    """Mostly in the XML of a part, since damage to the archive ends at its checksums."""
    if not content.startswith(b"PK") or random.random() < 0.1:
        return mutated_bytes(content, random)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = random.choice([n for n in parts if re.search("sheet|Strings|workbook|content", n)])
    pattern = random.choice([rb'(?<==")[^"]*', rb"(?<=>)[^<]+", rb"<c .*?</c>|<[^<>]*>"])
    if found := list(re.finditer(pattern, parts[name])):
        old, other = random.choices(found, k=2)
        new = random.choice([other[0], random.choice(XML_WORDS).encode()])
        parts[name] = parts[name][: old.start()] + new + parts[name][old.end() :]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return packed.getvalue()


def mutated_nl(model: NlModel, random: Random) -> bytes:
    def mutated(part: object) -> object:
        if random.random() < 0.08:
            operands = random.choices([part, "v0", "v1", 0, 1, -1, 1e308], k=random.randint(1, 3))
            return random.choice([(random.choice(OPCODES), *operands), operands[0]])
        return (part[0], *map(mutated, part[1:])) if isinstance(part, tuple) else part

    rows = [(mutated(body), *rest) for body, *rest in model.constraints]
    if random.random() < 0.5:
        model = replace(model, objective=mutated(model.objective), constraints=rows)
        return model.text() if random.random() < 0.5 else model.binary(random.choice("<>"))
    if random.random() < 0.4:
        return mutated_bytes(random.choice([model.text(), model.binary()]), random)
    words = re.split(r"(-?[\d.]+)", model.text().decode())
    words[random.randrange(1, len(words), 2)] = random.choice(NL_WORDS)
    return "".join(words).encode()


def write_problem(folder: Path, samples: dict[Path, str], random: Random) -> Path:
    sample = random.choice(list(samples))
    text = samples[sample]
    for name in set(re.findall(r"[\w-]+\.(?:csv|xlsx)", text)):
        if (sample.parent / name).is_file():
            shutil.copy(sample.parent / name, folder)
    for _ in range(random.choice([1, 1, 1, 2])):
        text = mutated_text(text, list(samples.values()), random)
    (folder / "problem.yaml").write_text(text, "utf-8")
    return folder / "problem.yaml"


def write_from_template(folder: Path, random: Random) -> Path:
    (folder / "table.csv").write_text(TABLE)
    (folder / "problem.yaml").write_text(random_problem(random), "utf-8")
    return folder / "problem.yaml"


def write_table(folder: Path, _: Random) -> Path:
    (folder / "table.csv").write_text(TABLE)
    return folder / "table.csv"


def write_workbook(folder: Path, random: Random) -> Path:
    sample = random.choice([*sorted(TESTS.glob("workbooks/*")), *[PROBLEMS / "puromycin.xlsx"] * 4])
    (folder / sample.name).write_bytes(mutated_workbook(sample.read_bytes(), random))
    model = 'rate ~ a*conc*(state == "treated")' if sample.suffix == ".xlsx" else "y ~ a*x"
    (folder / "problem.yaml").write_text(f"data: {sample.name}\nvariables: [a]\nfit: {model}\n")
    return folder / "problem.yaml"


def write_nl(folder: Path, random: Random) -> Path:
    model = random.choice(NL_MODELS)
    (folder / "model.nl").write_bytes(mutated_nl(model, random))
    for suffix, length in (("col", len(model.bounds)), ("row", len(model.constraints) + 1)):
        if random.random() < 0.5:
            names = "\n".join(random.sample(NAMES, length)) + "\n"
            (folder / f"model.{suffix}").write_text(names, "utf-8")
    return folder / "model.nl"


def try_input(file: Path, random: Random, share_run: float = SHARE_RUN) -> str:
    """How far it got. A fault is raised."""
    if file.suffix == ".csv":
        code = _checked_run(["fit", file, *random_fit_arguments(random), *LIMITS])
        return "refused" if code == 2 else "run"
    try:
        qnopt.load(file)
    except qnopt.ProblemError as error:
        assert error.place and error.cause, f"a refusal without a place: {error}"
        return "refused"
    if random.random() >= share_run:
        return "loaded"
    commands = [["solve", file, *LIMITS, *random.choice(EXTRAS)]]
    commands += [["show", file], ["show", file, "--latex"]]
    if file.suffix == ".nl":
        commands.append([file, "-AMPL", "max_iter=15", "max_cpu_time=0.5"])
    for words in commands:
        _checked_run(words)
    return "run"


def _checked_run(words: list[object]) -> int:
    try:
        finished = run(*words)
    except BaseException as error:
        error.add_note(f"qnopt {shlex.join(map(str, words))}")
        raise
    assert finished.code in (0, 1, 2) and (finished.out or finished.err), words
    assert "\x1b" not in finished.out + finished.err, "a control character is printed"
    return finished.code


class Hang(BaseException):
    pass


@contextmanager
def _watched() -> Iterator[None]:
    """Warnings are recorded, since one that is raised could be caught on its way."""

    def give_up(*_: object) -> None:
        raise Hang

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    for each in caught:
        raise AssertionError(f"{each.filename}:{each.lineno}: {each.message}")


def main(seconds: float, seed: int = 0) -> int:
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    files = sorted([*PROBLEMS.glob("*.yaml"), *TESTS.glob("cases/*/*.yaml")])
    samples = {file: file.read_text("utf-8") for file in files}
    writers = {"problem": lambda *each: write_problem(each[0], samples, each[1])}
    writers |= {"nl": write_nl, "workbook": write_workbook}
    writers |= {"template": write_from_template, "fit": write_table}
    root, end = Path(tempfile.mkdtemp(prefix="qnopt-fuzz-")), time.monotonic() + seconds
    os.environ.setdefault("QNOPT_CACHE", str(root / "cache"))
    tally, faults = Counter[str](), set[str]()
    for number in count():
        if time.monotonic() > end:
            break
        random, folder = Random(f"{seed} {number}"), root / str(number)
        (kind,) = random.choices(list(SHARES), list(SHARES.values()))
        folder.mkdir()
        file = writers[kind](folder, random)
        try:
            with _watched():
                tally[f"{kind} {try_input(file, random)}"] += 1
        except (Exception, Hang) as error:
            tally["faults"] += 1
            last = traceback.extract_tb(error.__traceback__)[-1]
            cause = str(error) if isinstance(error, AssertionError) else type(error).__name__
            if (fault := f"{cause} in {last.filename}:{last.lineno}") not in faults:
                faults.add(fault)
                print(f"{file}\n{''.join(traceback.format_exception(error, limit=-6))}", flush=True)
                continue
        shutil.rmtree(folder)
    print(f"{tally.total()} inputs: {dict(sorted(tally.items()))}")
    if not faults:
        shutil.rmtree(root)
    return bool(faults)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.exit(main(float(sys.argv[1]), *map(int, sys.argv[2:])))
