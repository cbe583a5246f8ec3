"""Profile-likelihood intervals: how far a quantity can be held before the best fit is too bad."""

from __future__ import annotations

import math
import shlex
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import STOPS
from qnopt.errors import Notice, ProblemError, listed
from qnopt.graph import make
from qnopt.graph.blocks import label, labels
from qnopt.graph.nodes import evaluate
from qnopt.methods.options import Options
from qnopt.methods.registry import AUTO
from qnopt.problem.problem import ESTIMATING, Problem
from qnopt.rewrites.held import FixedFormula
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.ranking import Mark
from qnopt.runs.solvers.solution import Solution
from qnopt.statistics.uncertainty import Uncertainty
from qnopt.status import CUT_SHORT

MOST_QUANTITIES = 500
MOST_SOLVES = 60  # for one end
OPEN = 1e8  # in first steps: an end that is further off counts as open
ACCURACY = 1e-7  # of an end, as a share of its distance from the estimate
FIRST_STEP = 0.01  # of the estimate, where no standard error suggests a step
MOST_GROWTH = 4  # of the distance in one step, so that each solve starts close to its solution
OF_THE_RISE, OF_THE_VALUE = 1e-3, 1e-9  # a profile that is lower by less found the same optimum
MOST_FLAGS = 12  # --start flags that a warning spells out


class Stopped(Exception):
    """The time limit or Ctrl-C ended a solve along the profile."""


class Intervals(NamedTuple):
    ends: Array  # low and high for all variables, then for the report entries; NaN: open
    warnings: list[Notice]


def check_intervals(problem: Problem) -> None:
    """Refuse a problem for which profile intervals cannot be found."""
    if problem.kind not in ESTIMATING:
        hint = "write the objective as fit, residuals or loglikelihood"
        raise ProblemError("intervals need a fit or a likelihood", hint=hint)
    count = len(problem.start) + problem.report_values.size
    if count > MOST_QUANTITIES:
        cause = f"intervals are found for up to {MOST_QUANTITIES} variables and report entries"
        raise ProblemError(f"{cause}, and here are {count:,}", hint="use the standard errors")


def profile_intervals(
    best: Solution, known: Uncertainty, settings: Settings, solver: Solver
) -> Intervals:
    """Find both ends of each quantity's interval, and warn of open ends and better optima."""
    problem = best.point.model.problem
    ends = np.full((len(known.errors), 2), np.nan)
    if known.variances is None:  # a warning already says why
        return Intervals(ends, [])
    assert settings.level
    is_wanted, count = np.ones(len(ends), bool), len(problem.start)
    is_wanted[count - _incidental(problem) : count] = False
    quantile = _quantile(problem, known, settings.level)
    along = Settings(AUTO, Options(settings.options.tolerance))
    lowest, better, warnings = best.point.objective, problem.start, []
    try:
        for k in np.flatnonzero(np.isfinite(known.variances) & is_wanted):
            profile = Profile(best, int(k), solver, along)
            rise = quantile**2 * known.variances[k] / 2
            ends[k] = [profile.end(side, quantile * known.errors[k], rise) for side in (-1, 1)]
            if profile.lowest + OF_THE_RISE * rise + OF_THE_VALUE * abs(profile.lowest) < lowest:
                lowest, better = profile.lowest, profile.lowest_x
    except (Stopped, *STOPS):
        return Intervals(
            ends, [Notice("intervals_unfinished", "stopped before all intervals were found")]
        )
    if lowest < best.point.objective:
        reached = f"a profile reached a better objective, {problem.sign * lowest:.8g}"
        targets = (label(problem.variables, k, quoted=True) for k in range(len(better)))
        starts = (f"{name}={x:.6g}" for name, x in zip(targets, better, strict=True))
        flags = [f"--start {shlex.quote(each) if '[' in each else each}" for each in starts]
        advice = " ".join(flags) if len(flags) <= MOST_FLAGS else "--multistart"
        text = f"{reached}, so this optimum is only local: try {advice}"
        warnings.append(Notice("better_optimum", text))
    unbounded = np.isnan(ends).any(axis=1) & is_wanted
    if names := labels(problem.variables, unbounded[:count]) + labels(
        problem.report, unbounded[count:]
    ):
        warnings.append(
            Notice(
                "open_interval",
                f"the data leave an end of the interval open for {listed(names)}",
                names,
            )
        )
    return Intervals(ends, warnings)


