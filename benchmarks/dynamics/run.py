"""Times fits of differential equations beside scripts of an integrator and least_squares.

python benchmarks/dynamics/run.py [RUNS] [PROBLEM ...]

Both are whole processes. Each script has the integrator that suits its problem, and the loosest
tolerance, by powers of ten, that gives the estimates to a relative 2e-5.
"""

import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CASES = HERE.parents[1] / "tests/cases/dynamics"


def fitted(residuals, start):
    """Within bounds, and with differences that are wide enough for the integrator's noise."""
    from scipy.optimize import least_squares

    bounds = np.array(start) / 30, np.array(start) * 30
    found = least_squares(
        residuals, start, bounds=bounds, x_scale=start, diff_step=1e-5, ftol=1e-12
    )
    return found.x.tolist()


def solution(rates, start, times, method, rtol, atol):
    from scipy.integrate import solve_ivp

    return solve_ivp(rates, (0, times[-1]), start, method, times, rtol=rtol, atol=atol).y


def influenza(rtol=1e-5):
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]

    def residuals(p):
        def rates(t, y):
            infections = p[0] * y[0] * y[1] / 763
            return -infections, infections - p[1] * y[1]

        return solution(rates, [762, 1], np.arange(1, 15), "DOP853", rtol, rtol)[1] - in_bed

    return fitted(residuals, [1, 0.5])


def stiff(rtol=1e-7):
    a = [
        0.985172114,
        0.905518679,
        0.715827069,
        0.450518668,
        0.183202258,
        0.0389833771,
        0.00493827452,
    ]
    b = [
        3.38639538e-05,
        2.24047569e-05,
        9.18553476e-06,
        3.22290144e-06,
        8.94237125e-07,
        1.62176832e-07,
        1.98499409e-08,
    ]

    def residuals(k):
        def rates(t, y):
            first, second = k[0] * y[0] - k[2] * y[1] * y[2], k[1] * y[1] ** 2
            return -first, first - second, second

        y = solution(rates, [1, 0, 0], 0.4 * 10.0 ** np.arange(7), "LSODA", rtol, 1e-9 * rtol)
        return np.log(y[:2] / [a, b]).ravel()

    return fitted(residuals, [0.1, 1e7, 3e4])


def theophylline(rtol=1e-10):
    subject, _, dose, time, conc = np.loadtxt(
        CASES / "theophylline.csv", delimiter=",", skiprows=1
    ).T
    _, first, who = np.unique(subject, return_index=True, return_inverse=True)
    times, when = np.unique(time, return_inverse=True)

    def residuals(p):
        def rates(t, y):
            uptake = p[:12] * y[:12]
            return np.concatenate([-uptake, uptake - p[12] * y[12:]])

        y = solution(rates, np.append(dose[first], np.zeros(12)), times, "DOP853", rtol, rtol)
        return y[12 + who, when] / p[13] - conc

    return fitted(residuals, [1.5] * 12 + [0.1, 0.5])


RIVALS = {"influenza": influenza, "stiff": stiff, "theophylline": theophylline}


def commands_of(name):
    """Return the problem file, and the script with its arguments."""
    if name in RIVALS:
        return CASES / f"{name}.yaml", [__file__, name]
    return HERE / f"{name}.yaml", [HERE / f"{name}.py"]


def race(runs, names):
    sys.path[0] = str(HERE.parent)
    from run import QNOPT, median_times, timed

    print("| problem | qnopt | script | ratio |\n| --- |" + " ---: |" * 3)
    for name in names or [*RIVALS, "cascade"]:
        problem, script = commands_of(name)
        commands = [*QNOPT, "solve", problem, "--json"], [sys.executable, *script]
        pairs = [[timed(each) for each in commands] for _ in range(runs)]
        if pairs[0][0].printed["status"] != "optimal":
            sys.exit(f"{name} ended as {pairs[0][0].printed['status']}")
        ours, theirs, ratio = median_times(pairs)
        print(f"| {name} | {ours:.2f} s | {theirs:.2f} s | {ratio:.2f} |")


if __name__ == "__main__":
    word = sys.argv[1] if sys.argv[1:] else "5"
    print(RIVALS[word]()) if word in RIVALS else race(int(word), sys.argv[2:])
