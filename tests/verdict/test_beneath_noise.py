"""Huge terms that cancel exactly must not excuse what other variables can gain."""

import pytest

import qnopt


@pytest.mark.parametrize("method", ["gauss-newton", "newton", "auto"])
@pytest.mark.parametrize("factor", [1e20, 1e40, 1e58])
@pytest.mark.parametrize("c", [6000, 2])
def test_no_claim_rests_on_the_noise_of_terms_that_cancel(method, factor, c):
    problem = {
        "variables": {"a": 0.01, "b": 0.01, "c": c},
        "residuals": [f"a + (b - a)*{factor} - 0.3", f"a + 2*(b - a)*{factor} - 0.3", "c - 2"],
    }
    result = qnopt.solve(problem, method=method)  # a = b = 0.3 and c = 2 leave no residual
    assert result.status != "optimal" or result.objective < 1e-12
