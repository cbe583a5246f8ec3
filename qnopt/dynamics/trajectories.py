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

from qnopt.arrays import Array, Indices, largest, quietly
from qnopt.dynamics.collocation import STAGES, Collocation, Mesh
from qnopt.dynamics.equations import Linearised, Readings, Undefined
from qnopt.dynamics.flow import Formulas
from qnopt.dynamics.integrator import Integration, Path, Tolerances
from qnopt.dynamics.mesh_solution import (
    FLOOR,
    MeshSolution,
    errors_of,
    newton,
    predicted,
    restless_state,
    sizes_of,
)
from qnopt.dynamics.odes import Odes
from qnopt.dynamics.pulses import NO_CELLS, Pulses
from qnopt.dynamics.sliding import modes_at_marks
from qnopt.dynamics.stepping import LOST, TOO_QUICK, Breakdown
from qnopt.dynamics.surfaces import Surfaces
from qnopt.dynamics.timeline import Marks, Timeline
from qnopt.graph import make
from qnopt.graph.blocks import label
from qnopt.graph.frames import Site
from qnopt.graph.implicit import Part, System
from qnopt.graph.nodes import Answer, Constant, Node, Variable, evaluate

OF_THE_TOLERANCE = 0.03  # a refinement aims at this, so that the next x seldom needs another
TRUE_ERROR = 0.01  # of that coefficient
MOST_PARTS, MOST_REFINEMENTS, MOST_UNKNOWNS = 8, 24, 2_000_000
MOST_MERGED = 4  # intervals into one
GUESS, CLOSE_GUESS = 1e-5, 1e-9  # the integrator's tolerances
FIRST_STEPS, LEAST_STEPS, MORE_STEPS = 200_000, 2000, 20  # later: so many times the first solve's
STEPS_AFTER_FAILURE = FIRST_STEPS // 10
BUMP_ROUNDS = 3
REMEMBERED = 6  # solutions
LONGER, MOST_HORIZONS = 16.0, 21  # in the search for a rest
# Times a pulse's last cell. Its tail needs intervals too, since no stage lies at a left end.
TAIL = 2.0 ** np.arange(5)
NO_REST = "does not come to rest"
COMPILED = ("timeline", "surfaces", "formulas", "bumps")


class Accuracy(NamedTuple):
    tolerance: float  # for an interval's last Legendre coefficient, about 100 times its error
    check: float  # the integrator's tolerance
    floor: float = FLOOR  # of a state's largest value; squared for one that is read, down to FLOOR
    steps_per_interval: int = 6  # of the integrator, in a first mesh


LEVELS = (Accuracy(1e-7, 1e-9), Accuracy(1e-9, 1e-11), Accuracy(1e-11, 1e-13))
# A large system begins on a coarser mesh, which often gives six digits of what is read.
COARSE, MANY_STATES = Accuracy(1e-5, 1e-9, 1e-2, 18), 30


