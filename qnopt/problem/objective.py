"""Every kind of objective as one scalar to minimise."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.frames import Site
from qnopt.graph.memory import check_memory, memory_for
from qnopt.graph.nodes import Node
from qnopt.graph.scope import Scope
from qnopt.graph.tensors import describe
from qnopt.language.syntax import Formula
from qnopt.problem.document import ObjectiveDeclaration
from qnopt.problem.observations import Fit, Likelihood
from qnopt.problem.problem import Goal
from qnopt.problem.rows_of_fit import along_residuals, blocks_of, one_or_each, require


def build_objective(
    scope: Scope, declared: ObjectiveDeclaration | None
) -> tuple[Node, int, Fit | Likelihood | None]:
    """The node to minimise, the sign that gives back the user's objective, and the fit."""
    if declared is None:
        return make.constant(0.0), 1, None
    if declared.has_distributions:
        from qnopt.problem.likelihood import build_likelihood

        with memory_for(declared.place):
            likelihood = build_likelihood(scope, declared)
        return likelihood.objective, -1, likelihood
    if declared.kind in ("residuals", "fit"):
        with memory_for(declared.place):
            fit = _fit(scope, declared)
            return half_sum_of_squares(fit.residuals), 1, fit
    objective = scalar_objective(scope, declared.formulas[0])
    if declared.kind == "minimize":
        return objective, 1, None
    return make.add([objective], [-1]), -1, None


def scalar_objective(scope: Scope, formula: Formula) -> Node:
    tensor = scope.tensor(formula)
    if tensor.shape:
        cause = f"the objective must be one number, but this is {describe(tensor.shape)}"
        raise ProblemError(cause, formula.span.place, f"add it up: sum({formula.span.excerpt})")
    return tensor.node


def goals_of(scope: Scope, declared: ObjectiveDeclaration | None) -> tuple[Goal, ...]:
    """Return the objectives, if there are several."""
    if not declared or len(declared.senses) < 2:
        return ()
    return tuple(
        Goal(" ".join(each.span.text.string.split()), sense, scalar_objective(scope, each))
        for each, sense in zip(declared.formulas, declared.senses, strict=True)
    )


def half_sum_of_squares(residuals: Node) -> Node:
    return make.multiply(make.constant(0.5), make.total(make.apply("power2", residuals)))


def plain_residuals(
    scope: Scope, declared: ObjectiveDeclaration
) -> tuple[list[Site], Node | None, Node | None, Node]:
    """As `_curves`, for either kind of least squares, before any weight or loss."""
    observed = curve = None
    if declared.kind == "fit":
        sites, observed, curve, residuals = _curves(scope, declared)
    else:
        parts = [scope.tensor(formula) for formula in declared.formulas]
        check_memory(sum(part.node.size for part in parts), declared.place)
        residuals, span = make.join([part.node for part in parts]), declared.formulas[0].span
        sites = [Site(span, None, (residuals.size,), parts[0].axes if len(parts) == 1 else (1,))]
    return sites, observed, curve, residuals


def _fit(scope: Scope, declared: ObjectiveDeclaration) -> Fit:
    sites, observed, curve, residuals = plain_residuals(scope, declared)
    if not residuals.size:
        raise ProblemError("there are no residuals", declared.place)
    weights = None
    if declared.sigma:
        sigma = one_or_each(scope, declared.sigma, "sigma", sites)
        require(sigma > 0, sigma, declared.sigma, "sigma must be above 0")
        residuals, weights = make.apply("divide", residuals, make.constant(sigma)), sigma**-2
    elif declared.weights:
        residuals, weights = _weighted(scope, declared.weights, residuals, sites)
    scale = scope.number(declared.loss_scale, "loss_scale") if declared.loss_scale else 1.0
    if declared.loss_scale and not 0 < scale < np.inf:
        raise ProblemError("loss_scale must be above 0", declared.loss_scale.span.place)
    return Fit(
        residuals=bent(residuals, declared.loss, make.constant(scale))
        if declared.loss
        else residuals,
        weighted=residuals,
        weights=weights,
        known_variance=declared.sigma is not None,
        loss=declared.loss,
        loss_scale=scale,
        observed=observed,
        curve=curve,
        curves=tuple(blocks_of(declared, sites)),
        errors=declared.errors,
    )


def _curves(scope: Scope, declared: ObjectiveDeclaration) -> tuple[list[Site], Node, Node, Node]:
    """Each formula's site; then, end to end, what is observed, the models and the residuals."""
    sites, nodes = [], []
    for written in declared.curves:
        sides = [scope.tensor(formula) for formula in written]
        site = tensors.common_site(sides, written[1].span)
        observed, model = (tensors.at_each_entry(side, site) for side in sides)
        sites.append(site)
        nodes.append((observed, model, make.subtract(model, observed, site)))
    observed, model, residuals = map(make.join, zip(*nodes, strict=True))
    return sites, observed, model, residuals


def _weighted(
    scope: Scope, formula: Formula, residuals: Node, sites: list[Site]
) -> tuple[Node, Array]:
    """V times the residuals, where W = VᵀV, and W."""
    count = residuals.size
    weights: Array = np.empty(0)
    if len(sites) == 1:
        tensor = along_residuals(scope, formula, sites[0])
        weights = tensors.values_of(tensor, formula, "weights")[0]
    if weights.shape != (count, count):
        weights = one_or_each(scope, formula, "weights", sites)
        require(weights >= 0, weights, formula, "a weight must be 0 or more")
        return make.apply("multiply", make.constant(np.sqrt(weights)), residuals), weights
    sizes = np.sqrt(np.abs(np.diag(weights)))
    if not (np.abs(weights - weights.T) <= 1e-10 * np.outer(sizes, sizes)).all():
        raise ProblemError("the matrix of weights must be symmetric", formula.span.place)
    try:
        root = np.linalg.cholesky(weights).T
    except np.linalg.LinAlgError:
        cause = "the matrix of weights must be positive definite"
        raise ProblemError(cause, formula.span.place) from None
    return make.matrix_product(root, residuals), weights


def bent(residuals: Node, loss: str, scale: Node) -> Node:
    """r·√(ρ(z)/z) with z = (r/scale)², whose square is the loss scale²·ρ(z)."""
    one, two = make.constant(1.0), make.constant(2.0)
    z = make.apply("power2", make.apply("divide", residuals, scale))
    if loss == "soft_l1":  # ρ = 2(√(1 + z) − 1)
        root = make.apply("sqrt", make.add([one, z], [1, 1]))
        ratio = make.apply("divide", two, make.add([one, root], [1, 1]))
    elif loss == "huber":  # ρ = z up to 1, then 2√z − 1
        far = make.apply("max", z, one)
        rho = make.subtract(make.multiply(two, make.apply("sqrt", far)), one)
        ratio = make.apply("divide", rho, far)
    else:  # cauchy: ρ = log(1 + z); near 0 its Padé form, since ρ/z is 0/0 there
        small, six = make.constant(1e-5), make.constant(6.0)
        far = make.apply("max", z, small)
        below = make.add([six, make.multiply(make.constant(4.0), z)], [1, 1])
        pade = make.apply("divide", make.add([six, z], [1, 1]), below)
        exact = make.apply("divide", make.apply("log1p", far), far)
        ratio = make.apply("choose", make.apply("at_most", z, small), pade, exact)
    return make.multiply(residuals, make.apply("sqrt", ratio))
