"""A smooth input is never stepped over, whatever its width and place."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt

# A pulse in u, and an antiderivative.
SHAPES = {
    "exp(-U^2)": lambda u: math.sqrt(math.pi) / 2 * math.erf(u),
    "1/(1 + U^2)": math.atan,
    "(1 - tanh(U)^2)": math.tanh,
    "(1 + U^2)^-1.5": lambda u: u / math.hypot(1, u),
    "U^2*exp(-U^2)": lambda u: math.sqrt(math.pi) / 4 * math.erf(u) - u * math.exp(-u * u) / 2,
    "(erf(U + 2) - erf(U - 2))/4": lambda u: (_erf_integral(u + 2) - _erf_integral(u - 2)) / 4,
}
# The rate, with the input P, and the end value from 1 for the input's integral.
EQUATIONS = {
    "P": lambda dose: 1 + dose,
    "-P*y": lambda dose: math.exp(-dose),
    "-P*y^2": lambda dose: 1 / (1 + dose),
    "P/y": lambda dose: math.sqrt(1 + 2 * dose),
}


def _erf_integral(u):
    return u * math.erf(u) + math.exp(-u * u) / math.sqrt(math.pi)


def outcome(shape, rate, start, span, centre, width, drip):
    """Seek the dose 2 by its effect, and return right, withdrawn or wrong."""
    end, pulse = start + span, shape.replace("U", f"((t - {centre!r})/{width!r})")
    area = SHAPES[shape]((end - centre) / width) - SHAPES[shape]((start - centre) / width)
    odes = {"P": f"a*{pulse}/{width!r} + {drip / span!r}", "dy/dt": rate, f"y({start!r})": 1}
    wanted = EQUATIONS[rate](2 * area + drip)
    result = qnopt.solve(
        {
            "variables": {"a": {"start": 1, "lower": 0}},
            "odes": odes,
            "minimize": f"(y({end!r})/{wanted!r} - 1)^2 + 1e-8*(a - 2)^2",
            "report": {"end": f"y({end!r})"},
        }
    )
    if result.status != "optimal":
        return "withdrawn"
    exact = EQUATIONS[rate](result.variables["a"] * area + drip)
    is_right = math.isclose(result.report["end"], exact, rel_tol=2e-6)
    return "right" if is_right and math.isclose(result.variables["a"], 2, rel_tol=1e-4) else "wrong"


def random_pulse(seed):
    random = np.random.default_rng(seed)
    span = 10 ** random.uniform(-6, 8)
    start = span * float(random.choice([0, 0, -0.5, -1, 30]))
    centre, width = start + span * random.uniform(), span * 10 ** random.uniform(-7, 0)
    shape, rate = str(random.choice(list(SHAPES))), str(random.choice(list(EQUATIONS)))
    return shape, rate, start, span, centre, width, float(random.choice([0, 0.5]))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_no_pulse_gives_a_wrong_claim(seed):
    assert outcome(*random_pulse(seed)) != "wrong"


@pytest.mark.parametrize(
    ("start", "span", "centre", "width"),
    [(0, 100, 61.7, 1e-3), (0, 100, 40, 3), (0, 100, 40, 30), (-1e6, 1e6 + 10, 4, 0.5)],
)
def test_a_right_answer_is_confirmed(start, span, centre, width):
    assert outcome("exp(-U^2)", "-P*y", start, span, centre, width, 0.5) == "right"


@pytest.mark.parametrize("origin", [0, 1e5])
def test_a_narrow_bump_in_a_state_is_not_missed(origin):
    """At the speed 10, the bump adds b to z."""
    bump = f"exp(-((x - {origin + 37.3})/0.01)^2)/(0.001*sqrt(pi))"
    odes = {"dx/dt": 10, "dz/dt": f"b*{bump}", "x(0)": origin, "z(0)": 0}
    result = qnopt.solve({"variables": {"b": 1}, "odes": odes, "minimize": "(z(10) - 3)^2"})
    assert result.status == "optimal" and result.variables["b"] == pytest.approx(3)
