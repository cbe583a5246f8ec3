"""Every pair of features in one seeded convex model, held against that model written by hand."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest

import qnopt

GOLDEN = (5**0.5 - 1) / 2


class Feature(NamedTuple):
    text: str = "0"  # added to the objective
    by_hand: object = lambda n, u: 0.0
    sections: dict | None = None


def stepped(step, h, count=3):
    return np.array([h := step(h) for _ in range(count)])


FEATURES = {
    "whole": Feature(),
    "constraint": Feature(sections={"constraints": ["n + u <= 2.2"]}),
    "abs": Feature("2*abs(u - n/2 - 0.1)", lambda n, u: 2 * abs(u - n / 2 - 0.1)),
    "max": Feature("max([n, 2*u, 0.5])", lambda n, u: max(n, 2 * u, 0.5)),
    "norm": Feature("sqrt((n - 1)^2 + (u - 0.2)^2)", lambda n, u: np.hypot(n - 1, u - 0.2)),
    "if": Feature("if(u > 0.6, 3*(u - 0.6), 0)", lambda n, u: max(3 * (u - 0.6), 0)),
    "recurrence": Feature(
        "sum((g[1..3] - 1)^2)",
        lambda n, u: ((stepped(lambda g: 0.5 * g + 0.3 * u + 0.1 * n, 0.2) - 1) ** 2).sum(),
        {"define": {"g[0]": 0.2, "g[t in 1..3]": "0.5*g[t-1] + 0.3*u + 0.1*n"}},
    ),
    "inner kink": Feature(
        "1.1*3 - 2*sum(h[1..3])",
        lambda n, u: 3.3 - 2 * stepped(lambda h: min(0.5 * h + 0.5 * u + 0.2 * n, 1.1), 0.3).sum(),
        {"define": {"h[0]": 0.3, "h[t in 1..3]": "min(0.5*h[t-1] + 0.5*u + 0.2*n, 1.1)"}},
    ),
    "odes": Feature(
        "(y(2) - 1)^2",
        lambda n, u: ((u + n / 2) * (1 - np.exp(-2)) - 1) ** 2,
        {"odes": {"dy/dt": "u + n/2 - y", "y(0)": 0}},
    ),
}


def least(function, low, high):
    """Golden sections, which need only convexity."""
    for _ in range(45):
        a, b = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
        low, high = (low, b) if function(a) < function(b) else (a, high)
    return function((low + high) / 2)


@pytest.mark.parametrize("names", list(combinations(FEATURES, 2)), ids=" and ".join)
def test_two_features_together_give_the_optimum(names):
    a, b = np.random.default_rng(list("".join(names).encode())).uniform(0.7, 1.8, 2).round(2)
    chosen, room = [FEATURES[name] for name in names], 2.2 if "constraint" in names else 9
    problem = {
        "variables": {
            "n": {"start": 0, "lower": 0, "upper": 2, "integer": "whole" in names},
            "u": {"start": 0.5, "lower": 0, "upper": 2},
        },
        "minimize": " + ".join([f"(n - {a})^2 + (u - {b})^2", *(each.text for each in chosen)]),
    }
    for key, section in (item for each in chosen for item in (each.sections or {}).items()):
        problem[key] = problem[key] | section if key in problem else section

    def at(n):
        def objective(u):
            return (n - a) ** 2 + (u - b) ** 2 + sum(each.by_hand(n, u) for each in chosen)

        return least(objective, 0, min(2, room - n))

    result = qnopt.solve(problem)
    assert result.status == "optimal" and "unsolved_choices" not in str(result.warnings)
    best = min(map(at, range(3))) if "whole" in names else least(at, 0, 2)
    assert result.objective == pytest.approx(best, abs=1e-6)
