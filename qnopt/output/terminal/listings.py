"""What `qnopt methods` and `qnopt examples` print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.text import Text

from qnopt.errors import listed
from qnopt.methods.options import OPTIONS
from qnopt.methods.registry import AUTO, AUTO_OPTIONS, METHODS, Method
from qnopt.output.terminal.console import Cell, Terminal
from qnopt.problem.document import Document

AUTO_SUMMARY = "the default: picks by structure and size, and goes on with another if that fails"


def print_methods() -> None:
    terminal = Terminal()
    rows = _method_rows(AUTO, AUTO_SUMMARY, "every kind", AUTO_OPTIONS)
    for method in METHODS.values():
        options = [_with_own_default(method, name) for name in method.options]
        rows += _method_rows(method.name, method.summary, method.handles, options)
    terminal.table(rows, "<<")
    meanings = [[name, option.default, option.help] for name, option in OPTIONS.items()]
    terminal.table([["option", "default", "meaning"], *meanings], "<<<", header=True)
    terminal.line()
    terminal.paragraph("Set an option under 'solver:' in the file, or with -O KEY=VALUE.")


def _with_own_default(method: Method, option: str) -> str:
    default = method.default(option)
    return option if default == OPTIONS[option].default else f"{option} ({default})"


def _method_rows(name: str, summary: str, handles: str, options: Sequence[str]) -> list[list[Cell]]:
    return [
        [Text(name, "bold"), summary],
        [Text("  handles", "dim"), handles],
        [Text("  options", "dim"), ", ".join(options)],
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
