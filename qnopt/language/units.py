"""Units as plain numbers. Only this file asks Pint, which it imports at the first question."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from qnopt.cache_folder import cache_folder
from qnopt.errors import did_you_mean

Powers = tuple[tuple[str, float], ...]  # names, each with its exponent

_CONSTANTS = ("pi", "e", "inf")  # to Pint the first two are units
CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CHF", "CNY", "INR", "CAD", "AUD", "SEK", "NOK", "DKK")
CURRENCY_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
_COMMON = (
    "m mm cm km um nm inch ft kg g mg tonne lb s ms min hour day year N kN MN lbf Pa kPa MPa GPa "
    "bar psi J kJ MJ kWh W kW MW V mV kV A mA ohm Hz kHz K degC degF mol mmol L mL deg rad rpm"
)


class Unit(NamedTuple):
    """A number x in this unit is factor*x + offset in SI."""

    symbol: str
    dimension: Powers = ()  # of length, mass, time and so on
    factor: float = 1.0
    offset: float = 0.0  # only degC and its like have one

    @property
    def is_si(self) -> bool:
        return (self.factor, self.offset) == (1, 0)

    @property
    def is_difference(self) -> bool:
        return self.symbol.startswith("Δ") and self.dimension == (("temperature", 1),)

    def to_si(self, number: float) -> float:
        return number if self.is_si else tidy(self.factor * number + self.offset)


def tidy(number: float) -> float:
    """Drop the rounding of a conversion, so that 0.07 m is 70 mm to the last bit."""
    return float(f"{number:.15g}")


@cache
def _registry() -> Any:
    import pint

    try:
        registry: Any = pint.UnitRegistry(cache_folder=cache_folder("units", create=True))
    except Exception:  # there is no cache, or another run has written half of it
        registry = pint.UnitRegistry()
    for code in CURRENCIES:  # each is a dimension of its own, since no rate is fixed
        registry.define(f"{code} = [{code}]")
    return registry


def any_was_read() -> bool:
    """Tell whether this process has met a unit. If not, no formula need be searched for one."""
    return _registry.cache_info().currsize > 0


@cache
def long_name(word: str) -> str | None:
    """Return 'millimeter' for mm, and None for what is no unit."""
    if word in _CONSTANTS or "." in word or len(word) > 60:
        return None
    registry = _registry()
    try:
        name = str(registry.get_name({"%": "percent"}.get(word, word)))
    except (AttributeError, TypeError, ValueError):  # Pint's own errors derive from these
        return None
    return name or None


def is_unit(word: str) -> bool:
    return long_name(word) is not None


@cache
def unit_of(words: Powers) -> Unit:
    """Multiply units. Raise ValueError, with the reason, if no factor leads from them to SI."""
    registry = _registry()
    for word, _ in words:
        zero, one, two = (_in_si(number, long_name(word)) for number in (0.0, 1.0, 2.0))
        if not math.isclose(two - one, one - zero, rel_tol=1e-6):
            raise ValueError(f"{word} is logarithmic, so it cannot be converted by a factor")
    # In a product, Pint takes degC for a difference.
    unit = registry.parse_units("*".join(f"{long_name(w)}**({power!r})" for w, power in words))
    try:
        offset = _in_si(0.0, unit)
        step = registry.Quantity(1.0, unit) - registry.Quantity(0.0, unit)
        factor = float(step.to_base_units().magnitude)
    except OverflowError:
        factor = math.inf
    if not 0 < factor < math.inf:
        raise ValueError("this unit is too large or too small for a number")
    dimension = sorted((name.strip("[]"), float(k)) for name, k in unit.dimensionality.items())
    symbol = format(unit, "~C").replace("**", "^")
    return Unit(symbol, tuple(dimension), tidy(factor), tidy(offset))


def _in_si(number: float, unit: object) -> float:
    return float(_registry().Quantity(number, unit).to_base_units().magnitude)


def hint_for_stray(word: str) -> str | None:
    """Return a hint for an undeclared name that is a well-known unit, without asking Pint."""
    hint = f"as a unit, it follows a number and a blank: 2 {word}, 2 1/{word}, 2 mol/{word}"
    return hint if word in _COMMON.split() else None


def hint_for_unknown(word: str) -> str:
    if word == "in":
        return "for inches, write inch"
    if word in CURRENCY_SIGNS:
        return f"write money with its code, as in 5 {CURRENCY_SIGNS[word]}/kg"
    return did_you_mean(word, _COMMON.split()) or "units are those of Pint, such as mm, kN or degC"


def product_text(powers: Iterable[tuple[str, float]]) -> str:
    """Write kg*m/s^2, or an empty text for no powers."""
    above: list[str] = []
    below: list[str] = []
    for name, power in powers:
        text = name if abs(power) == 1 else f"{name}^{abs(power):.6g}"
        (above if power > 0 else below).append(text)
    return "/".join(["*".join(above) or "1", *below]) if above or below else ""
