"""Writes .nl files in text or binary, and reads .sol files, from Gay's descriptions alone."""

import struct
from dataclasses import dataclass, field

import numpy as np

COUNTED = (11, 12, 54, 70, 71)


@dataclass
class NlModel:
    """An expression is a number, "v3", or (opcode, operands...). A range is (lower, upper)."""

    bounds: list
    objective: object = 0.0
    constraints: list = field(default_factory=list)  # expression, linear part, range
    defined: list = field(default_factory=list)  # expression, linear part
    start: dict = field(default_factory=dict)
    duals: dict = field(default_factory=dict)
    sense: int = 0
    whole: str = "0 0 0 0 0"
    extra: list = field(default_factory=list)  # records

    def records(self):
        n = len(self.bounds)
        yield from self.extra
        for k, (expression, linear) in enumerate(self.defined):
            yield from [("V", n + k, len(linear), 0), *pairs(linear), *prefix(expression)]
        for k, (expression, _, _) in enumerate(self.constraints):
            yield from [("C", k), *prefix(expression)]
        yield from [("O", 0, self.sense), *prefix(self.objective)]
        for letter, values in (("d", self.duals), ("x", self.start)):
            yield from [(letter, len(values)), *pairs(values)] if values else []
        if self.constraints:
            yield from [("r",), *(side(*each[2]) for each in self.constraints)]
        yield from [("b",), *(side(*each) for each in self.bounds)]
        yield from [("k", n - 1), *(("", len(self.constraints) * k) for k in range(1, n))]
        for k, (_, linear, _) in enumerate(self.constraints):
            yield from [("J", k, n), *pairs(dict.fromkeys(range(n), 0) | linear)]
        yield from [("G", 0, n), *pairs(dict.fromkeys(range(n), 0))]

    def header(self, letter, arithmetic=0):
        n, m = len(self.bounds), len(self.constraints)
        lines = [f"{letter}3 1 1 0", f"{n} {m} 1 0 0", f"{m} 1", "0 0", f"{n} {n} {n}"]
        lines += [f"0 0 {arithmetic} 1", self.whole, f"{n * m} {n}", "0 0"]
        return "\n ".join([*lines, f"{len(self.defined)} 0 0 0 0\n"]).encode()

    def text(self):
        lines = (
            letter + " " * (letter in SIDES) + " ".join(map(str, rest))
            for letter, *rest in self.records()
        )
        return self.header("g") + "".join(f"{line}\n" for line in lines).encode()

    def binary(self, order="<"):
        def packed(item):
            if isinstance(item, str):
                return struct.pack(order + "i", len(item)) + item.encode()
            return struct.pack(order + ("d" if isinstance(item, float) else "i"), item)

        body = (letter.encode() + b"".join(map(packed, rest)) for letter, *rest in self.records())
        return self.header("b", 1 if order == "<" else 2) + b"".join(body)


SIDES = tuple("01234")


def side(lower, upper):
    if lower == upper and lower is not None:
        return "4", float(lower)
    ends = [float(each) for each in (lower, upper) if each is not None]
    return SIDES[(lower is None) + 2 * (upper is None)], *ends


def pairs(values):
    return [("", k, float(value)) for k, value in values.items()]


def prefix(expression):
    pending = [expression]
    while pending:
        match pending.pop():
            case (code, *operands):
                yield "o", code
                if code in COUNTED or code == 64:
                    yield "", len(operands) // (2 if code == 64 else 1)
                pending += reversed(operands)
            case str(name):
                yield "v", int(name[1:])
            case number:
                yield "n", float(number)


@dataclass
class Solution:
    message: str
    options: list
    duals: np.ndarray
    x: np.ndarray
    code: int


def read_sol(path):
    message, rest = path.read_text().split("\n\nOptions\n")
    numbers, ending = rest.split("objno 0 ")
    count, *numbers = map(float, numbers.split())
    options, (_, duals, _, primals, *values) = numbers[: int(count)], numbers[int(count) :]
    assert len(values) == duals + primals
    return Solution(message, options, *np.split(values, [int(duals)]), int(ending.split()[0]))
