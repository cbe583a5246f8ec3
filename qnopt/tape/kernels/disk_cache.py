"""Keeps what SymPy made of each template, so that a later run need not import it.

An entry is a text file: a checksum, the key, the pairs, then the kernel's source. Templates have
anonymous slots, so no name or number of the user's is in it. Any failure here is only a miss.
"""

from __future__ import annotations

import os
import re
import threading
import zlib
from contextlib import suppress
from functools import cache
from itertools import count

from qnopt.cache_folder import cache_folder
from qnopt.tape.kernels.templates import Code, Kind, Template
from qnopt.version import __version__

MOST_ENTRIES = 4000  # some thousand models; an entry is seldom larger than one block of a disk
MOST_BYTES = 32 * 2**20
WRITES_BETWEEN_PRUNINGS = 200
OUR_NAMES = r"[0-9a-f]{8}-[0-9a-f]{16}[.0-9]*"  # nothing else is ever removed
# An edit to one of these changes the kernels, also where the version stays the same.
GENERATORS = ("differentiation.py", "printing.py", "rules.py", "../../graph/operations.py")

_writes = count()


def read(template: Template, kind: Kind, careful: bool) -> Code | None:
    with suppress(OSError, ValueError):
        key = _key(template, kind, careful)
        with open(_path(key), "rb") as file:
            checksum, _, body = file.read().partition(b"\n")
        saved_key, pairs, source = body.decode().split("\n", 2)
        if int(checksum) == zlib.crc32(body) and saved_key == key:
            slots = [int(each) for each in pairs.split()]
            return Code(source, tuple(zip(slots[::2], slots[1::2], strict=True)))
    return None


def write(template: Template, kind: Kind, careful: bool, code: Code) -> None:
    with suppress(OSError):
        key = _key(template, kind, careful)
        path = _path(key, create=True)
        if next(_writes) % WRITES_BETWEEN_PRUNINGS == 0:
            _prune(os.path.dirname(path))
        pairs = " ".join(f"{i} {j}" for i, j in code.pairs)
        body = f"{key}\n{pairs}\n{code.source}".encode()
        draft = f"{path}.{os.getpid()}.{threading.get_ident()}"
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(b"%d\n%b" % (zlib.crc32(body), body))
        os.replace(draft, path)  # so that another run sees the whole entry or none


def has_entries() -> bool:
    with suppress(OSError), os.scandir(_folder()) as entries:
        return any(entry.name.startswith(_generation()) for entry in entries)
    return False


def _key(template: Template, kind: Kind, careful: bool) -> str:
    return repr((__version__, tuple(template), kind, careful))


def _path(key: str, create: bool = False) -> str:
    """Two keys may share a name. The key in the entry tells them apart."""
    text = key.encode()
    name = f"{_generation()}-{zlib.crc32(text):08x}{zlib.adler32(text):08x}"
    return os.path.join(_folder(create), name)


@cache
def _generation() -> str:
    checksum = zlib.crc32(__version__.encode())
    for name in GENERATORS:
        with open(os.path.join(os.path.dirname(__file__), name), "rb") as file:
            checksum = zlib.crc32(file.read(), checksum)
    return f"{checksum:08x}"


def _folder(create: bool = False) -> str:
    return cache_folder("templates", create)


def _prune(folder: str) -> None:
    """Keeps the entries that were used last."""
    found = []
    with os.scandir(folder) as entries:
        for entry in filter(lambda entry: re.fullmatch(OUR_NAMES, entry.name), entries):
            with suppress(OSError):  # another run may have removed it
                status = entry.stat()
                found.append((max(status.st_atime, status.st_mtime), status.st_size, entry.path))
    total = 0
    for rank, (_, size, path) in enumerate(sorted(found, reverse=True)):
        total += size
        if rank >= MOST_ENTRIES - WRITES_BETWEEN_PRUNINGS or total > MOST_BYTES:
            with suppress(OSError):
                os.remove(path)
