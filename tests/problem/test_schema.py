"""The JSON Schema of the problem file, held against the reader and against real files."""

import json
import re
from importlib.resources import files
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from qnopt.errors import ProblemError
from qnopt.methods.options import LINE_SEARCHES, OPTIONS
from qnopt.methods.registry import AUTO, METHODS
from qnopt.problem.reader import SECTIONS, read_document
from qnopt.problem.reading import declarations, run_sections
from qnopt.problem.reading.keys import _ALIASES, _SYNONYMS, fixed_keys
from qnopt.problem.reading.objective import _LOSSES, FIT_OPTIONS, OBJECTIVES
from qnopt.problem.reading.table_options import _DECIMALS, _DELIMITERS, OPTION_KEYS
from qnopt.runs.settings import resolve_settings

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads(files("qnopt.problem").joinpath("schema.json").read_bytes())
VALIDATOR = Draft7Validator(SCHEMA)
SECTION, DEFINITION = SCHEMA["properties"], SCHEMA["definitions"]


class CoreLoader(yaml.SafeLoader):
    """YAML 1.2's core schema, as in editors: 1e-6 is a number, 010 is ten, and no is text."""

    yaml_implicit_resolvers = {}

    def construct_mapping(self, node, deep=False):
        return {key.value: self.construct_object(value, deep) for key, value in node.value}


def core_integer(loader, node):
    return int(node.value, 0 if node.value[:2] in ("0o", "0x") else 10)


CoreLoader.add_constructor("tag:yaml.org,2002:int", core_integer)
for tag, pattern in {
    "null": "null|Null|NULL|~|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?[0-9]+|0o[0-7]+|0x[0-9a-fA-F]+",
    "float": r"[-+]?((\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))"
    r"|\.(nan|NaN|NAN)",
}.items():
    CoreLoader.add_implicit_resolver(f"tag:yaml.org,2002:{tag}", re.compile(f"({pattern})$"), None)


def complaints(text):
    return [error.message for error in VALIDATOR.iter_errors(yaml.load(text, CoreLoader))]


def problem(lines):
    """The lines, with variables and an objective unless they have their own."""
    if not re.search("(?im)^variables:", lines):
        lines += "\nvariables: {x: 1}"
    if not re.search(f"(?im)^({'|'.join([*OBJECTIVES, *_ALIASES, 'constraints'])}):", lines):
        lines += "\nminimize: x^2"
    return lines


@pytest.fixture
def refusal(tmp_path):
    """What qnopt has against a text before it evaluates anything."""
    (tmp_path / "t.csv").write_text("y\n1\n2\n")

    def read(text):
        (tmp_path / "problem.yaml").write_text(text, encoding="utf-8")
        try:
            resolve_settings(read_document(tmp_path / "problem.yaml").solver, {})
        except ProblemError as error:
            return error
        return None

    return read


def parts(node):
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from parts(child)


def offered(node):
    return node["anyOf"][0]["enum"]


def test_the_loader_follows_the_core_schema():
    loaded = yaml.load("[1e-6, 010, no, true, ~, 1_000, 2024-01-01, '1', {1: 2}]", CoreLoader)
    assert loaded == [1e-6, 10, "no", True, None, "1_000", "2024-01-01", "1", {"1": 2}]


def test_it_is_draft_7_and_explains_every_key():
    Draft7Validator.check_schema(SCHEMA)
    for part in parts(SCHEMA):
        assert "$ref" not in part or len(part) == 1  # draft 7 ignores what stands beside it
        assert all(each["description"] for each in part.get("properties", {}).values())
        if "enumDescriptions" in part:
            assert len(part["enumDescriptions"]) == len(part["enum"])


@pytest.mark.parametrize(
    ("found", "wanted"),
    [
        (SECTION, SECTIONS),
        (DEFINITION["table"]["properties"], ["file", *OPTION_KEYS]),
        (DEFINITION["table_part"]["properties"], ["file", "column", "unit", *OPTION_KEYS]),
        (DEFINITION["solver"]["properties"], ["method", *OPTIONS]),
        (offered(DEFINITION["method"]), [AUTO, *METHODS]),
        (offered(DEFINITION["solver"]["properties"]["line_search"]), LINE_SEARCHES),
        (offered(SECTION["loss"]), _LOSSES),
        (offered(SECTION["expect"]["properties"]["status"]), run_sections.STATUSES),
    ],
)
def test_it_offers_what_the_code_knows(found, wanted):
    assert sorted(found) == sorted(wanted)


@pytest.mark.parametrize(
    ("module", "lines", "node"),
    [
        (declarations, "variables: {x: {start: 1}}", DEFINITION["variable"]),
        (run_sections, "expect: {}", SECTION["expect"]),
    ],
)
def test_it_offers_the_keys_that_the_reader_asks_for(module, lines, node, refusal, monkeypatch):
    asked = []

    def noting(entries, known, where):
        asked.extend(known)
        return fixed_keys(entries, known, where)

    monkeypatch.setattr(module, "fixed_keys", noting)
    assert not refusal(problem(lines))
    assert sorted(node["properties"]) == sorted(asked)


