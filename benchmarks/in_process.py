"""Times small solves inside one process, beside SciPy, as a loop over many problems meets them.

python benchmarks/in_process.py [ROUNDS]

Each problem is loaded beforehand. qnopt's time includes its verdict and the standard errors.
"""

import sys
import time
from statistics import median

import numpy as np
from scipy.optimize import curve_fit, minimize

import qnopt

SECONDS_PER_TURN = 0.05


def valley():
    """Return our run and SciPy's on Rosenbrock's function, each of which gives its minimiser."""
    problem = qnopt.load(
        {"variables": {"x": -1.2, "y": 1}, "minimize": "100*(y - x^2)^2 + (1 - x)^2"}
    )

    def value(v):
        return 100 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2

    def gradient(v):
        gap = v[1] - v[0] ** 2
        return np.array([-400 * v[0] * gap - 2 * (1 - v[0]), 200 * gap])

    return (
        lambda: solved(problem, "bfgs"),
        lambda: minimize(value, [-1.2, 1], jac=gradient, method="BFGS").x,
    )


def decay(method):
    """Return our fit and SciPy's of a noisy decay, each of which gives its three estimates."""

    def curve(t, a, k, c):
        return a * np.exp(-k * t) + c

    t = np.linspace(0, 8, 16)
    y = curve(t, 5, 0.7, 1) + np.random.default_rng(0).normal(0, 0.05, len(t))
    problem = qnopt.load(
        {
            "data": {"t": t, "y": y},
            "variables": {"a": 1, "k": 1, "c": 0},
            "residuals": "a*exp(-k*t) + c - y",
        }
    )
    return lambda: solved(problem, method), lambda: curve_fit(curve, t, y, [1, 1, 0])[0]


def solved(problem, method):
    result = qnopt.solve(problem, method)
    if result.status != "optimal":
        sys.exit(f"{method} ended as {result.status}")
    return list(result.variables.values())


def seconds(run):
    """Return the processor time of one call, as a mean over a short turn."""
    calls, began = 0, time.process_time()
    while (spent := time.process_time() - began) < SECONDS_PER_TURN:
        run()
        calls += 1
    return spent / calls


def race(rounds):
    races = {
        "Rosenbrock, `bfgs` | `minimize`, BFGS with a gradient": valley(),
        "a fit of 16 rows, `auto` | `curve_fit`": decay("auto"),
        "a fit of 16 rows, `gauss-newton` | `curve_fit`": decay("gauss-newton"),
    }
    print("| problem | rival | qnopt | rival | time ratio |")
    print("| --- | --- | ---: | ---: | ---: |")
    for title, (ours, theirs) in races.items():
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
        pairs = [(seconds(ours), seconds(theirs)) for _ in range(rounds)]
        cells = [f"{1000 * median(side):.2f} ms" for side in zip(*pairs, strict=True)]
        print(f"| {title} | {' | '.join(cells)} | {median(a / b for a, b in pairs):.1f} |")


if __name__ == "__main__":
    race(int(sys.argv[1]) if sys.argv[1:] else 15)
