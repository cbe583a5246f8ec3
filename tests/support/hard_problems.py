"""Random problems of the kinds that fool a verdict. Each has one minimum, known by construction.

python tests/support/hard_problems.py 5000    solves so many, and lists false claims and misses
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from model_paths import taking
from scipy.optimize import linear_sum_assignment

import qnopt

CLAIMS = ("optimal", "asymptotic")


class Known(NamedTuple):
    problem: dict
    least: float  # the infimum
    status: str = "optimal"
    tolerance: float = 1e-6


def decades(random, low, high):
    return float(10 ** random.uniform(low, high))


def fit(random, formula, x, curve, slopes, start):
    """Noise that is orthogonal to the slopes leaves the optimum at the true values."""
    basis = np.linalg.qr(np.transpose([each / np.abs(each).max() for each in slopes]))[0]
    noise = 0.01 * np.abs(curve).mean() * random.normal(size=len(x))
    noise -= basis @ (basis.T @ noise)
    data = {"x": x, "y": curve + noise}
    return Known({"data": data, "variables": start, "fit": f"y ~ {formula}"}, noise @ noise / 2)


def huge_residuals(random):
    x = random.integers(1750, 2000) + random.integers(1, 10) * np.arange(random.integers(8, 20))
    curve = decades(random, -2, 6) * np.exp(random.uniform(0.5, 3) * (x - x[0]) / np.ptp(x))
    start = {"a": 1, "b": random.uniform(0.02, 0.15)}
    return fit(random, "a*exp(b*x)", x, curve, [curve, curve * (x - x[0])], start)


def one_row_hides_the_rest(random):
    x = np.linspace(0, decades(random, 2, 3), random.integers(6, 15))
    curve = decades(random, -3, 3) * np.exp(random.choice([-2, 2]) * x / x[-1])
    start = {"a": 1, "b": random.uniform(30, 250) / x[-1]}
    return fit(random, "a*exp(b*x)", x, curve, [curve, curve * x], start)


def growing_divisor(random):
    x = np.arange(1.0, random.integers(6, 15))
    power = random.integers(1, 3)
    return fit(random, f"x/r^{power}", x, x / decades(random, 3, 14), [x], {"r": 1})


def leap_onto_a_plateau(random):
    x = np.linspace(0.1, 1, 12) * decades(random, -2, 4)
    decay = np.exp(-random.uniform(2, 5) * x / x[-1])
    start = {"a": decades(random, -2, 2), "k": decades(random, -3, 2) / x[-1]}
    curve = decades(random, -2, 4) * (1 - decay)
    return fit(random, "a*(1 - exp(-k*x))", x, curve, [curve, x * decay], start)


def tangent_bound(random):
    radius, angle = decades(random, -1, 2), random.uniform(1.8, 3.1)
    distance = radius * random.uniform(1.5, 4)
    a, b = distance * np.cos(angle), distance * np.sin(angle)
    variables = {"x": radius * random.uniform(0, 1), "y": {"start": radius, "upper": radius}}
    problem = {
        "parameters": {"a": a, "b": b, "r": radius},
        "variables": variables,
        "minimize": "(x - a)^2 + (y - b)^2",
        "constraints": ["x^2 + y^2 == r^2"],
    }
    return Known(problem, (distance - radius) ** 2)


def cusp(random):
    tip, beyond = random.uniform(1, 3), random.uniform(0.5, 2)
    problem = {
        "parameters": {"tip": tip, "a": tip + beyond, "w": decades(random, -1, 1)},
        "variables": {"x": {"start": 0, "lower": 0}, "y": {"start": 0.5, "lower": 0}},
        "minimize": "(x - a)^2 + w*y^2",
        "constraints": ["y <= (tip - x)^3"],
    }
    return Known(problem, beyond**2, tolerance=1e-3)


def curved_drift(random):
    valley = random.choice(["x^2", "tanh(x)", "log(1 + x^2)", "sqrt(1 + x^2)", "x^3/10", "sin(x)"])
    fall = random.choice(["exp(-k*x)", "exp(-k*x)/(1 + exp(-k*x))"])
    level = decades(random, -1, 2)
    problem = {
        "parameters": {"c": level, "k": decades(random, -0.5, 0.5)},
        "variables": {"x": random.uniform(0, 3), "y": random.uniform(-2, 2)},
        "minimize": f"c + {fall} + (y - {valley})^2",
    }
    return Known(problem, level, "asymptotic")


def degenerate_vertex(random):
    n = int(random.integers(3, 8))
    cost = random.integers(1, 30, (n, n)) * decades(random, -2, 3)
    problem = {
        "parameters": {"N": n, "cost": cost},
        "variables": {"x[1..N, 1..N]": {"start": 0.5, "lower": 0, "upper": 1}},
        "minimize": "sum(cost*x)",
        "constraints": {
            "jobs[i in 1..N]": "sum(x[i, j] for j in 1..N) == 1",
            "people[j in 1..N]": "sum(x[i, j] for i in 1..N) == 1",
        },
    }
    return Known(problem, cost[linear_sum_assignment(cost)].sum())


def belongs_on_its_bound(random):
    term = random.choice(["y^2", "y^3", "y^4", "log(1 + y)", "y^2/(1 + y)"])
    problem = {
        "parameters": {"w": decades(random, -3, 2), "c": decades(random, -1, 2)},
        "variables": {"x": 0, "y": {"start": decades(random, -1, 1), "lower": 0}},
        "minimize": f"c + (x - 1 - y)^2 + w*{term}",
    }
    return Known(problem, problem["parameters"]["c"])


def level_ray(random):
    """All its optima lie on a ray from a vertex. That is no drift."""
    floor = decades(random, -1, 2)
    problem = {
        "parameters": {"a": decades(random, -1, 1), "b": floor + decades(random, -1, 2)},
        "variables": {"x": {"start": floor + 1, "lower": floor}, "y": 0},
        "minimize": "x",
        "constraints": ["x + a*y >= b"],
    }
    return Known(problem, floor)


def conflict(random):
    unit = decades(random, -3, 3)
    problem = {
        "parameters": {"r": unit, "d": unit * random.uniform(1.5, 5)},
        "variables": dict(zip("xy", unit * random.normal(size=2), strict=True)),
        "minimize": "x^2 + x*y + 2*y^2",
        "constraints": ["x^2 + y^2 <= r^2", "x + y >= d"],
    }
    return Known(problem, np.nan, "infeasible")


KINDS = [
    huge_residuals,
    one_row_hides_the_rest,
    growing_divisor,
    leap_onto_a_plateau,
    tangent_bound,
    cusp,
    curved_drift,
    degenerate_vertex,
    belongs_on_its_bound,
    level_ray,
    conflict,
]
PATHS = ["small", "sparse"]


def methods_for(problem, path):
    if "constraints" in problem:
        return ["interior-point", *["oda-sqp", "oda-bfgs"] * (path == "small")]
    return ["newton", "lbfgs", "interior-point", "gauss-newton" if "fit" in problem else "bfgs"]


def grade(known, result):
    """right, false or missed."""
    if result.status not in CLAIMS:
        return "right" if result.status == known.status else "missed"
    is_least = abs(result.objective - known.least) <= known.tolerance * abs(known.least)
    return "right" if is_least and result.status == known.status else "false"


def solved(kind, seed, path, by_auto):
    random = np.random.default_rng(seed)
    known = kind(random)
    method = None if by_auto else str(random.choice(methods_for(known.problem, path)))
    with taking(path):
        return known, qnopt.solve(known.problem, method, max_iterations=None if by_auto else 300)


def trial(seed):
    kind, turn = KINDS[seed % len(KINDS)], seed // len(KINDS)
    path, by_auto = PATHS[turn % 2], turn % 4 < 2
    known, result = solved(kind, seed, path, by_auto)
    mark = grade(known, result)
    if mark == "false" or (mark == "missed" and by_auto):
        print(seed, kind.__name__, path, result.method, mark, result.status, flush=True)
    return "auto" if by_auto else "named", mark


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print(Counter(pool.map(trial, range(int(sys.argv[1])), chunksize=10)))
