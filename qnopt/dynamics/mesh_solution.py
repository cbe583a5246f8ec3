"""Newton's method on one mesh, and the checks of what it finds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.dynamics.collocation import TO_LEGENDRE, Collocation
from qnopt.dynamics.equations import Linearised
from qnopt.dynamics.surfaces import SLIDING
from qnopt.graph.nodes import Node, evaluate

FLOOR = 1e-6  # of a state's largest value: below it, its error counts as if it were this large
MOST_NEWTON_STEPS, SETTLED, CONTRACTION = 8, 1e-7, 0.5  # a step below SETTLED leaves its square
MOST_CHORD_STEPS, QUICK, CONVERGED = 4, 0.02, 1e-14  # with factors that are kept
ROUNDING = 0.03  # of the tolerance: shorter steps that cease to shrink are due to it
CONSISTENT = 1e-7  # relative: how far an event may be out of order, or a state on the wrong side
AT_REST = 1e-7  # of a state's whole change: the most in the second half of the horizon
COARSEST = 12  # times the cell of a pulse: the longest interval that resolves it


class MeshSolution(NamedTuple):
    collocation: Collocation
    linearised: Linearised
    errors: Array
    variables: dict[str, Array]

    def value(self, node: Node) -> Array:
        return evaluate(
            [node], self.variables | {self.collocation.unknown.name: self.linearised.z}
        )[node]

    @property
    def mark_times(self) -> Array:
        return self.value(self.collocation.times)

    def states_at(self, times: Array) -> Array:
        """Return a row for each time. At a mark it is the value after any jump."""
        marks = np.maximum.accumulate(self.mark_times)
        points, weights = self.collocation.mesh.interpolation(marks, times)
        return np.asarray(
            np.einsum("tl,tld->td", weights, self.collocation.states(self.linearised.z)[points])
        )

    def keeps_its_events(self) -> bool:
        """Tell whether the marks are still in order, and no surface is crossed between them."""
        own, marks = self.collocation, self.mark_times
        if not own.modes.size:
            return True
        if (np.diff(marks) < -CONSISTENT * np.ptp(marks)).any():
            return False
        terms = self.value(own.terms).reshape(own.modes.shape)
        sides = np.where(own.modes == SLIDING, 0.0, own.modes * terms)
        is_on_its_side = ~(sides < -CONSISTENT * np.abs(terms).max(axis=0))
        return (
            bool(is_on_its_side.all())
            and largest(self.linearised.z[own.of_events.stop :]) <= 1 + CONSISTENT
        )

    def unresolved(self, cells: Array) -> Array:
        """Return those cells of pulses at which the mesh is coarse, felt by a stage or not."""
        if not len(cells):
            return cells
        ends = self.collocation.mesh.times(self.mark_times)[:, [0, -1]]
        around = ends[:, 0].searchsorted(cells.mean(axis=1)).clip(1) - 1
        return np.asarray(cells[(np.diff(ends[around]) > COARSEST * np.diff(cells))[:, 0]])


def restless_state(early: Array, late: Array, tolerance: float = AT_REST) -> int | None:
    """Return a state that still moves in the late rows, beside how it has moved in all."""
    allowed = tolerance * (
        np.ptp(np.vstack([early, late]), axis=0) + FLOOR * np.abs(late).max(axis=0)
    )
    moves = np.ptp(late, axis=0) > allowed + EPSILON * largest(late)
    return int(moves.argmax()) if moves.any() else None


def predicted(collocation: Collocation, old: Linearised, x: Array) -> Array:
    """Follow the tangent, but let a state that keeps its sign fall by a factor, short of zero."""
    z = old.z + old.tangent(x - old.x)
    before, after = collocation.states(old.z), collocation.states(z)
    slight = FLOOR * np.abs(before).max(axis=0)
    keeps_sign = (before >= -slight).all(axis=0) | (before <= slight).all(axis=0)
    falls = keeps_sign & (before != 0) & (after / before < 1)
    after[falls] = before[falls] * np.exp(after[falls] / before[falls] - 1)
    return z


def newton(
    collocation: Collocation, z: Array, x: Array, near: Linearised | None, tolerance: float
) -> Linearised | None:
    """Return None unless it contracts at once, since from further off it may find a spurious root.

    Factors are kept for as long as they contract quickly. It stops at the square of the mesh's
    `tolerance`, or at rounding.
    """
    equations, before, factorings = collocation.equations, np.inf, 0
    converged = max(CONVERGED, tolerance**2)
    factored = near if near and near.equations is equations else None
    for _ in range(MOST_NEWTON_STEPS * MOST_CHORD_STEPS):
        here = equations.at(z, x)
        step = factored.solve(-here.residuals) if factored else z
        with_old = _length(collocation, step, z) if factored else np.inf
        is_slight = with_old < ROUNDING * tolerance
        if is_slight and with_old >= CONTRACTION * before:
            return here
        if not (is_chord := is_slight or with_old < QUICK * min(before, 1.0)):
            step, factored, factorings = here.solve(-here.residuals), here, factorings + 1
        z = z + step
        is_held = _held_at_zero(collocation, here, z)
        collocation.states(z)[:, is_held] = collocation.states(step)[:, is_held] = 0.0
        length = _length(collocation, step, z)
        if length * (length / before or 1.0 if is_chord else length) <= converged:
            return equations.at(z, x)
        is_first = factorings == 1 and not is_chord  # old factors may have understated the way
        if (
            not length < (np.inf if is_first else CONTRACTION * before)
            or factorings == MOST_NEWTON_STEPS
        ):
            return None
        before = length
    return None


def _held_at_zero(collocation: Collocation, here: Linearised, z: Array) -> Mask:
    """Mark the states that are mere rounding, as a body's are if it sticks throughout.

    No step is short beside them. Their own equations must hold at 0, since units may be tiny.
    """
    if not len(collocation.sliding):
        return np.zeros(collocation.width, bool)
    states, allowed = collocation.states(z), CONVERGED * collocation.states(_term_sizes(here))
    is_held: Mask = np.abs(states).max(axis=0) <= largest(allowed)
    while is_held.any():
        zeroed = np.append(np.where(is_held, 0.0, states), z[collocation.of_states :])
        misses = np.abs(collocation.states(collocation.equations.at(zeroed, here.x).residuals))
        holds = (misses <= 10 * allowed.max(axis=0)).all(axis=0)
        if holds[is_held].all():
            break
        is_held &= holds
    return is_held


def _term_sizes(solved: Linearised) -> Array:
    return np.asarray(solved.sweep.rounding()[solved.equations.tape.outputs[0]])


def _length(collocation: Collocation, step: Array, z: Array) -> float:
    states = np.abs(collocation.states(z))
    scale = states + FLOOR**0.5 * states.max(axis=0) + EPSILON / SETTLED * largest(states)
    return largest(collocation.states(step) / (scale + np.finfo(float).tiny))


def sizes_of(collocation: Collocation, solved: Linearised, floors: Array | float) -> Array:
    """What each unknown's error is measured against: its state's size on its interval."""
    states, points = np.abs(collocation.states(solved.z)), collocation.mesh.points
    sizes = states.copy()
    sizes[points[:, 1:]] = states[points].max(axis=1, keepdims=True)
    sizes[collocation.mesh.mark_points[1:]] += sizes[collocation.mesh.mark_points[1:] - 1]
    floor = floors * states.max(axis=0) + np.finfo(float).tiny
    if (is_slight := states.max(axis=0) < FLOOR**2 * largest(states)).any():  # mere rounding?
        terms = collocation.states(_term_sizes(solved)).sum(axis=0)
        floor += terms * (is_slight & (states.max(axis=0) < FLOOR**2 * terms))
    return np.ravel(sizes + floor)


def errors_of(collocation: Collocation, solved: Linearised, floors: Array) -> tuple[Array, Array]:
    """For each unknown, and for each interval relative to the sizes of its states."""
    states, points = collocation.states(solved.z), collocation.mesh.points
    last = np.abs(np.einsum("l,jld->jd", TO_LEGENDRE[-1], states[points]))
    errors = np.zeros_like(states)
    errors[points[:, 1:]] = last[:, None]
    sizes = sizes_of(collocation, solved, floors).reshape(states.shape)[points[:, 1]]
    return np.pad(errors.ravel(), (0, len(solved.z) - errors.size)), (last / sizes).max(
        axis=1, initial=0
    )
