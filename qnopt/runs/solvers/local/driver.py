"""The driver consumes a method's iterates, keeps to the limits, and asks for verdicts."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from qnopt.arrays import DEAD_ENDS, Array
from qnopt.budget import OutOfTime, current_budget
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.registry import Method
from qnopt.model.model import Model, Point
from qnopt.model.scaling import scaled_model
from qnopt.runs.solvers.local.by_differences import NEWTON_STEPS, ShortSteps, newton_point
from qnopt.runs.solvers.local.finishing import corrected, snapped
from qnopt.runs.solvers.local.history import History
from qnopt.runs.solvers.local.progress import Idleness, Polish, Schedule, is_dwindling
from qnopt.runs.solvers.local.start import may_be_optimal
from qnopt.status import Status
from qnopt.verdict.examiner import Examiner
from qnopt.verdict.measures import Measures
from qnopt.verdict.verdict import ITERATION_LIMIT, TIME_LIMIT, Verdict

if TYPE_CHECKING:
    from qnopt.runs.solvers.kinks.watch import KinkWatch

UNCHECKED = Verdict(
    Status.TIME_LIMIT,
    "the time is up. This point is feasible and stationary, but the look for a better one "
    "nearby is unfinished, so it may be a saddle or lie on a drift. Raise --time-limit to go on",
)
CAUGHT = Verdict(Status.STALLED, "the method is caught on a kink. Try another start", "kink")


class Ending(NamedTuple):
    verdict: Verdict | None  # None: the method stopped, at no solution
    point: Point
    measures: Measures | None = None


class Driver:
    """Runs one method from one start, and holds the point that it has reached."""

    def __init__(
        self, start: Point, method: Method, options: Options, history: History, examiner: Examiner
    ) -> None:
        self.model, self.method, self.options = start.model, method, options
        self.point, self.history, self.examiner = start, history, examiner
        self.offered = options.multipliers  # the method's multipliers at `point`, if it has any
        self.watches: tuple[KinkWatch, ...] = ()  # of the solvers that take over at a kink
        self.units = self.model  # the model in the units in which the method sees it
        self.is_warm = True  # whether the next run of the method starts from `offered`
        given = options.max_iterations
        self.most_iterations = method.max_iterations if given is None else given

    def accepted_start(self) -> Ending | None:
        """Accept a start that is optimal, which an interior-point method would first leave."""
        is_resumed = self.model.problem.is_resumed
        if self.options.textbook or not (is_resumed or may_be_optimal(self.point)):
            return None
        if self.model.problem.structure.own_calls and not is_resumed:
            return None  # the method's first step tells as much, with no Hessian
        if self.model.problem.is_smooth_form and not (is_resumed or self.model.is_dense):
            return None  # the smooth form starts feasible, which is no sign of an optimum
        is_guess = self.offered is not None and not (is_resumed or self.model.is_dense)
        measures = self.examiner.measure(self.point, self.offered, only_if_certified=is_guess)
        # Where rounding hides the rest of the gain, slopes may still improve a start that is typed.
        if not (measures.is_stationary if is_resumed else measures.is_accurate):
            return None
        ending = self._judged(measures)
        return ending if ending.verdict and ending.verdict.status == Status.OPTIMAL else None

    def follow(self, relative: bool) -> Ending:
        """Follow the method until a verdict or a limit is reached, or it has no more to give.

        With `relative`, each variable's own size is its unit.
        """
        is_safeguarded, path = not self.options.textbook, self.examiner.path
        schedule = Schedule(path, self.examiner.standard.tolerance)
        polish, idleness = Polish(path, self.method.patience), Idleness()
        short_steps = ShortSteps(path) if self.model.problem.structure.own_calls else None
        self.units = scaled_model(self.point, relative) if is_safeguarded else self.model
        for iterate in self._iterates(self.units):
            if iterate.undoes:
                self.history.take_back(iterate.undoes)
                continue
            if iterate.is_on_trial:  # it says nothing of progress, and is no place to restart
                self.history.record(iterate, iterate.point.seen_by(self.model))
                if limit := self.limit():
                    return limit
                continue
            self._record(iterate)
            if is_safeguarded and short_steps:
                schedule.is_due(self.point, iterate)  # for its watch on drifts
                if short_steps.is_due(self.point, iterate) or schedule.suspects_drift:
                    if (ending := self._finish_by_newton()).verdict:
                        return ending
                    short_steps.failed()
            elif is_safeguarded and (measures := self._measure_if_due(iterate, schedule, polish)):
                if best := polish.settled(measures) or (schedule.suspects_drift and measures):
                    ending = self.conclude(best, may_drift=True)
                    if ending.verdict:
                        return ending
                schedule.failed()
            if verdict := self.examiner.runaway(self.point, has_ended=False):
                return Ending(verdict, self.point)
            if limit := self.limit():
                return limit
            if any(each.is_caught(self.history.steps[-1], self.point) for each in self.watches):
                return Ending(CAUGHT, self.point)
            if is_safeguarded and short_steps and short_steps.is_stuck(self.point):
                break
            if is_safeguarded and idleness.is_stuck(self.history.steps[-1]):
                break
        if is_safeguarded and short_steps:
            return self._finish_by_newton()
        last = self.measure()
        best = polish.settled(last) or polish.best or last
        return self.conclude(best, may_drift=is_safeguarded or is_dwindling(best, path))

    def _finish_by_newton(self) -> Ending:
        """Take a few Newton steps if they help, and ask for a verdict."""
        measures = self.examiner.measure(self.point, self.offered)
        for taken in range(NEWTON_STEPS * self._may_move):
            is_done = measures.is_stationary if taken else measures.is_accurate
            if is_done or not (closer := newton_point(measures)):
                break
            after = self.examiner.measure(closer, measures.active.y)
            if not (after.is_stationary if measures.is_stationary else after.is_feasible):
                break
            measures = after
        ending = self._judged(measures, is_dwindling(measures, self.examiner.path))
        if ending.verdict and (ending.point.x != self.point.x).any():
            self.move_to(ending.point, measures.active.y)
        return ending

    def _measure_if_due(
        self, iterate: Iterate, schedule: Schedule, polish: Polish
    ) -> Measures | None:
        """Measure the point if a verdict is due; on a large problem, by a certificate first."""
        is_due = bool(polish.best) or schedule.is_due(self.point, iterate)
        if iterate.gap is not None and self.model.rows and not self.model.is_dense:
            if not (is_due or iterate.gap <= self.examiner.standard.tolerance):
                return None
            if schedule.is_still_closing_in(iterate):
                return None
            measures = self.examiner.measure(self.point, self.offered, only_if_certified=True)
            if measures.is_certified or polish.best:
                return measures
            is_due = is_due and (schedule.suspects_drift or schedule.has_waited_for_a_certificate())
        return self.measure() if is_due else None

    def _iterates(self, units: Model) -> Iterates:
        """Yield the method's iterates. An overflow ends them like any other dead end."""
        y = self.offered if self.is_warm else None
        if y is not None and units.scaling:
            y = y * units.scaling.objective / units.scaling.rows
        self.is_warm = False  # a restart after a stall should not trust them
        with suppress(*DEAD_ENDS):
            if units.size:
                options = replace(self.options, multipliers=y)
                yield from self.method.loop(self.point.seen_by(units), options)

    def measure(self) -> Measures:
        """Measure the current point, or that point tidied if only then it is stationary."""
        measures = self.examiner.measure(self.point, self.offered)
        if measures.is_stationary or not self._may_move:
            return measures
        return snapped(measures, self.examiner) or measures

    def conclude(self, measures: Measures, may_drift: bool = False) -> Ending:
        """Take a last correcting step if that helps, and ask for a verdict on the point."""
        if self._may_move and (closer := corrected(measures, self.examiner)):
            measures = closer
        ending = self._judged(measures, may_drift)
        if ending.verdict and (ending.point.x != self.point.x).any():
            self.move_to(ending.point, measures.active.y)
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
    def iterations_left(self) -> int:
        return max(0, self.most_iterations - self.history.iterations)

    @property
    def _may_move(self) -> bool:
        return bool(self.iterations_left) and not self.options.textbook

    def limit(self) -> Ending | None:
        """Return the ending that the time or iteration limit forces, or None to go on."""
        if self.iterations_left:
            is_late = current_budget().is_spent
            return Ending(TIME_LIMIT, self.history.best()) if is_late else None
        measures = self.measure()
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

    def move_to(self, point: Point, multipliers: Array | None = None) -> None:
        """Record a move that the method did not make, if an iteration is left for it."""
        if self.iterations_left:
            self._record(Iterate(point, 1.0, multipliers=multipliers))
