"""The text of a problem file, and the way back from a scalar's value to where it was written."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from qnopt.errors import Place, ProblemError
from qnopt.language.text import place_in
from qnopt.limits import MAX_PROBLEM_FILE_BYTES
from qnopt.problem.files import read_bytes
from qnopt.problem.tables.encoding import guess_encoding

_LINE_BREAKS = ("\r\n", "\r", "\x85", "\u2028", "\u2029")  # all that YAML counts, besides \n
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_MARKDOWN_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_PASTED_INDENT = re.compile("^[ \xa0]*\xa0|(?<=:)\xa0", re.MULTILINE)

_ANCHOR = re.compile(r"&\S+(?:\s+|#.*)*")
_CHARACTER = re.compile(r"\S")
_CHARACTER_IN_QUOTES = {
    "'": re.compile(r"''|\S"),
    '"': re.compile(r"\\(?:x..|u....|U........|\s|.)|\S"),
}
_ESCAPED_SPACE = re.compile(r"\\(?:[\stnvfrN_LP]|(?:x|u00)(?:20|09|0[aA]|[aA]0))")


@dataclass(frozen=True)
class SourceFile:
    file: str
    content: str

    @cached_property
    def lines(self) -> list[str]:
        return self.content.split("\n")

    def place(self, line: int, column: int, width: int = 1) -> Place:
        """Here `line` and `column` count from 0, as YAML's marks do."""
        text = self.lines[line] if line < len(self.lines) else ""
        return Place(self.file, line + 1, column + 1, text, max(1, min(width, len(text) - column)))


@dataclass(slots=True, eq=False)
class SourceMark:
    """The start of a list or mapping, with a few characters that stand for it in messages."""

    string: str
    source: SourceFile
    line: int
    column: int

    def place(self, start: int, end: int) -> Place:
        return self.source.place(self.line, self.column)


@dataclass(slots=True, eq=False)
class SourceText:
    """A scalar's value, with where the scalar stands and how it is quoted."""

    string: str
    source: SourceFile
    line: int
    column: int
    last_line: int
    style: str = ""

    def place(self, start: int, end: int) -> Place:
        source = self.source
        if self.line >= len(source.lines) or self._is_verbatim():
            return source.place(self.line, self.column + len(self.style) + start, end - start)
        # YAML folds and strips blanks but keeps all else, so count the visible characters.
        before, through = (len("".join(self.string[:stop].split())) for stop in (start, end))
        rest = "\n".join(source.lines[self.line : self.last_line + 1])
        written = list(islice(self._visible_characters(rest), through))
        if not written:
            return source.place(self.line, self.column)
        last = written[-1].end()
        first = written[before].start() if before < len(written) else last
        found = place_in(source.file, rest, first, last)
        return source.place(self.line + found.line - 1, found.column - 1, found.width)

    def _is_verbatim(self) -> bool:
        """On one line, and without an anchor or an escape. `style` is then its quote, if any."""
        if self.style and not self.string[:1].strip():
            return False
        written = self.style + self.string + self.style
        return self.source.lines[self.line].startswith(written, self.column)

    def _visible_characters(self, rest: str) -> Iterator[re.Match[str]]:
        anchor = _ANCHOR.match(rest, self.column)
        start = anchor.end() if anchor else self.column
        if self.style in ("|", ">"):
            start = rest.find("\n", start)
        elif self.style:
            start += 1
        for match in _CHARACTER_IN_QUOTES.get(self.style, _CHARACTER).finditer(rest, start):
            if not _ESCAPED_SPACE.match(match[0]):
                yield match


def read_source(file: str) -> SourceFile:
    raw = read_bytes(file, "problem file", MAX_PROBLEM_FILE_BYTES, None)
    content = raw.decode(guess_encoding(raw), errors="replace")
    for line_break in _LINE_BREAKS:
        content = content.replace(line_break, "\n")
    if odd := _UNPRINTABLE.search(content):
        place = place_in(file, _UNPRINTABLE.sub("?", content), *odd.span())
        cause = f"this is not plain text: it holds the control character U+{ord(odd[0]):04X}"
        raise ProblemError(cause, place, "a problem file is YAML, saved as plain text")
    if "\xa0" in content:  # from a web page; YAML would take it for part of a key
        content = _PASTED_INDENT.sub(lambda blanks: " " * len(blanks[0]), content)
    if "```" in content:  # pasted along with the problem
        content = _MARKDOWN_FENCE.sub("", content)
    return SourceFile(file, content)
