"""What SymPy is asked and what it answers. Importing this needs neither SymPy nor NumPy."""

from typing import Literal, NamedTuple

Pair = tuple[int, int]
Kind = Literal["first", "second", "both", "rounding"]


class Template(NamedTuple):
    """Steps such as ("exp", "v0") or ("+-", "s0", "c0"), over variable and constant slots."""

    steps: tuple[tuple[str, ...], ...]
    variables: int
    constants: int


class Code(NamedTuple):
    source: str  # of one function, as lambdify wrote it
    pairs: tuple[Pair, ...]
