"""The verdict on points that fool a test of the gradient. Expected values are closed forms."""

import math

import pytest
from numpy.testing import assert_allclose

import qnopt

unconstrained = pytest.mark.parametrize("method", ["newton", "bfgs", "oda-sqp", "interior-point"])
constrained = pytest.mark.parametrize("method", ["oda-sqp", "oda-bfgs", "interior-point"])
POSITIVE = {"start": 1, "lower": 0}


def minimize(formula, variables, method=None, constraints=None, **options):
    problem = {"variables": variables, "minimize": formula}
    if constraints:
        problem["constraints"] = constraints
    return qnopt.solve(problem, method, **options)


def assert_optimal(result, tolerance=1e-6, **variables):
    assert result.status == "optimal", result.message
    for name, wanted in variables.items():
        assert_allclose(result.variables[name], wanted, tolerance, 0 if wanted else tolerance)


FALSE_MINIMA = {
    "inflection": ("x^3", ["x"]),
    "flat maximum": ("-x^4", ["x"]),
    "no curvature at all": ("x*y*z", ["x", "y", "z"]),
    "monkey saddle": ("x^3 - 3*x*y^2", ["x", "y"]),
    "Peano: a minimum along every line": ("(y - x^2)*(y - 2*x^2)", ["x", "y"]),
}


@pytest.mark.parametrize("case", FALSE_MINIMA)
def test_stationary_point_with_a_way_down_is_a_saddle(case):
    assert minimize(*FALSE_MINIMA[case], "bfgs", textbook=True).status == "saddle"


@unconstrained
@pytest.mark.parametrize("case", FALSE_MINIMA)
def test_way_down_is_taken(method, case):
    assert minimize(*FALSE_MINIMA[case], method).status == "unbounded"


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
@pytest.mark.parametrize(("formula", "names"), [("a^3", "a"), ("a*b*c", "abc")])
def test_way_down_without_curvature_is_found_in_a_large_problem(method, formula, names):
    variables = dict.fromkeys(["x[1..500]", *names], 0)
    assert minimize(f"sum((x - 1)^2) + {formula}", variables, method).status == "unbounded"


@unconstrained
def test_inflection_approached_from_above_is_passed(method):
    assert_optimal(minimize("x^3", {"x": {"start": 1, "lower": -2}}, method), x=-2)


@unconstrained
def test_flat_minimum_is_optimal(method):
    assert_optimal(minimize("(x - 1)^4", {"x": 3}, method), 1e-4, x=1)


@unconstrained
def test_line_of_minima_is_flat(method):
    result = minimize("(x + y - 1)^2", {"x": 3, "y": 1}, method)
    assert (result.status, result.checks.curvature) == ("optimal", "flat")
    assert sum(result.variables.values()) == pytest.approx(1)


@unconstrained
@pytest.mark.parametrize("start", [1e-12, 1e-20, 0])
def test_huge_curvature_at_the_start_is_no_minimum(method, start):
    result = minimize("x*log(x)", {"x": {"start": start, "lower": 0}}, method)
    assert_optimal(result, x=1 / math.e)


@unconstrained
def test_pole_is_unbounded(method):
    result = minimize("log(x)", {"x": POSITIVE}, method)
    assert (result.status, result.diagnosis.names) == ("unbounded", ("x",))


def test_overflow_within_a_short_distance_is_unbounded():
    assert minimize("-exp(exp(x))", {"x": 0}, "newton").status == "unbounded"


@unconstrained
def test_slow_fall_is_unbounded(method):
    assert minimize("-log(x)", {"x": 1}, method).status == "unbounded"


@unconstrained
@pytest.mark.parametrize("formula", ["(x - 1e12)^2", "x^2/2e12 - x", "x/1e12 - log(x)"])
def test_far_optimum_is_no_runaway(method, formula):
    assert_optimal(minimize(formula, {"x": 1}, method), x=1e12)


