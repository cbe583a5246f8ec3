"""Random problems and commands, from templates whose each `$` takes a random formula."""

from __future__ import annotations

import re
from random import Random

TABLE = "t,y,n,g,s\n1,2.1,3,a,0.1\n2,3.9,5,a,0.2\n3,6.2,0,b,0.1\n4,7.7,2,b,0.3\n5,9.8,4,b,0.2\n"
DECLARED = """data: table.csv
parameters: {M: [[2, 1], [1, 3]], L: 2 m, Z: [[1, 2, 3], [2, 5, 4], [0, 1, 7]]}
"""
VARIABLES = "variables:\n  a: 1.5\n  b: {start: 1, lower: 0, upper: 4}\n  x[1..2]: 1\n"
BOWL = VARIABLES + "minimize: (a - 1)^2 + (b - 2)^2 + sum(x^2)"
LINE = "fit: y ~ a + b*t\n"

USUAL = ["a", "b", "1", "2", "0.5", "a*b", "a + 1", "t"]
ODD = [*"xynsgMLZ0", "-1", "inf", "1e308", "1e-320", "(0/0)", "x[2..1]", '"a"', "[1, 2]", "1j"]
ODD += ["3 kg", "20 degC", "5 %", "2 m^2", "30 deg", "a*1j", "diag(x)", "a*M", "n > 2", "[[1]]"]
FORMS = [
    *(f"($ {operator} $)" for operator in "+-*/^@"),
    *(f"{name}($)" for name in ("inv", "det", "logdet", "trace", "eye", "diag", "eigenvalues")),
    *(f"{name}($)" for name in ("real", "imag", "conj", "angle", "abs", "sqrt", "exp", "sum")),
    *(f"{name}($)" for name in ("gamma", "lambertw", "norminv", "logsumexp", "norm", "max")),
    *(f"{name}($, $)" for name in ("solve", "convolve", "eigenvalues", "besselj", "atan2")),
    *("solve(a*M, $)", "eigenvalues($*M)[1]", "voigt($, $, $)", "if($ > $, $, $)", "$[$]"),
    *("spline($, t, $)", "spline($, $, $)", "interp($, $, y)", "spline2($, $, $, $, $)"),
    *("interp2($, $, [1, 2, 3], [1, 2, 4], Z*$)", "spline2($, $, [1, 2], [1, 2], M*$)"),
    *("root(u^3 + u == $, u, $)", "root($ == $*u, u, 1)", "root($, $, $)", "abs($ + $*1j)"),
    *("integral(exp(-u*$), u, $, $)", "integral($, u, 0, $)", "integral(max(u, $), u, 0, 2)"),
    *(f"sum({name}($*M))" for name in ("inv", "det", "logdet", "trace", "eigenvalues", "diag")),
    *("sum(solve(M + $*eye(2), x))", "spline($, t, y*$)", "sum(convolve(t*$, y))"),
    *("sum($*k for k in 1..$)", "($*1 m/L)"),
]
DISTRIBUTIONS = [
    *("y ~ normal($, $)", "y ~ student($, $, $)", "y ~ lognormal($, $)", "y ~ weibull($, $)"),
    *("y ~ exponential($)", "n ~ poisson($)", "n ~ negative_binomial($, $)", "n ~ binomial(5, $)"),
    *("n ~ binomial($, $)", "$ ~ poisson($)", "y ~ $*normal($, 1)", "y ~ weibull($)", "y ~ a*$"),
]
FIT_KEYS = [
    *("", "", "censored: $ > $", "censored: n == 0", "censored: $", "sigma: $", "weights: $"),
    *("errors: sandwich", "errors: $", "by: g", "by: $", "by: [g, $]", "loss: huber"),
    *("sigma: s\nsigma_x:\n  t: $", "sigma: $\nsigma_x: {$: s}", "sigma_x: $"),
]
CONDITIONS = [
    *("$ <= $ or $ >= $", "a == 0 or $ <= b <= $", "if $ > $ then $ <= $", "not $ <= $"),
    *("($ <= 1 and $ >= 0) or $ == $", "if a >= 1 then ($ <= 1 or $ == 2)", "$ != $", "$ or $"),
]
EVENTS = [
    *("v(when h <= $): -$*v", "v(when $ >= $): $", "h(when h <= 0 or v > $): $", "v($): v + $"),
    *("v(when h == $): 0", "v(when $): 1", "h(when h <= 1): h + $\n  v(when h <= 1): $"),
]
ODES = "\nodes:\n  dh/dt: v\n  dv/dt: -b\n  h(0): 2\n  v(0): 0\n  "
UNITS = ["m", "kg", "degC", "m^2", "m^0.5", "m^-1e9", "1/0", "km^400", "dB", "%", "m/", "2 m", "1"]
FIT_FLAGS = [
    *(["--sigma", "$"], ["--weights", "$"], ["--censored", "$ > $"], ["--censored", "$"]),
    *(["--by", "g"], ["--by", "$"], ["--errors", "sandwich"], ["--loss", "cauchy"], ["--json"]),
    *(["--start", "a=$"], ["--fix", "b=$"], ["--set", "$=$"], ["--level", "$"], ["y ~ $"], []),
]
STRAY = [*"~:#'\"\n{}[]", ": ", " #", "\x1b", "θ", "fit", "- "]


def filled(template: str, random: Random, depth: int = 1) -> str:
    def formula(_: object) -> str:
        if depth and random.random() < 0.35:
            return filled(random.choice(FORMS), random, depth - 1)
        return random.choice(USUAL if random.random() < 0.85 else ODD)

    return re.sub(r"\$", formula, template)


def random_problem(random: Random) -> str:
    form, model, keys = map(random.choice, (FORMS, DISTRIBUTIONS, FIT_KEYS))
    unit, other = random.choices(UNITS, k=2)
    templates = [
        f"{BOWL} + sum({form})",
        f"{BOWL}\nreport:\n  r: {form}",
        f"{BOWL}\nconstraints:\n  c: {form} <= 2",
        f"{BOWL}\nconstraints:\n  c: {random.choice(CONDITIONS)}",
        f"{BOWL} + h(3)^2{ODES}{random.choice(EVENTS)}",
        f"{BOWL}\nreport:\n  r in {unit}: $*3 {other}",
        f"variables:\n  a: {{start: 2 {unit}, lower: 1 {other}}}\nminimize: (a/$)^2",
        f"variables: [a, b]\nfit: {model}\n{keys}",
        f"fit: {model}\n{keys}",
        f"{LINE}{keys}\n{random.choice(FIT_KEYS)}",
    ]
    return DECLARED + filled(random.choice(templates), random) + "\n"


def random_fit_arguments(random: Random) -> list[str]:
    """Return what follows the table in `qnopt fit`."""
    model = random.choice([random.choice(DISTRIBUTIONS), "y ~ a + b*t", "y ~ a + b*$"])
    flags = random.choices(FIT_FLAGS, k=random.choice([0, 1, 1, 2]))
    words = [model, *(word for flag in flags for word in flag)]
    words = [filled(word, random) for word in words]
    if random.random() < 0.2:
        k = random.randrange(len(words))
        at = random.randrange(len(words[k]) + 1)
        words[k] = words[k][:at] + random.choice(STRAY) + words[k][at:]
    return words
