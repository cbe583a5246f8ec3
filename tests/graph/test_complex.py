"""Complex formulas against NumPy and mpmath, their refusals, and fits against SciPy."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import qnopt
from qnopt.errors import ProblemError
from qnopt.model.model import Model
from qnopt.numerics.matrices import dense

DEFINED = {"z": "x[1] + 1j*x[2]", "w": "x[3] - 0.7j", "a": "x[1]", "b": "x[2]", "p": "x[3]"}
FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conj")
ENTRYWISE = [
    *(f"{name}({of})" for name in FUNCTIONS for of in ("z", "1j*b")),
    *("z*w - a", "z/w", "a/z", "z/b", "z/(1j*p)", "-z + 2.5j", "log(1 + exp(z))"),
    *("z^2", "z^5", "z^-3", "z^0.3", "z^p", "z^w", "(1j*b)^p", "a^w", "2^z", "(a + 0j)^p"),
    *("abs(z)*w", "abs(z)^4", "abs(1j*a)^2*z", "angle(z)", "angle(a)*z", "angle(1j*b)*z"),
    "solve([[z, 1j], [2, w + 9]], [p, 0])[1]",
    "real(z*w) + 1j*imag(z/w) + imag(a) + real(b) + conj(p)",
]
MPMATH = {name: getattr(mpmath, name) for name in FUNCTIONS}
MPMATH["solve"] = lambda A, b: [None, *mpmath.lu_solve(A, b)]  # counted from 1
MPMATH |= {"angle": mpmath.arg, "real": mpmath.re, "imag": mpmath.im}
AWAY_FROM_CUTS = st.builds(
    lambda size, sign: size * sign, st.floats(0.2, 1.4), st.sampled_from([-1, 1])
)


def model_of(formula, size=3, **sections):
    """Its constraints are the real parts, and then the imaginary ones."""
    rows = [f"real({formula}) == 0", f"imag({formula}) == 0"]
    document = {"variables": {"x": np.ones(size)}, "define": DEFINED, "constraints": rows}
    return Model(qnopt.load(document | sections))


def values_at(model, x):
    real, imag = np.split(model.at(np.array(x, float)).constraints, 2)
    return real + 1j * imag


@pytest.mark.parametrize("formula", ENTRYWISE)
def test_values_and_derivatives_agree_with_mpmath(formula):
    model = model_of(formula)

    def exact(a, b, p):
        names = {"a": a, "b": b, "p": p, "z": a + 1j * b, "w": p - 0.7j}
        return eval(formula.replace("^", "**"), MPMATH | names)

    @settings(derandomize=True, max_examples=8, deadline=None, database=None)
    @given(st.tuples(*[AWAY_FROM_CUTS] * 3))
    def agrees(x):
        point, unit = model.at(np.array(x)), np.eye(3, dtype=int)
        with mpmath.workdps(30):
            at = [*map(mpmath.mpf, x)]
            value = complex(exact(*at))
            slopes = [complex(mpmath.diff(exact, at, k.tolist())) for k in unit]
            bends = [
                [complex(mpmath.diff(exact, at, (k + m).tolist())) for k in unit] for m in unit
            ]
        both = np.array([1, 1j])
        hessian = dense(point.hessian(np.eye(2)[0])) + 1j * dense(point.hessian(np.eye(2)[1]))
        np.testing.assert_allclose(both @ point.constraints, value, 1e-12, 1e-13)
        np.testing.assert_allclose(both @ dense(point.jacobian), slopes, 1e-11, 1e-11)
        np.testing.assert_allclose(hessian, bends, 1e-10, 1e-10)

    agrees()


A = np.array([[1 + 2j, 0, 3], [-1j, 2, 0.5 - 1j]])
ARRAYS = {
    "sum(v)": np.sum,
    "mean(v[i]^2 for i in 1..3)": lambda v: np.mean(v**2),
    "prod(v)": np.prod,
    "[prod(v[k] for k in 1..i) for i in 0..3]": lambda v: np.cumprod([1, *v]),
    "cumsum(v)": np.cumsum,
    "norm(v)*len(v)": lambda v: 3 * np.linalg.norm(v),
    "dot(v, conj(v))": lambda v: np.vdot(v, v),
    "A @ v": lambda v: A @ v,
    "real(A) @ v + A @ x": lambda v: A.real @ v + A @ v.real,
    "transpose(A) @ v[2..3]": lambda v: A.T @ v[1:],
    "[v[3], 2, 1j]": lambda v: [v[2], 2, 1j],
    "[v[1]^k for k in -2..3]": lambda v: v[0] ** np.arange(-2, 4),
    "[if(i > 1, v[i - 1], 4) for i in 1..3]": lambda v: [4, *v[:2]],
    "if(x > 0, v, 1)": lambda v: np.where(v.real > 0, v, 1),
    "solve(diag(v) + transpose(A) @ A, x)": lambda v: np.linalg.solve(np.diag(v) + A.T @ A, v.real),
    "solve(diag(x), v)": lambda v: v / v.real,
    "trace(inv(A @ diag(v) @ transpose(A)))": lambda v: np.trace(np.linalg.inv(A * v @ A.T)),
    "[solve(A[1..2, 1..2] + k*v[1], v[1..2])[2] for k in 1..3]": lambda v: [
        np.linalg.solve(A[:, :2] + k * v[0], v[:2])[1] for k in (1, 2, 3)
    ],
    "pieces": lambda v: [1j, *(2 * v[1:])],
    'load["coil"]*f(v)': lambda v: (3 + 4j) / (1 + 1j * v),
}


@pytest.mark.parametrize("formula", ARRAYS)
def test_arrays_agree_with_numpy(formula):
    parameters = {"A": "[[1 + 2j, 0, 3], [-1j, 2, 0.5 - 1j]]", "load": {"coil": "3 + 4j", "r": 2}}
    define = {"v[i in 1..3]": "x[i] + 1j*i*x[4 - i]", "f(u)": "1/(1 + 1j*u)"}
    define |= {"pieces[1]": "1j", "pieces[i in 2..3]": "2*v[i]"}
    x = np.array([0.4, -1.3, 0.8])
    found = values_at(model_of(formula, parameters=parameters, define=define), x)
    np.testing.assert_allclose(
        found, ARRAYS[formula](x + 1j * np.arange(1, 4) * x[::-1]), 1e-13, 1e-15
    )


@pytest.mark.parametrize(
    ("formula", "x", "expected"),
    [
        ("tanh(z)", [800, 3, 0], 1),
        ("tanh(z)", [-1e9, 3, 0], -1),
        ("abs(z)^2", [0, 0, 0], 0),
        ("abs([z, w])[1]^2", [0, 0, 0], 0),
        ("z^3", [0, 0, 0], 0),
        ("sum((1j*[0, 1]*a)^p)", [4, 0, 0.5], 2 * np.sqrt(1j)),
        ("sum(sqrt(1j*[0, 1]*a))", [4, 0, 0], 2 * np.sqrt(1j)),
        ("angle(conj(z))", [-1, 0, 0], np.pi),
        ("sqrt(conj(z))", [-4, 0, 0], 2j),
        ("a/z", [3e-60, 4e-60, 0], 3 / (3 + 4j)),
        ("a/z", [3e60, 4e60, 0], 3 / (3 + 4j)),
    ],
)
def test_awkward_points_have_values_and_finite_derivatives(formula, x, expected):
    model = model_of(formula)
    point = model.at(np.array(x, float))
    np.testing.assert_allclose(values_at(model, x), expected, 1e-14, 1e-15)
    assert np.isfinite(dense(point.jacobian)).all()
    assert np.isfinite(dense(point.hessian(np.ones(2)))).all()


def refusal_of(**sections):
    with pytest.raises(ProblemError) as raised:
        qnopt.load({"variables": {"x": [1, 2, 3]}, "define": DEFINED, "minimize": "a"} | sections)
    return f"{raised.value} {raised.value.hint}"


@pytest.mark.parametrize(
    "sections",
    [
        *({"minimize": each} for each in ("z", "max(z, 1)", "min([z, w])", "erf(z)", "x[1j]")),
        *({"minimize": each} for each in ("if(z == 1, 1, 0)", "sum(a for i in 1..2j)")),
        {"constraints": ["z == 1"]},
        {"constraints": ["z*i <= 1 for i in 1..2"]},
        {"report": {"r": "z"}},
        {"report": {"r[i in 1..2]": "z*i"}},
        {"report": ["z"]},
        {"sets": {"S": "[1j, 2]"}},
        {"variables": {"x[1..3]": 1j}},
        {"define": {"a": "x[1]", "u[1]": "1j", "u[i in 2..3]": "u[i - 1]*a"}},
    ],
    ids=str,
)
def test_a_complex_value_is_refused_where_a_real_one_is_needed(sections):
    assert "is complex" in refusal_of(**sections)


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        *((each, "1j") for each in ("1i", "1 j", "2*j", "I", "complex(a, b)", "1jb")),
        *(("Re(z)", "real(z)"), ("Im(z)", "imag(z)"), ("Mod(z)", "abs(z)"), ("Conj(z)", "conj")),
        *(("arg(z)", "angle(z)"), ("cmath.phase(z)", "angle(z)"), ("2j b", "2j*b")),
    ],
)
def test_other_notations_get_a_hint(written, hint):
    assert hint in refusal_of(minimize=f"abs({written})")


def test_own_names_win():
    define = {"real(u)": "u - 2", "j": "3"}
    result = qnopt.solve(
        {"variables": {"angle": 0}, "define": define, "minimize": "real(angle*j)^2"}
    )
    assert result.variables["angle"] == pytest.approx(2 / 3)


def test_an_imaginary_number_beside_the_index_j_gets_a_warning():
    problem = qnopt.load({"variables": {"x": 1}, "minimize": "sum(abs(x - 2j)^2 for j in 1..3)"})
    assert [each.code for each in problem.warnings] == ["imaginary_beside_index"]


def test_the_tip_of_a_modulus_is_found():
    """A corner of over 120 degrees is its triangle's Fermat point."""
    document = {"variables": {"x": [1, 2, 0]}, "define": DEFINED}
    result = qnopt.solve(document | {"minimize": "sum(abs(z - [1j, 3, -3])) + p^2"})
    assert result.status == "optimal"
    np.testing.assert_allclose(result.variables["x"], [0, 1, 0], atol=1e-7)


