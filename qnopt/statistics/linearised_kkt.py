"""The KKT conditions at a solution, linearised, with every active constraint held:

    ⎡ H  Jᵀ ⎤ ⎡ dx ⎤     ⎡ force ⎤
    ⎣ J  0  ⎦ ⎣ dy ⎦ = - ⎣ drift ⎦

Its solution is the derivative of the optimum under the conditions of Fiacco's (1976) theorem:
independent constraints, multipliers that are not 0, and positive curvature. Where one of the first
two fails, it still is if the equations have a solution that asks no force of a weak constraint.
"""

from __future__ import annotations

from enum import Enum
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.verdict.active_set import find_contacts
from qnopt.verdict.active_system import EXACT_ROW, ActiveSystem, stiffness_units
from qnopt.verdict.measures import LAST_DIGITS, Measures
from qnopt.verdict.projection import Projector

MARGIN = 10.0  # times the error of the point: a constraint that close may be active
UNMET = 1e-5  # of an equation's terms: a larger residual is more than the error of the point
LEAK = 1e-3  # of a force: at a vertex it moves nothing, but its rounding still reaches the rows
STEADY = 0.1  # of the curvature: the most it may change within the error of the point
FLAT_SHIFT = 1e-8  # of the stiffness; it keeps rounding from passing for curvature


class Obstacle(Enum):
    """Why a derivative does not exist, as a warning says it."""

    NO_OPTIMUM = "the run found no optimum"
    FLAT = "the minimum is flat, so the variables have none"
    TILTED = "the minimum is flat, and a change would tilt it"
    WEAK = "a weakly active constraint or bound holds the variables on one side only"
    PULLED_APART = "active constraints or bounds that depend on each other would be pulled apart"
    STEP = "a formula sits exactly on a step or a kink"
    UNDEFINED = "a formula has no finite slope here"


