"""qnopt show. The derivatives that it prints are held against the model's own."""

import re

import numpy as np
import pytest
from command_line import example, run, write

import qnopt
from qnopt.language.parser import parse_formula
from qnopt.language.syntax import Formula
from qnopt.language.text import PlainText
from qnopt.model.model import Model
from qnopt.output.show.derivatives import derivatives
from qnopt.output.show.latex import latex
from qnopt.problem.examples import bundled

N = 7
X = np.linspace(0.3, 1.4, N)
CONSTANTS = {"N": N, "g": [1, 2, 2, 7, 1, 3], "A": np.arange(N * N).reshape(N, N) / 50}
CONSTANTS |= {"w[i in 0..N-1]": "i + 1", "u": "2*w", "h[0..2]": [3, 1, 2]}
DEFINITIONS = {"d[i in 2..N]": "x[i] - x[i-1]", "s": "sum(x^2)", "M[i in 1..2]": "i*x"}


def problem_with(formula):
    sections = {"parameters": CONSTANTS, "variables": {"x": X}, "define": DEFINITIONS}
    return qnopt.load(sections | {"minimize": formula})


def value_of(partial, m):
    """What a printed derivative adds for x[m], by reading it back as a formula."""
    index = partial.by[0].removeprefix("x[").removesuffix("]")
    condition = " and ".join(filter(None, [f"{index} == m", partial.condition]))
    value = f"sum({partial.value} for m in {m}..{m} if {condition})"
    problem = qnopt.load(
        {"parameters": CONSTANTS | {"x": X, "v": value}, "variables": ["z"], "minimize": "z"}
    )
    return float(problem.reading.constants["v"])


@pytest.mark.parametrize(
    "formula",
    [
        "sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..N-1)",
        "sum(i*x[N + 1 - i]^3 for i in 2..N)",
        "sum(x[i]*sin(x[j]) for i in 1..N, j in 1..i if i != j)",
        "sum(x[g[i]]^2*i for i in 1..6) + sum(x[2*i]^3 for i in 1..3)",
        "log(sum(exp(x))) + prod(x) + norm(x) + mean(x^3)",
        "x @ A @ x + sum((transpose(A) @ x)^2) + dot(A[2], x)",
        "sum((x[2..N] - x[1..N-1])^4) + x[1]*x[3]",
        "sum(d^2)/s + d[3]",
        "sum(if(x > 1, x^2, abs(x - 0.5)) + max(x, 0.7) + erf(x) + log10(x))",
        "sum(sum(x[j] for j in 1..i)^2 for i in 1..N)",
        "sum(M^2) + sum(mean(i*x for i in 1..5)^2)",
        "sum(u*x) + (x[h]^2)[1]",
        "[x[i]^2 for i in 2..N][1] + [x[i]*x[j]^2 for i in 1..4, j in 2..3][4]",
        "sum([x[i]*x[j]^2 for i in 1..3, j in 2..3]*g)",
        "sum(if(if(x > 1, x, 2*x) > 1.1, x, x^2)) + max(x[7], exp(0.1), abs(-1), floor(1.5))",
        "len(x[5..2])*x[1] + x[2]",
        "sum(x[i]*x[j]^2 for i in 1..3, j in i+1..3) + prod(x[i] + x[i+1] for i in 1..3)",
        "sum(cumsum(x)^2) + logsumexp(x) + logsumexp(i*x[i] for i in 2..N)",
        "mean(x[i]*x[j] for i in 1..N, j in i+2..N) + mean(x[i]^2 for i in 1..N if i != 2)",
        "[w*x[i] for i in 1..4][2, 3] + [w, 2*w][2, 3]*x[1]",  # lists number their items from 1
        "sum(sum(x[i..i+3]^2)^2 for i in 1..4) + sum((A @ A @ x)^2)",
    ],
)
def test_printed_gradient_is_the_models(formula):
    problem = problem_with(formula)
    shown = derivatives(problem, problem.document.objective.formulas[0])
    model = Model(problem)
    printed = [sum(value_of(each, m) for each in shown.partials) for m in range(1, N + 1)]
    assert printed == pytest.approx(model.at(model.start).gradient)


@pytest.mark.parametrize(
    ("formula", "slope"),
    [
        ("x^alpha", "alpha*x^(alpha - 1)"),
        ("(x + t)^alpha", "alpha*(t + x)^(alpha - 1)"),
        ("(t/x)^alpha", "-alpha*(t/x)^alpha/x"),  # defined at t = 0 for any alpha above 0
        ("sqrt(t*x)", "t/(2*sqrt(t*x))"),
        ("e^x", "exp(x)"),
        ("abs(log(x))", "sign(log(x))/x"),
    ],
)
def test_derivatives_read_as_in_a_textbook(formula, slope):
    sections = {"parameters": {"alpha": 2.5, "t": 3}, "variables": {"x": 2}}
    problem = qnopt.load(sections | {"minimize": formula})
    (partial,) = derivatives(problem, problem.document.objective.formulas[0]).partials
    assert partial.value == slope


