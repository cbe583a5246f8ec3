"""How far a point is from meeting the KKT conditions, in measures that have no units."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import DEAD_ENDS, EPSILON, Array, Mask, largest
from qnopt.model.form import is_linear
from qnopt.model.scaling import MANY_VARIABLES
from qnopt.numerics import matrices
from qnopt.verdict.active_set import (
    ActiveSet,
    Contacts,
    find_active_set,
    find_contacts,
    without_multipliers,
)
from qnopt.verdict.certificate import Certificate, certify, multipliers_of_a_set_objective
from qnopt.verdict.dense_model import dense_model
from qnopt.verdict.effort import Effort
from qnopt.verdict.quadratic import LocalModel, drop_weakly_active
from qnopt.verdict.sizes import (
    NEAR_ZERO,
    REACH,
    Sizes,
    Standard,
    find_sizes,
    refined,
    relative_violation,
)

if TYPE_CHECKING:
    from qnopt.model.model import Point

ROUNDING = 16 * EPSILON  # of the terms of f: eight times the bound on its rounding error
LAST_DIGITS = 4 * EPSILON  # of x: no method can place it more closely
TOWARDS_ZERO = 100.0  # a variable within so many Newton steps of 0 may be on its way there
MATRIX_FREE = 200_000  # entries of the formulas, from which products are tried before a Hessian


@dataclass(frozen=True)
class Measures:
    point: Point
    standard: Standard
    sizes: Sizes
    active: ActiveSet
    feasibility: float
    pinned: Mask | None = None  # variables that count as on their bound, though they are beside it
    duality_gap: float = math.inf  # of the method's multipliers, if they are a certificate
    local: LocalModel | None = None  # None where the point is not feasible, or beyond doubles
    stiffness: Array | float = 0.0  # |Hⱼⱼ|
    step: float = math.inf  # Newton's, against each variable's scale
    gain: float = math.inf  # what the objective can still gain
    slack_gain: float = 0.0  # the part of it that lies in reaching the active constraints
    magnitude: float = 0.0  # of the objective: its value, or where that is near 0, its terms
    noise: float = 0.0  # the least change of the objective that means anything
    is_proof: bool = False  # whether the multipliers alone prove a global optimum

    @property
    def tolerance(self) -> float:
        return self.standard.tolerance

    @property
    def is_feasible(self) -> bool:
        return self.feasibility <= self.tolerance

    @property
    def is_accurate(self) -> bool:
        """A short step can also mean huge curvature, as for log(x) near 0, with a large gain."""
        return self.step <= self.tolerance and self.gain <= self.tolerance * self.magnitude

    @property
    def is_stationary(self) -> bool:
        return self.stationarity <= self.tolerance

    @property
    def stationarity(self) -> float:
        """Newton's step, or what is left to gain where that is the better evidence or the worse."""
        gain, is_lost = self._share(self.gain), self.gain <= self.noise
        left = self.step if gain <= self.tolerance else max(self.step, gain)
        if is_lost and not left <= self.tolerance:  # along a level direction, any step is long
            left = gain
        return min(left, self._share(self.duality_gap)) if self.is_certified else left

    @property
    def complementarity(self) -> float:
        return self._share(self.slack_gain)

    def _share(self, gain: float) -> float:
        """Return a gain over the objective's magnitude. Mere rounding is within the tolerance."""
        if self.noise > self.tolerance * self.magnitude:
            return self.tolerance * (gain / self.noise)
        return gain / self.magnitude if self.magnitude else math.inf if gain else 0.0

    @property
    def is_certified(self) -> bool:
        return self.duality_gap < math.inf and self.local is not None

    @property
    def is_strict(self) -> bool:
        return self.local is not None and self.local.curvature == "strict"

    @property
    def slope(self) -> float:
        """The largest change of the Lagrangian over one scale of a free variable."""
        gradient = self.point.lagrangian_gradient(self.active.y) + self.active.z
        return largest(gradient * self.sizes.scale)


def lagrangian_terms(point: Point, active: ActiveSet) -> float:
    rows = np.abs(active.y) @ (point.row_terms + np.abs(active.targets))
    return point.objective_terms + float(rows)


def measure(
    point: Point,
    standard: Standard,
    effort: Effort,
    offered: Array | None = None,
    pinned: Mask | None = None,
    only_if_certified: bool = False,
) -> Measures:
    tolerance, sizes = standard.tolerance, find_sizes(point, standard)
    contacts = find_contacts(point, tolerance * sizes.scale, tolerance * sizes.rows, pinned)
    feasibility = relative_violation(point, sizes)
    if not feasibility <= tolerance:
        return Measures(point, standard, sizes, without_multipliers(point, contacts), feasibility)
    exact = None if point.model.size <= MANY_VARIABLES else multipliers_of_a_set_objective(point)
    if certificate := _certified(
        point, sizes, contacts, offered if exact is None else exact, standard
    ):
        active, gap = certificate.active, certificate.gap
        if exact is not None or (not point.model.is_dense and is_linear(point.model.problem)):
            return _proved(Measures(point, standard, sizes, active, feasibility, pinned, gap))
    elif only_if_certified:
        return Measures(point, standard, sizes, without_multipliers(point, contacts), feasibility)
    else:
        active, gap = find_active_set(point, sizes, contacts, effort, offered), math.inf
    measures = Measures(point, standard, sizes, active, feasibility, pinned, gap)
    try:
        return _with_local_model(measures, effort)
    except DEAD_ENDS:  # the Hessian overflows
        return measures


