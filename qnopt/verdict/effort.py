"""The work that one verdict may take."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qnopt.budget import current_budget
from qnopt.numerics.matrices import SparseMatrix

if TYPE_CHECKING:
    from qnopt.model.model import Point

# Newton steps along valleys, times variables plus constraints. That is 1,500 steps for the
# smallest problem, about a second, and for the largest a fraction of what solving it took.
WORK, OVERHEAD, FEWEST_STEPS = 60_000, 40, 12
SHORT = 30  # steps, which is about 2,000 variables and constraints
ENTRIES_PER_UNKNOWN = 50  # a Hessian with more makes the problem count as larger
BLOCK_WORK, BLOCK_OVERHEAD, FEWEST_BLOCK_STEPS = 2_000_000, 2_000, 100  # the same, for all blocks
UNKNOWNS_PER_VARIABLE = 2  # of differential equations, whose solves make the steps dear
DEAR_STEPS = 100  # where each takes a Hessian of the user's own functions, by differences
PROJECTION = 0.3  # of a step: the cost of one factorisation for feasibility or multipliers


class Effort:
    """The steps depend on the problem's size alone, so that a verdict can be repeated."""

    def __init__(self, size: int = 0) -> None:
        self.size = size
        self.steps_left: float = max(WORK // (size + OVERHEAD), FEWEST_STEPS)
        self.is_short = self.steps_left < SHORT  # then the looks are fewer and coarser

    @staticmethod
    def at(point: Point) -> Effort:
        model = point.model
        size = model.size + model.rows
        if model.rows and isinstance(pattern := point.zero_hessian(), SparseMatrix):
            size = max(size, len(pattern.values) // ENTRIES_PER_UNKNOWN)
        work = sum(each.work for each in model.problem.structure.systems)
        effort = Effort(max(size, work // UNKNOWNS_PER_VARIABLE))
        if model.problem.structure.own_calls:
            effort.steps_left = min(effort.steps_left, DEAR_STEPS)
        return effort

    @staticmethod
    def for_blocks(size: int) -> Effort:
        """A step in small blocks needs no factorisation of the whole, so there are more."""
        effort = Effort()
        effort.steps_left = max(BLOCK_WORK // (size + BLOCK_OVERHEAD), FEWEST_BLOCK_STEPS)
        return effort

    def check_time(self) -> None:
        current_budget().check(grace=0.0)  # an unfinished verdict is worth nothing

    def take_step(self, share: float = 1.0) -> None:
        self.check_time()
        self.steps_left -= share
