"""The functions of the formula language."""

from __future__ import annotations

from functools import reduce

from qnopt.errors import ProblemError, did_you_mean
from qnopt.graph import complex_values, make, text
from qnopt.graph.array_functions import ARRAY_FUNCTIONS
from qnopt.graph.conditions import branch, choice, condition
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame, Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.operations import FUNCTIONS, SPELLINGS
from qnopt.graph.reductions import reduction
from qnopt.graph.tensors import Tensor, aligned, at_site, values_of
from qnopt.language import syntax
from qnopt.language.distributions import DISTRIBUTIONS
from qnopt.language.other_names import hint_for_function
from qnopt.language.syntax import BINDERS, Call, Formula, Span

REDUCTIONS = ("sum", "prod", "mean", "norm", "logsumexp", "min", "max")
OF_ANY_NUMBER = {"min": "min", "max": "max", "logsumexp": "logaddexp"}  # with their operations
LISTS_OF_ARGUMENTS = {name: form.usages for name, form in ARRAY_FUNCTIONS.items()} | {
    "if": ("condition, a, b",),
    "given": ("entry",),
    "root": ("equation, unknown, guess",),
    "integral": ("formula, x, lower, upper",),
    "voigt": ("x, sigma, gamma",),
    "hypot": ("a, b",),
    **{f"bessel{kind}": ("order, x",) for kind in "jyik"},
}
ARGUMENTS = (  # the numbers of them that each function takes
    {name: (operation.operands,) for name, operation in FUNCTIONS.items()}
    | dict.fromkeys((*REDUCTIONS, *complex_values.OF_PARTS, "len", "unique"), (1,))
    | {
        name: tuple(each.count(",") + 1 for each in lists)
        for name, lists in LISTS_OF_ARGUMENTS.items()
    }
)
NAMES = {*ARGUMENTS, *SPELLINGS}
OF_COMPLEX_NUMBERS = {
    *complex_values.ENTRYWISE,
    "transpose",
    "dot",
    "cumsum",
    "solve",
    "inv",
    "diag",
    "trace",
}
USAGES = {
    name: "write " + " or ".join(f"{name}({each})" for each in lists)
    for name, lists in LISTS_OF_ARGUMENTS.items()
} | {
    "log": "for another base: log(x)/log(base)",
    "normpdf": "write normpdf((x - mean)/sd)/sd",
    "norminv": "write mean + sd*norminv(p)",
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
    if name == "hypot":
        return scope.tensor(hypotenuse(formula), frame)
    if name == "given":
        hint = f"write if({span.excerpt}, 1, 0), or use it as the filter of a loop"
        raise ProblemError("a condition is not a number", span.place, hint)
    if name in ("len", "unique"):
        array = (scope.anything if name == "len" else scope.text_or_numbers)(given[0], frame)
        return text.unique(array, given[0]) if name == "unique" else _length(array, span)
    if name in BINDERS:
        if scope.offered:
            uses = {use.name for use in syntax.free_names(given[0])} & scope.names.keys()
            scope.offered.refuse_within(name, given[:1], [scope.names[n].node for n in uses])
        return scope.bound(formula, frame)
    safe = without_overflow(name, given)
    if safe[0] != name and not complex_values.may_reach(given[0], scope.names):
        name, given = safe
    evaluate = scope.real_or_complex if name in OF_COMPLEX_NUMBERS else scope.tensor
    arguments = [evaluate(argument, frame) for argument in given]
    if name in complex_values.OF_PARTS or (name in FUNCTIONS and arguments[0].is_complex):
        return complex_values.entrywise(name, arguments[0], span)
    if name in ("diag", "trace"):
        return complex_values.linear(
            lambda part: ARRAY_FUNCTIONS[name].make(formula, [part]), *arguments
        )
    if name in ARRAY_FUNCTIONS:
        return ARRAY_FUNCTIONS[name].make(formula, arguments)
    for k in range(FUNCTIONS[name].constant_operands if name in FUNCTIONS else 0):
        what = "order" if name.startswith("bessel") else "argument"
        values_of(arguments[k], given[k], f"the {what} of {name}")
    nodes, site = aligned(arguments, span)
    if name == "atan2" and not isinstance(nodes[0], Constant):  # then it can cross its cut
        return at_site(_angle(nodes[0], nodes[1], site), site)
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
    wanted = (max(count, 1),) if name in OF_ANY_NUMBER else ARGUMENTS[name]
    if count not in wanted:
        numbers = " or ".join(map(str, sorted(wanted)))
        cause = f"{written} takes {numbers} argument{'s' * (max(wanted) > 1)}, not {count}"
        hint = f"write {written}([a, b])" if name in REDUCTIONS else USAGES.get(name)
        raise ProblemError(cause, formula.span.place, hint)
    return name


def hypotenuse(formula: Call) -> Call:
    """Write hypot(a, b) as sqrt(a^2 + b^2), whose tip at 0 is a known kink."""
    span = formula.span
    squares = tuple(syntax.Power(span, each, syntax.Number(span, 2)) for each in formula.arguments)
    return Call(span, "sqrt", (syntax.Sum(span, squares, (1, 1)),))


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


def _angle(y: Node, x: Node, site: Site) -> Node:
    from qnopt.graph.complex_arithmetic import Arithmetic, Complex

    angle = Arithmetic(site).angle(Complex(x, y))
    assert angle
    return make.filled(angle, site.size)


def _length(array: Tensor, span: Span) -> Tensor:
    if not array.shape:
        raise ProblemError("len needs an array, but this is a single number", span.place)
    return Tensor(make.constant(array.shape[0]))
