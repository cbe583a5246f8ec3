"""Random generalised linear models, and whether their likelihood has a maximum.

It has none just if some direction worsens no row and improves one, which a linear program decides.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

LIKELIHOODS = {
    "logistic": "y*z1 - log(1 + exp(z1))",
    "probit": "lognormcdf((2*y - 1)*z1)",
    "poisson": "y*z1 - exp(z1)",
    "multinomial": "first*z1 + second*z2 - log(1 + exp(z1) + exp(z2))",
}


class Regression(NamedTuple):
    problem: dict
    family: str
    is_separated: bool
    is_redundant: bool


def regression(seed):
    random = np.random.default_rng(seed)
    family = list(LIKELIHOODS)[seed % len(LIKELIHOODS)]
    design, groups = _design(random, most_groups=2 if family == "multinomial" else 4)
    y = _outcomes(random, family, design, groups)
    is_awkward = random.random() < 0.6
    units = 10.0 ** (is_awkward * random.integers(-6, 7, design.shape[1]))
    weight = 10.0 ** (is_awkward * random.choice([-6, 0, 0, 6]))
    columns = {f"c{j}": (column * units[j]).tolist() for j, column in enumerate(design.T)}
    outcomes = {"first": y == 1, "second": y == 2} if family == "multinomial" else {"y": y}
    predictors = range(1, len(outcomes) + 1)
    problem = {
        "data": columns | {name: (1.0 * each).tolist() for name, each in outcomes.items()},
        "variables": [f"b{k}{name}" for k in predictors for name in columns],
        "define": {f"z{k}": " + ".join(f"b{k}{c}*{c}" for c in columns) for k in predictors},
        "loglikelihood": f"{weight}*sum({LIKELIHOODS[family]})",
    }
    is_redundant = np.linalg.matrix_rank(design) < design.shape[1]
    return Regression(problem, family, _is_separated(family, design, y), bool(is_redundant))


def _design(random, most_groups):
    """An intercept, up to two doses, and a dummy for each group, or for all but one."""
    count, rows = random.integers(2, most_groups + 1), random.integers(12, 40)
    groups = np.arange(rows) % count
    doses = random.normal(random.choice([0, 3]), 1, (rows, random.integers(3))).round(2)
    dummies = groups[:, None] == np.arange(random.random() < 0.2, count)
    return np.column_stack([np.ones(rows), doses, dummies]), groups


def _outcomes(random, family, design, groups):
    strength = random.choice([0.3, 1.0, 30.0])
    scores = (design - design.mean(axis=0)) @ random.normal(size=(design.shape[1], 3))
    if family == "poisson":
        y = random.poisson(np.exp(0.5 * scores[:, 0]) * random.choice([0.5, 5, 200]))
    else:
        noisy = strength * scores + random.gumbel(size=scores.shape)
        y = noisy[:, : 3 if family == "multinomial" else 2].argmax(axis=1)
    return np.where((groups == 0) & (random.random() < 0.3), 0, y)


def _is_separated(family, design, y):
    level = np.empty((0, design.shape[1]))
    if family == "poisson":
        margins, level = -design[y == 0], design[y > 0]
    elif family == "multinomial":
        classes = np.eye(3)[:, 1:]
        margins = np.array(
            [
                np.kron(classes[own] - other, row)
                for row, own in zip(design, y, strict=True)
                for other in classes
            ]
        )
        level = np.empty((0, margins.shape[1]))
    else:
        margins = (2 * y - 1)[:, None] * design
    zeros = np.zeros(len(margins)), np.zeros(len(level))
    return bool(
        linprog(-margins.sum(axis=0), -margins, zeros[0], level, zeros[1], (-1, 1)).fun < -1e-6
    )
