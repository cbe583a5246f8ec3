"""Small problems with known answers, disguised in other units and with shifted origins.

The answers come from SciPy or a closed form, in the plain units. `python disguises.py FIRST LAST`
runs many seeds, and lists the false and the withdrawn claims.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, minimize

import qnopt

CLAIMS = ("optimal", "infeasible", "unbounded", "asymptotic")
CLOSE = 0.01  # in plain units. An origin 1e9 units away leaves four digits of a smooth optimum


class Plain(NamedTuple):
    """Formulas in {0}, {1}, ...; each row is a body that is at most, or equal to, a number."""

    objective: str
    rows: list
    bounds: list
    status: str
    optima: list = ()  # any of these points is right


def linear(coefficients):
    return " + ".join(f"({float(a)!r})*{{{j}}}" for j, a in enumerate(coefficients))


def polytope(random, n):
    a = random.normal(size=(n + random.integers(0, 4), n)).round(2)
    b = (a @ random.uniform(-2, 2, n) + random.uniform(0.5, 3, len(a))).round(2)
    return a, b, [(linear(row), "<=", side) for row, side in zip(a, b, strict=True)]


def some_bounds(random, n):
    return [[(-5, 5), (-5, None), (None, None)][k] for k in random.integers(0, 3, n)]


def linear_program(random, n):
    a, b, rows = polytope(random, n)
    cost, bounds = random.normal(size=n), some_bounds(random, n)
    found = linprog(cost, a, b, bounds=bounds, options={"presolve": False})
    if found.status == 3:
        return Plain(linear(cost), rows, bounds, "unbounded")
    if found.status != 0:
        return linear_program(random, n)
    prices = np.abs(np.concatenate([each.marginals for each in (found.ineqlin, found.lower)]))
    is_clear = not ((prices > 0) & (prices < 0.02)).any()
    if not is_clear or np.abs(found.x).max() > 100:
        return linear_program(random, n)
    return Plain(linear(cost), rows, bounds, "optimal", [found.x])


def conflict(random, n):
    a, b, rows = polytope(random, n)
    weights = random.uniform(0.5, 2, 2)
    rows.append((linear(-weights @ a[:2]), "<=", -weights @ b[:2] - random.uniform(0.5, 3)))
    return Plain(linear(a[0]), rows, some_bounds(random, n), "infeasible")


def convex(random, n):
    a, b, rows = polytope(random, n)
    centre, bounds, bend = random.uniform(-4, 4, n), some_bounds(random, n), random.integers(2)
    squares = " + ".join(f"({{{j}}} - ({float(c)!r}))^2" for j, c in enumerate(centre))
    ball = " + ".join(f"{{{j}}}^2" for j in range(n))
    found = minimize(
        lambda x: ((x - centre) ** 2).sum() + bend * np.hypot(1, x[0] - x[1]),
        np.zeros(n),
        bounds=bounds,
        constraints={
            "type": "ineq",
            "fun": lambda x: np.append(b - a @ x, 4 * n + 99 * (1 - bend) - x @ x),
        },
        tol=1e-12,
    )
    if not found.success:
        return convex(random, n)
    rows += [(ball, "<=", 4 * n)] * bend
    return Plain(squares + " + sqrt(1 + ({0} - {1})^2)" * bend, rows, bounds, "optimal", [found.x])


def on_a_circle(random, _):
    cost = random.uniform(0.5, 2, 2) * random.choice([-1, 1], 2)
    best = -2 * cost / np.linalg.norm(cost)
    return Plain(linear(cost), [("{0}^2 + {1}^2", "==", 4)], [(None, None)] * 2, "optimal", [best])


def from_a_saddle(random, _):
    optima = [np.array([side, 0.0]) for side in (-1, 1)]
    return Plain("({0}^2 - 1)^2 + {1}^2", [], some_bounds(random, 2), "optimal", optima)


def banana(random, _):
    objective = "10*({1} - {0}^2)^2 + (1 - {0})^2"
    return Plain(objective, [], some_bounds(random, 2), "optimal", [np.ones(2)])


KINDS = (linear_program, linear_program, conflict, convex, on_a_circle, from_a_saddle, banana)


def units_and_origins(random, count):
    """Each is left alone half of the time. An origin is up to 1e9 of its own units away."""
    units = 10.0 ** (random.integers(-9, 10, count) * random.integers(0, 2, count))
    away = 1.7 * 10.0 ** random.choice([3, 6, 8.7], count) * random.integers(0, 2, count)
    return units.tolist(), (units * away).tolist()


def disguised(plain, random):
    """Return the problem in other units, and the way back from its variables."""
    units, origins = units_and_origins(random, len(plain.bounds))
    if random.integers(2):
        units, origins = [units[0]] * len(units), [origins[0]] * len(units)
    variables, entries = {}, []
    for j, (unit, origin, bounds) in enumerate(zip(units, origins, plain.bounds, strict=True)):
        ends = zip(("start", "lower", "upper"), (0, *bounds), strict=True)
        variables[f"x{j}"] = {key: origin + unit * end for key, end in ends if end is not None}
        entries.append(f"((x{j} - {origin!r})/{unit!r})")
    scales, shifts = units_and_origins(random, 1 + len(plain.rows))
    rows = [
        f"{scale!r}*({body.format(*entries)}) + {shift!r} {relation} {scale * float(b) + shift!r}"
        for (body, relation, b), scale, shift in zip(
            plain.rows, scales[1:], shifts[1:], strict=True
        )
    ]
    objective = f"{scales[0]!r}*({plain.objective.format(*entries)}) + {shifts[0]!r}"
    document = {"variables": variables, "minimize": objective, "constraints": rows}
    return document, lambda x: (np.array(x) - origins) / units


def outcome(seed):
    """Return 'right', 'withdrawn' or 'false', with the kind, the problem and the result."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    plain = kind(random, random.integers(2, 5))
    document, back = disguised(plain, random)
    result = qnopt.solve(document, max_iterations=100)
    x = back(list(result.variables.values()))
    is_there = not len(plain.optima) or any(np.abs(x - best).max() < CLOSE for best in plain.optima)
    word = "right" if result.status == plain.status and is_there else "false"
    return word if result.status in CLAIMS else "withdrawn", kind.__name__, document, result


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        word, kind, _, result = outcome(seed)
        counts[word] += 1
        if word != "right":
            print(seed, word, kind, result.status, flush=True)
    print(counts)
