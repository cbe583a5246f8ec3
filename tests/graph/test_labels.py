"""Sets, arrays indexed by label, users' functions, and the functions that came with them."""

import math

import numpy as np
import pytest
from command_line import run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import qnopt
from qnopt.model.model import Model

few = settings(max_examples=25, deadline=None, derandomize=True)
SHOP = {
    "sets": {"wood": ["oak", "red pine", "7"], "hard": ["oak"], "year": "2020..2022"},
    "parameters": {
        "price": {"red pine": 12, "oak": 30, "7": 1},
        "stock": {"oak": 2, "7": 5, "red pine": 3},
        "few": {"oak": 1, "elm": 2},
        "size": {"oak": {"S": 1, "L": 2}, "elm": {"L": 4, "S": 3}},
        "rate[y in year]": "y - 2000",
        "v": [3, 1, 3],
        "k": 10,
    },
    "variables": {"x": 1},
    "minimize": "x^2",
}
FUNCTIONS = {
    "hill(x, half, n)": "x^n/(half^n + x^n)",
    "twice(x)": "2*hill(x, 1, 1)",
    "scaled(x)": "k*x",
    "series(x)": "sum(x^i for i in 1..3)",
}


def value_of(formula):
    problem = qnopt.load(SHOP | {"define": FUNCTIONS | {"result": formula}})
    return problem.reading.constants["result"]


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ('price["oak"] + price[" red pine "] + price[7] + price[“7”]', 44),
        ("price*stock", [36, 60, 5]),
        ("[sum(price*stock), dot(price, stock), price @ stock]", [101, 101, 101]),
        ("price[wood]", [30, 12, 1]),
        ("sum(price[w] for w in hard)", 30),
        ("sum(price[w] for w in wood if w != 'oak')", 13),
        ('sum(price[w] for w in ["oak", "7"])', 31),
        ('[2*price[w] for w in wood]["red pine"]', 24),
        ('size["elm", "S"] + size["oak"]["L"] + transpose(size)["L", "elm"]', 9),
        ('(few @ size)["S"]', 7),
        ("sum(rate[y] - rate[y - 1] for y in year if y > 2020) + rate[2021]", 23),
        ('if(wood == "oak", 1, 0)', [1, 0, 0]),
        ("[len(wood), sum(u for u in unique(v))]", [3, 4]),
        ("hill(v, 1, 2)", [0.9, 0.5, 0.9]),
        ("twice(twice(3))", 1.2),
        ("sum(scaled(k) for k in 1..2)", 30),  # the function's k is the parameter
        ("[series(i) for i in 1..2]", [3, 14]),  # and its i is its own
        ("cumsum(v)", [3, 4, 7]),
        ("[logsumexp(1000*v), logsumexp(0, 0)]", [3000 + math.log(2), math.log(2)]),
        ("interp([-5, 1.5, 9], [1, 2, 4], v)", [3, 2, 3]),
        ("interp(3.5, [4, 2, 1], v)", 2.5),
    ],
)
def test_value(formula, wanted):
    assert_allclose(value_of(formula), wanted)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ('price["oka"]', "no label 'oka'.*\n.*did you mean 'oak'"),
        ('if(wood == "red pin", 1, 0)', "did you mean 'red pine'"),
        ("price[1]", "no label '1'"),
        ("price[oak]", 'in quotes: "oak"'),
        ("sum(few[w] for w in wood)", r"no label 'red pine' in few \(w = red pine\)"),
        ("price*few", "different labels"),
        ("2*wood", "text, not a number"),
        ("sum(w for w in wood)", "text, not a number"),
        ('if(wood < "oak", 1, 0)', "text, not a number"),
        ("sum(u for u in v)", r"repeats.*\n.*unique\(v\)"),
        ("sum(v[u] for u in unique(v))", "indexed by numbers, but u is a label"),
        ("sum(v[y - 2019] for y in year)", "is a label"),
        ("price[1..2]", "no slices"),
        ("sum(i for i in k)", r"write 1\.\.k"),
        ("hill(1, 2)", r"takes 3 arguments, not 2\n.*hill\(x, half, n\)"),
        ("hil(1, 2, 3)", "did you mean 'hill'"),
        ("pnorm(1)", "normcdf"),
        ("np.std(v)", "len"),
        ("np.exp(1)", r"write exp\(x\)"),
        ("factorial(3)", r"gamma\(n \+ 1\)"),
        ("interp(1, v, v)", "rise or fall throughout"),
        ("k == 2", r"hint: write if\(k == 2, 1, 0\)"),
    ],
)
def test_refusal(formula, words):
    with pytest.raises(qnopt.ProblemError, match=words):
        value_of(formula)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"sets": {"s": ["a", "b", "a"]}}, "'a' more than once"),
        ({"sets": {"s": 3}}, "no list"),
        ({"sets": {"s": ["a"]}, "report": {"r": "s"}}, "text, not a number"),
        ({"report": ["nothing"]}, "unknown name"),
        ({"define": {"f(t)": "g(t)", "g(t)": "f(t)"}}, "calls itself"),
        ({"define": {"f(t, t)": "t"}}, "all different"),
        ({"define": {"f(t)": "t*t", "y": "f(" * 40 + "x" + ")" * 40}}, "the cap is"),
    ],
)
def test_refused_declaration(sections, words):
    with pytest.raises(qnopt.ProblemError, match=words):
        qnopt.load({"variables": {"x": 1}, "minimize": "x^2"} | sections)


