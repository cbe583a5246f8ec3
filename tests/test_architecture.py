"""Data flows one way, in the order of the table in docs/architecture.md."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ORDER = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("qnopt/**/*.py")
}
ENTRANCES = {"qnopt", "qnopt.__main__"}  # what users import stands above every package


def names_imported(source, package):
    """Every dotted name that is imported: in functions, for annotations, or by a call."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and node.args:
            called, name = ast.unparse(node.func), node.args[0]
            if called.endswith(("import_module", "__import__")) and isinstance(name, ast.Constant):
                yield resolve_name(name.value, package)


def modules_imported(source, package):
    for name in names_imported(source, package):
        while name and name not in FILES:
            name = name.rpartition(".")[0]
        if name:
            yield name


def package_of(module):
    return module if FILES[module].name == "__init__.py" else module.rpartition(".")[0]


IMPORTS = {
    module: set(modules_imported(path.read_text("utf-8"), package_of(module)))
    for module, path in FILES.items()
}


def rank(module):
    if module in ENTRANCES:
        return len(ORDER)
    package = module.split(".")[1]
    return ORDER.index(package) if package in ORDER else -1


@pytest.mark.parametrize(
    "source",
    [
        "import qnopt.cli.flags",
        "import os, qnopt.cli.flags as flags",
        "from qnopt.cli import flags",
        "from qnopt.cli.flags import anything",
        "from ..cli import flags",
        "if TYPE_CHECKING:\n    from qnopt.cli.flags import Anything",
        "def late():\n    from qnopt.cli import flags",
        "importlib.import_module('qnopt.cli.flags')",
        "__import__('qnopt.cli.flags')",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert list(modules_imported(source, "qnopt.model")) == ["qnopt.cli.flags"]


def test_the_table_lists_every_package():
    assert set(ORDER) == {path.parent.name for path in ROOT.glob("qnopt/*/__init__.py")}


def test_a_package_imports_only_from_those_before_it():
    backwards = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if rank(other) > rank(module)
    ]
    assert not backwards


def test_there_is_no_import_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(FILES)


def test_numerics_knows_only_arrays():
    for module, others in IMPORTS.items():
        if module.startswith("qnopt.numerics"):
            assert all(rank(other) in (-1, rank(module)) for other in others), module


@pytest.mark.parametrize(
    ("room", "known"),
    [
        ("solvers", ()),
        ("executors", ()),
        ("followups", ("solvers", "request")),
        ("judge", ("solvers", "checks")),
    ],
)
def test_a_room_of_runs_knows_only_those_below_it(room, known):
    allowed = {room, *known, "observer", "result", "settings"}
    for module, others in IMPORTS.items():
        if module.startswith(f"qnopt.runs.{room}"):
            assert {o.split(".")[2] for o in others if o.startswith("qnopt.runs.")} <= allowed


def test_no_two_classes_share_a_name():
    names = [
        node.name
        for path in FILES.values()
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]
    assert not {name for name in names if names.count(name) > 1}
