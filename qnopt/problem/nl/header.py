"""The ten lines of text that open every .nl file, held against our limits and the file's size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qnopt.arrays import Mask
from qnopt.errors import Place, ProblemError
from qnopt.limits import MAX_ENTRIES, MAX_VARIABLES

LEAST_NUMBERS = (0, 3, 2, 2, 2, 2, 2, 2, 2, 5)  # on each line; later versions added more
LONGEST_LINE, MOST_DIGITS = 4096, 18
BIG_ENDIAN = 2  # the code of the arithmetic, on line 6
WANTS_TOLERANCE = 3  # as the second option, it puts one more number on line 1


@dataclass(frozen=True)
class Header:
    is_binary: bool
    is_big_endian: bool
    length: int  # in bytes
    options: tuple[int, ...]  # which the .sol file repeats
    tolerance: float | None  # and this too
    variables: int
    constraints: int
    objectives: int
    defined: int
    linear_terms: int  # listed for all constraints and objectives
    integer_runs: tuple[tuple[int, int], ...]  # the end and length of each; the last but one is 0/1

    def mask_of(self, runs: tuple[tuple[int, int], ...]) -> Mask:
        mask = np.zeros(self.variables, bool)
        for end, count in runs:
            mask[end - count : end] = True
        return mask


def read_header(content: bytes, file: str) -> Header:
    *lines, rest = content[: LONGEST_LINE * len(LEAST_NUMBERS)].split(b"\n", len(LEAST_NUMBERS))

    def refusal(cause: str, line: int, hint: str | None = None) -> ProblemError:
        text = [*lines, rest][line - 1][:LONGEST_LINE].decode("ascii", "replace").rstrip()
        return ProblemError(cause, Place(file, line, 1, printable(text), len(text)), hint)

    if content[:1] not in (b"g", b"b"):
        raise refusal("this is no .nl file, which would begin with 'g' or 'b'", 1)
    if len(lines) < len(LEAST_NUMBERS):
        raise refusal("the file is cut short: its header needs ten lines", len(lines) + 1)
    words = [line.partition(b"#")[0].split() for line in [lines[0][1:], *lines[1:]]]
    try:
        options, tolerance = _options(words[0])
    except (ValueError, IndexError):
        raise refusal("the options on this line are damaged", 1) from None
    for k, (own, least) in enumerate(zip(words, LEAST_NUMBERS, strict=True)):
        if k and (len(own) < least or not all(w.isdigit() and len(w) <= MOST_DIGITS for w in own)):
            raise refusal(f"this line of the header needs {least} or more whole numbers", k + 1)
    _, sizes, nonlinear, _, groups, system, whole, terms, _, defined = (
        [*map(int, own), *[0] * 6] if k else [] for k, own in enumerate(words)
    )
    unsupported = {
        "logical constraints": (sizes[5], 2),
        "complementarity constraints": (nonlinear[2] + nonlinear[3], 3),
    }
    for what, (count, line) in unsupported.items():
        if count:
            raise refusal(f"{what} are not supported, and this model has {count:,}", line)
    for what, count, line, most in (
        ("variables", sizes[0], 2, MAX_VARIABLES),
        ("constraints", sizes[1], 2, MAX_ENTRIES),
        ("objectives", sizes[2], 2, MAX_ENTRIES),
        ("linear terms", terms[0] + terms[1], 8, MAX_ENTRIES),
        ("defined variables", sum(defined[:5]), 10, MAX_ENTRIES),
    ):
        if count > most:
            raise refusal(f"{count:,} {what} are too many: the cap is {most:,}", line)
        if count > len(content):  # each takes a byte at least
            cause = f"the file is cut short or damaged: {len(content):,} bytes cannot hold"
            raise refusal(f"{cause} {count:,} {what}", line)
    n, (in_constraints, in_objectives, in_both) = sizes[0], groups[:3]
    if not n:
        raise refusal("there are no variables", 2)
    # Gay's table 4: the whole variables come last in each of these groups.
    runs = (in_both, whole[2]), (in_constraints, whole[3]), (in_objectives, whole[4])
    all_runs = (*runs, (n - whole[1], whole[0]), (n, whole[1]))
    if not all(count <= end <= n for end, count in all_runs):
        raise refusal("these counts do not fit the number of variables", 7)
    return Header(
        is_binary=content[:1] == b"b",
        is_big_endian=system[2] == BIG_ENDIAN,
        length=sum(map(len, lines)) + len(lines),
        options=options,
        tolerance=tolerance,
        variables=n,
        constraints=sizes[1],
        objectives=sizes[2],
        defined=sum(defined[:5]),
        linear_terms=terms[0] + terms[1],
        integer_runs=all_runs,
    )


def _options(words: list[bytes]) -> tuple[tuple[int, ...], float | None]:
    count = int(words[0]) if words else 0
    options = tuple(int(words[k]) for k in range(1, count + 1))
    has_tolerance = options[1:2] == (WANTS_TOLERANCE,) and len(words) > count + 1
    return options, float(words[count + 1]) if has_tolerance else None


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
