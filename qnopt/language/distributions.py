"""The distributions that a fit may name. Each is described here and nowhere else.

Formulas are in the formula language, over the observation y and the arguments' names.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.language.parser import parse_formula
from qnopt.language.syntax import Call, Formula, Name, Span, with_parts
from qnopt.language.text import PlainText

LOG_ROOT_TWO_PI, LOG_PI = "0.9189385332046728", "1.1447298858494002"  # a user may have a `pi`
NORMAL_QUARTILE = 0.6744897501960817  # the median size of noise whose deviation is 1
GUMBEL_SPREAD = np.pi / np.sqrt(6)  # the deviation of the logarithm of an exponential variate
USUAL_FREEDOM, LARGEST_SIZE = 5.0, 100.0  # guesses for Student's df, and the most for a size


class Domain(NamedTuple):
    """The values that an argument or an observation can take."""

    words: str
    lower: float = -np.inf
    upper: float = np.inf
    start: float | None = None  # for a variable that has none
    is_whole: bool = False
    has_ends: bool = True

    def holds(self, values: Array) -> Array:
        inside = (self.lower <= values) & (values <= self.upper) & np.isfinite(values)
        inside &= self.has_ends | (values != self.lower)
        return np.asarray(inside & ((values == np.rint(values)) | (not self.is_whole)))


ANY = Domain("a finite number")
POSITIVE = Domain("above 0", 0.0, start=1.0, has_ends=False)
NOT_NEGATIVE = Domain("0 or more", 0.0, start=1.0)
CHANCE = Domain("between 0 and 1", 0.0, 1.0, 0.5)
COUNT = Domain("a whole number of 0 or more", 0.0, is_whole=True)


@dataclass(frozen=True)
class Distribution:
    name: str
    arguments: Mapping[str, Domain]
    support: Domain
    log_density: str
    mean: str
    location: str  # the argument that moves the distribution
    saturated: str  # the location under which y is most likely
    information: Callable[..., Mapping[str, Any]]  # expected, of one row; "a b" is a cross term
    scipy: Callable[..., Any]  # the same distribution from `scipy.stats`, for its quantiles
    log_tail: str | None = None  # log P(Y >= y), unless the density must be summed for it
    # Rough values of the other arguments, from the observations and their locations.
    spread: Callable[[Array, Array], Mapping[str, float]] = field(default=lambda y, at: {})

    @property
    def usage(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"

    def __reduce__(self) -> tuple[Callable[[str], Distribution], tuple[str]]:
        return _named, (self.name,)


def _deviation(residuals: Array) -> float:
    return float(np.sqrt(np.mean(residuals**2)))


def _student_information(mean: Array, scale: Array, df: Array) -> Mapping[str, Array]:
    """Lange, Little and Taylor (1989), appendix B."""
    from scipy.special import polygamma

    trigammas = (polygamma(1, df / 2) - polygamma(1, (df + 1) / 2)) / 4
    return {
        "mean": (df + 1) / ((df + 3) * scale**2),
        "scale": 2 * df / ((df + 3) * scale**2),
        "scale df": -2 / ((df + 1) * (df + 3) * scale),
        "df": np.maximum(trigammas - (df + 5) / (2 * df * (df + 1) * (df + 3)), 0),
    }


def _size_by_moments(y: Array, mean: Array) -> Mapping[str, float]:
    excess = np.sum((y - mean) ** 2 - mean) / np.sum(mean**2)
    return {"size": float(1 / np.maximum(excess, 1 / LARGEST_SIZE))}


_ALL = (
    Distribution(
        "normal",
        {"mean": ANY, "sd": POSITIVE},
        ANY,
        log_density=f"-((y - mean)/sd)^2/2 - log(sd) - {LOG_ROOT_TWO_PI}",
        log_tail="lognormcdf((mean - y)/sd)",
        mean="mean",
        location="mean",
        saturated="y",
        information=lambda mean, sd: {"mean": 1 / sd**2, "sd": 2 / sd**2},
        spread=lambda y, mean: {"sd": _deviation(y - mean)},
        scipy=lambda stats, mean, sd: stats.norm(mean, sd),
    ),
    Distribution(
        "lognormal",
        {"meanlog": ANY, "sdlog": POSITIVE},
        POSITIVE,
        log_density=f"-((log(y) - meanlog)/sdlog)^2/2 - log(sdlog) - log(y) - {LOG_ROOT_TWO_PI}",
        log_tail="lognormcdf((meanlog - log(y))/sdlog)",
        mean="exp(meanlog + sdlog^2/2)",
        location="meanlog",
        saturated="log(y)",
        information=lambda meanlog, sdlog: {"meanlog": 1 / sdlog**2, "sdlog": 2 / sdlog**2},
        spread=lambda y, meanlog: {"sdlog": _deviation(np.log(y) - meanlog)},
        scipy=lambda stats, meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    ),
    Distribution(
        "student",
        {"mean": ANY, "scale": POSITIVE, "df": POSITIVE._replace(start=USUAL_FREEDOM)},
        ANY,
        log_density="loggamma((df + 1)/2) - loggamma(df/2) - log(scale)"
        f" - (log(df) + {LOG_PI} + (df + 1)*log1p(((y - mean)/scale)^2/df))/2",
        mean="mean",
        location="mean",
        saturated="y",
        information=_student_information,
        spread=lambda y, mean: {
            "scale": float(np.median(np.abs(y - mean))) / NORMAL_QUARTILE,
            "df": USUAL_FREEDOM,
        },
        scipy=lambda stats, mean, scale, df: stats.t(df, mean, scale),
    ),
    Distribution(
        "poisson",
        {"mean": NOT_NEGATIVE},
        COUNT,
        log_density="y*log(mean) - mean - loggamma(y + 1)",
        mean="mean",
        location="mean",
        saturated="y",
        information=lambda mean: {"mean": 1 / mean},
        scipy=lambda stats, mean: stats.poisson(mean),
    ),
    Distribution(
        "binomial",
        {"n": NOT_NEGATIVE, "p": CHANCE},
        COUNT,
        log_density="loggamma(n + 1) - loggamma(y + 1) - loggamma(n - y + 1)"
        " + y*log(p) + (n - y)*log1p(-p)",
        mean="n*p",
        location="p",
        saturated="y/max(n, 1)",
        information=lambda n, p: {"p": n / (p * (1 - p))},
        scipy=lambda stats, n, p: stats.binom(np.rint(n), p),
    ),
    Distribution(
        "negative_binomial",
        {"mean": NOT_NEGATIVE, "size": POSITIVE},
        COUNT,
        log_density="loggamma(y + size) - loggamma(size) - loggamma(y + 1)"
        " + y*log(mean) - y*log(size) - (y + size)*log1p(mean/size)",
        mean="mean",
        location="mean",
        saturated="y",
        information=lambda mean, size: {
            "mean": size / (mean * (mean + size)),
            # The first term of a series (Fisher, 1941), which is enough to steer by.
            "size": mean**2 / (2 * size * (size + 1) * (size + mean) ** 2),
        },
        spread=_size_by_moments,
        scipy=lambda stats, mean, size: stats.nbinom(size, size / (size + mean)),
    ),
    Distribution(
        "exponential",
        {"mean": POSITIVE},
        NOT_NEGATIVE,
        log_density="-y/mean - log(mean)",
        log_tail="-y/mean + 0*log(mean)",  # the last term makes a negative mean undefined
        mean="mean",
        location="mean",
        saturated="y",
        information=lambda mean: {"mean": 1 / mean**2},
        scipy=lambda stats, mean: stats.expon(scale=mean),
    ),
    Distribution(
        "weibull",
        {"shape": POSITIVE, "scale": POSITIVE},
        POSITIVE,
        log_density="log(shape) - log(y) + shape*log(y/scale) - exp(shape*log(y/scale))",
        log_tail="-exp(shape*log(y/scale))",
        mean="scale*gamma(1 + 1/shape)",
        location="scale",
        saturated="y",
        information=lambda shape, scale: {
            "shape": ((1 - np.euler_gamma) ** 2 + GUMBEL_SPREAD**2) / shape**2,
            "shape scale": (np.euler_gamma - 1) / scale,
            "scale": (shape / scale) ** 2,
        },
        spread=lambda y, scale: {"shape": float(GUMBEL_SPREAD / np.std(np.log(y / scale)))},
        scipy=lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    ),
)
DISTRIBUTIONS = {each.name: each for each in _ALL}


def _named(name: str) -> Distribution:
    return DISTRIBUTIONS[name]


def distribution_of(model: Formula) -> Distribution | None:
    """Return the distribution that the right side of a fit names, if it names one."""
    return DISTRIBUTIONS.get(model.function) if isinstance(model, Call) else None


def written_at(span: Span, template: str, parts: Mapping[str, Formula] | None = None) -> Formula:
    """Return a formula of a distribution as if it stood at the span, with parts for its names."""

    def placed(formula: Formula) -> Formula:
        if isinstance(formula, Name) and parts:
            return parts[formula.name]
        return replace(with_parts(formula, placed), span=span)

    return placed(parse_formula(PlainText(template)))


def mean_of(model: Formula) -> Formula:
    """Return the right side of a fit, or the mean if that is a distribution."""
    if not (distribution := distribution_of(model)):
        return model
    parts = dict(zip(distribution.arguments, model.parts(), strict=True))
    return written_at(model.span, distribution.mean, parts)
