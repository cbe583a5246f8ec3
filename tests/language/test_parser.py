"""The formula language: what text means, where its parts are, and how slips are explained."""

import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qnopt.errors import ProblemError
from qnopt.language import syntax
from qnopt.language.parser import parse_constraint, parse_fit, parse_formula, parse_key
from qnopt.language.text import PlainText
from qnopt.limits import MAX_NESTING

quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)


def shown(node: syntax.Formula) -> str:
    """The tree as text, with brackets around every operation."""
    parts = [shown(part) for part in node.parts()]
    match node:
        case syntax.Number():
            return f"({node.value:g})" if str(node.value)[0] == "-" else f"{node.value:g}"
        case syntax.Name():
            return node.name
        case syntax.Sum():
            signs = ["+" if sign > 0 else "-" for sign in node.signs]
            return "(" + "".join(map(str.__add__, signs, parts)).removeprefix("+") + ")"
        case syntax.Product() | syntax.Comparison():
            return "(" + "".join(map(str.__add__, ("", *node.operators), parts)) + ")"
        case syntax.Power():
            return f"({parts[0]}^{parts[1]})"
        case syntax.Logic():
            return f"{node.operator}<{', '.join(parts)}>"
        case syntax.Call():
            return f"{node.function}({', '.join(parts)})"
        case syntax.Subscript():
            return f"{parts[0]}[{', '.join(parts[1:])}]"
        case syntax.Range():
            return (f"{node.index} in " if node.index else "") + "..".join(parts)
        case syntax.Loop():
            ranges = ", ".join(parts[: len(node.ranges)])
            return f"{ranges} if {parts[-1]}" if node.condition else ranges
        case syntax.Generator():
            return " for ".join(parts)
    return f"[{', '.join(parts)}]"


def parsed(text: str) -> syntax.Formula:
    return parse_formula(PlainText(text))


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a - b + c", "(a-b+c)"),
        ("-a + b", "(-a+b)"),
        ("(a - b) + (c - d)", "((a-b)+(c-d))"),
        ("-x^2", "(-(x^2))"),
        ("-2^2", "(-(2^2))"),
        ("-2", "(-2)"),
        ("2^-x*y", "((2^(-x))*y)"),
        ("2**3^2", "(2^(3^2))"),
        ("8/4/2 @ M", "(8/4/2@M)"),
        ("a*-b - -c", "((a*(-b))-(-c))"),
        ("010 + 1. + .5 + 1e-3 + 2.E2 + .inf", "(10+1+0.5+0.001+200+inf)"),
        ("x[1..N]^2", "(x[1..N]^2)"),
        ("X[i+1, 2..3][1]", "X[(i+1), 2..3][1]"),
        ("[i for i in 1..N]", "[i for i in 1..N]"),
        ("[[a, b], [1, 2]]", "[[a, b], [1, 2]]"),
        ("sum(f for i in 1..N, j in 1..i if i != j)", "sum(f for i in 1..N, j in 1..i if (i!=j))"),
        ("sum(f for i in 1..N if (i > 1))", "sum(f for i in 1..N if (i>1))"),
        ("if(a < b or not c = d and e, 1, 2)", "if(or<(a<b), and<not<(c==d)>, e>>, 1, 2)"),
        ("θ\u00a0−\u00a02×λ·x̄ + 1e−3", "(θ-(2*λ*x̄)+0.001)"),
        ("lambda + on + index + format", "(lambda+on+index+format)"),
    ],
)
def test_meaning(text: str, tree: str) -> None:
    assert shown(parsed(text)) == tree


