"""The entrywise operations. Each is described here and nowhere else.

SymPy differentiates an operation's `form`, or its own function of the same name. `slopes` are
given instead where SymPy's answer would lose digits or leave the real numbers. Both receive a
namespace `f` with every operation and SymPy's own names, so this module does not import SymPy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

Entrywise = Callable[..., Any]  # on floats and arrays alike

LARGEST_WHOLE_POWER = 8  # up to here multiplying is quicker than pow, and nearly as exact
FAR_TAIL, FRACTION_TERMS = -20.0, 12  # from there on, so many terms give every digit


class Trend(Enum):
    RISING = auto()
    FALLING = auto()
    VALLEY = auto()  # falling up to 0, and rising from there


RISING, FALLING, VALLEY = Trend
POSITIVE, WITHIN_ONE = (0.0, np.inf), (-1.0, 1.0)


@dataclass(frozen=True)
class Operation:
    name: str
    value: Entrywise
    operands: int = 1
    form: Callable[..., Any] | None = None
    slopes: Callable[..., tuple[Any, ...]] | None = None  # by each operand
    spellings: tuple[str, ...] = ()
    written: str | None = None  # in the formula language, if that has no such function
    trend: Trend | None = None  # in every operand, over its whole domain
    curvature: int = 0  # +1 if it is convex over its whole domain, and -1 if it is concave
    domain: tuple[float, float] = (-np.inf, np.inf)
    constant_operands: int = 0  # so many, from the first on, must be constant


def whole_power(base: Any, exponent: int) -> Any:
    if exponent < 0:
        return np.divide(1.0, whole_power(base, -exponent))
    if exponent == 1:
        return base
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def softplus(z: Any) -> Any:
    """log(1 + exp(z)) without overflow."""
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


def times_log(factor: Any, logarithm: Any) -> Any:
    """a*log(b), which is 0 where a and b are 0."""
    product = factor * logarithm
    if np.isnan(product).any():
        return np.where((factor == 0) & (logarithm == -np.inf), 0.0, product)
    return product


def power(base: Any, exponent: Any) -> Any:
    result = np.power(base, exponent)
    if (result == 1).any():  # pow(NaN, 0) and pow(1, NaN) would hide an undefined operand
        return np.where(np.isnan(base) | np.isnan(exponent), np.nan, result)
    return result


def choose(condition: Any, when_true: Any, when_false: Any) -> Any:
    return np.where(condition == 1, when_true, np.where(condition == 0, when_false, np.nan))


def modulo(number: Any, divisor: Any) -> Any:
    whole = np.ndim(divisor) == 0 and 1 <= divisor < 2**52 and divisor == int(divisor)
    if not (whole and np.abs(number).max(initial=0) < 2**52 and (number == np.rint(number)).all()):
        return np.mod(number, divisor)
    return number - divisor * np.floor(number / divisor)  # exact here, and much quicker


def _special(name: str) -> Entrywise:
    def call(*arguments: Any) -> Any:
        import scipy.special  # slow to import and rarely needed

        return getattr(scipy.special, name)(*arguments)

    return call


def normal_hazard(z: Any) -> Any:
    """φ(z)/Φ(z), without the underflow of either."""
    return np.sqrt(2 / np.pi) / _special("erfcx")(-z / np.sqrt(2))


def normal_excess(z: Any) -> Any:
    """z + φ(z)/Φ(z). Far into the tail that cancels, and Laplace's continued fraction serves."""
    return np.where(z < FAR_TAIL, 1 / _laplace_fraction(z, 2), z + normal_hazard(z))


def normal_variance(z: Any) -> Any:
    """Of a normal variate that is below z. It is the slope of the excess, and cancels likewise."""
    excess = normal_excess(z)
    far = excess * (2 / _laplace_fraction(z, 3) - excess)
    return np.where(z < FAR_TAIL, far, 1 - normal_hazard(z) * excess)


def _laplace_fraction(z: Any, first: int) -> Any:
    fraction = -z
    for k in range(FRACTION_TERMS, first - 1, -1):
        fraction = -z + k / fraction
    return fraction


def _inverse(name: str, **traits: Any) -> Operation:
    return Operation(f"a{name}", getattr(np, f"arc{name}"), spellings=(f"arc{name}",), **traits)


def _logarithm(name: str, domain: tuple[float, float] = POSITIVE, **traits: Any) -> Operation:
    return Operation(name, getattr(np, name), trend=RISING, curvature=-1, domain=domain, **traits)


def _comparison(name: str, test: Entrywise, sign: str) -> Operation:
    """1 or 0; undefined where an operand is."""
    return Operation(
        name,
        lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)),
        operands=2,
        slopes=lambda f, a, b: (0, 0),
        written=f"if({{}} {sign} {{}}, 1, 0)",
    )


def _whole_power(name: str, exponent: int) -> Operation:
    trend = None if exponent < 0 else RISING if exponent % 2 else VALLEY
    return Operation(
        name,
        lambda a: whole_power(a, exponent),
        form=lambda f, a: a**exponent,
        trend=trend,
        curvature=int(trend is VALLEY),
    )


