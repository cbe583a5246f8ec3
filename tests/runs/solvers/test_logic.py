"""Logic, look-ups and global searches, against brute force and closed forms."""

import threading
from itertools import permutations, product

import numpy as np
import pytest
from choices import outcome
from command_line import run, write
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt

BOX = {"x": {"start": 1, "lower": -3, "upper": 9}}


def solved(variables, objective, *constraints, **more):
    document = {"variables": variables, "minimize": objective, "constraints": list(constraints)}
    return qnopt.solve(document | {"parameters": more.pop("parameters", {})}, **more)


@pytest.fixture(params=["scip", "no scip"])
def with_and_without_scip(request):
    if request.param == "no scip":
        request.getfixturevalue("without_scip")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_no_proof_is_false_with_big_ms_and_awkward_units(seed):
    word, document, result, best = outcome(seed)
    assert word in ("proved", "unproved"), (document, result.objective, best)


@pytest.mark.parametrize(
    ("constraint", "x"),
    [
        ("x <= 1 or x >= 6", 6),
        ("x <= 3 or x >= 6", 3),
        ("x == 0 or 7 <= x <= 8", 7),
        ("(x >= 5 and x <= 4) or x <= 2", 2),
        ("x >= 0 and (x <= -1 or (x >= 1 and (x <= 1.5 or x >= 8)))", 1.5),
        ("x <= -2 or log(x) >= 9", -2),
    ],
)
def test_the_nearest_alternative_is_proved(constraint, x, with_and_without_scip):
    result = solved(BOX, "(x - 4)^2", constraint)
    assert result.variables == {"x": pytest.approx(x)} and result.constraints["c1"] <= 1e-7
    assert result.search.proved or "log" in constraint


def test_the_chosen_alternative_has_the_multiplier_and_the_sensitivity():
    result = solved(BOX, "(x - 4)^2", "x <= 1 or x >= p", parameters={"p": 6}, sensitivity=True)
    assert result.multipliers["c1"] == pytest.approx(4)
    assert result.sensitivities["p"].objective == pytest.approx(4)


@pytest.mark.parametrize(("cost", "n", "x"), [(1, 2, 5), (20, 0, 1)])
def test_then_and_else(cost, n, x, with_and_without_scip):
    variables = BOX | {"n": {"integer": True, "lower": 0, "upper": 3}}
    result = solved(variables, f"(x - 4)^2 + {cost}*n", "if (n >= 2) then x >= 5 else x <= 1")
    assert result.variables == {"x": pytest.approx(x), "n": n} and result.search.proved


def test_then_is_still_a_name():
    variables = {"then": {"lower": 0}, "y": {"binary": True}}
    assert solved(variables, "then - y", "if(y == 1, 2, 1)*then >= 4").objective == pytest.approx(1)


def test_a_tour_by_look_ups_in_a_matrix():
    far = np.random.default_rng(0).integers(1, 50, (4, 4))
    result = solved(
        {"at[1..4]": {"integer": True, "lower": 1, "upper": 4}},
        "sum(far[at[k], at[k+1]] for k in 1..3)",
        "at[i] <= at[j] - 1 or at[i] >= at[j] + 1 for i in 1..4, j in 1..4 if i < j",
        parameters={"far": far},
    )
    best = min(far[each[:-1], each[1:]].sum() for each in permutations(range(4)))
    assert result.objective == best and result.search.engine == "HiGHS" and result.search.proved


def test_a_look_up_of_variables_and_of_rows():
    table = np.array([[3.0, 1], [0, 2], [5, 5]])
    result = solved(
        {"k": {"integer": True, "lower": 1, "upper": 3}, "x[1..3]": {"lower": 0, "upper": 1}},
        "sum(T[k]) - 4*x[k] + dot([1, 3, 0], x)",
        parameters={"T": table},
    )
    assert (
        result.objective == pytest.approx(min(table.sum(1) - 4 + [1, 3, 0]))
        and result.search.proved
    )


@pytest.mark.parametrize(
    ("objective", "constraint", "words"),
    [
        ("[1, 2, 3][x]", "x >= 0", "x is continuous"),
        ("[1, 2][n]", "x >= 0", "can be 3"),
        ("[1, 2, 3][(n + 1)/2]", "x >= 0", "can be 1.5"),
        ("x", "if x >= 1 then n == 2", "x is continuous"),
        ("x", "if n == 1 x == 2", "'then' should come here"),
        ("x", "x < 1 or x >= 2", "cannot use '<'"),
        ("x", "not x <= 1", "opposite relation"),
    ],
)
def test_a_refusal_says_why(objective, constraint, words):
    with pytest.raises(qnopt.ProblemError, match=words):
        solved(BOX | {"n": {"integer": True, "lower": 1, "upper": 3}}, objective, constraint)


