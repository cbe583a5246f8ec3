"""Tells the encoding of a text file, be it a table or a problem."""

from __future__ import annotations

import codecs
from collections.abc import Iterator

_CHUNK_BYTES = 1 << 24

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Digits, signs and separators are the same in all Windows code pages, so a wrong guess can garble
# a header but not a number.
CODE_PAGE = "cp1252"


def marked_encoding(raw: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)


def guess_encoding(raw: bytes) -> str:
    return marked_encoding(raw) or _wide_encoding(raw) or ("utf-8" if _is_utf8(raw) else CODE_PAGE)


def decoded_lines(raw: bytes) -> list[str]:
    """Whatever the encoding and the line endings."""
    text = raw.decode(guess_encoding(raw), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def decoded_chunks(raw: bytes, encoding: str, errors: str) -> Iterator[str]:
    """In chunks, since one wide character makes Python hold a whole string at 4 bytes each."""
    chunks = (raw[at : at + _CHUNK_BYTES] for at in range(0, len(raw), _CHUNK_BYTES))
    return codecs.iterdecode(chunks, encoding, errors)


def _wide_encoding(raw: bytes) -> str | None:
    """Without a mark, UTF-16 and UTF-32 show in the zero bytes of their ASCII characters."""
    head = raw[:4096]
    zeros = [head[k::4].count(0) for k in range(4)]
    if 8 * sum(zeros) <= len(head):
        return None
    characters = len(head) // 4
    if zeros[2] == zeros[3] == characters:
        return "utf-32-le"
    if zeros[0] == zeros[1] == characters:
        return "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"


def _is_utf8(raw: bytes) -> bool:
    try:
        return raw.isascii() or all(decoded_chunks(raw, "utf-8", "strict"))
    except UnicodeDecodeError:
        return False
