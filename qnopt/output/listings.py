"""What `qnopt methods` and `qnopt examples` print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.text import Text

from qnopt.errors import listed
from qnopt.methods.options import OPTIONS
from qnopt.methods.registry import AUTO, AUTO_OPTIONS, METHODS
from qnopt.output.terminal import Cell, Terminal
from qnopt.problem.document import Document

AUTO_SUMMARY = (
    "The default. Picks a method by the problem's structure and size, and goes on with another "
    "if that one fails."
)


def print_methods() -> None:
    terminal = Terminal()
    defaults = {name: OPTIONS[name].default for name in AUTO_OPTIONS}
    rows = _method_rows(AUTO, AUTO_SUMMARY, "everything", defaults)
    for method in METHODS.values():
        defaults = {name: method.default(name) for name in method.options}
        rows += _method_rows(method.name, method.summary, method.handles, defaults)
    terminal.table(rows, "<<")
    options = [[name, option.help] for name, option in OPTIONS.items()]
    terminal.table([["option", "meaning"], *options], "<<", header=True)
    terminal.line()
    terminal.paragraph("Set an option under 'solver:' in the file, or with -O KEY=VALUE.")


def _method_rows(
    name: str, summary: str, handles: str, defaults: Mapping[str, str]
) -> list[list[Cell]]:
    options = ", ".join(f"{key}={value}" for key, value in defaults.items())
    return [
        [Text(name, "bold"), summary],
        [Text("  handles", "dim"), handles],
        [Text("  options", "dim"), options],
        ["", ""],
    ]


def print_examples(documents: Mapping[str, Document]) -> None:
    terminal = Terminal()
    rows: list[list[Cell]] = [[Text(key, "bold"), each.name] for key, each in documents.items()]
    terminal.table(rows, "<<")
    terminal.line()
    terminal.paragraph("'qnopt examples NAME' copies one, with its data, into this folder.")


def print_copied(files: Sequence[Path]) -> None:
    terminal = Terminal()
    terminal.paragraph(f"Copied {listed(map(str, files))}. To solve it:")
    terminal.line(f"  qnopt solve {files[0]}")