def spectrum(ohm=1.0, hertz=1.0, seed=0):
    """Return a fit without starts, and SciPy's estimates of Rs, R and C."""
    random, w = np.random.default_rng(seed), hertz * np.logspace(0, 4, 25)
    truth = np.array([5 * ohm, 80 * ohm, 1e-4 / (ohm * hertz)])

    def circuit(shares):
        Rs, R, C = shares * truth
        return Rs + R / (1 + 1j * w * R * C)

    z = circuit(1) * (1 + 0.01 * (random.normal(size=25) + 1j * random.normal(size=25)))
    best = least_squares(
        lambda u: ((circuit(u) - z) / abs(z)).view(float), np.ones(3), xtol=1e-14, ftol=1e-14
    )
    document = {
        "data": {"w": w, "re": z.real, "im": z.imag},
        "define": {"Z": "Rs + R/(1 + 1j*w*R*C)"},
        "fit": "re + 1j*im ~ Z",
        "weights": "1/(re^2 + im^2)",
    }
    return document, best.x * truth


def estimates(result):
    return [result.variables[name] for name in ("Rs", "R", "C")]


@pytest.mark.parametrize(("ohm", "hertz"), [(1, 1), (1e-6, 1e6), (1e9, 1e-3)])
def test_a_spectrum_is_fitted_without_starts_in_any_units(ohm, hertz):
    document, expected = spectrum(ohm, hertz)
    result = qnopt.solve(document, fitted=True, predict={"w": [100 * hertz]})
    assert result.status == "optimal"
    np.testing.assert_allclose(estimates(result), expected, 1e-6)
    Rs, R, C = expected
    z = Rs + R / (1 + 100j * hertz * R * C)
    np.testing.assert_allclose(result.predictions["value"], [z.real, z.imag], 1e-6)
    assert result.fitted["curve"] == ["re"] * 25 + ["im"] * 25


