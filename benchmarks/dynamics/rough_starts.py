"""How often a fit of differential equations reaches the best answer from a rough start.

python benchmarks/dynamics/rough_starts.py [STARTS] [SEED]

Each start is the truth times a factor between 0.1 and 10. The data are the truth's with 3% noise.
"""

import sys
import time

import numpy as np

import qnopt

# The equations, the true values, the last time, and the states that are measured.
MODELS = {
    "predator and prey": (
        {"dx/dt": "a*x - b*x*y", "dy/dt": "d*x*y - c*y", "x(0)": 30, "y(0)": 4},
        {"a": 0.55, "b": 0.028, "c": 0.84, "d": 0.026},
        40,
        "xy",
    ),
    "nerve": (
        {"dx/dt": "c*(x - x^3/3 + y)", "dy/dt": "-(x - a + b*y)/c", "x(0)": -1, "y(0)": 1},
        {"a": 0.2, "b": 0.2, "c": 3},
        20,
        "x",
    ),
    "pendulum": (
        {"dx/dt": "y", "dy/dt": "-a*sin(x) - b*y", "x(0)": 1, "y(0)": 0},
        {"a": 9.8, "b": 0.1},
        15,
        "x",
    ),
    "epidemic": (
        {"dx/dt": "-a*x*y", "dy/dt": "a*x*y - b*y", "x(0)": 762, "y(0)": 1},
        {"a": 0.0022, "b": 0.45},
        14,
        "y",
    ),
}


def outcomes(name, count, seed):
    """For each start: whether the best fit was reached, and the seconds."""
    odes, truth, end, measured = MODELS[name]
    random, t = np.random.default_rng(seed), np.linspace(0, end, 61)
    known = {"parameters": truth, "variables": {"unused": 0}, "odes": odes, "data": {"t": t}}
    exact = qnopt.solve(
        known | {"minimize": "unused^2", "report": {f"{s}_": f"{s}(t)" for s in measured}}
    )
    data = {
        s: (v := exact.report[f"{s}_"]) + 0.03 * v.std() * random.normal(size=len(t))
        for s in measured
    }
    problem = {"data": {"t": t, **data}, "odes": odes, "fit": [f"{s} ~ {s}(t)" for s in measured]}
    best = qnopt.solve(problem | {"variables": truth}).objective
    for _ in range(count):
        start = {key: value * 10 ** random.uniform(-1, 1) for key, value in truth.items()}
        began = time.perf_counter()
        result = qnopt.solve(problem | {"variables": start}, time_limit=30)
        yield (
            result.status == "optimal" and result.objective < 1.001 * best,
            time.perf_counter() - began,
        )


if __name__ == "__main__":
    count, seed = map(int, sys.argv[1:] + ["10", "0"][len(sys.argv) - 1 :])
    print("| model | best fit reached | median time | longest |\n| --- | ---: | ---: | ---: |")
    for name in MODELS:
        reached, seconds = zip(*outcomes(name, count, seed), strict=True)
        times = f"{np.median(seconds):.1f} s | {max(seconds):.1f} s"
        print(f"| {name} | {sum(reached)} of {count} | {times} |", flush=True)