def lambert(z: Any) -> Any:
    """The principal branch of W·exp(W) = z, where that is real."""
    return np.where(
        z >= -1 / np.e, np.where(z <= -1 / np.e, -1.0, _special("lambertw")(z).real), np.nan
    )


def _bessel(kind: str, signs: tuple[int, int]) -> Operation:
    """Its slope is half of those of the orders below and above, with these signs (DLMF 10.6)."""
    name = f"bessel{kind}"

    def slopes(f: Any, order: Any, a: Any) -> tuple[Any, Any]:
        below, above = (getattr(f, name)(order + step, a) for step in (-1, 1))
        return 0, (signs[0] * below + signs[1] * above) / 2

    return Operation(name, _special(f"{kind}v"), 2, slopes=slopes, constant_operands=1)


def _voigt(order: int, is_real: bool) -> Operation:
    """A part of a derivative by x of the complex profile F(x + iγ, σ), for which ∂F/∂σ = σ·F″."""

    def name(k: int, real: bool) -> str:
        return f"voigt{'' if real else '_dispersion'}{f'_dx{k}' * bool(k)}"

    def value(x: Any, sigma: Any, gamma: Any) -> Any:
        from qnopt.graph.voigt import profile

        return (np.real if is_real else np.imag)(profile(order, x, sigma, gamma))

    def slopes(f: Any, *a: Any) -> tuple[Any, ...]:
        parts = (1, is_real), (2, is_real), (1, not is_real)
        by_x, twice, other = (getattr(f, name(order + k, real))(*a) for k, real in parts)
        return by_x, a[1] * twice, -other if is_real else other

    return Operation(name(order, is_real), value, 3, slopes=slopes)


def _by_name(*operations: Operation) -> dict[str, Operation]:
    return {operation.name: operation for operation in operations}


FUNCTIONS = _by_name(  # those that users call
    *(Operation(name, getattr(np, name)) for name in ("sin", "cos", "tan")),
    Operation("sinh", np.sinh, trend=RISING),
    Operation("cosh", np.cosh, trend=VALLEY, curvature=1),
    # 1 - tanh² is exactly 0 from 19 on, which would look like a plateau.
    Operation("tanh", np.tanh, slopes=lambda f, a: (f.sech(a) ** 2,), trend=RISING),
    _inverse("sin", trend=RISING, domain=WITHIN_ONE),
    _inverse("cos", trend=FALLING, domain=WITHIN_ONE),
    _inverse("tan", trend=RISING),
    _inverse("tan2", operands=2),
    _inverse("sinh", trend=RISING),
    _inverse("cosh", trend=RISING, domain=(1.0, np.inf)),
    _inverse("tanh", trend=RISING, domain=WITHIN_ONE),
    # SymPy's would turn exp(t - 2011.5) into 2.6e-874*exp(t).
    Operation("exp", np.exp, slopes=lambda f, a: (f.exp(a),), trend=RISING, curvature=1),
    Operation("expm1", np.expm1, form=lambda f, a: f.exp(a) - 1, trend=RISING, curvature=1),
    _logarithm("log", spellings=("ln",)),
    _logarithm("log1p", (-1.0, np.inf), form=lambda f, a: f.log(1 + a)),
    _logarithm("log2", form=lambda f, a: f.log(a) / f.log(2)),
    _logarithm("log10", form=lambda f, a: f.log(a) / f.log(10)),
    Operation("sqrt", np.sqrt, trend=RISING, curvature=-1, domain=POSITIVE),
    Operation("erf", _special("erf"), trend=RISING),
    Operation("erfc", _special("erfc"), trend=FALLING),
    Operation("gamma", _special("gamma")),
    Operation("loggamma", _special("gammaln"), spellings=("lgamma",)),
    Operation(
        "normcdf",
        _special("ndtr"),
        slopes=lambda f, a: (f.exp(-(a**2) / 2) / f.sqrt(2 * f.pi),),
        trend=RISING,
    ),
    Operation(
        "lognormcdf",
        _special("log_ndtr"),
        slopes=lambda f, a: (f.normal_hazard(a),),
        trend=RISING,
        curvature=-1,
    ),
    Operation(
        "normpdf",
        lambda a: np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi),
        slopes=lambda f, a: (-a * f.normpdf(a),),
    ),
    Operation(
        "norminv",
        _special("ndtri"),
        slopes=lambda f, a: (1 / f.normpdf(f.norminv(a)),),
        trend=RISING,
        domain=(0.0, 1.0),
    ),
    Operation(
        "erfcx",
        _special("erfcx"),
        # The usual 2x·erfcx(x) − 2/√π cancels for large x.
        slopes=lambda f, a: (-f.sqrt(2) * f.erfcx(a) * f.normal_excess(-f.sqrt(2) * a),),
        trend=FALLING,
        curvature=1,
    ),
    Operation(
        "exp1",
        _special("exp1"),
        slopes=lambda f, a: (-f.exp(-a) / a,),
        trend=FALLING,
        curvature=1,
        domain=POSITIVE,
    ),
    Operation("digamma", _special("psi"), slopes=lambda f, a: (f.polygamma(1, a),)),
    Operation(
        "lambertw",
        lambert,
        slopes=lambda f, a: (f.exp(-f.lambertw(a)) / (1 + f.lambertw(a)),),
        trend=RISING,
        curvature=-1,
        domain=(-1 / np.e, np.inf),
    ),
    _bessel("j", (1, -1)),
    _bessel("y", (1, -1)),
    _bessel("i", (1, 1)),
    _bessel("k", (-1, -1)),
    _voigt(0, is_real=True),
    Operation("abs", np.abs, slopes=lambda f, a: (f.sign(a),), trend=VALLEY, curvature=1),
    Operation(
        "max",
        np.maximum,
        2,
        slopes=lambda f, a, b: (f.at_most(b, a), f.less(a, b)),
        trend=RISING,
        curvature=1,
    ),
    Operation(
        "min",
        np.minimum,
        2,
        slopes=lambda f, a, b: (f.at_most(a, b), f.less(b, a)),
        trend=RISING,
        curvature=-1,
    ),
    Operation("sign", np.sign, slopes=lambda f, a: (0,), trend=RISING),
    Operation("floor", np.floor, slopes=lambda f, a: (0,), trend=RISING, constant_operands=1),
    Operation("ceil", np.ceil, slopes=lambda f, a: (0,), trend=RISING, constant_operands=1),
    Operation("mod", modulo, 2, slopes=lambda f, a, b: (0, 0), constant_operands=2),
)
SPELLINGS = {other: each.name for each in FUNCTIONS.values() for other in each.spellings}

