"""What a formula reads while the solution slides: the mixture of its branches that the rates use.

On the surface itself, rounding would choose the branch. So the modes are read like further states.
Each entry of a step in the rates has two: its mode, and 1 if it slides.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from qnopt.arrays import Array, Indices
from qnopt.dynamics.collocation import NODES, STAGES, Collocation
from qnopt.dynamics.mesh_solution import MeshSolution
from qnopt.dynamics.odes import Odes
from qnopt.dynamics.surfaces import SLIDING, by_sides, distinct, places_of, state_steps, term_of
from qnopt.graph import make
from qnopt.graph.nodes import Node, Variable
from qnopt.graph.replication import replicated


class Mixture:
    """A formula of the states, the time and those readings of modes that `entries` lists."""

    def __init__(self, odes: Odes, formula: Node) -> None:
        self.odes, self.formula = odes, formula
        self.entries, self.modes = np.empty(0, int), Variable("<read modes>", 0)
        steps = state_steps(odes, formula)
        if not steps or not (of_rates := state_steps(odes, odes.rates)):
            return
        every = list(dict.fromkeys([*of_rates, *steps]))
        firsts, kinds, signs = distinct(make.join([term_of(each) for each in every]))
        among, count = places_of(every), sum(each.size for each in of_rates)
        places = {s: among[s] for s in steps if firsts[kinds[among[s]]].max(initial=0) < count}
        if not places:
            return
        used = np.unique(firsts[kinds[np.concatenate(list(places.values()))]])
        self.entries = np.append(2 * used, 2 * used + 1)
        self.modes = Variable(self.modes.name, len(self.entries))
        sides = {
            step: (make.pick(self.modes, used.searchsorted(firsts[kinds[k]])), signs[k])
            for step, k in places.items()
        }
        (mixed,) = by_sides([formula], sides, blends=True)
        flags = make.pick(self.modes, len(used) + np.arange(len(used)))
        slides = make.apply("less", make.constant(0.5), make.total(flags))
        self.formula = make.apply("choose", slides, mixed, formula)

    def at(self, times: Node, states: Node, modes: Node) -> Node:
        """Return the formula at each time, end to end."""
        given: dict[Node, Node] = {self.odes.state: states, self.odes.time: times}
        return replicated(self.formula, times.size, given | {self.modes: modes})


def modes_at_marks(own: Collocation, marks: Indices, entries: Indices) -> tuple[Any, Array]:
    """Return the matrix and the offsets that read the entries from the unknowns.

    A mark ends an interval, unless a jump or a new mode comes between. Then it begins the next.
    """
    mesh, plan = own.mesh, own.mesh.marks
    if not len(mesh.segment):
        return sparse.csr_array((len(entries), own.unknown.size)), np.zeros(len(entries))
    after = mesh.segment.searchsorted(marks)
    previous = mesh.segment[after - 1]
    jumps = np.cumsum(np.bincount(plan.jump_marks, minlength=len(plan.modes)))
    is_end = (after > 0) & (jumps[previous] == jumps[marks])
    is_end &= (plan.modes[previous] == plan.modes[marks]).all(axis=1)
    is_end |= after == len(mesh.segment)
    matrix, offsets = _modes_in(own, after - is_end, 1.0 * is_end, entries)
    has_left = plan.modes[marks, own.surfaces.of_rate_steps[0][entries // 2]] != SLIDING
    return matrix, np.where(has_left & (entries % 2 == 1), 0.0, offsets)


def modes_at(solution: MeshSolution, times: Array, entries: Indices) -> Array:
    """Return the entries for each time, end to end."""
    own = solution.collocation
    if not (len(entries) and len(own.sliding)):
        return np.zeros(len(times) * len(entries))
    begins, ends = own.mesh.times(np.maximum.accumulate(solution.mark_times))[:, [0, -1]].T
    k = (begins.searchsorted(times, "right") - 1).clip(0)
    shares = np.nan_to_num((times - begins[k]) / (ends - begins)[k]).clip(0, 1)
    k, shares, entries = (
        k.repeat(len(entries)),
        shares.repeat(len(entries)),
        np.tile(entries, len(k)),
    )
    matrix, offsets = _modes_in(own, k, shares, entries)
    # A solution leaves its surface along it, so rounding hides its side for a while.
    _, earlier = _modes_in(own, (k - 1).clip(0), shares, entries)
    offsets = np.where(entries % 2 == 1, np.maximum(offsets, earlier), offsets)
    return np.asarray(matrix @ solution.linearised.z + offsets)


def _modes_in(
    own: Collocation, intervals: Indices, shares: Array, entries: Indices
) -> tuple[Any, Array]:
    """A sliding mode is the polynomial through its values at the stages."""
    surfaces, signs = (each[entries // 2] for each in own.surfaces.of_rate_steps)
    stages = intervals[:, None] * STAGES + np.arange(STAGES)
    modes, is_flag = own.modes[stages[:, 0], surfaces], entries % 2 == 1
    rows = np.flatnonzero((modes == SLIDING) & ~is_flag)
    places = own.sliding.searchsorted(stages[rows] * own.surfaces.count + surfaces[rows, None])
    at_shares, at_stages = (
        np.polynomial.legendre.legvander(2 * each - 1, STAGES - 1)
        for each in (shares[rows], NODES[1:])
    )
    weights = signs[rows, None] * np.linalg.solve(at_stages.T, at_shares.T).T
    matrix = sparse.csr_array(
        (weights.ravel(), (rows.repeat(STAGES), own.of_events.stop + places.ravel())),
        (len(entries), own.unknown.size),
    )
    return matrix, np.where(is_flag, modes == SLIDING, signs * modes)
