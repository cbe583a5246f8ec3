"""Makes the nodes that read a solution, so that as many as possible share one solve."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Indices
from qnopt.dynamics.odes import Odes
from qnopt.dynamics.sliding import Mixture
from qnopt.dynamics.trajectories import Trajectories
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.implicit import Implicit, confirm, variables_in
from qnopt.graph.nodes import Constant, Node, Pick


class Reader:
    def __init__(self, odes: Odes) -> None:
        self.odes = odes
        self._systems: dict[frozenset[Node], Trajectories] = {}  # by the variables of their times

    def start_afresh(self) -> None:
        """Later readings, such as a report's, do not lengthen the solves of earlier ones."""
        self._systems = {}

    def read(self, formula: Node, times: Node, site: Site) -> Node:
        """Each entry of a formula of the states, at its own time."""
        source, index = formula, np.arange(formula.size)
        if isinstance(formula, Pick):
            source, index = formula.operands[0], formula.index
        if source is self.odes.state or not times.size:
            return self._states(index, times, site)
        count, width = times.size, self.odes.state.size
        mixture = Mixture(self.odes, source)
        states, modes = (
            self._states(
                np.tile(entries, count),
                make.pick(times, np.arange(count).repeat(len(entries))),
                site,
            )
            for entries in (np.arange(width), width + mixture.entries)
        )
        values = mixture.at(times, states, modes)
        return make.add([make.pick(values, np.arange(count) * source.size + index)], [1], site)

    def _states(self, entries: Indices, times: Node, site: Site) -> Node:
        if not times.size:
            return times
        moving = variables_in([times])
        system = self._systems.get(frozenset(moving))
        if system is None or system.is_in_use:
            inputs = list(dict.fromkeys([*self.odes.variables, *moving]))
            system = self._systems[frozenset(moving)] = Trajectories(self.odes, inputs)
        node = Implicit(system, system.add_reading(entries, times), len(entries), site)
        if system.inputs:
            return node
        values = node.compute([]) if confirm(system, np.empty(0)) else np.full(node.size, np.nan)
        return Constant(values, None if np.isfinite(values).all() else node)
