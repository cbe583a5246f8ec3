"""The functions of the formula language."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from qnopt.errors import ProblemError, did_you_mean
from qnopt.graph import complex_values, make, tensors, text
from qnopt.graph.conditions import branch, choice, condition
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame
from qnopt.graph.matrix_products import matrix_product
from qnopt.graph.operations import FUNCTIONS, SPELLINGS
from qnopt.graph.reductions import reduction
from qnopt.graph.tensors import Tensor, aligned, at_site, describe, values_of
from qnopt.language import syntax
from qnopt.language.distributions import DISTRIBUTIONS
from qnopt.language.other_names import hint_for_function
from qnopt.language.syntax import Call, Formula, Span

REDUCTIONS = ("sum", "prod", "mean", "norm", "logsumexp", "min", "max")
OF_ANY_NUMBER = {"min": "min", "max": "max", "logsumexp": "logaddexp"}  # with their operations
ARGUMENTS = (
    {name: operation.operands for name, operation in FUNCTIONS.items()}
    | dict.fromkeys((*REDUCTIONS, "len", "transpose", "cumsum", "unique"), 1)
    | dict.fromkeys(complex_values.OF_PARTS, 1)
    | {"dot": 2, "if": 3, "interp": 3}
)
NAMES = {*ARGUMENTS, *SPELLINGS}
OF_COMPLEX_NUMBERS = {*complex_values.ENTRYWISE, "transpose", "dot", "cumsum"}
USAGES = {
    "if": "write if(condition, a, b)",
    "log": "for another base: log(x)/log(base)",
    "interp": "write interp(x, xs, ys)",
    "normcdf": "write normcdf((x - mean)/sd)",
    "lognormcdf": "write lognormcdf((x - mean)/sd)",
}


def call(scope: Evaluator, formula: Call, frame: Frame) -> Tensor:
    name, span, given = _checked_name(scope, formula, frame), formula.span, formula.arguments
    if name in REDUCTIONS and len(given) == 1:
        return reduction(scope, name, formula, frame)
    if name == "if":
        yes, no = (branch(scope.real_or_complex, argument) for argument in given[1:])
        return choice(condition(scope, given[0], frame), yes, no, frame, span)
    if name in ("len", "unique"):
        array = (scope.anything if name == "len" else scope.text_or_numbers)(given[0], frame)
        return text.unique(array, given[0]) if name == "unique" else _length(array, span)
    safe = without_overflow(name, given)
    if safe[0] != name and not complex_values.may_reach(given[0], scope.names):
        name, given = safe
    evaluate = scope.real_or_complex if name in OF_COMPLEX_NUMBERS else scope.tensor
    arguments = [evaluate(argument, frame) for argument in given]
    if name in complex_values.OF_PARTS or (name in FUNCTIONS and arguments[0].is_complex):
        return complex_values.entrywise(name, arguments[0], span)
    if name == "interp":
        from qnopt.graph.sequences import interpolated

        return interpolated(arguments, given, span)
    if name in ("transpose", "dot", "cumsum"):
        return _array_function(name, arguments, span)
    if name in FUNCTIONS and FUNCTIONS[name].is_of_constants:
        for argument, written in zip(arguments, given, strict=True):
            values_of(argument, written, f"the argument of {name}")
    nodes, site = aligned(arguments, span)
    if operation := OF_ANY_NUMBER.get(name):
        return at_site(reduce(lambda a, b: make.apply(operation, a, b, site=site), nodes), site)
    return at_site(make.apply(name, *nodes, site=site), site)


def _checked_name(scope: Evaluator, formula: Call, frame: Frame) -> str:
    written, count = formula.function, len(formula.arguments)
    if written not in NAMES:
        hint = hint_for_function(written) or did_you_mean(
            written, [*NAMES, *scope.own_functions, *DISTRIBUTIONS]
        )
        if written in DISTRIBUTIONS:
            usage = DISTRIBUTIONS[written].usage
            hint = f"a distribution is the whole right side of a fit: y ~ {usage}"
        if written in scope.names or written in frame.indices:
            hint = f"write {written}*(...) for a product, or {written}[...] for an entry"
        elif not scope.offered and not hint_for_function(written) and written not in DISTRIBUTIONS:
            own = "a Python function of your own needs --functions FILE.py"
            hint = f"{hint} Otherwise, {own}" if hint else own
        raise ProblemError(f"unknown function '{written}'", formula.span.place, hint)
    name = SPELLINGS.get(written, written)
    wanted = max(count, 1) if name in OF_ANY_NUMBER else ARGUMENTS[name]
    if count != wanted:
        cause = f"{written} takes {wanted} argument{'s' * (wanted > 1)}, not {count}"
        hint = f"write {written}([a, b])" if name in REDUCTIONS else USAGES.get(name)
        raise ProblemError(cause, formula.span.place, hint)
    return name


def without_overflow(name: str, given: tuple[Formula, ...]) -> tuple[str, tuple[Formula, ...]]:
    """Return the call, or a safe form of log(1 + exp(z)) and of log(1 + exp(a) + exp(b) + ...)."""
    match name, given:
        case "log1p", [Call(_, "exp", [z])]:
            return "softplus", (z,)
        case "log", [syntax.Sum(span, terms, signs)] if set(signs) == {1}:
            ones = [each for each in terms if isinstance(each, syntax.Number) and each.value == 1]
            exponents = tuple(filter(None, map(_exponent, terms)))
            if len(ones) == 1 and 0 < len(exponents) == len(terms) - 1:
                if len(exponents) == 1:
                    return "softplus", exponents
                return "logsumexp", (syntax.Number(span, 0.0), *exponents)
    return name, given


def _exponent(term: Formula) -> Formula | None:
    match term:
        case Call(_, "exp", [z]):
            return z
    return None


def _length(array: Tensor, span: Span) -> Tensor:
    if not array.shape:
        raise ProblemError("len needs an array, but this is a single number", span.place)
    return Tensor(make.constant(array.shape[0]))


def _array_function(name: str, arguments: Sequence[Tensor], span: Span) -> Tensor:
    array = arguments[0]
    if name == "transpose":
        return tensors.transposed(array)
    if name == "cumsum":
        from qnopt.graph.sequences import running_sum

        return complex_values.linear(lambda part: running_sum(part, span), array)
    other = arguments[1]
    if len(array.shape) != 1 or array.shape != tensors.reordered(other, array.axes, span).shape:
        shapes = f"{describe(array.shape)} and {describe(other.shape)}"
        raise ProblemError(f"dot needs two vectors of one length, not {shapes}", span.place)
    return matrix_product(array, other, span)