class LinearisedKkt:
    """Factored once, for any number of right-hand sides."""

    def __init__(self, measures: Measures) -> None:
        point, active, local = measures.point, measures.active, measures.local
        self.point, self.measures, model = point, measures, point.model
        self.slopes: Matrix = abs(point.jacobian)  # type: ignore[assignment]
        sizes = measures.sizes
        self.step = step = np.abs(local.step) if local else np.zeros(model.size)
        self.contacts = contacts = find_contacts(
            point,
            MARGIN * (step + measures.tolerance * sizes.scale),
            MARGIN * (self.slopes @ step + measures.tolerance * sizes.rows),
        )
        self.held = (contacts.bound_side != 0) | active.bounds
        self.rows = (contacts.row_side != 0) | active.rows | model.is_equality
        strong = local.strong if local else active
        # Beside an infinite slope the verdict doubts every bound, but a clear force is no doubt.
        is_clear = np.abs(active.z) * sizes.typical > UNMET * measures.magnitude
        self.strong_bounds = strong.bounds | (is_clear & point.is_singular)
        self.strong_rows = strong.rows | model.is_equality
        self.is_flat = False
        if not self.held.all():
            self._factor()

    def _factor(self) -> None:
        point, measures = self.point, self.measures
        hessian = point.hessian(measures.active.y)
        self.is_flat = bool(measures.local and measures.local.curvature == "flat")
        self.is_flat |= not matrices.is_finite(matrices.scaled(hessian, None, 1.0 * ~self.held))
        self.hessian = matrices.finite_part(hessian)
        self.unit = stiffness_units(point, self.hessian, measures.sizes.typical)
        self.system = ActiveSystem(point, self.hessian, self.unit)
        active = measures.active._replace(bounds=self.held, rows=self.rows)
        self.is_flat |= self.system.factor(active, FLAT_SHIFT * self.is_flat) > 0
        self.is_flat = self.is_flat or not self._is_regular()

    def _is_regular(self) -> bool:
        """Whether a random force is balanced, and by curvature that the exact solution has too.

        That of x⁴ is positive wherever a run ends, but is all owed to the error of the point.
        """
        point, measures, still = self.point, self.measures, np.zeros(len(self.rows))
        draw, typical = np.random.default_rng(0).normal(size=len(self.unit)), measures.sizes.typical
        rates, left = self._solved(draw * np.sqrt(self.unit), still)
        if not (measures.is_strict or largest(left * self.system.free) <= UNMET):
            return False
        if largest(rates * np.sqrt(self.unit)) <= UNMET:  # a vertex needs no curvature
            return True
        error = (self.step + LAST_DIGITS * np.abs(point.x)) * ~self.held
        nearby = point.model.at(point.x + np.copysign(error, point.x))
        change = nearby.hessian_product(measures.active.y)(rates) - self.hessian @ rates
        correction, _ = self._solved(np.where(self.held, 0.0, change), still)
        return largest(correction / typical) <= STEADY * largest(rates / typical)

    def solve(
        self, force: Array, drift: Array, drift_terms: Array, parameter: float
    ) -> tuple[Array, Obstacle | None]:
        """The rates of the variables that no bound holds, and 0 for the others."""
        point, typical = self.point, self.measures.sizes.typical
        rates, reach, left = np.zeros(len(force)), np.zeros(len(force)), np.zeros(len(force))
        pull, allowed = force, UNMET * np.abs(force)
        if not self.held.all():
            rates, left = self._solved(force, drift)
            if not self.is_flat and (self.system.q[self.rows] > EXACT_ROW).any():
                # Dependent rows were regularised, and gave way a little.
                rates = rates + self._solved(left, point.jacobian @ rates + drift)[0]
            free, root = self.system.free, np.sqrt(self.unit)
            reach = free * (largest(rates * root) + LEAK * largest(force * free))
            pull = force + self.hessian @ rates
            size = largest(force * free) + largest(drift * self.system.weights)
            allowed = allowed + UNMET * size * root
            # A force that is 0 at the exact solution is as large here as the point's error.
            error = MARGIN * self.measures.tolerance * typical
            allowed += self.unit * error / max(abs(parameter), 1.0)
        unmet = np.abs(point.jacobian @ rates + drift)
        if not (unmet <= UNMET * (drift_terms + self.slopes @ reach))[self.rows].all():
            return rates, Obstacle.TILTED if self._tilts(left, allowed) else Obstacle.PULLED_APART
        if self.is_flat:
            return rates, Obstacle.TILTED if self._tilts(left, allowed) else Obstacle.FLAT
        if not self._needs_weak(pull, allowed):
            return rates, None
        # At the end of a level edge, the pull decides which end is best.
        local = self.measures.local
        is_edge = self.measures.is_proof or (local and local.curvature == "flat")
        return rates, Obstacle.TILTED if is_edge else Obstacle.WEAK

    def _solved(self, force: Array, drift: Array) -> tuple[Array, Array]:
        """dx, and the force that it leaves unbalanced."""
        system = self.system
        solved = system.kkt.solve(-force * system.free, -drift * system.weights)
        rates, dy = solved.step * system.free, solved.multipliers * system.weights
        return rates, force + self.hessian @ rates + dy @ self.point.jacobian

    def _tilts(self, left: Array, allowed: Array) -> bool:
        return self.is_flat and not (np.abs(left) <= allowed)[~self.held].all()

    def _needs_weak(self, pull: Array, allowed: Array) -> bool:
        """A multiplier of 0 can change one way only, so the strong ones must balance the pull."""
        if (self.held == self.strong_bounds).all() and (self.rows == self.strong_rows).all():
            return False
        if self.strong_rows.any() and not self.strong_bounds.all():
            y = self._projector.multipliers(pull)
            typical = self.measures.sizes.typical * ~self.strong_bounds
            rounding = UNMET * largest(pull * typical) / self.measures.sizes.typical
            pull, allowed = pull + y @ self.point.jacobian, allowed + rounding
        return not (np.abs(pull) <= allowed)[~self.strong_bounds].all()

    @cached_property
    def _projector(self) -> Projector:
        metric = self.measures.sizes.typical * ~self.strong_bounds
        return Projector(self.point, self.strong_rows, metric)