def _proved(measures: Measures) -> Measures:
    """Complete the measures of a point whose multipliers prove it, with no factorisation."""
    point, none = measures.point, np.zeros(measures.point.model.size)
    flat = point.zero_hessian()
    strong = drop_weakly_active(point, measures.active, flat, measures.sizes.typical, none)
    local = LocalModel(none, 0.0, "unchecked", list, np.zeros_like, strong)
    return replace(_completed(measures, local), is_proof=True)


def _certified(
    point: Point, sizes: Sizes, contacts: Contacts, offered: Array | None, standard: Standard
) -> Certificate | None:
    """Huge multipliers make rounding look large, so the gap must be within the tolerance too."""
    if offered is None or not point.model.rows:
        return None

    found = certify(point, sizes, contacts, offered, standard.tolerance)
    terms = lagrangian_terms(point, found.active)
    magnitude = _magnitude(point, sizes, standard, point.objective_terms)
    is_closed = found.gap <= standard.tolerance * magnitude and found.unsettled <= ROUNDING * terms
    return found if is_closed else None


def _magnitude(
    point: Point, sizes: Sizes, standard: Standard, terms: float, stiffness: Array | float = 0.0
) -> float:
    """Return the objective's value, unless an offset makes up nearly all of it.

    Terms that cancel say how large f could be, but they excuse no more than a gain of 1 would.
    """
    change = float((np.abs(point.gradient) + stiffness * sizes.near) @ sizes.near)
    value = standard.without_offset(np.abs(point.objective), REACH * change)
    return max(float(value), min(terms, 1.0))


def _with_local_model(measures: Measures, effort: Effort) -> Measures:
    point, active, sizes = measures.point, measures.active, measures.sizes
    is_long = len(point.evaluation.sweep.values) >= MATRIX_FREE and not point.model.is_dense
    if is_long and not (point.model.rows or active.touching.any()):
        from qnopt.verdict.sparse_model import krylov_model

        if local := krylov_model(point, active, sizes.typical, effort):
            return _completed(measures, local)
    hessian = matrices.finite_part(point.hessian(active.y))
    measures = _in_own_sizes(
        replace(measures, stiffness=np.abs(matrices.diagonal(hessian))), effort
    )
    if measures.active is not active and point.model.rows:
        hessian = matrices.finite_part(point.hessian(measures.active.y))
    active, typical = measures.active, measures.sizes.typical
    if not point.model.is_dense:
        from qnopt.verdict.sparse_model import factored_model

        local = factored_model(point, active, hessian, typical, effort, measures.duality_gap)
        return _completed(measures, local)
    noise = ROUNDING * lagrangian_terms(point, active)
    return _completed(measures, dense_model(point, active, matrices.dense(hessian), typical, noise))


def _in_own_sizes(measures: Measures, effort: Effort) -> Measures:
    """The Lagrangian tells more closely how large a small variable is, and if it is on a bound."""
    point, model, active = measures.point, measures.point.model, measures.active
    forces, terms = np.abs(point.gradient), lagrangian_terms(point, active)
    if model.rows:
        forces = forces + np.abs(active.y) @ abs(point.jacobian)
    stiffness = np.asarray(measures.stiffness)
    sizes = refined(measures.sizes, point, forces, stiffness, terms, measures.standard)
    if not model.has_bounds or measures.duality_gap < math.inf:
        return replace(measures, sizes=sizes)
    # A bound also counts if Newton's step would cross it, and reaching it gains mere rounding.
    slope = point.lagrangian_gradient(active.y)
    gap = np.where(slope > 0, point.x - model.lower, model.upper - point.x)
    is_beside = (gap <= NEAR_ZERO * sizes.near) & (gap * stiffness < np.abs(slope))
    is_beside &= gap * np.abs(slope) <= ROUNDING * terms
    slack = np.maximum(measures.tolerance * sizes.scale, np.where(is_beside, gap, 0.0))
    contacts = find_contacts(point, slack, measures.tolerance * sizes.rows, measures.pinned)
    if (((contacts.bound_side != 0) | contacts.pinned) != active.touching[: model.size]).any():
        active = find_active_set(point, sizes, contacts, effort, active.y)
    return replace(measures, sizes=sizes, active=active)


def _completed(measures: Measures, local: LocalModel) -> Measures:
    point, active, scale = measures.point, measures.active, measures.sizes.scale
    terms, size = lagrangian_terms(point, active), np.abs(point.x)
    slack_gain = np.abs(active.y) @ np.abs(active.residuals)
    slack_gain += np.abs(active.z) @ np.abs(active.step_to_bounds)
    stiffness = measures.stiffness * ~active.bounds
    # A variable that is not on its way to 0 is held to its own size, however small that is.
    may_vanish = size <= np.maximum(TOWARDS_ZERO * np.abs(local.step), measures.tolerance * scale)
    potential = terms + float(stiffness @ scale**2) + float(np.abs(point.gradient) @ scale)
    # As f goes to 0 so does its rounding error, but x cannot take a step within its last digits.
    out_of_reach = np.minimum(LAST_DIGITS * size, 10 * np.abs(local.step))
    return replace(
        measures,
        local=local,
        step=largest(local.step / np.where(may_vanish, scale, np.minimum(size, scale))),
        gain=min(local.gain + float(slack_gain), measures.duality_gap),
        slack_gain=min(float(slack_gain), measures.duality_gap),
        magnitude=_magnitude(point, measures.sizes, measures.standard, potential, stiffness),
        noise=ROUNDING * terms + float(stiffness @ out_of_reach**2),
    )