def test_alternatives_that_all_fail_are_proved_infeasible():
    result = solved(BOX, "x", "x <= -4 or x >= 10")
    assert (result.status, result.search.proved) == ("infeasible", True)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("tan(x/7) + sin(3*x)", lambda x: np.tan(x / 7) + np.sin(3 * x)),
        ("atan(x - 2)*cos(2*x)", lambda x: np.arctan(x - 2) * np.cos(2 * x)),
        ("asin(x/9) - asinh(x)*sin(x)", lambda x: np.arcsin(x / 9) - np.arcsinh(x) * np.sin(x)),
        ("atan2(x - 1, 2)*sin(2*x)", lambda x: np.arctan2(x - 1, 2) * np.sin(2 * x)),
        ("1.2^x*cos(x) + cosh(x/4)", lambda x: 1.2**x * np.cos(x) + np.cosh(x / 4)),
        (
            "(x + 3)*log(x + 3) - abs(x)^1.5",
            lambda x: (x + 3) * np.log(x + 3.0 + 1e-300) - abs(x) ** 1.5,
        ),
        (
            "min(abs(x - 1) + 1, (x - 7)^2) + sign(x)",
            lambda x: np.minimum(abs(x - 1) + 1, (x - 7) ** 2) + np.sign(x),
        ),
        (
            "interp(x, [0, 2, 4, 6], [2, 1, 3, 0]) + x/9",
            lambda x: np.interp(x, [0, 2, 4, 6], [2, 1, 3, 0]) + x / 9,
        ),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_global_minimum_is_that_of_a_fine_grid(formula, function, unit):
    variables = {"u": {key: value * unit for key, value in BOX["x"].items()}}
    result = solved(variables, formula.replace("x", f"(u/{unit})"), global_=True)
    least = function(np.linspace(-3, 9, 1_200_001)).min()
    assert result.objective == pytest.approx(least, abs=1e-6) and result.global_
    assert result.search.bound <= least + 1e-6


def test_a_branch_that_is_undefined_elsewhere_cuts_off_nothing():
    result = solved(BOX, "if(x > 1, log(x), (x + 2)^2 - 1)", global_=True)
    assert result.objective == pytest.approx(-1)


def test_without_a_relaxation_the_formula_is_named_and_there_is_no_bound():
    result = solved(BOX, "erf(x)*sin(x)", global_=True)
    assert "erf(x)" in result.message and not result.global_ and result.search.bound == -np.inf


def test_a_search_that_runs_out_of_time_keeps_its_point_and_its_bound():
    result = solved(
        {
            "x[i in 1..25]": {"start": "i/30", "lower": 0, "upper": 1},
            "y[1..25]": {"start": 0.5, "lower": 0, "upper": 1},
        },
        "sum(1/(0.01 + (x[i] - x[j])^2 + (y[i] - y[j])^2) for i in 1..25, j in 1..25 if i < j)",
        global_=True,
        time_limit=2,
    )
    assert result.status == "time_limit" and not result.search.bound > result.objective


@pytest.mark.parametrize("seed", range(4))
def test_products_of_binaries_match_enumeration(seed):
    q = np.random.default_rng(seed).integers(-9, 10, (6, 6))
    result = solved({"y[1..6]": {"binary": True}}, "y @ Q @ y", parameters={"Q": q})
    assert result.objective == min(y @ q @ y for y in product((0, 1), repeat=6))


def test_logic_is_shown_and_plotted(tmp_path):
    text = """
    variables: {x: 1, y: 1}
    minimize: x^2 + y^2
    constraints:
      away: x >= 1 or y >= 2
    """
    file = write(tmp_path, text.replace("\n    ", "\n"))
    assert (
        "x >= 1 or y >= 2" in run("show", file).out and r"\lor" in run("show", file, "--latex").out
    )
    finished = run("solve", file, "--plot", tmp_path / "plot.png")
    assert "1 logical constraint" in finished.out and (tmp_path / "plot.png").stat().st_size


def test_engines_share_one_thread():
    solved(BOX, "sin(3*x)", global_=True)
    before = threading.active_count()
    for k in range(3):
        solved(BOX, f"sin(3*x + {k}) + x/9", global_=True)
    assert threading.active_count() == before
