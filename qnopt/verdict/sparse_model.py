"""The quadratic model of a large problem, with no dense matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.numerics.matrices import Matrix, SparseMatrix
from qnopt.verdict.active_set import ActiveSet
from qnopt.verdict.active_system import FLAT, ActiveSystem, stiffness_units
from qnopt.verdict.effort import Effort
from qnopt.verdict.quadratic import SOFT, Axis, LocalModel, drop_weakly_active, newton_axis

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_PRODUCTS = 40
MIXTURES = 3
FEW_ITERATIONS, MANY_ITERATIONS = 2, 12  # of inverse iteration: for any soft axis, and the softest
PROOF, PROOF_WITH_ROWS = 1000, 10  # SOFT over these is the curvature that counts as positive
HIDDEN, STEP_ACCURACY = 1e-3, 1e-6  # relative residuals of conjugate gradients


def factored_model(
    point: Point,
    active: ActiveSet,
    hessian: Matrix,
    typical: Array,
    effort: Effort,
    most_gain: float,
) -> LocalModel:
    """A step that promises more than `most_gain` runs into bounds that are all but active."""
    system = ActiveSystem(point, hessian, stiffness_units(point, hessian, typical), effort)
    # A shift that proves convexity must outweigh the regularisation, which is larger with rows.
    has_auxiliaries = isinstance(hessian, SparseMatrix) and hessian.auxiliaries.size
    proof = -SOFT / (PROOF_WITH_ROWS if point.model.rows or has_auxiliaries else PROOF)
    times, far = hessian.__matmul__, np.full(len(typical), np.inf)
    model = LocalModel(far, np.inf, "unchecked", list, times, active)
    if (shift := system.factor(active, proof)) == np.inf:
        return model
    gradient, to_bounds = point.lagrangian_gradient(active.y), active.step_to_bounds
    residual = np.where(active.rows, active.residuals + point.jacobian @ to_bounds, 0)
    free_step = system.step(-gradient - hessian @ to_bounds, residual)
    step = to_bounds + free_step
    gain = abs(float(gradient @ free_step + step @ (hessian @ step) / 2))
    if gain > most_gain:
        free_step = 0 * free_step
    strong = drop_weakly_active(point, active, hessian, typical, to_bounds + free_step)
    model = model._replace(step=step, gain=gain, strong=strong)
    if strong is not active and (shift := system.factor(strong, proof)) == np.inf:
        return model
    curvature = "strict" if shift < 0 else "flat" if shift <= FLAT else "unchecked"

    def find_axes() -> list[Axis]:
        axes = _axes(system, shift, curvature, free_step, typical)
        return [each for each in axes if system.is_tangent(each.vector)]

    return model._replace(curvature=curvature, find_axes=find_axes, restore=system.restoring)


def _axes(
    system: ActiveSystem, shift: float, curvature: str, step: Array, typical: Array
) -> list[Axis]:
    if curvature == "strict":
        softest = _inverse_iteration(system, typical, typical**-2.0, 0, FEW_ITERATIONS)
        newton = newton_axis(step, system.hessian.__matmul__, typical)
        return [softest._replace(is_soft=False), *newton]
    is_short = system.effort.is_short
    if curvature == "flat":  # a slight shift makes each iteration gain many digits
        count = FEW_ITERATIONS if is_short else MANY_ITERATIONS
        softest = _inverse_iteration(system, typical, typical**-2.0, 0, count)
    else:
        system.tighten(shift)
        softest = _inverse_iteration(system, typical, system.unit, 0, MANY_ITERATIONS)
    mixtures = [
        _inverse_iteration(system, typical, system.unit, seed, FEW_ITERATIONS)
        for seed in range(1, 2 if is_short else 1 + MIXTURES)
    ]
    # Inverse iteration finds only level axes; Newton's step, however short, points to inflections.
    return [softest, *mixtures, Axis(step)]


def _inverse_iteration(
    system: ActiveSystem, typical: Array, metric: Array, seed: int, count: int
) -> Axis:
    """Towards the direction that curves least in this metric."""
    vector = np.random.default_rng(seed).normal(size=len(typical)) * typical
    for _ in range(count):
        system.effort.check_time()
        vector = system.step(vector * metric)
        vector /= largest(vector / typical) or 1.0
    return Axis(vector, float(vector @ (system.hessian @ vector)))


def krylov_model(
    point: Point, active: ActiveSet, typical: Array, effort: Effort
) -> LocalModel | None:
    """With no constraints, from Hessian-vector products alone. None if they do not settle it.

    If conjugate gradients solve for a random right side and meet only positive curvature, every
    eigenvector had its chance to show itself: this is Lanczos's method in another form.
    """
    product = point.hessian_product()
    random = np.random.default_rng(0).standard_normal(len(typical)) / typical
    # Each eigenvector has a part of about 1/√n in it, which must not hide below the accuracy.
    softest = _conjugate_gradients(product, random, HIDDEN / len(typical) ** 0.5, effort)
    if softest is None:
        return None
    if (step := _conjugate_gradients(product, -point.gradient, STEP_ACCURACY, effort)) is None:
        return None
    axes = [Axis(softest, float(softest @ random), False), *newton_axis(step, product, typical)]
    gain = -float(point.gradient @ step) / 2
    return LocalModel(step, gain, "strict", axes.copy, product, active)


def _conjugate_gradients(
    product: Callable[[Array], Array], right: Array, accuracy: float, effort: Effort
) -> Array | None:
    solution, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    squares = float(right @ right)
    first = squares
    for count in range(MOST_PRODUCTS):
        if squares <= accuracy**2 * first:
            return solution
        if count >= MOST_PRODUCTS / 4 and squares > accuracy ** (count / MOST_PRODUCTS) * first:
            break  # at half the rate that it would need
        effort.check_time()
        image = product(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            return None
        solution += squares / curvature * direction
        residual -= squares / curvature * image
        squares, before = float(residual @ residual), squares
        direction *= squares / before
        direction += residual
    return None
