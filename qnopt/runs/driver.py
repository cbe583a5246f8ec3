"""One attempt: the driver consumes a method's iterates, and owns the limits and the verdict."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from qnopt.analysis.conflict import explain_conflict
from qnopt.analysis.examiner import Examiner
from qnopt.analysis.measures import Measures
from qnopt.analysis.trail import Standard, Trail
from qnopt.analysis.undefined import explain_undefined
from qnopt.analysis.verdict import CLAIMS, Verdict
from qnopt.arrays import DEAD_ENDS, Array
from qnopt.errors import Notice
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS, Method
from qnopt.model.derived import violation_model
from qnopt.model.model import Model
from qnopt.model.point import Point
from qnopt.model.scaling import scaled_model
from qnopt.runs.history import History, Mark
from qnopt.runs.observer import Observer
from qnopt.runs.start import defined_start
from qnopt.runs.watch import Idleness, Polish, Schedule

MOST_FRUITLESS_RESTARTS = 2
MOST_FEASIBILITY_STEPS = 300  # they make one step of the history, so no other limit counts them

_SO_FAR = "this is the best point so far"
INTERRUPTED = Verdict("interrupted", f"stopped by Ctrl-C; {_SO_FAR}")
TIME_LIMIT = Verdict("time_limit", f"the time is up; {_SO_FAR}. Raise --time-limit to go on")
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
    trail: Trail | None = None
    warnings: Sequence[Notice] = ()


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
    trail: Trail | None = None,
) -> Outcome:
    history = History(model, observer)
    point, warnings = defined_start(model, start, may_move=not options.textbook)
    history.record(Iterate(point), point)
    if not point.is_defined:
        return Outcome(method.name, explain_undefined(point), point, history)
    examiner = Examiner(point, Standard.of(options.tolerance, options.textbook), trail)
    driver = Driver(point, method, options, deadline, history, examiner)
    del point  # a large point is worth freeing once the method has left it
    try:
        verdict, point, measures = driver.run()
    except KeyboardInterrupt:
        verdict, point, measures = INTERRUPTED, history.best(), None
    assert verdict
    return Outcome(method.name, verdict, point, history, measures, examiner.trail, warnings)


class Driver:
    def __init__(
        self,
        start: Point,
        method: Method,
        options: Options,
        deadline: float,
        history: History,
        examiner: Examiner,
    ) -> None:
        self.model, self.method, self.options = start.model, method, options
        self.point, self.deadline, self.history = start, deadline, history
        self.examiner = examiner
        given = options.max_iterations
        self.most_iterations = method.max_iterations if given is None else given

    def run(self) -> Ending:
        """Runs the method, and again with fresh scales for as long as that leads somewhere."""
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
            elif limit := self._limit():
                return limit
            else:
                self.history.observer.note("stationary, but no optimum: taking the way down")
                self._move_to(ending.verdict.way_down)
        return ending

    def _follow(self, relative: bool) -> Ending:
        """Follows the method until a verdict or a limit is reached, or it has no more to give."""
        guarded = not self.options.textbook
        schedule, polish = Schedule(self.examiner), Polish(self.method.patience)
        idleness = Idleness()
        units = scaled_model(self.point, relative) if guarded else self.model
        for iterate in self._iterates(units):
            self._record(iterate)
            if guarded and (polish.best or schedule.is_due(self.point, iterate)):
                if best := polish.settled(self.examiner.measure(self.point)):
                    ending = self._concluded(best)
                    if ending.verdict:
                        return ending
                schedule.failed()
            if verdict := self.examiner.runaway(self.point, has_ended=False):
                if verdict.status == "asymptotic":
                    self._on_the_floor(self.examiner.measure(self.point))
                return Ending(verdict, self.point)
            if limit := self._limit():
                return limit
            if guarded and idleness.is_stuck(self.history.steps[-1]):
                break
        last = self.examiner.measure(self.point)
        return self._concluded(polish.settled(last) or polish.best or last)

    def _iterates(self, units: Model) -> Iterates:
        """An overflow ends the method like any other dead end."""
        with suppress(*DEAD_ENDS):
            if units.size:
                yield from self.method.loop(self.point.seen_by(units), self.options)

    def _recover(self, ending: Ending, giving_up: bool) -> Ending:
        """After a stop at no solution: a verdict that explains it, or a point to go on from."""
        assert ending.measures
        if verdict := self.examiner.runaway(ending.point, has_ended=True):
            return ending._replace(verdict=verdict)
        if self.options.textbook:
            advice = "a smaller tolerance, or the default mode"
            return ending._replace(verdict=self.examiner.stalled(ending.measures, advice))
        if not ending.measures.is_feasible:
            ending = self._seek_feasibility(ending.point)
        if ending.verdict or not giving_up:
            return ending
        verdict, point, measures = self._concluded(self.examiner.measure(self.history.best()))
        assert measures
        verdict = verdict or self.examiner.stalled(measures, "another method or start")
        return Ending(verdict, point, measures)

    def _seek_feasibility(self, point: Point) -> Ending:
        """Minimises the violation alone. A minimum above 0, judged as any other, is a conflict."""
        weighted = scaled_model(point)
        easier = violation_model(self.model, weighted.scaling.rows if weighted.scaling else None)
        options = Options(
            self.options.tolerance, min(self._iterations_left, MOST_FEASIBILITY_STEPS)
        )
        method = METHODS["gauss-newton"]
        found = attempt(easier, point.x, method, options, self.deadline, Observer())
        if found.verdict is INTERRUPTED:
            raise KeyboardInterrupt
        least = self.model.at(found.point.x)
        if not least.is_defined:
            return Ending(None, point)
        self._move_to(least)
        measures = self.examiner.measure(least)
        if found.verdict.status in CLAIMS and found.measures and not measures.is_feasible:
            doubt = found.measures.gain + found.measures.noise
            if doubt < 1e-6 * found.point.objective:
                with self.model.uncounted():
                    return Ending(explain_conflict(least.seen_by(weighted)), least, measures)
        return self._limit() or Ending(None, least)

    def _concluded(self, measures: Measures) -> Ending:
        if measures.is_stationary:
            measures = self._on_the_floor(measures)
        return Ending(self.examiner.judge(measures), measures.point, measures)

    def _on_the_floor(self, measures: Measures) -> Measures:
        """Where f is lost in rounding, a slope across a narrow valley may be left.

        It stiffens the local model and hides the way along the valley, so it is taken out.
        """
        finish = measures.local.finish if measures.local else None
        may_move = self._iterations_left and not self.options.textbook
        if finish and may_move and (measures.has_slope or _is_cheap_fit(measures)):
            closer = self.model.at(measures.point.x + finish())
            highest = measures.point.objective + 10 * (measures.noise + measures.gain)
            if closer.is_defined and closer.objective <= highest:
                better = self.examiner.measure(closer)
                if better.is_feasible and better.slope < 0.9 * measures.slope:
                    self._move_to(closer)
                    return better
        return measures

    @property
    def _iterations_left(self) -> int:
        return max(0, self.most_iterations - self.history.iterations)

    def _limit(self) -> Ending | None:
        if self._iterations_left:
            is_late = time.perf_counter() >= self.deadline
            return Ending(TIME_LIMIT, self.history.best()) if is_late else None
        ending = self._concluded(self.examiner.measure(self.point))
        if ending.verdict and not ending.verdict.way_down:
            return ending
        best = self.history.best()
        return Ending(self.examiner.runaway(best, has_ended=True) or ITERATION_LIMIT, best)

    def _record(self, iterate: Iterate) -> None:
        self.point = iterate.point.seen_by(self.model)
        self.history.record(iterate, self.point)
        self.examiner.trail.visit(self.point)

    def _move_to(self, point: Point) -> None:
        if self._iterations_left:
            self._record(Iterate(point, 1.0))


def _is_cheap_fit(measures: Measures) -> bool:
    """Gauss-Newton converges only linearly, and the errors of a close fit need every digit."""
    model = measures.point.model
    return 0 < model.residual_count * model.size <= 100_000 and measures.step > 1e-13