def test_patterns_match_the_keys_and_aliases_and_nothing_else():
    mappings = [part for part in parts(SCHEMA) if part.get("additionalProperties") is False]
    mappings.append(DEFINITION["table"])  # which also takes named entries
    assert len(mappings) == 6
    for mapping in mappings:
        keys = mapping["properties"]
        wanted = {key: key for key in keys} | {a: key for a, key in _ALIASES.items() if key in keys}
        patterns = {
            pattern: target["$ref"].rpartition("/")[2]
            for pattern, target in mapping["patternProperties"].items()
            if pattern != "^<<$"
        }
        spelt = {
            word: key
            for pattern, key in patterns.items()
            for word in re.findall(
                "[a-z0-9_]+",
                re.sub(r"\[[A-Z]([a-z])\]", r"\1", pattern)
                .replace(r"(_|[\s-]+)", "_")
                .replace(r"[\s-]*", ""),
            )
        }
        assert spelt == wanted
        for word in {*wanted, *" ".join(_SYNONYMS.values()).split(), *(k + "x" for k in keys)}:
            for written in (word, word.upper().replace("_", "-"), word.title().replace("_", " ")):
                matched = [key for pattern, key in patterns.items() if re.search(pattern, written)]
                assert matched == ([wanted[word]] if word in wanted else []), written


@pytest.mark.parametrize(("key", "words"), [("delimiter", _DELIMITERS), ("decimal", _DECIMALS)])
def test_it_takes_every_word_of_a_table_option(key, words):
    assert set(offered(DEFINITION["table"]["properties"][key])) <= set(words)
    for word in [*words, *map(str.upper, words), *words.values()]:
        assert not complaints(problem(f"data: {json.dumps({'file': 't.csv', key: word})}")), word