label = st.text("abAB [],$1", min_size=1, max_size=4).map(str.strip).filter(lambda s: s.strip("1"))


@few
@given(st.dictionaries(label, st.integers(1, 9), min_size=1, max_size=5), st.randoms())
def test_the_order_in_which_labels_are_listed_changes_nothing(targets, random):
    def shuffled():
        return random.sample(list(targets), len(targets))

    order = shuffled()
    result = qnopt.solve(
        {
            "sets": {"item": order},
            "parameters": {"target": {name: targets[name] for name in shuffled()}},
            "variables": {"x[i in item]": {"upper": {n: 2 * targets[n] for n in shuffled()}}},
            "minimize": "sum((3*target - x)^2)",
            "constraints": {"floor[i in item]": "x[i] >= target[i]"},
        }
    )
    assert result.labels == {"x": [order], "floor": [order]}
    assert_allclose(result.variables["x"], [2 * targets[name] for name in order])


def test_a_saved_result_and_a_start_go_by_label():
    def problem(names):
        return {"sets": {"s": names}, "variables": {"x[s]": 9}, "minimize": "sum(x^2)"}

    saved = qnopt.solve(problem(["a", "b"]), start={"x[a]": 1, 'x["b"]': 2}, max_iterations=0)
    again = qnopt.solve(problem(["c", "b", "a"]), from_=saved, max_iterations=0)
    assert_allclose(again.variables["x"], [9, 2, 1])


def test_labels_that_differ_in_case_get_a_warning():
    problem = {"sets": {"s": ["Oak", "oak"]}, "variables": {"x[s]": 1}, "minimize": "sum(x^2)"}
    assert [each.code for each in qnopt.solve(problem).warnings] == ["similar_labels"]


def test_the_report_shows_a_definition_under_its_own_name():
    problem = {"variables": {"x": 0}, "define": {"mu": "x + 1"}, "minimize": "(mu - 3)^2"}
    for report in ({"mu": "mu"}, ["mu"]):
        assert qnopt.solve(problem | {"report": report}).report == pytest.approx({"mu": 3})


def test_several_curves_are_one_weighted_fit():
    t, u, y, z = [1, 2, 3], [1, 2], [2.1, 3.9, 6.2], [1.2, 4.5]
    result = qnopt.solve(
        {
            "data": {"t": t, "u": u, "y": y, "z": z},
            "variables": {"a": 1},
            "fit": ["y ~ a*t", "z ~ a*u"],
            "sigma": [0.1, "u/2"],
        }
    )
    x, weights = np.array(t + u), np.array([0.1, 0.1, 0.1, 0.5, 1]) ** -2
    assert result.variables["a"] == pytest.approx(weights @ (x * (y + z)) / (weights @ x**2))
    assert result.standard_errors["a"] == pytest.approx((weights @ x**2) ** -0.5)


def derivatives(formula, x):
    model = Model(qnopt.load({"variables": {"x": x}, "minimize": formula}))
    point = model.at(model.start)
    return point.objective, point.gradient, point.hessian()


@pytest.mark.parametrize("z", [-1e6, -90, -20.5, -19.5, -1, 0, 3, 40])
def test_lognormcdf_far_into_the_tail(z):
    import mpmath

    with mpmath.workdps(60):
        cdf = mpmath.ncdf(z)
        slope = mpmath.npdf(z) / cdf
        wanted = [float(mpmath.log(cdf)), float(slope), float(-slope * (z + slope))]
    value, gradient, hessian = derivatives("lognormcdf(x)", z)
    assert_allclose([value, gradient[0], hessian[0, 0]], wanted, rtol=1e-11, atol=1e-50)
    assert derivatives("normcdf(x)", z)[1] == pytest.approx(stats.norm.pdf(z))


@few
@given(st.lists(st.floats(-30, 30), min_size=2, max_size=9))
def test_functions_of_variables_agree_with_scipy(x):
    value, gradient, hessian = derivatives("logsumexp(x)", x)
    share = special.softmax(x)
    assert value == pytest.approx(special.logsumexp(x))
    assert_allclose(gradient, share, atol=1e-14)
    assert_allclose(hessian, np.diag(share) - np.outer(share, share), atol=1e-14)
    lower = np.tri(len(x))
    assert_allclose(derivatives("sum(cumsum(x)^2)/2", x)[2], lower.T @ lower)
    table = "interp(x, [-9, 0, 20], [x[1], 5, x[2]])"
    wanted = np.interp(x, [-9, 0, 20], [x[0], 5, x[1]])
    assert derivatives(f"sum({table})", x)[0] == pytest.approx(wanted.sum(), abs=1e-11)


def test_show_speaks_of_labels(tmp_path):
    text = """
sets: {good: [bread, "50% $x$"]}
parameters:
  price: {bread: 2, "50% $x$": 5}
variables: {"q[g in good]": 1}
define:
  joy(x): log(x)
maximize: sum(joy(q[g]) for g in good) + q["50% $x$"]
constraints: [sum(price*q) <= 9]
"""
    shown = run("show", write(tmp_path, text)).words
    assert "d/dq[m] += 1/q[m]" in shown and "d/dq[m] = price[m]" in shown
    assert "joy(x): log(x)" in shown and "q[50% $x$]" in shown
    assert r"\text{50\% \$x\$}" in run("show", "--latex", write(tmp_path, text)).out
