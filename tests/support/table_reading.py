"""Reads `data` under the smallest problem that uses it."""

import pytest

from qnopt.errors import ProblemError
from qnopt.language.syntax import Numbers, Words
from qnopt.problem.build import build_problem
from qnopt.problem.reader import read_document


def load(data, formula="x + y"):
    return read_document({"data": data, "variables": ["a"], "residuals": f"a + {formula}"})


def columns(document):
    found = {}
    for each in document.data:
        if isinstance(each.formula, Numbers):
            found[each.name] = each.formula.values.tolist()
        elif isinstance(each.formula, Words):
            found[each.name] = list(map(each.formula.labels.name_of, each.formula.keys))
    return found


def warned(document):
    return [each.code for each in document.warnings]


def refusal(data, formula="x + y"):
    with pytest.raises(ProblemError) as caught:
        build_problem(load(data, formula))
    assert caught.value.place
    return str(caught.value)
