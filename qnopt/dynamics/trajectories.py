"""The solution of differential equations for each x, on a mesh that refines itself.

Newton's method solves the collocation equations on all intervals at once, from the nearest earlier
solution. Where that fails, the integrator supplies a guess. The mesh stays as it is for as long as
it is fine enough, so that near an optimum the methods see one smooth function.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnopt.arrays import EPSILON, Array, Indices, largest, quietly
from qnopt.dynamics.collocation import STAGES, TO_LEGENDRE, Collocation, Mesh
from qnopt.dynamics.equations import Linearised, Readings, Undefined
from qnopt.dynamics.integrator import TOO_QUICK, Breakdown, Integrator, Path
from qnopt.dynamics.odes import Odes
from qnopt.dynamics.timeline import Marks, Timeline
from qnopt.graph import make
from qnopt.graph.blocks import label
from qnopt.graph.frames import Site
from qnopt.graph.implicit import System
from qnopt.graph.nodes import Answer, Constant, Node, Variable, evaluate

# For an interval's last Legendre coefficient, which overstates its error about a hundredfold.
TOLERANCES = (1e-7, 1e-9, 1e-11)
OF_THE_TOLERANCE = 0.03  # a refinement aims at this, so that the next x seldom needs another
TRUE_ERROR = 0.01  # of that coefficient
FLOOR = 1e-6  # of a state's largest value: below it, its error counts as if it were this large
MOST_PARTS, MOST_REFINEMENTS, MOST_UNKNOWNS = 8, 24, 2_000_000
MOST_NEWTON_STEPS, SETTLED, CONTRACTION = 8, 1e-7, 0.5  # a step below SETTLED leaves its square
GUESS, CHECK = 1e-5, (1e-9, 1e-11, 1e-13)  # the integrator's tolerances; CHECK goes with TOLERANCES
STEPS_PER_INTERVAL = 6  # of the integrator, in a first mesh
FIRST_STEPS, LEAST_STEPS, MORE_STEPS = 200_000, 2000, 20  # later: so many times the first solve's
STEPS_AFTER_FAILURE = FIRST_STEPS // 10
REMEMBERED = 6  # solutions
NUDGE, SAME_SLOPE = 1e-4, 1e-3  # for the check of a derivative by central differences


class MeshSolution(NamedTuple):
    collocation: Collocation
    linearised: Linearised
    errors: Array


class Trajectories(System):
    inputs: list[Variable]

    def __init__(self, odes: Odes, inputs: list[Variable]) -> None:
        self.odes, self.inputs = odes, inputs
        self.parts: list[tuple[Indices, Node]] = []
        self.level, self.most_steps, self.is_in_use = 0, FIRST_STEPS, False
        self._forget()

    def _forget(self) -> None:
        self.recent: deque[MeshSolution] = deque(maxlen=REMEMBERED)
        self.failed: tuple[bytes, Breakdown | None] = (b"?", None)

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: v for k, v in vars(self).items() if k not in ("timeline", "integrator")}
        return kept | {"recent": deque(maxlen=REMEMBERED)}

    def add_reading(self, entries: Indices, times: Node) -> int:
        self.parts.append((entries, times))
        return len(self.parts) - 1

    @cached_property
    def timeline(self) -> Timeline:
        self.is_in_use = True
        return Timeline(self.odes, make.join([times for _, times in self.parts]))

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.odes)

    @quietly
    def answer(self, x: Array, part: int) -> Answer:
        if not (solution := self._solution(x)):
            return Undefined(len(self.parts[part][0]), len(x))
        return Readings(
            solution.linearised, self._matrix(solution.collocation, part), solution.errors
        )

    def _solution(self, x: Array) -> MeshSolution | None:
        known = next((each for each in self.recent if np.array_equal(each.linearised.x, x)), None)
        if known or self.failed[0] == x.tobytes():
            return known
        try:
            marks = self.timeline.marks(self._by_name(x))
            solution = marks and (
                self._from_a_neighbour(marks, x) or self._from_the_integrator(marks, x)
            )
        except Breakdown as breakdown:
            self.failed = x.tobytes(), breakdown
            if breakdown.what == TOO_QUICK:  # the next points must not each cost as much
                self.most_steps = min(self.most_steps, STEPS_AFTER_FAILURE)
            return None
        if not solution:
            self.failed = x.tobytes(), None
            return None
        self.recent.append(solution)
        return solution

    def _from_a_neighbour(self, marks: Marks, x: Array) -> MeshSolution | None:
        if not (near := self._nearest(marks, x)):
            return None
        old = near.linearised
        return self._refined(near.collocation, old.z + old.tangent(x - old.x), x, may_fail=True)

    def _nearest(self, marks: Marks, x: Array) -> MeshSolution | None:
        def distance(other: MeshSolution) -> float:
            old = other.linearised.x
            return float(np.nansum(np.abs(x - old) / (np.abs(x) + np.abs(old))))

        alike = (
            each
            for each in reversed(self.recent)
            if each.collocation.mesh.marks.order == marks.order
        )
        return min(alike, key=distance, default=None)

    def _from_the_integrator(self, marks: Marks, x: Array) -> MeshSolution:
        for tolerance in (GUESS, CHECK[0]):
            path = self._path(marks, x, tolerance)
            steps = sum(len(each.steps) for each in path.segments)
            self.most_steps = min(self.most_steps, max(LEAST_STEPS, MORE_STEPS * steps))
            for collocation in self._meshes(marks, x, path):
                if solution := self._refined(
                    collocation, self._on_mesh(path, collocation.mesh, x), x
                ):
                    return solution
        end = self._mark_times(marks, x)[-1]
        raise Breakdown(end, 0, "cannot be followed to six digits up to")

    def _meshes(self, marks: Marks, x: Array, path: Path) -> Iterator[Collocation]:
        """A mesh that is already compiled is worth a try, if it is of about the right size."""
        mesh, near = _mesh_along(path, marks), self._nearest(marks, x)
        if near and mesh.size / 2 <= near.collocation.mesh.size <= 4 * mesh.size:
            yield near.collocation
        yield Collocation(self.timeline, self.inputs, mesh)

    def _refined(
        self, collocation: Collocation, z: Array, x: Array, may_fail: bool = False
    ) -> MeshSolution | None:
        """With `may_fail`, a mesh that is far too coarse is left to the integrator."""
        tolerance = TOLERANCES[self.level]
        for _ in range(MOST_REFINEMENTS):
            if collocation.unknown.size > MOST_UNKNOWNS or not (
                solved := _newton(collocation, z, x)
            ):
                return None
            errors, relative = _errors(collocation, solved)
            if largest(relative) <= tolerance:
                return MeshSolution(collocation, solved, TRUE_ERROR * errors)
            if may_fail and largest(relative) > tolerance * MOST_PARTS**STAGES / 16:
                return None
            parts = np.ceil((relative / (OF_THE_TOLERANCE * tolerance)) ** (1 / STAGES))
            mesh, onto = collocation.mesh.split(np.clip(parts, 1, MOST_PARTS).astype(int))
            z = (onto @ solved.z.reshape(-1, collocation.width)).ravel()
            collocation = Collocation(self.timeline, self.inputs, mesh)
        return None

    def _path(
        self, marks: Marks, x: Array, tolerance: float, most_steps: int | None = None
    ) -> Path:
        """Its absolute tolerance takes the sizes of the states from an earlier solve."""
        variables, width = self._by_name(x), self.odes.state.size
        if self.recent:
            sizes = np.abs(self.recent[-1].linearised.z.reshape(-1, width)).max(axis=0)
        else:
            given = variables | {self.odes.time.name: self._mark_times(marks, x)[:1]}
            sizes = np.abs(evaluate([self.odes.start.values], given)[self.odes.start.values])
        sizes = np.where(sizes > 0, sizes, FLOOR * (largest(sizes) or 1.0))
        return self.integrator.path(
            marks, variables, (tolerance, tolerance * FLOOR * sizes), most_steps or self.most_steps
        )

    def _on_mesh(self, path: Path, mesh: Mesh, x: Array) -> Array:
        z, times = (
            np.empty((mesh.size, self.odes.state.size)),
            mesh.times(self._mark_times(mesh.marks, x)),
        )
        for k in np.unique(mesh.segment):
            own = mesh.segment == k
            z[mesh.points[own, 1:].ravel()] = path.segments[k].solution(times[own, 1:].ravel()).T
        z[mesh.mark_points] = path.at_marks
        return z.ravel()

    def _matrix(self, collocation: Collocation, part: int) -> Any:
        if part not in collocation.readings:
            (entries, times), mesh = self.parts[part], collocation.mesh
            if mesh.marks.reading_marks is None:
                assert isinstance(times, Constant) and isinstance(mesh.marks.times, Constant)
                points, weights = mesh.interpolation(mesh.marks.times.values, times.values)
            else:
                first = sum(len(each) for each, _ in self.parts[:part])
                points = mesh.mark_points[
                    mesh.marks.reading_marks[first : first + len(entries)], None
                ]
                weights = np.ones(points.shape)
            rows, columns = (
                np.repeat(np.arange(len(entries)), points.shape[1]),
                points * collocation.width + entries[:, None],
            )
            shape = len(entries), collocation.unknown.size
            collocation.readings[part] = sparse.csr_array(
                (weights.ravel(), (rows, columns.ravel())), shape
            )
        return collocation.readings[part]

    @quietly
    def failure(self, x: Array) -> tuple[Site, str] | None:
        if self._solution(x):
            return self.odes.sites[
                0
            ], "SciPy's integrator does not confirm the solution to six digits"
        odes, breakdown = self.odes, self.failed[1]
        if not breakdown:
            known = evaluate([self.timeline.start, self.timeline.readings], self._by_name(x))
            time, start = known[self.timeline.readings].min(), known[self.timeline.start][0]
            return odes.sites[
                0
            ], f"it is read at {odes.time_name} = {time:g}, before the start at {start:g}"
        which = sum(block.stretch.stop <= breakdown.state for block in odes.blocks)
        at = "" if breakdown.what.endswith(" to") else "at "
        when = f"{at}{odes.time_name} = {breakdown.time:.3g}"
        return odes.sites[which], f"{label(odes.blocks, breakdown.state)} {breakdown.what} {when}"

    @quietly
    def disagreement(self, x: Array) -> float:
        if not (solution := self._solution(x)):
            return 0.0  # its readings are NaN, which claims nothing
        mesh, z = solution.collocation.mesh, solution.linearised.z

        def independent(at: Array) -> Array:
            return self._on_mesh(
                self._path(mesh.marks, at, CHECK[self.level], 10 * self.most_steps), mesh, at
            )

        sizes = _sizes(solution.collocation, solution.linearised)
        try:
            worst = largest((independent(x) - z) / sizes)
            if self.odes.has_events:  # the equations do not see an event move, but differences do
                nudge = (
                    NUDGE
                    * np.where(x == 0, 1, x)
                    * np.random.default_rng(0).uniform(0.5, 1, len(x))
                )
                change = (independent(x + nudge) - independent(x - nudge)) / 2
                miss = self._read(solution, change - solution.linearised.tangent(nudge))
                if largest(miss) > SAME_SLOPE * largest(self._read(solution, change)):
                    return np.inf
        except Breakdown:
            return np.inf
        return worst

    def _read(self, solution: MeshSolution, z: Array) -> Array:
        return np.concatenate(
            [self._matrix(solution.collocation, k) @ z for k in range(len(self.parts))]
        )

    def tighten(self) -> bool:
        if self.level + 1 == len(TOLERANCES) or not self.recent:
            return False
        self.level += 1
        self.most_steps *= 2
        self._forget()
        return True

    def _by_name(self, x: Array) -> dict[str, Array]:
        ends = np.cumsum([0, *(each.size for each in self.inputs)])
        return {each.name: x[ends[k] : ends[k + 1]] for k, each in enumerate(self.inputs)}

    def _mark_times(self, marks: Marks, x: Array) -> Array:
        return evaluate([marks.times], self._by_name(x))[marks.times]


def _mesh_along(path: Path, marks: Marks) -> Mesh:
    segments, begins, ends = [np.zeros(0, int)], [np.zeros(0)], [np.zeros(0)]
    for k in np.flatnonzero(marks.is_apart):
        steps = path.segments[k].steps
        # The first few only feel their way from a tiny step.
        inner = steps[2 * STEPS_PER_INTERVAL : -STEPS_PER_INTERVAL // 2 : STEPS_PER_INTERVAL]
        edges = np.unique(np.concatenate([[0, 1], (inner - steps[0]) / (steps[-1] - steps[0])]))
        segments.append(np.full(len(edges) - 1, k))
        begins.append(edges[:-1])
        ends.append(edges[1:])
    return Mesh(marks, np.concatenate(segments), np.concatenate(begins), np.concatenate(ends))


def _newton(collocation: Collocation, z: Array, x: Array) -> Linearised | None:
    """None unless it contracts at once, since from further off it may find a spurious root."""
    equations, before = collocation.equations, np.inf
    for _ in range(MOST_NEWTON_STEPS):
        here = equations.at(z, x)
        step = here.solve(-here.residuals)
        z = z + step
        states = np.abs(z).reshape(-1, collocation.width)
        scale = states + FLOOR**0.5 * states.max(axis=0) + EPSILON / SETTLED * largest(z)
        length = largest(step / (scale.ravel() + np.finfo(float).tiny))
        if length <= SETTLED:
            return equations.at(z, x)
        if not length < CONTRACTION * before:
            return None
        before = length
    return None


def _sizes(collocation: Collocation, solved: Linearised) -> Array:
    """What each unknown's error is measured against: its state's size on its interval."""
    states, points = np.abs(solved.z).reshape(-1, collocation.width), collocation.mesh.points
    sizes = states.copy()
    sizes[points[:, 1:]] = states[points].max(axis=1, keepdims=True)
    sizes[collocation.mesh.mark_points[1:]] += sizes[collocation.mesh.mark_points[1:] - 1]
    floor = FLOOR * states.max(axis=0) + np.finfo(float).tiny
    if (is_slight := states.max(axis=0) < FLOOR**2 * largest(states)).any():  # mere rounding?
        terms = (
            solved.sweep.rounding()[solved.equations.tape.outputs[0]]
            .reshape(states.shape)
            .sum(axis=0)
        )
        floor += terms * (is_slight & (states.max(axis=0) < FLOOR**2 * terms))
    return np.ravel(sizes + floor)


def _errors(collocation: Collocation, solved: Linearised) -> tuple[Array, Array]:
    """For each unknown, and for each interval relative to the sizes of its states."""
    states, points = solved.z.reshape(-1, collocation.width), collocation.mesh.points
    last = np.abs(np.einsum("l,jld->jd", TO_LEGENDRE[-1], states[points]))
    errors = np.zeros_like(states)
    errors[points[:, 1:]] = last[:, None]
    sizes = _sizes(collocation, solved).reshape(states.shape)[points[:, 1]]
    return errors.ravel(), (last / sizes).max(axis=1, initial=0)
