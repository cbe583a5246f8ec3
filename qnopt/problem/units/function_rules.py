"""What each function asks of its arguments' dimensions, and the dimension that it gives.

A rule has a letter for each argument, and arguments with one letter must agree. The letter 1
demands a pure number. The result is a product of powers of the letters. A function without a rule,
such as a user's own in Python, takes anything and gives an unknown dimension.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class DimensionRule(NamedTuple):
    arguments: str  # the last letter goes on for any further ones
    result: Mapping[str, float]


_RULES = {
    "exp expm1 log log1p log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "erf erfc erfcx gamma loggamma digamma normcdf lognormcdf normpdf norminv lambertw logsumexp "
    "besselj bessely besseli besselk exp1 floor ceil eye": DimensionRule("1", {}),
    "abs min max mod sum mean norm cumsum transpose unique trace diag real imag conj": (
        DimensionRule("a", {"a": 1})
    ),
    # The logarithm of a determinant changes with the unit by a constant only.
    "sign len given atan2 angle logdet": DimensionRule("a", {}),
    "hypot": DimensionRule("a", {"a": 1}),
    "sqrt": DimensionRule("a", {"a": 0.5}),
    "inv": DimensionRule("a", {"a": -1}),
    "dot convolve": DimensionRule("ab", {"a": 1, "b": 1}),
    "solve": DimensionRule("ab", {"a": -1, "b": 1}),
    "eigenvalues": DimensionRule("ab", {"a": 1, "b": -1}),
    "if": DimensionRule("caa", {"a": 1}),
    "interp spline": DimensionRule("xxy", {"y": 1}),
    "interp2 spline2": DimensionRule("xyxyz", {"z": 1}),
    "voigt": DimensionRule("x", {"x": -1}),
}
RULES = {name: rule for names, rule in _RULES.items() for name in names.split()}

# Their power is the size of an array, which is not known yet. Of pure numbers they are pure.
OF_UNKNOWN_POWER = ("prod", "det")

# The arguments of distributions that have the observation's dimension. All others are pure.
LIKE_THE_OBSERVED = {
    "normal": ("mean", "sd"),
    "student": ("mean", "scale"),
    "exponential": ("mean",),
    "weibull": ("scale",),
}
