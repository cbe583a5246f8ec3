"""The options of a call by the AMPL protocol, in IPOPT's names or ours."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from qnopt.cli.process import is_called_ipopt
from qnopt.errors import Place, ProblemError
from qnopt.limits import MAX_PROBLEM_FILE_BYTES
from qnopt.methods.options import OPTIONS
from qnopt.problem.document import Setting
from qnopt.problem.files import read_bytes
from qnopt.problem.tables.encoding import decoded_lines

OF_IPOPT = {
    "tol": "tolerance",
    "max_iter": "max_iterations",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "outlev": "print_level",
}
COUNTS = {"print_level": 5, "multistart": 0, "seed": 0, "relax": 0}  # with their defaults
OPTION_FILE, IPOPTS_FILE = "option_file_name", "ipopt.opt"
MET_ANYWAY = ("wantsol",)
# After a blank, a word with its own = is the next key, and no value.
PAIR = re.compile(r"""([^\s=]+)(?:\s*=)?(?:\s*("[^"]*"|'[^']*')|(?!\s+[^\s=]+\s*=)\s*(\S+))?""")
FORTRAN_NUMBER = re.compile(r"[\d.]+[dD][-+]?\d+")


class AmplOptions(NamedTuple):
    settings: dict[str, Setting]
    counts: dict[str, int]
    ignored: tuple[str, ...]


class _Pair(NamedTuple):
    key: str
    value: str
    place: Place


def read_options(program: str, words: Sequence[str]) -> AmplOptions:
    """The command line wins over the environment, and that over a file of options."""
    variables = dict.fromkeys([f"{Path(program).stem}_options", "qnopt_options"])
    pairs = [pair for name in variables for pair in _pairs(os.environ.get(name, ""), name)]
    pairs += _pairs(" ".join(map(_as_one_value, words)))
    files = [pair for pair in pairs if pair.key == OPTION_FILE]
    if is_called_ipopt(program) and os.path.isfile(IPOPTS_FILE):
        files.insert(0, _Pair(OPTION_FILE, IPOPTS_FILE, Place(IPOPTS_FILE)))
    for _, file, place in files[-1:]:
        pairs[:0] = _pairs_in_file(file, place) if file else ()
    settings, counts, ignored = {}, dict(COUNTS), dict[str, None]()
    for written, value, place in pairs:
        key = OF_IPOPT.get(written, written)
        if FORTRAN_NUMBER.fullmatch(value):
            value = value.lower().replace("d", "e")
        if key in OPTIONS or key == "method":
            settings[key] = Setting(value, place, place)
        elif key in COUNTS:
            if not re.fullmatch("[0-9]{1,9}", value):
                raise ProblemError(f"it takes a whole number from 0 on, not '{value}'", place)
            counts[key] = int(value)
        elif key not in (OPTION_FILE, *MET_ANYWAY):
            ignored[written] = None
    return AmplOptions(settings, counts, tuple(ignored))


def _pairs(text: str, origin: str = "") -> Iterator[_Pair]:
    """key=value, or key value."""
    for key, quoted, bare in PAIR.findall(text):
        place = Place(f"{origin}, option {key}" if origin else f"option {key}")
        yield _Pair(key.lower(), (quoted or bare).strip("\"'").strip(), place)


def _pairs_in_file(file: str, named_at: Place) -> Iterator[_Pair]:
    """By lines, so that a key without a value does not take the next one for it."""
    content = read_bytes(file, "file of options", MAX_PROBLEM_FILE_BYTES, named_at)
    for number, line in enumerate(decoded_lines(content), start=1):
        yield from _pairs(line.partition("#")[0], f"{file}, line {number}")


def _as_one_value(word: str) -> str:
    key, _, value = word.partition("=")
    return f'{key}="{value}"' if " " in value and value[0] not in "\"'" else word
