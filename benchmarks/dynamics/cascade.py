"""An expert's fit of cascade.yaml: CasADi's CVODES with forward sensitivities, and least_squares.

python benchmarks/dynamics/cascade.py          prints the estimates
python benchmarks/dynamics/cascade.py data     writes cascade.csv again
"""

import sys
from pathlib import Path

import casadi
import numpy as np

TABLE = Path(__file__).with_suffix(".csv")
TIMES = [0.01, 0.03, 0.1, 0.3, 1, 2, 4, 8, 15, 30, 60, 120, 240, 480]
DOSES = np.array([(ligand, drug) for ligand in (0.1, 0.3, 1, 3) for drug in (0, 0.5, 3)])
NOISE = 0.05  # of each reading
# Each parameter's true value, and its start.
PARAMETERS = {
    "on1": (20, 31),
    "off1": (10, 6.2),
    "uptake": (0.05, 0.09),
    "recycling": (0.02, 0.013),
    "on2": (60, 37),
    "off2": (30, 52),
    "cat2": (4, 2.3),
    "reset": (0.8, 1.3),
    "on3": (100, 170),
    "off3": (40, 27),
    "cat3": (2, 3.4),
    "on4": (200, 120),
    "off4": (50, 80),
    "cat4": (3, 1.8),
    "transcription": (0.1, 0.17),
    "half": (0.3, 0.2),
    "decay": (0.06, 0.035),
    "translation": (0.04, 0.07),
    "turnover": (0.01, 0.016),
    "feedback": (1.5, 0.9),
    "potency": (0.7, 1.2),
    "phosphatase": (0.3, 0.19),
}


def readings_of(log_k, rtol):
    """Return the logarithms of the readings: a row for each signal, by wells and then by times."""
    y, k, doses = casadi.SX.sym("y", 12), casadi.SX.sym("k", 22), casadi.SX.sym("doses", 2)
    R, C, E, A, CA, Ap, B, AB, Bp, PB, M, F = casadi.vertsplit(y)
    on1, off1, uptake, recycling, on2, off2, cat2, reset, on3, off3, cat3, *rest = casadi.vertsplit(
        k
    )
    on4, off4, cat4, transcription, half, decay, translation, turnover, *rest = rest
    feedback, potency, phosphatase = rest
    bind1, bind2 = on1 * doses[0] * R - off1 * C, on2 * C * A - off2 * CA
    bind3, bind4 = on3 * Ap * B - off3 * AB, on4 * (phosphatase - PB) * Bp - off4 * PB
    make2, make3 = cat2 * CA, cat3 * AB / (1 + doses[1] / potency)
    undo2, undo3 = (reset + feedback * F) * Ap, cat4 * PB
    rates = casadi.vertcat(
        recycling * E - bind1,
        bind1 - bind2 + make2 - uptake * C,
        uptake * C - recycling * E,
        undo2 - bind2,
        bind2 - make2,
        make2 - undo2 - bind3 + make3,
        undo3 - bind3,
        bind3 - make3,
        make3 - bind4,
        bind4 - undo3,
        transcription * Bp**2 / (half**2 + Bp**2) - decay * M,
        translation * M - turnover * F,
    )
    signals = casadi.Function("signals", [y], [casadi.vertcat(C, CA, Ap, AB, Bp, PB, M, F)])
    system = {"x": y, "p": casadi.vertcat(k, doses), "ode": rates}
    options = {"reltol": rtol, "abstol": rtol / 100}
    solver = casadi.integrator("well", "cvodes", system, 0, TIMES, options)
    inputs = casadi.vertcat(casadi.repmat(casadi.exp(log_k), 1, len(DOSES)), DOSES.T)
    states = solver.map(len(DOSES))(x0=[1, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0], p=inputs)["xf"]
    return casadi.log(signals(states) + 0.01)


def fit(rtol=1e-7):
    from scipy.optimize import least_squares

    measured = np.log(np.loadtxt(TABLE, delimiter=",", skiprows=1)[:, 4:])
    log_k = casadi.MX.sym("log_k", len(PARAMETERS))
    misses = casadi.vec(readings_of(log_k, rtol) - measured.T)
    residuals = casadi.Function("residuals", [log_k], [misses])
    slopes = casadi.jtimes(misses, log_k, np.eye(len(PARAMETERS)))  # forward, in one pass
    jacobian = casadi.Function("jacobian", [log_k], [slopes])
    found = least_squares(
        lambda p: residuals(p).full().ravel(),
        np.log([start for _, start in PARAMETERS.values()]),
        lambda p: jacobian(p).full(),
    )
    return np.exp(found.x).tolist()


def write_data():
    true = casadi.DM(np.log([value for value, _ in PARAMETERS.values()]))
    exact = readings_of(true, 1e-10).full().T
    noisy = np.exp(exact + np.random.default_rng(0).normal(0, NOISE, exact.shape))
    design = [(well + 1, *doses, time) for well, doses in enumerate(DOSES) for time in TIMES]
    header = "well,ligand,drug,time,yC,yCA,yAp,yAB,yBp,yPB,yM,yF"
    np.savetxt(TABLE, np.hstack([design, noisy]), "%.4g", ",", header=header, comments="")


if __name__ == "__main__":
    write_data() if sys.argv[1:] == ["data"] else print(fit())