class Trajectories(System):
    inputs: list[Variable]
    joins_parts = True

    def __init__(self, odes: Odes, inputs: list[Variable]) -> None:
        self.odes, self.inputs = odes, inputs
        self.parts: list[tuple[Indices, Node]] = []
        self.level, self.most_steps, self.is_in_use = 0, FIRST_STEPS, False
        self.follows_corners = True
        self.has_hidden_bumps = self.seeks_bumps = False  # they are sought once a check has failed
        self.levels = (COARSE,) * (odes.state.size >= MANY_STATES) + LEVELS
        self._forget()

    def _forget(self) -> None:
        self.recent: deque[MeshSolution] = deque(maxlen=REMEMBERED)
        self.failed: tuple[bytes, Breakdown | None] = (b"?", None)

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: v for k, v in vars(self).items() if k not in COMPILED}
        return kept | {"recent": deque(maxlen=REMEMBERED)}

    def add_reading(self, entries: Indices, times: Node) -> int:
        """Entries beyond the states read modes, as `sliding` numbers them."""
        self.parts.append((entries, times))
        return len(self.parts) - 1

    @cached_property
    def timeline(self) -> Timeline:
        self.is_in_use = True
        return Timeline(
            self.odes, make.join([times for _, times in self.parts]), self.surfaces.count > 0
        )

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces(self.odes, self.follows_corners)

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.surfaces)

    @cached_property
    def bumps(self) -> Pulses:
        return Pulses.of_states(self.odes)

    @property
    def accuracy(self) -> Accuracy:
        return self.levels[self.level]

    @property
    def _floors(self) -> Array:
        floors = np.full(self.odes.state.size, self.accuracy.floor)
        read = np.concatenate([entries for entries, _ in self.parts])
        floors[read[read < len(floors)]] **= 2
        return floors.clip(min=FLOOR)

    @property
    def work(self) -> int:
        return self.recent[-1].collocation.unknown.size if self.recent else 0

    @quietly
    def answer(self, x: Array, part: Part) -> Answer:
        if not (solution := self._solution(x)):
            return Undefined(sum(len(self.parts[k][0]) for k in np.ravel(part)), len(x))
        matrix, offsets = self._reading(solution.collocation, part)
        readings = Readings(solution.linearised, matrix, solution.errors)
        readings.values += offsets
        return readings

    def _solution(self, x: Array) -> MeshSolution | None:
        known = next((each for each in self.recent if np.array_equal(each.linearised.x, x)), None)
        if known or self.failed[0] == x.tobytes():
            return known
        try:
            solution = self._from_a_neighbour(x) or self._from_the_integrator(x)
        except Breakdown as breakdown:
            if breakdown.what.startswith(LOST) and self.surfaces.has_corners:
                self._leave_corners_to_the_mesh()
                return self._solution(x)
            self.failed = x.tobytes(), breakdown
            if breakdown.what == TOO_QUICK:  # the next points must not each cost as much
                self.most_steps = min(self.most_steps, STEPS_AFTER_FAILURE)
            return None
        if not solution:
            self.failed = x.tobytes(), None
            return None
        self.recent.append(solution)
        return solution

    def _leave_corners_to_the_mesh(self) -> None:
        """Crossings are ill-determined where a state comes to rest on a corner."""
        self.follows_corners = False
        for name in COMPILED:
            vars(self).pop(name, None)
        self._forget()

    def reach(self, x: Array) -> float:
        breakdown = None if self._solution(x) else self.failed[1]
        return breakdown.time if breakdown and breakdown.time < np.inf else -np.inf

    def _from_a_neighbour(self, x: Array) -> MeshSolution | None:
        if not (near := self._nearest(x)):
            return None
        old = near.linearised
        found = self._refined(near.collocation, predicted(near.collocation, old, x), x, old)
        return found if found and self._holds(found) and self._restless(found) is None else None

    def _holds(self, found: MeshSolution) -> bool:
        plan = self._plan_of(found.collocation.mesh.marks, found.variables)
        return (
            found.keeps_its_events()
            and not len(found.unresolved(self._cells(plan, found.variables)))
            and not (self.seeks_bumps and len(found.unresolved(self._bumps_along(found))))
        )

    def _bumps_along(self, found: MeshSolution) -> Array:
        return self.bumps.cells(found.mark_times, found.variables, found.states_at)

    def _plan_of(self, marks: Marks, variables: dict[str, Array]) -> Marks:
        plan = self.timeline.marks(variables, marks.horizon)
        assert plan
        return plan

    def _cells(self, plan: Marks, variables: dict[str, Array]) -> Array:
        pulses = self.timeline.pulses
        return pulses.cells(_times(plan, variables), variables) if pulses.parts.size else NO_CELLS

    def _nearest(self, x: Array) -> MeshSolution | None:
        """Return the closest recent solution whose planned marks are in the same order."""

        def distance(other: MeshSolution) -> float:
            old = other.linearised.x
            return float(np.nansum(np.abs(x - old) / (np.abs(x) + np.abs(old))))

        plan = self.timeline.marks(self._by_name(x))
        alike = (
            e
            for e in reversed(self.recent)
            if plan and e.collocation.mesh.marks.order == plan.order
        )
        return min(alike, key=distance, default=None)

    def _from_the_integrator(self, x: Array) -> MeshSolution | None:
        """Solve from LSODA's path, over ever longer horizons if a rest is wanted."""
        if not (plan := self.timeline.marks(self._by_name(x))):
            return None
        if not plan.horizon:
            return self._along_a_path(plan, x)
        state = None
        for _ in range(MOST_HORIZONS):
            try:
                state = self._restless(
                    self._path(plan, x, GUESS, min(self.most_steps, STEPS_AFTER_FAILURE))
                )
            except Breakdown as breakdown:
                if state is None:
                    raise
                raise Breakdown(np.inf, breakdown.state, NO_REST) from None
            if (
                state is None
                and (state := self._restless(found := self._along_a_path(plan, x))) is None
            ):
                return found
            plan = self._plan_of(plan._replace(horizon=LONGER * plan.horizon), self._by_name(x))
        assert state is not None
        raise Breakdown(np.inf, state, NO_REST)

    def _restless(self, found: MeshSolution | Path) -> int | None:
        """Return a state that still moves at the end of a run-in or a run-out."""
        marks = found.marks if isinstance(found, Path) else found.collocation.mesh.marks
        if not marks.horizon:
            return None
        if isinstance(found, Path) and found.creeping is not None:
            return found.creeping
        times, shares = (
            found.times if isinstance(found, Path) else found.mark_times,
            np.linspace(0, 1 - 1e-9, 41),
        )
        for first in [times[0]] * marks.has_run_in + [
            times[-1] - marks.horizon
        ] * marks.has_run_out:
            early, late = np.array_split(found.states_at(first + marks.horizon * shares), 2)
            state = (
                restless_state(early, late, 10 * GUESS)
                if isinstance(found, Path)
                else restless_state(early, late)
            )
            if state is not None:
                return state
        return None

    def _along_a_path(self, plan: Marks, x: Array) -> MeshSolution:
        for tolerance in (GUESS, CLOSE_GUESS):
            path, bumps = self._path(plan, x, tolerance), NO_CELLS
            for _ in range(BUMP_ROUNDS * self.seeks_bumps):  # each may move those after it
                seen = self.bumps.cells(path.times, self._by_name(x), path.states_at)
                path = self._path(plan, x, tolerance, bumps=(bumps := seen))
            steps = sum(len(each.steps) for each in path.segments)
            self.most_steps = min(self.most_steps, max(LEAST_STEPS, MORE_STEPS * steps))
            for collocation in self._meshes(x, path, bumps):
                found = self._refined(collocation, _guess(path, collocation), x)
                if found and self._holds(found):
                    return found
        raise Breakdown(path.times[-1], 0, f"{LOST} to six digits up to")

    def _meshes(self, x: Array, path: Path, bumps: Array) -> Iterator[Collocation]:
        """A mesh that is already compiled is worth a try, if it is of about the right size."""
        variables, near = self._by_name(x), self._nearest(x)
        cells = np.vstack([self._cells(self._plan_of(path.marks, variables), variables), bumps])
        mesh = _mesh_along(path, cells, self.accuracy.steps_per_interval)
        if near and mesh.size / MOST_MERGED <= near.collocation.mesh.size <= 4 * mesh.size:  # noqa: SIM102
            if _have_equal_events(near.collocation.mesh.marks, path.marks):
                yield near.collocation
        plain = self._collocation(mesh)
        is_large = self.odes.state.size >= MANY_STATES and len(mesh.points) > 0
        is_smooth = not (len(cells) or self.surfaces.count)
        if is_large and is_smooth and (even := self._evened(plain, x, path)):
            yield even
        yield plain

    def _evened(self, plain: Collocation, x: Array, path: Path) -> Collocation | None:
        """The integrator's steps follow its own order, and often crowd where nothing happens."""
        tolerance = self.accuracy.tolerance
        if plain.unknown.size > MOST_UNKNOWNS or not (
            solved := newton(plain, _guess(path, plain), x, None, tolerance)
        ):
            return None
        needs = _parts_needed(errors_of(plain, solved, self._floors)[1], tolerance)
        return self._collocation(plain.mesh.evened(np.clip(needs, 1 / MOST_MERGED, MOST_PARTS)))

    def _collocation(self, mesh: Mesh) -> Collocation:
        return Collocation(self.timeline, self.surfaces, self.inputs, mesh)

    def _refined(
        self, collocation: Collocation, z: Array, x: Array, near: Linearised | None = None
    ) -> MeshSolution | None:
        """Refine the mesh. From a `near` solution, one far too coarse is left to the integrator."""
        tolerance = self.accuracy.tolerance
        for _ in range(MOST_REFINEMENTS):
            if collocation.unknown.size > MOST_UNKNOWNS or not (
                solved := newton(collocation, z, x, near, tolerance)
            ):
                return None
            errors, relative = errors_of(collocation, solved, self._floors)
            found = MeshSolution(collocation, solved, TRUE_ERROR * errors, self._by_name(x))
            if largest(relative) <= tolerance:
                return found
            if near and (
                largest(relative) > tolerance * MOST_PARTS**STAGES / 16
                or not found.keeps_its_events()
            ):
                return None
            parts = np.ceil(_parts_needed(relative, tolerance))
            mesh, onto = collocation.mesh.split(np.clip(parts, 1, MOST_PARTS).astype(int))
            known = np.append(onto @ collocation.states(solved.z), solved.z[collocation.of_events])
            collocation = self._collocation(mesh)
            z = np.pad(known, (0, len(collocation.sliding)))
        return None

    def _path(
        self,
        plan: Marks,
        x: Array,
        tolerance: float,
        most_steps: int | None = None,
        bumps: Array = NO_CELLS,
    ) -> Path:
        """Its absolute tolerance takes the sizes of the states from an earlier solve."""
        variables, start = self._by_name(x), self.odes.start.values
        if self.recent:
            sizes = np.abs(self.recent[-1].collocation.states(self.recent[-1].linearised.z)).max(
                axis=0
            )
        else:
            first = evaluate([plan.times], variables)[plan.times][plan.has_run_in :][:1]
            sizes = np.abs(evaluate([start], variables | {self.odes.time.name: first})[start])
        sizes = np.where(sizes > 0, sizes, FLOOR * (largest(sizes) or 1.0))
        integration = Integration(
            self.formulas, plan, variables, Tolerances(tolerance, FLOOR * sizes)
        )
        turns = self.timeline.clocks.jumps(_times(plan, variables), variables)
        stops = np.append(
            np.vstack([self._cells(plan, variables), bumps]), (turns[1:] + turns[:-1]) / 2
        )
        return integration.path(np.unique(stops), most_steps or self.most_steps)

    def _reading(self, collocation: Collocation, part: Part) -> tuple[Any, Array]:
        """Return the matrix and the offsets that give a part's values from the unknowns."""
        if part not in collocation.readings:
            collocation.readings[part] = self._new_reading(collocation, part)
        matrix, offsets = collocation.readings[part]
        return matrix, offsets

    def _new_reading(self, collocation: Collocation, part: Part) -> tuple[Any, Array]:
        if isinstance(part, tuple):
            matrices, offsets = zip(*(self._reading(collocation, k) for k in part), strict=True)
            return sparse.vstack(matrices, "csr"), np.concatenate(offsets)
        (entries, times), mesh = self.parts[part], collocation.mesh
        if mesh.marks.reading_marks is None:
            assert isinstance(times, Constant) and isinstance(mesh.marks.times, Constant)
            marks = mesh.marks.times.values
            points, weights = mesh.interpolation(marks, np.minimum(times.values, marks[-1]))
        else:
            first = sum(len(each) for each, _ in self.parts[:part])
            read = mesh.marks.reading_marks[first : first + len(entries)]
            if (entries >= collocation.width).any():
                return modes_at_marks(collocation, read, entries - collocation.width)
            points = mesh.mark_points[read, None]
            weights = np.ones(points.shape)
        rows, columns = (
            np.repeat(np.arange(len(entries)), points.shape[1]),
            points * collocation.width + entries[:, None],
        )
        shape = len(entries), collocation.unknown.size
        matrix = sparse.csr_array((weights.ravel(), (rows, columns.ravel())), shape)
        return matrix, np.zeros(len(entries))

    @quietly
    def failure(self, x: Array) -> tuple[Site, str] | None:
        odes = self.odes
        if self._solution(x):
            return odes.sites[0], "SciPy's integrator does not confirm the solution to six digits"
        if not (breakdown := self.failed[1]):
            known = evaluate([self.timeline.start, self.timeline.readings], self._by_name(x))
            time, start = known[self.timeline.readings].min(), known[self.timeline.start][0]
            cause = f"it is read at {odes.time_name} = {time:g}, before the start at {start:g}"
            return odes.sites[0], cause
        which = sum(block.stretch.stop <= breakdown.state for block in odes.blocks)
        at = "" if breakdown.what.endswith(" to") else "at "
        when = f" {at}{odes.time_name} = {breakdown.time:.3g}" if breakdown.time < np.inf else ""
        return odes.sites[which], f"{label(odes.blocks, breakdown.state)} {breakdown.what}{when}"

    @quietly
    def disagreement(self, x: Array) -> float:
        """With events, the two find their own, so they are compared where they are read."""
        if not (solution := self._solution(x)):
            return 0.0  # its readings are NaN, which claims nothing
        own, z = solution.collocation, solution.linearised.z
        marks, bumps = own.mesh.marks, self._bumps_along(solution)
        if not self.seeks_bumps and len(solution.unresolved(bumps)):
            self.has_hidden_bumps = True
            return np.inf  # even if the values agree, as they do where its height is 0
        try:
            path = self._path(
                self._plan_of(marks, solution.variables),
                x,
                self.accuracy.check,
                10 * self.most_steps,
                bumps if self.seeks_bumps else NO_CELLS,
            )
        except Breakdown:
            return np.inf
        if path.creeping is not None:
            return np.inf
        sizes = sizes_of(own, solution.linearised, FLOOR)
        if not self.surfaces.count:
            misses = _guess(path, own) - z
            read, _ = self._reading(own, tuple(range(len(self.parts))))
            if self.accuracy is COARSE:
                return largest(read @ misses / (abs(read) @ sizes))
            return largest(misses / sizes)
        misses = (
            path.at_marks[path.marks.reading_marks]
            - own.states(z)[own.mesh.mark_points[marks.reading_marks]]
        )
        return largest(misses / own.states(sizes).max(axis=0))

    def tighten(self) -> bool:
        if self.has_hidden_bumps and not self.seeks_bumps:  # the tolerance was not at fault
            self.seeks_bumps = True
        elif self.level + 1 < len(self.levels) and self.recent:
            self.level += 1
        else:
            return False
        self.most_steps *= 2
        self._forget()
        return True

    def _by_name(self, x: Array) -> dict[str, Array]:
        ends = np.cumsum([0, *(each.size for each in self.inputs)])
        return {each.name: x[ends[k] : ends[k + 1]] for k, each in enumerate(self.inputs)}