GOOD = [
    "odes:",
    "ODEs:\n  flow: x*y\n  dy/dt: -flow\n  y(0): 1\n  y(s in [1, 2]): y + 1",
    "odes:\n  dy[i in 1..2] / dt: -y[i]\n  y[1](0): 1\n  y[i in 2..2](1/2 - 0.5): 0",
    "define:\n  h[1]: x\n  h[t in 2..5]: h[t-1]/2",
    "parameters:\n  h[1]: 1\n  h[t in 2..5]: h[t-1]/2",
    "name: 12\ndescription:\nformat: 1",
    "VARIABLES: {x: {Start: 1, LOWER: -.inf, upper: }}\nMinimise: x^2",
    "maximise: -x^2\nSubject To: x <= 1",
    "variables: [x, θ, 'z[1..3]', {w: {lower: 0}}, true]",
    "variables:\n  x:\n  z[i in 0..2, j in 0..2]: i*j\n  p: [[1, 2], [3, 4]]\n  no: 1e-6",
    "variables: {x: &box {lower: 0}, y: {<<: *box, start: 1}}",
    "parameters:\ndefine:\nreport:\nstarts:\nsolver:\nexpect:\ndata:",
    "parameters: {a: 1, b: [1, a/2]}\ndefine: {c: [i^2 for i in 1..3]}\nreport: {d: c}",
    "constraints: [x = 1, x ≤ 2, x ⩾ 0, {upper limit: 0 <= x <= 3}]",
    "constraints:\n  step[i in 1..2]: x >= i",
    "minimize: x\nconstraints: []",
    "data: t.csv\nfit: y ~ x\nsigma: 0.1\nLoss: Soft-L1\nloss-scale: 2",
    "residuals: [x - 1, x]\nweights: [[2, 0], [0, 1]]",
    "data: {File: t.csv, delimiter: '|', decimal: ',', encoding: 1252, skip: 0, missing: Drop}",
    "data: {a: {file: t.csv, column: 1}, b: {FILE: t.csv}, skip: [1, 2]}",
    "data: {y: t.csv}",
    "data: {a: &t {file: t.csv}, b: {<<: *t, column: y}}",
    "starts: [{x: 2}, {'x[1]': [1, 2]}]",
    "sets: {wood: [oak, brown pine, 3], few: 1..3}",
    "parameters: {price: {oak: 30, pine: {north: 1, south: 2}}, Solar.R: 1}",
    "variables:\n  x[w in wood]: {start: {oak: 1}, lower: {oak: 0}, upper: {oak: 2}}",
    "define:\n  f(u, v): u*v\n  a: {b: 1}",
    "fit: [y ~ x, z ~ 2*x]",
    "define: {u: x}\nreport: [u, {twice: 2*x}]",
    "data: [t.csv, {file: t.csv, missing: drop}, {food: [bread, brown rice]}]",
    "data: {file: t.csv, z: {file: t.csv, column: y}, w: [1, 2]}",
    "data: {price: {oak: 30, pine: 12}}",
    "starts: [{x: {oak: 1}}]",
    "expect: {values: {x: {oak: 1}}}",
    "solver: L-BFGS",
    "solver: {Method: Gauss Newton, Max-Iterations: 1e3, tolerance: '1e-6'}",
    "expect: {Status: Iteration Limit, objective: 1/3, values: {x: [1]}, tolerance: 0}",
    *(f"fit: y ~ x\nloss: {loss}" for loss in _LOSSES),
    *(f"expect: {{status: {status}}}" for status in run_sections.STATUSES),
    *(f"solver: {method}" for method in [AUTO, *METHODS]),
]
BAD = [
    "objective: x",
    "format: 2",
    "name: [a, b]",
    "variables:",
    "variables: {}",
    "variables: []",
    "variables: x",
    "variables: [1]",
    "variables: {2x: 1}",
    "variables: {x y: 1}",
    "variables: {x: []}",
    "variables: {x: {lowr: 0}}",
    "variables: [{x: {integer: maybe}}]",
    "variables: {x: {start: {a: }}}",
    "variables: {x.: 1}",
    "odes: [dy/dt]",
    "odes: {dy/dt: }",
    "odes: {y/t: 1}",
    "odes: {d2y/dt2: 1}",
    "sets: [oak]",
    "sets: {wood: []}",
    "sets: {wood: [[oak]]}",
    "sets: {'wood[1..2]': [oak]}",
    "fit: []",
    "fit: [y ~ x, y]",
    "report: [1]",
    "parameters: {f(u): u}",
    "data: [[t.csv]]",
    "data: {file: t.csv, shet: 1}",
    "data: {file: t.csv, sheet: [1]}",
    "parameters: [a]",
    "parameters: {a: }",
    "define: {f(u): {b: 1}}",
    "report: x",
    "minimize:",
    "minimize: [x]",
    "Minimise: x\nresiduals: x",
    "loglikelihood: x\nfit: y ~ x",
    "residuals: []",
    "fit: y = x",
    "fit: y ~ x\nweights: 1\nSigma: 1",
    "fit: y ~ x\nloss_scale: 1",
    "fit: y ~ x\nloss: hubert",
    *(f"{key}: huber" for key in FIT_OPTIONS),
    "constraints:",
    "constraints: []",
    "constraints: [x < 1]",
    "constraints: [[x <= 1]]",
    "constraints: {a: [x <= 1]}",
    "constraints: {x <= 1}",
    "data: [1, 2]",
    "data: {y: {column: y}}",
    "data: {y: {file: t.csv, colum: y}}",
    "data: {y: {file: t.csv, skip: -1}}",
    "data: {file: [1, 2]}",
    *(
        f"data: {{file: t.csv, {option}}}"
        for option in ("column: y", "delimiter: a", "decimal: ';'", "skip: 1.5", "missing: keep")
    ),
    "starts: {x: 1}",
    "starts: [1]",
    "starts: [{x: }]",
    "solver: simplex",
    "solver: [bfgs]",
    "solver: {method: }",
    "solver: {tol: 1e-6}",
    "expect: optimal",
    "expect: {status: solved}",
    "expect: {value: {x: 1}}",
    "expect: {values: [1]}",
    "expect: {tolerance: -1}",
    "expect: {tolerance: 1/2}",
]
INCOMPLETE = ["", "x^2", "[x]", "minimize: x^2", "variables: [x]"]


@pytest.mark.parametrize("lines", GOOD)
def test_both_accept(lines, refusal):
    assert not refusal(problem(lines))
    assert not complaints(problem(lines))


@pytest.mark.parametrize("text", [*map(problem, BAD), *INCOMPLETE])
def test_both_refuse(text, refusal):
    assert refusal(text)
    assert complaints(text)


@pytest.mark.parametrize("option", OPTIONS)
def test_both_take_the_same_options_for_each_method(option, refusal):
    values = ["-1", "0", "0.5", "1", "1_000", ".inf", "[1]", "", *LINE_SEARCHES]
    values += ["true", "false", "Off", "None", "inf", "all"]
    for method in [AUTO, *METHODS]:
        for value in values:
            if value == "1_000" and option in ("tolerance", "c1", "c2", "gap"):
                continue  # text to an editor, so that its range cannot be checked
            text = problem(f"solver:\n  method: {method}\n  {option}: {value}")
            assert bool(complaints(text)) == bool(refusal(text)), text


def accepted_files():
    for file in sorted([*ROOT.glob("problems/*.yaml"), *ROOT.glob("tests/cases/**/*.yaml")]):
        if not re.search(rb"(?m)^# (refused|command):", file.read_bytes()):
            yield pytest.param(file, id=f"{file.parent.name}/{file.stem}")


@pytest.mark.parametrize("file", list(accepted_files()))
def test_real_files_are_valid(file):
    assert not complaints(file.read_bytes())
