"""Equal copies of a system, whose matrix is factored in dense blocks, against closed forms."""

import pytest
from numpy.testing import assert_allclose

import qnopt
from qnopt.dynamics import dense_blocks
from qnopt.model.model import Model


def point_of(formula, **sections):
    model = Model(qnopt.load({"variables": {"k": 0.7, "q": 1.5}, "minimize": formula} | sections))
    return model.at(model.start)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_chains_with_a_dose_have_the_derivatives_of_erlangs_density(unit, monkeypatch):
    """Each link of a chain has a unit of its own, and the dose depends on another state."""
    factor, calls = dense_blocks.dgetrf, []
    monkeypatch.setattr(dense_blocks, "dgetrf", lambda *a, **k: calls.append(1) or factor(*a, **k))
    odes = {
        "dy[i in 1..5, c in 1..3]/dt": f"k*c*(if(i > 1, {unit}*y[i-1, c], 0) - y[i, c])",
        "y[i in 1..5, c in 1..3](0)": "if(i == 1, q, 0)",
        "y[i in 1..1, c in 1..3](1)": f"y[1, c] + q*y[2, c]/{unit}",
    }
    found = point_of(f"sum(c*y[5, c](3) for c in 1..3)/{unit}^4", odes=odes)
    first, dosed = "q*(3*k*c)^4*exp(-3*k*c)", "q^2*k*c*(2*k*c)^4*exp(-3*k*c)"
    exact = point_of(f"sum(c*({first} + {dosed})/24 for c in 1..3)")
    assert calls
    assert_allclose(found.objective, exact.objective, rtol=1e-7)
    assert_allclose(found.gradient, exact.gradient, rtol=1e-6)
    assert_allclose(found.hessian(), exact.hessian(), rtol=1e-6)


def test_a_large_system_on_an_evened_mesh_has_six_digits():
    odes = {
        "dy[i in 1..5, c in 1..8]/dt": "k*c*(if(i > 1, y[i-1, c], 0) - y[i, c])",
        "y[i in 1..5, c in 1..8](0)": "if(i == 1, q, 0)",
    }
    found = point_of("sum(y[5, c](s) for c in 1..8, s in [0.5, 3, 20])", odes=odes)
    exact = point_of("sum(q*(s*k*c)^4*exp(-s*k*c)/24 for c in 1..8, s in [0.5, 3, 20])")
    assert_allclose(found.objective, exact.objective, rtol=1e-6)
    assert_allclose(found.gradient, exact.gradient, rtol=1e-5)
