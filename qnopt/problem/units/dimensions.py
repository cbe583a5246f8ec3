"""Dimensions as vectors of exponents, and the linear equations that find the unknown ones."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count

from qnopt.language.units import CURRENCIES, Powers, Unit, product_text

# A key is a base such as "length", a base to a varying power such as "length^n", or the number of
# an unknown dimension.
Dimension = Mapping[str | int, float]

PURE: Dimension = {}
NEGLIGIBLE = 1e-5  # of an exponent, so that 0.333333 is a third

_SI = {
    **{code: code for code in CURRENCIES},
    **{"mass": "kg", "length": "m", "time": "s", "current": "A"},
    **{"temperature": "K", "substance": "mol", "luminosity": "cd"},
}
_DERIVED = {
    "m^2": ("m^2", "area"),
    "m^3": ("m^3", "volume"),
    "m/s": ("m/s", "speed"),
    "m/s^2": ("m/s^2", "acceleration"),
    "kg/m^3": ("kg/m^3", "density"),
    "kg*m/s^2": ("N", "force"),
    "kg/s^2": ("N/m", "force/length"),
    "kg/m/s^2": ("Pa", "pressure"),
    "kg/m/s": ("Pa*s", "viscosity"),
    "kg*m^2/s^2": ("J", "energy or torque"),
    "kg*m^2/s^2/mol": ("J/mol", "energy/substance"),
    "kg*m^2/s^3": ("W", "power"),
    "s*A": ("C", "charge"),
    "kg*m^2/s^3/A": ("V", "voltage"),
    "kg*m^2/s^3/A^2": ("Ω", "resistance"),
    "s^4*A^2/kg/m^2": ("F", "capacitance"),
    "kg*m^2/s^2/A^2": ("H", "inductance"),
}


def times(one: Dimension, other: Dimension, power: float = 1) -> Dimension:
    """Return one * other^power."""
    product = dict(one)
    for key, exponent in other.items():
        product[key] = product.get(key, 0) + power * exponent
    return {key: exponent for key, exponent in product.items() if abs(exponent) > NEGLIGIBLE}


def raised(dimension: Dimension, power: float) -> Dimension:
    return times(PURE, dimension, power)


def dimension_of(unit: Unit) -> Dimension:
    return dict(unit.dimension)


def is_known(dimension: Dimension) -> bool:
    return all(isinstance(key, str) for key in dimension)


def _powers(dimension: Dimension) -> Powers:
    order = {base: k for k, base in enumerate(_SI)}
    known = [(key, round(power, 9)) for key, power in dimension.items() if isinstance(key, str)]
    return tuple(sorted(known, key=lambda pair: (order.get(pair[0], len(order)), pair[0])))


def si_unit(dimension: Dimension) -> Unit:
    """Its symbol is empty for a pure number, and where an exponent varies."""
    powers = _powers(dimension)
    if not all(base in _SI for base, _ in powers):
        return Unit("", powers)
    symbol, root = (product_text((_SI[b], k * power) for b, power in powers) for k in (1, 0.5))
    if symbol not in _DERIVED and (named := _DERIVED.get(root, " ")[0]).isalpha():
        return Unit(f"{named}^2", powers)  # as a sum of squares has
    return Unit(_DERIVED.get(symbol, (symbol,))[0], powers)


def in_words(dimension: Dimension) -> str:
    """Write 'force (N)', for a message."""
    if not (powers := _powers(dimension)):
        return "a pure number"
    symbol = si_unit(dimension).symbol
    words = dict(_DERIVED.values()).get(symbol) or product_text(powers)
    return f"{words} ({symbol})" if symbol else words


class Unknowns:
    """Gaussian elimination, one equation at a time, so that the first conflict has a place."""

    def __init__(self) -> None:
        self._numbers = count()
        self._solved: dict[int, Dimension] = {}

    def unknown(self) -> Dimension:
        return {next(self._numbers): 1}

    def reduced(self, dimension: Dimension) -> Dimension:
        """Substitute all that has been solved for."""
        result = dimension
        for key, power in dimension.items():
            if isinstance(key, int) and key in self._solved:
                self._solved[key] = value = self.reduced(self._solved[key])
                result = times(result, times(value, {key: -1}), power)
        return result

    def equate(self, one: Dimension, other: Dimension) -> bool:
        """Make them equal, and tell whether that could be done."""
        if one == other:
            return True
        ratio = self.reduced(times(one, other, -1))
        if is_known(ratio):
            return not ratio
        newest = max(key for key in ratio if isinstance(key, int))
        self._solved[newest] = times({newest: 1}, ratio, -1 / ratio[newest])
        return True
