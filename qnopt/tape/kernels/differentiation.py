"""Templates, differentiated and lambdified.

A template is a short list of steps over anonymous slots. Each step keeps its name in the
derivatives and the steps are joined by the chain rule, so SymPy never sees two of them at once
and cannot regroup a bracket or cancel exp(log(v)).
"""

from __future__ import annotations

import inspect
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import sympy

from qnopt.tape.kernels.printing import source
from qnopt.tape.kernels.rules import OPERANDS, VALUE, Expression, Opaque, call, partial
from qnopt.tape.kernels.templates import Code, Kind, Pair, Template


class Jet(NamedTuple):
    value: Expression
    first: dict[int, Expression]
    second: dict[Pair, Expression]
    rounding: Expression


@cache  # two threads may ask for the same one
def lambdified(template: Template, kind: Kind, careful: bool) -> Code:
    variables = sympy.symbols(f"v:{template.variables}")
    constants = sympy.symbols(f"c:{template.constants}")
    errors = sympy.symbols(f"e:{template.variables}")
    jets = {str(c): Jet(c, {}, {}, sympy.S.Zero) for c in constants}
    jets |= {str(v): Jet(v, {k: sympy.S.One}, {}, errors[k]) for k, v in enumerate(variables)}
    listing, outputs = Listing(careful), []
    # A walk for each kind, so that what they share is named, and hence added up, in one order.
    walks: tuple[Kind, ...] = ("first", "second") if kind == "both" else (kind,)
    for walk in walks:
        last = jets["v0"]
        for number, (operation, *operands) in enumerate(template.steps):
            last = jets[f"s{number}"] = listing.step(walk, operation, [jets[n] for n in operands])
        slopes = [last.first.get(k, sympy.S.Zero) for k in range(len(variables))]
        outputs += {
            "first": [last.value, *slopes],
            "second": list(last.second.values()),
            "rounding": [last.rounding],
        }[walk]
    function = sympy.lambdify(
        [*variables, *constants, *(errors if kind == "rounding" else ())],
        outputs,
        modules=[{}],
        printer=lambda expression: source(expression, careful),
        cse=lambda results: (listing.needed_for(results), results),
        use_imps=False,
        docstring_limit=0,
    )
    return Code(inspect.getsource(function), tuple(last.second))


class Listing:
    """Named intermediates, in the order in which they are computed."""

    def __init__(self, careful: bool) -> None:
        self.careful = careful
        self.names: dict[Expression, Expression] = {}

    def named(self, expression: Expression) -> Expression:
        if expression.is_Atom:
            return expression
        if expression not in self.names:
            self.names[expression] = sympy.Symbol(f"t{len(self.names)}")
        return self.names[expression]

    def step(self, kind: Kind, operation: str, operands: list[Jet]) -> Jet:
        values = [operand.value for operand in operands]
        value = self.named(call(operation, *values))
        active = [k for k, operand in enumerate(operands) if operand.first]

        def rule(*by: int) -> Expression:
            if operation[0] in "+-":
                return sympy.Integer(f"{operation[by[0]]}1") if len(by) == 1 else sympy.S.Zero
            form = partial(operation, tuple(sorted(by)), self.careful)
            form = form.xreplace({VALUE: value, **dict(zip(OPERANDS, values, strict=False))})
            calls = sorted(form.atoms(Opaque), key=lambda each: each.args[0].name)
            return self.named(form.xreplace({each: self.named(each) for each in calls}))

        slopes = {k: rule(k) for k in active}
        first = self._sums((i, slopes[k] * d) for k in active for i, d in operands[k].first.items())
        second, rounding = {}, sympy.S.Zero
        if kind == "second":
            terms = [(ij, slopes[k] * h) for k in active for ij, h in operands[k].second.items()]
            for k, m in product(active, active):
                curvature = rule(k, m)
                for j, right in operands[m].first.items():
                    lefts = [(i, left) for i, left in operands[k].first.items() if i <= j]
                    terms += [((i, j), left * self.named(curvature * right)) for i, left in lefts]
            second = self._sums(terms)
        if kind == "rounding" and first:  # Wilkinson's running error bound
            carried = [_magnitude(slopes[k]) * operands[k].rounding for k in active]
            rounding = self.named(sympy.Add(call("abs", value), *carried))
        return Jet(value, first, second, rounding)

    def _sums(self, terms: Any) -> dict[Any, Expression]:
        by_key: dict[Any, list[Expression]] = {}
        for key, term in terms:
            by_key.setdefault(key, []).append(term)
        sums = {key: sympy.Add(*each) for key, each in by_key.items()}
        return {key: self.named(total) for key, total in sums.items() if total is not sympy.S.Zero}

    def needed_for(self, outputs: list[Expression]) -> list[tuple[Expression, Expression | None]]:
        """The assignments that the outputs need. (name, None) frees an array after its last use."""
        live = {name for output in outputs for name in output.free_symbols}
        assigned = set(self.names.values())
        lines: list[tuple[Expression, Expression | None]] = []
        for expression, name in reversed(self.names.items()):
            if name in live:
                last_used = (expression.free_symbols & assigned) - live
                lines += [(each, None) for each in last_used]
                lines.append((name, expression))
                live |= last_used
        return lines[::-1]


def _magnitude(expression: Expression) -> Expression:
    return abs(expression) if expression.is_Number else call("abs", expression)
