"""PyYAML's loader in Python, made to agree with the one in C, which not every install has."""

from __future__ import annotations

import re
from typing import Any

import yaml

# A line's indent and dashes, where tabs are refused, and the rest of it.
_LINE = re.compile(r"^([ \t]*(?:-[ \t]+)*)(.*)", re.MULTILINE)
_UNESCAPED_TAB = re.compile(r"(?<!\\)\t")


class PythonLoader(yaml.SafeLoader):
    def __init__(self, content: str) -> None:
        super().__init__(content)
        self._spaced = _LINE.sub(lambda line: line[1] + _UNESCAPED_TAB.sub(" ", line[2]), content)

    def peek(self, index: int = 0) -> str:
        """Shows the scanner a space for a tab that separates. Values keep their tabs."""
        character: str = self.buffer[self.pointer + index]
        if character != "\t":
            return character
        return " " if self.flow_level else self._spaced[self.pointer + index]

    def scan_flow_scalar(self, style: str) -> Any:
        start = self.get_mark()
        try:
            token = super().scan_flow_scalar(style)
            token.value.encode()  # fails for half of a surrogate pair
        except (OverflowError, ValueError):
            context, problem = "while scanning a quoted scalar", "an escape is not a character"
            raise yaml.MarkedYAMLError(context, start, problem, start) from None
        return token
