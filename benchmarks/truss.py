"""Times the ten-bar truss beside a script of CasADi and IPOPT, as whole processes.

python benchmarks/truss.py [RUNS]
"""

import sys
from pathlib import Path

import numpy as np

PROBLEM = Path(__file__).parents[1] / "problems/ten-bar-truss.yaml"
JOINTS = np.array([[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0]])
BARS = np.array([[5, 3, 6, 4, 3, 1, 5, 6, 3, 4], [3, 1, 4, 2, 4, 2, 4, 3, 2, 1]]) - 1
MODULUS, DENSITY, LOADS = 1e4, 0.1, [0, 0, 0, -100, 0, 0, 0, -100]


def rival():
    import casadi

    spans = JOINTS[BARS[1]] - JOINTS[BARS[0]]
    lengths, cosines = np.hypot(*spans.T), np.zeros((10, 6, 2))
    for ends, sign in zip(BARS, (-1, 1), strict=True):
        cosines[np.arange(10), ends] = sign * spans / lengths[:, None]
    stretch, areas = casadi.DM(cosines[:, :4].reshape(10, 8)), casadi.MX.sym("areas", 10)
    stiffness = stretch.T @ casadi.diag(MODULUS * areas / lengths) @ stretch
    stress = MODULUS * (stretch @ casadi.solve(stiffness, casadi.DM(LOADS))) / lengths
    problem = {"x": areas, "f": DENSITY * casadi.dot(areas, lengths), "g": stress}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("truss", "ipopt", problem, options)
    return float(solver(x0=10, lbx=0.1, ubx=40, lbg=-25, ubg=25)["f"])


def race(runs):
    from run import QNOPT, median_times, timed

    commands = [*QNOPT, "solve", PROBLEM, "--json"], [sys.executable, __file__, "rival"]
    pairs = [[timed(each) for each in commands] for _ in range(runs)]
    found, wanted = (each.printed for each in pairs[0])
    if found["status"] != "optimal" or not np.isclose(found["objective"], wanted):
        sys.exit(f"{found['status']} at {found['objective']}, but the script has {wanted}")
    ours, theirs, ratio = median_times(pairs)
    print(f"ten-bar truss: qnopt {ours:.2f} s, script {theirs:.2f} s, ratio {ratio:.2f}")


if __name__ == "__main__":
    word = sys.argv[1] if sys.argv[1:] else "9"
    print(rival()) if word == "rival" else race(int(word))
