"""What the library does not tell of a workbook: its password, hidden rows and formats of time.

The layouts are those of ECMA-376 for .xlsx, OpenDocument 1.3 for .ods, and [MS-XLS] for .xls.
"""

from __future__ import annotations

import html
import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from qnopt.problem.tables.compound_file import COMPOUND_MARK, CompoundFile
from qnopt.problem.tables.workbook_size import ods_parts

_CLOCK_FORMATS, _ELAPSED_FORMAT = (18, 19, 20, 21, 45, 47), 46  # built in; 46 is [h]:mm:ss
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\[\]]*\]|general', re.IGNORECASE)
_STYLES = "xl/styles.xml"
_ATTRIBUTE = re.compile(rb"""([\w.-]{1,40})=(?:"([^"]*)"|'([^']*)')""")
_CELL_FORMAT = re.compile(rb'(<(?:\w+:)?xf\b[^<>]*?\bnumFmtId=")(\d{1,9})(?=")')
_MAY_HIDE = re.compile(rb"""hidden=["'][1t]| ht=["']0["']""")
_HIDDEN_IN_ODS = re.compile(rb'visibility="(?:collapse|filter)"')
_END, _PASSWORD, _SHEET, _STYLE, _ROW, _FORMAT, _START = 0xA, 0x2F, 0x85, 0xE0, 0x208, 0x41E, 0x809
_ROW_IS_HIDDEN = 0x20


class Traits(NamedTuple):
    is_encrypted: bool = False
    hidden_rows: tuple[list[range], ...] = ()  # for each sheet in order, counted from 1
    # The library wraps a time such as h:mm around the day. In this copy such cells are [h]:mm:ss.
    with_elapsed_times: bytes = b""


def traits_of(content: bytes) -> Traits:
    """A packed workbook must have passed `checked_workbook`."""
    if content.startswith(COMPOUND_MARK):
        return _of_compound_file(CompoundFile(content))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name.replace("\\", "/").lower(): archive.read(name) for name in archive.namelist()}
        if b"encryption-data" in parts.get("meta-inf/manifest.xml", b""):
            return Traits(is_encrypted=True)
        if "content.xml" in parts:
            return Traits(hidden_rows=_hidden_in_ods(parts["content.xml"]))
        hidden = tuple(_hidden_in_xlsx(parts.get(name, b"")) for name in _sheet_parts(parts))
        styles = _elapsed_styles(parts.get(_STYLES, b""))
        if styles == parts.get(_STYLES, b""):
            return Traits(hidden_rows=hidden)
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, styles if name.lower() == _STYLES else archive.read(name))
    return Traits(False, hidden, packed.getvalue())


def _is_clock(code: str) -> bool:
    letters = set(_LITERALS.sub("", code).partition(";")[0].lower())
    return bool(letters & set("hs")) and not letters & set("dy")


def _tags(name: bytes, text: bytes) -> Iterator[dict[str, str]]:
    """Yield the attributes of each such tag, without their prefixes."""
    for tag in re.finditer(rb"""<(?:\w+:)?%b(?=[\s/>])((?:"[^"<]*"|[^<>"])*+)>""" % name, text):
        found = _ATTRIBUTE.findall(tag[1])
        yield {key.decode(): (one or other).decode(errors="replace") for key, one, other in found}


def _sheet_parts(parts: dict[str, bytes]) -> Iterator[str]:
    links = _tags(b"Relationship", parts.get("xl/_rels/workbook.xml.rels", b""))
    targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
    for sheet in _tags(b"sheet", parts.get("xl/workbook.xml", b"")):
        yield "xl/" + targets.get(sheet.get("id"), "").removeprefix("/").removeprefix("xl/")


def _hidden_in_xlsx(text: bytes) -> list[range]:
    hidden, number = [], 0
    for row in _tags(b"row", text) if _MAY_HIDE.search(text) else ():
        number = int(row.get("r", number + 1))
        if row.get("hidden") in ("1", "true") or row.get("ht") == "0":
            hidden.append(range(number, number + 1))
    return hidden


def _elapsed_styles(styles: bytes) -> bytes:
    clocks = dict.fromkeys(map(str, _CLOCK_FORMATS), True)
    for each in _tags(b"numFmt", styles):
        clocks[each.get("numFmtId", "")] = _is_clock(html.unescape(each.get("formatCode", "")))
    elapsed = b"%d" % _ELAPSED_FORMAT
    return _CELL_FORMAT.sub(
        lambda xf: xf[1] + elapsed if clocks.get(xf[2].decode()) else xf[0], styles
    )


def _hidden_in_ods(text: bytes) -> tuple[list[range], ...]:
    sheets: list[list[range]] = []
    row = 1
    for kind, attributes, count in ods_parts(text) if _HIDDEN_IN_ODS.search(text) else ():
        if kind == b"table":
            sheets.append([])
            row = 1
        elif kind == b"table-row":
            if _HIDDEN_IN_ODS.search(attributes):
                sheets[-1].append(range(row, row + count))
            row += count
    return tuple(sheets)


def _of_compound_file(file: CompoundFile) -> Traits:
    if "encryptedpackage" in file.streams:
        return Traits(is_encrypted=True)
    is_excel_95 = "workbook" not in file.streams
    pieces = file.pieces("book" if is_excel_95 else "workbook")
    stream = file.read(pieces)
    elapsed, clocks, hidden = bytearray(stream), dict.fromkeys(_CLOCK_FORMATS, True), []
    for kind, at, body in _records(stream, 0):
        number = int.from_bytes(body[:2], "little")
        if kind == _PASSWORD:
            return Traits(is_encrypted=True)
        if kind == _SHEET:
            hidden.append(_hidden_in_xls(stream, int.from_bytes(body[:4], "little")))
        elif kind == _FORMAT:
            is_wide = not is_excel_95 and body[4] & 1
            code = body[3 if is_excel_95 else 5 :]
            clocks[number] = _is_clock(
                code.decode("utf-16-le" if is_wide else "latin-1", "replace")
            )
        elif kind == _STYLE and clocks.get(int.from_bytes(body[2:4], "little")):
            struct.pack_into("<H", elapsed, at + 2, _ELAPSED_FORMAT)
    copy = b"" if elapsed == stream else file.with_stream(pieces, bytes(elapsed))
    return Traits(False, tuple(hidden), copy)


def _hidden_in_xls(stream: bytes, start: int) -> list[range]:
    rows = (
        struct.unpack_from("<H10xB", body)
        for kind, _, body in _records(stream, start)
        if kind == _ROW
    )
    return [range(row + 1, row + 2) for row, flags in rows if flags & _ROW_IS_HIDDEN]


def _records(stream: bytes, at: int) -> Iterator[tuple[int, int, bytes]]:
    """Yield the kind, offset and body of each record, to the end of the part that starts here."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<2H", stream, at)
        depth += (kind == _START) - (kind == _END)
        if depth <= 0:
            return
        yield kind, at + 4, stream[at + 4 : at + 4 + size]
        at += 4 + size
