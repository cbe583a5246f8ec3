"""The entrywise operations and their values in floating point."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]  # on floats and arrays alike

LARGEST_WHOLE_POWER = 8  # up to here multiplying is quicker than pow, and nearly as exact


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


def _truth(test: Operation) -> Operation:
    """1 or 0; undefined where an operand is."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def special(name: str) -> Operation:
    def call(*arguments: Any) -> Any:
        import scipy.special  # slow to import and rarely needed

        return getattr(scipy.special, name)(*arguments)

    return call


SMOOTH: dict[str, Operation] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10")},
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sinh", "cosh", "tanh")},
    **{name: special(name) for name in ("erf", "erfc", "gamma")},
    "loggamma": special("gammaln"),
}
KINKED: dict[str, Operation] = {
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
CONSTANTS_ONLY: dict[str, Operation] = {"floor": np.floor, "ceil": np.ceil, "mod": modulo}
COMPARISONS: dict[str, Operation] = {
    "less": _truth(np.less),
    "at_most": _truth(np.less_equal),
    "equal": _truth(np.equal),
    "unequal": _truth(np.not_equal),
}
WHOLE_POWERS = {
    f"power{exponent}".replace("-", "_"): exponent
    for exponent in range(-LARGEST_WHOLE_POWER, LARGEST_WHOLE_POWER + 1)
    if exponent not in (0, 1)
}


def _raise_to(exponent: int) -> Operation:
    return lambda base: whole_power(base, exponent)


OPERATIONS: dict[str, Operation] = {
    **SMOOTH,
    **KINKED,
    **CONSTANTS_ONLY,
    **COMPARISONS,
    **{name: _raise_to(exponent) for name, exponent in WHOLE_POWERS.items()},
    "multiply": np.multiply,
    "divide": np.divide,
    "power": power,
    "times_log": times_log,
    "softplus": softplus,
    "choose": choose,
}
