"""Finds a stream in Microsoft's compound file [MS-CFB], which holds .xls and encrypted .xlsx."""

from __future__ import annotations

import struct

import numpy as np

COMPOUND_MARK = b"\xd0\xcf\x11\xe0"
_LAST_SECTOR = 0xFFFFFFFA  # higher numbers end a chain
_ENTRY_BYTES, _MINI_SECTOR_BYTES, _MINI_STREAM_BELOW = 128, 64, 4096


class CompoundFile:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._sector_bytes = 4096 if content[30] == 12 else 512
        directory, _, _, mini_table, _, further = struct.unpack_from("<6I", content, 48)
        self._most_sectors = len(content) // self._sector_bytes
        table_sectors = _numbers(content[76:512])
        while further <= _LAST_SECTOR and len(table_sectors) < self._most_sectors:
            *more, further = _numbers(self.read([self._sector(further)]))
            table_sectors += more
        needed = table_sectors[: 4 * self._most_sectors // self._sector_bytes + 1]
        self._next = _numbers(self.read([self._sector(k) for k in needed if k <= _LAST_SECTOR]))
        self._mini_next = _numbers(self.read(self._sectors(mini_table)))
        entries = self.read(self._sectors(directory))
        self._root = struct.unpack_from("<I", entries, 116)[0]
        self.streams: dict[str, tuple[int, int]] = {}  # the first sector and the size
        for at in range(0, len(entries), _ENTRY_BYTES):
            name = entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
            self.streams.setdefault(name.lower(), struct.unpack_from("<2I", entries, at + 116))

    def pieces(self, name: str) -> list[slice]:
        """Return where in the file the stream lies."""
        first, size = self.streams[name]
        if size >= _MINI_STREAM_BELOW:
            return self._sectors(first)
        holders, pieces = self._sectors(self._root), []
        for k in _chain(first, self._mini_next, _MINI_STREAM_BELOW // _MINI_SECTOR_BYTES):
            holder, offset = divmod(k * _MINI_SECTOR_BYTES, self._sector_bytes)
            start = holders[holder].start + offset
            pieces.append(slice(start, start + _MINI_SECTOR_BYTES))
        return pieces

    def read(self, pieces: list[slice]) -> bytes:
        return b"".join(self._content[each] for each in pieces)

    def with_stream(self, pieces: list[slice], stream: bytes) -> bytes:
        """Return the file with another stream of the same length in these pieces."""
        content, at = bytearray(self._content), 0
        for each in pieces:
            size = len(content[each])
            content[each], at = stream[at : at + size], at + size
        return bytes(content)

    def _sector(self, number: int) -> slice:
        return slice((number + 1) * self._sector_bytes, (number + 2) * self._sector_bytes)

    def _sectors(self, first: int) -> list[slice]:
        return [self._sector(k) for k in _chain(first, self._next, self._most_sectors)]


def _chain(sector: int, following: list[int], most: int) -> list[int]:
    chain: list[int] = []
    while sector < len(following) and len(chain) < most:  # damage may close it to a ring
        chain.append(sector)
        sector = following[sector]
    return chain


def _numbers(content: bytes) -> list[int]:
    return list(np.frombuffer(content, "<u4", len(content) // 4).tolist())