@unconstrained
def test_steep_start_does_not_loosen_the_verdict(method):
    assert_optimal(minimize("exp(x) - 2*x", {"x": 50}, method), x=math.log(2))


@unconstrained
def test_large_constant_does_not_hide_the_minimum(method):
    assert_optimal(minimize("1e12 + cosh(x - 2)", {"x": 0}, method), x=2)


@unconstrained
def test_zero_multiplier_at_a_minimum(method):
    result = minimize("x^2 + (y - 1)^2", {"x": POSITIVE, "y": 0}, method)
    assert_optimal(result, x=0, y=1)
    assert result.bound_multipliers["x"] == pytest.approx(0, abs=1e-6)


@unconstrained
def test_zero_multiplier_of_a_bound_hides_no_way_down(method):
    assert_optimal(minimize("-x^2", {"x": {"lower": 0, "upper": 2}}, method), x=2)


@unconstrained
def test_negative_curvature_outside_the_bounds_does_not_count(method):
    corner = {"x": {"lower": 0}, "y": {"lower": 0}}
    assert_optimal(minimize("x^2 + y^2 + 4*x*y", corner, method), x=0, y=0)


@constrained
def test_zero_multiplier_of_a_constraint_hides_no_way_down(method):
    result = minimize("y^2 - x^2", ["x", "y"], method, ["x + y >= 0", "x^2 + y^2 <= 4"])
    assert_optimal(result, x=2, y=0)


@constrained
def test_maximum_along_a_curved_constraint_is_left(method):
    assert_optimal(minimize("y", {"x": 0, "y": 1}, method, ["x^2 + y^2 == 1"]), x=0, y=-1)


@pytest.mark.parametrize("method", ["oda-sqp", "oda-bfgs", "interior-point"])
def test_cusp_with_no_multipliers(method):
    """Hock and Schittkowski's problem 13."""
    variables = {"x": {"lower": 0}, "y": {"lower": 0}}
    result = minimize("(x - 2)^2 + y^2", variables, method, ["(1 - x)^3 >= y"])
    assert_optimal(result, 1e-3, x=1, y=0)


@constrained
def test_dependent_constraints_are_named_in_a_warning(method):
    constraints = {"once": "x + y == 2", "twice": "2*x + 2*y == 4", "apart": "z == 3"}
    result = minimize("x^2 + y^2 + z^2", ["x", "y", "z"], method, constraints)
    assert_optimal(result, x=1, y=1, z=3)
    [warning] = result.warnings
    assert (warning.code, set(warning.names)) == ("dependent_constraints", {"once", "twice"})
    assert result.multipliers["once"] + 2 * result.multipliers["twice"] == pytest.approx(2)


@constrained
def test_dependent_but_slack_constraint_gets_no_warning(method):
    result = minimize("x^2 + y^2", ["x", "y"], method, {"a": "x + y >= 2", "b": "x + y >= 1"})
    assert (result.warnings, result.active) == ([], {"a": True, "b": False})
    assert result.multipliers == pytest.approx({"a": 2, "b": 0})


@constrained
def test_conflict_names_only_what_takes_part(method):
    variables = {"x": POSITIVE, "y": POSITIVE, "z": POSITIVE}
    constraints = {"budget": "x + y <= 1", "quota": "x >= 2", "bystander": "z - x >= 4"}
    result = minimize("x + y + z", variables, method, constraints)
    assert (result.status, result.diagnosis.code) == ("infeasible", "conflict")
    assert set(result.diagnosis.names) == {"budget", "quota", "y"}
    assert "y >= 0" in result.message


@constrained
def test_vanishing_constraint_gradient_is_no_conflict(method):
    assert_optimal(minimize("x + y", ["x", "y"], method, ["x^2 + y^2 == 2"]), x=-1, y=-1)