COMPARISONS = _by_name(
    _comparison("less", np.less, "<"),
    _comparison("at_most", np.less_equal, "<="),
    _comparison("equal", np.equal, "=="),
    _comparison("unequal", np.not_equal, "!="),
)
WHOLE_POWERS = {
    f"power{exponent}".replace("-", "_"): exponent
    for exponent in range(-LARGEST_WHOLE_POWER, LARGEST_WHOLE_POWER + 1)
    if exponent not in (0, 1)
}
OPERATIONS = _by_name(
    *FUNCTIONS.values(),
    *COMPARISONS.values(),
    *(_whole_power(name, exponent) for name, exponent in WHOLE_POWERS.items()),
    Operation("multiply", np.multiply, 2, form=lambda f, a, b: a * b),
    Operation("times_log", times_log, 2, form=lambda f, a, b: a * b),
    Operation("divide", np.divide, 2, form=lambda f, a, b: a / b),
    Operation("power", power, 2, form=lambda f, a, b: a**b),
    Operation("choose", choose, 3, slopes=lambda f, condition, a, b: (0, condition, 1 - condition)),
    Operation("softplus", softplus, slopes=lambda f, a: (f.sigmoid(a),), trend=RISING, curvature=1),
    Operation(
        "logaddexp",
        np.logaddexp,
        operands=2,
        slopes=lambda f, a, b: (f.sigmoid(a - b), f.sigmoid(b - a)),
        written="logsumexp({}, {})",
        trend=RISING,
        curvature=1,
    ),
    Operation("fmin", np.fmin, 2, slopes=lambda f, a, b: (f.at_most(a, b), f.less(b, a))),
    # The rest appear only in derivatives.
    Operation(
        "sigmoid",
        lambda a: 1 / (1 + np.exp(-a)),
        slopes=lambda f, a: (f.sigmoid(a) * f.sigmoid(-a),),  # 1 - σ would cancel
        written="(1/(1 + exp(-({}))))",
    ),
    Operation(
        "sech",
        lambda a: 1 / np.cosh(a),
        slopes=lambda f, a: (-f.sech(a) * f.tanh(a),),
        written="(1/cosh({}))",
    ),
    Operation(
        "normal_hazard",
        normal_hazard,
        slopes=lambda f, a: (-f.normal_hazard(a) * f.normal_excess(a),),
        written="(exp(-({0})^2/2 - lognormcdf({0}))/sqrt(2*pi))",
    ),
    Operation(
        "normal_excess",
        normal_excess,
        slopes=lambda f, a: (f.normal_variance(a),),
        written="({0} + normpdf({0})/normcdf({0}))",
    ),
    Operation(
        "normal_variance",
        normal_variance,
        slopes=lambda f, a: (
            f.normal_hazard(a) * (f.normal_excess(a) ** 2 - f.normal_variance(a)),
        ),
        written="(1 - normpdf({0})/normcdf({0})*({0} + normpdf({0})/normcdf({0})))",
    ),
    *(_voigt(k, is_real) for k in range(5) for is_real in (True, False) if k or not is_real),
    Operation("polygamma", _special("polygamma"), 2),
)