def _parts_needed(errors: Array, tolerance: float) -> Array:
    return np.asarray((errors / (OF_THE_TOLERANCE * tolerance)) ** (1 / STAGES))


def _times(plan: Marks, variables: dict[str, Array]) -> Array:
    """Return those of the marks, but for the one that stands for -inf."""
    return evaluate([plan.times], variables)[plan.times][plan.has_run_in :]


def _have_equal_events(one: Marks, other: Marks) -> bool:
    parts = ("horizon", "crossings", "modes", "jumps", "jump_marks", "is_apart")
    return all(np.array_equal(getattr(one, each), getattr(other, each)) for each in parts)


def _guess(path: Path, collocation: Collocation) -> Array:
    """Return the path's values of the unknowns."""
    mesh, z = collocation.mesh, np.zeros(collocation.unknown.size)
    states = collocation.states(z)
    for k in np.unique(mesh.segment):
        own, segment = mesh.segment == k, path.segments[k]
        elapsed = mesh.shares[own, 1:].ravel() * segment.steps[-1]
        states[mesh.points[own, 1:].ravel()] = segment.solution(elapsed).T
    states[mesh.mark_points] = path.at_marks
    z[collocation.of_events] = path.times[[each.mark for each in mesh.marks.crossings]]
    return z


def _mesh_along(path: Path, cells: Array, every: int) -> Mesh:
    """Make an interval of every few steps, and begin one with every cell of a pulse."""
    segments, begins, ends = [np.zeros(0, int)], [np.zeros(0)], [np.zeros(0)]
    lasts = cells[~np.isin(cells[:, 1], cells[:, 0])]
    stops = np.union1d(cells, lasts[:, 1:] + np.diff(lasts) * TAIL)
    for k in np.flatnonzero(path.marks.is_apart):
        steps, brief = path.segments[k].steps, stops - path.times[k]
        # The first few only feel their way from a tiny step.
        inner = steps[2 * every : -every // 2 : every]
        inner = np.append(inner, brief[(brief > 0) & (brief < steps[-1])])
        edges = np.unique(np.concatenate([[0, 1], inner / steps[-1]]))
        segments.append(np.full(len(edges) - 1, k))
        begins.append(edges[:-1])
        ends.append(edges[1:])
    return Mesh(path.marks, np.concatenate(segments), np.concatenate(begins), np.concatenate(ends))
