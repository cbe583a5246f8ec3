"""Random formulas, each as qnopt's text and as a Python function of jets."""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random
from typing import Any, NamedTuple

import mpmath
import numpy as np
from jets import applied, jet, power

N = 4  # the length of every vector
DATA = {
    "t": np.array([0.5, -1.25, 0.75, 2.0]),
    "group": np.array([2, 4, 2, 1]),
    "M": np.array([[1, 0, -0.5, 0.25], [0.5, 0.75, 0, -1], [0, 0, 0, 0], [-0.25, 1.5, 0.5, 0.1]]),
}

# All are smooth from 0.2 to 0.8.
FUNCTIONS = {
    name: getattr(mpmath, name)
    for name in (
        *("exp", "expm1", "log", "log1p", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos"),
        *("atan", "sinh", "cosh", "tanh", "asinh", "atanh", "erf", "erfc", "gamma", "loggamma"),
    )
} | {"log2": lambda v: mpmath.log(v, 2)}


class Formula(NamedTuple):
    text: str
    value: Callable[[dict[str, Any]], Any]  # of the names and the indices


def combined(pattern: str, function: Callable[..., Any], *parts: Formula) -> Formula:
    text = pattern.format(*(part.text for part in parts))
    return Formula(text, lambda names: function(*(part.value(names) for part in parts)))


def entrywise(pattern: str, function: Callable[..., Any], *parts: Formula) -> Formula:
    return combined(pattern, np.frompyfunc(function, len(parts), 1), *parts)


def named(name: str) -> Formula:
    return Formula(name, lambda names: names[name])


def number(value: float) -> Formula:
    return Formula(f"({value})", lambda names: value)


def bounded(part: Formula) -> Formula:
    return entrywise("(0.5 + 0.3*sin({}))", lambda a: 0.5 + 0.3 * applied(mpmath.sin, a), part)


def _size(a: Any) -> float:
    return jet(a).value


def _exp(a: Any) -> Any:
    return applied(mpmath.exp, a)


def _log(a: Any) -> Any:
    return applied(mpmath.log, a)


def _acosh(a: Any) -> Any:
    return applied(mpmath.acosh, 1 + a)


ON_ANY = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "(-{} + 2*{} - 1)": lambda a, b: 2 * b - a - 1,
    "({}*{})": lambda a, b: a * b,
    "({0}*{1} + {0}^2)": lambda a, b: a * b + a * a,
    "(({} - {})^3)": lambda a, b: (a - b) * (a - b) * (a - b),
    "max({}, {})": lambda a, b: max(a, b, key=_size),
    "min({}, 0.777, {})": lambda a, b: min(a, 0.777, b, key=_size),
    "(abs({})*sign({} - 0.777))": lambda a, b: a * math.copysign(1, _size(a) * (_size(b) - 0.777)),
    "if({0} > 0.777, log({0} - 0.777), {1})": lambda a, b: (
        _log(a - 0.777) if _size(a) > 0.777 else b
    ),
}
ON_POSITIVE = {
    "({}/{})": lambda a, b: a * power(b, -1),
    "({}^{})": lambda a, b: _exp(b * _log(a)),
    "({}^1.5*{}^-2)": lambda a, b: power(a, 1.5) * power(b, -2),
    "({}*log({}))": lambda a, b: a * _log(b),
    "atan2({}, {})": lambda a, b: applied(mpmath.atan, a * power(b, -1)),
    "(log(1 + exp({})) + acosh(1 + {}))": lambda a, b: _log(1 + _exp(a)) + _acosh(b),
}
REDUCTIONS = {
    "sum({})": sum,
    "prod({})": math.prod,
    "mean({})": lambda v: sum(v) * (1 / len(v)),
}