def test_a_listed_sigma_belongs_to_the_rows_and_any_form_may_be_observed():
    document, expected = spectrum()
    z = document["data"].pop("re") + 1j * document["data"].pop("im")
    document["data"] |= {"mag": abs(z), "phi": np.angle(z)}
    del document["weights"]
    result = qnopt.solve(document | {"fit": "mag*exp(1j*phi) ~ Z", "sigma": abs(z).tolist()})
    np.testing.assert_allclose(estimates(result), expected, 1e-6)


def test_groups_of_spectra():
    (document, first), (other, second) = spectrum(), spectrum(30, seed=1)
    data = {name: np.append(each, other["data"][name]) for name, each in document["data"].items()}
    fits = qnopt.solve(document | {"data": data | {"cell": np.repeat([1, 2], 25)}, "by": "cell"})
    np.testing.assert_allclose([*map(estimates, fits.runs)], [first, second], 1e-6)


@pytest.mark.parametrize(
    ("fit", "says"), [("re ~ Z", "abs(Z)"), ("re + 1j*im ~ R/(1 + j*w*C)", "written 1j")]
)
def test_both_sides_of_a_fit_are_complex_or_neither(fit, says):
    with pytest.raises(ProblemError) as raised:
        qnopt.load(spectrum()[0] | {"fit": fit})
    assert says in raised.value.hint


def test_a_stationary_point_on_the_cut_is_no_minimum():
    """At y = 0 the slope vanishes, but just below it the angle is less by 2π."""
    result = qnopt.solve({"variables": {"y": 0}, "minimize": "angle(1j*y - 1) + y + y^2"})
    assert result.status != "optimal" or result.objective < 0


def test_the_positive_axis_is_no_obstacle():
    document = {"variables": {"x": 2, "y": 1}, "parameters": {"target": 3 - 0j}}
    result = qnopt.solve(document | {"minimize": "abs(log((x + 1j*y)/target))^2"})
    assert result.status == "optimal"
    np.testing.assert_allclose([*result.variables.values()], [3, 0], atol=1e-7)
