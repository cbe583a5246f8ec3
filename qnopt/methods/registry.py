"""The methods: their names, their options and the problems that they take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from qnopt.errors import Place, ProblemError, did_you_mean
from qnopt.methods.options import OPTIONS, Options

if TYPE_CHECKING:
    from qnopt.methods.iterate import Iterates
    from qnopt.model.model import Model, Point

Loop = Callable[["Point", Options], "Iterates"]

AUTO = "auto"
AUTO_OPTIONS = ("tolerance", "max_iterations", "time_limit", "gap", "global")
SEARCH_OPTIONS = (*AUTO_OPTIONS, "line_search", "step", "c1", "c2")
TEXTBOOK_OPTIONS = (*SEARCH_OPTIONS, "textbook")
COPIES = 12  # of its dense matrix that a method and its factorisations hold at a time
AT_HAND = 2**16  # bytes that any process has, so that the system need not be asked
BYTES_PER_DOUBLE, GIGABYTE = 8.0, 2**30
ITERATIONS = 3000  # IPOPT's default too
MANY_ITERATIONS = 20_000  # for methods that converge linearly, with cheap steps
FIRST_ORDER_PATIENCE = 5  # without a Hessian, not every step comes closer to the solution


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    loop: Loop
    options: tuple[str, ...] = AUTO_OPTIONS
    details: tuple[str, ...] = ()  # what its iterates report beyond the step length
    takes_constraints: bool = False
    needs_residuals: bool = False
    is_dense: Callable[[Model, Options], bool] = lambda model, options: False
    max_iterations: int = ITERATIONS
    patience: int = 1  # steps that it may take without getting closer, once f is lost in rounding

    @property
    def has_textbook(self) -> bool:
        return "textbook" in self.options

    @property
    def handles(self) -> str:
        if self.needs_residuals:
            return "residuals or a fit, with any constraints"
        return "every kind" if self.takes_constraints else "no constraints, or bounds only"

    def default(self, option: str) -> str:
        return str(self.max_iterations) if option == "max_iterations" else OPTIONS[option].default

    def refusal(self, model: Model, options: Options) -> str | None:
        """Why it cannot take the problem."""
        if model.rows and not self.takes_constraints:
            return "it takes bounds, but no constraints"
        if self.needs_residuals and not model.residual_count:
            if not model.problem.likelihood:
                return "it needs residuals or a fit"
            if model.rows or options.textbook or options.line_search:
                return "with a distribution it takes no constraints, textbook or line search"
        if options.textbook and not self.has_textbook:
            return "it has no textbook form"
        if options.textbook and not model.is_equality.all():
            return "its textbook form takes no inequalities"
        if self.is_dense(model, options):
            from qnopt.machine import memory

            needed = (
                BYTES_PER_DOUBLE
                * model.size
                * (COPIES * (model.size + model.rows) + model.residual_count)
            )
            if needed > AT_HAND and needed > memory():
                return f"its dense matrices would need {needed / GIGABYTE:,.1f} GB of memory"
        return None


def _lazily(module: str, function: str) -> Loop:
    """Imports a method when it first runs, so that listing them imports no NumPy."""
    return lambda point, options: getattr(import_module(f"qnopt.methods.{module}"), function)(
        point, options
    )


def _always(model: Model, options: Options) -> bool:
    return True


METHODS: dict[str, Method] = {}


def register(method: Method) -> None:
    METHODS[method.name] = method


for _method in (
    Method(
        "gradient-descent",
        "steepest descent; for teaching",
        _lazily("descent", "gradient_descent"),
        TEXTBOOK_OPTIONS,
        patience=FIRST_ORDER_PATIENCE,
        max_iterations=MANY_ITERATIONS,
    ),
    Method(
        "newton",
        "exact Hessian, dense or sparse",
        _lazily("newton", "newton"),
        TEXTBOOK_OPTIONS,
        ("shift",),
        is_dense=lambda model, options: options.textbook,
    ),
    Method(
        "trust-newton",
        "exact Hessian in a trust region, dense",
        _lazily("trust_newton", "trust_newton"),
        details=("radius",),
        is_dense=_always,
    ),
    Method(
        "sr1",
        "symmetric rank-one updates in a trust region",
        _lazily("sr1", "sr1"),
        TEXTBOOK_OPTIONS,
        ("radius",),
        is_dense=_always,
        patience=FIRST_ORDER_PATIENCE,
    ),
    Method(
        "bfgs",
        "BFGS updates of the inverse Hessian",
        _lazily("descent", "bfgs"),
        TEXTBOOK_OPTIONS,
        patience=FIRST_ORDER_PATIENCE,
        is_dense=_always,
    ),
    Method(
        "lbfgs",
        "BFGS from the last few steps, with no matrix",
        _lazily("descent", "lbfgs"),
        (*TEXTBOOK_OPTIONS, "memory"),
        patience=FIRST_ORDER_PATIENCE,
        max_iterations=MANY_ITERATIONS,
    ),
    Method(
        "gauss-newton",
        "least squares by orthogonal decomposition",
        _lazily("sqp.loop", "gauss_newton"),
        TEXTBOOK_OPTIONS,
        ("radius",),
        takes_constraints=True,
        needs_residuals=True,
        is_dense=lambda model, options: bool(
            model.rows or options.textbook or options.line_search or not model.residual_count
        ),
    ),
    Method(
        "oda-sqp",
        "dense SQP with the exact Hessian",
        _lazily("sqp.loop", "oda_sqp"),
        (*TEXTBOOK_OPTIONS, "gerschgorin_margin"),
        ("shift",),
        takes_constraints=True,
        is_dense=_always,
    ),
    Method(
        "oda-bfgs",
        "dense SQP with a damped BFGS matrix",
        _lazily("sqp.loop", "oda_bfgs"),
        SEARCH_OPTIONS,
        patience=FIRST_ORDER_PATIENCE,
        takes_constraints=True,
        is_dense=_always,
    ),
    Method(
        "interior-point",
        "primal-dual barrier method, dense or sparse",
        _lazily("interior.loop", "interior_point"),
        details=("shift", "barrier"),
        takes_constraints=True,
    ),
):
    register(_method)


def options_of(name: str) -> tuple[str, ...]:
    return AUTO_OPTIONS if name == AUTO else METHODS[name].options


def method_name(text: str, place: Place | None = None) -> str:
    """The registered name, whatever the case, hyphens and underscores: L-BFGS is lbfgs."""

    def bare(name: str) -> str:
        return "".join(filter(str.isalnum, name.lower()))

    known = [AUTO, *METHODS]
    for name in known:
        if bare(name) == bare(text):
            return name
    hint = did_you_mean(text, known) or f"the methods are {', '.join(known)}"
    raise ProblemError(f"unknown method '{text}'", place, hint)
