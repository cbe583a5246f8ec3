"""Explains where YAML and mathematics read the same characters differently.

Each trap has a way to mend a line. A mended line is offered only if YAML then gets past it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import yaml

from qnopt.errors import ProblemError
from qnopt.limits import MAX_NESTING
from qnopt.problem.reading.python_loader import PythonLoader
from qnopt.problem.reading.source import SourceFile

_LOADER = getattr(yaml, "CSafeLoader", PythonLoader)
_LONGEST_LINE_TO_MEND = 2000
_EVENTS_TO_TRY = 200_000  # keeps a refusal quick in a huge file

TOO_DEEP = f"the file is nested more than {MAX_NESTING} levels deep"
_BRACKETED = "inside {...} or [...], YAML takes a formula's commas and square brackets for its own"
_ESCAPED_BYTE = re.compile("%[c-fC-F][0-9a-fA-F]%")
# What comes before a line's value (indent, dashes, key), the value, and a comment.
_LINE = re.compile(r"(\s*(?:- +)*(?:[^\s\[{\"'#][^:#]*: +)?)(.*?)(\s+#.*|\s*)")


def events(content: str) -> Iterator[Any]:
    try:
        yield from yaml.parse(content, Loader=_LOADER)
    except UnicodeDecodeError:  # libyaml lets through a %-escape in a tag that Python refuses
        before = _ESCAPED_BYTE.split(content, maxsplit=1)[0]
        line, column = before.count("\n"), len(before.rpartition("\n")[2])
        mark = yaml.Mark("", len(before), line, column, None, 0)
        raise yaml.MarkedYAMLError(problem="a tag is not text", problem_mark=mark) from None


def explain(source: SourceFile, error: yaml.MarkedYAMLError) -> ProblemError:
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    stopped, column = marks[0].line, marks[0].column
    for line in dict.fromkeys([stopped, marks[-1].line, max(stopped - 1, 0)]):
        if trap := _trap_in(source, line, stopped):
            cause, mended = trap
            text = source.lines[line]
            changed = next((k for k, old in enumerate(text) if old != mended[k : k + 1]), 0)
            return ProblemError(cause, source.place(line, changed), _write(mended))
    context, problem = error.context or "", error.problem or ""
    opened = source.place(marks[-1].line, marks[-1].column)
    if "nesting depth" in problem:  # libyaml looks ahead, and may meet its own cap first
        return ProblemError(TOO_DEEP, opened)
    if "flow" in context and "expected ','" in problem:
        bracket = "[" if "sequence" in context else "{"
        hint = "close it; inside it, a formula with commas or square brackets needs quotes"
        return ProblemError(f"YAML finds no end to this '{bracket}'", opened, hint)
    if "quoted scalar" in context and "escape" in problem:
        hint = "use single quotes, or / in a path"
        return ProblemError("in double quotes, YAML reads \\ as an escape", opened, hint)
    if "quoted scalar" in context:
        return ProblemError("this quote is never closed", opened)
    if "simple key" in context:
        hint = "write 'key: value'; a line that continues a formula is indented more than its key"
        return ProblemError("YAML finds no key in this line", opened, hint)
    hint = "indent the entries of a section alike, with spaces, and write each as 'key: value'"
    return ProblemError(f"YAML cannot read this: {problem}", source.place(stopped, column), hint)


def refuse_split_formula(source: SourceFile, line: int, column: int) -> None:
    """`[max(a, b)]` is valid YAML, but it is the two items `max(a` and `b)`."""
    rest = source.lines[line][column : column + _LONGEST_LINE_TO_MEND]
    formula = rest[: _end_of_item(rest, 0)].rstrip()
    if "," in formula and formula.count("(") == formula.count(")"):
        text = source.lines[line]
        mended = _quote_items(text) if len(text) <= _LONGEST_LINE_TO_MEND else text
        hint = _write(mended if mended != text else _quoted(formula))
        raise ProblemError(_BRACKETED, source.place(line, column, len(formula)), hint)


def dash_for_minus(line: str) -> str:
    """The hint for a line whose last leading "- " was meant as a minus."""
    return "for a minus, " + _write(re.sub(r"^(\s*(?:- +)*)- +", r"\1-", line))


def _write(mended: str) -> str:
    return f"write: {mended.strip()}"


def _trap_in(source: SourceFile, line: int, stopped: int) -> tuple[str, str] | None:
    if line >= len(source.lines) or len(source.lines[line]) > _LONGEST_LINE_TO_MEND:
        return None
    before, text, after = source.lines[:line], source.lines[line], source.lines[line + 1 :]
    for cause, mend in _TRAPS:
        mended = mend(text)
        if mended != text and _reads_past("\n".join([*before, mended, *after]), stopped):
            return cause, mended
    return None


def _reads_past(content: str, line: int) -> bool:
    depth = 0
    try:
        for event in islice(events(content), _EVENTS_TO_TRY):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if event.start_mark.line > line or depth > MAX_NESTING:
                break
    except yaml.MarkedYAMLError as error:
        return error.problem_mark is not None and error.problem_mark.line > line
    return True


def _parts(line: str) -> tuple[str, str, str]:
    match = _LINE.fullmatch(line)
    return (match[1], match[2], match[3]) if match else (line, "", "")


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'" if '"' in text or "\\" in text else f'"{text}"'


def _space_after_colon(line: str) -> str:
    return re.sub(r"^(\s*[\w-]+(?:\[[^\]]*\])?):(?=\S)", r"\1: ", line)


def _join_minus(line: str) -> str:
    return re.sub(r"(: +|[\[,] *)- +", r"\1-", line)


def _quote_value(line: str) -> str:
    head, value, comment = _parts(line)
    balanced = value.count("[") == value.count("]") and not value.startswith(("{", '"', "'"))
    return head + _quoted(value) + comment if value and balanced else line


def _quote_opening_bracket(line: str) -> str:
    return _quote_value(line) if _parts(line)[1].startswith("[") else line


def _quote_text(line: str) -> str:
    """Two keys in one line are more likely a lost line break or indent, unless this is prose."""
    return _quote_value(line) if re.match(r"(?i)(name|description) *:", line) else line


def _quote_items(line: str) -> str:
    """Quote each key or item between YAML's brackets that holds a comma or bracket of its own."""
    head, value, comment = _parts(line)
    pieces, at = [], 0
    while at < len(value):
        end = at + 1 if value[at] in "[]{},: " else max(_end_of_item(value, at), at + 1)
        item = value[at:end].rstrip() or " "
        trapped = len(item) > 1 and item[0] not in "\"'" and re.search(r"[\[,]", item)
        pieces.append(_quoted(item) if trapped else item)
        at += len(item)
    return head + "".join(pieces) + comment


def _end_of_item(text: str, start: int) -> int:
    """Where a formula that begins at `start` ends, read with its brackets in pairs."""
    if text.startswith(('"', "'"), start):
        return text.find(text[start], start + 1) + 1 or len(text)
    depth = 0
    for at in range(start, len(text)):
        if depth <= 0 and (text[at] in ",]}" or text.startswith(": ", at)):
            return at
        depth += (text[at] in "([") - (text[at] in ")]")
    return len(text)


_TRAPS: list[tuple[str, Callable[[str], str]]] = [
    ("YAML does not allow a tab here; indent with spaces", lambda line: line.replace("\t", "  ")),
    ("YAML needs a space after the colon of a key", _space_after_colon),
    ("YAML reads a minus with a space after it as the start of a list", _join_minus),
    (_BRACKETED, _quote_items),
    ("YAML reads a formula that opens with '[' as a list", _quote_opening_bracket),
    ("YAML gives a meaning to ': ' and to some opening characters in plain text", _quote_text),
]
