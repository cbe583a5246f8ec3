"""Small models with whole numbers, big Ms and awkward units, beside their optima by brute force.

Each choice of whole values is solved by SciPy in the plain units, with no M in sight.
`python choices.py FIRST LAST` runs many seeds, and lists what is not right and proved.
"""

import sys
from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
from scipy.optimize import linprog

import qnopt


def unit(random):
    return float(10.0 ** (random.integers(-9, 10) * random.integers(2)))


def big_m(random):
    return float(10.0 ** random.integers(3, 13))


def row(random, left, relation, right):
    scale = unit(random)
    return f"{scale!r}*({left}) {relation} {scale!r}*({right})"


def least(cost, a, b, bounds):
    found = linprog(cost, a, b, bounds=bounds)
    return found.fun if found.status == 0 else np.inf


def schedule(random):
    """Jobs on one machine, kept apart by big Ms or by `or`."""
    n, time, m = random.integers(2, 5), unit(random), big_m(random)
    takes, weights, release = (random.integers(k, 9, n).tolist() for k in (1, 1, 0))
    s = [f"s{j}/{time!r}" for j in range(n)]
    variables = {f"s{j}": {"lower": release[j] * time} for j in range(n)}
    rows, has_ms = [], random.random() < 0.75
    for i, j in combinations(range(n), 2):
        first, second = (f"{s[i]} + {takes[i]}", s[j]), (f"{s[j]} + {takes[j]}", s[i])
        if has_ms:
            variables[y := f"y{i}{j}"] = {"binary": True}
            rows.append(row(random, first[0], "<=", f"{first[1]} + {m}*(1 - {y})"))
            rows.append(row(random, second[0], "<=", f"{second[1]} + {m}*{y}"))
        else:
            rows.append(" or ".join(row(random, a, "<=", b) for a, b in (first, second)))
    best = np.inf
    for order in permutations(range(n)):
        now = total = 0
        for j in order:
            total += weights[j] * (now := max(now, release[j]))
            now += takes[j]
        best = min(best, total)
    return variables, " + ".join(f"{w}*{t}" for w, t in zip(weights, s, strict=True)), rows, best


def fixed_charges(random):
    """Plants that cost something to open, tied to their output in one of four ways."""
    n, m, way = random.integers(2, 5), big_m(random), random.integers(4)
    units, fixed, cost = [unit(random) for _ in range(n)], *random.integers(1, 40, (2, n))
    yields, needs = random.integers(0, 6, (2, n)), random.integers(1, 20, 2)
    x = [f"x{j}/{units[j]!r}" for j in range(n)]
    variables = {f"x{j}": {"lower": 0} for j in range(n)}
    variables |= {f"y{j}": {"binary": True} for j in range(n)}
    links = [
        lambda j: row(random, x[j], "<=", f"{m}*y{j}"),
        lambda j: row(random, x[j], "<=", f"if(y{j} == 1, {m}, 0)"),
        lambda j: f"if y{j} == 0 then x{j} == 0",
        lambda j: row(random, f"{x[j]}*(1 - y{j})", "<=", "0"),
    ]
    rows = [links[way](j) for j in range(n)]
    for own, need in zip(yields, needs, strict=True):
        rows.append(row(random, " + ".join(f"{own[j]}*{x[j]}" for j in range(n)), ">=", need))
    best = min(
        fixed @ y + least(cost, -yields, -needs, [(0, None if on else 0) for on in y])
        for y in product((0, 1), repeat=n)
    )
    return (
        variables,
        " + ".join(f"{fixed[j]}*y{j} + {cost[j]}*{x[j]}" for j in range(n)),
        rows,
        best,
    )


def mixed(random):
    """Random rows in two counts and two amounts, at any origin, with costs far apart."""
    units, a = [unit(random), unit(random)], random.integers(-5, 6, (3, 4))
    origins = [each * 1.7e6 * random.integers(2) for each in units]
    b = (a @ random.uniform(0, 4, 4) + random.uniform(-1, 3, 3)).round(1)
    cost = random.integers(-9, 10, 4) * 10.0 ** -(
        random.integers(0, 9, 4) * (random.random() < 0.3)
    )
    terms = ["n", "k", *(f"(x{j} - {float(origins[j])!r})/{units[j]!r}" for j in range(2))]
    variables = {name: {"integer": True, "lower": 0, "upper": 4} for name in "nk"}
    for j in range(2):
        variables[f"x{j}"] = {"lower": float(origins[j]), "upper": float(origins[j] + 5 * units[j])}

    def total(weights):
        return " + ".join(f"({float(w)!r})*{t}" for w, t in zip(weights, terms, strict=True))

    steepest = np.abs(cost[2:]).max() or 1.0
    best = min(
        cost[:2] @ y + steepest * least(cost[2:] / steepest, a[:, 2:], b - a[:, :2] @ y, (0, 5))
        for y in product(range(5), repeat=2)
    )
    return variables, total(cost), [row(random, total(a[i]), "<=", b[i]) for i in range(3)], best


def curved(random):
    """A parabola of either sign on one of two intervals, whose cost a count looks up."""
    own, m = unit(random), big_m(random)
    bend, centre = float(random.choice([-1, 1, 3])), round(random.uniform(0, 10), 2)
    prices, (left, right) = random.integers(0, 9, 3).tolist(), np.sort(random.integers(1, 9, 2))
    x = f"x/{own!r}"
    variables = {"x": {"lower": 0, "upper": 10 * own}, "y": {"binary": True}}
    variables["k"] = {"integer": True, "lower": 1, "upper": 3}
    rows = [row(random, x, "<=", f"{left} + {m}*y"), row(random, x, ">=", f"{right} - {m}*(1 - y)")]
    rows.append(row(random, x, "<=", "4*k"))
    best = min(
        bend * (at - centre) ** 2 + prices[k - 1] + y
        for k, (y, (low, high)) in product((1, 2, 3), enumerate([(0, left), (right, 10)]))
        if low <= (top := min(high, 4 * k))
        for at in (low, top, np.clip(centre, low, top))
    )
    return variables, f"{bend}*({x} - {centre})^2 + {prices}[k] + y", rows, best


KINDS = (schedule, fixed_charges, mixed, curved)


def outcome(seed):
    """Return 'proved', 'unproved', 'missed' or 'false', with the problem and the result."""
    random = np.random.default_rng(seed)
    variables, objective, rows, best = KINDS[seed % len(KINDS)](random)
    money = unit(random)
    document = {"variables": variables, "minimize": f"{money!r}*({objective})", "constraints": rows}
    result = qnopt.solve(document, time_limit=20)
    found = result.objective / money if result.status == "optimal" else np.inf
    is_right = found == best or abs(found - best) <= 1e-4 * min(abs(best), 1e9) + 1e-7
    is_proved = bool(result.search and result.search.proved)
    if is_right:
        return "proved" if is_proved else "unproved", document, result, best
    return "false" if is_proved or found < best else "missed", document, result, best * money


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        word, _, result, best = outcome(seed)
        counts[word] += 1
        if word != "proved":
            kind = KINDS[seed % len(KINDS)].__name__
            print(
                seed, word, kind, result.status, result.objective, best, result.message, flush=True
            )
    print(counts)