class Maker:
    """Formulas over the vectors x, z (from 0) and w (longer), the scalar a, and definitions."""

    def __init__(self, random: Random) -> None:
        self.choose = random.choice
        self.scalars, self.vectors = ["a"], ["x", "x", "z", "t"]

    def scalar(self, depth: int, indices: str = "") -> Formula:
        if not depth:
            return self._scalar_leaf(indices)
        makers = [self._scalar_operation, self._loop, self._reduction, self._scalar_of_vectors]
        return self.choose(makers)(depth - 1, indices)

    def vector(self, depth: int, indices: str = "") -> Formula:
        if not depth:
            return self._vector_leaf(indices)
        makers = [self._vector_operation] * 2 + [self._matrix_product, self._listed]
        return self.choose(makers)(depth - 1, indices)

    def _index(self, indices: str) -> Formula:
        """Its value counts from 0."""
        if not indices:
            k = self.choose(range(N))
            return Formula(str(k + 1), lambda names: k)
        i = named(self.choose(indices))
        forms = {
            "{}": lambda i: i - 1,
            f"{N + 1} - {{}}": lambda i: N - i,
            "group[{}]": lambda i: DATA["group"][i - 1] - 1,
        }
        return combined(*self.choose(list(forms.items())), i)

    def _scalar_leaf(self, indices: str) -> Formula:
        k = self._index(indices)
        return self.choose(
            [
                combined("x[{1}]", lambda x, k: x[k], named("x"), k),
                combined("z[{1} - 1]", lambda z, k: z[k], named("z"), k),
                combined("(t[{1}]*x[{1}])", lambda x, k: DATA["t"][k] * x[k], named("x"), k),
                named(self.choose(self.scalars)),
                named(self.choose(indices)) if indices else number(1.5),
            ]
        )

    def _vector_leaf(self, indices: str) -> Formula:
        x, k = named("x"), self._index(indices)
        return self.choose(
            [
                named(self.choose(self.vectors)),
                combined("x[group]", lambda x: x[DATA["group"] - 1], x),
                combined("w[{1}..{1} + 3]", lambda w, k: w[k : k + N], named("w"), k),
                combined("(M[{1}]*x)", lambda x, k: DATA["M"][k] * x, x, k),
            ]
        )

    def _operation(self, a: Formula, b: Formula) -> Formula:
        kind = self.choose(["any", "any", "positive", "function"])
        if kind == "any":
            return entrywise(*self.choose(list(ON_ANY.items())), a, b)
        if kind == "positive":
            return entrywise(*self.choose(list(ON_POSITIVE.items())), bounded(a), bounded(b))
        name, function = self.choose(list(FUNCTIONS.items()))
        pattern = f"({name}({{}})*{{}})"
        return entrywise(pattern, lambda a, b: applied(function, a) * b, bounded(a), b)

    def _scalar_operation(self, depth: int, indices: str) -> Formula:
        return self._operation(self.scalar(depth, indices), self.scalar(depth, indices))

    def _vector_operation(self, depth: int, indices: str) -> Formula:
        other = self.choose([self.scalar, self.vector])
        return self._operation(self.vector(depth, indices), other(depth, indices))

    def _reduction(self, depth: int, indices: str) -> Formula:
        return combined(*self.choose(list(REDUCTIONS.items())), self.vector(depth, indices))

    def _scalar_of_vectors(self, depth: int, indices: str) -> Formula:
        forms = {
            "dot({}, {})": np.dot,
            "({} @ M @ {})": lambda u, v: u @ DATA["M"] @ v,
            "norm([{}[2], sum({}) + 9])": lambda u, v: _norm(u[1], sum(v) + 9),
            "sum([{0}, {1}] @ transpose([{1}, t]))": lambda u, v: (u + v) @ (v + DATA["t"]),
            "sum(M @ transpose([{}, {}]))": lambda u, v: sum(DATA["M"] @ (u + v)),
        }
        u = combined("({} + {})", np.add, self.vector(depth, indices), named("x"))  # from 1
        return combined(*self.choose(list(forms.items())), u, self.vector(0, indices))

    def _matrix_product(self, depth: int, indices: str) -> Formula:
        forms = {"(M @ {})": lambda v: DATA["M"] @ v, "({} @ M)": lambda v: v @ DATA["M"]}
        return combined(*self.choose(list(forms.items())), self.vector(depth, indices))

    def _listed(self, depth: int, indices: str) -> Formula:
        if self.choose([True, False]):
            items = [self.scalar(depth, indices), *(self.scalar(0, indices) for _ in range(N - 1))]
            return combined("[{}, {}, {}, {}]", lambda *items: np.array(items), *items)
        i = "ijklm"[len(indices)]
        body = self.scalar(depth, indices + i)
        return Formula(
            f"[{body.text} for {i} in 1..{N}]",
            lambda names: np.array([body.value(names | {i: k}) for k in range(1, N + 1)]),
        )

    def _loop(self, depth: int, indices: str) -> Formula:
        i = "ijklm"[len(indices)]
        outer = named(self.choose(indices)) if indices else number(2)
        ranges = {
            f"1..{N}": lambda k: range(1, N + 1),
            "1..{}": lambda k: range(1, k + 1),
            f"{{}} + 1..{N}": lambda k: range(k + 1, N + 1),
            f"1..{N} if {i} != {{}}": lambda k: [j for j in range(1, N + 1) if j != k],
        }
        passes = combined(*self.choose(list(ranges.items())), outer)
        name, reduce = self.choose([("sum", sum), ("sum", sum), ("prod", math.prod)])
        body = self.scalar(depth, indices + i)
        if name == "prod":
            body = bounded(body)
        return Formula(
            f"{name}({body.text} for {i} in {passes.text})",
            lambda names: reduce(body.value(names | {i: k}) for k in passes.value(names)),
        )


def _norm(a: Any, b: Any) -> Any:
    return power(a * a + b * b, 0.5)
