"""Without PyYAML's C loader, files are read as they are with it."""

import pytest
import yaml
from command_line import write

import qnopt
from qnopt.problem.reading import yaml_traps
from qnopt.problem.reading.python_loader import PythonLoader

HEAD = "variables: {x: 1}\n"


def outcome(path):
    try:
        problem = qnopt.load(path)
    except qnopt.ProblemError as error:
        return error.cause, error.place.line
    return problem.name, list(problem.start)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("variables:\t{x:\t2}\nminimize:\t\tx^2", ("problem", [2])),
        ("variables:\t\n  x:\t2\t# two\nminimize: x^2\t+\tx\t", ("problem", [2])),
        ("variables: {x: 2,\n\ty: 3}\nminimize: |\t\n  x^2 +\ty^2", ("problem", [2, 3])),
        (HEAD + "minimize: x^2\nname: a\tb", ("a\tb", [1])),
        (HEAD + 'minimize: x^2\nname:\t"a\tb\\\tc"\t', ("a\tb\tc", [1])),
        ("variables:\n\tx: 1", ("YAML does not allow a tab here; indent with spaces", 2)),
        *(
            (f'{HEAD}name: "\\{code}"', ("in double quotes, YAML reads \\ as an escape", 2))
            for code in ("UFFFFFFFF", "U00110000", "uD800")
        ),
    ],
)
@pytest.mark.parametrize("loader", [PythonLoader, getattr(yaml, "CSafeLoader", PythonLoader)])
def test_both_loaders_read_tabs_and_escapes_alike(tmp_path, monkeypatch, loader, text, expected):
    monkeypatch.setattr(yaml_traps, "_LOADER", loader)
    assert outcome(write(tmp_path, text)) == expected
