"""A hint for another tool's function must lead to a formula that is accepted."""

import re

import pytest

import qnopt
from qnopt.graph.functions import NAMES
from qnopt.language.distributions import DISTRIBUTIONS
from qnopt.language.other_names import _BY_NAME, hint_for_function


def test_hints_name_only_functions_that_exist():
    for name in _BY_NAME:
        assert set(re.findall(r"(\w+)\(", hint_for_function(name))) <= {*NAMES, *DISTRIBUTIONS}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("eig", "eigenvalues"),
        ("np.linalg.eigvalsh", "eigenvalues"),
        ("j1", "besselj(1, x)"),
        ("qnorm", "norminv"),
        ("quad", "integral"),
        ("conv", "convolve"),
        ("Re", "real"),
        ("np.linalg.inv", "inv(x)"),
    ],
)
def test_names_from_elsewhere(written, meant):
    with pytest.raises(qnopt.ProblemError) as refusal:
        qnopt.load({"variables": ["x"], "minimize": f"{written}(x)"})
    assert meant in refusal.value.hint