def _incidental(problem: Problem) -> int:
    return problem.fit.incidental if problem.fit else 0


def _quantile(problem: Problem, known: Uncertainty, level: float) -> float:
    """Return the root of F(1, ν) where the variance is estimated, and of χ²(1) where it is not."""
    from scipy.special import ndtri, stdtrit

    if problem.fit and (problem.fit.loss or problem.fit.errors or not problem.fit.known_variance):
        return float(stdtrit(known.statistics["degrees_of_freedom"], (1 + level) / 2))
    return float(ndtri((1 + level) / 2))


class Profile:
    """The best objective with one variable or report entry held at a value."""

    def __init__(self, best: Solution, which: int, solver: Solver, settings: Settings) -> None:
        self.problem, self.which, self.solver = best.point.model.problem, which, solver
        model, self.least = best.point.model, best.point.objective
        self.lowest, self.x, self.lowest_x = self.least, best.x, best.x
        y = best.multipliers
        self.job = Job(best.x, settings, np.zeros(model.rows) if y is None else y)
        self.is_variable = which < len(self.x)
        if self.is_variable:
            self.estimate = float(self.x[which])
            self.bounds = {-1: self.problem.lower[which], 1: self.problem.upper[which]}
        else:
            self.formula = make.pick(self.problem.report_values, np.array([which - len(self.x)]))
            self.estimate = float(
                evaluate([self.formula], model.by_name(best.point.x))[self.formula][0]
            )
            self.bounds = {-1: -math.inf, 1: math.inf}

    def end(self, side: int, expected: float, rise: float) -> float:
        """Return the interval's end on this side (-1 or +1), or NaN if it is open.

        It solves √(Δf/rise) = 1, which is linear in the distance if the model is, starting at the
        `expected` distance. A bound that the profile reaches first is the end.
        """
        room = abs(self.bounds[side] - self.estimate)
        if not (room and rise) or expected == 0:
            return self.estimate
        first = expected if math.isfinite(expected) else FIRST_STEP * (abs(self.estimate) or 1.0)
        distance, start = min(first, room), self.x
        inside, outside, last = 0.0, math.inf, (0.0, 0.0)
        for _ in range(MOST_SOLVES):
            value = self.bounds[side] if distance == room else self.estimate + side * distance
            objective, x = self._held_at(value, start)
            ratio = math.sqrt(max(objective - self.least, 0) / rise)
            if abs(ratio - 1) <= ACCURACY or (ratio < 1 and distance == room):
                return float(value)
            if ratio < 1:
                inside, start = distance, x
            else:
                outside = distance
            if inside > OPEN * first or outside - inside <= ACCURACY * inside:
                break
            slope = (ratio - last[1]) / (distance - last[0])
            secant = distance + (1 - ratio) / slope if 0 < slope < math.inf else math.inf
            last = (distance, ratio) if ratio < math.inf else last
            if outside == math.inf:
                distance = min(secant, MOST_GROWTH * distance, room)
            else:
                distance = secant if inside < secant < outside else (inside + outside) / 2
        return math.nan if outside == math.inf else self.estimate + side * inside

    def _held_at(self, value: float, start: Array) -> tuple[float, Array]:
        """Return the least objective with the quantity at this value, or +∞, and its point."""
        problem, job = replace(self.problem, start=start), replace(self.job, start=start)
        if self.is_variable:
            problem = problem.holding(np.arange(len(start)) == self.which, np.array(value))
            found = self.solver.solve(problem, replace(job, start=problem.start))
        else:
            rewrite = FixedFormula(problem, self.formula, value)
            found = self.solver.solve(rewrite.apply(), job.forward(rewrite))
        if found.status in CUT_SHORT:
            raise Stopped
        point, measures = found.point, found.measures
        is_feasible = measures.is_feasible if measures else not Mark.of(point).violation
        if not (is_feasible and point.is_defined):
            return math.inf, start
        if point.objective < self.lowest:
            self.lowest, self.lowest_x = point.objective, found.x
        return point.objective, found.x
