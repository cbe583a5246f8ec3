"""One attempt: the driver consumes a method's iterates, and owns the limits and the verdict."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array
from qnopt.errors import Notice
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.registry import Method
from qnopt.model.derived import VIOLATION
from qnopt.model.model import Model
from qnopt.model.point import Point
from qnopt.model.scaling import scaled_model
from qnopt.runs.feasibility import least_violation
from qnopt.runs.finishing import corrected, snapped
from qnopt.runs.history import History, Mark
from qnopt.runs.observer import Observer
from qnopt.runs.start import defined_start, may_be_optimal
from qnopt.runs.watch import Idleness, Polish, Schedule, is_dwindling
from qnopt.verdict.budget import OutOfTime
from qnopt.verdict.conflict import explain_conflict
from qnopt.verdict.examiner import Examiner
from qnopt.verdict.measures import Measures, Standard
from qnopt.verdict.path import RunPath
from qnopt.verdict.status import CLAIMS, Verdict
from qnopt.verdict.undefined import explain_undefined

MOST_FRUITLESS_RESTARTS = 2
MOST_FEASIBILITY_STEPS = 300  # they make one step of the history, so no other limit counts them

_SO_FAR = "this is the best point so far"
INTERRUPTED = Verdict("interrupted", f"stopped by Ctrl-C; {_SO_FAR}")
TIME_LIMIT = Verdict("time_limit", f"the time is up; {_SO_FAR}. Raise --time-limit to go on")
UNCHECKED = Verdict(
    "time_limit",
    "the time is up. This point is feasible and stationary, but the look for a better one "
    "nearby is unfinished, so it may be a saddle or lie on a drift. Raise --time-limit to go on",
)
ITERATION_LIMIT = Verdict(
    "iteration_limit",
    f"the iterations ran out; {_SO_FAR}. Raise --max-iterations, or try another method or start",
)


class Outcome(NamedTuple):
    method: str
    verdict: Verdict
    point: Point
    history: History
    measures: Measures | None = None
    path: RunPath | None = None
    warnings: Sequence[Notice] = ()
    found_start: Array | None = None  # where it began, if a search chose that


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
    path: RunPath | None = None,
) -> Outcome:
    history = History(model, observer)
    point, warnings = defined_start(model, start, may_move=not options.textbook)
    history.record(Iterate(point), point)
    if not point.is_defined:
        return Outcome(method.name, explain_undefined(point), point, history)
    examiner = Examiner(point, Standard.of(options.tolerance, options.textbook), deadline, path)
    driver = Driver(point, method, options, history, examiner)
    del point  # a large point is worth freeing once the method has left it
    try:
        verdict, point, measures = driver.run()
    except KeyboardInterrupt:
        verdict, point, measures = INTERRUPTED, history.best(), None
    except OutOfTime:
        verdict, point, measures = TIME_LIMIT, history.best(), None
    assert verdict
    return Outcome(method.name, verdict, point, history, measures, examiner.path, warnings)


class Driver:
    def __init__(
        self, start: Point, method: Method, options: Options, history: History, examiner: Examiner
    ) -> None:
        self.model, self.method, self.options = start.model, method, options
        self.point, self.history, self.examiner = start, history, examiner
        self.offered = options.multipliers  # the method's multipliers at that point
        self.units = self.model  # as the method sees it
        self._is_warm, given = True, options.max_iterations
        self.most_iterations = method.max_iterations if given is None else given

    def run(self) -> Ending:
        """Runs the method, and again with fresh scales for as long as that leads somewhere."""
        if accepted := self._accepted_start():
            return accepted
        fruitless = 0
        for restart in count():
            before = Mark.of(self.point)
            ending = self._follow(relative=restart % 2 == 1)
            if not ending.verdict:
                fruitless = 0 if Mark.of(ending.point).improves_on(before) else fruitless + 1
                ending = self._recover(ending, fruitless >= MOST_FRUITLESS_RESTARTS)
            if not ending.verdict:
                self.point = ending.point
            elif not ending.verdict.way_down or self.options.textbook:
                break
            elif last := self._limit() or self._take_way_down(ending.verdict):
                return last
        return ending

    def _accepted_start(self) -> Ending | None:
        """An optimum needs no method, and an interior-point method would first leave it."""
        is_resumed = self.model.problem.overrides.is_resumed
        if self.options.textbook or not (is_resumed or may_be_optimal(self.point)):
            return None
        is_guess = self.offered is not None and not (is_resumed or self.model.is_dense)
        measures = self.examiner.measure(self.point, self.offered, only_if_certified=is_guess)
        # Where rounding hides the rest of the gain, slopes may still improve a start that is typed.
        if not (measures.is_stationary if is_resumed else measures.is_accurate):
            return None
        ending = self._judged(measures)
        return ending if ending.verdict and ending.verdict.status == "optimal" else None

    def _follow(self, relative: bool) -> Ending:
        """Follows the method until a verdict or a limit is reached, or it has no more to give."""
        guarded, path = not self.options.textbook, self.examiner.path
        schedule = Schedule(path, self.examiner.standard.tolerance)
        polish, idleness = Polish(path, self.method.patience), Idleness()
        self.units = scaled_model(self.point, relative) if guarded else self.model
        for iterate in self._iterates(self.units):
            self._record(iterate)
            if guarded and (measures := self._measure_if_due(iterate, schedule, polish)):
                if best := polish.settled(measures) or (schedule.suspects_drift and measures):
                    ending = self._concluded(best, may_drift=True)
                    if ending.verdict:
                        return ending
                schedule.failed()
            if verdict := self.examiner.runaway(self.point, has_ended=False):
                return Ending(verdict, self.point)
            if limit := self._limit():
                return limit
            if guarded and idleness.is_stuck(self.history.steps[-1]):
                break
        last = self._measure()
        best = polish.settled(last) or polish.best or last
        return self._concluded(best, may_drift=guarded or is_dwindling(best, path))

    def _measure_if_due(
        self, iterate: Iterate, schedule: Schedule, polish: Polish
    ) -> Measures | None:
        """On a large problem, checking a certificate is far cheaper than finding multipliers."""
        is_due = bool(polish.best) or schedule.is_due(self.point, iterate)
        if iterate.gap is not None and self.model.rows and not self.model.is_dense:
            if not (is_due or iterate.gap <= self.examiner.standard.tolerance):
                return None
            measures = self.examiner.measure(self.point, self.offered, only_if_certified=True)
            if measures.is_certified or polish.best:
                return measures
            is_due = is_due and (schedule.suspects_drift or schedule.has_waited_for_a_certificate())
        return self._measure() if is_due else None

    def _iterates(self, units: Model) -> Iterates:
        """An overflow ends the method like any other dead end."""
        y = self.offered if self._is_warm else None
        if y is not None and units.scaling:
            y = y * units.scaling.objective / units.scaling.rows
        self._is_warm = False  # a restart after a stall should not trust them
        with suppress(*DEAD_ENDS):
            if units.size:
                options = replace(self.options, multipliers=y)
                yield from self.method.loop(self.point.seen_by(units), options)

    def _take_way_down(self, verdict: Verdict | None) -> Ending | None:
        """A drift is judged again where it was followed to; otherwise the method goes on."""
        while verdict and verdict.way_down and self._iterations_left:
            if verdict.status == "saddle":
                self.history.observer.note("stationary, but no optimum: taking the way down")
            else:
                self.history.observer.note("hardly gaining: following the valley")
            y = self.offered if self.offered is not None else np.zeros(self.model.rows)
            self._move_to(verdict.way_down, y)
            self._is_warm = True  # from cold, the interior-point method would climb back
            if verdict.status != "asymptotic":
                break
            ending = self._concluded(self._measure(), may_drift=True)
            if (verdict := ending.verdict) and not verdict.way_down:
                return ending
        return None

    def _recover(self, ending: Ending, giving_up: bool) -> Ending:
        """After a stop at no solution: a verdict that explains it, or a point to go on from."""
        assert ending.measures
        if verdict := self.examiner.runaway(ending.point, has_ended=True):
            return ending._replace(verdict=verdict)
        if self.options.textbook:
            advice = "a smaller tolerance, or the default mode"
            return ending._replace(verdict=self.examiner.stalled(ending.measures, advice))
        if not (ending.measures.is_feasible or self.model.problem.kind == VIOLATION):
            ending = self._seek_feasibility(ending.point)
        if ending.verdict or not giving_up:
            return ending
        verdict, point, measures = self._concluded(self.examiner.measure(self.history.best()))
        assert measures
        verdict = verdict or self.examiner.stalled(measures, "another method or start")
        return Ending(verdict, point, measures)

    def _seek_feasibility(self, point: Point) -> Ending:
        """Minimises the violation alone. A minimum above 0, judged as any other, is a conflict."""
        weighted = scaled_model(point) if self.model.is_dense else self.units
        weights = weighted.scaling.rows if weighted.scaling else np.ones(self.model.rows)
        options = Options(
            self.options.tolerance, min(self._iterations_left, MOST_FEASIBILITY_STEPS)
        )
        x, forces = least_violation(point, weights, self.offered, options, self._minimise)
        if not (least := self.model.at(x)).is_defined:
            return Ending(None, point)
        self._move_to(least)
        measures = self.examiner.measure(least)
        if forces is not None and not measures.is_feasible:
            with self.model.uncounted():
                return Ending(explain_conflict(least.seen_by(weighted), forces), least, measures)
        return self._limit() or Ending(None, least)

    def _minimise(
        self, model: Model, start: Array, method: Method, options: Options
    ) -> tuple[Point, Measures | None]:
        found = attempt(model, start, method, options, self.examiner.deadline, Observer())
        if found.verdict is INTERRUPTED:
            raise KeyboardInterrupt
        return found.point, found.measures if found.verdict.status in CLAIMS else None

    def _measure(self) -> Measures:
        """Of the current point, or of that point tidied if only then it is stationary."""
        measures = self.examiner.measure(self.point, self.offered)
        if measures.is_stationary or not self._may_move:
            return measures
        return snapped(measures, self.examiner) or measures

    def _concluded(self, measures: Measures, may_drift: bool = False) -> Ending:
        if self._may_move and (closer := corrected(measures, self.examiner)):
            measures = closer
        ending = self._judged(measures, may_drift)
        if ending.verdict and (ending.point.x != self.point.x).any():
            self._move_to(ending.point, measures.active.y)
        return ending

    def _judged(self, measures: Measures, may_drift: bool = False) -> Ending:
        try:
            verdict = self.examiner.judge(measures, may_drift)
        except OutOfTime:
            if not measures.is_stationary:
                raise
            verdict = UNCHECKED
        return Ending(verdict, measures.point, (verdict and verdict.measures) or measures)

    @property
    def _iterations_left(self) -> int:
        return max(0, self.most_iterations - self.history.iterations)

    @property
    def _may_move(self) -> bool:
        return bool(self._iterations_left) and not self.options.textbook

    def _limit(self) -> Ending | None:
        if self._iterations_left:
            is_late = time.perf_counter() >= self.examiner.deadline
            return Ending(TIME_LIMIT, self.history.best()) if is_late else None
        measures = self._measure()
        ending = self._judged(measures, is_dwindling(measures, self.examiner.path))
        if ending.verdict and not ending.verdict.way_down:
            return ending
        best = self.history.best()
        return Ending(self.examiner.runaway(best, has_ended=True) or ITERATION_LIMIT, best)

    def _record(self, iterate: Iterate) -> None:
        self.point, self.offered = iterate.point.seen_by(self.model), iterate.multipliers
        if self.offered is not None and (scaling := iterate.point.model.scaling):
            self.offered = self.offered * scaling.rows / scaling.objective
        self.history.record(iterate, self.point)
        self.examiner.path.visit(self.point)

    def _move_to(self, point: Point, multipliers: Array | None = None) -> None:
        if self._iterations_left:
            self._record(Iterate(point, 1.0, multipliers=multipliers))
