"""The verdict does not depend on units, on a constant in the objective, or on the order."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt

N = 3
SHAPES = ("{0}^2", "({0}^2 + {0}^4)", "(exp({0}) - {0})", "sqrt(1 + {0}^2)", "log(cosh({0}))")
factors = st.sampled_from([1e-8, 1.0, 1e8])
changes = st.fixed_dictionaries(
    {
        "objective": factors,
        "constraint": factors,
        "unit": factors,
        "constant": st.sampled_from([0.0, -1e6, 1e6]),
        "order": st.permutations(range(N)),
    }
)


def convex_problem(seed, relation, change):
    """Strictly convex, with its minimum placed at a known point by the KKT conditions."""
    random = np.random.default_rng(seed)
    best, start = random.uniform(0.5, 2, N) * random.choice([-1, 1], N), random.uniform(-2, 2, N)
    units = np.array([change["unit"], 1, 1])
    moves = [f"(x{j}/{units[j]} - {best[j]})" for j in range(N)]

    def linear(weights):
        return f"({' + '.join(f'{w}*{move}' for w, move in zip(weights, moves, strict=True))})"

    mixing, normal = np.eye(N) + random.uniform(-0.3, 0.3, (N, N)), random.uniform(0.5, 1, N)
    terms = [SHAPES[random.integers(len(SHAPES))].format(linear(row)) for row in mixing]
    problem = {}
    if relation:  # its multiplier is 0.2
        terms += [f"0.1*{move}^2" for move in moves] + [f"-0.2*{linear(normal)}"]
        bend = f" + 0.1*{moves[1]}^2" * (relation == "<=")
        problem["constraints"] = [f"{change['constraint']}*({linear(normal)}{bend}) {relation} 0"]
    problem["variables"] = {f"x{j}": start[j] * units[j] for j in change["order"]}
    problem["minimize"] = f"{change['objective']}*({' + '.join(terms)} + {change['constant']})"
    return problem, {f"x{j}": best[j] * units[j] for j in range(N)}


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sampled_from([None, "==", "<="]), changes, st.data())
def test_the_optimum_is_found_in_any_units(seed, relation, change, data):
    methods = ["auto", "oda-sqp", "oda-bfgs", "interior-point"]
    method = data.draw(
        st.sampled_from(methods + ["newton", "bfgs", "sr1", "lbfgs"] * (not relation))
    )
    problem, best = convex_problem(seed, relation, change)
    result = qnopt.solve(problem, method)
    assert result.status == "optimal", result.message
    assert result.variables == pytest.approx(best, rel=1e-3 if change["constant"] else 1e-6, abs=0)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sampled_from([None, "==", "<="]), changes, st.integers(0, N - 1))
def test_a_point_one_percent_off_is_never_optimal(seed, relation, change, which):
    problem, best = convex_problem(seed, relation, change)
    assert qnopt.solve(problem, start=best, max_iterations=0).status == "optimal"
    best[f"x{which}"] *= 1.01
    assert qnopt.solve(problem, start=best, max_iterations=0).status == "iteration_limit"
