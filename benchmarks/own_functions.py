"""Counts the calls of a user's own function, beside SciPy with its own differences.

A call is a point at which the function had not been called before, for both sides. SciPy runs
with its defaults, and then with tolerances that ask for about the digits that qnopt gives.
"""

import numpy as np
from scipy.optimize import minimize, rosen

import qnopt

TIMES = np.linspace(0, 8, 25)
READINGS = 3 * np.exp(-0.4 * TIMES) * np.cos(1.5 * TIMES) + 0.5 + 0.05 * np.sin(17 * TIMES**2)
TIGHT = {"SLSQP": {"ftol": 1e-12}, "L-BFGS-B": {"ftol": 1e-14, "gtol": 1e-7}}


def chain(x):
    """The energy of springs in a row, with a soft wall."""
    stretches = np.diff(x, prepend=0.0, append=3.0)
    return np.arange(1, len(x) + 2) @ np.cosh(stretches) + np.exp(-x).sum()


def wood(x):
    a, b, c, d = x
    pairs = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return pairs + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def hs71(x):
    return np.array([x[0] * x[3] * x[:3].sum() + x[2], x.prod() - 25, x @ x - 40])


def oscillation(x):
    return x[0] * np.exp(-x[1] * TIMES) * np.cos(x[2] * TIMES) + x[3] - READINGS


PROBLEMS = [  # name, kind, function, start, bounds
    ("Rosenbrock", "minimize", rosen, [-1.2, 1], None),
    ("springs", "minimize", chain, [1.0] * 8, None),
    ("Wood, bounded", "minimize", wood, [0, 0, 0, 0], (-4, 0.8)),
    ("Hock-Schittkowski 71", "constrained", hs71, [1, 5, 5, 1], (1, 5)),
    ("damped oscillation, a fit", "residuals", oscillation, [2, 0.3, 1.3, 0], None),
]


def with_qnopt(kind, function, start, bounds):
    limits = dict(zip(("lower", "upper"), bounds or (), strict=False))
    sections = {kind: "f(x)"}
    if kind == "constrained":
        rows = ["f(x)[2] >= 0", "f(x)[3] == 0"]
        sections = {"minimize": "f(x)[1]", "constraints": rows}
    problem = {"variables": {"x": {"start": start, **limits}}, **sections}
    result = qnopt.solve(problem, functions={"f": function})
    assert result.status == "optimal", result.message
    return result.evaluations.calls, result.variables["x"]


def with_scipy(method, options, kind, function, start, bounds):
    known = {}

    def f(x):
        return known.setdefault(x.tobytes(), function(x))

    objective = {"constrained": lambda x: f(x)[0], "residuals": lambda x: f(x) @ f(x) / 2}
    rows = [{"type": "ineq", "fun": lambda x: f(x)[1]}, {"type": "eq", "fun": lambda x: f(x)[2]}]
    found = minimize(
        objective.get(kind, f),
        np.array(start, float),
        method=method,
        bounds=bounds and [bounds] * len(start),
        constraints=rows if kind == "constrained" else (),
        options=options,
    )
    return len(known), found.x


def main():
    print("Calls, and in brackets the distance of SciPy's point from qnopt's.\n")
    print("| problem | qnopt | SLSQP | tight | L-BFGS-B | tight |\n|" + " --- |" * 6)
    for name, *problem in PROBLEMS:
        calls, x = with_qnopt(*problem)
        cells = [f"{name} ({len(x)})", str(calls)]
        for method, tight in TIGHT.items():
            for options in ({}, tight):
                if problem[0] == "constrained" and method != "SLSQP":
                    cells.append("")
                    continue
                count, other = with_scipy(method, options, *problem)
                cells.append(f"{count} ({np.abs(other - x).max():.0e})")
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
