"""Random problems with kinks, and checks that share no code with qnopt.

python tests/support/kinked_problems.py COUNT [FIRST_SEED]    a long run, which lists every fault
"""

import sys
from collections import Counter

import numpy as np
from scipy.optimize import linprog

import qnopt

NAMES = {
    "max": max,
    "min": min,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "log": np.log,
    "when": lambda condition, a, b: a if condition else b,
}
BOX = 5


def _affine(random, n):
    """Small whole numbers, so that kinks often coincide or meet in one point."""
    row = random.integers(-3, 4, n + 1)
    row[random.integers(n)] = random.choice([-2, -1, 1, 2])
    return row.astype(float)


def _text(row):
    return (
        "(" + " + ".join([*(f"{a:g}*x{k}" for k, a in enumerate(row[:-1])), f"{row[-1]:g}"]) + ")"
    )


def _variables(random, n):
    starts = random.integers(-4, 5, n) + random.choice([0, 1]) * random.uniform(-0.5, 0.5, n)
    return {f"x{k}": {"start": s, "lower": -BOX, "upper": BOX} for k, s in enumerate(starts)}


def piecewise_linear(seed):
    """A convex problem, and its optimal value by linprog; None if it is infeasible."""
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 5))
    groups, texts = [], []
    for _ in range(random.integers(3, 7)):
        rows = [_affine(random, n) for _ in range(random.integers(1, 4))]
        if len(rows) == 1:
            texts.append(f"abs{_text(rows[0])}")
            rows.append(-rows[0])
        elif random.random() < 0.5:
            texts.append(f"max([{', '.join(map(_text, rows))}])")
        else:
            texts.append(f"-min({', '.join(_text(-row) for row in rows)})")
        groups.append(rows)
    tilt, budget, m = _affine(random, n), float(random.integers(-2, 9)), len(groups)
    problem = {
        "variables": _variables(random, n),
        "minimize": " + ".join([_text(tilt), *texts[2:]]),
        "constraints": {"budget": f"{texts[0]} + {texts[1]} <= {budget}"},
    }
    rows = [(np.r_[r[:-1], -np.eye(m)[k]], -r[-1]) for k, each in enumerate(groups) for r in each]
    rows.append((np.r_[np.zeros(n), 1, 1, np.zeros(m - 2)], budget))
    cost, bounds = np.r_[tilt[:-1], 0, 0, np.ones(m - 2)], [(-BOX, BOX)] * n + [(None, None)] * m
    answer = linprog(cost, *map(np.array, zip(*rows, strict=True)), bounds=bounds)
    return problem, answer.fun + tilt[-1] if answer.success else None


def _kinked(random, n, depth):
    if depth == 0:
        return _text(_affine(random, n))
    a, b = (_kinked(random, n, int(random.integers(depth))) for _ in range(2))
    u, v = _text(_affine(random, n)), _text(_affine(random, n))
    forms = [
        *(f"abs({a})", f"(-abs({a}))", f"max({a}, {b})", f"min({a}, {b})", f"({a} - {b})"),
        *(f"min([{a}, {b}, {u}])", f"sqrt({u}^2 + {v}^2)", f"0.2*(abs({a}) - 1)^2"),
        *(f"if({u} <= 0, {a} + {u}, {a} - 2*{u})", f"2*sin(abs({u})/2)", f"log(1 + abs({a}))"),
    ]
    return forms[random.integers(len(forms))]


def nonconvex(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 4))
    terms = [_kinked(random, n, int(random.integers(1, 4))) for _ in range(random.integers(1, 4))]
    terms += [f"{random.choice([0, 0.1, 1])}*x{k}^2" for k in range(n)]
    problem = {"variables": _variables(random, n), "minimize": " + ".join(terms)}
    if random.random() < 0.3:
        problem["constraints"] = [f"{_kinked(random, n, 1)} <= 1"]
    return problem


def _function(text):
    code = compile(text.replace("^", "**").replace("if(", "when("), "formula", "eval")
    return lambda x: eval(code, NAMES, {f"x{k}": value for k, value in enumerate(x)})


def way_down(problem, x):
    """A feasible point close by that is clearly lower, if some thousand trials find one."""
    f = _function(problem["minimize"])
    rules = [_function(each) for each in problem.get("constraints", [])]
    random, value = np.random.default_rng(0), f(x)
    directions = np.vstack(
        [random.normal(size=(300, len(x))), random.integers(-6, 7, (300, len(x))) / 6]
    )
    for radius in (1e-4, 1e-5):
        for y in np.clip(x + radius * directions, -BOX, BOX):
            if f(y) < value - 1e-3 * radius - 1e-8 * abs(value) and all(rule(y) for rule in rules):
                return y
    return None


def fault_of_linear(seed):
    problem, wanted = piecewise_linear(seed)
    result = qnopt.solve(problem)
    if wanted is None:
        return None if result.status == "infeasible" else f"{result.status}, but infeasible"
    is_right = result.status == "optimal" and abs(result.objective - wanted) <= 1e-6 * (
        1 + abs(wanted)
    )
    return None if is_right else f"{result.status} at {result.objective}, not {wanted}"


def outcome_of_nonconvex(seed):
    """The status, or 'false' for an optimum from which there is a way down."""
    problem = nonconvex(seed)
    result = qnopt.solve(problem)
    x = np.array(list(result.variables.values()))
    is_false = result.status == "optimal" and way_down(problem, x) is not None
    return "false" if is_false else result.status


if __name__ == "__main__":
    first, tally = int(sys.argv[2]) if sys.argv[2:] else 0, Counter()
    for seed in range(first, first + int(sys.argv[1])):
        if fault := fault_of_linear(seed):
            print(f"linear {seed}: {fault}")
        if (status := outcome_of_nonconvex(seed)) not in ("optimal", "infeasible"):
            print(f"nonconvex {seed}: {status}")
        tally.update([f"linear {'wrong' if fault else 'right'}", f"nonconvex {status}"])
    print(dict(tally))
