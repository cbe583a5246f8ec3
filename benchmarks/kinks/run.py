"""Times problems with kinks, as whole processes: as written, rewritten by hand, and in CVXPY.

python benchmarks/kinks/run.py [RUNS]
"""

import sys
from pathlib import Path
from statistics import median

import numpy as np

HERE = Path(__file__).parent


def deviations():
    import cvxpy as cp

    i, j = np.arange(1, 100_001), np.arange(1, 6)
    X = np.where(j == 1, 1, np.sin(i[:, None] * j * j + j))
    y = X @ (j - 2.5) + np.tan(i) / 10
    return cp.Problem(cp.Minimize(cp.norm1(y - X @ cp.Variable(5)))).solve()


def lasso():
    import cvxpy as cp

    i, j, w = np.arange(1, 1501), np.arange(1, 1001), cp.Variable(1000)
    X = np.sin(i[:, None] * j * (i[:, None] + 7 * j) % 10007)
    y = X @ np.where(j % 20 == 0, np.cos(j), 0) + np.sin(i * i)
    return cp.Problem(cp.Minimize(cp.sum_squares(y - X @ w) / 2 + 40 * cp.norm1(w))).solve()


RIVALS = {"deviations": deviations, "lasso": lasso}


def race(runs):
    sys.path[0] = str(HERE.parent)
    from run import QNOPT, timed

    print("| problem | as written | by hand | ratio | CVXPY |\n| --- |" + " ---: |" * 4)
    for name in RIVALS:
        files = [HERE / f"{name}{form}.yaml" for form in ("", "-by-hand")]
        pairs = [[timed([*QNOPT, "solve", file, "--json"]) for file in files] for _ in range(runs)]
        rival = timed([sys.executable, __file__, name])
        for run in pairs[0]:
            found = run.printed["objective"]
            if run.printed["status"] != "optimal" or abs(found / rival.printed - 1) > 1e-4:
                sys.exit(f"{name}: {run.printed['status']} at {found}; CVXPY has {rival.printed}")
        written, by_hand = (median(pair[k].seconds for pair in pairs) for k in (0, 1))
        ratio = median(a.seconds / b.seconds for a, b in pairs)
        print(
            f"| {name} | {written:.1f} s | {by_hand:.1f} s | {ratio:.2f} | {rival.seconds:.1f} s |"
        )


if __name__ == "__main__":
    word = sys.argv[1] if sys.argv[1:] else "3"
    print(float(RIVALS[word]())) if word in RIVALS else race(int(word))
