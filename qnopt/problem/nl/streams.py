"""The body of a .nl file as letters and numbers, whether it is text or binary."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Callable
from operator import length_hint
from typing import TypeVar

from qnopt.errors import Place, ProblemError
from qnopt.problem.nl.header import LEAST_NUMBERS, LONGEST_LINE, Header, printable

CUT_SHORT = "the file is cut short"
COMMENT = re.compile(rb"#[^\n]*")

Item = TypeVar("Item")


class TextStream:
    """A letter and the number after it are one word, as in o2 and n1.5."""

    def __init__(self, body: bytes, file: str) -> None:
        self.body, self.file = body, file
        words = (COMMENT.sub(b"", body) if b"#" in body else body).split()
        self._count, self._words, self._rest = len(words), iter(words), b""
        if words and not body.rstrip(b" \t\r").endswith(b"\n"):  # the last number may lack digits
            self._words = iter(())
            hint = "if the file is whole, end it with a line break"
            raise self.refusal(f"{CUT_SHORT}: its last line has no end", hint)

    @property
    def is_at_end(self) -> bool:
        return not length_hint(self._words)

    def letter(self) -> int:
        if self._rest:
            raise self.refusal("this line is damaged")
        word = self._word()
        self._rest = word[1:]
        return word[0]

    def item(self, known: dict[bytes, Item], read: Callable[[int], Item]) -> Item:
        """What `read` makes of the next letter. Words repeat, so it is asked once for each."""
        if (item := known.get(word := next(self._words, b""))) is not None:
            return item
        if not word:
            raise self.refusal(CUT_SHORT)
        self._rest, left = word[1:], length_hint(self._words)
        item = read(word[0])
        if left == length_hint(self._words):
            known[word] = item
        return item

    def whole(self, width: str = "i") -> int:
        try:
            return int(self._word())
        except ValueError:
            raise self.refusal("a whole number should stand here") from None

    def real(self) -> float:
        try:
            if (value := float(self._word())) == value:
                return value
        except ValueError:
            pass
        raise self.refusal("a number should stand here")

    def name(self) -> str:
        return printable(self._word()[:LONGEST_LINE].decode(errors="replace"))

    def _word(self) -> bytes:
        word, self._rest = self._rest or next(self._words, b""), b""
        if not word:
            raise self.refusal(CUT_SHORT)
        return word

    def refusal(self, cause: str, hint: str | None = None) -> ProblemError:
        """At the line of the word that was read last."""
        left, place = (
            self._count - length_hint(self._words),
            Place(self.file, len(LEAST_NUMBERS), 1),
        )
        for number, line in enumerate(io.BytesIO(self.body), len(LEAST_NUMBERS) + 1):
            text = line.partition(b"#")[0]
            if (left := left - len(text.split())) <= 0:
                shown = printable(text[:LONGEST_LINE].decode(errors="replace")).rstrip()
                place = Place(self.file, number, 1, shown, len(shown))
                break
        return ProblemError(cause, place, hint)


class BinaryStream:
    def __init__(self, content: bytes, file: str, header: Header) -> None:
        self.content, self.file, self._at = content, file, header.length
        order = ">" if header.is_big_endian else "<"
        self._formats = {code: struct.Struct(order + code) for code in "Bhid"}

    @property
    def is_at_end(self) -> bool:
        return self._at >= len(self.content)

    def letter(self) -> int:
        return self.whole("B")

    def item(self, known: dict[bytes, Item], read: Callable[[int], Item]) -> Item:
        return read(self.letter())

    def whole(self, width: str = "i") -> int:
        return int(self._unpacked(width))

    def real(self) -> float:
        if (value := self._unpacked("d")) != value:
            raise self.refusal("a number should stand here")
        return value

    def name(self) -> str:
        if not 0 <= (length := self.whole()) <= min(len(self.content) - self._at, LONGEST_LINE):
            raise self.refusal("the length of this name is damaged")
        self._at += length
        return printable(self.content[self._at - length : self._at].decode(errors="replace"))

    def _unpacked(self, code: str) -> float:
        form = self._formats[code]
        if self._at + form.size > len(self.content):
            raise self.refusal(CUT_SHORT)
        self._at += form.size
        value: float = form.unpack_from(self.content, self._at - form.size)[0]
        return value

    def refusal(self, cause: str, hint: str | None = None) -> ProblemError:
        return ProblemError(f"{cause} (at byte {self._at:,})", Place(self.file), hint)


Stream = TextStream | BinaryStream


def index_below(stream: Stream, count: int, what: str) -> int:
    if not 0 <= (index := stream.whole()) < count:
        raise stream.refusal(f"there is no {what} {index}: the header announces {count:,}")
    return index


def count_from(stream: Stream, least: int = 0) -> int:
    if (count := stream.whole()) < least:
        raise stream.refusal(f"this count must be {least} or more")
    return count