@pytest.mark.parametrize(
    ("text", "column", "says"),
    [
        ("(2x - 1)^2", 3, "2*x"),
        ("2(x + 1)", 2, "2*(...)"),
        ("sin x", 5, "sin(x)"),
        ("x² + 1", 2, "x^2"),
        ("x⁻¹", 2, "x^-1"),
        ("exp((x - 1)^2", 4, "never closed"),
        ("x[1)", 2, "closed by ')'"),
        ("x + 1)", 6, "closes no bracket"),
        ("a % b", 3, "mod(a, b)"),
        ("x_{1}", 3, "x[1]"),
        ("1,5*x", 2, "1.5"),
        ("1_000", 2, "1000"),
        ("x[1...5]", 4, "1..N"),
        ("x[1:3]", 4, "1..N"),
        ("x[2..]", 6, "both its ends"),
        ("|x|", 1, "abs(x)"),
        ("x +", 3, "ends after '+'"),
        ("f()", 2, "empty"),
        ("", 1, "missing"),
        ("1e999", 1, "too large"),
        ("a if b else c", 3, "if(condition, a, b)"),
        ("x[i] for i in 1..3", 6, "sum("),
        ("sum(x[i] for i in 9)", 19, "1..9"),
        ("sum(1 for i in 1..2, i in 1..2)", 22, "twice"),
        ("f = x^2", 1, "without 'f ='"),
        ("x ☃ y", 3, "snowman"),
    ],
)
def test_slips(text: str, column: int, says: str) -> None:
    with pytest.raises(ProblemError) as refusal:
        parsed(text)
    assert says in str(refusal.value)
    assert refusal.value.place and refusal.value.place.column == column


def test_constraints() -> None:
    relation, loop = parse_constraint(PlainText("0 ≤ x[i] <= 1 for i in 1..N"))
    assert loop and (shown(relation), shown(loop)) == ("(0<=x[i]<=1)", "i in 1..N")
    assert parse_constraint(PlainText("x = 1"))[0].operators == ("==",)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("(x) < 1", ":1:5: a constraint cannot use '<'"),
        ("x > 1", ">="),
        ("x != 1", "margin"),
        ("x + 1", "x + 1 == 0"),
        ("0 <= x >= 1", "chained"),
        ("x == y == 1", "chained"),
        ("not x <= 1", "opposite relation"),
        ("x =< 1", "write <="),
    ],
)
def test_refused_constraints(text: str, says: str) -> None:
    with pytest.raises(ProblemError) as refusal:
        parse_constraint(PlainText(text))
    assert says in str(refusal.value)


def test_keys_and_fits() -> None:
    name, loop = parse_key(PlainText("z[0..N, j in i+1..N if i != j]"))
    assert loop and (name.name, shown(loop)) == ("z", "0..N, j in (i+1)..N if (i!=j)")
    assert [shown(side) for side in parse_fit(PlainText("log(y) ~ -t"))] == ["log(y)", "(-t)"]
    for key, says in [("x[3]", r"1\.\.3"), ("in", "reserved"), ("f(x)", "belongs under 'define'")]:
        with pytest.raises(ProblemError, match=says):
            parse_key(PlainText(key))


@pytest.mark.parametrize(
    "wrapper", ["(1 + 2*{})", "f(a, {})", "x[{}]", "[{}]", "2^{}", "sum(i for i in 1..{})"]
)
def test_nesting_limit(wrapper: str) -> None:
    text = "x"
    for _ in range(MAX_NESTING):
        text = wrapper.format(text)
    parsed(text)
    with pytest.raises(ProblemError, match="nested too deeply"):
        parsed(wrapper.format(text))


def test_length_is_not_nesting() -> None:
    long_sum = parsed(" + ".join(f"(x[{k}] - 1)^2" for k in range(3000)))
    assert len(long_sum.parts()) == 3000


formulas = st.recursive(
    st.sampled_from(["x", "θ", "2", "0.5", "1e-3"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/^@"), inner),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "f({})", "x[{}]"]), inner),
    ),
    max_leaves=12,
)


@quick
@given(formulas)
def test_explicit_brackets_change_nothing(text: str) -> None:
    tree = shown(parsed(text))
    assert shown(parsed(tree)) == tree


@quick
@given(formulas)
def test_each_span_holds_its_own_node(text: str) -> None:
    pending = [parsed(text)]
    while pending:
        node = pending.pop()
        alone = parsed(text[node.span.start : node.span.end])
        # Brackets aside, because -x*y is -(x*y) on its own but (-x)*y after a plus.
        assert re.sub("[-()]", "", shown(alone)) == re.sub("[-()]", "", shown(node))
        pending += node.parts()


@quick
@given(st.lists(st.sampled_from([*"x1()[],+-^=<~.²_{ ", "..", " for ", " in ", " if ", "not "])))
def test_any_text_is_parsed_or_refused(pieces: list[str]) -> None:
    for parse in (parse_formula, parse_constraint, parse_key, parse_fit):
        with contextlib.suppress(ProblemError):
            parse(PlainText("".join(pieces)))
