"""Each function's value, gradient and Hessian, against mpmath's differences at 40 digits."""

import mpmath as mp
import numpy as np
import pytest
from scipy import interpolate

import qnopt
from qnopt.model.model import Model

RANDOM = np.random.default_rng(0)
SMALL, LARGE = (each @ each.T for each in (RANDOM.normal(size=(n, n)) for n in (3, 7)))
KNOTS, HEIGHTS = np.array([0, 0.4, 0.7, 1.2, 1.6]), np.array([1, 3, 2, 5, 4.0])
CONSTANTS = {"S": SMALL, "L": LARGE, "v": np.arange(1.0, 8), "xs": KNOTS, "ys": HEIGHTS}


def matrix(base, a, b, lean=0):
    """As `a*A + diag(b^v) + lean`, where `lean` is added above the diagonal."""
    n = len(base)
    own = a * mp.matrix(base.tolist()) + mp.diag([b ** (k + 1) for k in range(n)])
    return own + lean * a * b * mp.matrix(np.triu(np.ones((n, n)), 1).tolist())


def voigt(x, sigma, gamma):
    z = (x + 1j * gamma) / (sigma * mp.sqrt(2))
    return mp.re(mp.exp(-z * z) * mp.erfc(-1j * z)) / (sigma * mp.sqrt(2 * mp.pi))


def pencil(base, a, b):
    root = mp.inverse(mp.cholesky(matrix(base, b, a)))
    return mp.eigsy(root * matrix(base, a, b) * root.T, eigvals_only=True)


def of_matrices(name, base):
    n = len(base)
    own = f"(a*{name} + diag(b^v[1..{n}]))"
    leaning = f"({own} + a*b*[[if(j > i, 1, 0) for j in 1..{n}] for i in 1..{n}])"
    other = f"b*{name} + diag(a^v[1..{n}])"
    return {
        f"solve({leaning}, v[1..{n}]^a)[2]": lambda a, b: mp.lu_solve(
            matrix(base, a, b, 1), [(k + 1) ** a for k in range(n)]
        )[1],
        f"inv({leaning})[1, 3]": lambda a, b: mp.inverse(matrix(base, a, b, 1))[0, 2],
        f"det({leaning})": lambda a, b: mp.det(matrix(base, a, b, 1)),
        f"logdet({own})": lambda a, b: mp.log(mp.det(matrix(base, a, b))),
        f"eigenvalues({own})[2]": lambda a, b: mp.eigsy(matrix(base, a, b), eigvals_only=True)[1],
        f"eigenvalues({own}, {other})[2]": lambda a, b: pencil(base, a, b)[1],
    }


def root(g, guess):
    return mp.findroot(g, guess, tol=mp.mpf(10) ** (-mp.mp.dps))


FORMULAS = {
    **of_matrices("S", SMALL),
    **of_matrices("L", LARGE),
    "lambertw(a*b - 0.2)": lambda a, b: mp.lambertw(a * b - 0.2),
    "erfcx(a - 2*b) + erfcx(1e5*a*b)*1e5": lambda a, b: sum(
        w * mp.exp(z * z) * mp.erfc(z) for w, z in ((1, a - 2 * b), (1e5, 1e5 * a * b))
    ),
    "digamma(a*b)": lambda a, b: mp.digamma(a * b),
    "normpdf(a - b)*norminv(a*b/3)": lambda a, b: (
        mp.npdf(a - b) * mp.sqrt(2) * mp.erfinv(2 * a * b / 3 - 1)
    ),
    "besselj(0, 9*a)*bessely(1.5, 3*b)": lambda a, b: mp.besselj(0, 9 * a) * mp.bessely(1.5, 3 * b),
    "besseli(2, a)/besselk(0.5, b)": lambda a, b: mp.besseli(2, a) / mp.besselk(0.5, b),
    "voigt(a - b, a, b^2)": lambda a, b: voigt(a - b, a, b * b),
    "voigt(300*a, b, a*b)": lambda a, b: voigt(300 * a, b, a * b),
    "voigt(7*a, a, b)": lambda a, b: voigt(7 * a, a, b),
    "voigt(a, 0, b)": lambda a, b: b / mp.pi / (a * a + b * b),
    "sum(root(u*exp(a*u) == b*v, u, 1)^2)": lambda a, b: sum(
        (mp.lambertw(a * b * k) / a) ** 2 for k in range(1, 8)
    ),
    "sum(root(sum(v*a/(1 + r)^v) == b*i, r, 0.1) for i in 4..5)": lambda a, b: sum(
        root(lambda r, i=i: sum(k * a / (1 + r) ** k for k in range(1, 8)) - b * i, 0.5)
        for i in (4, 5)
    ),
    "sum(root(sum(u^j*a*i for j in 1..3) == b, u, 1) for i in 1..2)": lambda a, b: sum(
        root(lambda u, i=i: (u + u**2 + u**3) * a * i - b, 0.5) for i in (1, 2)
    ),
    "sum(integral(x^a*exp(-b*v*x), x, 0, inf))": lambda a, b: sum(
        mp.gamma(a + 1) / (b * k) ** (a + 1) for k in range(1, 8)
    ),
    "integral(b/sqrt(a^2 - x^2), x, 0, a)*a": lambda a, b: a * b * mp.pi / 2,
    "integral(cos(a*x), x, b, a*b)": lambda a, b: (mp.sin(a * a * b) - mp.sin(a * b)) / a,
    "integral(max(x - a, 0)*exp(-b*x), x, 0, inf)": lambda a, b: mp.exp(-a * b) / b**2,
    "integral(if(x < a, b, x), x, 0, 3)": lambda a, b: a * b + (9 - a * a) / 2,
    "integral(integral(x*y^2, y, 0, a*x), x, 0, b)": lambda a, b: a**3 * b**5 / 15,
    "integral(x^2*normpdf((x - a)/b)/b, x, -inf, inf)": lambda a, b: a * a + b * b,
    "root(integral(exp(a*t), t, 0, u) == b, u, 1)": lambda a, b: mp.log(1 + a * b) / a,
    "sum(convolve([a, b, 1], v^a)*v)": lambda a, b: sum(
        w * k * (k - j) ** a for j, w in enumerate((a, b, 1)) for k in range(j + 1, 8)
    ),
    "exp1(a*b) + hypot(a, 2*b)": lambda a, b: mp.e1(a * b) + mp.hypot(a, 2 * b),
}


