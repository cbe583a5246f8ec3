"""Radau IIA collocation (Hairer and Wanner, 1996, section IV.5) on a mesh between the marks.

The unknowns are the states at each mark and at the stages of each interval, in the order of time.
On an interval of length h, the polynomial through its first value and its stages Y satisfies
Σₗ D[i, l]·Yₗ = h·f(Yᵢ, tᵢ) at each stage. The method is L-stable, so stiffness needs no care.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from qnopt.arrays import Array, Indices, runs
from qnopt.dynamics.dense_blocks import MOST_ENTRIES, DenseBlocks, equal_copies
from qnopt.dynamics.equations import Equations
from qnopt.dynamics.odes import Odes, entries_of
from qnopt.dynamics.stepping import INSIDE
from qnopt.dynamics.surfaces import SLIDING, Surfaces
from qnopt.dynamics.timeline import EVENT_TIMES, Marks, Timeline
from qnopt.graph import make
from qnopt.graph.implicit import Part, variables_in
from qnopt.graph.nodes import Node, Variable, substituted
from qnopt.graph.replication import replicated

STAGES = 8  # about one interval for each factor of e that a state changes by, at eight digits
_RADAU = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
NODES = np.concatenate([[0.0], (_RADAU[:-1] + 1) / 2, [1.0]])
TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES))
DERIVATIVES = 2 * legendre.legvander(2 * NODES[1:] - 1, STAGES - 1) @ legendre.legder(TO_LEGENDRE)
DERIVATIVES[:, 0] = -DERIVATIVES[:, 1:].sum(axis=1)  # so that a constant stays one


def lagrange(shares: Array) -> Array:
    """The weights of an interval's points, for each of these shares of its length."""
    return np.asarray(legendre.legvander(2 * shares - 1, STAGES) @ TO_LEGENDRE)


class Mesh:
    """Each interval lies after the mark `segment`, from `begin` to `end` of the way to the next."""

    def __init__(self, marks: Marks, segment: Indices, begin: Array, end: Array) -> None:
        self.marks, self.segment, self.begin, self.end = marks, segment, begin, end
        every = np.arange(marks.times.size)
        self.mark_points = every + STAGES * segment.searchsorted(every)
        first = segment + STAGES * np.arange(len(segment))
        self.points = first[:, None] + np.arange(STAGES + 1)  # of each interval
        self.size = len(every) + STAGES * len(segment)
        self.shares = begin[:, None] + (end - begin)[:, None] * NODES

    def times(self, marks: Array) -> Array:
        """Of each interval's points."""
        return np.asarray(
            marks[self.segment, None] + np.diff(marks)[self.segment, None] * self.shares
        )

    def split(self, parts: Indices) -> tuple[Mesh, Any]:
        """With each interval in so many, and the matrix that takes values to the new points."""
        old, k = np.repeat(np.arange(len(parts)), parts), runs(0 * parts, parts)
        low, high = k / parts[old], (k + 1) / parts[old]
        begin, length = self.begin[old], (self.end - self.begin)[old]
        end = np.where(high == 1, self.end[old], begin + high * length)
        new = Mesh(self.marks, self.segment[old], begin + low * length, end)
        shares = (low[:, None] + (high - low)[:, None] * NODES[1:]).ravel()
        rows = np.append(np.repeat(new.points[:, 1:], STAGES + 1), new.mark_points)
        columns = np.append(np.repeat(self.points[old], STAGES, axis=0), self.mark_points)
        weights = np.append(lagrange(shares), np.ones(len(self.mark_points)))
        return new, sparse.csr_array((weights, (rows, columns)), (new.size, self.size))

    def evened(self, needs: Array) -> Mesh:
        """Equidistribute (de Boor, 1973): each old interval `needs` so many new ones, or a part."""
        segments, edges = np.unique(self.segment), []
        for k in segments:
            own = self.segment == k
            sums = np.append(0.0, np.cumsum(needs[own]))
            even = np.linspace(0, sums[-1], int(np.ceil(sums[-1])) + 1)
            edges.append(np.interp(even, sums, np.append(0.0, self.end[own])))
        begin, end = (np.concatenate([e[part] for e in edges]) for part in (np.s_[:-1], np.s_[1:]))
        return Mesh(self.marks, np.repeat(segments, [len(e) - 1 for e in edges]), begin, end)

    def interpolation(self, marks: Array, times: Array) -> tuple[Indices, Array]:
        """For each time, points and their weights. At a mark it is the value after any jump."""
        mark = marks.searchsorted(times, "right") - 1
        points = np.repeat(self.mark_points[mark, None], STAGES + 1, axis=1)
        weights = np.tile(np.eye(STAGES + 1)[0], (len(times), 1))
        ends, is_between = self.times(marks)[:, [0, -1]], times > marks[mark]
        which = ends[:, 0].searchsorted(times[is_between], "left") - 1
        shares = (times[is_between] - ends[which, 0]) / np.diff(ends)[which, 0]
        points[is_between], weights[is_between] = self.points[which], lagrange(shares)
        return points, weights


