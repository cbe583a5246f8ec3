"""Data flows one way, in the order of the table in docs/architecture.md."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ORDER = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)


def imports_at_run_time(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module.startswith("qnopt."):
        yield node.module.split(".")[1]
    for child in ast.iter_child_nodes(node):
        yield from imports_at_run_time(child)


def test_the_table_lists_every_package():
    assert set(ORDER) == {path.parent.name for path in ROOT.glob("qnopt/*/__init__.py")}


@pytest.mark.parametrize("package", ORDER)
def test_a_package_imports_only_from_those_before_it(package):
    later = set(ORDER[ORDER.index(package) + 1 :])
    for path in (ROOT / "qnopt" / package).rglob("*.py"):
        assert not later & set(imports_at_run_time(ast.parse(path.read_text("utf-8")))), path