def at(formula, a, b):
    problem = {"parameters": CONSTANTS, "variables": {"a": a, "b": b}, "minimize": formula}
    model = Model(qnopt.load(problem))
    return model.at(model.start)


@pytest.mark.parametrize(("seed", "formula"), [*enumerate(FORMULAS)], ids=list(FORMULAS))
def test_derivatives_are_exact(seed, formula):
    a, b = np.random.default_rng(seed).uniform(0.6, 1.4, 2)
    with mp.workdps(50):
        h = mp.mpf("1e-12")
        f = {
            (i, j): FORMULAS[formula](a + i * h, b + j * h) for i in (-1, 0, 1) for j in (-1, 0, 1)
        }
        gradient = [(f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h)]
        mixed = (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / 4
        second = [f[1, 0] - 2 * f[0, 0] + f[-1, 0], mixed, mixed, f[0, 1] - 2 * f[0, 0] + f[0, -1]]
        wanted = [np.array(each, float) for each in (f[0, 0], gradient, [s / h**2 for s in second])]
    point = at(formula, a, b)
    for found, exact in zip(
        (point.objective, point.gradient, point.hessian()), wanted, strict=True
    ):
        size = max(np.abs(exact).max(), abs(wanted[0]))
        assert np.ravel(found) == pytest.approx(np.ravel(exact), rel=0, abs=1e-9 * size)


@pytest.mark.parametrize("a", [0.55, 2.0])
def test_a_spline_whose_values_vary_too(a):
    cubic, inside = interpolate.CubicSpline(KNOTS, HEIGHTS), min(a, 1.6)
    value, slope = cubic(inside) + (a - inside) * cubic(inside, 1), float(cubic(inside, 1))
    point = at("spline(a, xs, b*ys)", a, 2)
    assert (point.objective, *point.gradient) == pytest.approx((2 * value, 2 * slope, value))
    assert np.ravel(point.hessian()) == pytest.approx(
        [2 * cubic(a, 2) * (a < 1.6), slope, slope, 0]
    )


def test_tables_of_two_arguments_whose_values_vary_too():
    table = "[[b*ys[i]*ys[j]^2 + xs[i] for j in 1..5] for i in 1..5]"
    values = 0.9 * np.outer(HEIGHTS, HEIGHTS**2) + KNOTS[:, None]
    for name, degree in (("interp2", 1), ("spline2", 3)):
        wanted = interpolate.RectBivariateSpline(KNOTS, KNOTS, values, kx=degree, ky=degree)
        point = at(f"{name}(a, b, xs, xs, {table})", 0.5, 0.9)
        assert point.objective == pytest.approx(wanted(0.5, 0.9).item())
        slope = (wanted(0.50001, 0.9) - wanted(0.49999, 0.9)).item() / 2e-5
        assert point.gradient[0] == pytest.approx(slope)


def test_the_cut_of_atan2_is_a_jump_and_no_optimum():
    result = qnopt.solve({"variables": {"y": 0}, "minimize": "atan2(y, -1) + y + y^2"})
    assert result.status != "optimal" or result.objective < 0
