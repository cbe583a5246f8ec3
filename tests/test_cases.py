"""Every file under cases/ is a test, held against what it says about itself.

Besides its `expect` section, a file may have these comments:

    # flags: WORDS            more arguments for qnopt solve; a file is looked for beside the case
    # command: WORDS          in place of `solve FILE`; problem files that it names end in .yml
    # result: a.b.0 = VALUE   an entry of the JSON result (also <=, >= and !=)
    # says: TEXT              must appear in the message, warnings, diagnosis or refusal
    # refused: LINE           exit code 2, pointing at this line of the file (0: any place)
"""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from command_line import run

CASES = Path(__file__).parent / "cases"


def comments(file, kind):
    return re.findall(rf"^# {kind}: (.*)$", file.read_text(encoding="utf-8"), re.MULTILINE)


def squeezed(text):
    return "".join(text.split()).lower()


def look_up(document, path):
    for key in path.split("."):
        document = document[int(key) if isinstance(document, list) else key]
    return document


def assert_agrees(name, found, wanted, tolerance):
    """Relative, and absolute where 0 is wanted. Text and null must be the same."""
    try:
        wanted = np.array(wanted, float)
    except ValueError:
        assert found == wanted, name
        return
    assert np.shape(found) == wanted.shape, name
    absolute = np.where(wanted == 0, tolerance, 0)
    close = np.isclose(np.array(found, float), wanted, tolerance, absolute, equal_nan=True)
    assert close.all(), f"{name} is {found}, wanted {wanted}"


def check_refusal(file, finished, line):
    assert finished.code == 2
    assert line == "0" or f"{file.name}:{line}:" in finished.err
    return finished.err.replace(str(file), "")


def check_result(file, finished):
    assert finished.out, finished.err
    result = finished.json
    expect = yaml.load(file.read_text(encoding="utf-8"), yaml.BaseLoader).get("expect", {})
    tolerance = float(expect.get("tolerance", 1e-6))
    runs = result.get("runs", [result])
    if "runs" not in result:
        assert result["status"] == expect.get("status", "optimal"), result["message"]
    assert finished.code == (0 if all(run["status"] == "optimal" for run in runs) else 1)
    if "objective" in expect:
        assert_agrees("objective", result["objective"], expect["objective"], tolerance)
    for name, wanted in expect.get("values", {}).items():
        assert_agrees(name, (result["variables"] | result["report"])[name], wanted, tolerance)
    for comment in comments(file, "result"):
        path, relation, value = comment.split(" ", 2)
        if relation == "<=":
            assert look_up(result, path) <= json.loads(value), path
        elif relation == ">=":
            assert look_up(result, path) >= json.loads(value), path
        elif relation == "!=":
            assert look_up(result, path) != json.loads(value), path
        else:
            assert_agrees(path, look_up(result, path), json.loads(value), tolerance)
    return " ".join(f"{run['message']} {run['warnings']} {run.get('diagnosis')}" for run in runs)


@pytest.mark.parametrize(
    "file", sorted(CASES.rglob("*.yaml")), ids=lambda file: f"{file.parent.name}/{file.stem}"
)
def test_case(file):
    command = comments(file, "command") or [f"solve {shlex.quote(file.name)}"]
    words = shlex.split(" ".join(command + comments(file, "flags")))
    words = [beside if (beside := file.parent / word).is_file() else word for word in words]
    finished = run(*words, "--json")
    refused = comments(file, "refused")
    said = check_refusal(file, finished, refused[0]) if refused else check_result(file, finished)
    for words in comments(file, "says"):
        assert squeezed(words) in squeezed(said)