def shown_for(formula):
    problem = problem_with(formula)
    return derivatives(problem, problem.document.objective.formulas[0])


def test_each_term_of_a_sum_has_its_own_extreme():
    shown = shown_for("sum(max(A[i, j]*x[j] for j in 1..N) for i in 1..2)")
    assert [each.by for each in shown.partials] == [("x[j[1]]",), ("x[j[2]]",)]
    assert shown.omission == "j is where the max is attained"


def test_a_short_triangular_sum_is_written_out():
    shown = shown_for("sum(x[i]*x[j] for i in 1..3, j in i+1..3)")
    assert [each.value for each in shown.partials] == ["x[2] + x[3]", "x[1] + x[3]", "x[1] + x[2]"]


def test_an_unknown_function_is_not_shown():
    shown = derivatives(problem_with("sum(x)"), parse_formula(PlainText("logdet(A*x[1])")))
    assert shown.omission.endswith("not shown: there is no symbolic form for this use of logdet")
    assert not shown.partials


def test_unknown_syntax_is_not_shown():
    class Novel(Formula):
        pass

    shown = derivatives(problem_with("sum(x)"), Novel(parse_formula(PlainText("x")).span))
    assert shown.omission == "derivatives not shown: a part of the formula has no symbolic form"


def test_show_has_sizes_formulas_derivatives_and_values():
    words = run("show", example("rosenbrock")).words
    for part in ["2 variables", "100*(y - x^2)^2", "d2/dy dy = 200", "24.2", "x -1.2 -215.6"]:
        assert part in words


def test_size_costs_no_space(tmp_path):
    file = write(tmp_path, "variables:\n  x[1..100000]: 1\nminimize: sum(x^4)\n")
    finished = run("show", file)
    assert "d/dx[m] = 4*x[m]^3" in finished.out and len(finished.out.splitlines()) < 25


def test_long_formula_is_abridged_honestly(tmp_path):
    terms = " + ".join(f"(x - {k})^2" for k in range(1000))
    finished = run("show", write(tmp_path, f"variables: {{x: 1}}\nminimize: {terms}\n"))
    assert "characters in all" in finished.words and "derivatives not shown" in finished.words


@pytest.mark.parametrize("name", bundled())
def test_latex_of_every_example_is_balanced_and_has_derivatives(name):
    text = run("show", example(name), "--latex").out
    if r"\text{odes}" in text:  # what reads their solution has no formula for a derivative
        assert r"\frac{d " in text and "the solution of the differential equations" in text
    elif r"\mathrm{j}" in text:
        assert r"\operatorname{imag}" in text and "the formula has complex numbers" in text
    elif r"\operatorname{solve}" in text:
        assert "there is no symbolic form for this use of" in text
    else:
        assert r"\partial" in text and "not shown" not in text
    assert text.count("{") == text.count("}")
    assert len(re.findall(r"\\left\W", text)) == len(re.findall(r"\\right\W", text))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-(a + b)^2/c", r"- \frac{\left(a + b\right)^{2}}{c}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("2*lambda*3", r"2 \, \lambda \cdot 3"),
        ("sum(x[i] for i in 1..N)^2", r"\left(\sum_{i = 1}^{N} {x}_{i}\right)^{2}"),
        ("sqrt(half_span)", r"\sqrt{\mathit{half\_span}}"),
    ],
)
def test_latex_keeps_the_grouping(formula, expected):
    assert latex(parse_formula(PlainText(formula))) == expected


def test_the_root_of_a_square_has_a_derivative(tmp_path):
    finished = run("show", write(tmp_path, "variables: {x: 1, y: 1}\nminimize: y*sqrt(x^2)\n"))
    assert "d/dx = y*sign(x)" in finished.words and "d/dy = abs(x)" in finished.words


def test_labels_are_counted_and_a_functions_index_is_plain(tmp_path):
    text = """
sets: {S: [a, b]}
variables:
  y[s in S]: 1
define:
  f(u): sum(u^i for i in 1..5)
minimize: sum(f(y[i]) for i in S)/len(y)
"""
    file = write(tmp_path, text)
    assert "sum(j*y[m]^(j - 1) for j in 1..5)/sum(1 for i in S)" in run("show", file).words
    assert "not shown" not in run("show", file, "--latex").out
