"""One attempt: the driver consumes a method's iterates, and owns the limits and the verdict."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qnopt.analysis.conflict import explain_conflict
from qnopt.analysis.kinks import kink_at
from qnopt.analysis.measures import Measures, measure
from qnopt.analysis.runaway import GROWN, runaway
from qnopt.analysis.trail import Standard, Trail
from qnopt.analysis.undefined import explain_undefined
from qnopt.analysis.verdict import CLAIMS, Verdict, judge
from qnopt.arrays import Array, norm
from qnopt.errors import Notice
from qnopt.methods.iterate import Iterate
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS, Method
from qnopt.model.model import Model, Point
from qnopt.model.violation import violation_model
from qnopt.numerics.scaling import scaled_model
from qnopt.runs.history import History
from qnopt.runs.observer import Observer
from qnopt.runs.watch import Idleness, Polish, Schedule

MOST_FRUITLESS_RESTARTS = 2


@dataclass
class Outcome:
    method: str
    verdict: Verdict
    point: Point
    history: History
    measures: Measures | None = None
    trail: Trail | None = None
    warnings: list[Notice] = field(default_factory=list)


class Ending(NamedTuple):
    verdict: Verdict | None  # None: the method stopped, at no solution
    point: Point
    measures: Measures | None = None


def attempt(
    model: Model,
    start: Array,
    method: Method,
    options: Options,
    deadline: float,
    observer: Observer,
) -> Outcome:
    history, first = History(observer), model.at(start)
    point = first if first.is_defined or options.textbook else _defined_nearby(first)
    history.record(Iterate(point), point)
    if not point.is_defined:
        return Outcome(method.name, explain_undefined(point), point, history)
    warnings = []
    if point is not first:
        cause = explain_undefined(first)
        warnings.append(
            Notice("start_moved", f"{cause.message}; the run began close by", cause.names)
        )
    driver = Driver(point, method, options, deadline, history)
    try:
        verdict, point, measures = driver.run(point)
    except KeyboardInterrupt:
        verdict, point, measures = (
            Verdict("interrupted", "stopped by Ctrl-C; this is the best point so far"),
            history.best,
            None,
        )
    assert verdict
    return Outcome(method.name, verdict, point, history, measures, driver.trail, warnings)


def _defined_nearby(point: Point) -> Point:
    """A start of 0 is often where a formula is undefined, as for log(x) or 1/x."""
    model, random = point.model, np.random.default_rng(0)
    reach = np.minimum(
        np.where(point.x == 0, 1.0, np.abs(point.x)), (model.upper - model.lower) / 2
    )
    inwards = np.where(point.x >= model.upper, -1.0, 1.0)
    for share in (0.01, 1e-6, 0.5):
        for signs in (inwards, -inwards, *random.choice([-1.0, 1.0], (2, model.size))):
            near = model.at(point.x + share * signs * reach * random.uniform(0.5, 1, model.size))
            if near.is_defined:
                return near
    return point


class Driver:
    def __init__(
        self, start: Point, method: Method, options: Options, deadline: float, history: History
    ) -> None:
        self.model, self.method, self.options = start.model, method, options
        self.deadline, self.history = deadline, history
        self.limit = (
            method.max_iterations if options.max_iterations is None else options.max_iterations
        )
        self.trail, self.standard = Trail(start), Standard.of(options.tolerance, options.textbook)
        self.first_terms = max(
            start.objective_terms,
            float(np.abs(start.gradient) @ np.where(start.x == 0, 1, np.abs(start.x))),
        )
        self.runaway_at = GROWN * (norm(start.x) or 1.0)

    def run(self, point: Point) -> Ending:
        """Runs the method, and again from where it stopped for as long as that leads somewhere."""
        fruitless, restarts = 0, 0
        while True:
            ending = self._follow(point, relative=restarts % 2 == 1)
            verdict, measures = ending.verdict, ending.measures
            if verdict and verdict.way_down and not self.options.textbook:
                if limit := self._limit():
                    return limit
                self.history.observer.note(
                    "not an optimum, though the gradient vanishes: taking the way down"
                )
                point = self._jump(verdict.way_down)
                continue
            if verdict:
                return ending
            assert measures
            with self.model.uncounted():
                verdict = runaway(ending.point, self.trail, self.first_terms, has_ended=True)
            if verdict or self.options.textbook or not self.model.size and measures.is_feasible:
                return ending._replace(verdict=verdict or self._stalled(measures))
            fruitless = 0 if _is_progress(ending.point, point) else fruitless + 1
            point, restarts = ending.point, restarts + 1
            if not measures.is_feasible:
                ending = self._seek_feasibility(point)
                if ending.verdict:
                    return ending
                point = ending.point
            if fruitless >= MOST_FRUITLESS_RESTARTS:
                ending = self._concluded(self._measure(self.history.best))
                assert ending.measures
                if not (ending.verdict and ending.verdict.way_down):
                    return ending._replace(verdict=ending.verdict or self._stalled(ending.measures))

    def _follow(self, point: Point, relative: bool) -> Ending:
        """Follows the method until a verdict or a limit is reached, or it has no more to give."""
        textbook, model = self.options.textbook, self.model
        schedule, polish, idleness = (
            Schedule(self.trail, self.standard),
            Polish(self.method.patience),
            Idleness(),
        )
        start = point if textbook else point.seen_by(scaled_model(point, relative))
        for iterate in self.method.loop(start, self.options) if model.size else ():
            point = iterate.point.seen_by(model)
            self.history.record(iterate, point)
            self.trail.visit(point)
            if not textbook:
                proposal = (
                    iterate.proposal
                    if iterate.proposal is None
                    else iterate.point.model.in_own_units(iterate.proposal)
                )
                if polish.best or schedule.is_due(point, proposal):
                    measures = self._measure(point)
                    if polish.is_over(measures):
                        ending = self._concluded(polish.best or measures)
                        if ending.verdict:
                            return ending
                        polish = Polish(self.method.patience)
                    schedule.failed()
            if ending := self._runaway(point) or self._limit(point):
                return ending
            if not textbook and idleness.is_stuck(self.history.steps[-1]):
                break
        measures = self._measure(point)
        polish.is_over(measures)
        return self._concluded(polish.best or measures)

    def _is_spent(self) -> bool:
        return self.history.iterations >= self.limit

    def _measure(self, point: Point) -> Measures:
        with self.model.uncounted():
            return measure(point, self.trail, self.standard)

    def _concluded(self, measures: Measures) -> Ending:
        """Where f is lost in rounding, a slope across a narrow valley may be left.

        It stiffens the local model and hides the way along the valley, so it is taken out first.
        """
        finish = measures.local and measures.local.finish
        may_move = not (self.options.textbook or self._is_spent())
        if may_move and finish is not None and measures.is_stationary and measures.has_slope:
            closer = self.model.at(measures.point.x + finish)
            if closer.is_defined and closer.objective <= measures.point.objective + 10 * (
                measures.noise + measures.gain
            ):
                better = self._measure(closer)
                if better.is_feasible and better.slope < 0.9 * measures.slope:
                    measures = better
                    self._jump(closer)
        with self.model.uncounted():
            self.model.evaluations.verdict += 1
            return Ending(judge(measures, self.trail), measures.point, measures)

    def _runaway(self, point: Point) -> Ending | None:
        if not norm(point.x) > self.runaway_at:
            return None
        self.runaway_at = 10 * norm(point.x)
        with self.model.uncounted():
            verdict = runaway(point, self.trail, self.first_terms, has_ended=False)
        return verdict and Ending(verdict, point)

    def _limit(self, point: Point | None = None) -> Ending | None:
        if self._is_spent():
            verdict = Verdict(
                "iteration_limit",
                f"no optimum after {self.limit:,} iterations; this is the best point so far. Raise --max-iterations, or try another method or start",
            )
        elif time.perf_counter() >= self.deadline:
            return Ending(
                Verdict(
                    "time_limit",
                    "the time is up; this is the best point so far. Raise --time-limit, or go on from this point",
                ),
                self.history.best,
            )
        else:
            return None
        if (
            point
            and (ending := self._concluded(self._measure(point))).verdict
            and not ending.verdict.way_down
        ):
            return ending
        with self.model.uncounted():
            verdict = (
                runaway(self.history.best, self.trail, self.first_terms, has_ended=True) or verdict
            )
        return Ending(verdict, self.history.best)

    def _jump(self, point: Point) -> Point:
        self.history.record(Iterate(point, 1.0), point)
        self.trail.visit(point)
        return point

    def _seek_feasibility(self, point: Point) -> Ending:
        """Minimises the violation alone. A minimum above 0, judged like any other, is a conflict."""
        weighted = scaled_model(point)
        easier = violation_model(self.model, weighted.scaling.rows if weighted.scaling else None)
        options = Options(self.options.tolerance, max(self.limit - self.history.iterations, 0))
        found = attempt(
            easier, point.x, METHODS["gauss-newton"], options, self.deadline, Observer()
        )
        if found.verdict.status == "interrupted":
            raise KeyboardInterrupt
        least = self.model.at(found.point.x)
        if not least.is_defined:
            return Ending(self._stalled(self._measure(point)), point)
        measures = self._measure(self._jump(least))
        settled = (
            found.measures
            and found.measures.gain + found.measures.noise < 1e-6 * found.point.objective
        )
        if measures.is_feasible or not (settled and found.verdict.status in CLAIMS):
            return self._limit() or Ending(None, least)
        with self.model.uncounted():
            return Ending(explain_conflict(least.seen_by(weighted)), least, measures)

    def _stalled(self, measures: Measures) -> Verdict:
        with self.model.uncounted():
            if kink := kink_at(measures):
                return Verdict("stalled", kink.text, kink.code, kink.names)
        what = "an optimum" if measures.is_feasible else "feasible"
        advice = (
            "a smaller tolerance, or the default mode"
            if self.options.textbook
            else "another method or start"
        )
        return Verdict(
            "stalled",
            f"{self.method.name} can go no further, and this point is not {what}. Try {advice}",
        )


def _is_progress(new: Point, old: Point) -> bool:
    if new.violation < 0.5 * old.violation and old.violation > 1e-9:
        return True
    return (
        new.objective < old.objective - 1e-9 * abs(old.objective)
        and new.violation <= 2 * old.violation + 1e-9
    )