@constrained
def test_unbounded_along_a_constraint(method):
    result = minimize("(z - 1)^2 - x", ["x", "y", "z"], method, ["x <= 2*y", "y <= x"])
    assert (result.status, set(result.diagnosis.names)) == ("unbounded", {"x", "y"})


@constrained
@pytest.mark.parametrize(("sense", "sign"), [("minimize", ""), ("maximize", "-")])
def test_multipliers_are_the_slopes_of_the_optimum(method, sense, sign):
    limits = {"plane": 1, "disc": 0.3, "band": 0.5, "slack": 9, "w": 0.25}
    problem = {
        "parameters": {f"{name}_limit": value for name, value in limits.items()},
        "variables": {"x": 0, "y": 0, "z": 0, "v": 0, "w": {"upper": "w_limit"}},
        sense: f"{sign}((x - 3)^2 + (y - 2)^2 + exp(z) + (v + 1)^2 + (w - x)^2)",
        "constraints": {
            "plane": "x + y + z == plane_limit",
            "disc": "x^2 + y^2 <= disc_limit",
            "band": "band_limit <= v + z <= 4",
            "slack": "x*y <= slack_limit",
        },
    }
    result = qnopt.solve(problem, method)
    prices = result.multipliers | result.bound_multipliers
    assert [name for name in limits if not prices[name]] == ["slack"]
    for name, value in limits.items():
        below, above = (
            qnopt.solve(problem, method, set={f"{name}_limit": value + change}).objective
            for change in (-1e-4, 1e-4)
        )
        assert prices[name] == pytest.approx((above - below) / 2e-4, rel=1e-5, abs=1e-7), name


@unconstrained
@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize(
    ("formula", "status"),
    [
        ("100*(y - x^2)^2 + (1 - x)^2", "optimal"),
        ("y^2 - x", "unbounded"),
        ("y^2 + exp(-x)", "asymptotic"),
    ],
)
def test_status_ignores_the_objectives_unit(method, factor, formula, status):
    result = minimize(f"{factor}*({formula})", {"x": -1.2, "y": 1}, method)
    assert result.status == status
    if status == "optimal":
        assert_optimal(result, x=1, y=1)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("start", "status"), [(2, "optimal"), (2.001, "iteration_limit")])
def test_verdict_on_a_given_point_ignores_the_objectives_unit(factor, start, status):
    result = minimize(f"{factor}*cosh(x - 2)", {"x": start}, "newton", max_iterations=0)
    assert result.status == status


@constrained
@pytest.mark.parametrize(
    ("cost", "r", "h", "volume"),
    [
        (1e12, 1, 1, 1),
        (1e-12, 1, 1, 1),
        (1, 1e-6, 1e6, 1),
        (1, 1e9, 1e9, 1),
        (1, 1, 1, 1e-12),
        (1, 1, 1, 1e12),
    ],
)
def test_best_tin_in_other_units(method, cost, r, h, volume):
    result = minimize(
        f"{cost}*2*pi*(r/{r})*(r/{r} + h/{h})",
        {"r": {"start": 3 * r, "lower": 0}, "h": {"start": 10 * h, "lower": 0}},
        method,
        {"holds": f"{volume}*pi*(r/{r})^2*(h/{h}) >= {volume}*330"},
    )
    radius = (330 / (2 * math.pi)) ** (1 / 3)
    assert_optimal(result, r=radius * r, h=2 * radius * h)
    assert_allclose(result.multipliers["holds"], 2 / radius * cost / volume, 1e-6)


@constrained
def test_conflict_in_tiny_units_is_still_a_conflict(method):
    result = minimize("x^2", {"x": 0}, method, ["1e-12*x >= 2e-12", "1e-12*x <= 1e-12"])
    assert result.status == "infeasible"


