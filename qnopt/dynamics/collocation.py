"""Radau IIA collocation (Hairer and Wanner, 1996, section IV.5) on a mesh between the marks.

The unknowns are the states at each mark and at the stages of each interval, in the order of time.
On an interval of length h, the polynomial through its first value and its stages Y satisfies
Σₗ D[i, l]·Yₗ = h·f(Yᵢ, tᵢ) at each stage. The method is L-stable, so stiffness needs no care.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from qnopt.arrays import Array, Indices, runs
from qnopt.dynamics.equations import Equations
from qnopt.dynamics.odes import Odes, entries_of, replicated
from qnopt.dynamics.timeline import Marks, Timeline
from qnopt.graph import make
from qnopt.graph.nodes import Node, Variable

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
    def __init__(self, timeline: Timeline, inputs: list[Variable], mesh: Mesh) -> None:
        self.timeline, self.inputs, self.mesh = timeline, inputs, mesh
        self.odes: Odes = timeline.odes
        self.width = self.odes.state.size
        self.unknown = Variable("<trajectory>", mesh.size * self.width)
        self.readings: dict[int, Any] = {}  # the matrix of each part

    def entries(self, points: Indices) -> Indices:
        return np.ravel(points[..., None] * self.width + np.arange(self.width))

    @cached_property
    def equations(self) -> Equations:
        mesh, marks = self.mesh, self.mesh.marks
        jumping = (
            mesh.mark_points[marks.jump_marks] * self.width + self.odes.jumps.entries[marks.jumps]
        )
        start = replicated(self.odes.start.values, 1, {self.odes.time: self.timeline.start})
        parts = [make.constant(0.0), start, self._jumps(), self._increments()]
        rows = np.concatenate([np.arange(self.width), jumping, self.entries(mesh.points[:, 1:])])
        source = np.zeros(self.unknown.size, int)
        source[rows] = 1 + np.arange(len(rows))
        return Equations(
            self._linear(jumping), make.pick(make.join(parts), source), self.unknown, self.inputs
        )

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

    def _increments(self) -> Node:
        """h·f at each stage. A step in the time is taken in the middle, clear of its switches."""
        mesh, odes, count = self.mesh, self.odes, STAGES * len(self.mesh.segment)
        if not count:
            return make.join([])
        segment = np.repeat(mesh.segment, STAGES)
        first = make.pick(mesh.marks.times, segment)
        length = make.subtract(make.pick(mesh.marks.times, segment + 1), first)

        def along(shares: Array) -> Node:
            return make.apply("multiply", make.constant(shares), length)

        middle: dict[Node, Node] = {
            odes.time: make.add([first, along(np.full(count, 0.5))], [1, 1])
        }
        given: dict[Node, Node] = {
            each: replicated(each, count, middle) for each in self.timeline.held()
        }
        given[odes.time] = make.add([first, along(mesh.shares[:, 1:].ravel())], [1, 1])
        given[odes.state] = make.pick(self.unknown, self.entries(mesh.points[:, 1:]))
        h = make.pick(
            along(np.repeat(mesh.end - mesh.begin, STAGES)), np.repeat(np.arange(count), self.width)
        )
        return make.apply("multiply", h, replicated(odes.rates, count, given))

    def _jumps(self) -> Node:
        marks, odes = self.mesh.marks, self.odes
        used, which = np.unique(marks.jump_marks, return_inverse=True)
        if not len(used):
            return make.join([])
        before = make.pick(self.unknown, self.entries(self.mesh.mark_points[used] - 1))
        given: dict[Node, Node] = {odes.state: before, odes.time: entries_of(marks.times, used)}
        values = replicated(odes.jumps.values, len(used), given)
        return make.pick(values, which * odes.jumps.values.size + marks.jumps)
