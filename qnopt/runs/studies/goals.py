"""One point of a trade-off: the best of one objective, with limits on the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import evaluate
from qnopt.problem.problem import Constraints, Problem, Rows
from qnopt.problem.switches import ALWAYS
from qnopt.runs.executors.executor import Executor
from qnopt.runs.observer import Observer
from qnopt.runs.pipeline import run
from qnopt.runs.result import Result, point_of
from qnopt.runs.settings import Settings
from qnopt.runs.studies.multistart import Multistart
from qnopt.status import Status

SLACK = 1e-9  # of an objective's range, by which it may worsen while a tie is broken
NO_GAIN = 1e-3  # of the range; at a smooth minimum the slack alone buys its square root


class GoalSolver:
    """Costs are the objectives, each with the sign that makes less better."""

    def __init__(self, problem: Problem, settings: Settings, executor: Executor, seed: int) -> None:
        self.problem, self.settings, self.executor, self.seed = problem, settings, executor, seed
        self.senses = np.array([each.sense for each in problem.goals])
        self._templates: dict[tuple[int, ...], Problem] = {}

    def costs(self, result: Result) -> Array:
        assert result.objectives is not None
        return np.asarray(self.senses * result.objectives)

    def best(
        self, goal: int, limits: Mapping[int, float], near: Sequence[Result], samples: int
    ) -> Result:
        """Optimise one objective from these neighbours, and from so many sampled starts."""
        problem = self._limited(goal, limits)
        if near:
            first, *others = map(point_of, near[: 1 if problem.has_choices else None])
            problem = replace(problem.started_at(first), starts=tuple(others))
        self.seed += 1
        result = Multistart(run, self.executor, samples, self.seed).solve(
            problem, self.settings, Observer()
        )
        nodes = [each.node for each in self.problem.goals]
        values = evaluate(nodes, problem.by_name(point_of(result)))
        return replace(result, objectives=np.concatenate([values[each] for each in nodes]) + 0.0)

    def without_ties(self, result: Result, goal: int, ranges: Array) -> Result:
        """Improve the other objectives in turn, for as long as the optimum may not be unique."""
        count, last = len(ranges), result
        for other in ((goal + k) % count for k in range(1, count)):
            if last.status != Status.OPTIMAL or self._is_unique(last):
                break
            costs = self.costs(result)
            limits = costs + SLACK * ranges + np.abs(np.spacing(costs))
            last = self.best(other, {k: limits[k] for k in range(count) if k != other}, [result], 0)
            if (
                last.status == Status.OPTIMAL
                and self.costs(last)[other] < costs[other] - self._gain * ranges[other]
            ):
                result = last
        return result

    @property
    def _gain(self) -> float:
        return NO_GAIN**2 if self.problem.has_choices else NO_GAIN

    def _is_unique(self, result: Result) -> bool:
        return result.checks.curvature == "strict" and not self.problem.has_choices

    def _limited(self, goal: int, limits: Mapping[int, float]) -> Problem:
        """Return the problem of one objective. Only the rows' ends differ, so its tape is kept."""
        if (key := (goal, *limits)) not in self._templates:
            self._templates[key] = self._template(goal, list(limits))
        template, old = self._templates[key], self.problem.constraints.rows
        senses, ends = self.senses[list(limits)], np.array(list(limits.values()))
        lower = np.append(old.lower, np.where(senses > 0, -np.inf, -ends))
        upper = np.append(old.upper, np.where(senses > 0, ends, np.inf))
        rows = Rows(template.constraints.rows.body, lower, upper)
        return replace(template, constraints=replace(template.constraints, rows=rows))

    def _template(self, goal: int, limited: list[int]) -> Problem:
        problem, old, goals = self.problem, self.problem.constraints, self.problem.goals
        nodes, first = [goals[k].node for k in limited], old.values.size
        blocks = (
            Block(f"limit on {goals[k].text}", first + j, (), ()) for j, k in enumerate(limited)
        )
        always = np.full(len(limited), ALWAYS)
        constraints = Constraints(
            (*old.blocks, *blocks),
            make.join([old.values, *nodes]),
            replace(old.rows, body=make.join([old.rows.body, *nodes])),
            np.append(old.entry_of_row, first + np.arange(len(limited))),
            old.switches and replace(old.switches, of_row=np.append(old.switches.of_row, always)),
        )
        _, sense, node = goals[goal]
        return replace(
            problem,
            kind="minimize" if sense > 0 else "maximize",
            objective=node if sense > 0 else make.add([node], [-1]),
            sign=sense,
            constraints=constraints,
            goals=(),
            units=problem.units and problem.units | {"objective": units_of_goals(problem)[goal]},
        )


def units_of_goals(problem: Problem) -> list[str]:
    units = problem.document.units
    return (
        [each.symbol if each else "" for each in units.goals]
        if units
        else [""] * len(problem.goals)
    )
