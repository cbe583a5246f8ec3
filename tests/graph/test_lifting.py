"""Recurrences and kinks keep their meaning when their operands are replaced."""

import numpy as np
import pytest

import qnopt
from qnopt.graph import make
from qnopt.graph.kinks import find_kinks
from qnopt.graph.lifting import Lifting, inner_kinks, recurrence_calls
from qnopt.graph.nodes import Variable, evaluate, in_order, substituted

NESTED = {
    "variables": {"a": 1},
    "define": {
        "p[1]": "a",
        "p[k in 2..3]": "a*p[k-1]",
        "s[0]": 0,
        "s[k in 1..3]": "abs(s[k-1] - 5) + p[k]",
    },
    "minimize": "s[3]",
}
AT_TWO = [2, 4, 8, 0, 7, 6, 9]  # p, then s
ONE = {"a": np.ones(1)}


def doubled(output):
    (a,) = (node for node in in_order([output]) if isinstance(node, Variable))
    return substituted(output, {a: make.multiply(make.constant(2.0), Variable(a.name, a.size))})


def value(node, variables):
    return evaluate([node], variables)[node].tolist()


def at_solution(lifting):
    states = np.array(value(lifting.solution, ONE))
    return ONE | {block.name: states[block.stretch] for block in lifting.blocks}


def test_nested_recurrences_are_lifted_at_their_operands():
    output = doubled(qnopt.load(NESTED).objective)
    lifting = Lifting(recurrence_calls([output]))
    assert value(lifting.solution, ONE) == AT_TWO
    assert value(lifting.steps, at_solution(lifting)) == [0] * len(AT_TWO)
    assert value(lifting.lifted(output), at_solution(lifting)) == [9]
    assert not recurrence_calls([lifting.steps, lifting.lifted(output)])


def test_each_call_of_a_recurrence_has_its_own_states():
    plain = qnopt.load(NESTED).objective
    output = make.join([plain, doubled(plain)])
    lifting = Lifting(recurrence_calls([output]))
    assert [block.name for block in lifting.blocks] == ["p", "s", "p'", "s'"]
    assert value(lifting.lifted(output), at_solution(lifting)) == [4, 9]
    assert not any(value(lifting.steps, at_solution(lifting)))


def test_inner_kinks_read_the_operands():
    (kink,) = inner_kinks(recurrence_calls([doubled(qnopt.load(NESTED).objective)]))
    assert value(kink.terms, ONE) == [-5, 2, 1, 5, -2, -1]


@pytest.mark.parametrize("formula", ["max(x)", "max(x[k] for k in 1..3)", "max(abs(x))"])
def test_the_greatest_of_an_array_remains_one_kink(formula):
    output = doubled(qnopt.load({"variables": {"x[1..3]": 0}, "minimize": formula}).objective)
    (kink,) = find_kinks([output])
    assert value(kink.terms, {"x": np.array([1.0, 3, 2])})[:3] == [2, 6, 4]