class Collocation:
    """After the states, the unknowns hold the events' times, and then the modes that slide.

    Each such time has the equation of its surface. While the solution slides, it lies on that
    at every stage, which determines the mode: Radau IIA takes such equations of index 2.
    """

    def __init__(
        self, timeline: Timeline, surfaces: Surfaces, inputs: list[Variable], mesh: Mesh
    ) -> None:
        self.timeline, self.surfaces, self.inputs, self.mesh = timeline, surfaces, inputs, mesh
        self.odes: Odes = timeline.odes
        self.width, marks = self.odes.state.size, mesh.marks
        self.stage_segments = np.repeat(mesh.segment, STAGES)
        self.modes = (
            marks.modes[self.stage_segments]
            if surfaces.count
            else np.empty((len(self.stage_segments), 0))
        )
        self.sliding = np.flatnonzero(self.modes == SLIDING)  # among the modes of all stages
        self.of_states = mesh.size * self.width
        self.of_events = slice(self.of_states, self.of_states + len(marks.crossings))
        self.unknown = Variable("<trajectory>", self.of_events.stop + len(self.sliding))
        events = make.pick(self.unknown, np.arange(self.of_states, self.of_events.stop))
        given: dict[Node, Node] = {
            v: events for v in variables_in([marks.times]) if v.name == EVENT_TIMES
        }
        self.times = substituted(marks.times, given)
        self.readings: dict[Part, Any] = {}  # the matrix of each part

    def entries(self, points: Indices) -> Indices:
        return np.ravel(points[..., None] * self.width + np.arange(self.width))

    def states(self, z: Array) -> Array:
        """Return a row for each point."""
        return z[: self.of_states].reshape(-1, self.width)

    @cached_property
    def equations(self) -> Equations:
        mesh, marks, odes = self.mesh, self.mesh.marks, self.odes
        jumping = (
            mesh.mark_points[marks.jump_marks] * self.width + odes.all_jumps.entries[marks.jumps]
        )
        first = entries_of(self.times, np.array([marks.anchors[0] if marks.has_run_in else 0]))
        start = replicated(odes.start.values, 1, {odes.time: first})
        parts = [make.constant(0.0), start, self._jumps(), self._increments(), self._on_surfaces()]
        of_states = [np.arange(self.width), jumping, self.entries(mesh.points[:, 1:])]
        rows = np.concatenate([*of_states, np.arange(self.of_states, self.unknown.size)])
        source = np.zeros(self.unknown.size, int)
        source[rows] = 1 + np.arange(len(rows))
        right = make.pick(make.join(parts), source)
        blocking = partial(self._blocks, jumping)
        return Equations(
            self._linear(jumping), right, self.unknown, self.inputs, self._order, blocking
        )

    def _blocks(self, jumping: Indices, rows: Indices, columns: Indices) -> DenseBlocks | None:
        """None where SuperLU suits the equations better, as it does if events join the copies."""
        mesh, width = self.mesh, self.width
        if self.unknown.size > self.of_states or not len(mesh.points):
            return None
        copies = equal_copies(rows % width, columns % width, width)
        if copies is None or self.of_states * STAGES * copies.shape[1] > MOST_ENTRIES:
            return None
        keeps = ~np.isin(self.entries(mesh.mark_points), jumping).reshape(-1, width)
        return DenseBlocks(
            DERIVATIVES, mesh.points, mesh.mark_points, keeps, copies, (rows, columns)
        )

    def _order(self, rows: Indices, columns: Indices) -> Indices:
        """Go by intervals, and in each by states, so that the fill is the rates' Jacobian's.

        Without events the last interval goes first. Then the link between two fills one column
        for each state, and not a row for each of its stages, and no pivot comes from another.
        """
        mesh, width = self.mesh, self.width
        is_rate = (rows < self.of_states) & (columns < self.of_states)
        ranks = _by_least_fill(rows[is_rate] % width, columns[is_rate] % width, width)
        leaders = np.arange(mesh.size)
        leaders[mesh.points[:, 1:]] = mesh.points[:, 1:2]
        of_events = mesh.mark_points[[each.mark for each in mesh.marks.crossings]]
        of_modes = mesh.points[self.sliding // (STAGES * max(self.surfaces.count, 1)), 1]
        way = -1 if self.unknown.size == self.of_states else 1
        keys = way * leaders[:, None] * (width + 1) + ranks
        others = [of_events * (width + 1) - 0.5, of_modes * (width + 1) + width]
        return np.argsort(np.concatenate([keys.ravel(), *others]), kind="stable")

    def _linear(self, jumping: Indices) -> Any:
        """D on each interval. At a mark, a state that does not jump keeps its value."""
        points = self.mesh.points
        rows = self.entries(np.repeat(points[:, 1:], STAGES + 1))
        columns = self.entries(np.repeat(points, STAGES, axis=0))
        values = np.repeat(np.tile(DERIVATIVES.ravel(), len(points)), self.width)
        at_marks = self.entries(self.mesh.mark_points)
        kept = np.setdiff1d(at_marks[self.width :], jumping)
        rows, columns = (
            np.concatenate([rows, at_marks, kept]),
            np.concatenate([columns, at_marks, kept - self.width]),
        )
        values = np.concatenate([values, np.ones(len(at_marks)), -np.ones(len(kept))])
        return sparse.coo_array((values, (rows, columns)), (self.unknown.size,) * 2)

    @cached_property
    def _lengths(self) -> Node:
        """Of each stage's segment."""
        ends = (make.pick(self.times, self.stage_segments + k) for k in (1, 0))
        return make.subtract(next(ends), next(ends))

    @cached_property
    def at_stages(self) -> dict[Node, Node]:
        """The placeholders at each stage. A step in the time is taken clear of its switches."""
        mesh, odes, marks, segments = self.mesh, self.odes, self.mesh.marks, self.stage_segments
        # A run-in keeps the rates that hold just before its end.
        is_frozen = marks.has_run_in & (segments < marks.anchors[0])
        first = make.pick(self.times, np.where(is_frozen, marks.anchors[0], segments))
        early = make.constant(-INSIDE * marks.horizon * is_frozen)

        def at(shares: Array) -> Node:
            along = make.apply("multiply", make.constant(shares * ~is_frozen), self._lengths)
            return make.add(
                [first, along, early] if marks.has_run_in else [first, along],
                [1] * (2 + marks.has_run_in),
            )

        middle: dict[Node, Node] = {odes.time: at(np.full(len(segments), 0.5))}
        given: dict[Node, Node] = {
            each: replicated(each, len(segments), middle) for each in self.timeline.held()
        }
        given[odes.time] = at(mesh.shares[:, 1:].ravel())
        given[odes.state] = make.pick(self.unknown, self.entries(mesh.points[:, 1:]))
        index = np.arange(self.modes.size)
        index[self.sliding] = self.modes.size + np.arange(len(self.sliding))
        shares = make.pick(self.unknown, np.arange(self.of_events.stop, self.unknown.size))
        modes = make.constant(self.modes)
        given[self.surfaces.modes] = (
            make.pick(make.join([modes, shares]), index) if len(self.sliding) else modes
        )
        return given

    @cached_property
    def terms(self) -> Node:
        """The surfaces' terms at each stage."""
        sides = np.where(self.modes == SLIDING, self.surfaces.sides_at_zero, self.modes)
        given = self.at_stages | {self.surfaces.modes: make.constant(sides)}
        return replicated(self.surfaces.terms, len(self.modes), given)

    def _increments(self) -> Node:
        """Return h·f at each stage."""
        mesh, count = self.mesh, len(self.stage_segments)
        if not count:
            return make.join([])
        h = make.apply(
            "multiply", make.constant(np.repeat(mesh.end - mesh.begin, STAGES)), self._lengths
        )
        rates = self.surfaces.blended_rates if len(self.sliding) else self.surfaces.rates
        h = make.pick(h, np.repeat(np.arange(count), self.width))
        return make.apply("multiply", h, replicated(rates, count, self.at_stages))

    def _on_surfaces(self) -> Node:
        """Return what must be 0 at each event, and then at each stage that slides."""
        if self.unknown.size == self.of_states:
            return make.join([])
        crossings = np.array(self.mesh.marks.crossings).reshape(-1, 3)
        marks, surfaces, edges = (
            crossings[:, 0].astype(int),
            crossings[:, 1].astype(int),
            crossings[:, 2],
        )
        last = (self.stage_segments.searchsorted(marks) - 1) * self.surfaces.count + surfaces
        both = make.join([self.terms, self.at_stages[self.surfaces.modes]])
        at_events = make.subtract(
            make.pick(both, last + self.modes.size * (edges != 0)), make.constant(edges)
        )
        return make.join([at_events, make.pick(self.terms, self.sliding)])

    def _jumps(self) -> Node:
        marks, odes, values = self.mesh.marks, self.odes, self.odes.all_jumps.values
        used, which = np.unique(marks.jump_marks, return_inverse=True)
        if not len(used):
            return make.join([])
        before = make.pick(self.unknown, self.entries(self.mesh.mark_points[used] - 1))
        given: dict[Node, Node] = {odes.state: before, odes.time: entries_of(self.times, used)}
        return make.pick(replicated(values, len(used), given), which * values.size + marks.jumps)


def _by_least_fill(rows: Indices, columns: Indices, size: int) -> Indices:
    """Return each state's place in SuperLU's minimum-degree order, which keeps copies apart."""
    pattern = sparse.csc_array((np.ones(len(rows), bool), (rows, columns)), (size, size)).astype(
        float
    )
    return np.asarray(
        splu(pattern + size * sparse.eye_array(size, format="csc"), "MMD_AT_PLUS_A").perm_c
    )