@pytest.mark.parametrize("method", ["newton", "bfgs", "oda-sqp", "interior-point"])
@pytest.mark.parametrize(("formula", "x"), [("x*log(x)", 1 / math.e), ("x^2 - x", 0.5)])
def test_tiny_start_is_no_runaway(method, formula, x):
    problem = {"variables": {"x": {"start": 1e-30, "lower": 0}}, "minimize": formula}
    result = qnopt.solve(problem, method, max_iterations=200)
    assert result.status == "optimal", result.message
    assert result.variables["x"] == pytest.approx(x)


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_peanos_valley_in_a_large_problem(method):
    problem = {
        "variables": {"x[1..500]": 0, "a": 0, "b": 0},
        "minimize": "sum((x - 1)^2) + (b - a^2)*(b - 2*a^2)",
    }
    result = qnopt.solve(problem, method, max_iterations=30)
    assert result.status != "optimal" and result.objective < 0


def test_circles_on_one_spot_are_no_packing():
    problem = {
        "variables": {"x[1..2]": {"lower": 0}, "y[1..2]": {"lower": 0}, "r": {"lower": 0}},
        "maximize": "r",
        "constraints": [
            "(x[1] - x[2])^2 + (y[1] - y[2])^2 >= 4*r^2",
            "r <= x <= 1 - r",
            "r <= y <= 1 - r",
        ],
    }
    result = qnopt.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1 / (2 + math.sqrt(2))))


def test_equal_components_of_a_mixture_are_no_optimum():
    problem = {
        "data": {"w": [50, 52, 54, 56, 58, 76, 78, 80, 82, 84]},
        "variables": {"p": {"start": 0.5, "lower": 0, "upper": 1}, "m[1..2]": 60, "s[1..2]": 9},
        "define": {"bell[k in 1..2, i in 1..10]": "exp(-(w[i] - m[k])^2/(2*s[k]^2))/s[k]"},
        "maximize": "sum(log(p*bell[1] + (1 - p)*bell[2]))",
    }
    assert sorted(qnopt.solve(problem).variables["m"]) == pytest.approx([54, 80])


def test_a_start_where_everything_underflows_is_no_optimum():
    result = qnopt.solve({"variables": {"x": 1}, "minimize": "-exp(-(x - 777)^2)"})
    assert (result.status, result.diagnosis.code) == ("stalled", "plateau")


def test_a_drift_along_a_curve_is_asymptotic():
    problem = {
        "variables": {"w": {"start": 1, "lower": 0}, "h": {"start": 1, "lower": 0}},
        "minimize": "w*h",
        "constraints": ["1/(w*h^2) <= 1"],
    }
    result = qnopt.solve(problem)
    assert result.status == "asymptotic" and "h" in result.diagnosis.names


@pytest.mark.parametrize("method", ["newton", "oda-sqp"])
@pytest.mark.parametrize(
    "formula", ["log(cos(x + 1000))", "sqrt(x - y) + y^2", "-1/(x - 7)^2", "(x - 12)/(y + x - 11)"]
)
def test_the_edge_of_a_pole_or_a_domain_is_no_optimum(method, formula):
    problem = {"variables": {"x": 10, "y": 3}, "minimize": formula}
    assert qnopt.solve(problem, method, max_iterations=200).status != "optimal"


def test_a_steep_start_and_a_root_near_zero_do_not_hide_another_variable():
    problem = {
        "variables": {"x": {"start": 0.3, "lower": -2, "upper": 3}, "y": 10, "z": 10},
        "minimize": "exp(1 + y*z) + log(z)*z*z*(z/2/atan(x)) + (x^2 + y^0.5)^0.5",
    }
    result = qnopt.solve(problem, "bfgs", max_iterations=150)
    assert result.status != "optimal" or result.variables["x"] != pytest.approx(0.3)


def test_with_every_variable_fixed_the_point_is_optimal():
    result = qnopt.solve({"variables": {"x": 1}, "minimize": "x^2"}, fix={"x": 2})
    assert (result.status, result.objective) == ("optimal", 4)
