"""Complex arrays: what may be done with them, and the refusal of anything else."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qnopt.arrays import Indices
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.complex_arithmetic import Arithmetic, Complex, parts_of
from qnopt.graph.frames import Frame, Site
from qnopt.graph.nodes import Node
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.remarks import located, remark
from qnopt.graph.tensors import Tensor, aligned, at_site
from qnopt.language.syntax import Call, Formula, Imaginary, Name, Span

OF_PARTS = ("real", "imag", "conj", "angle")  # these exist for the sake of complex numbers
WITH_REAL_VALUES = ("real", "imag", "abs", "angle")
WITH_COMPLEX_VALUES = (
    *("conj", "exp", "log", "log10", "sqrt"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
)
NEVER_COMPLEX = (*WITH_REAL_VALUES, "norm", "len")
ENTRYWISE = (*WITH_REAL_VALUES, *WITH_COMPLEX_VALUES)
REDUCTIONS = ("sum", "mean", "prod", "norm")


def not_real(formula: Formula) -> ProblemError:
    z = formula.span.excerpt
    short = z if len(z) <= 12 else "..."
    cause = f"{z} is complex, but a real number is needed here"
    hint = f"write real({short}), imag({short}) or abs({short})"
    return ProblemError(cause, formula.span.place, hint)


def may_reach(formula: Formula, names: Mapping[str, Tensor]) -> bool:
    """Tell, without building it, whether a complex number reaches the formula's value."""
    match formula:
        case Imaginary():
            return True
        case Name(name=name):
            return name in names and names[name].is_complex
        case Call(function=name) if name in NEVER_COMPLEX:
            return False
    return any(may_reach(part, names) for part in formula.parts())


def imaginary(number: Imaginary, frame: Frame) -> Tensor:
    if number.value != 1 and "j" in frame.indices:
        product = f"{number.span.excerpt[:-1]}*j"
        text = f"{located(number.span)} is an imaginary number; with the index j, write {product}"
        remark("imaginary_beside_index", text)
    return Tensor(ComplexPair(make.constant(0.0), make.constant(number.value)))


def add(terms: Sequence[Node], signs: Sequence[int], site: Site) -> Tensor:
    arithmetic = Arithmetic(site)
    return at_site(arithmetic.pair(arithmetic.add([*map(parts_of, terms)], signs)), site)


def operate(operator: str, left: Node, right: Node, site: Site) -> Tensor:
    """Apply `*`, `/` or `^`."""
    arithmetic = Arithmetic(site)
    operation = {"*": arithmetic.multiply, "/": arithmetic.divide, "^": arithmetic.power}[operator]
    return at_site(arithmetic.pair(operation(parts_of(left), parts_of(right))), site)


def entrywise(name: str, argument: Tensor, span: Span) -> Tensor:
    if name in ("real", "conj") and not argument.is_complex:
        return argument
    (node,), site = aligned([argument], span)
    arithmetic = Arithmetic(site)
    value = arithmetic.function(name)(parts_of(node))
    if isinstance(value, Complex):
        return at_site(arithmetic.pair(value), site)
    return at_site(arithmetic.node(value), site)


def chosen(condition: Node, yes: Node, no: Node, site: Site) -> Tensor:
    arithmetic = Arithmetic(site)
    return at_site(arithmetic.pair(arithmetic.choose(condition, *map(parts_of, (yes, no)))), site)


def parts(tensor: Tensor) -> list[Tensor]:
    """Return the real and the imaginary part."""
    return [tensor._replace(node=each) for each in make.both_parts(tensor.node)]


def linear(function: Callable[[Tensor], Tensor], argument: Tensor) -> Tensor:
    """Apply a linear function to each part."""
    if not argument.is_complex:
        return function(argument)
    real, imag = map(function, parts(argument))
    return real._replace(node=ComplexPair(real.node, imag.node))


def bilinear(product: Callable[[Tensor, Tensor], Tensor], left: Tensor, right: Tensor) -> Tensor:
    """Apply a product such as `@` to the parts."""
    (a, b), (c, d) = parts(left), parts(right)
    ac = product(a, c)
    ad = product(a, d).node if right.is_complex else None
    bc = product(b, c).node if left.is_complex else None
    bd = product(b, d).node if ad and bc else None
    arithmetic = Arithmetic(None, ac.node.size)
    terms = [Complex(ac.node, ad), Complex(bd), Complex(None, bc)]
    return ac._replace(node=arithmetic.pair(arithmetic.add(terms, (1, -1, 1))))


def reduced(
    name: str,
    terms: ComplexPair,
    groups: Indices,
    size: int,
    of_reals: Callable[[Node, Indices], Node],
) -> Node:
    """`of_reals` is the same reduction, of real terms in their groups."""
    if name == "norm":
        return of_reals(make.join(terms.operands), np.tile(groups, 2))
    if name == "prod":
        return ComplexPair(*make.both_parts(make.pairwise(_product, 1.0, terms, groups, size)))
    return ComplexPair(*(of_reals(part, groups) for part in terms.operands))


def _product(left: Node, right: Node) -> Node:
    arithmetic = Arithmetic(None, left.size)
    return arithmetic.pair(arithmetic.multiply(parts_of(left), parts_of(right)))
