"""Stationary points that are no minima, hidden among harmless variables."""

from typing import NamedTuple

import numpy as np


class Trap(NamedTuple):
    """The formula is 0 and stationary at the start, and falls to about -0.1 or less."""

    formula: str
    ranges: dict  # of each variable: its lower bound, start and upper bound
    constraints: tuple = ()


BOX, CORNER = (-2, 0, 2), (0, 0, 1)
TRAPS = {
    "peano": Trap("({b} - {a}^2)*({b} - 2*{a}^2)", {"a": (-1, 0, 1), "b": (-3, 0, 3)}),
    "peano on a row": Trap(
        "({b} - {a}^2)*({c} - 2*{a}^2)", {"a": (-1, 0, 1), "b": BOX, "c": BOX}, ("{b} == {c}",)
    ),
    "peano on a parabola": Trap(
        "{b}^2 - 1.5*{a}^4", {"a": (-1, 0, 1), "b": BOX}, ("{b} >= {a}^2",)
    ),
    "inflection": Trap("{a}^3", {"a": BOX}),
    "product": Trap("{a}*{b}*{c}", dict.fromkeys("abc", BOX)),
    "pair in a corner": Trap(
        "{a}^2 + {b}^2 + {c}^2 + 3*{c}*({a} + {b}) - 2.2*{a}*{b}", dict.fromkeys("abc", CORNER)
    ),
    "pair on rows": Trap(
        "{a}^2 + {b}^2 + {c}^2 + 3*{c}*({a} + {b}) - 2.2*{a}*{b}",
        dict.fromkeys("abc", (-1, 0, 1)),
        ("{a} >= 0", "{b} >= 0", "{c} + {c}^3 >= 0"),
    ),
    "cubic corner": Trap("({a} + {b} + {c})^3 - 28*{a}*{b}*{c}", dict.fromkeys("abc", CORNER)),
    "bell": Trap("-exp(-{a}^2)", {"a": (-100, 60, 100)}),
}
# Each is least, and 0, at x = 0.
HARMLESS = {
    "squares": ("sum(x^2)", {}),
    "quartics": ("sum((1 + i/{n})*x[i]^4 for i in 1..{n})", {}),
    "bounded quartics": ("sum(x^4)", {"lower": -1, "upper": 1}),
    "chain": ("sum(x^2) + sum((x[i] - x[i+1])^2 for i in 1..{n} - 1)", {}),
    "corner": ("sum(x^2) + sum(3*x[i]*x[i+1] for i in 1..{n} - 1)", {"lower": 0, "upper": 1}),
    "valleys": ("sum((x[2*i] - x[2*i-1]^2)^2 + x[2*i-1]^6 for i in 1..{n}/2)", {}),
}
COUPLINGS = ("term", "budget", "total")  # each joins the trap to the rest, and leaves it a trap


def hidden(trap, harmless, n, units=(1, 1, 1), origins=(0, 0, 0), factor=1, coupling=None):
    """Return a problem that starts at the trap, where its objective is 0."""
    formula, ranges, constraints = TRAPS[trap]
    rest, bounds = HARMLESS[harmless]
    variables, own = {f"x[1..{n}]": {"start": 0, **bounds}}, {}
    for (name, ends), unit, origin in zip(ranges.items(), units, origins, strict=False):
        places = (float(unit * (origin + each)) for each in ends)
        variables[name] = dict(zip(("lower", "start", "upper"), places, strict=True))
        own[name] = f"({name}/{unit} - {origin})"
    term = f" + 1e-3*x[1]^2*{own['a']}^2" * (coupling == "term")
    if coupling == "budget":
        constraints = (*constraints, "sum(x) + {a} <= 1000")
    if coupling == "total":
        variables["total"] = ranges["a"][1]
        constraints = (*constraints, "total == sum(x) + {a}")
    return {
        "variables": variables,
        "minimize": f"{factor}*({rest.format(n=n)} + ({formula.format(**own)}){term})",
        "constraints": [each.format(**own) for each in constraints],
    }


def drawn(seed, sizes):
    """Return the arguments of `hidden` for this seed."""
    random = np.random.default_rng(seed)
    return {
        "trap": str(random.choice(list(TRAPS))),
        "harmless": str(random.choice(list(HARMLESS))),
        "n": int(random.choice(sizes)),
        "units": random.choice([2.0**-10, 1, 1, 2.0**10], 3).tolist(),
        "origins": random.choice([0, 0, 5, 1000], 3).tolist(),
        "factor": float(random.choice([1e-6, 1, 1e6])),
    }
